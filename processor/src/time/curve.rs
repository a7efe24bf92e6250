//! A count that never falls, such as operating time, known at some instants and straight between them.

use serde::{Deserialize, Serialize};
use wearline_schemas::{Span, Time};

use super::Calendar;

#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub(crate) struct Knot {
    pub time: Time,
    pub value: f64,
}

/// It grows only in the calendar's working time, and is level beyond its ends.
#[derive(Clone, Copy)]
pub(crate) struct Curve<'a> {
    pub knots: &'a [Knot],
    pub calendar: &'a Calendar,
}

impl Curve<'_> {
    pub(crate) fn value_at(&self, time: Time) -> f64 {
        match self.knots.split_at(self.knots.partition_point(|knot| knot.time <= time)) {
            ([.., before], [after, ..]) => on_line(*before, *after, time, self.calendar),
            ([.., end], []) | ([], [end, ..]) => end.value,
            ([], []) => 0.0,
        }
    }

    /// When it first reached a value, or its nearer end.
    pub(crate) fn time_of(&self, value: f64) -> Option<Time> {
        match self.knots.split_at(self.knots.partition_point(|knot| knot.value < value)) {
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

fn on_line(before: Knot, after: Knot, time: Time, calendar: &Calendar) -> f64 {
    let whole = calendar.between(before.time, after.time).micros() as f64;
    if whole <= 0.0 {
        return before.value;
    }
    // The slope comes first: for a running machine it is exactly 1, and so the result is exact.
    before.value + (after.value - before.value) / whole * calendar.between(before.time, time).micros() as f64
}

/// Drops knots until `most` remain, and never an end. The error that it leaves is small beside each instant's age.
pub(crate) fn thin(knots: &mut Vec<Knot>, most: usize, calendar: &Calendar) {
    while knots.len() > most.max(2) {
        let newest = knots[knots.len() - 1].time;
        let cost = |trio: &[Knot]| {
            let error = (trio[1].value - on_line(trio[0], trio[2], trio[1].time, calendar)).abs();
            error / (1.0 + (newest - trio[1].time).micros() as f64)
        };
        let mut cheapest: Vec<(f64, usize)> = knots.windows(3).map(cost).zip(1..).collect();
        cheapest.sort_by(|a, b| a.0.total_cmp(&b.0));
        let mut dropped = vec![false; knots.len()];
        for (_, at) in cheapest.into_iter().take((knots.len() - most).min(knots.len() / 3)) {
            // A knot's cost holds only while both of its neighbours stay.
            dropped[at] = !dropped[at - 1] && !dropped[at + 1];
        }
        let mut dropped = dropped.into_iter();
        knots.retain(|_| dropped.next() == Some(false));
    }
}
