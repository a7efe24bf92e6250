//! Compaction and retention, beside the commit loop so that they delay no alert.

use std::collections::{BTreeMap, BTreeSet};
use std::sync::mpsc::{self, Receiver, RecvTimeoutError, Sender};
use std::thread::JoinHandle;
use std::time::{Duration, Instant, SystemTime};

use wearline_common::{Notices, Subject, Unavailable};
use wearline_engine::{ARCHIVE_PART, EngineHandle};
use wearline_schemas::Notice;
use wearline_sink::archive::Archive;

use super::job::PlantJob;
use super::retention::{PARTITIONS, Retention};

/// How often the commit loop is asked which partitions it has.
const CHECK_INTERVAL: Duration = Duration::from_millis(250);
/// The wait after an error, and between the runs of retention alone.
const RETRY_INTERVAL: Duration = Duration::from_secs(30);
/// Work that is stuck for longer is cut off, and the next start finishes it.
const GRACE: Duration = Duration::from_secs(10);

pub(crate) struct Compaction {
    archive: Archive,
    thread: JoinHandle<()>,
    /// Dropping it wakes the thread.
    running: Sender<()>,
}

impl Compaction {
    pub(crate) fn start(
        retention: Retention,
        interval: Duration,
        handle: EngineHandle<PlantJob>,
    ) -> std::io::Result<Compaction> {
        let (running, ended) = mpsc::channel();
        let (due, retention_due) = (BTreeMap::new(), Instant::now());
        let (archive, notices, expiring) = (retention.archive.clone(), retention.notices.clone(), BTreeSet::new());
        let scheduler = Scheduler {
            archive: archive.clone(),
            retention,
            interval,
            handle,
            notices,
            ended,
            due,
            expiring,
            retention_due,
        };
        Ok(Compaction { archive, thread: super::spawn("compaction", move || scheduler.run())?, running })
    }

    /// Lets a merge that is under way delete the files that it has replaced. That needs the commit loop.
    ///
    /// Then it deletes those that any earlier merge left, since this may be a stop before the first pass.
    pub(crate) fn finish(self) {
        self.archive.stop_compaction();
        drop(self.running);
        let work = move || {
            // A panic there has been reported already.
            let _ = self.thread.join();
            if let Err(problem) = self.archive.remove_replaced(PARTITIONS) {
                tracing::warn!("{problem}. If a merge was interrupted, the next start finishes it");
            }
        };
        super::wait_for(&Vec::from_iter(super::spawn("compaction", work)), GRACE);
    }
}

/// Decides when each partition has its next pass.
struct Scheduler {
    archive: Archive,
    retention: Retention,
    interval: Duration,
    handle: EngineHandle<PlantJob>,
    notices: Notices,
    ended: Receiver<()>,
    /// A partition that is not in here is due, so one that was just gained has its pass at once.
    due: BTreeMap<i32, Instant>,
    /// The partitions that may have expired events. Most passes list only recent days, and would not meet them again.
    expiring: BTreeSet<i32>,
    retention_due: Instant,
}

impl Scheduler {
    fn run(mut self) {
        let mut is_unhealthy = true;
        loop {
            if self.check_mount() {
                if is_unhealthy && Instant::now() >= self.retention_due {
                    self.retention.free_space();
                    self.retention_due = Instant::now() + RETRY_INTERVAL;
                }
                is_unhealthy = !self.run_due_passes();
            }
            if !self.goes_on_after(self.interval.min(CHECK_INTERVAL)) {
                return;
            }
        }
    }

    fn goes_on_after(&self, wait: Duration) -> bool {
        self.ended.recv_timeout(wait) == Err(RecvTimeoutError::Timeout)
    }

    /// Writes notice a missing disk too, but there may be none for a long time.
    fn check_mount(&self) -> bool {
        let (subject, mounted) = (Subject::part(ARCHIVE_PART), self.archive.check_mount());
        match &mounted {
            Ok(()) => self.notices.clear(&subject, "archive_missing"),
            Err(Unavailable(problem)) => self.notices.hold(subject, Notice::new("archive_missing", problem)),
        }
        mounted.is_ok()
    }

    fn expire(&mut self, partition: i32) -> anyhow::Result<()> {
        if self.expiring.contains(&partition) {
            let confirm = || self.handle.call(move |engine| engine.confirm(partition)).flatten();
            let may_proceed = || self.goes_on_after(Duration::ZERO).then(confirm)?;
            if self.retention.remove_events(partition..partition + 1, Some(&self.handle), &may_proceed)?.is_some() {
                self.expiring.remove(&partition);
            }
        }
        Ok(())
    }

    /// Returns whether the commit loop and the archive both work.
    fn run_due_passes(&mut self) -> bool {
        let status = |engine: &mut wearline_engine::Engine<PlantJob>| {
            Ok((engine.partitions(), engine.is_ready() && engine.archive_error().is_none()))
        };
        let Some((partitions, mut is_healthy)) = self.handle.call(status) else { return false };
        self.due.retain(|partition, _| partitions.contains(partition));
        for &partition in &partitions {
            if self.due.get(&partition).is_some_and(|due| Instant::now() < *due) || !self.goes_on_after(Duration::ZERO)
            {
                continue;
            }
            let is_ours = || self.handle.call(move |engine| engine.confirm(partition)).flatten();
            // A listing can be long, so none is made for a partition that is still recovering.
            if is_ours().is_none() {
                is_healthy = false;
                continue;
            }
            let pass = self.archive.compact(partition, SystemTime::now().into(), &is_ours);
            if pass.as_ref().is_ok_and(|report| report.has_expired_events) {
                self.expiring.insert(partition);
            }
            match pass.map_err(anyhow::Error::from).and_then(|report| self.expire(partition).map(|()| report)) {
                Ok(report) => {
                    let wait = if report.finished { self.interval } else { Duration::ZERO };
                    self.due.insert(partition, Instant::now() + wait);
                }
                Err(problem) => {
                    tracing::warn!("{problem:#}. Compaction tries again later");
                    let retry = Instant::now() + self.interval.min(RETRY_INTERVAL);
                    self.due.insert(partition, retry);
                    is_healthy = false;
                }
            }
        }
        is_healthy
    }
}
