//! Access to the topics without joining the consumer group.

use std::collections::{BTreeMap, BTreeSet};
use std::ops::ControlFlow;
use std::path::{Path, PathBuf};

use rdkafka::consumer::Consumer;
use wearline_common::Notices;
use wearline_common::log::Record;

use super::cluster::{CALL_TIME, PlainConsumer};
use super::state_topic::StateTopic;
use super::{Kafka, KafkaSettings, moves, records};
use crate::client::{is_needed_for, shard_key_after, shard_value};
use crate::{EngineError, KnownWriters, LogClient, Offset, Sinks, is_claimed};

/// A client of these topics. It contacts nothing yet. `data_dir` is that of the instance on this computer.
pub fn client(settings: KafkaSettings, data_dir: &Path) -> Result<Box<dyn LogClient>, EngineError> {
    let kafka = Kafka::new(settings, "client", Sinks::default(), Notices::default())?;
    let (consumer, state) = (kafka.cluster.uncommitted_client()?, StateTopic::new(&kafka.cluster)?);
    Ok(Box::new(KafkaClient { kafka, consumer, state, data_dir: data_dir.to_owned(), watched: Vec::new() }))
}

struct KafkaClient {
    kafka: Kafka,
    consumer: PlainConsumer,
    state: StateTopic,
    data_dir: PathBuf,
    /// One for each partition, from the first call of `watch`.
    watched: Vec<WatchedPartition>,
}

/// The state topic can be large, so it is read only from where the last call ended.
struct WatchedPartition {
    position: Offset,
    entries: BTreeMap<String, Vec<u8>>,
}

impl LogClient for KafkaClient {
    fn is_served(&mut self) -> Result<bool, EngineError> {
        if is_claimed(&self.data_dir) {
            return Ok(true);
        }
        let cluster = &self.kafka.cluster;
        let list = self.consumer.fetch_group_list(Some(&cluster.settings.prefix), CALL_TIME).map_err(|error| {
            while self.consumer.poll(std::time::Duration::ZERO).is_some() {}
            cluster.unavailable("list the running instances", error)
        })?;
        // An instance that has stopped stays a member until its session times out. A member's id starts with its name.
        let stored = std::fs::read_to_string(self.data_dir.join("instance")).unwrap_or_default();
        let own_name = stored.split_whitespace().next_back();
        let mut members = list.groups().iter().flat_map(|group| group.members());
        Ok(members.any(|member| member.id().split('-').next() != own_name))
    }

    fn partition_count(&mut self) -> Result<i32, EngineError> {
        let cluster = &self.kafka.cluster;
        if cluster.known_layout().is_none() {
            cluster.set_layout(moves::present_layout(cluster)?);
        }
        Ok(cluster.layout()?.partition_count)
    }

    fn append(&mut self, records: &[Record]) -> Result<(), EngineError> {
        self.partition_count()?;
        let runtime = tokio::runtime::Builder::new_current_thread().enable_time().build();
        let runtime = runtime.map_err(|error| EngineError::Fatal(format!("cannot start a runtime: {error}")))?;
        Ok(runtime.block_on(self.kafka.log().append(records))?)
    }

    fn add_known_writer(&mut self, name: &str) -> Result<(), EngineError> {
        records::add_known_writers(&self.kafka.cluster, &KnownWriters::from([(name.to_owned(), i64::MAX)]))
    }

    fn saved_keys(&mut self, prefix: &str) -> Result<BTreeSet<String>, EngineError> {
        let mut stored = BTreeSet::new();
        for partition in 0..self.partition_count()? {
            self.state.scan(&self.kafka.cluster, partition, 0, |_, key, value| {
                if value.is_empty() {
                    stored.remove(&(partition, key.to_owned()));
                } else {
                    stored.insert((partition, key.to_owned()));
                }
                ControlFlow::Continue(())
            })?;
        }
        Ok(stored.iter().filter_map(|(_, key)| shard_key_after(key, prefix)).collect())
    }

    fn watch(&mut self, key: &str) -> Result<Vec<Vec<u8>>, EngineError> {
        let partition_count = self.partition_count()?;
        let cluster = &self.kafka.cluster;
        let topic = cluster.settings.topic("state");
        let mut values = Vec::new();
        for partition in 0..partition_count {
            let Some(WatchedPartition { position, entries }) = self.watched.get_mut(partition as usize) else {
                let bounds = self.consumer.fetch_watermarks(&topic, partition, CALL_TIME);
                let (_, position) = bounds.map_err(|error| cluster.unavailable("read the saved state", error))?;
                self.watched.push(WatchedPartition { position, entries: BTreeMap::new() });
                continue;
            };
            self.state.scan(cluster, partition, *position, |offset, stored_key, value| {
                *position = offset + 1;
                if value.is_empty() {
                    entries.remove(stored_key);
                } else if is_needed_for(stored_key, key) {
                    entries.insert(stored_key.to_owned(), value.to_vec());
                }
                ControlFlow::Continue(())
            })?;
            values.extend(shard_value(&*entries)?);
        }
        Ok(values)
    }
}
