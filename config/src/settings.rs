//! The settings file, resolved once into typed values.

use std::path::{Path, PathBuf};

use serde::Deserialize;
use wearline_ingest::{DecodeContext, Mapping};
use wearline_models::wear::Priors;
use wearline_processor::Plant;
use wearline_schemas::plant::{
    AlertSettings, DowntimeSettings, IndexSettings, IntensitySettings, MachineSettings, ParameterSettings,
    PlantSettings, SymptomSettings, TaskSettings,
};
use wearline_schemas::{Limits, SettingError, Span};
use wearline_sink::archive::{Archive, ArchiveSettings};

use crate::document::Document;
use crate::error::ConfigError;
use crate::http::HttpSettings;
use crate::learn::LearnSettings;
use crate::plan::PlanSettings;
use crate::service_tables::{self, KafkaSettings, Registry, RegistrySettings, SinkSettings, SourceSettings};
use crate::written::WrittenTable;

/// The whole settings file, checked. Relative paths have already been joined to the file's folder.
#[derive(Clone, Debug, Default, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct Settings {
    data_dir: Option<PathBuf>,
    /// The file that `wearline learn` writes.
    priors: Option<PathBuf>,
    /// `[learn]`: whether the service learns the priors itself.
    pub learn: LearnSettings,
    /// `[limits]`: bounds on input.
    pub limits: Limits,
    /// `[kafka]`: if present, the log is kept in Kafka and not in the data folder.
    pub kafka: Option<KafkaSettings>,
    /// `[http]`: the API and the pages.
    pub http: HttpSettings,
    schema_registry: Option<RegistrySettings>,
    /// `[[source]]`: where live events come from.
    pub source: Vec<SourceSettings>,
    /// `[[file]]`: how the rows of history files become events.
    pub file: Vec<Mapping>,
    /// `[[sink]]`: where outputs are published.
    pub sink: Vec<SinkSettings>,
    /// `[archive]`: where events and outputs are kept as Parquet.
    pub archive: ArchiveSettings,
    /// `[plan]`: defaults for the planners' options.
    pub plan: PlanSettings,

    // The fields of `PlantSettings`. With `#[serde(flatten)]`, errors in them would have no line number.
    window: Option<Span>,
    timezone: Option<String>,
    downtime: DowntimeSettings,
    intensity: IntensitySettings,
    alerts: AlertSettings,
    machine: Vec<MachineSettings>,
    parameter: Vec<ParameterSettings>,
    index: Vec<IndexSettings>,
    symptom: Vec<SymptomSettings>,
    task: Vec<TaskSettings>,

    #[serde(skip)]
    document: Document,
}

impl Settings {
    /// Reads and checks the file at `path`. With no path, gives the defaults.
    pub fn load(path: Option<&Path>) -> Result<Settings, ConfigError> {
        Settings::resolve(path.map(Document::read).transpose()?.unwrap_or_default())
    }

    /// Reads `text` as if it were the file at `path`.
    pub fn from_text(path: &Path, text: &str) -> Result<Settings, ConfigError> {
        Settings::resolve(Document::new(path, text.to_owned()))
    }

    /// Reads and checks the file that these settings came from, as it is now.
    pub fn read_again(&self) -> Result<Settings, ConfigError> {
        Settings::resolve(self.document.read_again()?)
    }

    /// The keys that the file sets, with no defaults filled in.
    pub fn written(&self) -> Result<WrittenTable, ConfigError> {
        self.document.parse(service_tables::IGNORED_TABLES).map(WrittenTable)
    }

    fn resolve(document: Document) -> Result<Settings, ConfigError> {
        let mut settings: Settings = document.parse(service_tables::IGNORED_TABLES)?;
        settings.prepare(document.folder()).map_err(|error| document.locate_error(&error))?;
        Ok(Settings { document, ..settings })
    }

    /// Checks every table, and joins its relative paths to `folder`.
    fn prepare(&mut self, folder: &Path) -> Result<(), SettingError> {
        let within = |table: &'static str| move |error: SettingError| error.within(table);
        self.priors = self.priors.take().map(|path| folder.join(path));
        self.plant_settings().check()?;
        self.limits.check().map_err(within("limits"))?;
        self.learn.check().map_err(within("learn"))?;
        self.plan.check().map_err(within("plan"))?;
        self.http.check().map_err(within("http"))?;
        service_tables::prepare_kafka_and_registry(self.kafka.as_ref(), self.schema_registry.as_mut(), folder)?;
        for (index, mapping) in self.file.iter().enumerate() {
            mapping.check_for_file().map_err(|error| error.within(&format!("file[{index}]")))?;
        }
        service_tables::prepare_sources_and_sinks(&mut self.source, &mut self.sink, self.kafka.as_ref(), folder)?;
        self.archive.anchor(folder);
        self.archive.check().map_err(within("archive"))?;
        Ok(())
    }

    pub(crate) fn document(&self) -> &Document {
        &self.document
    }

    /// Adds the file and the line to an error that was found after loading.
    pub fn locate_error(&self, error: &SettingError) -> ConfigError {
        self.document.locate_error(error)
    }

    /// The folder for the state, the embedded log and, by default, the archive.
    pub fn data_dir(&self) -> PathBuf {
        self.document.folder().join(self.data_dir.as_deref().unwrap_or(Path::new("wearline-data")))
    }

    /// Opens the service's archive: the one in `[archive]`, or else the folder `archive` in the data folder.
    pub fn open_archive(&self) -> Result<Archive, ConfigError> {
        Archive::open(&self.archive, &self.data_dir().join("archive"))
            .map_err(|error| self.locate_error(&error.within("archive")))
    }

    /// A client for `[schema_registry]`. `None` without that table, or without the feature `service`.
    pub fn registry(&self) -> Result<Option<Registry>, ConfigError> {
        service_tables::open_registry(self.schema_registry.as_ref()).map_err(|error| self.locate_error(&error))
    }

    /// The time zone and the limits that decoders apply to input.
    pub fn context(&self) -> Result<DecodeContext, ConfigError> {
        let timezone = self.plant_settings().time_zone().map_err(|error| self.locate_error(&error))?;
        Ok(DecodeContext { timezone, limits: self.limits })
    }

    /// The priors file: the one that is named, or with `[learn]` else `priors.json` in the data folder.
    pub fn priors_path(&self) -> Option<PathBuf> {
        self.priors.clone().or_else(|| self.learn.every.map(|_| self.data_dir().join("priors.json")))
    }

    /// Reads the priors file, if one is named. Loading does not, because `learn` runs before that file exists.
    pub fn read_priors(&self) -> Result<Option<Priors>, ConfigError> {
        // The service writes it once it has learned something.
        let is_awaited = |path: &Path| self.learn.every.is_some() && matches!(path.try_exists(), Ok(false));
        let Some(path) = &self.priors_path().filter(|path| !is_awaited(path)) else { return Ok(None) };
        let unreadable = |cause: &dyn std::error::Error| {
            let problem =
                format!("cannot read {}: {cause}. Write it with `wearline learn`, or remove this key", path.display());
            self.locate_error(&SettingError::new("priors", problem))
        };
        let bytes = std::fs::read(path).map_err(|error| unreadable(&error))?;
        let priors = serde_json::from_str(&encoding_rs::UTF_8.decode(&bytes).0).map_err(|error| unreadable(&error))?;
        Ok(Some(crate::priors::usable_priors(priors, &self.plant_settings())))
    }

    /// Builds the plant model that the processor uses, with the priors.
    pub fn plant(&self) -> Result<Plant, ConfigError> {
        Plant::new(self.plant_settings(), self.limits, self.read_priors()?).map_err(|error| self.locate_error(&error))
    }

    /// The tables that describe the plant, with defaults filled in.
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
            task: self.task.clone(),
        }
    }
}
