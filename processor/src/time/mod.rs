//! The three clocks on which things wear, and the way from each of them back to a date.

mod calendar;
mod curve;
mod usage;

use wearline_schemas::plant::Clock;
use wearline_schemas::{Span, Time};

use crate::timeline::Timeline;
pub(crate) use calendar::Calendar;
pub(crate) use curve::{Curve, Knot, thin};
pub(crate) use usage::Usage;

/// Duty is measured over whole weeks, so that weekends weigh what they should.
const RECENT: Span = Span::from_days(14);
/// A forecast further off than this is no date.
const FARTHEST_HOURS: f64 = 50.0 * 365.0 * 24.0;
const MICROS_PER_HOUR: f64 = 3.6e9;

/// A machine's clocks at its present time. Operating and calendar readings are in hours, usage in the counter's unit.
pub(crate) struct Clocks<'a> {
    pub now: Time,
    pub timeline: &'a Timeline,
    calendar: &'a Calendar,
    usage: Curve<'a>,
    /// Operating time as a share of working time, lately.
    duty: Option<f64>,
    /// Usage in an hour of working time, lately.
    usage_rate: Option<f64>,
}

impl<'a> Clocks<'a> {
    pub(crate) fn new(timeline: &'a Timeline, usage: &'a Usage, calendar: &'a Calendar) -> Clocks<'a> {
        let usage = Curve { knots: usage.knots(), calendar: Calendar::ALWAYS };
        let operating = Curve { knots: timeline.knots(), calendar };
        let has_no_past = calendar.between(timeline.origin(), timeline.now()) <= Span::ZERO;
        Clocks {
            now: timeline.now(),
            timeline,
            calendar,
            usage,
            duty: if has_no_past { Some(1.0) } else { recent_rate(operating, calendar) },
            usage_rate: recent_rate(usage, calendar).map(|per_micro| per_micro * MICROS_PER_HOUR),
        }
    }

    pub(crate) fn read(&self, clock: Clock, time: Time) -> f64 {
        match clock {
            Clock::Operating => self.operating().value_at(time) / MICROS_PER_HOUR,
            Clock::Calendar => (time - self.timeline.origin()).hours(),
            Clock::Usage => self.usage.value_at(time) + self.unreported_usage(time),
        }
    }

    /// What the clock will read at a time to come, at the recent duty.
    pub(crate) fn read_ahead(&self, clock: Clock, time: Time) -> f64 {
        let hours = match clock {
            Clock::Calendar => (time - self.now).hours(),
            Clock::Operating | Clock::Usage => self.calendar.between(self.now, time).hours(),
        };
        self.read(clock, self.now) + hours * self.rate(clock).unwrap_or(0.0)
    }

    /// When the clock first showed a reading, or will at the recent duty. To the second.
    pub(crate) fn date(&self, clock: Clock, reading: f64) -> Option<Time> {
        let ahead = reading - self.read(clock, self.now);
        let hours = if ahead <= 0.0 { 0.0 } else { ahead / self.rate(clock)? };
        if !reading.is_finite() || hours > FARTHEST_HOURS {
            return None;
        }
        let time = match clock {
            Clock::Calendar => self.timeline.origin() + Span::from_hours(reading.max(-FARTHEST_HOURS)),
            _ if ahead > 0.0 => self.calendar.after(self.now, Span::from_hours(hours)),
            Clock::Operating => self.operating().time_of((reading * MICROS_PER_HOUR).round())?,
            Clock::Usage => self.usage.time_of(reading)?,
        };
        let is_near = (time - self.now).hours() <= FARTHEST_HOURS && time < Time::MAX;
        is_near.then(|| (time + Span::from_micros(500_000)).floor(Span::from_seconds(1)))
    }

    /// How far the clock moves in an hour of running.
    pub(crate) fn per_hour(&self, clock: Clock) -> Option<f64> {
        match clock {
            Clock::Operating | Clock::Calendar => Some(1.0),
            Clock::Usage => Some(self.usage_rate? / self.duty?),
        }
    }

    fn rate(&self, clock: Clock) -> Option<f64> {
        match clock {
            Clock::Operating => self.duty,
            Clock::Calendar => Some(1.0),
            Clock::Usage => self.usage_rate,
        }
    }

    fn operating(&self) -> Curve<'a> {
        Curve { knots: self.timeline.knots(), calendar: self.calendar }
    }

    /// Between reports a counter runs on at its recent rate, but for no longer than its last interval: one that is
    /// sent only when it changes falls silent when the machine stops.
    fn unreported_usage(&self, time: Time) -> f64 {
        match (self.usage.knots, self.usage_rate) {
            ([.., before, last], Some(rate)) if time > last.time => {
                let until = time.min(last.time + (last.time - before.time));
                rate * self.calendar.between(last.time, until).hours()
            }
            _ => 0.0,
        }
    }
}

/// Growth in a microsecond of working time: lately or, for a machine that has stood all that while, ever.
fn recent_rate(curve: Curve, calendar: &Calendar) -> Option<f64> {
    let (first, last) = (curve.knots.first()?, curve.knots.last()?);
    [(last.time - RECENT).max(first.time), first.time].into_iter().find_map(|from| {
        let rate = (last.value - curve.value_at(from)) / calendar.between(from, last.time).micros() as f64;
        (rate.is_finite() && rate > 0.0).then_some(rate)
    })
}
