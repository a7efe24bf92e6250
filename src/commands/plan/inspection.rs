//! `wearline plan inspection`.

use std::io::{self, Write};

use clap::{Args, value_parser};
use wearline_analysis::format::{level_as_toml, number, percent};
use wearline_analysis::plan::inspection::{self, InspectionOptions, InspectionPlan, ReplayedRule};
use wearline_common::printable;
use wearline_config::plan::UNITS_RANGE;
use wearline_config::plan::values::{Confidence, Cost, Hours, ReadingValue, Share};
use wearline_models::planning::inspection::{Costs, Rule};
use wearline_schemas::Span;
use wearline_web::report::Figure;

use super::elements::{ElementFlags, survival_figure, write_life};
use super::input::CommonFlags;
use super::output::{PlanOutput, curve, print_plans, write_facts};
use crate::error::CommandError;
use crate::terminal::TerminalObserver;

#[derive(Args)]
pub(super) struct InspectionArguments {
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
    nominal: Option<ReadingValue>,
    /// The reading at which it fails [default: from its [[parameter]] entry]
    #[arg(long, value_name = "VALUE", allow_hyphen_values = true, requires = "nominal")]
    limit: Option<ReadingValue>,
    /// The time for which to count spares
    #[arg(long, value_name = "HOURS", allow_hyphen_values = true)]
    horizon: Option<Hours>,
    /// The number of such elements that draw on the stock [default: 1]
    #[arg(long, value_name = "COUNT", allow_hyphen_values = true, value_parser = value_parser!(u32).range(UNITS_RANGE))]
    units: Option<u32>,
    /// The chance that the stock must last [default: 0.95]
    #[arg(long, value_name = "CHANCE", allow_hyphen_values = true)]
    confidence: Option<Confidence>,
    #[command(flatten)]
    elements: ElementFlags,
    #[command(flatten)]
    common: CommonFlags,
}

pub(super) fn run(arguments: InspectionArguments) -> Result<(), CommandError> {
    let options = InspectionOptions {
        interval: arguments.interval,
        allowed: arguments.allowed,
        inspection_cost: arguments.inspection_cost,
        nominal_and_limit: arguments.nominal.zip(arguments.limit),
        horizon: arguments.horizon,
        units: arguments.units,
        confidence: arguments.confidence,
        elements: arguments.elements.into_options(&arguments.common.machine),
    };
    options.check()?;
    let (settings, records, _history) = arguments.common.load()?;
    let plans = inspection::plan(&options, &settings, records.as_ref(), &TerminalObserver)?;
    print_plans(&arguments.common, "Inspection plan", &plans)
}

/// Writes the plan as lines to paste into the settings.
fn write_settings(out: &mut impl Write, plan: &InspectionPlan, interval: Span) -> io::Result<()> {
    let parameter = plan.element.parameter.as_ref().map(|name| format!(" of {name}")).unwrap_or_default();
    let is_index = plan.element.is_index();
    let table = if is_index { "index" } else { "parameter" };
    writeln!(out, "\n# For the [[{table}]] entry{}", printable(&parameter))?;
    match plan.maintain_at {
        Some(level) => writeln!(out, "maintain_at = {}", level_as_toml(level))?,
        None => writeln!(out, "# maintain_at is {} of the way from nominal to limit", percent(plan.allowed))?,
    }
    if let Some(limit) = plan.missing_limit {
        writeln!(out, "limit = {}", level_as_toml(limit))?;
    }
    writeln!(out, "inspection_interval = \"{interval}\"")?;
    if let Some(Costs { failure, replacement, inspection }) = plan.costs.filter(|_| !is_index) {
        writeln!(
            out,
            "failure_cost = {failure:?}\nreplacement_cost = {replacement:?}\ninspection_cost = {inspection:?}"
        )?;
    }
    Ok(())
}

impl PlanOutput for InspectionPlan {
    fn write_text(&self, out: &mut impl Write) -> io::Result<()> {
        let unit = self.element.unit();
        let rate = |rate: f64| format!("{} per {}", number(rate), unit.trim_end_matches('s'));
        let demand =
            |(spares, horizon)| format!("{} in {} {unit}, for {} in use", number(spares), number(horizon), self.units);
        let replayed = |ReplayedRule { lives, failures, cost_rate }| {
            let cost = cost_rate.map(|cost| format!(", at {}", rate(cost))).unwrap_or_default();
            format!("{failures} of {lives} would have failed{cost}")
        };
        let stock = |stock| format!("{stock}, to last with {} confidence", percent(self.confidence));
        writeln!(out, "{}", printable(&self.recommendation))?;
        write_facts(
            out,
            [
                ("Chance of failing first", Some(percent(self.failure_probability))),
                ("Mean life used", Some(format!("{} {unit}", number(self.used_life)))),
                ("Inspections passed", Some(number(self.inspections))),
                ("Cost", self.cost_rate.map(rate)),
                ("Cost if run to failure", self.run_to_failure_cost_rate.map(rate)),
                ("On the recorded lives", self.replayed.map(replayed)),
                ("Spares used", self.spares.zip(self.horizon).map(demand)),
                ("Spares to stock", self.stock.map(stock)),
            ],
        )?;
        writeln!(out)?;
        write_life(out, &self.element)?;
        let has_no_readings = self.element.has_history() && self.maintain_at.is_none();
        self.inspection_interval
            .filter(|_| !has_no_readings)
            .map_or(Ok(()), |interval| write_settings(out, self, interval))
    }

    fn figures(&self) -> Vec<Figure> {
        let element = &self.element;
        let chosen = Rule { interval: self.interval, allowed: self.allowed };
        let measure = if self.costs.is_some() { "cost rate" } else { "chance of failing first" };
        let at = |rule| self.objective(rule);
        let chart = |varied: &str, axis: String| {
            let chart = Figure::new(format!("The {measure} of {} by {varied}", element.label()), axis, measure);
            self.run_to_failure_cost_rate.into_iter().fold(chart, |chart, rate| chart.level("run to failure", rate))
        };
        let by_allowed = chart("allowed wear", "allowed wear".to_owned())
            .note(&self.recommendation)
            .line(measure, curve(0.0, 1.0, |allowed| at(Rule { allowed, ..chosen })))
            .mark("allowed", self.allowed);
        let by_interval = chart("interval", format!("interval, {}", element.unit()))
            .line(measure, curve(self.interval / 5.0, self.interval * 4.0, |interval| at(Rule { interval, ..chosen })))
            .mark("interval", self.interval);
        vec![by_allowed, by_interval, survival_figure(element)]
    }

    fn warnings(&self) -> &[String] {
        &self.warnings
    }
}
