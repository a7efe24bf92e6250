//! A sink's position in the output topics: a consumer group of its own, shared by the instances that have that sink.

use std::sync::Arc;
use std::time::Duration;

use rdkafka::consumer::{CommitMode, Consumer};
use rdkafka::error::{KafkaError, KafkaResult, RDKafkaErrorCode};
use rdkafka::{Message, Offset, TopicPartitionList};
use wearline_common::Unavailable;
use wearline_common::feed::{Feed, Published};
use wearline_schemas::Channel;

use super::cluster::{CALL_TIME, Cluster, PlainConsumer, TopicLayout};
use super::member::GROUP_TUNING;
use crate::EngineError;

const OUTPUTS_PER_READ: usize = 200;

fn consumer(cluster: &Cluster, sink: &str, more: &[(&str, &str)]) -> Result<PlainConsumer, EngineError> {
    let group = format!("{}.sink.{sink}", cluster.settings.prefix);
    let memory = [
        ("queued.max.messages.kbytes", "1024"),
        ("max.partition.fetch.bytes", "65536"),
        ("fetch.queue.backoff.ms", "20"),
    ];
    let fixed = [
        ("group.id", group.as_str()),
        ("enable.auto.commit", "false"),
        ("auto.offset.reset", "earliest"),
        ("isolation.level", "read_committed"),
    ];
    cluster.client(&[&GROUP_TUNING[..], &memory].concat(), &[&fixed, more].concat(), cluster.client_errors.clone())
}

/// A new sink starts with what is published from now on, and not with years of old alerts.
pub(super) fn init_offsets(
    cluster: &Cluster,
    layout: TopicLayout,
    sink: &str,
    channels: &[Channel],
) -> Result<(), EngineError> {
    let consumer = consumer(cluster, sink, &[])?;
    let reserve = || -> KafkaResult<()> {
        let mut offsets = TopicPartitionList::new();
        for channel in channels {
            offsets.add_partition_range(
                &cluster.settings.topic(channel.as_str()),
                0,
                layout.outputs[*channel as usize] - 1,
            );
        }
        let offsets = consumer.committed_offsets(offsets, 2 * CALL_TIME)?;
        if offsets.elements().iter().any(|element| element.offset() != Offset::Invalid) {
            return Ok(());
        }
        for mut element in offsets.elements() {
            element.set_offset(Offset::Offset(
                consumer.fetch_watermarks(element.topic(), element.partition(), CALL_TIME)?.1,
            ))?;
        }
        // A group that has members is refusing us because another instance got there first.
        consumer.commit(&offsets, CommitMode::Sync).or_else(unless_rebalancing)
    };
    reserve().map_err(|error| cluster.unavailable(&format!("find the place of sink {sink}"), error))
}

fn unless_rebalancing(error: KafkaError) -> KafkaResult<()> {
    use RDKafkaErrorCode::{AssignmentLost, IllegalGeneration, NoOffset, RebalanceInProgress, UnknownMemberId};
    match error.rdkafka_error_code() {
        Some(AssignmentLost | IllegalGeneration | NoOffset | RebalanceInProgress | UnknownMemberId) => Ok(()),
        _ => Err(error),
    }
}

pub(super) struct GroupFeed {
    cluster: Arc<Cluster>,
    sink: String,
    consumer: Option<PlainConsumer>,
}

impl GroupFeed {
    pub(super) fn new(cluster: Arc<Cluster>, sink: &str) -> GroupFeed {
        GroupFeed { cluster, sink: sink.to_owned(), consumer: None }
    }

    fn subscribe(&self) -> Result<PlainConsumer, EngineError> {
        let cluster = &self.cluster;
        let consumer = consumer(cluster, &self.sink, &[("group.instance.id", &cluster.instance)])?;
        let channels = cluster.sinks.iter().filter(|(name, _)| *name == self.sink).flat_map(|(_, channels)| channels);
        let topics: Vec<String> = channels.map(|channel| cluster.settings.topic(channel.as_str())).collect();
        let subscribed = consumer.subscribe(&topics.iter().map(String::as_str).collect::<Vec<_>>());
        subscribed.map(|()| consumer).map_err(|error| cluster.unavailable("read the outputs", error))
    }
}

impl Feed for GroupFeed {
    fn next(&mut self, wait: Duration) -> Result<Vec<Published>, Unavailable> {
        let unavailable = |error: EngineError| Unavailable(error.to_string());
        if self.cluster.known_layout().is_none() {
            std::thread::sleep(wait);
            return Ok(Vec::new());
        }
        let consumer = self.consumer.take().map_or_else(|| self.subscribe(), Ok).map_err(unavailable)?;
        let mut outputs = Vec::new();
        while outputs.len() < OUTPUTS_PER_READ {
            match consumer.poll(if outputs.is_empty() { wait } else { Duration::ZERO }) {
                Some(Ok(message)) => {
                    let channel = message.topic().rsplit('.').next().and_then(Channel::from_word);
                    let key = String::from_utf8_lossy(message.key().unwrap_or_default()).into_owned();
                    outputs.extend(channel.zip(message.payload()).map(|(channel, payload)| Published {
                        channel,
                        key,
                        payload: payload.to_vec(),
                    }));
                }
                // A new consumer starts again from what was confirmed.
                Some(Err(error @ KafkaError::MessageConsumptionFatal(_))) => {
                    return Err(unavailable(self.cluster.unavailable("read the outputs", error)));
                }
                // librdkafka retries the others, and the commit loop reports a cluster that is away.
                Some(Err(_)) | None => break,
            }
        }
        self.consumer = Some(consumer);
        Ok(outputs)
    }

    fn confirm(&mut self) -> Result<(), Unavailable> {
        let Some(consumer) = &self.consumer else { return Ok(()) };
        // After a rebalance the outputs come again, which a sink's receiver must expect anyway.
        let committed = consumer.commit_consumer_state(CommitMode::Sync).or_else(unless_rebalancing);
        committed.map_err(|error| Unavailable(self.cluster.unavailable("confirm outputs", error).to_string()))
    }
}
