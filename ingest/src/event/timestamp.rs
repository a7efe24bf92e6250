//! Converts a field's value to an instant, and checks that the instant is plausible.

use jiff::SignedDuration;
use jiff::civil::DateTime;
use jiff::tz::TimeZone;
use wearline_schemas::{Limits, Span, Time};

use super::Conventions;
use super::calendar::{self, DateOrder};
use super::clock::{self, ClockStyle, scaled_fraction};
use super::number::{normalize, number};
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
    /// Only a date was given, and this is its start.
    pub is_date: bool,
}

impl From<Time> for ResolvedTime {
    fn from(time: Time) -> ResolvedTime {
        ResolvedTime { time, earlier: time, later: time, is_date: false }
    }
}

impl ResolvedTime {
    /// For a date alone, the last instant of that day.
    pub(super) fn last_instant(self, zone: &TimeZone) -> Time {
        let end = self.is_date.then(|| in_zone(zone.to_datetime(self.time.into()).end_of_day(), zone)).flatten();
        end.map_or(self.time, |end| end.later)
    }

    fn date_if(self, is_date: bool) -> ResolvedTime {
        ResolvedTime { is_date, ..self }
    }
}

pub(crate) fn resolve_time(value: &Value, conventions: &Conventions) -> Result<ResolvedTime, DecodeError> {
    let Conventions { zone, decimal: mark, .. } = *conventions;
    // Spreadsheets and Parquet store a date as its midnight.
    let typed = |local: DateTime| Some(in_zone(local, zone)?.date_if(local == local.start_of_day()));
    let resolved = match (value, conventions.time_format) {
        (Value::Instant(time), _) => Some(ResolvedTime::from(*time)),
        (Value::Local(local), _) => typed(*local),
        (_, TimeFormat::Count { unit, origin }) => {
            let count = number(value, mark).map_err(|error| if error.ambiguous { error } else { no_count(value) })?;
            let micros = count.ok_or_else(|| no_count(value))? * unit.micros() as f64;
            Time::from_micros(origin.micros().saturating_add(micros.round() as i64)).map(ResolvedTime::from)
        }
        (_, TimeFormat::Spreadsheet) => number(value, mark)?.and_then(spreadsheet_date).and_then(typed),
        (_, TimeFormat::Strftime(format)) => {
            let resolved = value.as_text().map(|text| by_format(text.trim(), format, conventions)).transpose()?;
            let misfit = || format!("the time {} does not fit `time_format` {format:?}", value.brief());
            Some(resolved.flatten().ok_or_else(misfit)?)
        }
        (_, TimeFormat::Any) => value.as_text().map_or(Ok(None), |text| from_text(&text, None, conventions))?,
        (_, TimeFormat::Ordered(order)) => {
            value.as_text().map_or(Ok(None), |text| from_text(&text, Some(*order), conventions))?
        }
    };
    resolved.ok_or_else(|| not_a_time(value, conventions))
}

#[cold]
fn not_a_time(value: &Value, conventions: &Conventions) -> DecodeError {
    let text = value.as_text().unwrap_or_default();
    let with_hours = ClockStyle { digits: Some(2), ..conventions.clock };
    let advice = match calendar::parse(&normalize(&text), conventions.clock) {
        Some(parsed) if parsed.has_short_year() => {
            "if it is right, set `time_format` to \"year-first\", \"day-first\" or \"month-first\" in a mapping"
        }
        _ if super::probe::clock(&text) => "join it to its date in a mapping, like `time = \"{Date} {Time}\"`",
        None if calendar::parse(&normalize(&text), with_hours).is_some() => {
            "say whether it ends in hours or minutes with a `time_format` like \"%Y-%m-%d %H\" or \"%Y-%m-%d %H%M\""
        }
        _ => "write it like 2026-01-05T06:00:00Z, or set `time_format` in a mapping",
    };
    format!("the time is {}, which is not a date and time; {advice}", value.brief()).into()
}

/// The time since midnight, if the value is a time of day with no date. A bare number is one only in a column of such.
pub(super) fn clock_alone(value: &Value, conventions: &Conventions) -> Option<SignedDuration> {
    let text = value.as_text()?;
    let text = normalize(&text);
    let is_number = text.bytes().all(|byte| byte.is_ascii_digit() || byte == b'.');
    let is_count = matches!(conventions.time_format, TimeFormat::Count { .. } | TimeFormat::Spreadsheet);
    let may_be_clock = !is_count && (!is_number || conventions.clock.digits.is_some());
    may_be_clock.then(|| clock::parse(&text, ClockStyle { has_own_cell: true, ..conventions.clock }))?
}

/// The two times in a table's cell such as `08:00-08:30`.
pub(super) fn clock_range(value: &Value, conventions: &Conventions) -> Option<(SignedDuration, SignedDuration)> {
    match value {
        Value::Text(text) if conventions.is_table => clock::range(text),
        _ => None,
    }
}

/// A time of day on the date that another field gives.
pub(super) fn on_date(
    date: &Value,
    clock: SignedDuration,
    conventions: &Conventions,
) -> Result<ResolvedTime, DecodeError> {
    let midnight = conventions.zone.to_datetime(resolve_time(date, conventions)?.time.into()).start_of_day();
    let resolved = midnight.checked_add(clock).ok().and_then(|local| in_zone(local, conventions.zone));
    resolved.ok_or_else(|| not_a_time(date, conventions))
}

fn no_count(value: &Value) -> DecodeError {
    format!("the time is {}, but `time_unit` asks for a count", value.brief()).into()
}

fn from_text(
    text: &str,
    order: Option<DateOrder>,
    conventions: &Conventions,
) -> Result<Option<ResolvedTime>, DecodeError> {
    if let Some(local) = calendar::plain(text, order) {
        let is_date = conventions.midnight_is_date && local == local.start_of_day();
        return Ok(in_zone(local, conventions.zone).map(|time| time.date_if(is_date)));
    }
    if let Some(local) = text.strip_suffix('Z').and_then(|text| calendar::plain(text, order)) {
        return Ok(in_zone(local, &TimeZone::UTC));
    }
    let text = &*normalize(text);
    if let Some(local) = compact(text) {
        return Ok(in_zone(local, conventions.zone).map(|time| time.date_if(text.len() == 8)));
    }
    match epoch(unwrapped(text)) {
        Some(time) => Ok(Some(time.into())),
        None => from_calendar(text, order, conventions),
    }
}

fn from_calendar(
    text: &str,
    order: Option<DateOrder>,
    conventions: &Conventions,
) -> Result<Option<ResolvedTime>, DecodeError> {
    let Some(parsed) = calendar::parse(text, conventions.clock) else { return Ok(None) };
    let local = match order.filter(|order| *order != DateOrder::YearFirst || parsed.has_short_year()) {
        Some(order) => parsed.read(order),
        None if parsed.needs_order() => None,
        None => match (parsed.read(DateOrder::DayFirst), parsed.read(DateOrder::MonthFirst)) {
            (Some(one), Some(other)) if one != other && !parsed.is_dotted() => {
                let year_first = if parsed.has_short_year() { ", `time_format = \"year-first\"`" } else { "" };
                return Err(DecodeError::ambiguous(format!(
                    "{text:?} could be day first or month first; set `time_format = \"day-first\"`{year_first} or \
                     `time_format = \"month-first\"` in its mapping"
                )));
            }
            (one, other) => one.or(other),
        },
    };
    let Some(local) = local else { return Ok(None) };
    Ok(match parsed.zone {
        Some(stated) => in_zone(local, &stated.resolve(local, conventions.zone)?),
        None => {
            let is_date = parsed.clock.is_none_or(|clock| clock.is_zero() && conventions.midnight_is_date);
            in_zone(local, conventions.zone).map(|time| time.date_if(is_date))
        }
    })
}

/// The number in Microsoft's `/Date(1767592800000)/`, or else the text itself.
pub(super) fn unwrapped(text: &str) -> &str {
    text.strip_prefix("/Date(").and_then(|rest| rest.strip_suffix(")/")).unwrap_or(text)
}

/// `20260105`, `202601050600` and `20260105060000`, which as epoch numbers would be 1970, 1976 and 2612.
pub(super) fn compact(text: &str) -> Option<DateTime> {
    let fits = matches!(text.len(), 8 | 12 | 14) && text.bytes().all(|byte| byte.is_ascii_digit());
    let likely = fits && (text.starts_with("199") || text.starts_with("20"));
    let spaced = likely.then(|| format!("{} {}", &text[..8], &text[8..]))?;
    calendar::parse(&spaced, ClockStyle::default())?.read(DateOrder::YearFirst)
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

fn by_format(text: &str, format: &str, conventions: &Conventions) -> Result<Option<ResolvedTime>, DecodeError> {
    let padded = with_leading_zeros(text, format);
    if let Some(resolved) = by_strftime(padded.as_deref().unwrap_or(text), format, conventions) {
        return Ok(Some(resolved));
    }
    // The library knows only English words and no zone's abbreviation, and a joined date may bring its own midnight.
    if !conventions.clock.has_own_cell
        && !["%b", "%B", "%a", "%A", "%p", "%P", "%Z"].iter().any(|it| format.contains(it))
    {
        return Ok(None);
    }
    let starts = [("%d", DateOrder::DayFirst), ("%m", DateOrder::MonthFirst), ("%y", DateOrder::YearFirst)];
    let plain_format = format.replace("%-", "%").replace("%e", "%d");
    let first = starts.into_iter().filter_map(|(part, order)| Some((plain_format.find(part)?, order)));
    from_calendar(&normalize(text), first.min_by_key(|(at, _)| *at).map(|(_, order)| order), conventions)
}

/// Restores the zeros that a number such as `130` has lost, which `%H%M` would read as 13:00.
fn with_leading_zeros(text: &str, format: &str) -> Option<String> {
    let (before, width) = format.strip_suffix("%H%M").zip(Some(4)).or(format.strip_suffix("%H%M%S").zip(Some(6)))?;
    let head = text.trim_end_matches(|character: char| character.is_ascii_digit());
    let (digits, separator) = (&text[head.len()..], head.chars().next_back()?);
    (before.ends_with(separator) && (1..width).contains(&digits.len())).then(|| format!("{head}{digits:0>width$}"))
}

fn by_strftime(text: &str, format: &str, conventions: &Conventions) -> Option<ResolvedTime> {
    let parts = jiff::fmt::strtime::parse(format, text).ok()?;
    if let Ok(timestamp) = parts.to_timestamp() {
        return Some(Time::from(timestamp).into());
    }
    let local = parts.to_datetime().ok()?;
    let is_date = parts.hour().is_none() || (conventions.midnight_is_date && local == local.start_of_day());
    Some(in_zone(local, conventions.zone)?.date_if(is_date))
}

/// To the millisecond, which is all that a spreadsheet keeps.
pub(crate) fn spreadsheet_date(days: f64) -> Option<DateTime> {
    let since = SignedDuration::from_millis((days * 86_400_000.0).round() as i64);
    jiff::civil::datetime(1899, 12, 30, 0, 0, 0, 0).checked_add(since).ok()
}

/// A repeated local time is its first occurrence; a skipped one is read as if the clocks had not yet changed.
pub(super) fn in_zone(local: DateTime, zone: &TimeZone) -> Option<ResolvedTime> {
    let time = |timestamp: Result<jiff::Timestamp, jiff::Error>| Time::from_micros(timestamp.ok()?.as_microsecond());
    let choices = zone.to_ambiguous_timestamp(local);
    if !choices.is_ambiguous() {
        return time(choices.compatible()).map(ResolvedTime::from);
    }
    Some(ResolvedTime {
        time: time(choices.compatible())?,
        earlier: time(choices.earlier())?,
        later: time(choices.later())?,
        is_date: false,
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
