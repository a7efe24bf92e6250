//! Deduplication of rejects, by the ids of the most recent ones.

use std::collections::VecDeque;

use foldhash::HashSet;
use wearline_schemas::Reject;

/// More than any source holds unacknowledged.
const REMEMBERED: usize = 16 * 1024;
const VERSION: u8 = 1;

#[derive(Default)]
pub(crate) struct RecentRejects {
    oldest_first: VecDeque<u64>,
    known: HashSet<u64>,
    pub changed: bool,
}

impl RecentRejects {
    pub(crate) fn is_new(&mut self, reject: &Reject) -> bool {
        let short_id = reject.id.get(..16).and_then(|digits| u64::from_str_radix(digits, 16).ok());
        short_id.is_none_or(|id| self.remember(id))
    }

    fn remember(&mut self, id: u64) -> bool {
        if !self.known.insert(id) {
            return false;
        }
        self.oldest_first.push_back(id);
        if let Some(oldest) = (self.oldest_first.len() > REMEMBERED).then(|| self.oldest_first.pop_front()).flatten() {
            self.known.remove(&oldest);
        }
        self.changed = true;
        true
    }

    pub(crate) fn is_empty(&self) -> bool {
        self.oldest_first.is_empty()
    }

    pub(crate) fn save(&self) -> Vec<u8> {
        std::iter::once(VERSION).chain(self.oldest_first.iter().flat_map(|id| id.to_le_bytes())).collect()
    }

    /// `None` for a version that this release does not know.
    pub(crate) fn load(bytes: &[u8]) -> Option<RecentRejects> {
        let (ids, _) = bytes.strip_prefix(&[VERSION])?.as_chunks();
        let oldest_first: VecDeque<u64> = ids.iter().copied().map(u64::from_le_bytes).collect();
        Some(RecentRejects { known: oldest_first.iter().copied().collect(), oldest_first, changed: false })
    }
}
