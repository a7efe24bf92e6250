//! How many spares a horizon needs.

use libm::sqrt;

use super::inspection::{Rule, Wearing};
use crate::numeric::{bisect, normal_cdf};

/// The horizon is cut into at least this many steps, and at most twice as many.
const STEPS: f64 = 2000.0;
/// Beyond this many mean lives the count is close to normal, and its mean and variance grow evenly.
const MAX_EXACT_LIVES: f64 = 40.0;
/// The sum over more units than this is close to normal too, once it is more than a few.
const MAX_EXACT_DEMAND: f64 = 2000.0;
const NEGLIGIBLE: f64 = 1e-12;

/// The demand for spare parts over a horizon.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Spares {
    /// The renewal function: the mean number of replacements, planned or not.
    pub expected: f64,
    /// The smallest stock that lasts with the confidence asked for.
    pub stock: u64,
}

/// The demand of `units` elements that are all new at the start.
pub fn spares(wearing: &Wearing, rule: Rule, horizon: f64, units: u32, confidence: f64) -> Spares {
    let used_life = wearing.outcome(rule).used_life;
    let exact_horizon = horizon.min(MAX_EXACT_LIVES * used_life);
    let chances = count_chances(wearing, rule, exact_horizon);
    let moment = |power: i32| (0u32..).zip(&chances).map(|(count, p)| f64::from(count).powi(power) * p).sum::<f64>();
    let expected = f64::from(units) * (moment(1) + (horizon - exact_horizon) / used_life);
    if horizon > exact_horizon || expected > MAX_EXACT_DEMAND {
        let variance = f64::from(units) * (moment(2) - moment(1).powi(2)).max(0.0) * horizon / exact_horizon;
        let score = bisect(-9.0, 9.0, |score| normal_cdf(score) - confidence);
        return Spares { expected, stock: (expected + score * sqrt(variance)).round() as u64 };
    }
    let mut covered = 0.0;
    let short = sum_of(&chances, units).into_iter().take_while(|chance| {
        covered += chance;
        covered < confidence
    });
    Spares { expected, stock: short.count() as u64 }
}

/// The chances of 0, 1, 2 … replacements of one element.
fn count_chances(wearing: &Wearing, rule: Rule, horizon: f64) -> Vec<f64> {
    // Planned replacements fall exactly on inspections, so steps do too where an interval is as long as a step.
    let rough = horizon / STEPS;
    let step = if rule.interval > rough { rule.interval / (rule.interval / rough).ceil() } else { rough };
    let steps = (horizon / step + 1e-6) as u32;
    let in_place = |at: u32| wearing.in_place(rule, (f64::from(at) + 0.5) * step);
    let life = trimmed((0..=steps).map(|at| at.checked_sub(1).map_or(1.0, in_place) - in_place(at)).collect());
    // When the n-th replacement falls, as far as that is within the horizon.
    let (mut nth, mut reached, mut chances) = (vec![1.0], 1.0, Vec::new());
    while reached > NEGLIGIBLE {
        nth = convolved(&nth, &life, steps as usize + 1);
        let next: f64 = nth.iter().sum();
        chances.push(reached - next);
        reached = next;
    }
    chances
}

/// The chances of each total of several independent counts.
fn sum_of(chances: &[f64], units: u32) -> Vec<f64> {
    if units == 0 {
        return vec![1.0];
    }
    let half = sum_of(chances, units / 2);
    let even = convolved(&half, &half, usize::MAX);
    if units.is_multiple_of(2) { even } else { convolved(&even, chances, usize::MAX) }
}

fn convolved(first: &[f64], second: &[f64], most: usize) -> Vec<f64> {
    let mut sums = vec![0.0; (first.len() + second.len()).min(most)];
    for (at, chance) in first.iter().enumerate().filter(|(_, chance)| **chance > NEGLIGIBLE * NEGLIGIBLE) {
        sums[at..].iter_mut().zip(second).for_each(|(sum, other)| *sum += chance * other);
    }
    trimmed(sums)
}

fn trimmed(mut chances: Vec<f64>) -> Vec<f64> {
    while chances.pop_if(|chance| *chance < NEGLIGIBLE * NEGLIGIBLE).is_some() {}
    chances
}
