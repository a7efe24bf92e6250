//! The commit loop's view of the database: one partition, held for as long as `data_dir` is locked.

use std::sync::Arc;
use std::time::Duration;

use rusqlite::{OptionalExtension, params};
use wearline_common::feed::Published;

use super::database::Database;
use super::outbox::Outboxes;
use super::{log, outputs};
use crate::{
    Backend, BackendLimits, Delivery, EngineError, Lease, Offset, Offsets, Placement, Restore, SPOOL_PREFIX,
    SpoolReader, Transaction,
};

/// Lets a backlog of small appends share the work of one step.
const ROWS_PER_POLL: usize = 4;

pub(super) struct EmbeddedBackend {
    database: Arc<Database>,
    outboxes: Outboxes,
    watch: Box<dyn Fn(Published) + Send>,
    position: Option<Offset>,
}

impl EmbeddedBackend {
    pub(super) fn new(database: Arc<Database>, outboxes: Outboxes, watch: Box<dyn Fn(Published) + Send>) -> Self {
        EmbeddedBackend { database, outboxes, watch, position: None }
    }
}

impl Backend for EmbeddedBackend {
    fn leases(&mut self) -> Result<Option<Vec<Lease>>, EngineError> {
        Ok(Some(vec![Lease { placement: Placement::SOLE, epoch: 0 }]))
    }

    fn load(&mut self, _partition: i32, restore: &mut Restore<'_>) -> Result<Offsets, EngineError> {
        self.database.with(|connection| {
            let mut statement =
                connection.prepare("SELECT key, iif(key LIKE ? || '%', x'', value) FROM state ORDER BY key")?;
            let mut rows = statement.query([SPOOL_PREFIX])?;
            while let Some(row) = rows.next()? {
                restore(&row.get::<_, String>(0)?, &row.get::<_, Vec<u8>>(1)?)?;
            }
            let committed = connection.query_row("SELECT committed FROM progress", [], |row| row.get(0))?;
            // Only a checkpoint trims this log, so a record missing from it is damage, which reading it finds.
            Ok(Offsets { earliest: 0, committed })
        })
    }

    fn limits(&self) -> BackendLimits {
        BackendLimits { part_bytes: 4 << 20, output_bytes: usize::MAX, compresses_outputs: false, is_remote: false }
    }

    fn follow(&mut self, _partition: i32, from: Option<Offset>) -> Result<(), EngineError> {
        self.position = from;
        Ok(())
    }

    fn poll(&mut self, wait: Duration, deliver: &mut dyn FnMut(i32, Delivery<'_>)) -> Result<bool, EngineError> {
        let Some(position) = &mut self.position else { return Ok(false) };
        let log_end = self.database.log_end.wait_above(*position, wait);
        if *position >= log_end && !wait.is_zero() {
            // A client in another process cannot wake this one.
            self.database.log_end.raise(self.database.with(|connection| Ok(log::end(connection)?))?);
        }
        for _ in 0..ROWS_PER_POLL {
            if *position < log_end {
                let (end, body) = self.database.with(|connection| log::fetch(connection, *position))?;
                log::unpack(*position, end, &body, |entry| deliver(0, Delivery::Entry(entry)))?;
                *position = end;
            }
        }
        Ok(*position < log_end)
    }

    fn known_end(&self, _partition: i32) -> Option<Offset> {
        Some(self.database.log_end.get())
    }

    fn end(&mut self, _partition: i32) -> Result<Offset, EngineError> {
        Ok(self.database.log_end.get())
    }

    fn commit(&mut self, transaction: Transaction<'_>) -> Result<(), EngineError> {
        let Transaction { positions, outputs, appends, state } = transaction;
        let appends = log::pack(&appends);
        let (log_end, outbox_end) = self.database.with(|connection| {
            let transaction = connection.transaction()?;
            for (_, position) in positions {
                transaction.prepare_cached("UPDATE progress SET committed = ?")?.execute([position])?;
            }
            let ends =
                (log::append(&transaction, &appends)?, outputs::store(&transaction, &outputs, &self.outboxes.lock())?);
            if let Some(state) = state {
                log::trim(&transaction, state.saved)?;
                for (key, value) in state.entries {
                    match value {
                        Some(value) => transaction
                            .prepare_cached("INSERT OR REPLACE INTO state VALUES (?, ?)")?
                            .execute(params![key, value])?,
                        None => transaction.prepare_cached("DELETE FROM state WHERE key = ?")?.execute([key])?,
                    };
                }
            }
            transaction.commit()?;
            Ok(ends)
        })?;
        self.database.log_end.raise(log_end);
        if let Some(end) = outbox_end {
            self.database.outbox_end.raise(end);
        }
        outputs.into_iter().for_each(|(_, output)| (self.watch)(output));
        Ok(())
    }

    fn reset(&mut self) {
        self.position = None;
    }
}

pub(super) struct EmbeddedSpool(pub Arc<Database>);

impl SpoolReader for EmbeddedSpool {
    fn read(&mut self, _partition: i32, keys: &[String]) -> Result<Option<Vec<Vec<u8>>>, EngineError> {
        // One at a time, so that the commit loop gets the connection in between.
        let read = |key: &String| {
            self.0.with(|connection| {
                Ok(connection.query_row("SELECT value FROM state WHERE key = ?", [key], |row| row.get(0)).optional()?)
            })
        };
        keys.iter().map(read).collect()
    }
}
