//! The spike filter. A spike leaves the path and comes back, whereas a step stays.

use super::inference::has_fallen;
use super::{Sample, Thresholds};

/// A spike is further from its neighbours than this many deviations of the noise, and this share of the span.
/// Smaller ones are left to the fit, and do no harm to a mean.
const SPIKE_DEVIATIONS: f64 = 8.0;
const SPIKE_SPAN: f64 = 0.1;
const LONGEST_SPIKE: usize = 3;
/// The noise estimate needs this many windows. With fewer, only gross steps are filtered.
pub(crate) const MIN_NOISE_WINDOWS: usize = 8;
/// A step of this many spans needs confirmation, even without a noise estimate.
const GROSS_SPANS: f64 = 3.0;
/// A step back towards nominal needs no confirmation up to this share of the span, since batteries do recover.
const RECOVERY_SPAN: f64 = 0.5;
/// The median distance of a normal value from the mean of two others, in standard deviations.
const MEDIAN_DEPARTURE: f64 = 0.826;

/// The standard deviation of the latest windows about their path.
pub(super) fn noise(samples: &[Sample]) -> f64 {
    let mut departures = [0.0; 16];
    let mut count = 0;
    for (departure, trio) in departures.iter_mut().zip(samples.windows(3).rev()) {
        if trio[1].windows > 1 {
            break;
        }
        *departure = (trio[1].value - Sample::between(trio[0], trio[2], trio[1].time)).abs();
        count += 1;
    }
    match count {
        0 => 0.0,
        _ => *departures[..count].select_nth_unstable_by((count - 1) / 2, f64::total_cmp).1 / MEDIAN_DEPARTURE,
    }
}

pub(super) struct SpikeFilter {
    thresholds: Option<Thresholds>,
    span: f64,
    tolerance: f64,
}

impl SpikeFilter {
    /// Without thresholds, the tolerance comes from the noise alone.
    pub(super) fn new(thresholds: Option<Thresholds>, noise: f64) -> SpikeFilter {
        let span = thresholds.map_or(0.0, |thresholds| thresholds.span());
        let tolerance = (SPIKE_DEVIATIONS * noise).max(SPIKE_SPAN * span);
        SpikeFilter { thresholds, span, tolerance: if tolerance > 0.0 { tolerance } else { f64::INFINITY } }
    }

    /// Drops the spikes, and the newest windows while they may still prove to be one.
    pub(super) fn apply(&self, samples: &mut Vec<Sample>) {
        let (mut kept, mut at) = (0, 0);
        while at < samples.len() {
            let spikes = self.spike_length(&samples[..kept], &samples[at..]);
            if spikes == 0 {
                samples[kept] = samples[at];
                kept += 1;
            }
            at += spikes.max(1);
        }
        samples.truncate(kept);
    }

    /// How many of the coming samples are a spike.
    fn spike_length(&self, kept: &[Sample], coming: &[Sample]) -> usize {
        let Some(before) = kept.last() else { return usize::from(self.starts_with_spike(coming)) };
        let step = coming[0].value - before.value;
        if step.abs() <= self.tolerance || coming[0].windows > 1 {
            return 0;
        }
        let comes_back = |length: &usize| {
            let Some(after) = coming.get(*length) else { return false };
            let bound = self.tolerance + (after.value - before.value).abs();
            let stands_out = |value: f64, from: f64| (value - from) * step.signum() > bound;
            let is_out = |each: &Sample| stands_out(each.value, before.value) && stands_out(each.value, after.value);
            coming[..*length].iter().all(|each| each.windows == 1 && is_out(each))
        };
        let can_tell = kept.len() + coming.len() >= MIN_NOISE_WINDOWS || step.abs() > GROSS_SPANS * self.span;
        match (1..=LONGEST_SPIKE).find(comes_back) {
            Some(length) if can_tell => length,
            _ if self.is_unconfirmed(kept, coming) => coming.len(),
            _ => 0,
        }
    }

    /// A step needs one more window to confirm it. A fall to nominal needs two, which tell a new life from a dropout.
    fn is_unconfirmed(&self, kept: &[Sample], coming: &[Sample]) -> bool {
        let (before, earlier) = (kept[kept.len() - 1], kept[kept.len().saturating_sub(4)]);
        let step = coming[0].value - before.value;
        if kept.len() < MIN_NOISE_WINDOWS {
            return coming.len() == 1 && self.span > 0.0 && step.abs() > GROSS_SPANS * self.span;
        }
        let has_fallen =
            |each: &Sample| self.thresholds.is_some_and(|thresholds| has_fallen(&thresholds, before.value, each.value));
        if coming.len() <= 2 && coming.iter().all(has_fallen) {
            return true;
        }
        let recovers = self
            .thresholds
            .is_some_and(|thresholds| thresholds.direction * step < 0.0 && step.abs() < RECOVERY_SPAN * self.span);
        let expected_step = Sample::between(earlier, before, coming[0].time) - before.value;
        coming.len() == 1 && !recovers && step.abs() > self.tolerance + 3.0 * expected_step.abs()
    }

    /// Wear is also steep while running in, so the first value is a spike only if it is far off.
    fn starts_with_spike(&self, samples: &[Sample]) -> bool {
        let [first, second, _, _, fifth, ..] = samples else { return false };
        let bound = self.tolerance.max(0.5 * self.span) + 3.0 * (fifth.value - second.value).abs();
        first.windows == 1 && (first.value - second.value).abs() > bound
    }
}
