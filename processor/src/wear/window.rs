//! A parameter's newest window, and the error codes and outliers that are kept out of its mean.

use minicbor::{Decode, Encode};
use wearline_schemas::plant::{Nominal, ParameterSettings};
use wearline_schemas::{Span, Time};

use super::arrivals::BUNCHED;
use super::bins::Bin;
use super::{Sample, Thresholds};

/// What sensors and gateways send in place of a value. All are at least [`SMALLEST_CODE`] in size.
const ERROR_CODES: [f64; 18] = [
    -127.0, 999.0, -999.0, 999.9, -999.9, 9999.0, -9999.0, 99_999.0, -99_999.0, 999_999.0, -999_999.0, 3276.7, -3276.8,
    6553.5, 32_767.0, -32_767.0, -32_768.0, 65_535.0,
];
const SMALLEST_CODE: f64 = 127.0;
/// No sensor reads this, and below it every sum stays finite.
const LARGEST_VALUE: f64 = 1e30;
/// A value this many times larger than all of a parameter's levels is an error code too.
const IMPLAUSIBLE_FACTOR: f64 = 1000.0;
/// A reading this many spans outside the range from nominal to the limit is an outlier.
const OUTLIER_SPANS: f64 = 2.0;

/// `last` is the previous reading. A value that equals a code is real if it is close to `last`.
pub(super) fn is_error_code(settings: &ParameterSettings, value: f64, last: Option<f64>) -> bool {
    if value.abs() > LARGEST_VALUE {
        return true;
    }
    if let Some([low, high]) = settings.valid {
        return value < low || value > high;
    }
    let nominal = if let Nominal::Value(nominal) = settings.nominal { Some(nominal) } else { None };
    let levels = settings.limit.iter().chain(&settings.maintain_at).flat_map(|level| level.values());
    let known = levels.chain(settings.normal.iter().flatten()).chain(&nominal).chain(&last);
    let (low, high) =
        known.fold((f64::INFINITY, f64::NEG_INFINITY), |(low, high), each| (low.min(*each), high.max(*each)));
    if ERROR_CODES.contains(&value) {
        return !(low..=high).contains(&value) && last.is_none_or(|last| (value - last).abs() > 0.1 * value.abs());
    }
    let size = low.abs().max(high.abs());
    settings.limit.or(settings.maintain_at).is_some()
        && size > 0.0
        && value.abs() > (IMPLAUSIBLE_FACTOR * size).max(1e4)
}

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
            && (value.abs() < SMALLEST_CODE || !ERROR_CODES.contains(&value));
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

    /// Whether several readings agree on a step from an earlier value.
    pub(super) fn confirms_step_from(&self, value: f64) -> bool {
        let step = (self.bin().sample().value - value).abs();
        self.bin().readings >= 3 && (self.usual.readings == 0 || self.range.1 - self.range.0 < 0.5 * step)
    }
}
