//! The topics and tags that no mapping took, so that a user can see what to map next.

use std::collections::BTreeMap;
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
    /// How often it has arrived since the service started.
    pub count: u64,
    /// When it last arrived, by our clock.
    pub last_seen: Option<Time>,
    /// The start of the first payload or value seen.
    pub sample: String,
}

type Key = (String, String, Option<String>);

/// The first [`Unmatched::MAX_ENTRIES`] unmatched topics and tags. Clones share one list.
#[derive(Clone, Debug, Default)]
pub struct Unmatched(Arc<Mutex<BTreeMap<Key, UnmatchedEntry>>>);

impl Unmatched {
    /// Further topics and tags are counted in the metric, but not listed.
    pub const MAX_ENTRIES: usize = 2_000;
    pub(crate) const TEXT_BYTES: usize = 256;

    /// Makes the metric show 0 from the start, instead of being absent.
    pub(crate) fn register_metric() {
        LazyLock::force(&UNMATCHED);
    }

    /// A copy of the entries, sorted by source, topic and tag.
    pub fn list(&self) -> Vec<UnmatchedEntry> {
        self.0.lock().unwrap_or_else(PoisonError::into_inner).values().cloned().collect()
    }

    pub(crate) fn add(
        &self,
        source: &str,
        topic: &str,
        tag: Option<&str>,
        seen: Option<Time>,
        sample: &dyn Fn() -> String,
    ) {
        UNMATCHED.inc();
        let short = |text: &str| truncate(text, Self::TEXT_BYTES).to_owned();
        let key = (short(source), short(topic), tag.map(short));
        let mut entries = self.0.lock().unwrap_or_else(PoisonError::into_inner);
        if let Some(entry) = entries.get_mut(&key) {
            entry.count += 1;
            entry.last_seen = seen;
        } else if entries.len() < Self::MAX_ENTRIES {
            let (source, topic, tag) = key.clone();
            entries.insert(
                key,
                UnmatchedEntry { source, topic, tag, count: 1, last_seen: seen, sample: short(&sample()) },
            );
        }
    }
}
