//! One life of a parameter or an index, as the forecasts and the alerts see it.

use minicbor::{Decode, Encode};
use wearline_models::wear::MemberProfile;
use wearline_schemas::Time;
use wearline_schemas::plant::ParameterSettings;

use super::arrivals::Streak;
use super::{Evidence, Thresholds};
use crate::plausibility::{Step, StepCause};

/// Hysteresis: a value has left a level when it is clear of it by a margin. The margin is `MARGIN_DEVIATIONS` times the
/// noise, kept between two shares of the distance from nominal to the level.
const MIN_MARGIN: f64 = 0.15;
const MARGIN_DEVIATIONS: f64 = 5.0;
const MAX_MARGIN: f64 = 0.3;
const COARSE_TICKS: f64 = 2.5;
const JUMP_WINDOWS: usize = 10;

/// A reading, or the mean of one or more windows.
#[derive(Clone, Copy, Debug, Default, PartialEq, Encode, Decode)]
#[cbor(array)]
pub(crate) struct Sample {
    #[cbor(n(0), default)]
    pub time: Time,
    #[cbor(n(1), default)]
    pub value: f64,
    #[cbor(n(2), default)]
    pub windows: u32,
}

impl Sample {
    #[inline]
    pub(crate) fn reading(time: Time, value: f64) -> Sample {
        Sample { time, value, windows: 1 }
    }

    /// The value at a time on the line through two samples.
    pub(crate) fn between(from: Sample, to: Sample, time: Time) -> f64 {
        if from.time == to.time {
            return to.value;
        }
        from.value
            + (to.value - from.value) * ((time - from.time).micros() as f64 / (to.time - from.time).micros() as f64)
    }
}

/// The samples on either side of the moment at which a level was reached.
#[derive(Clone, Copy, Debug, PartialEq, Encode, Decode)]
#[cbor(map)]
pub(crate) struct Crossing {
    #[cbor(n(0), default)]
    pub level: f64,
    #[cbor(n(1), default)]
    pub before: Sample,
    #[cbor(n(2), default)]
    pub after: Sample,
}

#[derive(Clone, Debug)]
pub(crate) struct DegradationPath {
    /// `None` if the life began before the first reading, at an unknown time.
    pub start: Option<Time>,
    pub inferred: bool,
    /// An inferred life that is too young to clear an alert, because it may be a sensor dropout.
    pub is_provisional: bool,
    /// Its sensor may be stuck or dead, so it is no evidence of health.
    pub is_doubted: bool,
    /// Its readings are so far apart that each is believed without a second.
    pub is_sparse: bool,
    /// Its latest windows are from a standstill, which lowers many values without curing anything.
    pub is_at_standstill: bool,
    /// Too few windows have followed an unexplained step to settle it.
    pub has_just_stepped: bool,
    /// Its latest value is far better than that of a new element.
    pub is_beyond_new: bool,
    /// The smallest change that its sensor shows, if that is coarse, and otherwise 0.
    pub resolution: f64,
    /// When its newest reading, which is past a level, will be believed if no other comes.
    pub waits_until: Option<Time>,
    /// What calibrations have added to the sensor's present readings. All values here are without it.
    pub offset: f64,
    /// With `conditions`, what the load adds to the latest window. All values here are without it.
    pub load_effect: Option<f64>,
    /// The steps that are wear, or its removal, but not speed.
    pub steps: Vec<Step>,
    /// For an index whose priors use them, the profiles of its parameters. Otherwise empty.
    pub members: Vec<MemberProfile>,
    pub first: Sample,
    /// Oldest first, without spikes, and never empty.
    pub samples: Vec<Sample>,
    /// For a signal that follows a cycle, its daily peaks, and otherwise empty.
    pub peaks: Vec<Sample>,
    /// The latest window, spike or not, and the one before it.
    pub latest: Sample,
    pub previous: Option<Sample>,
    pub newest_reading: Time,
    /// The latest value that is confirmed not to be a spike. Alerts use it.
    pub trusted: f64,
    pub noise: f64,
    /// The crossing of `maintain_at`, as found before the windows around it were merged.
    pub known_crossing: Option<Crossing>,
    /// The latest readings to arrive, while readings share times.
    pub streak: Option<Streak>,
    /// How far its forecast can be believed, once it has been assessed.
    pub evidence: Evidence,
}

impl DegradationPath {
    pub(crate) fn last(&self) -> Sample {
        self.samples[self.samples.len() - 1]
    }

    /// What shows the wear: the daily peaks of a signal that follows a cycle, and otherwise all samples. Never empty.
    pub(crate) fn wear_samples(&self) -> &[Sample] {
        if self.peaks.is_empty() { &self.samples } else { &self.peaks }
    }

    /// The value that the wear has reached.
    pub(crate) fn worn_value(&self) -> f64 {
        self.peaks.last().map_or(self.last().value, |peak| peak.value)
    }

    /// How many of `maintain_at` and `limit` a value has reached.
    pub(crate) fn levels_reached(&self, settings: &ParameterSettings, value: f64) -> usize {
        Thresholds::new(settings, self.first.value, value).map_or(0, |thresholds| thresholds.levels_reached(value))
    }

    /// Where ages are counted from.
    pub(crate) fn origin(&self) -> Time {
        self.start.unwrap_or(self.first.time)
    }

    /// For two-sided levels, the side that the value is on now.
    pub(crate) fn thresholds(&self, settings: &ParameterSettings) -> Option<Thresholds> {
        Thresholds::new(settings, self.first.value, self.worn_value())
    }

    /// Interpolates [`DegradationPath::wear_samples`] linearly, and is constant beyond the ends.
    pub(crate) fn value_at(&self, time: Time) -> f64 {
        let samples = self.wear_samples();
        match samples.split_at(samples.partition_point(|sample| sample.time <= time)) {
            ([.., before], [after, ..]) => Sample::between(*before, *after, time),
            ([], [first, ..]) => first.value,
            _ => self.worn_value(),
        }
    }

    /// Whether the value is clearly back on the good side of a level.
    pub(crate) fn has_left(&self, thresholds: &Thresholds, level: f64) -> bool {
        if let Some(hysteresis) = thresholds.hysteresis {
            let is_back = |sample: &Sample| thresholds.short_of(level, sample.value) >= hysteresis;
            return !(self.is_at_standstill || self.is_beyond_new) && self.samples.iter().rev().take(2).all(is_back);
        }
        let margin = self.margin(thresholds, level);
        let is_short = |sample: &Sample, margins: f64| thresholds.short_of(level, sample.value) > margins * margin;
        let is_near = |value: f64| thresholds.short_of(level, value) <= margin;
        let are_short = |count, margins| self.samples.iter().rev().take(count).all(|sample| is_short(sample, margins));
        // One low reading may be a slip, and a standstill may explain any number. A repair is evidence of its own.
        let is_repaired = |step: &Step| step.cause == StepCause::Repair && step.time > self.before_last();
        let is_repaired = self.steps.iter().any(is_repaired);
        !self.streak.is_some_and(|Streak(low, high)| is_near(low) || is_near(high))
            && (is_repaired || !(self.is_at_standstill || self.is_beyond_new))
            && (are_short(if is_repaired { 1 } else { 2 }, 2.0) || are_short(3, 1.0))
    }

    fn before_last(&self) -> Time {
        self.samples.iter().nth_back(1).map_or(Time::MIN, |sample| sample.time)
    }

    /// Whether the value came to a level in a jump, as with a change of load, and not by wear.
    pub(crate) fn has_jumped_to(&self, thresholds: &Thresholds, level: f64) -> bool {
        let margin = self.margin(thresholds, level);
        let mut recent = self.samples.iter().rev().take(JUMP_WINDOWS);
        !self.is_sparse
            && (self.samples.len() <= JUMP_WINDOWS
                || recent.any(|sample| thresholds.short_of(level, sample.value) > margin))
    }

    /// The samples as they would be if no step had happened. A window that a step has split is left out.
    pub(crate) fn samples_without_steps(&self) -> Vec<Sample> {
        let lowered = |each: &Sample| Sample { value: each.value - Step::offset_at(&self.steps, each.time), ..*each };
        let mut samples: Vec<Sample> = self.wear_samples().iter().map(lowered).collect();
        // The first few ticks of a coarse sensor say nothing of the speed either.
        let last = samples[samples.len() - 1].value;
        if self.resolution > 0.0
            && samples.iter().all(|each| (each.value - last).abs() <= COARSE_TICKS * self.resolution)
        {
            samples.iter_mut().for_each(|sample| sample.value = last);
        }
        for step in &self.steps {
            let at = samples.partition_point(|sample| sample.time < step.time);
            let is_split = |at: Option<usize>, neighbour: Option<usize>| {
                let pair = at.and_then(|at| samples.get(at)).zip(neighbour.and_then(|at| samples.get(at)));
                pair.is_some_and(|(one, other)| {
                    one.windows == 1 && (one.value - other.value).abs() > 0.2 * step.size.abs()
                })
            };
            let (before, after) = (is_split(at.checked_sub(1), at.checked_sub(2)), is_split(Some(at), Some(at + 1)));
            if samples.len() > 2 {
                samples.drain(at - usize::from(before)..at + usize::from(after));
            }
        }
        samples
    }

    /// As [`DegradationPath::crossing`], but a believed reading counts even while the samples leave it out as a spike.
    pub(crate) fn believed_crossing(&self, settings: &ParameterSettings) -> Option<Crossing> {
        self.thresholds(settings).and_then(|thresholds| self.crossing(&thresholds)).or_else(|| {
            let thresholds = Thresholds::new(settings, self.first.value, self.trusted)?;
            let (level, after) = (thresholds.maintain_at, Sample::reading(self.newest_reading, self.trusted));
            thresholds.has_reached(level, self.trusted).then_some(Crossing { level, before: self.last(), after })
        })
    }

    /// When `maintain_at` was reached, unless it has been left since.
    pub(crate) fn crossing(&self, thresholds: &Thresholds) -> Option<Crossing> {
        let level = thresholds.maintain_at;
        if let Some(crossing) =
            self.first_to_reach(&self.peaks, thresholds).filter(|_| thresholds.has_reached(level, self.worn_value()))
        {
            return Some(crossing);
        }
        if self.has_left(thresholds, level) {
            return None;
        }
        let known = self.known_crossing.filter(|crossing| crossing.level == level);
        known.or_else(|| self.first_to_reach(&self.samples, thresholds))
    }

    /// The first crossing of `maintain_at` since the samples were last far from it.
    fn first_to_reach(&self, samples: &[Sample], thresholds: &Thresholds) -> Option<Crossing> {
        let (level, margin) = (thresholds.maintain_at, self.margin(thresholds, thresholds.maintain_at));
        let from = samples.iter().rposition(|sample| thresholds.short_of(level, sample.value) > 2.0 * margin);
        let at = (from.unwrap_or(0)..samples.len()).find(|at| thresholds.has_reached(level, samples[*at].value))?;
        Some(Crossing { level, before: samples[at.saturating_sub(1)], after: samples[at] })
    }

    fn margin(&self, thresholds: &Thresholds, level: f64) -> f64 {
        // With `nominal = "first"`, a life may have begun right at the level.
        let way = thresholds.short_of(level, thresholds.nominal).max(0.5 * thresholds.span());
        (MARGIN_DEVIATIONS * self.noise).clamp(MIN_MARGIN * way, MAX_MARGIN * way)
    }
}
