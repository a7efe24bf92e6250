//! The outputs that wait for each sink. Alerts are never dropped; projections and rejects are bounded.

use std::collections::BTreeSet;
use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};
use std::time::Duration;

use rusqlite::{Connection, OptionalExtension, params};
use wearline_common::feed::{Feed, MAX_READ_BYTES, MAX_READ_OUTPUTS, Published};
use wearline_common::{Notices, Subject, Unavailable};
use wearline_schemas::{Channel, Notice};

use super::database::{Database, DatabaseError};
use crate::sinks::{self, Assignment, Queue, Sinks};

/// A sink that is further behind than this gets only each machine's latest projection, like one that is down.
const MAX_BACKLOG_BYTES: usize = 16 << 20;
const MAX_REJECT_BYTES: usize = 16 << 20;
/// The rejects that wait are measured each time that this much is added.
const REJECT_CHECK_BYTES: usize = 1 << 20;

/// One sink's part of the table `outbox`. The commit loop and the sink's feed share it.
pub(super) struct Outbox {
    pub sink: String,
    /// The value of the column `sink`.
    queue: String,
    channels: Vec<Channel>,
    notices: Notices,
    /// What was stored since the feed last read to the end.
    backlog_bytes: AtomicUsize,
    unchecked_reject_bytes: AtomicUsize,
}

/// The outboxes of the present sinks. Clones share them.
#[derive(Clone, Default)]
pub(super) struct Outboxes(Arc<Mutex<Vec<Arc<Outbox>>>>);

impl Outboxes {
    /// An outbox that is the same as before is kept, since a feed shares it. Returns the sinks of those.
    pub(super) fn replace(&self, mut outboxes: Vec<Arc<Outbox>>) -> BTreeSet<String> {
        let (mut present, mut kept) = (self.lock(), BTreeSet::new());
        for new in &mut outboxes {
            let is_same =
                |old: &Outbox| (&old.sink, &old.queue, &old.channels) == (&new.sink, &new.queue, &new.channels);
            if let Some(old) = present.iter().find(|old| is_same(old)) {
                kept.insert(old.sink.clone());
                *new = old.clone();
            }
        }
        *present = outboxes;
        kept
    }

    pub(super) fn lock(&self) -> MutexGuard<'_, Vec<Arc<Outbox>>> {
        self.0.lock().unwrap_or_else(PoisonError::into_inner)
    }
}

/// Gives each sink its outbox. It writes only if the sinks have changed.
pub(super) fn open(connection: &mut Connection, sinks: Sinks) -> Result<Vec<Arc<Outbox>>, DatabaseError> {
    let transaction = connection.transaction()?;
    let stored: Option<Vec<u8>> = transaction.query_row("SELECT queues FROM sinks", [], |row| row.get(0)).optional()?;
    let known: Vec<Queue> = match &stored {
        Some(stored) => sinks::decode(stored)?,
        None => {
            let mut names = transaction.prepare("SELECT DISTINCT sink FROM outbox ORDER BY 1")?;
            names.query_map([], |row| row.get(0).map(Queue::of_release_1))?.collect::<Result<_, _>>()?
        }
    };
    let mut assignment = Assignment::new(&known, &sinks.subscriptions);
    for queue in std::mem::take(&mut assignment.removed) {
        if transaction.prepare("SELECT 1 FROM outbox WHERE sink = ? AND channel = 'alerts'")?.exists([&queue.name])? {
            drop_superseded(&transaction, &queue.name)?;
            assignment.removed.push(queue);
        } else {
            assignment.expired.push(queue);
        }
    }
    for queue in &assignment.expired {
        let count = transaction.execute("DELETE FROM outbox WHERE sink = ?", [&queue.name])?;
        if count > 0 {
            tracing::warn!("dropped {count} outputs that waited for the removed sink {}", queue.name);
        }
    }
    if assignment.to_save() != known {
        transaction.execute("INSERT OR REPLACE INTO sinks VALUES (1, ?)", [sinks::encode(&assignment.to_save())])?;
    }
    transaction.commit()?;
    sinks.notices.clear_kind(sinks::SINK_REMOVED);
    assignment.removed.iter().for_each(|queue| queue.report_removed(&sinks.notices));
    let outboxes = sinks.subscriptions.into_iter().zip(assignment.current).map(|(sink, queue)| Outbox {
        sink: sink.name,
        queue: queue.name,
        channels: sink.channels,
        notices: sinks.notices.clone(),
        backlog_bytes: AtomicUsize::new(0),
        unchecked_reject_bytes: AtomicUsize::new(REJECT_CHECK_BYTES),
    });
    Ok(outboxes.map(Arc::new).collect())
}

fn drop_superseded(connection: &Connection, queue: &str) -> rusqlite::Result<usize> {
    connection.execute(
        "DELETE FROM outbox WHERE sink = ?1 AND channel = 'projections' AND sequence NOT IN
         (SELECT max(sequence) FROM outbox WHERE sink = ?1 AND channel = 'projections' GROUP BY key)",
        [queue],
    )
}

impl Outbox {
    /// Returns the output's sequence number, if this sink wants it.
    pub(super) fn add(&self, connection: &Connection, output: &Published) -> rusqlite::Result<Option<i64>> {
        let Published { channel, key, payload } = output;
        if !self.channels.contains(channel) {
            return Ok(None);
        }
        self.backlog_bytes.fetch_add(payload.len(), Relaxed);
        if *channel == Channel::Projections && self.is_behind() {
            let sql = "DELETE FROM outbox INDEXED BY outbox_projections
                       WHERE sink = ? AND key = ? AND channel = 'projections'";
            connection.prepare_cached(sql)?.execute([&self.queue, key])?;
        }
        let mut insert = connection.prepare_cached("INSERT INTO outbox VALUES (NULL, ?, ?, ?, ?)")?;
        let sequence = insert.insert(params![self.queue, channel.as_str(), key, payload])?;
        if *channel == Channel::Rejects
            && self.unchecked_reject_bytes.fetch_add(payload.len(), Relaxed) >= REJECT_CHECK_BYTES
        {
            self.unchecked_reject_bytes.store(0, Relaxed);
            self.drop_oldest_rejects(connection)?;
        }
        Ok(Some(sequence))
    }

    fn is_behind(&self) -> bool {
        self.backlog_bytes.load(Relaxed) >= MAX_BACKLOG_BYTES
    }

    fn drop_oldest_rejects(&self, connection: &Connection) -> rusqlite::Result<()> {
        let dropped = connection.execute(
            "DELETE FROM outbox WHERE sequence IN (SELECT sequence FROM (
                 SELECT sequence, sum(length(payload)) OVER (ORDER BY sequence DESC) AS bytes
                 FROM outbox WHERE sink = ? AND channel = 'rejects'
             ) WHERE bytes > ?)",
            params![self.queue, MAX_REJECT_BYTES as i64],
        )?;
        if dropped > 0 {
            let message = format!(
                "more than {} MiB of rejects wait for this sink, so the oldest are dropped. They are in the archive. \
                 Check the sink's receiver, and what causes the rejects",
                MAX_REJECT_BYTES >> 20
            );
            self.notices.raise(Subject::part(&format!("sink {}", self.sink)), Notice::new("rejects_dropped", message));
        }
        Ok(())
    }
}

/// Reads each channel from a position of its own, so that alerts never wait behind the others.
pub(super) struct OutboxFeed {
    database: Arc<Database>,
    outbox: Arc<Outbox>,
    /// In the order of [`Channel::ALL`].
    last_read: [i64; 3],
    /// Where the outbox ended when it last had nothing for this sink.
    empty_at: Option<i64>,
    /// Whether superseded projections were dropped since the last read.
    is_pruned: bool,
}

impl OutboxFeed {
    pub(super) fn new(database: Arc<Database>, outbox: Arc<Outbox>) -> OutboxFeed {
        OutboxFeed { database, outbox, last_read: [0; 3], empty_at: None, is_pruned: false }
    }

    fn read(&self, connection: &Connection) -> rusqlite::Result<Vec<(i64, Published)>> {
        let mut statement = connection.prepare_cached(
            "SELECT sequence, key, payload FROM outbox WHERE sink = ? AND channel = ? AND sequence > ? ORDER BY 1",
        )?;
        let (mut outputs, mut is_at_end) = (Vec::new(), true);
        for channel in Channel::ALL {
            let after = self.last_read[channel as usize];
            let mut rows = statement.query(params![self.outbox.queue, channel.as_str(), after])?;
            let (mut count, mut bytes) = (0, 0);
            while let Some(row) = rows.next()? {
                if count == MAX_READ_OUTPUTS || bytes >= MAX_READ_BYTES {
                    is_at_end = false;
                    break;
                }
                let output = Published { channel, key: row.get(1)?, payload: row.get(2)? };
                (count, bytes) = (count + 1, bytes + output.payload.len());
                outputs.push((row.get(0)?, output));
            }
            // The other channels wait until the alerts are out.
            if !is_at_end && channel == Channel::Alerts {
                break;
            }
        }
        if is_at_end && !self.outbox.is_behind() {
            outputs.sort_by_key(|(sequence, _)| *sequence);
        }
        if is_at_end {
            self.outbox.backlog_bytes.store(0, Relaxed);
        }
        Ok(outputs)
    }
}

impl Feed for OutboxFeed {
    fn next(&mut self, wait: Duration) -> Result<Vec<Published>, Unavailable> {
        let end = self.database.outbox_end.wait_above(self.empty_at.unwrap_or(-1), wait);
        if self.empty_at == Some(end) {
            self.outbox.backlog_bytes.store(0, Relaxed);
            self.is_pruned = false;
            return Ok(Vec::new());
        }
        let read = self.database.with(|connection| Ok(self.read(connection)?));
        let outputs = read.map_err(|error| Unavailable(error.to_string()))?;
        for (sequence, output) in &outputs {
            self.last_read[output.channel as usize] = *sequence;
        }
        (self.empty_at, self.is_pruned) = (outputs.is_empty().then_some(end), false);
        Ok(outputs.into_iter().map(|(_, output)| output).collect())
    }

    fn confirm(&mut self) -> Result<(), Unavailable> {
        let deleted = self.database.with(|connection| {
            let transaction = connection.transaction()?;
            for (channel, last) in Channel::ALL.into_iter().zip(self.last_read) {
                transaction
                    .prepare_cached("DELETE FROM outbox WHERE sink = ? AND channel = ? AND sequence <= ?")?
                    .execute(params![self.outbox.queue, channel.as_str(), last])?;
            }
            Ok(transaction.commit()?)
        });
        deleted.map_err(|error| Unavailable(error.to_string()))
    }

    fn report_outage(&mut self) {
        self.outbox.backlog_bytes.fetch_max(MAX_BACKLOG_BYTES, Relaxed);
        // From now on each new projection replaces the one before. The commit loop reports a disk that fails.
        self.is_pruned = self.is_pruned
            || self.database.with(|connection| Ok(drop_superseded(connection, &self.outbox.queue)?)).is_ok();
    }
}

#[cfg(test)]
mod tests {
    use wearline_common::feed::Subscription;

    use super::*;
    use crate::embedded::Embedded;

    struct Fixture {
        embedded: Embedded,
        notices: Notices,
        _folder: tempfile::TempDir,
    }

    impl Fixture {
        fn new() -> Fixture {
            let (folder, notices) = (tempfile::tempdir().unwrap(), Notices::default());
            let sink = Subscription { name: "a".into(), channels: Channel::ALL.into(), ..Subscription::default() };
            let sinks = Sinks { subscriptions: vec![sink], notices: notices.clone() };
            Fixture { embedded: Embedded::open(folder.path(), sinks).unwrap(), notices, _folder: folder }
        }

        /// Each payload is its number in the call, repeated.
        fn add(&self, channel: Channel, key: &str, count: u8, bytes: usize) {
            let added = self.embedded.database.with(|connection| {
                let transaction = connection.transaction()?;
                for number in 0..count {
                    let output = Published { channel, key: key.to_owned(), payload: vec![number; bytes] };
                    self.embedded.outboxes.lock()[0].add(&transaction, &output)?;
                }
                Ok(transaction.commit()?)
            });
            added.unwrap();
        }
    }

    fn next(feed: &mut dyn Feed) -> Vec<(String, u8)> {
        feed.next(Duration::ZERO).unwrap().into_iter().map(|output| (output.key, output.payload[0])).collect()
    }

    #[test]
    fn a_dead_sink_gets_every_alert_first_and_then_the_latest_projections() {
        let fixture = Fixture::new();
        let mut feed = fixture.embedded.feed("a");
        fixture.add(Channel::Projections, "before", 50, 10);
        feed.report_outage();
        fixture.add(Channel::Projections, "after", 50, 10);
        fixture.add(Channel::Alerts, "alert", 2, 10);
        let expected = [("alert", 0), ("alert", 1), ("before", 49), ("after", 49)];
        assert_eq!(next(feed.as_mut()), expected.map(|(key, number)| (key.to_owned(), number)));

        fixture.add(Channel::Projections, "healthy", 50, 10);
        assert_eq!(next(feed.as_mut()).len(), 50);
        feed.confirm().unwrap();
        assert!(next(fixture.embedded.feed("a").as_mut()).is_empty());
    }

    #[test]
    fn reads_and_waiting_rejects_are_bounded_in_bytes() {
        let fixture = Fixture::new();
        fixture.add(Channel::Rejects, "source", 20, MAX_READ_BYTES);
        fixture.add(Channel::Alerts, "alert", 1, 10);
        assert_eq!(next(fixture.embedded.feed("a").as_mut()), [("alert".to_owned(), 0), ("source".to_owned(), 3)]);
        assert_eq!(fixture.notices.list()[0].notice.kind, "rejects_dropped");
    }
}
