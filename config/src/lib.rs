//! The settings file and the priors file. It knows no command and no page.

mod document;
mod http;
pub mod plan;
pub mod priors;
mod settings;

pub use http::HttpSettings;
pub use settings::Settings;

/// A mistake in the settings. The message names the file, the line, the cause and the cure.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[error("{0}")]
pub struct ConfigError(String);
