//! Reads an archive's events back, for a replay.

use std::collections::HashSet;

use wearline_schemas::{Body, Collect, Event, Time};

use super::details_join::{invalid_row, read_joined};
use super::error::{ArchiveError, retry_if_vanished};
use super::file::FileReader;
use super::layout::{Day, FileLocation, ListedFile, by_day};
use super::origins::{FileOrigins, take_replaced};
use super::readings::ReadingCursor;
use super::records::{RecordCursor, read_event};
use super::store::{FileFilter, FileStore};
use super::table::Table;
use crate::avro::{DatumReader, Malformed};

/// The most memory spent on sorting stops. If there are more, they are read in several passes.
pub(super) const MAX_STOP_BYTES: usize = 32 << 20;

/// The archive is empty, out of reach, or has a file that cannot be read. The text names the place, cause and cure.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[error("{0}")]
pub struct ReadError(String);

pub(super) fn read_events(
    store: &dyn FileStore,
    max_stop_bytes: usize,
    collect: &mut impl Collect,
    progress: &dyn Fn(u64),
) -> Result<(), ReadError> {
    let mut files = 0;
    for &table in Table::ALL.iter().filter(|table| table.definition().holds_events) {
        let read = match table {
            Table::Readings => each_file(store, table, progress, |file| read_readings(file, collect)),
            Table::Stops => read_stops(store, max_stop_bytes, collect, progress),
            Table::States | Table::Maintenance => read_with_details(store, table, collect, progress),
            _ => each_file(store, table, progress, |file| each_event(file, |event, _, _| collect.event(event))),
        };
        files += read.map_err(|error| ReadError(error.describe(store.name())))?;
    }
    if files == 0 {
        return Err(ReadError(format!(
            "{} holds no archived events; name the folder that holds readings/, states/, stops/, maintenance/ or usage/",
            store.name()
        )));
    }
    Ok(())
}

/// Reads the stops in the order of their `sequence`, and returns how many files there were.
fn read_stops(
    store: &dyn FileStore,
    max_bytes: usize,
    collect: &mut impl Collect,
    progress: &dyn Fn(u64),
) -> Result<usize, ArchiveError> {
    let mut pass = StopPass { max_bytes, ..StopPass::default() };
    let mut progress = progress;
    loop {
        let files = each_file(store, Table::Stops, progress, |file| {
            each_event(file, |_, sequence, row| pass.offer((sequence, row.into())))
        })?;
        pass.stops.sort_unstable();
        for (_, row) in &pass.stops {
            let event = read_event(Table::Stops, &mut DatumReader::new(row));
            collect.event(event.expect("it was checked when it was read"));
        }
        let Some(last) = pass.last else { return Ok(files) };
        pass = StopPass { max_bytes, after: Some(last), ..StopPass::default() };
        progress = &|_| {};
    }
}

/// Reads a table together with `event_details`, and returns how many files the table had.
fn read_with_details(
    store: &dyn FileStore,
    table: Table,
    collect: &mut impl Collect,
    progress: &dyn Fn(u64),
) -> Result<usize, ArchiveError> {
    let (mut count, days_with_details) = (0, days_of(store, Table::EventDetails)?);
    for day in days_of(store, table)? {
        if !days_with_details.contains(&day) {
            let mut read = |file: FileReader| each_event(file, |event, _, _| collect.event(event));
            count += each_file_of_day(store, table, day, progress, &mut read)?;
            continue;
        }
        let mut done = None;
        retry_if_vanished(|| {
            let own = current_files(store, table, day)?;
            let files = [own.clone(), current_files(store, Table::EventDetails, day)?].concat();
            read_joined(store, table, &files, &mut done, collect)?;
            // A day's details may be read for several tables, but count as progress only once.
            let counted = if table == Table::States { &files } else { &own };
            progress(counted.iter().map(|entry| entry.bytes).sum());
            count += own.len();
            Ok(())
        })?;
    }
    Ok(count)
}

/// Hands `read` each file of a table that no other replaces, and returns how many there were.
fn each_file(
    store: &dyn FileStore,
    table: Table,
    progress: &dyn Fn(u64),
    mut read: impl FnMut(FileReader) -> Result<(), ArchiveError>,
) -> Result<usize, ArchiveError> {
    days_of(store, table)?.into_iter().map(|day| each_file_of_day(store, table, day, progress, &mut read)).sum()
}

fn each_file_of_day(
    store: &dyn FileStore,
    table: Table,
    day: Day,
    progress: &dyn Fn(u64),
    read: &mut impl FnMut(FileReader) -> Result<(), ArchiveError>,
) -> Result<usize, ArchiveError> {
    let mut done: HashSet<FileLocation> = HashSet::new();
    retry_if_vanished(|| {
        for entry in current_files(store, table, day)? {
            if !done.contains(&entry.location) {
                read(FileReader::open(store, &entry)?)?;
                progress(entry.bytes);
                done.insert(entry.location);
            }
        }
        Ok(())
    })?;
    Ok(done.len())
}

fn days_of(store: &dyn FileStore, table: Table) -> Result<Vec<Day>, ArchiveError> {
    let all = store.list(&FileFilter { table, days: Day::FIRST..=Day::LAST, name_prefix: "" })?;
    Ok(by_day(&all).map(|files| files[0].location.day).collect())
}

/// The files of a day that no other replaces, in the order in which their rows were written.
fn current_files(store: &dyn FileStore, table: Table, day: Day) -> Result<Vec<ListedFile>, ArchiveError> {
    let listed = store.list_consistent(&FileFilter::day(table, day))?;
    let mut files = listed.iter().map(|entry| FileOrigins::read(store, entry)).collect::<Result<_, _>>()?;
    take_replaced(&mut files);
    files.sort_by(|a, b| a.originals.first().cmp(&b.originals.first()));
    Ok(files.iter().map(|file| file.entry.clone()).collect())
}

fn read_readings(file: FileReader, collect: &mut impl Collect) -> Result<(), ArchiveError> {
    ReadingCursor::each_run(file, |run| {
        let [machine, element, parameter] = run.name();
        for point in run.points() {
            let body = Body::Reading { element, parameter, value: point.value, quality: point.quality };
            collect.event(Event { id: point.id, ..Event::new(machine, Time::clamped(point.micros), body) });
        }
    })
}

/// Visits each event with its `sequence`, which only stops have, and its row.
fn each_event(file: FileReader, mut visit: impl FnMut(Event, i64, &[u8])) -> Result<(), ArchiveError> {
    let location = file.location.clone();
    RecordCursor::each(file, |record| {
        let mut datum = DatumReader::new(record.datum);
        let event = read_event(location.table, &mut datum).map_err(|Malformed| invalid_row(&location))?;
        visit(event, datum.long().unwrap_or_default(), record.datum);
        Ok(())
    })
}

/// A stop's sequence and its row.
type SequencedStop = (i64, Box<[u8]>);

/// Gathers the earliest stops after `after`, as many as fit.
#[derive(Default)]
struct StopPass {
    max_bytes: usize,
    after: Option<SequencedStop>,
    /// The last stop of this pass, if later ones did not fit.
    last: Option<SequencedStop>,
    stops: Vec<SequencedStop>,
    bytes: usize,
}

impl StopPass {
    fn offer(&mut self, stop: SequencedStop) {
        let size = |stop: &SequencedStop| size_of::<SequencedStop>() + stop.1.len();
        if self.after.as_ref().is_some_and(|after| stop <= *after)
            || self.last.as_ref().is_some_and(|last| stop > *last)
        {
            return;
        }
        self.bytes += size(&stop);
        self.stops.push(stop);
        if self.bytes > self.max_bytes {
            self.stops.sort_unstable();
            self.stops.truncate((self.stops.len() * 3 / 4).max(1));
            self.bytes = self.stops.iter().map(size).sum();
            self.last = self.stops.last().cloned();
        }
    }
}
