//! Reads a file of readings, one run of rows at a time.

use std::ops::Range;

use arrow_array::cast::AsArray;
use arrow_array::types::{Float64Type, Int32Type, TimestampMicrosecondType};
use arrow_array::{Array, RecordBatch, StringArray};
use arrow_buffer::ScalarBuffer;
use wearline_schemas::{Quality, Time};

use super::{SeriesName, SeriesPoint};
use crate::archive::error::ArchiveError;
use crate::archive::file::FileReader;

const BATCH_ROWS: usize = 4096;

/// Points at a run: consecutive rows of one series. A series may take several runs.
pub(in crate::archive) struct ReadingCursor<'a> {
    file: FileReader<'a>,
    batch: ReadingColumns,
    run: Range<usize>,
}

impl<'a> ReadingCursor<'a> {
    /// `None` if there are no rows.
    pub(crate) fn start(mut file: FileReader<'a>) -> Result<Option<ReadingCursor<'a>>, ArchiveError> {
        Ok(ReadingColumns::read(&mut file)?.map(|batch| ReadingCursor { run: batch.run_from(0), file, batch }))
    }

    pub(crate) fn name(&self) -> SeriesName<'_> {
        self.batch.names.each_ref().map(|column| column.get(self.run.start))
    }

    /// The times in the run. Never empty.
    pub(crate) fn times(&self) -> &[i64] {
        &self.batch.times[self.run.clone()]
    }

    pub(crate) fn points(&self) -> impl Iterator<Item = SeriesPoint<'_>> {
        let batch = &self.batch;
        self.run.clone().map(|row| SeriesPoint {
            micros: batch.times[row],
            value: batch.values[row],
            quality: batch.qualities[row],
            id: batch.ids.is_valid(row).then(|| batch.ids.value(row)),
        })
    }

    /// Moves past the first `rows` of the run. Returns whether the file has more.
    pub(crate) fn advance(&mut self, rows: usize) -> Result<bool, ArchiveError> {
        self.run.start += rows;
        if self.run.start == self.batch.times.len() {
            let Some(batch) = ReadingColumns::read(&mut self.file)? else { return Ok(false) };
            (self.batch, self.run) = (batch, 0..0);
        }
        if self.run.is_empty() {
            self.run = self.batch.run_from(self.run.start);
        }
        Ok(true)
    }

    /// Visits every run of a file.
    pub(crate) fn each_run(file: FileReader, mut visit: impl FnMut(&ReadingCursor)) -> Result<(), ArchiveError> {
        let Some(mut cursor) = ReadingCursor::start(file)? else { return Ok(()) };
        loop {
            visit(&cursor);
            if !cursor.advance(cursor.run.len())? {
                return Ok(());
            }
        }
    }
}

struct ReadingColumns {
    names: [DictionaryColumn; 3],
    times: ScalarBuffer<i64>,
    values: ScalarBuffer<f64>,
    qualities: Vec<Quality>,
    ids: StringArray,
}

impl ReadingColumns {
    fn read(file: &mut FileReader) -> Result<Option<ReadingColumns>, ArchiveError> {
        let damaged =
            |file: &FileReader| ArchiveError::damaged(&file.location, "it holds a row that is no valid reading");
        file.next_batch(BATCH_ROWS)?
            .map(|batch| ReadingColumns::checked(&batch).ok_or_else(|| damaged(file)))
            .transpose()
    }

    fn checked(batch: &RecordBatch) -> Option<ReadingColumns> {
        let dictionary_column = |index: usize| DictionaryColumn::of(batch.column(index));
        let quality = dictionary_column(5)?;
        let qualities: Vec<_> = quality.dictionary.iter().map(|word| Quality::from_word(word?)).collect();
        let batch = ReadingColumns {
            names: [dictionary_column(0)?, dictionary_column(1)?, dictionary_column(2)?],
            times: batch.column(3).as_primitive_opt::<TimestampMicrosecondType>()?.values().clone(),
            values: batch.column(4).as_primitive_opt::<Float64Type>()?.values().clone(),
            qualities: quality.indices.iter().map(|&index| qualities[index as usize]).collect::<Option<_>>()?,
            ids: batch.column(6).as_string_opt()?.clone(),
        };
        let times_are_valid = batch.times.iter().all(|&micros| Time::from_micros(micros).is_some());
        (times_are_valid && batch.values.iter().all(|value| value.is_finite())).then_some(batch)
    }

    fn run_from(&self, start: usize) -> Range<usize> {
        let end = self.names.iter().rev().fold(self.times.len(), |end, DictionaryColumn { indices, .. }| {
            start + indices[start..end].iter().take_while(|index| **index == indices[start]).count()
        });
        start..end
    }
}

/// A text column as a dictionary, so that runs are found without comparing text.
struct DictionaryColumn {
    indices: ScalarBuffer<i32>,
    dictionary: StringArray,
}

impl DictionaryColumn {
    fn of(column: &dyn Array) -> Option<DictionaryColumn> {
        let column = column.as_dictionary_opt::<Int32Type>()?;
        Some(DictionaryColumn {
            indices: column.keys().values().clone(),
            dictionary: column.values().as_string_opt()?.clone(),
        })
    }

    fn get(&self, row: usize) -> &str {
        self.dictionary.value(self.indices[row] as usize)
    }
}
