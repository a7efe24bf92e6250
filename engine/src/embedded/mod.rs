//! The embedded backend: the log, the saved state and the outputs in one SQLite database.

mod backend;
mod database;
mod log;
mod log_writer;
mod migrations;
mod notifier;
mod outbox;
mod outputs;
#[cfg(test)]
mod tests;

use std::path::Path;
use std::sync::Arc;

use wearline_common::Health;
use wearline_common::feed::{Feed, Published};
use wearline_common::log::Log;

use crate::{Backend, EngineError, Sinks, SpoolReader};
use database::Database;

/// An open `wearline.db`.
pub struct Embedded {
    database: Arc<Database>,
    outboxes: Vec<Arc<outbox::Outbox>>,
}

impl Embedded {
    /// Opens, creates or migrates the database.
    pub fn open(data_dir: &Path, sinks: Sinks) -> Result<Embedded, EngineError> {
        let database = Arc::new(Database::open(&data_dir.join("wearline.db"))?);
        let outboxes = database.with(|connection| outbox::open(connection, sinks))?;
        Ok(Embedded { database, outboxes })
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

    /// The end of the sink with this name, which must be one of those given to [`Embedded::open`].
    pub fn feed(&self, sink: &str) -> Box<dyn Feed> {
        let outbox = self.outboxes.iter().find(|outbox| outbox.sink == sink).expect("every sink has an outbox");
        Box::new(outbox::OutboxFeed::new(self.database.clone(), outbox.clone()))
    }

    /// Writes the write-ahead log into the database, so that a stopped service is one file to back up.
    pub fn close(&self) {
        self.database.close();
    }
}
