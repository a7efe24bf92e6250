//! A usage counter's total growth, through rollovers and resets.

use minicbor::{Decode, Encode};
use wearline_schemas::Time;

use super::{Calendar, CurvePoint, downsample};
use crate::deduplication::{Fingerprint, Fingerprints, Novelty, TimestampSet};
use crate::plausibility::counter::{CounterJump, growth, recount};
use crate::verdict::Verdict;

/// When twice this many reports are stored exactly, the older half joins the finalised part of the curve, which is
/// downsampled to this many points.
const KEPT: usize = 96;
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
    /// Found by the latest [`Usage::add`]. The caller removes it.
    #[cbor(skip)]
    pub jump: Option<CounterJump>,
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
            // The clock is coarse, frozen or set back, and the counter has gone on.
            Ok(at) if verdict == Verdict::New && (at + 1 == self.points.len() || Some(&count) > self.counts.last()) => {
                self.grow_in_place(count, rollover);
                return verdict;
            }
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
        let jump = recount(&mut self.points, &self.counts, at, rollover);
        // Among late reports, a jump may only be a gap that the next ones fill.
        self.jump = jump.filter(|_| at + 1 == self.points.len());
        Verdict::New
    }

    /// Growth in no time cannot be checked against the usual pace, so the totals up to here become final.
    fn grow_in_place(&mut self, count: f64, rollover: Option<f64>) {
        let last_step = if let [.., before, last] = self.points[..] { last.value - before.value } else { 0.0 };
        if let Some((point, from)) = self.points.last_mut().zip(self.counts.last()) {
            point.value += growth(*from, count, last_step, rollover);
            self.counts = vec![count];
        }
    }

    pub(crate) fn finalise(&mut self) {
        if self.counts.len() >= 2 * KEPT || self.points.len() >= 3 * KEPT {
            self.counts.drain(..self.counts.len().saturating_sub(KEPT));
            let exact = self.points.split_off(self.points.len() - KEPT);
            downsample(&mut self.points, KEPT, Calendar::ALWAYS);
            self.points.extend(exact);
        }
    }
}
