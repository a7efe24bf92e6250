//! Tries a text as each kind of value that Wearline reads, for guessing what a column holds.

use wearline_schemas::Span;
pub use wearline_schemas::is_placeholder;

use super::clock::ClockStyle;
use super::duration::{Written, from_text};
pub use super::duration::{is_duration_column, unit_in_header as duration_unit};
use super::number::{DecimalMark, normalize};
use super::{calendar, timestamp};
use crate::value::Value;

/// How a text gives a time.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum TimeKind {
    /// A date with no time of day.
    Date,
    /// A date and a time of day, which may be midnight.
    DateAndClock,
    /// A count of seconds or smaller units since 1970, that falls between 2001 and 2100.
    Epoch,
}

/// `None` unless it is a time in some order of day, month and year.
pub fn time(text: &str) -> Option<TimeKind> {
    let text = normalize(text);
    let kind = |has_clock| if has_clock { TimeKind::DateAndClock } else { TimeKind::Date };
    if timestamp::compact(&text).is_some() {
        return Some(kind(text.len() > 8));
    }
    match timestamp::epoch(timestamp::unwrapped(&text)) {
        Some(time) => (2001..2100).contains(&time.date().year()).then_some(TimeKind::Epoch),
        None => calendar::parse(&text, ClockStyle::default()).map(|parsed| kind(parsed.clock.is_some())),
    }
}

/// Whether it is a time of day alone, such as `8:30`, `14h30` or `2:30 p. m.`. A plain number is not.
pub fn clock(text: &str) -> bool {
    number(text).is_none() && super::clock::parse(&normalize(text), ClockStyle::default()).is_some()
}

/// A length of time that has its own unit or colons, such as `20m`, `1 h 30 min` or `0:20:00`.
pub fn duration(text: &str) -> Option<Span> {
    match from_text(text)? {
        Written::Exact(length) | Written::TwoParts(length) => Some(length),
        Written::Bare(_) => None,
    }
}

/// The seconds since midnight, for a cell that is known to hold a time of day.
pub fn time_of_day(text: &str) -> Option<i64> {
    let style = ClockStyle { has_own_cell: true, ..ClockStyle::default() };
    super::clock::parse(&normalize(text), style).map(|time| time.as_secs())
}

/// A finite number with either decimal mark. `1,234` and `1.234` are both read as a little over one.
pub fn number(text: &str) -> Option<f64> {
    let read = |mark| super::number::number(&Value::text(text), mark).ok().flatten();
    read(DecimalMark::Unknown).or_else(|| read(DecimalMark::Comma))
}
