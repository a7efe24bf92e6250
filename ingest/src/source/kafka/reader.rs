//! The thread of a Kafka source.

use std::sync::{Arc, LazyLock, Mutex, MutexGuard, PoisonError};
use std::time::{Duration, Instant};

use bytes::Bytes;
use prometheus::{IntGaugeVec, register_int_gauge_vec};
use rdkafka::config::RDKafkaLogLevel;
use rdkafka::consumer::{BaseConsumer, Consumer, ConsumerContext};
use rdkafka::error::{KafkaError, RDKafkaErrorCode};
use rdkafka::message::BorrowedMessage;
use rdkafka::{ClientConfig, ClientContext, Message, Offset, TopicPartitionList};
use tokio::runtime::Handle;
use tokio_util::sync::CancellationToken;
use wearline_schemas::Time;

use crate::source::GRACE;
use crate::source::intake::{Arrival, Intake, KafkaRecord, Window};
use crate::source::status::{Part, Status};

static MISSING_TOPICS: LazyLock<IntGaugeVec> = LazyLock::new(|| {
    register_int_gauge_vec!("wearline_source_missing_topics", "Topics of a Kafka source that do not exist", &["source"])
        .expect("a unique name")
});

const WINDOW_BYTES: usize = 4 << 20;
const LOT_BYTES: usize = 128 << 10;
const IDLE_POLL: Duration = Duration::from_millis(200);
const SURVEY_TIMEOUT: Duration = Duration::from_secs(2);

/// Hears what librdkafka has to say beside the records.
struct Watcher {
    status: Arc<Status>,
    complaint: Mutex<Option<String>>,
}

impl Watcher {
    /// The latest since the cluster last answered.
    fn complaint(&self) -> MutexGuard<'_, Option<String>> {
        self.complaint.lock().unwrap_or_else(PoisonError::into_inner)
    }
}

impl ClientContext for Watcher {
    fn log(&self, _: RDKafkaLogLevel, facility: &str, message: &str) {
        if facility == "OFFSET" && message.contains("offset reset") {
            self.status
                .gap(&format!("Kafka no longer has the next record; lengthen the topic's retention ({message})"));
        }
    }

    fn error(&self, error: KafkaError, reason: &str) {
        if error.rdkafka_error_code() != Some(RDKafkaErrorCode::AllBrokersDown) {
            // The end tells times and counts, which would make every retry look like news.
            let reason = reason.split(" (after ").next().unwrap_or(reason);
            *self.complaint() = Some(reason.to_owned());
        }
    }
}

impl ConsumerContext for Watcher {}

pub(super) struct Reader {
    consumer: BaseConsumer<Watcher>,
    brokers: String,
    topics: Vec<String>,
    /// A regular expression may match these, and reading them would feed the log with itself.
    own_topics: Vec<String>,
    subscribed: Option<Vec<String>>,
    next_survey: Instant,
    is_well: bool,
    /// Trouble that only the next record shows to be over.
    is_stuck: bool,
    /// The positions that the newest lot reaches.
    submitted: TopicPartitionList,
    window: Window<TopicPartitionList>,
    status: Arc<Status>,
    runtime: Handle,
}

impl Reader {
    pub(super) fn new(
        config: &ClientConfig,
        brokers: String,
        topics: Vec<String>,
        own_topics: Vec<String>,
        intake: Intake,
    ) -> Result<Reader, KafkaError> {
        intake.status.starting(Part::Connection);
        let watcher = Watcher { status: intake.status.clone(), complaint: Mutex::default() };
        Ok(Reader {
            consumer: config.create_with_context(watcher)?,
            brokers,
            topics,
            own_topics,
            subscribed: None,
            next_survey: Instant::now(),
            is_well: false,
            is_stuck: false,
            submitted: TopicPartitionList::new(),
            window: intake.window(WINDOW_BYTES),
            status: intake.status,
            runtime: Handle::current(),
        })
    }

    pub(super) fn run(mut self, stop: &CancellationToken) -> Option<()> {
        while !stop.is_cancelled() {
            if Instant::now() >= self.next_survey {
                self.survey();
            }
            if self.window.is_full() {
                self.commit_stored(IDLE_POLL)?;
            } else {
                self.read();
                self.commit_stored(Duration::ZERO)?;
            }
        }
        let deadline = Instant::now() + GRACE;
        while !self.window.is_empty() {
            self.commit_stored(deadline.checked_duration_since(Instant::now())?)?;
        }
        // Dropping the consumer commits, and leaves the group.
        Some(())
    }

    /// Finds out whether the cluster answers and which topics exist, and subscribes to those.
    fn survey(&mut self) {
        let found = self.existing_topics().and_then(|existing| self.subscribe(existing));
        self.is_well = found.is_ok();
        match &found {
            Ok(_) if self.is_stuck => {}
            Ok(_) => {
                *self.consumer.context().complaint() = None;
                self.status.well(Part::Connection, &format!("reading from Kafka at {}", self.brokers));
            }
            Err(error) => {
                // The true cause, such as a wrong password, comes only through polling.
                self.read();
                let complaint = self.consumer.context().complaint().clone();
                self.report(&complaint.unwrap_or_else(|| error.to_string()));
            }
        }
        let is_whole = found.is_ok_and(|missing| missing == 0);
        self.next_survey = Instant::now() + Duration::from_secs(if is_whole { 30 } else { 1 });
    }

    fn report(&self, cause: &str) {
        let problem =
            format!("cannot read from Kafka at {}: {cause}; check the brokers and `properties`", self.brokers);
        self.status.away(Part::Connection, &problem);
    }

    fn existing_topics(&self) -> Result<Vec<String>, KafkaError> {
        let mut existing = Vec::new();
        for topic in &self.topics {
            let name = Some(topic.as_str()).filter(|name| !name.starts_with('^'));
            let metadata = self.consumer.fetch_metadata(name, SURVEY_TIMEOUT)?;
            match name.and_then(|_| metadata.topics().first()?.error()).map(RDKafkaErrorCode::from) {
                None | Some(RDKafkaErrorCode::LeaderNotAvailable) => existing.push(topic.clone()),
                Some(RDKafkaErrorCode::UnknownTopicOrPartition) => {}
                Some(code) => return Err(KafkaError::Subscription(format!("{topic}: {code}"))),
            }
        }
        Ok(existing)
    }

    /// Returns how many topics are missing. That is no trouble: many are created by their first producer.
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
                tracing::warn!(source = self.status.name, "Kafka at {} has no topic {topic}; {cure}", self.brokers);
            }
            MISSING_TOPICS.with_label_values(&[&self.status.name]).set(missing.len() as i64);
            self.subscribed = Some(existing);
        }
        Ok(missing.len())
    }

    /// Submits the records that are at hand, or the first that comes.
    fn read(&mut self) {
        let mut wait = if self.window.is_empty() { IDLE_POLL } else { Duration::from_millis(5) };
        let (mut arrivals, mut bytes) = (Vec::<Arrival>::new(), 0);
        while bytes < LOT_BYTES
            && let Some(polled) = self.consumer.poll(std::mem::take(&mut wait))
        {
            match polled {
                Ok(record) => {
                    if std::mem::take(&mut self.is_stuck) {
                        self.next_survey = Instant::now();
                    }
                    bytes += record.payload_len() + record.key_len() + size_of::<Arrival>();
                    if !self.own_topics.iter().any(|own| own == record.topic()) {
                        arrivals.push(arrival(&record, arrivals.last()));
                    }
                }
                Err(error) if stops_all_reading(&error) => {
                    self.report(&error.to_string());
                    self.is_stuck = true;
                }
                // Most errors pass, or concern one broker of many. A survey tells.
                Err(_) if self.is_well => self.next_survey = Instant::now(),
                Err(_) => {}
            }
        }
        // Unlike the records' offsets, the positions pass transaction markers, so the group's lag reaches zero.
        let positions = self.positions();
        if !arrivals.is_empty() || positions != self.submitted {
            self.submitted = positions.clone();
            self.window.submit(arrivals, positions, 0);
        }
    }

    fn positions(&self) -> TopicPartitionList {
        let mut known = TopicPartitionList::new();
        for place in self.consumer.position().unwrap_or_default().elements() {
            if let Offset::Offset(_) = place.offset() {
                let _ = known.add_partition_offset(place.topic(), place.partition(), place.offset());
            }
        }
        known
    }

    /// `None` if the intake has ended.
    fn commit_stored(&mut self, wait: Duration) -> Option<()> {
        let stored = async {
            tokio::select! {
                biased;
                stored = self.window.stored() => stored,
                () = async { if !wait.is_zero() { tokio::time::sleep(wait).await } } => Some(Vec::new()),
            }
        };
        if let Some((positions, _)) = self.runtime.block_on(stored)?.last() {
            // This fails for a partition that has moved. Its new reader then repeats a few records.
            let _ = self.consumer.store_offsets(positions);
        }
        Some(())
    }
}

/// Trouble that a survey would not show.
fn stops_all_reading(error: &KafkaError) -> bool {
    use RDKafkaErrorCode::{AutoOffsetReset, BadCompression, GroupAuthorizationFailed, TopicAuthorizationFailed};
    matches!(error, KafkaError::MessageConsumptionFatal(_))
        || matches!(
            error.rdkafka_error_code(),
            Some(AutoOffsetReset | BadCompression | GroupAuthorizationFailed | TopicAuthorizationFailed)
        )
}

fn arrival(record: &BorrowedMessage<'_>, before: Option<&Arrival>) -> Arrival {
    let topic = match before {
        Some(before) if before.topic == record.topic() => before.topic.clone(),
        _ => Bytes::copy_from_slice(record.topic().as_bytes()),
    };
    let stamped = record.timestamp().to_millis().and_then(|millis| Time::from_micros(millis.checked_mul(1000)?));
    let key = record.key().map(<[u8]>::to_vec);
    Arrival {
        topic,
        payload: Bytes::copy_from_slice(record.payload().unwrap_or_default()),
        record: Some(KafkaRecord { key, partition: record.partition(), offset: record.offset(), stamped }),
        ..Arrival::default()
    }
}
