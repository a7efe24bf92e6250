//! Whether a typed value fits the earlier ones. A needless question costs one click, so these rules are strict.

use std::ops::RangeInclusive;

use jiff::tz::TimeZone;
use wearline_schemas::Time;
use wearline_schemas::detail::WearCurve;
use wearline_schemas::plant::{Level, Nominal, ParameterSettings};

use crate::view::format;

/// A change is far if it is this share of the way from new to the limit.
const FAR_SHARE: f64 = 0.25;
/// A smaller change is far too, down to this share, if it multiplies the value as a misplaced decimal point does.
const SLIP_SHARE: f64 = 0.05;
const SLIP_FACTOR: f64 = 5.0;
/// No change is far unless it is this many times the usual step.
const USUAL_STEPS: f64 = 5.0;
/// From this many values on, their own steps and range tell what is usual.
const ENOUGH_VALUES: usize = 5;

/// What is known of the parameter that was measured.
pub(super) struct Signal<'a> {
    pub settings: Option<&'a ParameterSettings>,
    pub curve: Option<&'a WearCurve>,
    /// The value in the projection, for when there is no curve.
    pub last: Option<f64>,
    /// The times of the points that hold the value that is being corrected.
    pub corrected: Option<RangeInclusive<Time>>,
}

impl Signal<'_> {
    pub(super) fn doubt(&self, value: f64, time: Time) -> Option<String> {
        let unit = self.settings.and_then(|settings| settings.unit.as_deref());
        let shown = |value: f64| format::quantity(Some(value), unit);
        if let Some([low, high]) = self.settings.and_then(|it| it.valid).filter(|it| value < it[0] || value > it[1]) {
            return Some(format!("{} is outside the valid range of {} to {}.", shown(value), shown(low), shown(high)));
        }
        let (reference, name) = self.reference(time)?;
        self.is_far(value, reference).then(|| format!("{} is far from {name}, {}.", shown(value), shown(reference)))
    }

    fn points(&self) -> impl Iterator<Item = (Time, f64)> {
        let points = self.curve.iter().flat_map(|curve| &curve.points).copied();
        points.filter(|(time, _)| self.corrected.as_ref().is_none_or(|corrected| !corrected.contains(time)))
    }

    fn nominal(&self) -> Option<f64> {
        match self.settings?.nominal {
            Nominal::Value(nominal) => Some(nominal),
            Nominal::First => self.curve?.nominal,
        }
    }

    /// The value to compare with, and what to call it.
    fn reference(&self, time: Time) -> Option<(f64, &'static str)> {
        let Some(curve) = self.curve else {
            return self.last.filter(|_| self.corrected.is_none()).map(|last| (last, "the last value"));
        };
        let life = |time: Time| curve.replacements.iter().filter(|start| **start <= time).count();
        let of_life = self.points().filter(|(at, _)| life(*at) == life(time));
        match of_life.min_by_key(|(at, _)| at.micros().abs_diff(time.micros())) {
            Some((_, value)) if self.points().all(|(at, _)| at <= time) => Some((value, "the last value")),
            Some((_, value)) => Some((value, "the nearest value in time")),
            None => Some((self.nominal().filter(|_| life(time) > 0)?, "the value when new")),
        }
    }

    fn is_far(&self, value: f64, reference: f64) -> bool {
        let values: Vec<f64> = self.points().map(|(_, value)| value).collect();
        let has_enough = values.len() >= ENOUGH_VALUES;
        let mut steps: Vec<f64> = values.windows(2).map(|pair| (pair[1] - pair[0]).abs()).collect();
        steps.sort_by(f64::total_cmp);
        let usual_step = if has_enough { steps[steps.len() / 2] } else { 0.0 };
        let span = self.settings.and_then(|it| it.limit.or(it.maintain_at)).map(|level| match level {
            Level::One(level) => (level - self.nominal().unwrap_or(reference)).abs(),
            Level::Two([low, high]) => (high - low) / 2.0,
        });
        let is_slip = value.abs().max(reference.abs()) >= SLIP_FACTOR * value.abs().min(reference.abs());
        let tolerance = match span {
            Some(span) => span * if is_slip && reference != 0.0 { SLIP_SHARE } else { FAR_SHARE },
            None if has_enough => {
                let widest = values.iter().map(|value| (value - reference).abs()).fold(0.0, f64::max);
                (2.0 * widest).max(SLIP_SHARE * reference.abs())
            }
            None => 0.5 * reference.abs(),
        };
        // The curve is at equal load, and the typed value is not.
        let follows_load = self.settings.is_some_and(|settings| !settings.conditions.is_empty());
        let tolerance =
            tolerance.max(USUAL_STEPS * usual_step).max(if follows_load { 0.5 * reference.abs() } else { 0.0 });
        tolerance > 0.0 && (value - reference).abs() > tolerance
    }
}

/// Whether a meter reading goes back, or jumps ahead. `readings` are the others, oldest first.
pub(super) fn meter_doubt(readings: &[(Time, f64)], (time, value): (Time, f64), zone: &TimeZone) -> Option<String> {
    let (earlier, later) = readings.split_at(readings.partition_point(|(at, _)| *at <= time));
    let shown = |(time, value): (Time, f64)| format!("{value} on {}", format::time(time, zone));
    if let Some(&last) = earlier.last().filter(|last| value < last.1) {
        return Some(format!("The meter goes back: it showed {}. That is right only if it was reset.", shown(last)));
    }
    if let Some(&next) = later.first().filter(|next| value > next.1 && earlier.last().is_none_or(|it| it.1 <= next.1)) {
        return Some(format!("The meter showed less afterwards: {}.", shown(next)));
    }
    let last = *earlier.last()?;
    let since_reset = earlier.windows(2).rposition(|pair| pair[1].1 < pair[0].1).map_or(0, |at| at + 1);
    let first = earlier[since_reset];
    let is_jump = if last.1 > first.1 && last.0 > first.0 {
        let per_hour = (last.1 - first.1) / (last.0 - first.0).hours();
        // Within a day, a machine may work much harder than its mean.
        value - last.1 > USUAL_STEPS * per_hour * (time - last.0).hours().max(24.0)
    } else {
        last.1 > 0.0 && value >= SLIP_FACTOR * last.1
    };
    is_jump.then(|| format!("{value} is far above what the meter showed last: {}.", shown(last)))
}

#[cfg(test)]
mod tests {
    use wearline_schemas::Span;

    use super::*;

    fn day(number: i64) -> Time {
        Time::EPOCH + Span::from_days(number)
    }

    fn daily(values: &[f64]) -> Vec<(Time, f64)> {
        (0..).map(day).zip(values.iter().copied()).collect()
    }

    #[test]
    fn a_value_is_judged_by_its_own_parameters_scale() {
        let (rising, noisy) = (&[2.0, 2.3, 2.5, 2.9, 3.0][..], &[1.0, 4.0, 1.5, 4.5, 1.0, 3.0][..]);
        for (settings, values, taken, asked) in [
            ("nominal = 1\nlimit = 8", rising, &[3.1, 2.6, 4.4][..], &[31.0, 0.31, -3.1, 6.1][..]),
            ("nominal = 0\nlimit = 200", rising, &[3.1, 9.0], &[31.0]),
            ("nominal = 1\nlimit = 8", noisy, &[0.5, 7.0], &[31.0]),
            ("nominal = 25\nlimit = 24.9", &[24.99, 24.98], &[24.97], &[24.79, 25.97]),
            ("nominal = 0\nlimit = [-2, 2]", &[0.0], &[0.1, -0.3], &[1.0]),
            ("anomaly = true", &[1480.0, 1482.0, 1479.0, 1481.0, 1480.0], &[1470.0], &[1840.0, 148.0]),
            ("anomaly = true", &[3.0], &[3.9], &[31.0, 0.3]),
            ("limit = 8\nvalid = [0, 10]", &[], &[9.0], &[31.0]),
        ] {
            let settings = toml::from_str(&format!("name = 'p'\n{settings}")).unwrap();
            let curve = WearCurve { points: daily(values), ..WearCurve::default() };
            let signal = Signal { settings: Some(&settings), curve: Some(&curve), last: None, corrected: None };
            let asks = |value: &f64| signal.doubt(*value, day(10)).is_some();
            assert!(!taken.iter().any(asks) && asked.iter().all(asks), "{settings:?}");
        }
    }

    #[test]
    fn a_value_is_compared_within_its_life_and_not_with_what_it_corrects() {
        let settings = toml::from_str("name = 'p'\nnominal = 1\nlimit = 8").unwrap();
        let curve = WearCurve { points: daily(&[3.0, 31.0, 7.0]), replacements: vec![day(5)], ..WearCurve::default() };
        let mut signal = Signal { settings: Some(&settings), curve: Some(&curve), last: None, corrected: None };
        assert_eq!(signal.doubt(1.1, day(6)), None);
        assert_eq!(signal.doubt(7.0, day(6)).unwrap(), "7 is far from the value when new, 1.");
        assert!(signal.doubt(3.1, day(1)).is_some());
        signal.corrected = Some(day(1)..=day(1));
        assert_eq!(signal.doubt(3.1, day(1)), None);
    }

    #[test]
    fn a_meter_may_neither_go_back_nor_jump() {
        let doubt = |values: &[f64], at, value| meter_doubt(&daily(values), (day(at), value), &TimeZone::UTC);
        let steady = [12_480.0, 12_490.0, 12_500.0];
        assert_eq!([12_500.0, 12_600.0].map(|value| doubt(&steady, 9, value)), [None, None]);
        assert!(doubt(&steady, 9, 1_257.0).unwrap().contains("goes back: it showed 12500 on 3 Jan"));
        assert!(doubt(&steady, 9, 15_270.0).unwrap().contains("far above"));
        assert!(doubt(&steady, 1, 12_510.0).unwrap().contains("less afterwards"));
        assert!(doubt(&[12_500.0], 9, 125_700.0).is_some());
        assert_eq!([doubt(&[], 9, 5.0), doubt(&[12_500.0, 0.0, 10.0], 9, 90.0)], [None, None]);
    }
}
