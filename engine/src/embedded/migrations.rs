//! The database's tables, as an ordered list of migrations. SQLite's `user_version` counts those that have run.

use rusqlite::Connection;

/// Never change one that is released: add another.
pub(super) const MIGRATIONS: &[&str] = &[
    "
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
",
    "
    CREATE TABLE sinks (id INTEGER PRIMARY KEY CHECK (id = 1), queues BLOB NOT NULL) STRICT;
    DROP INDEX outbox_by_sink;
    CREATE INDEX outbox_by_channel ON outbox (sink, channel, sequence);
    CREATE INDEX outbox_projections ON outbox (sink, key) WHERE channel = 'projections';
",
    "
    CREATE TABLE writers (name TEXT PRIMARY KEY, known INTEGER NOT NULL) STRICT;
    INSERT INTO writers SELECT 'release-1', log_end FROM progress;
    ALTER TABLE progress ADD moved_at INTEGER;
",
];

/// Runs the migrations after the first `done`. Each is one transaction, so a kill leaves the database at a known version.
pub(super) fn run(connection: &mut Connection, migrations: &[&str], done: usize) -> rusqlite::Result<()> {
    for (version, script) in (1..).zip(migrations).skip(done) {
        let transaction = connection.transaction()?;
        transaction.execute_batch(script)?;
        transaction.pragma_update(None, "user_version", version)?;
        transaction.commit()?;
    }
    Ok(())
}

#[cfg(test)]
mod tests {
    use super::*;

    fn number(connection: &Connection, query: &str) -> i64 {
        connection.query_row(query, [], |row| row.get(0)).unwrap()
    }

    #[test]
    fn a_migration_that_fails_leaves_no_trace_and_is_run_again() {
        let mut connection = Connection::open_in_memory().unwrap();
        let (create, add) = ("CREATE TABLE t (a); INSERT INTO t VALUES (1);", "UPDATE t SET a = a + 10;");
        assert!(run(&mut connection, &[create, add, "UPDATE t SET a = 0; UPDATE missing SET a = 0;"], 0).is_err());
        assert_eq!((number(&connection, "PRAGMA user_version"), number(&connection, "SELECT a FROM t")), (2, 11));

        run(&mut connection, &[create, add, "ALTER TABLE t ADD b DEFAULT 5;"], 2).unwrap();
        assert_eq!((number(&connection, "PRAGMA user_version"), number(&connection, "SELECT a + b FROM t")), (3, 16));
    }
}
