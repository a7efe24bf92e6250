//! A count that never falls, such as operating time, with linear interpolation between known points.

use minicbor::{Decode, Encode};
use wearline_schemas::{Span, Time};

use super::Calendar;

#[derive(Clone, Copy, Debug, PartialEq, Encode, Decode)]
#[cbor(array)]
pub(crate) struct CurvePoint {
    #[cbor(n(0), default)]
    pub time: Time,
    #[cbor(n(1), default)]
    pub value: f64,
}

/// It grows only in the calendar's working time, and is constant beyond its ends.
#[derive(Clone, Copy)]
pub(crate) struct CumulativeCurve<'a> {
    pub points: &'a [CurvePoint],
    pub calendar: &'a Calendar,
}

impl CumulativeCurve<'_> {
    pub(crate) fn value_at(&self, time: Time) -> f64 {
        match self.points.split_at(self.points.partition_point(|point| point.time <= time)) {
            ([.., before], [after, ..]) => on_line(*before, *after, time, self.calendar),
            ([.., end], []) | ([], [end, ..]) => end.value,
            ([], []) => 0.0,
        }
    }

    /// When it first reached a value. For a value outside its range, the time of the nearer end.
    pub(crate) fn time_of(&self, value: f64) -> Option<Time> {
        match self.points.split_at(self.points.partition_point(|point| point.value < value)) {
            ([.., before], [after, ..]) => {
                let share = (value - before.value) / (after.value - before.value);
                let working = share * self.calendar.between(before.time, after.time).micros() as f64;
                Some(self.calendar.after(before.time, Span::from_micros(working.round() as i64)))
            }
            ([.., end], []) | ([], [end, ..]) => Some(end.time),
            ([], []) => None,
        }
    }
}

fn on_line(before: CurvePoint, after: CurvePoint, time: Time, calendar: &Calendar) -> f64 {
    let whole = calendar.between(before.time, after.time).micros() as f64;
    if whole <= 0.0 {
        return before.value;
    }
    // Divide first: for a running machine the slope is exactly 1, so the result is exact.
    before.value + (after.value - before.value) / whole * calendar.between(before.time, time).micros() as f64
}

/// Drops points until `most` remain, keeping both ends. It drops those with the least error for their age.
pub(crate) fn downsample(points: &mut Vec<CurvePoint>, most: usize, calendar: &Calendar) {
    while points.len() > most.max(2) {
        let newest = points[points.len() - 1].time;
        let cost = |trio: &[CurvePoint]| {
            let error = (trio[1].value - on_line(trio[0], trio[2], trio[1].time, calendar)).abs();
            error / (1.0 + (newest - trio[1].time).micros() as f64)
        };
        let mut cheapest: Vec<(f64, usize)> = points.windows(3).map(cost).zip(1..).collect();
        cheapest.sort_by(|a, b| a.0.total_cmp(&b.0));
        let mut dropped = vec![false; points.len()];
        for (_, at) in cheapest.into_iter().take((points.len() - most).min(points.len() / 3)) {
            // A point's cost is valid only while both of its neighbours stay.
            dropped[at] = !dropped[at - 1] && !dropped[at + 1];
        }
        let mut dropped = dropped.into_iter();
        points.retain(|_| dropped.next() == Some(false));
    }
}
