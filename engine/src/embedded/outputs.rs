//! Committed outputs: the latest ones for the API, and an outbox for each sink.

use std::collections::BTreeMap;
use std::sync::Arc;
use std::time::Duration;

use rusqlite::{Connection, params};
use wearline_common::Unavailable;
use wearline_common::feed::{Feed, Published};
use wearline_schemas::Channel;

use super::database::{Database, DatabaseError};
use crate::EngineError;

const KEPT_REJECTS: i64 = 1_000;
/// Further behind than this, a sink gets only each machine's last projection, as from a compacted topic.
const COMPLETE_OUTPUTS: i64 = 100_000;
const OUTPUTS_PER_READ: i64 = 200;

/// Returns the end of the outbox, if anything was put in it.
pub(super) fn store(
    connection: &Connection,
    outputs: &[(i32, Published)],
    sinks: &[(String, Vec<Channel>)],
) -> rusqlite::Result<Option<i64>> {
    let mut projections = BTreeMap::new();
    let mut outbox_end = None;
    for (_, Published { channel, key, payload }) in outputs {
        match channel {
            Channel::Alerts => {}
            Channel::Projections => drop(projections.insert(key, payload)),
            Channel::Rejects => {
                let last = connection
                    .prepare_cached("INSERT INTO rejects VALUES (NULL, ?, ?)")?
                    .insert(params![key, payload])?;
                connection.prepare_cached("DELETE FROM rejects WHERE sequence <= ?")?.execute([last - KEPT_REJECTS])?;
            }
        }
        for (sink, _) in sinks.iter().filter(|(_, channels)| channels.contains(channel)) {
            let mut insert = connection.prepare_cached("INSERT INTO outbox VALUES (NULL, ?, ?, ?, ?)")?;
            outbox_end = Some(insert.insert(params![sink, channel.as_str(), key, payload])?);
        }
    }
    for (machine, payload) in projections {
        connection
            .prepare_cached("INSERT OR REPLACE INTO projections VALUES (?, ?)")?
            .execute(params![machine, payload])?;
    }
    Ok(outbox_end)
}

pub(super) fn latest(connection: &Connection, watch: &dyn Fn(Published)) -> Result<(), DatabaseError> {
    let queries = [
        (Channel::Projections, "SELECT machine, payload FROM projections"),
        (Channel::Rejects, "SELECT source, payload FROM rejects ORDER BY sequence"),
    ];
    for (channel, query) in queries {
        let mut statement = connection.prepare(query)?;
        let mut rows = statement.query([])?;
        while let Some(row) = rows.next()? {
            watch(Published { channel, key: row.get(0)?, payload: row.get(1)? });
        }
    }
    Ok(())
}

/// Keeps a dead sink from filling the disk. Alerts and rejects are never dropped while their sink is in the settings.
pub(super) fn drop_superseded(connection: &Connection, sinks: &[(String, Vec<Channel>)]) -> rusqlite::Result<()> {
    let names = serde_json::Value::from_iter(sinks.iter().map(|(name, _)| name.as_str())).to_string();
    let orphans =
        connection.execute("DELETE FROM outbox WHERE sink NOT IN (SELECT value FROM json_each(?))", [names])?;
    if orphans > 0 {
        tracing::warn!("dropped {orphans} undelivered outputs of sinks that are no longer in the settings");
    }
    connection.execute(
        "DELETE FROM outbox WHERE sequence < (SELECT max(sequence) FROM outbox) - ? AND channel = 'projections'
         AND sequence NOT IN (SELECT max(sequence) FROM outbox WHERE channel = 'projections' GROUP BY sink, key)",
        [COMPLETE_OUTPUTS],
    )?;
    Ok(())
}

pub(super) struct Outbox {
    database: Arc<Database>,
    sink: String,
    last_read: i64,
    /// Where the outbox ended when it last had nothing for this sink.
    empty_at: Option<i64>,
}

impl Outbox {
    pub(super) fn new(database: Arc<Database>, sink: &str) -> Outbox {
        Outbox { database, sink: sink.to_owned(), last_read: 0, empty_at: None }
    }
}

impl Feed for Outbox {
    fn next(&mut self, wait: Duration) -> Result<Vec<Published>, Unavailable> {
        let end = self.database.outbox_end.wait_above(self.empty_at.unwrap_or(-1), wait);
        if self.empty_at == Some(end) {
            return Ok(Vec::new());
        }
        let read = self.database.with(|connection| {
            let mut statement = connection.prepare_cached(
                "SELECT sequence, channel, key, payload FROM outbox WHERE sink = ? AND sequence > ? ORDER BY 1 LIMIT ?",
            )?;
            let mut rows = statement.query(params![self.sink, self.last_read, OUTPUTS_PER_READ])?;
            let (mut last, mut outputs) = (self.last_read, Vec::new());
            while let Some(row) = rows.next()? {
                let channel = Channel::from_word(&row.get::<_, String>(1)?);
                let channel = channel.ok_or_else(|| EngineError::damaged("an output has no channel"))?;
                outputs.push(Published { channel, key: row.get(2)?, payload: row.get(3)? });
                last = row.get(0)?;
            }
            Ok((last, outputs))
        });
        let (last, outputs) = read.map_err(|error| Unavailable(error.to_string()))?;
        self.last_read = last;
        self.empty_at = outputs.is_empty().then_some(end);
        Ok(outputs)
    }

    fn confirm(&mut self) -> Result<(), Unavailable> {
        let deleted = self.database.with(|connection| {
            let mut delete = connection.prepare_cached("DELETE FROM outbox WHERE sink = ? AND sequence <= ?")?;
            Ok(delete.execute(params![self.sink, self.last_read])?)
        });
        deleted.map(drop).map_err(|error| Unavailable(error.to_string()))
    }
}
