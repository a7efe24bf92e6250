//! Small records that belong to no partition of the log, in the first partition of the state topic.
//!
//! Their keys name no partition, so the commit loop of every release passes over them. They are written outside any
//! transaction.

use std::collections::BTreeMap;
use std::sync::OnceLock;
use std::time::{Duration, Instant};

use rdkafka::consumer::Consumer;
use rdkafka::error::KafkaError;
use rdkafka::producer::{BaseProducer, BaseRecord, DeliveryResult, Producer, ProducerContext};
use rdkafka::{ClientContext, Message, Offset, TopicPartitionList};
use wearline_kafka::Client;

use super::cluster::{CALL_TIME, Cluster, PlainConsumer};
use crate::{EngineError, KnownWriters, RELEASE_1_WRITERS, StateChange, sinks};

const WRITER_PREFIX: &str = "writers/";

pub(super) type Records = BTreeMap<String, Vec<u8>>;

pub(super) fn number(records: &Records, key: &str) -> Result<Option<i64>, EngineError> {
    records.get(key).map(|value| sinks::decode(value)).transpose()
}

pub(super) fn number_record(key: &str, number: i64) -> StateChange {
    (key.to_owned(), Some(sinks::encode(&number)))
}

pub(super) fn writer_key(name: &str) -> String {
    format!("{WRITER_PREFIX}{name}")
}

/// Topics that this release found empty list release 1's writers. In others, all of those count as known.
pub(super) fn known_writers(records: &Records) -> Result<KnownWriters, EngineError> {
    let mut writers = KnownWriters::from([(RELEASE_1_WRITERS.to_owned(), i64::MAX)]);
    for (key, value) in records {
        if let Some(name) = key.strip_prefix(WRITER_PREFIX) {
            writers.insert(name.to_owned(), sinks::decode(value)?);
        }
    }
    Ok(writers)
}

pub(super) fn add_known_writers(cluster: &Cluster, writers: &KnownWriters) -> Result<(), EngineError> {
    // The largest number lowers nothing, which saves reading the partition.
    let is_final = writers.values().all(|known| *known == i64::MAX);
    let stored = if is_final { KnownWriters::new() } else { known_writers(&read(cluster)?)? };
    let raised = writers.iter().filter(|(name, known)| stored.get(*name) < Some(known));
    write(cluster, &raised.map(|(name, known)| number_record(&writer_key(name), *known)).collect::<Vec<_>>())
}

/// It reads uncommitted records too, so that the open transaction of a dead instance does not block it.
pub(super) fn read(cluster: &Cluster) -> Result<Records, EngineError> {
    const DOING: &str = "read the saved state";
    let tuning = [("queued.max.messages.kbytes", "4096"), ("fetch.queue.backoff.ms", "5"), ("fetch.wait.max.ms", "5")];
    let fixed = [
        ("group.id", cluster.settings.prefix.as_str()),
        ("enable.auto.commit", "false"),
        ("enable.partition.eof", "true"),
        ("auto.offset.reset", "earliest"),
        ("isolation.level", "read_uncommitted"),
    ];
    let consumer: PlainConsumer = cluster.client(&tuning, &fixed, cluster.client_errors.clone())?;
    let (topic, unavailable) = (cluster.settings.topic("state"), |error| cluster.unavailable(DOING, error));
    let (start, end) = consumer.fetch_watermarks(&topic, 0, CALL_TIME).map_err(unavailable)?;
    let mut records = BTreeMap::new();
    if start >= end {
        return Ok(records);
    }
    let mut partition = TopicPartitionList::new();
    partition.add_partition_offset(&topic, 0, Offset::Offset(start)).map_err(unavailable)?;
    consumer.assign(&partition).map_err(unavailable)?;
    let mut advanced = Instant::now();
    while advanced.elapsed() < 4 * CALL_TIME {
        match consumer.poll(Duration::from_millis(100)) {
            Some(Ok(message)) if message.offset() < end => {
                advanced = Instant::now();
                let key = String::from_utf8_lossy(message.key().unwrap_or_default());
                match message.payload() {
                    _ if key.starts_with(|first: char| first.is_ascii_digit()) => None,
                    None | Some([]) => records.remove(&*key),
                    Some(value) => records.insert(key.into_owned(), value.to_vec()),
                };
            }
            Some(Ok(_) | Err(KafkaError::PartitionEOF(_))) => return Ok(records),
            // librdkafka retries.
            Some(Err(_)) | None => {}
        }
    }
    Err(cluster.unavailable(DOING, "the state topic gives no answer"))
}

/// `None` deletes a key. Writes are rare, so the producer is not kept.
pub(super) fn write(cluster: &Cluster, records: &[StateChange]) -> Result<(), EngineError> {
    const DOING: &str = "write to the state topic";
    if records.is_empty() {
        return Ok(());
    }
    let fixed = [("acks", "all"), ("linger.ms", "0")];
    let producer: Client<BaseProducer<FirstError>> = cluster.client(&[], &fixed, FirstError::default())?;
    let topic = cluster.settings.topic("state");
    for (key, value) in records {
        let record = BaseRecord { payload: value.as_ref(), ..BaseRecord::to(&topic).partition(0).key(key) };
        producer.send(record).map_err(|(error, _)| cluster.unavailable(DOING, error))?;
    }
    producer.flush(2 * CALL_TIME).map_err(|error| cluster.unavailable(DOING, error))?;
    producer.context().0.get().map_or(Ok(()), |error| Err(cluster.unavailable(DOING, error)))
}

/// Keeps the first error among a producer's delivery reports.
#[derive(Default)]
struct FirstError(OnceLock<KafkaError>);

impl ClientContext for FirstError {
    /// The caller reports a cluster that is away.
    fn error(&self, _: KafkaError, _: &str) {}
}

impl ProducerContext for FirstError {
    type DeliveryOpaque = ();

    fn delivery(&self, result: &DeliveryResult<'_>, (): ()) {
        if let Err((error, _)) = result {
            self.0.get_or_init(|| error.clone());
        }
    }
}
