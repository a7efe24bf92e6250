//! The Kafka backend. Membership, fencing and atomic commits are Kafka's own: its groups and its transactions.

mod backend;
mod client;
mod client_errors;
mod cluster;
mod feed;
mod former_feed;
mod log_writer;
mod member;
mod moves;
mod positions;
mod reader;
mod record_size;
mod records;
mod settings;
mod sink_groups;
mod state_topic;
mod topic_checks;
mod topics;
mod transaction;
mod watcher;

use std::collections::BTreeSet;
use std::sync::Arc;

use wearline_common::feed::{Feed, Published};
use wearline_common::log::Log;
use wearline_common::{Health, Notices};

use crate::embedded::Embedded;
use crate::state::{self, CHECKPOINT_NAME, SHARD_PREFIX, StateReader};
use crate::{Backend, EngineError, KnownWriters, Mover, Placement, Sinks, SpoolReader};
pub use client::client;
use cluster::Cluster;
use log_writer::SharedProducer;
pub use settings::{Format, KafkaSettings};

/// A Kafka cluster as the backend. Each client connects when it is first used, and again after an error.
#[derive(Clone)]
pub struct Kafka {
    cluster: Arc<Cluster>,
    log_producer: Arc<SharedProducer>,
    /// The database of an installation that was embedded before.
    former: Option<Embedded>,
}

impl Kafka {
    /// The name in [`Health`] that [`Kafka::watch`] marks healthy once it has caught up.
    pub const VIEW_PART: &str = watcher::PART;

    /// Contacts nothing yet. Doubts about the topics go to `notices`.
    pub fn new(settings: KafkaSettings, instance: &str, sinks: Sinks, notices: Notices) -> Result<Kafka, EngineError> {
        let cluster = Arc::new(Cluster::new(settings, instance, sinks, notices)?);
        Ok(Kafka { cluster, log_producer: Arc::default(), former: None })
    }

    /// Takes over from the embedded backend. Its machines move once, and the sinks first get what waits in it.
    pub fn after(self, former: Embedded) -> Kafka {
        Kafka { former: Some(former), ..self }
    }

    /// The commit loop's end. It sets up the topics, and moves machines with the help of `mover`.
    ///
    /// Only the value that [`Mover::drain_kafka`] is given needs none.
    pub fn backend(&self, mover: Option<Box<dyn Mover>>) -> Box<dyn Backend + Send> {
        let moves = mover.map(|mover| moves::Moves { mover, former: self.former.clone() });
        Box::new(backend::KafkaBackend::new(self.cluster.clone(), self.log_producer.clone(), moves))
    }

    /// The archive's writers whose events the state knows. It fails until the commit loop has set up the topics.
    pub fn known_writers(&self) -> Result<KnownWriters, EngineError> {
        self.cluster.layout()?;
        records::known_writers(&records::read(&self.cluster)?)
    }

    /// Adds to those, durably. No number is lowered.
    pub fn add_known_writers(&self, writers: &KnownWriters) -> Result<(), EngineError> {
        records::add_known_writers(&self.cluster, writers)
    }

    /// Closes the former database, if there is one.
    pub fn close(&self) {
        self.former.iter().for_each(Embedded::close);
    }

    /// Whether the commit loop has set up the topics.
    pub fn is_set_up(&self) -> bool {
        self.cluster.known_layout().is_some()
    }

    /// The archive's end.
    pub fn spool(&self) -> Box<dyn SpoolReader> {
        Box::new(state_topic::KafkaSpool::new(self.cluster.clone()))
    }

    /// The sources' end.
    pub fn log(&self) -> Arc<dyn Log> {
        Arc::new(log_writer::LogWriter { cluster: self.cluster.clone(), producer: self.log_producer.clone() })
    }

    /// Gives each of these sinks its group. It blocks on the cluster. After an error, the former ones stay.
    ///
    /// Returns the names of those that can go on with the feed that they have.
    pub fn replace_sinks(&self, sinks: &Sinks) -> Result<BTreeSet<String>, EngineError> {
        let layout = self.cluster.known_layout();
        let layout = layout.ok_or_else(|| EngineError::unavailable("Kafka has not answered since the start"))?;
        let mut kept = sink_groups::assign(&self.cluster, layout, sinks, &records::read(&self.cluster)?)?;
        if let Some(former) = &self.former {
            kept = &kept & &former.replace_sinks(sinks.clone())?;
        }
        Ok(kept)
    }

    /// The end of the sink with this name.
    pub fn feed(&self, sink: &str) -> Box<dyn Feed> {
        let topics = Box::new(feed::GroupFeed::new(self.cluster.clone(), sink));
        match self.former.clone() {
            Some(former) => Box::new(former_feed::FormerFeed::new(self.cluster.clone(), former, sink, topics)),
            None => topics,
        }
    }

    /// Passes the projections and recent rejects of every instance to `watch`. Blocks until `should_stop`.
    pub fn watch(&self, health: &Health, should_stop: &dyn Fn() -> bool, watch: &dyn Fn(Published)) {
        watcher::run(&self.cluster, health, should_stop, watch);
    }

    /// What the last checkpoint of the partition that holds `machine` saved under a key of its shard.
    pub fn saved_state(&self, machine: &str, key: &str) -> Result<Option<Vec<u8>>, EngineError> {
        let partition = Placement::of(machine, self.cluster.layout()?.partition_count);
        let name = format!("{SHARD_PREFIX}{key}");
        let is_wanted = |key: &str| key == CHECKPOINT_NAME || state::name_of(key) == name;
        let (mut reader, mut found) = (StateReader::default(), None);
        for (key, stored) in state_topic::StateTopic::new(&self.cluster)?.read(&self.cluster, partition, is_wanted)? {
            reader.take(&key, &stored, |_, value| {
                found = Some(value.to_vec());
                Ok(())
            })?;
        }
        Ok(found)
    }
}
