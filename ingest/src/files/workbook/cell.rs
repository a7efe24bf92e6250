//! Typed cells. A spreadsheet keeps dates, clock times and durations all as days, and only the format tells them apart.

use calamine::{CellErrorType, DataRef, ExcelDateTime};
use jiff::civil::DateTime;

use crate::files::table::clean;
use crate::value::Value;

/// Fewer days than this are a length of time. As a date they would be in the first weeks of 1900.
pub(super) const MIN_DATE_DAYS: f64 = 366.0;

/// Which parts of a date and time a cell's format shows.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(super) struct Shown {
    pub date: bool,
    pub clock: bool,
}

impl Shown {
    pub(super) const BOTH: Shown = Shown { date: true, clock: true };

    /// From a format such as `[$-407]dd.mm.yyyy "at" hh:mm`. An `m` says nothing, since it is a month or a minute.
    pub(super) fn by_format(code: &str) -> Shown {
        let (mut shown, mut characters) = (Shown::default(), code.chars().map(|it| it.to_ascii_lowercase()));
        while let Some(character) = characters.next() {
            match character {
                '"' => _ = characters.find(|next| *next == '"'),
                '[' => _ = characters.find(|next| *next == ']'),
                '\\' | '_' | '*' => _ = characters.next(),
                'd' | 'y' => shown.date = true,
                'h' | 's' => shown.clock = true,
                _ => {}
            }
        }
        if shown == Shown::default() { Shown::BOTH } else { shown }
    }
}

pub(super) fn value<'a>(cell: &'a DataRef, shown: Shown) -> Value<'a> {
    match cell {
        DataRef::Int(value) => Value::Integer(*value),
        DataRef::Float(value) => Value::Float(*value),
        DataRef::Bool(value) => Value::Bool(*value),
        DataRef::SharedString(text) => clean(text),
        DataRef::String(text) | DataRef::DateTimeIso(text) | DataRef::DurationIso(text) => clean(text),
        DataRef::DateTime(time) => days(time, shown),
        DataRef::Empty => Value::Null,
        DataRef::Error(error) => error_value(error),
    }
}

pub(super) fn error_value(error: &CellErrorType) -> Value<'static> {
    if *error == CellErrorType::NA { Value::Null } else { Value::text(error.to_string()) }
}

pub(super) fn days(time: &ExcelDateTime, shown: Shown) -> Value<'static> {
    let days = time.as_f64();
    if !(-MIN_DATE_DAYS..2_900_000.0).contains(&days) {
        return Value::OUT_OF_RANGE;
    }
    // A formula that reads an empty cell gives day 0.
    if days == 0.0 && !shown.clock && !time.is_duration() {
        return Value::Null;
    }
    if time.is_duration() || days < 1.0 || (days < MIN_DATE_DAYS && !shown.date) {
        return elapsed((days * 86_400_000.0).round() as i64 * 1_000);
    }
    let (year, month, day, hour, minute, second, milli) = time.to_ymd_hms_milli();
    let nanos = i32::from(milli) * 1_000_000;
    match DateTime::new(year as i16, month as i8, day as i8, hour as i8, minute as i8, second as i8, nanos) {
        Ok(local) => Value::Local(local),
        Err(_) => Value::OUT_OF_RANGE,
    }
}

/// A time since midnight or a duration, as the sheet shows it: `07:30:00`, or `26:30:00`. Its use decides which it is.
pub(in crate::files) fn elapsed(micros: i64) -> Value<'static> {
    let (sign, seconds) = (if micros < 0 { "-" } else { "" }, micros.unsigned_abs() / 1_000_000);
    let fraction = format!(".{:06}", micros.unsigned_abs() % 1_000_000);
    let fraction = fraction.trim_end_matches('0').trim_end_matches('.');
    Value::text(format!("{sign}{:02}:{:02}:{:02}{fraction}", seconds / 3_600, seconds / 60 % 60, seconds % 60))
}
