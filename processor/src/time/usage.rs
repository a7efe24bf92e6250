//! A usage counter's total growth, through rollovers and resets.

use minicbor::{Decode, Encode};
use wearline_schemas::Time;

use super::{Calendar, CurvePoint, downsample};
use crate::deduplication::{Fingerprint, Fingerprints, Novelty, TimestampSet};
use crate::verdict::Verdict;

/// When twice this many reports are stored exactly, the older half joins the finalised part of the curve, which is
/// downsampled to this many points.
const KEPT: usize = 96;
const USUAL_ROLLOVERS: [f64; 10] = [1e4, 32_768.0, 65_536.0, 1e5, 1e6, 1e7, 1e8, 1e9, 2_147_483_648.0, 4_294_967_296.0];
/// A counter that falls by less than this share was corrected, not reset.
const CORRECTION_SHARE: f64 = 0.1;
/// No counter reaches this, and below it totals stay finite.
const LARGEST_COUNT: f64 = 1e30;

#[derive(Clone, Debug, Default, Encode, Decode)]
#[cbor(map)]
pub(crate) struct Usage {
    /// Growth since the first report.
    #[cbor(n(0), default)]
    points: Vec<CurvePoint>,
    /// The raw counter value at each of the points that are not finalised.
    #[cbor(n(1), default)]
    counts: Vec<f64>,
    #[cbor(n(2), default)]
    timestamps: TimestampSet,
    #[cbor(n(3), default)]
    fingerprints: Fingerprints,
}

impl Usage {
    pub(crate) fn points(&self) -> &[CurvePoint] {
        &self.points
    }

    pub(crate) fn total(&self) -> Option<f64> {
        self.points.last().map(|point| point.value)
    }

    /// For a state that holds only the times of its reports.
    pub(crate) fn cover_unknown_past(&mut self) {
        let is_newest = self.points.last().map(|point| point.time) == self.timestamps.newest();
        self.fingerprints.cover_unknown_past(&self.timestamps, self.counts.last().copied().filter(|_| is_newest));
    }

    pub(crate) fn add(&mut self, time: Time, count: f64, id: Option<&str>, rollover: Option<f64>) -> Verdict {
        let fingerprint = Fingerprint::new(time, count, true, Fingerprint::hash_id(id));
        let verdict = match self.fingerprints.insert(&mut self.timestamps, time, fingerprint) {
            Novelty::New { .. } => Verdict::New,
            Novelty::Duplicate => return Verdict::Duplicate,
            Novelty::Unsure { shares_time: true } => return Verdict::PossibleDuplicate,
            Novelty::Unsure { shares_time: false } => Verdict::PossibleDuplicate,
        };
        let finalised = self.points.len() - self.counts.len();
        let at = match self.points.binary_search_by_key(&time, |point| point.time) {
            _ if count.abs() > LARGEST_COUNT => return verdict,
            // The clock is coarse or frozen, and the counter has gone on.
            Ok(at) if at + 1 == self.points.len() && verdict == Verdict::New => {
                let last_step =
                    at.checked_sub(1).map_or(0.0, |before| self.points[at].value - self.points[before].value);
                let from = std::mem::replace(&mut self.counts[at - finalised], count);
                self.points[at].value += growth(from, count, last_step, rollover);
                return verdict;
            }
            // The clock was set back. The next report with a later time brings this growth too.
            Ok(_) => return verdict,
            // A report inside the finalised part changes no total.
            Err(at) if finalised > 0 && at <= finalised => return verdict,
            Err(at) => at,
        };
        if verdict != Verdict::New {
            self.fingerprints.push(fingerprint, &self.timestamps);
        }
        self.points.insert(at, CurvePoint { time, value: 0.0 });
        self.counts.insert(at - finalised, count);
        for next in at.max(1)..self.points.len() {
            let before = self.points[next - 1].value;
            let last_step = next.checked_sub(2).map_or(0.0, |earlier| before - self.points[earlier].value);
            let (from, to) = (self.counts[next - finalised - 1], self.counts[next - finalised]);
            self.points[next].value = before + growth(from, to, last_step, rollover);
        }
        Verdict::New
    }

    pub(crate) fn finalise(&mut self) {
        if self.counts.len() >= 2 * KEPT {
            self.counts.drain(..self.counts.len() - KEPT);
            let exact = self.points.split_off(self.points.len() - KEPT);
            downsample(&mut self.points, KEPT, Calendar::ALWAYS);
            self.points.extend(exact);
        }
    }
}

/// The usage between two counter values. A fall is a rollover only if the counter was near its maximum.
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
