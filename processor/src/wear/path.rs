//! One life of a parameter or an index, as the forecasts and the alerts see it.

use serde::{Deserialize, Serialize};
use wearline_schemas::Time;
use wearline_schemas::plant::ParameterSettings;

use super::Gauge;

/// A level counts as left when the value is short of it by this share of the way from nominal, or by this many
/// deviations of the noise if that is more, up to a larger share.
const LEAST_MARGIN: f64 = 0.15;
const MARGIN_DEVIATIONS: f64 = 5.0;
const MOST_MARGIN: f64 = 0.3;

/// A reading, or the mean of one or more windows.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub(crate) struct Sample {
    pub time: Time,
    pub value: f64,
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
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub(crate) struct Crossing {
    pub level: f64,
    pub before: Sample,
    pub after: Sample,
}

#[derive(Clone, Debug)]
pub(crate) struct Path {
    /// `None` if the life began before the first reading, at an unknown time.
    pub start: Option<Time>,
    pub inferred: bool,
    /// An inferred life that is still too young to clear an alert: it may be a dropout.
    pub on_probation: bool,
    pub first: Sample,
    /// Oldest first, without spikes, and never empty.
    pub samples: Vec<Sample>,
    /// The latest window, spike or not, and the one before it.
    pub latest: Sample,
    pub previous: Option<Sample>,
    pub newest_reading: Time,
    /// The latest value that an alert may rest on.
    pub trusted: f64,
    pub noise: f64,
    /// Of `maintain_at`, as found while the windows around it were still apart.
    pub known_crossing: Option<Crossing>,
}

impl Path {
    pub(crate) fn last(&self) -> Sample {
        self.samples[self.samples.len() - 1]
    }

    /// Where ages are counted from.
    pub(crate) fn origin(&self) -> Time {
        self.start.unwrap_or(self.first.time)
    }

    /// Of two sides, the one that the value is on now.
    pub(crate) fn gauge(&self, settings: &ParameterSettings) -> Option<Gauge> {
        Gauge::new(settings, self.first.value, self.last().value)
    }

    /// Level beyond the ends.
    pub(crate) fn value_at(&self, time: Time) -> f64 {
        match self.samples.split_at(self.samples.partition_point(|sample| sample.time <= time)) {
            ([.., before], [after, ..]) => Sample::between(*before, *after, time),
            ([], [first, ..]) => first.value,
            _ => self.last().value,
        }
    }

    /// Whether the value is clearly back on the good side of a level.
    pub(crate) fn has_left(&self, gauge: &Gauge, level: f64) -> bool {
        let margin = self.margin(gauge, level);
        let is_short = |sample: &Sample, margins: f64| gauge.short_of(level, sample.value) > margins * margin;
        is_short(&self.last(), 2.0) || self.samples.iter().rev().take(3).all(|sample| is_short(sample, 1.0))
    }

    /// When `maintain_at` was reached, unless it has been left since.
    pub(crate) fn crossing(&self, gauge: &Gauge) -> Option<Crossing> {
        let level = gauge.maintain_at;
        if self.has_left(gauge, level) {
            return None;
        }
        self.known_crossing.filter(|crossing| crossing.level == level).or_else(|| {
            let margin = self.margin(gauge, level);
            let from = self.samples.iter().rposition(|sample| gauge.short_of(level, sample.value) > 2.0 * margin);
            let at =
                (from.unwrap_or(0)..self.samples.len()).find(|at| gauge.has_reached(level, self.samples[*at].value))?;
            Some(Crossing { level, before: self.samples[at.saturating_sub(1)], after: self.samples[at] })
        })
    }

    fn margin(&self, gauge: &Gauge, level: f64) -> f64 {
        // A life that is nominal where it was first seen may have begun right at the level.
        let way = gauge.short_of(level, gauge.nominal).max(0.5 * gauge.span());
        (MARGIN_DEVIATIONS * self.noise).clamp(LEAST_MARGIN * way, MOST_MARGIN * way)
    }
}
