//! `wearline backtest`: how well the forecasts would have done on a history.

mod output;
mod score;
mod trial;

use std::io::{self, BufWriter, Write};
use std::path::PathBuf;

use anyhow::anyhow;
use serde_json::json;
use wearline_config::Settings;

use crate::Failure;
use crate::history::History;
use crate::learning::{self, Inputs, Lessons};
use score::FleetScore;
use trial::Trial;

/// Without `--at`, a life is forecast at every twentieth of it, and the table shows these.
const STEPS: u32 = 20;
const SHOWN_SHARES: [f64; 4] = [0.25, 0.5, 0.75, 0.9];

#[derive(clap::Args)]
pub(crate) struct Arguments {
    #[command(flatten)]
    inputs: Inputs,
    /// Print one JSON object with every score and every forecast
    #[arg(long)]
    json: bool,
    /// The shares of life at which to forecast, such as 0.5,0.75 [default: every 0.05]
    #[arg(long, value_name = "SHARES", value_delimiter = ',', value_parser = share)]
    at: Vec<f64>,
    /// The tolerance of α-λ accuracy, as a share of the remaining life, and of the horizon, as a share of the life
    #[arg(long, value_name = "SHARE", default_value = "0.2", value_parser = share)]
    alpha: f64,
    /// With more machines than this, they are left out in this many groups and not one by one
    #[arg(long, value_name = "N", default_value = "100", value_parser = clap::value_parser!(u16).range(2..))]
    folds: u16,
    /// Also draw the scores in one HTML file
    #[arg(long, value_name = "FILE.html")]
    report: Option<PathBuf>,
}

fn share(text: &str) -> Result<f64, &'static str> {
    text.trim().parse().ok().filter(|share| *share > 0.0 && *share < 1.0).ok_or("expected a number between 0 and 1")
}

pub(crate) fn run(arguments: Arguments) -> Result<(), Failure> {
    let settings = Settings::load(Some(&arguments.inputs.config))?;
    let plant = learning::untaught_plant(&settings)?;
    let history = History::load(&arguments.inputs.files, &settings)?;
    let lessons = Lessons::gather(&history, &plant)?;

    let mut shares = arguments.at;
    shares.sort_by(f64::total_cmp);
    shares.dedup();
    let shown = if shares.is_empty() { SHOWN_SHARES.to_vec() } else { shares.clone() };
    if shares.is_empty() {
        shares = (1..STEPS).map(|step| f64::from(step) / f64::from(STEPS)).collect();
    }
    let trial = Trial { history: &history, settings: &settings, lessons: &lessons, shares: &shares };
    let judged = trial.run(usize::from(arguments.folds))?;
    if judged.is_empty() {
        let problem = "no life was seen from new until it reached `maintain_at`, or until it failed for an index";
        return Err(anyhow!("{problem}, so there is no truth to judge a forecast by. Give a longer history").into());
    }
    let fleets: Vec<_> =
        judged.into_iter().map(|(key, lives)| FleetScore::new(key, lives, &shares, arguments.alpha)).collect();

    if let Some(path) = &arguments.report {
        output::write_report(path, &fleets)?;
    }
    let mut out = BufWriter::new(io::stdout().lock());
    if arguments.json {
        serde_json::to_writer(&mut out, &json!({ "type": "backtest", "alpha": arguments.alpha, "fleets": fleets }))?;
        writeln!(out)?;
    } else {
        output::write_tables(&mut out, &fleets, &shown, arguments.alpha)?;
    }
    Ok(out.flush()?)
}
