//! How to find the failed element among several in a row: one built-in check, then checks with an instrument.

use serde::Serialize;
use wearline_config::Settings;
use wearline_config::plan::values::{Hours, HoursOrZero, Probability};
use wearline_config::plan::{BRANCHES_RANGE, ELEMENTS_RANGE, PlanSettings};
use wearline_models::planning::diagnosis::{Accuracy, MAX_DEVIATION, Search, Tree, check_order, lowest_accuracy};

use super::options::{check_range, required};
use super::records::MaintenanceRecords;
use crate::error::{AnalysisError, insufficient_data, invalid_option};

const TABLE: &str = "[plan.diagnosis]";
/// A check reads low, normal or high.
const DEFAULT_BRANCHES: u32 = 3;
/// An element that has not failed yet still may, so it counts as this many failures.
const UNSEEN_FAILURES: f64 = 0.5;
/// With fewer failures, the plan warns that its shares are rough.
const FEW_FAILURES: usize = 20;

/// The machine and its checks. Whatever is `None` or empty comes from the settings.
#[derive(Clone, Debug, Default)]
pub struct DiagnosisOptions {
    /// A number of equally likely elements, in place of the real ones of `order`, the settings and the history.
    pub elements: Option<u32>,
    /// The real elements, in the order in which a signal passes them. By default as in the settings, and then the
    /// likeliest first.
    pub order: Vec<String>,
    /// The number of outcomes of the built-in check. By default, 3.
    pub branches: Option<u32>,
    /// The probability that the built-in check is right. By default, 1.
    pub p1: Option<Probability>,
    /// The probability that each later check is right. By default, 1.
    pub p2: Option<Probability>,
    /// The time that one check takes.
    pub check_time: Option<HoursOrZero>,
    /// The time that the fix takes. By default, the mean time to repair in history.
    pub fix_time: Option<HoursOrZero>,
    /// The longest acceptable mean time to restore.
    pub allowed_time: Option<Hours>,
}

/// The search with the fewest checks, and how it turns out on average.
#[derive(Debug, Serialize)]
pub struct DiagnosisPlan {
    /// The advice in a sentence or two. It may hold names from the input, unescaped.
    pub recommendation: String,
    /// The mean number of checks after the built-in one.
    pub checks: f64,
    /// The probability that the search ends at the failed element.
    pub correct_probability: f64,
    /// The mean time to find and fix it. `None` unless the times of a check and of the fix are known.
    pub restore_time: Option<f64>,
    /// The mean distance, in elements, between the one found and the failed one.
    pub deviation: f64,
    /// The lowest accuracy that an instrument may have. `None` if even a perfect one is not enough.
    pub lowest_p2: Option<f64>,
    /// The real elements, likeliest first. `None` if only their number was given.
    pub order: Option<Vec<String>>,
    /// The outcomes of the built-in check, for real elements.
    pub tree: Option<Vec<CheckOutcome>>,
    /// Reasons to trust the plan less.
    pub warnings: Vec<String>,
    #[serde(skip)]
    search_space: SearchSpace,
    #[serde(skip)]
    accuracy: Accuracy,
}

/// The elements that are searched.
#[derive(Debug)]
enum SearchSpace {
    Uniform { elements: u32, branches: u32 },
    Real { names: Vec<String>, per_hour: Vec<f64>, tree: Tree },
}

/// One outcome of a check.
#[derive(Debug, Serialize)]
pub struct CheckOutcome {
    /// Those that may have failed, given this outcome.
    pub elements: Vec<String>,
    /// Their failures per hour, together.
    pub per_hour: f64,
    /// Their share of all the machine's failures.
    pub share: f64,
    /// The element after which the next check is made. `None` if only one is left.
    pub check_after: Option<String>,
    /// The outcomes of that check.
    pub outcomes: Vec<CheckOutcome>,
}

/// Builds the search, and finds the least accurate instrument that is good enough.
pub fn plan(
    options: &DiagnosisOptions,
    settings: &Settings,
    records: Option<&MaintenanceRecords>,
) -> Result<DiagnosisPlan, AnalysisError> {
    check_range(options.elements, "elements", ELEMENTS_RANGE)?;
    check_range(options.branches, "branches", BRANCHES_RANGE)?;
    let table = &settings.plan.diagnosis;
    let search_space = options.search_space(&settings.plan, records)?;
    let chance = |chance: Option<Probability>| chance.map_or(1.0, |chance| chance.0);
    let accuracy = Accuracy { built_in: chance(options.p1.or(table.p1)), instrument: chance(options.p2.or(table.p2)) };
    let check_time = options.check_time.or(table.check_time).map(|time| time.0);
    let observed_fix = records.and_then(|records| records.mean_downtime(records.failures()));
    let fix_time = options.fix_time.or(table.fix_time).map(|time| time.0).or(observed_fix);
    let allowed_time = options.allowed_time.or(table.allowed_time).map(|time| time.0);
    if allowed_time.is_some() {
        required(check_time, "check-time", TABLE, "to keep to --allowed-time")?;
        required(fix_time, "fix-time", TABLE, "to keep to --allowed-time")?;
    }

    let restore_time = |search: &Search| check_time.zip(fix_time).map(|(check, fix)| search.restore_time(check, fix));
    let lowest_p2 = lowest_accuracy(|instrument| {
        let search = search_space.search(Accuracy { instrument, ..accuracy });
        search.deviation <= MAX_DEVIATION
            && restore_time(&search).zip(allowed_time).is_none_or(|(time, most)| time <= most)
    });
    let search = search_space.search(accuracy);
    let (order, tree) = search_space.order_and_tree().unzip();
    Ok(DiagnosisPlan {
        recommendation: recommendation(order.as_deref(), &search, lowest_p2),
        checks: search.checks,
        correct_probability: search.correct_probability,
        restore_time: restore_time(&search),
        deviation: search.deviation,
        lowest_p2,
        order,
        tree,
        warnings: records.map(warnings).unwrap_or_default(),
        search_space,
        accuracy,
    })
}

impl DiagnosisOptions {
    fn search_space(
        &self,
        plan: &PlanSettings,
        records: Option<&MaintenanceRecords>,
    ) -> Result<SearchSpace, AnalysisError> {
        let branches = self.branches.or(plan.diagnosis.branches).unwrap_or(DEFAULT_BRANCHES);
        let real = records.is_some() || !self.order.is_empty();
        match self.elements.or(plan.diagnosis.elements.filter(|_| !real)) {
            Some(elements) if elements < branches => {
                return Err(invalid_option(
                    "branches",
                    format!("{branches} outcomes are more than the {elements} --elements"),
                ));
            }
            Some(elements) => return Ok(SearchSpace::Uniform { elements, branches }),
            None if !real && plan.element.is_empty() => {
                required(None, "elements", TABLE, "unless history files or [[plan.element]] entries name real ones")?
            }
            None => {}
        }
        let (names, per_hour): (Vec<String>, Vec<f64>) = self.failure_rates(plan, records)?.into_iter().unzip();
        if names.is_empty() {
            return Err(insufficient_data("the history names no element; give their number with --elements instead"));
        }
        if names.len() > Tree::MAX_ELEMENTS {
            return Err(invalid_option(
                "order",
                format!("name at most {} of the {} elements", Tree::MAX_ELEMENTS, names.len()),
            ));
        }
        Ok(SearchSpace::Real { tree: Tree::optimal(&per_hour, branches as usize), names, per_hour })
    }

    /// The elements in the order in which a signal passes them, with their failures per hour.
    fn failure_rates(
        &self,
        plan: &PlanSettings,
        records: Option<&MaintenanceRecords>,
    ) -> Result<Vec<(String, f64)>, AnalysisError> {
        let recorded = records.map(MaintenanceRecords::elements).unwrap_or_default();
        let with_rate = |name: &String| {
            let mean_life = plan.element.iter().find(|element| element.name == *name).map(|element| element.mean_life);
            let seen = records.filter(|records| records.operating_hours() > 0.0).map(|records| {
                (records.failure_count(Some(name)) as f64).max(UNSEEN_FAILURES) / records.operating_hours()
            });
            let per_hour = mean_life.flatten().map(|hours| 1.0 / hours.0).or(seen);
            let cure = "give it a `mean_life` in [[plan.element]], or name history files with operating time";
            per_hour
                .map(|per_hour| (name.clone(), per_hour))
                .ok_or_else(|| invalid_option("order", format!("nothing tells how often {name} fails; {cure}")))
        };
        if let Some((_, twice)) = self.order.iter().enumerate().find(|(at, name)| self.order[..*at].contains(name)) {
            return Err(invalid_option("order", format!("{twice} is named twice")));
        }
        if !self.order.is_empty() {
            return self.order.iter().map(with_rate).collect();
        }
        let listed: Vec<String> = plan.element.iter().map(|element| element.name.clone()).collect();
        let mut others =
            recorded.iter().filter(|name| !listed.contains(name)).map(with_rate).collect::<Result<Vec<_>, _>>()?;
        others.sort_by(|a, b| b.1.total_cmp(&a.1));
        listed.iter().map(with_rate).chain(others.into_iter().map(Ok)).collect()
    }
}

impl SearchSpace {
    fn search(&self, accuracy: Accuracy) -> Search {
        match self {
            SearchSpace::Uniform { elements, branches } => Search::uniform(*elements, *branches, accuracy),
            SearchSpace::Real { per_hour, tree, .. } => tree.search(per_hour, accuracy),
        }
    }

    fn order_and_tree(&self) -> Option<(Vec<String>, Vec<CheckOutcome>)> {
        let SearchSpace::Real { names, per_hour, tree } = self else { return None };
        let order = check_order(per_hour).into_iter().map(|at| names[at].clone()).collect();
        Some((order, CheckOutcome::new(tree, names, per_hour).outcomes))
    }
}

impl CheckOutcome {
    fn new(tree: &Tree, names: &[String], per_hour: &[f64]) -> CheckOutcome {
        let own: f64 = per_hour[tree.elements.clone()].iter().sum();
        CheckOutcome {
            elements: names[tree.elements.clone()].to_vec(),
            per_hour: own,
            share: own / per_hour.iter().sum::<f64>(),
            check_after: tree.outcomes.first().map(|first| names[first.elements.end - 1].clone()),
            outcomes: tree.outcomes.iter().map(|outcome| CheckOutcome::new(outcome, names, per_hour)).collect(),
        }
    }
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

fn warnings(records: &MaintenanceRecords) -> Vec<String> {
    let unnamed = records.failure_count(None);
    let named: usize = records.elements().iter().map(|name| records.failure_count(Some(name))).sum();
    let few = (named < FEW_FAILURES)
        .then(|| format!("the failures laid to an element number only {named}, so the shares are rough"));
    let lost = (unnamed > 0).then(|| format!("failures that name no element are left out: {unnamed}"));
    few.into_iter().chain(lost).collect()
}

impl DiagnosisPlan {
    /// How the same search would turn out with an instrument that is right with the probability `p2`.
    pub fn search_with(&self, p2: f64) -> Search {
        self.search_space.search(Accuracy { instrument: p2, ..self.accuracy })
    }
}
