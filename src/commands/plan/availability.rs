//! `wearline plan availability`.

use std::io::{self, Write};

use anyhow::anyhow;
use clap::Args;
use serde::Serialize;
use wearline_config::plan::values::{Pause, Share, StateTime};
use wearline_config::plan::{branches, state_times};
use wearline_models::planning::availability::{Branch, Chain, Observed, STATES};
use wearline_web::report::Figure;

use super::records::Records;
use super::{Advice, Common, curve, figure, percent, refuse, required};
use crate::{Failure, terminal};

const TABLE: &str = "[plan.availability]";
/// Shares of fewer stops than this are uncertain by a tenth or more.
const FEW_STOPS: u64 = 25;

#[derive(Args)]
pub(super) struct Arguments {
    /// The mean times of working, diagnosis, minor repair, overhaul, replacement and commissioning; `_` takes one
    /// from history
    #[arg(long, value_name = "T1,…,T6", value_delimiter = ',', allow_hyphen_values = true)]
    times: Vec<StateTime>,
    /// The shares of diagnoses that lead back to work, to minor repair, to overhaul and to replacement
    #[arg(long, value_name = "P21,P23,P24,P25", value_delimiter = ',', allow_hyphen_values = true)]
    branches: Vec<Share>,
    /// Also give the chances this long after starting in working
    #[arg(long, value_name = "HOURS", allow_hyphen_values = true)]
    at: Option<Pause>,
    #[command(flatten)]
    common: Common,
}

#[derive(Serialize)]
struct Availability {
    recommendation: String,
    states: [&'static str; 6],
    steady: [f64; 6],
    transient: Option<[f64; 6]>,
    at: Option<f64>,
    observed: Option<[f64; 6]>,
    /// Those in the history.
    stops: Option<u64>,
    times: [f64; 6],
    branches: [f64; 4],
    warnings: Vec<String>,
}

pub(super) fn run(arguments: &Arguments) -> Result<(), Failure> {
    let flagged_times = state_times(&arguments.times).map_err(|problem| refuse("times", problem))?;
    let flagged_branches = branches(&arguments.branches).map_err(|problem| refuse("branches", problem))?;
    let (settings, records) = arguments.common.load()?;
    let table = &settings.plan.availability;
    let given_times = flagged_times.or(state_times(&table.times).map_err(Failure::Usage)?).unwrap_or_default();
    let given_branches = flagged_branches.or(branches(&table.branches).map_err(Failure::Usage)?);

    let observed = records.map(|records| observe(&records, &given_times));
    let no_stops = || anyhow!("the history holds no stop or no operating time; give --times and --branches instead");
    let seen = observed.as_ref().map(|observed| observed.chain().ok_or_else(no_stops)).transpose()?;
    let purpose = "in full unless history files are named";
    let mut times = [0.0; 6];
    for (state, time) in times.iter_mut().enumerate() {
        *time = required(given_times[state].or(seen.map(|seen| seen.times[state])), "times", TABLE, purpose)?;
    }
    let branches = required(given_branches.or(seen.map(|seen| seen.branches)), "branches", TABLE, purpose)?;

    let chain = Chain { times, branches };
    let (at, stops) = (arguments.at.or(table.at).map(|at| at.0), observed.as_ref().map(Observed::stops));
    let advice = Availability {
        recommendation: recommendation(&chain),
        states: STATES,
        steady: chain.steady(),
        transient: at.map(|at| chain.transient(at)),
        at,
        observed: observed.as_ref().and_then(Observed::shares),
        stops,
        times,
        branches,
        warnings: doubts(&chain, stops),
    };
    arguments.common.deliver("Availability", &[advice])
}

/// Unless it is given, diagnosis is taken to last as long as the stops in which nothing was found.
fn observe(records: &Records, given_times: &[Option<f64>; 6]) -> Observed {
    let stops = records.stops();
    let fruitless: Vec<f64> = stops.iter().filter(|stop| stop.0 == Branch::NothingFound).map(|stop| stop.1).collect();
    let diagnosis = given_times[1].unwrap_or(fruitless.iter().sum::<f64>() / fruitless.len().max(1) as f64);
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
        return format!("The machine stops every {} h, but how long for is unknown.", figure(chain.times[0]));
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

fn doubts(chain: &Chain, stops: Option<u64>) -> Vec<String> {
    let mut doubts = Vec::new();
    if let Some(stops) = stops.filter(|stops| *stops < FEW_STOPS) {
        doubts.push(format!(
            "the history holds only {}, so its times and branches are rough",
            terminal::count(stops, "stop")
        ));
    }
    let visited = Chain { times: [1.0; 6], ..*chain }.steady();
    let untimed: Vec<&str> =
        (1..6).filter(|state| chain.times[*state] == 0.0 && visited[*state] > 0.0).map(|state| STATES[state]).collect();
    if !untimed.is_empty() {
        doubts.push(format!(
            "the history shows no time of its own for {}; give it in --times, as in _,2,_,_,_,4",
            untimed.join(", ")
        ));
    }
    doubts
}

impl Advice for Availability {
    fn write_text(&self, out: &mut impl Write) -> io::Result<()> {
        let after = format!("After {} h", terminal::figure(self.at));
        let columns = [("Steady", Some(self.steady)), (&*after, self.transient), ("Observed", self.observed)];
        let (titles, shares): (Vec<&str>, Vec<[f64; 6]>) =
            columns.into_iter().filter_map(|(title, shares)| Some((title, shares?))).unzip();
        let row = |state: usize| {
            let branch = [Some(0), None, Some(1), Some(2), Some(3), None][state].map(|at| percent(self.branches[at]));
            let facts =
                [STATES[state].to_owned(), format!("{} h", figure(self.times[state])), branch.unwrap_or_default()];
            facts.into_iter().chain(shares.iter().map(|shares| format!("{:.6}", shares[state]))).collect()
        };
        writeln!(out, "{}\n", self.recommendation)?;
        let header = [&["State", "Mean time", "After diagnosis"], &titles[..]].concat();
        terminal::table(out, &header, &(0..6).map(row).collect::<Vec<_>>())
    }

    fn figures(&self) -> Vec<Figure> {
        let chain = Chain { times: self.times, branches: self.branches };
        let settled = 5.0 * self.times[1..].iter().copied().fold(self.times[0] / 1000.0, f64::max);
        let path = |state: usize| curve(0.0, settled.max(self.at.unwrap_or(0.0)), move |at| chain.transient(at)[state]);
        let axes = |title: &str| Figure::new(title, "hours after starting in working", "probability");
        let working =
            axes("Working").note(&self.recommendation).line(STATES[0], path(0)).level("steady", self.steady[0]);
        vec![working, (1..6).fold(axes("Not working"), |drawn, state| drawn.line(STATES[state], path(state)))]
    }

    fn warnings(&self) -> &[String] {
        &self.warnings
    }
}
