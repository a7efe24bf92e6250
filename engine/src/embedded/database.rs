//! The one connection to SQLite, and what its errors mean for the engine.

use std::path::{Path, PathBuf};
use std::sync::{Condvar, Mutex, MutexGuard, PoisonError};
use std::time::Duration;

use rusqlite::config::DbConfig;
use rusqlite::{Connection, ErrorCode, OpenFlags};

use crate::{EngineError, instance};

/// "WRLN", in the file's header.
const APPLICATION_ID: i32 = 0x5752_4c4e;
const VERSION: i32 = 1;

const TABLES: &str = "
    CREATE TABLE progress (log_end INTEGER NOT NULL, committed INTEGER) STRICT;
    INSERT INTO progress VALUES (0, NULL);
    CREATE TABLE log (end_offset INTEGER PRIMARY KEY, body BLOB NOT NULL) STRICT;
    CREATE TABLE state (key TEXT PRIMARY KEY, value BLOB NOT NULL) STRICT;
    CREATE TABLE projections (machine TEXT PRIMARY KEY, payload BLOB NOT NULL) STRICT;
    CREATE TABLE rejects (sequence INTEGER PRIMARY KEY, source TEXT NOT NULL, payload BLOB NOT NULL) STRICT;
    CREATE TABLE outbox (
        sequence INTEGER PRIMARY KEY AUTOINCREMENT,
        sink TEXT NOT NULL, channel TEXT NOT NULL, key TEXT NOT NULL, payload BLOB NOT NULL
    ) STRICT;
    CREATE INDEX outbox_by_sink ON outbox (sink, sequence);
";

pub(super) enum Error {
    Sqlite(rusqlite::Error),
    EngineError(EngineError),
}

impl From<rusqlite::Error> for Error {
    fn from(error: rusqlite::Error) -> Error {
        Error::Sqlite(error)
    }
}

impl From<EngineError> for Error {
    fn from(error: EngineError) -> Error {
        Error::EngineError(error)
    }
}

pub(super) struct Database {
    path: PathBuf,
    /// `None` after an error: a disk that comes back needs a fresh connection.
    connection: Mutex<Option<Connection>>,
    pub log_end: Watermark,
    pub outbox_end: Watermark,
}

impl Database {
    pub(super) fn open(path: &Path) -> Result<Database, EngineError> {
        let (log_end, outbox_end) = Default::default();
        let database = Database { path: path.to_owned(), connection: Mutex::new(None), log_end, outbox_end };
        if !path.exists() {
            database.create()?;
        }
        database.with(|connection| {
            let verdict: String = connection.query_row("PRAGMA quick_check(1)", [], |row| row.get(0))?;
            if verdict != "ok" {
                let verdict = verdict.replace('\n', " ");
                return Err(
                    EngineError::damaged(format_args!("{} fails SQLite's check ({verdict})", path.display())).into()
                );
            }
            Ok(())
        })?;
        Ok(database)
    }

    pub(super) fn with<T>(&self, work: impl FnOnce(&mut Connection) -> Result<T, Error>) -> Result<T, EngineError> {
        let mut slot = self.lock();
        let connected = slot.take().map_or_else(|| self.connect(), Ok);
        let result = connected.and_then(|mut connection| {
            let value = work(&mut connection)?;
            *slot = Some(connection);
            Ok(value)
        });
        result.map_err(|error| self.explain(error))
    }

    pub(super) fn close(&self) {
        if let Some(connection) = self.lock().take() {
            // If this fails, the write-ahead log stays, and the next start reads it.
            let _ = connection.set_db_config(DbConfig::SQLITE_DBCONFIG_NO_CKPT_ON_CLOSE, false);
        }
    }

    fn lock(&self) -> MutexGuard<'_, Option<Connection>> {
        self.connection.lock().unwrap_or_else(PoisonError::into_inner)
    }

    fn beside(&self, suffix: &str) -> PathBuf {
        let mut name = self.path.clone().into_os_string();
        name.push(suffix);
        name.into()
    }

    /// Built under another name, so that a database without its tables can only be a damaged one.
    fn create(&self) -> Result<(), EngineError> {
        let draft = self.beside(".new");
        for leftover in [".new", ".new-journal", ".new-wal", ".new-shm", "-wal", "-shm"] {
            let _ = std::fs::remove_file(self.beside(leftover));
        }
        let script = format!(
            "PRAGMA auto_vacuum = INCREMENTAL; BEGIN; PRAGMA application_id = {APPLICATION_ID};
             PRAGMA user_version = {VERSION}; {TABLES} COMMIT; PRAGMA journal_mode = WAL;"
        );
        let built = Connection::open(&draft).and_then(|connection| connection.execute_batch(&script));
        built.map_err(|error| self.explain(error.into()))?;
        instance::install(&draft, &self.path).map_err(|error| self.unavailable(&error))
    }

    fn connect(&self) -> Result<Connection, Error> {
        let after_a_crash = self.beside("-wal").exists();
        let connection = Connection::open_with_flags(
            &self.path,
            OpenFlags::SQLITE_OPEN_READ_WRITE | OpenFlags::SQLITE_OPEN_NO_MUTEX,
        )?;
        // Closing would fold the write-ahead log into a database that may yet be refused.
        connection.set_db_config(DbConfig::SQLITE_DBCONFIG_NO_CKPT_ON_CLOSE, after_a_crash)?;
        let header = |name: &str| connection.pragma_query_value(None, name, |row| row.get::<_, i32>(0));
        let place = self.path.display();
        match (header("application_id")?, header("user_version")?) {
            (APPLICATION_ID, VERSION) => {}
            (APPLICATION_ID, version) if version > VERSION => {
                return Err(EngineError::newer(format_args!("{place} (format {version})")).into());
            }
            _ => return Err(EngineError::damaged(format_args!("{place} is not a Wearline database")).into()),
        }
        connection.execute_batch(
            "PRAGMA synchronous = FULL; PRAGMA journal_size_limit = 8388608; PRAGMA cache_size = -1024;
             PRAGMA temp_store = MEMORY;",
        )?;
        let log_end = connection.query_row("SELECT log_end FROM progress", [], |row| row.get(0))?;
        self.log_end.raise(log_end);
        Ok(connection)
    }

    fn explain(&self, error: Error) -> EngineError {
        let error = match error {
            Error::EngineError(error) => return error,
            Error::Sqlite(error) => error,
        };
        match error.sqlite_error_code() {
            // With no code of SQLite's own, a row was missing or had the wrong type.
            Some(ErrorCode::DatabaseCorrupt | ErrorCode::NotADatabase | ErrorCode::Unknown) | None => {
                EngineError::damaged(format_args!("{}: {error}", self.path.display()))
            }
            Some(_) => self.unavailable(&error),
        }
    }

    fn unavailable(&self, error: &dyn std::error::Error) -> EngineError {
        let place = self.path.display();
        EngineError::unavailable(format!(
            "cannot write {place}: {error}. Check that its disk has room and is not read-only"
        ))
    }
}

/// A number that only rises, and wakes those who wait for it to.
#[derive(Default)]
pub(super) struct Watermark {
    level: Mutex<i64>,
    risen: Condvar,
}

impl Watermark {
    pub(super) fn raise(&self, to: i64) {
        let mut level = self.level.lock().unwrap_or_else(PoisonError::into_inner);
        *level = to.max(*level);
        self.risen.notify_all();
    }

    pub(super) fn get(&self) -> i64 {
        *self.level.lock().unwrap_or_else(PoisonError::into_inner)
    }

    /// The level once it is above `floor`, or after `wait`.
    pub(super) fn wait_above(&self, floor: i64, wait: Duration) -> i64 {
        let level = self.level.lock().unwrap_or_else(PoisonError::into_inner);
        *self.risen.wait_timeout_while(level, wait, |level| *level <= floor).unwrap_or_else(PoisonError::into_inner).0
    }
}
