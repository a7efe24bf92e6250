//! The words by which headers, cells and file names are recognised, in the main European and Asian languages.
//!
//! `word` is a whole word, `word*` begins one, `*word` may stand anywhere, and `=word` is the whole text. `_` is a
//! space. Words in scripts that have no spaces may always stand anywhere. Case and accents do not matter.

use super::words::Vocabulary;

macro_rules! vocabularies {
    ($($(#[$comment:meta])* $name:ident = $words:literal;)*) => {
        $($(#[$comment])* pub(super) static $name: Vocabulary = Vocabulary::new($words);)*
    };
}

vocabularies! {
    /// They add nothing to a header's meaning: `Machine No.` is as good as `Machine`.
    FILLER = "id no nr num number name code tag key ref of the de del du la le di da do der des n nummer numer numero
        nom nombre nome naam nazwa nazev kod codigo codice bezeichnung adi ten ma nama номер код название наименование
        назва 编号 編號 名称 名稱 代码 番号 コード 名 号 號 번호 코드 명";
    MACHINE = "machine* asset* equip* eqp* mc mach *maschine *anlage gerat* maquina* macchin* impianto attrezzatur*
        activo ativo maszyn* urzadzen* stroj* zarizeni maskin* kone laite gep makine* ekipman* utilaj* masina mesin
        peralatan may thiet_bi installatie станок станк* машин* оборудован* обладнан* верстат* агрегат* установк* 设备
        設備 机器 機器 机台 機台 机床 機械 装置 号機 机组 설비 장비 기계 호기 เครื่องจักร मशीन";
    /// Names for a machine that also have other meanings, or give way to a column of `MACHINE`.
    MACHINE_LIKE = "device* unit line linie ligne linea linha linia lijn linka hat station cell work_center
        work_centre workcenter resource arbeitsplatz turbine* wtg engine pump pumpe pompe bomba press presse
        compressor robot vehicle truck loader crane fahrzeug vehicule inverter generator transformer chiller boiler
        oven furnace mill loom tool motor bearing battery host node serial sn plc functional_location линия лінія
        устройство 产线 生产线 ライン 라인";
    /// Where a machine stands. Two of them may each have a machine of the same name.
    LINE = "line linie ligne linea linha linia lijn plant site werk usine planta линия цех 产线 生产线 ライン 라인";
    ELEMENT = "element* component* comp part parts subsystem* sub_system system assembly module *komponente bauteil*
        baugruppe* teil ersatzteil* composant* organe piece pieza peca parte ricambio onderdeel czesc podzespol* dil
        parca bo_phan komponen узел вузол деталь элемент компонент* 部件 部品 部位 零件 组件 組件 부품 부위
        compartment";
    /// Cells that name parts of a machine.
    PART = "comp component part system bearing* belt* motor pump valve filter seal gearbox gear spindle chain fan
        blade shaft nozzle roller lager riemen roulement courroie rodamiento correa подшипник* 轴承 軸受 베어링";
    TIME = "time timestamp* datetime ts t date* dt day when *datum *zeit* tag heure horodat* jour fecha* hora data ora
        dia tijd* czas cas tid* dato aika pvm paiva* ido tarih* saat zaman ngay gio thoi_gian tanggal waktu jam utc
        epoch дата врем* час 时间 時間 日期 日付 日時 時刻 时刻 年月日 시간 일시 날짜 일자 시각 วันที่ เวลา दिनांक समय
        tempo tiempo temps hm hhmm clock";
    START = "start* begin* from on since occur* raised stopped down failed *beginn von anfang debut inicio desde
        inizio dalle van od pocz* zacat* fran fra alku kezd* baslang* baslama bat_dau mulai начал* початок с з 开始
        開始 发生 発生 시작 발생 เริ่ม";
    END = "end ended ending endtime enddate to until till off finish* stop stoptime restart* resum* restor* clear*
        resolv* clos* complet* up fixed repaired ende* *ende_ bis fin fim final termino hasta ate fine alle eind* tot
        do koniec zakoncz* konec slut* loppu vege bitis* ket_thuc selesai конец оконч* кінець закінч* по до 结束 結束
        終了 恢复 復旧 完了 종료 완료 복구 สิ้นสุด repair";
    /// Times that say when a row was written or is due, not when something happened.
    BOOKKEEPING = "creat* updat* modif* insert* enter* export* receiv* ingest* due next planned scheduled target
        install* erstellt geandert erfasst 更新 作成 创建 録入 录入";
    DURATION = "duration* dur downtime* down_time length elapsed lost ttr repair_time outage *dauer *ausfallzeit
        *stillstandszeit duree duracion duracao durata duur stilstand* trwani* trvani varighet kesto idotartam sure*
        durasi длительн* продолжительн* тривал* простой простоя 时长 時長 持续 停机时间 停機時間 停止時間 所要時間
        정지시간 지속 소요 delay 비가동시간 非稼働時間 不稼働時間 czas_postoju czas_przestoju temps_d_arret
        tiempo_de_parada tiempo_parado tempo_de_parada tempo_parado tempo_di_fermo";
    /// The time for which a machine stood, as opposed to the time that a repair or a work order took.
    DOWNTIME = "downtime* down_time outage* lost *ausfallzeit* *ausfalldauer stillstand* *stillstandszeit arret* parad*
        fermo stilstand* postoj* przestoj* prostoj* durus* stopptid простой простоя простои 停机 停機 停止 非稼働 不稼働
        정지 비가동";
    TOTAL = "total* sum summe gesamt* somme totaal suma razem итого всего 合计 合計 总计 합계";
    /// A count that stands in for time.
    COUNT = "cycle* cyc step snapshot sample iteration age hours days weeks minutes seconds zykl* ciclo* cykl* cyclus
        цикл* 循环 循環 周期 サイクル 사이클";
    YEAR = "year yr yyyy jahr annee ano anno jaar rok год рік 年 년";
    MONTH = "month mon monat mois mes mese maand miesiac месяц місяць 月 월";
    DAY = "day dd tag jour dia giorno dag dzien день 日 일";
    HOUR = "hour hr hh stunde heure hora ora uur godzina час 时 時 시";
    MINUTE = "minute min minuto minuut minuta минута 分 분";
    KIND = "kind type category cat class* group level planned scheduled unplanned art *typ kategor* categor* tipo
        nature soort rodzaj druh tur loai jenis geplant тип вид категор* 类型 類型 类别 類別 分类 分類 区分 種別 種類
        유형 구분 분류";
    REASON = "reason* cause* failure* fault* problem* alarm* error* defect* symptom* issue *grund *ursache *storung*
        *fehler* raison motif panne defaut motivo causa causale* falla falha averia guasto reden oorzaak storing
        przyczyn* powod awari* pricin* duvod porucha orsak arsak syy neden* sebep ariza nguyen_nhan ly_do penyebab
        alasan причин* неисправн* отказ* 原因 理由 故障 异常 異常 报警 アラーム 원인 사유 고장 알람 สาเหตุ कारण 現象
        现象 不具合 현상 why";
    DESCRIPTION = "descr* desc *text message msg comment* remark* note notes detail* event *beschreibung *meldung*
        bemerkung* kommentar libelle observ* omschrijving opis popis aciklama mo_ta keterangan описан* опис коммент*
        描述 说明 說明 内容 备注 備考 내용 비고 report";
    ACTION = "action* work activity task job operation maint* intervention* remedy *massnahme* tatigkeit* arbeit*
        aktion wartung* travaux accion trabajo actividad acao servico intervento azione lavoro actie czynnosc* praca
        islem tindakan работ* действ* робот* 措施 处理 處理 维修 維修 作业 作業 処置 対応 保全 조치 작업 정비";
    STATE = "*state *status mode run running *zustand etat statut estado stato toestand stan stav durum trang_thai
        состоян* статус стан 状态 狀態 状態 상태 สถานะ";
    PARAMETER = "param* sensor* signal* tag tagname metric* measure* variable channel point characteristic item
        messgrosse messstelle merkmal kanal capteur grandeur senal sinal sensore czujnik параметр* датчик* сигнал* тег
        参数 參數 测点 指标 传感器 項目 项目 センサ 항목 센서 태그 field";
    VALUE = "value val v reading result measurement wert messwert istwert valeur mesure valor lectura leitura valore
        waarde wartosc hodnota varde verdi arvo ertek deger gia_tri nilai значен* показан* 数值 數值 测量值 測定値 值
        値 값 측정값 ค่า";
    QUALITY = "quality q qc qualitat qualite calidad qualidade qualita kwaliteit качество 质量 品質 품질";
    USAGE = "odometer mileage hour_meter hourmeter hours_run run_hours runhours running_hours operating_hours
        engine_hours machine_hours total_hours runtime smu cycle_count* usage *betriebsstunden *laufzeit
        kilometerstand horometro horimetro kilometra* compteur_horaire heures_de_marche contaore draaiuren motogodzin*
        наработк* моточас* пробег напрацюван* 运行小时 运行时间 累计运行 里程 稼働時間 運転時間 走行距離 가동시간
        운전시간 meter_hours hours_meter meter_reading";
    MEASURE = "temp tmp *temperatur vib* *schwing press pressure *druck pression presion pressao current *strom
        courant corriente corrente volt* *spannung speed *drehzahl vitesse velocid* rpm flow *durchfluss torque power
        *leistung load wear rms humid* level oil energy температур* вибрац* давлен* ток 温度 溫度 振动 振動 压力 圧力
        电流 電流 电压 電圧 转速 온도 진동 압력 전류";
    LIMIT = "limit threshold grenzwert limite seuil umbral soglia предел порог 上限 阈值 閾値 한계";
    /// Numbers that are not measurements, if the header says no more than this.
    NOT_A_SIGNAL = "id no nr num number index idx row unnamed seq* serial order ticket wo batch lot shift week month
        year day code version label anomaly changepoint rul run schicht auftrag* turno lfd смена 序号 班次 番号 编号
        번호 record rec recno datensatz";
    /// Columns of money or people, which are never the machine, a reason or a signal.
    OFFICE = "cost* price* *kosten preis cout prix costo* custo* precio operator* technician* user by bediener
        techniker operateur operario tecnico стоимост* оператор 费用 費用 成本 担当 操作员 비용 작업자";

    FAILURE = "fail* fault* break_down breakdown* broke* unplanned unscheduled not_planned corrective emergency error*
        alarm* trip* jam* leak* abort* repair* mech* electr* elektr* hydraul* pneumat* technical =cm *storung*
        *ausfall *defekt ungeplant* *fehler reparatur* panne* defaut* non_planifi* averia* fall* falh* quebra
        no_planific* no_program* nao_planej* nao_program* correctiv* corretiv* guast* mecan* meccan* elettr* eletr*
        storing* ongepland awari* nieplan* poruch* ariza* plansiz hong rusak авари* отказ* поломк* неисправн* внеплан*
        неплан* відмов* ремонт* 故障 非计划 非計劃 計画外 计划外 突発 异常 異常 고장 비계획 돌발";
    PLANNED = "plan planned planif* planej* planow* planli planov* schedul* prevent* =pm weekly_pm monthly_pm maint*
        service inspect* changeover* change_over setup set_up clean* cip calibrat* tool_change geplant* *wartung*
        *rusten rustzeit* umrust* *reinigung* entretien nettoyage reglage changement programad* programmat* ombouw
        mantenimiento limpieza cambio manuten* limpeza troca pulizia gepland onderhoud przeglad* przezbroj* udrzba
        bakim bao_tri план* то переналад* обслуж* 计划 計劃 計画 保养 保養 换型 换模 点検 段取 清掃 清洁 定期 계획
        예방 점검";
    IDLE = "idle standby stand_by wait* starv* blocked no_material no_operator no_order* no_demand shortage =break
        tea_break coffee_break shift_break lunch meeting curtail* stop stopped pause* ready leerlauf warten *mangel
        bereit stillstand attente arret manque espera falta parad* attesa ferm* wacht* postoj brak bekleme ожидан*
        простой останов* 待机 待機 待料 缺料 休憩 休息 停止 停机 대기 정지";
    RUNNING = "run running on ok normal produc* operating working active execut* auto automatic up *betrieb lauft
        produktion marche marcha operando funcionando marcia praca работа* робота 运行 運行 正常 稼働 運転 生产 가동
        운전 정상 =start =started";
    DOWN = "down";
    OFF = "off offline shutdown power_off aus eteint apagado desligado spento выкл* 关机 關機 電源オフ";
    WARNING = "warn* info* notice hinweis avertissement aviso предупр* 警告 경고";
    RAISED = "active raised alarm set on kommt gekommen actif activa 発生 发生 발생";
    CLEARED = "clear* inactive reset gone rtn geht gegangen inactif inactiva 復旧 解除 恢复 해제";
    YES = "yes y true 1 x ja oui si sim tak да так 是 はい 예";
    NO = "no n false 0 nein non nao nee nie нет ні 否 いいえ 아니오";

    REPLACE = "replac* renew* chang* swap* new exchang* *tausch *wechsel ersetz* erneuer* remplac* reemplaz* sustitu*
        cambi* substitu* troca* sostitu* vervang* wymian* vymen* byte degis* thay ganti замен* замін* 更换 更換 交換
        取替 교체";
    OVERHAUL = "overhaul* rebuil* refurbish* *uberhol revisi* капитальн* 大修 オーバーホール 오버홀";
    REPAIR = "repair* fix* weld* corrective =cm breakdown repar* instandsetz* depann* correctiv* corretiv* conserto
        ripar* napraw* oprav* onarim tamir sua perbaikan ремонт* 维修 維修 修理 修复 수리";
    CALIBRATE = "calibr* kalibr* etalonn* taratura калибр* поверк* 校准 校正 교정";
    INSPECT = "inspe* check* *pruf kontrol* control* verif* ispezion* przeglad* осмотр* провер* огляд* 检查 檢查 点检
        点検 検査 점검 검사";
    SERVICE = "servic* lubri* greas* oil* clean* prevent* =pm weekly_pm monthly_pm maint* *wartung *schmier *reinig
        graiss* entretien nettoy* engras* mantenimiento limp* manuten* onderhoud smarow* bakim смазк* обслуж* то 保养
        保養 润滑 給油 清掃 정비 급유";

    /// In a file's name or a header: the table is about stops.
    STOP_LOG = "stop stops stoppage* downtime* down_time outage* breakdown* failure* fault* alarm* error* *stillstand
        *storung *ausfall arret* panne* parad* averia* ferm* guast* storing* przestoj* awari* durus* просто* отказ*
        停机 停機 故障 停止 고장 정지 postoj* 비가동 非稼働 不稼働";
    /// In a file's name or a header: the table is about work that was done.
    WORK_LOG = "maint* work_order* workorder* wo cmms replac* repair* service* inspection* *wartung instandhaltung*
        entretien* intervention* mantenimiento* manuten* onderhoud ремонт* обслуж* 维修 維修 保养 保全 工单 정비";
    /// In a file's name: words that say what is in the file, not which machine.
    FILE_WORD = "data log logs export* report* history hist reading* sensor* signal* measurement* trend* event* table
        list file final copy raw sheet book daten messwerte donnees datos dados dati данные журнал 数据 记录 データ
        記録 데이터 in input output train test csv utf gbk";
    /// In the name of a file or a sheet: a part of a date.
    PERIOD = "jan january feb february mar march apr april may jun june jul july aug august sep sept september oct
        october nov november dec december januar februar marz mai juni juli okt oktober dez dezember janvier fevrier
        mars avril enero febrero marzo abril q1 q2 q3 q4 week kw 月 월";
}
