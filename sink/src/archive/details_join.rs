//! Joins one day's main rows with their versions in `event_details`. The module `versions` gives the rule.

use std::cmp::Reverse;
use std::collections::{BinaryHeap, HashMap, HashSet, VecDeque};
use std::hash::{BuildHasher, RandomState};

use wearline_schemas::{Body, Event};

use super::error::ArchiveError;
use super::layout::{Day, FileLocation, ListedFile};
use super::readings::{ReadingCursor, SeriesName};
use super::records::{RecordCursor, main_key, read_event, table_of};
use super::scan::Scan;
use super::table::Table;
use crate::avro::Malformed;

/// A day with more readings in `event_details` is read in several passes, each for some of its series.
const MAX_DETAILED_READINGS: usize = if cfg!(test) { 16 } else { 1 << 20 };

/// A machine, and a time in microseconds.
type JoinKey = (String, i64);

/// Visits a day's events of any table but the readings. `progress` gets the size of each of the table's files.
pub(super) fn read_records(
    scan: &Scan,
    table: Table,
    day: Day,
    progress: &dyn Fn(u64),
    visit: &mut impl FnMut(Event),
) -> Result<(), ArchiveError> {
    let (mut done_files, mut done_key) = (HashSet::new(), None);
    scan.with_day([table, Table::EventDetails], day, |[own, details]| {
        if details.is_empty() || table == Table::Withdrawals {
            return each_new(&own, &mut done_files, progress, |entry| each_event(scan, entry, &mut *visit));
        }
        merge_join(scan, table, &[&own[..], &details].concat(), &mut done_key, visit)?;
        progress(own.iter().map(|entry| entry.bytes).sum());
        Ok(())
    })
}

/// Visits a day's readings, those without details first. `progress` gets the size of each file, also of details.
///
/// The two tables are sorted differently, so this is a hash join.
pub(super) fn read_readings(
    scan: &Scan,
    day: Day,
    progress: &dyn Fn(u64),
    visit: &mut impl FnMut(Event),
) -> Result<(), ArchiveError> {
    let hasher = RandomState::new();
    let series_of = |event: &Event| match event.body {
        Body::Reading { element, parameter, .. } => {
            Some(hasher.hash_one::<SeriesName>([event.machine, element, parameter]))
        }
        _ => None,
    };
    let mut done = HashSet::new();
    scan.with_day([Table::Readings, Table::EventDetails], day, |[own, details]| {
        // The main rows of one pass's series that have details, and the number of readings with details in all.
        let gather = |pass: u64, passes: u64, limit: usize| {
            let (mut detailed, mut count) = (HashMap::<u64, HashSet<u128>>::new(), 0);
            for entry in &details {
                each_event(scan, entry, |event| {
                    let Some(series) = series_of(&event) else { return };
                    count += 1;
                    if series % passes == pass && count <= limit {
                        detailed.entry(series).or_default().insert(main_key(&event));
                    }
                })?;
            }
            Ok::<_, ArchiveError>((detailed, count))
        };
        let (mut detailed, count) = gather(0, 1, MAX_DETAILED_READINGS)?;
        let passes = count.div_ceil(MAX_DETAILED_READINGS).max(1) as u64;
        for pass in 0..passes {
            if passes > 1 {
                drop(detailed);
                detailed = gather(pass, passes, usize::MAX)?.0;
            }
            // A file is done only after the last pass.
            let mut done_in_pass = done.clone();
            let (done, progress) =
                if pass + 1 == passes { (&mut done, progress) } else { (&mut done_in_pass, &(|_| {}) as _) };
            each_new(&own, done, progress, |entry| {
                ReadingCursor::each_run(scan.open(entry)?, |run| {
                    let name = run.name();
                    let series = if count == 0 { 0 } else { hasher.hash_one(name) };
                    if !scan.wants(name[0]) || series % passes != pass {
                        return;
                    }
                    let events = run.points().map(|point| point.event(name));
                    match detailed.get(&series) {
                        None => events.for_each(&mut *visit),
                        Some(keys) => events.filter(|event| !keys.contains(&main_key(event))).for_each(&mut *visit),
                    }
                })
            })?;
        }
        each_new(&details, &mut done, progress, |entry| match count {
            0 => Ok(()),
            _ => each_event(scan, entry, |event| {
                if series_of(&event).is_some() {
                    visit(event);
                }
            }),
        })
    })
}

/// Reads the files that are not `done` yet, so that a retry repeats little.
fn each_new(
    files: &[ListedFile],
    done: &mut HashSet<FileLocation>,
    progress: &dyn Fn(u64),
    mut read: impl FnMut(&ListedFile) -> Result<(), ArchiveError>,
) -> Result<(), ArchiveError> {
    for entry in files {
        if !done.contains(&entry.location) {
            read(entry)?;
            progress(entry.bytes);
            done.insert(entry.location.clone());
        }
    }
    Ok(())
}

fn each_event(scan: &Scan, entry: &ListedFile, mut visit: impl FnMut(Event)) -> Result<(), ArchiveError> {
    RecordCursor::each(scan.open(entry)?, |record| {
        if scan.wants(record.key) {
            visit(event_of(&entry.location, record.datum)?);
        }
        Ok(())
    })
}

/// `files` are those of `table` and of `event_details`. Every file is sorted by machine and time, so the memory does
/// not grow with the day. Events up to `done` are passed over and `done` moves on, so that a retry gives none twice.
fn merge_join(
    scan: &Scan,
    table: Table,
    files: &[ListedFile],
    done: &mut Option<JoinKey>,
    visit: &mut impl FnMut(Event),
) -> Result<(), ArchiveError> {
    let key_of = |cursor: &RecordCursor| (cursor.record().key.to_owned(), cursor.record().micros);
    let mut cursors = Vec::new();
    for entry in files {
        cursors.extend(RecordCursor::start(scan.open(entry)?)?.map(|cursor| (cursor, &entry.location)));
    }
    let mut heap: BinaryHeap<_> =
        cursors.iter().enumerate().map(|(index, (cursor, _))| Reverse((key_of(cursor), index))).collect();
    let mut rows = Vec::new();
    while let Some(Reverse((key, index))) = heap.pop() {
        let (cursor, location) = &mut cursors[index];
        if scan.wants(&key.0) {
            rows.push((*location, cursor.record().datum.to_vec()));
        }
        if cursor.advance()? {
            heap.push(Reverse((key_of(cursor), index)));
        }
        if !rows.is_empty() && heap.peek().is_none_or(|Reverse((next, _))| *next != key) {
            if Some(&key) > done.as_ref() {
                join(table, &rows, visit)?;
                *done = Some(key);
            }
            rows.clear();
        }
    }
    Ok(())
}

/// Gives the events of one machine and time, in their order of arrival.
fn join(table: Table, rows: &[(&FileLocation, Vec<u8>)], visit: &mut impl FnMut(Event)) -> Result<(), ArchiveError> {
    let mut detailed: Vec<Event> = Vec::new();
    let mut by_main_row: HashMap<u128, VecDeque<usize>> = HashMap::new();
    for (location, row) in rows.iter().filter(|(location, _)| location.table != table) {
        let event = event_of(location, row)?;
        if table_of(event.event_type()) == table {
            by_main_row.entry(main_key(&event)).or_default().push_back(detailed.len());
            detailed.push(event);
        }
    }
    let mut given = 0;
    for (location, row) in rows.iter().filter(|(location, _)| location.table == table) {
        let event = event_of(location, row)?;
        let versions = if detailed.is_empty() { None } else { by_main_row.get_mut(&main_key(&event)) };
        let Some(versions) = versions else {
            visit(event);
            continue;
        };
        let until = versions.pop_front().map_or(given, |index| given.max(index + 1));
        detailed[given..until].iter().for_each(|event| visit(*event));
        given = until;
    }
    detailed[given..].iter().for_each(|event| visit(*event));
    Ok(())
}

fn event_of<'a>(location: &FileLocation, row: &'a [u8]) -> Result<Event<'a>, ArchiveError> {
    read_event(location.table, row)
        .map_err(|Malformed| ArchiveError::damaged(location, "it holds a row that is no valid event"))
}
