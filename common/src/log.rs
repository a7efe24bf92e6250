//! The log as a source sees it: records keyed by machine, each holding JSON Lines.

use std::collections::HashMap;
use std::future::Future;
use std::pin::Pin;

use serde::{Deserialize, Serialize};
use wearline_schemas::{Collect, Event, Reject, Tick};

use crate::Unavailable;
use crate::rebuild::RebuildNote;

/// One record to append.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Record {
    /// The machine, which decides the partition.
    pub key: String,
    /// Events as JSON Lines, or one [`Note`].
    pub payload: Vec<u8>,
}

/// The outcome of [`Log::append`].
pub type Stored = Pin<Box<dyn Future<Output = Result<(), Unavailable>> + Send>>;

/// Where sources and the API store events before they acknowledge them.
pub trait Log: Send + Sync {
    /// Resolves once the records would survive a crash. After an error some may be stored; sending all again is safe.
    fn append(&self, records: &[Record]) -> Stored;
}

/// A record that Wearline writes into its own log, beside the events.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Note {
    /// A machine has gone idle.
    Tick(Tick),
    /// A source could not use some input.
    Reject(Reject),
    /// A person acts on a quarantined machine.
    Command(MachineCommand),
    /// A step in rebuilding a machine from its history.
    Rebuild(RebuildNote),
}

/// What a person has decided about a quarantined machine.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct MachineCommand {
    /// Its name.
    pub machine: String,
    /// What to do with it.
    pub action: QuarantineAction,
}

/// The two ways out of quarantine.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum QuarantineAction {
    /// Go on with the state that it had.
    Release,
    /// Delete its state, and clear its alerts.
    Reset,
}

impl Note {
    /// No event starts like this. The digit is the format's version. A new field of a note needs a default.
    const OPENING: &[u8] = b"{\"wearline1\":";

    /// The note as a record of the log.
    pub fn record(&self) -> Record {
        let mut payload = Self::OPENING.to_vec();
        serde_json::to_writer(&mut payload, self).expect("a note is valid JSON");
        payload.push(b'}');
        let key = match self {
            Note::Tick(tick) => &tick.machine,
            Note::Reject(reject) => &reject.source,
            Note::Command(command) => &command.machine,
            Note::Rebuild(note) => &note.machine,
        };
        Record { key: key.clone(), payload }
    }

    /// `None` if the payload is not a note that this release knows.
    #[inline]
    pub fn parse(payload: &[u8]) -> Option<Note> {
        serde_json::from_slice(payload.strip_prefix(Self::OPENING)?.strip_suffix(b"}")?).ok()
    }
}

/// Gathers events and rejects into few records, keeping each machine's order.
#[derive(Debug, Default)]
pub struct Batch {
    records: Vec<Record>,
    open: HashMap<String, usize>,
    events: u64,
    rejects: Vec<Reject>,
    bytes: usize,
}

impl Batch {
    /// Well under the megabyte that a Kafka broker takes by default.
    const FULL_RECORD_BYTES: usize = 256 * 1024;
    /// A full record and one more event. The log's reader must take this much, however low the limit on input is.
    pub const MAX_RECORD_BYTES: usize = 1 << 20;

    /// The records to append.
    pub fn records(&self) -> &[Record] {
        &self.records
    }

    /// How many events they hold.
    pub fn events(&self) -> u64 {
        self.events
    }

    /// The rejects among them.
    pub fn rejects(&self) -> &[Reject] {
        &self.rejects
    }

    /// The size of their payloads.
    pub fn bytes(&self) -> usize {
        self.bytes
    }

    /// Whether there is nothing to append.
    pub fn is_empty(&self) -> bool {
        self.records.is_empty()
    }

    /// Adds an event to the records of `machine`, of which the event's own machine may be an alias.
    pub fn event_of(&mut self, machine: &str, event: Event<'_>) {
        let index = match self.open.get(machine) {
            Some(&index) if self.records[index].payload.len() < Self::FULL_RECORD_BYTES => index,
            _ => {
                self.open.insert(machine.to_owned(), self.records.len());
                self.records.push(Record { key: machine.to_owned(), payload: Vec::new() });
                self.records.len() - 1
            }
        };
        let payload = &mut self.records[index].payload;
        let before = payload.len();
        event.write_json(payload);
        payload.push(b'\n');
        self.bytes += payload.len() - before;
        self.events += 1;
    }

    /// Adds a record that holds a note.
    pub fn note(&mut self, record: Record) {
        self.bytes += record.payload.len();
        self.records.push(record);
    }
}

impl Collect for Batch {
    fn event(&mut self, event: Event<'_>) {
        self.event_of(event.machine, event);
    }

    fn reject(&mut self, reject: Reject) {
        self.note(Note::Reject(reject.clone()).record());
        self.rejects.push(reject);
    }
}

#[cfg(test)]
mod tests {
    use wearline_schemas::{Body, Span, Time};

    use super::*;

    #[test]
    fn a_note_reads_back_and_an_event_is_no_note() {
        let note = Note::Tick(Tick { machine: "m".into(), after: Time::EPOCH, quiet: Span::from_seconds(61) });
        assert_eq!(Note::parse(&note.record().payload), Some(note));
        assert_eq!(Note::parse(br#"{"type":"usage"}"#), None);
    }

    #[test]
    fn a_batch_groups_by_machine_and_splits_long_records() {
        let mut batch = Batch::default();
        for index in 0..10_000 {
            let machine = ["a", "b"][index % 2];
            batch.event(Event::new(machine, Time::EPOCH, Body::Usage { value: 1.0 }));
        }
        let keys: Vec<_> = batch.records().iter().map(|record| record.key.as_str()).collect();
        assert_eq!(keys, ["a", "b", "a", "b"]);
    }
}
