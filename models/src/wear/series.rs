//! A life's points made ready for fitting: finite, in order, free of spikes, with wear as a share of the level.

use super::{Point, square};

const MAX_SAMPLES: usize = 66;
/// A point is a spike when it lies this many deviations from what its neighbours suggest.
const SPIKE_DEVIATIONS: f64 = 6.0;
/// Among too few points to measure their noise, a spike is one that lies this share of the level away.
const GROSS_SPIKE: f64 = 0.4;
/// If the first reading is later than this share of the present age, a point with no wear is added at age 0.
const UNWATCHED_SHARE: f64 = 0.2;
/// The median size of a standard normal value.
const MEDIAN_DEVIATION: f64 = 0.674_489_75;

#[derive(Clone, Copy, Debug, Default)]
pub(super) struct WearSample {
    pub age: f64,
    /// 1 at the level.
    pub wear: f64,
    pub windows: f64,
}

impl WearSample {
    fn merge_with(&mut self, other: WearSample) {
        let share = other.windows / (self.windows + other.windows);
        self.age += share * (other.age - self.age);
        self.wear += share * (other.wear - self.wear);
        self.windows += other.windows;
    }
}

/// The wear at `age` on the line through two samples.
fn on_line(from: WearSample, to: WearSample, age: f64) -> f64 {
    from.wear + (to.wear - from.wear) * (age - from.age) / (to.age - from.age)
}

/// The largest fall in wear that outlasted one sample.
fn largest_recovery(samples: &[WearSample]) -> f64 {
    samples.windows(3).map(|trio| trio[0].wear - trio[1].wear.max(trio[2].wear)).fold(0.0, f64::max)
}

/// At least one sample, with ages that rise strictly.
#[derive(Clone, Debug)]
pub(super) struct CleanSeries {
    samples: [WearSample; MAX_SAMPLES],
    count: usize,
    /// The standard deviation of one window about the path.
    pub noise: f64,
}

impl CleanSeries {
    pub(super) fn new(points: &[Point], start_known: bool, level: f64) -> Option<CleanSeries> {
        let mut series = CleanSeries { samples: [WearSample::default(); MAX_SAMPLES], count: 0, noise: 0.0 };
        let usable = |sample: &WearSample| sample.age.is_finite() && sample.age >= 0.0 && sample.wear.abs() < 1e12;
        for group in points.chunks(points.len().div_ceil(MAX_SAMPLES - 2).max(1)) {
            let merged = group
                .iter()
                .map(|point| WearSample {
                    age: point.age,
                    wear: point.wear / level,
                    windows: f64::from(point.windows.max(1)),
                })
                .filter(usable)
                .reduce(|mut merged, sample| {
                    merged.merge_with(sample);
                    merged
                });
            merged.into_iter().for_each(|sample| series.push(sample));
        }
        if series.count == 0 || level <= 0.0 {
            return None;
        }
        series.noise = series.measure_noise();
        series.drop_spikes();
        if start_known && series.first().age > UNWATCHED_SHARE * series.last().age {
            series.samples.copy_within(..series.count, 1);
            series.samples[0] = WearSample { age: 0.0, wear: 0.0, windows: series.samples[1].windows };
            series.count += 1;
        }
        Some(series)
    }

    fn push(&mut self, sample: WearSample) {
        match self.samples[..self.count].last_mut() {
            Some(last) if sample.age <= last.age => last.merge_with(WearSample { age: last.age, ..sample }),
            _ => {
                self.samples[self.count] = sample;
                self.count += 1;
            }
        }
    }

    pub(super) fn samples(&self) -> &[WearSample] {
        &self.samples[..self.count]
    }

    pub(super) fn first(&self) -> WearSample {
        self.samples[0]
    }

    pub(super) fn last(&self) -> WearSample {
        self.samples[self.count - 1]
    }

    pub(super) fn span(&self) -> f64 {
        self.last().age - self.first().age
    }

    /// How far the middle sample lies from the line through the other two, scaled to the noise of one window.
    fn departure(before: WearSample, middle: WearSample, after: WearSample) -> f64 {
        let share = (middle.age - before.age) / (after.age - before.age);
        let variance = 1.0 / middle.windows + square(1.0 - share) / before.windows + square(share) / after.windows;
        (middle.wear - before.wear - share * (after.wear - before.wear)) / variance.sqrt()
    }

    fn measure_noise(&self) -> f64 {
        let mut sizes = [0.0; MAX_SAMPLES];
        let sizes = &mut sizes[..self.count.saturating_sub(2)];
        for (size, trio) in sizes.iter_mut().zip(self.samples().windows(3)) {
            *size = CleanSeries::departure(trio[0], trio[1], trio[2]).abs();
        }
        if sizes.is_empty() {
            return 0.0;
        }
        *sizes.select_nth_unstable_by((sizes.len() - 1) / 2, f64::total_cmp).1 / MEDIAN_DEVIATION
    }

    /// A spike leaves the path and comes back. The newest point cannot show that yet, so it waits for the next,
    /// unless it is a recovery of a size that this life has had before.
    fn drop_spikes(&mut self) {
        if self.count < 4 {
            return;
        }
        let bound = if self.count < 7 { GROSS_SPIKE } else { SPIKE_DEVIATIONS * self.noise };
        // Running in starts near no wear, so only a first point further from that than the next can be a spike.
        let [first, second, third, ..] = self.samples;
        if first.wear.abs() > second.wear.abs() && CleanSeries::departure(first, second, third).abs() > 0.7 * bound {
            self.samples.copy_within(1..self.count, 0);
            self.count -= 1;
        }
        let mut kept = 1;
        for index in 1..self.count {
            let (before, sample) = (self.samples[kept - 1], self.samples[index]);
            let is_spike = if index + 1 < self.count {
                let after = self.samples[index + 1];
                let outside =
                    (sample.wear - before.wear.max(after.wear)).max(before.wear.min(after.wear) - sample.wear);
                outside > (after.wear - before.wear).abs()
                    && CleanSeries::departure(before, sample, after).abs() > bound
            } else if kept >= 3 {
                let earlier = self.samples[kept - 3];
                let expected = on_line(earlier, before, sample.age);
                (sample.wear - expected).abs() > 2.0 * (expected - before.wear).abs()
                    && CleanSeries::departure(earlier, before, sample).abs() > 0.7 * bound
                    && !(0.0..3.0 * largest_recovery(&self.samples[..kept])).contains(&(before.wear - sample.wear))
            } else {
                false
            };
            if !is_spike {
                self.samples[kept] = sample;
                kept += 1;
            }
        }
        self.count = kept;
    }

    /// Merges neighbours, from the newest back, into cells that are `width(share of the span before the cell)` wide.
    /// Returns the cells that were filled, oldest first.
    pub(super) fn merge_into<'a>(&self, cells: &'a mut [WearSample], width: impl Fn(f64) -> f64) -> &'a [WearSample] {
        let (start, span) = (self.first().age, self.span());
        let mut at = cells.len();
        let mut closes_at = f64::INFINITY;
        for &sample in self.samples().iter().rev() {
            if sample.age <= closes_at && at > 0 {
                at -= 1;
                cells[at] = sample;
                closes_at = sample.age - span * width((sample.age - start) / span);
            } else {
                cells[at].merge_with(sample);
            }
        }
        &cells[at..]
    }

    /// The mean wear between two ages, interpolated linearly and constant beyond the ends.
    pub(super) fn mean_between(&self, from: f64, to: f64) -> f64 {
        let (first, last) = (self.first(), self.last());
        let mut area =
            (first.age.min(to) - from).max(0.0) * first.wear + (to - last.age.max(from)).max(0.0) * last.wear;
        let skipped = self.samples().partition_point(|sample| sample.age <= from).saturating_sub(1);
        for pair in self.samples()[skipped..].windows(2).take_while(|pair| pair[0].age < to) {
            let (left, right) = (pair[0].age.max(from), pair[1].age.min(to));
            area += (right - left) * on_line(pair[0], pair[1], 0.5 * (left + right));
        }
        if to > from { area / (to - from) } else { last.wear }
    }

    /// The mean between two shares of the span that was watched.
    pub(super) fn mean_over(&self, from_share: f64, to_share: f64) -> f64 {
        let (start, span) = (self.first().age, self.span());
        self.mean_between(start + from_share * span, start + to_share * span)
    }

    pub(super) fn windows(&self) -> f64 {
        self.samples().iter().map(|sample| sample.windows).sum()
    }

    /// The age at which the lines that join the samples first reach `wear`.
    pub(super) fn crossing(&self, wear: f64) -> Option<f64> {
        let samples = self.samples();
        let index = samples.iter().position(|sample| sample.wear >= wear)?;
        let (before, after) = (samples[index.saturating_sub(1)], samples[index]);
        let share = if index == 0 { 0.0 } else { (wear - before.wear) / (after.wear - before.wear) };
        Some(before.age + share * (after.age - before.age))
    }
}
