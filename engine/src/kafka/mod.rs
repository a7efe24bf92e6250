//! The Kafka backend. Membership, fencing and atomic commits are Kafka's own: its groups and its transactions.

mod backend;
mod client;
mod client_errors;
mod cluster;
mod feed;
mod log_writer;
mod member;
mod positions;
mod reader;
mod record_size;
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

use crate::state::{self, CHECKPOINT_NAME, SHARD_PREFIX, StateReader};
use crate::{Backend, EngineError, Placement, Sinks, SpoolReader};
pub use client::client;
use cluster::Cluster;
use log_writer::SharedProducer;
pub use settings::{Format, KafkaSettings};

/// A Kafka cluster as the backend. Each client connects when it is first used, and again after an error.
#[derive(Clone)]
pub struct Kafka {
    cluster: Arc<Cluster>,
    log_producer: Arc<SharedProducer>,
}

impl Kafka {
    /// The name in [`Health`] that [`Kafka::watch`] marks healthy once it has caught up.
    pub const VIEW_PART: &str = watcher::PART;

    /// Contacts nothing yet. Doubts about the topics go to `notices`.
    pub fn new(settings: KafkaSettings, instance: &str, sinks: Sinks, notices: Notices) -> Result<Kafka, EngineError> {
        Ok(Kafka { cluster: Arc::new(Cluster::new(settings, instance, sinks, notices)?), log_producer: Arc::default() })
    }

    /// The commit loop's end.
    pub fn backend(&self) -> Box<dyn Backend + Send> {
        Box::new(backend::KafkaBackend::new(self.cluster.clone(), self.log_producer.clone()))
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
        sink_groups::assign(&self.cluster, layout, sinks)
    }

    /// The end of the sink with this name.
    pub fn feed(&self, sink: &str) -> Box<dyn Feed> {
        Box::new(feed::GroupFeed::new(self.cluster.clone(), sink))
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
