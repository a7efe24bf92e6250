//! The settings file, resolved once into typed values.

use std::path::{Path, PathBuf};

use serde::Deserialize;
use wearline_engine::kafka::KafkaSettings;
use wearline_ingest::registry::{Registry, RegistrySettings};
use wearline_ingest::source::{self, SourceSettings};
use wearline_ingest::{DecodeContext, Mapping};
use wearline_models::wear::Priors;
use wearline_processor::Plant;
use wearline_schemas::plant::{
    AlertSettings, DowntimeSettings, IndexSettings, IntensitySettings, MachineSettings, ParameterSettings,
    PlantSettings, SymptomSettings,
};
use wearline_schemas::{Limits, SettingError, Span};
use wearline_sink::archive::{Archive, ArchiveSettings};
use wearline_sink::publish::{self, SinkSettings};

use crate::document::Document;
use crate::plan::PlanSettings;
use crate::{ConfigError, HttpSettings};

/// Once loaded, every path in it starts from the working directory.
#[derive(Clone, Debug, Default, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct Settings {
    data_dir: Option<PathBuf>,
    pub priors: Option<PathBuf>,
    pub limits: Limits,
    pub kafka: Option<KafkaSettings>,
    pub http: HttpSettings,
    pub schema_registry: Option<RegistrySettings>,
    pub source: Vec<SourceSettings>,
    pub file: Vec<Mapping>,
    pub sink: Vec<SinkSettings>,
    pub archive: ArchiveSettings,
    pub plan: PlanSettings,

    // The plant model. Flattening it would lose the lines of its mistakes.
    window: Option<Span>,
    timezone: Option<String>,
    downtime: DowntimeSettings,
    intensity: IntensitySettings,
    alerts: AlertSettings,
    machine: Vec<MachineSettings>,
    parameter: Vec<ParameterSettings>,
    index: Vec<IndexSettings>,
    symptom: Vec<SymptomSettings>,

    #[serde(skip)]
    document: Document,
}

impl Settings {
    /// Without a file, the defaults.
    pub fn load(path: Option<&Path>) -> Result<Settings, ConfigError> {
        Settings::resolve(path.map(Document::read).transpose()?.unwrap_or_default())
    }

    /// Reads `text` as if it were the file at `path`.
    pub fn from_text(path: &Path, text: &str) -> Result<Settings, ConfigError> {
        Settings::resolve(Document::new(path, text.to_owned()))
    }

    fn resolve(document: Document) -> Result<Settings, ConfigError> {
        let mut settings: Settings = document.parse()?;
        settings.prepare(document.folder()).map_err(|error| document.refuse(&error))?;
        Ok(Settings { document, ..settings })
    }

    fn prepare(&mut self, folder: &Path) -> Result<(), SettingError> {
        let within = |table: &'static str| move |error: SettingError| error.within(table);
        self.priors = self.priors.take().map(|path| folder.join(path));
        self.plant_settings().check()?;
        self.limits.check().map_err(within("limits"))?;
        self.plan.check().map_err(within("plan"))?;
        self.http.check().map_err(within("http"))?;
        self.kafka.iter().try_for_each(KafkaSettings::check).map_err(within("kafka"))?;
        if let Some(registry) = &mut self.schema_registry {
            registry.resolve_paths(folder);
            registry.check().map_err(within("schema_registry"))?;
        }
        for (index, mapping) in self.file.iter().enumerate() {
            mapping.check_for_file().map_err(|error| error.within(&format!("file[{index}]")))?;
        }
        source::prepare(&mut self.source, folder)?;
        if let Some(index) = self.source.iter().position(|source| source.needs_kafka_table() && self.kafka.is_none()) {
            return Err(SettingError::new(
                format!("source[{index}]"),
                "give this source `brokers`, or add a `[kafka]` table",
            ));
        }
        publish::prepare(&mut self.sink, folder)?;
        self.archive.anchor(folder);
        self.archive.check().map_err(within("archive"))?;
        Ok(())
    }

    /// Names the file and the line of a mistake that only using the settings brought to light.
    pub fn refuse(&self, error: &SettingError) -> ConfigError {
        self.document.refuse(error)
    }

    pub fn data_dir(&self) -> PathBuf {
        self.document.folder().join(self.data_dir.as_deref().unwrap_or(Path::new("wearline-data")))
    }

    pub fn open_archive(&self) -> Result<Archive, ConfigError> {
        Archive::open(&self.archive, &self.data_dir().join("archive"))
            .map_err(|error| self.refuse(&error.within("archive")))
    }

    pub fn registry(&self) -> Result<Option<Registry>, ConfigError> {
        let registry = self.schema_registry.as_ref().map(Registry::new).transpose();
        registry.map_err(|error| self.refuse(&error.within("schema_registry")))
    }

    pub fn context(&self) -> Result<DecodeContext, ConfigError> {
        let timezone = self.plant_settings().time_zone().map_err(|error| self.refuse(&error))?;
        Ok(DecodeContext { timezone, limits: self.limits })
    }

    /// Read on demand, since `learn` takes the same settings before the file exists.
    pub fn read_priors(&self) -> Result<Option<Priors>, ConfigError> {
        let Some(path) = &self.priors else { return Ok(None) };
        let refuse = |cause: &dyn std::error::Error| {
            let problem =
                format!("cannot read {}: {cause}. Write it with `wearline learn`, or remove this key", path.display());
            self.refuse(&SettingError::new("priors", problem))
        };
        let bytes = std::fs::read(path).map_err(|error| refuse(&error))?;
        let priors = serde_json::from_str(&encoding_rs::UTF_8.decode(&bytes).0).map_err(|error| refuse(&error))?;
        Ok(Some(crate::priors::usable_priors(priors, &self.plant_settings())))
    }

    pub fn plant(&self) -> Result<Plant, ConfigError> {
        Plant::new(self.plant_settings(), self.limits, self.read_priors()?).map_err(|error| self.refuse(&error))
    }

    pub fn plant_settings(&self) -> PlantSettings {
        let defaults = PlantSettings::default();
        PlantSettings {
            window: self.window.unwrap_or(defaults.window),
            timezone: self.timezone.clone().unwrap_or(defaults.timezone),
            downtime: self.downtime.clone(),
            intensity: self.intensity.clone(),
            alerts: self.alerts.clone(),
            machine: self.machine.clone(),
            parameter: self.parameter.clone(),
            index: self.index.clone(),
            symptom: self.symptom.clone(),
        }
    }
}
