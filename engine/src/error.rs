//! What can go wrong in the engine, and whether trying again can help.

use wearline_common::Unavailable;

/// Why a step of the commit loop failed.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
pub enum EngineError {
    /// An outage. The loop drops what it holds in memory, waits, and recovers from what is stored.
    #[error(transparent)]
    Unavailable(#[from] Unavailable),
    /// Going on could do damage. The process stops.
    #[error("{0}")]
    Fatal(String),
}

impl EngineError {
    /// An outage with this description.
    pub fn unavailable(problem: impl Into<String>) -> EngineError {
        EngineError::Unavailable(Unavailable(problem.into()))
    }

    /// Stored data that fails its checks.
    pub fn damaged(what: impl std::fmt::Display) -> EngineError {
        EngineError::Fatal(format!(
            "the saved state is damaged: {what}. Nothing was changed. Restore a backup, or start afresh with a new \
             `data_dir` (embedded) or `kafka.prefix`; the archive stays readable either way"
        ))
    }

    /// Stored data in a format that only a later release knows.
    pub fn newer(what: impl std::fmt::Display) -> EngineError {
        EngineError::Fatal(format!(
            "a newer release of Wearline wrote {what}. Nothing was changed. Run that release or a later one"
        ))
    }
}
