//! The thread of a Kafka source.

use std::collections::BTreeMap;
use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::{Arc, LazyLock, Mutex, MutexGuard, PoisonError};
use std::time::{Duration, Instant};

use bytes::Bytes;
use prometheus::{IntGaugeVec, register_int_gauge_vec};
use rdkafka::config::RDKafkaLogLevel;
use rdkafka::consumer::{BaseConsumer, Consumer, ConsumerContext, Rebalance};
use rdkafka::error::{KafkaError, RDKafkaErrorCode};
use rdkafka::message::BorrowedMessage;
use rdkafka::{ClientConfig, ClientContext, Message, Offset, TopicPartitionList};
use tokio::runtime::Handle;
use tokio_util::sync::CancellationToken;
use wearline_common::catch_panic;
use wearline_kafka::{Client, Login};
use wearline_schemas::Time;

use crate::source::arrival::PartitionClock;
use crate::source::{Component, InFlight, Pipeline, RawMessage, RecordMetadata, STOP_TIMEOUT, SourceStatus};

static MISSING_TOPICS: LazyLock<IntGaugeVec> = LazyLock::new(|| {
    register_int_gauge_vec!("wearline_source_missing_topics", "Topics of a Kafka source that do not exist", &["source"])
        .expect("a unique name")
});

const CONNECTION: Component = Component::Connection(0);
const MAX_IN_FLIGHT_BYTES: usize = 4 << 20;
const SUBMISSION_BYTES: usize = 128 << 10;
const IDLE_POLL: Duration = Duration::from_millis(200);
const METADATA_TIMEOUT: Duration = Duration::from_secs(2);
const COMMITTED_TIMEOUT: Duration = Duration::from_secs(5);

/// Receives librdkafka's log and error callbacks.
struct ClientCallbacks {
    status: Arc<SourceStatus>,
    last_error: Mutex<Option<String>>,
    has_rebalanced: AtomicBool,
}

impl ClientCallbacks {
    /// The latest error since the cluster last answered.
    fn last_error(&self) -> MutexGuard<'_, Option<String>> {
        self.last_error.lock().unwrap_or_else(PoisonError::into_inner)
    }
}

impl ClientContext for ClientCallbacks {
    fn log(&self, _: RDKafkaLogLevel, facility: &str, message: &str) {
        if facility == "OFFSET" && message.contains("offset reset") {
            self.status.report_gap(&format!(
                "Kafka no longer has the next record; lengthen the topic's retention ({message})"
            ));
        }
    }

    fn error(&self, error: KafkaError, reason: &str) {
        if error.rdkafka_error_code() != Some(RDKafkaErrorCode::AllBrokersDown) {
            // The suffix holds times and counts, which would make every retry look like a new error.
            let reason = reason.split(" (after ").next().unwrap_or(reason);
            *self.last_error() = Some(reason.to_owned());
        }
    }
}

impl ConsumerContext for ClientCallbacks {
    fn post_rebalance(&self, _: &BaseConsumer<Self>, _: &Rebalance<'_>) {
        self.has_rebalanced.store(true, Ordering::Relaxed);
    }
}

/// The clocks of the partitions that are being read, by topic and partition.
#[derive(Default)]
struct PartitionClocks {
    /// Each with the offset of its latest record.
    clocks: BTreeMap<String, BTreeMap<i32, (Arc<PartitionClock>, i64)>>,
    /// The group's offsets and their metadata. Fetched once after each rebalance.
    committed: Option<TopicPartitionList>,
}

impl PartitionClocks {
    fn get(&self, topic: &str, partition: i32) -> Option<Arc<PartitionClock>> {
        Some(self.clocks.get(topic)?.get(&partition)?.0.clone())
    }

    fn committed_metadata(&self, topic: &str, partition: i32) -> String {
        let committed = self.committed.as_ref().and_then(|committed| committed.find_partition(topic, partition));
        // rdkafka panics on metadata that is not UTF-8.
        committed.and_then(|committed| catch_panic(|| committed.metadata().to_owned()).ok()).unwrap_or_default()
    }

    /// Where reading goes on from a committed offset, the clock goes on from that offset's metadata.
    fn of(&mut self, record: &BorrowedMessage<'_>, consumer: &BaseConsumer<ClientCallbacks>) -> Arc<PartitionClock> {
        let (topic, partition, offset) = (record.topic(), record.partition(), record.offset());
        if consumer.context().has_rebalanced.swap(false, Ordering::Relaxed) {
            self.committed = Some(consumer.committed(COMMITTED_TIMEOUT).unwrap_or_else(|error| {
                let effect = "records with no time of their own that are read again may count twice";
                tracing::warn!(source = consumer.context().status.name(), "cannot fetch offsets: {error}; {effect}");
                TopicPartitionList::new()
            }));
        }
        let committed = || {
            let position = self.committed.as_ref()?.find_partition(topic, partition)?.offset().to_raw();
            position.filter(|position| (0..=offset).contains(position))
        };
        if let Some((clock, latest)) = self.clocks.get_mut(topic).and_then(|clocks| clocks.get_mut(&partition))
            && offset > *latest
            && (offset == *latest + 1 || committed().is_none_or(|position| position <= *latest + 1))
        {
            *latest = offset;
            return clock.clone();
        }
        let metadata = committed().map(|_| self.committed_metadata(topic, partition)).unwrap_or_default();
        let clock = Arc::new(PartitionClock::resume(partition, &metadata));
        self.clocks.entry(topic.to_owned()).or_default().insert(partition, (clock.clone(), offset));
        clock
    }
}

/// A partition's next offset, with the clock that its records used.
type Position = (String, i32, i64, Option<Arc<PartitionClock>>);

pub(super) struct KafkaReader {
    consumer: Client<BaseConsumer<ClientCallbacks>>,
    login: Login,
    brokers: String,
    topics: Vec<String>,
    /// A regular expression may match these, and reading them would copy the log back into itself.
    own_topics: Vec<String>,
    subscribed: Option<Vec<String>>,
    next_metadata_check: Instant,
    is_healthy: bool,
    /// Set by an error that stops all reading. Only the next record shows that it is over.
    is_blocked: bool,
    /// The positions after the newest submission.
    submitted: TopicPartitionList,
    clocks: PartitionClocks,
    in_flight: InFlight<Vec<Position>>,
    status: Arc<SourceStatus>,
    runtime: Handle,
}

impl KafkaReader {
    pub(super) fn new(
        config: &ClientConfig,
        login: Login,
        brokers: String,
        topics: Vec<String>,
        own_topics: Vec<String>,
        pipeline: &Pipeline,
    ) -> Result<KafkaReader, KafkaError> {
        pipeline.status().report_starting(CONNECTION);
        let callbacks = ClientCallbacks {
            status: pipeline.status().clone(),
            last_error: Mutex::default(),
            has_rebalanced: AtomicBool::new(false),
        };
        Ok(KafkaReader {
            consumer: login.client(config, callbacks)?,
            login,
            brokers,
            topics,
            own_topics,
            subscribed: None,
            next_metadata_check: Instant::now(),
            is_healthy: false,
            is_blocked: false,
            submitted: TopicPartitionList::new(),
            clocks: PartitionClocks::default(),
            in_flight: pipeline.queue(MAX_IN_FLIGHT_BYTES),
            status: pipeline.status().clone(),
            runtime: Handle::current(),
        })
    }

    pub(super) fn run(mut self, stop: &CancellationToken) -> Option<()> {
        while !stop.is_cancelled() {
            if Instant::now() >= self.next_metadata_check {
                self.check_metadata();
            }
            if self.in_flight.is_full() {
                self.commit_stored(IDLE_POLL)?;
            } else {
                self.read();
                self.commit_stored(Duration::ZERO)?;
            }
        }
        let deadline = Instant::now() + STOP_TIMEOUT;
        while !self.in_flight.is_empty() {
            self.commit_stored(deadline.checked_duration_since(Instant::now())?)?;
        }
        // Dropping the consumer commits, and leaves the group.
        Some(())
    }

    /// Finds out whether the cluster answers and which topics exist, and subscribes to those.
    fn check_metadata(&mut self) {
        let found = self.existing_topics().and_then(|existing| self.subscribe(existing));
        self.is_healthy = found.is_ok();
        match &found {
            Ok(_) if self.is_blocked => {}
            Ok(_) => {
                *self.consumer.context().last_error() = None;
                self.status.report_healthy(CONNECTION, &format!("reading from Kafka at {}", self.brokers));
            }
            Err(error) => {
                // The true cause, such as a wrong password, comes only through polling.
                self.read();
                let last_error = self.login.error().or_else(|| self.consumer.context().last_error().clone());
                self.report(&last_error.unwrap_or_else(|| error.to_string()));
            }
        }
        let has_all_topics = found.is_ok_and(|missing| missing == 0);
        self.next_metadata_check = Instant::now() + Duration::from_secs(if has_all_topics { 30 } else { 1 });
    }

    fn report(&self, cause: &str) {
        let problem =
            format!("cannot read from Kafka at {}: {cause}; check the brokers and `properties`", self.brokers);
        self.status.report_outage(CONNECTION, &problem);
    }

    fn existing_topics(&self) -> Result<Vec<String>, KafkaError> {
        let mut existing = Vec::new();
        for topic in &self.topics {
            let name = Some(topic.as_str()).filter(|name| !name.starts_with('^'));
            let metadata = self.consumer.fetch_metadata(name, METADATA_TIMEOUT)?;
            match name.and_then(|_| metadata.topics().first()?.error()).map(RDKafkaErrorCode::from) {
                None | Some(RDKafkaErrorCode::LeaderNotAvailable) => existing.push(topic.clone()),
                Some(RDKafkaErrorCode::UnknownTopicOrPartition) => {}
                Some(code) => return Err(KafkaError::Subscription(format!("{topic}: {code}"))),
            }
        }
        Ok(existing)
    }

    /// Returns how many topics are missing. That is not an error: many are created by their first producer.
    fn subscribe(&mut self, existing: Vec<String>) -> Result<usize, KafkaError> {
        let missing: Vec<_> = self.topics.iter().filter(|topic| !existing.contains(topic)).collect();
        if self.subscribed.as_ref() != Some(&existing) {
            if existing.is_empty() {
                self.consumer.unsubscribe();
            } else {
                self.consumer.subscribe(&existing.iter().map(String::as_str).collect::<Vec<_>>())?;
            }
            for topic in &missing {
                let cure = "it will be read once it is created; if it should be there, check `topics`";
                tracing::warn!(source = self.status.name(), "Kafka at {} has no topic {topic}; {cure}", self.brokers);
            }
            MISSING_TOPICS.with_label_values(&[self.status.name()]).set(missing.len() as i64);
            self.subscribed = Some(existing);
        }
        Ok(missing.len())
    }

    /// Submits the records that are ready, or waits briefly for the first.
    fn read(&mut self) {
        let mut wait = if self.in_flight.is_empty() { IDLE_POLL } else { Duration::from_millis(5) };
        let (mut messages, mut bytes) = (Vec::<RawMessage>::new(), 0);
        while bytes < SUBMISSION_BYTES
            && let Some(polled) = self.consumer.poll(std::mem::take(&mut wait))
        {
            match polled {
                Ok(record) => {
                    if std::mem::take(&mut self.is_blocked) {
                        self.next_metadata_check = Instant::now();
                    }
                    bytes += record.payload_len() + record.key_len() + size_of::<RawMessage>();
                    if !self.own_topics.iter().any(|own| own == record.topic()) {
                        let clock = self.clocks.of(&record, &self.consumer);
                        messages.push(raw_message(&record, clock, messages.last()));
                    }
                }
                Err(error) if stops_all_reading(&error) => {
                    self.report(&error.to_string());
                    self.is_blocked = true;
                }
                // Most errors are transient, or concern one broker of many. A metadata check will tell.
                Err(_) if self.is_healthy => self.next_metadata_check = Instant::now(),
                Err(_) => {}
            }
        }
        // Unlike the records' offsets, the positions pass transaction markers, so the group's lag reaches zero.
        let positions = self.positions();
        if !messages.is_empty() || positions != self.submitted {
            let with_clocks = Vec::from_iter(positions.elements().iter().filter_map(|position| {
                let (topic, partition) = (position.topic(), position.partition());
                Some((topic.to_owned(), partition, position.offset().to_raw()?, self.clocks.get(topic, partition)))
            }));
            let held_bytes = size_of_val(&with_clocks[..]);
            self.submitted = positions;
            self.in_flight.submit(messages, with_clocks, held_bytes);
        }
    }

    fn positions(&self) -> TopicPartitionList {
        let mut known = TopicPartitionList::new();
        for position in self.consumer.position().unwrap_or_default().elements() {
            if let Offset::Offset(_) = position.offset() {
                let _ = known.add_partition_offset(position.topic(), position.partition(), position.offset());
            }
        }
        known
    }

    /// `None` if the pipeline has ended.
    fn commit_stored(&mut self, wait: Duration) -> Option<()> {
        let stored = async {
            tokio::select! {
                biased;
                stored = self.in_flight.stored() => stored,
                () = async { if !wait.is_zero() { tokio::time::sleep(wait).await } } => Some(Vec::new()),
            }
        };
        if let Some((positions, _)) = self.runtime.block_on(stored)?.last() {
            let mut offsets = TopicPartitionList::new();
            for (topic, partition, offset, clock) in positions {
                // Without a clock no record was read, and the committed metadata must stay.
                let kept = || self.clocks.committed_metadata(topic, *partition);
                let metadata = clock.as_ref().map_or_else(kept, |clock| clock.metadata_at(*offset));
                let mut element = offsets.add_partition(topic, *partition);
                let _ = element.set_offset(Offset::Offset(*offset));
                if !metadata.is_empty() {
                    element.set_metadata(metadata);
                }
            }
            // This fails for a partition that has moved. Its new reader then repeats a few records.
            let _ = self.consumer.store_offsets(&offsets);
        }
        Some(())
    }
}

/// Whether it is an error that a metadata check would not show.
fn stops_all_reading(error: &KafkaError) -> bool {
    use RDKafkaErrorCode::{AutoOffsetReset, BadCompression, GroupAuthorizationFailed, TopicAuthorizationFailed};
    matches!(error, KafkaError::MessageConsumptionFatal(_))
        || matches!(
            error.rdkafka_error_code(),
            Some(AutoOffsetReset | BadCompression | GroupAuthorizationFailed | TopicAuthorizationFailed)
        )
}

fn raw_message(record: &BorrowedMessage<'_>, clock: Arc<PartitionClock>, before: Option<&RawMessage>) -> RawMessage {
    let topic = match before {
        Some(before) if before.topic == record.topic() => before.topic.clone(),
        _ => Bytes::copy_from_slice(record.topic().as_bytes()),
    };
    let broker_time = record.timestamp().to_millis().and_then(|millis| Time::from_micros(millis.checked_mul(1000)?));
    let key = record.key().map(<[u8]>::to_vec);
    RawMessage {
        topic,
        payload: Bytes::copy_from_slice(record.payload().unwrap_or_default()),
        record: Some(RecordMetadata {
            key,
            partition: record.partition(),
            offset: record.offset(),
            broker_time,
            clock,
        }),
        ..RawMessage::default()
    }
}
