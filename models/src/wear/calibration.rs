//! Conformal calibration: scales each side of the interval so that it would have held the lives that were left out.

use libm::{exp, pow};
use serde::{Deserialize, Serialize};

use super::correction::Correction;
use super::forecast::Uncalibrated;
use super::interval::RemainingLife;
use super::left_out::{TrainingLife, Trial};
use super::members::MemberProfile;
use super::square;

/// The shares of life, as forecast, that have factors of their own. Between them the factors are interpolated.
const STAGES: [f64; 3] = [0.25, 0.55, 0.85];
const MIN_LIVES: usize = 3;
/// The share of lives that may end beyond each edge of the interval.
const MISSES: f64 = 0.05;
/// The same for the forecasts from the last quarter of life, when a miss costs most. Those cannot be told from the
/// others in advance: a bearing that is about to fail may look half worn.
const LATE_MISSES: f64 = 0.1;
const LATE_SHARE: f64 = 0.75;
/// Errors of one life are correlated, so its forecasts at one stage count as this many independent ones at most.
const MAX_WEIGHT_PER_LIFE: f64 = 2.0;
/// With this many independent errors, half of a change is made. A miss shows at once that an interval is too narrow,
/// but it takes about 20 errors without one to show that it is too wide.
const WIDENING_ERRORS: f64 = 1.5;
const NARROWING_ERRORS: f64 = 25.0;
const MIN_FACTOR: f64 = 0.4;
const MAX_FACTOR: f64 = 8.0;
/// No edge is moved further than this from the median, in log remaining time.
const MAX_EDGE: f64 = 4.0;

/// What a fleet learned from its errors on lives that were left out.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub(super) struct Calibration {
    /// The factors of the interval's two sides, at each of `STAGES`.
    early: [f32; STAGES.len()],
    late: [f32; STAGES.len()],
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub correction: Option<Correction>,
}

/// A calibration, worked out for one unit at one age.
#[derive(Clone, Copy, Debug)]
pub(super) struct Adjustment {
    /// Added to the logarithm of the remaining time.
    shift: f64,
    early: f64,
    late: f64,
}

impl Adjustment {
    pub(super) fn apply(self, RemainingLife { median, below, above }: RemainingLife) -> RemainingLife {
        let scaled = |edge: f64, factor: f64| (edge * factor).min(edge.max(MAX_EDGE));
        RemainingLife { median: median + self.shift, below: scaled(below, self.early), above: scaled(above, self.late) }
    }
}

impl Calibration {
    /// `None` if too few lives finished.
    pub(super) fn learn(lives: &[&TrainingLife], mut trials: Vec<Trial>, median_life: f64) -> Option<Calibration> {
        if trials.chunk_by(|a, b| a.life == b.life).count() < MIN_LIVES {
            return None;
        }
        // Only finished lives have errors, and they are the short ones. So the more are unfinished, the less the
        // errors may narrow the interval or move the date.
        let finished_share = lives.iter().filter(|each| each.life.finished).count() as f64 / lives.len() as f64;
        let correction = Correction::learn(lives, &mut trials, median_life, finished_share);
        let factors = |excess: fn(f64, RemainingLife) -> f64| {
            std::array::from_fn(|stage| {
                let factor = factor_at(stage, &trials, excess);
                (if factor < 1.0 { pow(factor, finished_share) } else { factor }) as f32
            })
        };
        Some(Calibration {
            early: factors(|truth, remaining| (remaining.median - truth) / remaining.below),
            late: factors(|truth, remaining| (truth - remaining.median) / remaining.above),
            correction,
        })
    }

    pub(super) fn is_valid(&self) -> bool {
        let is_factor = |factor: &f32| (0.01..=100.0).contains(factor);
        self.early.iter().chain(&self.late).all(is_factor) && self.correction.as_ref().is_none_or(Correction::is_valid)
    }

    pub(super) fn adjustment(&self, forecast: &Uncalibrated, members: &[MemberProfile]) -> Adjustment {
        let shift = self.correction.as_ref().map_or(0.0, |correction| correction.shift(forecast, members));
        let weights = stage_weights(forecast.age, forecast.remaining.median + shift);
        let factor = |factors: &[f32; STAGES.len()]| {
            let factor: f64 = factors.iter().zip(weights).map(|(&factor, weight)| weight * f64::from(factor)).sum();
            // Small errors on the fleet's lives promise nothing for a unit that is unlike them.
            factor.max(1.0 + forecast.likeness * (factor - 1.0))
        };
        Adjustment { shift, early: factor(&self.early), late: factor(&self.late) }
    }
}

/// How much a forecast belongs to each stage. The weights add up to 1.
fn stage_weights(age: f64, log_remaining: f64) -> [f64; STAGES.len()] {
    let share = (age / (age + exp(log_remaining))).max(STAGES[0]).min(STAGES[STAGES.len() - 1]);
    STAGES.map(|stage| (1.0 - (share - stage).abs() / (STAGES[1] - STAGES[0])).max(0.0))
}

/// The factor of one side at one stage. `excess` says how far out on that side the truth lay, where 1 is the edge.
fn factor_at(stage: usize, trials: &[Trial], excess: fn(f64, RemainingLife) -> f64) -> f64 {
    let weight = |trial: &Trial| stage_weights(trial.forecast.age, trial.forecast.remaining.median)[stage];
    let is_late = |trial: &Trial| trial.forecast.age >= LATE_SHARE * (trial.forecast.age + exp(trial.truth));
    let excess = |trial: &Trial| excess(trial.truth, trial.forecast.remaining);
    // Of the forecasts from the last quarter, a stage answers for its own misses, as a share of them all.
    let late_weight = |trial: &Trial| if is_late(trial) { weight(trial) } else { 0.0 };
    let all_late = trials.iter().filter(|trial| is_late(trial)).count() as f64;
    let late_here: f64 = trials.iter().map(late_weight).sum();
    let all_here: f64 = trials.iter().map(weight).sum();
    let needed = exceeded_by(MISSES * all_here, trials.iter().map(|trial| (excess(trial), weight(trial))));
    let allowed = LATE_MISSES * 0.5 * (late_here + all_late / STAGES.len() as f64);
    let needed_late = exceeded_by(allowed, trials.iter().map(|trial| (excess(trial), late_weight(trial))));
    let factor = needed.max(needed_late).clamp(MIN_FACTOR, MAX_FACTOR);

    let of_life = |trials: &[Trial]| trials.iter().map(weight).sum::<f64>().min(MAX_WEIGHT_PER_LIFE);
    let errors: f64 = trials.chunk_by(|a, b| a.life == b.life).map(of_life).sum();
    let trust = if factor > 1.0 {
        errors / (errors + WIDENING_ERRORS)
    } else {
        square(errors) / (square(errors) + square(NARROWING_ERRORS))
    };
    pow(factor, trust)
}

/// The value that is exceeded by values of this total weight, or 0 if they all weigh less.
fn exceeded_by(weight: f64, weighted_values: impl Iterator<Item = (f64, f64)>) -> f64 {
    let mut values: Vec<(f64, f64)> = weighted_values.filter(|(value, weight)| *value > 0.0 && *weight > 0.0).collect();
    values.sort_by(|a, b| b.0.total_cmp(&a.0));
    let mut left = weight;
    let reached = values.iter().find(|(_, weight)| {
        left -= weight;
        left <= 0.0
    });
    reached.map_or(0.0, |(value, _)| *value)
}
