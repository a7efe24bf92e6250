//! Formats numbers, dates and actions for messages.

use jiff::tz::TimeZone;
use wearline_schemas::{Action, Span, Time};

/// Four significant digits, and every digit of a whole part.
pub(crate) fn format_number(value: f64) -> String {
    if value != 0.0 && !(1e-4..1e9).contains(&value.abs()) {
        return format!("{value:.2e}");
    }
    let decimals = if value == 0.0 { 0.0 } else { (3.0 - value.abs().log10().floor()).max(0.0) };
    let text = format!("{value:.*}", decimals as usize);
    if text.contains('.') { text.trim_end_matches('0').trim_end_matches('.').to_owned() } else { text }
}

pub(crate) fn format_quantity(value: f64, unit: Option<&str>) -> String {
    unit.map_or_else(|| format_number(value), |unit| format!("{} {unit}", format_number(value)))
}

pub(crate) fn format_time(time: Time, zone: &TimeZone) -> String {
    jiff::Timestamp::from(time).to_zoned_datetime(zone.clone()).strftime("%Y-%m-%d %H:%M %Z").to_string()
}

/// To the second, or to the minute if it is over an hour.
pub(crate) fn round_span(span: Span) -> Span {
    let step = if span > Span::from_minutes(60) { 60_000_000 } else { 1_000_000 };
    if span.micros() < step { span } else { Span::from_micros(span.micros() / step * step) }
}

pub(crate) fn imperative(work: Action) -> &'static str {
    match work {
        Action::Replace => "Replace",
        Action::Overhaul => "Overhaul",
        Action::Repair => "Repair",
        Action::Inspect => "Inspect",
        Action::Calibrate => "Calibrate",
        Action::Service => "Service",
        Action::Retire => "Retire",
    }
}
