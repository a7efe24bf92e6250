//! Turns changed values into the parts to write and the keys to delete.

use std::collections::HashMap;

use super::record::{encode_part, part_key};
use super::{CHECKPOINT_NAME, Checkpoint, SpoolEntry};
use crate::StateChange;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) struct Location {
    pub slot: u8,
    pub parts: u32,
}

impl Location {
    const USUAL: Location = Location { slot: 0, parts: 1 };
}

/// Where a partition's values are stored.
#[derive(Debug, Default)]
pub(crate) struct StateLayout {
    /// Only those that are not at [`Location::USUAL`].
    locations: HashMap<String, Location>,
    /// Keys that an unfinished checkpoint wrote. The next checkpoint deletes them first.
    pub leftovers: Vec<String>,
}

/// How one checkpoint writes.
#[derive(Clone, Copy)]
pub(crate) struct Writes {
    pub generation: u64,
    pub part_bytes: usize,
    /// Whether all of it goes into one transaction, so that values can be overwritten.
    pub in_place: bool,
}

impl StateLayout {
    pub(super) fn set(&mut self, name: &str, location: Location) {
        if location == Location::USUAL {
            self.locations.remove(name);
        } else {
            self.locations.insert(name.to_owned(), location);
        }
    }

    /// The parts to write, and the deletions that must wait for the checkpoint's last transaction.
    pub(crate) fn change(&mut self, (name, value): StateChange, writes: Writes) -> [Vec<StateChange>; 2] {
        let former = self.locations.get(&name).copied().unwrap_or(Location::USUAL);
        let slot = if writes.in_place { former.slot } else { 1 - former.slot.min(1) };
        let parts = value.map(|value| writes.parts(&name, slot, &value)).unwrap_or_default();
        let count = parts.len() as u32;
        self.set(&name, if count == 0 { Location::USUAL } else { Location { slot, parts: count } });
        let overwritten = if slot == former.slot { count } else { 0 };
        [parts, (overwritten..former.parts).map(|part| (part_key(&name, former.slot, part), None)).collect()]
    }
}

impl Writes {
    fn parts(self, name: &str, slot: u8, value: &[u8]) -> Vec<StateChange> {
        let count = value.len().div_ceil(self.part_bytes).max(1);
        let part = |at: usize| {
            let bytes = &value[at * self.part_bytes..value.len().min((at + 1) * self.part_bytes)];
            (part_key(name, slot, at as u32), Some(encode_part(bytes, self.generation, count as u32)))
        };
        (0..count).map(part).collect()
    }

    pub(crate) fn spool(self, stem: String, rows: &[u8]) -> (SpoolEntry, Vec<StateChange>) {
        let entry = SpoolEntry { generation: self.generation, bytes: rows.len(), stem, parts: 0 };
        let parts = self.parts(&entry.name(), 0, rows);
        (SpoolEntry { parts: parts.len() as u32, ..entry }, parts)
    }
}

impl Checkpoint {
    /// Always one part under one key, since it says which of the others count.
    pub(crate) fn change(&self) -> StateChange {
        let json = serde_json::to_vec(self).expect("a checkpoint is valid JSON");
        (CHECKPOINT_NAME.to_owned(), Some(encode_part(&json, self.generation, 1)))
    }
}
