//! Appends to the events topic for sources and HTTP. It needs no transaction: the processor removes duplicates.

use std::sync::atomic::{AtomicUsize, Ordering};
use std::sync::{Arc, Mutex, MutexGuard, OnceLock, PoisonError};
use std::time::{Duration, Instant};

use rdkafka::ClientContext;
use rdkafka::error::{KafkaError, RDKafkaErrorCode};
use rdkafka::producer::{BaseProducer, BaseRecord, DeliveryResult, Producer, ProducerContext};
use wearline_common::Unavailable;
use wearline_common::log::{Log, Record, Stored};
use wearline_kafka::Client;

use super::client_errors::ClientErrors;
use super::cluster::{CALL_TIME, Cluster};
use super::record_size;
use crate::{EngineError, Placement};

/// `rdkafka` spins through the last millisecond of a blocking poll, so waiting is left to the runtime.
const POLL_INTERVAL: Duration = Duration::from_millis(1);

pub(super) struct LogWriter {
    pub cluster: Arc<Cluster>,
    pub producer: Arc<SharedProducer>,
}

/// Made on first use, since a plant that writes straight to the topic needs none.
#[derive(Default)]
pub(super) struct SharedProducer(Mutex<Option<Arc<LogProducer>>>);

type LogProducer = Client<BaseProducer<LogWriterContext>>;

struct LogWriterContext {
    client_errors: ClientErrors,
    /// The limit that the producer's batches were sized for.
    record_bytes: usize,
}

/// The records of one append that the brokers have yet to answer for.
#[derive(Default)]
struct Outstanding {
    records: AtomicUsize,
    error: OnceLock<KafkaError>,
}

impl SharedProducer {
    /// Serves the callbacks that queue up in an idle producer.
    pub(super) fn poll_events(&self) {
        if let Some(producer) = self.lock().clone() {
            producer.poll(Duration::ZERO);
        }
    }

    fn get(&self, cluster: &Cluster) -> Result<Arc<LogProducer>, EngineError> {
        let mut slot = self.lock();
        let record_bytes = cluster.record_bytes();
        if let Some(producer) = slot.as_ref()
            && producer.context().record_bytes == record_bytes
            && producer.client().fatal_error().is_none()
        {
            return Ok(producer.clone());
        }
        let tuning = [
            ("compression.type", "lz4"),
            ("linger.ms", "1"),
            ("message.timeout.ms", "10000"),
            ("queue.buffering.max.kbytes", "16384"),
        ];
        let producer = cluster.client(
            &tuning,
            &[("enable.idempotence", "true"), ("batch.size", &cluster.batch_bytes(record_bytes).to_string())],
            LogWriterContext { client_errors: cluster.client_errors.clone(), record_bytes },
        )?;
        Ok(slot.insert(Arc::new(producer)).clone())
    }

    fn lock(&self) -> MutexGuard<'_, Option<Arc<LogProducer>>> {
        self.0.lock().unwrap_or_else(PoisonError::into_inner)
    }
}

impl Log for LogWriter {
    fn append(&self, records: &[Record]) -> Stored {
        let (cluster, producer, records) = (self.cluster.clone(), self.producer.clone(), records.to_vec());
        Box::pin(
            async move { append(&cluster, &producer, records).await.map_err(|error| Unavailable(error.to_string())) },
        )
    }
}

async fn append(cluster: &Cluster, producer: &SharedProducer, records: Vec<Record>) -> Result<(), EngineError> {
    // Sources connect sooner than the commit loop sets the topics up.
    let deadline = Instant::now() + CALL_TIME;
    while cluster.known_layout().is_none() && Instant::now() < deadline {
        tokio::time::sleep(10 * POLL_INTERVAL).await;
    }
    let (partition_count, topic) = (cluster.layout()?.partition_count, cluster.settings.topic("events"));
    let producer = producer.get(cluster)?;
    let record_bytes = producer.context().record_bytes;
    let records = record_size::fit(records, record_bytes);
    let not_stored = |error: &KafkaError| {
        if record_size::is_too_large(error) {
            cluster.lower_record_bytes(record_bytes);
        }
        cluster.unavailable("store events", error)
    };
    let outstanding = Arc::new(Outstanding { records: records.len().into(), ..Outstanding::default() });
    let mut unsent = records.as_slice();
    loop {
        while let [Record { key, payload }, rest @ ..] = unsent {
            let record = BaseRecord::with_opaque_to(&topic, outstanding.clone());
            match producer.send(record.partition(Placement::of(key, partition_count)).key(key).payload(payload)) {
                Ok(()) => unsent = rest,
                Err((KafkaError::MessageProduction(RDKafkaErrorCode::QueueFull), _)) => break,
                Err((error, _)) => return Err(not_stored(&error)),
            }
        }
        tokio::time::sleep(POLL_INTERVAL).await;
        // Each call serves one batch, and there is one for each partition.
        for _ in 0..partition_count.min(64) {
            producer.poll(Duration::ZERO);
        }
        let answered = outstanding.records.load(Ordering::Acquire) == 0;
        match outstanding.error.get() {
            Some(error) => return Err(not_stored(error)),
            None if answered => return Ok(()),
            None => {}
        }
    }
}

impl ClientContext for LogWriterContext {
    fn error(&self, error: KafkaError, reason: &str) {
        self.client_errors.error(error, reason);
    }
}

impl ProducerContext for LogWriterContext {
    type DeliveryOpaque = Arc<Outstanding>;

    fn delivery(&self, result: &DeliveryResult<'_>, outstanding: Arc<Outstanding>) {
        if let Err((error, _)) = result {
            outstanding.error.get_or_init(|| error.clone());
        }
        outstanding.records.fetch_sub(1, Ordering::Release);
    }
}
