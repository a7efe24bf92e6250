//! `[[source]]`: the keys and checks that all kinds share.

use std::path::{Path, PathBuf};

use wearline_common::assign_names;
use wearline_schemas::SettingError;

use super::Source;
use crate::Mapping;

/// One `[[source]]` table, of any kind. It must go through [`prepare`] before it is used.
#[derive(Clone, Debug)]
pub struct SourceSettings {
    pub(super) name: Option<String>,
    /// Its `[[source.mapping]]` tables. Each value goes to the first that takes it.
    pub mapping: Vec<Mapping>,
    pub(super) source: Box<dyn Source>,
    /// A key that does not fit the kind. [`prepare`] reports it, since a [`SettingError`] can point to the key's line.
    pub(super) misplaced_key: Option<SettingError>,
}

/// Gives each source its name, makes its relative paths relative to `folder`, and checks it.
pub fn prepare(sources: &mut [SourceSettings], folder: &Path) -> Result<(), SettingError> {
    assign_names("source", sources.iter_mut().map(|settings| (&mut settings.name, settings.source.kind())))?;
    for (index, settings) in sources.iter_mut().enumerate() {
        settings.prepare(folder).map_err(|error| error.within(&format!("source[{index}]")))?;
    }
    Ok(())
}

impl SourceSettings {
    /// Unique among the sources. A source with no `name` has an empty one until [`prepare`] has run.
    pub fn name(&self) -> &str {
        self.name.as_deref().unwrap_or_default()
    }

    /// The value of `kind`, or its default.
    pub fn kind(&self) -> &'static str {
        self.source.kind()
    }

    /// The topics or topic filters that it reads. Empty for a kind that has none.
    pub fn topics(&self) -> &[String] {
        self.source.topics()
    }

    /// The folder for the state that it keeps over a restart. It may not exist yet.
    pub fn folder(&self, data_dir: &Path) -> PathBuf {
        data_dir.join("sources").join(self.name())
    }

    /// Whether this source reads the cluster of `[kafka]`, which the settings must then have.
    pub fn needs_kafka_table(&self) -> bool {
        self.source.needs_kafka_table()
    }

    /// Whether a message on `topic` would reach this source.
    pub fn subscribes_to(&self, topic: &str) -> bool {
        self.source.subscribes_to(topic)
    }

    fn prepare(&mut self, folder: &Path) -> Result<(), SettingError> {
        let used_for = self.source.input_format().into();
        for (index, mapping) in self.mapping.iter_mut().enumerate() {
            let checked = mapping.load_schemas(folder).and_then(|()| mapping.check_for_source_of(used_for));
            checked.map_err(|error| error.within(&format!("mapping[{index}]")))?;
        }
        match &self.misplaced_key {
            Some(error) => Err(error.clone()),
            None => self.source.prepare(folder),
        }
    }
}
