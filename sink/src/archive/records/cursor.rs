//! Walks through a file of any table but the readings.

use arrow_array::cast::AsArray;
use arrow_array::types::TimestampMicrosecondType;
use arrow_array::{Array, RecordBatch, StringArray, TimestampMicrosecondArray};

use super::columns::Column;
use super::{NO_TIME, Record, form};
use crate::archive::fault::Fault;
use crate::archive::file::FileReader;
use crate::archive::layout::Table;

/// More than a row group of a wide table, whose many decoders are then dropped at once.
const BATCH_ROWS: usize = 16 << 10;

/// Stands on a row.
pub(in crate::archive) struct RecordCursor<'a> {
    file: FileReader<'a>,
    batch: Batch,
    row: usize,
    datum: Vec<u8>,
}

impl<'a> RecordCursor<'a> {
    /// `None` if there are no rows.
    pub(crate) fn start(mut file: FileReader<'a>) -> Result<Option<RecordCursor<'a>>, Fault> {
        let Some(batch) = Batch::read(&mut file)? else { return Ok(None) };
        let mut cursor = RecordCursor { file, batch, row: 0, datum: Vec::new() };
        cursor.assemble();
        Ok(Some(cursor))
    }

    pub(crate) fn record(&self) -> Record<'_> {
        let Batch { keys, times, .. } = &self.batch;
        let micros = if times.is_valid(self.row) { times.value(self.row) } else { NO_TIME };
        Record { key: keys.value(self.row), micros, datum: &self.datum }
    }

    /// Returns whether the file has another row.
    pub(crate) fn advance(&mut self) -> Result<bool, Fault> {
        self.row += 1;
        if self.row == self.batch.keys.len() {
            let Some(batch) = Batch::read(&mut self.file)? else { return Ok(false) };
            (self.batch, self.row) = (batch, 0);
        }
        self.assemble();
        Ok(true)
    }

    /// Visits every row of a file.
    pub(crate) fn each(file: FileReader, mut visit: impl FnMut(Record) -> Result<(), Fault>) -> Result<(), Fault> {
        let Some(mut cursor) = RecordCursor::start(file)? else { return Ok(()) };
        loop {
            visit(cursor.record())?;
            if !cursor.advance()? {
                return Ok(());
            }
        }
    }

    fn assemble(&mut self) {
        self.datum.clear();
        self.batch.columns.iter().for_each(|column| column.put(self.row, &mut self.datum));
    }
}

struct Batch {
    columns: Vec<Column>,
    keys: StringArray,
    times: TimestampMicrosecondArray,
}

impl Batch {
    fn read(file: &mut FileReader) -> Result<Option<Batch>, Fault> {
        let Some(batch) = file.next_batch(BATCH_ROWS)? else { return Ok(None) };
        let batch = Batch::checked(file.location.table, &batch);
        batch.map(Some).ok_or_else(|| Fault::damaged(&file.location, "its columns are not those of its table"))
    }

    fn checked(table: Table, batch: &RecordBatch) -> Option<Batch> {
        let columns = form(table).fields.iter().map(|(name, shape)| Column::new(shape, batch.column_by_name(name)?));
        Some(Batch {
            columns: columns.collect::<Option<_>>()?,
            keys: batch.column_by_name(table.key_column())?.as_string_opt()?.clone(),
            times: batch.column_by_name(table.time_column())?.as_primitive_opt::<TimestampMicrosecondType>()?.clone(),
        })
    }
}
