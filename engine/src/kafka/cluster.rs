//! What every client of one Kafka cluster shares: its configuration, its partition counts and its last error.

use std::fmt::Display;
use std::sync::OnceLock;
use std::time::Duration;

use rdkafka::config::{FromClientConfigAndContext, RDKafkaLogLevel};
use rdkafka::consumer::BaseConsumer;
use rdkafka::error::KafkaError;
use rdkafka::{ClientConfig, ClientContext};

use super::client_errors::ClientErrors;
use super::settings::KafkaSettings;
use super::sink_groups::SinkGroups;
use crate::{EngineError, Sinks};

/// For a call that a healthy broker answers in milliseconds.
pub(super) const CALL_TIME: Duration = Duration::from_secs(4);
/// The state of a machine with as many parameters as the limits allow must fit.
pub(super) const MAX_RECORD_BYTES: &str = "67108864";

/// How many partitions each topic has.
#[derive(Clone, Copy, Debug)]
pub(super) struct PartitionCounts {
    pub events: i32,
    /// Those of the state topic, which decide where each machine lives.
    pub partition_count: i32,
    /// Those in use, in the order of `Channel::ALL`.
    pub outputs: [i32; 3],
    /// The largest record that every topic takes.
    pub record_bytes: usize,
}

pub(super) struct Cluster {
    pub settings: KafkaSettings,
    pub instance: String,
    pub sinks: SinkGroups,
    pub client_errors: ClientErrors,

    partition_counts: OnceLock<PartitionCounts>,
}

impl Cluster {
    pub(super) fn new(settings: KafkaSettings, instance: &str, sinks: Sinks) -> Cluster {
        let (client_errors, partition_counts) = Default::default();
        Cluster {
            settings,
            instance: instance.to_owned(),
            sinks: SinkGroups::new(sinks),
            client_errors,
            partition_counts,
        }
    }

    /// The user's properties override `tuning`, and `fixed` overrides both.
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

    /// A client whose watermarks count the records of open transactions too.
    pub(super) fn uncommitted_client(&self) -> Result<BaseConsumer<ClientErrors>, EngineError> {
        self.client(&[], &[("isolation.level", "read_uncommitted")], self.client_errors.clone())
    }

    pub(super) fn unavailable(&self, doing: &str, error: impl Display) -> EngineError {
        let brokers = &self.settings.brokers;
        let detail = self.client_errors.last().map(|reason| format!(" ({reason})")).unwrap_or_default();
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
    pub(super) fn known_partition_counts(&self) -> Option<PartitionCounts> {
        self.partition_counts.get().copied()
    }

    pub(super) fn partition_counts(&self) -> Result<PartitionCounts, EngineError> {
        self.known_partition_counts()
            .ok_or_else(|| self.unavailable("find Wearline's topics", "they are not set up yet"))
    }

    pub(super) fn set_partition_counts(&self, counts: PartitionCounts) {
        self.partition_counts.get_or_init(|| counts);
    }
}
