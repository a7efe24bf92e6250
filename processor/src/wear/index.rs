//! A health index has no readings of its own. Its path is a weighted sum of its members' paths, so it shares their late
//! readings, spikes and replacements, and follows new weights at once.

use wearline_models::wear::{Fleet, MemberProfile};
use wearline_schemas::Time;
use wearline_schemas::plant::ParameterSettings;

use super::{DegradationPath, Sample, Thresholds, spikes};
use crate::plant::{IndexSpec, IndexWeighting};
use crate::plausibility::Step;

/// One life of each of an index's parameters, in the order of its settings. Never empty.
pub(crate) struct IndexMembers<'a>(pub Vec<(&'a ParameterSettings, &'a DegradationPath)>);

impl IndexMembers<'_> {
    pub(crate) fn start(&self) -> Option<Time> {
        self.0.iter().map(|(_, path)| path.start).max().flatten()
    }

    /// The times at which the index is known, each with its number of windows.
    pub(crate) fn times(&self) -> Vec<(Time, u32)> {
        let paths = || self.0.iter().map(|(_, path)| *path);
        let fullest = paths().max_by_key(|path| (path.peaks.len(), path.samples.len(), path.last().time));
        let samples =
            fullest.into_iter().flat_map(|path| path.wear_samples()).filter(|sample| Some(sample.time) >= self.start());
        samples.map(|sample| (sample.time, sample.windows)).collect()
    }

    pub(crate) fn inputs_at(&self, time: Time) -> Vec<f64> {
        self.inputs(|path| path.value_at(time)).collect()
    }

    fn inputs(&self, value_of: impl Fn(&DegradationPath) -> f64) -> impl Iterator<Item = f64> {
        self.0.iter().map(move |(settings, path)| input(settings, path, value_of(path)))
    }

    /// Empty unless the priors correct the forecast by them.
    fn profiles(&self, index: &IndexSpec) -> Vec<MemberProfile> {
        if !index.spec.fleet.as_ref().is_some_and(Fleet::uses_members) {
            return Vec::new();
        }
        let start = self.start();
        let profile = |(settings, path): &(&ParameterSettings, &DegradationPath)| {
            // A member with no reading in this life yet counts with its last, as it does in the index.
            let first = path.samples.partition_point(|sample| Some(sample.time) < start).min(path.samples.len() - 1);
            let samples = path.samples[first..].iter();
            MemberProfile::new(samples.map(|sample| (input(settings, path, sample.value), sample.windows)))
        };
        self.0.iter().map(profile).collect()
    }

    fn blend(&self, blend: &IndexWeighting, value_of: impl Fn(&DegradationPath) -> f64) -> f64 {
        let inputs = self.inputs(value_of);
        match blend {
            IndexWeighting::Shares(shares) => inputs.zip(shares).map(|(wear, share)| wear.max(0.0) * share).sum(),
            IndexWeighting::Learned(learned) => {
                learned.offset + inputs.zip(&learned.weights).map(|(input, weight)| input * weight).sum::<f64>()
            }
        }
    }

    /// Each member's steps, by what they change in the index.
    fn steps(&self, index: &IndexSpec) -> Vec<Step> {
        let of_index = |member: &DegradationPath, step: &Step| {
            let value = |undone: f64| {
                self.blend(&index.blend, |path| {
                    let after =
                        path.samples.iter().find(|sample| sample.time >= step.time).copied().unwrap_or(path.last());
                    after.value - if std::ptr::eq(path, member) { undone } else { 0.0 }
                })
            };
            Step { size: value(0.0) - value(step.size), ..*step }
        };
        let steps = self.0.iter().flat_map(|(_, path)| path.steps.iter().map(|step| of_index(path, step)));
        steps.filter(|step| Some(step.time) > self.start() && step.size.is_finite()).collect()
    }

    /// `None` if the index has no learned weights and a member has no levels: raw values cannot be averaged.
    pub(crate) fn path(&self, index: &IndexSpec) -> Option<DegradationPath> {
        let has_levels = |(settings, _): &(&ParameterSettings, &DegradationPath)| settings.has_levels();
        if matches!(index.blend, IndexWeighting::Shares(_)) && !self.0.iter().all(has_levels) {
            return None;
        }
        let at =
            |(time, windows)| Sample { time, value: self.blend(&index.blend, |path| path.value_at(time)), windows };
        let samples: Vec<Sample> = self.times().into_iter().map(at).collect();
        let paths = || self.0.iter().map(|(_, path)| *path);
        let latest_time = paths().map(|path| path.latest.time).max()?;
        let latest = Sample::reading(latest_time, self.blend(&index.blend, |path| path.latest.value));
        let start = self.start();
        Some(DegradationPath {
            start,
            inferred: paths().any(|path| path.inferred && path.start == start),
            is_provisional: paths().any(|path| path.is_provisional),
            is_doubted: paths().any(|path| path.is_doubted),
            is_sparse: paths().any(|path| path.is_sparse),
            is_at_standstill: paths().any(|path| path.is_at_standstill),
            is_beyond_new: false,
            has_just_stepped: false,
            resolution: 0.0,
            waits_until: None,
            offset: 0.0,
            steps: self.steps(index),
            members: self.profiles(index),
            first: *samples.first()?,
            latest,
            previous: samples.iter().rfind(|sample| sample.time < latest_time).copied(),
            newest_reading: paths().map(|path| path.newest_reading).max()?,
            trusted: self.blend(&index.blend, |path| path.trusted),
            noise: spikes::noise(&samples),
            known_crossing: None,
            streak: None,
            load_effect: None,
            evidence: Default::default(),
            peaks: if paths().any(|path| !path.peaks.is_empty()) { samples.clone() } else { Vec::new() },
            samples,
        })
        .filter(|path| path.samples.iter().chain([&path.latest]).all(|sample| sample.value.is_finite()))
    }
}

/// A member's wear if it has levels, and otherwise its value.
fn input(settings: &ParameterSettings, path: &DegradationPath, value: f64) -> f64 {
    Thresholds::new(settings, path.first.value, value).map_or(value, |thresholds| thresholds.wear(value))
}
