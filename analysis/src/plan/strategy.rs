//! Which of four maintenance policies costs least, by Monte Carlo simulation of a whole machine.

use std::cell::Cell;
use std::ops::RangeInclusive;

use rayon::prelude::*;
use serde::Serialize;
use wearline_config::Settings;
use wearline_config::plan::PlanSettings;
use wearline_config::plan::values::{Cost, Hours, HoursOrZero, Share};
use wearline_models::planning::inspection::Rule;
use wearline_models::planning::strategy::{self, Estimate, Machine, Performance, Policy, Study, Tally, Workers};

use super::elements::{ElementOptions, PlannedElement};
use super::options::{check_range, required};
use super::records::MaintenanceRecords;
use crate::error::{AnalysisError, invalid_option};
use crate::format::{number, percent};
use crate::observer::Observer;

/// The allowed values of [`StrategyOptions::runs`].
pub const RUNS_RANGE: RangeInclusive<i64> = 8..=100_000;
const DEFAULT_NOISE: f64 = 0.02;
const PROGRESS_STEPS: u64 = 1000;

/// The machine to simulate. Whatever is `None` or empty comes from the settings.
#[derive(Clone, Debug)]
pub struct StrategyOptions {
    /// The cost of inspecting the machine once. By default, the sum over its elements.
    pub inspection_cost: Option<Cost>,
    /// The cost of stopping for a repair, however many elements are replaced. By default, 0.
    pub stop_cost: Option<Cost>,
    /// The cost of an hour of repair. By default, 0.
    pub downtime_cost: Option<Cost>,
    /// The downtime after a failure, for all elements or for each. By default the mean in history, or else 0.
    pub repair_time: Vec<HoursOrZero>,
    /// The downtime of a planned replacement, for all elements or for each. By default, 0.
    pub replacement_time: Vec<HoursOrZero>,
    /// The standard deviation of a reading, in units of wear. By default, 0.02.
    pub noise: Option<Share>,
    /// The interval and the allowed wear of an inspection rule, to simulate as a fifth policy.
    pub fixed_rule: Option<(Hours, Share)>,
    /// The same seed gives the same plan, on any number of cores.
    pub seed: u64,
    /// How many runs measure each policy. Four times as many halve the confidence intervals.
    pub runs: u32,
    /// The elements of the machine.
    pub elements: ElementOptions,
}

impl Default for StrategyOptions {
    fn default() -> StrategyOptions {
        StrategyOptions {
            inspection_cost: None,
            stop_cost: None,
            downtime_cost: None,
            repair_time: Vec::new(),
            replacement_time: Vec::new(),
            noise: None,
            fixed_rule: None,
            seed: 1,
            runs: 16,
            elements: ElementOptions::default(),
        }
    }
}

struct RayonWorkers;

impl Workers for RayonWorkers {
    fn map(&self, count: usize, run: &(dyn Fn(usize) -> Tally + Sync)) -> Vec<Tally> {
        (0..count).into_par_iter().with_max_len(1).map(run).collect()
    }
}

/// The policies, each at its best settings.
#[derive(Debug, Serialize)]
pub struct StrategyPlan {
    /// The advice in a sentence or two. It may hold names from the input, unescaped.
    pub recommendation: String,
    /// The name of the cheapest policy.
    pub best: &'static str,
    /// The cheapest first.
    pub policies: Vec<PolicyResult>,
    /// The elements, and the lives that were assumed for them. There is at least one.
    pub elements: Vec<PlannedElement>,
    /// As in the options.
    pub seed: u64,
    /// How many runs measured each policy.
    pub runs: u32,
    /// Reasons to trust the plan less.
    pub warnings: Vec<String>,
}

/// How one policy did. Rates are per unit of operating time, each with a 95% confidence interval.
#[derive(Debug, Serialize)]
pub struct PolicyResult {
    /// `run-to-failure`, `age`, `periodic`, `adaptive` or `fixed`.
    pub policy: &'static str,
    /// All costs together.
    pub cost_rate: Estimate,
    /// The share of time not spent in repair. `None` unless repairs take time.
    pub availability: Option<Estimate>,
    /// Of all elements together.
    pub failure_rate: Estimate,
    /// Planned replacements only.
    pub replacement_rate: Estimate,
    /// Inspections of the whole machine.
    pub inspection_rate: Estimate,
    /// The best that were found.
    #[serde(flatten)]
    pub settings: PolicySettings,
    /// What to do, in words.
    pub rule: String,
}

/// The settings of a policy. Those that it does not have are `None`.
#[derive(Debug, Default, Serialize)]
pub struct PolicySettings {
    /// The age at which to replace each element. `None` leaves that element to fail.
    pub ages: Option<Vec<Option<f64>>>,
    /// The time between inspections, or the shortest such time if there is a `reach`.
    pub interval: Option<f64>,
    /// The next inspection comes after this multiple of the time to the projection's earliest date.
    pub reach: Option<f64>,
    /// The wear, from 0 to 1, at which to replace.
    pub allowed: Option<f64>,
    /// A repair also replaces the elements that are due within this share of their mean life.
    pub join: Option<f64>,
}

/// Finds each policy's best settings, and ranks the policies. An element with too little history is left out, and
/// `observer` is warned.
pub fn plan(
    options: &StrategyOptions,
    settings: &Settings,
    records: Option<&MaintenanceRecords>,
    observer: &dyn Observer,
) -> Result<StrategyPlan, AnalysisError> {
    check_range(Some(options.runs), "runs", RUNS_RANGE)?;
    let elements = options.elements.resolve(settings, records, observer)?;
    let machine = options.machine(&elements, &settings.plan)?;
    let study = Study { machine: &machine, seed: options.seed, runs: options.runs as usize, workers: &RayonWorkers };
    let (advance, steps_done) = (observer.start_stage("simulating", PROGRESS_STEPS), Cell::new(0));
    let mut results = Vec::from(study.compare(&|share| {
        let steps = steps_done.get().max((PROGRESS_STEPS as f64 * share) as u64);
        advance(steps - steps_done.replace(steps));
    }));
    if let Some((interval, allowed)) = options.fixed_rule {
        let policy = Policy::Fixed(Rule { interval: interval.0, allowed: allowed.0 });
        let performance = study.measure(&policy);
        results.push((policy, performance));
    }
    drop(advance);

    let has_downtime = machine.elements.iter().any(|element| element.repair_time + element.replacement_time > 0.0);
    let mut policies: Vec<PolicyResult> = results
        .iter()
        .map(|(policy, performance)| PolicyResult::new(policy, performance, has_downtime, &elements))
        .collect();
    policies.sort_by(|a, b| a.cost_rate.mean.total_cmp(&b.cost_rate.mean));
    Ok(StrategyPlan {
        recommendation: recommendation(&policies),
        best: policies[0].policy,
        policies,
        warnings: elements.iter().flat_map(warnings).collect(),
        elements,
        seed: options.seed,
        runs: options.runs,
    })
}

impl StrategyOptions {
    fn machine(&self, elements: &[PlannedElement], plan: &PlanSettings) -> Result<Machine, AnalysisError> {
        check_comparable(elements)?;
        let element = |element: &PlannedElement| {
            element.check_interval(self.fixed_rule.map(|(interval, _)| interval))?;
            let (failure_cost, replacement_cost) = element.costs("to compare policies")?;
            let repair = element.pick(&self.repair_time, "repair-time")?.or(element.given.repair_time);
            let replacement =
                element.pick(&self.replacement_time, "replacement-time")?.or(element.given.replacement_time);
            let observed_repair = element.lives.as_ref().and_then(|lives| lives.repair_hours);
            Ok(strategy::Element {
                wearing: element.wearing,
                failure_cost,
                replacement_cost,
                repair_time: repair.map(|time| time.0).or(observed_repair).unwrap_or(0.0),
                replacement_time: replacement.map_or(0.0, |time| time.0),
            })
        };
        let summed =
            elements.iter().map(|element| element.given.inspection_cost.map(|cost| cost.0)).sum::<Option<f64>>();
        let inspection_cost = self.inspection_cost.or(plan.inspection_cost).map(|cost| cost.0).or(summed);
        Ok(Machine {
            elements: elements.iter().map(element).collect::<Result<_, AnalysisError>>()?,
            inspection_cost: required(inspection_cost, "inspection-cost", "[plan]", "to compare policies")?,
            stop_cost: self.stop_cost.or(plan.stop_cost).map_or(0.0, |cost| cost.0),
            downtime_cost: self.downtime_cost.or(plan.downtime_cost).map_or(0.0, |cost| cost.0),
            noise: self.noise.or(plan.noise).map_or(DEFAULT_NOISE, |noise| noise.0),
        })
    }
}

/// The elements must share a clock. Their number and the ratio of their lives are limited, to bound the run time.
fn check_comparable(elements: &[PlannedElement]) -> Result<(), AnalysisError> {
    if elements.len() > Machine::MAX_ELEMENTS {
        return Err(invalid_option(
            "element",
            format!("name at most {} of the {} elements", Machine::MAX_ELEMENTS, elements.len()),
        ));
    }
    for (first, second) in elements.iter().flat_map(|first| elements.iter().map(move |second| (first, second))) {
        let (one, other) = (first.label(), second.label());
        if first.unit() != second.unit() {
            return Err(invalid_option(
                "element",
                format!("of {one} and {other}, only one ages by usage; plan for them apart"),
            ));
        }
        if first.wearing.lifetime.mean() > Machine::MAX_LIFE_RATIO * second.wearing.lifetime.mean() {
            let ratio = Machine::MAX_LIFE_RATIO;
            return Err(invalid_option(
                "mean-life",
                format!("{one} lives over {ratio} times as long as {other}; plan for them apart"),
            ));
        }
    }
    Ok(())
}

fn warnings(element: &PlannedElement) -> Vec<String> {
    let caveat = "simulated wear is smoother than recorded wear, so take the interval and level from `plan inspection`";
    let smooth = (!element.paths().is_empty()).then(|| format!("{}: {caveat}", element.label()));
    element.warnings.iter().cloned().chain(smooth).collect()
}

fn recommendation(policies: &[PolicyResult]) -> String {
    let best = &policies[0];
    let mut text = format!("The cheapest policy is {}: {}.", best.policy, best.rule);
    let unplanned = policies.iter().find(|result| result.policy == "run-to-failure").map(|result| result.cost_rate);
    if let Some(unplanned) = unplanned.filter(|unplanned| unplanned.low > best.cost_rate.high) {
        text += &format!(
            " It costs {:.0}% less than running to failure.",
            100.0 * (1.0 - best.cost_rate.mean / unplanned.mean)
        );
    }
    let close: Vec<&str> = policies[1..]
        .iter()
        .filter(|result| result.cost_rate.low <= best.cost_rate.high)
        .map(|result| result.policy)
        .collect();
    if !close.is_empty() {
        text += &format!(" Within the simulation's error of it: {}.", close.join(", "));
    }
    text
}

impl PolicyResult {
    fn new(
        policy: &Policy,
        performance: &Performance,
        has_downtime: bool,
        elements: &[PlannedElement],
    ) -> PolicyResult {
        let time = |time: f64| format!("{} {}", number(time), elements[0].unit());
        let none = PolicySettings::default();
        let (name, settings, mut rule) = match policy {
            Policy::RunToFailure => ("run-to-failure", none, "replace what fails".to_owned()),
            Policy::ByAge { ages, join } => {
                let each = elements.iter().zip(ages).map(|(element, age)| {
                    format!("{} at {}", element.label(), age.map_or_else(|| "failure".to_owned(), time))
                });
                let settings = PolicySettings { ages: Some(ages.clone()), join: Some(*join), ..none };
                ("age", settings, format!("replace {}", each.collect::<Vec<_>>().join(", ")))
            }
            Policy::Projected(projected) => {
                let (interval, allowed, join) = (Some(projected.interval), Some(projected.level), Some(projected.join));
                let settings = PolicySettings { interval, allowed, join, reach: projected.reach, ..none };
                let (period, level) = (time(projected.interval), percent(projected.level));
                let (name, inspect) = match projected.reach {
                    None => ("periodic", format!("every {period}")),
                    Some(reach) => {
                        let when = format!("after {} of the time to the projection's earliest date", percent(reach));
                        ("adaptive", format!("{when}, at least {period} apart"))
                    }
                };
                (name, settings, format!("inspect {inspect}, and replace when projected to be {level} worn"))
            }
            Policy::Fixed(Rule { interval, allowed }) => {
                let rule =
                    format!("inspect every {}, and replace when over {} worn", time(*interval), percent(*allowed));
                ("fixed", PolicySettings { interval: Some(*interval), allowed: Some(*allowed), ..none }, rule)
            }
        };
        if let Some(join) = settings.join.filter(|join| *join > 0.0) {
            rule += &format!("; a repair takes in whatever is due within {} of its mean life", percent(join));
        }
        PolicyResult {
            policy: name,
            cost_rate: performance.cost_rate,
            availability: has_downtime.then_some(performance.availability),
            failure_rate: performance.failure_rate,
            replacement_rate: performance.replacement_rate,
            inspection_rate: performance.inspection_rate,
            settings,
            rule,
        }
    }
}
