//! `replay --archive`.

use std::sync::atomic::{AtomicU64, Ordering};
use std::time::SystemTime;

use wearline_common::Unavailable;
use wearline_config::Settings;
use wearline_engine::Instance;
use wearline_schemas::{Event, Output, Time};
use wearline_sink::archive::{Archive, ArchiveSettings, Rows};

use crate::Failure;
use crate::history::History;

/// No log has this many partitions, so a service on the same archive never touches these files.
const PARTITION: i32 = 99_999;
const BUFFER_BYTES: usize = 16 << 20;

pub(super) struct Destination {
    archive: Archive,
    /// Then every row is looked up before it is written.
    may_hold_rows: bool,
    token: String,
    writes: AtomicU64,
}

impl Destination {
    pub(super) fn open(path: &str, settings: &Settings) -> Result<Destination, Failure> {
        // Retention is a service's business; here it would delete the history that was just written.
        let archive = ArchiveSettings { retention: None, ..settings.archive.at(path) };
        let archive =
            Archive::open(&archive, path.as_ref()).map_err(|error| Failure::Usage(format!("--archive: {error}")))?;
        let may_hold_rows =
            path.contains("://") || std::fs::read_dir(path).is_ok_and(|mut entries| entries.next().is_some());
        Ok(Destination { archive, may_hold_rows, token: Instance::random_token(), writes: AtomicU64::new(0) })
    }

    /// Adds the rejects, and merges each day's files.
    pub(super) fn finish(&self, history: &History) -> Result<(), Failure> {
        let mut archiving = Archiving::new(self);
        let dated = history.period.map_or(Time::EPOCH, |(_, last)| last);
        history.rejects(|reject| {
            archiving.output(&Output::Reject(reject), dated);
            Ok(())
        })?;
        archiving.finish()?;
        self.archive.compact(PARTITION, SystemTime::now().into(), &|| true)?;
        Ok(())
    }
}

/// One thread's rows on their way to the destination.
pub(super) struct Archiving<'a> {
    destination: &'a Destination,
    rows: Rows,
    started: Time,
    /// The first error waits here, since a machine is played without stopping.
    written: Result<(), Unavailable>,
}

impl<'a> Archiving<'a> {
    pub(super) fn new(destination: &'a Destination) -> Self {
        let rows = if destination.may_hold_rows { Rows::all_possible_duplicates() } else { Rows::default() };
        Archiving { destination, rows, started: SystemTime::now().into(), written: Ok(()) }
    }

    pub(super) fn event(&mut self, event: &Event<'_>, doubtful: bool) {
        self.rows.event(event, self.started, doubtful);
        self.write_above(BUFFER_BYTES);
    }

    pub(super) fn output(&mut self, output: &Output, fallback_time: Time) {
        self.rows.output(output, fallback_time);
        self.write_above(BUFFER_BYTES);
    }

    pub(super) fn finish(mut self) -> Result<(), Unavailable> {
        self.write_above(0);
        self.written
    }

    fn write_above(&mut self, bytes: usize) {
        if self.rows.bytes() > bytes {
            let Destination { archive, token, writes, .. } = self.destination;
            let rows = self.rows.take();
            let stem = format!("replay-{token}-{:06}", writes.fetch_add(1, Ordering::Relaxed));
            self.written = self.written.clone().and_then(|()| archive.write(&rows, PARTITION, &stem));
        }
    }
}
