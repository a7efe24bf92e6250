//! `wearline plan diagnosis`.

use std::io::{self, Write};

use anyhow::anyhow;
use clap::{Args, value_parser};
use serde::Serialize;
use wearline_config::plan::values::{Chance, Hours, Pause};
use wearline_config::plan::{BRANCHES, ELEMENTS, PlanSettings};
use wearline_models::planning::diagnosis::{Accuracy, MAX_DEVIATION, Search, Tree, check_order, lowest_accuracy};
use wearline_web::report::Figure;

use super::records::Records;
use super::{Advice, Common, curve, figure, percent, refuse, required, write_facts};
use crate::{Failure, terminal};

const TABLE: &str = "[plan.diagnosis]";
/// Below, normal and above.
const DEFAULT_BRANCHES: u32 = 3;
/// An element that has not failed yet still may, so it counts as this many failures.
const UNSEEN_FAILURES: f64 = 0.5;
const FEW_FAILURES: usize = 20;

#[derive(Args)]
pub(super) struct Arguments {
    /// The number of equally likely elements [default: the real ones of the settings and the history]
    #[arg(long, value_name = "COUNT", allow_hyphen_values = true, conflicts_with_all = ["files", "order"])]
    #[arg(value_parser = value_parser!(u32).range(ELEMENTS))]
    elements: Option<u32>,
    /// The real elements, in the order in which a signal passes them [default: as in the settings, or likeliest first]
    #[arg(long, value_name = "NAME", value_delimiter = ',')]
    order: Vec<String>,
    /// The outcomes of the built-in check [default: 3]
    #[arg(long, value_name = "COUNT", allow_hyphen_values = true, value_parser = value_parser!(u32).range(BRANCHES))]
    branches: Option<u32>,
    /// The chance that the built-in check is right [default: 1]
    #[arg(long, value_name = "CHANCE", allow_hyphen_values = true)]
    p1: Option<Chance>,
    /// The chance that each later check is right [default: 1]
    #[arg(long, value_name = "CHANCE", allow_hyphen_values = true)]
    p2: Option<Chance>,
    /// The time that a check takes
    #[arg(long, value_name = "TIME", allow_hyphen_values = true)]
    check_time: Option<Pause>,
    /// The time that the fix takes [default: the MTTR in history]
    #[arg(long, value_name = "TIME", allow_hyphen_values = true)]
    fix_time: Option<Pause>,
    /// The longest mean time to restore that the cheapest instrument may lead to
    #[arg(long, value_name = "TIME", allow_hyphen_values = true)]
    allowed_time: Option<Hours>,
    #[command(flatten)]
    common: Common,
}

#[derive(Serialize)]
struct Diagnosis {
    recommendation: String,
    checks: f64,
    correct_probability: f64,
    restore_time: Option<f64>,
    deviation: f64,
    lowest_p2: Option<f64>,
    /// For a real machine: its elements, likeliest first, and the outcomes of the built-in check.
    order: Option<Vec<String>>,
    tree: Option<Vec<Node>>,
    warnings: Vec<String>,
    #[serde(skip)]
    subject: Subject,
    #[serde(skip)]
    accuracy: Accuracy,
}

enum Subject {
    Uniform { elements: u32, branches: u32 },
    Real { names: Vec<String>, per_hour: Vec<f64>, tree: Tree },
}

/// One outcome of a check.
#[derive(Serialize)]
struct Node {
    elements: Vec<String>,
    per_hour: f64,
    /// Of all the machine's failures.
    share: f64,
    /// The element after which the next check is made, and that check's two outcomes.
    check_after: Option<String>,
    outcomes: Vec<Node>,
}

pub(super) fn run(arguments: &Arguments) -> Result<(), Failure> {
    let (settings, records) = arguments.common.load()?;
    let table = &settings.plan.diagnosis;
    let subject = arguments.subject(&settings.plan, records.as_ref())?;
    let chance = |chance: Option<Chance>| chance.map_or(1.0, |chance| chance.0);
    let accuracy =
        Accuracy { built_in: chance(arguments.p1.or(table.p1)), instrument: chance(arguments.p2.or(table.p2)) };
    let check_time = arguments.check_time.or(table.check_time).map(|time| time.0);
    let observed_fix = records.as_ref().and_then(|records| records.repair_hours(None));
    let fix_time = arguments.fix_time.or(table.fix_time).map(|time| time.0).or(observed_fix);
    let allowed_time = arguments.allowed_time.or(table.allowed_time).map(|time| time.0);
    if allowed_time.is_some() {
        required(check_time, "check-time", TABLE, "to keep to --allowed-time")?;
        required(fix_time, "fix-time", TABLE, "to keep to --allowed-time")?;
    }

    let restore_time = |search: &Search| check_time.zip(fix_time).map(|(check, fix)| search.restore_time(check, fix));
    let lowest_p2 = lowest_accuracy(|instrument| {
        let search = subject.search(Accuracy { instrument, ..accuracy });
        search.deviation <= MAX_DEVIATION
            && restore_time(&search).zip(allowed_time).is_none_or(|(time, most)| time <= most)
    });
    let search = subject.search(accuracy);
    let (order, tree) = subject.order_and_tree().unzip();
    let advice = Diagnosis {
        recommendation: recommendation(order.as_deref(), &search, lowest_p2),
        checks: search.checks,
        correct_probability: search.correct_probability,
        restore_time: restore_time(&search),
        deviation: search.deviation,
        lowest_p2,
        order,
        tree,
        warnings: records.as_ref().map(doubts).unwrap_or_default(),
        subject,
        accuracy,
    };
    arguments.common.deliver("Diagnosis", &[advice])
}

impl Arguments {
    fn subject(&self, plan: &PlanSettings, records: Option<&Records>) -> Result<Subject, Failure> {
        let branches = self.branches.or(plan.diagnosis.branches).unwrap_or(DEFAULT_BRANCHES);
        let real = records.is_some() || !self.order.is_empty();
        match self.elements.or(plan.diagnosis.elements.filter(|_| !real)) {
            Some(elements) if elements < branches => {
                return Err(refuse("branches", format!("{branches} outcomes are more than the {elements} --elements")));
            }
            Some(elements) => return Ok(Subject::Uniform { elements, branches }),
            None if !real && plan.element.is_empty() => {
                required(None, "elements", TABLE, "unless history files or [[plan.element]] entries name real ones")?
            }
            None => {}
        }
        let (names, per_hour): (Vec<String>, Vec<f64>) = self.row(plan, records)?.into_iter().unzip();
        if names.is_empty() {
            return Err(anyhow!("the history names no element; give their number with --elements instead").into());
        }
        if names.len() > Tree::MAX_ELEMENTS {
            return Err(refuse(
                "order",
                format!("name at most {} of the {} elements", Tree::MAX_ELEMENTS, names.len()),
            ));
        }
        Ok(Subject::Real { tree: Tree::optimal(&per_hour, branches as usize), names, per_hour })
    }

    /// The elements in their row, with their failures per hour.
    fn row(&self, plan: &PlanSettings, records: Option<&Records>) -> Result<Vec<(String, f64)>, Failure> {
        let recorded = records.map(Records::elements).unwrap_or_default();
        let weighed = |name: &String| {
            let mean_life = plan.element.iter().find(|element| element.name == *name).map(|element| element.mean_life);
            let seen = records.filter(|records| records.operating_hours() > 0.0).map(|records| {
                (records.failure_count(Some(name)) as f64).max(UNSEEN_FAILURES) / records.operating_hours()
            });
            let per_hour = mean_life.flatten().map(|hours| 1.0 / hours.0).or(seen);
            let cure = "give it a `mean_life` in [[plan.element]], or name history files with operating time";
            per_hour
                .map(|per_hour| (name.clone(), per_hour))
                .ok_or_else(|| refuse("order", format!("nothing tells how often {name} fails; {cure}")))
        };
        if let Some((_, twice)) = self.order.iter().enumerate().find(|(at, name)| self.order[..*at].contains(name)) {
            return Err(refuse("order", format!("{twice} is named twice")));
        }
        if !self.order.is_empty() {
            return self.order.iter().map(weighed).collect();
        }
        let listed: Vec<String> = plan.element.iter().map(|element| element.name.clone()).collect();
        let mut others =
            recorded.iter().filter(|name| !listed.contains(name)).map(weighed).collect::<Result<Vec<_>, _>>()?;
        others.sort_by(|a, b| b.1.total_cmp(&a.1));
        listed.iter().map(weighed).chain(others.into_iter().map(Ok)).collect()
    }
}

impl Subject {
    fn search(&self, accuracy: Accuracy) -> Search {
        match self {
            Subject::Uniform { elements, branches } => Search::uniform(*elements, *branches, accuracy),
            Subject::Real { per_hour, tree, .. } => tree.search(per_hour, accuracy),
        }
    }

    fn order_and_tree(&self) -> Option<(Vec<String>, Vec<Node>)> {
        let Subject::Real { names, per_hour, tree } = self else { return None };
        let order = check_order(per_hour).into_iter().map(|at| names[at].clone()).collect();
        Some((order, Node::new(tree, names, per_hour).outcomes))
    }
}

impl Node {
    fn new(tree: &Tree, names: &[String], per_hour: &[f64]) -> Node {
        let own: f64 = per_hour[tree.elements.clone()].iter().sum();
        Node {
            elements: names[tree.elements.clone()].to_vec(),
            per_hour: own,
            share: own / per_hour.iter().sum::<f64>(),
            check_after: tree.outcomes.first().map(|first| names[first.elements.end - 1].clone()),
            outcomes: tree.outcomes.iter().map(|outcome| Node::new(outcome, names, per_hour)).collect(),
        }
    }
}

fn write_tree(out: &mut impl Write, nodes: &[Node], indent: &str) -> io::Result<()> {
    for (at, node) in nodes.iter().enumerate() {
        let (twig, trunk) = if at + 1 == nodes.len() { ("└─ ", "   ") } else { ("├─ ", "│  ") };
        let stretch = match &node.elements[..] {
            [first, _, _, .., last] => format!("{first} … {last}"),
            few => few.join(", "),
        };
        let next = node.check_after.as_ref().map(|name| format!(": check after {name}")).unwrap_or_default();
        writeln!(out, "{indent}{twig}{}", terminal::printable(&format!("{stretch} ({}){next}", percent(node.share))))?;
        write_tree(out, &node.outcomes, &format!("{indent}{trunk}"))?;
    }
    Ok(())
}

fn recommendation(order: Option<&[String]>, search: &Search, lowest_p2: Option<f64>) -> String {
    let instrument = match lowest_p2 {
        _ if search.checks == 0.0 && lowest_p2.is_some() => "No instrument is needed.".to_owned(),
        Some(lowest) if lowest < 0.5002 => "Any instrument keeps the search close enough.".to_owned(),
        Some(lowest) => format!("The cheapest instrument that will do is right {:.2}% of the time.", 100.0 * lowest),
        None => "No instrument will do: improve the built-in check, or allow more time.".to_owned(),
    };
    match order {
        Some(order) => format!("Suspect {}. {instrument}", order[..order.len().min(3)].join(", then ")),
        None => instrument,
    }
}

fn doubts(records: &Records) -> Vec<String> {
    let unnamed = records.failure_count(None);
    let named: usize = records.elements().iter().map(|name| records.failure_count(Some(name))).sum();
    let few = (named < FEW_FAILURES)
        .then(|| format!("the failures laid to an element number only {named}, so the shares are rough"));
    let lost = (unnamed > 0).then(|| format!("failures that name no element are left out: {unnamed}"));
    few.into_iter().chain(lost).collect()
}

impl Advice for Diagnosis {
    fn write_text(&self, out: &mut impl Write) -> io::Result<()> {
        writeln!(out, "{}", terminal::printable(&self.recommendation))?;
        if let Some(tree) = &self.tree {
            writeln!(out, "\nBuilt-in check")?;
            write_tree(out, tree, "")?;
        }
        write_facts(
            out,
            [
                ("Checks after the built-in one", Some(figure(self.checks))),
                ("Chance of the right element", Some(format!("{:.6}", self.correct_probability))),
                ("Mean time to restore", self.restore_time.map(|time| format!("{time:.4}"))),
                ("Mean distance from it", Some(format!("{:.4}", self.deviation))),
                ("Lowest p2", self.lowest_p2.map(|lowest| format!("{lowest:.4}"))),
            ],
        )
    }

    fn figures(&self) -> Vec<Figure> {
        let search = |instrument| self.subject.search(Accuracy { instrument, ..self.accuracy });
        let axes = |measure: &str| {
            let drawn = Figure::new(format!("The {measure} by the instrument's accuracy"), "p2", measure);
            self.lowest_p2.into_iter().fold(drawn, |drawn, lowest| drawn.mark("lowest p2", lowest))
        };
        let distance = axes("mean distance from the failed element").note(&self.recommendation);
        vec![
            distance.line("distance", curve(0.5, 1.0, |p2| search(p2).deviation)).level("allowed", MAX_DEVIATION),
            axes("chance of the right element").line("chance", curve(0.5, 1.0, |p2| search(p2).correct_probability)),
        ]
    }

    fn warnings(&self) -> &[String] {
        &self.warnings
    }
}
