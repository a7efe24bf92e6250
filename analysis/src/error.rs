//! The error of every analysis.

use std::error::Error;
use std::io;

use wearline_config::ConfigError;

/// Why an analysis gave no result. Show its message, followed by those of its sources.
#[derive(Debug, thiserror::Error)]
pub enum AnalysisError {
    /// The settings are invalid, or lack something that this analysis needs.
    #[error(transparent)]
    Settings(#[from] ConfigError),
    /// An option is missing, out of range, or does not fit the history.
    #[error("--{name}: {problem}")]
    InvalidOption {
        /// As the command line spells it, such as `mean-life`.
        name: &'static str,
        /// The cause and the cure.
        problem: String,
    },
    /// The history was read, but holds too little for this analysis.
    #[error("{0}")]
    InsufficientData(String),
    /// A history file or an archive could not be read.
    #[error(transparent)]
    Input(Box<dyn Error + Send + Sync>),
    /// The archive of a replay could not be written.
    #[error(transparent)]
    ArchiveWrite(Box<dyn Error + Send + Sync>),
    /// The temporary file in which a history is sorted could not be written.
    #[error("cannot write a temporary file; set TMPDIR to a folder with room for a tenth of the input")]
    TemporaryFile(#[source] io::Error),
    /// That temporary file failed later, while events were being replayed from it.
    #[error(transparent)]
    Io(#[from] io::Error),
}

impl AnalysisError {
    /// Whether the settings or the options are at fault. The command line then exits with 2, and otherwise with 1.
    pub fn is_usage_error(&self) -> bool {
        matches!(self, AnalysisError::Settings(_) | AnalysisError::InvalidOption { .. })
    }

    pub(crate) fn input(error: impl Into<Box<dyn Error + Send + Sync>>) -> AnalysisError {
        AnalysisError::Input(error.into())
    }

    pub(crate) fn archive_write(error: impl Into<Box<dyn Error + Send + Sync>>) -> AnalysisError {
        AnalysisError::ArchiveWrite(error.into())
    }
}

pub(crate) fn invalid_option(name: &'static str, problem: impl AsRef<str>) -> AnalysisError {
    AnalysisError::InvalidOption { name, problem: wearline_common::printable(problem.as_ref()) }
}

pub(crate) fn insufficient_data(message: impl Into<String>) -> AnalysisError {
    AnalysisError::InsufficientData(message.into())
}
