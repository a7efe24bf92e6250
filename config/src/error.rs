//! The error for invalid settings.

/// A mistake in the settings. The message names the file, the line, the cause and the cure.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[error("{0}")]
pub struct ConfigError(pub(crate) String);
