//! Writes a replay's events and outputs to a Parquet archive.

use std::hash::{BuildHasher, RandomState};
use std::sync::atomic::{AtomicU64, Ordering};
use std::time::SystemTime;

use wearline_common::Unavailable;
use wearline_config::Settings;
use wearline_processor::Plant;
use wearline_schemas::{Event, Output, Reject, Time};
use wearline_sink::archive::{Archive, ArchiveSettings, Rows};

use crate::error::AnalysisError;
use crate::history::History;

/// No log has this many partitions, so a service on the same archive never touches these files.
const PARTITION: i32 = 99_999;
const BUFFER_BYTES: usize = 16 << 20;

/// The archive that a replay writes to. Replaying the same events into it again does not double them.
pub struct ReplayArchive {
    archive: Archive,
    /// If so, every row is deduplicated against the archive before it is written.
    may_hold_rows: bool,
    /// An import writes no alerts or projections, since the service makes those from all that it knows.
    is_import: bool,
    /// Makes the file names of this replay unique, and sorts them after those of earlier replays.
    token: String,
    writes: AtomicU64,
}

impl ReplayArchive {
    /// Opens a folder or an `s3://` URL. Its other options come from `[archive]`.
    pub fn open(path: &str, settings: &Settings) -> Result<ReplayArchive, AnalysisError> {
        // Retention would delete the old history that was just written.
        let archive = ArchiveSettings { retention: None, ..settings.archive.at(path) };
        let archive = Archive::open(&archive, path.as_ref())
            .map_err(|error| AnalysisError::InvalidOption { name: "archive", problem: error.to_string() })?;
        let may_hold_rows =
            path.contains("://") || std::fs::read_dir(path).is_ok_and(|mut entries| entries.next().is_some());
        Ok(ReplayArchive::new(archive, may_hold_rows, false))
    }

    /// Opens the service's own archive. It takes only the events and the rejects that it lacks.
    pub fn for_import(settings: &Settings) -> Result<ReplayArchive, AnalysisError> {
        let without_retention = ArchiveSettings { retention: None, ..settings.archive.clone() };
        let archive = Archive::open(&without_retention, &settings.data_dir().join("archive"))
            .map_err(|error| settings.locate_error(&error.within("archive")))?;
        archive.watch_mount(&settings.data_dir());
        Ok(ReplayArchive::new(archive, true, true))
    }

    /// Whether the history joins others, so that its own alerts, projections and unmatched withdrawals mean nothing.
    pub(super) fn is_import(&self) -> bool {
        self.is_import
    }

    /// How the stems of its files start. A count follows.
    pub fn writer_name(&self) -> String {
        format!("replay-{}", self.token)
    }

    /// Call it before `history` is written, so that rows for a period that the archive has withdrawn count as later.
    pub(super) fn note_withdrawals(&self, history: &mut History, plant: &Plant) -> Result<(), AnalysisError> {
        if self.may_hold_rows { history.note_archived_withdrawals(&self.archive, plant) } else { Ok(()) }
    }

    fn new(archive: Archive, may_hold_rows: bool, is_import: bool) -> ReplayArchive {
        // The standard hasher is seeded randomly, which gives twelve random hexadecimal digits.
        let random = RandomState::new().hash_one(std::process::id()) >> 16;
        // Release 1's names have only those digits, and so sort before the `t`.
        let token = format!("t{:016}-{random:012x}", Time::from(SystemTime::now()).micros());
        ReplayArchive { archive, may_hold_rows, is_import, token, writes: AtomicU64::new(0) }
    }

    /// Writes the rejects, and compacts each day's files.
    pub(super) fn finish(&self, history: &History) -> Result<(), AnalysisError> {
        let mut writer = ArchiveWriter::new(self);
        let (first_time, last_time) = history.period().unwrap_or_default();
        history.for_each_reject(|reject| {
            // An export that is imported again has often grown, and lies in another folder. Its rejects must stay the
            // same, and under the same date, to be known as duplicates.
            let (reject, time) =
                if self.is_import { (without_folder(reject), first_time) } else { (reject, last_time) };
            writer.rows.output(&Output::Reject(reject), time);
            writer.flush_above(BUFFER_BYTES);
            Ok(())
        })?;
        writer.finish()?;
        self.archive
            .compact(PARTITION, SystemTime::now().into(), &|| Some(Vec::new()))
            .map_err(AnalysisError::archive_write)?;
        Ok(())
    }
}

fn without_folder(reject: Reject) -> Reject {
    let name = reject.source.rsplit('/').next().unwrap_or_default();
    Reject::new(name, &reject.position, &reject.reason, reject.payload.as_bytes(), reject.time)
}

/// Buffers one thread's rows, and writes them in large files.
pub(super) struct ArchiveWriter<'a> {
    destination: &'a ReplayArchive,
    rows: Rows,
    started: Time,
    /// The first error is kept for `finish`, since the loop over a machine's events cannot stop early.
    written: Result<(), Unavailable>,
}

impl<'a> ArchiveWriter<'a> {
    pub(super) fn new(destination: &'a ReplayArchive) -> Self {
        let rows = if destination.may_hold_rows { Rows::all_possible_duplicates() } else { Rows::default() };
        ArchiveWriter { destination, rows, started: SystemTime::now().into(), written: Ok(()) }
    }

    pub(super) fn takes_outputs(&self) -> bool {
        !self.destination.is_import()
    }

    pub(super) fn event(&mut self, event: &Event<'_>, possible_duplicate: bool) {
        self.rows.event(event, self.started, possible_duplicate);
        self.flush_above(BUFFER_BYTES);
    }

    pub(super) fn output(&mut self, output: &Output, fallback_time: Time) {
        if self.takes_outputs() {
            self.rows.output(output, fallback_time);
            self.flush_above(BUFFER_BYTES);
        }
    }

    pub(super) fn finish(mut self) -> Result<(), AnalysisError> {
        self.flush_above(0);
        self.written.map_err(AnalysisError::archive_write)
    }

    fn flush_above(&mut self, bytes: usize) {
        if self.rows.bytes() > bytes {
            let ReplayArchive { archive, writes, .. } = self.destination;
            let rows = self.rows.take();
            let stem = format!("{}-{:06}", self.destination.writer_name(), writes.fetch_add(1, Ordering::Relaxed));
            self.written = self.written.clone().and_then(|()| archive.write(&rows, PARTITION, &stem));
        }
    }
}
