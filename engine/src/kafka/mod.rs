//! The Kafka home. Membership, fencing and atomic commits are Kafka's own: its groups and its transactions.

mod backend;
mod cluster;
mod feed;
mod intake;
mod member;
mod positions;
mod reader;
mod saved;
mod settings;
mod transactor;
mod watch;

use std::sync::Arc;

use wearline_common::Health;
use wearline_common::feed::{Feed, Published};
use wearline_common::log::Log;
use wearline_schemas::Channel;

use crate::ledger::{self, SHARD_PREFIX};
use crate::{Backend, EngineError, Placement};
use cluster::Cluster;
pub use settings::{Format, KafkaSettings};

/// Nothing here waits for a broker: each part connects when it is first used, and again after a fault.
#[derive(Clone)]
pub struct Kafka(Arc<Cluster>);

impl Kafka {
    /// The part that [`Kafka::watch`] reports as well once it has caught up.
    pub const VIEW_PART: &str = watch::PART;

    /// `sinks` names each reader of the outputs, with the channels that it wants.
    pub fn new(settings: KafkaSettings, instance: &str, sinks: Vec<(String, Vec<Channel>)>) -> Kafka {
        Kafka(Arc::new(Cluster::new(settings, instance, sinks)))
    }

    pub fn backend(&self) -> Box<dyn Backend + Send> {
        Box::new(backend::KafkaBackend::new(self.0.clone()))
    }

    pub fn log(&self) -> Arc<dyn Log> {
        Arc::new(intake::Intake(self.0.clone()))
    }

    pub fn feed(&self, sink: &str) -> Box<dyn Feed> {
        Box::new(feed::GroupFeed::new(self.0.clone(), sink))
    }

    /// Hands over the projections and recent rejects of every instance, until `should_stop`. Blocks.
    pub fn watch(&self, health: &Health, should_stop: &dyn Fn() -> bool, watch: &dyn Fn(Published)) {
        watch::run(&self.0, health, should_stop, watch);
    }

    /// What the last checkpoint of the partition that holds `machine` saved under a key of its shard.
    pub fn saved_state(&self, machine: &str, key: &str) -> Result<Option<Vec<u8>>, EngineError> {
        let layout = self.0.layout()?;
        let key = format!("{SHARD_PREFIX}{key}");
        let reader = saved::SavedState::new(&self.0)?;
        let mut found =
            reader.read(&self.0, layout, Placement::of(machine, layout.partition_count), |other| other == key)?;
        found.remove(&key).map(|sealed| Ok(ledger::unseal(&key, &sealed)?.to_vec())).transpose()
    }
}
