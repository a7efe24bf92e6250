//! The trait that each kind of source implements.

use std::fmt::Debug;
use std::path::Path;

use serde::Deserializer;
use wearline_schemas::SettingError;

use super::{Pipeline, RunningSources, SourceContext};
use crate::mapping::MappingUse;

/// Why a source cannot start. The caller adds the source's name.
pub type StartError = Box<dyn std::error::Error>;

/// One kind of source. A value of the type holds the keys of one `[[source]]` table that belong to that kind.
///
/// `kind`, `name`, `topics` and `mapping` are read for every kind. The keys in errors are relative to the table.
pub trait Source: CloneSource + Debug + Send + Sync {
    /// The value of `kind` that selects it, which is also the default name of such a source.
    fn kind(&self) -> &'static str;

    /// The keys that [`Source::read_key`] takes. Another kind may use the same key, even with another type.
    fn keys(&self) -> &'static [&'static str];

    /// Stores the value of one of its keys. Keys are read one at a time, so that an error keeps its line number.
    fn read_key<'de, D: Deserializer<'de>>(&mut self, key: &str, value: D) -> Result<(), D::Error>
    where
        Self: Sized;

    /// Fills in defaults, makes relative paths relative to `folder`, and checks the keys. It must not connect.
    fn prepare(&mut self, folder: &Path) -> Result<(), SettingError>;

    /// Spawns the source's tasks on `running`, and returns without waiting for a connection.
    ///
    /// An outage is not an error. The tasks should retry, and report it through [`Pipeline::status`].
    fn start(
        &self,
        pipeline: Pipeline,
        context: &SourceContext,
        running: &mut RunningSources,
    ) -> Result<(), StartError>;

    /// What it submits, which decides how its mappings are compiled.
    fn input_format(&self) -> InputFormat {
        InputFormat::Messages
    }

    /// Stores `topics`, if the table gives that key. By default the key is refused.
    fn set_topics(&mut self, _topics: Vec<String>) -> Result<(), String> {
        Err(format!("a source of kind {:?} has no topics; remove this key", self.kind()))
    }

    /// The topics or topic filters that it reads.
    fn topics(&self) -> &[String] {
        &[]
    }

    /// Whether a message on `topic` would reach it.
    fn subscribes_to(&self, _topic: &str) -> bool {
        false
    }

    /// Whether it reads the cluster of `[kafka]`, which the settings must then have.
    fn needs_kafka_table(&self) -> bool {
        false
    }

    /// The error for the first of `given` that does not belong in the table.
    ///
    /// `given` are the keys of this kind that the table sets, and `is_selected` is whether the table is of this kind.
    /// Override it only if some keys exclude others.
    fn misplaced_key(&self, given: &[&str], is_selected: bool) -> Option<SettingError> {
        let key = given.first().filter(|_| !is_selected)?;
        Some(SettingError::new(*key, format!("belongs only to a source of kind {:?}", self.kind())))
    }
}

/// Lets the settings be cloned. Every [`Source`] that is `Clone` has it.
pub trait CloneSource {
    /// A copy of the keys. Nothing is started.
    fn clone_source(&self) -> Box<dyn Source>;
}

impl<S: Source + Clone + 'static> CloneSource for S {
    fn clone_source(&self) -> Box<dyn Source> {
        Box::new(self.clone())
    }
}

impl Clone for Box<dyn Source> {
    fn clone(&self) -> Box<dyn Source> {
        self.clone_source()
    }
}

/// What a source submits to its [`Pipeline`].
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum InputFormat {
    /// Bytes to decode, through [`InFlight::submit`](super::InFlight::submit).
    Messages,
    /// Typed values, through [`InFlight::submit_tags`](super::InFlight::submit_tags).
    Tags,
}

impl From<InputFormat> for MappingUse {
    fn from(format: InputFormat) -> MappingUse {
        match format {
            InputFormat::Messages => MappingUse::Messages,
            InputFormat::Tags => MappingUse::Tags,
        }
    }
}
