//! One parameter of one machine: its open window, its present life, and what is kept of earlier ones.

use std::sync::Arc;

use serde::{Deserialize, Serialize};
use wearline_common::cpu_cache::prefetch;
use wearline_models::chart::Individuals;
use wearline_models::wear::Life as Summary;
use wearline_schemas::{Span, Time};

use super::bins::{Bin, EXACT_BINS};
use super::life::Life;
use super::window::{Window, is_error_code, usual_range};
use super::{Memo, Path, Sample, Surroundings, ending, inference, summarise};
use crate::plant::Spec;

/// An inferred life is on probation for the length of the one before it, divided by this.
const PROBATION_DIVISOR: i64 = 50;
/// A life that is over is kept in fewer than this many steps.
const SKETCH_STEPS: i64 = 10;
/// The present and the former life share this many bins, until the former is cut down to those steps.
const SHARED_BINS: usize = EXACT_BINS + 8;

/// The life before the present one. It keeps its bins, for late readings and late news, until they need the room.
#[derive(Clone, Debug, Serialize, Deserialize)]
struct Former {
    life: Life,
    summary: Option<Summary>,
    is_sketch: bool,
}

#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub(crate) struct Track {
    open: Option<Window>,
    life: Life,
    former: Option<Box<Former>>,
    /// The lives before the former one, oldest first, and the mark of the levels that they were measured by.
    earlier: Vec<Summary>,
    yardstick: u64,
    /// The readings' own chart, over the first windows after a time.
    pub chart: Individuals,
    pub chart_since: Option<Time>,
    #[serde(skip)]
    pub spec: Arc<Spec>,
    #[serde(skip)]
    pub memo: Memo,
    /// Every life before the former one, whole, for a machine that is recording.
    #[serde(skip)]
    recorded: Vec<Life>,
}

impl Track {
    pub(crate) fn new(spec: Arc<Spec>) -> Track {
        Track { yardstick: spec.yardstick, spec, ..Track::default() }
    }

    /// Readings are kept as they were read, and so outlast any change of the settings. Summaries do not.
    pub(crate) fn bind(&mut self, spec: Arc<Spec>) {
        if self.yardstick != spec.yardstick && !spec.is_hidden {
            self.yardstick = spec.yardstick;
            self.earlier.clear();
            self.former.iter_mut().for_each(|former| former.summary = None);
        }
        self.spec = spec;
    }

    #[inline]
    pub(crate) fn prefetch(&self) {
        prefetch(&self.open);
        prefetch(&self.spec);
    }

    /// Takes the common reading, with no look at the rest of the machine.
    #[inline]
    pub(crate) fn try_add(&mut self, time: Time, value: f64) -> bool {
        self.open.as_mut().is_some_and(|open| open.try_add(time, value))
    }

    pub(crate) fn is_past_open_window(&self, time: Time) -> bool {
        self.open.as_ref().is_some_and(|open| time >= open.to)
    }

    /// Whether a reading at this time is in the track, where that can still be told.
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

    /// `reading.windows` is 1 if it is the first to arrive in its window, and otherwise 0.
    pub(crate) fn add(&mut self, reading: Sample, at_standstill: bool, around: &Surroundings) {
        let settings = &self.spec.settings;
        let last = self.open.as_ref().map(|open| open.last).or(self.life.last());
        if is_error_code(settings, reading.value, last.map(|last| last.value)) {
            return;
        }
        let is_as_worn = |former: &Former| former.life.is_as_worn(former.life.last(), reading.value, settings);
        let is_former = Some(reading.time) < self.life.start
            || (Some(reading.time) == self.life.start && self.former.as_deref().is_some_and(is_as_worn));
        let is_late = match (&self.open, last) {
            (Some(open), _) => reading.time < open.from,
            (None, last) => last.is_some_and(|last| reading.time < last.time.floor(around.window) + around.window),
        };
        if is_former || is_late {
            return self.add_late(reading, is_former, around);
        }
        let reading = Sample::reading(reading.time, reading.value);
        if self.is_past_open_window(reading.time) {
            self.close_window(around);
            if !at_standstill && self.spec.settings.infer_replacements {
                self.infer_replacement(reading, around);
            }
        }
        let first = self.life.first.unwrap_or(reading).value;
        let new = || Window::new(reading, around.window, self.life.start, usual_range(&self.spec.settings, first));
        self.open.get_or_insert_with(new).add(reading, at_standstill);
    }

    fn add_late(&mut self, reading: Sample, is_former: bool, around: &Surroundings) {
        let settings = &self.spec.settings;
        let life = match &mut self.former {
            _ if !is_former => &mut self.life,
            Some(former) if !former.is_sketch && Some(reading.time) >= former.life.start => &mut former.life,
            _ => return,
        };
        let (low, high) = usual_range(settings, life.first.unwrap_or(reading).value);
        // Alone in its window, a wild reading is judged as a spike later. Among others, it would spoil their mean.
        let is_welcome = (low..=high).contains(&reading.value) || (reading.windows == 1 && !life.bins.is_merged());
        if is_welcome && (!settings.running_only || around.runs_at(reading.time)) {
            life.add(Bin::of(reading), Sample::reading(reading.time, reading.value), settings, around);
            self.make_room(around);
        }
    }

    fn close_window(&mut self, around: &Surroundings) {
        let Some(open) = self.open.take() else { return };
        let (bin, settings) = (open.bin(), &self.spec.settings);
        if settings.running_only && !around.runs_at(bin.time()) {
            return;
        }
        let is_baseline = self.chart.count() < u64::from(settings.baseline) || self.chart.limits().is_none();
        if is_baseline && Some(open.first.time) >= self.chart_since {
            self.chart.push(bin.sample().value);
        }
        self.life.add(bin, open.opening(), settings, around);
        self.make_room(around);
    }

    fn make_room(&mut self, around: &Surroundings) {
        let is_crowded = |former: &Former| {
            !former.is_sketch && former.life.bins.all().len() + self.life.bins.all().len() > SHARED_BINS
        };
        if !around.profile.is_recording && self.former.as_deref().is_some_and(is_crowded) {
            self.summarise_former(around);
            if let Some(former) = &mut self.former {
                former.life.bins.merge_evenly(around.window, SKETCH_STEPS);
                former.is_sketch = true;
            }
        }
    }

    fn summarise_former(&mut self, around: &Surroundings) {
        let settings = &self.spec.settings;
        if let Some(former) = self.former.as_mut().filter(|former| !former.is_sketch) {
            let path = former.life.path(None, settings, around);
            former.summary = path
                .and_then(|path| summarise(&path, settings, ending(&path, settings, &around.clocks), &around.clocks));
        }
    }

    /// `reading` is the first of a new window.
    fn infer_replacement(&mut self, reading: Sample, around: &Surroundings) {
        let settings = &self.spec.settings;
        if let Some(at) = inference::new_life(&self.life, reading, settings, around) {
            let next = self.life.split(at, self.life.bins.all()[at].time(), true);
            self.begin(next, around);
        } else if let Some(former) =
            self.former.take_if(|former| inference::was_dropout(&former.life, &self.life, reading, settings))
        {
            let dropout = std::mem::replace(&mut self.life, former.life);
            if let Some(back) = dropout.bins.all().last() {
                self.life.add(*back, back.sample(), settings, around);
            }
        }
    }

    /// Starts a life at a replacement, which may be reported late.
    pub(crate) fn renew(&mut self, time: Time, around: &Surroundings) {
        let former_end = self.former.as_ref().and_then(|former| former.life.last());
        if Some(time) > self.life.start {
            let last_reading = self.hand_over_window(time, around);
            let next = self.life.split_at(time, &self.spec.settings, around.window);
            self.begin(next, around);
            if let Some(reading) = last_reading {
                self.add(reading, false, around);
            }
        } else if self.life.inferred && former_end.is_some_and(|end| time > end.time - around.window) {
            (self.life.start, self.life.inferred) = (Some(time), false);
        } else if let Some(former) = self.former.as_mut().filter(|former| !former.is_sketch)
            && Some(time) > former.life.start
            && Some(time) < self.life.start
        {
            let next = former.life.split_at(time, &self.spec.settings, around.window);
            self.set_former(next, around);
        }
    }

    /// Gives the old life its share of the open window. Returns a reading from it that may be the new life's.
    fn hand_over_window(&mut self, time: Time, around: &Surroundings) -> Option<Sample> {
        let open = self.open.as_mut()?;
        if open.first.time > time || (open.first.time == time && open.last.time > time) {
            open.from = open.from.max(time);
            return None;
        }
        if open.last.time < time {
            self.close_window(around);
            return None;
        }
        let open = self.open.take()?;
        if let Some(rest) = open.without_last().filter(|rest| rest.time() < time) {
            self.life.add(rest, open.opening(), &self.spec.settings, around);
        }
        Some(open.last)
    }

    fn begin(&mut self, next: Life, around: &Surroundings) {
        let start = next.start;
        let ended = std::mem::replace(&mut self.life, next);
        self.set_former(ended, around);
        start.into_iter().for_each(|time| self.restart_chart(time));
    }

    fn set_former(&mut self, life: Life, around: &Surroundings) {
        self.summarise_former(around);
        if let Some(former) = self.former.replace(Box::new(Former { life, summary: None, is_sketch: false })) {
            self.earlier.extend(former.summary);
            self.earlier.drain(..self.earlier.len().saturating_sub(Summary::MOST_OWN - 1));
            self.earlier.shrink_to_fit();
            if around.profile.is_recording {
                self.recorded.push(former.life);
            }
        }
    }

    pub(crate) fn restart_chart(&mut self, time: Time) {
        if Some(time) > self.chart_since {
            (self.chart, self.chart_since) = (Individuals::default(), Some(time));
        }
    }

    pub(crate) fn path(&self, around: &Surroundings) -> Option<Path> {
        let mut path = self.life.path(self.open.as_ref(), &self.spec.settings, around)?;
        if let (true, Some(start), Some(former)) = (path.inferred, path.start, &self.former) {
            let length = start - former.life.first.map_or(start, |first| first.time);
            path.on_probation = (path.newest_reading - start).micros() < length.micros() / PROBATION_DIVISOR;
        }
        Some(path)
    }

    pub(crate) fn former_path(&self, around: &Surroundings) -> Option<Path> {
        self.former.as_ref()?.life.path(None, &self.spec.settings, around)
    }

    /// The lives that were recorded, each with its end, oldest first.
    pub(crate) fn all_paths(&self, around: &Surroundings) -> Vec<(Path, Option<Time>)> {
        let past = || self.recorded.iter().chain(self.former.iter().map(|former| &former.life));
        let ends = past().chain([&self.life]).skip(1).map(|next| next.start);
        let past =
            past().zip(ends).filter_map(|(life, end)| Some((life.path(None, &self.spec.settings, around)?, end)));
        past.chain(self.path(around).map(|path| (path, None))).collect()
    }

    pub(crate) fn own_lives(&mut self, around: &Surroundings) -> Vec<Summary> {
        self.summarise_former(around);
        self.earlier.iter().chain(self.former.iter().flat_map(|former| &former.summary)).cloned().collect()
    }

    /// When the present life began, and whether that was inferred.
    pub(crate) fn life_start(&self) -> (Option<Time>, bool) {
        (self.life.start, self.life.inferred)
    }
}
