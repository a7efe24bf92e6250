//! What every client of one Kafka cluster shares: its configuration, its login, its topics' layout and its last error.

use std::fmt::Display;
use std::sync::atomic::{AtomicUsize, Ordering};
use std::sync::{Arc, OnceLock};
use std::time::Duration;

use rdkafka::config::{FromClientConfigAndContext, RDKafkaLogLevel};
use rdkafka::consumer::BaseConsumer;
use rdkafka::error::KafkaError;
use rdkafka::{ClientConfig, ClientContext};
use wearline_common::{Notices, Subject};
use wearline_kafka::{Client, Login, NativeClient};
use wearline_schemas::Notice;

use super::client_errors::ClientErrors;
use super::record_size::{self, MAX_RECORD_BYTES};
use super::settings::KafkaSettings;
use super::sink_groups::SinkGroups;
use crate::{BackendLimits, EngineError, Sinks};

/// For a call that a healthy broker answers in milliseconds.
pub(super) const CALL_TIME: Duration = Duration::from_secs(4);

/// Small enough to cross a slow link without holding up alerts for long.
const PART_BYTES: usize = 64 << 10;

/// A consumer that needs no callbacks of its own.
pub(super) type PlainConsumer = Client<BaseConsumer<ClientErrors>>;

/// How many partitions each topic has, and how large a record may be.
#[derive(Clone, Copy, Debug)]
pub(super) struct TopicLayout {
    pub events: i32,
    /// Those that the machines are spread over: all of the state topic's, unless some were only just added.
    pub partition_count: i32,
    /// Those in use, in the order of `Channel::ALL`.
    pub outputs: [i32; 3],
    /// The largest record that every topic takes, by their settings. See [`Cluster::record_bytes`].
    pub record_bytes: usize,
}

impl TopicLayout {
    /// The same topics, with the machines in fewer of their partitions.
    pub(super) fn with_partition_count(self, partition_count: i32) -> TopicLayout {
        TopicLayout { partition_count, outputs: self.outputs.map(|count| count.min(partition_count)), ..self }
    }
}

pub(super) struct Cluster {
    pub settings: KafkaSettings,
    pub instance: String,
    pub sinks: SinkGroups,
    pub client_errors: ClientErrors,
    pub notices: Notices,

    login: Login,
    layout: OnceLock<TopicLayout>,
    /// `usize::MAX` until Kafka refuses something as too large.
    lowered_record_bytes: Arc<AtomicUsize>,
}

impl Cluster {
    pub(super) fn new(
        settings: KafkaSettings,
        instance: &str,
        sinks: Sinks,
        notices: Notices,
    ) -> Result<Cluster, EngineError> {
        let login = settings
            .login()
            .map_err(|error| EngineError::Fatal(format!("`kafka.{}`: {}", error.key, error.problem)))?;
        let (instance, lowered_record_bytes) = (instance.to_owned(), Arc::new(usize::MAX.into()));
        let (client_errors, layout) = Default::default();
        Ok(Cluster {
            settings,
            instance,
            sinks: SinkGroups::new(sinks),
            client_errors,
            notices,
            login,
            layout,
            lowered_record_bytes,
        })
    }

    /// The same cluster with a layout of its own, for work that comes before the service's layout is known.
    pub(super) fn with_layout(&self, layout: TopicLayout) -> Result<Arc<Cluster>, EngineError> {
        let (sinks, notices) = (self.sinks.at_start.clone(), self.notices.clone());
        let mut cluster = Cluster::new(self.settings.clone(), &self.instance, sinks, notices)?;
        cluster.lowered_record_bytes = self.lowered_record_bytes.clone();
        cluster.set_layout(layout);
        Ok(Arc::new(cluster))
    }

    /// The user's properties override `tuning`, and `fixed` overrides both.
    pub(super) fn client<T, C>(
        &self,
        tuning: &[(&str, &str)],
        fixed: &[(&str, &str)],
        context: C,
    ) -> Result<Client<T>, EngineError>
    where
        T: FromClientConfigAndContext<C> + NativeClient,
        C: ClientContext,
    {
        let max_record_bytes = MAX_RECORD_BYTES.to_string();
        let common = [
            ("bootstrap.servers", self.settings.brokers.as_str()),
            ("client.id", "wearline"),
            ("message.max.bytes", max_record_bytes.as_str()),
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
        self.login.client(&config, context).map_err(|error| {
            let reason = match error {
                KafkaError::ClientConfig(_, _, key, _) => format!("{key} is not valid"),
                other => other.to_string(),
            };
            EngineError::Fatal(format!("cannot set up a Kafka client: {reason}. Check `[kafka.properties]`"))
        })
    }

    /// A client whose watermarks count the records of open transactions too.
    pub(super) fn uncommitted_client(&self) -> Result<PlainConsumer, EngineError> {
        self.client(&[], &[("isolation.level", "read_uncommitted")], self.client_errors.clone())
    }

    pub(super) fn unavailable(&self, doing: &str, error: impl Display) -> EngineError {
        let brokers = &self.settings.brokers;
        let cause = self.login.error().or_else(|| self.client_errors.last());
        let detail = cause.map(|reason| format!(" ({reason})")).unwrap_or_default();
        EngineError::unavailable(format!(
            "cannot {doing} on Kafka at {brokers}: {error}{detail}. Check the brokers and `[kafka]`"
        ))
    }

    /// The error for a read that an open transaction blocks.
    pub(super) fn blocked_by_transaction(&self, doing: &str) -> EngineError {
        let brokers = &self.settings.brokers;
        EngineError::unavailable(format!(
            "cannot {doing} on Kafka at {brokers}: an earlier transaction is still open, as a dead instance's is until \
             it times out. If this lasts for minutes, a broker has left it hanging: see \"A hanging transaction\" in \
             the manual's guarantees.md"
        ))
    }

    /// `None` until the commit loop has reached the cluster once.
    pub(super) fn known_layout(&self) -> Option<TopicLayout> {
        self.layout.get().copied()
    }

    pub(super) fn layout(&self) -> Result<TopicLayout, EngineError> {
        self.known_layout().ok_or_else(|| self.unavailable("find Wearline's topics", "they are not set up yet"))
    }

    /// The largest record or batch to send.
    pub(super) fn record_bytes(&self) -> usize {
        let by_settings = self.known_layout().map_or(record_size::MIN_RECORD_BYTES, |layout| layout.record_bytes);
        by_settings.min(self.lowered_record_bytes.load(Ordering::Relaxed))
    }

    pub(super) fn limits(&self) -> BackendLimits {
        let record_bytes = self.record_bytes();
        BackendLimits {
            part_bytes: PART_BYTES.min(record_bytes / 2),
            output_bytes: record_bytes - record_bytes / 16,
            // A refusal may mean that compression is off, in the client or in the topic.
            compresses_outputs: self.lowered_record_bytes.load(Ordering::Relaxed) == usize::MAX,
            is_remote: true,
        }
    }

    /// A producer's `batch.size`. The user's property can only make it smaller.
    pub(super) fn batch_bytes(&self, record_bytes: usize) -> usize {
        record_size::batch_bytes(record_bytes).min(self.settings.number("batch.size").unwrap_or(usize::MAX))
    }

    /// For when Kafka has refused something that was made for `record_bytes`: its settings were hidden, or have changed.
    pub(super) fn lower_record_bytes(&self, record_bytes: usize) {
        let lowered = record_size::lowered(record_bytes);
        if lowered < self.lowered_record_bytes.fetch_min(lowered, Ordering::Relaxed) {
            let message = format!(
                "Kafka refused a record as too large, so Wearline now keeps its records under {lowered} bytes. Give all \
                 five of its topics a `max.message.bytes` of 1048576 or more, leave compression on, and start it again"
            );
            self.notify("topic_limit_lowered", message);
        }
    }

    /// Raises a notice about the cluster, which stays until the process ends.
    pub(super) fn notify(&self, kind: &'static str, message: String) {
        self.notices.hold(Subject::part("kafka"), Notice::new(kind, message));
    }

    pub(super) fn set_layout(&self, layout: TopicLayout) {
        self.layout.get_or_init(|| layout);
    }
}
