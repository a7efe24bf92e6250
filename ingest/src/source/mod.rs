//! Live sources: an MQTT broker, the built-in one, or Kafka topics.
//!
//! Each source hands what arrives to its `intake`, which decodes it and appends it to the log. Only then is it
//! acknowledged, so a source delivers at least once; the processor removes repeats by their content.

mod broker;
mod intake;
mod kafka;
mod settings;
mod status;
mod subscriber;
mod subscriptions;

use std::net::SocketAddr;
use std::path::PathBuf;
use std::sync::Arc;
use std::time::Duration;

use tokio::task::JoinSet;
use tokio_util::sync::CancellationToken;
use wearline_common::log::Log;
use wearline_common::{Health, Unavailable};

use crate::registry::Registry;
use crate::{DecodeContext, Unmatched};
use intake::Intake;
use settings::Kind;
pub use settings::{SourceSettings, prepare};

/// How long a source that is told to stop waits for the log to take what it holds.
const GRACE: Duration = Duration::from_secs(4);

pub struct SourceContext {
    pub log: Arc<dyn Log>,
    pub context: DecodeContext,
    pub health: Health,
    pub unmatched: Unmatched,
    pub data_dir: PathBuf,
    /// The same at every start, and different for each instance.
    pub instance_id: String,
    pub kafka: Option<KafkaCluster>,
    pub registry: Option<Registry>,
    pub stop: CancellationToken,
}

impl SourceContext {
    fn folder_of(&self, source: &SourceSettings) -> PathBuf {
        source.folder(&self.data_dir)
    }
}

/// What a Kafka source takes from `[kafka]`.
pub struct KafkaCluster {
    pub brokers: String,
    pub properties: Vec<(String, String)>,
    pub prefix: String,
}

/// Dropping it ends the sources without waiting for them.
#[derive(Default)]
pub struct Running {
    tasks: JoinSet<()>,
    listening: Vec<SocketAddr>,
}

impl Running {
    /// The addresses of the built-in brokers.
    pub fn listening(&self) -> &[SocketAddr] {
        &self.listening
    }

    /// After [`SourceContext::stop`], waits until each source has stored and acknowledged what it held, or given up.
    pub async fn finished(mut self) {
        let all = async { while self.tasks.join_next().await.is_some() {} };
        let _ = tokio::time::timeout(GRACE + Duration::from_secs(2), all).await;
    }
}

/// Starts sources that have been through [`prepare`]. It must be called inside a tokio runtime.
///
/// A broker that is away is no error: its source keeps trying, and says so in [`SourceContext::health`].
pub fn start(sources: &[SourceSettings], surroundings: SourceContext) -> Result<Running, Unavailable> {
    let mut running = Running::default();
    for source in sources {
        start_one(source, &surroundings, &mut running)
            .map_err(|problem| Unavailable(format!("source {}: {problem}", source.name())))?;
    }
    Ok(running)
}

type StartError = Box<dyn std::error::Error>;

fn start_one(source: &SourceSettings, surroundings: &SourceContext, running: &mut Running) -> Result<(), StartError> {
    let intake = Intake::start(source, surroundings)?;
    match (source.kind, source.listen()) {
        (Kind::Kafka, _) => {
            running.tasks.spawn(kafka::start(source, surroundings, intake)?);
        }
        (Kind::Mqtt, Some(address)) => {
            let listener = broker::Listener::bind(address, source, surroundings, intake)?;
            running.listening.push(listener.address()?);
            running.tasks.spawn(listener.run());
        }
        (Kind::Mqtt, None) => {
            for subscriber in subscriber::Subscriber::all(source, surroundings, &intake)? {
                running.tasks.spawn(subscriber.run(surroundings.stop.clone()));
            }
        }
    }
    Ok(())
}
