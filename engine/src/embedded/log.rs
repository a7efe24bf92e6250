//! The embedded log. A row holds the compressed records of one append, and is keyed by the offset after its last one.

use std::time::SystemTime;

use rusqlite::{Connection, OptionalExtension, params};
use wearline_common::log::Record;
use wearline_schemas::Time;

use super::database::DatabaseError;
use crate::{EngineError, LogEntry, Offset, checksum};

const ROW_VERSION: u8 = 1;
/// Bounds the memory that reading one row takes.
const ROW_BYTES: usize = 512 * 1024;

pub(super) struct Row {
    records: Offset,
    body: Vec<u8>,
}

pub(super) fn pack(records: &[Record]) -> Vec<Row> {
    let written = Time::from(SystemTime::now());
    let mut rows = Vec::new();
    let mut rest = records.iter().peekable();
    while rest.peek().is_some() {
        let (mut payloads, mut bytes) = (Vec::new(), 0);
        while let Some(record) = rest.next_if(|_| bytes < ROW_BYTES) {
            bytes += record.payload.len();
            payloads.push(record.payload.as_slice());
        }
        let lengths: Vec<usize> = payloads.iter().map(|payload| payload.len()).collect();
        let mut plain = postcard::to_stdvec(&(written, lengths)).expect("numbers always serialise");
        plain.reserve(bytes);
        payloads.iter().for_each(|payload| plain.extend_from_slice(payload));
        rows.push(Row {
            records: payloads.len() as Offset,
            body: checksum::append(lz4_flex::compress_prepend_size(&plain), ROW_VERSION),
        });
    }
    rows
}

pub(super) fn end(connection: &Connection) -> rusqlite::Result<Offset> {
    connection.prepare_cached("SELECT log_end FROM progress")?.query_row([], |row| row.get(0))
}

/// Returns the new end of the log.
pub(super) fn append<'a>(connection: &Connection, rows: impl IntoIterator<Item = &'a Row>) -> rusqlite::Result<Offset> {
    let mut end = end(connection)?;
    for row in rows {
        end += row.records;
        connection.prepare_cached("INSERT INTO log VALUES (?, ?)")?.execute(params![end, row.body])?;
    }
    connection.prepare_cached("UPDATE progress SET log_end = ?")?.execute([end])?;
    Ok(end)
}

/// The row that holds `offset`, with its end.
pub(super) fn fetch(connection: &Connection, offset: Offset) -> Result<(Offset, Vec<u8>), DatabaseError> {
    let mut next =
        connection.prepare_cached("SELECT end_offset, body FROM log WHERE end_offset > ? ORDER BY 1 LIMIT 1")?;
    next.query_row([offset], |row| Ok((row.get(0)?, row.get(1)?))).optional()?.ok_or_else(|| lost(offset).into())
}

pub(super) fn unpack(
    from: Offset,
    end: Offset,
    body: &[u8],
    mut deliver: impl FnMut(LogEntry<'_>),
) -> Result<(), EngineError> {
    let (compressed, _) = checksum::verify("log", body, 1..=ROW_VERSION)?;
    let plain = lz4_flex::decompress_size_prepended(compressed).map_err(|_| lost(from))?;
    let ((written, lengths), mut rest) =
        postcard::take_from_bytes::<(Time, Vec<usize>)>(&plain).map_err(|_| lost(from))?;
    let start = end - lengths.len() as Offset;
    if start > from {
        return Err(lost(from));
    }
    for (offset, length) in (start..).zip(lengths) {
        let payload = rest.split_off(..length).ok_or_else(|| lost(offset))?;
        if offset >= from {
            deliver(LogEntry { offset, written: Some(written), payload });
        }
    }
    Ok(())
}

pub(super) fn trim(connection: &Connection, saved: Offset) -> rusqlite::Result<()> {
    connection.execute("DELETE FROM log WHERE end_offset <= ?", [saved])?;
    // Keeps some free pages for the log to grow into. The rest go back to the file system, some at each checkpoint.
    const SPARE_PAGES: i64 = 4096;
    let free: i64 = connection.pragma_query_value(None, "freelist_count", |row| row.get(0))?;
    if free > 2 * SPARE_PAGES {
        let mut vacuum = connection.prepare(&format!("PRAGMA incremental_vacuum({SPARE_PAGES})"))?;
        let mut pages = vacuum.query([])?;
        while pages.next()?.is_some() {}
    }
    Ok(())
}

fn lost(offset: Offset) -> EngineError {
    EngineError::damaged(format_args!("the log's record {offset} is missing or unreadable"))
}

/// Writes and removes a row, since SQLite skips a write that changes nothing.
pub(super) fn probe(connection: &Connection) -> rusqlite::Result<()> {
    connection.execute_batch("INSERT INTO log VALUES (-1, zeroblob(65536)); DELETE FROM log WHERE end_offset = -1;")
}
