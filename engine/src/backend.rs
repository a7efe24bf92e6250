//! What the commit loop needs of the place that holds the log and the saved state.

use std::time::Duration;

use wearline_common::Unavailable;
use wearline_common::feed::Published;
use wearline_common::log::Record;
use wearline_schemas::Time;

use crate::Placement;

pub type Offset = i64;

#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
pub enum EngineError {
    /// The loop forgets what it holds in memory, waits, and recovers from what is stored.
    #[error(transparent)]
    Unavailable(#[from] Unavailable),
    /// Going on could do damage. The process stops.
    #[error("{0}")]
    Fatal(String),
}

impl EngineError {
    pub fn unavailable(problem: impl Into<String>) -> EngineError {
        EngineError::Unavailable(Unavailable(problem.into()))
    }

    pub fn damaged(what: impl std::fmt::Display) -> EngineError {
        EngineError::Fatal(format!(
            "the saved state is damaged: {what}. Nothing was changed. Restore a backup, or start afresh with a new \
             `data_dir` (embedded) or `kafka.prefix`; the archive stays readable either way"
        ))
    }

    pub fn newer(what: impl std::fmt::Display) -> EngineError {
        EngineError::Fatal(format!(
            "a newer release of Wearline wrote {what}. Nothing was changed. Run that release or a later one"
        ))
    }
}

/// The right to process a partition. A new epoch means that another instance may have had it in between.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Lease {
    pub placement: Placement,
    pub epoch: u64,
}

#[derive(Clone, Copy, Debug)]
pub struct LogEntry<'a> {
    pub offset: Offset,
    pub written: Option<Time>,
    pub payload: &'a [u8],
}

#[derive(Clone, Copy, Debug)]
pub enum Delivery<'a> {
    LogEntry(LogEntry<'a>),
    /// Every entry before this offset has been delivered. Kafka's transaction markers take offsets too.
    Reached(Offset),
}

#[derive(Clone, Copy, Debug)]
pub struct Offsets {
    /// The oldest entry that the log still holds.
    pub earliest: Offset,
    /// Outputs are published up to here.
    pub committed: Option<Offset>,
}

/// Takes one key of saved state and its value.
pub type Restore<'a> = dyn FnMut(&str, &[u8]) -> Result<(), EngineError> + 'a;

/// Lazy, so that a large plant's state is never in memory twice.
pub struct StateWrites<'a> {
    pub partition: i32,
    pub entries: Box<dyn Iterator<Item = (String, Vec<u8>)> + 'a>,
    /// With this transaction, the log before this offset is no longer needed.
    pub archived: Offset,
}

/// All of it happens, or none of it.
#[derive(Default)]
pub struct Transaction<'a> {
    /// Never empty: committing a position is also what proves that a lease still holds.
    pub positions: Vec<(i32, Offset)>,
    pub outputs: Vec<(i32, Published)>,
    pub appends: Vec<Record>,
    pub state: Option<StateWrites<'a>>,
}

pub trait Backend {
    /// The partitions that this instance holds now, or `None` until that is settled.
    fn leases(&mut self) -> Result<Option<Vec<Lease>>, EngineError>;

    /// Hands over the partition's saved state in the order of its keys, once no earlier holder can change it.
    fn load(&mut self, partition: i32, restore: &mut Restore<'_>) -> Result<Offsets, EngineError>;

    /// Delivers the partition from this offset on, or no longer.
    fn follow(&mut self, partition: i32, from: Option<Offset>) -> Result<(), EngineError>;

    /// Delivers what has arrived, waiting at most `wait` for the first of it. Returns whether more is waiting.
    fn poll(&mut self, wait: Duration, deliver: &mut dyn FnMut(i32, Delivery<'_>)) -> Result<bool, EngineError>;

    /// The end of the log as last heard of. It costs nothing to ask.
    fn known_end(&self, partition: i32) -> Option<Offset>;

    /// The end of the log right now.
    fn end(&mut self, partition: i32) -> Result<Offset, EngineError>;

    /// Must fail if a lease in `positions` has passed to another instance. After an error the outcome is unknown.
    fn commit(&mut self, transaction: Transaction<'_>) -> Result<(), EngineError>;

    /// Stops all deliveries after a fault. A commit that was in doubt must be settled before the next `load` returns.
    fn reset(&mut self);
}
