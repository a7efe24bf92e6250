//! A streaming k-way merge of sorted files into one, which drops exact duplicates.

use std::collections::{BTreeSet, HashSet};

use bytes::Bytes;
use twox_hash::XxHash3_128;
use wearline_schemas::Quality;

use super::error::ArchiveError;
use super::file::FileReader;
use super::layout::ListedFile;
use super::readings::{ReadingCursor, ReadingWriter, SeriesPoint};
use super::records::{RecordCursor, RecordWriter};
use super::store::FileStore;
use super::table::Table;

/// How many files are merged at once. A reader of readings takes about 1 MB, and any other up to 4 MB.
pub(super) fn fan_in(table: Table) -> usize {
    if table == Table::Readings { 16 } else { 6 }
}

/// The merge is stable: rows with equal sort keys keep the order of `inputs`.
pub(super) fn merge(
    store: &dyn FileStore,
    inputs: &[&ListedFile],
    originals: &BTreeSet<String>,
) -> Result<Bytes, ArchiveError> {
    let first = &inputs[0].location;
    let expected_bytes = inputs.iter().map(|entry| entry.bytes as usize).sum::<usize>() * 9 / 8;
    let files = inputs.iter().map(|entry| FileReader::open(store, entry));
    let merged = if first.table == Table::Readings {
        let cursors = files.filter_map(|file| file.and_then(ReadingCursor::start).transpose());
        let mut writer = ReadingWriter::new(expected_bytes);
        merge_readings(cursors.collect::<Result<_, _>>()?, &mut writer)?;
        writer.finish(Some(originals))
    } else {
        let cursors = files.filter_map(|file| file.and_then(RecordCursor::start).transpose());
        let mut writer = RecordWriter::new(first.table.schema(), expected_bytes);
        merge_records(cursors.collect::<Result<_, _>>()?, &mut writer)?;
        writer.finish(Some(originals))
    };
    merged.ok_or_else(|| ArchiveError::damaged(first, "it has no rows"))
}

fn merge_records(mut cursors: Vec<RecordCursor>, writer: &mut RecordWriter) -> Result<(), ArchiveError> {
    while let Some(least) = (0..cursors.len()).min_by_key(|&index| cursors[index].record().sort_key()) {
        writer.push(cursors[least].record());
        if !cursors[least].advance()? {
            cursors.remove(least);
        }
    }
    Ok(())
}

fn merge_readings(cursors: Vec<ReadingCursor>, writer: &mut ReadingWriter) -> Result<(), ArchiveError> {
    let mut cursors: Vec<_> = cursors.into_iter().map(Some).collect();
    while let Some(name) = cursors.iter().flatten().map(ReadingCursor::name).min() {
        writer.begin(name);
        let name = name.map(str::to_owned);
        let next_time =
            |cursor: &Option<ReadingCursor>| cursor.as_ref().filter(|it| it.name() == name).map(|it| it.times()[0]);
        let mut next_times: Vec<Option<i64>> = cursors.iter().map(next_time).collect();
        let mut duplicates = ExactDuplicateFilter::default();
        while let Some(least) = earliest(&next_times, None) {
            // Files mostly cover different hours, so copy all rows up to the next time of any other file.
            let next_of_others = earliest(&next_times, Some(least.1)).unwrap_or((i64::MAX, 0));
            let index = least.1;
            let Some(cursor) = &mut cursors[index] else { unreachable!("a finished file has no next time") };
            let rows = cursor.times().iter().take_while(|&&micros| (micros, index) < next_of_others).count();
            cursor.points().take(rows).filter(|point| duplicates.is_first(point)).for_each(|point| writer.push(point));
            if !cursor.advance(rows)? {
                cursors[index] = None;
            }
            next_times[index] = next_time(&cursors[index]);
        }
    }
    Ok(())
}

/// The least time, with its index.
fn earliest(times: &[Option<i64>], except: Option<usize>) -> Option<(i64, usize)> {
    let known = times.iter().enumerate().filter_map(|(index, time)| Some(((*time)?, index)));
    known.filter(|(_, index)| Some(*index) != except).min()
}

/// Finds exact duplicates in one sorted series. It remembers only the readings at the latest time.
#[derive(Default)]
struct ExactDuplicateFilter {
    first: Option<(i64, ReadingContent)>,
    others: HashSet<ReadingContent>,
}

/// The bits of the value, the quality, and a hash of the id.
type ReadingContent = (u64, Quality, Option<u128>);

impl ExactDuplicateFilter {
    fn is_first(&mut self, point: &SeriesPoint) -> bool {
        let content = (point.value.to_bits(), point.quality, point.id.map(|id| XxHash3_128::oneshot(id.as_bytes())));
        match self.first {
            Some((micros, first)) if micros == point.micros => content != first && self.others.insert(content),
            _ => {
                self.first = Some((point.micros, content));
                self.others.clear();
                true
            }
        }
    }
}
