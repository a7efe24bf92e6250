//! Detects a rising failure rate with a CUSUM of the sequential ranks of the gaps between failures.
//!
//! Each gap is ranked among those before it. While nothing changes, every rank is equally likely whatever the gaps'
//! distribution, so one threshold serves all machines. A gap's score is the log likelihood ratio of its rank under a
//! doubled hazard, and the evidence for a change is the largest sum of the latest scores.

use std::collections::VecDeque;

use libm::{log, pow};
use minicbor::{Decode, Encode};

/// The evidence at which a machine alarms: about 4% of steady ones reach it within 500 failures.
pub(super) const THRESHOLD: f64 = 6.68;
const MAX_GAPS: usize = 512;
const MAX_SCORES: usize = 128;
const MAX_RECENT_FAILURES: usize = 32;
/// A doubled rate takes about this many failures to show. Runs of other lengths need more evidence, by [`RUN_PENALTY`]
/// times the logarithm of the ratio. This gives the quickest detection for the false-alarm rate.
const LIKELY_RUN: f64 = 32.0;
const RUN_PENALTY: f64 = 2.0;
/// A history shorter than this many gaps needs more evidence too, by up to [`SHORT_HISTORY_PENALTY`].
const FULL_HISTORY: f64 = 200.0;
const SHORT_HISTORY_PENALTY: f64 = 0.5;
const MIN_GAPS_BEFORE: usize = 4;
/// Ranks detect even a tiny shift in very regular gaps, so the rate must also grow by this factor.
const MIN_RISE: f64 = 1.25;
/// An alarm clears when the latest failures all came after it, at less than this multiple of the earlier rate.
const RECOVERED_RISE: f64 = 1.15;
/// An alarm also clears when no failure comes for this many of the earlier mean gaps.
const QUIET_GAPS: f64 = 6.0;
/// Failures with no operating time between them are taken to span a second, so that their rate is finite.
const MIN_SPAN_HOURS: f64 = 1.0 / 3600.0;

/// A failure rate that has risen.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct RateRise {
    /// The failures since the change.
    pub failures: u64,
    /// The operating hour of the last failure before the change.
    pub since_hours: f64,
    /// Failures per operating hour before the change.
    pub before_per_hour: f64,
    /// Failures per operating hour since the change, or over the latest 32 failures.
    pub after_per_hour: f64,
    /// The median operating hour of the next failure, at the new rate.
    pub due_hours: f64,
    /// The start of a 90% interval for that failure, which allows for the uncertainty of the rate.
    pub earliest_hours: f64,
    /// The end of that interval.
    pub latest_hours: f64,
}

#[derive(Clone, Debug, PartialEq, Encode, Decode)]
#[cbor(map)]
struct Alarm {
    #[cbor(n(0), default)]
    since_hours: f64,
    #[cbor(n(1), default)]
    before_per_hour: f64,
    #[cbor(n(2), default)]
    failures_when_raised: u64,
    #[cbor(n(3), default)]
    failures: u64,
}

#[derive(Clone, Debug, Default, PartialEq, Encode, Decode)]
#[cbor(map)]
pub(super) struct ChangeDetector {
    /// The latest [`MAX_GAPS`] gaps. Gaps during an alarm are left out, so that a raised rate never becomes the
    /// baseline.
    #[cbor(n(0), default)]
    gaps_hours: VecDeque<f32>,
    /// The scores of the latest [`MAX_SCORES`] gaps.
    #[cbor(n(1), default)]
    scores: VecDeque<f32>,
    /// The operating hours of the latest [`MAX_RECENT_FAILURES`] failures.
    #[cbor(n(2), default)]
    recent_hours: VecDeque<f64>,
    /// The hour at which the gap before the first of `recent_hours` began.
    #[cbor(n(3), default)]
    recent_start_hours: f64,
    #[n(4)]
    alarm: Option<Alarm>,
}

impl ChangeDetector {
    pub(super) fn starting_at(hours: f64) -> ChangeDetector {
        ChangeDetector { recent_start_hours: hours, ..ChangeDetector::default() }
    }

    /// Returns the failure's score, which is 0 while alarmed.
    pub(super) fn push(&mut self, hours: f64) -> f64 {
        let gap_hours = (hours - self.last_hours()).max(0.0);
        let hours = hours.max(self.last_hours());
        if self.is_quiet(hours) {
            self.alarm = None;
        }
        if let Some(oldest) = push_bounded(&mut self.recent_hours, hours, MAX_RECENT_FAILURES) {
            self.recent_start_hours = oldest;
        }
        let recent_per_hour = self.recent_hours.len() as f64 / (hours - self.recent_start_hours);
        if let Some(alarm) = &mut self.alarm {
            alarm.failures += 1;
            let has_enough_failures = alarm.failures - alarm.failures_when_raised >= MAX_RECENT_FAILURES as u64;
            if has_enough_failures && recent_per_hour < RECOVERED_RISE * alarm.before_per_hour {
                self.alarm = None;
            }
            return 0.0;
        }
        // Whole milliseconds, so that gaps which are equal on the clock are equal here.
        let gap_hours = ((gap_hours * 3.6e6).round() / 3.6e6) as f32;
        let score = self.score(gap_hours);
        push_bounded(&mut self.gaps_hours, gap_hours, MAX_GAPS);
        push_bounded(&mut self.scores, score as f32, MAX_SCORES);
        score
    }

    /// Raises the alarm if the evidence has reached the threshold.
    pub(super) fn evaluate(&mut self, threshold: f64) {
        let gaps = self.gaps_hours.len();
        let threshold = threshold + SHORT_HISTORY_PENALTY * (1.0 - gaps as f64 / FULL_HISTORY).max(0.0);
        let (mut sum, mut best_sum, mut best_run, mut proven) = (0.0, 0.0, 0, false);
        for (run, score) in (1..=gaps.saturating_sub(MIN_GAPS_BEFORE)).zip(self.scores.iter().rev()) {
            sum += f64::from(*score);
            if sum > best_sum {
                (best_sum, best_run) = (sum, run);
            }
            proven |= sum >= threshold && sum - RUN_PENALTY * log(run as f64 / LIKELY_RUN).abs() >= threshold;
        }
        if proven {
            self.raise(best_run);
        }
    }

    pub(super) fn is_alarmed(&self) -> bool {
        self.alarm.is_some()
    }

    pub(super) fn rise(&self, now_hours: f64) -> Option<RateRise> {
        let alarm = self.alarm.as_ref().filter(|_| !self.is_quiet(now_hours))?;
        let now_hours = now_hours.max(self.last_hours());
        let failures = alarm.failures.min(MAX_RECENT_FAILURES as u64) as f64;
        let (_, hours) = self.recent(alarm.since_hours, now_hours);
        // With a gamma posterior for the rate, the wait for the next failure has a Lomax distribution.
        let by_chance = |chance: f64| now_hours + hours * (pow(1.0 - chance, -1.0 / failures) - 1.0);
        Some(RateRise {
            failures: alarm.failures,
            since_hours: alarm.since_hours,
            before_per_hour: alarm.before_per_hour,
            after_per_hour: failures / hours,
            due_hours: by_chance(0.5),
            earliest_hours: by_chance(0.05),
            latest_hours: by_chance(0.95),
        })
    }

    /// The number of stored failures after `since_hours`, and the operating hours that they cover.
    pub(super) fn recent(&self, since_hours: f64, now_hours: f64) -> (f64, f64) {
        // `since_hours` is worked out from rounded gaps, so the failure at that hour may seem to lie just after it.
        let first_hours = since_hours + 1e-6 * (now_hours - since_hours) + MIN_SPAN_HOURS / 10.0;
        let failures = self.recent_hours.iter().filter(|hours| **hours > first_hours).count();
        (failures as f64, (now_hours - since_hours.max(self.recent_start_hours)).max(MIN_SPAN_HOURS))
    }

    pub(super) fn gap_count(&self) -> usize {
        self.gaps_hours.len()
    }

    /// The gaps' squared coefficient of variation: 1 for failures at random, more for failures in clusters.
    pub(super) fn dispersion(&self) -> Option<f64> {
        let count = self.gaps_hours.len() as f64;
        let gaps = self.gaps_hours.iter().copied().map(f64::from);
        let (sum, squares) = gaps.fold((0.0, 0.0), |(sum, squares), gap| (sum + gap, squares + gap * gap));
        (count > 1.0 && sum > 0.0).then(|| (count * squares / (sum * sum) - 1.0) * count / (count - 1.0))
    }

    fn last_hours(&self) -> f64 {
        self.recent_hours.back().copied().unwrap_or(self.recent_start_hours)
    }

    fn is_quiet(&self, now_hours: f64) -> bool {
        self.alarm.as_ref().is_some_and(|alarm| (now_hours - self.last_hours()) * alarm.before_per_hour > QUIET_GAPS)
    }

    /// The ratio is linear in the rank, so counting each tie as a half gives its exact mean over the tied ranks.
    fn score(&self, gap_hours: f32) -> f64 {
        let halves = self.gaps_hours.iter().fold(0u32, |halves, other| {
            halves.wrapping_add(u32::from(*other > gap_hours) + u32::from(*other >= gap_hours))
        });
        log(f64::from(halves + 2) / (self.gaps_hours.len() + 2) as f64)
    }

    fn raise(&mut self, run: usize) {
        let before = self.gaps_hours.len() - run;
        let before_hours: f64 = self.gaps_hours.range(..before).copied().map(f64::from).sum();
        let run_hours: f64 = self.gaps_hours.range(before..).copied().map(f64::from).sum();
        let before_per_hour = before as f64 / before_hours;
        if run as f64 / run_hours.max(MIN_SPAN_HOURS) < MIN_RISE * before_per_hour {
            return;
        }
        self.gaps_hours.truncate(before);
        self.scores.clear();
        let (since_hours, failures) = (self.last_hours() - run_hours, run as u64);
        self.alarm = Some(Alarm { since_hours, before_per_hour, failures_when_raised: failures, failures });
    }
}

/// Returns the oldest value if it was dropped to make room.
fn push_bounded<T>(values: &mut VecDeque<T>, value: T, most: usize) -> Option<T> {
    let oldest = if values.len() >= most { values.pop_front() } else { None };
    values.push_back(value);
    oldest
}
