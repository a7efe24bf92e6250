//! The embedded backend: the log, the saved state and the outputs in one SQLite database.

mod backend;
mod database;
mod log;
mod log_writer;
mod migrations;
mod notifier;
mod outputs;
#[cfg(test)]
mod tests;

use std::path::Path;
use std::sync::Arc;

use wearline_common::Health;
use wearline_common::feed::{Feed, Published};
use wearline_common::log::Log;
use wearline_schemas::Channel;

use crate::{Backend, EngineError, SpoolReader};
use database::Database;

/// An open `wearline.db`.
pub struct Embedded {
    database: Arc<Database>,
    sinks: Vec<(String, Vec<Channel>)>,
}

impl Embedded {
    /// Opens, creates or migrates the database. `sinks` names each reader of the outputs, with its channels.
    pub fn open(data_dir: &Path, sinks: Vec<(String, Vec<Channel>)>) -> Result<Embedded, EngineError> {
        Ok(Embedded { database: Arc::new(Database::open(&data_dir.join("wearline.db"))?), sinks })
    }

    /// The commit loop's end. `watch` gets the latest stored outputs at once, and then each that is committed.
    pub fn backend(&self, watch: Box<dyn Fn(Published) + Send>) -> Result<Box<dyn Backend + Send>, EngineError> {
        self.database.with(|connection| outputs::latest(connection, &watch))?;
        Ok(Box::new(backend::EmbeddedBackend::new(self.database.clone(), self.sinks.clone(), watch)))
    }

    /// The archive's end.
    pub fn spool(&self) -> Box<dyn SpoolReader> {
        Box::new(backend::EmbeddedSpool(self.database.clone()))
    }

    /// The sources' end. It starts a thread that writes.
    pub fn log(&self, health: Health) -> std::io::Result<Arc<dyn Log>> {
        Ok(Arc::new(log_writer::LogWriter::start(self.database.clone(), health)?))
    }

    /// The end of the sink with this name.
    pub fn feed(&self, sink: &str) -> Box<dyn Feed> {
        Box::new(outputs::Outbox::new(self.database.clone(), sink))
    }

    /// Writes the write-ahead log into the database, so that a stopped service is one file to back up.
    pub fn close(&self) {
        self.database.close();
    }
}
