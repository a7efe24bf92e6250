//! Values that no working sensor can have given: error codes, and values in another unit.

use wearline_schemas::plant::{Level, Nominal, ParameterSettings};

use crate::wear::Thresholds;

/// What sensors and gateways send in place of a value. All are at least [`SMALLEST_CODE`] in size.
const ERROR_CODES: [f64; 18] = [
    -127.0, 999.0, -999.0, 999.9, -999.9, 9999.0, -9999.0, 99_999.0, -99_999.0, 999_999.0, -999_999.0, 3276.7, -3276.8,
    6553.5, 32_767.0, -32_767.0, -32_768.0, 65_535.0,
];
const SMALLEST_CODE: f64 = 127.0;
/// No sensor reads this, and below it every sum stays finite.
pub(crate) const LARGEST_VALUE: f64 = 1e30;
/// A value this many times larger than all of a parameter's levels is not believed.
const IMPLAUSIBLE_FACTOR: f64 = 100.0;
/// This smaller factor is enough if nothing leads up to the value: it is the first, or a thousand times the last.
const SUSPECT_FACTOR: f64 = 20.0;
/// As a share of the span, and of the first reading.
const BEYOND_NEW: f64 = 0.15;
const NEAR_ZERO: f64 = 0.05;
/// The usual ratios between units, the likeliest first.
const UNIT_FACTORS: [f64; 3] = [1e3, 1e2, 1e6];

#[inline]
pub(crate) fn may_be_error_code(value: f64) -> bool {
    value.abs() >= SMALLEST_CODE && ERROR_CODES.contains(&value)
}

/// `last` is the previous believed reading. A value that equals a code is real if it is close to `last`.
pub(crate) fn is_implausible(settings: &ParameterSettings, value: f64, last: Option<f64>) -> bool {
    if value.abs() > LARGEST_VALUE {
        return true;
    }
    if let Some([low, high]) = settings.valid {
        return value < low || value > high;
    }
    let (low, high) = known_range(settings, last);
    if may_be_error_code(value) {
        return !(low..=high).contains(&value) && last.is_none_or(|last| (value - last).abs() > 0.1 * value.abs());
    }
    let size = low.abs().max(high.abs());
    if !settings.has_levels() || size <= 0.0 {
        return false;
    }
    if !has_known_scale(settings) && last.is_none() {
        // It may be a new element, far above a level that it wears down to.
        return value.abs() > (1e3 * size).max(1e4);
    }
    let is_sudden = last.is_none_or(|last| (500.0..2000.0).contains(&(value / last)));
    value.abs() > size * if is_sudden { SUSPECT_FACTOR } else { IMPLAUSIBLE_FACTOR }
}

/// If a value seems to be in another unit than the levels, how many times too large it is. Below 1, it is too small.
pub(crate) fn unit_factor(settings: &ParameterSettings, value: f64) -> Option<f64> {
    let (low, high) = known_range(settings, None);
    let size = low.abs().max(high.abs());
    let fits = |factor: &f64| (0.02 * size..=2.0 * size).contains(&(value / factor).abs());
    match settings.nominal {
        _ if may_be_error_code(value) || !size.is_normal() => None,
        Nominal::Value(nominal) if value.abs() < nominal.abs().min(size) / IMPLAUSIBLE_FACTOR => {
            Some(1e-3).filter(fits)
        }
        _ if value.abs() > size * if has_known_scale(settings) { SUSPECT_FACTOR } else { IMPLAUSIBLE_FACTOR } => {
            UNIT_FACTORS.into_iter().find(fits)
        }
        _ => None,
    }
}

/// Whether a value is far better than a new element's, as that of a cut wire or of a sensor that has come loose is.
/// `first` is the life's first reading.
pub(crate) fn is_beyond_new(settings: &ParameterSettings, first: f64, value: f64) -> bool {
    let Some(thresholds) = Thresholds::new(settings, first, value) else { return false };
    // A first reading may have been that of a worn element.
    let is_known = settings.nominal != Nominal::First || value.abs() < NEAR_ZERO * first.abs();
    is_known && thresholds.wear(value) < -BEYOND_NEW
}

/// The least and the greatest of the values that the settings name, and `last`.
fn known_range(settings: &ParameterSettings, last: Option<f64>) -> (f64, f64) {
    let nominal = if let Nominal::Value(nominal) = settings.nominal { Some(nominal) } else { None };
    let levels = settings.limit.iter().chain(&settings.maintain_at).flat_map(|level| level.values());
    let known = levels.chain(settings.normal.iter().flatten()).chain(&nominal).chain(&last);
    known.fold((f64::INFINITY, f64::NEG_INFINITY), |(low, high), each| (low.min(*each), high.max(*each)))
}

/// Whether the settings bound the values of a healthy element.
fn has_known_scale(settings: &ParameterSettings) -> bool {
    match (settings.maintain_at, settings.limit) {
        _ if settings.nominal != Nominal::First => true,
        (Some(Level::Two(_)), _) | (_, Some(Level::Two(_))) => true,
        (Some(Level::One(level)), Some(Level::One(limit))) => 0.0 < level && level < limit,
        _ => false,
    }
}
