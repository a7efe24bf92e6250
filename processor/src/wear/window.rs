//! A parameter's newest window, and the outliers that are kept out of its mean.

use minicbor::{Decode, Encode};
use wearline_schemas::plant::ParameterSettings;
use wearline_schemas::{Span, Time};

use super::arrivals::BUNCHED;
use super::bins::Bin;
use super::{Sample, Thresholds};
use crate::plausibility::values::{LARGEST_VALUE, may_be_error_code};

/// A reading this many spans outside the range from nominal to the limit is an outlier.
const OUTLIER_SPANS: f64 = 2.0;

/// The range outside which a reading is an outlier.
pub(super) fn usual_range(settings: &ParameterSettings, first: f64) -> (f64, f64) {
    let side = |towards| Thresholds::new(settings, first, towards).filter(Thresholds::measures_wear);
    let (low, high) = match side(f64::MIN).zip(side(f64::MAX)) {
        Some((lower, upper)) => {
            let (low, high) = (lower.limit.min(lower.nominal), upper.limit.max(upper.nominal));
            (low - OUTLIER_SPANS * (high - low), high + OUTLIER_SPANS * (high - low))
        }
        None => (-LARGEST_VALUE, LARGEST_VALUE),
    };
    let [valid_low, valid_high] = settings.valid.unwrap_or([-LARGEST_VALUE, LARGEST_VALUE]);
    (low.max(valid_low).max(-LARGEST_VALUE), high.min(valid_high).min(LARGEST_VALUE))
}

/// It stays open until a later window begins, so that reading its mean early changes nothing.
#[derive(Clone, Debug, Encode, Decode)]
#[cbor(map)]
pub(super) struct OpenWindow {
    /// It takes readings in `from..to`.
    #[cbor(n(0), default)]
    pub from: Time,
    #[cbor(n(1), default)]
    pub to: Time,
    #[cbor(n(2), default)]
    pub usual_range: (f64, f64),
    #[cbor(n(3), default)]
    usual: Bin,
    #[cbor(n(4), default)]
    pub first: Sample,
    #[cbor(n(5), default)]
    pub last: Sample,
    /// The least and the greatest usual value.
    #[cbor(n(6), default)]
    range: (f64, f64),
    /// The outliers, and the readings taken at standstill.
    #[n(7)]
    excluded: Option<Box<[Bin; 2]>>,
}

impl OpenWindow {
    pub(super) fn new(reading: Sample, length: Span, not_before: Option<Time>, usual_range: (f64, f64)) -> OpenWindow {
        let start = reading.time.floor(length);
        OpenWindow {
            from: not_before.map_or(start, |not_before| start.max(not_before)),
            to: (start + length).max(reading.time),
            usual_range,
            usual: Bin::default(),
            first: reading,
            last: reading,
            range: (f64::MAX, f64::MIN),
            excluded: None,
        }
    }

    /// The fast path: adds a reading that is in this window, in order, and neither an outlier nor an error code.
    #[inline]
    pub(super) fn try_add(&mut self, time: Time, value: f64) -> bool {
        let is_common = time - self.last.time >= BUNCHED
            && time < self.to
            && (self.usual_range.0..=self.usual_range.1).contains(&value)
            && !may_be_error_code(value);
        if is_common {
            self.add_usual(time, value);
            self.last = Sample::reading(time, value);
        }
        is_common
    }

    pub(super) fn add(&mut self, reading: Sample, at_standstill: bool) {
        if at_standstill || !(self.usual_range.0..=self.usual_range.1).contains(&reading.value) {
            self.excluded.get_or_insert_default()[usize::from(at_standstill)].add(reading.time, reading.value);
        } else {
            self.add_usual(reading.time, reading.value);
        }
        if reading.time < self.first.time {
            self.first = reading;
        } else if reading.time >= self.last.time {
            self.last = reading;
        }
    }

    #[inline]
    fn add_usual(&mut self, time: Time, value: f64) {
        self.usual.add(time, value);
        self.range = (self.range.0.min(value), self.range.1.max(value));
    }

    /// The same window with every value changed by one amount. Its first and last reading had loads of their own, so
    /// they become its mean.
    pub(super) fn shifted(mut self, change: f64) -> OpenWindow {
        self.excluded
            .iter_mut()
            .flat_map(|bins| bins.iter_mut())
            .chain([&mut self.usual])
            .for_each(|bin| bin.shift(change));
        self.range = (self.range.0 + change, self.range.1 + change);
        self.first.value = self.bin().sample().value;
        self.last.value = self.first.value;
        self
    }

    /// The readings that count. Outliers count only if they are the majority, and standstill readings only if there are
    /// no others.
    pub(super) fn bin(&self) -> Bin {
        let mut bin = match self.excluded.as_deref() {
            Some([outliers, _]) if outliers.readings > self.usual.readings => *outliers,
            Some([_, standing]) if self.usual.readings == 0 => *standing,
            _ => self.usual,
        };
        bin.windows = 1;
        bin
    }

    /// The sample to use as a life's first reading, if the life begins with this window.
    pub(super) fn opening(&self) -> Sample {
        if self.excluded.is_none() { self.first } else { self.bin().sample() }
    }

    /// The window without its last reading. `None` if nothing would remain, or if any reading was excluded.
    pub(super) fn without_last(&self) -> Option<Bin> {
        let mut bin = Some(self.bin()).filter(|bin| self.excluded.is_none() && bin.readings > 1)?;
        bin.remove(self.last);
        Some(bin)
    }

    /// Whether all its readings have one value.
    pub(super) fn is_flat(&self) -> bool {
        self.first.value == self.last.value && (self.usual.readings == 0 || self.range.0 == self.range.1)
    }

    /// Whether several readings agree on a step from an earlier value.
    pub(super) fn confirms_step_from(&self, value: f64) -> bool {
        let step = (self.bin().sample().value - value).abs();
        self.bin().readings >= 3 && (self.usual.readings == 0 || self.range.1 - self.range.0 < 0.5 * step)
    }
}
