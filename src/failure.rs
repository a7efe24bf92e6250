//! How a command ends badly.

use std::io;
use std::process::ExitCode;

#[derive(Debug)]
pub(crate) enum Failure {
    /// Wrong arguments or settings.
    Usage(String),
    Failed(anyhow::Error),
}

impl<E: Into<anyhow::Error>> From<E> for Failure {
    fn from(error: E) -> Failure {
        match error.into().downcast::<wearline_config::ConfigError>() {
            Ok(mistake) => Failure::Usage(mistake.to_string()),
            Err(error) => Failure::Failed(error),
        }
    }
}

impl Failure {
    /// Prints the message and gives the exit code.
    pub(crate) fn report(self) -> ExitCode {
        let (message, code) = match self {
            Failure::Failed(error) if is_closed_pipe(&error) => return ExitCode::SUCCESS,
            Failure::Failed(error) => (format!("{error:#}"), 1),
            Failure::Usage(message) => (message, 2),
        };
        crate::logging::last_words(&message);
        ExitCode::from(code)
    }
}

/// Only a bare error counts: one with context came from a socket, not from standard output.
fn is_closed_pipe(error: &anyhow::Error) -> bool {
    let kind = match error.downcast_ref::<serde_json::Error>() {
        Some(error) => error.io_error_kind(),
        None => error.downcast_ref::<io::Error>().map(io::Error::kind),
    };
    kind == Some(io::ErrorKind::BrokenPipe) && error.to_string() == error.root_cause().to_string()
}
