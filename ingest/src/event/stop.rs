//! Works out when a stop began and ended, from whichever of its start, end and duration are given.

use jiff::SignedDuration;
use jiff::civil::DateTime;
use wearline_schemas::{Collect, Notice, Span, StopKind, Time};

use super::calendar::{self, DateOrder};
use super::clock::ClockStyle;
use super::duration::{self, MINUTE, SECOND, Written};
use super::number::normalize;
use super::stated_length::StatedLength;
use super::timestamp::{self, ResolvedTime, TimeFormat};
use super::{Conventions, Field, Fields, missing, words};
use crate::reject::DecodeError;
use crate::value::Value;

/// A stop that seems to cross midnight and lasts longer than this may have its times swapped.
const LONGEST_SHIFT: Span = Span::from_minutes(12 * 60);
const WHOLE_DAY: SignedDuration = SignedDuration::from_hours(24);

pub(super) struct StopPeriod {
    pub start: Time,
    pub end: Option<Time>,
    pub date_only: bool,
}

impl Fields<'_> {
    pub(super) fn stop_period(
        &self,
        kind: StopKind,
        conventions: &Conventions,
        out: &mut dyn Collect,
    ) -> Result<StopPeriod, DecodeError> {
        // A planned stop is often entered with the end that is planned for it.
        let for_end =
            Conventions { received: conventions.received.filter(|_| kind != StopKind::Planned), ..*conventions };
        let start = match self.has(Field::Start) {
            true => self.resolve_time(Field::Start, conventions)?,
            false => self.time_or_date(conventions)?,
        };
        let Some(start) = start else {
            let end = self.resolve_time(Field::End, &for_end)?.ok_or_else(|| missing(Field::Start))?;
            let length = self.duration(conventions, out)?.ok_or_else(|| missing(Field::Start))?;
            let start = timestamp::check(end.time - length, conventions.received, conventions.limits)?;
            return Ok(StopPeriod { start, end: Some(end.time), date_only: false });
        };
        let end = self.end(start, &for_end)?;
        // Two dates say less about the length than a duration does.
        let length = match end {
            None => self.duration(conventions, out)?.or_else(|| self.length_of_range()),
            Some((end, _)) if end.is_date => self.duration(conventions, out).unwrap_or(None),
            Some(_) => None,
        };
        match (length, end) {
            (Some(length), _) => {
                let end = timestamp::check(start.time + length, for_end.received, conventions.limits)?;
                Ok(StopPeriod { start: start.time, end: Some(end), date_only: start.is_date })
            }
            (None, None) => Ok(StopPeriod { start: start.time, end: None, date_only: start.is_date }),
            (None, Some((end, shares_date))) => {
                let stated = StatedLength::of(self, conventions).filter(|_| !end.is_date);
                let later =
                    stated.filter(|_| shares_date).and_then(|it| it.later_end(start.time, end.time, conventions));
                let (from, to) = match later.map(|later| (start.time, later)).or_else(|| in_order(start, end)) {
                    Some(period) => period,
                    None => (start.time, end_before_start(start, end, shares_date, conventions, out)?),
                };
                let to = timestamp::check(to, for_end.received, conventions.limits)?;
                if let Some(notice) =
                    stated.filter(|_| later.is_none()).and_then(|it| it.disagreement(from, to, conventions))
                {
                    out.notice(notice);
                }
                Ok(StopPeriod { start: from, end: Some(to), date_only: start.is_date && end.is_date })
            }
        }
    }

    fn written_start(&self) -> &Value<'_> {
        &self[if self.has(Field::Start) { Field::Start } else { Field::Time }]
    }

    /// The start's time of day as it is written, which may be 24:00 or later.
    fn start_clock(&self, conventions: &Conventions) -> Option<SignedDuration> {
        let value = self.written_start();
        let style = ClockStyle { has_own_cell: true, ..conventions.clock };
        timestamp::clock_alone(value, conventions)
            .or_else(|| timestamp::clock_range(value, conventions).map(|(from, _)| from))
            .or_else(|| calendar::parse(&normalize(&value.as_text()?), style)?.clock)
    }

    /// The length of a start such as `08:00-08:30`.
    fn length_of_range(&self) -> Option<Span> {
        match duration::from_range(&self.written_start().as_text()?)? {
            Written::Exact(length) => Some(length),
            _ => None,
        }
    }

    /// The end, and whether it has no date of its own.
    fn end(&self, start: ResolvedTime, conventions: &Conventions) -> Result<Option<(ResolvedTime, bool)>, DecodeError> {
        let value = &self[Field::End];
        let in_range = || timestamp::clock_range(value, conventions).map(|(_, to)| to);
        if let Some(mut clock) = timestamp::clock_alone(value, conventions).or_else(in_range) {
            // A start of `24:10` is on the next day already.
            if clock >= WHOLE_DAY && self.start_clock(conventions).is_some_and(|start| start >= WHOLE_DAY) {
                clock -= WHOLE_DAY;
            }
            let midnight = local(start.time, conventions).date().to_datetime(jiff::civil::Time::midnight());
            let end = midnight.checked_add(clock).ok().and_then(|end| timestamp::in_zone(end, conventions.zone));
            return Ok(end.map(|end| (end, true)));
        }
        if is_open(value, conventions) {
            return Ok(None);
        }
        Ok(self.resolve_time(Field::End, conventions)?.map(|end| (end, conventions.end_shares_date)))
    }

    fn duration(&self, conventions: &Conventions, out: &mut dyn Collect) -> Result<Option<Span>, DecodeError> {
        let value = &self[Field::Duration];
        if value.as_text().map_or(is_blank(value), |text| words::is_open_end(&text)) {
            return Ok(None);
        }
        let length = match (duration::read(value, conventions.decimal)?, conventions.duration_unit) {
            (Written::TwoParts(length), Some(SECOND)) => Some(Span::from_micros(length.micros() / 60)),
            (Written::TwoParts(length), unit) => {
                if length >= Span::from_days(1) && unit.is_none_or(|unit| unit == MINUTE) {
                    out.notice(Notice::new(
                        "assumed_duration_unit",
                        "Durations such as 45:30 are read as hours and minutes. If they are minutes and seconds, set \
                         `duration_unit = \"1s\"` in a [[file]].",
                    ));
                }
                Some(length)
            }
            (Written::Exact(length), _) => Some(length),
            (Written::Bare(count), Some(unit)) => duration::times(count, unit),
            (Written::Bare(0.0), None) => Some(Span::ZERO),
            // No one reads a notice for each message, and programs count in seconds as often as in minutes.
            (Written::Bare(_), None) if conventions.received.is_some() => {
                let advice = "write it like \"20m\" or \"0:20:00\", or set `duration_unit = \"1m\"` in a mapping";
                return Err(format!("`duration` is {}, which has no unit; {advice}", value.brief()).into());
            }
            (Written::Bare(count), None) => {
                out.notice(Notice::new(
                    "assumed_duration_unit",
                    "The column with each stop's duration has numbers with no unit, which are read as minutes. Set \
                     `duration_unit = \"1m\"` in a [[file]] if that is right, or else \"1h\", \"1s\" or \"1d\".",
                ));
                duration::times(count, MINUTE)
            }
        };
        let too_long = || format!("`duration` is {}, which is over 100 years; check `duration_unit`", value.brief());
        Ok(Some(length.ok_or_else(too_long)?))
    }
}

/// False for a value that has no text because it is unusable, which is an error and no empty cell.
fn is_blank(value: &Value) -> bool {
    !matches!(value, Value::Unusable(_))
}

fn local(time: Time, conventions: &Conventions) -> DateTime {
    conventions.zone.to_datetime(time.into())
}

/// Databases mark a stop that has not ended with a word, a zero, or the first or the last day that they can store.
fn is_open(value: &Value, conventions: &Conventions) -> bool {
    let Some(text) = value.as_text() else { return is_blank(value) || *value == Value::OUT_OF_RANGE };
    let is_extreme = |order| {
        let date = calendar::parse(&text, Default::default()).and_then(|parsed| parsed.read(order));
        date.is_some_and(|date| {
            !(1971..2999).contains(&date.year()) && matches!((date.month(), date.day()), (1, 1) | (12, 30 | 31))
        })
    };
    words::is_open_end(&text)
        || (text == "0" && !matches!(conventions.time_format, TimeFormat::Count { .. }))
        || [DateOrder::DayFirst, DateOrder::MonthFirst].into_iter().any(is_extreme)
}

/// Around a daylight-saving change a local time has two meanings. This picks those that put the start first.
fn in_order(start: ResolvedTime, end: ResolvedTime) -> Option<(Time, Time)> {
    let candidates = [(start.time, end.time), (start.time, end.later), (start.earlier, end.time)];
    candidates.into_iter().find(|(start, end)| start <= end)
}

/// A night shift's stop from 23:40 to 00:25 is often written under one date.
fn end_before_start(
    start: ResolvedTime,
    end: ResolvedTime,
    shares_date: bool,
    conventions: &Conventions,
    out: &mut dyn Collect,
) -> Result<Time, DecodeError> {
    let is_same_day = local(start.time, conventions).date() == local(end.time, conventions).date();
    let next_day = local(end.time, conventions).checked_add(jiff::Span::new().days(1)).ok();
    let next_day = next_day.and_then(|next| timestamp::in_zone(next, conventions.zone)).map(|next| next.time);

    match next_day.filter(|next| *next >= start.time) {
        Some(next) if shares_date => {
            if next - start.time > LONGEST_SHIFT {
                let message = format!(
                    "The stop that began at {} has an earlier time as its end, so it is taken to end the next day, \
                     after {}. If its times are swapped or mistyped, correct them.",
                    local(start.time, conventions).strftime("%F %R"),
                    next - start.time
                );
                out.notice(Notice::new("assumed_next_day", message));
            }
            Ok(next)
        }
        Some(next) if conventions.is_table && is_same_day && next - start.time <= LONGEST_SHIFT => {
            out.notice(Notice::new(
                "assumed_next_day",
                "Some stops end before they start on the same date, as from 23:40 to 00:25. They are taken to end the \
                 next day. If that is wrong, correct their ends.",
            ));
            Ok(next)
        }
        _ => Err(format!("the stop ends at {}, before its start at {}", end.time, start.time).into()),
    }
}
