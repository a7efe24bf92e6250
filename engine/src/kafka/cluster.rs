//! What every client of one Kafka cluster shares: its configuration, its topics and its complaints.

use std::fmt::Display;
use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::{Arc, Mutex, OnceLock, PoisonError};
use std::time::Duration;

use rdkafka::admin::{AdminClient, AdminOptions, NewTopic, TopicReplication};
use rdkafka::config::{FromClientConfigAndContext, RDKafkaLogLevel};
use rdkafka::consumer::{BaseConsumer, Consumer, ConsumerContext};
use rdkafka::error::{KafkaError, RDKafkaErrorCode};
use rdkafka::{ClientConfig, ClientContext};
use wearline_schemas::Channel;

use super::KafkaSettings;
use super::intake::SharedProducer;
use crate::EngineError;

/// For a call that a healthy broker answers in milliseconds.
pub(super) const CALL_TIME: Duration = Duration::from_secs(4);
/// The state of a machine with as many parameters as the limits allow must fit.
const MAX_RECORD_BYTES: &str = "67108864";

/// How many partitions each topic has.
#[derive(Clone, Copy, Debug)]
pub(super) struct Layout {
    pub events: i32,
    /// Those of the state topic, which decide where each machine lives.
    pub partition_count: i32,
    /// Those in use, in the order of [`Channel::ALL`].
    pub outputs: [i32; 3],
}

pub(super) struct Cluster {
    pub settings: KafkaSettings,
    pub instance: String,
    pub sinks: Vec<(String, Vec<Channel>)>,
    pub complaints: Complaints,
    pub intake: SharedProducer,
    layout: OnceLock<Layout>,
}

impl Cluster {
    pub(super) fn new(settings: KafkaSettings, instance: &str, sinks: Vec<(String, Vec<Channel>)>) -> Cluster {
        let (complaints, intake, layout) = Default::default();
        Cluster { settings, instance: instance.to_owned(), sinks, complaints, intake, layout }
    }

    /// `tuning` gives way to the user's properties; `fixed` does not.
    pub(super) fn client<T, C>(
        &self,
        tuning: &[(&str, &str)],
        fixed: &[(&str, &str)],
        context: C,
    ) -> Result<T, EngineError>
    where
        T: FromClientConfigAndContext<C>,
        C: ClientContext,
    {
        let common = [
            ("bootstrap.servers", self.settings.brokers.as_str()),
            ("client.id", "wearline"),
            ("message.max.bytes", MAX_RECORD_BYTES),
            ("reconnect.backoff.max.ms", "2000"),
            ("socket.keepalive.enable", "true"),
            ("socket.nagle.disable", "true"),
            ("enable.metrics.push", "false"),
        ];
        let users = self.settings.properties.exposed();
        let mut config = ClientConfig::new();
        for (key, value) in common.iter().chain(tuning).copied().chain(users).chain(fixed.iter().copied()) {
            config.set(key, value);
        }
        // librdkafka would write its log straight to standard error. What matters in it also comes as an error event.
        config.set_log_level(RDKafkaLogLevel::Emerg);
        config.create_with_context(context).map_err(|error| {
            let reason = match error {
                KafkaError::ClientConfig(_, _, key, _) => format!("{key} is not valid"),
                other => other.to_string(),
            };
            EngineError::Fatal(format!("cannot set up a Kafka client: {reason}. Check `[kafka.properties]`"))
        })
    }

    pub(super) fn trouble(&self, doing: &str, error: impl Display) -> EngineError {
        let brokers = &self.settings.brokers;
        let detail = self.complaints.last().map(|complaint| format!(" ({complaint})")).unwrap_or_default();
        EngineError::unavailable(format!(
            "cannot {doing} on Kafka at {brokers}: {error}{detail}. Check the brokers and `[kafka]`"
        ))
    }

    /// For a read that an open transaction holds up.
    pub(super) fn held_up(&self, doing: &str) -> EngineError {
        let brokers = &self.settings.brokers;
        EngineError::unavailable(format!(
            "cannot {doing} on Kafka at {brokers}: an earlier transaction is still open, as a dead instance's is until \
             it times out. If this lasts for minutes, a broker has left it hanging: see \"A hanging transaction\" in \
             the manual's guarantees.md"
        ))
    }

    /// `None` until the commit loop has reached the cluster once.
    pub(super) fn known_layout(&self) -> Option<Layout> {
        self.layout.get().copied()
    }

    pub(super) fn layout(&self) -> Result<Layout, EngineError> {
        self.known_layout().ok_or_else(|| self.trouble("find Wearline's topics", "they are not set up yet"))
    }

    /// Creates the topics that are missing, and gives each new sink its place in the outputs.
    pub(super) fn prepare(&self) -> Result<Layout, EngineError> {
        if let Some(layout) = self.known_layout() {
            return Ok(layout);
        }
        // Unlike the admin client, a consumer can be polled for the reason why a connection failed.
        let scout: BaseConsumer<Complaints> = self.client(&[], &[], self.complaints.clone())?;
        let count = |name: &str| {
            let metadata = scout.fetch_metadata(Some(&self.settings.topic(name)), CALL_TIME).map_err(|error| {
                while scout.poll(Duration::ZERO).is_some() {}
                self.trouble("list topics", error)
            })?;
            Ok::<_, EngineError>(
                metadata.topics().first().map(|topic| topic.partitions().len() as i32).filter(|count| *count > 0),
            )
        };
        let mut counts =
            [count("events")?, count("state")?, count("alerts")?, count("projections")?, count("rejects")?];
        if counts.contains(&None) {
            let partitions = counts[0].unwrap_or(self.settings.partitions);
            self.create_topics(&counts, partitions)?;
            for (name, known) in TOPICS.iter().map(|topic| topic.0).zip(&mut counts) {
                // A broker learns of a new topic a moment after its controller.
                for _ in 0..40 {
                    *known = count(name)?;
                    if known.is_some() {
                        break;
                    }
                    std::thread::sleep(Duration::from_millis(50));
                }
            }
        }
        let [Some(events), Some(partition_count), Some(alerts), Some(projections), Some(rejects)] = counts else {
            return Err(self.trouble("find Wearline's topics", "the brokers do not list them yet"));
        };
        if events < partition_count {
            let prefix = &self.settings.prefix;
            return Err(EngineError::Fatal(format!(
                "{prefix}.state has {partition_count} partitions, but {prefix}.events has only {events}. Add partitions to \
                 {prefix}.events until it has as many"
            )));
        }
        let layout = Layout {
            events,
            partition_count,
            outputs: [alerts, projections, rejects].map(|count| count.min(partition_count)),
        };
        for (sink, channels) in &self.sinks {
            super::feed::reserve_place(self, layout, sink, channels)?;
        }
        Ok(*self.layout.get_or_init(|| layout))
    }

    fn create_topics(&self, counts: &[Option<i32>; 5], partitions: i32) -> Result<(), EngineError> {
        let admin: AdminClient<Complaints> = self.client(&[], &[], self.complaints.clone())?;
        let missing = TOPICS.iter().zip(counts).filter(|(_, count)| count.is_none());
        let missing: Vec<_> = missing.map(|((name, settings), _)| (self.settings.topic(name), *settings)).collect();
        let topics = missing.iter().map(|(name, settings)| {
            let topic = NewTopic::new(
                name,
                partitions,
                TopicReplication::Fixed(self.settings.replication_factor.unwrap_or(-1)),
            );
            settings
                .iter()
                .fold(topic.set("max.message.bytes", MAX_RECORD_BYTES), |topic, (key, value)| topic.set(key, value))
        });
        let topics: Vec<_> = topics.collect();
        let options = AdminOptions::new().request_timeout(Some(3 * CALL_TIME)).operation_timeout(Some(2 * CALL_TIME));
        let runtime = tokio::runtime::Builder::new_current_thread()
            .build()
            .map_err(|error| self.trouble("create topics", error))?;
        for result in runtime
            .block_on(admin.create_topics(&topics, &options))
            .map_err(|error| self.trouble("create topics", error))?
        {
            match result {
                Ok(topic) => tracing::info!("created the Kafka topic {topic} with {partitions} partitions"),
                Err((_, RDKafkaErrorCode::TopicAlreadyExists)) => {}
                Err((topic, code)) => return Err(self.trouble(&format!("create the topic {topic}"), code)),
            }
        }
        Ok(())
    }
}

/// Small segments let compaction keep up, and with it the time that a start spends on reading.
const COMPACTED: &[(&str, &str)] = &[
    ("cleanup.policy", "compact"),
    ("segment.bytes", "67108864"),
    ("segment.ms", "3600000"),
    ("min.cleanable.dirty.ratio", "0.3"),
];
const TOPICS: [(&str, &[(&str, &str)]); 5] = [
    ("events", &[("cleanup.policy", "delete")]),
    ("state", COMPACTED),
    ("alerts", &[("retention.ms", "31536000000")]),
    ("projections", COMPACTED),
    ("rejects", &[]),
];

/// librdkafka tells why a connection failed in an event of its own; the call that it fails only times out.
#[derive(Clone, Default)]
pub(super) struct Complaints(Arc<(Mutex<Option<String>>, AtomicBool)>);

impl Complaints {
    fn last(&self) -> Option<String> {
        self.0.0.lock().unwrap_or_else(PoisonError::into_inner).clone()
    }

    /// Whether a client has complained since the brokers last proved to be there.
    pub(super) fn are_open(&self) -> bool {
        self.0.1.load(Ordering::Relaxed)
    }

    pub(super) fn settle(&self) {
        self.0.1.store(false, Ordering::Relaxed);
        *self.0.0.lock().unwrap_or_else(PoisonError::into_inner) = None;
    }
}

impl ClientContext for Complaints {
    fn error(&self, error: KafkaError, reason: &str) {
        tracing::debug!("Kafka: {error}: {reason}");
        let code = error.rdkafka_error_code();
        if code == Some(RDKafkaErrorCode::PartitionEOF) {
            return;
        }
        self.0.1.store(true, Ordering::Relaxed);
        if code != Some(RDKafkaErrorCode::AllBrokersDown) {
            // Without its timings, the same trouble reads the same each time and is logged once.
            let steady = reason.split(" (after ").next().unwrap_or(reason);
            *self.0.0.lock().unwrap_or_else(PoisonError::into_inner) = Some(steady.to_owned());
        }
    }
}

impl ConsumerContext for Complaints {}
