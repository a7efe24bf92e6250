//! The topics and tags that no mapping took, so that a user can see what to map next.

use std::collections::{BTreeMap, VecDeque};
use std::sync::{Arc, LazyLock, Mutex, PoisonError};

use prometheus::{IntCounter, register_int_counter};
use serde::Serialize;
use wearline_schemas::Time;

use crate::value::truncate;

static UNMATCHED: LazyLock<IntCounter> = LazyLock::new(|| {
    register_int_counter!("wearline_unmatched_total", "Messages and tags that no mapping took").expect("a unique name")
});

/// One topic, or one tag on a topic, that no mapping took. Each text is cut to 256 bytes.
#[derive(Clone, Debug, PartialEq, Serialize)]
pub struct UnmatchedEntry {
    /// The source's name in the settings.
    pub source: String,
    /// The MQTT or Kafka topic that it arrived on.
    pub topic: String,
    /// Absent where the whole message matched nothing.
    pub tag: Option<String>,
    /// How often it has arrived since it was listed.
    pub count: u64,
    /// When it last arrived, by our clock.
    pub last_seen: Option<Time>,
    /// The start of the first payload or value seen.
    pub sample: String,
}

type Key = (String, String, Option<String>);

#[derive(Debug, Default)]
struct Listing {
    /// Each with whether it has arrived again since eviction last looked at it.
    entries: BTreeMap<Key, (UnmatchedEntry, bool)>,
    eviction_order: VecDeque<Key>,
}

impl Listing {
    /// The second-chance algorithm: what keeps arriving stays, and what came once goes.
    fn evict_one(&mut self) {
        while let Some(key) = self.eviction_order.pop_front() {
            if !self.entries.get_mut(&key).is_some_and(|(_, has_repeated)| std::mem::take(has_repeated)) {
                self.entries.remove(&key);
                return;
            }
            self.eviction_order.push_back(key);
        }
    }
}

/// Up to [`Unmatched::MAX_ENTRIES`] unmatched topics and tags. Clones share one list.
#[derive(Clone, Debug, Default)]
pub struct Unmatched(Arc<Mutex<Listing>>);

impl Unmatched {
    /// A further topic or tag takes the place of one that has not arrived lately.
    pub const MAX_ENTRIES: usize = 2_000;
    pub(crate) const TEXT_BYTES: usize = 256;

    /// Makes the metric show 0 from the start, instead of being absent.
    pub(crate) fn register_metric() {
        LazyLock::force(&UNMATCHED);
    }

    /// A copy of the entries, sorted by source, topic and tag.
    pub fn list(&self) -> Vec<UnmatchedEntry> {
        self.0.lock().unwrap_or_else(PoisonError::into_inner).entries.values().map(|(entry, _)| entry.clone()).collect()
    }

    /// Returns whether another entry had to make room.
    pub(crate) fn add(
        &self,
        source: &str,
        topic: &str,
        tag: Option<&str>,
        seen: Option<Time>,
        sample: &dyn Fn() -> String,
    ) -> bool {
        UNMATCHED.inc();
        let short = |text: &str| truncate(text, Self::TEXT_BYTES).to_owned();
        let key = (short(source), short(topic), tag.map(short));
        let mut listing = self.0.lock().unwrap_or_else(PoisonError::into_inner);
        if let Some((entry, has_repeated)) = listing.entries.get_mut(&key) {
            (entry.count, entry.last_seen, *has_repeated) = (entry.count + 1, seen, true);
            return false;
        }
        let is_full = listing.entries.len() >= Self::MAX_ENTRIES;
        if is_full {
            listing.evict_one();
        }
        let (source, topic, tag) = key.clone();
        let entry = UnmatchedEntry { source, topic, tag, count: 1, last_seen: seen, sample: short(&sample()) };
        listing.eviction_order.push_back(key.clone());
        listing.entries.insert(key, (entry, false));
        is_full
    }
}
