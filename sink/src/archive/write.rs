//! A checkpoint's rows become one file for each table and date.

use std::collections::HashSet;
use std::mem::take;

use bytes::Bytes;
use wearline_common::Unavailable;

use super::deduplication::Deduplicator;
use super::error::ArchiveError;
use super::layout::{Day, FileLocation};
use super::metrics;
use super::readings::{ReadingWriter, SeriesView};
use super::records::{Lz4Scratch, RecordWriter};
use super::rows::Rows;
use super::store::FileStore;
use super::table::Table;
use super::versions::DayVersions;

/// Files are stored in batches. A batch ends once it has this many bytes.
const MAX_BATCH_BYTES: usize = 1 << 20;

/// `on_change` is told each day before its file is stored.
pub(super) fn write_rows(
    store: &dyn FileStore,
    deduplicator: &Deduplicator,
    rows: &Rows,
    partition: i32,
    stem: &str,
    on_change: impl Fn(Day),
) -> Result<(), ArchiveError> {
    let mut batch = Batch { store, on_change, files: Vec::new() };
    let (series, records) = (rows.readings.sorted_series(), rows.records.sorted());
    let mut new_stops = HashSet::new();
    for details in run_of(&records, |row| row.table, Table::EventDetails).chunk_by(|a, b| a.day == b.day) {
        let day = details[0].day;
        let location = FileLocation::new(Table::EventDetails, day, partition, stem);
        let own = [Table::States, Table::Stops, Table::Maintenance, Table::Usage]
            .map(|table| run_of(&records, |row| (row.table, row.day), (table, day)));
        let mut versions = DayVersions::new(details);
        versions.count_own(own.into_iter().flatten().copied(), run_of(&series, SeriesView::day, day));
        versions.search(deduplicator, &location)?;
        batch.add(location, versions.finish(&mut new_stops))?;
    }
    batch.flush()?;
    for series in series.chunk_by(|a, b| a.day() == b.day()) {
        let location = FileLocation::new(Table::Readings, series[0].day(), partition, stem);
        let content = encode_readings(deduplicator, &location, series)?;
        batch.add(location, content)?;
    }
    let mut scratch = Lz4Scratch::default();
    let files = records.chunk_by(|a, b| (a.table, a.day) == (b.table, b.day));
    for records in files.filter(|records| records[0].table != Table::EventDetails) {
        let location = FileLocation::new(records[0].table, records[0].day, partition, stem);
        let mut writer = RecordWriter::new(location.table.schema(), 0);
        for row in deduplicator.without_duplicates(&location, &rows.records, records, &new_stops)? {
            writer.push(rows.records.record(row, &mut scratch));
        }
        batch.add(location, writer.finish(None))?;
    }
    Ok(batch.flush()?)
}

/// The items with this key, of those that are sorted by it.
fn run_of<T, K: Ord>(sorted: &[T], key_of: impl Fn(&T) -> K, key: K) -> &[T] {
    &sorted[sorted.partition_point(|item| key_of(item) < key)..sorted.partition_point(|item| key_of(item) <= key)]
}

/// Files that wait to be stored together.
struct Batch<'a, F> {
    store: &'a dyn FileStore,
    on_change: F,
    files: Vec<(FileLocation, Bytes)>,
}

impl<F: Fn(Day)> Batch<'_, F> {
    fn add(&mut self, location: FileLocation, content: Option<Bytes>) -> Result<(), Unavailable> {
        (self.on_change)(location.day);
        self.files.extend(content.map(|content| (location, content)));
        let bytes: usize = self.files.iter().map(|(_, content)| content.len()).sum();
        let is_full = self.files.len() == self.store.create_concurrency() || bytes >= MAX_BATCH_BYTES;
        if is_full { self.flush() } else { Ok(()) }
    }

    fn flush(&mut self) -> Result<(), Unavailable> {
        create_all(self.store, &take(&mut self.files))
    }
}

/// Stores the files in parallel. Years of history make thousands of small files, each of which waits for a sync or a
/// round trip.
fn create_all(store: &dyn FileStore, files: &[(FileLocation, Bytes)]) -> Result<(), Unavailable> {
    let create = |(location, content): &(FileLocation, Bytes)| {
        if store.create(location, content.clone())? {
            metrics::count_written(location.table, content.len());
        }
        Ok(())
    };
    let Some((first, others)) = files.split_first() else { return Ok(()) };
    std::thread::scope(|scope| {
        let threads: Vec<_> = others.iter().map(|file| scope.spawn(|| create(file))).collect();
        create(first)?;
        threads.into_iter().try_for_each(|thread| thread.join().expect("storing a file does not panic"))
    })
}

/// `None` if every reading is a duplicate.
fn encode_readings(
    deduplicator: &Deduplicator,
    location: &FileLocation,
    all: &[SeriesView],
) -> Result<Option<Bytes>, ArchiveError> {
    let mut checked = deduplicator.check_readings(location, all)?.into_iter();
    let mut writer = ReadingWriter::new(0);
    let mut points = Vec::new();
    for series in all {
        writer.begin(series.name);
        let mut candidates = if series.has_possible_duplicates() { checked.next() } else { None };
        series.for_each(|point, possible_duplicate| {
            if possible_duplicate && !candidates.as_mut().is_some_and(|readings| readings.mark_seen(&point)) {
                return;
            }
            if series.in_order() { writer.push(point) } else { points.push(point) }
        });
        points.sort_by_key(|point| point.micros);
        points.drain(..).for_each(|point| writer.push(point));
    }
    Ok(writer.finish(None))
}
