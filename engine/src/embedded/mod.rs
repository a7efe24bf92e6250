//! The embedded home: the log, the saved state and the outputs in one SQLite database.

mod database;
mod home;
mod intake;
mod log;
mod outputs;

use std::path::Path;
use std::sync::Arc;

use wearline_schemas::Health;
use wearline_schemas::feed::{Channel, Feed, Published};
use wearline_schemas::log::Log;

use crate::{Fault, Home};
use database::Database;

pub struct Embedded {
    database: Arc<Database>,
    sinks: Vec<(String, Vec<Channel>)>,
}

impl Embedded {
    /// `sinks` names each reader of the outputs, with the channels that it wants kept for it.
    pub fn open(data_dir: &Path, sinks: Vec<(String, Vec<Channel>)>) -> Result<Embedded, Fault> {
        Ok(Embedded { database: Arc::new(Database::open(&data_dir.join("wearline.db"))?), sinks })
    }

    /// `watch` is given the latest stored outputs at once, and then every output as it is committed.
    pub fn home(&self, watch: Box<dyn Fn(Published) + Send>) -> Result<Box<dyn Home + Send>, Fault> {
        self.database.with(|connection| outputs::latest(connection, &watch))?;
        Ok(Box::new(home::EmbeddedHome::new(self.database.clone(), self.sinks.clone(), watch)))
    }

    pub fn log(&self, health: Health) -> std::io::Result<Arc<dyn Log>> {
        Ok(Arc::new(intake::Intake::start(self.database.clone(), health)?))
    }

    pub fn feed(&self, sink: &str) -> Box<dyn Feed> {
        Box::new(outputs::Outbox::new(self.database.clone(), sink))
    }

    /// Folds the write-ahead log into the database, so that a stopped service is one file to back up.
    pub fn close(&self) {
        self.database.close();
    }
}
