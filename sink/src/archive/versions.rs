//! Decides which rows of `event_details` a write needs.
//!
//! Versions of an event that differ only in their details share one *main row* in release 1's table. The rule is: once
//! `event_details` has a row for a main row, it has one for each of its versions, also the one without details. So a
//! reader takes the rows of `event_details`, and the main rows that have none there.
//!
//! These files are stored before those of the main rows. A main row that is alone is therefore never half a write.

use std::collections::{HashMap, HashSet};

use bytes::Bytes;
use wearline_schemas::{Body, Details, Event};

use super::deduplication::{Deduplicator, SearchRanges};
use super::error::ArchiveError;
use super::layout::FileLocation;
use super::readings::{ReadingCursor, SeriesName, SeriesPoint, SeriesView};
use super::records::{
    BufferedRecord, EncodedRecord, RecordCursor, RecordWriter, main_key, plain, put_details, put_event, read_event,
    table_of, version_key,
};
use super::table::Table;

/// What is known of one main row.
#[derive(Default)]
struct MainRow {
    /// Whether it is in the archive, or this write has given it a version.
    exists: bool,
    /// Its own, if it is a stop.
    sequence: Option<i64>,
    /// The keys of its versions in `event_details`.
    versions: Vec<u128>,
    /// How many more times this write has the row than it has details for it.
    without_details: isize,
}

/// The versions with details among one write's rows of one day.
pub(super) struct DayVersions<'a> {
    /// Sorted by machine and time, and then in the order of arrival.
    events: Vec<Event<'a>>,
    /// By [`main_key`].
    main_rows: HashMap<u128, MainRow>,
    /// The machines and times of `events`, which rule out most rows without a hash.
    places: HashSet<(&'a str, i64)>,
}

impl<'a> DayVersions<'a> {
    pub(super) fn new(details: &[&'a BufferedRecord]) -> DayVersions<'a> {
        let events: Vec<_> = details.iter().filter_map(|row| row.event()).collect();
        let mut main_rows: HashMap<u128, MainRow> = HashMap::new();
        for event in &events {
            main_rows.entry(main_key(event)).or_default().without_details -= 1;
        }
        let places = events.iter().map(|event| (event.machine, event.time.micros())).collect();
        DayVersions { events, main_rows, places }
    }

    /// Counts the main rows of the same write and day.
    pub(super) fn count_own(&mut self, records: impl Iterator<Item = &'a BufferedRecord>, series: &[SeriesView]) {
        for event in records.filter_map(BufferedRecord::event) {
            if let Some(row) = self.main_row(&event) {
                row.without_details += 1;
                row.sequence = row.sequence.or(event.details.sequence);
            }
        }
        let names = self.series_names();
        for series in series.iter().filter(|series| names.contains(&series.name)) {
            series.for_each(|point, _| self.with_reading(series.name, point, |row| row.without_details += 1));
        }
    }

    /// Finds the versions and main rows that other writes have archived. `target` is this one's file of details.
    pub(super) fn search(&mut self, deduplicator: &Deduplicator, target: &FileLocation) -> Result<(), ArchiveError> {
        deduplicator.search(target, &self.ranges(|_| true), |file| {
            RecordCursor::each(file, |record| {
                self.with_record(Table::EventDetails, record, |row, event| row.versions.push(version_key(event)));
                Ok(())
            })
        })?;
        let names = self.series_names();
        for table in [Table::Readings, Table::States, Table::Stops, Table::Maintenance, Table::Usage] {
            let ranges = self.ranges(|event| table_of(event.event_type()) == table && !is_plain_stop(event));
            deduplicator.search(&FileLocation { table, ..target.clone() }, &ranges, |file| match table {
                Table::Readings => ReadingCursor::each_run(file, |run| {
                    if names.contains(&run.name()) {
                        run.points().for_each(|point| self.with_reading(run.name(), point, |row| row.exists = true));
                    }
                }),
                _ => RecordCursor::each(file, |record| {
                    self.with_record(table, record, |row, event| {
                        let sequence = event.details.sequence;
                        row.sequence = if row.exists { row.sequence.min(sequence) } else { sequence };
                        row.exists = true;
                    });
                    Ok(())
                }),
            })?;
        }
        Ok(())
    }

    /// The day's file of details, if it needs one.
    ///
    /// Each new version of a stop with an id needs a main row of its own, since release 1's query takes the row with
    /// the highest sequence. Those that would be taken for duplicates are added to `new_stops`.
    pub(super) fn finish(mut self, new_stops: &mut HashSet<Vec<u8>>) -> Option<Bytes> {
        let mut writer = RecordWriter::new(Table::EventDetails.schema(), 0);
        let mut datum = Vec::new();
        for event in &self.events {
            let plain_key = main_key(event);
            let row = self.main_rows.get_mut(&plain_key).expect("`new` added it");
            let mut write = |event: &Event, versions: &mut Vec<u128>| {
                datum.clear();
                put_details(event, &mut datum);
                writer.push(EncodedRecord { key: event.machine, micros: event.time.micros(), datum: &datum });
                versions.push(version_key(event));
            };
            let has_plain_version = row.without_details > 0 || row.exists && row.versions.is_empty();
            let key = version_key(event);
            if row.versions.contains(&key) || has_plain_version && key == plain_key {
                continue;
            }
            if has_plain_version && !row.versions.contains(&plain_key) {
                let details = Details { sequence: row.sequence, ..Details::default() };
                write(&Event { details, ..plain(event) }, &mut row.versions);
            }
            row.exists = true;
            if row.versions.is_empty() && is_plain_stop(event) {
                continue;
            }
            write(event, &mut row.versions);
            if matches!(event.body, Body::Stop { .. }) && event.id.is_some() {
                let mut main_row = Vec::new();
                put_event(event, &mut main_row);
                new_stops.insert(main_row);
            }
        }
        writer.finish(None)
    }

    fn ranges(&self, is_wanted: impl Fn(&Event) -> bool) -> SearchRanges<'a> {
        let wanted = self.events.iter().filter(|event| is_wanted(event));
        SearchRanges(wanted.map(|event| (event.machine, event.time.micros()..=event.time.micros())).collect())
    }

    fn series_names(&self) -> HashSet<SeriesName<'a>> {
        let name = |event: &Event<'a>| match event.body {
            Body::Reading { element, parameter, .. } => Some([event.machine, element, parameter]),
            _ => None,
        };
        self.events.iter().filter_map(name).collect()
    }

    fn main_row(&mut self, event: &Event) -> Option<&mut MainRow> {
        let may_match = self.places.contains(&(event.machine, event.time.micros()));
        may_match.then(|| self.main_rows.get_mut(&main_key(event)))?
    }

    fn with_reading(&mut self, name: SeriesName, point: SeriesPoint, change: impl FnOnce(&mut MainRow)) {
        if let Some(row) = self.main_row(&point.event(name)) {
            change(row);
        }
    }

    fn with_record(&mut self, table: Table, record: EncodedRecord, change: impl FnOnce(&mut MainRow, &Event)) {
        if let Ok(event) = read_event(table, record.datum)
            && let Some(row) = self.main_row(&event)
        {
            change(row, &event);
        }
    }
}

/// Its main row tells all about it, the sequence too.
fn is_plain_stop(event: &Event) -> bool {
    matches!(event.body, Body::Stop { .. }) && !event.details.has_content()
}
