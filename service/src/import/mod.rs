//! Imports history into a running or stopped service, and asks it for rebuilds.
//!
//! An import writes straight to the archive, and only notes go through the log. So it delays no alert, and a second run
//! finishes an interrupted one.

mod link;
mod selection;
mod upload;

use std::fs::{self, File, TryLockError};
use std::path::Path;

use anyhow::{Context, anyhow, bail};
use wearline_analysis::format::count;
use wearline_analysis::replay::{self, Replay, ReplayArchive};
use wearline_analysis::{History, Observer};
use wearline_common::rebuild::RebuildStep;
use wearline_processor::Plant;

pub use link::{OnInterrupt, ServiceLink};
pub(crate) use upload::uploads;

/// What became of the machines that were to be rebuilt.
#[derive(Debug, Default)]
pub struct RebuildOutcome {
    /// How many there were.
    pub machines: u64,
    /// How many of them stay as they were.
    pub failed: u64,
    /// The first few causes, each naming its machine.
    pub problems: Vec<String>,
}

impl RebuildOutcome {
    /// Fails with the causes, a line each, unless every machine was rebuilt.
    pub fn require_success(&self) -> anyhow::Result<()> {
        if self.failed == 0 {
            return Ok(());
        }
        let unlisted = self.failed.saturating_sub(self.problems.len() as u64);
        let more = (unlisted > 0).then(|| format!("{unlisted} more are not shown."));
        let causes: Vec<_> = self.problems.iter().cloned().chain(more).collect();
        bail!("{} of {} could not be rebuilt:\n{}", self.failed, count(self.machines, "machine"), causes.join("\n"))
    }
}

impl ServiceLink<'_> {
    /// Archives the events and rejects that the archive lacks. Call [`ServiceLink::adopt`] afterwards.
    ///
    /// The history is replayed on the way, which gives the notices and rejects of `replay`. Its alerts and projections
    /// are not kept, since they know nothing of the machines' other events.
    pub fn store(&mut self, history: &mut History, plant: &Plant) -> anyhow::Result<Replay> {
        let archive = ReplayArchive::for_import(self.settings)?;
        self.connect()?;
        let _lock = lock_imports(&self.settings.data_dir(), self.observer)?;
        let (_, until) = history.period().unwrap_or_default();
        self.send("preparing", &machines_of(history), |ticket| RebuildStep::Prepare { ticket, until })?;
        self.writer = Some(archive.writer_name());
        Ok(replay::replay(history, plant, Some(&archive), self.observer)?)
    }

    /// Rebuilds the machines of a history that has been stored. Fails with the causes unless all were rebuilt.
    pub fn adopt(&mut self, history: &History) -> anyhow::Result<()> {
        let outcome = self.rebuild(&machines_of(history), false)?;
        self.mark_adopted()?;
        outcome.require_success().map_err(|error| {
            anyhow!("the history is in the archive, but {error}\nCorrect this, and then run `wearline rebuild`.")
        })
    }

    /// Returns once each machine has been rebuilt or has failed. With `force`, history that only the state knows is
    /// given up.
    pub fn rebuild(&mut self, machines: &[String], force: bool) -> anyhow::Result<RebuildOutcome> {
        self.connect()?;
        self.send("rebuilding", machines, |ticket| RebuildStep::Request { ticket: Some(ticket), force })
    }

    /// The present names of the machines, in the state or in the archive, that match any pattern. With none, of all.
    pub fn find_machines(&mut self, patterns: &[String], plant: &Plant) -> anyhow::Result<Vec<String>> {
        self.connect()?;
        let mut known = self.saved_machines()?;
        known.extend(self.settings.open_archive()?.machines()?);
        selection::select(&known, patterns, |name| plant.present_name(name))
    }
}

fn machines_of(history: &History) -> Vec<String> {
    history.all_machines().map(str::to_owned).collect()
}

/// Two imports at once could both find that the archive lacks a row, and both write it.
fn lock_imports(data_dir: &Path, observer: &dyn Observer) -> anyhow::Result<File> {
    let path = data_dir.join("import.lock");
    let lock = || {
        fs::create_dir_all(data_dir)?;
        let file = File::options().create(true).append(true).open(&path)?;
        match file.try_lock() {
            Err(TryLockError::WouldBlock) => {
                observer.warn("another import is running, and this one waits for it");
                file.lock()?;
            }
            locked => locked?,
        }
        std::io::Result::Ok(file)
    };
    lock().with_context(|| format!("cannot lock {}", path.display()))
}
