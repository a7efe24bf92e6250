//! `wearline plan strategy`.

use std::io::{self, Write};

use clap::{Args, value_parser};
use rayon::prelude::*;
use serde::Serialize;
use wearline_config::plan::PlanSettings;
use wearline_config::plan::values::{Cost, Hours, Pause, Share};
use wearline_models::planning::inspection::Rule;
use wearline_models::planning::strategy::{self, Estimate, Machine, Performance, Policy, Study, Tally, Workers};
use wearline_web::report::Figure;

use super::elements::{Element, ElementFlags};
use super::inspection::check_interval;
use super::{Advice, Common, figure, percent, refuse, required};
use crate::{Failure, terminal};

const DEFAULT_NOISE: f64 = 0.02;

#[derive(Args)]
pub(super) struct Arguments {
    /// The cost of inspecting the machine once [default: the sum of its elements' in the settings]
    #[arg(long, value_name = "COST", allow_hyphen_values = true)]
    inspection_cost: Option<Cost>,
    /// The cost of stopping for a repair, however many elements it takes in [default: 0]
    #[arg(long, value_name = "COST", allow_hyphen_values = true)]
    stop_cost: Option<Cost>,
    /// The cost of an hour of repair [default: 0]
    #[arg(long, value_name = "COST", allow_hyphen_values = true)]
    downtime_cost: Option<Cost>,
    /// The downtime after a failure, for all elements or for each [default: the MTTR in history, or 0]
    #[arg(long, value_name = "HOURS", value_delimiter = ',', allow_hyphen_values = true)]
    repair_time: Vec<Pause>,
    /// The downtime of a planned replacement, for all elements or for each [default: 0]
    #[arg(long, value_name = "HOURS", value_delimiter = ',', allow_hyphen_values = true)]
    replacement_time: Vec<Pause>,
    /// The standard deviation of a reading, as a share of the way to the limit [default: 0.02]
    #[arg(long, value_name = "WEAR", allow_hyphen_values = true)]
    noise: Option<Share>,
    /// With --allowed, also simulate this rule of `plan inspection`
    #[arg(long, value_name = "HOURS", allow_hyphen_values = true, requires = "allowed")]
    interval: Option<Hours>,
    /// The wear above which that rule replaces
    #[arg(long, value_name = "WEAR", allow_hyphen_values = true, requires = "interval")]
    allowed: Option<Share>,
    /// The same seed gives the same answer
    #[arg(long, default_value_t = 1, allow_hyphen_values = true)]
    seed: u64,
    /// The runs that measure each policy; four times as many halve the intervals
    #[arg(long, default_value_t = 16, allow_hyphen_values = true, value_parser = value_parser!(u32).range(8..=100_000))]
    runs: u32,
    #[command(flatten)]
    elements: ElementFlags,
    #[command(flatten)]
    common: Common,
}

struct EveryCore;

impl Workers for EveryCore {
    fn map(&self, count: usize, run: &(dyn Fn(usize) -> Tally + Sync)) -> Vec<Tally> {
        (0..count).into_par_iter().with_max_len(1).map(run).collect()
    }
}

#[derive(Serialize)]
struct Strategy {
    recommendation: String,
    best: &'static str,
    /// The cheapest first.
    policies: Vec<Row>,
    elements: Vec<Element>,
    seed: u64,
    runs: u32,
    warnings: Vec<String>,
}

#[derive(Serialize)]
struct Row {
    policy: &'static str,
    cost_rate: Estimate,
    /// Unknown unless repairs are given a time.
    availability: Option<Estimate>,
    failure_rate: Estimate,
    replacement_rate: Estimate,
    inspection_rate: Estimate,
    #[serde(flatten)]
    settings: PolicySettings,
    /// What to do, in words.
    rule: String,
}

#[derive(Default, Serialize)]
struct PolicySettings {
    ages: Option<Vec<Option<f64>>>,
    interval: Option<f64>,
    reach: Option<f64>,
    allowed: Option<f64>,
    join: Option<f64>,
}

pub(super) fn run(arguments: &Arguments) -> Result<(), Failure> {
    let (settings, records) = arguments.common.load()?;
    let elements = arguments.elements.resolve(&arguments.common, &settings, records.as_ref())?;
    let machine = arguments.machine(&elements, &settings.plan)?;
    let study = Study { machine: &machine, seed: arguments.seed, runs: arguments.runs as usize, workers: &EveryCore };
    let bar = terminal::progress("simulating", 1000);
    let mut results = Vec::from(study.compare(&|share| bar.set_position((1000.0 * share) as u64)));
    if let Some((interval, allowed)) = arguments.interval.zip(arguments.allowed) {
        let policy = Policy::Fixed(Rule { interval: interval.0, allowed: allowed.0 });
        let performance = study.measure(&policy);
        results.push((policy, performance));
    }
    drop(bar);

    let timed = machine.elements.iter().any(|element| element.repair_time + element.replacement_time > 0.0);
    let mut policies: Vec<Row> =
        results.iter().map(|(policy, found)| Row::new(policy, found, timed, &elements)).collect();
    policies.sort_by(|a, b| a.cost_rate.mean.total_cmp(&b.cost_rate.mean));
    let advice = Strategy {
        recommendation: recommendation(&policies),
        best: policies[0].policy,
        policies,
        warnings: elements.iter().flat_map(doubts).collect(),
        elements,
        seed: arguments.seed,
        runs: arguments.runs,
    };
    arguments.common.deliver("Maintenance policies", &[advice])
}

impl Arguments {
    fn machine(&self, elements: &[Element], plan: &PlanSettings) -> Result<Machine, Failure> {
        check_comparable(elements)?;
        let element = |element: &Element| {
            check_interval(self.interval, element)?;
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
            elements: elements.iter().map(element).collect::<Result<_, Failure>>()?,
            inspection_cost: required(inspection_cost, "inspection-cost", "[plan]", "to compare policies")?,
            stop_cost: self.stop_cost.or(plan.stop_cost).map_or(0.0, |cost| cost.0),
            downtime_cost: self.downtime_cost.or(plan.downtime_cost).map_or(0.0, |cost| cost.0),
            noise: self.noise.or(plan.noise).map_or(DEFAULT_NOISE, |noise| noise.0),
        })
    }
}

/// The elements of one simulation share a clock, and its work must stay bounded.
fn check_comparable(elements: &[Element]) -> Result<(), Failure> {
    if elements.len() > Machine::MAX_ELEMENTS {
        return Err(refuse(
            "element",
            format!("name at most {} of the {} elements", Machine::MAX_ELEMENTS, elements.len()),
        ));
    }
    for (first, second) in elements.iter().flat_map(|first| elements.iter().map(move |second| (first, second))) {
        let (one, other) = (first.label(), second.label());
        if first.unit() != second.unit() {
            return Err(refuse(
                "element",
                format!("of {one} and {other}, only one ages by usage; plan for them apart"),
            ));
        }
        if first.wearing.lifetime.mean() > Machine::MAX_LIFE_RATIO * second.wearing.lifetime.mean() {
            let ratio = Machine::MAX_LIFE_RATIO;
            return Err(refuse(
                "mean-life",
                format!("{one} lives over {ratio} times as long as {other}; plan for them apart"),
            ));
        }
    }
    Ok(())
}

fn doubts(element: &Element) -> Vec<String> {
    let caveat = "simulated wear is smoother than recorded wear, so take the interval and level from `plan inspection`";
    let smooth = (!element.paths().is_empty()).then(|| format!("{}: {caveat}", element.label()));
    element.warnings.iter().cloned().chain(smooth).collect()
}

fn recommendation(policies: &[Row]) -> String {
    let best = &policies[0];
    let mut text = format!("The cheapest policy is {}: {}.", best.policy, best.rule);
    let unplanned = policies.iter().find(|row| row.policy == "run-to-failure").map(|row| row.cost_rate);
    if let Some(unplanned) = unplanned.filter(|unplanned| unplanned.low > best.cost_rate.high) {
        text += &format!(
            " It costs {:.0}% less than running to failure.",
            100.0 * (1.0 - best.cost_rate.mean / unplanned.mean)
        );
    }
    let close: Vec<&str> =
        policies[1..].iter().filter(|row| row.cost_rate.low <= best.cost_rate.high).map(|row| row.policy).collect();
    if !close.is_empty() {
        text += &format!(" Within the simulation's error of it: {}.", close.join(", "));
    }
    text
}

impl Row {
    fn new(policy: &Policy, found: &Performance, timed: bool, elements: &[Element]) -> Row {
        let time = |time: f64| format!("{} {}", figure(time), elements[0].unit());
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
        Row {
            policy: name,
            cost_rate: found.cost_rate,
            availability: timed.then_some(found.availability),
            failure_rate: found.failure_rate,
            replacement_rate: found.replacement_rate,
            inspection_rate: found.inspection_rate,
            settings,
            rule,
        }
    }
}

impl Advice for Strategy {
    fn write_text(&self, out: &mut impl Write) -> io::Result<()> {
        let spread = |estimate: Estimate, scale: f64| {
            format!("{} ± {}", figure(scale * estimate.mean), figure(scale * (estimate.high - estimate.mean)))
        };
        let available =
            |share: Estimate| format!("{:.3}% ± {:.3}", 100.0 * share.mean, 100.0 * (share.high - share.mean));
        let cells = |row: &Row| {
            vec![
                row.policy.to_owned(),
                spread(row.cost_rate, 1000.0),
                spread(row.failure_rate, 1000.0),
                figure(1000.0 * row.replacement_rate.mean),
                figure(1000.0 * row.inspection_rate.mean),
                row.availability.map_or_else(|| "-".to_owned(), available),
            ]
        };
        writeln!(out, "{}\n", terminal::printable(&self.recommendation))?;
        let per = format!("Per 1000 {}", self.elements[0].unit());
        let header = [&per, "Cost", "Failures", "Replacements", "Inspections", "Availability"];
        terminal::table(out, &header, &self.policies.iter().map(cells).collect::<Vec<_>>())?;
        writeln!(out, "Simulated with seed {}; ± bounds a 95% interval.\n", self.seed)?;
        let rules: Vec<Vec<String>> =
            self.policies.iter().map(|row| vec![row.policy.to_owned(), row.rule.clone()]).collect();
        terminal::table(out, &["Policy", "At its best settings"], &rules)?;
        writeln!(out)?;
        self.elements.iter().try_for_each(|element| element.write_life(out))
    }

    fn figures(&self) -> Vec<Figure> {
        let per = format!("per 1000 {}", self.elements[0].unit());
        let axes = Figure::new("Cost and failures of each policy", format!("failures {per}"), format!("cost {per}"));
        let policies = self.policies.iter().fold(axes.note(&self.recommendation), |drawn, row| {
            let at = |failures: f64, cost: f64| (1000.0 * failures, 1000.0 * cost);
            let (failures, cost) = (row.failure_rate, row.cost_rate);
            drawn
                .dots(row.policy, [at(failures.mean, cost.mean)])
                .line(row.policy, [at(failures.low, cost.low), at(failures.high, cost.high)])
        });
        std::iter::once(policies).chain(self.elements.iter().map(Element::survival_figure)).collect()
    }

    fn warnings(&self) -> &[String] {
        &self.warnings
    }
}
