//! `wearline replay`: history files through the same processor as a live plant.

mod summary;

use std::io::{self, BufWriter, Write};
use std::path::{Path, PathBuf};

use anyhow::anyhow;
use wearline_analysis::History;
use wearline_analysis::format::count;
use wearline_analysis::replay::{self, Replay, ReplayArchive};
use wearline_config::Settings;
use wearline_processor::Plant;
use wearline_schemas::Output;
use wearline_web as web;

use crate::error::CommandError;
use crate::history::report_rejects;
use crate::terminal::TerminalObserver;

#[derive(clap::Args)]
pub(crate) struct ReplayArguments {
    /// CSV, JSON, JSON Lines, xlsx, Parquet or Avro files, archive folders, or `-`, in any order
    #[arg(required = true, value_name = "FILE")]
    files: Vec<PathBuf>,
    /// The settings that describe the plant and the files
    #[arg(long, value_name = "FILE")]
    config: Option<PathBuf>,
    /// Print JSON Lines: every reject, every alert, and each machine's last projection
    #[arg(long)]
    json: bool,
    /// Exit with 1 if any row is rejected
    #[arg(long)]
    strict: bool,
    /// Also write the events and outputs to this Parquet archive
    #[arg(long, value_name = "DIR")]
    archive: Option<String>,
    /// Also write the web pages' views as one HTML file
    #[arg(long, value_name = "FILE.html")]
    report: Option<PathBuf>,
}

pub(crate) fn run(arguments: ReplayArguments) -> Result<(), CommandError> {
    let settings = Settings::load(arguments.config.as_deref())?;
    let plant = settings.plant()?;
    let archive = arguments.archive.as_deref().map(|path| ReplayArchive::open(path, &settings)).transpose()?;
    let mut history = History::read(&arguments.files, &settings, &TerminalObserver)?;
    let mut replayed = replay::replay(&mut history, &plant, archive.as_ref(), &TerminalObserver)?;
    let status = web::StatusContext::at_end_of(&replayed.projections, plant.settings());
    replayed.projections.sort_by(|a, b| status.rank(a).cmp(&status.rank(b)));
    if let Some(path) = arguments.report.filter(|_| history.event_count() > 0) {
        write_report(&path, &history, &replayed, status, &plant, &settings)?;
    }

    let mut out = BufWriter::new(io::stdout().lock());
    if arguments.json {
        print_json(&mut out, &history, replayed)?;
    } else if history.event_count() > 0 {
        summary::print(&mut out, &history, &replayed, &status, &settings.context()?.timezone)?;
    }
    out.flush()?;

    report_rejects(&history)?;
    history.require_events()?;
    match history.reject_count() {
        rejects @ 1.. if arguments.strict => Err(anyhow!("`--strict` met {}", count(rejects, "reject")).into()),
        _ => Ok(()),
    }
}

fn print_json(out: &mut impl Write, history: &History, replayed: Replay) -> io::Result<()> {
    let mut print = |output: Output| {
        serde_json::to_writer(&mut *out, &output)?;
        writeln!(out)
    };
    history.for_each_reject(|reject| print(Output::Reject(reject)))?;
    let projections = replayed.projections.into_iter().map(|projection| Output::Projection(Box::new(projection)));
    replayed.alerts.into_iter().map(Output::Alert).chain(projections).try_for_each(print)
}

fn write_report(
    path: &Path,
    history: &History,
    replayed: &Replay,
    status: web::StatusContext,
    plant: &Plant,
    settings: &Settings,
) -> Result<(), CommandError> {
    let mut rejects = Vec::new();
    history.for_each_reject(|reject| {
        rejects.extend((rejects.len() < web::report::MAX_REJECTS).then_some(reject));
        Ok(())
    })?;
    let detail = |machine: &str| replay::machine_detail(history, plant, machine).ok().flatten();
    let report = web::report::PlantReport {
        machines: &replayed.projections,
        detail: &detail,
        alerts: &replayed.alerts,
        rejects: &rejects,
        reject_count: history.reject_count(),
        status,
        timezone: &settings.context()?.timezone,
    };
    Ok(web::report::write_plant(path, &report)?)
}
