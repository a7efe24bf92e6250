//! `wearline plan strategy`.

use std::io::{self, Write};

use clap::{Args, value_parser};
use wearline_analysis::format::number;
use wearline_analysis::plan::strategy::{self, PolicyResult, RUNS_RANGE, StrategyOptions, StrategyPlan};
use wearline_common::printable;
use wearline_config::plan::values::{Cost, Hours, HoursOrZero, Share};
use wearline_models::planning::strategy::Estimate;
use wearline_web::report::Figure;

use super::elements::{ElementFlags, survival_figure, write_life};
use super::input::CommonFlags;
use super::output::{PlanOutput, print_plans};
use crate::error::CommandError;
use crate::terminal::{self, TerminalObserver};

#[derive(Args)]
pub(super) struct StrategyArguments {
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
    repair_time: Vec<HoursOrZero>,
    /// The downtime of a planned replacement, for all elements or for each [default: 0]
    #[arg(long, value_name = "HOURS", value_delimiter = ',', allow_hyphen_values = true)]
    replacement_time: Vec<HoursOrZero>,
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
    #[arg(long, default_value_t = StrategyOptions::default().seed, allow_hyphen_values = true)]
    seed: u64,
    /// The runs that measure each policy; four times as many halve the intervals
    #[arg(long, default_value_t = StrategyOptions::default().runs, allow_hyphen_values = true)]
    #[arg(value_parser = value_parser!(u32).range(RUNS_RANGE))]
    runs: u32,
    #[command(flatten)]
    elements: ElementFlags,
    #[command(flatten)]
    common: CommonFlags,
}

pub(super) fn run(arguments: StrategyArguments) -> Result<(), CommandError> {
    let options = StrategyOptions {
        inspection_cost: arguments.inspection_cost,
        stop_cost: arguments.stop_cost,
        downtime_cost: arguments.downtime_cost,
        repair_time: arguments.repair_time,
        replacement_time: arguments.replacement_time,
        noise: arguments.noise,
        fixed_rule: arguments.interval.zip(arguments.allowed),
        seed: arguments.seed,
        runs: arguments.runs,
        elements: arguments.elements.into_options(&arguments.common.machine),
    };
    let (settings, records, _history) = arguments.common.load()?;
    let plan = strategy::plan(&options, &settings, records.as_ref(), &TerminalObserver)?;
    print_plans(&arguments.common, "Maintenance policies", &[plan])
}

impl PlanOutput for StrategyPlan {
    fn write_text(&self, out: &mut impl Write) -> io::Result<()> {
        let spread = |estimate: Estimate, scale: f64| {
            format!("{} ± {}", number(scale * estimate.mean), number(scale * (estimate.high - estimate.mean)))
        };
        let available =
            |share: Estimate| format!("{:.3}% ± {:.3}", 100.0 * share.mean, 100.0 * (share.high - share.mean));
        let cells = |row: &PolicyResult| {
            vec![
                row.policy.to_owned(),
                spread(row.cost_rate, 1000.0),
                spread(row.failure_rate, 1000.0),
                number(1000.0 * row.replacement_rate.mean),
                number(1000.0 * row.inspection_rate.mean),
                row.availability.map_or_else(|| "-".to_owned(), available),
            ]
        };
        writeln!(out, "{}\n", printable(&self.recommendation))?;
        let per = format!("Per 1000 {}", self.elements[0].unit());
        let header = [&per, "Cost", "Failures", "Replacements", "Inspections", "Availability"];
        terminal::table(out, &header, &self.policies.iter().map(cells).collect::<Vec<_>>())?;
        writeln!(out, "Simulated with seed {}; ± bounds a 95% interval.\n", self.seed)?;
        let rules: Vec<Vec<String>> =
            self.policies.iter().map(|row| vec![row.policy.to_owned(), row.rule.clone()]).collect();
        terminal::table(out, &["Policy", "At its best settings"], &rules)?;
        writeln!(out)?;
        self.elements.iter().try_for_each(|element| write_life(out, element))
    }

    fn figures(&self) -> Vec<Figure> {
        let per = format!("per 1000 {}", self.elements[0].unit());
        let axes = Figure::new("Cost and failures of each policy", format!("failures {per}"), format!("cost {per}"));
        let policies = self.policies.iter().fold(axes.note(&self.recommendation), |chart, row| {
            let at = |failures: f64, cost: f64| (1000.0 * failures, 1000.0 * cost);
            let (failures, cost) = (row.failure_rate, row.cost_rate);
            chart
                .dots(row.policy, [at(failures.mean, cost.mean)])
                .line(row.policy, [at(failures.low, cost.low), at(failures.high, cost.high)])
        });
        std::iter::once(policies).chain(self.elements.iter().map(survival_figure)).collect()
    }

    fn warnings(&self) -> &[String] {
        &self.warnings
    }
}
