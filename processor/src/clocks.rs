//! The three clocks that measure age (operating time, calendar time and usage), and their conversion to dates.

use wearline_schemas::plant::Clock;
use wearline_schemas::{Span, Time};

use crate::plant::MachineProfile;
use crate::time::{Calendar, CumulativeCurve, Usage};
use crate::timeline::Timeline;

/// The duty cycle is measured over whole weeks, so that weekends get their true weight.
const RECENT: Span = Span::from_days(14);
/// A forecast further off than this gets no date.
const FARTHEST_HOURS: f64 = 50.0 * 365.0 * 24.0;
const MICROS_PER_HOUR: f64 = 3.6e9;

/// A machine's clocks at its present time. Operating and calendar readings are in hours, usage in the counter's unit.
pub(crate) struct Clocks<'a> {
    pub now: Time,
    pub timeline: &'a Timeline,
    /// How far ahead the chance of failure looks.
    pub horizon: Span,
    calendar: &'a Calendar,
    usage: CumulativeCurve<'a>,
    /// Recent operating time as a share of working time.
    duty: Option<f64>,
    /// Recent usage per hour of working time.
    usage_rate: Option<f64>,
}

impl<'a> Clocks<'a> {
    pub(crate) fn new(timeline: &'a Timeline, usage: &'a Usage, profile: &'a MachineProfile) -> Clocks<'a> {
        let calendar = &*profile.calendar;
        let usage = CumulativeCurve { points: usage.points(), calendar: Calendar::ALWAYS };
        let operating = CumulativeCurve { points: timeline.operating_curve(), calendar };
        let has_no_past = calendar.between(timeline.origin(), timeline.now()) <= Span::ZERO;
        Clocks {
            now: timeline.now(),
            timeline,
            horizon: profile.horizon,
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

    /// What the clock will read at a future time, at the recent duty cycle.
    pub(crate) fn read_ahead(&self, clock: Clock, time: Time) -> f64 {
        let hours = match clock {
            Clock::Calendar => (time - self.now).hours(),
            Clock::Operating | Clock::Usage => self.calendar.between(self.now, time).hours(),
        };
        self.read(clock, self.now) + hours * self.rate(clock).unwrap_or(0.0)
    }

    /// When the clock first showed a reading, or will show it at the recent duty cycle. Rounded to the second.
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

    /// When the clock has moved by `interval` since a time. Before its first count, a counter is taken to have moved
    /// at its recent rate.
    pub(crate) fn date_after(&self, clock: Clock, from: Time, interval: f64) -> Option<Time> {
        let first_count = self.usage.points.first().filter(|first| clock == Clock::Usage && from < first.time);
        let Some((first, rate)) = first_count.zip(self.usage_rate) else {
            return self.date(clock, self.read(clock, from) + interval);
        };
        let unseen = rate * self.calendar.between(from, first.time).hours();
        if unseen >= interval {
            return Some(self.calendar.after(from, Span::from_hours(interval / rate)).floor(Span::from_seconds(1)));
        }
        self.date(clock, first.value + interval - unseen)
    }

    /// As [`Clocks::date`], but the farthest date stands for any later one.
    pub(crate) fn date_at_most(&self, clock: Clock, reading: f64) -> Option<Time> {
        let farthest = (self.now + Span::from_hours(FARTHEST_HOURS)).floor(Span::from_days(1));
        let is_far = || self.rate(clock).is_some() && reading > self.read(clock, self.now) && farthest < Time::MAX;
        self.date(clock, reading).or_else(|| is_far().then_some(farthest))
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

    fn operating(&self) -> CumulativeCurve<'a> {
        CumulativeCurve { points: self.timeline.operating_curve(), calendar: self.calendar }
    }

    /// Extrapolates the counter at its recent rate, for at most its last reporting interval. The limit is needed
    /// because a counter that reports on change sends nothing while the machine is stopped.
    fn unreported_usage(&self, time: Time) -> f64 {
        match (self.usage.points, self.usage_rate) {
            ([.., before, last], Some(rate)) if time > last.time => {
                let until = time.min(last.time + (last.time - before.time));
                rate * self.calendar.between(last.time, until).hours()
            }
            _ => 0.0,
        }
    }
}

/// Recent growth per microsecond of working time. If there was none, the mean over the whole curve.
fn recent_rate(curve: CumulativeCurve, calendar: &Calendar) -> Option<f64> {
    let (first, last) = (curve.points.first()?, curve.points.last()?);
    [(last.time - RECENT).max(first.time), first.time].into_iter().find_map(|from| {
        let rate = (last.value - curve.value_at(from)) / calendar.between(from, last.time).micros() as f64;
        (rate.is_finite() && rate > 0.0).then_some(rate)
    })
}
