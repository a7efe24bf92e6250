//! How often to inspect, and at what wear to replace.

use libm::{exp, log, pow};

use crate::lifetime::Lifetime;
use crate::numeric::{minimise, rounded};
use crate::wear::Point;

/// No forecast is trusted further ahead than this many inspections.
const MAX_SKIPPED: u32 = 100;
/// The intervals that are searched, as shares of the mean life.
const SEARCHED_INTERVALS: (f64, f64) = (0.002, 3.0);
const GRID_STEPS: u32 = 60;
/// The cost has a local minimum for each whole number of inspections, so this many grid points are refined.
const REFINED_MINIMA: usize = 8;
const NEGLIGIBLE: f64 = 1e-13;
/// Inspections after this many are summed as an integral.
const SUMMED_INSPECTIONS: u32 = 500;

/// An element of life L wears as u = (t / L)ᵅ, and fails at u = 1.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Wearing {
    /// The distribution of L.
    pub lifetime: Lifetime,
    /// α: 1 for linear wear, and above 1 for wear that speeds up.
    pub exponent: f64,
}

/// Inspect every `interval`, and replace at the first inspection that finds more wear than `allowed`.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Rule {
    /// The operating time between inspections.
    pub interval: f64,
    /// The most wear that passes an inspection, from 0 to 1.
    pub allowed: f64,
}

/// The cost of each kind of event.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Costs {
    /// A failure, including the replacement that it forces.
    pub failure: f64,
    /// A planned replacement, including the inspection that calls for it.
    pub replacement: f64,
    /// An inspection that the element passes.
    pub inspection: f64,
}

/// What becomes of an element under a rule, on average.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Outcome {
    /// The probability that it fails before an inspection replaces it.
    pub failure_probability: f64,
    /// Its age when it fails or is replaced.
    pub used_life: f64,
    /// The number of inspections that it passes.
    pub inspections: f64,
}

impl Outcome {
    /// The long-run cost per unit of operating time.
    pub fn cost_rate(&self, costs: &Costs) -> f64 {
        let ending = costs.failure * self.failure_probability + costs.replacement * (1.0 - self.failure_probability);
        (ending + costs.inspection * self.inspections) / self.used_life
    }
}

/// A recorded life as a piecewise linear curve of wear, from new to its end.
#[derive(Clone, Debug)]
pub struct Path {
    /// Ages, each with the most wear seen by then. The last is the failure.
    corners: Vec<(f64, f64)>,
}

impl Path {
    /// `life` is the age at the failure. If `wore_out`, wear rises to the limit by then. Otherwise it stays at the
    /// highest reading, so the failure comes without further warning.
    pub fn new(points: &[Point], life: f64, wore_out: bool) -> Path {
        let (mut corners, mut most) = (vec![(0.0, 0.0)], 0.0);
        for point in points.iter().filter(|point| point.age > 0.0 && point.age < life) {
            most = point.wear.clamp(most, 1.0);
            corners.push((point.age, most));
        }
        corners.push((life, if wore_out { 1.0 } else { most }));
        Path { corners }
    }

    /// What a rule would have made of these lives, of which there is at least one.
    pub fn replay(paths: &[Path], rule: Rule) -> Outcome {
        let mut outcome = Outcome { failure_probability: 0.0, used_life: 0.0, inspections: 0.0 };
        let share = 1.0 / paths.len() as f64;
        for Path { corners } in paths {
            let life = corners[corners.len() - 1].0;
            let after = corners.partition_point(|(_, wear)| *wear <= rule.allowed);
            let warning = corners.get(after).map_or(life, |(to_age, to_wear)| {
                let (age, wear) = corners[after - 1];
                age + (to_age - age) * (rule.allowed - wear) / (to_wear - wear)
            });
            let passed = (warning / rule.interval).floor();
            let found = (passed + 1.0) * rule.interval;
            outcome.failure_probability += share * f64::from(found >= life);
            outcome.used_life += share * found.min(life);
            outcome.inspections += share * passed;
        }
        outcome
    }
}

impl Wearing {
    /// The most inspections in a mean life that callers should allow, because [`Wearing::outcome`] sums over them.
    pub const MAX_INSPECTIONS: f64 = 10_000.0;

    /// The mean result of a rule, computed from the life distribution.
    pub fn outcome(&self, rule: Rule) -> Outcome {
        let (life, interval) = (&self.lifetime, rule.interval);
        // The n-th inspection is passed by the lives longer than n steps.
        let step = interval / self.warning_share(rule);
        let inspections = self.passed(step);
        if rule.allowed >= 1.0 {
            return Outcome { failure_probability: 1.0, used_life: life.mean(), inspections };
        }
        let (mut failure_probability, mut used_life) = (0.0, interval * (inspections + 1.0));
        for passed in 0u32.. {
            // These lives pass that many inspections, and end before the next.
            let shortest = if passed == 0 { 0.0 } else { f64::from(passed) * step };
            let longest = f64::from(passed + 1) * interval;
            let survival = life.survival(shortest);
            if shortest >= longest || survival < NEGLIGIBLE {
                break;
            }
            failure_probability += survival - life.survival(longest);
            used_life -= (longest - shortest) * survival - (life.mean_until(longest) - life.mean_until(shortest));
        }
        Outcome { failure_probability, used_life, inspections }
    }

    /// The rule that costs least. A given `interval` or `allowed` is kept, and chosen values have three digits.
    ///
    /// In the model, one reading determines a whole life, which favours few inspections. Real wear is less regular, so
    /// a rule's cost is the higher of its cost in the model and its cost on the `recorded` lives.
    pub fn cheapest(&self, costs: &Costs, interval: Option<f64>, allowed: Option<f64>, recorded: &[Path]) -> Rule {
        let (shortest, longest) = SEARCHED_INTERVALS;
        let rule = |[along, share]: [f64; 2]| Rule {
            interval: interval.unwrap_or_else(|| {
                self.lifetime.mean() * shortest * exp(along.clamp(0.0, 1.0) * log(longest / shortest))
            }),
            allowed: allowed.unwrap_or_else(|| pow(share.clamp(0.0, 1.0), self.exponent)),
        };
        let cost = |rule: Rule| {
            let replayed = if recorded.is_empty() { 0.0 } else { Path::replay(recorded, rule).cost_rate(costs) };
            self.outcome(rule).cost_rate(costs).max(replayed)
        };
        // With one part given, the other gets a finer grid.
        let steps = if interval.or(allowed).is_some() { 8 * GRID_STEPS } else { GRID_STEPS };
        let axis = |given: Option<f64>| {
            (0..=if given.is_some() { 0 } else { steps }).map(|at| f64::from(at) / f64::from(steps))
        };
        let mut grid: Vec<([f64; 2], f64)> = axis(interval)
            .flat_map(|along| axis(allowed).map(move |share| [along, share]))
            .map(|point| (point, cost(rule(point))))
            .collect();
        grid.sort_by(|a, b| a.1.total_cmp(&b.1));
        let refined = grid.iter().take(REFINED_MINIMA).map(|(start, _)| {
            let best = rule(minimise(*start, [-0.5 / f64::from(steps); 2], |point| cost(rule(point))).0);
            Rule {
                interval: interval.unwrap_or_else(|| rounded(best.interval, 3)),
                allowed: allowed.unwrap_or_else(|| rounded(best.allowed, 3)),
            }
        });
        refined.min_by(|a, b| cost(*a).total_cmp(&cost(*b))).unwrap_or_else(|| rule([0.5; 2]))
    }

    /// The chance that an element is still in place at an age: it has neither failed nor been replaced.
    pub(crate) fn in_place(&self, rule: Rule, age: f64) -> f64 {
        let inspected = (age / rule.interval).floor() * rule.interval;
        self.lifetime.survival(if inspected > 0.0 { age.max(inspected / self.warning_share(rule)) } else { age })
    }

    /// The share of its life after which an element is more worn than allowed.
    fn warning_share(&self, rule: Rule) -> f64 {
        pow(rule.allowed, 1.0 / self.exponent)
    }

    fn passed(&self, step: f64) -> f64 {
        let life = &self.lifetime;
        let mut sum = 0.0;
        for count in 1..=SUMMED_INSPECTIONS {
            let survival = life.survival(f64::from(count) * step);
            sum += survival;
            if survival < NEGLIGIBLE {
                return sum;
            }
        }
        sum + (life.mean() - life.mean_until((f64::from(SUMMED_INSPECTIONS) + 0.5) * step)) / step
    }
}

/// The cheapest age at which to replace an element that is never inspected, with its cost rate. There is none if
/// running to failure costs as little.
pub fn cheapest_age(lifetime: &Lifetime, failure_cost: f64, replacement_cost: f64) -> Option<(f64, f64)> {
    let costs = Costs { failure: failure_cost, replacement: replacement_cost, inspection: 0.0 };
    let wearing = Wearing { lifetime: *lifetime, exponent: 1.0 };
    // Allowing no wear at all replaces at the first inspection.
    let rule = wearing.cheapest(&costs, None, Some(0.0), &[]);
    let cost_rate = wearing.outcome(rule).cost_rate(&costs);
    (cost_rate < 0.999 * failure_cost / lifetime.mean()).then_some((rule.interval, cost_rate))
}

/// How many of the coming inspections can be left out, with at most `risk` of a failure before the one that is then
/// made. `failure_chance(n)` is the chance of failing within `n` intervals from now, and must not fall as `n` grows.
pub fn skippable(failure_chance: impl Fn(u32) -> f64, risk: f64) -> u32 {
    let (mut safe, mut unsafe_from) = (0, MAX_SKIPPED + 1);
    while unsafe_from - safe > 1 {
        let skipped = safe.midpoint(unsafe_from);
        if failure_chance(skipped + 1) <= risk {
            safe = skipped;
        } else {
            unsafe_from = skipped;
        }
    }
    safe
}

/// The chance of a failure that costs as much as the inspection which would have prevented it, up to one half.
pub fn break_even_risk(failure_cost: f64, replacement_cost: f64, inspection_cost: f64) -> f64 {
    let loss = failure_cost - replacement_cost;
    if loss > 2.0 * inspection_cost { inspection_cost / loss } else { 0.5 }
}
