//! `wearline plan diagnosis`.

use std::io::{self, Write};

use clap::{Args, value_parser};
use wearline_analysis::format::{number, percent};
use wearline_analysis::plan::diagnosis::{self, CheckOutcome, DiagnosisOptions, DiagnosisPlan};
use wearline_common::printable;
use wearline_config::plan::values::{Hours, HoursOrZero, Probability};
use wearline_config::plan::{BRANCHES_RANGE, ELEMENTS_RANGE};
use wearline_models::planning::diagnosis::MAX_DEVIATION;
use wearline_web::report::Figure;

use super::input::CommonFlags;
use super::output::{PlanOutput, curve, print_plans, write_facts};
use crate::error::CommandError;

#[derive(Args)]
pub(super) struct DiagnosisArguments {
    /// The number of equally likely elements [default: the real ones of the settings and the history]
    #[arg(long, value_name = "COUNT", allow_hyphen_values = true, conflicts_with_all = ["files", "order"])]
    #[arg(value_parser = value_parser!(u32).range(ELEMENTS_RANGE))]
    elements: Option<u32>,
    /// The real elements, in the order in which a signal passes them [default: as in the settings, or likeliest first]
    #[arg(long, value_name = "NAME", value_delimiter = ',')]
    order: Vec<String>,
    /// The outcomes of the built-in check [default: 3]
    #[arg(long, value_name = "COUNT", allow_hyphen_values = true)]
    #[arg(value_parser = value_parser!(u32).range(BRANCHES_RANGE))]
    branches: Option<u32>,
    /// The chance that the built-in check is right [default: 1]
    #[arg(long, value_name = "CHANCE", allow_hyphen_values = true)]
    p1: Option<Probability>,
    /// The chance that each later check is right [default: 1]
    #[arg(long, value_name = "CHANCE", allow_hyphen_values = true)]
    p2: Option<Probability>,
    /// The time that a check takes
    #[arg(long, value_name = "TIME", allow_hyphen_values = true)]
    check_time: Option<HoursOrZero>,
    /// The time that the fix takes [default: the MTTR in history]
    #[arg(long, value_name = "TIME", allow_hyphen_values = true)]
    fix_time: Option<HoursOrZero>,
    /// The longest mean time to restore that the cheapest instrument may lead to
    #[arg(long, value_name = "TIME", allow_hyphen_values = true)]
    allowed_time: Option<Hours>,
    #[command(flatten)]
    common: CommonFlags,
}

pub(super) fn run(arguments: DiagnosisArguments) -> Result<(), CommandError> {
    let DiagnosisArguments { elements, order, branches, p1, p2, check_time, fix_time, allowed_time, common } =
        arguments;
    let options = DiagnosisOptions { elements, order, branches, p1, p2, check_time, fix_time, allowed_time };
    let (settings, records, _history) = common.load()?;
    print_plans(&common, "Diagnosis", &[diagnosis::plan(&options, &settings, records.as_ref())?])
}

fn write_tree(out: &mut impl Write, nodes: &[CheckOutcome], indent: &str) -> io::Result<()> {
    for (at, node) in nodes.iter().enumerate() {
        let (connector, continuation) = if at + 1 == nodes.len() { ("└─ ", "   ") } else { ("├─ ", "│  ") };
        let names = match &node.elements[..] {
            [first, _, _, .., last] => format!("{first} … {last}"),
            few => few.join(", "),
        };
        let next = node.check_after.as_ref().map(|name| format!(": check after {name}")).unwrap_or_default();
        writeln!(out, "{indent}{connector}{}", printable(&format!("{names} ({}){next}", percent(node.share))))?;
        write_tree(out, &node.outcomes, &format!("{indent}{continuation}"))?;
    }
    Ok(())
}

impl PlanOutput for DiagnosisPlan {
    fn write_text(&self, out: &mut impl Write) -> io::Result<()> {
        writeln!(out, "{}", printable(&self.recommendation))?;
        if let Some(tree) = &self.tree {
            writeln!(out, "\nBuilt-in check")?;
            write_tree(out, tree, "")?;
        }
        write_facts(
            out,
            [
                ("Checks after the built-in one", Some(number(self.checks))),
                ("Chance of the right element", Some(format!("{:.6}", self.correct_probability))),
                ("Mean time to restore", self.restore_time.map(|time| format!("{time:.4}"))),
                ("Mean distance from it", Some(format!("{:.4}", self.deviation))),
                ("Lowest p2", self.lowest_p2.map(|lowest| format!("{lowest:.4}"))),
            ],
        )
    }

    fn figures(&self) -> Vec<Figure> {
        let search = |p2| self.search_with(p2);
        let axes = |measure: &str| {
            let chart = Figure::new(format!("The {measure} by the instrument's accuracy"), "p2", measure);
            self.lowest_p2.into_iter().fold(chart, |chart, lowest| chart.mark("lowest p2", lowest))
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
