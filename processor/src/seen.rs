//! Bounded memories of what has arrived before.

use std::collections::VecDeque;

use serde::{Deserialize, Serialize};
use twox_hash::XxHash3_64;
use wearline_common::cpu_cache::prefetch;
use wearline_schemas::Time;

use crate::Verdict;

/// When there are more runs than this, old ones merge until [`KEPT_RUNS`] remain.
const MOST_RUNS: usize = 13;
const KEPT_RUNS: usize = 9;
/// The newest runs stay exact, since that is where readings overtake each other.
const EXACT_RUNS: usize = 3;
const MOST_MARKS: usize = 1024;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Sighting {
    New,
    Repeat,
    /// Inside a stretch that is no longer known exactly. If that stretch arrived in order, this is a redelivery.
    Unsure {
        shuffled: bool,
    },
}

impl Sighting {
    pub(crate) fn verdict(self) -> Verdict {
        match self {
            Sighting::New => Verdict::New,
            Sighting::Repeat => Verdict::Duplicate,
            Sighting::Unsure { .. } => Verdict::PossibleDuplicate,
        }
    }
}

/// A set of times as runs of equal steps. Regular sampling is one run for ever.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub(crate) struct Seen {
    runs: Vec<Run>,
}

#[derive(Clone, Copy, Debug, Serialize, Deserialize)]
struct Run {
    first: i64,
    last: i64,
    /// 0 for a single time, and for an inexact run.
    step: i64,
    shuffled: bool,
}

impl Run {
    fn is_exact(&self) -> bool {
        self.step > 0 || self.first == self.last
    }

    fn continues_by(&self, step: i64) -> bool {
        self.step == step || self.first == self.last
    }

    fn joined(self, next: Run, step: i64) -> Run {
        Run { first: self.first, last: next.last, step, shuffled: self.shuffled || next.shuffled }
    }

    fn part(self, first: i64, last: i64) -> Run {
        Run { first, last, step: if first == last { 0 } else { self.step }, ..self }
    }
}

impl Seen {
    #[inline]
    pub(crate) fn insert(&mut self, time: Time) -> Sighting {
        let time = time.micros();
        match self.runs.last_mut() {
            Some(run) if run.step > 0 && time - run.last == run.step => {
                run.last = time;
                Sighting::New
            }
            _ => self.insert_anywhere(time),
        }
    }

    #[inline]
    pub(crate) fn prefetch(&self) {
        self.runs.last().inspect(|run| prefetch(*run));
    }

    /// Whether a time in `from..to` may have been seen.
    pub(crate) fn holds_any(&self, from: Time, to: Time) -> bool {
        let (from, to) = (from.micros(), to.micros());
        self.runs.iter().any(|run| {
            let skipped = if run.step > 0 && from > run.first { (run.first - from).rem_euclid(run.step) } else { 0 };
            let next = from.max(run.first) + skipped;
            next < to && next <= run.last
        })
    }

    pub(crate) fn is_newest(&self, time: Time) -> bool {
        self.runs.last().is_none_or(|run| time.micros() > run.last)
    }

    fn insert_anywhere(&mut self, time: i64) -> Sighting {
        let mut at = self.runs.partition_point(|run| run.last < time);
        let shuffled = at < self.runs.len();
        self.runs.reserve_exact(2);
        if let Some(run) = self.runs.get(at).copied().filter(|run| run.first <= time) {
            let past = if run.step > 0 { (time - run.first) % run.step } else { time - run.first };
            if past == 0 || time == run.last {
                return Sighting::Repeat;
            }
            if !run.is_exact() {
                return Sighting::Unsure { shuffled: run.shuffled };
            }
            self.runs[at] = run.part(run.first, time - past);
            at += 1;
            self.runs.insert(at, run.part(time - past + run.step, run.last));
        }
        self.runs.insert(at, Run { first: time, last: time, step: 0, shuffled });
        if at > 0 && self.join_exactly(at - 1) {
            at -= 1;
        }
        self.join_exactly(at);
        if self.runs.len() > MOST_RUNS {
            self.forget();
        }
        Sighting::New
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

    /// Closes the holes that a backlog is least likely to fill: jitter first, then those that are small for their age.
    fn forget(&mut self) {
        let hole = |pair: &[Run]| (pair[1].first - pair[0].last).max(pair[0].step).max(pair[1].step);
        let jitter = self.runs.windows(2).map(hole).min().unwrap_or(0).saturating_mul(3);
        let newest = self.runs[self.runs.len() - 1].last;
        while self.runs.len() > KEPT_RUNS {
            let cost = |pair: &[Run]| {
                (hole(pair) as f64 - 0.999 * hole(pair).min(jitter) as f64) / (newest - pair[1].first) as f64
            };
            let costs = self.runs[..self.runs.len() - EXACT_RUNS].windows(2).map(cost).enumerate();
            let at = costs.min_by(|a, b| a.1.total_cmp(&b.1)).map_or(0, |(at, _)| at);
            let next = self.runs.remove(at + 1);
            self.runs[at] = self.runs[at].joined(next, 0);
        }
    }
}

/// The hashes of the latest [`MOST_MARKS`] things, such as ids.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub(crate) struct Marks(VecDeque<u64>);

impl Marks {
    pub(crate) fn contains(&self, mark: u64) -> bool {
        self.0.contains(&mark)
    }

    pub(crate) fn insert(&mut self, mark: u64) {
        if self.0.len() == MOST_MARKS {
            self.0.pop_front();
        }
        self.0.push_back(mark);
    }
}

/// A hash that depends on the parts alone, in every release.
pub(crate) fn mark(parts: &[&[u8]]) -> u64 {
    parts.iter().fold(0, |seed, part| XxHash3_64::oneshot_with_seed(seed, part))
}

/// The hash of a value's stored form.
pub(crate) fn mark_of(value: &impl Serialize) -> u64 {
    mark(&[&crate::state::to_bytes(value, Vec::with_capacity(256))])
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
            let (mut seen, mut truth) = (Seen::default(), BTreeSet::new());
            for step in 0..400 {
                let back = if random.random_bool(0.2) { random.random_range(0..=seed as i64) } else { 0 };
                let time = 4 * step - back;
                let is_new = truth.insert(time);
                match seen.insert(Time::clamped(time)) {
                    Sighting::New => assert!(is_new, "seed {seed}"),
                    Sighting::Repeat => assert!(!is_new, "seed {seed}"),
                    Sighting::Unsure { .. } => assert!(seed > 0),
                }
                assert!(seen.runs.len() <= MOST_RUNS);
            }
        }
    }

    #[test]
    fn an_outage_stays_open_among_jittered_times() {
        let mut random = ChaCha8Rng::seed_from_u64(1);
        let mut jittered = |second: i64| Time::clamped(second * 1_000_000 + random.random_range(0..100_000));
        let mut seen = Seen::default();
        for second in (0..1_000).chain(1_300..90_000).chain(1_000..1_300) {
            assert_eq!(seen.insert(jittered(second)), Sighting::New, "second {second}");
        }
    }
}
