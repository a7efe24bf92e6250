//! The positions and labels of axis ticks.

use std::ops::Range;

use jiff::ToSpan;
use jiff::civil::{DateTime, date};
use jiff::tz::TimeZone;
use plotters::coord::ranged1d::Ranged;
use plotters::coord::types::RangedCoordf64;

use super::{seconds, time_at};

/// As many as fit side by side on a phone.
const MAX_TICKS: usize = 6;

pub(super) struct AxisTick {
    pub at: f64,
    pub label: String,
}

pub(super) fn numbers(range: &Range<f64>) -> Vec<AxisTick> {
    let positions = RangedCoordf64::from(range.clone()).key_points(MAX_TICKS + 1);
    let step = positions.windows(2).next().map_or(range.end - range.start, |pair| pair[1] - pair[0]);
    let size = range.start.abs().max(range.end.abs());
    let label = |at: f64| {
        let (unit, suffix) = match size {
            _ if at.abs() < step / 100.0 => return "0".to_owned(),
            ..1e-4 | 1e12.. => return format!("{at:.*e}", decimals(step / 10f64.powf(size.log10().floor()))),
            1e9.. => (1e9, "G"),
            1e6.. => (1e6, "M"),
            1e4.. => (1e3, "k"),
            _ => (1.0, ""),
        };
        format!("{:.*}{suffix}", decimals(step / unit), at / unit)
    };
    let inside = positions.iter().filter(|at| (range.start - step / 1e3..=range.end + step / 1e3).contains(at));
    inside.map(|&at| AxisTick { at, label: label(at) }).collect()
}

fn decimals(step: f64) -> usize {
    (-(step * 1.001).log10().floor()).clamp(0.0, 12.0) as usize
}

/// Ticks at round local times and dates in `zone`.
pub(super) fn times(range: &Range<f64>, zone: &TimeZone) -> Vec<AxisTick> {
    let start = zone.to_datetime(time_at(range.start).into());
    let (first, step, format) = round_step(start, (range.end - range.start) / MAX_TICKS as f64);
    let positions = first.series(step).filter_map(|local| Some((local, zone.to_timestamp(local).ok()?)));
    positions
        .map(|(local, timestamp)| {
            let is_new_day = format.starts_with("%H") && local == local.start_of_day();
            AxisTick {
                at: seconds(timestamp.into()),
                label: local.strftime(if is_new_day { "%-d %b" } else { format }).to_string(),
            }
        })
        .skip_while(|tick| tick.at < range.start)
        .take_while(|tick| tick.at <= range.end)
        .take(MAX_TICKS + 1)
        .collect()
}

/// A round time not after `start`, the smallest round step of at least `seconds`, and the format of its labels.
fn round_step(start: DateTime, seconds: f64) -> (DateTime, jiff::Span, &'static str) {
    let at_least =
        |steps: &[i64], unit_seconds: f64| steps.iter().copied().find(|&n| n as f64 * unit_seconds >= seconds);
    let new_year = |year: i16| date(year, 1, 1).at(0, 0, 0, 0);
    if let Some(count) = at_least(&[1, 5, 15, 30], 1.0) {
        (start.date().at(start.hour(), start.minute(), 0, 0), count.seconds(), "%H:%M:%S")
    } else if let Some(count) = at_least(&[1, 2, 5, 10, 15, 30, 60, 120, 180, 360, 720], 60.0) {
        (start.start_of_day(), count.minutes(), "%H:%M")
    } else if let Some(count) = at_least(&[1, 2, 3, 5, 7, 14, 21], 86_400.0) {
        (new_year(start.year()), count.days(), "%-d %b")
    } else if let Some(count) = at_least(&[1, 2, 3, 4, 6], 30.5 * 86_400.0) {
        (new_year(start.year()), count.months(), "%b ’%y")
    } else {
        let count = at_least(&[1, 2, 5, 10, 20, 50, 100, 500], 365.0 * 86_400.0).unwrap_or(2_000);
        (new_year(start.year() - start.year() % count as i16), count.years(), "%Y")
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::chart::canvas::extent;

    fn labels(ticks: Vec<AxisTick>) -> Vec<String> {
        ticks.into_iter().map(|tick| tick.label).collect()
    }

    #[test]
    fn times_are_round_in_the_plants_zone() {
        let zone = TimeZone::get("Asia/Kolkata").unwrap();
        let [start, end] = ["2026-01-05T06:00:00Z", "2026-01-06T06:00:00Z"].map(|text| seconds(text.parse().unwrap()));
        assert_eq!(labels(times(&(start..end), &zone)), ["12:00", "18:00", "6 Jan", "06:00"]);
    }

    #[test]
    fn any_values_give_a_few_distinct_labels() {
        let values = [0.0, 5e-324, 1e-13, 3e-7, 0.1, 1.0, 1.000_000_1, 70.1, 12_345.0, 1e15, 1e15 + 1.0, f64::MAX];
        for (a, b) in values.iter().flat_map(|&a| values.iter().flat_map(move |&b| [(a, b), (-a, b), (-a, -b)])) {
            let mut labels = labels(numbers(&extent([a, b], 0.06)));
            let count = labels.len();
            labels.dedup();
            assert!((1..=MAX_TICKS + 2).contains(&count) && labels.len() == count, "{a:e} {b:e}: {labels:?}");
        }
    }
}
