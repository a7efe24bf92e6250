//! `wearline init`: each draft is used to read the files that it was made from.

use serde_json::Value;
use wearline_config::Settings;
use wearline_ingest::guess::{self, Sample, SampleFormat};

use crate::support::{Folder, data};

/// Saves the draft for these files as `wearline.toml`, and returns it.
fn draft(folder: &Folder, files: &[&str]) -> String {
    let draft = folder.run(&[&["init"], files].concat()).expect(0).stdout;
    folder.write("wearline.toml", &draft);
    draft
}

/// The events of a sample under the draft, each as its values in a fixed order. Times lose their year and seconds.
fn events(folder: &Folder, sample: &[&str]) -> Vec<String> {
    let output = folder.run(&[&["check", "--config", "wearline.toml", "--sample"], sample].concat());
    let keys = [
        "type",
        "machine",
        "element",
        "parameter",
        "time",
        "start",
        "end",
        "value",
        "kind",
        "state",
        "action",
        "reason",
    ];
    let show = |line: &str| {
        let event: Value = serde_json::from_str(line).unwrap();
        let values = keys.iter().filter_map(|key| match event.get(key)? {
            Value::String(text) if text.ends_with('Z') => Some(text[5..16].to_owned()),
            Value::String(text) => Some(text.clone()),
            other => Some(other.to_string()),
        });
        values.collect::<Vec<_>>().join("|")
    };
    output.stdout.lines().map(show).chain((output.code != 0).then_some(output.stderr)).collect()
}

/// Each case is a file's name, its text, and all its events.
fn assert_read(cases: &[(&str, &str, &[&str])]) {
    let mut wrong = String::new();
    for (name, text, expected) in cases {
        let folder = Folder::new();
        let output = folder.write(name, text).run(&["init", name]);
        let found = events(folder.write("wearline.toml", &output.stdout), &[name]);
        if found != *expected || output.code != 0 {
            wrong += &format!("{name}: {found:#?}\n{}{}\n", output.stdout, output.stderr);
        }
    }
    assert!(wrong.is_empty(), "{wrong}");
}

#[test]
fn logs_of_stops_are_recognised_in_several_languages() {
    assert_read(&[
        (
            "a.csv",
            "No.,Shift,Asset,Date,Downtime (min),Category,Cause,Cost\n\
             1,A,P1,13/03/2026 08:00,20,Breakdown,jam,12.5\n2,B,P2,14/03/2026 09:00,90,Changeover,new size,0\n",
            &["stop|P1|03-13T08:00|03-13T08:20|failure|jam", "stop|P2|03-14T09:00|03-14T10:30|planned|new size"],
        ),
        (
            "de.csv",
            "Datum;Maschine;Von;Bis;Baugruppe;Störungsgrund\n02.03.2026;K1;23:40;00:25;Antrieb;Riemen gerissen\n\
             ;;08:00;08:30;Antrieb;Wartung\n",
            &[
                "stop|K1|Antrieb|03-02T23:40|03-03T00:25|failure|Riemen gerissen",
                "stop|K1|Antrieb|03-02T08:00|03-02T08:30|planned|Wartung",
            ],
        ),
        (
            "zh.csv",
            "设备编号,故障开始时间,故障结束时间,故障原因\n7,2026/3/2 8:00,2026/3/2 9:00,轴承损坏\n",
            &["stop|7|03-02T08:00|03-02T09:00|failure|轴承损坏"],
        ),
        (
            "fr.csv",
            "Équipement;Début;Durée;Motif\nFour;2026-03-02 08:00;1:30;fuite\n",
            &["stop|Four|03-02T08:00|03-02T09:30|failure|fuite"],
        ),
        (
            "ru.csv",
            "Оборудование,Начало,Простой (ч),Причина\nПресс,02.03.2026 08:00,0.5,течь\n",
            &["stop|Пресс|03-02T08:00|03-02T08:30|failure|течь"],
        ),
        (
            "restart.csv",
            "Line,Stop time,Restart time,Planned\n3,2026-03-02 08:00,2026-03-02 09:00,yes\n3,2026-03-03 08:00,2026-03-03 09:00,no\n",
            &["stop|3|03-02T08:00|03-02T09:00|planned", "stop|3|03-03T08:00|03-03T09:00|failure"],
        ),
        ("open.csv", "machine,start,end\nm,2026-03-02 08:00,NULL\n", &["stop|m|03-02T08:00|failure"]),
        (
            "unknown-words.csv",
            "aa,bb,cc\nP-1,2026-03-02 08:00,2026-03-02 09:00\nP-1,2026-03-03 08:00,2026-03-03 08:10\n",
            &["stop|P-1|03-02T08:00|03-02T09:00|failure", "stop|P-1|03-03T08:00|03-03T08:10|failure"],
        ),
    ]);
}

#[test]
fn readings_states_meters_and_work_are_recognised() {
    assert_read(&[
        (
            "pump-7_export_2026-03.csv",
            "Date;Time;Vibration (mm/s);Quality\n03/01/2026;08:00;1,250;98\n03/02/2026;08:00;2,5;97\n",
            &[
                "reading|pump-7|main|Vibration (mm/s)|03-01T08:00|1.25",
                "reading|pump-7|main|Quality|03-01T08:00|98.0",
                "reading|pump-7|main|Vibration (mm/s)|03-02T08:00|2.5",
                "reading|pump-7|main|Quality|03-02T08:00|97.0",
            ],
        ),
        (
            "long.csv",
            "ts,TagName,Value,Unit\n1772438400,P1.temp,70,°C\n1772438400,P2.temp,71,°C\n",
            &["reading|P1|main|temp|03-02T08:00|70.0", "reading|P2|main|temp|03-02T08:00|71.0"],
        ),
        (
            "grid.csv",
            "Zeit,Pump 1 Vib,Pump 2 Vib\n2026-03-02 08:00,1.5,2.5\n",
            &["reading|Pump 1|main|Vib|03-02T08:00|1.5", "reading|Pump 2|main|Vib|03-02T08:00|2.5"],
        ),
        (
            "parts.csv",
            "year,month,day,hour,machine,temp\n2026,3,2,8,m,70.5\n",
            &["reading|m|main|temp|03-02T08:00|70.5"],
        ),
        (
            "cycles.csv",
            "unit,cycle,wear\n1,1,0.1\n1,2,0.2\n2,1,0.3\n",
            &[
                "reading|1|main|wear|01-01T01:00|0.1",
                "reading|1|main|wear|01-01T02:00|0.2",
                "reading|2|main|wear|01-01T01:00|0.3",
            ],
        ),
        (
            "ja.csv",
            "日時,設備名,状態\n2026/03/02 08:00,A,運転\n2026/03/02 09:00,A,故障\n",
            &["state|A|03-02T08:00|running", "state|A|03-02T09:00|fault"],
        ),
        (
            "meter.csv",
            "Maschine;Datum;Betriebsstunden\nK1;02.03.2026;12.345\nK1;09.03.2026;12.480\n",
            &["usage|K1|03-02T00:00|12345.0", "usage|K1|03-09T00:00|12480.0"],
        ),
        (
            "orders.csv",
            "Fecha,Equipo,Componente,Trabajo,Costo\n2026-03-02 08:00,B1,filtro,Cambio,20.5\n2026-03-03 08:00,B1,filtro,Inspección,0\n",
            &["maintenance|B1|filtro|03-02T08:00|replace", "maintenance|B1|filtro|03-03T08:00|inspect"],
        ),
        (
            "events.csv",
            "time,machine,event,component\n2026-03-02 08:00,A,failure,pump\n2026-03-03 08:00,A,replacement,pump\n",
            &["stop|A|pump|03-02T08:00|03-02T08:00|failure", "maintenance|A|pump|03-03T08:00|replace"],
        ),
        (
            "alarms.csv",
            "Time,Machine,Alarm,State\n2026-03-02 08:00,M1,Hot,Active\n2026-03-02 08:20,M1,Hot,Cleared\n",
            &["state|M1|03-02T08:00|fault|Hot", "state|M1|03-02T08:20|running|Hot"],
        ),
        (
            "rates.csv",
            "Time,Speed (m/s),Cycle time (s)\n2026-03-02 08:00,5,31\n",
            &["reading|rates|main|Speed (m/s)|03-02T08:00|5.0", "reading|rates|main|Cycle time (s)|03-02T08:00|31.0"],
        ),
        (
            "epoch.csv",
            "a,b\n1772438400,1.5\n1772438460,1.6\n",
            &["reading|epoch|main|b|03-02T08:00|1.5", "reading|epoch|main|b|03-02T08:01|1.6"],
        ),
        (
            "fan.txt",
            "2026-03-02 08:00,1.5\n2026-03-02 09:00,1.6\n",
            &["reading|fan|main|column_2|03-02T08:00|1.5", "reading|fan|main|column_2|03-02T09:00|1.6"],
        ),
        (
            "lines.jsonl",
            "{\"ts\":\"2026-03-02T08:00:00Z\",\"device\":\"d\",\"s\":{\"t1\":1.5}}\n",
            &["reading|d|main|s.t1|03-02T08:00|1.5"],
        ),
    ]);
}

#[test]
fn downtime_wins_over_times_that_disagree_with_it() {
    let orders = "WO,Asset,Reported,Completed,Downtime (min),Work Type\n\
                  1,P,2026-03-13 08:00,2026-03-16 16:00,60,Corrective\n2,P,2026-03-20 08:00,2026-03-22 16:00,30,PM\n";
    assert_read(&[
        ("orders.csv", orders, &["stop|P|03-13T08:00|03-13T09:00|failure", "stop|P|03-20T08:00|03-20T08:30|planned"]),
        (
            "long.csv",
            "Machine,Date,Start,End,Downtime (h)\nA,2026-03-13,08:00,10:00,26\n",
            &["stop|A|03-13T08:00|03-14T10:00|failure"],
        ),
        (
            "rounded.csv",
            "Machine,Date,Start,End,Downtime (h)\nA,2026-03-13,23:50,00:10,0.3\n",
            &["stop|A|03-13T23:50|03-14T00:10|failure"],
        ),
        (
            "repair.csv",
            "Machine,Start,End,Repair time (min)\nA,2026-03-13 08:00,2026-03-13 10:00,20\n",
            &["stop|A|03-13T08:00|03-13T10:00|failure"],
        ),
    ]);
    assert!(draft(Folder::new().write("a.csv", orders), &["a.csv"]).contains("differs from the time between"));
}

#[test]
fn lengths_are_found_however_they_are_written() {
    assert_read(&[
        (
            "thousands.csv",
            "Datum;Maschine;Uhrzeit;Stillstand (s)\n13.03.2026;A;08:00;1.800\n",
            &["stop|A|03-13T08:00|03-13T08:30|failure"],
        ),
        ("dots.csv", "Datum;Maschine;von;bis\n13.03.2026;A;23.15;0.45\n", &["stop|A|03-13T23:15|03-14T00:45|failure"]),
        ("days.csv", "Machine,Date,Days down\nA,2026-03-13,0.5\n", &["stop|A|03-13T00:00|03-13T12:00|failure"]),
        (
            "ko.csv",
            "일자,설비명,정지시간,비가동시간(분)\n2026-03-13,A,오전 8:00,30\n2026-03-14,A,오후 2:30,90\n",
            &["stop|A|03-13T08:00|03-13T08:30|failure", "stop|A|03-14T14:30|03-14T16:00|failure"],
        ),
        (
            "two.csv",
            "Machine,Start,Hours,Minutes,Cause\nA,2026-03-13 08:00,1,30,jam\n",
            &["stop|A|03-13T08:00|03-13T09:30|failure|jam"],
        ),
        (
            "matrix.csv",
            "Downtime in minutes\nDate,Press 1,M2,Total\n2026-03-13,30,0,30\n2026-03-14,,45,45\n",
            &["stop|Press 1|03-13T00:00|03-13T00:30|failure", "stop|M2|03-14T00:00|03-14T00:45|failure"],
        ),
    ]);
    let range = "Date,Machine,Shift,Time,Problem\n2026-03-13,A,06:00-14:00,08:00-08:30,jam\n";
    let text = Folder::new().write("a.csv", range).run(&["init", "a.csv"]).stdout;
    assert!(text.contains(r#"start = "{Date} {Time}""#) && text.contains(r#"duration = "{Time}""#), "{text}");
}

#[test]
fn a_doubtful_guess_hides_nothing() {
    let init = |text: &str| Folder::new().write("a.csv", text).run(&["init", "a.csv"]);
    let words = init("Machine,Start,Downtime\nA,2026-03-13 08:00,90\nA,2026-03-14 08:00,a while\n");
    assert!(words.stdout.contains(r#"duration = "{Downtime}""#), "{}", words.stdout);
    assert!(words.stderr.contains("1 rejected"), "{}", words.stderr);

    let no_length = init("Machine,Start,Cause\nA,2026-03-13 08:00,jam\n").expect(0);
    assert!(no_length.stdout.contains("# guess: no end or duration") && no_length.stderr.contains("no downtime"));

    let point = init("Zeit;Druck\n13.03.2026 08:00;1.250\n").expect(0);
    assert!(!point.stdout.contains("\ndecimal") && point.stdout.contains("If it is 1250"), "{}", point.stdout);
    assert!(point.stderr.contains("If the point marks thousands"), "{}", point.stderr);

    let across = init("Machine,2026-03-02,2026-03-09\nFan 1,2.1,2.2\nFan 2,3,3.1\n").expect(1);
    assert!(across.stderr.contains("across the top"), "{}", across.stderr);
}

#[test]
fn lines_around_a_loggers_header_are_left_out() {
    assert_read(&[(
        "mast.dat",
        "TOA5,Mast,CR1000,1234,Std.32,CPU:a.CR1,5,Hourly\nTIMESTAMP,RECORD,Temp\nTS,RN,Deg C\n,,Avg\n\
         2026-03-13 00:00:00,0,20.1\n2026-03-13 01:00:00,1,20.2\n",
        &["reading|mast|main|Temp|03-13T00:00|20.1", "reading|mast|main|Temp|03-13T01:00|20.2"],
    )]);
}

#[test]
fn headers_stay_text() {
    assert_read(&[
        (
            "signs.csv",
            "Machine,\"Time\n[[sink]]\",\"a \"\"b\"\" \\ c\",${HOME}x,d*,d1\nm,2026-03-02 08:00,1.5,2.5,3.5,word\n",
            &[
                "reading|m|main|a \"b\" \\ c|03-02T08:00|1.5",
                "reading|m|main|$(HOME)x|03-02T08:00|2.5",
                "reading|m|main|d×|03-02T08:00|3.5",
            ],
        ),
        (
            "{odd} #1.csv",
            "time,temp,temp\n2026-03-02 08:00,1.5,2.5\n",
            &["reading|#1|main|temp|03-02T08:00|1.5", "reading|#1|main|temp_3|03-02T08:00|2.5"],
        ),
    ]);
}

#[test]
fn each_layout_reads_only_its_own_files() {
    let folder = Folder::new();
    let readings = "time,temp\n2026-03-02 08:00,70.5\n";
    folder.write("press1-data.csv", readings).write("press2-data.csv", readings);
    folder.write("oven-data.csv", "time,temp,flow\n2026-03-02 08:00,200.5,3.5\n");
    folder
        .write("fan1-log.txt", "time,vib\n2026-03-02 08:00,1.5\n")
        .write("fan2-log.txt", "time,vib\n2026-03-02 08:00,2.5\n");
    folder
        .write("press1-stops.csv", "time,Minutes\n2026-03-02 08:00,5\n")
        .write("people.csv", "name,role\nAda,fitter\n");
    let files = [
        "press1-data.csv",
        "press2-data.csv",
        "oven-data.csv",
        "fan1-log.txt",
        "fan2-log.txt",
        "press1-stops.csv",
        "people.csv",
    ];
    let text = draft(&folder, &files);
    assert!(text.contains("people.csv: no column holds dates") && text.contains("{name}-log.txt"), "{text}");
    assert_eq!(events(&folder, &["press2-data.csv"]), ["reading|press2|main|temp|03-02T08:00|70.5"]);
    assert_eq!(events(&folder, &["oven-data.csv"]).len(), 2);
    assert_eq!(events(&folder, &["fan2-log.txt"]), ["reading|fan2|main|vib|03-02T08:00|2.5"]);
    assert_eq!(events(&folder, &["press1-stops.csv"]), ["stop|press1|03-02T08:00|03-02T08:05|failure"]);
}

#[test]
fn a_signal_is_watched_for_anomalies_unless_the_file_has_its_limit() {
    let text = "machine,time,Wear (mm),Wear limit,temp\nm,2026-03-02 08:00,0.1,0.8,70.5\n";
    let output = Folder::new().run_with_input(&["init", "-"], text).expect(0);
    let settings: toml::Table = output.stdout.parse().unwrap();
    let expected = "parameter = [{ name = 'Wear (mm)', unit = 'mm', limit = 0.8 }, { name = 'temp', anomaly = true }]";
    assert_eq!(settings["parameter"], expected.parse::<toml::Table>().unwrap()["parameter"]);
    assert!(output.stdout.contains("#   maintain_at") && output.stderr.contains("1 row"), "{}", output.stderr);
}

#[test]
fn a_payload_gets_a_source_and_a_mapping() {
    let cases = [
        (
            r#"{"ts": 1772438400, "deviceId": "oven", "data": {"heat": 715}}"#,
            "reading|oven|main|data.heat|03-02T08:00|715.0",
        ),
        (
            r#"{"asset": "a", "tags": [{"name": "heat", "v": 1.5, "t": "2026-03-02T08:00:00Z"}]}"#,
            "reading|a|main|heat|03-02T08:00|1.5",
        ),
        (r#"{"values": [{"id": "c.d.t", "v": 1, "q": true, "t": 1772438400000}]}"#, "reading|d|main|t|03-02T08:00|1.0"),
        (r#"{"heat": 71.5}"#, "reading|machine-1|main|heat|"),
        (r#"{"device": "d", "temp": 20.5, "gateways": [{"rssi": -35}]}"#, "reading|d|main|temp|"),
        ("71.5", "reading|a|main|b|"),
    ];
    for (payload, expected) in cases {
        let folder = Folder::new();
        let text = draft(folder.write("sample.json", payload), &["sample.json"]);
        let found = events(&folder, &["sample.json", "--topic", "plant/a/b"]);
        assert!(found.len() == 1 && found[0].starts_with(expected), "{found:?}\n{text}");
    }
}

#[test]
fn a_file_with_no_times_is_refused_with_its_columns() {
    let output = Folder::new().write("a.csv", "name,role\nAda,fitter\n").run(&["init", "a.csv"]).expect(1);
    assert!(output.stdout.is_empty() && output.stderr.contains(r#"["name", "role"]"#), "{}", output.stderr);
}

/// An edit replaces a piece of one line. After the edits, the file must give the events that the settings in
/// `examples/files` give, but for the names that those make up.
#[test]
#[ignore = "needs WEARLINE_DATA"]
fn published_files_need_at_most_two_edits() {
    type Case<'a> = (&'a str, &'a str, &'a [(&'a str, &'a str)], &'a [&'a str]);
    let stop = &["start", "end", "kind"][..];
    let cases: [Case; 7] = [
        (
            "wind-turbine-events.csv",
            "wind-turbines",
            &[("\"maintenance\" = \"planned\"", "\"maintenance\" = \"ignore\"")],
            stop,
        ),
        ("cnc-faults-mazak01.txt", "cnc-faults", &[], &["start", "end", "kind", "reason"]),
        ("compressor-reports.csv", "compressor", &[], &["machine", "start", "end", "kind", "reason"]),
        ("fleet-failures.csv", "fleet", &[], &["machine", "element", "start", "end", "kind"]),
        ("fleet-replacements.csv", "fleet", &[], &["machine", "element", "time", "action"]),
        ("battery-b0006-gbk.csv", "battery", &[("time_unit = \"1h\"", "time_unit = \"1d\"")], &["time", "value"]),
        ("milling-wear.csv", "milling", &[("time_unit = \"1h\"", "time_unit = \"1m\"")], &["time", "value"]),
    ];
    for (file, example, edits, keys) in cases {
        let (folder, path) = (Folder::new(), data(&format!("as-saved/{file}")));
        let mut text = draft(&folder, &[&path]);
        assert!(edits.len() <= 2);
        for (old, new) in edits {
            assert_eq!(text.matches(old).count(), 1, "{file}: {text}");
            text = text.replace(old, new);
        }
        let read = |config: &str| {
            let output = folder.run(&["check", "--config", config, "--sample", &path]).expect(0);
            assert!(output.outputs("reject").is_empty(), "{file}: {}", output.stderr);
            let events = ["reading", "stop", "maintenance"].into_iter().flat_map(|kind| output.outputs(kind));
            let events: Vec<_> =
                events.filter(|event| event.get("kind").is_none_or(|kind| kind == "failure")).collect();
            let machines: std::collections::BTreeSet<_> =
                events.iter().map(|event| event["machine"].to_string()).collect();
            let values = events.iter().map(|event| keys.iter().map(|key| event[key].to_string()).collect::<String>());
            (machines.len(), values.collect::<Vec<_>>())
        };
        folder.write("wearline.toml", &text);
        if example == "wind-turbines" {
            // The published counts include the faults during maintenance, hence the edit.
            let replayed = folder.run(&["replay", &path, "--config", "wearline.toml"]).expect(0).stdout;
            let failures: Vec<_> =
                replayed.lines().skip(1).take(2).filter_map(|row| row.split_whitespace().nth(6)).collect();
            assert_eq!(failures, ["29", "9"], "{replayed}");
        }
        let (machines, found) = read("wearline.toml");
        let (expected_machines, expected) =
            read(&format!("{}/examples/files/{example}.toml", env!("CARGO_MANIFEST_DIR")));
        assert_eq!(machines, expected_machines, "{file}: {text}");
        // The examples leave out some columns of readings.
        let is_right = match keys.contains(&"value") {
            true => expected.iter().all(|event| found.contains(event)),
            false => found == expected,
        };
        assert!(is_right && !expected.is_empty(), "{file}: {text}");
    }
}

#[test]
fn any_mix_of_headers_and_cells_gives_valid_settings() {
    let headers = [
        "", "machine", "Time", "Start", "End", "Year", "Month", "Day", "Kind", "Action", "value", "sensor", "a{b}",
        "*", "Minutes", "State", "P1.x", "P2.x", "é\"\n", "limit", "机器",
    ];
    let cells = [
        "",
        "1",
        "-5",
        "2026",
        "1,234",
        "1e308",
        "NULL",
        "2026-03-02",
        "32767/99/1",
        "3/4/26 8:00",
        "8:30",
        "20m",
        "fault",
        "replace",
        "running",
        "${x}",
        "a*{",
        "é",
    ];
    let mut state = 1_u64;
    let mut pick = |count: usize| {
        state = state.wrapping_mul(6_364_136_223_846_793_005).wrapping_add(1);
        (state >> 33) as usize % count
    };
    for _ in 0..300 {
        let columns: Vec<_> = (0..1 + pick(7)).map(|_| headers[pick(headers.len())].to_owned()).collect();
        let usual: Vec<_> = columns.iter().map(|_| pick(cells.len())).collect();
        let row = |_| {
            usual.iter().map(|usual| cells[if pick(5) == 0 { pick(cells.len()) } else { *usual }].to_owned()).collect()
        };
        let (format, rows) = (SampleFormat::Delimited { separator: b';' }, (0..4).map(row).collect());
        let sample = Sample {
            path: "a.csv".to_owned(),
            sheet: None,
            format,
            header_row: Some(1),
            title: String::new(),
            each: None,
            columns,
            rows,
        };
        let draft = guess::draft(std::slice::from_ref(&sample));
        let settings = Settings::from_text("draft.toml".as_ref(), &draft.to_toml());
        let settings = settings.unwrap_or_else(|error| panic!("{error}\n{sample:?}\n{}", draft.to_toml()));
        assert_eq!(settings.file, draft.mappings(), "{sample:?}");
    }
}
