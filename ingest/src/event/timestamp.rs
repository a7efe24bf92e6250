//! Converts a field's value to an instant, and checks that the instant is plausible.

use jiff::civil::DateTime;
use jiff::tz::{Offset, TimeZone};
use wearline_schemas::{Limits, Span, Time};

use super::calendar::{self, DateOrder, scaled_fraction};
use super::number::{DecimalMark, normalize, number};
use crate::reject::DecodeError;
use crate::value::Value;

/// 1971-01-01. A clock that was reset counts up from 1970, or from an earlier zero.
const EARLIEST_MICROS: i64 = 365 * 86_400_000_000;

#[derive(Clone, Debug, Default, PartialEq)]
pub(crate) enum TimeFormat {
    #[default]
    Any,
    Ordered(DateOrder),
    Strftime(String),
    /// A count of cycles, hours or days since an origin.
    Count {
        unit: Span,
        origin: Time,
    },
    /// Days since 1899-12-30 on the local calendar.
    Spreadsheet,
}

/// An instant. `earlier` and `later` differ from it only in the hours that summer time skips and repeats.
#[derive(Clone, Copy, Debug)]
pub(crate) struct ResolvedTime {
    pub time: Time,
    pub earlier: Time,
    pub later: Time,
}

impl From<Time> for ResolvedTime {
    fn from(time: Time) -> ResolvedTime {
        ResolvedTime { time, earlier: time, later: time }
    }
}

pub(crate) fn resolve_time(
    value: &Value,
    format: &TimeFormat,
    zone: &TimeZone,
    mark: DecimalMark,
) -> Result<ResolvedTime, DecodeError> {
    let resolved = match (value, format) {
        (Value::Instant(time), _) => Some(ResolvedTime::from(*time)),
        (Value::Local(local), _) => in_zone(*local, None, zone),
        (_, TimeFormat::Count { unit, origin }) => {
            let count = number(value, mark).map_err(|error| if error.ambiguous { error } else { no_count(value) })?;
            let micros = count.ok_or_else(|| no_count(value))? * unit.micros() as f64;
            Time::from_micros(origin.micros().saturating_add(micros.round() as i64)).map(ResolvedTime::from)
        }
        (_, TimeFormat::Spreadsheet) => {
            number(value, mark)?.and_then(spreadsheet_date).and_then(|local| in_zone(local, None, zone))
        }
        (_, TimeFormat::Strftime(format)) => {
            let resolved = value.as_text().and_then(|text| by_strftime(text.trim(), format, zone));
            Some(resolved.ok_or_else(|| format!("the time {} does not fit `time_format` {format:?}", value.brief()))?)
        }
        (_, TimeFormat::Any | TimeFormat::Ordered(_)) => match value.as_text() {
            Some(text) => from_text(&normalize(&text), format, zone)?,
            None => None,
        },
    };
    resolved.ok_or_else(|| {
        let advice = "write it like 2026-01-05T06:00:00Z, or set `time_format` in a mapping";
        format!("the time is {}, which is not a date and time; {advice}", value.brief()).into()
    })
}

fn no_count(value: &Value) -> DecodeError {
    format!("the time is {}, but `time_unit` asks for a count", value.brief()).into()
}

fn from_text(text: &str, format: &TimeFormat, zone: &TimeZone) -> Result<Option<ResolvedTime>, DecodeError> {
    if let Some(local) = compact(text) {
        return Ok(in_zone(local, None, zone));
    }
    let wrapped = text.strip_prefix("/Date(").and_then(|rest| rest.strip_suffix(")/"));
    if let Some(time) = epoch(wrapped.unwrap_or(text)) {
        return Ok(Some(time.into()));
    }
    let Some(parsed) = calendar::parse(text) else { return Ok(None) };
    let local = match (format, parsed.day_first, parsed.month_first) {
        (TimeFormat::Ordered(DateOrder::DayFirst), local, _)
        | (TimeFormat::Ordered(DateOrder::MonthFirst), _, local) => local,
        (_, Some(one), Some(other)) if one != other && !parsed.is_dotted => {
            return Err(DecodeError::ambiguous(format!(
                "{text:?} could be day first or month first; set `time_format = \"day-first\"` or \
                 `time_format = \"month-first\"` in its mapping"
            )));
        }
        (_, one, other) => one.or(other),
    };
    Ok(local.and_then(|local| in_zone(local, parsed.offset, zone)))
}

/// `20260105`, `202601050600` and `20260105060000`, which as epoch numbers would be 1970, 1976 and 2612.
fn compact(text: &str) -> Option<DateTime> {
    let fits = matches!(text.len(), 8 | 12 | 14) && text.bytes().all(|byte| byte.is_ascii_digit());
    let likely = fits && (text.starts_with("199") || text.starts_with("20"));
    likely.then(|| calendar::parse(&format!("{} {}", &text[..8], &text[8..]))?.day_first)?
}

/// Seconds, milliseconds, microseconds or nanoseconds since 1970. The magnitude gives the unit.
/// Digits are never rounded.
pub(crate) fn epoch(text: &str) -> Option<Time> {
    let (whole, fraction) = text.split_once('.').unwrap_or((text, ""));
    if !whole.bytes().chain(fraction.bytes()).all(|byte| byte.is_ascii_digit()) {
        // An exponent or a sign. Printing a float never gives an exponent, so this recurses only once.
        let float = text.parse::<f64>().ok().filter(|float| float.is_finite())?;
        return if float.is_sign_negative() { Some(Time::EPOCH) } else { epoch(&float.to_string()) };
    }
    let whole = whole.parse::<i64>().ok()?;
    Time::from_micros(match whole {
        ..100_000_000_000 => whole * 1_000_000 + scaled_fraction(fraction, 6),
        100_000_000_000..100_000_000_000_000 => whole * 1_000 + scaled_fraction(fraction, 3),
        100_000_000_000_000..100_000_000_000_000_000 => whole,
        _ => whole / 1_000,
    })
}

fn by_strftime(text: &str, format: &str, zone: &TimeZone) -> Option<ResolvedTime> {
    let parts = jiff::fmt::strtime::parse(format, text).ok()?;
    match parts.to_timestamp() {
        Ok(timestamp) => Some(Time::from(timestamp).into()),
        Err(_) => in_zone(parts.to_datetime().ok()?, None, zone),
    }
}

/// To the millisecond, which is all that a spreadsheet keeps.
pub(crate) fn spreadsheet_date(days: f64) -> Option<DateTime> {
    let since = jiff::SignedDuration::from_millis((days * 86_400_000.0).round() as i64);
    jiff::civil::datetime(1899, 12, 30, 0, 0, 0, 0).checked_add(since).ok()
}

/// A repeated local time is its first occurrence; a skipped one is read as if the clocks had not yet changed.
fn in_zone(local: DateTime, offset: Option<Offset>, zone: &TimeZone) -> Option<ResolvedTime> {
    let time = |timestamp: Result<jiff::Timestamp, jiff::Error>| Time::from_micros(timestamp.ok()?.as_microsecond());
    if let Some(offset) = offset {
        return time(offset.to_timestamp(local)).map(ResolvedTime::from);
    }
    let choices = zone.to_ambiguous_timestamp(local);
    Some(ResolvedTime {
        time: time(choices.compatible())?,
        earlier: time(choices.earlier())?,
        later: time(choices.later())?,
    })
}

#[inline]
pub(crate) fn is_plausible(time: Time, received: Option<Time>, limits: &Limits) -> bool {
    time.micros() >= EARLIEST_MICROS && received.is_none_or(|received| time <= received + limits.clock_ahead)
}

/// The error does not quote our own clock, so that a redelivery gives the same reject.
pub(crate) fn check(time: Time, received: Option<Time>, limits: &Limits) -> Result<Time, DecodeError> {
    if is_plausible(time, received, limits) {
        return Ok(time);
    }
    Err(DecodeError::from(if time.micros() < EARLIEST_MICROS {
        format!(
            "the time {time} is before 1971, so the sender's clock was reset or never set; set that clock, or in a \
             mapping set `time = \"arrival\"`, `time_unit` for a count, or `time_format = \"spreadsheet\"`"
        )
    } else {
        format!(
            "the time {time} is more than {} ahead of this computer's clock; check the sender's clock and \
             `timezone`, or raise `limits.clock_ahead`",
            limits.clock_ahead
        )
    }))
}
