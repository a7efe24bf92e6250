//! The log and the commit loop, over SQLite or Kafka. It knows no payload format and no model.
//!
//! [`Engine`] is the loop. It reads a [`Backend`], which is [`embedded`] or [`kafka`], and feeds each partition of the
//! log to a [`Shard`] of the [`Job`]. [`Runner`] gives it a thread, a clock and retries.

mod archiver;
mod backend;
mod checksum;
mod client;
mod commit_loop;
pub mod embedded;
mod error;
mod instance;
mod job;
pub mod kafka;
mod metrics;
mod mover;
mod partition;
mod placement;
mod runner;
mod sinks;
mod spool;
mod state;
mod writers;

pub use archiver::{ArchiveTask, ArchiveThread, Archiver, RowsInMemory, SpoolReader};
pub use backend::{
    Backend, BackendLimits, Delivery, Lease, LogEntry, Offset, Offsets, Restore, StateChange, StateWrites, Transaction,
};
pub use client::{LogClient, is_claimed};
pub use commit_loop::{Clock, Engine, Options};
pub use error::EngineError;
pub use instance::{Instance, rename_durably};
pub use job::{Effects, Job, Shard};
pub use mover::Mover;
pub use placement::Placement;
pub use runner::{ARCHIVE_PART, EngineHandle, Runner};
pub use sinks::Sinks;
pub use state::SPOOL_PREFIX;
pub use writers::{KnownWriters, RELEASE_1_WRITERS};
