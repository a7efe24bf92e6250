//! Sends simulated events to Kafka.

use std::sync::OnceLock;
use std::thread;
use std::time::Duration;

use anyhow::{Context as _, anyhow, bail};
use rdkafka::error::{KafkaError, RDKafkaErrorCode};
use rdkafka::producer::{BaseProducer, BaseRecord, DeliveryResult, Producer, ProducerContext};
use rdkafka::{ClientConfig, ClientContext};
use wearline_kafka::{Client, Login};

use super::EventWriter;

const METADATA_TIMEOUT: Duration = Duration::from_secs(10);
const POLL_INTERVAL: Duration = Duration::from_millis(5);
const PROPERTIES: [(&str, &str); 8] = [
    ("partitioner", "murmur2_random"),
    ("compression.type", "lz4"),
    // Keeps each machine's records in order across retries.
    ("enable.idempotence", "true"),
    // An automatically created topic would have only one partition.
    ("allow.auto.create.topics", "false"),
    ("delivery.report.only.error", "true"),
    ("message.timeout.ms", "60000"),
    ("queue.buffering.max.kbytes", "32768"),
    ("client.id", "wearline-simulate"),
];

/// A producer context that keeps the first delivery error.
#[derive(Default)]
struct FirstDeliveryError(OnceLock<KafkaError>);

impl ClientContext for FirstDeliveryError {}

impl ProducerContext for FirstDeliveryError {
    type DeliveryOpaque = ();

    fn delivery(&self, result: &DeliveryResult<'_>, (): ()) {
        if let Err((error, _)) = result {
            self.0.get_or_init(|| error.clone());
        }
    }
}

/// Produces records keyed by machine, to the partitions that the Java producer would choose.
pub struct KafkaWriter {
    producer: Client<BaseProducer<FirstDeliveryError>>,
    topic: String,
}

impl KafkaWriter {
    /// Connects, and checks that `topic` exists. `properties` go to librdkafka and override the defaults.
    pub fn connect(brokers: &str, topic: &str, properties: &[(String, String)]) -> anyhow::Result<KafkaWriter> {
        let mut config = ClientConfig::new();
        config.set("bootstrap.servers", brokers);
        config.extend(PROPERTIES.map(|(key, value)| (key.to_owned(), value.to_owned())));
        config.extend(properties.iter().cloned());
        let login = Login::new(properties.iter().map(|(key, value)| (key.as_str(), value.as_str())));
        let login = login.map_err(|error| anyhow!("the property {}: {}", error.key, error.problem))?;
        let producer: Client<BaseProducer<_>> = match login.client(&config, FirstDeliveryError::default()) {
            // The error's own text would quote the value, which may be a password.
            Err(KafkaError::ClientConfig(_, _, key, _)) => {
                bail!("Kafka's client has no property {key} with that value")
            }
            other => other.context("cannot set up the Kafka client")?,
        };
        let metadata = producer.client().fetch_metadata(Some(topic), METADATA_TIMEOUT);
        let metadata = metadata.with_context(|| {
            login.error().unwrap_or_else(|| format!("Kafka at {brokers} does not answer; is it running?"))
        })?;
        if let Some(error) = metadata.topics().iter().find_map(|topic| topic.error()) {
            let error = RDKafkaErrorCode::from(error);
            bail!(
                "cannot write to the topic {topic}: {error}. Create it, or start `wearline run`, which makes its own"
            );
        }
        Ok(KafkaWriter { producer, topic: topic.to_owned() })
    }

    fn poll(&self, wait: Duration) -> anyhow::Result<()> {
        self.producer.poll(wait);
        match self.producer.context().0.get() {
            Some(error) => bail!("Kafka did not store a record in {}: {error}", self.topic),
            None => Ok(()),
        }
    }
}

impl EventWriter for KafkaWriter {
    fn send(&mut self, machine: &str, lines: &[u8], _events: usize) -> anyhow::Result<()> {
        // The timestamp defaults to now. If it were the event time, Kafka's retention would delete simulated history.
        while let Err((error, _)) = self.producer.send(BaseRecord::to(&self.topic).key(machine).payload(lines)) {
            if error.rdkafka_error_code() != Some(RDKafkaErrorCode::QueueFull) {
                bail!("cannot send a record to {}: {error}", self.topic);
            }
            self.poll(POLL_INTERVAL)?;
        }
        Ok(())
    }

    fn pause(&mut self, duration: Duration) -> anyhow::Result<()> {
        self.poll(Duration::ZERO).map(|()| thread::sleep(duration))
    }

    fn flush(&mut self) -> anyhow::Result<()> {
        while self.producer.in_flight_count() > 0 {
            self.poll(POLL_INTERVAL)?;
        }
        Ok(())
    }
}
