//! Long-run rates and their confidence intervals, from a number of runs.

use libm::sqrt;
use serde::Serialize;

use super::run::{Account, Tally};

/// A simulated figure with its 95% confidence interval.
#[derive(Clone, Copy, Debug, PartialEq, Serialize)]
pub struct Estimate {
    pub mean: f64,
    pub low: f64,
    pub high: f64,
}

/// Rates are per unit of operating time.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Performance {
    pub cost_rate: Estimate,
    pub availability: Estimate,
    pub failure_rate: Estimate,
    /// Planned ones.
    pub replacement_rate: Estimate,
    pub inspection_rate: Estimate,
}

impl Performance {
    pub(super) fn of(runs: &[Tally]) -> Performance {
        let downtime = estimate(runs, |account| account.downtime);
        let available = |downtime: f64| 1.0 / (1.0 + downtime);
        let mut failure_rate = estimate(runs, |account| account.failures);
        if failure_rate.mean == 0.0 {
            // The rule of three: what can hide behind a count of none.
            failure_rate.high = 3.0 / runs.iter().filter_map(|run| run.0.last()).map(|whole| whole.time).sum::<f64>();
        }
        Performance {
            cost_rate: estimate(runs, |account| account.cost),
            availability: Estimate {
                mean: available(downtime.mean),
                low: available(downtime.high),
                high: available(downtime.low),
            },
            failure_rate,
            replacement_rate: estimate(runs, |account| account.replacements),
            inspection_rate: estimate(runs, |account| account.inspections),
        }
    }
}

pub(super) fn cost_rate(runs: &[Tally]) -> f64 {
    totals(runs, |account| account.cost).iter().map(|(amount, time)| amount / time).sum()
}

/// Each account's amount and time, over all the runs.
fn totals(runs: &[Tally], amount: fn(&Account) -> f64) -> Vec<(f64, f64)> {
    let mut totals = vec![(0.0, 0.0); runs.first().map_or(0, |run| run.0.len())];
    for (total, account) in runs.iter().flat_map(|run| run.0.iter().enumerate()) {
        totals[total].0 += amount(account);
        totals[total].1 += account.time;
    }
    totals
}

/// A sum of ratios has no simple variance, so it comes from leaving out each run in turn (the jackknife).
fn estimate(runs: &[Tally], amount: fn(&Account) -> f64) -> Estimate {
    let totals = totals(runs, amount);
    let mean: f64 = totals.iter().map(|(amount, time)| amount / time).sum();
    let without = |run: &Tally| -> f64 {
        totals
            .iter()
            .zip(&run.0)
            .map(|((total, time), account)| (total - amount(account)) / (time - account.time))
            .sum()
    };
    let freedom = runs.len() as f64 - 1.0;
    let variance = runs.iter().map(|run| (without(run) - mean).powi(2)).sum::<f64>() * freedom / (freedom + 1.0);
    // Student's 97.5% point, within 0.2% from seven degrees of freedom on.
    let reach = (1.96 + 2.372 / freedom + 3.1 / (freedom * freedom)) * sqrt(variance);
    Estimate { mean, low: (mean - reach).max(0.0), high: mean + reach }
}
