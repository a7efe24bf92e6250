//! Bounds what rumqttd's router remembers for ever: retained messages, subscribed topics, filters and client ids.
//!
//! The router cannot be made to forget, so when a quota is used up, what is there goes on working and what is new is
//! refused. This concerns only other subscribers: the source has stored a message before the router sees it.

use std::collections::BTreeSet;
use std::hash::BuildHasher;
use std::sync::{Arc, Weak};

use foldhash::fast::RandomState;
use foldhash::{HashMap, HashSet};
use wearline_mqtt::topic;
use wearline_schemas::content_id;

use crate::notices::SourceNotices;

const RETAINED_BYTES: usize = 32 << 20;
const TOPIC_BYTES: usize = 16 << 20;
const FILTER_BYTES: usize = 4 << 20;
/// For clean sessions, and as many again for persistent ones. The router keeps under a kilobyte for each.
const MAX_CLIENT_IDS: usize = 10_000;
/// Several times the number of connections, so that a name rests before it is used again.
const SPARE_NAMES: usize = 2_048;
/// What the router needs for each, besides its text.
const RETAINED_OVERHEAD_BYTES: usize = 768;
const TOPIC_OVERHEAD_BYTES: usize = 192;
const FILTER_OVERHEAD_BYTES: usize = 1024;
/// These have quotas of their own, so that other topics cannot crowd them out.
const OWN_PREFIXES: [&str; 2] = ["wearline/", "spBv1.0/STATE/"];

/// What the router may do with a message.
#[derive(Debug, PartialEq)]
pub(super) enum Admission {
    AsSent,
    WithoutRetaining,
    /// The topic's retained message is now out of date, and there is no room for the new one.
    ClearingRetained,
    Nothing,
}

/// What the router knows a client as.
pub(super) struct RouterName {
    pub name: String,
    /// For a spare name, which cannot have a persistent session. It is taken until this is dropped.
    pub lease: Option<Arc<()>>,
}

pub(super) struct Quota {
    hasher: RandomState,
    /// The size of each retained message, by its topic's hash.
    retained: HashMap<u64, usize>,
    topics: HashSet<u64>,
    filters: BTreeSet<String>,
    /// For other topics, and for Wearline's own.
    retained_bytes: [usize; 2],
    topic_bytes: [usize; 2],
    filter_bytes: usize,
    /// The hashes of those with persistent sessions, and of those with clean ones.
    client_ids: [HashSet<u64>; 2],
    spare_names: Vec<Weak<()>>,
    last_spare: usize,
    notices: Arc<SourceNotices>,
}

impl Quota {
    pub(super) fn new(notices: Arc<SourceNotices>) -> Quota {
        Quota {
            hasher: RandomState::default(),
            retained: HashMap::default(),
            topics: HashSet::default(),
            filters: BTreeSet::new(),
            retained_bytes: [0; 2],
            topic_bytes: [0; 2],
            filter_bytes: 0,
            client_ids: Default::default(),
            spare_names: (0..SPARE_NAMES).map(|_| Weak::new()).collect(),
            last_spare: 0,
            notices,
        }
    }

    /// Once there are too many client ids, new clients take turns with a few spare names.
    pub(super) fn admit_client(&mut self, client_id: &str, is_clean: bool) -> Option<RouterName> {
        let key = self.hasher.hash_one(client_id);
        let is_known = self.client_ids.iter().any(|ids| ids.contains(&key));
        let ids = &mut self.client_ids[usize::from(is_clean)];
        if is_known || (ids.len() < MAX_CLIENT_IDS && ids.insert(key)) {
            // The router refuses some characters that MQTT allows.
            return Some(RouterName { name: content_id(&[client_id.as_bytes()]), lease: None });
        }
        if !is_clean {
            self.report("new clients get no persistent session", client_id.as_bytes());
        }
        let mut turns = (1..=SPARE_NAMES).map(|step| (self.last_spare + step) % SPARE_NAMES);
        self.last_spare = turns.find(|index| self.spare_names[*index].strong_count() == 0)?;
        let lease = Arc::new(());
        self.spare_names[self.last_spare] = Arc::downgrade(&lease);
        Some(RouterName { name: format!("spare{}", self.last_spare), lease: Some(lease) })
    }

    /// Whether a client may subscribe to this filter.
    pub(super) fn admit_filter(&mut self, filter: &str) -> bool {
        if self.filters.contains(filter) {
            return true;
        }
        let bytes = self.filter_bytes + FILTER_OVERHEAD_BYTES + 4 * filter.len();
        if bytes > FILTER_BYTES {
            self.report("subscriptions to new filters are refused", filter.as_bytes());
            return false;
        }
        self.filter_bytes = bytes;
        self.filters.insert(filter.to_owned())
    }

    /// `bytes` is the size of the payload and its properties, or zero if the payload is empty.
    pub(super) fn admit_message(&mut self, name: &[u8], bytes: usize, retain: bool) -> Admission {
        let key = self.hasher.hash_one(name);
        let class = usize::from(OWN_PREFIXES.iter().any(|prefix| name.starts_with(prefix.as_bytes())));
        // Inside the router no topic begins with `$`, so wildcards match those too.
        let is_match = |filter: &String| name.starts_with(b"$") || topic::matches(filter, name);
        if !self.topics.contains(&key) && self.filters.iter().any(is_match) {
            let total = self.topic_bytes[class] + TOPIC_OVERHEAD_BYTES + name.len();
            if total > TOPIC_BYTES {
                self.report("messages on new topics are not passed on to other subscribers", name);
                return Admission::Nothing;
            }
            self.topic_bytes[class] = total;
            self.topics.insert(key);
        }
        // The router clears a retained message at any empty payload.
        if !retain && bytes > 0 {
            return Admission::AsSent;
        }
        let former = self.retained.remove(&key);
        self.retained_bytes[class] -= former.unwrap_or(0);
        let size = RETAINED_OVERHEAD_BYTES + 2 * name.len() + bytes;
        if bytes == 0 {
            return Admission::AsSent;
        }
        if self.retained_bytes[class] + size > RETAINED_BYTES {
            self.report("messages on new topics are not retained", name);
            return if former.is_some() { Admission::ClearingRetained } else { Admission::WithoutRetaining };
        }
        self.retained_bytes[class] += size;
        self.retained.insert(key, size);
        Admission::AsSent
    }

    fn report(&self, effect: &str, example: &[u8]) {
        self.notices.raise("broker_full", || {
            let example = String::from_utf8_lossy(&example[..example.len().min(200)]);
            format!(
                "the built-in broker's memory is full, so {effect}, such as {example:?}. Wearline itself \
                 still reads every message. Stop the client that makes up names and restart, or use a separate broker"
            )
        });
    }
}

#[cfg(test)]
mod tests {
    use wearline_common::Notices;

    use super::*;

    #[test]
    fn endless_client_ids_share_a_few_names_and_never_one_that_is_in_use() {
        let mut quota = Quota::new(SourceNotices::new("a", Notices::default()).into());
        let mut names = HashSet::default();
        names.extend((0..MAX_CLIENT_IDS).map(|n| quota.admit_client(&n.to_string(), true).unwrap().name));
        let connected = quota.admit_client("connected", true).unwrap();
        names.extend((0..3 * SPARE_NAMES).map(|n| quota.admit_client(&format!("x{n}"), true).unwrap().name));
        assert!(names.len() < MAX_CLIENT_IDS + SPARE_NAMES && !names.contains(&connected.name));
        assert!(quota.admit_client("persistent", false).unwrap().lease.is_none());
    }

    #[test]
    fn new_topics_are_bounded_and_crowd_out_neither_those_in_use_nor_wearlines_own() {
        let notices = Notices::default();
        let mut quota = Quota::new(SourceNotices::new("a", notices.clone()).into());
        assert!(quota.admit_filter("#"));
        assert_eq!(quota.admit_message(b"in/use", 100, true), Admission::AsSent);
        let junk = Vec::from_iter((0..100_000).map(|n| quota.admit_message(format!("j/{n}").as_bytes(), 10_000, true)));
        assert!(junk.iter().filter(|admission| **admission == Admission::AsSent).count() * 10_000 < RETAINED_BYTES);
        assert_eq!((&junk[30_000], &junk[99_999]), (&Admission::WithoutRetaining, &Admission::Nothing));
        assert_eq!(quota.admit_message(b"in/use", 100, true), Admission::AsSent);
        assert_eq!(quota.admit_message(b"wearline/projections/a", 20_000, true), Admission::AsSent);
        assert_eq!(quota.admit_message(b"in/use", 20_000, true), Admission::ClearingRetained);
        assert_eq!(notices.list()[0].notice.kind, "broker_full");
    }
}
