//! A few events of a history, by which a person can check how a file was read.

use std::io;

use crate::history::History;

/// The events are taken from at most this many machines.
const MACHINES: usize = 3;

/// The first events of the first machines, as JSON. There are at most `count`.
pub fn first_events(history: &History, count: usize) -> io::Result<Vec<String>> {
    let (mut events, machines) = (Vec::new(), history.machines().len().min(MACHINES));
    for machine in 0..machines {
        let wanted = count * (machine + 1) / machines;
        history.for_each_event(machine, |event| events.extend((events.len() < wanted).then(|| event.to_json())))?;
    }
    Ok(events)
}
