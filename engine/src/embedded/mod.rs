//! The embedded backend: the log, the saved state and the outputs in one SQLite database.

mod backend;
mod client;
mod database;
mod log;
mod log_writer;
mod marks;
mod migrations;
mod notifier;
mod outbox;
mod outputs;
mod snapshot;
#[cfg(test)]
mod tests;

use std::collections::BTreeSet;
use std::path::Path;
use std::sync::Arc;

use wearline_common::Health;
use wearline_common::feed::{Feed, Published};
use wearline_common::log::Log;

use crate::{Backend, EngineError, Sinks, SpoolReader};
pub use client::client;
use database::Database;
pub use snapshot::copy_database;

/// The database's file in `data_dir`.
pub const DATABASE_NAME: &str = "wearline.db";

/// An open `wearline.db`.
#[derive(Clone)]
pub struct Embedded {
    database: Arc<Database>,
    outboxes: outbox::Outboxes,
}

impl Embedded {
    /// Opens, creates or migrates the database.
    pub fn open(data_dir: &Path, sinks: Sinks) -> Result<Embedded, EngineError> {
        let database = Arc::new(Database::open(&data_dir.join(DATABASE_NAME))?);
        let embedded = Embedded { database, outboxes: outbox::Outboxes::default() };
        embedded.replace_sinks(sinks)?;
        Ok(embedded)
    }

    /// Stores outputs for these sinks from the next commit on. After an error, the former ones stay.
    ///
    /// Returns the names of those that can go on with the feed that they have.
    pub fn replace_sinks(&self, sinks: Sinks) -> Result<BTreeSet<String>, EngineError> {
        // A commit holds the connection too, so none falls between the saved queues and those in memory.
        self.database.with(|connection| Ok(self.outboxes.replace(outbox::open(connection, sinks)?)))
    }

    /// The commit loop's end. `watch` gets the latest stored outputs at once, and then each that is committed.
    pub fn backend(&self, watch: Box<dyn Fn(Published) + Send>) -> Result<Box<dyn Backend + Send>, EngineError> {
        self.database.with(|connection| outputs::latest(connection, &watch))?;
        Ok(Box::new(backend::EmbeddedBackend::new(self.database.clone(), self.outboxes.clone(), watch)))
    }

    /// The archive's end.
    pub fn spool(&self) -> Box<dyn SpoolReader> {
        Box::new(backend::EmbeddedSpool(self.database.clone()))
    }

    /// The sources' end. It starts a thread that writes.
    pub fn log(&self, health: Health) -> std::io::Result<Arc<dyn Log>> {
        Ok(Arc::new(log_writer::LogWriter::start(self.database.clone(), health)?))
    }

    /// The end of the sink with this name, which must be one of the present sinks.
    pub fn feed(&self, sink: &str) -> Box<dyn Feed> {
        let outbox = self.outboxes.lock().iter().find(|outbox| outbox.sink == sink).cloned();
        Box::new(outbox::OutboxFeed::new(self.database.clone(), outbox.expect("every sink has an outbox")))
    }

    /// Writes the write-ahead log into the database, so that a stopped service is one file to back up.
    pub fn close(&self) {
        self.database.close();
    }
}
