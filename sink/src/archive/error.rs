//! The archive's internal errors.

use wearline_common::Unavailable;

use super::layout::FileLocation;
use super::table::FORMAT_VERSION;

#[derive(Debug)]
pub(super) enum ArchiveError {
    /// The disk or the server failed.
    Unavailable(Unavailable),
    /// A file was merged or expired after it was listed. List again.
    Vanished,
    Unreadable(FileLocation, FileProblem),
}

#[derive(Debug, thiserror::Error)]
pub(super) enum FileProblem {
    #[error("was not written by Wearline; move it out of the archive")]
    Foreign,
    #[error("is in archive format {0}, and this release knows formats up to {FORMAT_VERSION}; upgrade Wearline")]
    NewerFormat(u32),
    #[error("has the column {0:?}, which this release does not know; upgrade Wearline")]
    NewerColumn(String),
    #[error("is damaged ({0}); restore it from a backup, or move it out of the archive")]
    Damaged(String),
}

impl ArchiveError {
    pub(super) fn damaged(location: &FileLocation, cause: impl ToString) -> ArchiveError {
        ArchiveError::Unreadable(location.clone(), FileProblem::Damaged(cause.to_string()))
    }

    /// The message for the user. `archive` is the archive's path.
    pub(super) fn describe(&self, archive: &str) -> String {
        match self {
            ArchiveError::Unavailable(Unavailable(problem)) => problem.clone(),
            ArchiveError::Vanished => {
                format!("files of the archive {archive} keep vanishing while they are read; try again")
            }
            ArchiveError::Unreadable(location, problem) => {
                format!("{archive}/{} {problem}", location.to_string().escape_debug())
            }
        }
    }
}

impl From<Unavailable> for ArchiveError {
    fn from(unavailable: Unavailable) -> ArchiveError {
        ArchiveError::Unavailable(unavailable)
    }
}

/// Runs `attempt`, which lists files and reads them, again if compaction deletes one of them in between.
pub(super) fn retry_if_vanished<T>(mut attempt: impl FnMut() -> Result<T, ArchiveError>) -> Result<T, ArchiveError> {
    const ATTEMPTS: usize = 100;
    (0..ATTEMPTS)
        .map(|_| attempt())
        .find(|result| !matches!(result, Err(ArchiveError::Vanished)))
        .unwrap_or(Err(ArchiveError::Vanished))
}
