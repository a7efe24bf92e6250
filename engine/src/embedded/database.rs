//! The one connection to SQLite, and what its errors mean for the engine.

use std::path::{Path, PathBuf};
use std::sync::{Mutex, MutexGuard, PoisonError};

use rusqlite::config::DbConfig;
use rusqlite::{Connection, ErrorCode, OpenFlags, TransactionBehavior};

use super::migrations::{self, MIGRATIONS};
use super::notifier::Notifier;
use crate::{EngineError, instance};

/// "WRLN", in the file's header.
const APPLICATION_ID: i32 = 0x5752_4c4e;

pub(super) enum DatabaseError {
    Sqlite(rusqlite::Error),
    Engine(EngineError),
}

impl From<rusqlite::Error> for DatabaseError {
    fn from(error: rusqlite::Error) -> DatabaseError {
        DatabaseError::Sqlite(error)
    }
}

impl From<EngineError> for DatabaseError {
    fn from(error: EngineError) -> DatabaseError {
        DatabaseError::Engine(error)
    }
}

pub(super) struct Database {
    path: PathBuf,
    /// `None` after an error: a disk that comes back needs a fresh connection.
    connection: Mutex<Option<Connection>>,
    pub log_end: Notifier,
    pub outbox_end: Notifier,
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
            let version: u32 = connection.pragma_query_value(None, "user_version", |row| row.get(0))?;
            Ok(migrations::run(connection, MIGRATIONS, version as usize)?)
        })?;
        Ok(database)
    }

    pub(super) fn with<T>(
        &self,
        work: impl FnOnce(&mut Connection) -> Result<T, DatabaseError>,
    ) -> Result<T, EngineError> {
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

    fn with_suffix(&self, suffix: &str) -> PathBuf {
        let mut name = self.path.clone().into_os_string();
        name.push(suffix);
        name.into()
    }

    /// Built under another name, so that a database without its tables can only be a damaged one.
    fn create(&self) -> Result<(), EngineError> {
        let temporary = self.with_suffix(".new");
        for leftover in [".new", ".new-journal", ".new-wal", ".new-shm", "-wal", "-shm"] {
            let _ = std::fs::remove_file(self.with_suffix(leftover));
        }
        let built = Connection::open(&temporary).and_then(|mut connection| {
            connection.execute_batch(&format!(
                "PRAGMA auto_vacuum = INCREMENTAL; PRAGMA application_id = {APPLICATION_ID};"
            ))?;
            migrations::run(&mut connection, MIGRATIONS, 0)?;
            connection.execute_batch("PRAGMA journal_mode = WAL;")
        });
        built.map_err(|error| self.explain(error.into()))?;
        instance::rename_durably(&temporary, &self.path).map_err(|error| self.unavailable(&error))
    }

    fn connect(&self) -> Result<Connection, DatabaseError> {
        let after_a_crash = self.with_suffix("-wal").exists();
        let mut connection = Connection::open_with_flags(
            &self.path,
            OpenFlags::SQLITE_OPEN_READ_WRITE | OpenFlags::SQLITE_OPEN_NO_MUTEX,
        )?;
        // A client in another process also appends. A transaction that had only read so far would fail, and not wait.
        connection.set_transaction_behavior(TransactionBehavior::Immediate);
        // Closing would write the write-ahead log into a database that may yet be refused.
        connection.set_db_config(DbConfig::SQLITE_DBCONFIG_NO_CKPT_ON_CLOSE, after_a_crash)?;
        let header = |name: &str| connection.pragma_query_value(None, name, |row| row.get::<_, i32>(0));
        let place = self.path.display();
        match (header("application_id")?, usize::try_from(header("user_version")?)) {
            (APPLICATION_ID, Ok(version)) if (1..=MIGRATIONS.len()).contains(&version) => {}
            (APPLICATION_ID, Ok(version @ 1..)) => {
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

    fn explain(&self, error: DatabaseError) -> EngineError {
        let error = match error {
            DatabaseError::Engine(error) => return error,
            DatabaseError::Sqlite(error) => error,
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
