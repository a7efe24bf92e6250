//! What the database records about itself: the archive's writers that it knows, and a move to Kafka.

use rusqlite::{Connection, params};
use wearline_common::feed::Published;
use wearline_schemas::Channel;

use super::{Embedded, outputs};
use crate::state::WholeState;
use crate::{EngineError, KnownWriters, Offset};

pub(super) fn add_writer(connection: &Connection, name: &str, known: i64) -> rusqlite::Result<()> {
    let sql = "INSERT INTO writers VALUES (?1, ?2) ON CONFLICT DO UPDATE SET known = max(known, ?2)";
    connection.prepare_cached(sql)?.execute(params![name, known]).map(drop)
}

impl Embedded {
    /// The archive's writers whose events the state knows.
    pub fn known_writers(&self) -> Result<KnownWriters, EngineError> {
        self.database.with(|connection| {
            let mut statement = connection.prepare("SELECT name, known FROM writers")?;
            Ok(statement.query_map([], |row| Ok((row.get(0)?, row.get(1)?)))?.collect::<Result<_, _>>()?)
        })
    }

    /// Adds to those, durably. No number is lowered.
    pub fn add_known_writers(&self, writers: &KnownWriters) -> Result<(), EngineError> {
        self.database.with(|connection| {
            let transaction = connection.transaction()?;
            writers.iter().try_for_each(|(name, known)| add_writer(&transaction, name, *known))?;
            Ok(transaction.commit()?)
        })
    }

    /// How many records the log has ever had.
    pub(crate) fn log_end(&self) -> Offset {
        self.database.log_end.get()
    }

    /// Whether all that it holds has gone to Kafka. That ends if it is used as the backend again.
    pub(crate) fn is_moved(&self) -> Result<bool, EngineError> {
        let sql = "SELECT moved_at IS log_end FROM progress";
        self.database.with(|connection| Ok(connection.query_row(sql, [], |row| row.get(0))?))
    }

    pub(crate) fn mark_moved(&self) -> Result<(), EngineError> {
        self.database.with(|connection| Ok(connection.execute_batch("UPDATE progress SET moved_at = log_end")?))
    }

    pub(crate) fn whole_state(&self) -> Result<WholeState, EngineError> {
        let mut backend = self.backend(Box::new(drop))?;
        WholeState::read(|restore| backend.load(0, restore).map(drop))
    }

    /// Each machine's latest projection.
    pub(crate) fn projections(&self) -> Result<Vec<Published>, EngineError> {
        let (sender, latest) = std::sync::mpsc::channel();
        self.database.with(|connection| outputs::latest(connection, &|output| drop(sender.send(output))))?;
        Ok(latest.try_iter().filter(|output| output.channel == Channel::Projections).collect())
    }
}
