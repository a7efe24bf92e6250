//! `wearline plan availability`.

use std::io::{self, Write};

use clap::Args;
use wearline_analysis::format::{number, percent};
use wearline_analysis::plan::availability::{self, AvailabilityOptions, AvailabilityPlan};
use wearline_config::plan::values::{HoursOrZero, Share, StateTime};
use wearline_models::planning::availability::{Chain, STATES};
use wearline_web::report::Figure;

use super::input::CommonFlags;
use super::output::{PlanOutput, curve, print_plans};
use crate::error::CommandError;
use crate::terminal;

#[derive(Args)]
pub(super) struct AvailabilityArguments {
    /// The mean times of working, diagnosis, minor repair, overhaul, replacement and commissioning; `_` takes one
    /// from history
    #[arg(long, value_name = "T1,…,T6", value_delimiter = ',', allow_hyphen_values = true)]
    times: Vec<StateTime>,
    /// The shares of diagnoses that lead back to work, to minor repair, to overhaul and to replacement
    #[arg(long, value_name = "P21,P23,P24,P25", value_delimiter = ',', allow_hyphen_values = true)]
    branches: Vec<Share>,
    /// Also give the chances this long after starting in working
    #[arg(long, value_name = "HOURS", allow_hyphen_values = true)]
    at: Option<HoursOrZero>,
    #[command(flatten)]
    common: CommonFlags,
}

pub(super) fn run(
    AvailabilityArguments { times, branches, at, common }: AvailabilityArguments,
) -> Result<(), CommandError> {
    let options = AvailabilityOptions { times, branches, at };
    options.check()?;
    let (settings, records, _history) = common.load()?;
    print_plans(&common, "Availability", &[availability::plan(&options, &settings, records.as_ref())?])
}

impl PlanOutput for AvailabilityPlan {
    fn write_text(&self, out: &mut impl Write) -> io::Result<()> {
        let after = format!("After {} h", terminal::number_or_dash(self.at));
        let columns = [("Steady", Some(self.steady)), (&*after, self.transient), ("Observed", self.observed)];
        let (titles, shares): (Vec<&str>, Vec<[f64; 6]>) =
            columns.into_iter().filter_map(|(title, shares)| Some((title, shares?))).unzip();
        let row = |state: usize| {
            let branch = [Some(0), None, Some(1), Some(2), Some(3), None][state].map(|at| percent(self.branches[at]));
            let facts =
                [STATES[state].to_owned(), format!("{} h", number(self.times[state])), branch.unwrap_or_default()];
            facts.into_iter().chain(shares.iter().map(|shares| format!("{:.6}", shares[state]))).collect()
        };
        writeln!(out, "{}\n", self.recommendation)?;
        let header = [&["State", "Mean time", "After diagnosis"], &titles[..]].concat();
        terminal::table(out, &header, &(0..6).map(row).collect::<Vec<_>>())
    }

    fn figures(&self) -> Vec<Figure> {
        let chain = Chain { times: self.times, branches: self.branches };
        let steady_after = 5.0 * self.times[1..].iter().copied().fold(self.times[0] / 1000.0, f64::max);
        let path =
            |state: usize| curve(0.0, steady_after.max(self.at.unwrap_or(0.0)), move |at| chain.transient(at)[state]);
        let axes = |title: &str| Figure::new(title, "hours after starting in working", "probability");
        let working =
            axes("Working").note(&self.recommendation).line(STATES[0], path(0)).level("steady", self.steady[0]);
        vec![working, (1..6).fold(axes("Not working"), |chart, state| chart.line(STATES[state], path(state)))]
    }

    fn warnings(&self) -> &[String] {
        &self.warnings
    }
}
