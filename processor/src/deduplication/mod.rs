//! Deduplication in bounded memory, by timestamp and by hash.

mod fingerprints;

use std::collections::VecDeque;

use minicbor::{Decode, Encode};
use wearline_cpu_cache::prefetch;
use wearline_schemas::Time;

pub(crate) use fingerprints::{Fingerprint, Fingerprints, LONGEST_SETBACK, Novelty};

/// When there are more runs than this, old ones merge until [`KEPT_RUNS`] remain.
const MAX_RUNS: usize = 13;
const KEPT_RUNS: usize = 9;
/// The newest runs stay exact, because readings that arrive out of order are usually recent.
const EXACT_RUNS: usize = 3;
const MAX_HASHES: usize = 1024;

/// Whether a timestamp has arrived before.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum DuplicateCheck {
    New,
    Duplicate,
    /// Inside a range that is no longer stored exactly.
    Unsure,
}

/// A run-length encoded set of times: each run has a constant step. Regular sampling needs only one run.
#[derive(Clone, Debug, Default, Encode, Decode)]
#[cbor(map)]
pub(crate) struct TimestampSet {
    #[cbor(n(0), default)]
    runs: Vec<TimestampRun>,
}

#[derive(Clone, Copy, Debug, Encode, Decode)]
#[cbor(array)]
struct TimestampRun {
    #[cbor(n(0), default)]
    first: i64,
    #[cbor(n(1), default)]
    last: i64,
    /// 0 for a single time, and for an inexact run.
    #[cbor(n(2), default)]
    step: i64,
    // Number 3 is no longer used.
}

impl TimestampRun {
    fn is_exact(&self) -> bool {
        self.step > 0 || self.first == self.last
    }

    fn continues_by(&self, step: i64) -> bool {
        self.step == step || self.first == self.last
    }

    fn joined(self, next: TimestampRun, step: i64) -> TimestampRun {
        TimestampRun { first: self.first, last: next.last, step }
    }

    fn part(self, first: i64, last: i64) -> TimestampRun {
        TimestampRun { first, last, step: if first == last { 0 } else { self.step } }
    }
}

impl TimestampSet {
    #[inline]
    pub(crate) fn insert(&mut self, time: Time) -> DuplicateCheck {
        let time = time.micros();
        match self.runs.last_mut() {
            Some(run) if run.step > 0 && time - run.last == run.step => {
                run.last = time;
                DuplicateCheck::New
            }
            _ => self.insert_anywhere(time),
        }
    }

    #[inline]
    pub(crate) fn prefetch(&self) {
        self.runs.last().inspect(|run| prefetch(*run));
    }

    /// Whether the set may hold a time in `from..to`.
    pub(crate) fn holds_any(&self, from: Time, to: Time) -> bool {
        let (from, to) = (from.micros(), to.micros());
        self.runs.iter().any(|run| {
            let skipped = if run.step > 0 && from > run.first { (run.first - from).rem_euclid(run.step) } else { 0 };
            let next = from.max(run.first) + skipped;
            next < to && next <= run.last
        })
    }

    #[inline]
    pub(crate) fn newest(&self) -> Option<Time> {
        self.runs.last().map(|run| Time::clamped(run.last))
    }

    pub(crate) fn is_newest(&self, time: Time) -> bool {
        self.runs.last().is_none_or(|run| time.micros() > run.last)
    }

    fn insert_anywhere(&mut self, time: i64) -> DuplicateCheck {
        let mut at = self.runs.partition_point(|run| run.last < time);
        self.runs.reserve_exact(2);
        if let Some(run) = self.runs.get(at).copied().filter(|run| run.first <= time) {
            let past = if run.step > 0 { (time - run.first) % run.step } else { time - run.first };
            if past == 0 || time == run.last {
                return DuplicateCheck::Duplicate;
            }
            if !run.is_exact() {
                return DuplicateCheck::Unsure;
            }
            self.runs[at] = run.part(run.first, time - past);
            at += 1;
            self.runs.insert(at, run.part(time - past + run.step, run.last));
        }
        self.runs.insert(at, TimestampRun { first: time, last: time, step: 0 });
        if at > 0 && self.join_exactly(at - 1) {
            at -= 1;
        }
        self.join_exactly(at);
        if self.runs.len() > MAX_RUNS {
            self.merge_old_runs();
        }
        DuplicateCheck::New
    }

    fn join_exactly(&mut self, at: usize) -> bool {
        let Some(&[run, next]) = self.runs.get(at..at + 2) else { return false };
        let step = next.first - run.last;
        let joins = run.continues_by(step) && next.continues_by(step);
        if joins {
            self.runs[at] = run.joined(next, step);
            self.runs.remove(at + 1);
        }
        joins
    }

    /// Merges runs into inexact ones, across the gaps that a backlog is least likely to fill: jitter first, then gaps
    /// that are small for their age.
    fn merge_old_runs(&mut self) {
        let gap = |pair: &[TimestampRun]| (pair[1].first - pair[0].last).max(pair[0].step).max(pair[1].step);
        let jitter = self.runs.windows(2).map(gap).min().unwrap_or(0).saturating_mul(3);
        let newest = self.runs[self.runs.len() - 1].last;
        while self.runs.len() > KEPT_RUNS {
            let cost = |pair: &[TimestampRun]| {
                (gap(pair) as f64 - 0.999 * gap(pair).min(jitter) as f64) / (newest - pair[1].first) as f64
            };
            let costs = self.runs[..self.runs.len() - EXACT_RUNS].windows(2).map(cost).enumerate();
            let at = costs.min_by(|a, b| a.1.total_cmp(&b.1)).map_or(0, |(at, _)| at);
            let next = self.runs.remove(at + 1);
            self.runs[at] = self.runs[at].joined(next, 0);
        }
    }
}

/// The latest [`MAX_HASHES`] hashes, oldest first.
#[derive(Clone, Debug, Default, Encode, Decode)]
#[cbor(transparent)]
pub(crate) struct RecentHashes(#[n(0)] VecDeque<u64>);

impl RecentHashes {
    pub(crate) fn contains(&self, hash: u64) -> bool {
        self.0.contains(&hash)
    }

    pub(crate) fn insert(&mut self, hash: u64) {
        if self.0.len() == MAX_HASHES {
            self.0.pop_front();
        }
        self.0.push_back(hash);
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
        for seed in 0..200 {
            let mut random = ChaCha8Rng::seed_from_u64(seed);
            let (mut timestamps, mut truth) = (TimestampSet::default(), BTreeSet::new());
            for step in 0..400 {
                let back = if random.random_bool(0.2) { random.random_range(0..=seed as i64) } else { 0 };
                let time = 4 * step - back;
                let is_new = truth.insert(time);
                match timestamps.insert(Time::clamped(time)) {
                    DuplicateCheck::New => assert!(is_new, "seed {seed}"),
                    DuplicateCheck::Duplicate => assert!(!is_new, "seed {seed}"),
                    DuplicateCheck::Unsure => assert!(seed > 0),
                }
                assert!(timestamps.runs.len() <= MAX_RUNS);
            }
        }
    }

    #[test]
    fn an_outage_stays_open_among_jittered_times() {
        let mut random = ChaCha8Rng::seed_from_u64(1);
        let mut jittered = |second: i64| Time::clamped(second * 1_000_000 + random.random_range(0..100_000));
        let mut timestamps = TimestampSet::default();
        for second in (0..1_000).chain(1_300..90_000).chain(1_000..1_300) {
            assert_eq!(timestamps.insert(jittered(second)), DuplicateCheck::New, "second {second}");
        }
    }
}
