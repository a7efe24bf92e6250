//! The rows of `event_details`. The order of the values is that of `event_details.avsc`.
//!
//! A row holds the whole event, not only the fields that its own table lacks. Events have no key to join by: two fault
//! words that read 0 at one time give two equal rows of `states`.

use wearline_schemas::{Action, Body, Event, MachineState, StateSignal};

use crate::avro::{AvroPut, DatumReader, Malformed};

/// Writes a row if the event has a field that its own table lacks, and returns whether it did.
pub(in crate::archive) fn put_details(event: &Event, out: &mut Vec<u8>) -> bool {
    let (kind, state, reason, action) = match event.body {
        Body::State { state, reason, signal: Some(_), .. } => ("state", Some(state), reason, None),
        Body::Maintenance { action, parameter, task, .. } if parameter.or(task).is_some() => {
            ("maintenance", None, None, Some(action))
        }
        _ => return false,
    };
    let (name, faults_only) = event.state_signal().map(|signal| (signal.name, signal.faults_only)).unzip();
    let (element, parameter, task) = (event.element(), event.parameter(), event.task());
    let values: &[&dyn AvroPut] = &[
        &event.machine,
        &event.time,
        &kind,
        &element,
        &event.id,
        &state,
        &reason,
        &action,
        &parameter,
        &name,
        &faults_only,
        &task,
    ];
    values.iter().for_each(|value| value.put(out));
    true
}

/// Reads what [`put_details`] wrote, and checks that it is a valid event.
pub(in crate::archive) fn read_details(row: &[u8]) -> Result<Event<'_>, Malformed> {
    let mut datum = DatumReader::new(row);
    let (machine, time, kind) = (datum.text()?, datum.time()?, datum.text()?);
    let mut text = || datum.optional(DatumReader::text);
    let (element, id, state, reason, action) = (text()?, text()?, text()?, text()?, text()?);
    let (parameter, signal) = (text()?, text()?);
    let faults_only = datum.optional(DatumReader::flag)?.unwrap_or(false);
    let task = datum.optional(DatumReader::text)?;
    let body = match kind {
        "state" => Body::State {
            state: state.and_then(MachineState::from_word).ok_or(Malformed)?,
            element,
            reason,
            signal: signal.map(|name| StateSignal { name, faults_only }),
        },
        "maintenance" => {
            Body::Maintenance { action: action.and_then(Action::from_word).ok_or(Malformed)?, element, parameter, task }
        }
        _ => return Err(Malformed),
    };
    Ok(Event { id, ..Event::new(machine, time, body) })
}
