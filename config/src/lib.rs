//! The settings file and the priors file.
//!
//! [`Settings::load`] reads and checks the settings. The tables that only the running service uses (`[kafka]`,
//! `[[source]]`, `[[sink]]` and `[schema_registry]`) need the cargo feature `service`. Without it they are accepted and
//! ignored, so that one file serves both the service and offline analysis.

mod document;
mod error;
mod http;
mod learn;
mod notices;
pub mod plan;
pub mod priors;
mod repair;
mod service_tables;
mod settings;
mod written;

pub use error::ConfigError;
pub use http::HttpSettings;
pub use learn::LearnSettings;
pub use settings::Settings;
pub use written::WrittenTable;
