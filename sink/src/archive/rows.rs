//! What waits in memory for a checkpoint.

use wearline_schemas::{Body, Event, Output, Time};

use super::layout::Table;
use super::readings::{Buffer, Point};
use super::records::{self, HeldRecords};
use crate::encode::datum::Put;

/// Rows of every table, for one partition of the log. Its owner bounds it by [`Rows::bytes`].
#[derive(Default)]
pub struct Rows {
    pub(super) readings: Buffer,
    pub(super) records: HeldRecords,
    all_possible_duplicates: bool,
    /// Its owner saves it, so that it never goes back.
    pub last_stop_sequence: i64,
    scratch: Vec<u8>,
}

impl Rows {
    /// Rows that the archive may hold already, outputs included. Only those that it lacks are written.
    pub fn all_possible_duplicates() -> Rows {
        Rows { all_possible_duplicates: true, ..Rows::default() }
    }

    /// Leaves no rows here, and the stops that follow still come after these.
    pub fn take(&mut self) -> Rows {
        let Rows { all_possible_duplicates, last_stop_sequence, .. } = *self;
        std::mem::replace(self, Rows { all_possible_duplicates, last_stop_sequence, ..Rows::default() })
    }

    /// Adds an accepted event. A `doubtful` one is written only if it is neither here nor in the archive already.
    ///
    /// A stop's `sequence` orders its versions. It is the time of arrival in microseconds, which also ranks an import
    /// against a service's log, raised where needed to keep the order of these calls.
    #[inline]
    pub fn event(&mut self, event: &Event, arrived: Time, doubtful: bool) {
        if let Body::Reading { element, parameter, value, quality } = event.body {
            let point = Point { micros: event.time.micros(), value, quality, id: event.id };
            self.readings.push([event.machine, element, parameter], point, doubtful || self.all_possible_duplicates);
        } else {
            self.other_event(event, arrived, doubtful);
        }
    }

    fn other_event(&mut self, event: &Event, arrived: Time, doubtful: bool) {
        let table = records::put_event(event, &mut self.scratch);
        if table == Table::Stops {
            self.last_stop_sequence = arrived.micros().max(self.last_stop_sequence + 1);
            self.last_stop_sequence.put(&mut self.scratch);
        }
        self.hold(table, event.machine, Some(event.time), event.time, doubtful);
    }

    /// `fallback_time` gives the date of a reject that has no time of its own.
    pub fn output(&mut self, output: &Output, fallback_time: Time) {
        let (table, key, time) = match output {
            Output::Alert(alert) => (Table::Alerts, &alert.machine, Some(alert.time)),
            Output::Projection(projection) => (Table::Projections, &projection.machine, Some(projection.time)),
            Output::Reject(reject) => (Table::Rejects, &reject.source, reject.time),
        };
        output.put(&mut self.scratch);
        self.hold(table, key, time, time.unwrap_or(fallback_time), false);
    }

    /// Keeps the datum in `scratch` as a row.
    fn hold(&mut self, table: Table, key: &str, time: Option<Time>, dated: Time, doubtful: bool) {
        self.records.push(table, key, time, dated, doubtful || self.all_possible_duplicates, &self.scratch);
        self.scratch.clear();
    }

    /// The memory in use. It depends on nothing but what was added.
    #[inline]
    pub fn bytes(&self) -> usize {
        self.readings.bytes() + self.records.bytes() + self.scratch.capacity()
    }

    pub fn is_empty(&self) -> bool {
        self.readings.is_empty() && self.records.is_empty()
    }
}
