//! Joins stored parts into values again.

use std::collections::BTreeMap;

use super::record::{VERSION, decode_part, parse_key};
use super::writer::{Location, StateLayout};
use super::{CHECKPOINT_NAME, Checkpoint, SPOOL_PREFIX, SpoolEntry};
use crate::EngineError;

/// Takes a partition's keys in sorted order.
#[derive(Default)]
pub(crate) struct StateReader {
    pub checkpoint: Option<Checkpoint>,
    pub layout: StateLayout,
    /// By generation.
    pub spool: BTreeMap<u64, SpoolEntry>,
    /// An earlier release saved some of it.
    pub is_old_format: bool,
    /// Values of which only some parts have come.
    incomplete: BTreeMap<String, BTreeMap<u32, Vec<u8>>>,
}

impl StateReader {
    /// Calls `restore` with a value's name and bytes when its last part comes.
    pub(crate) fn take(
        &mut self,
        key: &str,
        stored: &[u8],
        restore: impl FnOnce(&str, &[u8]) -> Result<(), EngineError>,
    ) -> Result<(), EngineError> {
        let (name, slot, index) = parse_key(key);
        if name.starts_with(SPOOL_PREFIX) {
            let entry =
                SpoolEntry::parse(&name).ok_or_else(|| EngineError::newer(format_args!("the saved {key:?}")))?;
            if self.is_committed(key, entry.generation)? {
                let entry = self.spool.entry(entry.generation).or_insert(entry);
                entry.parts = entry.parts.max(index.saturating_add(1));
            }
            return Ok(());
        }
        let part = decode_part(key, stored)?;
        self.is_old_format |= part.version < VERSION;
        if name == CHECKPOINT_NAME {
            let unreadable = |error| EngineError::damaged(format_args!("its checkpoint is unreadable ({error})"));
            self.checkpoint = Some(serde_json::from_slice(part.bytes).map_err(unreadable)?);
            return Ok(());
        }
        if !self.is_committed(key, part.generation)? {
            return Ok(());
        }
        self.layout.set(&name, Location { slot, parts: part.count });
        if part.count == 1 {
            return restore(&name, part.bytes);
        }
        let parts = self.incomplete.entry(name.to_string()).or_default();
        parts.insert(index, part.bytes.to_vec());
        if parts.len() < part.count as usize {
            return Ok(());
        }
        let parts: Vec<_> = self.incomplete.remove(&*name).into_iter().flat_map(BTreeMap::into_values).collect();
        restore(&name, &parts.concat())
    }

    /// Call it after the last key.
    pub(crate) fn check_complete(&self) -> Result<(), EngineError> {
        match self.incomplete.keys().next() {
            Some(name) => Err(EngineError::damaged(format_args!("a part of {name:?} is missing"))),
            None => Ok(()),
        }
    }

    /// Only the generation right after the checkpoint's can be unfinished. A later one means that the checkpoint is lost.
    fn is_committed(&mut self, key: &str, generation: u64) -> Result<bool, EngineError> {
        let last = self.checkpoint.as_ref().map_or(0, |checkpoint| checkpoint.generation);
        match generation.saturating_sub(last) {
            0 => return Ok(true),
            1 => self.layout.leftovers.push(key.to_owned()),
            _ => return Err(EngineError::damaged(format_args!("{key:?} is there, but its checkpoint is gone"))),
        }
        Ok(false)
    }
}
