//! Lengths of time as people write them, and the names of the columns that hold them.

use jiff::civil::datetime;
use wearline_schemas::Span;

use super::cursor::Cursor;
use super::number::{DecimalMark, normalize, number};
use super::words::folded;
use super::{clock, duration_phrases};
use crate::reject::DecodeError;
use crate::value::Value;

pub(super) const SECOND: Span = Span::from_seconds(1);
pub(super) const MINUTE: Span = Span::from_minutes(1);
pub(super) const HOUR: Span = Span::from_minutes(60);
pub(super) const DAY: Span = Span::from_days(1);
const LONGEST: Span = Span::from_days(100 * 365);

const UNITS: [(&str, Span); 6] = [
    ("w wk week weeks woche wochen", Span::from_days(7)),
    (
        "d day days tag tage tagen j jour jours dia dias giorno giorni dag dagen dagar dage dni den dny gun дн дня дней \
         день сут 天 日 일",
        DAY,
    ),
    (
        "h hh hr hrs hs hour hours st std stunde stunden heure heures hora horas ora ore u uur uren tim timme timmar \
         timer tuntia godz godzin godzina godziny hod hodin hodina hodiny sa saat ч час часа часов часы 小时 小時 時間 时 時 시간",
        HOUR,
    ),
    (
        "m mn min mins minute minutes minuten minuto minutos minuti minuter minutter minuuttia minut minuta minuty dk dak \
         dakika м мин минут минуты 分 分钟 分鐘 分間 분",
        MINUTE,
    ),
    (
        "s ss sec secs sek seg second seconds sekunde sekunden seconde secondes seconden segundo segundos secondi \
         sekunder sekund sn saniye с сек секунд 秒 초",
        SECOND,
    ),
    ("ms msec millis milliseconds", Span::from_micros(1_000)),
];

/// Words that mean the length of a stop.
const DURATION_WORDS: &str = "duration downtime dauer ausfallzeit ausfalldauer stillstandszeit stillstandzeit \
    stillstandsdauer storungsdauer stordauer duree duracion durata duracao duur stilstandtijd varaktighet varighet \
    varighed kesto stopptid trwania trvani длительность продолжительность sure suresi 时长 時長 持续时间 停止時間 \
    所要時間 継続時間 지속시간 정지시간 소요시간";
/// Words that make a unit the length of a stop, as in `Minutes lost`.
const STOP_WORDS: [&str; 7] = ["down", "lost", "stop", "stopped", "stoppage", "outage", "delay"];

/// What a cell says.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) enum Written {
    Exact(Span),
    /// A number with no unit.
    Bare(f64),
    /// `1:30`, read as hours and minutes.
    TwoParts(Span),
}

pub(super) fn read(value: &Value, mark: DecimalMark) -> Result<Written, DecodeError> {
    let written = match (value, number(value, mark)) {
        // A spreadsheet shows a length of over a day as a date in 1900.
        (Value::Local(local), _) => {
            let length = local.duration_since(datetime(1899, 12, 31, 0, 0, 0, 0));
            (local.year() == 1900).then(|| Written::Exact(Span::from_micros(length.as_micros() as i64)))
        }
        (_, Ok(count)) => count.filter(|count| *count >= 0.0).map(Written::Bare),
        (_, Err(error)) if error.ambiguous => return Err(error),
        (Value::Text(text), _) => from_text(text),
        _ => None,
    };
    written.ok_or_else(|| {
        let advice = "write it like \"20m\", \"1 h 30 min\" or \"0:20:00\"";
        format!("`duration` is {}, which is not a length of time; {advice}", value.brief()).into()
    })
}

/// `None` if it is too long to be the length of a stop.
pub(super) fn times(count: f64, unit: Span) -> Option<Span> {
    let micros = count * unit.micros() as f64;
    // To the millisecond, because a spreadsheet's fraction of a day is not exact.
    (micros <= LONGEST.micros() as f64).then(|| Span::from_micros((micros / 1e3).round() as i64 * 1_000))
}

pub(super) fn from_text(text: &str) -> Option<Written> {
    from_figures(text).or_else(|| from_range(text)).or_else(|| {
        let plain = duration_phrases::in_figures(text);
        from_figures(&plain).or_else(|| decimal(&plain).filter(|count| *count >= 0.0).map(Written::Bare))
    })
}

/// `08:00-08:30`, or `23:30-00:30` across midnight.
pub(super) fn from_range(text: &str) -> Option<Written> {
    let (from, to) = clock::range(text)?;
    let micros = (to - from).as_micros() as i64;
    Some(Written::Exact(Span::from_micros(if micros < 0 { micros.rem_euclid(DAY.micros()) } else { micros })))
}

fn from_figures(text: &str) -> Option<Written> {
    let text = normalize(text).to_lowercase();
    // ISO 8601, in which an `M` before the `T` is months.
    let iso = text.strip_prefix('p').filter(|rest| !rest.split('t').next().unwrap_or_default().contains('m'));
    let text = iso.map_or_else(|| text.clone(), |rest| rest.replace('t', " "));
    let (mut cursor, mut total, mut last_unit) = (Cursor(text.trim()), Span::ZERO, None);
    while !cursor.0.is_empty() {
        let figure = cursor.take(|each| each.is_ascii_digit() || ".,:".contains(each));
        cursor.skip(" ");
        let unit = cursor.word(unit_named);
        cursor.skip("., ");
        cursor.word(|word| ["and", "und", "et", "y", "e", "en"].contains(&word).then_some(()));
        cursor.skip(" ");
        if figure.contains(':') {
            let length = total + with_colons(figure, unit)?;
            let is_open = unit.or(last_unit).is_none() && figure.matches(':').count() == 1;
            return cursor.0.is_empty().then_some(if is_open {
                Written::TwoParts(length)
            } else {
                Written::Exact(length)
            });
        }
        // `1h30` leaves out the smaller unit.
        let implied = [(HOUR, MINUTE), (MINUTE, SECOND)].into_iter().find(|(larger, _)| last_unit == Some(*larger));
        let unit =
            unit.or(implied.map(|(_, smaller)| smaller)).filter(|unit| last_unit.is_none_or(|last| *unit < last))?;
        (total, last_unit) = (total + times(decimal(figure)?, unit)?, Some(unit));
    }
    last_unit.map(|_| Written::Exact(total))
}

/// `1:30`, `0:20:00`, `1:02:30:00` and .NET's `1.02:30:00`. `unit` is that of the first number.
fn with_colons(figure: &str, unit: Option<Span>) -> Option<Span> {
    let mut parts: Vec<&str> = figure.split(':').collect();
    if let Some((days, hours)) = parts[0].split_once('.').filter(|_| parts.len() == 3) {
        parts.splice(..1, [days, hours]);
    }
    let units: &[Span] = match (parts.len(), unit) {
        (2, Some(MINUTE)) => &[MINUTE, SECOND],
        (2 | 3, None | Some(HOUR)) => &[HOUR, MINUTE, SECOND],
        (4, None) => &[DAY, HOUR, MINUTE, SECOND],
        _ => return None,
    };
    parts.iter().zip(units).enumerate().try_fold(Span::ZERO, |total, (index, (part, unit))| {
        Some(total + times(decimal(part).filter(|count| index == 0 || *count < 60.0)?, *unit)?)
    })
}

/// `1,500` is left out: it may be one and a half, or fifteen hundred.
fn decimal(figure: &str) -> Option<f64> {
    number(&Value::text(figure), DecimalMark::Unknown).ok()?
}

fn unit_named(word: &str) -> Option<Span> {
    let word = if word.chars().any(|letter| letter > '\u{3000}') { word.to_owned() } else { folded(word) };
    let is_it = |name: &str| name == word || (!name.is_ascii() && folded(name) == word);
    UNITS.iter().find(|(names, _)| names.split(' ').any(is_it)).map(|(_, unit)| *unit)
}

/// The words of a column's name, which may be written like `DownTime_min`.
fn words_of(header: &str) -> Vec<String> {
    let (mut spaced, mut previous) = (String::new(), ' ');
    for next in normalize(header).chars() {
        spaced.extend((previous.is_lowercase() && next.is_uppercase()).then_some(' '));
        spaced.push(if next.is_alphabetic() { next } else { ' ' });
        previous = next;
    }
    spaced.split_whitespace().map(str::to_lowercase).collect()
}

/// The unit that a column's name gives, as `Downtime (min)`, `Minutes` and `Dauer [h]` do.
pub fn unit_in_header(header: &str) -> Option<Span> {
    let words = words_of(header);
    let lower = header.to_lowercase();
    if ["m:s", "min:s"].iter().any(|form| lower.contains(form)) && !lower.contains("h:m") {
        return Some(SECOND);
    }
    let by_ending = |word: &str| ["分钟", "分鐘", "小时", "小時", "秒"].into_iter().find(|end| word.ends_with(end));
    // Alone, these mean only "time". Short words such as `st` are units only at the end.
    let is_unit_at = |at: usize| match words[at].as_str() {
        "時間" | "시간" | "timer" | "tag" => at > 0,
        word => at + 1 == words.len() || word.chars().count() > 2,
    };
    let unit = |at: usize| unit_named(by_ending(&words[at]).unwrap_or(&words[at]));
    (0..words.len()).rev().filter(|at| is_unit_at(*at) && !lower.contains(':')).find_map(unit)
}

/// Whether a column's name says that it holds the length of a stop. `Hours` alone may be an hour meter.
pub fn is_duration_column(header: &str) -> bool {
    let words = words_of(header);
    let is_duration = |word: &str| {
        let word = folded(word);
        DURATION_WORDS
            .split(' ')
            .map(folded)
            .any(|known| word == known || (!known.is_ascii() && word.ends_with(&known)))
    };
    let is_other =
        |word: &String| ["reason", "code", "type", "cause", "category", "id", "start", "end"].contains(&&**word);
    let by_unit = |unit| match words.as_slice() {
        [word] => unit == MINUTE && word.chars().count() > 3,
        _ => words.iter().any(|word| STOP_WORDS.contains(&&**word)),
    };
    !words.iter().any(is_other)
        && (words.iter().any(|word| is_duration(word))
            || words.windows(2).any(|pair| pair[0] == "down" && pair[1] == "time")
            || unit_in_header(header).is_some_and(by_unit))
}
