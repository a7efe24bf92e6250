//! What the commit loop needs of the place that holds the log and the saved state.

use std::time::Duration;

use wearline_common::feed::Published;
use wearline_common::log::Record;
use wearline_schemas::Time;

use crate::{EngineError, Placement};

/// A position in one partition of the log.
pub type Offset = i64;

/// The right to process a partition. A new epoch means that another instance may have had it in between.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Lease {
    /// The partition.
    pub placement: Placement,
    /// Changes whenever this instance gains the partition.
    pub epoch: u64,
}

/// One record of the log.
#[derive(Clone, Copy, Debug)]
pub struct LogEntry<'a> {
    /// Its position in its partition.
    pub offset: Offset,
    /// When it was appended, if the backend knows.
    pub written: Option<Time>,
    /// Events as JSON Lines, or one [`Note`](wearline_common::log::Note).
    pub payload: &'a [u8],
}

/// What polling the log gives.
#[derive(Clone, Copy, Debug)]
pub enum Delivery<'a> {
    /// The next record.
    Entry(LogEntry<'a>),
    /// Every entry before this offset has been delivered. Kafka's transaction markers take offsets too.
    Reached(Offset),
}

/// Where a partition stands when it is loaded.
#[derive(Clone, Copy, Debug)]
pub struct Offsets {
    /// The oldest entry that the log still holds.
    pub earliest: Offset,
    /// Outputs are published up to here.
    pub committed: Option<Offset>,
}

/// Takes one key of saved state and its value.
pub type Restore<'a> = dyn FnMut(&str, &[u8]) -> Result<(), EngineError> + 'a;

/// A key of saved state with its new value, or `None` to delete it.
pub type StateChange = (String, Option<Vec<u8>>);

/// Changes to the saved state of one partition.
pub struct StateWrites<'a> {
    /// The partition of the log that the state belongs to.
    pub partition: i32,
    /// An iterator, so that a large plant's state is never in memory twice.
    pub entries: Box<dyn Iterator<Item = StateChange> + 'a>,
    /// With this transaction, the log before this offset is no longer needed.
    pub saved: Offset,
}

/// Changes that are committed atomically.
#[derive(Default)]
pub struct Transaction<'a> {
    /// Never empty: committing a position is also what proves that a lease still holds.
    pub positions: Vec<(i32, Offset)>,
    /// Outputs to publish, each with the partition of the log that caused it.
    pub outputs: Vec<(i32, Published)>,
    /// Records to add to the log.
    pub appends: Vec<Record>,
    /// Changes to the saved state, at a checkpoint.
    pub state: Option<StateWrites<'a>>,
}

/// How much a backend can take at once.
#[derive(Clone, Copy, Debug)]
pub struct BackendLimits {
    /// A longer value of saved state is stored in parts of this size.
    pub part_bytes: usize,
    /// The largest output.
    pub output_bytes: usize,
    /// Whether that limit applies after compression.
    pub compresses_outputs: bool,
    /// Whether writes cross a network. A large checkpoint is then spread over several transactions.
    pub is_remote: bool,
}

/// The store of the log, the saved state and the outputs: SQLite or Kafka.
pub trait Backend {
    /// The partitions that this instance holds now, or `None` while it has not joined its group.
    fn leases(&mut self) -> Result<Option<Vec<Lease>>, EngineError>;

    /// Passes the partition's saved state to `restore` in key order, once no earlier owner can change it.
    /// For keys that start with [`SPOOL_PREFIX`](crate::SPOOL_PREFIX), the value may be left empty.
    fn load(&mut self, partition: i32, restore: &mut Restore<'_>) -> Result<Offsets, EngineError>;

    /// Only called while there is a lease.
    fn limits(&self) -> BackendLimits;

    /// Delivers the partition from this offset on, or no longer.
    fn follow(&mut self, partition: i32, from: Option<Offset>) -> Result<(), EngineError>;

    /// Delivers what has arrived, waiting at most `wait` for the first of it. Returns whether more is waiting.
    fn poll(&mut self, wait: Duration, deliver: &mut dyn FnMut(i32, Delivery<'_>)) -> Result<bool, EngineError>;

    /// The last known end of the log. It makes no request.
    fn known_end(&self, partition: i32) -> Option<Offset>;

    /// The end of the log right now, with the records of transactions that are still open.
    fn end(&mut self, partition: i32) -> Result<Offset, EngineError>;

    /// Must fail if a lease in `positions` has passed to another instance. After an error the outcome is unknown.
    fn commit(&mut self, transaction: Transaction<'_>) -> Result<(), EngineError>;

    /// Stops all deliveries after an error. A commit with an unknown outcome must be decided before `load` returns.
    fn reset(&mut self);
}
