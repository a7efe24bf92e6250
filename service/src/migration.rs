//! The service's part in moving machines to Kafka, or to more partitions.

use std::time::{Duration, Instant};

use wearline_common::Notices;
use wearline_config::Settings;
use wearline_engine::embedded::Embedded;
use wearline_engine::kafka::Kafka;
use wearline_engine::{ArchiveThread, Backend, Engine, EngineError, Job, Mover, Options, Placement};
use wearline_sink::archive::Archive;

use crate::backend::AnyBackend;
use crate::catch_up::{ArchiveWriter, new_writer_name};
use crate::shard::handover;
use crate::{PlantJob, PlantShard};

/// A backlog must be processed to its end, however long that takes.
const DRAIN_TIME: Duration = Duration::from_secs(365 * 86_400);
/// The instance had all partitions a moment ago, so it gets them again at once.
const JOIN_TIME: Duration = Duration::from_secs(60);

pub(crate) struct PlantMover {
    settings: Settings,
    archive: Archive,
    options: Options,
    notices: Notices,
    /// It serves a command, which looks up the partitions only once.
    is_offline: bool,
    /// Made on first use, for its encoder.
    shard: Option<PlantShard>,
}

impl PlantMover {
    pub(crate) fn new(
        settings: &Settings,
        archive: Archive,
        options: Options,
        notices: Notices,
        is_offline: bool,
    ) -> PlantMover {
        PlantMover { settings: settings.clone(), archive, options, notices, is_offline, shard: None }
    }

    fn job(&self, settings: &Settings) -> Result<PlantJob, EngineError> {
        let job = PlantJob::new(settings, self.notices.clone()).map(|job| job.without_sources(true));
        job.map_err(|error| EngineError::Fatal(format!("{error:#}")))
    }

    /// Runs a commit loop of its own, with no sources, until all is saved and archived.
    fn drain(&self, any: AnyBackend, backend: Box<dyn Backend + Send>, job: PlantJob) -> Result<(), EngineError> {
        let mut writer = ArchiveWriter::new(self.archive.clone(), any).unchecked();
        let archiver = ArchiveThread::spawn(move |task| writer.write(task))
            .map_err(|error| EngineError::unavailable(format!("cannot start a thread: {error}")))?;
        let options = Options { token: new_writer_name(), drain_time: DRAIN_TIME, ..self.options.clone() };
        let started = Instant::now();
        let mut engine = Engine::new(backend, Box::new(archiver), job, options, Box::new(move || started.elapsed()));
        engine.load()?;
        while engine.partitions().is_empty() && started.elapsed() < JOIN_TIME {
            std::thread::sleep(Duration::from_millis(20));
            engine.load()?;
        }
        engine.close()
    }
}

impl Mover for PlantMover {
    fn may_add_partitions(&self) -> bool {
        !self.is_offline
    }

    fn drain_embedded(&mut self, embedded: Embedded) -> Result<(), EngineError> {
        // The database stores its outputs as JSON, whatever format the topics have.
        let mut settings = self.settings.clone();
        settings.kafka = None;
        let backend = embedded.backend(Box::new(drop))?;
        self.drain(AnyBackend::Embedded(embedded), backend, self.job(&settings)?)
    }

    fn drain_kafka(&mut self, kafka: Kafka) -> Result<(), EngineError> {
        let backend = kafka.backend(None);
        self.drain(AnyBackend::Kafka(kafka), backend, self.job(&self.settings)?)
    }

    fn machine_of<'a>(&self, key: &'a str) -> Option<&'a str> {
        handover::machine_of(key)
    }

    fn inherit(&self, key: &str, own: Option<&[u8]>, other: &[u8]) -> Option<Vec<u8>> {
        handover::inherit(key, own, other)
    }

    fn encode_projection(&mut self, json: &[u8]) -> Result<Option<Vec<u8>>, EngineError> {
        if self.shard.is_none() {
            let mut job = self.job(&self.settings)?;
            let settings = job.settings().to_vec();
            self.shard = Some(job.open(Placement::SOLE, &settings)?);
        }
        Ok(self.shard.as_ref().and_then(|shard| handover::encode_projection(shard, json)))
    }
}
