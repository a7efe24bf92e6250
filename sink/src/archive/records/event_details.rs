//! The rows of `event_details` and `withdrawals`. The order of the values is that of their `.avsc` files.
//!
//! A row holds the whole event, not only the fields that its own table lacks. Events have no key to join by: two fault
//! words that read 0 at one time give two equal rows of `states`.

use wearline_schemas::{Action, Body, Details, Event, EventType, MachineState, Quality, StateSignal, StopKind, Time};

use crate::avro::{AvroPut, DatumReader, Malformed};

/// Writes a row of `event_details`. The event is no withdrawal.
pub(in crate::archive) fn put_details(event: &Event, out: &mut Vec<u8>) {
    let (mut state, mut reason, mut action) = (None, None, None);
    let (mut value, mut quality, mut end, mut kind) = (None, None, None, None);
    match event.body {
        Body::Reading { value: own, quality: trust, .. } => (value, quality) = (Some(own), Some(trust)),
        Body::State { state: own, reason: why, .. } => (state, reason) = (Some(own), why),
        Body::Stop { end: until, kind: own, reason: why, .. } => (end, kind, reason) = (until, Some(own), why),
        Body::Maintenance { action: own, .. } => action = Some(own),
        Body::Usage { value: own } => value = Some(own),
        Body::Withdrawal { .. } => unreachable!("a withdrawal has a table of its own"),
    }
    let (signal, faults_only) = event.state_signal().map(|signal| (signal.name, signal.faults_only)).unzip();
    put_all(&[&event.machine, &event.time, &event.event_type(), &event.element(), &event.id], out);
    put_all(&[&state, &reason, &action, &event.parameter(), &signal, &faults_only, &event.task()], out);
    put_all(&[&value, &quality, &end, &kind], out);
    put_common(&event.details, out);
}

/// Reads what [`put_details`] wrote, and checks that it is a valid event.
pub(super) fn read_details<'a>(datum: &mut DatumReader<'a>) -> Result<Event<'a>, Malformed> {
    let (machine, time, event_type) = (datum.text()?, datum.time()?, datum.text()?);
    let (element, id, state, reason, action) = (text(datum)?, text(datum)?, text(datum)?, text(datum)?, text(datum)?);
    let (parameter, signal, faults_only, task) = (text(datum)?, text(datum)?, flag(datum)?, text(datum)?);
    let (value, quality, end, kind) = (number(datum)?, text(datum)?, end(datum, time)?, text(datum)?);
    let body = || {
        Some(match EventType::from_word(event_type)? {
            EventType::Reading => Body::Reading {
                element: element?,
                parameter: parameter?,
                value: value?,
                quality: Quality::from_word(quality?)?,
            },
            EventType::State => Body::State {
                state: MachineState::from_word(state?)?,
                element,
                reason,
                signal: signal.map(|name| StateSignal { name, faults_only }),
            },
            EventType::Stop => Body::Stop { end, kind: StopKind::from_word(kind?)?, element, reason },
            EventType::Maintenance => {
                Body::Maintenance { action: Action::from_word(action?)?, element, parameter, task }
            }
            EventType::Usage => Body::Usage { value: value? },
            EventType::Withdrawal => return None,
        })
    };
    Ok(Event { machine, time, id, body: body().ok_or(Malformed)?, details: read_common(datum)? })
}

/// Writes a row of `withdrawals`.
pub(super) fn put_withdrawal(event: &Event, out: &mut Vec<u8>) {
    let Body::Withdrawal { of, until, element, parameter } = event.body else { unreachable!("it is a withdrawal") };
    let time = event.has_time().then_some(event.time);
    put_all(&[&event.machine, &time, &event.id, &of, &until, &element, &parameter], out);
    put_common(&event.details, out);
}

/// Reads what [`put_withdrawal`] wrote, and checks that it is a valid withdrawal.
pub(super) fn read_withdrawal<'a>(datum: &mut DatumReader<'a>) -> Result<Event<'a>, Malformed> {
    let (machine, time) = (datum.text()?, datum.optional(DatumReader::time)?.unwrap_or(Time::EPOCH));
    let id = text(datum)?;
    let of = text(datum)?.map(|word| EventType::from_word(word).ok_or(Malformed)).transpose()?;
    if id.is_none() && of.is_none() {
        return Err(Malformed);
    }
    let body = Body::Withdrawal { of, until: end(datum, time)?, element: text(datum)?, parameter: text(datum)? };
    Ok(Event { machine, time, id, body, details: read_common(datum)? })
}

/// What the sender did not give is null.
fn put_common(details: &Details, out: &mut Vec<u8>) {
    let Details { by, note, revision, cost, date_only, sequence } = *details;
    put_all(&[&by, &note, &(revision > 0).then_some(revision), &cost, &date_only.then_some(true), &sequence], out);
}

fn read_common<'a>(datum: &mut DatumReader<'a>) -> Result<Details<'a>, Malformed> {
    Ok(Details {
        by: text(datum)?,
        note: text(datum)?,
        revision: datum.optional(DatumReader::long)?.unwrap_or(0).try_into().map_err(|_| Malformed)?,
        cost: number(datum)?,
        date_only: flag(datum)?,
        sequence: datum.optional(DatumReader::long)?,
    })
}

fn put_all(values: &[&dyn AvroPut], out: &mut Vec<u8>) {
    values.iter().for_each(|value| value.put(out));
}

fn text<'a>(datum: &mut DatumReader<'a>) -> Result<Option<&'a str>, Malformed> {
    datum.optional(DatumReader::text)
}

fn flag(datum: &mut DatumReader) -> Result<bool, Malformed> {
    Ok(datum.optional(DatumReader::flag)?.unwrap_or(false))
}

fn number(datum: &mut DatumReader) -> Result<Option<f64>, Malformed> {
    Some(datum.optional(DatumReader::number)?).filter(|number| number.is_none_or(f64::is_finite)).ok_or(Malformed)
}

fn end(datum: &mut DatumReader, start: Time) -> Result<Option<Time>, Malformed> {
    Some(datum.optional(DatumReader::time)?).filter(|end| end.is_none_or(|end| end >= start)).ok_or(Malformed)
}
