//! Which consumer group each sink has, and a copy of each group's offsets, since Kafka deletes those of an idle group.
//!
//! Both are [`records`] that all instances share.

use std::collections::{BTreeMap, BTreeSet};
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};

use rdkafka::consumer::{CommitMode, Consumer};
use rdkafka::error::KafkaResult;
use rdkafka::{Offset, TopicPartitionList};
use wearline_schemas::Channel;

use super::cluster::{CALL_TIME, Cluster, PlainConsumer, TopicLayout};
use super::feed::{self, unless_rebalancing};
use super::records::{self, Records};
use crate::EngineError;
use crate::sinks::{self, Assignment, Queue, Sinks};

const KEY_PREFIX: &str = "sinks/";
const QUEUES_KEY: &str = "sinks/queues";
const DOING: &str = "find the places of the sinks";

/// For each channel, the offset of each partition.
type Positions = BTreeMap<String, BTreeMap<i32, i64>>;

pub(super) struct SinkGroups {
    /// Those at the start.
    pub at_start: Sinks,
    /// By the sink's name.
    groups: Mutex<BTreeMap<String, Arc<Group>>>,
}

/// The consumer group of one sink.
pub(super) struct Group {
    /// The end of the group's id.
    pub queue: String,
    pub channels: Vec<Channel>,
    /// What the state topic has.
    saved: Mutex<Positions>,
}

impl SinkGroups {
    pub(super) fn new(sinks: Sinks) -> SinkGroups {
        SinkGroups { at_start: sinks, groups: Mutex::default() }
    }

    /// `None` until [`prepare`] has succeeded.
    pub(super) fn get(&self, sink: &str) -> Option<Arc<Group>> {
        self.groups().get(sink).cloned()
    }

    fn groups(&self) -> MutexGuard<'_, BTreeMap<String, Arc<Group>>> {
        self.groups.lock().unwrap_or_else(PoisonError::into_inner)
    }
}

/// Gives each sink its group and its offsets. Nothing may be published before this, or a new sink would miss it.
pub(super) fn prepare(cluster: &Cluster, layout: TopicLayout, stored: &Records) -> Result<(), EngineError> {
    assign(cluster, layout, &cluster.sinks.at_start, stored).map(drop)
}

/// A group that is the same as before is kept, since a feed shares it. Returns the sinks of those.
pub(super) fn assign(
    cluster: &Cluster,
    layout: TopicLayout,
    sinks: &Sinks,
    stored: &Records,
) -> Result<BTreeSet<String>, EngineError> {
    let Sinks { subscriptions, notices } = sinks;
    let known: Vec<Queue> = stored.get(QUEUES_KEY).map(|value| sinks::decode(value)).transpose()?.unwrap_or_default();
    let group_of = |queue: &Queue, channels: &[Channel]| {
        let saved = stored.get(&positions_key(&queue.name)).map(|value| sinks::decode(value)).transpose()?;
        let (queue, saved) = (queue.name.clone(), Mutex::new(saved.unwrap_or_default()));
        Ok::<_, EngineError>(Group { queue, channels: channels.to_vec(), saved })
    };
    let mut assignment = Assignment::new(&known, subscriptions);
    let mut records: Vec<_> = assignment.expired.iter().map(|queue| (positions_key(&queue.name), None)).collect();
    for queue in assignment.removed.iter_mut().filter(|queue| !queue.was_drained) {
        queue.was_drained = !group_of(queue, &[Channel::Alerts])?.has_waiting(cluster, layout)?;
    }
    let (mut groups, mut kept) = (BTreeMap::new(), BTreeSet::new());
    for (sink, queue) in subscriptions.iter().zip(&assignment.current) {
        let is_same = |group: &Arc<Group>| group.queue == queue.name && group.channels == sink.channels;
        if let Some(group) = cluster.sinks.get(&sink.name).filter(is_same) {
            kept.insert(sink.name.clone());
            groups.insert(sink.name.clone(), group);
            continue;
        }
        let group = group_of(queue, &sink.channels)?;
        let positions = group.restore_offsets(cluster, layout)?;
        if positions != *group.saved() {
            records.push((positions_key(&group.queue), Some(sinks::encode(&positions))));
            *group.saved() = positions;
        }
        groups.insert(sink.name.clone(), Arc::new(group));
    }
    if assignment.to_save() != known {
        records.push((QUEUES_KEY.to_owned(), Some(sinks::encode(&assignment.to_save()))));
    }
    records::write(cluster, &records)?;
    *cluster.sinks.groups() = groups;
    notices.clear_kind(sinks::SINK_REMOVED);
    assignment.removed.iter().filter(|queue| !queue.was_drained).for_each(|queue| queue.report_removed(notices));
    Ok(kept)
}

impl Group {
    /// Commits the saved copy of any offset that Kafka has deleted, and returns the group's positions.
    ///
    /// A sink with neither is new. It starts with what is published from now on, and not with years of old alerts.
    pub(super) fn restore_offsets(&self, cluster: &Cluster, layout: TopicLayout) -> Result<Positions, EngineError> {
        let consumer = feed::consumer(cluster, &self.queue, &[])?;
        let restore = || -> KafkaResult<Positions> {
            let committed = self.committed(cluster, layout, &consumer)?;
            let (saved, mut missing) = (self.saved().clone(), TopicPartitionList::new());
            let is_new = committed.is_empty() && saved.is_empty();
            for (channel, topic, partition) in self.partitions(cluster, layout) {
                let offset = match find(&committed, channel, partition) {
                    Some(_) => None,
                    None if is_new => Some(consumer.fetch_watermarks(&topic, partition, CALL_TIME)?.1),
                    None => find(&saved, channel, partition),
                };
                if let Some(offset) = offset {
                    missing.add_partition_offset(&topic, partition, Offset::Offset(offset))?;
                }
            }
            if missing.count() == 0 {
                return Ok(merged(saved, committed));
            }
            // A group that has members is refusing us because another instance got there first.
            consumer.commit(&missing, CommitMode::Sync).or_else(unless_rebalancing)?;
            Ok(merged(saved, self.committed(cluster, layout, &consumer)?))
        };
        restore().map_err(|error| cluster.unavailable(DOING, error))
    }

    /// Copies the group's offsets to the state topic.
    pub(super) fn save_offsets(&self, cluster: &Cluster, consumer: &PlainConsumer) -> Result<(), EngineError> {
        let committed = self.committed(cluster, cluster.layout()?, consumer);
        let positions = merged(self.saved().clone(), committed.map_err(|error| cluster.unavailable(DOING, error))?);
        records::write(cluster, &[(positions_key(&self.queue), Some(sinks::encode(&positions)))])?;
        *self.saved() = positions;
        Ok(())
    }

    fn has_waiting(&self, cluster: &Cluster, layout: TopicLayout) -> Result<bool, EngineError> {
        let consumer = feed::consumer(cluster, &self.queue, &[])?;
        let check = || -> KafkaResult<bool> {
            let positions = merged(self.saved().clone(), self.committed(cluster, layout, &consumer)?);
            for (channel, topic, partition) in self.partitions(cluster, layout) {
                // The marker of the last transaction takes one offset.
                if let Some(offset) = find(&positions, channel, partition)
                    && consumer.fetch_watermarks(&topic, partition, CALL_TIME)?.1 > offset + 1
                {
                    return Ok(true);
                }
            }
            Ok(false)
        };
        check().map_err(|error| cluster.unavailable(DOING, error))
    }

    fn committed(&self, cluster: &Cluster, layout: TopicLayout, consumer: &PlainConsumer) -> KafkaResult<Positions> {
        let (mut asked, mut positions) = (TopicPartitionList::new(), Positions::new());
        for (_, topic, partition) in self.partitions(cluster, layout) {
            asked.add_partition(&topic, partition);
        }
        for element in consumer.committed_offsets(asked, 2 * CALL_TIME)?.elements() {
            element.error()?;
            if let (Offset::Offset(offset), Some(channel)) = (element.offset(), element.topic().rsplit('.').next()) {
                positions.entry(channel.to_owned()).or_default().insert(element.partition(), offset);
            }
        }
        Ok(positions)
    }

    fn partitions(&self, cluster: &Cluster, layout: TopicLayout) -> impl Iterator<Item = (Channel, String, i32)> {
        self.channels.iter().flat_map(move |&channel| {
            let topic = cluster.settings.topic(channel.as_str());
            (0..layout.outputs[channel as usize]).map(move |partition| (channel, topic.clone(), partition))
        })
    }

    fn saved(&self) -> MutexGuard<'_, Positions> {
        self.saved.lock().unwrap_or_else(PoisonError::into_inner)
    }
}

fn find(positions: &Positions, channel: Channel, partition: i32) -> Option<i64> {
    positions.get(channel.as_str())?.get(&partition).copied()
}

fn merged(mut older: Positions, newer: Positions) -> Positions {
    newer.into_iter().for_each(|(channel, offsets)| older.entry(channel).or_default().extend(offsets));
    older
}

fn positions_key(queue: &str) -> String {
    format!("{KEY_PREFIX}offsets/{queue}")
}
