//! The readings between two replacements.

use minicbor::{Decode, Encode};
use wearline_schemas::plant::ParameterSettings;
use wearline_schemas::{Span, Time};

use super::bins::{Bin, Bins, RECENT_BINS};
use super::days::{DAY, Days};
use super::inference::has_fallen;
use super::path::Crossing;
use super::spikes::{self, MIN_NOISE_WINDOWS, SpikeFilter};
use super::window::OpenWindow;
use super::{DegradationPath, Sample, Thresholds, confirmation};
use crate::context::MachineContext;
use crate::plausibility::values::is_beyond_new;
use crate::plausibility::{Step, StepCause, StepScale, Steps};

/// A recorded life keeps every window, up to twice this many.
const RECORDED_STEPS: i64 = 8192;
/// A signal follows a cycle if it swings by this many deviations of its noise, and this share of its span.
const SWING_DEVIATIONS: f64 = 5.0;
const SWING_SPAN: f64 = 0.03;
/// Days that cover only the end of a life, as after an upgrade, replace its windows once they span this long.
const ENOUGH_DAYS: Span = Span::from_days(14);

#[derive(Clone, Debug, Default, Encode, Decode)]
#[cbor(map)]
pub(super) struct LifeReadings {
    #[n(0)]
    pub start: Option<Time>,
    #[cbor(n(1), default)]
    pub inferred: bool,
    #[n(2)]
    pub first: Option<Sample>,
    #[cbor(n(3), default)]
    pub bins: Bins,
    #[n(4)]
    crossing: Option<Crossing>,
    #[cbor(n(5), default)]
    pub steps: Steps,
    #[cbor(n(6), default)]
    pub days: Days,
}

impl LifeReadings {
    pub(super) fn thresholds(&self, settings: &ParameterSettings, value: f64) -> Option<Thresholds> {
        Thresholds::new(settings, self.first?.value, value)
    }

    pub(super) fn last(&self) -> Option<Sample> {
        self.bins.all().last().map(Bin::sample)
    }

    /// Adds a finished window or a late reading. `opening` is its first reading.
    pub(super) fn add(&mut self, bin: Bin, opening: Sample, settings: &ParameterSettings, context: &MachineContext) {
        if self.first.is_none_or(|first| opening.time < first.time) {
            self.first = Some(opening);
        }
        let sample = bin.sample();
        let thresholds = self.thresholds(settings, sample.value);
        let has_reached =
            thresholds.is_some_and(|thresholds| thresholds.has_reached(thresholds.maintain_at, sample.value));
        self.crossing.take_if(|crossing| {
            let is_before = |end: Sample| sample.time < end.time.floor(context.window) + context.window;
            is_before(crossing.after) && (has_reached || sample.time >= crossing.before.time.floor(context.window))
        });
        self.bins.insert(bin, context.window);
        if let Ok(at) = self.bins.find(sample.time, context.window) {
            let near = &self.bins.all()[at.saturating_sub(1)..(at + 2).min(self.bins.all().len())];
            for pair in near.windows(2).filter(|pair| pair[0].windows <= 1 && pair[1].windows <= 1) {
                self.days.note(pair[0].sample(), pair[1].sample(), context.profile.is_recording);
            }
        }
        if context.profile.is_recording {
            if self.bins.all().len() > 2 * RECORDED_STEPS as usize {
                self.bins.merge_evenly(context.window, RECORDED_STEPS, &self.steps.times());
            }
            return;
        }
        // A level that is reached in one window may be confirmed only by the next.
        let is_near_level = has_reached || self.crossing.is_some() || self.had_reached(thresholds);
        if !is_near_level && !self.bins.needs_merging() {
            return;
        }
        let Some(path) = self.path(None, settings, context) else { return };
        if is_near_level {
            self.crossing =
                self.thresholds(settings, path.last().value).and_then(|thresholds| path.crossing(&thresholds));
        }
        if self.bins.needs_merging() {
            self.drop_spikes(&path);
            self.bins.merge(context.window, &self.steps.times());
        }
    }

    /// Adds a window that is newer than all others. Returns the step that it settles, if that may be worth a notice.
    pub(super) fn append(
        &mut self,
        open: &OpenWindow,
        settings: &ParameterSettings,
        context: &MachineContext,
    ) -> Option<Step> {
        self.steps.note_window(open.bin().sample(), self.bins.all().iter().rev().map(Bin::sample));
        self.add(open.bin(), open.opening(), settings, context);
        // Many values step whenever the machine stops or starts, and stay so until it does again.
        self.settle_step(settings, context).filter(|step| {
            let (before, after) =
                self.bins.all().split_at(self.bins.all().partition_point(|bin| bin.time() < step.time));
            let runs = |bin: &Bin| context.runs_at(bin.time());
            let mut sides = before.iter().rev().take(2).flat_map(|one| after.iter().map(move |other| (one, other)));
            step.cause != StepCause::Unknown
                || (sides.any(|(one, other)| runs(one) == runs(other)) && !is_within(step, self.swing_towards(1.0)))
        })
    }

    pub(super) fn swing_towards(&self, direction: f64) -> f64 {
        self.days.swing(direction, &self.steps.times_of_work())
    }

    /// How far the signal swings with the day, the shift or the week, if that stands out from its noise.
    fn swing(&self, thresholds: &Thresholds, noise: f64) -> Option<f64> {
        let swing = self.swing_towards(thresholds.direction);
        (swing > (SWING_DEVIATIONS * noise).max(SWING_SPAN * thresholds.span())).then_some(swing)
    }

    /// Notes a repair or a calibration. Returns its step, if the readings after it are already there.
    pub(super) fn note_work(
        &mut self,
        time: Time,
        cause: StepCause,
        settings: &ParameterSettings,
        context: &MachineContext,
    ) -> Option<Step> {
        let samples = self.samples();
        self.steps.explain(time, cause, &samples, &self.step_scale(settings, context));
        self.crossing
            .take_if(|_| cause == StepCause::Calibration && samples.last().is_some_and(|last| last.time >= time));
        self.settle_step(settings, context)
    }

    fn settle_step(&mut self, settings: &ParameterSettings, context: &MachineContext) -> Option<Step> {
        let step = if self.steps.has_pending() {
            self.steps.settle(&self.samples(), &self.step_scale(settings, context))
        } else {
            None
        };
        while let Some(period) = (!context.profile.is_recording).then(|| self.steps.make_room()).flatten() {
            self.bins.remove_within(period);
        }
        step
    }

    fn step_scale<'a>(&self, settings: &ParameterSettings, context: &'a MachineContext) -> StepScale<'a> {
        let thresholds = self.last().and_then(|last| self.thresholds(settings, last.value));
        StepScale { clocks: &context.clocks, clock: settings.clock, thresholds }
    }

    fn samples(&self) -> Vec<Sample> {
        self.bins.all().iter().map(Bin::sample).collect()
    }

    /// Forgets the windows after this time, which a stuck sensor gave.
    pub(super) fn forget_after(&mut self, time: Time) {
        let next = time + Span::from_micros(1);
        self.bins.remove_within(next..Time::MAX);
        self.steps.truncate(next);
        self.days.split_off(time);
        self.crossing.take_if(|crossing| crossing.after.time > time);
        self.first.take_if(|first| first.time > time);
    }

    fn had_reached(&self, thresholds: Option<Thresholds>) -> bool {
        let before = self.bins.all().iter().nth_back(1);
        thresholds
            .zip(before)
            .is_some_and(|(thresholds, bin)| thresholds.has_reached(thresholds.maintain_at, bin.sample().value))
    }

    /// Runs before bins merge, because a spike cannot be removed from a merged bin.
    fn drop_spikes(&mut self, path: &DegradationPath) {
        self.first = Some(path.first);
        if path.samples.len() == self.bins.all().len() {
            return;
        }
        for at in (0..self.bins.all().len().saturating_sub(RECENT_BINS)).rev() {
            if path.samples.binary_search_by_key(&self.bins.all()[at].time(), |sample| sample.time).is_err() {
                self.bins.remove(at);
            }
        }
    }

    /// Ends this life before a bin, and returns the next.
    pub(super) fn split(&mut self, at: usize, start: Time, inferred: bool) -> LifeReadings {
        let bins = self.bins.split_off(at);
        let first = if at == 0 { self.first.take().filter(|first| first.time >= start) } else { None };
        self.crossing.take_if(|crossing| crossing.after.time >= start);
        self.steps.truncate(start);
        LifeReadings {
            start: Some(start),
            inferred,
            first: first.or(bins.all().first().map(Bin::sample)),
            bins,
            days: self.days.split_off(start),
            ..LifeReadings::default()
        }
    }

    /// Ends this life at a replacement. A bin with readings from both sides of it belongs to neither.
    pub(super) fn split_at(&mut self, start: Time, settings: &ParameterSettings, window: Span) -> LifeReadings {
        let mut at = self.bins.all().partition_point(|bin| bin.time() < start);
        if let Some(bin) = self.bins.all().get(at).copied() {
            let from = match self.bins.all().get(at + 1).filter(|_| bin.windows > 1) {
                Some(next) => bin.time() - (next.time() - bin.time()),
                None => bin.time().floor(window),
            };
            let before = at.checked_sub(1).map(|before| self.bins.all()[before].sample());
            if bin.readings > 1
                && from < start
                && (before.is_some() || self.first.is_some_and(|first| first.time < start))
            {
                self.bins.remove(at);
            } else if bin.time() == start && self.is_as_worn(before, bin.sample().value, settings) {
                at += 1;
            }
        }
        self.split(at, start, false)
    }

    /// A reading at exactly the time of a replacement belongs to the old element if it still shows the wear.
    pub(super) fn is_as_worn(&self, before: Option<Sample>, value: f64, settings: &ParameterSettings) -> bool {
        let Some((before, thresholds)) = before.zip(self.thresholds(settings, value)) else { return false };
        has_fallen(&thresholds, before.value, thresholds.nominal)
            && thresholds.wear(value) > 0.6 * thresholds.wear(before.value)
    }

    pub(super) fn path(
        &self,
        open: Option<&OpenWindow>,
        settings: &ParameterSettings,
        context: &MachineContext,
    ) -> Option<DegradationPath> {
        let mut samples = Vec::with_capacity(self.bins.all().len() + 1);
        samples.extend(self.bins.all().iter().map(Bin::sample));
        samples.extend(open.map(|window| window.bin().sample()));
        if settings.running_only {
            samples.retain(|sample| sample.windows > 1 || context.runs_at(sample.time));
        }
        let (steps, has_just_stepped) = self.steps_in(&samples, open, settings, context);
        let (calibrations, mut steps): (Vec<_>, Vec<_>) =
            steps.into_iter().partition(|step| step.cause == StepCause::Calibration);
        if !calibrations.is_empty() {
            samples.iter_mut().for_each(|sample| sample.value -= Step::offset_at(&calibrations, sample.time));
        }
        let (oldest, latest, previous) = (*samples.first()?, *samples.last()?, samples.iter().nth_back(1).copied());
        let is_sparse = confirmation::is_sparse(&samples);
        let mut first = self.first.or(open.map(OpenWindow::opening))?;
        let noise = if samples.len() >= MIN_NOISE_WINDOWS { spikes::noise(&samples) } else { 0.0 };
        SpikeFilter::new(Thresholds::new(settings, first.value, previous.unwrap_or(latest).value), noise)
            .apply(&mut samples);
        if samples[0] != oldest || (settings.running_only && !context.runs_at(first.time)) {
            first = samples[0];
        }
        let last = samples[samples.len() - 1];
        steps.retain(|step| step.time <= last.time);
        let mut peaks = Vec::new();
        let thresholds = Thresholds::new(settings, first.value, self.days.recent_middle().unwrap_or(last.value));
        if let Some((thresholds, swing)) = thresholds.and_then(|each| Some((each, self.swing(&each, noise)?))) {
            peaks = self.days.peaks(thresholds.direction, first.time, last.time);
            peaks.retain(|peak| calibrations.iter().all(|step| step.time.floor(DAY) != peak.time.floor(DAY)));
            peaks.iter_mut().for_each(|peak| peak.value -= Step::offset_at(&calibrations, peak.time));
            let covers_life = |oldest: &Sample| {
                last.time - oldest.time >= ENOUGH_DAYS || oldest.time - first.time <= Span::from_days(5)
            };
            // Where one day's wear is about as large as the swing, the windows show more than the peaks do.
            let is_slow = |oldest: &Sample| {
                thresholds.short_of(last.value, oldest.value) * 24.0 < 0.5 * swing * (last.time - first.time).hours()
            };
            if !peaks.first().is_some_and(|oldest| covers_life(oldest) && is_slow(oldest)) {
                peaks.clear();
            }
            steps.retain(|step| !is_within(step, swing));
        }
        let offset = Step::offset_at(&calibrations, latest.time);
        let is_confirmed = is_sparse || open.is_some_and(|open| open.confirms_step_from(last.value + offset));
        Some(DegradationPath {
            start: self.start,
            inferred: self.inferred,
            is_provisional: false,
            is_doubted: false,
            is_sparse,
            has_just_stepped,
            // A round of measurements by hand often needs the machine to stand still.
            is_at_standstill: !is_sparse && samples.iter().rev().take(2).any(|each| !context.runs_at(each.time)),
            is_beyond_new: is_beyond_new(settings, first.value, last.value),
            resolution: 0.0,
            waits_until: None,
            offset,
            steps,
            first,
            latest,
            previous,
            newest_reading: open.map_or(latest.time, |window| window.last.time),
            trusted: if is_confirmed { latest.value } else { last.value },
            noise,
            known_crossing: self.crossing,
            streak: None,
            evidence: Default::default(),
            peaks,
            samples,
        })
    }

    /// The steps as they would be if the open window ended now.
    fn steps_in(
        &self,
        samples: &[Sample],
        open: Option<&OpenWindow>,
        settings: &ParameterSettings,
        context: &MachineContext,
    ) -> (Vec<Step>, bool) {
        let mut steps = self.steps.clone();
        if let Some(open) = open {
            steps.note_window(open.bin().sample(), self.bins.all().iter().rev().map(Bin::sample));
        }
        steps.all(samples, &self.step_scale(settings, context))
    }
}

/// Whether the signal's usual swing explains a step.
fn is_within(step: &Step, swing: f64) -> bool {
    step.cause == StepCause::Unknown && step.size.abs() < 1.5 * swing
}
