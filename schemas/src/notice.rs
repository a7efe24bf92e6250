//! What Wearline doubts or assumes.

use serde::{Deserialize, Serialize};

/// Says that Wearline doubts an input or has assumed something, and what to do about it. It is not an alert.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Notice {
    /// A fixed word for programs, such as `quarantined`. It is also a metric's label, so it never holds users' text.
    pub kind: String,
    /// The element, if it concerns one.
    pub element: Option<String>,
    /// The parameter, if it concerns one.
    pub parameter: Option<String>,
    /// The cause and the cure, for a person.
    pub message: String,
}

impl Notice {
    /// The kind of the notice about a signal whose name is nearly one that the settings describe.
    pub const NEAR_MISS: &str = "near_miss";
    /// The kind of the notice that a quarantined machine has.
    pub const QUARANTINED: &str = "quarantined";
    /// The kind of the notice about new settings that a running service refused.
    pub const RELOAD_FAILED: &str = "reload_failed";
    /// The kind of the notice about a parameter whose newest readings are not yet believed.
    pub const UNCONFIRMED_READING: &str = "unconfirmed_reading";
    /// The kind of the notice about a task that counts from its machine's first event.
    pub const TASK_NEVER_DONE: &str = "task_never_done";
    /// The kind of the notice about a retired machine or element that still sends.
    pub const RETIRED_BUT_SENDING: &str = "retired_but_sending";
    /// The kind of the notice about an `id` that names no one event.
    pub const REUSED_ID: &str = "reused_id";
    /// The kind of the notice about two events with one `id` that could both be true.
    pub const ASSUMED_CORRECTION: &str = "assumed_correction";
    /// The kind of the notice about a withdrawal that matches no event.
    pub const UNMATCHED_WITHDRAWAL: &str = "unmatched_withdrawal";
    /// The kind of the notice about an event that came after a withdrawal that matches it.
    pub const WITHDRAWN_ON_ARRIVAL: &str = "withdrawn_on_arrival";
    /// The kind of the notice about a machine that could not be rebuilt.
    pub const REBUILD_FAILED: &str = "rebuild_failed";
    /// The kind of the notice about a machine whose state knows more history than the archive holds.
    pub const HISTORY_INCOMPLETE: &str = "history_incomplete";
    /// How the `verdict` of a quarantined machine starts. The notice's message follows.
    pub const QUARANTINED_VERDICT: &str = "Quarantined: ";

    /// A notice that concerns no one element.
    pub fn new(kind: &'static str, message: impl Into<String>) -> Notice {
        Notice { kind: kind.to_owned(), element: None, parameter: None, message: message.into() }
    }
}
