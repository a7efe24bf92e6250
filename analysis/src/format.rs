//! Numbers as the recommendations write them, so that tables around those can match.

use wearline_models::lifetime::Law;
use wearline_schemas::plant::Level;

/// Rounds to three significant digits, but never rounds the whole part of a number under a billion.
pub fn number(value: f64) -> String {
    match value {
        0.0 => "0".to_owned(),
        _ if !(1e-5..1e9).contains(&value.abs()) => format!("{value:.2e}"),
        _ => format!("{value:.*}", (2.0 - value.abs().log10().floor()).max(0.0) as usize),
    }
}

/// Writes a share from 0 to 1 like `12.5%`.
pub fn percent(share: f64) -> String {
    if share > 0.0 && share < 1e-5 { "under 0.001%".to_owned() } else { format!("{}%", number(100.0 * share)) }
}

/// Writes a count like `1 reject` or `12,000 events`.
pub fn count(amount: u64, noun: &str) -> String {
    let mut digits = amount.to_string();
    for at in (1..digits.len()).rev().skip(2).step_by(3) {
        digits.insert(at, ',');
    }
    format!("{digits} {noun}{}", if amount == 1 { "" } else { "s" })
}

/// Writes a level as TOML, like `5.0` or `[5.0, 20.0]`.
pub fn level_as_toml(level: Level) -> String {
    match level {
        Level::One(value) => format!("{value:?}"),
        Level::Two(pair) => format!("{pair:?}"),
    }
}

/// The usual name of a life distribution.
pub fn law_name(law: Law) -> &'static str {
    match law {
        Law::Weibull => "Weibull",
        Law::Normal => "normal",
        Law::Dn => "DN",
        Law::Dm => "DM",
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn counts_have_thousands_separators_and_plurals() {
        let written = [0, 1, 999, 1_000, 123_456, 1_234_567].map(|amount| count(amount, "row"));
        assert_eq!(written, ["0 rows", "1 row", "999 rows", "1,000 rows", "123,456 rows", "1,234,567 rows"]);
    }
}
