//! How often to inspect, at what wear to replace, and how many spares to hold.

use serde::Serialize;
use wearline_config::Settings;
use wearline_config::plan::values::{Confidence, Cost, Hours, ReadingValue, Share};
use wearline_config::plan::{PlanSettings, UNITS_RANGE};
use wearline_models::planning::inspection::{Costs, Path, Rule};
use wearline_models::planning::spares::spares;
use wearline_schemas::Span;
use wearline_schemas::plant::{Level, Nominal};

use super::elements::{ElementOptions, PlannedElement};
use super::options::{check_range, required};
use super::records::MaintenanceRecords;
use crate::error::{AnalysisError, invalid_option};
use crate::format::{level_as_toml, number, percent};
use crate::observer::Observer;

/// A rule that saves less than this share of the cost of running to failure is not recommended.
const MIN_SAVING: f64 = 0.005;
/// If an element passes fewer inspections than this on average, the rule is really a replacement by age.
const MIN_INSPECTIONS: f64 = 0.005;

/// What is already decided or known. Whatever is `None` comes from the settings, or is chosen.
#[derive(Clone, Debug, Default)]
pub struct InspectionOptions {
    /// The time between inspections. By default, the cheapest.
    pub interval: Option<Hours>,
    /// The wear, from 0 (new) to 1 (failed), above which to replace. By default, the cheapest.
    pub allowed: Option<Share>,
    /// The cost of one inspection.
    pub inspection_cost: Option<Cost>,
    /// The readings of a new and of a failed element. By default, those of its `[[parameter]]` entry.
    pub nominal_and_limit: Option<(ReadingValue, ReadingValue)>,
    /// The period for which to count spares.
    pub horizon: Option<Hours>,
    /// How many such elements share the stock of spares. By default, 1.
    pub units: Option<u32>,
    /// The probability that the stock must last. By default, 0.95.
    pub confidence: Option<Confidence>,
    /// The elements, each of which gets a plan of its own.
    pub elements: ElementOptions,
}

/// The inspection rule for one element, and what it leads to. Times are in the element's unit.
#[derive(Debug, Serialize)]
pub struct InspectionPlan {
    /// The advice in a sentence or two. It may hold names from the input, unescaped.
    pub recommendation: String,
    /// The time between inspections.
    pub interval: f64,
    /// The wear, from 0 to 1, above which an inspection leads to a replacement.
    pub allowed: f64,
    /// The probability that the element fails before it is replaced.
    pub failure_probability: f64,
    /// The mean age at replacement or failure.
    pub used_life: f64,
    /// The mean number of inspections that it passes.
    pub inspections: f64,
    /// The cost per unit of time. `None` if no costs were given.
    pub cost_rate: Option<f64>,
    /// The same with no inspections, for comparison.
    pub run_to_failure_cost_rate: Option<f64>,
    /// `None` if no life has its wear on record.
    pub replayed: Option<ReplayedRule>,
    /// The mean number of spares used within `horizon`.
    pub spares: Option<f64>,
    /// The smallest stock that lasts for `horizon` with the probability `confidence`.
    pub stock: Option<u64>,
    /// The period for which spares were counted, if any.
    pub horizon: Option<f64>,
    /// How many such elements share the stock.
    pub units: u32,
    /// The probability that `stock` lasts.
    pub confidence: f64,
    /// `allowed` as a reading, for the settings. `None` if the levels are unknown, or inspections are not advised.
    pub maintain_at: Option<Level>,
    /// `interval` in calendar time, for the settings. `None` if inspections are not advised.
    pub inspection_interval: Option<Span>,
    /// The element, and the life that was assumed for it.
    #[serde(flatten)]
    pub element: PlannedElement,
    /// Reasons to trust the plan less.
    pub warnings: Vec<String>,
    /// The costs that were used, if any were given.
    #[serde(skip)]
    pub costs: Option<Costs>,
    /// The `limit` that was assumed, if the `[[parameter]]` entry has none.
    #[serde(skip)]
    pub missing_limit: Option<Level>,
}

/// What a rule would have done on the lives whose wear is on record.
#[derive(Clone, Copy, Debug, Serialize)]
pub struct ReplayedRule {
    /// The number of such lives.
    pub lives: usize,
    /// How many of them would have ended in a failure.
    pub failures: usize,
    /// The cost per unit of time. `None` if no costs were given.
    pub cost_rate: Option<f64>,
}

impl ReplayedRule {
    fn new(paths: &[Path], rule: Rule, costs: Option<Costs>) -> Option<ReplayedRule> {
        let outcome = (!paths.is_empty()).then(|| Path::replay(paths, rule))?;
        let failures = (outcome.failure_probability * paths.len() as f64).round() as usize;
        Some(ReplayedRule { lives: paths.len(), failures, cost_rate: costs.map(|costs| outcome.cost_rate(&costs)) })
    }
}

/// Gives one plan for each element. An element with too little history is left out, and `observer` is warned.
pub fn plan(
    options: &InspectionOptions,
    settings: &Settings,
    records: Option<&MaintenanceRecords>,
    observer: &dyn Observer,
) -> Result<Vec<InspectionPlan>, AnalysisError> {
    options.check()?;
    let elements = options.elements.resolve(settings, records, observer)?;
    elements.into_iter().map(|element| options.plan_element(element, &settings.plan)).collect()
}

impl InspectionOptions {
    /// Finds the mistakes that need no settings and no history. [`plan`] does this too.
    pub fn check(&self) -> Result<(), AnalysisError> {
        if self.nominal_and_limit.is_some_and(|(nominal, limit)| nominal == limit) {
            return Err(invalid_option("limit", "must differ from --nominal"));
        }
        check_range(self.units, "units", UNITS_RANGE)
    }

    fn plan_element(&self, mut element: PlannedElement, plan: &PlanSettings) -> Result<InspectionPlan, AnalysisError> {
        element.check_interval(self.interval)?;
        let wearing = element.wearing;
        let (rule, costs) = self.rule(&element)?;
        let outcome = wearing.outcome(rule);
        let horizon = self.horizon.or(plan.horizon).map(|hours| hours.0);
        let units = self.units.or(plan.units).unwrap_or(1);
        let confidence = self.confidence.or(plan.confidence).map_or(0.95, |confidence| confidence.0);
        let demand = horizon.map(|horizon| spares(&wearing, rule, horizon, units, confidence));
        let mut inspection = InspectionPlan {
            recommendation: String::new(),
            interval: rule.interval,
            allowed: rule.allowed,
            failure_probability: outcome.failure_probability,
            used_life: outcome.used_life,
            inspections: outcome.inspections,
            cost_rate: costs.map(|costs| outcome.cost_rate(&costs)),
            run_to_failure_cost_rate: costs.map(|costs| costs.failure / wearing.lifetime.mean()),
            replayed: ReplayedRule::new(element.paths(), rule, costs),
            spares: demand.map(|demand| demand.expected),
            stock: demand.map(|demand| demand.stock),
            horizon,
            units,
            confidence,
            maintain_at: None,
            inspection_interval: None,
            warnings: std::mem::take(&mut element.warnings),
            element,
            costs,
            missing_limit: None,
        };
        self.recommend(&mut inspection);
        Ok(inspection)
    }

    /// The given or the cheapest rule. Costs are optional if both of its parts are given.
    fn rule(&self, element: &PlannedElement) -> Result<(Rule, Option<Costs>), AnalysisError> {
        let (interval, allowed) = (self.interval.map(|hours| hours.0), self.allowed.map(|share| share.0));
        let inspection = self.inspection_cost.or(element.given.inspection_cost);
        let has_no_costs = element.given.failure_cost.or(element.given.replacement_cost).or(inspection).is_none();
        let purpose = match interval.zip(allowed) {
            Some((interval, allowed)) if has_no_costs => return Ok((Rule { interval, allowed }, None)),
            Some(_) => "to complete its costs",
            None => "to choose --interval and --allowed",
        };
        let (failure, replacement) = element.costs(purpose)?;
        let costs =
            Costs { failure, replacement, inspection: required(inspection, "inspection-cost", "[plan]", purpose)?.0 };
        Ok((element.wearing.cheapest(&costs, interval, allowed, element.paths()), Some(costs)))
    }

    /// Fills in the recommendation, and the settings that would apply it.
    fn recommend(&self, advice: &mut InspectionPlan) {
        let element = &advice.element;
        let (label, every) = (element.label(), format!("every {} {}", number(advice.interval), element.unit()));
        let saving = advice
            .cost_rate
            .zip(advice.run_to_failure_cost_rate)
            .map(|(cost, unplanned)| if unplanned > 0.0 { 1.0 - cost / unplanned } else { 0.0 });
        let benefit = match saving {
            Some(saving) if saving < MIN_SAVING => {
                let rule = format!("inspecting {every}, with {} of wear allowed,", percent(advice.allowed));
                advice.recommendation = format!("Run {label} to failure: {rule} saves nothing.");
                return;
            }
            Some(saving) => format!(" That costs {:.0}% less than running it to failure.", 100.0 * saving),
            None => String::new(),
        };
        if advice.inspections < MIN_INSPECTIONS {
            advice.recommendation = format!("Replace {label} {every}: hardly any would pass an inspection.{benefit}");
            return;
        }
        let levels = self.levels(element);
        advice.maintain_at = levels.map(|(nominal, limit)| level_at(nominal, limit, advice.allowed));
        if let Some(entry) =
            element.entry.as_ref().filter(|entry| entry.limit.is_none() && self.nominal_and_limit.is_none())
        {
            advice.missing_limit = entry.maintain_at;
            advice
                .warnings
                .push(format!("{label}: {} has no `limit`, so it is taken to fail at `maintain_at`", entry.name));
        }
        let calendar_hours = advice.interval * element.lives.as_ref().map_or(1.0, |lives| lives.calendar_hours_per_age);
        advice.inspection_interval = Some(rounded_span(calendar_hours));
        let unit = element.entry.as_ref().and_then(|entry| entry.unit.as_ref()).map(|unit| format!(" {unit}"));
        let reading =
            advice.maintain_at.map(|level| format!(" ({}{})", level_as_toml(level), unit.unwrap_or_default()));
        let wear = format!("{} worn{}", percent(advice.allowed), reading.unwrap_or_default());
        advice.recommendation = format!("Inspect {label} {every}, and replace it when over {wear}.{benefit}");
    }

    /// The readings at wear 0 and at wear 1.
    fn levels(&self, element: &PlannedElement) -> Option<(f64, Level)> {
        if let Some((nominal, limit)) = self.nominal_and_limit {
            return Some((nominal.0, Level::One(limit.0)));
        }
        let entry = element.entry.as_ref()?;
        let nominal = match entry.nominal {
            Nominal::Value(value) => value,
            Nominal::First => element.lives.as_ref()?.mean_nominal?,
        };
        Some((nominal, entry.limit.or(entry.maintain_at)?))
    }
}

/// The reading at this wear, rounded to a thousandth of the distance from nominal to limit, or finer.
fn level_at(nominal: f64, limit: Level, wear: f64) -> Level {
    let reading = |limit: f64| {
        let decimals = (3.0 - (limit - nominal).abs().log10().floor()).clamp(0.0, 300.0) as usize;
        let exact = nominal + wear * (limit - nominal);
        format!("{exact:.decimals$}").parse().unwrap_or(exact).clamp(nominal.min(limit), nominal.max(limit))
    };
    match limit {
        Level::One(limit) => Level::One(reading(limit)),
        Level::Two(pair) => Level::Two(pair.map(reading)),
    }
}

/// Rounds to whole hours, minutes or seconds: the largest unit that changes it by less than one percent.
fn rounded_span(hours: f64) -> Span {
    let per_hour = [1.0, 60.0, 3600.0].into_iter().find(|per_hour| hours * per_hour >= 50.0).unwrap_or(3.6e6);
    Span::from_hours((hours * per_hour).round().max(1.0) / per_hour)
}

impl InspectionPlan {
    /// The cost rate of another rule for the same element or, if there are no costs, its probability of failure.
    pub fn objective(&self, rule: Rule) -> f64 {
        let outcome = self.element.wearing.outcome(rule);
        self.costs.map_or(outcome.failure_probability, |costs| outcome.cost_rate(&costs))
    }
}
