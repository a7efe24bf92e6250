//! Formats numbers, times and rule names for people to read.

use jiff::tz::TimeZone;
use wearline_schemas::{ParameterProjection, Rule, Time};

pub(crate) const UNKNOWN: &str = "–";

pub(crate) fn time(time: Time, zone: &TimeZone) -> String {
    zone.to_datetime(time.into()).strftime("%-d %b %Y, %H:%M").to_string()
}

pub(crate) fn date(time: Time, as_of: Time, zone: &TimeZone) -> String {
    zone.to_datetime(time.into()).strftime(date_format(time, as_of)).to_string()
}

/// Formats both ends of a period with the precision of the later one.
pub(crate) fn period(ends: [Time; 2], as_of: Time, zone: &TimeZone) -> String {
    ends.map(|end| zone.to_datetime(end.into()).strftime(date_format(ends[1], as_of)).to_string()).join(" – ")
}

/// Shows the time of day only for dates near `as_of`, and the year only for dates far from it.
fn date_format(time: Time, as_of: Time) -> &'static str {
    match (time - as_of).hours().abs() / 24.0 {
        ..2.0 => "%-d %b %H:%M",
        ..120.0 => "%-d %b",
        _ => "%-d %b %Y",
    }
}

pub(crate) fn zone(zone: &TimeZone) -> String {
    zone.iana_name().map_or_else(|| format!("UTC{}", zone.to_offset(jiff::Timestamp::UNIX_EPOCH)), str::to_owned)
}

pub(crate) fn duration(hours: f64) -> String {
    let (unit_hours, unit) = match hours {
        ..0.016 => (1.0 / 3600.0, "second"),
        ..0.99 | 1.05..1.95 => (1.0 / 60.0, "minute"),
        ..48.0 => (1.0, "hour"),
        ..2_880.0 => (24.0, "day"),
        ..17_532.0 => (730.5, "month"),
        _ => (8_766.0, "year"),
    };
    count((hours / unit_hours).round() as usize, unit)
}

/// Formats with thousands separators.
pub(crate) fn integer(number: usize) -> String {
    match number {
        ..1_000 => number.to_string(),
        _ => format!("{},{:03}", integer(number / 1_000), number % 1_000),
    }
}

/// "1 alert", "2 alerts".
pub(crate) fn count(number: usize, noun: &str) -> String {
    format!("{} {noun}{}", integer(number), if number == 1 { "" } else { "s" })
}

/// Rounds to three significant digits, or to a whole number from 100 up.
pub(crate) fn number(value: f64) -> String {
    match value.abs() {
        0.0 => "0".to_owned(),
        ..1e-4 | 1e12.. => format!("{value:.2e}"),
        size @ 100.0.. => format!("{}{}", if value < 0.0 { "-" } else { "" }, integer(size.round() as usize)),
        size => {
            let decimals = (2.0 - size.log10().floor()) as usize;
            format!("{value:.decimals$}").trim_end_matches('0').trim_end_matches('.').to_owned()
        }
    }
}

pub(crate) fn quantity(value: Option<f64>, unit: Option<&str>) -> String {
    match (value, unit) {
        (None, _) => UNKNOWN.to_owned(),
        (Some(value), None) => number(value),
        (Some(value), Some(unit)) => format!("{}\u{a0}{unit}", number(value)),
    }
}

/// "6.1 A", or "6.1 A (8.3 A at equal load)".
pub(crate) fn value(parameter: &ParameterProjection) -> String {
    let with_unit = |value| quantity(value, parameter.unit.as_deref());
    match parameter.at_equal_load {
        Some(_) => format!("{} ({} at equal load)", with_unit(parameter.value), with_unit(parameter.at_equal_load)),
        None => with_unit(parameter.value),
    }
}

/// How far the learning of what is normal has come, until it is complete. It is never rounded up to 100%.
pub(crate) fn learning(parameter: &ParameterProjection) -> Option<String> {
    parameter.learned.filter(|share| *share < 1.0).map(|share| percentage(Some(share.min(0.99))))
}

pub(crate) fn percentage(share: Option<f64>) -> String {
    share.map_or(UNKNOWN.to_owned(), |share| format!("{}%", number((share * 100.0).round())))
}

pub(crate) fn capitalised(text: &str) -> String {
    let mut characters = text.chars();
    characters.next().into_iter().flat_map(char::to_uppercase).chain(characters).collect()
}

pub(crate) fn rule(rule: Rule) -> &'static str {
    match rule {
        Rule::IntensityRising => "Failure rate rising",
        Rule::MaintenanceDue => "Maintenance due",
        Rule::MaintenanceLevel => "Maintenance level reached",
        Rule::LimitReached => "Limit reached",
        Rule::OutOfControl => "Out of control",
        Rule::Symptom => "Symptom",
        Rule::SensorFault => "Sensor fault",
        Rule::Anomaly => "Unusual readings",
        Rule::Silent => "Silent",
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn numbers_keep_three_digits() {
        let values = [0.0, 0.000_012_34, 0.001_234, -4.2, 10.0, 99.96, 100.0, -1_234_567.8];
        assert_eq!(values.map(number), ["0", "1.23e-5", "0.00123", "-4.2", "10", "100", "100", "-1,234,568"]);
    }

    #[test]
    fn a_duration_is_shown_in_a_suitable_unit() {
        let shown = [0.5, 30.0, 50.0, 2_160.0, 9_000.0].map(duration);
        assert_eq!(shown, ["30 minutes", "30 hours", "2 days", "90 days", "12 months"]);
    }
}
