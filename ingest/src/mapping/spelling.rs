//! Tells whether a name in the settings was meant to be one in the data.

const MAX_COMPARED: usize = 60;
const LETTERS_PER_TYPO: usize = 4;
const MAX_TYPOS: usize = 2;

/// Its letters and digits, in lower case.
fn letters(name: &str) -> String {
    name.chars().filter(|each| each.is_alphanumeric()).flat_map(char::to_lowercase).take(MAX_COMPARED).collect()
}

/// Whether they differ only by a typo. `E101` and `E102` do not, nor do `planned` and `unplanned`.
pub(crate) fn is_misspelling(one: &str, other: &str) -> bool {
    let (one, other) = (letters(one), letters(other));
    let typos = (one.chars().count().max(other.chars().count()) / LETTERS_PER_TYPO).min(MAX_TYPOS);
    !one.is_empty()
        && one.chars().next() == other.chars().next()
        && one.matches(char::is_numeric).eq(other.matches(char::is_numeric))
        && strsim::osa_distance(&one, &other) <= typos
}

/// Whether they differ by a typo or by an ending, as `Downtime` and `Downtime (min)` do.
pub(crate) fn is_near(one: &str, other: &str) -> bool {
    let starts = |long: &str, short: &str| short.len() > 2 && long.starts_with(short);
    is_misspelling(one, other) || starts(&letters(one), &letters(other)) || starts(&letters(other), &letters(one))
}

/// The name that is most like the wanted one.
pub(crate) fn nearest<'a>(wanted: &str, names: impl Iterator<Item = &'a str>) -> Option<&'a str> {
    let score = |name| f64::from(is_near(wanted, name)) + strsim::jaro_winkler(&letters(wanted), &letters(name));
    names.map(|name| (score(name), name)).max_by(|one, other| one.0.total_cmp(&other.0)).map(|(_, name)| name)
}
