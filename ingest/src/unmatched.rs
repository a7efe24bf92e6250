//! The topics and tags that no mapping took, so that a user can see what to map next.

use std::collections::BTreeMap;
use std::sync::{Arc, LazyLock, Mutex, PoisonError};

use prometheus::{IntCounter, register_int_counter};
use serde::Serialize;
use wearline_schemas::Time;

use crate::value::cut;

static UNMATCHED: LazyLock<IntCounter> = LazyLock::new(|| {
    register_int_counter!("wearline_unmatched_total", "Messages and tags that no mapping took").expect("a unique name")
});

#[derive(Clone, Debug, PartialEq, Serialize)]
pub struct UnmatchedEntry {
    pub source: String,
    pub topic: String,
    /// Absent where the whole message matched nothing.
    pub tag: Option<String>,
    pub count: u64,
    pub last_seen: Option<Time>,
    /// The start of the first payload or value seen.
    pub sample: String,
}

type Key = (String, String, Option<String>);

/// Holds the first [`Unmatched::MOST_ENTRIES`] since the start. Clones share them.
#[derive(Clone, Debug, Default)]
pub struct Unmatched(Arc<Mutex<BTreeMap<Key, UnmatchedEntry>>>);

impl Unmatched {
    pub const MOST_ENTRIES: usize = 2_000;
    pub(crate) const TEXT_BYTES: usize = 256;

    /// So that the series shows 0, rather than nothing, until the first miss.
    pub(crate) fn register_metric() {
        LazyLock::force(&UNMATCHED);
    }

    /// By source, topic and tag.
    pub fn list(&self) -> Vec<UnmatchedEntry> {
        self.0.lock().unwrap_or_else(PoisonError::into_inner).values().cloned().collect()
    }

    pub(crate) fn note(
        &self,
        source: &str,
        topic: &str,
        tag: Option<&str>,
        seen: Option<Time>,
        sample: &dyn Fn() -> String,
    ) {
        UNMATCHED.inc();
        let short = |text: &str| cut(text, Self::TEXT_BYTES).to_owned();
        let key = (short(source), short(topic), tag.map(short));
        let mut entries = self.0.lock().unwrap_or_else(PoisonError::into_inner);
        if let Some(entry) = entries.get_mut(&key) {
            entry.count += 1;
            entry.last_seen = seen;
        } else if entries.len() < Self::MOST_ENTRIES {
            let (source, topic, tag) = key.clone();
            entries.insert(
                key,
                UnmatchedEntry { source, topic, tag, count: 1, last_seen: seen, sample: short(&sample()) },
            );
        }
    }
}
