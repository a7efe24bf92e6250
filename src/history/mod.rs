//! History files of any kind and in any order, as each machine's events in order of time.
//!
//! Reading leaves sorted, compressed runs in a temporary file, and a machine's runs are merged as it is played. So
//! memory does not grow with the history, both steps use every core, and an ordered history is never re-sorted.

mod gather;
mod item;
mod merge;
mod rejects;
mod spool;

use std::io::{self, Write};
use std::path::{Path, PathBuf};

use anyhow::{Context as _, anyhow};
use rayon::prelude::*;
use wearline_config::Settings;
use wearline_ingest::files;
use wearline_schemas::{Event, Reject, Time};
use wearline_sink::archive::Archive;

use crate::{Failure, terminal};
use gather::{Gathered, Gatherer, Roster};
pub(crate) use rejects::Rejects;
use spool::{Run, Spool};

const REJECTS_SHOWN: u64 = 5;

pub(crate) struct History {
    spool: Spool,
    /// In the order of their names.
    machines: Vec<String>,
    runs: Vec<Vec<Run>>,
    rejects: Rejects,
    pub event_count: u64,
    /// The first and the last time of any event.
    pub period: Option<(Time, Time)>,
}

enum Input<'a> {
    Archive(&'a Path),
    File(files::Part),
}

impl History {
    /// Counts rejects on standard error, and fails if no row was usable.
    pub(crate) fn load(paths: &[PathBuf], settings: &Settings) -> Result<History, Failure> {
        let history = History::read(paths, settings)?;
        history.account()?;
        Ok(history)
    }

    pub(crate) fn read(paths: &[PathBuf], settings: &Settings) -> Result<History, Failure> {
        let context = settings.context()?;
        let mut inputs = Vec::new();
        for path in paths {
            if path.is_dir() || path.to_string_lossy().starts_with("s3://") {
                inputs.push(Input::Archive(path));
            } else {
                inputs.extend(
                    files::split(path, &settings.file, rayon::current_num_threads())?.into_iter().map(Input::File),
                );
            }
        }
        let bar = terminal::progress("reading", paths.iter().map(|path| size(path)).sum());
        let (spool, roster) = (Spool::new()?, Roster::new(settings.limits.machines));
        let gather = |input: &Input<'_>| -> anyhow::Result<Gathered> {
            let mut gatherer = Gatherer::new(&spool, &roster);
            let progress = |bytes| bar.inc(bytes);
            match input {
                Input::Archive(path) => Archive::open(&settings.archive.at(&path.to_string_lossy()), path)?
                    .read_events(&mut gatherer, &progress)?,
                Input::File(part) => part.read(&settings.file, &context, &mut gatherer, &progress)?,
            }
            gatherer.finish().context(spool::CURE)
        };
        let parts: Vec<_> = inputs.par_iter().with_max_len(1).map(gather).collect();
        let whole = parts
            .into_iter()
            .try_fold(Gathered::default(), |whole, part| whole.followed_by(part?, &spool).context(spool::CURE))?;

        let (mut machines, mut runs) = (Vec::new(), Vec::new());
        for (machine, gathered) in whole.machines {
            machines.push(machine);
            runs.push(gathered.into_runs(&spool).context(spool::CURE)?);
        }
        let Gathered { rejects, event_count, period, .. } = whole;
        Ok(History { spool, machines, runs, rejects, event_count, period })
    }

    pub(crate) fn machines(&self) -> &[String] {
        &self.machines
    }

    /// Events of equal time keep the order in which they were given.
    pub(crate) fn events(&self, machine: usize, each: impl FnMut(Event<'_>)) -> io::Result<()> {
        merge::play(&self.spool, &self.machines[machine], &self.runs[machine], each)
    }

    /// In the order of the files and their rows, and then those that were added.
    pub(crate) fn rejects(&self, each: impl FnMut(Reject) -> io::Result<()>) -> io::Result<()> {
        self.rejects.each(&self.spool, each)
    }

    pub(crate) fn reject_count(&self) -> u64 {
        self.rejects.count
    }

    /// Keeps a reject that playing caused, until `add_rejects`.
    pub(crate) fn set_aside(&self, reject: &Reject, aside: &mut Rejects) -> io::Result<()> {
        aside.push(reject, &self.spool)
    }

    pub(crate) fn add_rejects(&mut self, aside: Rejects) -> io::Result<()> {
        self.rejects.append(aside, &self.spool)
    }

    /// Counts rejects on standard error, and fails if no row was usable.
    pub(crate) fn account(&self) -> Result<(), Failure> {
        let mut seen = 0;
        self.rejects(|reject| {
            seen += 1;
            if seen <= REJECTS_SHOWN { tell(&reject) } else { Ok(()) }
        })?;
        if self.rejects.count > 0 {
            let more = if self.rejects.count > REJECTS_SHOWN { "; `replay --json` lists them all" } else { "" };
            writeln!(io::stderr(), "{}{more}", terminal::count(self.rejects.count, "reject"))?;
        }
        match self.event_count {
            0 => {
                Err(anyhow!("no row was usable. `wearline check --sample FILE` shows what a file becomes, or why not")
                    .into())
            }
            _ => Ok(()),
        }
    }
}

fn tell(reject: &Reject) -> io::Result<()> {
    let line = format!("rejected {}, {}: {}", reject.source, reject.position, reject.reason);
    writeln!(io::stderr(), "{}", terminal::printable(&line))
}

fn size(path: &Path) -> u64 {
    match (std::fs::read_dir(path), std::fs::metadata(path)) {
        (Ok(entries), _) => {
            entries.flatten().filter(|entry| !entry.path().is_symlink()).map(|entry| size(&entry.path())).sum()
        }
        (_, metadata) => metadata.map_or(0, |metadata| metadata.len()),
    }
}
