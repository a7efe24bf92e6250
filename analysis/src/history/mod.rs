//! Reads history files of any kind and in any order, and gives each machine's events in order of time.
//!
//! This is an external merge sort. Reading leaves sorted, compressed runs in a temporary file (the spool), and a
//! machine's runs are merged when its events are needed. So memory does not grow with the history, both steps use
//! every core, and an ordered history is never sorted again.

mod clusters;
mod item;
mod merge;
mod rejects;
mod run;
mod sort;
mod spool;
mod strays;

use std::io;
use std::ops::RangeInclusive;
use std::path::{Path, PathBuf};

use rayon::prelude::*;
use wearline_config::Settings;
use wearline_ingest::files;
use wearline_processor::Plant;
use wearline_schemas::{Event, Reject, Time};
use wearline_sink::archive::Archive;

use crate::error::{AnalysisError, insufficient_data};
use crate::observer::Observer;
pub(crate) use rejects::SpooledRejects;
use run::Run;
use sort::{MachineLimit, SortedInput, Sorter};
use spool::Spool;

/// The events and rejects of some files or archives, kept in a temporary file until this is dropped.
pub struct History {
    spool: Spool,
    machines: Vec<String>,
    /// For each of `machines`.
    runs: Vec<Vec<Run>>,
    /// For each of `machines`: events outside it have become rejects. Empty if the history is too short to have strays.
    believed_periods: Vec<RangeInclusive<Time>>,
    rejects: SpooledRejects,
    event_count: u64,
    period: Option<(Time, Time)>,
}

enum Input<'a> {
    Archive(&'a Path),
    File(files::Part),
}

impl History {
    /// Reads files, archive folders, `s3://` archives, and `-` for standard input. A bad row or a stray date becomes
    /// a reject, so the result may hold no event: see [`History::require_events`].
    pub fn read(paths: &[PathBuf], settings: &Settings, observer: &dyn Observer) -> Result<History, AnalysisError> {
        let context = settings.context()?;
        let notices = settings.notices();
        observer.notices(&notices.iter().map(|(place, notice)| (place.as_str(), notice.clone())).collect::<Vec<_>>());
        let mut inputs = Vec::new();
        for path in paths {
            if path.is_dir() || path.to_string_lossy().starts_with("s3://") {
                inputs.push(Input::Archive(path));
            } else {
                let parts = files::split(path, &settings.file, rayon::current_num_threads());
                inputs.extend(parts.map_err(AnalysisError::input)?.into_iter().map(Input::File));
            }
        }
        let advance = observer.start_stage("reading", paths.iter().map(|path| size_on_disk(path)).sum());
        let spool = Spool::new().map_err(AnalysisError::TemporaryFile)?;
        let plant = Plant::new(settings.plant_settings(), settings.limits, None);
        let machine_limit =
            MachineLimit::new(settings.limits.machines, plant.map_err(|error| settings.locate_error(&error))?);
        let sort = |input: &Input<'_>| {
            let mut sorter = Sorter::new(&spool, &machine_limit);
            match input {
                Input::Archive(path) => Archive::open(&settings.archive.at(&path.to_string_lossy()), path)
                    .map_err(AnalysisError::input)?
                    .read_events(&mut sorter, &advance)
                    .map_err(AnalysisError::input)?,
                Input::File(part) => {
                    part.read(&settings.file, &context, &mut sorter, &advance).map_err(AnalysisError::input)?
                }
            }
            sorter.finish().map_err(AnalysisError::TemporaryFile)
        };
        let parts: Vec<_> = inputs.par_iter().with_max_len(1).map(sort).collect();
        let whole = parts.into_iter().try_fold(SortedInput::default(), |whole, part| {
            whole.followed_by(part?, &spool).map_err(AnalysisError::TemporaryFile)
        })?;

        let (mut machines, mut runs) = (Vec::new(), Vec::new());
        for (machine, machine_runs) in whole.machines {
            machines.push(machine);
            runs.push(machine_runs.into_runs(&spool).map_err(AnalysisError::TemporaryFile)?);
        }
        let SortedInput { rejects, event_count, period, .. } = whole;
        let mut history = History { spool, machines, runs, believed_periods: Vec::new(), rejects, event_count, period };
        history.reject_strays().map_err(AnalysisError::TemporaryFile)?;
        Ok(history)
    }

    /// The machines' names, sorted.
    pub fn machines(&self) -> &[String] {
        &self.machines
    }

    /// The number of events read, including duplicates.
    pub fn event_count(&self) -> u64 {
        self.event_count
    }

    /// The first and the last time of any event.
    pub fn period(&self) -> Option<(Time, Time)> {
        self.period
    }

    /// Fails if no row was usable.
    pub fn require_events(&self) -> Result<(), AnalysisError> {
        let problem = "no row was usable. `wearline check --sample FILE` shows what a file becomes, or why not";
        if self.event_count == 0 { Err(insufficient_data(problem)) } else { Ok(()) }
    }

    /// The number of rejects that [`History::for_each_reject`] gives.
    pub fn reject_count(&self) -> u64 {
        self.rejects.count
    }

    /// Gives the rejects in the order of the files and their rows, then stray dates, then those that a replay added.
    pub fn for_each_reject(&self, each: impl FnMut(Reject) -> io::Result<()>) -> io::Result<()> {
        self.rejects.for_each(&self.spool, each)
    }

    /// Gives the events of `machines()[machine]` in order of time. Events of equal time keep their input order.
    pub(crate) fn for_each_event(&self, machine: usize, mut each: impl FnMut(Event<'_>)) -> io::Result<()> {
        let believed = self.believed_periods.get(machine).cloned().unwrap_or(Time::MIN..=Time::MAX);
        merge::merge_runs(&self.spool, &self.machines[machine], &self.runs[machine], |event| {
            if believed.contains(&event.time) {
                each(event);
            }
        })
    }

    /// Adds a reject to one thread's own list, which `add_rejects` later appends to the history's.
    pub(crate) fn spool_reject(&self, reject: &Reject, list: &mut SpooledRejects) -> io::Result<()> {
        list.push(reject, &self.spool)
    }

    pub(crate) fn add_rejects(&mut self, list: SpooledRejects) -> io::Result<()> {
        self.rejects.append(list, &self.spool)
    }
}

fn size_on_disk(path: &Path) -> u64 {
    match (std::fs::read_dir(path), std::fs::metadata(path)) {
        (Ok(entries), _) => {
            entries.flatten().filter(|entry| !entry.path().is_symlink()).map(|entry| size_on_disk(&entry.path())).sum()
        }
        (_, metadata) => metadata.map_or(0, |metadata| metadata.len()),
    }
}
