//! A second process's access to the database. It creates and migrates nothing.

use std::collections::{BTreeMap, BTreeSet};
use std::path::{Path, PathBuf};

use rusqlite::config::DbConfig;
use rusqlite::{Connection, OpenFlags, TransactionBehavior};
use wearline_common::log::Record;

use super::migrations::MIGRATIONS;
use super::{DATABASE_NAME, log, marks};
use crate::client::{is_needed_for, shard_key_after, shard_value};
use crate::state::CHECKPOINT_NAME;
use crate::{EngineError, LogClient, is_claimed};

/// A client of the database in this `data_dir`. It holds no connection between calls.
pub fn client(data_dir: &Path) -> Box<dyn LogClient> {
    Box::new(EmbeddedClient { data_dir: data_dir.to_owned() })
}

struct EmbeddedClient {
    data_dir: PathBuf,
}

impl EmbeddedClient {
    fn with<T>(&self, work: impl FnOnce(&mut Connection) -> rusqlite::Result<T>) -> Result<T, EngineError> {
        let path = self.data_dir.join(DATABASE_NAME);
        let place = path.display();
        let failed = |error| {
            EngineError::unavailable(format!(
                "cannot use {place}: {error}. Run this as the service's user, and check that the disk has room"
            ))
        };
        let mut connection = Connection::open_with_flags(&path, OpenFlags::SQLITE_OPEN_READ_WRITE).map_err(failed)?;
        // Writing the write-ahead log into the database is left to the service.
        connection.set_db_config(DbConfig::SQLITE_DBCONFIG_NO_CKPT_ON_CLOSE, true).map_err(failed)?;
        connection.execute_batch("PRAGMA synchronous = FULL").map_err(failed)?;
        let version: u32 = connection.pragma_query_value(None, "user_version", |row| row.get(0)).map_err(failed)?;
        match version as usize {
            version if version == MIGRATIONS.len() => work(&mut connection).map_err(failed),
            version if version > MIGRATIONS.len() => Err(EngineError::newer(place)),
            // A service that is starting migrates it within moments.
            _ => Err(EngineError::unavailable(format!(
                "an earlier release of Wearline is using {place}. Stop that service, or restart it with this release"
            ))),
        }
    }
}

impl LogClient for EmbeddedClient {
    fn is_served(&mut self) -> Result<bool, EngineError> {
        Ok(is_claimed(&self.data_dir))
    }

    fn partition_count(&mut self) -> Result<i32, EngineError> {
        Ok(1)
    }

    fn append(&mut self, records: &[Record]) -> Result<(), EngineError> {
        let rows = log::pack(records);
        self.with(|connection| {
            let transaction = connection.transaction_with_behavior(TransactionBehavior::Immediate)?;
            log::append(&transaction, &rows)?;
            transaction.commit()
        })
    }

    fn add_known_writer(&mut self, name: &str) -> Result<(), EngineError> {
        self.with(|connection| marks::add_writer(connection, name, i64::MAX))
    }

    fn saved_keys(&mut self, prefix: &str) -> Result<BTreeSet<String>, EngineError> {
        self.with(|connection| {
            let mut statement = connection.prepare("SELECT key FROM state")?;
            let keys = statement.query_map([], |row| Ok(shard_key_after(&row.get::<_, String>(0)?, prefix)))?;
            keys.filter_map(Result::transpose).collect()
        })
    }

    fn watch(&mut self, key: &str) -> Result<Vec<Vec<u8>>, EngineError> {
        let mut entries: BTreeMap<String, Vec<u8>> = self.with(|connection| {
            // The inner query reads only the index of keys.
            let mut statement = connection.prepare(
                "SELECT key, value FROM state
                 WHERE key IN (SELECT key FROM state WHERE key = ?1 OR substr(key, -length(?2)) = ?2)",
            )?;
            statement.query_map([CHECKPOINT_NAME, key], |row| Ok((row.get(0)?, row.get(1)?)))?.collect()
        })?;
        entries.retain(|stored_key, _| is_needed_for(stored_key, key));
        Ok(Vec::from_iter(shard_value(&entries)?))
    }
}
