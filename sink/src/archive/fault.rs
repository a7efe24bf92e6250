//! Why a file could not be read.

use wearline_common::Unavailable;

use super::file::FORMAT_VERSION;
use super::layout::Location;

#[derive(Debug)]
pub(super) enum Fault {
    Store(Unavailable),
    /// Merged or expired since it was listed: list again.
    Vanished,
    Unreadable(Location, Flaw),
}

#[derive(Debug, thiserror::Error)]
pub(super) enum Flaw {
    #[error("was not written by Wearline; move it out of the archive")]
    Foreign,
    #[error("is in archive format {0}, and this release knows formats up to {FORMAT_VERSION}; upgrade Wearline")]
    Newer(u32),
    #[error("is damaged ({0}); restore it from a backup, or move it out of the archive")]
    Damaged(String),
}

impl Fault {
    pub(super) fn damaged(location: &Location, cause: impl ToString) -> Fault {
        Fault::Unreadable(location.clone(), Flaw::Damaged(cause.to_string()))
    }

    /// `archive` is the archive's own path.
    pub(super) fn explain(&self, archive: &str) -> String {
        match self {
            Fault::Store(Unavailable(problem)) => problem.clone(),
            Fault::Vanished => format!("files of the archive {archive} keep vanishing while they are read; try again"),
            Fault::Unreadable(location, flaw) => format!("{archive}/{} {flaw}", location.to_string().escape_debug()),
        }
    }
}

impl From<Unavailable> for Fault {
    fn from(unavailable: Unavailable) -> Fault {
        Fault::Store(unavailable)
    }
}

/// Runs `attempt`, which lists files and reads them, again whenever compaction takes one away under it.
pub(super) fn until_none_vanish<T>(mut attempt: impl FnMut() -> Result<T, Fault>) -> Result<T, Fault> {
    const ATTEMPTS: usize = 100;
    (0..ATTEMPTS)
        .map(|_| attempt())
        .find(|result| !matches!(result, Err(Fault::Vanished)))
        .unwrap_or(Err(Fault::Vanished))
}
