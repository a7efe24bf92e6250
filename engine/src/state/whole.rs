//! A partition's whole saved state in memory, to be changed while no commit loop runs.

use std::collections::{BTreeMap, BTreeSet};

use super::{Checkpoint, SETTINGS_NAME, SHARD_PREFIX, StateLayout, StateReader, Writes};
use crate::{EngineError, Mover, Offset, Placement, Restore, StateChange};

/// The values of one partition, and which of them differ from what is stored.
#[derive(Default)]
pub(crate) struct WholeState {
    pub checkpoint: Option<Checkpoint>,
    /// Whether it has rows for the archive, or is in an earlier format.
    has_work: bool,
    values: BTreeMap<String, Vec<u8>>,
    changed: BTreeSet<String>,
    layout: StateLayout,
    stored_keys: Vec<String>,
}

/// The writes that replace a partition's state.
pub(crate) struct Rewrite {
    /// They have no effect until `last` is written, so they can take any number of transactions.
    pub staged: Vec<StateChange>,
    pub last: Vec<StateChange>,
}

impl WholeState {
    /// `load` passes the stored keys in sorted order.
    pub(crate) fn read(
        load: impl FnOnce(&mut Restore<'_>) -> Result<(), EngineError>,
    ) -> Result<WholeState, EngineError> {
        let (mut reader, mut values, mut stored_keys) = (StateReader::default(), BTreeMap::new(), Vec::new());
        load(&mut |key, stored| {
            stored_keys.push(key.to_owned());
            reader.take(key, stored, |name, value| {
                values.insert(name.to_owned(), value.to_vec());
                Ok(())
            })
        })?;
        reader.check_complete()?;
        let StateReader { checkpoint, layout, spool, is_old_format, .. } = reader;
        let has_work = is_old_format || !spool.is_empty();
        let state = WholeState { checkpoint, has_work, values, changed: BTreeSet::new(), layout, stored_keys };
        let (found, expected) = (state.shard_keys().count(), state.checkpoint.as_ref().map_or(0, |it| it.shard_keys));
        if found as u64 != expected {
            return Err(EngineError::damaged(format_args!(
                "a partition has {found} entries and should have {expected}"
            )));
        }
        Ok(state)
    }

    /// Whether all that was processed up to `committed` is saved and archived, so that no recovery depends on it.
    pub(crate) fn is_drained(&self, committed: Offset) -> bool {
        !self.has_work && self.checkpoint.as_ref().is_none_or(|checkpoint| checkpoint.saved >= committed)
    }

    /// The keys as the shard knows them.
    pub(crate) fn shard_keys(&self) -> impl Iterator<Item = &str> {
        self.values.keys().filter_map(|name| name.strip_prefix(SHARD_PREFIX))
    }

    /// Prepares it to be stored in another place, where `found` is. Returns the keys to delete in the former place.
    pub(crate) fn relocate(&mut self, found: Vec<String>) -> Vec<String> {
        self.layout = StateLayout::default();
        self.layout.leftovers = found;
        self.changed.extend(self.values.keys().cloned());
        // A place without a checkpoint may only hold parts of the first generation.
        self.checkpoint.iter_mut().for_each(|checkpoint| checkpoint.generation = 0);
        std::mem::take(&mut self.stored_keys)
    }

    /// Takes out the machines that `stays` refuses, with a copy of all that belongs to no machine.
    pub(crate) fn take_machines(&mut self, mover: &dyn Mover, stays: impl Fn(&str) -> bool) -> Leaving {
        let machine_of = |name: &str| mover.machine_of(name.strip_prefix(SHARD_PREFIX)?).map(str::to_owned);
        let leaves = |name: &String, _: &mut Vec<u8>| machine_of(name).is_some_and(|machine| !stays(&machine));
        let entries = self.values.extract_if(.., leaves);
        let machines: Vec<_> = entries.filter_map(|(name, value)| Some((machine_of(&name)?, name, value))).collect();
        self.changed.extend(machines.iter().map(|(_, name, _)| name.clone()));
        let others = self.values.iter().filter(|(name, _)| machine_of(name).is_none());
        Leaving { machines, others: others.map(|(name, value)| (name.clone(), value.clone())).collect() }
    }

    /// A partition without a checkpoint starts at `start`. It must have settings if it has anything.
    pub(crate) fn rewrite(mut self, start: Offset, partition_count: i32, part_bytes: usize) -> Rewrite {
        let mut staged: Vec<_> = self.layout.leftovers.drain(..).map(|key| (key, None)).collect();
        if self.values.is_empty() {
            return Rewrite { staged, last: Vec::new() };
        }
        let (saved, generation) = self.checkpoint.as_ref().map_or((start, 1), |it| (it.saved, it.generation + 1));
        let shard_keys = self.shard_keys().count() as u64;
        let mut last = Vec::new();
        for name in self.changed {
            let value = self.values.remove(&name);
            let [parts, deletions] =
                self.layout.change((name, value), Writes { generation, part_bytes, in_place: false });
            staged.extend(parts);
            last.extend(deletions);
        }
        last.push(Checkpoint { saved, pending: None, partition_count, shard_keys, generation }.change());
        Rewrite { staged, last }
    }

    fn set(&mut self, name: String, value: Vec<u8>) {
        self.changed.insert(name.clone());
        self.values.insert(name, value);
    }
}

/// Machines on their way out of one partition.
pub(crate) struct Leaving {
    /// The machine, the value's name, and the value.
    machines: Vec<(String, String, Vec<u8>)>,
    others: Vec<(String, Vec<u8>)>,
}

impl Leaving {
    pub(crate) fn machines(&self) -> BTreeSet<&str> {
        self.machines.iter().map(|(machine, ..)| machine.as_str()).collect()
    }

    /// Puts each machine into its partition among the first `partition_count` of `states`.
    pub(crate) fn place(self, states: &mut [WholeState], partition_count: i32, mover: &dyn Mover) {
        for (machine, name, value) in self.machines {
            states[Placement::of(&machine, partition_count) as usize].set(name, value);
        }
        // Every partition inherits, since these values also speak of machines that have no state.
        for state in &mut states[..partition_count as usize] {
            for (name, other) in &self.others {
                let own = state.values.get(name).map(Vec::as_slice);
                let inherited = match name.strip_prefix(SHARD_PREFIX) {
                    Some(key) => mover.inherit(key, own, other),
                    None => (name == SETTINGS_NAME && own.is_none()).then(|| other.clone()),
                };
                if let Some(value) = inherited.filter(|value| Some(value.as_slice()) != own) {
                    state.set(name.clone(), value);
                }
            }
        }
    }
}
