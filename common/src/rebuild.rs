//! The notes in the log by which a machine is rebuilt from its history, and the receipts for those who ask.

use serde::{Deserialize, Serialize};
use wearline_schemas::Time;

use crate::log::{Note, Record};

/// A random number by which a command finds the outcome of its notes.
pub type Ticket = u64;

/// One step for one machine.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct RebuildNote {
    /// The machine's present name, which is no alias. It need not have any state.
    pub machine: String,
    /// What to do.
    pub step: RebuildStep,
}

/// Anyone may append `Prepare` and `Request`. The others come from the instance that holds the machine.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum RebuildStep {
    /// Another writer is about to archive events of this machine. From now on its events up to `until` are compared
    /// with the archive. The receipt counts this note once all earlier rows are archived.
    Prepare {
        /// For the receipt.
        ticket: Ticket,
        /// The time of the newest of those events.
        until: Time,
    },
    /// This many `Prepare` notes of the partition are done.
    Prepared {
        /// Their ticket.
        ticket: Ticket,
        /// Their number, from the first.
        count: u64,
    },
    /// Asks for a rebuild, which also ends a quarantine. The receipt counts this note once the rebuild has ended.
    Request {
        /// `None` if nobody waits for the outcome.
        ticket: Option<Ticket>,
        /// Whether to go on although the archive lacks history that the state knows.
        force: bool,
    },
    /// The archive is about to be read. The machine's later events are kept, to be applied to the result.
    Start {
        /// Tells this attempt's notes from those of an earlier one.
        attempt: u64,
    },
    /// The next part of the result.
    Part {
        /// As in `Start`.
        attempt: u64,
        /// Its place among the parts, from 0.
        index: u32,
        /// The bytes, in base64.
        data: String,
    },
    /// The parts so far are the whole result.
    Finish {
        /// As in `Start`.
        attempt: u64,
        /// How many parts there are.
        parts: u32,
        /// How many of the events since `Start` it includes.
        included: usize,
    },
    /// The attempt has ended without a result.
    Fail {
        /// As in `Start`.
        attempt: u64,
        /// The cause and the cure.
        problem: String,
        /// Whether the cause is that the archive lacks history.
        is_incomplete: bool,
    },
}

impl RebuildStep {
    /// This step for `machine`, as a record of the log.
    pub fn record(self, machine: &str) -> Record {
        Note::Rebuild(RebuildNote { machine: machine.to_owned(), step: self }).record()
    }
}

/// What one partition has done for one ticket. It is saved within moments of each change.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(default)]
pub struct Receipt {
    /// The ticket of the notes.
    pub ticket: Ticket,
    /// How many of its notes have been dealt with, well or not.
    pub done: u64,
    /// How many of those left their machine as it was.
    pub failed: u64,
    /// The first few causes, each naming its machine.
    pub problems: Vec<String>,
    /// How many `Prepare` notes have been read.
    pub to_prepare: u64,
    /// A machine of this partition, as the key of the `Prepared` note.
    pub machine: String,
    /// The offset of the last `Prepare` note.
    pub offset: i64,
}

impl Receipt {
    /// A shard saves its latest receipts under this key, as a JSON array.
    pub const STATE_KEY: &str = "receipts";
}
