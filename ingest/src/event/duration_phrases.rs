//! Rewrites durations such as `ca. 1 1/2 h` and `half an hour` in plain figures.

use super::number::normalize;

/// What people write before an estimate. A longer form comes before its start.
const ESTIMATES: &str = "~ ≈ ～ 〜 approximately approx about around roughly circa cca ca etwa ungefähr environ env \
    aprox ongeveer około ok около 大约 大約 约 約 약";
/// What they write after one.
const ESTIMATE_ENDINGS: [&str; 6] = ["左右", "程度", "くらい", "ぐらい", "정도", "approx"];

/// Whole cells.
const PHRASES: [(&str, &str); 4] = [
    ("quarter of an hour|quarter hour|viertelstunde|quart d'heure|cuarto de hora|kwartier|kwadrans", "15 min"),
    (
        "half an hour|half hour|half-hour|halbe stunde|demi-heure|demi heure|media hora|meia hora|mezz'ora|half uur|\
         halvtimme|pół godziny|půl hodiny|полчаса",
        "30 min",
    ),
    ("an hour|one hour|eine stunde|une heure|una hora|uma hora|un'ora|een uur", "1 h"),
    ("hour and a half|anderthalb stunden|eineinhalb stunden|hora y media|półtorej godziny", "90 min"),
];
const ARTICLES: [&str; 6] = ["a ", "an ", "eine ", "une ", "un ", "een "];

/// Parts of cells, in the order in which they are replaced.
const REPLACEMENTS: [(&str, &str); 9] = [
    ("½", " 1/2 "),
    ("¼", " 1/4 "),
    ("¾", " 3/4 "),
    ("⁄", "/"),
    ("个", ""),
    ("個", ""),
    ("時間半", "時間30分"),
    ("시간 반", "시간30분"),
    ("半", " 1/2 "),
];

pub(super) fn in_figures(text: &str) -> String {
    let text = REPLACEMENTS.iter().fold(text.to_lowercase(), |text, (from, to)| text.replace(from, to));
    let text = normalize(&text);
    let text = text.trim();
    let text = ESTIMATES
        .split(' ')
        .find_map(|word| text.strip_prefix(word)?.strip_prefix('.').or(text.strip_prefix(word)))
        .unwrap_or(text);
    let text = ESTIMATE_ENDINGS.iter().find_map(|word| text.strip_suffix(word)).unwrap_or(text).trim();
    let bare = ARTICLES.iter().find_map(|article| text.strip_prefix(article)).unwrap_or(text);
    match PHRASES.iter().find(|(phrases, _)| phrases.split('|').any(|phrase| phrase == text || phrase == bare)) {
        Some((_, figures)) => (*figures).to_owned(),
        None => without_fraction(text).unwrap_or_else(|| text.to_owned()),
    }
}

/// `1 1/2 h` as `1.5 h`. Only halves, thirds and quarters count, since `10/15 min` is no fraction.
fn without_fraction(text: &str) -> Option<String> {
    let (before, after) = text.split_once('/')?;
    let (whole, numerator) = before.rsplit_once(' ').unwrap_or(("0", before));
    let unit = after.trim_start_matches(|each: char| each.is_ascii_digit());
    let (whole, numerator) = (whole.trim().parse::<u32>().ok()?, numerator.parse::<u32>().ok()?);
    let denominator = after[..after.len() - unit.len()].parse::<u32>().ok().filter(|it| *it <= 4 && numerator < *it)?;
    Some(format!("{:.9}{unit}", f64::from(whole) + f64::from(numerator) / f64::from(denominator)))
}
