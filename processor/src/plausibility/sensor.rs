//! Tells a dead sensor from a quiet one, by comparing it with its own habits.
//!
//! A set point or a coarse sensor often repeats its value, and a tag that reports on change has no rhythm. So only a
//! sensor that usually varies can be stuck, and only one with a rhythm can be silent. Time counts while the machine runs.

use minicbor::{Decode, Encode};
use wearline_schemas::plant::Clock;
use wearline_schemas::{Span, Time};

use crate::context::MachineContext;
use crate::wear::Sample;

/// The windows that it takes to know that a sensor varies. A signal that has never turned may be a set point on a ramp.
const MIN_WINDOWS: u8 = 12;
const MIN_RAMP_WINDOWS: u8 = 48;
/// Until then, a value with the many digits of a measurement must stand still for a day, and for this many windows.
const UNFAMILIAR_REPEATS: u32 = 12;
/// The gaps that make a rhythm. A third as many will do if they are all alike, and no mere burst of readings.
const MIN_GAPS: u8 = 6;
const FLICKER_REPEAT_SHARE: f32 = 0.8;
const FLICKER_STEPS: f32 = 8.0;
const FLICKER_REPEAT_FACTOR: u32 = 10;
/// A sensor is coarse if it repeats its value this often.
const COARSE_REPEAT_SHARE: f32 = 0.3;
/// A run of equal values is improbable below this chance, given how often the sensor repeats itself.
const IMPROBABLE: f32 = 1e-7;
/// A change this many times the usual one is sudden.
const SUDDEN_CHANGES: f32 = 5.0;
/// No fault is reported sooner than this, in operating hours.
const MIN_FAULT_HOURS: f32 = 1.0;
/// Until a week has shown the nights and weekends, a silence must last a day.
const WEEK_HOURS: f32 = 168.0;
const DAY_HOURS: f32 = 24.0;
/// The longest pause counts half after this many hours. No sensor learns to rest for longer than a long weekend.
const PAUSE_HALF_LIFE_HOURS: f32 = 720.0;
const LONGEST_REST_HOURS: f32 = 96.0;
const MISSED_READINGS: f32 = 5.0;

#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) enum SensorFault {
    Stuck(f64),
    Silent,
    /// It gives only error codes, implausible values or bad quality.
    Unusable,
}

/// What the check needs to know of a finished window.
pub(crate) struct ClosedWindow {
    pub last: Sample,
    pub is_flat: bool,
    /// Its last value is exactly 0, which the previous one cannot have led to.
    pub may_be_cut: bool,
}

#[derive(Clone, Copy, Debug, Default, Encode, Decode)]
#[cbor(map)]
pub(crate) struct SensorCheck {
    #[cbor(n(0), default)]
    variation: Variation,
    #[cbor(n(1), default)]
    rhythm: Rhythm,
    #[n(2)]
    unusable: Option<UnusableRun>,
    /// The machine's time when the newest window began, if this parameter lags behind it, as in a backlog.
    #[n(3)]
    pub arrived: Option<Time>,
}

/// How the last reading of each window differs from that of the window before.
#[derive(Clone, Copy, Debug, Default, Encode, Decode)]
#[cbor(array)]
struct Variation {
    #[n(0)]
    value: f64,
    /// The newest reading that still counts if `value` proves to be stuck.
    #[n(1)]
    believed_until: Time,
    #[n(2)]
    time: Time,
    /// Windows since then that held nothing but `value`.
    #[n(3)]
    repeats: u32,
    #[n(4)]
    is_cut: bool,
    #[n(5)]
    windows: u8,
    #[n(6)]
    repeat_share: f32,
    #[n(7)]
    mean_change: f32,
    #[n(8)]
    least_change: f32,
    /// Bit 0 is set once it has risen, and bit 1 once it has fallen.
    #[n(9)]
    directions: u8,
    /// The longest that it has stood still and then gone on, as it does on a machine that stops without saying so.
    #[n(10)]
    rest_hours: f32,
    #[n(11)]
    has_recovered: bool,
    /// It has given a value that is not round.
    #[n(12)]
    has_digits: bool,
    /// It has come to 0 by an ordinary change, as a value does that cannot go lower.
    #[n(13)]
    is_at_floor: bool,
    /// The most windows for which it has repeated a value and then gone on, and the range of its values.
    #[n(14)]
    longest_repeats: u32,
    #[n(15)]
    range: (f32, f32),
}

#[derive(Clone, Copy, Debug, Default, Encode, Decode)]
#[cbor(array)]
struct Rhythm {
    #[n(0)]
    windows: u8,
    #[n(1)]
    irregular_share: f32,
    /// The latest gap between readings, on the calendar.
    #[n(2)]
    gap_hours: f32,
    /// The latest regular gap, in operating hours and in the machine's active windows.
    #[n(3)]
    usual_hours: f32,
    #[n(4)]
    usual_windows: u64,
    #[n(5)]
    longest_hours: f32,
    #[n(6)]
    observed_hours: f32,
    /// The machine's count of active windows at the newest reading.
    #[n(7)]
    heard_at: u64,
}

#[derive(Clone, Copy, Debug, Encode, Decode)]
#[cbor(array)]
struct UnusableRun {
    #[n(0)]
    since: Time,
    #[n(1)]
    last: Sample,
    #[n(2)]
    count: u32,
}

impl SensorCheck {
    /// Call it for the first reading of each window. `previous` is the time of the reading before.
    pub(crate) fn note_opening(&mut self, previous: Option<Time>, time: Time, context: &MachineContext) {
        self.arrived = Some(context.clocks.timeline.known_until()).filter(|arrived| *arrived > time);
        let (rhythm, active) = (&mut self.rhythm, context.clocks.timeline.active_windows());
        let missed = active.saturating_sub(std::mem::replace(&mut rhythm.heard_at, active));
        let Some(previous) = previous else { return };
        let (gap, operating) = ((time - previous).hours() as f32, operating_hours(previous, time, context));
        let is_regular = gap <= 2.0 * context.window.hours() as f32
            || (gap - rhythm.gap_hours).abs() <= 0.3 * gap
            || rhythm.windows == 0;
        rhythm.windows = rhythm.windows.saturating_add(1);
        rhythm.irregular_share += (f32::from(!is_regular) - rhythm.irregular_share) / f32::from(rhythm.windows);
        if is_regular {
            (rhythm.usual_hours, rhythm.usual_windows) = (gap, missed);
        }
        rhythm.longest_hours = operating.max(rhythm.longest_hours * decay(gap));
        (rhythm.gap_hours, rhythm.observed_hours) = (gap, rhythm.observed_hours + gap);
    }

    /// A window at standstill says nothing about the sensor, unless its value has changed.
    pub(crate) fn note_window(&mut self, window: &ClosedWindow, context: &MachineContext) {
        let (variation, ClosedWindow { last, is_flat, may_be_cut }) = (&mut self.variation, window);
        let change = if variation.windows == 0 { 0.0 } else { (last.value - variation.value) as f32 };
        if variation.windows > 0 && last.value == variation.value && *is_flat {
            variation.repeats = variation.repeats.saturating_add(u32::from(context.runs_at(last.time)));
            variation.time = last.time;
            return;
        }
        let is_sudden = variation.windows > 0 && change.abs() > SUDDEN_CHANGES * variation.mean_change;
        variation.end_run(context);
        variation.rest_hours *= decay((last.time - variation.time).hours() as f32);
        let (value, (low, high)) = (last.value as f32, variation.range);
        variation.range = if variation.windows == 0 { (value, value) } else { (low.min(value), high.max(value)) };
        variation.learn(change);
        variation.is_at_floor = last.value == 0.0 && !is_sudden;
        variation.has_digits = variation.has_digits || !is_round(last.value);
        variation.believed_until =
            if variation.windows > 1 && (is_sudden || *may_be_cut) { variation.time } else { last.time };
        (variation.value, variation.time, variation.is_cut) = (last.value, last.time, *may_be_cut);
    }

    /// `newest_good` is the time of the newest usable reading.
    pub(crate) fn note_unusable(&mut self, reading: Sample, newest_good: Option<Time>) {
        if Some(reading.time) <= newest_good {
            return;
        }
        let run =
            self.unusable_run(newest_good).unwrap_or(UnusableRun { since: reading.time, last: reading, count: 0 });
        let last = if reading.time >= run.last.time { reading } else { run.last };
        self.unusable =
            Some(UnusableRun { since: run.since.min(reading.time), last, count: run.count.saturating_add(1) });
    }

    /// A new element may truly read 0.
    pub(crate) fn note_replacement(&mut self) {
        self.variation.is_cut = false;
    }

    /// The last reading of the latest finished window.
    pub(crate) fn last_reading(&self) -> Option<Sample> {
        (self.variation.windows > 0).then_some(Sample::reading(self.variation.time, self.variation.value))
    }

    pub(crate) fn last_value(&self) -> Option<f64> {
        self.last_reading().map(|last| last.value)
    }

    pub(crate) fn usually_varies(&self) -> bool {
        self.variation.usually_varies() || self.variation.seems_to_vary()
    }

    /// The smallest change that a coarse sensor shows, or 0 for a fine one.
    pub(crate) fn resolution(&self) -> f64 {
        if self.variation.repeat_share > COARSE_REPEAT_SHARE { self.variation.least_change.into() } else { 0.0 }
    }

    pub(crate) fn mean_change(&self) -> f64 {
        self.variation.mean_change.into()
    }

    /// Whether a further window of nothing but this value would be a reason for doubt.
    pub(crate) fn doubts(&self, value: f64) -> bool {
        self.last_value() == Some(value)
            && (self.variation.is_cut || self.variation.usually_varies() || self.variation.seems_to_vary())
    }

    /// The finished windows that have repeated the last value.
    pub(crate) fn repeats(&self) -> u32 {
        self.variation.repeats
    }

    /// If the sensor is stuck at this value, the time of its last believed reading.
    pub(crate) fn stuck_since(&self, value: f64, context: &MachineContext) -> Option<Time> {
        let variation = &self.variation;
        let is_stuck = value == variation.value
            && variation.is_improbable(context)
            && variation.hours(context) >= 2.0 * variation.rest_hours;
        is_stuck.then_some(variation.believed_until)
    }

    /// `newest` is the newest usable reading, and `is_flat` says whether its window holds no other value.
    pub(crate) fn fault(&self, newest: Option<Sample>, is_flat: bool, context: &MachineContext) -> Option<SensorFault> {
        let (rhythm, now) = (&self.rhythm, context.clocks.now);
        let pause = 2.0 * rhythm.longest_hours;
        if let Some(run) = self.unusable_run(newest.map(|newest| newest.time)) {
            let is_repeated =
                run.count >= 3 && operating_hours(run.since, run.last.time, context) >= pause.max(MIN_FAULT_HOURS);
            let has_lasted = operating_hours(run.since, now, context) >= pause.max(DAY_HOURS);
            if is_repeated || has_lasted {
                return Some(SensorFault::Unusable);
            }
        }
        let newest = newest?;
        if is_flat
            && self.stuck_since(newest.value, context).is_some()
            && self.variation.hours(context) >= MIN_FAULT_HOURS
        {
            return Some(SensorFault::Stuck(newest.value));
        }
        // The machine must have been heard meanwhile. If it was not, that is the alert `silent`.
        let missed = context.clocks.timeline.active_windows().saturating_sub(rhythm.heard_at);
        let least = if rhythm.observed_hours < WEEK_HOURS { DAY_HOURS } else { 2.0 * MIN_FAULT_HOURS };
        let is_silent = rhythm.is_steady(context.window)
            && missed as f32 > (3.0 * rhythm.usual_windows as f32).max(MISSED_READINGS)
            && operating_hours(newest.time, now, context) > least.max(pause).max(MISSED_READINGS * rhythm.usual_hours);
        is_silent.then_some(SensorFault::Silent)
    }

    /// The latest value that was not usable, if no usable one has followed and it is no lone slip.
    pub(crate) fn unusable_value(&self, newest_good: Option<Time>) -> Option<f64> {
        self.unusable_run(newest_good).filter(|run| run.count > 1 || newest_good.is_none()).map(|run| run.last.value)
    }

    fn unusable_run(&self, newest_good: Option<Time>) -> Option<UnusableRun> {
        self.unusable.filter(|run| Some(run.since) > newest_good)
    }
}

impl Rhythm {
    fn is_steady(&self, window: Span) -> bool {
        match self.windows {
            _ if self.observed_hours < 2.0 * MIN_FAULT_HOURS => false,
            MIN_GAPS.. => self.irregular_share < 0.35,
            gaps => {
                gaps >= MIN_GAPS / 3 && self.irregular_share == 0.0 && self.usual_hours > 2.0 * window.hours() as f32
            }
        }
    }
}

impl Variation {
    /// Whether it has too few windows to have habits, has never repeated itself, and reads like a measurement.
    fn seems_to_vary(&self) -> bool {
        let is_measured = self.has_digits || (self.directions == 3 && self.windows > 3);
        self.windows < MIN_RAMP_WINDOWS && self.repeat_share == 0.0 && is_measured
    }

    fn usually_varies(&self) -> bool {
        let has_turned = self.directions == 3;
        let is_fine = self.repeat_share < 0.5 && self.mean_change > 2.0 * self.least_change;
        self.windows >= if has_turned { MIN_WINDOWS } else { MIN_RAMP_WINDOWS } && (self.repeat_share < 0.05 || is_fine)
    }

    fn is_improbable(&self, context: &MachineContext) -> bool {
        let chance = self.repeat_share.max(1.0 / f32::from(self.windows)).max(0.02);
        let is_unlikely = self.repeats > 0 && self.usually_varies() && chance.powf(self.repeats as f32) < IMPROBABLE;
        let has_lasted = || self.repeats >= UNFAMILIAR_REPEATS && self.hours(context) >= DAY_HOURS;
        (self.is_cut && self.repeats >= 2)
            || (is_unlikely && !self.is_at_floor)
            || ((is_unlikely || self.seems_to_vary() || self.has_stopped_flickering()) && has_lasted())
    }

    /// A coarse sensor that flickers, and has passed many of its steps, has shown how long it can stay on one.
    fn has_stopped_flickering(&self) -> bool {
        self.directions == 3
            && self.windows >= MIN_RAMP_WINDOWS
            && self.repeat_share < FLICKER_REPEAT_SHARE
            && self.range.1 - self.range.0 >= FLICKER_STEPS * self.least_change
            && self.repeats / FLICKER_REPEAT_FACTOR > self.longest_repeats
    }

    fn hours(&self, context: &MachineContext) -> f32 {
        operating_hours(self.believed_until, self.time, context)
    }

    /// An improbable run that ends was a fault or a rest. It was a rest if it was brief, at 0, or not the first.
    fn end_run(&mut self, context: &MachineContext) {
        if !self.is_improbable(context) {
            (0..self.repeats.min(u8::MAX.into())).for_each(|_| self.learn(0.0));
            self.longest_repeats = self.longest_repeats.max(self.repeats);
        } else if !self.is_cut {
            let hours = self.hours(context);
            if hours < MIN_FAULT_HOURS || self.value == 0.0 || std::mem::replace(&mut self.has_recovered, true) {
                self.rest_hours = self.rest_hours.max(hours.min(LONGEST_REST_HOURS));
            }
        }
        self.repeats = 0;
    }

    fn learn(&mut self, change: f32) {
        self.windows = self.windows.saturating_add(1);
        if self.windows == 1 {
            return;
        }
        let (weight, size) = (1.0 / f32::from(self.windows - 1), change.abs());
        self.repeat_share += weight * (f32::from(size == 0.0) - self.repeat_share);
        if size > 0.0 {
            // One spike must not make a coarse sensor look fine.
            let most =
                if self.mean_change > 0.0 { SUDDEN_CHANGES * self.mean_change.max(self.least_change) } else { size };
            self.mean_change += weight * size.min(most);
            self.least_change = if self.directions == 0 { size } else { self.least_change.min(size) };
            self.directions |= if change > 0.0 { 1 } else { 2 };
        }
        self.mean_change /= 1.0 + weight;
    }
}

/// People set round numbers, and coarse sensors give halves, quarters and so on.
fn is_round(value: f64) -> bool {
    [100.0, 256.0].into_iter().any(|scale| ((value * scale).round() / scale - value).abs() <= 1e-6 * value.abs())
}

fn operating_hours(from: Time, to: Time, context: &MachineContext) -> f32 {
    if to - from <= Span::ZERO {
        return 0.0;
    }
    (context.clocks.read(Clock::Operating, to) - context.clocks.read(Clock::Operating, from)) as f32
}

fn decay(hours: f32) -> f32 {
    1.0 / (1.0 + hours.max(0.0) / PAUSE_HALF_LIFE_HOURS)
}
