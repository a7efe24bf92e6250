//! Events other than readings as rows. The order of the values is that of each `.avsc` file.

use twox_hash::XxHash3_128;
use wearline_schemas::{Action, Body, Details, Event, EventType, MachineState, StopKind};

use super::event_details::{put_details, put_withdrawal, read_details, read_withdrawal};
use crate::archive::table::Table;
use crate::avro::{AvroPut, DatumReader, Malformed};

/// Writes the event's main row, and returns its table.
pub(in crate::archive) fn put_event(event: &Event, out: &mut Vec<u8>) -> Table {
    if let Body::Withdrawal { .. } = event.body {
        put_withdrawal(event, out);
        return Table::Withdrawals;
    }
    let mut put = |values: &[&dyn AvroPut]| values.iter().for_each(|value| value.put(out));
    put(&[&event.machine, &event.time]);
    let (table, values): (_, &[&dyn AvroPut]) = match &event.body {
        Body::Reading { .. } | Body::Withdrawal { .. } => unreachable!("they have rows of their own"),
        Body::State { state, element, reason, .. } => (Table::States, &[state, element, reason]),
        Body::Stop { end, kind, element, reason } => (Table::Stops, &[end, kind, element, reason]),
        Body::Maintenance { action, element, .. } => (Table::Maintenance, &[action, element]),
        Body::Usage { value } => (Table::Usage, &[value]),
    };
    put(values);
    put(&[&event.id]);
    if table == Table::Stops {
        put(&[&event.details.sequence.unwrap_or_default()]);
    }
    table
}

/// Reads what [`put_event`] or [`put_details`] wrote, and checks that it is a valid event.
pub(in crate::archive) fn read_event(table: Table, row: &[u8]) -> Result<Event<'_>, Malformed> {
    let datum = &mut DatumReader::new(row);
    match table {
        Table::EventDetails => return read_details(datum),
        Table::Withdrawals => return read_withdrawal(datum),
        _ => {}
    }
    let (machine, time) = (datum.text()?, datum.time()?);
    let body = match table {
        Table::States => Body::State {
            state: MachineState::from_word(datum.text()?).ok_or(Malformed)?,
            element: datum.optional(DatumReader::text)?,
            reason: datum.optional(DatumReader::text)?,
            signal: None,
        },
        Table::Stops => Body::Stop {
            end: Some(datum.optional(DatumReader::time)?)
                .filter(|end| end.is_none_or(|end| end >= time))
                .ok_or(Malformed)?,
            kind: StopKind::from_word(datum.text()?).ok_or(Malformed)?,
            element: datum.optional(DatumReader::text)?,
            reason: datum.optional(DatumReader::text)?,
        },
        Table::Maintenance => Body::Maintenance {
            action: Action::from_word(datum.text()?).ok_or(Malformed)?,
            element: datum.optional(DatumReader::text)?,
            parameter: None,
            task: None,
        },
        Table::Usage => Body::Usage { value: Some(datum.number()?).filter(|it| it.is_finite()).ok_or(Malformed)? },
        _ => return Err(Malformed),
    };
    let id = datum.optional(DatumReader::text)?;
    let sequence = (table == Table::Stops).then(|| datum.long()).transpose()?;
    Ok(Event { machine, time, id, body, details: Details { sequence, ..Details::default() } })
}

/// The table with the event's main row.
pub(in crate::archive) fn table_of(event_type: EventType) -> Table {
    match event_type {
        EventType::Reading => Table::Readings,
        EventType::State => Table::States,
        EventType::Stop => Table::Stops,
        EventType::Maintenance => Table::Maintenance,
        EventType::Usage => Table::Usage,
        EventType::Withdrawal => Table::Withdrawals,
    }
}

/// The event without the fields that release 1's tables lack, and without a sequence.
pub(in crate::archive) fn plain<'a>(event: &Event<'a>) -> Event<'a> {
    let mut plain = Event { details: Details::default(), ..*event };
    match &mut plain.body {
        Body::State { signal, .. } => *signal = None,
        Body::Maintenance { parameter, task, .. } => (*parameter, *task) = (None, None),
        _ => {}
    }
    plain
}

/// A hash of everything but the sequence. It is equal for duplicates.
pub(in crate::archive) fn version_key(event: &Event) -> u128 {
    let mut content = *event;
    content.details.sequence = None;
    if let Body::Reading { value, .. } = &mut content.body {
        // Adding 0 turns -0 into 0.
        *value += 0.0;
    }
    let mut row = Vec::with_capacity(128);
    match content.body {
        Body::Withdrawal { .. } => put_withdrawal(&content, &mut row),
        _ => put_details(&content, &mut row),
    }
    XxHash3_128::oneshot(&row)
}

/// A hash that is equal for the versions that share a main row.
pub(in crate::archive) fn main_key(event: &Event) -> u128 {
    version_key(&plain(event))
}

/// A hash that is equal for duplicates. It covers the whole row except a `sequence`.
pub(in crate::archive) fn deduplication_key(table: Table, row: &[u8]) -> u128 {
    let has_sequence = matches!(table, Table::Stops | Table::EventDetails | Table::Withdrawals);
    let event = has_sequence.then(|| read_event(table, row).ok()).flatten();
    event.map_or_else(|| XxHash3_128::oneshot(row), |event| version_key(&event))
}
