//! Tells a spike, which leaves the path and comes back, from a step, which stays.

use super::inference::has_fallen;
use super::{Gauge, Sample};

/// A spike is further from its neighbours than this many deviations of the noise, and this share of the span.
/// Smaller ones are left to the fit, and do no harm to a mean.
const SPIKE_DEVIATIONS: f64 = 8.0;
const SPIKE_SPAN: f64 = 0.1;
const LONGEST_SPIKE: usize = 3;
/// It takes this many windows to know the noise, and so to doubt a plausible value.
pub(super) const KNOWING_WINDOWS: usize = 8;
/// A step of this many spans is doubted however little is known.
const GROSS_SPANS: f64 = 3.0;
/// A step back towards nominal is believed at once up to this share of the span: batteries do recover.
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

pub(super) struct Screen {
    gauge: Option<Gauge>,
    span: f64,
    tolerance: f64,
}

impl Screen {
    /// With no gauge, spikes are judged by the noise alone.
    pub(super) fn new(gauge: Option<Gauge>, noise: f64) -> Screen {
        let span = gauge.map_or(0.0, |gauge| gauge.span());
        let tolerance = (SPIKE_DEVIATIONS * noise).max(SPIKE_SPAN * span);
        Screen { gauge, span, tolerance: if tolerance > 0.0 { tolerance } else { f64::INFINITY } }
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
        let Some(before) = kept.last() else { return usize::from(self.is_false_start(coming)) };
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
        let is_knowing = kept.len() + coming.len() >= KNOWING_WINDOWS || step.abs() > GROSS_SPANS * self.span;
        match (1..=LONGEST_SPIKE).find(comes_back) {
            Some(length) if is_knowing => length,
            _ if self.is_in_doubt(kept, coming) => coming.len(),
            _ => 0,
        }
    }

    /// A step waits for one more window. A fall to nominal waits for two, by when it is a new life or was a dropout.
    fn is_in_doubt(&self, kept: &[Sample], coming: &[Sample]) -> bool {
        let (before, earlier) = (kept[kept.len() - 1], kept[kept.len().saturating_sub(4)]);
        let step = coming[0].value - before.value;
        if kept.len() < KNOWING_WINDOWS {
            return coming.len() == 1 && self.span > 0.0 && step.abs() > GROSS_SPANS * self.span;
        }
        let has_fallen = |each: &Sample| self.gauge.is_some_and(|gauge| has_fallen(&gauge, before.value, each.value));
        if coming.len() <= 2 && coming.iter().all(has_fallen) {
            return true;
        }
        let recovers =
            self.gauge.is_some_and(|gauge| gauge.direction * step < 0.0 && step.abs() < RECOVERY_SPAN * self.span);
        let expected_step = Sample::between(earlier, before, coming[0].time) - before.value;
        coming.len() == 1 && !recovers && step.abs() > self.tolerance + 3.0 * expected_step.abs()
    }

    /// Running in is steep too, so only a gross first value is a spike.
    fn is_false_start(&self, samples: &[Sample]) -> bool {
        let [first, second, _, _, fifth, ..] = samples else { return false };
        let bound = self.tolerance.max(0.5 * self.span) + 3.0 * (fifth.value - second.value).abs();
        first.windows == 1 && (first.value - second.value).abs() > bound
    }
}
