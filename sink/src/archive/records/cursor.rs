//! Reads the rows of a file of any table except the readings.

use arrow_array::cast::AsArray;
use arrow_array::types::TimestampMicrosecondType;
use arrow_array::{Array, RecordBatch, StringArray, TimestampMicrosecondArray};

use super::columns::ColumnReader;
use super::{EncodedRecord, NO_TIME};
use crate::archive::error::ArchiveError;
use crate::archive::file::FileReader;
use crate::archive::table::Table;

/// Enough to read a wide table's row group in one batch, so that its many column decoders are freed at once.
const BATCH_ROWS: usize = 16 << 10;

/// Points at one row of a file.
pub(in crate::archive) struct RecordCursor<'a> {
    file: FileReader<'a>,
    batch: RecordColumns,
    row: usize,
    datum: Vec<u8>,
}

impl<'a> RecordCursor<'a> {
    /// `None` if there are no rows.
    pub(crate) fn start(mut file: FileReader<'a>) -> Result<Option<RecordCursor<'a>>, ArchiveError> {
        let Some(batch) = RecordColumns::read(&mut file)? else { return Ok(None) };
        let mut cursor = RecordCursor { file, batch, row: 0, datum: Vec::new() };
        cursor.encode_row();
        Ok(Some(cursor))
    }

    pub(crate) fn record(&self) -> EncodedRecord<'_> {
        let RecordColumns { keys, times, .. } = &self.batch;
        let micros = if times.is_valid(self.row) { times.value(self.row) } else { NO_TIME };
        EncodedRecord { key: keys.value(self.row), micros, datum: &self.datum }
    }

    /// Returns whether the file has another row.
    pub(crate) fn advance(&mut self) -> Result<bool, ArchiveError> {
        self.row += 1;
        if self.row == self.batch.keys.len() {
            let Some(batch) = RecordColumns::read(&mut self.file)? else { return Ok(false) };
            (self.batch, self.row) = (batch, 0);
        }
        self.encode_row();
        Ok(true)
    }

    /// Visits every row of a file.
    pub(crate) fn each(
        file: FileReader,
        mut visit: impl FnMut(EncodedRecord) -> Result<(), ArchiveError>,
    ) -> Result<(), ArchiveError> {
        let Some(mut cursor) = RecordCursor::start(file)? else { return Ok(()) };
        loop {
            visit(cursor.record())?;
            if !cursor.advance()? {
                return Ok(());
            }
        }
    }

    fn encode_row(&mut self) {
        self.datum.clear();
        self.batch.columns.iter().for_each(|column| column.put(self.row, &mut self.datum));
    }
}

struct RecordColumns {
    columns: Vec<ColumnReader>,
    keys: StringArray,
    times: TimestampMicrosecondArray,
}

impl RecordColumns {
    fn read(file: &mut FileReader) -> Result<Option<RecordColumns>, ArchiveError> {
        let Some(batch) = file.next_batch(BATCH_ROWS)? else { return Ok(None) };
        let batch = RecordColumns::checked(file.location.table, &batch);
        batch.map(Some).ok_or_else(|| ArchiveError::damaged(&file.location, "its columns are not those of its table"))
    }

    fn checked(table: Table, batch: &RecordBatch) -> Option<RecordColumns> {
        let columns = table.schema().columns.iter().map(|(name, field)| match batch.column_by_name(name) {
            Some(array) => ColumnReader::new(field, array),
            None => field.optional.then(ColumnReader::missing),
        });
        Some(RecordColumns {
            columns: columns.collect::<Option<_>>()?,
            keys: batch.column_by_name(table.definition().key_column)?.as_string_opt()?.clone(),
            times: batch
                .column_by_name(table.definition().time_column)?
                .as_primitive_opt::<TimestampMicrosecondType>()?
                .clone(),
        })
    }
}
