//! Walks through a file of readings.

use std::ops::Range;

use arrow_array::cast::AsArray;
use arrow_array::types::{Float64Type, Int32Type, TimestampMicrosecondType};
use arrow_array::{Array, RecordBatch, StringArray};
use arrow_buffer::ScalarBuffer;
use wearline_schemas::{Quality, Time};

use super::{Point, SeriesName};
use crate::archive::fault::Fault;
use crate::archive::file::FileReader;

const BATCH_ROWS: usize = 4096;

/// Stands on a run: neighbouring rows of one series. A series may take several runs.
pub(in crate::archive) struct ReadingCursor<'a> {
    file: FileReader<'a>,
    batch: Batch,
    run: Range<usize>,
}

impl<'a> ReadingCursor<'a> {
    /// `None` if there are no rows.
    pub(crate) fn start(mut file: FileReader<'a>) -> Result<Option<ReadingCursor<'a>>, Fault> {
        Ok(Batch::read(&mut file)?.map(|batch| ReadingCursor { run: batch.run_from(0), file, batch }))
    }

    pub(crate) fn name(&self) -> SeriesName<'_> {
        self.batch.names.each_ref().map(|words| words.get(self.run.start))
    }

    /// The times in the run. Never empty.
    pub(crate) fn times(&self) -> &[i64] {
        &self.batch.times[self.run.clone()]
    }

    pub(crate) fn points(&self) -> impl Iterator<Item = Point<'_>> {
        let batch = &self.batch;
        self.run.clone().map(|row| Point {
            micros: batch.times[row],
            value: batch.values[row],
            quality: batch.qualities[row],
            id: batch.ids.is_valid(row).then(|| batch.ids.value(row)),
        })
    }

    /// Passes the first `rows` of the run. Returns whether the file has more.
    pub(crate) fn advance(&mut self, rows: usize) -> Result<bool, Fault> {
        self.run.start += rows;
        if self.run.start == self.batch.times.len() {
            let Some(batch) = Batch::read(&mut self.file)? else { return Ok(false) };
            (self.batch, self.run) = (batch, 0..0);
        }
        if self.run.is_empty() {
            self.run = self.batch.run_from(self.run.start);
        }
        Ok(true)
    }

    /// Visits every run of a file.
    pub(crate) fn each_run(file: FileReader, mut visit: impl FnMut(&ReadingCursor)) -> Result<(), Fault> {
        let Some(mut cursor) = ReadingCursor::start(file)? else { return Ok(()) };
        loop {
            visit(&cursor);
            if !cursor.advance(cursor.run.len())? {
                return Ok(());
            }
        }
    }
}

struct Batch {
    names: [Words; 3],
    times: ScalarBuffer<i64>,
    values: ScalarBuffer<f64>,
    qualities: Vec<Quality>,
    ids: StringArray,
}

impl Batch {
    fn read(file: &mut FileReader) -> Result<Option<Batch>, Fault> {
        let damaged = |file: &FileReader| Fault::damaged(&file.location, "it holds a row that is no valid reading");
        file.next_batch(BATCH_ROWS)?.map(|batch| Batch::checked(&batch).ok_or_else(|| damaged(file))).transpose()
    }

    fn checked(batch: &RecordBatch) -> Option<Batch> {
        let words = |index: usize| Words::of(batch.column(index));
        let quality = words(5)?;
        let meanings: Vec<_> = quality.dictionary.iter().map(|word| Quality::from_word(word?)).collect();
        let batch = Batch {
            names: [words(0)?, words(1)?, words(2)?],
            times: batch.column(3).as_primitive_opt::<TimestampMicrosecondType>()?.values().clone(),
            values: batch.column(4).as_primitive_opt::<Float64Type>()?.values().clone(),
            qualities: quality.indices.iter().map(|&index| meanings[index as usize]).collect::<Option<_>>()?,
            ids: batch.column(6).as_string_opt()?.clone(),
        };
        let times_are_valid = batch.times.iter().all(|&micros| Time::from_micros(micros).is_some());
        (times_are_valid && batch.values.iter().all(|value| value.is_finite())).then_some(batch)
    }

    fn run_from(&self, start: usize) -> Range<usize> {
        let end = self.names.iter().rev().fold(self.times.len(), |end, Words { indices, .. }| {
            start + indices[start..end].iter().take_while(|index| **index == indices[start]).count()
        });
        start..end
    }
}

/// A text column as a dictionary, so that runs are found without comparing text.
struct Words {
    indices: ScalarBuffer<i32>,
    dictionary: StringArray,
}

impl Words {
    fn of(column: &dyn Array) -> Option<Words> {
        let column = column.as_dictionary_opt::<Int32Type>()?;
        Some(Words { indices: column.keys().values().clone(), dictionary: column.values().as_string_opt()?.clone() })
    }

    fn get(&self, row: usize) -> &str {
        self.dictionary.value(self.indices[row] as usize)
    }
}
