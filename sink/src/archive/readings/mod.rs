//! The readings table. It holds nearly all rows, so it has a path of its own from memory to Parquet and back.

mod buffer;
mod cursor;
mod runs;
mod writer;

use std::sync::{Arc, LazyLock};

use arrow_schema::{DataType, Field, Schema, SchemaRef, TimeUnit};
use wearline_schemas::Quality;

pub(super) use buffer::{Buffer, SeriesView};
pub(super) use cursor::ReadingCursor;
pub(super) use writer::ReadingWriter;

/// Machine, element and parameter.
pub(super) type SeriesName<'a> = [&'a str; 3];

/// What sets a reading apart from the others of its series.
#[derive(Clone, Copy, Debug)]
pub(super) struct Point<'a> {
    pub micros: i64,
    pub value: f64,
    pub quality: Quality,
    pub id: Option<&'a str>,
}

/// The dictionaries are only how a reader gets these columns: in the file they are plain text.
pub(super) fn schema() -> SchemaRef {
    static SCHEMA: LazyLock<SchemaRef> = LazyLock::new(|| {
        let word = |name| Field::new_dictionary(name, DataType::Int32, DataType::Utf8, false);
        Arc::new(Schema::new(vec![
            word("machine"),
            word("element"),
            word("parameter"),
            Field::new("time", DataType::Timestamp(TimeUnit::Microsecond, Some("UTC".into())), false),
            Field::new("value", DataType::Float64, false),
            word("quality"),
            Field::new("id", DataType::Utf8, true),
        ]))
    });
    SCHEMA.clone()
}
