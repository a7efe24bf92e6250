//! Hands the spool to the archiver, oldest rows first, and deletes what the archive has taken.

use std::time::Duration;

use wearline_common::{Backoff, Unavailable};

use super::Engine;
use crate::{ArchiveTask, Archiver, EngineError, Job, StateWrites, Transaction, metrics};

/// How long a closing loop goes on writing to an archive that works. The rest waits for the next start.
const CLOSING_TIME: Duration = Duration::from_secs(60);

pub(super) struct Archiving {
    archiver: Box<dyn Archiver>,
    /// The partition and the stem of the task that is running.
    running: Option<(i32, String)>,
    /// Partitions take turns, so that one that cannot be written holds up no other.
    last_partition: i32,
    backoff: Backoff,
    not_before: Duration,
}

impl Archiving {
    pub(super) fn new(archiver: Box<dyn Archiver>) -> Archiving {
        Archiving {
            archiver,
            running: None,
            last_partition: -1,
            backoff: Backoff::default(),
            not_before: Duration::ZERO,
        }
    }

    pub(super) fn is_busy(&self) -> bool {
        self.running.is_some()
    }
}

impl<J: Job> Engine<J> {
    /// Takes the running task's outcome if it comes within `wait`, and starts the next task.
    pub(super) fn archive_step(&mut self, wait: Duration) -> Result<(), EngineError> {
        if self.archiving.is_busy()
            && let Some(outcome) = self.archiving.archiver.finished(wait)
            && let Some((number, stem)) = self.archiving.running.take()
        {
            self.finish_task(number, &stem, outcome)?;
        }
        let spools = || self.partitions.values().map(|partition| &partition.spool);
        metrics::SPOOL_BYTES.set(spools().map(|spool| spool.bytes() as i64).sum());
        metrics::SPOOL_CHECKPOINTS.set(spools().map(|spool| spool.len() as i64).sum());
        if !self.archiving.is_busy()
            && spools().any(|spool| spool.len() > 0)
            && (self.clock)() >= self.archiving.not_before
        {
            self.start_task()?;
        }
        Ok(())
    }

    /// Gives up at the archive's first error, since it is asked to stop.
    pub(super) fn archive_all(&mut self) -> Result<(), EngineError> {
        let deadline = (self.clock)() + CLOSING_TIME;
        self.archiving.not_before = Duration::ZERO;
        self.partitions.values_mut().for_each(|partition| partition.spool.error = None);
        while self.partitions.values().any(|partition| partition.spool.len() > 0) {
            if let Some(error) = self.archive_error() {
                return Err(error.clone().into());
            }
            if (self.clock)() >= deadline {
                return Err(EngineError::unavailable("the archive is too slow to take all that waits for it"));
            }
            self.archiving.not_before = Duration::ZERO;
            self.archive_step(Duration::from_millis(100))?;
        }
        Ok(())
    }

    fn start_task(&mut self) -> Result<(), EngineError> {
        let last = self.archiving.last_partition;
        let mut in_turn = self.partitions.range(last + 1..).chain(self.partitions.range(..=last));
        let task = in_turn.find_map(|(&partition, held)| {
            let (entry, rows) = held.spool.first()?;
            Some(ArchiveTask { partition, stem: entry.stem.clone(), keys: entry.keys(), in_memory: rows.clone() })
        });
        let Some(task) = task else { return Ok(()) };
        // A fenced instance must not write files that its successor may have written and merged already.
        self.commit(Some(task.partition))?;
        (self.archiving.last_partition, self.archiving.running) =
            (task.partition, Some((task.partition, task.stem.clone())));
        self.archiving.archiver.start(task);
        Ok(())
    }

    fn finish_task(&mut self, number: i32, stem: &str, outcome: Result<(), Unavailable>) -> Result<(), EngineError> {
        // The partition may have been lost meanwhile, and even gained again.
        let held = self.partitions.get_mut(&number);
        let Some(partition) = held.filter(|it| it.spool.first().is_some_and(|(entry, _)| entry.stem == stem)) else {
            return Ok(());
        };
        partition.spool.error = outcome.err();
        if partition.spool.error.is_some() {
            metrics::ARCHIVE_ERRORS.inc();
            self.archiving.not_before = (self.clock)() + self.archiving.backoff.next_wait();
            return Ok(());
        }
        self.archiving.backoff.reset();
        let entries = Box::new(partition.spool.pop().into_iter().flat_map(|entry| entry.keys()).map(|key| (key, None)));
        let state = Some(StateWrites { partition: number, entries, saved: partition.checkpoint.saved });
        let transaction = Transaction { state, ..self.gather(Some(number)) };
        metrics::commit(self.backend.as_mut(), transaction)
    }
}
