//! Instants and lengths of time, both in microseconds.

use std::fmt;
use std::ops::{Add, Sub};
use std::str::FromStr;
use std::time::{Duration, SystemTime};

use serde::{Deserialize, Deserializer, Serialize, Serializer, de};

/// An instant between the years 1 and 9999. RFC 3339 in text formats, a number in binary ones.
#[derive(Clone, Copy, Default, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Time(i64);

impl Time {
    /// 1970-01-01T00:00:00Z.
    pub const EPOCH: Time = Time(0);
    /// 0001-01-01T00:00:00Z.
    pub const MIN: Time = Time(-62_135_596_800_000_000);
    /// 9999-12-30T00:00:00Z, the last midnight that every time zone can show.
    pub const MAX: Time = Time(253_402_128_000_000_000);

    /// From microseconds since 1970. Returns `None` outside [`Time::MIN`] to [`Time::MAX`].
    #[inline]
    pub fn from_micros(micros: i64) -> Option<Time> {
        (Self::MIN.0..=Self::MAX.0).contains(&micros).then_some(Time(micros))
    }

    /// From microseconds since 1970, clamped between [`Time::MIN`] and [`Time::MAX`].
    #[inline]
    pub fn clamped(micros: i64) -> Time {
        Time(micros.clamp(Self::MIN.0, Self::MAX.0))
    }

    /// Microseconds since 1970, negative before then.
    #[inline]
    pub fn micros(self) -> i64 {
        self.0
    }

    /// Rounds down to a multiple of `period`, counted from 1970.
    #[inline]
    pub fn floor(self, period: Span) -> Time {
        Time::clamped(self.0 - self.0.rem_euclid(period.0.max(1)))
    }

    /// The UTC date, which prints as `YYYY-MM-DD`.
    pub fn date(self) -> jiff::civil::Date {
        jiff::tz::Offset::UTC.to_datetime(self.into()).date()
    }
}

impl From<Time> for jiff::Timestamp {
    fn from(time: Time) -> Self {
        jiff::Timestamp::from_microsecond(time.0).expect("every Time is within jiff's range")
    }
}

impl From<jiff::Timestamp> for Time {
    fn from(timestamp: jiff::Timestamp) -> Self {
        Time::clamped(timestamp.as_microsecond())
    }
}

impl From<SystemTime> for Time {
    fn from(time: SystemTime) -> Self {
        Time::EPOCH + Span::from(time.duration_since(SystemTime::UNIX_EPOCH).unwrap_or_default())
    }
}

impl Add<Span> for Time {
    type Output = Time;
    #[inline]
    fn add(self, span: Span) -> Time {
        Time::clamped(self.0.saturating_add(span.0))
    }
}

impl Sub<Span> for Time {
    type Output = Time;
    #[inline]
    fn sub(self, span: Span) -> Time {
        Time::clamped(self.0.saturating_sub(span.0))
    }
}

impl Sub for Time {
    type Output = Span;
    #[inline]
    fn sub(self, earlier: Time) -> Span {
        Span(self.0 - earlier.0)
    }
}

impl fmt::Display for Time {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        fmt::Display::fmt(&jiff::Timestamp::from(*self), f)
    }
}

impl fmt::Debug for Time {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        fmt::Display::fmt(self, f)
    }
}

impl FromStr for Time {
    type Err = String;
    fn from_str(text: &str) -> Result<Time, String> {
        let timestamp = text.parse::<jiff::Timestamp>();
        timestamp.map(Time::from).map_err(|_| format!("{text:?} is not a time; write it like 2026-01-05T06:00:00Z"))
    }
}

/// A length of time, which may be negative. `"90s"`, `"1.5h"` or `"1d12h"` in text formats, a number in binary ones.
#[derive(Clone, Copy, Default, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Span(i64);

/// Largest first, which is the order of printing.
const UNITS: [(&str, i64); 6] =
    [("d", 86_400_000_000), ("h", 3_600_000_000), ("m", 60_000_000), ("s", 1_000_000), ("ms", 1_000), ("us", 1)];

impl Span {
    /// No time at all, written `"0s"`.
    pub const ZERO: Span = Span(0);

    /// Exact, since a span is stored in microseconds.
    pub const fn from_micros(micros: i64) -> Span {
        Span(micros)
    }

    /// Saturates on overflow.
    pub const fn from_seconds(seconds: i64) -> Span {
        Span(seconds.saturating_mul(1_000_000))
    }

    /// Saturates on overflow.
    pub const fn from_minutes(minutes: i64) -> Span {
        Span(minutes.saturating_mul(60_000_000))
    }

    /// Days of exactly 24 hours. Saturates on overflow.
    pub const fn from_days(days: i64) -> Span {
        Span(days.saturating_mul(86_400_000_000))
    }

    /// Rounds to the nearest microsecond. Saturates on overflow, and NaN becomes zero.
    pub fn from_hours(hours: f64) -> Span {
        Span((hours * 3.6e9).round() as i64)
    }

    /// The exact length in microseconds.
    #[inline]
    pub const fn micros(self) -> i64 {
        self.0
    }

    /// The length in hours, with its fraction.
    #[inline]
    pub fn hours(self) -> f64 {
        self.0 as f64 / 3.6e9
    }
}

impl Add for Span {
    type Output = Span;
    fn add(self, other: Span) -> Span {
        Span(self.0.saturating_add(other.0))
    }
}

impl Sub for Span {
    type Output = Span;
    fn sub(self, other: Span) -> Span {
        Span(self.0.saturating_sub(other.0))
    }
}

impl From<Duration> for Span {
    fn from(duration: Duration) -> Span {
        Span(i64::try_from(duration.as_micros()).unwrap_or(i64::MAX))
    }
}

/// A negative span becomes zero.
impl From<Span> for Duration {
    fn from(span: Span) -> Duration {
        Duration::from_micros(span.0.max(0).unsigned_abs())
    }
}

impl fmt::Display for Span {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        if self.0 <= 0 {
            f.write_str(if self.0 == 0 { "0s" } else { "-" })?;
        }
        let mut rest = self.0.saturating_abs();
        for (unit, micros) in UNITS {
            if rest >= micros {
                write!(f, "{}{unit}", rest / micros)?;
                rest %= micros;
            }
        }
        Ok(())
    }
}

impl fmt::Debug for Span {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        fmt::Display::fmt(self, f)
    }
}

impl FromStr for Span {
    type Err = String;
    fn from_str(text: &str) -> Result<Span, String> {
        parse_span(text).ok_or_else(|| {
            format!("{text:?} is not a length of time; write it like \"500ms\", \"90s\", \"5m\", \"8h\" or \"30d\"")
        })
    }
}

fn parse_span(text: &str) -> Option<Span> {
    let mut rest = text.trim();
    let mut total = 0.0;
    loop {
        let (number, after) = rest.split_at(rest.find(|c: char| !c.is_ascii_digit() && c != '.')?);
        let after = after.trim_start();
        let (unit, after) = after.split_at(after.find(|c: char| !c.is_ascii_alphabetic()).unwrap_or(after.len()));
        let micros = match unit {
            "y" => 365 * UNITS[0].1,
            "w" => 7 * UNITS[0].1,
            "min" => UNITS[2].1,
            _ => UNITS.iter().find(|(name, _)| *name == unit)?.1,
        };
        total += number.parse::<f64>().ok()? * micros as f64;
        rest = after.trim_start();
        if rest.is_empty() {
            return (total <= Time::MAX.0 as f64).then_some(Span(total.round() as i64));
        }
    }
}

fn serialize_text_or_micros<S: Serializer>(
    serializer: S,
    text: &impl fmt::Display,
    micros: i64,
) -> Result<S::Ok, S::Error> {
    if serializer.is_human_readable() { serializer.collect_str(text) } else { serializer.serialize_i64(micros) }
}

fn deserialize_text_or_micros<'de, D, T>(
    deserializer: D,
    expecting: &'static str,
    from_micros: fn(i64) -> T,
) -> Result<T, D::Error>
where
    D: Deserializer<'de>,
    T: FromStr<Err = String>,
{
    struct Text<T>(&'static str, std::marker::PhantomData<T>);
    impl<T: FromStr<Err = String>> de::Visitor<'_> for Text<T> {
        type Value = T;
        fn expecting(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
            f.write_str(self.0)
        }
        fn visit_str<E: de::Error>(self, text: &str) -> Result<T, E> {
            text.parse().map_err(E::custom)
        }
    }
    if deserializer.is_human_readable() {
        deserializer.deserialize_str(Text(expecting, std::marker::PhantomData))
    } else {
        i64::deserialize(deserializer).map(from_micros)
    }
}

impl Serialize for Time {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        serialize_text_or_micros(serializer, self, self.0)
    }
}

impl<'de> Deserialize<'de> for Time {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Time, D::Error> {
        deserialize_text_or_micros(deserializer, "a time in quotes, like \"2026-01-05T06:00:00Z\"", Time::clamped)
    }
}

impl Serialize for Span {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        serialize_text_or_micros(serializer, self, self.0)
    }
}

impl<'de> Deserialize<'de> for Span {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Span, D::Error> {
        deserialize_text_or_micros(deserializer, "a length of time in quotes, like \"5m\"", Span)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn spans_read_back_as_printed() {
        for (text, printed) in [("90s", "1m30s"), ("1.5h", "1h30m"), ("1d 12h", "1d12h"), ("0s", "0s"), ("2w", "14d")] {
            let span: Span = text.parse().unwrap();
            assert_eq!(span.to_string(), printed);
            assert_eq!(printed.parse(), Ok(span));
        }
    }

    #[test]
    fn a_span_needs_a_number_and_a_unit() {
        for text in ["", "5", "m", "-5m", "5 parsecs", "1e9d", "99999999999y", "5m3", "５m"] {
            assert!(text.parse::<Span>().is_err(), "{text}");
        }
    }

    #[test]
    fn arithmetic_stays_printable() {
        assert_eq!((Time::EPOCH + Span::from_micros(i64::MAX)).to_string(), "9999-12-30T00:00:00Z");
        assert_eq!((Time::EPOCH - Span::from_micros(i64::MAX)).to_string(), "0001-01-01T00:00:00Z");
        assert_eq!(Time::clamped(-1).floor(Span::from_minutes(1)).to_string(), "1969-12-31T23:59:00Z");
    }
}
