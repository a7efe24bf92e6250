//! The settings file, resolved once into typed values.

mod document;

use std::path::{Path, PathBuf};

use serde::Deserialize;
use wearline_engine::kafka::KafkaSettings;
use wearline_schemas::plant::{
    AlertSettings, DowntimeSettings, IndexSettings, IntensitySettings, MachineSettings, ParameterSettings,
    PlantSettings, SymptomSettings,
};
use wearline_schemas::{Limits, SettingError, Span};

use crate::Failure;
use crate::web::HttpSettings;
use document::Document;

/// Once loaded, every path in it starts from the working directory.
#[derive(Clone, Debug, Default, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct Settings {
    data_dir: Option<PathBuf>,
    pub priors: Option<PathBuf>,
    pub limits: Limits,
    pub kafka: Option<KafkaSettings>,
    pub http: HttpSettings,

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
    pub fn load(path: Option<&Path>) -> Result<Settings, Failure> {
        Settings::resolve(path.map(Document::read).transpose()?.unwrap_or_default())
    }

    /// Reads `text` as if it were the file at `path`.
    pub fn from_text(path: &Path, text: &str) -> Result<Settings, Failure> {
        Settings::resolve(Document::new(path, text.to_owned()))
    }

    fn resolve(document: Document) -> Result<Settings, Failure> {
        let mut settings: Settings = document.parse()?;
        settings.prepare(document.folder()).map_err(|error| document.refuse(&error))?;
        Ok(Settings { document, ..settings })
    }

    fn prepare(&mut self, folder: &Path) -> Result<(), SettingError> {
        let within = |table: &'static str| move |error: SettingError| error.within(table);
        self.priors = self.priors.take().map(|path| folder.join(path));
        self.plant_settings().check()?;
        self.limits.check().map_err(within("limits"))?;
        self.http.check().map_err(within("http"))?;
        self.kafka.iter().try_for_each(KafkaSettings::check).map_err(within("kafka"))?;
        Ok(())
    }

    /// Names the file and the line of a mistake that only using the settings brought to light.
    pub fn refuse(&self, error: &SettingError) -> Failure {
        self.document.refuse(error)
    }

    pub fn data_dir(&self) -> PathBuf {
        self.document.folder().join(self.data_dir.as_deref().unwrap_or(Path::new("wearline-data")))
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
