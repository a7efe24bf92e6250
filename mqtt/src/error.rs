//! The errors of a connection.

/// Why a connection did not open, or ended.
#[derive(Debug, thiserror::Error)]
pub enum ConnectionError {
    /// Trying again may help.
    #[error("{0}")]
    Unavailable(String),
    /// An operator must change something.
    #[error("{0}")]
    Refused(String),
}

impl From<std::io::Error> for ConnectionError {
    fn from(error: std::io::Error) -> ConnectionError {
        ConnectionError::Unavailable(error.to_string())
    }
}
