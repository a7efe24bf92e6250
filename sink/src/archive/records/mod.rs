//! Every table but the readings. In memory, a row is an Avro datum with one field for each column.

mod buffer;
mod columns;
mod cursor;
mod event_details;
mod events;
mod writer;

pub(super) use buffer::{BufferedRecord, Lz4Scratch, RecordBuffer, SavedTable};
pub(super) use cursor::RecordCursor;
pub(super) use event_details::put_details;
pub(super) use events::{deduplication_key, main_key, plain, put_event, read_event, table_of, version_key};
pub(super) use writer::RecordWriter;

/// Stands for a null time, and sorts before every other.
const NO_TIME: i64 = i64::MIN;

/// One row, with the two values by which it is sorted.
#[derive(Clone, Copy, Debug)]
pub(super) struct EncodedRecord<'a> {
    /// The machine, or a reject's source.
    pub key: &'a str,
    pub micros: i64,
    pub datum: &'a [u8],
}

impl<'a> EncodedRecord<'a> {
    pub(super) fn sort_key(&self) -> (&'a str, i64) {
        (self.key, self.micros)
    }
}
