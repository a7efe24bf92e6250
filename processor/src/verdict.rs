//! What became of an event, and the rejects for those that were decoded but cannot be used.

use wearline_schemas::{Event, Reject, Time};

/// What a machine did with an event.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Verdict {
    /// It had not arrived before.
    New,
    /// It had arrived before, and changed nothing.
    Duplicate,
    /// The machine's exact memory does not reach it. Only the archive can tell whether it is a duplicate.
    PossibleDuplicate,
    /// It was not used, and becomes a reject with this reason.
    Refused(String),
}

/// The reject for a decoded event that cannot be used. Its position comes from the event and not from the log, so that
/// a redelivery gives the same reject.
pub fn reject_event(event: &Event<'_>, source: &str, reason: &str, received: Option<Time>) -> Reject {
    let position = format!("machine {} at {}", event.machine, event.time);
    Reject::new(source, &position, reason, event.to_json().as_bytes(), received)
}

/// The reject for an event of a new machine, when there are `most` machines already.
pub fn reject_extra_machine(event: &Event<'_>, source: &str, most: usize, received: Option<Time>) -> Reject {
    let reason = format!(
        "this would be more than {most} machines; check that `machine` holds a machine's name, or raise `limits.machines`"
    );
    reject_event(event, source, &reason, received)
}
