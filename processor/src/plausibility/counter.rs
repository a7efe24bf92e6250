//! How much a usage counter has grown, through rollovers, resets, wrong values and swapped meters.

use wearline_schemas::Time;

use crate::time::CurvePoint;

const USUAL_ROLLOVERS: [f64; 10] = [1e4, 32_768.0, 65_536.0, 1e5, 1e6, 1e7, 1e8, 1e9, 2_147_483_648.0, 4_294_967_296.0];
/// A counter that falls by less than this share was corrected, not reset.
const CORRECTION_SHARE: f64 = 0.1;
/// Growth is a surprise above this many times what the latest `HABIT_REPORTS` lead one to expect.
const SURPRISE_FACTOR: f64 = 10.0;
const HABIT_REPORTS: usize = 64;
const MIN_HABIT_STEPS: usize = 3;
/// A smaller factor applies if the counter has grown by much the same amount this many times.
const STEADY_STEPS: usize = 8;
const STEADY_FACTOR: f64 = 3.0;
/// This many wrong values in a row can be told from a swapped meter.
const MAX_WRONG_REPORTS: usize = 24;

/// A count that was not taken as usage.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) struct CounterJump {
    pub time: Time,
    pub from: f64,
    pub to: f64,
}

/// Works out the totals in `points` again, after a change at the index `changed`. `counts` holds the raw values of the
/// last points. Returns the latest jump that the reports after it have shown to be no usage.
pub(crate) fn recount(
    points: &mut [CurvePoint],
    counts: &[f64],
    changed: usize,
    rollover: Option<f64>,
) -> Option<CounterJump> {
    let first = points.len() - counts.len();
    // A wrong value adds nothing, so a point that has grown is a safe place to start from.
    let oldest = changed.saturating_sub(MAX_WRONG_REPORTS + 1).max(first);
    let has_grown = |at: &usize| points[*at].value > points[at - 1].value;
    let is_rising = |at: usize| counts[at - first - 1] <= counts[at - first];
    let starts = (oldest + 1..changed.saturating_sub(1)).rev().filter(has_grown);
    let is_calm = changed + 1 == points.len() && (oldest + 1..points.len()).all(is_rising);
    let mut at = if is_calm { starts.max() } else { None }.unwrap_or_else(|| {
        (oldest.saturating_sub(MAX_WRONG_REPORTS).max(first) + 1..=oldest).rev().find(has_grown).unwrap_or(oldest)
    });
    let mut jump = None;
    while at + 1 < points.len() {
        let (past, coming) = points.split_at(at + 1);
        let counter = Counter { past, coming, counts: &counts[at - first..], rollover };
        let (wrong, grown, is_jump) = counter.next_growth();
        if is_jump {
            jump = Some(CounterJump { time: coming[0].time, from: counter.counts[0], to: counter.counts[1] });
        }
        let total = points[at].value;
        points[at + 1..=at + wrong].iter_mut().for_each(|point| point.value = total);
        at += wrong + 1;
        points[at].value = total + grown;
    }
    jump
}

/// A counter at one believed report. `counts` starts with that report's value, and goes on with those of `coming`.
struct Counter<'a> {
    past: &'a [CurvePoint],
    coming: &'a [CurvePoint],
    counts: &'a [f64],
    rollover: Option<f64>,
}

impl Counter<'_> {
    /// How many of the coming reports are wrong, the growth up to the one after them, and whether there was a jump.
    fn next_growth(&self) -> (usize, f64, bool) {
        let (from, now) = (self.counts[0], self.past[self.past.len() - 1]);
        let last_step = self.past.iter().nth_back(1).map_or(0.0, |before| now.value - before.value);
        let grown = growth(from, self.counts[1], last_step, self.rollover);
        if self.counts[1] >= from && grown <= 2.0 * last_step {
            return (0, grown, false);
        }
        if let Some(wrong) = (1..self.coming.len().min(MAX_WRONG_REPORTS + 1)).find(|wrong| self.comes_back(*wrong)) {
            let is_slip =
                self.counts[1..=wrong].iter().all(|count| (count - from).abs() <= SURPRISE_FACTOR * last_step);
            return (wrong, self.counts[wrong + 1] - from, !is_slip);
        }
        let hours = |at: usize| (self.coming[at].time - if at == 0 { now } else { self.coming[at - 1] }.time).hours();
        let next = self.counts.get(2).map(|next| (next - self.counts[1]).max(0.0));
        // With no habits yet, the report after it shows what is usual.
        let own_bound =
            next.filter(|next| *next > 0.0).map(|next| SURPRISE_FACTOR * next * (hours(0) / hours(1)).max(1.0));
        let bound = match (self.bound(self.coming[0].time, MIN_HABIT_STEPS), own_bound) {
            (Some(bound), own) => bound.max(own.unwrap_or(0.0) * STEADY_FACTOR / SURPRISE_FACTOR),
            (None, Some(own)) => SURPRISE_FACTOR * own,
            (None, None) => f64::INFINITY,
        };
        if grown <= bound { (0, grown, false) } else { (0, 0.0, next.is_some()) }
    }

    /// Whether the counter goes on from where it was, after this many values that cannot lie on the way.
    fn comes_back(&self, wrong: usize) -> bool {
        let (from, to) = (self.counts[0], self.counts[wrong + 1]);
        if to < from || self.counts[1..=wrong].iter().any(|count| (from..=to).contains(count)) {
            return false;
        }
        // A counter that is reset every shift also comes back, but it counts in between.
        let (first, last) = (self.counts[1], self.counts[wrong]);
        let is_one_fault = self.counts[1..=wrong].is_sorted() && last - first <= SURPRISE_FACTOR * (to - from);
        if !is_one_fault {
            return false;
        }
        let detour: f64 =
            self.counts[..wrong + 2].windows(2).map(|pair| growth(pair[0], pair[1], 0.0, self.rollover)).sum();
        let is_small_dip =
            self.counts[1..=wrong].iter().all(|count| (from - count).abs() < CORRECTION_SHARE * from.abs());
        match self.bound(self.coming[wrong].time, 1) {
            Some(bound) => {
                to - from <= bound
                    && (is_small_dip || detour > (bound * STEADY_FACTOR / SURPRISE_FACTOR).max(2.0 * (to - from)))
            }
            None => from > 0.0 && detour > SURPRISE_FACTOR * (to - from),
        }
    }

    /// The most that it can plausibly grow up to a time. `None` until it has grown `min_steps` times.
    fn bound(&self, time: Time, min_steps: usize) -> Option<f64> {
        let recent = &self.past[self.past.len().saturating_sub(HABIT_REPORTS)..];
        let steps =
            recent.windows(2).map(|pair| (pair[1].value - pair[0].value, (pair[1].time - pair[0].time).hours()));
        let (count, largest, grown, hours) = steps
            .filter(|(grown, _)| *grown > 0.0)
            .fold((0, 0.0, 0.0, 0.0), |(count, largest, sum, time), (grown, hours)| {
                (count + 1, grown.max(largest), sum + grown, time + hours)
            });
        let expected = grown / hours * (time - recent[recent.len() - 1].time).hours();
        let factor =
            if count >= STEADY_STEPS && largest < 2.0 * grown / count as f64 { STEADY_FACTOR } else { SURPRISE_FACTOR };
        (count >= min_steps).then(|| factor * expected.max(largest))
    }
}

/// The usage between two counter values. A fall is a rollover only if the counter was near its maximum.
pub(crate) fn growth(from: f64, to: f64, last_step: f64, rollover: Option<f64>) -> f64 {
    if to >= from - CORRECTION_SHARE * from.abs() {
        return (to - from).max(0.0);
    }
    let wrapped_at = match rollover {
        Some(top) => Some(top).filter(|top| (0.5 * top..=*top).contains(&from)),
        None => USUAL_ROLLOVERS
            .into_iter()
            .find(|top| *top > from && top - from <= (4.0 * last_step).clamp(0.002 * top, 0.25 * top)),
    };
    match wrapped_at {
        // A signed counter goes on from the bottom of its range.
        Some(top) if to < 0.0 => (2.0 * top - from + to).max(0.0),
        Some(top) => top - from + to,
        None => to.max(0.0),
    }
}
