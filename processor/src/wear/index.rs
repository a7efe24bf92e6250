//! An index has no readings of its own. Its path is blended from its members', so it shares their late readings,
//! spikes and replacements, and follows new weights at once.

use wearline_schemas::Time;
use wearline_schemas::plant::ParameterSettings;

use super::{Gauge, Path, Sample, spikes};
use crate::plant::{Blend, IndexSpec};

/// One life of each of an index's parameters, in the order of its settings. Never empty.
pub(crate) struct Members<'a>(pub Vec<(&'a ParameterSettings, &'a Path)>);

impl Members<'_> {
    pub(crate) fn start(&self) -> Option<Time> {
        self.0.iter().map(|(_, path)| path.start).max().flatten()
    }

    /// The times at which the index is known, each with its number of windows.
    pub(crate) fn times(&self) -> Vec<(Time, u32)> {
        let paths = || self.0.iter().map(|(_, path)| *path);
        let fullest = paths().max_by_key(|path| (path.samples.len(), path.last().time));
        let samples =
            fullest.into_iter().flat_map(|path| &path.samples).filter(|sample| Some(sample.time) >= self.start());
        samples.map(|sample| (sample.time, sample.windows)).collect()
    }

    pub(crate) fn inputs_at(&self, time: Time) -> Vec<f64> {
        self.inputs(|path| path.value_at(time)).collect()
    }

    /// A member's wear if it has levels, and otherwise its value.
    fn inputs(&self, value_of: impl Fn(&Path) -> f64) -> impl Iterator<Item = f64> {
        self.0.iter().map(move |(settings, path)| {
            let value = value_of(path);
            Gauge::new(settings, path.first.value, value).map_or(value, |gauge| gauge.wear(value))
        })
    }

    fn blend(&self, blend: &Blend, value_of: impl Fn(&Path) -> f64) -> f64 {
        let inputs = self.inputs(value_of);
        match blend {
            Blend::Shares(shares) => inputs.zip(shares).map(|(wear, share)| wear.max(0.0) * share).sum(),
            Blend::Learned(learned) => {
                learned.offset + inputs.zip(&learned.weights).map(|(input, weight)| input * weight).sum::<f64>()
            }
        }
    }

    /// `None` while the index waits for weights: only wear can be blended without learning.
    pub(crate) fn path(&self, index: &IndexSpec) -> Option<Path> {
        let has_levels =
            |(settings, _): &(&ParameterSettings, &Path)| settings.limit.or(settings.maintain_at).is_some();
        if matches!(index.blend, Blend::Shares(_)) && !self.0.iter().all(has_levels) {
            return None;
        }
        let at =
            |(time, windows)| Sample { time, value: self.blend(&index.blend, |path| path.value_at(time)), windows };
        let samples: Vec<Sample> = self.times().into_iter().map(at).collect();
        let paths = || self.0.iter().map(|(_, path)| *path);
        let latest_time = paths().map(|path| path.latest.time).max()?;
        let latest = Sample::reading(latest_time, self.blend(&index.blend, |path| path.latest.value));
        let start = self.start();
        Some(Path {
            start,
            inferred: paths().any(|path| path.inferred && path.start == start),
            on_probation: paths().any(|path| path.on_probation),
            first: *samples.first()?,
            latest,
            previous: samples.iter().rfind(|sample| sample.time < latest_time).copied(),
            newest_reading: paths().map(|path| path.newest_reading).max()?,
            trusted: self.blend(&index.blend, |path| path.trusted),
            noise: spikes::noise(&samples),
            known_crossing: None,
            samples,
        })
        .filter(|path| path.samples.iter().chain([&path.latest]).all(|sample| sample.value.is_finite()))
    }
}
