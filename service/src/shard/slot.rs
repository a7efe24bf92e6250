//! One machine in a shard: running, or quarantined after a panic.

use serde::{Deserialize, Serialize};
use wearline_common::catch_panic;
use wearline_engine::EngineError;
use wearline_processor::{Machine, Plant, StateError};
use wearline_schemas::{Notice, Time};

use super::idle::IdleTimer;
use super::quarantine::Quarantine;

/// Starts the saved form of a slot that holds more than a machine. The digit is the version.
const SIGNATURE: &[u8] = b"WLslot1";

/// How much a machine's place is worth when places are scarce.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Priority {
    /// It has sent only readings that no setting describes. Its state serves only deduplication.
    Unused,
    /// It has figures, such as its failures, but no setting describes it.
    Undescribed,
    Described,
}

pub(super) struct MachineSlot {
    pub name: Box<str>,
    /// In quarantine, an empty machine that takes no events.
    pub machine: Machine,
    pub quarantine: Option<Box<Quarantine>>,
    /// Events up to this time may have been archived without the machine seeing them, so only the archive can tell
    /// whether one is a duplicate.
    pub unseen_until: Option<Time>,
    pub priority: Priority,
    /// How many parameters it had when `priority` was set.
    pub ranked_parameters: usize,
    pub changed: bool,
    pub idle: IdleTimer,
    /// Its `near_miss` notices, as the instance lists them.
    pub held_near_misses: Vec<Notice>,
}

/// Stored as JSON, between the signature and the machine's own state.
#[derive(Default, Serialize, Deserialize)]
#[serde(default)]
struct Header {
    unseen_until: Option<Time>,
    quarantine: Option<Box<Quarantine>>,
}

impl MachineSlot {
    pub(super) fn new(name: &str, plant: &Plant, unseen_until: Option<Time>) -> MachineSlot {
        MachineSlot {
            name: name.into(),
            machine: Machine::new(name, plant),
            quarantine: None,
            unseen_until,
            priority: Priority::Unused,
            ranked_parameters: usize::MAX,
            changed: false,
            idle: IdleTimer::default(),
            held_near_misses: Vec::new(),
        }
    }

    /// The priority that its state calls for. It depends on nothing else, so a recovery admits the same machines.
    #[inline]
    pub(super) fn rank(&mut self, plant: &Plant) -> Priority {
        let parameters = self.machine.parameter_count();
        let has_changed = std::mem::replace(&mut self.ranked_parameters, parameters) != parameters;
        if self.quarantine.is_some() || has_changed && self.machine.is_described_by(plant) {
            Priority::Described
        } else if self.machine.has_projection() {
            Priority::Undescribed
        } else {
            Priority::Unused
        }
    }

    /// Keeps the machine's state as the panic left it, and takes the machine out of service.
    #[cold]
    pub(super) fn isolate(&mut self, plant: &Plant, cause: String) {
        let machine = std::mem::replace(&mut self.machine, Machine::new(&self.name, plant));
        let mut state = Vec::new();
        machine.save(&mut state);
        self.quarantine = Some(Box::new(Quarantine::new(cause, state)));
    }

    /// Takes a saved state into service. If the settings make that panic, the machine is quarantined.
    pub(super) fn resume(&mut self, state: &[u8], plant: &Plant) -> Result<(), StateError> {
        self.quarantine = match catch_panic(|| Machine::load(state, plant)) {
            Ok(loaded) => {
                self.machine = loaded?;
                None
            }
            Err(panic) => Some(Box::new(Quarantine::new(format!("loading its state ({panic})"), state.to_vec()))),
        };
        Ok(())
    }

    pub(super) fn save(&self) -> Vec<u8> {
        let mut saved = Vec::new();
        if self.quarantine.is_some() || self.unseen_until.is_some() {
            let header = Header { unseen_until: self.unseen_until, quarantine: self.quarantine.clone() };
            saved.extend_from_slice(SIGNATURE);
            serde_json::to_writer(&mut saved, &header).expect("a header is valid JSON");
            saved.push(b'\n');
        }
        match &self.quarantine {
            Some(quarantine) => saved.extend_from_slice(&quarantine.state),
            None => self.machine.save(&mut saved),
        }
        saved
    }

    pub(super) fn load(name: &str, saved: &[u8], plant: &Plant) -> Result<MachineSlot, EngineError> {
        let (header, state) = match saved.strip_prefix(SIGNATURE) {
            None => (Header::default(), saved),
            Some(rest) => {
                let end = rest.iter().position(|byte| *byte == b'\n');
                let parsed = end.and_then(|end| Some((serde_json::from_slice(&rest[..end]).ok()?, &rest[end + 1..])));
                parsed.ok_or_else(|| EngineError::damaged(format_args!("machine {name:?} has an unreadable header")))?
            }
        };
        let mut slot = MachineSlot::new(name, plant, header.unseen_until);
        match header.quarantine {
            Some(quarantine) => slot.quarantine = Some(Box::new(Quarantine { state: state.to_vec(), ..*quarantine })),
            None => slot.resume(state, plant).map_err(|error| match error {
                StateError::Newer { .. } => EngineError::newer(format_args!("the state of machine {name:?}")),
                damaged => EngineError::damaged(format_args!("machine {name:?}: {damaged}")),
            })?,
        }
        Ok(slot)
    }
}
