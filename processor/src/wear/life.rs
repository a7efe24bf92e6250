//! The readings between two replacements.

use serde::{Deserialize, Serialize};
use wearline_schemas::plant::ParameterSettings;
use wearline_schemas::{Span, Time};

use super::bins::{Bin, Bins, RECENT_BINS};
use super::inference::has_fallen;
use super::path::Crossing;
use super::spikes::{self, KNOWING_WINDOWS, Screen};
use super::window::Window;
use super::{Gauge, Path, Sample, Surroundings};

/// A measurement this long after the last is believed at once: waiting for the next would take too long.
const SELDOM: Span = Span::from_days(7);
/// A recorded life keeps every window, up to twice this many.
const RECORDED_STEPS: i64 = 8192;

#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub(super) struct Life {
    pub start: Option<Time>,
    pub inferred: bool,
    pub first: Option<Sample>,
    pub bins: Bins,
    crossing: Option<Crossing>,
}

impl Life {
    pub(super) fn gauge(&self, settings: &ParameterSettings, value: f64) -> Option<Gauge> {
        Gauge::new(settings, self.first?.value, value)
    }

    pub(super) fn last(&self) -> Option<Sample> {
        self.bins.all().last().map(Bin::sample)
    }

    /// Adds a finished window or a late reading. `opening` is its first reading.
    pub(super) fn add(&mut self, bin: Bin, opening: Sample, settings: &ParameterSettings, around: &Surroundings) {
        if self.first.is_none_or(|first| opening.time < first.time) {
            self.first = Some(opening);
        }
        let sample = bin.sample();
        let gauge = self.gauge(settings, sample.value);
        let has_reached = gauge.is_some_and(|gauge| gauge.has_reached(gauge.maintain_at, sample.value));
        self.crossing.take_if(|crossing| {
            let is_before = |end: Sample| sample.time < end.time.floor(around.window) + around.window;
            is_before(crossing.after) && (has_reached || sample.time >= crossing.before.time.floor(around.window))
        });
        self.bins.insert(bin, around.window);
        if around.profile.is_recording {
            if self.bins.all().len() > 2 * RECORDED_STEPS as usize {
                self.bins.merge_evenly(around.window, RECORDED_STEPS);
            }
            return;
        }
        // A level reached in this window is believed, if at all, with the next.
        let is_near_level = has_reached || self.crossing.is_some() || self.had_reached(gauge);
        if !is_near_level && !self.bins.needs_merging() {
            return;
        }
        let Some(path) = self.path(None, settings, around) else { return };
        if is_near_level {
            self.crossing = self.gauge(settings, path.last().value).and_then(|gauge| path.crossing(&gauge));
        }
        if self.bins.needs_merging() {
            self.drop_spikes(&path);
            self.bins.merge(around.window);
        }
    }

    fn had_reached(&self, gauge: Option<Gauge>) -> bool {
        let before = self.bins.all().iter().nth_back(1);
        gauge.zip(before).is_some_and(|(gauge, bin)| gauge.has_reached(gauge.maintain_at, bin.sample().value))
    }

    /// What is about to merge can never be taken out again.
    fn drop_spikes(&mut self, path: &Path) {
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
    pub(super) fn split(&mut self, at: usize, start: Time, inferred: bool) -> Life {
        let bins = self.bins.split_off(at);
        let first = if at == 0 { self.first.take().filter(|first| first.time >= start) } else { None };
        self.crossing.take_if(|crossing| crossing.after.time >= start);
        Life {
            start: Some(start),
            inferred,
            first: first.or(bins.all().first().map(Bin::sample)),
            bins,
            crossing: None,
        }
    }

    /// Ends this life at a replacement. A bin with readings from both sides of it belongs to neither.
    pub(super) fn split_at(&mut self, start: Time, settings: &ParameterSettings, window: Span) -> Life {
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

    /// A reading at the very time of a replacement is of the old element if it is still as worn.
    pub(super) fn is_as_worn(&self, before: Option<Sample>, value: f64, settings: &ParameterSettings) -> bool {
        let Some((before, gauge)) = before.zip(self.gauge(settings, value)) else { return false };
        has_fallen(&gauge, before.value, gauge.nominal) && gauge.wear(value) > 0.6 * gauge.wear(before.value)
    }

    pub(super) fn path(
        &self,
        open: Option<&Window>,
        settings: &ParameterSettings,
        around: &Surroundings,
    ) -> Option<Path> {
        let mut samples = Vec::with_capacity(self.bins.all().len() + 1);
        samples.extend(self.bins.all().iter().map(Bin::sample));
        samples.extend(open.map(|window| window.bin().sample()));
        if settings.running_only {
            samples.retain(|sample| sample.windows > 1 || around.runs_at(sample.time));
        }
        let (oldest, latest, previous) = (*samples.first()?, *samples.last()?, samples.iter().nth_back(1).copied());
        let mut first = self.first.or(open.map(Window::opening))?;
        let noise = if samples.len() >= KNOWING_WINDOWS { spikes::noise(&samples) } else { 0.0 };
        Screen::new(Gauge::new(settings, first.value, previous.unwrap_or(latest).value), noise).apply(&mut samples);
        if samples[0] != oldest || (settings.running_only && !around.runs_at(first.time)) {
            first = samples[0];
        }
        let last = samples[samples.len() - 1];
        let is_borne_out =
            latest.time - last.time >= SELDOM || open.is_some_and(|open| open.bears_out_step_from(last.value));
        Some(Path {
            start: self.start,
            inferred: self.inferred,
            on_probation: false,
            first,
            latest,
            previous,
            newest_reading: open.map_or(latest.time, |window| window.last.time),
            trusted: if is_borne_out { latest.value } else { last.value },
            noise,
            known_crossing: self.crossing,
            samples,
        })
    }
}
