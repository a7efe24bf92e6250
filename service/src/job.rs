//! The work that the engine drives: decoding, the processor and the archive's rows, joined.

use std::sync::Arc;

use anyhow::Context as _;
use serde::{Deserialize, Serialize};
use wearline_common::Notices;
use wearline_common::log::Batch;
use wearline_config::Settings;
use wearline_engine::kafka::Format;
use wearline_engine::{EngineError, Job, Placement};
use wearline_ingest::DecodeContext;
use wearline_ingest::registry::Registry;
use wearline_models::wear::Priors;
use wearline_processor::Plant;
use wearline_schemas::plant::PlantSettings;
use wearline_schemas::{Channel, Limits};

use wearline_sink::encode::{AvroVersion, Encoder};

use super::shard::PlantShard;

/// All the settings that outputs depend on, as they are saved with the state. A new field needs a default.
#[derive(Serialize, Deserialize)]
struct StoredSettings {
    plant: PlantSettings,
    limits: Limits,
    priors: Option<Priors>,
}

/// Settings and priors that have been checked.
pub(crate) struct CheckedSettings {
    /// As [`Job::settings`] gives them.
    pub stored: Vec<u8>,
    pub plant: Arc<Plant>,
}

impl CheckedSettings {
    /// Reads the priors once, so that what is checked is what is used, even while `learn` writes the file.
    pub(crate) fn new(settings: &Settings) -> anyhow::Result<CheckedSettings> {
        let stored = StoredSettings {
            plant: settings.plant_settings(),
            limits: settings.limits,
            priors: settings.read_priors()?,
        };
        let stored = serde_json::to_vec(&stored)?;
        // From the stored form, since one that cannot be read back would stop every later start.
        let StoredSettings { plant, limits, priors } =
            serde_json::from_slice(&stored).context("the settings or the priors hold a value that cannot be saved")?;
        let plant = Plant::new(plant, limits, priors).map_err(|error| settings.locate_error(&error))?;
        Ok(CheckedSettings { stored, plant: Arc::new(plant) })
    }
}

/// What the shards under one version of the settings share.
pub(crate) struct JobContext {
    pub plant: Plant,
    pub decoding: DecodeContext,
    pub window: std::time::Duration,
    pub encoder: Encoder,
    pub notices: Notices,
    /// See [`PlantJob::panicking_on`].
    pub panics_on: Option<f64>,
    /// See [`PlantJob::without_sources`].
    pub is_without_sources: bool,
    /// Names the log in a reject.
    pub log_name: String,
}

/// The engine's job in a running Wearline.
pub struct PlantJob {
    settings: Vec<u8>,
    notices: Notices,
    panics_on: Option<f64>,
    is_without_sources: bool,
    log_name: String,
    /// The schemas, the registry if any, and the topics' prefix. `None` for JSON.
    avro: Option<(AvroVersion, Option<Registry>, String)>,
    /// Kept, so that a reload does not depend on the registry.
    schema_ids: Option<[u32; 3]>,
    last_opened: Option<(Vec<u8>, Arc<JobContext>)>,
}

impl PlantJob {
    /// Fails on a mistake in the settings or the priors.
    pub fn new(settings: &Settings, notices: Notices) -> anyhow::Result<PlantJob> {
        PlantJob::with_stored(settings, CheckedSettings::new(settings)?.stored, notices)
    }

    pub(crate) fn with_stored(settings: &Settings, stored: Vec<u8>, notices: Notices) -> anyhow::Result<PlantJob> {
        let kafka = settings.kafka.as_ref();
        let registry = settings.registry()?;
        let avro = kafka.and_then(|kafka| match kafka.format {
            Format::Json => None,
            Format::Avro => Some((AvroVersion::V1, registry, kafka.prefix.clone())),
            Format::Avro2 => Some((AvroVersion::V2, registry, kafka.prefix.clone())),
        });
        Ok(PlantJob {
            settings: stored,
            notices,
            panics_on: None,
            is_without_sources: false,
            log_name: kafka.map_or_else(|| "log".to_owned(), |kafka| kafka.topic("events")),
            avro,
            schema_ids: None,
            last_opened: None,
        })
    }

    /// For tests of the quarantine: processing a reading of this value panics.
    pub fn panicking_on(self, value: Option<f64>) -> PlantJob {
        PlantJob { panics_on: value, ..self }
    }

    /// For a command that runs the commit loop alone: no machine then counts as silent.
    pub fn without_sources(self, is_without_sources: bool) -> PlantJob {
        PlantJob { is_without_sources, ..self }
    }

    fn encoder(&mut self) -> Result<Encoder, EngineError> {
        Ok(match &self.avro {
            None => Encoder::json(),
            Some((version, None, _)) => Encoder::avro_single_object(*version),
            Some((version, Some(registry), prefix)) => {
                let register =
                    |channel: Channel| registry.register(&format!("{prefix}.{channel}-value"), version.schema(channel));
                let ids = match self.schema_ids {
                    Some(ids) => ids,
                    None => [register(Channel::Alerts)?, register(Channel::Projections)?, register(Channel::Rejects)?],
                };
                Encoder::avro_confluent(*version, *self.schema_ids.insert(ids))
            }
        })
    }

    fn context(&mut self, settings: &[u8]) -> Result<JobContext, EngineError> {
        // The checksum has passed, so settings that make no sense here made sense to the release that saved them.
        let unknown = |error: &dyn std::error::Error| EngineError::newer(format_args!("the saved settings ({error})"));
        let StoredSettings { plant, limits, priors } =
            serde_json::from_slice(settings).map_err(|error| unknown(&error))?;
        let log_limits = Limits { payload_bytes: limits.payload_bytes.max(Batch::MAX_RECORD_BYTES), ..limits };
        Ok(JobContext {
            decoding: DecodeContext {
                timezone: plant.time_zone().map_err(|error| unknown(&error))?,
                limits: log_limits,
            },
            window: plant.window.into(),
            plant: Plant::new(plant, limits, priors).map_err(|error| unknown(&error))?,
            encoder: self.encoder()?,
            notices: self.notices.clone(),
            panics_on: self.panics_on,
            is_without_sources: self.is_without_sources,
            log_name: self.log_name.clone(),
        })
    }
}

impl Job for PlantJob {
    type Shard = PlantShard;

    fn settings(&self) -> &[u8] {
        &self.settings
    }

    fn set_settings(&mut self, settings: Vec<u8>) {
        self.settings = settings;
    }

    fn open(&mut self, placement: Placement, settings: &[u8]) -> Result<PlantShard, EngineError> {
        let context = match &self.last_opened {
            Some((opened, context)) if opened == settings => context.clone(),
            _ => {
                let context = Arc::new(self.context(settings)?);
                self.last_opened.insert((settings.to_vec(), context)).1.clone()
            }
        };
        Ok(PlantShard::new(context, placement))
    }
}
