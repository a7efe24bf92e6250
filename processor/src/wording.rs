//! Figures, dates and work as messages give them.

use jiff::tz::TimeZone;
use wearline_schemas::{Action, Span, Time};

/// Four significant digits, and every digit of a whole part.
pub(crate) fn figure(value: f64) -> String {
    if value != 0.0 && !(1e-4..1e9).contains(&value.abs()) {
        return format!("{value:.2e}");
    }
    let decimals = if value == 0.0 { 0.0 } else { (3.0 - value.abs().log10().floor()).max(0.0) };
    let text = format!("{value:.*}", decimals as usize);
    if text.contains('.') { text.trim_end_matches('0').trim_end_matches('.').to_owned() } else { text }
}

pub(crate) fn quantity(value: f64, unit: Option<&str>) -> String {
    unit.map_or_else(|| figure(value), |unit| format!("{} {unit}", figure(value)))
}

pub(crate) fn moment(time: Time, zone: &TimeZone) -> String {
    jiff::Timestamp::from(time).to_zoned_datetime(zone.clone()).strftime("%Y-%m-%d %H:%M %Z").to_string()
}

/// To the second, or to the minute if it is over an hour.
pub(crate) fn length(span: Span) -> Span {
    let step = if span > Span::from_minutes(60) { 60_000_000 } else { 1_000_000 };
    if span.micros() < step { span } else { Span::from_micros(span.micros() / step * step) }
}

pub(crate) fn imperative(work: Action) -> &'static str {
    match work {
        Action::Replace => "Replace",
        Action::Overhaul => "Overhaul",
        Action::Repair => "Repair",
        Action::Inspect => "Inspect",
    }
}
