//! Sudden, lasting changes of a parameter's level. A step is not a speed, so the forecast is fitted without it.

use minicbor::{Decode, Encode};
use wearline_schemas::Time;
use wearline_schemas::plant::Clock;

use crate::clocks::Clocks;
use crate::wear::{Sample, Thresholds};

/// The windows on each side of a step that settle it.
const SIDE_WINDOWS: usize = 5;
/// The samples before a step that give the trend across it.
const TREND_SAMPLES: usize = 10;
/// The usual change between windows is known after this many, and then follows the latest `MEMORY_WINDOWS`.
const MIN_WINDOWS: u8 = 4;
const MEMORY_WINDOWS: u8 = 64;
/// A change of this many usual ones may be a step.
const JUMP_CHANGES: f64 = 3.0;
/// The levels on its sides must then differ by so many usual changes, and by the wear of so many windows.
const STEP_BOUNDS: (f64, f64) = (4.0, 1.5);
/// A step below this share of the span moves the date too little to be worth a mistake, or a notice.
const NOTABLE_SPAN: f64 = 0.06;
const SMALL_STEP_BOUNDS: (f64, f64) = (8.0, 8.0);
const RECOVERY_SPAN: f64 = 0.25;
/// A step is worth a notice if it is this many times any earlier change. A signal that follows the load steps often.
const UNUSUAL_FACTOR: f32 = 1.5;
/// The wear of one window follows this many of the latest.
const TREND_WINDOWS: u8 = 12;
/// Work explains a step that is at most this many windows away.
const NEAR_WINDOWS: usize = 2;
/// A signal with this many unexplained steps moves in steps, as a coarse sensor does. Then they are its speed.
const STEPWISE_COUNT: usize = 3;
/// Each step keeps two bins from merging, so their number bounds the state.
const MAX_STEPS: usize = 4;

#[derive(Clone, Copy, Debug, PartialEq, Eq, Encode, Decode)]
#[cbor(index_only)]
pub(crate) enum StepCause {
    #[n(0)]
    Unknown,
    #[n(1)]
    Repair,
    /// The step is in the sensor and not in the element, so it is no wear either.
    #[n(2)]
    Calibration,
}

#[derive(Clone, Copy, Debug, PartialEq, Encode, Decode)]
#[cbor(array)]
pub(crate) struct Step {
    /// Samples from this time on are after the step.
    #[n(0)]
    pub time: Time,
    /// In the parameter's unit. For a pending step, the change between two windows.
    #[n(1)]
    pub size: f64,
    #[n(2)]
    pub cause: StepCause,
}

impl Step {
    /// `largest` is the largest change before it.
    fn is_worth_a_notice(&self, largest: f32, scale: &StepScale) -> bool {
        let is_unusual = self.cause != StepCause::Unknown || self.size.abs() as f32 > UNUSUAL_FACTOR * largest;
        is_unusual && scale.is_notable(self.size)
    }

    /// The sum of the steps up to a time.
    pub(crate) fn offset_at<'a>(steps: impl IntoIterator<Item = &'a Step>, time: Time) -> f64 {
        steps.into_iter().filter(|step| step.time <= time).fold(0.0, |sum, step| sum + step.size)
    }
}

/// What one parameter's steps are measured against.
pub(crate) struct StepScale<'a> {
    pub clocks: &'a Clocks<'a>,
    pub clock: Clock,
    pub thresholds: Option<Thresholds>,
}

impl StepScale<'_> {
    fn is_notable(&self, size: f64) -> bool {
        self.thresholds.is_some_and(|thresholds| size.abs() > NOTABLE_SPAN * thresholds.span())
    }

    /// Some elements recover a little by themselves and soon lose that again, as a battery does after a rest.
    fn is_recovery(&self, size: f64) -> bool {
        self.thresholds.is_some_and(|each| each.direction * size < 0.0 && size.abs() < RECOVERY_SPAN * each.span())
    }

    fn age(&self, time: Time) -> f64 {
        self.clocks.read(self.clock, time)
    }
}

/// The steps of one life.
#[derive(Clone, Debug, Default, Encode, Decode)]
#[cbor(map)]
pub(crate) struct Steps {
    /// The mean distance of a change between windows from `trend`, which is their mean.
    #[cbor(n(0), default)]
    usual_change: f32,
    #[cbor(n(1), default)]
    windows: u8,
    /// Too few windows have followed it to settle it.
    #[n(2)]
    pending: Option<Step>,
    /// Oldest first.
    #[cbor(n(3), default)]
    settled: Vec<Step>,
    #[cbor(n(4), default)]
    is_stepwise: bool,
    #[cbor(n(5), default)]
    trend: f32,
    /// The largest change, apart from that of the pending step.
    #[cbor(n(6), default)]
    largest_change: f32,
}

impl Steps {
    pub(crate) fn times(&self) -> Vec<Time> {
        self.settled.iter().map(|step| step.time).collect()
    }

    pub(crate) fn times_of_work(&self) -> Vec<Time> {
        let steps = self.settled.iter().chain(&self.pending);
        steps.filter(|step| step.cause != StepCause::Unknown).map(|step| step.time).collect()
    }

    pub(crate) fn has_pending(&self) -> bool {
        self.pending.is_some()
    }

    pub(crate) fn has_calibration_since(&self, time: Time) -> bool {
        self.pending.iter().chain(&self.settled).any(|step| step.cause == StepCause::Calibration && step.time >= time)
    }

    /// `recent` holds the samples before `sample`, the newest first.
    pub(crate) fn note_window(&mut self, sample: Sample, recent: impl Iterator<Item = Sample>) {
        let mut recent = recent.peekable();
        let Some(change) = recent.peek().map(|last| sample.value - last.value - f64::from(self.trend)) else { return };
        let (sign, change) = (change.signum(), change.abs());
        let is_jump = change > (JUMP_CHANGES * f64::from(self.usual_change)).max(self.trend.abs().into())
            && self.windows >= MIN_WINDOWS;
        let jump = Step { time: sample.time, size: change, cause: StepCause::Unknown };
        match self.pending {
            Some(step) if step.cause != StepCause::Unknown => {
                let is_near = recent.take_while(|each| each.time >= step.time).count() <= NEAR_WINDOWS;
                if is_jump && is_near && change > step.size {
                    self.pending = Some(Step { cause: step.cause, ..jump });
                }
            }
            pending if is_jump && !self.is_stepwise && pending.is_none_or(|step| change > step.size) => {
                self.pending = Some(jump);
            }
            _ => {}
        }
        if self.pending.is_none() {
            self.largest_change = self.largest_change.max(change as f32);
        }
        // A jump must not raise the bar that it is measured against.
        let most = self
            .pending
            .filter(|step| step.size > 0.0)
            .map_or(change, |step| (JUMP_CHANGES * f64::from(self.usual_change)).max(0.02 * step.size));
        self.windows = MEMORY_WINDOWS.min(self.windows + 1);
        self.trend += (sign * change.min(most)) as f32 / f32::from(self.windows.min(TREND_WINDOWS));
        self.usual_change += (change.min(most) as f32 - self.usual_change) / f32::from(self.windows);
    }

    /// Notes work that may have caused a step, or explains one that was found without it.
    pub(crate) fn explain(&mut self, time: Time, cause: StepCause, samples: &[Sample], scale: &StepScale) {
        let index = |time: Time| samples.partition_point(|sample| sample.time < time);
        let is_it = |step: &&mut Step| {
            let distance = index(step.time).abs_diff(index(time));
            distance == 0 || (step.cause == StepCause::Unknown && distance <= NEAR_WINDOWS)
        };
        match self.pending.iter_mut().chain(self.settled.iter_mut().rev()).find(is_it) {
            // A repair and a calibration together cannot be told apart, so the new readings are believed.
            Some(step) => step.cause = if step.cause == StepCause::Repair { StepCause::Repair } else { cause },
            None => {
                self.settle_now(samples, scale);
                self.pending = Some(Step { time, size: 0.0, cause });
            }
        }
    }

    /// Settles the pending step if enough windows have followed it, and returns it if it is worth a notice.
    pub(crate) fn settle(&mut self, samples: &[Sample], scale: &StepScale) -> Option<Step> {
        let time = self.pending?.time;
        let is_ripe = samples.iter().nth_back(SIDE_WINDOWS - 1).is_some_and(|sample| sample.time >= time);
        if is_ripe { self.settle_now(samples, scale) } else { None }
    }

    fn settle_now(&mut self, samples: &[Sample], scale: &StepScale) -> Option<Step> {
        let step = self.measure(samples, scale);
        let largest = self.largest_change;
        self.largest_change = largest.max(self.pending.take()?.size as f32);
        let step = step?;
        self.settled.insert(self.settled.partition_point(|each| each.time < step.time), step);
        if self.settled.iter().filter(|step| step.cause == StepCause::Unknown).count() >= STEPWISE_COUNT {
            self.settled.retain(|step| step.cause != StepCause::Unknown);
            self.is_stepwise = true;
            return None;
        }
        step.is_worth_a_notice(largest, scale).then_some(step)
    }

    /// If there are too many steps, joins the oldest two of a kind. Returns the period between them, whose samples no
    /// longer fit.
    pub(crate) fn make_room(&mut self) -> Option<std::ops::Range<Time>> {
        if self.settled.len() <= MAX_STEPS {
            return None;
        }
        let is_wear = |at: usize| self.settled[at].cause != StepCause::Calibration;
        let (first, second) =
            [(0, 1), (1, 2), (0, 2)].into_iter().find(|(one, other)| is_wear(*one) == is_wear(*other))?;
        let removed = self.settled.remove(first);
        self.settled[second - 1].size += removed.size;
        Some(removed.time..self.settled[second - 1].time)
    }

    /// Forgets the steps from this time on.
    pub(crate) fn truncate(&mut self, time: Time) {
        self.pending.take_if(|step| step.time >= time);
        self.settled.retain(|step| step.time < time);
    }

    /// The settled steps, and the pending one as far as the samples show it. Also says whether that one is unexplained,
    /// has lasted three windows, and is worth a notice.
    pub(crate) fn all(&self, samples: &[Sample], scale: &StepScale) -> (Vec<Step>, bool) {
        let pending = self.measure(samples, scale);
        let is_confirmed = |step: &Step| samples.iter().nth_back(2).is_some_and(|sample| sample.time >= step.time);
        let is_odd =
            |step: Step| step.cause == StepCause::Unknown && step.is_worth_a_notice(self.largest_change, scale);
        (self.settled.iter().copied().chain(pending).collect(), pending.filter(is_confirmed).is_some_and(is_odd))
    }

    /// The pending step's size: the difference between the levels on its sides, without the trend.
    fn measure(&self, samples: &[Sample], scale: &StepScale) -> Option<Step> {
        let step = self.pending?;
        let at = samples.partition_point(|sample| sample.time < step.time);
        let point = |each: &Sample| (scale.age(each.time), each.value - Step::offset_at(&self.settled, each.time));
        let earlier: Vec<(f64, f64)> = samples[at.saturating_sub(TREND_SAMPLES)..at].iter().map(point).collect();
        let later: Vec<(f64, f64)> = samples[at..].iter().take(SIDE_WINDOWS).map(point).collect();
        let (gap, speed) = (
            later.first()?.0 - earlier.last()?.0,
            slope([&earlier[..earlier.len() - usize::from(earlier.len() > 3)], &later[1..]]),
        );
        let level = |(age, value): &(f64, f64)| value - speed * age;
        let before = Side::of(earlier.iter().rev().take(SIDE_WINDOWS).map(level).collect());
        let after = Side::of(later.iter().map(level).collect());
        let size = after.median - before.median;
        let is_step = match (step.cause, &earlier[..]) {
            (StepCause::Unknown, [.., one, _, _, last]) => {
                let (usual, jump) = (f64::from(self.usual_change), (level(&later[0]) - level(last)).abs());
                // Across a gap in the readings, it may as well be wear.
                let has_no_gap = gap <= last.0 - one.0
                    || samples[at].time - samples[at - 1].time <= samples[at - 1].time - samples[at - 4].time;
                let (changes, windows) = if scale.is_notable(size) { STEP_BOUNDS } else { SMALL_STEP_BOUNDS };
                has_no_gap
                    && !scale.is_recovery(size)
                    && jump > JUMP_CHANGES * usual
                    && size.abs() > changes * usual
                    && size.abs() > windows * (speed * gap).abs().max(self.trend.abs().into())
                    && (0.3 * jump..2.5 * jump).contains(&size.abs())
                    && before.spread.max(after.spread) < 0.75 * size.abs()
            }
            (StepCause::Unknown, _) => false,
            _ if scale.is_notable(size) => size.abs() > f64::from(self.usual_change),
            // Work often changes nothing, and noise must not pass for its effect.
            _ => {
                self.windows >= MIN_WINDOWS
                    && size.abs() > JUMP_CHANGES * f64::from(self.usual_change).max(self.trend.abs().into())
            }
        };
        (is_step && size.is_finite()).then_some(Step { size, ..step })
    }
}

struct Side {
    median: f64,
    spread: f64,
}

impl Side {
    /// The first value is next to the step. Its window may hold readings from both sides, so it counts only if alone.
    fn of(mut values: Vec<f64>) -> Side {
        let skipped = usize::from(values.len() > 1);
        let values = &mut values[skipped..];
        values.sort_by(f64::total_cmp);
        let median = values[(values.len() - 1) / 2].midpoint(values[values.len() / 2]);
        Side { median, spread: values[values.len() - 1] - values[0] }
    }
}

/// The slope that both sides have in common, by least squares.
fn slope(sides: [&[(f64, f64)]; 2]) -> f64 {
    let (mut product, mut square) = (0.0, 0.0);
    for points in sides {
        let count = points.len() as f64;
        let mean = points.iter().fold((0.0, 0.0), |sum, point| (sum.0 + point.0 / count, sum.1 + point.1 / count));
        for (age, value) in points {
            product += (age - mean.0) * (value - mean.1);
            square += (age - mean.0) * (age - mean.0);
        }
    }
    Some(product / square).filter(|slope| slope.is_finite()).unwrap_or(0.0)
}
