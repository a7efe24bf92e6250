//! The individuals and moving-range control chart.

use minicbor::{Decode, Encode};

/// The mean range of two normal values, in standard deviations.
const RANGE_PER_DEVIATION: f64 = 1.128;
/// Differences below this share of the mean are rounding, not variation.
pub(crate) const ROUNDING: f64 = 1e-12;

/// An individuals chart, computed exactly from running sums.
#[derive(Clone, Copy, Debug, Default, PartialEq, Encode, Decode)]
#[cbor(map)]
pub struct IndividualsChart {
    #[cbor(n(0), default)]
    count: u64,
    #[cbor(n(1), default)]
    mean: f64,
    #[cbor(n(2), default)]
    range_sum: f64,
    #[cbor(n(3), default)]
    last: f64,
}

impl IndividualsChart {
    /// Adds the next value. The order matters, because of the moving range.
    pub fn push(&mut self, value: f64) {
        if self.count > 0 {
            self.range_sum += (value - self.last).abs();
        }
        self.count += 1;
        self.mean += (value - self.mean) / self.count as f64;
        self.last = value;
    }

    /// The number of values added.
    pub fn count(&self) -> u64 {
        self.count
    }

    /// The newest value, if there is one.
    pub fn last(&self) -> Option<f64> {
        (self.count > 0).then_some(self.last)
    }

    /// The centre line. `None` before the first value.
    pub fn mean(&self) -> Option<f64> {
        (self.count > 0).then_some(self.mean)
    }

    /// The mean distance between neighbouring values.
    pub fn moving_range(&self) -> Option<f64> {
        (self.count > 1).then(|| self.range_sum / (self.count - 1) as f64)
    }

    /// The lower and upper three-sigma limits. Values that never varied have none, since any change would cross them.
    pub fn limits(&self) -> Option<(f64, f64)> {
        let range = self.moving_range().filter(|range| *range > ROUNDING * self.mean.abs())?;
        let reach = 3.0 * range / RANGE_PER_DEVIATION;
        Some((self.mean - reach, self.mean + reach))
    }
}
