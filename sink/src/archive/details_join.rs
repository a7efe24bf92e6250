//! Gives a day's events back the fields that are in `event_details`.
//!
//! Every file is sorted by machine and time, so this is a merge join, and its memory does not grow with the day.

use std::cmp::Reverse;
use std::collections::{BinaryHeap, HashMap, VecDeque};

use wearline_schemas::{Collect, Event};

use super::error::ArchiveError;
use super::file::FileReader;
use super::layout::{FileLocation, ListedFile};
use super::records::{RecordCursor, put_event, read_details, read_event};
use super::store::FileStore;
use super::table::Table;
use crate::avro::{DatumReader, Malformed};

/// A machine, and a time in microseconds.
pub(super) type JoinKey = (String, i64);

/// `files` are those of `table` and of `event_details`, each table's in the order in which they were written. Events
/// up to `done` are passed over and `done` moves on, so that a retry gives no event twice.
pub(super) fn read_joined(
    store: &dyn FileStore,
    table: Table,
    files: &[ListedFile],
    done: &mut Option<JoinKey>,
    collect: &mut impl Collect,
) -> Result<(), ArchiveError> {
    let key_of = |cursor: &RecordCursor| (cursor.record().key.to_owned(), cursor.record().micros);
    let mut cursors = Vec::new();
    for entry in files {
        cursors.extend(RecordCursor::start(FileReader::open(store, entry)?)?.map(|cursor| (cursor, &entry.location)));
    }
    let mut heap: BinaryHeap<_> =
        cursors.iter().enumerate().map(|(index, (cursor, _))| Reverse((key_of(cursor), index))).collect();
    let mut rows = Vec::new();
    while let Some(Reverse((key, index))) = heap.pop() {
        let (cursor, location) = &mut cursors[index];
        rows.push((*location, cursor.record().datum.to_vec()));
        if cursor.advance()? {
            heap.push(Reverse((key_of(cursor), index)));
        }
        if heap.peek().is_none_or(|Reverse((next, _))| *next != key) {
            if Some(&key) > done.as_ref() {
                join(table, &rows, collect)?;
                *done = Some(key);
            }
            rows.clear();
        }
    }
    Ok(())
}

/// Gives the events of one machine and time, in their order of arrival.
///
/// Deduplication may have merged equal rows of `table` whose details differ, so details with no row are given too.
fn join(table: Table, rows: &[(&FileLocation, Vec<u8>)], collect: &mut impl Collect) -> Result<(), ArchiveError> {
    let mut detailed: Vec<Event> = Vec::new();
    let mut by_row: HashMap<Vec<u8>, VecDeque<usize>> = HashMap::new();
    for (location, row) in rows.iter().filter(|(location, _)| location.table != table) {
        let event = read_details(row).map_err(|Malformed| invalid_row(location))?;
        let mut own_row = Vec::new();
        if put_event(&event, &mut own_row) == table {
            by_row.entry(own_row).or_default().push_back(detailed.len());
            detailed.push(event);
        }
    }
    let mut given = 0;
    for (location, row) in rows.iter().filter(|(location, _)| location.table == table) {
        if let Some(index) = by_row.get_mut(row).and_then(VecDeque::pop_front) {
            let until = given.max(index + 1);
            detailed[given..until].iter().for_each(|event| collect.event(*event));
            given = until;
        } else {
            collect.event(read_event(table, &mut DatumReader::new(row)).map_err(|Malformed| invalid_row(location))?);
        }
    }
    detailed[given..].iter().for_each(|event| collect.event(*event));
    Ok(())
}

pub(super) fn invalid_row(location: &FileLocation) -> ArchiveError {
    ArchiveError::damaged(location, "it holds a row that is no valid event")
}
