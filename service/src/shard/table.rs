//! A partition's machines by name, and how many of each priority there may be.

use foldhash::HashMap;
use wearline_cpu_cache::{prefetch, same_name};
use wearline_processor::Plant;

use super::slot::{MachineSlot, Priority};

#[derive(Default)]
pub(super) struct MachineTable {
    pub slots: Vec<MachineSlot>,
    indexes: HashMap<Box<str>, usize>,
    /// A machine's events usually come together.
    last_index: usize,
    /// By [`Priority`].
    counts: [usize; 3],
    /// Machines whose saved state the next checkpoint deletes.
    pub removed: Vec<Box<str>>,
}

impl MachineTable {
    #[inline(always)]
    pub(super) fn index(&mut self, machine: &str) -> Option<usize> {
        if self.is_at(self.last_index, machine) { Some(self.last_index) } else { self.find_index(machine) }
    }

    #[inline(always)]
    fn is_at(&self, index: usize, machine: &str) -> bool {
        self.slots.get(index).is_some_and(|slot| same_name(slot.name.as_bytes(), machine.as_bytes()))
    }

    /// Machines tend to take turns in the order in which they were first heard.
    fn find_index(&mut self, machine: &str) -> Option<usize> {
        if self.is_at(self.last_index + 1, machine) {
            self.last_index += 1;
            if let Some([next, after]) = self.slots.get(self.last_index + 1..).and_then(<[MachineSlot]>::first_chunk) {
                prefetch(&*next.name);
                next.machine.prefetch();
                prefetch(after);
            }
        } else {
            self.last_index = *self.indexes.get(machine)?;
        }
        Some(self.last_index)
    }

    pub(super) fn count(&self, priority: Priority) -> usize {
        self.counts[priority as usize]
    }

    /// `slot.priority` is set.
    pub(super) fn add(&mut self, slot: MachineSlot) -> usize {
        self.counts[slot.priority as usize] += 1;
        self.indexes.insert(slot.name.clone(), self.slots.len());
        self.slots.push(slot);
        self.slots.len() - 1
    }

    /// Call it after the machine has changed.
    #[inline]
    pub(super) fn rank_again(&mut self, index: usize, plant: &Plant) {
        let slot = &mut self.slots[index];
        if slot.priority != Priority::Described {
            let priority = slot.rank(plant);
            self.counts[std::mem::replace(&mut slot.priority, priority) as usize] -= 1;
            self.counts[priority as usize] += 1;
        }
    }

    pub(super) fn remove(&mut self, index: usize) -> MachineSlot {
        let slot = self.slots.swap_remove(index);
        self.counts[slot.priority as usize] -= 1;
        self.indexes.remove(&slot.name);
        if let Some(moved) = self.slots.get(index) {
            self.indexes.insert(moved.name.clone(), index);
        }
        self.removed.push(slot.name.clone());
        slot
    }

    /// The removed machines that have not come back since.
    pub(super) fn take_removed(&mut self) -> Vec<Box<str>> {
        let mut removed = std::mem::take(&mut self.removed);
        removed.retain(|name| !self.indexes.contains_key(name));
        removed.sort_unstable();
        removed.dedup();
        removed
    }
}
