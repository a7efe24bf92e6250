//! Stores committed outputs: the latest ones for the API, and a copy in the outbox of each sink that wants it.

use std::collections::BTreeMap;
use std::sync::Arc;

use rusqlite::{Connection, params};
use wearline_common::feed::Published;
use wearline_schemas::Channel;

use super::database::DatabaseError;
use super::outbox::Outbox;

const KEPT_REJECTS: i64 = 1_000;

/// Returns the end of the outbox, if anything was put in it.
pub(super) fn store(
    connection: &Connection,
    outputs: &[(i32, Published)],
    outboxes: &[Arc<Outbox>],
) -> rusqlite::Result<Option<i64>> {
    let mut projections = BTreeMap::new();
    let mut outbox_end = None;
    for (_, output @ Published { channel, key, payload }) in outputs {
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
        for outbox in outboxes {
            outbox_end = outbox.add(connection, output)?.or(outbox_end);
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
