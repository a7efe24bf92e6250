//! The error of a command, and its exit code.

use std::io;
use std::process::ExitCode;

use wearline_analysis::AnalysisError;
use wearline_config::ConfigError;

#[derive(Debug)]
pub(crate) enum CommandError {
    /// Wrong arguments or settings: exit code 2.
    Usage(String),
    /// Anything else: exit code 1.
    Failed(anyhow::Error),
}

impl<E: Into<anyhow::Error>> From<E> for CommandError {
    fn from(error: E) -> CommandError {
        let error = error.into();
        match (error.downcast_ref::<ConfigError>(), error.downcast_ref::<AnalysisError>()) {
            (Some(cause), _) => CommandError::Usage(cause.to_string()),
            (_, Some(cause)) if cause.is_usage_error() => CommandError::Usage(cause.to_string()),
            _ => CommandError::Failed(error),
        }
    }
}

impl CommandError {
    /// Whether the command only stopped because nothing reads its output any more.
    pub(crate) fn is_closed_pipe(&self) -> bool {
        matches!(self, CommandError::Failed(error) if is_closed_pipe(error))
    }

    /// Prints the message and gives the exit code.
    pub(crate) fn report(self) -> ExitCode {
        let (message, code) = match self {
            CommandError::Failed(error) if is_closed_pipe(&error) => return ExitCode::SUCCESS,
            CommandError::Failed(error) => (format!("{error:#}"), 1),
            CommandError::Usage(message) => (message, 2),
        };
        crate::logging::fatal_error(&message);
        ExitCode::from(code)
    }
}

/// Whether the reader of standard output has gone, as with `| head`. An error with context came from a socket instead.
fn is_closed_pipe(error: &anyhow::Error) -> bool {
    let kind = match error.downcast_ref::<serde_json::Error>() {
        Some(error) => error.io_error_kind(),
        None => error.downcast_ref::<io::Error>().map(io::Error::kind),
    };
    kind == Some(io::ErrorKind::BrokenPipe) && error.to_string() == error.root_cause().to_string()
}
