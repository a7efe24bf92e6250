//! Tells when a signal has settled after a start, or on its way to rest.

use minicbor::{Decode, Encode};

/// A signal has settled once it has crossed its own trailing mean this often.
const SETTLING_CROSSINGS: u8 = 4;

#[derive(Clone, Copy, Debug, Default, Encode, Decode)]
#[cbor(map)]
pub(super) struct Settling {
    #[cbor(n(0), default)]
    until_hours: f64,
    /// The trailing mean.
    #[cbor(n(1), default)]
    pub mean: f64,
    #[cbor(n(2), default)]
    windows: u32,
    #[cbor(n(3), default)]
    crossings: u8,
    #[cbor(n(4), default)]
    is_above: bool,
    #[cbor(n(5), default)]
    pub peak: f64,
    #[n(6)]
    pub first: Option<f64>,
}

impl Settling {
    /// It ends at that time at the latest.
    pub(super) fn until(until_hours: f64) -> Settling {
        Settling { until_hours, peak: f64::MIN, ..Settling::default() }
    }

    pub(super) fn is_over(&mut self, hours: f64, value: f64) -> bool {
        self.first.get_or_insert(value);
        let is_above = value > self.mean;
        self.crossings += u8::from(self.windows > 1 && (is_above != self.is_above || value == self.mean));
        self.windows = self.windows.saturating_add(1);
        // The mean trails by a quarter of the time so far, so that a slow warm-up stands out from the noise too.
        self.mean += (value - self.mean) * 3.0 / (f64::from(self.windows) + 2.0);
        (self.is_above, self.peak) = (is_above, self.peak.max(value));
        self.crossings >= SETTLING_CROSSINGS || hours >= self.until_hours
    }
}
