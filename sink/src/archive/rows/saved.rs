//! The stored form of [`Rows`], for rows that must survive a restart before the archive has them.
//!
//! Every version is a version byte, a body, and the XXH3-64 checksum of both in little-endian order. The body of
//! version 1 uses Avro's encoding of values, and has these parts:
//!
//! 1. Whether all rows are possible duplicates, and the last stop sequence.
//! 2. The name and the number of columns of each table that has records. So a new table or column needs no new version.
//! 3. The records, as [`RecordBuffer::save`] writes them.
//! 4. The readings, as [`ReadingBuffer::save`] writes them.
//!
//! Saving happens at every checkpoint, so it copies the buffers' bytes as they are. Loading is rare, so it checks every
//! row and adds it again.

use twox_hash::XxHash3_64;

use super::Rows;
use crate::archive::readings::ReadingBuffer;
use crate::archive::records::{RecordBuffer, SavedTable};
use crate::archive::table::Table;
use crate::avro::{AvroPut, DatumReader, Malformed, put_list};

const VERSION: u8 = 1;

/// Why [`Rows::load`] refuses its input.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
pub enum LoadRowsError {
    /// The bytes are intact, and a later release wrote them. Keep them. The text says what this release does not know.
    #[error("the rows saved for the archive have {0}, which this release does not know; upgrade Wearline")]
    Newer(String),
    /// The bytes are cut short or changed, or were never saved rows. No release can read them.
    #[error("the rows saved for the archive are damaged; restore the saved state from a backup")]
    Damaged,
}

impl From<Malformed> for LoadRowsError {
    fn from(_: Malformed) -> LoadRowsError {
        LoadRowsError::Damaged
    }
}

impl Rows {
    /// The rows in a versioned format with a checksum, usually a little smaller than [`Rows::bytes`].
    pub fn save(&self) -> Vec<u8> {
        let mut out = Vec::with_capacity(self.bytes() + 32);
        out.push(VERSION);
        self.all_possible_duplicates.put(&mut out);
        self.last_stop_sequence.put(&mut out);
        let tables = self.records.tables();
        put_list(tables.iter(), &mut out, |table, out| {
            table.name().put(out);
            (table.schema().columns.len() as u64).put(out);
        });
        self.records.save(&tables, &mut out);
        self.readings.save(&mut out);
        out.extend_from_slice(&XxHash3_64::oneshot(&out).to_le_bytes());
        out
    }

    /// Reads what [`Rows::save`] of this or an earlier release wrote. The result gives the same files as the original
    /// would, and takes further rows in the same way. No input makes it panic.
    pub fn load(saved: &[u8]) -> Result<Rows, LoadRowsError> {
        let (content, checksum) = saved.split_last_chunk().ok_or(Malformed)?;
        // The checksum comes first, so that a damaged version byte is not taken for a newer version.
        if XxHash3_64::oneshot(content) != u64::from_le_bytes(*checksum) {
            return Err(LoadRowsError::Damaged);
        }
        match content {
            [VERSION, body @ ..] => load_version_1(DatumReader::new(body)),
            [version, ..] if *version > VERSION => Err(LoadRowsError::Newer(format!("format {version}"))),
            _ => Err(LoadRowsError::Damaged),
        }
    }
}

fn load_version_1(mut body: DatumReader) -> Result<Rows, LoadRowsError> {
    let (all_possible_duplicates, last_stop_sequence) = (body.flag()?, body.long()?);
    let tables = body.list(|body| Ok((body.text()?, body.size()?)))?;
    let tables = tables.into_iter().map(saved_table).collect::<Result<Vec<_>, _>>()?;
    let records = RecordBuffer::load(&tables, &mut body)?;
    let readings = ReadingBuffer::load(&mut body)?;
    if !body.rest().is_empty() {
        return Err(LoadRowsError::Damaged);
    }
    Ok(Rows { readings, records, all_possible_duplicates, last_stop_sequence, scratch: Vec::new() })
}

fn saved_table((name, column_count): (&str, usize)) -> Result<SavedTable, LoadRowsError> {
    let table = Table::ALL.iter().find(|table| table.name() == name);
    let &table = table.ok_or_else(|| LoadRowsError::Newer(format!("the table {name:?}")))?;
    match table.schema().columns.len().checked_sub(column_count) {
        None => Err(LoadRowsError::Newer(format!("columns in the table {name:?}"))),
        Some(missing_columns) if table != Table::Readings && table.schema().can_fill_from(column_count) => {
            Ok(SavedTable { table, missing_columns })
        }
        Some(_) => Err(LoadRowsError::Damaged),
    }
}
