//! Long-run rates and their confidence intervals, from a number of runs.

use libm::sqrt;
use serde::Serialize;

use super::run::{RunTotals, Tally};

/// A simulated figure with its 95% confidence interval.
#[derive(Clone, Copy, Debug, PartialEq, Serialize)]
pub struct Estimate {
    /// The point estimate.
    pub mean: f64,
    /// The lower end of the interval, never below 0.
    pub low: f64,
    /// The upper end of the interval.
    pub high: f64,
}

/// The simulated results of a policy. Rates are per unit of operating time.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Performance {
    /// The cost of failures, replacements, inspections, stops and downtime.
    pub cost_rate: Estimate,
    /// Operating time as a share of operating time plus downtime.
    pub availability: Estimate,
    /// Failures of all elements together.
    pub failure_rate: Estimate,
    /// Planned replacements only.
    pub replacement_rate: Estimate,
    /// Inspections that led to no replacement.
    pub inspection_rate: Estimate,
}

impl Performance {
    pub(super) fn of(runs: &[Tally]) -> Performance {
        let downtime = estimate(runs, |sums| sums.downtime);
        let available = |downtime: f64| 1.0 / (1.0 + downtime);
        let mut failure_rate = estimate(runs, |sums| sums.failures);
        if failure_rate.mean == 0.0 {
            // The rule of three: the 95% upper bound for a count of zero.
            failure_rate.high = 3.0 / runs.iter().filter_map(|run| run.0.last()).map(|whole| whole.time).sum::<f64>();
        }
        Performance {
            cost_rate: estimate(runs, |sums| sums.cost),
            availability: Estimate {
                mean: available(downtime.mean),
                low: available(downtime.high),
                high: available(downtime.low),
            },
            failure_rate,
            replacement_rate: estimate(runs, |sums| sums.replacements),
            inspection_rate: estimate(runs, |sums| sums.inspections),
        }
    }
}

pub(super) fn cost_rate(runs: &[Tally]) -> f64 {
    totals(runs, |sums| sums.cost).iter().map(|(amount, time)| amount / time).sum()
}

/// The amount and the time of each element and of the machine, summed over the runs.
fn totals(runs: &[Tally], amount: fn(&RunTotals) -> f64) -> Vec<(f64, f64)> {
    let mut totals = vec![(0.0, 0.0); runs.first().map_or(0, |run| run.0.len())];
    for (total, sums) in runs.iter().flat_map(|run| run.0.iter().enumerate()) {
        totals[total].0 += amount(sums);
        totals[total].1 += sums.time;
    }
    totals
}

/// A sum of ratios has no simple variance, so it comes from leaving out each run in turn (the jackknife).
fn estimate(runs: &[Tally], amount: fn(&RunTotals) -> f64) -> Estimate {
    let totals = totals(runs, amount);
    let mean: f64 = totals.iter().map(|(amount, time)| amount / time).sum();
    let without = |run: &Tally| -> f64 {
        totals.iter().zip(&run.0).map(|((total, time), sums)| (total - amount(sums)) / (time - sums.time)).sum()
    };
    let freedom = runs.len() as f64 - 1.0;
    let variance = runs.iter().map(|run| (without(run) - mean).powi(2)).sum::<f64>() * freedom / (freedom + 1.0);
    // Student's 97.5% point, within 0.2% from seven degrees of freedom on.
    let reach = (1.96 + 2.372 / freedom + 3.1 / (freedom * freedom)) * sqrt(variance);
    Estimate { mean, low: (mean - reach).max(0.0), high: mean + reach }
}
