//! Tells a maintenance record that was sent again with another time from other work that reuses its id.
//!
//! A sender that gives no time gets a new one at each retry. But an id that comes with three times names no one job.

use minicbor::{Decode, Encode};

use super::{EntryKind, TimelineEntry};
use crate::deduplication::RecentHashes;

const MAX_REPEATS: usize = 16;

pub(crate) enum WorkIdCheck {
    /// The entry counts.
    Counts,
    /// Earlier work has its id, so it does not count.
    Repeats,
    /// The entry counts, and so does this earlier one, which was taken for a repeat.
    Restores(TimelineEntry),
}

#[derive(Clone, Debug, Default, Encode, Decode)]
#[cbor(map)]
pub(super) struct WorkIds {
    /// Entries that were not counted, oldest first.
    #[cbor(n(0), default)]
    repeats: Vec<TimelineEntry>,
    #[cbor(n(1), default)]
    reused: RecentHashes,
}

impl WorkIds {
    pub(super) fn holds(&self, entry: &TimelineEntry) -> bool {
        self.repeats.contains(entry)
    }

    /// `entry` is not a duplicate.
    pub(super) fn check(&mut self, entry: &TimelineEntry, tail: &[TimelineEntry]) -> WorkIdCheck {
        let (EntryKind::Work(_), Some(id)) = (entry.kind, entry.id) else { return WorkIdCheck::Counts };
        let is_same_job = |each: &TimelineEntry| {
            (each.id, each.kind, &each.element, &each.reason) == (entry.id, entry.kind, &entry.element, &entry.reason)
                && each.task == entry.task
        };
        if let Some(at) = self.repeats.iter().position(is_same_job) {
            self.reused.insert(id);
            return WorkIdCheck::Restores(self.repeats.remove(at));
        }
        if self.reused.contains(id) || !tail.iter().rev().take(super::MAX_ENTRIES).any(is_same_job) {
            return WorkIdCheck::Counts;
        }
        self.repeats.drain(..self.repeats.len().saturating_sub(MAX_REPEATS - 1));
        self.repeats.push(entry.clone());
        WorkIdCheck::Repeats
    }
}
