//! Finds each policy's best settings, and then measures it on lives that played no part in the choice.

use libm::pow;

use super::estimate::{Performance, cost_rate};
use super::run::{ElementPrior, SimulationRun, Tally};
use super::{Machine, Policy, Projected, Workers};
use crate::numeric::rounded;
use crate::planning::inspection::cheapest_age;

/// Every candidate is simulated on the same lives, in this many runs.
const SEARCH_RUNS: usize = 4;
/// A run lasts this many of the shortest mean life, divided by the number of elements to keep its cost constant.
const RUN_LIVES: f64 = 240.0;
const MIN_RUN_LIVES: f64 = 10.0;
/// A policy that makes no projections is so much quicker that its runs are this many times as long.
const PLAIN_RUN_FACTOR: f64 = 16.0;

const JOINS: &[f64] = &[0.0, 0.05, 0.1, 0.2, 0.35];
const AGE_FACTORS: &[f64] = &[0.75, 0.87, 1.0, 1.15];
/// Levels, as the share of its life after which an element reaches them.
const LEVEL_SHARES: &[f64] = &[0.35, 0.5, 0.6, 0.68, 0.75, 0.81, 0.86, 0.9, 0.94, 0.97];
/// As shares of the shortest mean life.
const INTERVAL_SHARES: &[f64] = &[0.03, 0.05, 0.075, 0.1, 0.14, 0.19, 0.25, 0.33, 0.43, 0.55, 0.7, 0.9, 1.2];
const REACHES: &[f64] = &[0.6, 0.8, 1.0, 1.25];
/// The search starts at these places in the four lists: level, interval, join, reach.
const START: [usize; 4] = [5, 6, 1, 2];
const MAX_SWEEPS: usize = 3;

/// A comparison of policies for one machine of one or more elements.
pub struct Study<'a> {
    /// The machine on which every policy is simulated.
    pub machine: &'a Machine,
    /// The same seed gives the same results.
    pub seed: u64,
    /// The runs on which a policy is measured: eight or more.
    pub runs: usize,
    /// Executes the runs.
    pub workers: &'a dyn Workers,
}

impl Study<'_> {
    /// Run to failure, by age, periodic and adaptive, each at its best settings. `progress` is told the share done.
    pub fn compare(&self, progress: &dyn Fn(f64)) -> [(Policy, Performance); 4] {
        let measured = |policy: Policy, done: f64| {
            let performance = self.measure(&policy);
            progress(done);
            (policy, performance)
        };
        [
            measured(Policy::RunToFailure, 0.02),
            measured(self.best_ages(), 0.1),
            measured(self.best_projected(false, &|share| progress(0.1 + 0.3 * share)), 0.55),
            measured(self.best_projected(true, &|share| progress(0.55 + 0.3 * share)), 1.0),
        ]
    }

    /// Simulates one policy, on other lives than those used to choose settings.
    pub fn measure(&self, policy: &Policy) -> Performance {
        Performance::of(&self.simulate(policy, &self.priors(policy), SEARCH_RUNS, self.runs))
    }

    fn simulate(&self, policy: &Policy, priors: &[ElementPrior], first_run: usize, runs: usize) -> Vec<Tally> {
        let (machine, seed) = (self.machine, self.seed);
        let factor = if matches!(policy, Policy::Projected(_)) { 1.0 } else { PLAIN_RUN_FACTOR };
        let horizon = factor * machine.shortest_life() * (RUN_LIVES / machine.elements.len() as f64).max(MIN_RUN_LIVES);
        self.workers.map(runs, &|run| {
            SimulationRun::new(machine, policy, priors, horizon, [seed, (first_run + run) as u64]).finish()
        })
    }

    fn priors(&self, policy: &Policy) -> Vec<ElementPrior> {
        let Policy::Projected(Projected { level, .. }) = *policy else { return Vec::new() };
        self.machine.elements.iter().map(|element| ElementPrior::learn(element, self.machine.noise, level)).collect()
    }

    fn trial_cost(&self, policy: &Policy, priors: &[ElementPrior]) -> f64 {
        cost_rate(&self.simulate(policy, priors, 0, SEARCH_RUNS))
    }

    /// Whether replacing several elements in one stop saves anything.
    fn stops_are_shared(&self) -> bool {
        let machine = self.machine;
        let takes_time = machine.elements.iter().any(|element| element.replacement_time > 0.0);
        machine.elements.len() > 1 && (machine.stop_cost > 0.0 || machine.downtime_cost > 0.0 && takes_time)
    }

    /// The best age of an element alone is known exactly. Shared stops may move all the ages together.
    fn best_ages(&self) -> Policy {
        let alone = self.machine.elements.iter().map(|element| {
            let (failure, replacement) = self.machine.costs_alone(element);
            cheapest_age(&element.wearing.lifetime, failure, replacement).map(|(age, _)| age)
        });
        let alone: Vec<Option<f64>> = alone.collect();
        let policy = |factor: f64, join: f64| Policy::ByAge {
            ages: alone.iter().map(|age| age.map(|age| rounded(factor * age, 3))).collect(),
            join,
        };
        let joins = if self.stops_are_shared() { JOINS } else { &[] };
        let candidates = joins.iter().flat_map(|join| AGE_FACTORS.iter().map(|factor| policy(*factor, *join)));
        let tried = candidates.map(|policy| (self.trial_cost(&policy, &[]), policy));
        tried.min_by(|a, b| a.0.total_cmp(&b.0)).map_or_else(|| policy(1.0, 0.0), |(_, best)| best)
    }

    fn best_projected(&self, adaptive: bool, progress: &dyn Fn(f64)) -> Policy {
        let elements = &self.machine.elements;
        let exponent = elements.iter().map(|element| element.wearing.exponent).sum::<f64>() / elements.len() as f64;
        let joins = if self.stops_are_shared() { JOINS } else { &JOINS[..1] };
        let policy = |[level, interval, join, reach]: [usize; 4]| {
            Policy::Projected(Projected {
                interval: rounded(INTERVAL_SHARES[interval] * self.machine.shortest_life(), 2),
                reach: adaptive.then_some(REACHES[reach]),
                level: rounded(pow(LEVEL_SHARES[level], exponent), 2),
                join: joins[join],
            })
        };
        let mut priors = vec![None; LEVEL_SHARES.len()];
        let sizes = [LEVEL_SHARES.len(), INTERVAL_SHARES.len(), joins.len(), if adaptive { REACHES.len() } else { 1 }];
        let mut tried = 0.0;
        policy(coordinate_descent(sizes, |at| {
            // The number of candidates is not known beforehand, so the share done only tends to 1.
            tried += 1.0;
            progress(tried / (tried + 6.0));
            let policy = policy(at);
            self.trial_cost(&policy, priors[at[0]].get_or_insert_with(|| self.priors(&policy)))
        }))
    }
}

/// Coordinate descent over the four lists of settings. Costs are noisy, so the first sweep gives up a direction only
/// after two steps without improvement.
fn coordinate_descent(sizes: [usize; 4], mut cost: impl FnMut([usize; 4]) -> f64) -> [usize; 4] {
    let mut best: [usize; 4] = std::array::from_fn(|axis| START[axis].min(sizes[axis] - 1));
    let (mut least, mut tried) = (cost(best), vec![best]);
    for sweep in 0..MAX_SWEEPS {
        let patience = if sweep == 0 { 2 } else { 1 };
        for (axis, step) in (0..4).flat_map(|axis| [(axis, 1), (axis, -1)]) {
            let (mut at, mut failed_steps) = (best, 0);
            while failed_steps < patience
                && let Some(next) = at[axis].checked_add_signed(step).filter(|next| *next < sizes[axis])
            {
                at[axis] = next;
                failed_steps += 1;
                if !tried.contains(&at) {
                    tried.push(at);
                    let found = cost(at);
                    if found < least {
                        (best, least, failed_steps) = (at, found, 0);
                    }
                }
            }
        }
    }
    best
}
