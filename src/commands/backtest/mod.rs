//! `wearline backtest`: how well the forecasts and alerts would have done on a history.

mod alerts;
mod output;

use std::io::{self, BufWriter, Write};
use std::path::PathBuf;

use serde_json::json;
use wearline_analysis::backtest::{Backtest, BacktestOptions, backtest};
use wearline_config::Settings;
use wearline_schemas::Span;

use super::learn::TrainingInputs;
use crate::error::CommandError;
use crate::history;
use crate::terminal::TerminalObserver;

/// Without `--at`, the table shows only these shares of life.
const SHOWN_SHARES: [f64; 4] = [0.25, 0.5, 0.75, 0.9];

#[derive(clap::Args)]
pub(crate) struct BacktestArguments {
    #[command(flatten)]
    inputs: TrainingInputs,
    /// Print one JSON object with every score, forecast and alert
    #[arg(long)]
    json: bool,
    /// The shares of life at which to forecast, such as 0.5,0.75 [default: every 0.05]
    #[arg(long, value_name = "SHARES", value_delimiter = ',', value_parser = share)]
    at: Vec<f64>,
    /// The tolerance of α-λ accuracy, as a share of the remaining life, and of the horizon, as a share of the life
    #[arg(long, value_name = "SHARE", default_value_t = BacktestOptions::default().alpha, value_parser = share)]
    alpha: f64,
    /// With more machines than this, they are left out in this many groups and not one by one
    #[arg(long, value_name = "N", default_value = "100", value_parser = clap::value_parser!(u16).range(2..))]
    folds: u16,
    /// An alert that is raised longer before a failure is no warning of it [default: four alert horizons]
    #[arg(long, value_name = "SPAN")]
    max_lead: Option<Span>,
    /// Also draw the scores in one HTML file
    #[arg(long, value_name = "FILE.html")]
    report: Option<PathBuf>,
}

fn share(text: &str) -> Result<f64, &'static str> {
    text.trim().parse().ok().filter(|share| *share > 0.0 && *share < 1.0).ok_or("expected a number between 0 and 1")
}

pub(crate) fn run(arguments: BacktestArguments) -> Result<(), CommandError> {
    let settings = Settings::load(Some(&arguments.inputs.config))?;
    let history = history::load(&arguments.inputs.files, &settings)?;
    let options = BacktestOptions {
        at: arguments.at,
        alpha: arguments.alpha,
        folds: arguments.folds.into(),
        max_lead: arguments.max_lead,
    };
    let Backtest { fleets, alerts } = backtest(&history, &settings, &options, &TerminalObserver)?;

    if let Some(path) = &arguments.report {
        output::write_report(path, &fleets, &alerts)?;
    }
    let mut out = BufWriter::new(io::stdout().lock());
    if arguments.json {
        let scores = json!({ "type": "backtest", "alpha": arguments.alpha, "fleets": fleets, "alerts": alerts });
        serde_json::to_writer(&mut out, &scores)?;
        writeln!(out)?;
    } else {
        let shown = if options.at.is_empty() { &SHOWN_SHARES[..] } else { &options.at };
        if !fleets.is_empty() {
            output::write_tables(&mut out, &fleets, shown, arguments.alpha)?;
            writeln!(out)?;
        }
        alerts::write_tables(&mut out, &alerts)?;
    }
    out.flush()?;
    let plant = settings.plant_settings();
    let expects_no_lives = !plant.task.is_empty() || plant.parameter.iter().any(|entry| entry.anomaly);
    let has_levels = !plant.index.is_empty() || plant.parameter.iter().any(|it| it.has_levels());
    if fleets.is_empty() && has_levels && !expects_no_lives {
        return Err(CommandError::Failed(anyhow::anyhow!(
            "no life was seen from new until it reached `maintain_at`, or until it failed for an index, so there is no \
             truth to judge a forecast by, and only the alerts were scored. Give a longer history"
        )));
    }
    Ok(())
}
