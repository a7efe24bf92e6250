//! The shift calendar: converts between instants and cumulative working time.

use jiff::Timestamp;
use jiff::tz::TimeZone;
use wearline_schemas::plant::Shift;
use wearline_schemas::{SettingError, Span, Time};

const MINUTE: i64 = 60_000_000;
const DAY: i64 = 24 * 60 * MINUTE;
const WEEK: i64 = 7 * DAY;
/// Weeks are counted from the Monday before 1970-01-01, a Thursday.
const SINCE_MONDAY: i64 = 3 * DAY;
/// Clock changes are followed from 1970 to about 2200. Outside those years the nearest offset holds.
const LAST_CHANGE_SECONDS: i64 = 230 * 365 * 86_400;

/// All figures are microseconds.
#[derive(Debug, Default)]
pub(crate) struct Calendar {
    /// Sorted and disjoint, from Monday 00:00. With none, every hour is working time.
    periods: Vec<WorkingPeriod>,
    per_week: i64,
    offset_periods: Vec<OffsetPeriod>,
}

#[derive(Debug)]
struct WorkingPeriod {
    start: i64,
    end: i64,
    worked_before: i64,
}

/// A period with one offset from UTC.
#[derive(Debug)]
struct OffsetPeriod {
    start: i64,
    offset: i64,
    /// Keeps the count continuous across the change of offset.
    correction: i64,
}

impl Calendar {
    pub(crate) const ALWAYS: &Calendar = &Calendar { periods: Vec::new(), per_week: WEEK, offset_periods: Vec::new() };

    pub(crate) fn new(shifts: &[Shift], zone: &TimeZone) -> Result<Calendar, SettingError> {
        let mut spans = Vec::new();
        for shift in shifts {
            let (start, end) = shift.minutes()?;
            for day in &shift.days {
                let (start, end) = (*day as i64 * DAY + start * MINUTE, *day as i64 * DAY + end * MINUTE);
                spans.extend([(start, end.min(WEEK)), ((start - WEEK).max(0), end - WEEK)]);
            }
        }
        spans.sort_unstable();
        let mut calendar = Calendar::default();
        for (start, end) in spans {
            let start = start.max(calendar.periods.last().map_or(0, |period| period.end));
            if start < end {
                calendar.periods.push(WorkingPeriod { start, end, worked_before: calendar.per_week });
                calendar.per_week += end - start;
            }
        }
        if !calendar.periods.is_empty() {
            calendar.follow(zone);
        }
        Ok(calendar)
    }

    fn follow(&mut self, zone: &TimeZone) {
        let micros = |offset: jiff::tz::Offset| i64::from(offset.seconds()) * 1_000_000;
        let offset = micros(zone.to_offset(Timestamp::UNIX_EPOCH));
        self.offset_periods.push(OffsetPeriod { start: Time::MIN.micros(), offset, correction: 0 });
        let changes = zone.following(Timestamp::UNIX_EPOCH);
        for change in changes.take_while(|change| change.timestamp().as_second() < LAST_CHANGE_SECONDS) {
            let (start, offset) = (change.timestamp().as_microsecond(), micros(change.offset()));
            let correction = self.worked(start) - self.worked_locally(start + offset);
            self.offset_periods.push(OffsetPeriod { start, offset, correction });
        }
    }

    /// The working time between two instants.
    #[inline]
    pub(crate) fn between(&self, from: Time, to: Time) -> Span {
        if self.periods.is_empty() {
            return to - from;
        }
        Span::from_micros(self.worked(to.micros()) - self.worked(from.micros()))
    }

    pub(crate) fn is_working(&self, time: Time) -> bool {
        self.periods.is_empty() || self.worked(time.micros() + 1) > self.worked(time.micros())
    }

    /// The first instant by which this much working time has passed.
    pub(crate) fn after(&self, from: Time, working: Span) -> Time {
        if self.periods.is_empty() || working <= Span::ZERO {
            return from + working;
        }
        let target = self.worked(from.micros()).saturating_add(working.micros());
        if target > self.worked(Time::MAX.micros()) {
            return Time::MAX;
        }
        let begun = self.offset_periods.partition_point(|offset_period| {
            offset_period.correction + self.worked_locally(offset_period.start + offset_period.offset) < target
        });
        let offset_period = &self.offset_periods[begun.saturating_sub(1)];
        let last_micro = target - offset_period.correction - 1;
        let (weeks, rest) = (last_micro.div_euclid(self.per_week), last_micro.rem_euclid(self.per_week));
        let period = &self.periods[self.periods.partition_point(|period| period.worked_before <= rest) - 1];
        Time::clamped(
            weeks * WEEK + period.start + rest - period.worked_before + 1 - SINCE_MONDAY - offset_period.offset,
        )
    }

    fn worked(&self, micros: i64) -> i64 {
        let offset_period = &self.offset_periods
            [self.offset_periods.partition_point(|offset_period| offset_period.start <= micros).saturating_sub(1)];
        offset_period.correction + self.worked_locally(micros + offset_period.offset)
    }

    fn worked_locally(&self, local_micros: i64) -> i64 {
        let since_monday = local_micros + SINCE_MONDAY;
        let (weeks, rest) = (since_monday.div_euclid(WEEK), since_monday.rem_euclid(WEEK));
        let begun = &self.periods[..self.periods.partition_point(|period| period.start < rest)];
        weeks * self.per_week + begun.last().map_or(0, |last| last.worked_before + rest.min(last.end) - last.start)
    }
}

#[cfg(test)]
mod tests {
    use wearline_schemas::plant::Day;

    use super::*;

    fn nights() -> Calendar {
        let shift = Shift { days: vec![Day::Sat, Day::Sun], start: "22:00".to_owned(), end: "06:00".to_owned() };
        Calendar::new(&[shift], &TimeZone::get("Europe/Berlin").unwrap()).unwrap()
    }

    fn time(text: &str) -> Time {
        text.parse().unwrap()
    }

    #[test]
    fn a_night_shift_is_as_long_as_the_clock_change_makes_it() {
        let hours = |from, to| nights().between(time(from), time(to)).hours();
        assert_eq!(hours("2026-03-20T00:00:00Z", "2026-03-24T00:00:00Z"), 16.0);
        assert_eq!(hours("2026-03-27T00:00:00Z", "2026-03-31T00:00:00Z"), 15.0);
        assert_eq!(hours("2026-10-23T00:00:00Z", "2026-10-27T00:00:00Z"), 17.0);
    }

    #[test]
    fn after_is_the_first_instant_that_between_reaches() {
        let (calendar, from) = (nights(), time("2026-01-01T00:00:00Z"));
        for hours in 1..1000 {
            let working = Span::from_minutes(60 * hours);
            let end = calendar.after(from, working);
            assert_eq!(calendar.between(from, end), working);
            assert!(calendar.is_working(end - Span::from_micros(1)), "{end}");
        }
    }
}
