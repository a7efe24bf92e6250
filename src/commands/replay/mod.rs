//! `wearline replay`: history files through the same processor as a live plant.

mod summary;

use std::io::{self, BufWriter, Write};
use std::path::{Path, PathBuf};

use anyhow::anyhow;
use wearline_analysis::History;
use wearline_analysis::format::count;
use wearline_analysis::replay::{self, Replay, ReplayArchive};
use wearline_common::printable;
use wearline_config::Settings;
use wearline_processor::Plant;
use wearline_schemas::Output;
use wearline_web as web;

use crate::error::CommandError;
use crate::signals;
use crate::terminal::TerminalObserver;

#[derive(clap::Args)]
pub(crate) struct ReplayArguments {
    /// CSV, JSON, xlsx, xls, ods, Parquet or Avro files, also in folders, zip or gzip; archives; or `-`, in any order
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
    /// Only list every signal, with the nearest described name for those that no setting describes
    #[arg(long, conflicts_with_all = ["archive", "report"])]
    signals: bool,
}

pub(crate) fn run(arguments: ReplayArguments) -> Result<(), CommandError> {
    let settings = Settings::load(arguments.config.as_deref())?;
    let plant = settings.plant()?;
    let archive = arguments.archive.as_deref().map(|path| ReplayArchive::open(path, &settings)).transpose()?;
    let mut history = crate::history::read(&arguments.files, &settings)?;
    let outcome = play(arguments, &mut history, &settings, &plant, archive.as_ref());
    if outcome.as_ref().is_err_and(CommandError::is_closed_pipe) {
        history.keep_quiet();
    }
    outcome
}

fn play(
    arguments: ReplayArguments,
    history: &mut History,
    settings: &Settings,
    plant: &Plant,
    archive: Option<&ReplayArchive>,
) -> Result<(), CommandError> {
    if arguments.signals {
        list_signals(history, plant, settings, arguments.json)?;
        return finish(history, arguments.strict);
    }
    let mut replayed = replay::replay(history, plant, archive, &TerminalObserver)?;
    let status = web::StatusContext::at_end_of(&replayed.projections, plant.settings());
    replayed.projections.sort_by(|a, b| status.rank(a).cmp(&status.rank(b)));
    if let Some(path) = arguments.report.filter(|_| history.event_count() > 0) {
        write_report(&path, history, &replayed, status, plant, settings)?;
    }

    let undescribed = signals::undescribed_note(&replayed.undescribed);
    let mut out = BufWriter::new(io::stdout().lock());
    if arguments.json {
        print_json(&mut out, history, replayed)?;
    } else if history.event_count() > 0 {
        summary::print(&mut out, history, &replayed, &status, &settings.context()?.timezone)?;
    }
    out.flush()?;
    if let Some(note) = undescribed {
        writeln!(io::stderr(), "read, but {}", printable(&note))?;
    }
    finish(history, arguments.strict)
}

fn list_signals(history: &History, plant: &Plant, settings: &Settings, as_json: bool) -> Result<(), CommandError> {
    let all = wearline_analysis::signals::signals(history, plant, &TerminalObserver)?;
    let mut out = BufWriter::new(io::stdout().lock());
    if as_json {
        signals::print_json(&mut out, &all)?;
    } else {
        signals::print_table(&mut out, &all, &settings.context()?.timezone)?;
    }
    Ok(out.flush()?)
}

fn finish(history: &History, is_strict: bool) -> Result<(), CommandError> {
    history.require_events()?;
    match history.reject_count() {
        rejects @ 1.. if is_strict => Err(anyhow!("`--strict` met {}", count(rejects, "reject")).into()),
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
