//! Rejects for events that were read well but cannot be taken.

use wearline_schemas::{Event, Reject, Time};

/// The position comes from the event and not from the log, so that a redelivery is the same reject.
pub fn refused(event: &Event<'_>, source: &str, reason: &str, received: Option<Time>) -> Reject {
    let position = format!("machine {} at {}", event.machine, event.time);
    Reject::new(source, &position, reason, event.to_json().as_bytes(), received)
}

pub fn too_many_machines(event: &Event<'_>, source: &str, most: usize, received: Option<Time>) -> Reject {
    let reason = format!(
        "this would be more than {most} machines; check that `machine` holds a machine's name, or raise `limits.machines`"
    );
    refused(event, source, &reason, received)
}
