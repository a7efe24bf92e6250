//! Where a machine's time goes, by a Markov chain of six states.

use serde::Serialize;
use wearline_config::Settings;
use wearline_config::plan::values::{HoursOrZero, Share, StateTime};
use wearline_config::plan::{branch_probabilities, state_times};
use wearline_models::planning::availability::{Branch, Chain, Observed, STATES};

use super::options::required;
use super::records::MaintenanceRecords;
use crate::error::{AnalysisError, insufficient_data, invalid_option};
use crate::format::{count, number, percent};

const TABLE: &str = "[plan.availability]";
/// Shares of fewer stops than this are uncertain by a tenth or more.
const FEW_STOPS: u64 = 25;

/// The chain. Whatever is `None` or empty comes from the settings, or else from history.
#[derive(Clone, Debug, Default)]
pub struct AvailabilityOptions {
    /// The mean times of working, diagnosis, minor repair, overhaul, replacement and commissioning.
    pub times: Vec<StateTime>,
    /// The shares of diagnoses that lead back to work, to minor repair, to overhaul and to replacement.
    pub branches: Vec<Share>,
    /// Also give the probabilities this long after starting in the working state.
    pub at: Option<HoursOrZero>,
}

impl AvailabilityOptions {
    /// Finds the mistakes that need no settings and no history. [`plan`] does this too.
    pub fn check(&self) -> Result<(), AnalysisError> {
        checked_times(&self.times)?;
        checked_branches(&self.branches).map(drop)
    }
}

fn checked_times(times: &[StateTime]) -> Result<Option<[Option<f64>; 6]>, AnalysisError> {
    state_times(times).map_err(|problem| invalid_option("times", problem))
}

fn checked_branches(branches: &[Share]) -> Result<Option<[f64; 4]>, AnalysisError> {
    branch_probabilities(branches).map_err(|problem| invalid_option("branches", problem))
}

/// The share of time in each state. Arrays of six are in the order of `states`.
#[derive(Debug, Serialize)]
pub struct AvailabilityPlan {
    /// The advice in a sentence or two.
    pub recommendation: String,
    /// The names of the states. The first is working.
    pub states: [&'static str; 6],
    /// The share of time in each state in the long run.
    pub steady: [f64; 6],
    /// The probability of each state at the time `at`.
    pub transient: Option<[f64; 6]>,
    /// Hours after starting in the working state.
    pub at: Option<f64>,
    /// The share of time in each state in the history.
    pub observed: Option<[f64; 6]>,
    /// The number of stops in the history.
    pub stops: Option<u64>,
    /// The mean hours in each state.
    pub times: [f64; 6],
    /// The shares of diagnoses that lead back to work, to minor repair, to overhaul and to replacement.
    pub branches: [f64; 4],
    /// Reasons to trust the plan less.
    pub warnings: Vec<String>,
}

/// Solves the chain, and says which state to shorten first.
pub fn plan(
    options: &AvailabilityOptions,
    settings: &Settings,
    records: Option<&MaintenanceRecords>,
) -> Result<AvailabilityPlan, AnalysisError> {
    let table = &settings.plan.availability;
    let given_times = checked_times(&options.times)?.or(checked_times(&table.times)?).unwrap_or_default();
    let given_branches = checked_branches(&options.branches)?.or(checked_branches(&table.branches)?);

    let observed = records.map(|records| observe(records, &given_times));
    let no_stops =
        || insufficient_data("the history holds no stop or no operating time; give --times and --branches instead");
    let seen = observed.as_ref().map(|observed| observed.chain().ok_or_else(no_stops)).transpose()?;
    let purpose = "in full unless history files are named";
    let mut times = [0.0; 6];
    for (state, time) in times.iter_mut().enumerate() {
        *time = required(given_times[state].or(seen.map(|seen| seen.times[state])), "times", TABLE, purpose)?;
    }
    let branches = required(given_branches.or(seen.map(|seen| seen.branches)), "branches", TABLE, purpose)?;

    let chain = Chain { times, branches };
    let (at, stops) = (options.at.or(table.at).map(|at| at.0), observed.as_ref().map(Observed::stops));
    Ok(AvailabilityPlan {
        recommendation: recommendation(&chain),
        states: STATES,
        steady: chain.steady(),
        transient: at.map(|at| chain.transient(at)),
        at,
        observed: observed.as_ref().and_then(Observed::shares),
        stops,
        times,
        branches,
        warnings: warnings(&chain, stops),
    })
}

/// Unless its time is given, diagnosis is assumed to last as long as the stops in which nothing was found.
fn observe(records: &MaintenanceRecords, given_times: &[Option<f64>; 6]) -> Observed {
    let stops = records.stops();
    let nothing_found: Vec<f64> =
        stops.iter().filter(|stop| stop.0 == Branch::NothingFound).map(|stop| stop.1).collect();
    let diagnosis = given_times[1].unwrap_or(nothing_found.iter().sum::<f64>() / nothing_found.len().max(1) as f64);
    let mut observed = Observed::default();
    observed.add_work(records.operating_hours());
    for (branch, hours) in stops {
        observed.add_stop(branch, hours, diagnosis, given_times[5].unwrap_or(0.0));
    }
    observed
}

fn recommendation(chain: &Chain) -> String {
    let steady = chain.steady();
    let costliest = (1..6).max_by(|a, b| steady[*a].total_cmp(&steady[*b])).filter(|state| steady[*state] > 0.0);
    let Some(state) = costliest else {
        return format!("The machine stops every {} h, but how long for is unknown.", number(chain.times[0]));
    };
    let mut halved = *chain;
    halved.times[state] /= 2.0;
    format!(
        "The machine works {:.2}% of the time. Shorten {} first: it takes {} of the rest, and halving it gives {:.2}%.",
        100.0 * steady[0],
        STATES[state],
        percent(steady[state] / steady[1..].iter().sum::<f64>()),
        100.0 * halved.steady()[0],
    )
}

fn warnings(chain: &Chain, stops: Option<u64>) -> Vec<String> {
    let mut warnings = Vec::new();
    if let Some(stops) = stops.filter(|stops| *stops < FEW_STOPS) {
        warnings.push(format!("the history holds only {}, so its times and branches are rough", count(stops, "stop")));
    }
    let visited = Chain { times: [1.0; 6], ..*chain }.steady();
    let untimed: Vec<&str> =
        (1..6).filter(|state| chain.times[*state] == 0.0 && visited[*state] > 0.0).map(|state| STATES[state]).collect();
    if !untimed.is_empty() {
        warnings.push(format!(
            "the history shows no time of its own for {}; give it in --times, as in _,2,_,_,_,4",
            untimed.join(", ")
        ));
    }
    warnings
}
