//! Writes the spool to the archive, lists its writer in the state, and doubles no row while the state may be behind.

use std::sync::{Arc, Condvar, Mutex, MutexGuard, PoisonError};
use std::time::{Duration, Instant};

use wearline_common::Unavailable;
use wearline_engine::{ArchiveTask, KnownWriters, RowsInMemory, SpoolReader};
use wearline_sink::archive::{Archive, Rows};

use super::writers::writer_of;
use crate::backend::AnyBackend;
use crate::write_to_archive;

/// How long rows wait for the check at a start. After that they are deduplicated, which only costs time.
const CHECK_WAIT: Duration = Duration::from_secs(5);
/// The outputs of the last rebuild reach the archive a little after the catch-up has ended.
const AFTER_CATCH_UP: Duration = Duration::from_secs(600);

/// How the state compares with the archive.
#[derive(Clone, Copy, Default, PartialEq)]
pub(super) enum Standing {
    #[default]
    Unchecked,
    Behind,
    CaughtUp(Instant),
    Current,
}

/// Shared by the catch-up and the archive's thread.
#[derive(Default)]
pub(super) struct SharedStanding {
    standing: Mutex<Standing>,
    changed: Condvar,
}

impl SharedStanding {
    pub(super) fn set(&self, standing: Standing) {
        *self.lock() = standing;
        self.changed.notify_all();
    }

    fn needs_deduplication(&self, wait: Duration) -> bool {
        let waited = self.changed.wait_timeout_while(self.lock(), wait, |it| *it == Standing::Unchecked);
        *waited.unwrap_or_else(PoisonError::into_inner).0 != Standing::Current
    }

    /// Only a write that succeeds ends the deduplication, since rows wait for as long as the archive fails.
    fn note_write(&self, has_succeeded: bool) {
        let mut standing = self.lock();
        match *standing {
            Standing::CaughtUp(_) if !has_succeeded => *standing = Standing::CaughtUp(Instant::now()),
            Standing::CaughtUp(since) if since.elapsed() > AFTER_CATCH_UP => *standing = Standing::Current,
            _ => {}
        }
    }

    fn lock(&self) -> MutexGuard<'_, Standing> {
        self.standing.lock().unwrap_or_else(PoisonError::into_inner)
    }
}

pub(crate) struct ArchiveWriter {
    archive: Archive,
    backend: AnyBackend,
    spool: Box<dyn SpoolReader>,
    pub(super) standing: Arc<SharedStanding>,
    check_wait: Duration,
    /// What this process has added to the state's list.
    listed: KnownWriters,
}

impl ArchiveWriter {
    /// It deduplicates every row until a catch-up has compared the state with the archive.
    pub(crate) fn new(archive: Archive, backend: AnyBackend) -> ArchiveWriter {
        let (spool, standing, listed) = (backend.spool(), Arc::default(), KnownWriters::new());
        ArchiveWriter { archive, backend, spool, standing, check_wait: CHECK_WAIT, listed }
    }

    /// For when no catch-up runs, so that there is no check to wait for.
    pub(crate) fn unchecked(self) -> ArchiveWriter {
        ArchiveWriter { check_wait: Duration::ZERO, ..self }
    }

    /// As [`write_to_archive`].
    pub(crate) fn write(&mut self, mut task: ArchiveTask) -> Result<(), Unavailable> {
        let mut write = || {
            if self.standing.needs_deduplication(std::mem::take(&mut self.check_wait)) {
                self.mark_possible_duplicates(&mut task)?;
            }
            self.list_writer(&task.stem)?;
            write_to_archive(&task, self.spool.as_mut(), &self.archive)
        };
        let written = write();
        self.standing.note_write(written.is_ok());
        written
    }

    fn mark_possible_duplicates(&mut self, task: &mut ArchiveTask) -> Result<(), Unavailable> {
        let stored = match task.in_memory.take().and_then(|kept| kept.rows.downcast::<Rows>().ok()) {
            Some(rows) => rows.save(),
            None => task.read_rows(self.spool.as_mut())?,
        };
        let mut rows = Rows::load(&stored)
            .map_err(|error| Unavailable(format!("cannot archive the rows {}: {error}", task.stem)))?;
        rows.mark_possible_duplicates();
        task.in_memory = Some(RowsInMemory { bytes: rows.bytes(), rows: Arc::new(rows) });
        Ok(())
    }

    /// Before the files exist, so that no check finds them and misses the entry.
    fn list_writer(&mut self, stem: &str) -> Result<(), Unavailable> {
        let (writer, end) = writer_of(stem);
        // A copy of the database may be restored, and then knows only a part of what its writer went on to write.
        let known = if matches!(self.backend, AnyBackend::Embedded(_)) { end } else { i64::MAX };
        if self.listed.get(writer) < Some(&known) {
            let entry = KnownWriters::from([(writer.to_owned(), known)]);
            self.backend.add_known_writers(&entry).map_err(|error| Unavailable(error.to_string()))?;
            self.listed.extend(entry);
        }
        Ok(())
    }
}
