//! The errors of a connection.

/// Why a connection did not open, or ended.
#[derive(Debug, thiserror::Error)]
pub enum Error {
    /// Trying again may help.
    #[error("{0}")]
    Away(String),
    /// An operator must change something.
    #[error("{0}")]
    Refused(String),
}

impl From<std::io::Error> for Error {
    fn from(error: std::io::Error) -> Error {
        Error::Away(error.to_string())
    }
}
