//! The Kafka backend. Membership, fencing and atomic commits are Kafka's own: its groups and its transactions.

mod backend;
mod client_errors;
mod cluster;
mod feed;
mod log_writer;
mod member;
mod positions;
mod reader;
mod settings;
mod state_topic;
mod topics;
mod transaction;
mod watcher;

use std::sync::Arc;

use wearline_common::Health;
use wearline_common::feed::{Feed, Published};
use wearline_common::log::Log;
use wearline_schemas::Channel;

use crate::state_codec::{self, SHARD_PREFIX};
use crate::{Backend, EngineError, Placement};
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

    /// `sinks` names each reader of the outputs, with the channels that it wants.
    pub fn new(settings: KafkaSettings, instance: &str, sinks: Vec<(String, Vec<Channel>)>) -> Kafka {
        Kafka { cluster: Arc::new(Cluster::new(settings, instance, sinks)), log_producer: Arc::default() }
    }

    /// The commit loop's end.
    pub fn backend(&self) -> Box<dyn Backend + Send> {
        Box::new(backend::KafkaBackend::new(self.cluster.clone(), self.log_producer.clone()))
    }

    /// The sources' end.
    pub fn log(&self) -> Arc<dyn Log> {
        Arc::new(log_writer::LogWriter { cluster: self.cluster.clone(), producer: self.log_producer.clone() })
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
        let partition_counts = self.cluster.partition_counts()?;
        let key = format!("{SHARD_PREFIX}{key}");
        let reader = state_topic::StateTopic::new(&self.cluster)?;
        let mut found = reader.read(
            &self.cluster,
            partition_counts,
            Placement::of(machine, partition_counts.partition_count),
            |other| other == key,
        )?;
        found.remove(&key).map(|stored| Ok(state_codec::decode(&key, &stored)?.0.to_vec())).transpose()
    }
}
