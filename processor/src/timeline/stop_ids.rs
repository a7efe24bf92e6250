//! Tells a stop's corrections from other stops that reuse its id, such as an alarm's code.
//!
//! One correction may move a stop anywhere. But an id that comes with three separate periods names no one stop.

use minicbor::{Decode, Encode};

use super::TimelineEntry;
use crate::deduplication::RecentHashes;
use crate::hash::hash_parts;

const MAX_MOVED: usize = 64;

#[derive(Clone, Debug, Default, Encode, Decode)]
#[cbor(map)]
pub(super) struct StopIds {
    /// Stops that a correction moved to a separate period, as they were before it. Oldest first.
    #[cbor(n(0), default)]
    moved: Vec<TimelineEntry>,
    #[cbor(n(1), default)]
    reused: RecentHashes,
}

impl StopIds {
    pub(super) fn is_reused(&self, stop: &TimelineEntry) -> bool {
        stop.is_correctable() && stop.id.is_some_and(|id| self.reused.contains(id))
    }

    pub(super) fn mark_reused(&mut self, stop: &TimelineEntry) {
        stop.id.into_iter().for_each(|id| self.reused.insert(id));
    }

    /// Notes that `new` is about to replace `old`. If that shows their id to be reused, returns the stop that `old`
    /// replaced by mistake.
    pub(super) fn note_correction(&mut self, old: &TimelineEntry, new: &TimelineEntry) -> Option<TimelineEntry> {
        if !are_separate(old, new) {
            return None;
        }
        let earlier = self.moved.iter().position(|each| each.id == new.id).map(|at| self.moved.remove(at));
        if let Some(earlier) = earlier.filter(|earlier| are_separate(earlier, new)) {
            self.mark_reused(new);
            return Some(earlier);
        }
        self.moved.drain(..self.moved.len().saturating_sub(MAX_MOVED - 1));
        self.moved.push(old.clone());
        None
    }
}

/// A reused id identifies a stop only together with its start.
pub(super) fn with_own_id(stop: TimelineEntry) -> TimelineEntry {
    let id = stop.id.map(|id| hash_parts(&[&id.to_le_bytes(), &stop.time.micros().to_le_bytes()]));
    TimelineEntry { id, ..stop }
}

fn are_separate(one: &TimelineEntry, other: &TimelineEntry) -> bool {
    let precedes = |first: &TimelineEntry, next: &TimelineEntry| {
        first.time < next.time && first.end.unwrap_or(first.time) <= next.time
    };
    precedes(one, other) || precedes(other, one)
}
