//! `wearline plan`: four planners that work from flags, from `[plan]`, or from the plant's own history.

mod availability;
mod diagnosis;
mod elements;
mod input;
mod inspection;
mod output;
mod strategy;

use clap::{Args, Subcommand};

use crate::error::CommandError;

#[derive(Args)]
#[command(after_help = "Times are hours, or spans such as 30d. Costs are in any one currency.")]
pub(crate) struct PlanArguments {
    #[command(subcommand)]
    planner: Planner,
}

#[derive(Subcommand)]
enum Planner {
    /// How often to inspect, at what wear to replace, and how many spares to hold
    Inspection(inspection::InspectionArguments),
    /// Which of four maintenance policies costs least
    Strategy(strategy::StrategyArguments),
    /// Where a machine's time goes
    Availability(availability::AvailabilityArguments),
    /// How to find the failed element
    Diagnosis(diagnosis::DiagnosisArguments),
}

pub(crate) fn run(arguments: PlanArguments) -> Result<(), CommandError> {
    match arguments.planner {
        Planner::Inspection(arguments) => inspection::run(arguments),
        Planner::Strategy(arguments) => strategy::run(arguments),
        Planner::Availability(arguments) => availability::run(arguments),
        Planner::Diagnosis(arguments) => diagnosis::run(arguments),
    }
}
