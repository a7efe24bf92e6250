//! One parameter of one machine: its open window, its present life, and what is kept of earlier ones.

mod date_only;
mod load;
mod sensor;

use std::sync::Arc;

use minicbor::{Decode, Encode};
use wearline_cpu_cache::prefetch;
use wearline_models::chart::IndividualsChart;
use wearline_models::wear::Life as LifeSummary;
use wearline_schemas::{Span, Time};

use super::arrivals::{Arrivals, BUNCHED};
use super::bins::{Bin, EXACT_BINS};
use super::confirmation::DUE_SOON;
use super::follower::Follower;
use super::life::LifeReadings;
use super::window::{OpenWindow, usual_range};
use super::{DegradationPath, FitCache, Sample, confirmation, ending, inference, summarise};
use crate::conditions::Load;
use crate::context::MachineContext;
use crate::deduplication::LONGEST_SETBACK;
use crate::plant::ParameterSpec;
use crate::plausibility::values::{is_beyond_new, is_implausible};
use crate::plausibility::{SensorCheck, Step, StepCause};

/// An inferred life is provisional for the length of the previous life, divided by this.
const PROVISIONAL_DIVISOR: i64 = 50;
/// One tick of a sensor that is coarser than this share of the span is real wear.
const COARSEST_SPAN: f64 = 0.15;
/// A past life is downsampled to fewer than this many bins.
const DOWNSAMPLED_STEPS: i64 = 10;
/// The present and the former life share this many bins. Beyond that, the former is downsampled.
const SHARED_BINS: usize = EXACT_BINS + 8;

/// The life before the present one. It keeps its bins for late events, until the present life needs the room.
#[derive(Clone, Debug, Encode, Decode)]
#[cbor(map)]
struct FormerLife {
    #[cbor(n(0), default)]
    life: LifeReadings,
    #[n(1)]
    summary: Option<LifeSummary>,
    #[cbor(n(2), default)]
    is_downsampled: bool,
}

#[derive(Clone, Debug, Default, Encode, Decode)]
#[cbor(map)]
pub(crate) struct WearTracker {
    #[n(0)]
    open: Option<OpenWindow>,
    #[cbor(n(1), default)]
    life: LifeReadings,
    #[n(2)]
    former: Option<Box<FormerLife>>,
    /// Summaries of the lives before the former one, oldest first.
    #[cbor(n(3), default)]
    earlier: Vec<LifeSummary>,
    /// Hash of the settings under which the summaries were made.
    #[cbor(n(4), default)]
    levels_hash: u64,
    /// The control chart of the readings. Its baseline is the first windows from `chart_since` on.
    #[cbor(n(5), default)]
    pub chart: IndividualsChart,
    #[n(6)]
    pub chart_since: Option<Time>,
    /// Only while readings share times.
    #[n(7)]
    arrivals: Option<Box<Arrivals>>,
    #[cbor(n(8), default)]
    sensor: SensorCheck,
    /// Only for a parameter with `conditions`.
    #[n(9)]
    pub follower: Option<Box<Follower>>,
    /// The start of a day on which the part was replaced at an unknown time, until a reading comes from a later day.
    #[n(10)]
    renewal_day: Option<Time>,
    /// What a new reference load has just added to every value. The caller resets it.
    #[cbor(skip)]
    pub new_shift: f64,
    /// The step that the latest change has settled. The caller removes it.
    #[cbor(skip)]
    pub new_step: Option<Step>,
    #[cbor(skip)]
    pub spec: Arc<ParameterSpec>,
    #[cbor(skip)]
    pub fit_cache: FitCache,
    /// Every life before the former one, whole, for a machine that is recording.
    #[cbor(skip)]
    recorded: Vec<LifeReadings>,
}

impl WearTracker {
    pub(crate) fn new(spec: Arc<ParameterSpec>) -> WearTracker {
        WearTracker { levels_hash: spec.levels_hash, spec, ..WearTracker::default() }
    }

    /// Applies new settings. Raw readings stay valid under any settings, but summaries depend on the levels.
    pub(crate) fn bind(&mut self, spec: Arc<ParameterSpec>) {
        if self.levels_hash != spec.levels_hash && !spec.is_hidden {
            self.levels_hash = spec.levels_hash;
            self.earlier.clear();
            self.former.iter_mut().for_each(|former| former.summary = None);
        }
        self.spec = spec;
    }

    /// Brings what was stored under other settings into line with the present ones.
    pub(crate) fn adapt(&mut self, window: Span) {
        self.life.bins.sort();
        self.former.iter_mut().for_each(|former| former.life.bins.sort());
        if let Some(open) = &mut self.open {
            open.to = open.to.min(open.last.time.floor(window) + window);
            open.usual_range = usual_range(&self.spec.settings, self.life.first.unwrap_or(open.first).value);
        }
    }

    pub(crate) fn newest_reading(&self) -> Option<Sample> {
        self.open.as_ref().map(|open| open.last)
    }

    /// The mean of the newest window, if it is believed and counts.
    pub(crate) fn newest_window(&self, context: &MachineContext) -> Option<Sample> {
        let (open, _) = self.believed_window(context)?;
        Some(open.bin().sample()).filter(|mean| !self.spec.settings.running_only || context.runs_at(mean.time))
    }

    #[inline]
    pub(crate) fn prefetch(&self) {
        prefetch(&self.open);
        prefetch(&self.spec);
        prefetch(&self.arrivals);
    }

    /// The fast path for an ordinary reading. Returns false if the reading needs [`WearTracker::add`].
    #[inline]
    pub(crate) fn try_add(&mut self, time: Time, value: f64) -> bool {
        self.arrivals.is_none() && self.open.as_mut().is_some_and(|open| open.try_add(time, value))
    }

    /// Follows the order of arrival while readings share times. Call it before [`WearTracker::add`]. Returns whether
    /// the latest readings have all reached a level that the ones before had not.
    pub(crate) fn note_arrival(&mut self, reading: Sample, shares_time: bool, window: Span) -> bool {
        let Some(open) = self.open.as_ref().filter(|_| self.follower.is_none()) else { return false };
        let shares_time = shares_time || (Span::ZERO..BUNCHED).contains(&(reading.time - open.last.time));
        if !shares_time && self.arrivals.is_none() {
            return false;
        }
        let settings = &self.spec.settings;
        let is_past = open.last.time - reading.time > LONGEST_SETBACK || Some(reading.time) < self.life.start;
        if is_past || is_implausible(settings, reading.value, Some(open.last.value)) {
            return false;
        }
        let arrivals = self.arrivals.get_or_insert_with(|| {
            let mut arrivals = Box::<Arrivals>::default();
            let before_last = open.without_last().map(|bin| bin.sample()).or(self.life.last());
            before_last.into_iter().chain([open.last]).for_each(|each| arrivals.push(each.time, each.value));
            arrivals
        });
        if shares_time {
            arrivals.until = open.to + window;
        }
        let first = self.life.first.unwrap_or(open.first).value;
        let levels = |arrivals: &Arrivals| arrivals.streak.map_or(0, |streak| streak.levels_reached(settings, first));
        let before = levels(arrivals);
        arrivals.push(reading.time, reading.value);
        let has_risen = levels(arrivals) > before;
        self.arrivals.take_if(|arrivals| arrivals.is_over() && !has_risen);
        has_risen
    }

    /// A reading that may be a redelivery is not used, but those on either side of it are not in a row.
    pub(crate) fn note_unused_arrival(&mut self) {
        self.arrivals.iter_mut().for_each(|arrivals| arrivals.interrupt());
    }

    pub(crate) fn is_past_open_window(&self, time: Time) -> bool {
        self.open.as_ref().is_some_and(|open| time >= open.to)
    }

    pub(crate) fn is_before_open_window(&self, time: Time) -> bool {
        self.open.as_ref().is_some_and(|open| time < open.from)
    }

    /// Whether a reading at this time has been added. `None` if that can no longer be told.
    pub(crate) fn holds(&self, time: Time, window: Span) -> Option<bool> {
        if let Some(open) = self.open.as_ref().filter(|open| time >= open.from) {
            return (time == open.first.time || time == open.last.time).then_some(true);
        }
        let is_present = Some(time) >= self.life.start;
        let bins = if is_present { &self.life.bins } else { &self.former.as_ref()?.life.bins };
        match bins.find(time, window).map(|at| bins.all()[at]) {
            Ok(bin) if bin.readings == 1 => Some(bin.time() == time),
            Err(at) if bins.all()[at.saturating_sub(1)..].iter().all(|bin| bin.windows == 1) => Some(false),
            _ => None,
        }
    }

    /// Whether the windows still show a reading of this very time and value.
    pub(crate) fn shows(&self, time: Time, value: f64, window: Span) -> bool {
        let mut in_open_window = self.open.iter().flat_map(|open| [open.first, open.last]);
        in_open_window.any(|sample| (sample.time, sample.value) == (time, value))
            || self.life.bins.find(time, window).is_ok_and(|at| self.life.bins.all()[at].is_only(time, value))
    }

    /// `reading.windows` is 1 if it is the first to arrive in its window, and otherwise 0.
    pub(crate) fn add(&mut self, reading: Sample, at_standstill: bool, context: &MachineContext) {
        let settings = &self.spec.settings;
        let last = self.open.as_ref().map(|open| open.last).or(self.life.last());
        if is_implausible(settings, reading.value, last.map(|last| last.value).or(self.sensor.last_value())) {
            return self.note_unusable(reading);
        }
        if self.renewal_day.is_some_and(|day| self.follow_renewal(day, reading, at_standstill, context)) {
            return;
        }
        let settings = &self.spec.settings;
        let is_as_worn = |former: &FormerLife| former.life.is_as_worn(former.life.last(), reading.value, settings);
        let is_former = Some(reading.time) < self.life.start
            || (Some(reading.time) == self.life.start && self.former.as_deref().is_some_and(is_as_worn));
        let is_late = match (&self.open, last) {
            (Some(open), _) => reading.time < open.from,
            (None, last) => last.is_some_and(|last| reading.time < last.time.floor(context.window) + context.window),
        };
        if is_former || is_late {
            return self.add_late(reading, is_former, context);
        }
        let reading = Sample::reading(reading.time, reading.value);
        // After `window` has grown, the new window would otherwise overlap the one that closes.
        let closed_until = self.open.as_ref().map(|open| open.to);
        if self.open.is_none() || self.is_past_open_window(reading.time) {
            self.sensor.note_opening(self.newest_usable().map(|newest| newest.time), reading.time, context);
        }
        if self.is_past_open_window(reading.time) {
            self.close_window(context);
            if !at_standstill && self.spec.settings.infer_replacements && !self.doubts(reading.value) {
                // The load of the new window is not known yet.
                let last = self.life.last().filter(|_| self.follower.is_some());
                self.infer_replacement(Sample { value: last.unwrap_or(reading).value, ..reading }, context);
            }
        }
        let first = self.life.first.unwrap_or(reading).value;
        let not_before = self.life.start.max(closed_until);
        let new = || OpenWindow::new(reading, context.window, not_before, usual_range(&self.spec.settings, first));
        if let (None, Some(follower)) = (&self.open, &mut self.follower) {
            follower.load = Load::Unknown;
        }
        self.open.get_or_insert_with(new).add(reading, at_standstill);
    }

    fn add_late(&mut self, reading: Sample, is_former: bool, context: &MachineContext) {
        let settings = &self.spec.settings;
        let life = match &mut self.former {
            _ if !is_former => &mut self.life,
            Some(former) if !former.is_downsampled && Some(reading.time) >= former.life.start => &mut former.life,
            _ => return,
        };
        let (low, high) = usual_range(settings, life.first.unwrap_or(reading).value);
        // An outlier alone in its window is filtered as a spike later. Among other readings, it would spoil the mean.
        let is_usable = (low..=high).contains(&reading.value) || (reading.windows == 1 && !life.bins.is_merged());
        if is_usable && (!settings.running_only || context.runs_at(reading.time)) {
            life.add(Bin::of(reading), Sample::reading(reading.time, reading.value), settings, context);
            self.make_room(context);
        }
    }

    fn close_window(&mut self, context: &MachineContext) {
        let Some(open) = self.open.take() else { return };
        if self.spec.settings.running_only && !context.runs_at(open.bin().time()) || !self.check_window(&open, context)
        {
            return;
        }
        let Some(open) = self.equalise(open, context) else { return };
        let (bin, settings) = (open.bin(), &self.spec.settings);
        let is_baseline = self.chart.count() < u64::from(settings.baseline) || self.chart.limits().is_none();
        if is_baseline && Some(open.first.time) >= self.chart_since {
            self.chart.push(bin.sample().value);
        }
        self.new_step = self.life.append(&open, settings, context).or(self.new_step);
        self.review_reference();
        self.make_room(context);
    }

    fn make_room(&mut self, context: &MachineContext) {
        let is_crowded = |former: &FormerLife| {
            !former.is_downsampled && former.life.bins.all().len() + self.life.bins.all().len() > SHARED_BINS
        };
        if !context.profile.is_recording && self.former.as_deref().is_some_and(is_crowded) {
            self.summarise_former(context);
            if let Some(former) = &mut self.former {
                former.life.bins.merge_evenly(context.window, DOWNSAMPLED_STEPS, &former.life.steps.times());
                former.life.days.forget_if_long();
                former.is_downsampled = true;
            }
        }
    }

    fn summarise_former(&mut self, context: &MachineContext) {
        let settings = &self.spec.settings;
        if let Some(former) = self.former.as_mut().filter(|former| !former.is_downsampled) {
            let path = former.life.path(None, settings, context);
            former.summary = path
                .and_then(|path| summarise(&path, settings, ending(&path, settings, &context.clocks), &context.clocks));
        }
    }

    /// `reading` is the first of a new window.
    fn infer_replacement(&mut self, reading: Sample, context: &MachineContext) {
        let settings = &self.spec.settings;
        if let Some(at) = inference::new_life(&self.life, reading, settings, context) {
            let bins = self.life.bins.all();
            let is_at_standstill = bins[at].time() - bins[at - 1].time() <= DUE_SOON && !context.runs_at(reading.time);
            if is_at_standstill
                || is_beyond_new(settings, self.life.first.unwrap_or(reading).value, reading.value)
                || self.life.steps.has_calibration_since(bins[at - 2].time())
            {
                return;
            }
            let next = self.life.split(at, self.life.bins.all()[at].time(), true);
            self.begin(next, context);
        } else if let Some(former) =
            self.former.take_if(|former| inference::was_dropout(&former.life, &self.life, reading, settings))
        {
            let dropout = std::mem::replace(&mut self.life, former.life);
            self.life.days.extend(dropout.days, context.profile.is_recording);
            if let Some(back) = dropout.bins.all().last() {
                self.life.add(*back, back.sample(), settings, context);
            }
        }
    }

    /// False if a replacement at this time is too old for [`WearTracker::renew`] to change anything.
    pub(crate) fn may_be_renewed_at(&self, time: Time) -> bool {
        let splits_former = |former: &FormerLife| !former.is_downsampled && Some(time) > former.life.start;
        Some(time) >= self.life.start || self.life.inferred || self.former.as_deref().is_some_and(splits_former)
    }

    /// Starts a life at a replacement, which may be reported late.
    pub(crate) fn renew(&mut self, time: Time, context: &MachineContext) {
        let former_end = self.former.as_ref().and_then(|former| former.life.last());
        if Some(time) > self.life.start {
            let last_reading = self.split_open_window(time, context);
            let next = self.life.split_at(time, &self.spec.settings, context.window);
            self.begin(next, context);
            self.sensor.note_replacement();
            if let Some(reading) = last_reading {
                self.add(reading, false, context);
            }
        } else if self.life.inferred && former_end.is_some_and(|end| time > end.time - context.window) {
            (self.life.start, self.life.inferred) = (Some(time), false);
        } else if let Some(former) = self.former.as_mut().filter(|former| !former.is_downsampled)
            && Some(time) > former.life.start
            && Some(time) < self.life.start
        {
            let next = former.life.split_at(time, &self.spec.settings, context.window);
            self.set_former(next, context);
        }
    }

    /// Gives the old life its share of the open window. Returns a reading from it that may be the new life's.
    fn split_open_window(&mut self, time: Time, context: &MachineContext) -> Option<Sample> {
        let open = self.open.as_mut()?;
        if open.first.time > time || (open.first.time == time && open.last.time > time) {
            open.from = open.from.max(time);
            return None;
        }
        if open.last.time < time {
            self.close_window(context);
            return None;
        }
        let open = self.open.take()?;
        if let Some(rest) = open.without_last().filter(|rest| rest.time() < time && self.follower.is_none()) {
            self.life.add(rest, open.opening(), &self.spec.settings, context);
        }
        Some(open.last)
    }

    fn begin(&mut self, next: LifeReadings, context: &MachineContext) {
        let start = next.start;
        (self.arrivals, self.renewal_day) = (None, None);
        self.follower.iter_mut().for_each(|follower| follower.note_work());
        let ended = std::mem::replace(&mut self.life, next);
        self.set_former(ended, context);
        start.into_iter().for_each(|time| self.restart_chart(time));
    }

    fn set_former(&mut self, life: LifeReadings, context: &MachineContext) {
        self.summarise_former(context);
        if let Some(former) = self.former.replace(Box::new(FormerLife { life, summary: None, is_downsampled: false })) {
            self.earlier.extend(former.summary);
            self.earlier.drain(..self.earlier.len().saturating_sub(LifeSummary::MAX_OWN - 1));
            self.earlier.shrink_to_fit();
            if context.profile.is_recording {
                self.recorded.push(former.life);
            }
        }
    }

    /// Notes a repair or a calibration, after which the readings may go on at another level.
    pub(crate) fn note_work(&mut self, time: Time, cause: StepCause, context: &MachineContext) {
        if Some(time) > self.life.start {
            self.new_step = self.life.note_work(time, cause, &self.spec.settings, context);
            self.restart_chart(time);
            self.follower.iter_mut().for_each(|follower| follower.note_work());
        }
    }

    fn restart_chart(&mut self, time: Time) {
        if Some(time) > self.chart_since {
            (self.chart, self.chart_since) = (IndividualsChart::default(), Some(time));
        }
    }

    pub(crate) fn path(&self, context: &MachineContext) -> Option<DegradationPath> {
        let believed = self.believed_window(context);
        let open = believed.as_ref().map(|(open, _)| &**open);
        let mut path = self.life.path(open, &self.spec.settings, context)?;
        path.load_effect = self.follower.as_ref().map(|_| match (&believed, &self.open) {
            (Some((_, effect)), _) => *effect,
            (None, open) => {
                open.as_ref().map_or(0.0, |open| open.bin().sample().value - path.latest.value - path.offset)
            }
        });
        let span = path.thresholds(&self.spec.settings).map_or(0.0, |thresholds| thresholds.span());
        path.resolution = Some(self.sensor.resolution()).filter(|step| *step < COARSEST_SPAN * span).unwrap_or(0.0);
        path.is_doubted = self.may_be_stuck() || self.fault(context).is_some();
        if let Some(open) = open {
            confirmation::believe_or_wait(&mut path, open, &self.sensor, &self.spec.settings, context);
        }
        if let (true, Some(start), Some(former)) = (path.inferred, path.start, &self.former) {
            let length = start - former.life.first.map_or(start, |first| first.time);
            path.is_provisional = (path.newest_reading - start).micros() < length.micros() / PROVISIONAL_DIVISOR;
        }
        path.streak = self.arrivals.as_ref().and_then(|arrivals| arrivals.streak);
        let mildest = path.streak.and_then(|streak| streak.mildest(&self.spec.settings, path.first.value));
        if let Some((thresholds, value)) = mildest
            && thresholds.has_reached(thresholds.maintain_at, value)
            && thresholds.short_of(value, path.trusted) > 0.0
        {
            path.trusted = value;
        }
        Some(path)
    }

    pub(crate) fn former_path(&self, context: &MachineContext) -> Option<DegradationPath> {
        self.former.as_ref()?.life.path(None, &self.spec.settings, context)
    }

    /// The lives that were recorded, each with its end, oldest first.
    pub(crate) fn all_paths(&self, context: &MachineContext) -> Vec<(DegradationPath, Option<Time>)> {
        let past = || self.recorded.iter().chain(self.former.iter().map(|former| &former.life));
        let ends = past().chain([&self.life]).skip(1).map(|next| next.start);
        let past =
            past().zip(ends).filter_map(|(life, end)| Some((life.path(None, &self.spec.settings, context)?, end)));
        past.chain(self.path(context).map(|path| (path, None))).collect()
    }

    pub(crate) fn own_lives(&mut self, context: &MachineContext) -> Vec<LifeSummary> {
        self.summarise_former(context);
        self.earlier.iter().chain(self.former.iter().flat_map(|former| &former.summary)).cloned().collect()
    }

    /// When the present life began, and whether that was inferred.
    pub(crate) fn life_start(&self) -> (Option<Time>, bool) {
        (self.life.start, self.life.inferred)
    }
}
