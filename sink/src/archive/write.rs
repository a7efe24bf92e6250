//! A checkpoint's rows become one file for each table and date.

use std::mem::take;

use bytes::Bytes;
use wearline_common::Unavailable;

use super::fault::Fault;
use super::layout::{Location, Table};
use super::readings::{ReadingWriter, SeriesView};
use super::records::{RecordWriter, Unpacked};
use super::rows::Rows;
use super::{Archive, metrics};

/// Files wait to be stored together only until they hold this much.
const MAX_WAITING_BYTES: usize = 1 << 20;

impl Archive {
    /// Writes each `<table>/date=…/p<partition>-<stem>.parquet` that does not exist yet, atomically and durably.
    ///
    /// After an error or a crash, the same call completes the work and doubles nothing. A stem is made of letters,
    /// digits and hyphens, is never used for other rows, and does not start with `merged-`.
    pub fn write(&self, rows: &Rows, partition: i32, stem: &str) -> Result<(), Unavailable> {
        self.try_write(rows, partition, stem).map_err(|fault| Unavailable(fault.explain(self.store.name())))
    }

    fn try_write(&self, rows: &Rows, partition: i32, stem: &str) -> Result<(), Fault> {
        let mut waiting: Vec<(Location, Bytes)> = Vec::new();
        let mut add = |location: Location, content: Option<Bytes>| {
            self.sweeps.note_change(partition, location.day);
            waiting.extend(content.map(|content| (location, content)));
            let bytes: usize = waiting.iter().map(|(_, content)| content.len()).sum();
            let is_full = waiting.len() == self.store.creates_at_once() || bytes >= MAX_WAITING_BYTES;
            if is_full { self.create_all(&take(&mut waiting)) } else { Ok(()) }
        };
        for series in rows.readings.sorted_series().chunk_by(|a, b| a.day() == b.day()) {
            let location = Location::new(Table::Readings, series[0].day(), partition, stem);
            let content = self.encode_readings(&location, series)?;
            add(location, content)?;
        }
        let mut room = Unpacked::default();
        for records in rows.records.sorted().chunk_by(|a, b| (a.table, a.day) == (b.table, b.day)) {
            let location = Location::new(records[0].table, records[0].day, partition, stem);
            let mut writer = RecordWriter::new(location.table, 0);
            for held in self.without_repeats(&location, &rows.records, records)? {
                writer.push(rows.records.record(held, &mut room));
            }
            add(location, writer.finish(None))?;
        }
        Ok(self.create_all(&waiting)?)
    }

    /// Years of history make thousands of small files, and each would wait alone for the disk or the server.
    fn create_all(&self, files: &[(Location, Bytes)]) -> Result<(), Unavailable> {
        let create = |(location, content): &(Location, Bytes)| {
            if self.store.create(location, content.clone())? {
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

    fn encode_readings(&self, location: &Location, all: &[SeriesView]) -> Result<Option<Bytes>, Fault> {
        let mut unseen = self.unseen_readings(location, all)?.into_iter();
        let mut writer = ReadingWriter::new(0);
        let mut points = Vec::new();
        for series in all {
            writer.begin(series.name);
            let mut doubts = if series.has_doubtful() { unseen.next() } else { None };
            series.for_each(|point, doubtful| {
                if doubtful && !doubts.as_mut().is_some_and(|doubts| doubts.settle(point.micros)) {
                    return;
                }
                if series.in_order() { writer.push(point) } else { points.push(point) }
            });
            points.sort_by_key(|point| point.micros);
            points.drain(..).for_each(|point| writer.push(point));
        }
        Ok(writer.finish(None))
    }
}
