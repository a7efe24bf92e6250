//! `wearline replay`: history files through the same processor as a live plant.

mod archiving;
mod summary;

use std::io::{self, BufWriter, Write};
use std::path::{Path, PathBuf};

use anyhow::anyhow;
use rayon::prelude::*;
use wearline_config::Settings;
use wearline_processor::{Machine, Outputs, Plant, Verdict};
use wearline_schemas::{Alert, Body, Output, Projection, Tick, Time};
use wearline_web as web;

use crate::history::{History, Rejects};
use crate::{Failure, terminal};
use archiving::{Archiving, Destination};

/// Each has its own rows for the archive, and so writes its own files.
const SHARES_PER_CORE: usize = 4;

#[derive(clap::Args)]
pub(crate) struct Arguments {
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

#[derive(Default)]
struct Outcome {
    projections: Vec<Projection>,
    alerts: Vec<Alert>,
    refusals: Rejects,
    repeat_count: u64,
    has_readings: bool,
}

pub(crate) fn run(arguments: Arguments) -> Result<(), Failure> {
    let settings = Settings::load(arguments.config.as_deref())?;
    let plant = settings.plant()?;
    let destination = arguments.archive.as_deref().map(|path| Destination::open(path, &settings)).transpose()?;
    let mut history = History::read(&arguments.files, &settings)?;
    let outcome = play_all(&mut history, &plant, destination.as_ref())?;
    if let Some(destination) = destination {
        destination.finish(&history)?;
    }
    if let Some(path) = arguments.report.filter(|_| history.event_count > 0) {
        write_report(&path, &history, &outcome, &plant, &settings)?;
    }

    let mut out = BufWriter::new(io::stdout().lock());
    if arguments.json {
        print_json(&mut out, &history, outcome)?;
    } else if history.event_count > 0 {
        summary::print(&mut out, &history, &outcome, &settings.context()?.timezone)?;
    }
    out.flush()?;

    history.account()?;
    match history.reject_count() {
        rejects @ 1.. if arguments.strict => {
            Err(anyhow!("`--strict` met {}", terminal::count(rejects, "reject")).into())
        }
        _ => Ok(()),
    }
}

fn play_all(history: &mut History, plant: &Plant, destination: Option<&Destination>) -> Result<Outcome, Failure> {
    let machines: Vec<usize> = (0..history.machines().len()).collect();
    let share = machines.len().div_ceil(SHARES_PER_CORE * rayon::current_num_threads()).max(1);
    let bar = terminal::progress("replaying", machines.len() as u64);
    let play_share = |machines: &[usize]| -> anyhow::Result<Outcome> {
        let mut outcome = Outcome::default();
        let mut archiving = destination.map(Archiving::new);
        for machine in machines {
            play(history, *machine, plant, &mut outcome, archiving.as_mut())?;
            bar.inc(1);
        }
        archiving.map(Archiving::finish).transpose()?;
        Ok(outcome)
    };
    let mut whole = Outcome::default();
    for part in machines.par_chunks(share).with_max_len(1).map(play_share).collect::<anyhow::Result<Vec<_>>>()? {
        whole.projections.extend(part.projections);
        whole.alerts.extend(part.alerts);
        history.add_rejects(part.refusals)?;
        whole.repeat_count += part.repeat_count;
        whole.has_readings |= part.has_readings;
    }
    whole.projections.sort_by(|a, b| web::urgency(a).cmp(&web::urgency(b)));
    whole.alerts.sort_by_key(|alert| alert.time);
    Ok(whole)
}

fn play(
    history: &History,
    index: usize,
    plant: &Plant,
    outcome: &mut Outcome,
    mut archiving: Option<&mut Archiving<'_>>,
) -> io::Result<Machine> {
    let name = &history.machines()[index];
    let mut machine = Machine::new(name, plant);
    let mut outputs = Outputs { items: Vec::new(), with_projections: archiving.is_some() };
    let mut refusals_kept = Ok(());
    history.events(index, |event| {
        outcome.has_readings |= matches!(event.body, Body::Reading { .. });
        match (machine.apply(plant, &event, &mut outputs), &mut archiving) {
            (Verdict::Duplicate, _) => outcome.repeat_count += 1,
            (Verdict::Refused(reason), _) => {
                let kept = history.set_aside(
                    &wearline_processor::reject_event(&event, "history", &reason, None),
                    &mut outcome.refusals,
                );
                refusals_kept = std::mem::replace(&mut refusals_kept, Ok(())).and(kept);
            }
            (verdict, Some(archiving)) => archiving.event(&event, verdict == Verdict::PossibleDuplicate),
            (_, None) => {}
        }
        if !outputs.items.is_empty() {
            outcome.take(&mut outputs, event.time, archiving.as_deref_mut());
        }
    })?;
    refusals_kept?;
    let after = machine.newest();
    let end = history.period.map_or(after, |(_, end)| end.max(after));
    machine.tick(plant, &Tick { machine: name.clone(), after, quiet: end - after }, &mut outputs);
    outcome.take(&mut outputs, after, archiving);
    outcome.projections.extend(machine.has_projection().then(|| machine.projection(plant)));
    Ok(machine)
}

impl Outcome {
    fn take(&mut self, outputs: &mut Outputs, time: Time, mut archiving: Option<&mut Archiving<'_>>) {
        for output in outputs.items.drain(..) {
            if let Some(archiving) = &mut archiving {
                archiving.output(&output, time);
            }
            if let Output::Alert(alert) = output {
                self.alerts.push(alert);
            }
        }
    }
}

fn print_json(out: &mut impl Write, history: &History, outcome: Outcome) -> io::Result<()> {
    let mut print = |output: Output| {
        serde_json::to_writer(&mut *out, &output)?;
        writeln!(out)
    };
    history.rejects(|reject| print(Output::Reject(reject)))?;
    let projections = outcome.projections.into_iter().map(|projection| Output::Projection(Box::new(projection)));
    outcome.alerts.into_iter().map(Output::Alert).chain(projections).try_for_each(print)
}

fn write_report(
    path: &Path,
    history: &History,
    outcome: &Outcome,
    plant: &Plant,
    settings: &Settings,
) -> Result<(), Failure> {
    let mut rejects = Vec::new();
    history.rejects(|reject| {
        rejects.extend((rejects.len() < web::report::REJECTS).then_some(reject));
        Ok(())
    })?;
    // Only a few machines are drawn, so playing those again is cheaper than keeping the state of all.
    let detail = |name: &str| {
        let index = history.machines().binary_search_by(|other| other.as_str().cmp(name)).ok()?;
        Some(play(history, index, plant, &mut Outcome::default(), None).ok()?.detail(plant))
    };
    let report = web::report::Plant {
        machines: &outcome.projections,
        detail: &detail,
        alerts: &outcome.alerts,
        rejects: &rejects,
        reject_count: history.reject_count(),
        timezone: &settings.context()?.timezone,
    };
    Ok(web::report::plant(path, &report)?)
}
