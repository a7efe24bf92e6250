//! A parameter's newest window, and the readings that never get into its mean.

use serde::{Deserialize, Serialize};
use wearline_schemas::plant::{Nominal, ParameterSettings};
use wearline_schemas::{Span, Time};

use super::bins::Bin;
use super::{Gauge, Sample};

/// What sensors and gateways send in place of a value. All are at least [`SMALLEST_CODE`] in size.
const ERROR_CODES: [f64; 18] = [
    -127.0, 999.0, -999.0, 999.9, -999.9, 9999.0, -9999.0, 99_999.0, -99_999.0, 999_999.0, -999_999.0, 3276.7, -3276.8,
    6553.5, 32_767.0, -32_767.0, -32_768.0, 65_535.0,
];
const SMALLEST_CODE: f64 = 127.0;
/// No sensor reads this, and below it every sum stays finite.
const LARGEST_VALUE: f64 = 1e30;
/// A value this many times larger than all of a parameter's levels is an error code too.
const ABSURD_FACTOR: f64 = 1000.0;
/// A reading this many spans outside the way from nominal to the limit is wild.
const WILD_SPANS: f64 = 2.0;

/// `last` is the parameter's previous reading, from which a true value can come to equal a code.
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
    settings.limit.or(settings.maintain_at).is_some() && size > 0.0 && value.abs() > (ABSURD_FACTOR * size).max(1e4)
}

/// The values that need no second look.
pub(super) fn usual_range(settings: &ParameterSettings, first: f64) -> (f64, f64) {
    let side = |towards| Gauge::new(settings, first, towards).filter(Gauge::measures_wear);
    let (low, high) = match side(f64::MIN).zip(side(f64::MAX)) {
        Some((lower, upper)) => {
            let (low, high) = (lower.limit.min(lower.nominal), upper.limit.max(upper.nominal));
            (low - WILD_SPANS * (high - low), high + WILD_SPANS * (high - low))
        }
        None => (-LARGEST_VALUE, LARGEST_VALUE),
    };
    let [valid_low, valid_high] = settings.valid.unwrap_or([-LARGEST_VALUE, LARGEST_VALUE]);
    (low.max(valid_low).max(-LARGEST_VALUE), high.min(valid_high).min(LARGEST_VALUE))
}

/// It stays open until a later one begins, so that looking at it early changes nothing.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub(super) struct Window {
    /// It takes readings in `from..to`.
    pub from: Time,
    pub to: Time,
    pub usual_range: (f64, f64),
    usual: Bin,
    pub first: Sample,
    pub last: Sample,
    /// The least and the greatest usual value.
    range: (f64, f64),
    /// The wild readings, and those taken at standstill.
    aside: Option<Box<[Bin; 2]>>,
}

impl Window {
    pub(super) fn new(reading: Sample, length: Span, life_start: Option<Time>, usual_range: (f64, f64)) -> Window {
        let start = reading.time.floor(length);
        Window {
            from: life_start.map_or(start, |life_start| start.max(life_start)),
            to: (start + length).max(reading.time),
            usual_range,
            usual: Bin::default(),
            first: reading,
            last: reading,
            range: (f64::MAX, f64::MIN),
            aside: None,
        }
    }

    /// Takes the common reading: in this window, in order, and plainly no error code.
    #[inline]
    pub(super) fn try_add(&mut self, time: Time, value: f64) -> bool {
        let is_common = self.last.time < time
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
            self.aside.get_or_insert_default()[usize::from(at_standstill)].add(reading.time, reading.value);
        } else {
            self.add_usual(reading.time, reading.value);
        }
        if reading.time < self.first.time {
            self.first = reading;
        } else if reading.time > self.last.time {
            self.last = reading;
        }
    }

    #[inline]
    fn add_usual(&mut self, time: Time, value: f64) {
        self.usual.add(time, value);
        self.range = (self.range.0.min(value), self.range.1.max(value));
    }

    /// The readings that count. Wild ones do only if they are the majority, and those at standstill if there is no other.
    pub(super) fn bin(&self) -> Bin {
        let mut bin = match self.aside.as_deref() {
            Some([wild, _]) if wild.readings > self.usual.readings => *wild,
            Some([_, standing]) if self.usual.readings == 0 => *standing,
            _ => self.usual,
        };
        bin.windows = 1;
        bin
    }

    /// What stands for the window as the first reading of a life.
    pub(super) fn opening(&self) -> Sample {
        if self.aside.is_none() { self.first } else { self.bin().sample() }
    }

    /// The window without its last reading, if anything is left that can be told from it.
    pub(super) fn without_last(&self) -> Option<Bin> {
        let mut bin = Some(self.bin()).filter(|bin| self.aside.is_none() && bin.readings > 1)?;
        bin.remove(self.last);
        Some(bin)
    }

    /// Whether several readings agree on a step from an earlier value.
    pub(super) fn bears_out_step_from(&self, value: f64) -> bool {
        let step = (self.bin().sample().value - value).abs();
        self.bin().readings >= 3 && (self.usual.readings == 0 || self.range.1 - self.range.0 < 0.5 * step)
    }
}
