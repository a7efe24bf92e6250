//! Leaves out the windows in which a machine stands still, warms up or cools down, whether or not it says so.

use minicbor::{Decode, Encode};

use super::settling::Settling;
use super::{DAY_HOURS, Observation};

/// No warm-up is given longer than this, nor than half of the run before it.
const LONGEST_SETTLING_HOURS: f64 = 4.0;
/// The length of a run is remembered at this share for each later one.
const RUN_DECAY: f64 = 0.9;
/// A signal at rest is less than this share of its running level.
const REST_SHARE: f64 = 0.5;
/// In the first week this share is enough for a temperature, which moves gradually. A second product does not.
const SHALLOW_REST_SHARE: f64 = 0.75;
/// A signal has moved if it is this many spreads from its level.
const MOVED_SPREADS: f64 = 5.0;
/// Until the level is learned, rest and running must be this far apart. After that, a first start must be that far.
const APART_SPREADS: f64 = 10.0;
const STARTED_SPREADS: f64 = 30.0;
/// A rise before the first working day is given this long to prove a start.
const FIRST_START_HOURS: f64 = 1.0;
/// A steady climb is ahead of its trailing mean by a quarter of its height, and a warm-up by less than this.
const SLOWING_SHARE: f64 = 0.2;
/// A start does not fall back by this many spreads, unless it is from next to nothing.
const ROUGH_SPREADS: f64 = 3.0;
const ZERO_SHARE: f64 = 0.1;
/// A window is between rest and running above this share of the way. It takes this many to judge by them.
const BETWEEN_SHARE: f64 = 0.25;
const MIN_BETWEEN_WINDOWS: u32 = 24;
/// With shorter windows than this, the user is watching something faster than shifts.
const SHORTEST_GAP_HOURS: f64 = 0.5 / 60.0;
/// It takes this long to see a weekend. A first rest that outlasts a long weekend is no rest.
const WEEK_HOURS: f64 = 8.0 * DAY_HOURS;
const LONGEST_FIRST_REST_HOURS: f64 = 4.0 * DAY_HOURS;

/// What has been learned of the signal while it runs.
#[derive(Clone, Copy)]
pub(super) struct RunningLevel {
    pub mean: f64,
    /// Of single windows.
    pub spread: f64,
    pub gap_hours: f64,
    pub is_learned: bool,
    pub is_anomalous: bool,
}

impl RunningLevel {
    fn spreads_to(&self, value: f64) -> f64 {
        (value - self.mean) / self.spread.max(f64::MIN_POSITIVE)
    }

    /// Only a positive signal can rest.
    fn share_of(&self, value: f64) -> f64 {
        if self.mean > 0.0 { value / self.mean } else { 1.0 }
    }

    /// Whether a rise to this value looks like a start: it is large, and it slows down, which damage does not.
    fn is_started_at(&self, value: f64, settling: &Settling) -> bool {
        let rise = value - self.mean;
        let is_gradual = settling.first.is_some_and(|first| value - first > rise / 2.0);
        let share = if is_gradual { SHALLOW_REST_SHARE } else { REST_SHARE };
        let spreads = if self.is_learned { STARTED_SPREADS } else { APART_SPREADS };
        self.mean.abs() < share * value && rise > spreads * self.spread && value - settling.mean < SLOWING_SHARE * rise
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Phase {
    Running,
    /// At rest or on the way, so the window says nothing about health.
    Excluded,
    /// What was learned so far is not the running level: it was a standstill, or only the peaks of a changing load.
    Restart,
}

#[derive(Clone, Debug, Default, Encode, Decode)]
#[cbor(map)]
pub(super) struct Duty {
    #[n(0)]
    settling: Option<Settling>,
    /// When the present run began and its last window came. `None` while the signal is not running.
    #[n(1)]
    run: Option<(f64, f64)>,
    #[n(2)]
    last_run_hours: Option<f64>,
    /// Since when it has been at a level that may be a rest, and its lowest share of the running level.
    #[n(3)]
    low: Option<(f64, f64)>,
    /// That share, once it is known to rest. After the first week, it must come back twice to show that.
    #[n(4)]
    rest_share: Option<f64>,
    #[cbor(n(5), default)]
    has_come_back: bool,
    #[cbor(n(6), default)]
    has_reported_stop: bool,
    #[cbor(n(7), default)]
    has_seen_working_day: bool,
    /// It has settled away from its level, and is judged there.
    #[cbor(n(8), default)]
    is_away: bool,
    #[cbor(n(9), default)]
    has_ended_run: bool,
    /// The first week's windows at the running level, and those between it and the rest.
    #[cbor(n(10), default)]
    occupancy: (u32, u32),
    /// It follows a changing load, so its low values are no rests.
    #[cbor(n(11), default)]
    is_continuous: bool,
}

impl Duty {
    /// For a standstill that the machine has reported.
    pub(super) fn note_stop(&mut self) {
        self.has_reported_stop = true;
        self.end_run();
    }

    /// The next window will count as a start.
    pub(super) fn end_run(&mut self) {
        // The first run may have been seen only in part.
        if let Some((from, to)) = self.run.take()
            && std::mem::replace(&mut self.has_ended_run, true)
        {
            // A signal that flickers on its way down makes runs of no length.
            self.last_run_hours = Some((to - from).max(RUN_DECAY * self.last_run_hours.unwrap_or(0.0)));
        }
    }

    /// `age_hours` is the time since the baseline began.
    pub(super) fn phase(&mut self, observation: &Observation, age_hours: f64, level: Option<RunningLevel>) -> Phase {
        let Observation { hours, value, hour_of_week, .. } = *observation;
        let low_hours = self.low.map_or(0.0, |(since, _)| hours - since);
        let is_young = |age_hours| {
            !self.has_reported_stop
                && !self.is_continuous
                && level.is_some_and(|level| may_be_unseen_shift(age_hours, level.gap_hours))
        };
        let may_be_first_rest = is_young(age_hours - low_hours) && low_hours < LONGEST_FIRST_REST_HOURS;
        let may_rest = self.rest_share.is_some() || may_be_first_rest;
        let may_start = is_young(age_hours) && !self.has_seen_working_day && self.rest_share.is_none();
        let is_weekday_noon = hour_of_week < 5 * 24 && hour_of_week % 24 == 11;
        self.has_seen_working_day |= is_weekday_noon && age_hours >= LONGEST_SETTLING_HOURS && self.settling.is_none();

        let Some(level) = level else { return self.settle(hours, value, false, None) };
        if age_hours < WEEK_HOURS && !level.is_anomalous && self.proves_continuous(value, level) {
            *self = Duty { is_continuous: true, has_reported_stop: self.has_reported_stop, ..Duty::default() };
            return Phase::Restart;
        }
        if self.follow_low(hours, value, level, may_be_first_rest) && may_rest {
            self.end_run();
            return Phase::Excluded;
        }
        let is_falling = may_rest && level.spreads_to(value) < -MOVED_SPREADS;
        let is_rising = may_start && level.spreads_to(value) > MOVED_SPREADS;
        self.settle(hours, value, is_falling, is_rising.then_some(level))
    }

    /// Returns whether the value is low enough for a rest, and learns from the signal's coming back.
    fn follow_low(&mut self, hours: f64, value: f64, level: RunningLevel, may_be_first_rest: bool) -> bool {
        let (share, spreads) = (level.share_of(value), level.spreads_to(value));
        let first = self.settling.and_then(|settling| settling.first);
        let is_cooling = self.low.is_some() || first.is_some_and(|first| first > f64::midpoint(level.mean, value));
        let highest_rest = match self.rest_share {
            Some(rest) => f64::midpoint(rest.max(0.0), 1.0),
            None if may_be_first_rest && is_cooling && spreads < -STARTED_SPREADS => SHALLOW_REST_SHARE,
            None => REST_SHARE,
        };
        let is_unsure = !level.is_learned && self.rest_share.is_none() && self.low.is_none();
        let is_low = share < highest_rest && spreads < -if is_unsure { APART_SPREADS } else { MOVED_SPREADS };
        if is_low {
            let (_, lowest) = self.low.get_or_insert((hours, share));
            *lowest = lowest.min(share);
        } else if let Some((_, lowest)) = self.low.take_if(|_| spreads > -MOVED_SPREADS)
            && (may_be_first_rest || std::mem::replace(&mut self.has_come_back, true))
        {
            self.rest_share.get_or_insert(lowest);
        }
        is_low
    }

    /// Waits for the signal to settle after a start, or while it may be on its way to a rest or a first start.
    fn settle(&mut self, hours: f64, value: f64, is_falling: bool, rises_from: Option<RunningLevel>) -> Phase {
        let is_leaving = is_falling || rises_from.is_some();
        if self.run.is_none() {
            let longest = self.last_run_hours.map_or(f64::MAX, |run| run / 2.0);
            self.settling = Some(Settling::until(hours + longest.min(LONGEST_SETTLING_HOURS)));
        } else if is_leaving && !self.is_away && self.settling.is_none() {
            let longest = if is_falling { LONGEST_SETTLING_HOURS } else { FIRST_START_HOURS };
            self.settling = Some(Settling::until(hours + longest));
        }
        self.run.get_or_insert((hours, hours)).1 = hours;
        let Some(settling) = &mut self.settling else {
            self.is_away = is_leaving;
            return Phase::Running;
        };
        let is_rough = rises_from.is_some_and(|level| {
            settling.peak - value > ROUGH_SPREADS * level.spread && level.mean.abs() >= ZERO_SHARE * value
        });
        if !settling.is_over(hours, value) && !is_rough {
            return Phase::Excluded;
        }
        let started_from = rises_from.filter(|level| !is_rough && level.is_started_at(value, settling));
        (self.settling, self.is_away) = (None, is_leaving && started_from.is_none());
        let Some(rest) = started_from else { return Phase::Running };
        self.rest_share = Some(rest.mean / value);
        Phase::Restart
    }

    /// A signal that switches on and off spends little time in between.
    fn proves_continuous(&mut self, value: f64, level: RunningLevel) -> bool {
        let Some(rest) = self.rest_share else { return false };
        let (running, between) = &mut self.occupancy;
        if level.spreads_to(value) > -MOVED_SPREADS {
            *running = running.saturating_add(1);
        } else if level.share_of(value) > rest + BETWEEN_SHARE * (1.0 - rest) {
            *between = between.saturating_add(1);
        }
        *between >= MIN_BETWEEN_WINDOWS && *between > *running
    }
}

/// Whether something new at this age of the baseline may be a night or a weekend that has not been seen yet.
pub(super) fn may_be_unseen_shift(age_hours: f64, gap_hours: f64) -> bool {
    age_hours < WEEK_HOURS && gap_hours >= SHORTEST_GAP_HOURS
}
