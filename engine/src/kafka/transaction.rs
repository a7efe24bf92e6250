//! The transactional producer.

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};
use std::time::{Duration, Instant};

use rdkafka::consumer::ConsumerGroupMetadata;
use rdkafka::error::{KafkaError, KafkaResult, RDKafkaErrorCode};
use rdkafka::producer::{BaseProducer, BaseRecord, DeliveryResult, Producer, ProducerContext};
use rdkafka::{ClientContext, TopicPartitionList};
use wearline_common::feed::Published;
use wearline_common::log::Record;
use wearline_kafka::Client;
use wearline_schemas::Channel;

use super::client_errors::ClientErrors;
use super::cluster::{CALL_TIME, Cluster, TopicLayout};
use super::positions::PositionSender;
use super::{record_size, state_topic};
use crate::{EngineError, Placement, StateChange, Transaction};

/// Also the brokers' timeout for a transaction, and so how long a dead instance's can hold up its successor.
/// On a very slow link, the user can allow more with `transaction.timeout.ms`.
const TRANSACTION_TIME: Duration = Duration::from_secs(10);
const RECORD_OVERHEAD_BYTES: usize = 40;

/// A partition of the state topic, and a change with its whole key.
pub(super) type StateRecord = (i32, StateChange);

struct Outgoing<'a> {
    topic: &'a str,
    partition: i32,
    key: String,
    /// `None` is a tombstone, which deletes the key from a compacted topic.
    payload: Option<Vec<u8>>,
}

pub(super) struct TransactionalProducer {
    producer: Arc<Client<BaseProducer<TransactionContext>>>,
    positions: PositionSender,
    /// The limit that the batches were sized for.
    record_bytes: usize,
    timeout: Duration,
}

struct TransactionContext {
    client_errors: ClientErrors,
    was_too_large: AtomicBool,
}

impl TransactionalProducer {
    /// Commits or aborts whatever transaction this instance left open, in this process or in an earlier one.
    pub(super) fn start(cluster: &Cluster) -> Result<TransactionalProducer, EngineError> {
        let timeout_ms = TRANSACTION_TIME.as_millis().to_string();
        let tuning = [
            ("transaction.timeout.ms", timeout_ms.as_str()),
            ("compression.type", "lz4"),
            ("linger.ms", "1"),
            ("retry.backoff.ms", "10"),
            ("queue.buffering.max.kbytes", "70000"),
        ];
        let id = format!("{}-{}", cluster.settings.prefix, cluster.instance);
        let record_bytes = cluster.record_bytes();
        let batch_bytes = cluster.batch_bytes(record_bytes).to_string();
        let fixed =
            [("transactional.id", id.as_str()), ("delivery.report.only.error", "true"), ("batch.size", &batch_bytes)];
        let context = TransactionContext { client_errors: cluster.client_errors.clone(), was_too_large: false.into() };
        let producer: Client<BaseProducer<TransactionContext>> = cluster.client(&tuning, &fixed, context)?;
        producer.init_transactions(TRANSACTION_TIME).map_err(|error| {
            producer.poll(Duration::from_millis(10));
            let topic = cluster.settings.topic("events");
            match producer.client().fetch_metadata(Some(&topic), CALL_TIME) {
                Err(_) if producer.client().fatal_error().is_none() => cluster.unavailable("start transactions", error),
                _ => no_transactions(cluster, &error),
            }
        })?;
        let positions = PositionSender::start().map_err(|error| cluster.unavailable("start transactions", error))?;
        let users_ms = cluster.settings.number("transaction.timeout.ms").unwrap_or(0);
        let timeout = TRANSACTION_TIME.max(Duration::from_millis(users_ms as u64));
        Ok(TransactionalProducer { producer: Arc::new(producer), positions, record_bytes, timeout })
    }

    /// Serves the callbacks that queue up in an idle producer.
    pub(super) fn poll_events(&self) {
        self.producer.poll(Duration::ZERO);
    }

    pub(super) fn commit(
        &self,
        cluster: &Cluster,
        layout: TopicLayout,
        group: ConsumerGroupMetadata,
        transaction: Transaction<'_>,
        more_state: Vec<StateRecord>,
    ) -> KafkaResult<()> {
        self.try_commit(cluster, layout, group, transaction, more_state).inspect_err(|error| {
            // A refused record may fail a later call first, which does not give the reason.
            self.wait_for_deliveries(Instant::now() + Duration::from_millis(100));
            if record_size::is_too_large(error) || self.producer.context().was_too_large.load(Ordering::Relaxed) {
                cluster.lower_record_bytes(self.record_bytes);
            }
        })
    }

    fn try_commit(
        &self,
        cluster: &Cluster,
        layout: TopicLayout,
        group: ConsumerGroupMetadata,
        transaction: Transaction<'_>,
        more_state: Vec<StateRecord>,
    ) -> KafkaResult<()> {
        let deadline = Instant::now() + self.timeout;
        let events = cluster.settings.topic("events");
        self.producer.begin_transaction()?;
        let topics = Channel::ALL.map(|channel| cluster.settings.topic(channel.as_str()));
        let outputs = transaction.outputs.into_iter().map(|(partition, Published { channel, key, payload })| {
            // By the log's partition and not by the key, so that a machine's outputs stay in order if a topic grows.
            let partition = partition % layout.outputs[channel as usize];
            Outgoing { topic: &topics[channel as usize], partition, key, payload: Some(payload) }
        });
        let appends =
            record_size::fit(transaction.appends, self.record_bytes).into_iter().map(|Record { key, payload }| {
                Outgoing {
                    topic: &events,
                    partition: Placement::of(&key, layout.partition_count),
                    key,
                    payload: Some(payload),
                }
            });
        let state_name = &cluster.settings.topic("state");
        let state = transaction.state.into_iter().flat_map(|state| {
            let (partition, prefix) = state_topic::locate(layout, state.partition);
            state.entries.map(move |(key, payload)| (partition, (format!("{prefix}{key}"), payload)))
        });
        let state = state.chain(more_state);
        let state = state.map(|(partition, (key, payload))| Outgoing { topic: state_name, partition, key, payload });
        self.send_in_batches(outputs.chain(appends).chain(state), deadline)?;
        let mut positions = TopicPartitionList::new();
        for (partition, position) in transaction.positions {
            positions.add_partition_offset(&events, partition, rdkafka::Offset::Offset(position))?;
        }
        self.positions.send(&self.producer, positions, group, self.timeout)?;
        // `commit_transaction` would look for outstanding deliveries only ten times a second.
        self.wait_for_deliveries(deadline);
        self.producer.commit_transaction(self.timeout)
    }

    /// librdkafka spins while one batch of a partition waits behind another. So only one batch is sent at a time.
    fn send_in_batches<'a>(&self, records: impl Iterator<Item = Outgoing<'a>>, deadline: Instant) -> KafkaResult<()> {
        let batch_bytes = record_size::batch_bytes(self.record_bytes) / 20 * 19;
        let mut records = records.peekable();
        while let Some(first) = records.next() {
            let size = |record: &Outgoing| {
                record.key.len() + record.payload.as_ref().map_or(0, Vec::len) + RECORD_OVERHEAD_BYTES
            };
            let (mut bytes, mut batch) = (size(&first), vec![first]);
            while let Some(record) = records.next_if(|record| bytes + size(record) <= batch_bytes) {
                bytes += size(&record);
                batch.push(record);
            }
            self.wait_for_deliveries(deadline);
            batch.iter().try_for_each(|record| self.send(record, deadline))?;
        }
        Ok(())
    }

    fn wait_for_deliveries(&self, deadline: Instant) {
        while self.producer.in_flight_count() > 0 && Instant::now() < deadline {
            self.pause();
        }
    }

    fn send(&self, Outgoing { topic, partition, key, payload }: &Outgoing, deadline: Instant) -> KafkaResult<()> {
        loop {
            let record =
                BaseRecord { payload: payload.as_ref(), ..BaseRecord::to(topic).partition(*partition).key(key) };
            match self.producer.send(record) {
                Err((KafkaError::MessageProduction(RDKafkaErrorCode::QueueFull), _)) if Instant::now() < deadline => {
                    self.pause()
                }
                result => return result.map_err(|(error, _)| error),
            }
        }
    }

    fn pause(&self) {
        std::thread::sleep(Duration::from_micros(500));
        self.poll_events();
    }

    /// Aborts the open transaction, so that the next owner need not wait for its timeout. If it fails, the next `start` does it.
    pub(super) fn abandon(self) {
        self.producer.purge(rdkafka::producer::PurgeConfig::default().queue());
        self.poll_events();
        let _ = self.producer.abort_transaction(Duration::from_secs(1));
    }
}

/// The error for brokers that answer, but start no transaction. It is not fatal, since a cluster that is starting does that too.
fn no_transactions(cluster: &Cluster, error: &KafkaError) -> EngineError {
    use RDKafkaErrorCode::{ClusterAuthorizationFailed, InvalidTransactionTimeout, TransactionalIdAuthorizationFailed};
    let cure = match error.rdkafka_error_code() {
        Some(TransactionalIdAuthorizationFailed | ClusterAuthorizationFailed) => {
            format!("Allow Wearline's user to write to the transactional ids that start with `{}-`", cluster.settings.prefix)
        }
        Some(InvalidTransactionTimeout) => "Raise the brokers' `transaction.max.timeout.ms`".to_owned(),
        _ => "A cluster needs as many running brokers as its `transaction.state.log.replication.factor`. If the service has \
              no transactions, like Event Hubs Standard, remove `[kafka]` and read its topics with a `[[source]]` of kind \"kafka\""
            .to_owned(),
    };
    let brokers = &cluster.settings.brokers;
    EngineError::unavailable(format!(
        "cannot start transactions on Kafka at {brokers}, and Wearline needs them: {error}. {cure}"
    ))
}

impl ClientContext for TransactionContext {
    fn error(&self, error: KafkaError, reason: &str) {
        self.client_errors.error(error, reason);
    }
}

impl ProducerContext for TransactionContext {
    type DeliveryOpaque = ();

    /// A failed delivery fails its transaction too; this only keeps the reason.
    fn delivery(&self, result: &DeliveryResult<'_>, (): ()) {
        if let Err((error, message)) = result {
            self.was_too_large.fetch_or(record_size::is_too_large(error), Ordering::Relaxed);
            self.client_errors.error(error.clone(), &format!("{}: {error}", rdkafka::Message::topic(message)));
        }
    }
}
