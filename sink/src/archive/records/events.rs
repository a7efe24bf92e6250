//! Events other than readings as rows. The order of the values is that of each `.avsc` file.

use wearline_schemas::{Action, Body, Event, MachineState, StopKind};

use crate::archive::table::Table;
use crate::avro::{AvroPut, DatumReader, Malformed};

/// Writes the whole row except a stop's `sequence`, and returns its table.
pub(in crate::archive) fn put_event(event: &Event, out: &mut Vec<u8>) -> Table {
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
    table
}

/// Reads what [`put_event`] wrote, and checks that it is a valid event.
pub(in crate::archive) fn read_event<'a>(table: Table, datum: &mut DatumReader<'a>) -> Result<Event<'a>, Malformed> {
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
    Ok(Event { id: datum.optional(DatumReader::text)?, ..Event::new(machine, time, body) })
}

/// A hash that is equal for duplicates. It covers the whole row except a stop's `sequence`.
pub(in crate::archive) fn deduplication_key(table: Table, row: &[u8]) -> u128 {
    let mut datum = DatumReader::new(row);
    let is_stop = table == Table::Stops && read_event(table, &mut datum).is_ok();
    twox_hash::XxHash3_128::oneshot(if is_stop { &row[..row.len() - datum.rest().len()] } else { row })
}
