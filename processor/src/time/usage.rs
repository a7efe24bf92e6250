//! A usage counter's total growth, through rollovers and resets.

use serde::{Deserialize, Serialize};
use wearline_schemas::Time;

use super::{Calendar, Knot, thin};
use crate::Verdict;
use crate::seen::{Seen, Sighting};

/// When twice this many reports are held exactly, the older half joins the settled curve, which has this many knots.
const KEPT: usize = 96;
const USUAL_ROLLOVERS: [f64; 10] = [1e4, 32_768.0, 65_536.0, 1e5, 1e6, 1e7, 1e8, 1e9, 2_147_483_648.0, 4_294_967_296.0];
/// A counter that falls by less than this share was corrected, not reset.
const CORRECTION_SHARE: f64 = 0.1;
/// No counter reaches this, and below it totals stay finite.
const LARGEST_COUNT: f64 = 1e30;

#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub(crate) struct Usage {
    /// Growth since the first report.
    knots: Vec<Knot>,
    /// What the counter showed at each of the last knots.
    counts: Vec<f64>,
    seen: Seen,
}

impl Usage {
    pub(crate) fn knots(&self) -> &[Knot] {
        &self.knots
    }

    pub(crate) fn total(&self) -> Option<f64> {
        self.knots.last().map(|knot| knot.value)
    }

    pub(crate) fn add(&mut self, time: Time, count: f64, rollover: Option<f64>) -> Verdict {
        let sighting = self.seen.insert(time);
        let settled = self.knots.len() - self.counts.len();
        let at = match self.knots.binary_search_by_key(&time, |knot| knot.time) {
            Ok(_) => return Verdict::Duplicate,
            // A report inside the settled curve changes no total.
            Err(at) if (settled > 0 && at <= settled) || count.abs() > LARGEST_COUNT => return sighting.verdict(),
            Err(_) if sighting == Sighting::Repeat => return Verdict::Duplicate,
            Err(at) => at,
        };
        self.knots.insert(at, Knot { time, value: 0.0 });
        self.counts.insert(at - settled, count);
        for next in at.max(1)..self.knots.len() {
            let before = self.knots[next - 1].value;
            let last_step = next.checked_sub(2).map_or(0.0, |earlier| before - self.knots[earlier].value);
            let (from, to) = (self.counts[next - settled - 1], self.counts[next - settled]);
            self.knots[next].value = before + growth(from, to, last_step, rollover);
        }
        Verdict::New
    }

    pub(crate) fn settle(&mut self) {
        if self.counts.len() >= 2 * KEPT {
            self.counts.drain(..self.counts.len() - KEPT);
            let exact = self.knots.split_off(self.knots.len() - KEPT);
            thin(&mut self.knots, KEPT, Calendar::ALWAYS);
            self.knots.extend(exact);
        }
    }
}

/// A fall is a rollover only if the counter was within a few steps of its top.
fn growth(from: f64, to: f64, last_step: f64, rollover: Option<f64>) -> f64 {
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
