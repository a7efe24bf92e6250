//! What the service gives to its sources, and the handle that it gets back.

use std::net::SocketAddr;
use std::path::PathBuf;
use std::sync::Arc;
use std::time::Duration;

use tokio::task::JoinSet;
use tokio_util::sync::CancellationToken;
use wearline_common::Health;
use wearline_common::log::Log;

use super::SourceDecoders;
use crate::registry::Registry;
use crate::{DecodeContext, Unmatched};

/// How long a source that is told to stop may wait for the log to store what it has submitted.
pub const STOP_TIMEOUT: Duration = Duration::from_secs(4);

/// The parts of the service that all sources share.
pub struct SourceContext {
    /// Where events and rejects are appended.
    pub log: Arc<dyn Log>,
    /// The plant's time zone, and the limits on input.
    pub context: DecodeContext,
    /// Each source reports here as the part `source NAME`.
    pub health: Health,
    /// Collects the topics and tags that no mapping takes.
    pub unmatched: Unmatched,
    /// The service's folder. See [`SourceSettings::folder`](super::SourceSettings::folder).
    pub data_dir: PathBuf,
    /// The same at every start, and different for each instance. Default MQTT client ids are derived from it.
    pub instance_id: String,
    /// `None` if the settings have no `[kafka]` table.
    pub kafka: Option<KafkaCluster>,
    /// `None` if the settings have no `[schema_registry]` table.
    pub registry: Option<Registry>,
    /// Cancel it to stop the sources, and then await [`RunningSources::finished`].
    pub stop: CancellationToken,
}

/// What a Kafka source takes from `[kafka]`.
pub struct KafkaCluster {
    /// The bootstrap servers, separated by commas. A source with no `brokers` of its own reads from these.
    pub brokers: String,
    /// librdkafka properties, which such a source inherits. They may hold passwords.
    pub properties: Vec<(String, String)>,
    /// The start of the names of Wearline's own topics and consumer groups.
    pub prefix: String,
}

/// The tasks of the started sources. Dropping it aborts them without waiting.
#[derive(Default)]
pub struct RunningSources {
    tasks: JoinSet<()>,
    listening: Vec<SocketAddr>,
    pub(super) decoders: SourceDecoders,
}

impl RunningSources {
    /// Runs a task of a source. It should end within [`STOP_TIMEOUT`] of [`SourceContext::stop`].
    pub fn spawn(&mut self, task: impl Future<Output = ()> + Send + 'static) {
        self.tasks.spawn(task);
    }

    /// Records that a source accepts connections at this address.
    pub fn add_listener(&mut self, address: SocketAddr) {
        self.listening.push(address);
    }

    /// The addresses of the built-in brokers, with the ports that they really got.
    pub fn listening(&self) -> &[SocketAddr] {
        &self.listening
    }

    /// A handle that changes the sources' mappings while they run.
    pub fn decoders(&self) -> SourceDecoders {
        self.decoders.clone()
    }

    /// After [`SourceContext::stop`], waits until each source has stored and acknowledged what it held, or given up.
    pub async fn finished(mut self) {
        let all = async { while self.tasks.join_next().await.is_some() {} };
        let _ = tokio::time::timeout(STOP_TIMEOUT + Duration::from_secs(2), all).await;
    }
}
