//! Tells a redelivery from a different value with the same time, for one parameter or counter.
//!
//! The latest events are kept as fingerprints. Older ones leave only bounding boxes in time and value. An event that
//! matches no fingerprint and lies in no box is certainly new. So a value that passes its limit is recognised as new
//! even if its clock has been frozen for days.

use minicbor::{Decode, Encode};
use wearline_cpu_cache::prefetch;
use wearline_schemas::{Span, Time};

use super::{DuplicateCheck, TimestampSet};
use crate::hash::hash_parts;

/// When there are twice this many fingerprints, the older half is forgotten.
const BATCH: usize = 14;
const MAX_BOXES: usize = 6;
/// A clock that is set back, as in autumn, repeats times that are at most this old.
pub(crate) const LONGEST_SETBACK: Span = Span::from_minutes(120);

/// An event's value as an `f32`, and a hash of its time, exact value, quality and id. It is a stored format.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Encode, Decode)]
#[cbor(transparent)]
pub(crate) struct Fingerprint(#[n(0)] u64);

impl Fingerprint {
    #[inline]
    pub(crate) fn new(time: Time, value: f64, is_good: bool, id_hash: Option<u64>) -> Fingerprint {
        // Multiply and fold, because a general hash function would slow down every reading.
        let mix = |word: u64| {
            let product = u128::from(word) * 0x9e37_79b9_7f4a_7c15;
            product as u64 ^ (product >> 64) as u64
        };
        // Adding 0 turns -0 into 0.
        let value = value + 0.0;
        let hash = mix(mix((time.micros() as u64) << 1 | u64::from(is_good)) ^ value.to_bits() ^ id_hash.unwrap_or(0));
        Fingerprint((hash ^ hash << 32) & !0xffff_ffff | u64::from((value as f32).to_bits()))
    }

    #[inline]
    pub(crate) fn hash_id(id: Option<&str>) -> Option<u64> {
        id.map(|id| hash_parts(&[id.as_bytes()]))
    }

    fn value(self) -> f32 {
        f32::from_bits(self.0 as u32)
    }
}

/// Forgotten events may have any value in `low..=high`, at any time up to `until`.
#[derive(Clone, Copy, Debug, Encode, Decode)]
#[cbor(array)]
struct BoundingBox {
    #[n(0)]
    until: Time,
    #[n(1)]
    low: f32,
    #[n(2)]
    high: f32,
}

impl BoundingBox {
    fn covers(&self, time: Time, value: f32) -> bool {
        time <= self.until && self.low <= value && value <= self.high
    }

    fn union(self, other: BoundingBox) -> BoundingBox {
        BoundingBox {
            until: self.until.max(other.until),
            low: self.low.min(other.low),
            high: self.high.max(other.high),
        }
    }
}

/// Whether an event has arrived before.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Novelty {
    /// `shares_time` if another event is known to have its time.
    New {
        shares_time: bool,
    },
    Duplicate,
    /// It may be one of the forgotten events. `shares_time` is as for `New`.
    Unsure {
        shares_time: bool,
    },
}

#[derive(Clone, Debug, Default, Encode, Decode)]
#[cbor(map)]
pub(crate) struct Fingerprints {
    /// In order of arrival.
    #[cbor(n(0), default)]
    recent: Vec<Fingerprint>,
    /// No event of the first batch in `recent` is later than this.
    #[cbor(n(1), default)]
    batch_until: Time,
    #[cbor(n(2), default)]
    forgotten: Vec<BoundingBox>,
    /// This many further batches hold shared times. They are forgotten value by value, so that one spike does not
    /// cover all the values below it.
    #[cbor(n(3), default)]
    detailed_batches: u8,
}

impl Fingerprints {
    /// Records the event unless it may have arrived before. `timestamps` must hold the times of the same events.
    #[inline]
    pub(crate) fn insert(&mut self, timestamps: &mut TimestampSet, time: Time, fingerprint: Fingerprint) -> Novelty {
        let novelty = match timestamps.insert(time) {
            DuplicateCheck::New => Novelty::New { shares_time: false },
            check => self.look_up(time, fingerprint, check == DuplicateCheck::Duplicate),
        };
        if matches!(novelty, Novelty::New { .. }) {
            self.push(fingerprint, timestamps);
        }
        novelty
    }

    #[inline]
    pub(crate) fn push(&mut self, fingerprint: Fingerprint, timestamps: &TimestampSet) {
        if self.recent.len() == 2 * BATCH {
            self.forget_batch(timestamps.newest().unwrap_or(Time::MAX));
        }
        self.recent.push(fingerprint);
        if self.recent.len() == BATCH {
            self.batch_until = timestamps.newest().unwrap_or(Time::MAX);
        }
    }

    #[inline]
    pub(crate) fn prefetch(&self) {
        self.recent.last().inspect(|last| prefetch(*last));
    }

    /// For a state that holds only times, as release 1's does. Release 1 kept one event for each time, so `newest_value`
    /// is the only value at the newest time.
    pub(crate) fn cover_unknown_past(&mut self, timestamps: &TimestampSet, newest_value: Option<f64>) {
        let Some(until) = timestamps.newest().filter(|_| self.recent.is_empty() && self.forgotten.is_empty()) else {
            return;
        };
        let any_value = |until| BoundingBox { until, low: f32::NEG_INFINITY, high: f32::INFINITY };
        self.forgotten = match newest_value.map(|value| value as f32) {
            Some(value) => {
                vec![any_value(until - Span::from_micros(1)), BoundingBox { until, low: value, high: value }]
            }
            None => vec![any_value(until)],
        };
    }

    fn look_up(&mut self, time: Time, fingerprint: Fingerprint, shares_time: bool) -> Novelty {
        if self.recent.contains(&fingerprint) {
            return Novelty::Duplicate;
        }
        if self.is_covered(time, fingerprint.value()) {
            return Novelty::Unsure { shares_time };
        }
        if shares_time {
            self.detailed_batches = 3;
        }
        Novelty::New { shares_time }
    }

    fn is_covered(&self, time: Time, value: f32) -> bool {
        self.forgotten.iter().any(|bounds| bounds.covers(time, value))
    }

    /// `newest` is the latest time of all events so far.
    fn forget_batch(&mut self, newest: Time) {
        let until = std::mem::replace(&mut self.batch_until, newest);
        if self.detailed_batches > 0 {
            self.detailed_batches -= 1;
            for at in 0..BATCH {
                let value = self.recent[at].value();
                if !self.is_covered(until, value) {
                    self.add_box(BoundingBox { until, low: value, high: value });
                }
            }
        } else {
            let boxes =
                self.recent[..BATCH].iter().map(|each| BoundingBox { until, low: each.value(), high: each.value() });
            boxes.reduce(BoundingBox::union).into_iter().for_each(|bounds| self.add_box(bounds));
        }
        self.recent.drain(..BATCH);
    }

    /// Boxes are oldest first. Two that are too old for a clock to return to are merged first, and otherwise the two
    /// whose union adds the fewest values.
    fn add_box(&mut self, new: BoundingBox) {
        let boxes = &mut self.forgotten;
        boxes.reserve_exact(1);
        boxes.push(new);
        if boxes.len() <= MAX_BOXES {
            return;
        }
        let is_old = |bounds: BoundingBox| new.until - bounds.until > LONGEST_SETBACK;
        let (mut best, mut least) = ((0, 1), f32::INFINITY);
        if !is_old(boxes[1]) {
            for older in usize::from(is_old(boxes[0]))..boxes.len() {
                for newer in older + 1..boxes.len() {
                    let (union, kept) = (boxes[older].union(boxes[newer]), boxes[newer]);
                    let added = (union.high - kept.high) + (kept.low - union.low);
                    if added < least {
                        (best, least) = ((older, newer), added);
                    }
                }
            }
        }
        boxes[best.1] = boxes[best.1].union(boxes[best.0]);
        boxes.remove(best.0);
    }
}

#[cfg(test)]
mod tests {
    use std::collections::BTreeSet;

    use rand::rngs::ChaCha8Rng;
    use rand::{RngExt, SeedableRng};

    use super::*;

    #[test]
    fn a_sure_answer_is_always_right() {
        for seed in 0..100 {
            let mut random = ChaCha8Rng::seed_from_u64(seed);
            let (mut fingerprints, mut timestamps) = (Fingerprints::default(), TimestampSet::default());
            let mut truth = BTreeSet::new();
            for step in 0..600 {
                let minute = step / (1 + seed as i64 % 7 * 40) - random.random_range(0..=seed as i64 % 5 * 9);
                let (time, value) = (Time::EPOCH + Span::from_minutes(minute), random.random_range(0..=seed));
                let is_new = truth.insert((time, value));
                match fingerprints.insert(&mut timestamps, time, Fingerprint::new(time, value as f64, true, None)) {
                    Novelty::New { .. } => assert!(is_new, "seed {seed}"),
                    Novelty::Duplicate => assert!(!is_new, "seed {seed}"),
                    Novelty::Unsure { .. } => assert!(truth.len() > 2 * BATCH, "seed {seed}"),
                }
                assert!(fingerprints.recent.len() <= 2 * BATCH && fingerprints.forgotten.len() <= MAX_BOXES);
            }
        }
    }
}
