//! The readings table. It holds nearly all rows, so it has specialised code from memory to Parquet and back.

mod buffer;
mod cursor;
mod run_length;
mod writer;

use wearline_schemas::{Body, Event, Quality, Time};

pub(super) use buffer::{ReadingBuffer, SeriesView};
pub(super) use cursor::ReadingCursor;
pub(super) use writer::ReadingWriter;

/// Machine, element and parameter.
pub(super) type SeriesName<'a> = [&'a str; 3];

/// A reading without the name of its series.
#[derive(Clone, Copy, Debug)]
pub(super) struct SeriesPoint<'a> {
    pub micros: i64,
    pub value: f64,
    pub quality: Quality,
    pub id: Option<&'a str>,
}

impl<'a> SeriesPoint<'a> {
    #[inline]
    pub(super) fn event(self, [machine, element, parameter]: SeriesName<'a>) -> Event<'a> {
        let body = Body::Reading { element, parameter, value: self.value, quality: self.quality };
        Event { id: self.id, ..Event::new(machine, Time::clamped(self.micros), body) }
    }
}
