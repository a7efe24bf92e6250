//! The two backends, behind the few things that the service needs of either.

use std::collections::BTreeSet;
use std::sync::Arc;
use std::time::Duration;

use tokio_util::sync::CancellationToken;
use wearline_common::feed::{Feed, Published};
use wearline_common::log::Log;
use wearline_common::{Health, Unavailable};
use wearline_config::Settings;
use wearline_engine::embedded::{DATABASE_NAME, Embedded};
use wearline_engine::kafka::Kafka;
use wearline_engine::{
    Backend, EngineError, EngineHandle, Instance, KnownWriters, LogClient, Sinks, SpoolReader, embedded, kafka,
};
use wearline_processor::Plant;
use wearline_schemas::detail::MachineDetail;
use wearline_sink::encode;
use wearline_web::OutputCache;

use super::job::PlantJob;
use super::migration::PlantMover;
use super::shard::{MACHINE_PREFIX, detail_of_saved};

pub(crate) type Details = Arc<dyn Fn(&str) -> Option<MachineDetail> + Send + Sync>;

#[derive(Clone)]
pub(crate) enum AnyBackend {
    Embedded(Embedded),
    Kafka(Kafka),
}

impl AnyBackend {
    pub(crate) fn open(settings: &Settings, instance: &Instance, health: &Health) -> anyhow::Result<AnyBackend> {
        let sinks = sinks(settings, health);
        Ok(match &settings.kafka {
            Some(kafka) => {
                let kafka = Kafka::new(kafka.clone(), instance.id(), sinks.clone(), health.notices().clone())?;
                AnyBackend::Kafka(match settings.data_dir() {
                    data_dir if data_dir.join(DATABASE_NAME).exists() => kafka.after(Embedded::open(&data_dir, sinks)?),
                    _ => kafka,
                })
            }
            None => AnyBackend::Embedded(Embedded::open(&settings.data_dir(), sinks)?),
        })
    }

    /// Also keeps the output cache up to date, until `stop`.
    pub(crate) fn backend(
        &self,
        output_cache: OutputCache,
        health: Health,
        stop: CancellationToken,
        mover: PlantMover,
    ) -> anyhow::Result<Box<dyn Backend + Send>> {
        match self {
            AnyBackend::Embedded(embedded) => {
                Ok(embedded.backend(Box::new(move |output| output_cache.publish(output)))?)
            }
            AnyBackend::Kafka(kafka) => {
                let watcher = kafka.clone();
                health.set_unhealthy(Kafka::VIEW_PART, "reading the projections");
                super::spawn("view", move || {
                    watcher.watch(&health, &|| stop.is_cancelled(), &|output| output_cache.publish(output))
                })?;
                Ok(kafka.backend(Some(Box::new(mover))))
            }
        }
    }

    pub(crate) fn log(&self, health: Health) -> std::io::Result<Arc<dyn Log>> {
        match self {
            AnyBackend::Embedded(embedded) => embedded.log(health),
            AnyBackend::Kafka(kafka) => Ok(kafka.log()),
        }
    }

    pub(crate) fn spool(&self) -> Box<dyn SpoolReader> {
        match self {
            AnyBackend::Embedded(embedded) => embedded.spool(),
            AnyBackend::Kafka(kafka) => kafka.spool(),
        }
    }

    /// Whether the calls that read and write the saved state can work yet.
    pub(crate) fn is_set_up(&self) -> bool {
        match self {
            AnyBackend::Embedded(_) => true,
            AnyBackend::Kafka(kafka) => kafka.is_set_up(),
        }
    }

    pub(crate) fn known_writers(&self) -> Result<KnownWriters, EngineError> {
        match self {
            AnyBackend::Embedded(embedded) => embedded.known_writers(),
            AnyBackend::Kafka(kafka) => kafka.known_writers(),
        }
    }

    pub(crate) fn add_known_writers(&self, writers: &KnownWriters) -> Result<(), EngineError> {
        match self {
            AnyBackend::Embedded(embedded) => embedded.add_known_writers(writers),
            AnyBackend::Kafka(kafka) => kafka.add_known_writers(writers),
        }
    }

    /// Returns the names of the sinks that can go on with the feed that they have.
    pub(crate) fn replace_sinks(&self, settings: &Settings, health: &Health) -> Result<BTreeSet<String>, EngineError> {
        match self {
            AnyBackend::Embedded(embedded) => embedded.replace_sinks(sinks(settings, health)),
            AnyBackend::Kafka(kafka) => kafka.replace_sinks(&sinks(settings, health)),
        }
    }

    pub(crate) fn feed(&self, sink: &str) -> Box<dyn Feed> {
        match self {
            AnyBackend::Embedded(embedded) => embedded.feed(sink),
            AnyBackend::Kafka(kafka) => Box::new(AsJson(kafka.feed(sink))),
        }
    }

    /// A machine that another instance holds is shown as of its last checkpoint.
    pub(crate) fn details(&self, handle: EngineHandle<PlantJob>, plant: Arc<Plant>) -> Details {
        let elsewhere = match self {
            AnyBackend::Embedded(_) => None,
            AnyBackend::Kafka(kafka) => Some((kafka.clone(), plant)),
        };
        Arc::new(move |machine| {
            let name = machine.to_owned();
            handle.call(move |engine| Ok(engine.shards().find_map(|shard| shard.detail(&name)))).flatten().or_else(
                || {
                    let (kafka, plant) = elsewhere.as_ref()?;
                    let state = kafka.saved_state(machine, &format!("{MACHINE_PREFIX}{machine}")).ok()??;
                    detail_of_saved(machine, &state, plant)
                },
            )
        })
    }

    /// Kafka keeps a backlog for the other instances or the next start. Nobody else will read the embedded log.
    pub(crate) fn drain_time(&self) -> Duration {
        Duration::from_secs(if matches!(self, AnyBackend::Embedded(_)) { 60 } else { 5 })
    }

    pub(crate) fn close(&self) {
        match self {
            AnyBackend::Embedded(embedded) => embedded.close(),
            AnyBackend::Kafka(kafka) => kafka.close(),
        }
    }
}

fn sinks(settings: &Settings, health: &Health) -> Sinks {
    let subscriptions = settings.sink.iter().map(|sink| sink.subscription()).collect();
    Sinks { subscriptions, notices: health.notices().clone() }
}

/// Sinks send JSON, whatever the topics hold.
struct AsJson(Box<dyn Feed>);

impl Feed for AsJson {
    fn next(&mut self, wait: Duration) -> Result<Vec<Published>, Unavailable> {
        let as_json = |output: Published| match encode::to_json(output.channel, &output.payload) {
            Ok(payload) => Some(Published { payload, ..output }),
            Err(error) => {
                tracing::error!(
                    "a record in the {} topic is not Wearline's, and no sink gets it: {error}",
                    output.channel
                );
                None
            }
        };
        Ok(self.0.next(wait)?.into_iter().filter_map(as_json).collect())
    }

    fn confirm(&mut self) -> Result<(), Unavailable> {
        self.0.confirm()
    }

    fn report_outage(&mut self) {
        self.0.report_outage();
    }
}

/// Reaches the log and the saved state of the backend that the settings choose, from outside the commit loop.
pub(crate) fn log_client(settings: &Settings) -> anyhow::Result<Box<dyn LogClient>> {
    Ok(match &settings.kafka {
        Some(cluster) => kafka::client(cluster.clone(), &settings.data_dir())?,
        None => embedded::client(&settings.data_dir()),
    })
}
