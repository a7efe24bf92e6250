//! Remembers which machines each file has, so that the next read of one machine opens only its own files.

use std::collections::{BTreeSet, HashMap};
use std::sync::{Mutex, MutexGuard, PoisonError};

use twox_hash::XxHash3_64;

use super::layout::ListedFile;

const MAX_BYTES: usize = 8 << 20;
/// About what an entry takes beside its hashes.
const ENTRY_BYTES: usize = 160;

/// Files never change, so an entry is never wrong.
#[derive(Default)]
pub(super) struct MachineIndex(Mutex<Entries>);

#[derive(Default)]
struct Entries {
    /// The sorted hashes of each file's machines.
    files: HashMap<ListedFile, Box<[u32]>>,
    bytes: usize,
}

impl MachineIndex {
    /// False only if the file is known to have none of these machines.
    pub(super) fn may_hold(&self, entry: &ListedFile, machines: &BTreeSet<String>) -> bool {
        let entries = self.entries();
        entries.files.get(entry).is_none_or(|known| machines.iter().any(|it| known.binary_search(&hash(it)).is_ok()))
    }

    pub(super) fn insert<'a>(&self, entry: &ListedFile, machines: impl Iterator<Item = &'a String>) {
        let mut entries = self.entries();
        if entries.files.contains_key(entry) {
            return;
        }
        if entries.bytes > MAX_BYTES {
            *entries = Entries::default();
        }
        let mut hashes: Box<[u32]> = machines.map(|name| hash(name)).collect();
        hashes.sort_unstable();
        entries.bytes += ENTRY_BYTES + size_of_val(&*hashes);
        entries.files.insert(entry.clone(), hashes);
    }

    /// The index only saves work, so it is safe to use after a panic elsewhere.
    fn entries(&self) -> MutexGuard<'_, Entries> {
        self.0.lock().unwrap_or_else(PoisonError::into_inner)
    }
}

fn hash(machine: &str) -> u32 {
    XxHash3_64::oneshot(machine.as_bytes()) as u32
}
