//! The transactional producer.

use std::time::{Duration, Instant};

use rdkafka::consumer::ConsumerGroupMetadata;
use rdkafka::error::{KafkaError, KafkaResult, RDKafkaErrorCode};
use rdkafka::producer::{BaseProducer, BaseRecord, DeliveryResult, Producer, ProducerContext};
use rdkafka::{ClientContext, TopicPartitionList};
use wearline_schemas::feed::Channel;

use super::cluster::{Cluster, Complaints, Layout};
use super::saved;
use crate::{Fault, Placement, Transaction};

/// Also the brokers' timeout for a transaction, and so how long a dead instance's can hold up its successor.
const TRANSACTION_TIME: Duration = Duration::from_secs(10);

pub struct Transactor {
    producer: BaseProducer<Context>,
}

struct Context(Complaints);

impl Transactor {
    /// Settles whatever transaction this instance left open, in this process or in an earlier one.
    pub fn start(cluster: &Cluster) -> Result<Transactor, Fault> {
        let timeout_ms = TRANSACTION_TIME.as_millis().to_string();
        let tuning = [
            ("transaction.timeout.ms", timeout_ms.as_str()),
            ("compression.type", "lz4"),
            // Under a millisecond from its deadline, librdkafka waits by spinning.
            ("linger.ms", "0"),
            ("batch.size", "262144"),
            ("retry.backoff.ms", "10"),
            ("queue.buffering.max.kbytes", "70000"),
        ];
        let id = format!("{}-{}", cluster.settings.prefix, cluster.instance);
        let fixed = [("transactional.id", id.as_str()), ("delivery.report.only.error", "true")];
        let producer: BaseProducer<Context> = cluster.client(&tuning, &fixed, Context(cluster.complaints.clone()))?;
        producer.init_transactions(TRANSACTION_TIME).map_err(|error| {
            producer.poll(Duration::from_millis(10));
            cluster.trouble("start transactions", error)
        })?;
        Ok(Transactor { producer })
    }

    /// Takes the events that an idle producer gathers.
    pub fn tend(&self) {
        self.producer.poll(Duration::ZERO);
    }

    pub fn commit(
        &self,
        cluster: &Cluster,
        layout: Layout,
        group: &ConsumerGroupMetadata,
        transaction: Transaction<'_>,
    ) -> KafkaResult<()> {
        let deadline = Instant::now() + TRANSACTION_TIME;
        let events = cluster.settings.topic("events");
        self.producer.begin_transaction()?;
        let topics = Channel::ALL.map(|channel| cluster.settings.topic(channel.as_str()));
        for (partition, output) in transaction.outputs {
            // By the log's partition and not by the key, so that a machine's outputs stay in order if a topic grows.
            let channel = output.channel as usize;
            self.send(&topics[channel], partition % layout.outputs[channel], &output.key, &output.payload, deadline)?;
        }
        for record in transaction.appends {
            self.send(&events, Placement::of(&record.key, layout.homes), &record.key, &record.payload, deadline)?;
        }
        if let Some(state) = transaction.state {
            let (topic, (place, prefix)) = (cluster.settings.topic("state"), saved::locate(layout, state.partition));
            for (key, value) in state.entries {
                self.send(&topic, place, &format!("{prefix}{key}"), &value, deadline)?;
            }
        }
        let mut positions = TopicPartitionList::new();
        for (partition, position) in transaction.positions {
            positions.add_partition_offset(&events, partition, rdkafka::Offset::Offset(position))?;
        }
        self.producer.send_offsets_to_transaction(&positions, group, TRANSACTION_TIME)?;
        // `commit_transaction` would look for outstanding deliveries only ten times a second.
        while self.producer.in_flight_count() > 0 && Instant::now() < deadline {
            self.pause();
        }
        self.producer.commit_transaction(TRANSACTION_TIME)
    }

    fn send(&self, topic: &str, partition: i32, key: &str, payload: &[u8], deadline: Instant) -> KafkaResult<()> {
        loop {
            match self.producer.send(BaseRecord::to(topic).partition(partition).key(key).payload(payload)) {
                Err((KafkaError::MessageProduction(RDKafkaErrorCode::QueueFull), _)) if Instant::now() < deadline => {
                    self.pause()
                }
                result => return result.map_err(|(error, _)| error),
            }
        }
    }

    fn pause(&self) {
        std::thread::sleep(Duration::from_micros(500));
        self.tend();
    }

    /// Spares a successor the wait for the timeout. If it fails, the next `start` does it.
    pub fn abandon(self) {
        self.producer.purge(rdkafka::producer::PurgeConfig::default().queue());
        self.tend();
        let _ = self.producer.abort_transaction(Duration::from_secs(1));
    }
}

impl ClientContext for Context {
    fn error(&self, error: KafkaError, reason: &str) {
        self.0.error(error, reason);
    }
}

impl ProducerContext for Context {
    type DeliveryOpaque = ();

    /// A failed delivery fails its transaction too; this only keeps the reason.
    fn delivery(&self, result: &DeliveryResult<'_>, (): ()) {
        if let Err((error, message)) = result {
            self.0.error(error.clone(), &format!("{}: {error}", rdkafka::Message::topic(message)));
        }
    }
}
