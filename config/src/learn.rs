//! The `[learn]` table.

use serde::Deserialize;
use wearline_schemas::{SettingError, Span};

/// Whether the running service learns its priors from the archive.
#[derive(Clone, Copy, Debug, Default, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct LearnSettings {
    /// How often. `None` means never.
    pub every: Option<Span>,
}

impl LearnSettings {
    pub(crate) fn check(&self) -> Result<(), SettingError> {
        if self.every.is_some_and(|every| every < Span::from_seconds(1)) {
            return Err(SettingError::new("every", "must be at least \"1s\"; leave it out to learn only by hand"));
        }
        Ok(())
    }
}
