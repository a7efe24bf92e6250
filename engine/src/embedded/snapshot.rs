//! A consistent copy of the database, taken while a service may be writing to it.

use std::fs::File;
use std::path::Path;

use rusqlite::{Connection, OpenFlags};

use super::DATABASE_NAME;
use crate::EngineError;

/// Copies the database of `data_dir` into the folder `target`, durably.
///
/// It reads one snapshot, and with a write-ahead log a reader never makes the writer wait.
pub fn copy_database(data_dir: &Path, target: &Path) -> Result<(), EngineError> {
    let (source, copy) = (data_dir.join(DATABASE_NAME), target.join(DATABASE_NAME));
    let failed = |problem: &dyn std::fmt::Display| {
        EngineError::Fatal(format!(
            "cannot copy {}: {problem}. Run this as the service's user, and check that the backup's disk has room",
            source.display()
        ))
    };
    if !source.try_exists().map_err(|error| failed(&error))? {
        return Err(EngineError::Fatal(format!(
            "{} does not exist. Name the settings of a service that has run on this computer",
            source.display()
        )));
    }
    // SQLite would take a relative path that starts with `file:` for a URI.
    let absolute = std::path::absolute(&copy).map_err(|error| failed(&error))?;
    let copy_name = absolute.to_str().ok_or_else(|| failed(&"the backup's path is not UTF-8"))?;
    let write = || -> rusqlite::Result<String> {
        Connection::open_with_flags(&source, OpenFlags::SQLITE_OPEN_READ_ONLY)?
            .execute("VACUUM INTO ?", [copy_name])?;
        let connection = Connection::open(copy_name)?;
        // The copy does not inherit this, and the service sets it only in a database that it creates.
        connection.execute_batch("PRAGMA journal_mode = WAL;")?;
        connection.query_row("PRAGMA quick_check(1)", [], |row| row.get(0))
    };
    let verdict = write().map_err(|error| failed(&error))?;
    if verdict != "ok" {
        return Err(EngineError::damaged(format_args!("the copy of {} fails SQLite's check", source.display())));
    }
    File::open(&copy).and_then(|file| file.sync_all()).map_err(|error| failed(&error))
}
