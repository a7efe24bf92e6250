//! `wearline plan inspection`.

use std::io::{self, Write};

use clap::{Args, value_parser};
use serde::Serialize;
use wearline_config::plan::values::{Confidence, Cost, Hours, Reading, Share};
use wearline_config::plan::{PlanSettings, UNITS};
use wearline_models::planning::inspection::{Costs, Path, Rule, Wearing};
use wearline_models::planning::spares::spares;
use wearline_schemas::Span;
use wearline_schemas::plant::{Level, Nominal};
use wearline_web::report::Figure;

use super::elements::{Element, ElementFlags};
use super::{Advice, Common, curve, figure, percent, refuse, required, write_facts};
use crate::{Failure, terminal};

/// A rule that saves less than this share of the cost of running to failure is not worth its trouble.
const LEAST_SAVING: f64 = 0.005;
/// With fewer inspections passed in a life, they decide nothing: the rule is a replacement by age.
const LEAST_INSPECTIONS: f64 = 0.005;

#[derive(Args)]
pub(super) struct Arguments {
    /// The time between inspections [default: the cheapest]
    #[arg(long, value_name = "HOURS", allow_hyphen_values = true)]
    interval: Option<Hours>,
    /// The wear, from 0 (new) to 1 (failed), above which to replace [default: the cheapest]
    #[arg(long, value_name = "WEAR", allow_hyphen_values = true)]
    allowed: Option<Share>,
    /// The cost of an inspection
    #[arg(long, value_name = "COST", allow_hyphen_values = true)]
    inspection_cost: Option<Cost>,
    /// The reading of a new element [default: from its [[parameter]] entry]
    #[arg(long, value_name = "VALUE", allow_hyphen_values = true, requires = "limit")]
    nominal: Option<Reading>,
    /// The reading at which it fails [default: from its [[parameter]] entry]
    #[arg(long, value_name = "VALUE", allow_hyphen_values = true, requires = "nominal")]
    limit: Option<Reading>,
    /// The time for which to count spares
    #[arg(long, value_name = "HOURS", allow_hyphen_values = true)]
    horizon: Option<Hours>,
    /// The number of such elements that draw on the stock [default: 1]
    #[arg(long, value_name = "COUNT", allow_hyphen_values = true, value_parser = value_parser!(u32).range(UNITS))]
    units: Option<u32>,
    /// The chance that the stock must last [default: 0.95]
    #[arg(long, value_name = "CHANCE", allow_hyphen_values = true)]
    confidence: Option<Confidence>,
    #[command(flatten)]
    elements: ElementFlags,
    #[command(flatten)]
    common: Common,
}

#[derive(Serialize)]
struct Inspection {
    recommendation: String,
    interval: f64,
    allowed: f64,
    failure_probability: f64,
    used_life: f64,
    inspections: f64,
    cost_rate: Option<f64>,
    run_to_failure_cost_rate: Option<f64>,
    /// The rule, played over the lives whose wear is on record.
    replayed: Option<Replayed>,
    spares: Option<f64>,
    stock: Option<u64>,
    horizon: Option<f64>,
    units: u32,
    confidence: f64,
    /// With `inspection_interval`, the advice as the settings spell it.
    maintain_at: Option<Level>,
    inspection_interval: Option<Span>,
    #[serde(flatten)]
    element: Element,
    warnings: Vec<String>,
    #[serde(skip)]
    costs: Option<Costs>,
    /// The `limit` that the advice rests on, if the settings lack one.
    #[serde(skip)]
    missing_limit: Option<Level>,
}

#[derive(Clone, Copy, Serialize)]
struct Replayed {
    lives: usize,
    failures: usize,
    cost_rate: Option<f64>,
}

impl Replayed {
    fn new(paths: &[Path], rule: Rule, costs: Option<Costs>) -> Option<Replayed> {
        let outcome = (!paths.is_empty()).then(|| Path::replay(paths, rule))?;
        let failures = (outcome.failure_probability * paths.len() as f64).round() as usize;
        Some(Replayed { lives: paths.len(), failures, cost_rate: costs.map(|costs| outcome.cost_rate(&costs)) })
    }
}

pub(super) fn run(arguments: &Arguments) -> Result<(), Failure> {
    if arguments.limit.is_some() && arguments.limit == arguments.nominal {
        return Err(refuse("limit", "must differ from --nominal"));
    }
    let (settings, records) = arguments.common.load()?;
    let elements = arguments.elements.resolve(&arguments.common, &settings, records.as_ref())?;
    let advice = elements.into_iter().map(|element| arguments.advise(element, &settings.plan));
    arguments.common.deliver("Inspection plan", &advice.collect::<Result<Vec<_>, _>>()?)
}

/// Refuses an interval so short that a life's inspections cannot be summed.
pub(super) fn check_interval(interval: Option<Hours>, element: &Element) -> Result<(), Failure> {
    let shortest = element.wearing.lifetime.mean() / Wearing::MAX_INSPECTIONS;
    match interval {
        Some(Hours(interval)) if interval < shortest * (1.0 - 1e-9) => Err(refuse(
            "interval",
            format!("is too short for the life of {}; give {} or more", element.label(), figure(shortest)),
        )),
        _ => Ok(()),
    }
}

impl Arguments {
    fn advise(&self, mut element: Element, plan: &PlanSettings) -> Result<Inspection, Failure> {
        check_interval(self.interval, &element)?;
        let wearing = element.wearing;
        let (rule, costs) = self.rule(&element)?;
        let outcome = wearing.outcome(rule);
        let horizon = self.horizon.or(plan.horizon).map(|hours| hours.0);
        let units = self.units.or(plan.units).unwrap_or(1);
        let confidence = self.confidence.or(plan.confidence).map_or(0.95, |confidence| confidence.0);
        let demand = horizon.map(|horizon| spares(&wearing, rule, horizon, units, confidence));
        let mut inspection = Inspection {
            recommendation: String::new(),
            interval: rule.interval,
            allowed: rule.allowed,
            failure_probability: outcome.failure_probability,
            used_life: outcome.used_life,
            inspections: outcome.inspections,
            cost_rate: costs.map(|costs| outcome.cost_rate(&costs)),
            run_to_failure_cost_rate: costs.map(|costs| costs.failure / wearing.lifetime.mean()),
            replayed: Replayed::new(element.paths(), rule, costs),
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

    /// A rule that is given whole needs no costs.
    fn rule(&self, element: &Element) -> Result<(Rule, Option<Costs>), Failure> {
        let (interval, allowed) = (self.interval.map(|hours| hours.0), self.allowed.map(|share| share.0));
        let inspection = self.inspection_cost.or(element.given.inspection_cost);
        let uncosted = element.given.failure_cost.or(element.given.replacement_cost).or(inspection).is_none();
        let purpose = match interval.zip(allowed) {
            Some((interval, allowed)) if uncosted => return Ok((Rule { interval, allowed }, None)),
            Some(_) => "to complete its costs",
            None => "to choose --interval and --allowed",
        };
        let (failure, replacement) = element.costs(purpose)?;
        let costs =
            Costs { failure, replacement, inspection: required(inspection, "inspection-cost", "[plan]", purpose)?.0 };
        Ok((element.wearing.cheapest(&costs, interval, allowed, element.paths()), Some(costs)))
    }

    fn recommend(&self, advice: &mut Inspection) {
        let element = &advice.element;
        let (label, every) = (element.label(), format!("every {} {}", figure(advice.interval), element.unit()));
        let saving = advice
            .cost_rate
            .zip(advice.run_to_failure_cost_rate)
            .map(|(cost, unplanned)| if unplanned > 0.0 { 1.0 - cost / unplanned } else { 0.0 });
        let benefit = match saving {
            Some(saving) if saving < LEAST_SAVING => {
                let rule = format!("inspecting {every}, with {} of wear allowed,", percent(advice.allowed));
                advice.recommendation = format!("Run {label} to failure: {rule} saves nothing.");
                return;
            }
            Some(saving) => format!(" That costs {:.0}% less than running it to failure.", 100.0 * saving),
            None => String::new(),
        };
        if advice.inspections < LEAST_INSPECTIONS {
            advice.recommendation = format!("Replace {label} {every}: hardly any would pass an inspection.{benefit}");
            return;
        }
        let levels = self.levels(element);
        advice.maintain_at = levels.map(|(nominal, limit)| level_at(nominal, limit, advice.allowed));
        if let Some(entry) = element.entry.as_ref().filter(|entry| entry.limit.is_none() && self.limit.is_none()) {
            advice.missing_limit = entry.maintain_at;
            advice
                .warnings
                .push(format!("{label}: {} has no `limit`, so it is taken to fail at `maintain_at`", entry.name));
        }
        let calendar_hours = advice.interval * element.lives.as_ref().map_or(1.0, |lives| lives.calendar_hours_per_age);
        advice.inspection_interval = Some(tidy_span(calendar_hours));
        let unit = element.entry.as_ref().and_then(|entry| entry.unit.as_ref()).map(|unit| format!(" {unit}"));
        let reading = advice.maintain_at.map(|level| format!(" ({}{})", spelled(level), unit.unwrap_or_default()));
        let wear = format!("{} worn{}", percent(advice.allowed), reading.unwrap_or_default());
        advice.recommendation = format!("Inspect {label} {every}, and replace it when over {wear}.{benefit}");
    }

    /// The readings at wear 0 and at wear 1.
    fn levels(&self, element: &Element) -> Option<(f64, Level)> {
        if let Some((nominal, limit)) = self.nominal.zip(self.limit) {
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

/// The reading at a wear, to a thousandth of the way to the limit or finer.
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

fn spelled(level: Level) -> String {
    match level {
        Level::One(value) => format!("{value:?}"),
        Level::Two(pair) => format!("{pair:?}"),
    }
}

/// In whole hours, minutes or seconds, whichever is the coarsest to change it by under one percent.
fn tidy_span(hours: f64) -> Span {
    let per_hour = [1.0, 60.0, 3600.0].into_iter().find(|per_hour| hours * per_hour >= 50.0).unwrap_or(3.6e6);
    Span::from_hours((hours * per_hour).round().max(1.0) / per_hour)
}

impl Inspection {
    fn write_settings(&self, out: &mut impl Write, interval: Span) -> io::Result<()> {
        let parameter = self.element.parameter.as_ref().map(|name| format!(" of {name}")).unwrap_or_default();
        let is_index = self.element.lives.as_ref().is_some_and(|lives| lives.is_index);
        let table = if is_index { "index" } else { "parameter" };
        writeln!(out, "\n# For the [[{table}]] entry{}", terminal::printable(&parameter))?;
        match self.maintain_at {
            Some(level) => writeln!(out, "maintain_at = {}", spelled(level))?,
            None => writeln!(out, "# maintain_at is {} of the way from nominal to limit", percent(self.allowed))?,
        }
        if let Some(limit) = self.missing_limit {
            writeln!(out, "limit = {}", spelled(limit))?;
        }
        writeln!(out, "inspection_interval = \"{interval}\"")?;
        if let Some(Costs { failure, replacement, inspection }) = self.costs.filter(|_| !is_index) {
            writeln!(
                out,
                "failure_cost = {failure:?}\nreplacement_cost = {replacement:?}\ninspection_cost = {inspection:?}"
            )?;
        }
        Ok(())
    }
}

impl Advice for Inspection {
    fn write_text(&self, out: &mut impl Write) -> io::Result<()> {
        let unit = self.element.unit();
        let rate = |rate: f64| format!("{} per {}", figure(rate), unit.trim_end_matches('s'));
        let demand =
            |(spares, horizon)| format!("{} in {} {unit}, for {} in use", figure(spares), figure(horizon), self.units);
        let replayed = |Replayed { lives, failures, cost_rate }| {
            let cost = cost_rate.map(|cost| format!(", at {}", rate(cost))).unwrap_or_default();
            format!("{failures} of {lives} would have failed{cost}")
        };
        let stock = |stock| format!("{stock}, to last with {} confidence", percent(self.confidence));
        writeln!(out, "{}", terminal::printable(&self.recommendation))?;
        write_facts(
            out,
            [
                ("Chance of failing first", Some(percent(self.failure_probability))),
                ("Mean life used", Some(format!("{} {unit}", figure(self.used_life)))),
                ("Inspections passed", Some(figure(self.inspections))),
                ("Cost", self.cost_rate.map(rate)),
                ("Cost if run to failure", self.run_to_failure_cost_rate.map(rate)),
                ("On the recorded lives", self.replayed.map(replayed)),
                ("Spares used", self.spares.zip(self.horizon).map(demand)),
                ("Spares to stock", self.stock.map(stock)),
            ],
        )?;
        writeln!(out)?;
        self.element.write_life(out)?;
        let has_no_readings = self.element.lives.is_some() && self.maintain_at.is_none();
        self.inspection_interval
            .filter(|_| !has_no_readings)
            .map_or(Ok(()), |interval| self.write_settings(out, interval))
    }

    fn figures(&self) -> Vec<Figure> {
        let (element, wearing) = (&self.element, self.element.wearing);
        let chosen = Rule { interval: self.interval, allowed: self.allowed };
        let measure = if self.costs.is_some() { "cost rate" } else { "chance of failing first" };
        let at = |rule: Rule| {
            let outcome = wearing.outcome(rule);
            self.costs.map_or(outcome.failure_probability, |costs| outcome.cost_rate(&costs))
        };
        let drawn = |varied: &str, axis: String| {
            let drawn = Figure::new(format!("The {measure} of {} by {varied}", element.label()), axis, measure);
            self.run_to_failure_cost_rate.into_iter().fold(drawn, |drawn, rate| drawn.level("run to failure", rate))
        };
        let by_allowed = drawn("allowed wear", "allowed wear".to_owned())
            .note(&self.recommendation)
            .line(measure, curve(0.0, 1.0, |allowed| at(Rule { allowed, ..chosen })))
            .mark("allowed", self.allowed);
        let by_interval = drawn("interval", format!("interval, {}", element.unit()))
            .line(measure, curve(self.interval / 5.0, self.interval * 4.0, |interval| at(Rule { interval, ..chosen })))
            .mark("interval", self.interval);
        vec![by_allowed, by_interval, element.survival_figure()]
    }

    fn warnings(&self) -> &[String] {
        &self.warnings
    }
}
