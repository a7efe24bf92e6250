//! Compaction and retention, beside the commit loop so that they delay no alert.

use std::sync::mpsc::{self, RecvTimeoutError, Sender};
use std::thread::JoinHandle;
use std::time::{Duration, SystemTime};

use wearline_engine::EngineHandle;
use wearline_sink::archive::Archive;

use super::job::PlantJob;

/// A service that is restarted often must still compact its archive.
const FIRST_RUN: Duration = Duration::from_secs(60);
/// A run that is stuck for longer is cut off, and the next start finishes its work.
const GRACE: Duration = Duration::from_secs(10);

pub(crate) struct Compaction {
    archive: Archive,
    thread: JoinHandle<()>,
    /// Dropping it wakes the thread.
    running: Sender<()>,
}

impl Compaction {
    pub(crate) fn start(
        archive: Archive,
        interval: Duration,
        handle: EngineHandle<PlantJob>,
    ) -> std::io::Result<Compaction> {
        let (running, ended) = mpsc::channel();
        let compacted = archive.clone();
        let goes_on_after = move |wait| ended.recv_timeout(wait) == Err(RecvTimeoutError::Timeout);
        let thread = super::spawn("compaction", move || {
            let mut wait = interval.min(FIRST_RUN);
            while goes_on_after(wait) {
                let partitions = handle.call(|engine| Ok(engine.partitions())).unwrap_or_default();
                for partition in partitions.into_iter().take_while(|_| goes_on_after(Duration::ZERO)) {
                    let is_ours = || handle.call(move |engine| engine.confirm(partition)).flatten();
                    if let Err(problem) = compacted.compact(partition, SystemTime::now().into(), &is_ours) {
                        tracing::warn!("{problem}. Compaction and retention wait for the next pass");
                        break;
                    }
                }
                wait = interval;
            }
        })?;
        Ok(Compaction { archive, thread, running })
    }

    /// Lets a merge that is under way delete the files that it has replaced. That needs the commit loop.
    pub(crate) fn finish(self) {
        self.archive.stop_compaction();
        drop(self.running);
        super::wait_for(&[self.thread], GRACE);
    }
}
