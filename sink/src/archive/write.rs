//! A checkpoint's rows become one file for each table and date.

use bytes::Bytes;
use wearline_schemas::Unavailable;

use super::fault::Fault;
use super::layout::{Location, Table};
use super::readings::{ReadingWriter, SeriesView};
use super::records::RecordWriter;
use super::rows::{Held, Rows};
use super::{Archive, metrics};

impl Archive {
    /// Writes each `<table>/date=…/p<partition>-<stem>.parquet` that does not exist yet, atomically and durably.
    ///
    /// After an error or a crash, the same call completes the work and doubles nothing. A stem is made of letters,
    /// digits and hyphens, is never used for other rows, and does not start with `merged-`.
    pub fn write(&self, rows: &Rows, partition: i32, stem: &str) -> Result<(), Unavailable> {
        self.try_write(rows, partition, stem).map_err(|fault| Unavailable(fault.explain(self.store.name())))
    }

    fn try_write(&self, rows: &Rows, partition: i32, stem: &str) -> Result<(), Fault> {
        let put = |location: Location, content: Option<Bytes>| -> Result<(), Fault> {
            let Some(content) = content else { return Ok(()) };
            let bytes = content.len();
            let created = self.store.create(&location, content);
            self.sweeps.note_change(partition, location.day);
            if created? {
                metrics::count_written(location.table, bytes);
            }
            Ok(())
        };
        for series in rows.readings.sorted_series().chunk_by(|a, b| a.day() == b.day()) {
            let location = Location::new(Table::Readings, series[0].day(), partition, stem);
            let content = self.encode_readings(&location, series)?;
            put(location, content)?;
        }
        let mut records: Vec<&Held> = rows.records.iter().collect();
        records.sort_by_key(|held| (held.table, held.day, held.record().order()));
        for records in records.chunk_by(|a, b| (a.table, a.day) == (b.table, b.day)) {
            let location = Location::new(records[0].table, records[0].day, partition, stem);
            let mut writer = RecordWriter::new(location.table, 0);
            self.without_repeats(&location, records)?.into_iter().for_each(|held| writer.push(held.record()));
            put(location, writer.finish(None))?;
        }
        Ok(())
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
