//! A source that reads other people's Kafka topics.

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
use tokio::sync::oneshot;
use tokio_util::sync::CancellationToken;
use wearline_schemas::{SettingError, Time};

use super::intake::{Arrival, Intake, KafkaRecord, Window};
use super::status::{Part, Status};
use super::{GRACE, SourceSettings, StartError, Surroundings};

static MISSING_TOPICS: LazyLock<IntGaugeVec> = LazyLock::new(|| {
    register_int_gauge_vec!("wearline_source_missing_topics", "Topics of a Kafka source that do not exist", &["source"])
        .expect("a unique name")
});

const WINDOW_BYTES: usize = 4 << 20;
const LOT_BYTES: usize = 128 << 10;
const IDLE_POLL: Duration = Duration::from_millis(200);
const SURVEY_TIMEOUT: Duration = Duration::from_secs(2);

/// The user's properties override these.
const TUNING: [(&str, &str); 10] = [
    ("client.id", "wearline"),
    ("auto.offset.reset", "earliest"),
    ("isolation.level", "read_committed"),
    ("auto.commit.interval.ms", "500"),
    ("session.timeout.ms", "10000"),
    ("fetch.queue.backoff.ms", "10"),
    ("queued.max.messages.kbytes", "4096"),
    ("reconnect.backoff.max.ms", "2000"),
    ("topic.metadata.refresh.interval.ms", "30000"),
    ("socket.keepalive.enable", "true"),
];
/// librdkafka commits only the offsets that we hand it, which we do once the log holds their records.
const FIXED: [(&str, &str); 3] =
    [("enable.auto.commit", "true"), ("enable.auto.offset.store", "false"), ("enable.partition.eof", "false")];

pub(super) fn check_topic(name: &str) -> Result<(), &'static str> {
    let is_legal = |byte: u8| byte.is_ascii_alphanumeric() || b"._-".contains(&byte);
    let is_pattern = name.starts_with('^') && !name.contains('\0');
    if is_pattern || (1..=249).contains(&name.len()) && name.bytes().all(is_legal) {
        return Ok(());
    }
    Err("a Kafka topic has only letters, digits, `.`, `_` and `-`; a regular expression begins with `^`")
}

pub(super) fn check(source: &SourceSettings) -> Result<(), SettingError> {
    if source.topics.is_empty() {
        return Err(SettingError::new("topics", "name at least one, as in topics = [\"plant.telemetry\"]"));
    }
    for (key, text) in [("brokers", &source.brokers), ("group", &source.group)] {
        if text.as_ref().is_some_and(|text| text.trim().is_empty() || text.contains('\0')) {
            return Err(SettingError::new(key, "is empty or not text; fill it in, or leave it out"));
        }
    }
    source.properties.exposed().try_for_each(|(key, value)| {
        let problem = match ClientConfig::new().set(key, value).create_native_config() {
            _ if key == "group.id" || key == "bootstrap.servers" => "set `group` and `brokers` instead".to_owned(),
            _ if FIXED.iter().any(|(fixed, _)| *fixed == key) => "records could be lost with it; remove it".to_owned(),
            Err(error) => without_values(error),
            Ok(_) => return Ok(()),
        };
        Err(SettingError::new(format!("properties.{key}"), problem))
    })
}

/// rdkafka's own text for a refused property quotes the value, which may be a password.
fn without_values(error: KafkaError) -> String {
    match error {
        KafkaError::ClientConfig(_, reason, _, value) => reason.replace(&format!(" \"{value}\""), ""),
        other => other.to_string(),
    }
}

/// Starts the source's thread, and returns a future for its end.
pub(super) fn start(
    source: &SourceSettings,
    surroundings: &Surroundings,
    intake: Intake,
) -> Result<impl Future<Output = ()> + use<>, StartError> {
    let home = surroundings.kafka.as_ref();
    let inherited = home.filter(|_| source.brokers.is_none());
    let brokers = source.brokers.clone().or(inherited.map(|home| home.brokers.clone()));
    let brokers = brokers.ok_or("a Kafka source needs `brokers`, or a `[kafka]` table to take them from")?;
    let prefix = home.map_or("wearline", |home| &home.prefix);
    let own_topics = home.filter(|home| home.brokers == brokers).map(|_| own_topics(prefix)).unwrap_or_default();
    if let Some(own) = source.topics.iter().find(|topic| own_topics.contains(topic)) {
        return Err(format!("{own} is one of Wearline's own topics; remove it from `topics`").into());
    }
    let group = source.group.clone().unwrap_or_else(|| format!("{prefix}.source.{}", source.name()));
    let mut config = ClientConfig::new();
    let shared = inherited.iter().flat_map(|home| &home.properties).map(|(key, value)| (&key[..], &value[..]));
    for (key, value) in TUNING.into_iter().chain(shared).chain(source.properties.exposed()).chain(FIXED) {
        config.set(key, value);
    }
    config.set("bootstrap.servers", &brokers).set("group.id", group).set_log_level(RDKafkaLogLevel::Warning);
    let watcher = Watcher { status: intake.status.clone(), complaint: Mutex::default() };
    intake.status.starting(Part::Connection);
    let reader = Reader {
        consumer: config.create_with_context(watcher).map_err(without_values)?,
        brokers,
        topics: source.topics.clone(),
        own_topics,
        subscribed: None,
        next_survey: Instant::now(),
        is_well: false,
        is_stuck: false,
        submitted: TopicPartitionList::new(),
        window: intake.window(WINDOW_BYTES),
        status: intake.status,
        runtime: Handle::current(),
    };
    let (alive, ended) = oneshot::channel::<()>();
    let stop = surroundings.stop.clone();
    std::thread::Builder::new().name(format!("source {}", source.name())).spawn(move || {
        reader.run(&stop);
        drop(alive);
    })?;
    Ok(async move { drop(ended.await) })
}

fn own_topics(prefix: &str) -> Vec<String> {
    ["events", "state", "alerts", "projections", "rejects"].map(|name| format!("{prefix}.{name}")).to_vec()
}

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

struct Reader {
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
    fn run(mut self, stop: &CancellationToken) -> Option<()> {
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
