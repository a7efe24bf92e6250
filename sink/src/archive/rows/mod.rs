//! The rows that wait in memory for the next checkpoint.

mod saved;

pub use saved::LoadRowsError;
use wearline_schemas::{Body, Details, Event, Output, Time};

use super::readings::{ReadingBuffer, SeriesPoint};
use super::records::{self, RecordBuffer};
use super::table::Table;
use crate::encode::v1;

/// Rows of every table, for one partition of the log. It grows without limit, so write it out when
/// [`Rows::bytes`] gets large.
#[derive(Default)]
pub struct Rows {
    pub(super) readings: ReadingBuffer,
    pub(super) records: RecordBuffer,
    all_possible_duplicates: bool,
    /// The latest `sequence`. Save and restore it, so that the sequence keeps rising after a restart.
    pub last_stop_sequence: i64,
    scratch: Vec<u8>,
}

impl Rows {
    /// Empty rows that treat every event and output as a possible duplicate. Only what the archive lacks is written.
    pub fn all_possible_duplicates() -> Rows {
        Rows { all_possible_duplicates: true, ..Rows::default() }
    }

    /// Makes every row so far a possible duplicate, for an archive that may have them from another run.
    pub fn mark_possible_duplicates(&mut self) {
        self.readings = self.readings.to_possible_duplicates();
        self.records.mark_possible_duplicates();
    }

    /// Moves all rows out. The stop sequence and the treatment of duplicates stay as they are.
    pub fn take(&mut self) -> Rows {
        let Rows { all_possible_duplicates, last_stop_sequence, .. } = *self;
        std::mem::replace(self, Rows { all_possible_duplicates, last_stop_sequence, ..Rows::default() })
    }

    /// Adds an accepted event. A `possible_duplicate` is written only if neither these rows nor the archive have it.
    /// An event with a sequence or other details always counts as one, since it may share a row with another version.
    ///
    /// A stop or a withdrawal that has no sequence gets the next one. A withdrawal by id alone is dated `arrived`.
    #[inline]
    pub fn event(&mut self, event: &Event, arrived: Time, possible_duplicate: bool) {
        match event.body {
            Body::Reading { element, parameter, value, quality } => {
                let has_details = event.details != Details::default();
                let point = SeriesPoint { micros: event.time.micros(), value, quality, id: event.id };
                self.readings.push(
                    [event.machine, element, parameter],
                    point,
                    possible_duplicate || has_details || self.all_possible_duplicates,
                );
                if has_details {
                    self.push_details(event);
                }
            }
            _ => self.other_event(*event, arrived, possible_duplicate),
        }
    }

    /// A sequence for an event that arrived at this time. It is `arrived` in microseconds, so that imported and live
    /// events can be compared, and is raised if needed to exceed every earlier one.
    pub fn next_sequence(&mut self, arrived: Time) -> i64 {
        self.last_stop_sequence = arrived.micros().max(self.last_stop_sequence.saturating_add(1));
        self.last_stop_sequence
    }

    fn other_event(&mut self, mut event: Event, arrived: Time, possible_duplicate: bool) {
        let possible_duplicate = possible_duplicate || event != records::plain(&event);
        if matches!(event.body, Body::Stop { .. } | Body::Withdrawal { .. }) {
            let sequence = *event.details.sequence.get_or_insert_with(|| self.next_sequence(arrived));
            self.last_stop_sequence = self.last_stop_sequence.max(sequence);
        }
        let table = records::put_event(&event, &mut self.scratch);
        let time = event.has_time().then_some(event.time);
        self.push_scratch(table, event.machine, time, time.unwrap_or(arrived), possible_duplicate);
        if table != Table::Withdrawals && event != records::plain(&event) {
            self.push_details(&event);
        }
    }

    /// The write decides whether the row is needed.
    #[cold]
    fn push_details(&mut self, event: &Event) {
        records::put_details(event, &mut self.scratch);
        self.push_scratch(Table::EventDetails, event.machine, Some(event.time), event.time, true);
    }

    /// Adds an output. `fallback_time` gives the date of a reject that has no time of its own.
    pub fn output(&mut self, output: &Output, fallback_time: Time) {
        let (table, key, time) = match output {
            Output::Alert(alert) => (Table::Alerts, &alert.machine, Some(alert.time)),
            Output::Projection(projection) => (Table::Projections, &projection.machine, Some(projection.time)),
            Output::Reject(reject) => (Table::Rejects, &reject.source, reject.time),
        };
        v1::put_output(output, &mut self.scratch);
        self.push_scratch(table, key, time, time.unwrap_or(fallback_time), false);
    }

    /// Adds the datum in `scratch` as a row, under the date of `dated`.
    fn push_scratch(&mut self, table: Table, key: &str, time: Option<Time>, dated: Time, possible_duplicate: bool) {
        self.records.push(table, key, time, dated, possible_duplicate || self.all_possible_duplicates, &self.scratch);
        self.scratch.clear();
    }

    /// The memory in use. It is deterministic: the same calls always give the same figure.
    #[inline]
    pub fn bytes(&self) -> usize {
        self.readings.bytes() + self.records.bytes() + self.scratch.capacity()
    }

    /// Whether [`Archive::write`](super::Archive::write) would have nothing to write.
    pub fn is_empty(&self) -> bool {
        self.readings.is_empty() && self.records.is_empty()
    }
}
