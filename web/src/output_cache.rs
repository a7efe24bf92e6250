//! The latest outputs of the whole plant, kept as they were published.

use std::collections::VecDeque;
use std::sync::{Arc, Mutex, MutexGuard, OnceLock, PoisonError};

use foldhash::HashMap;
use wearline_common::feed::Published;
use wearline_schemas::{Channel, Output, Projection, Reject};
use wearline_sink::encode;

use super::summary::Summary;

const MAX_REJECTS: usize = 1_000;
const MAX_REJECT_BYTES: usize = 2 << 20;

/// One projection for each machine, and the latest rejects. Clones share it.
///
/// Publishing is on the commit path, so nothing is decoded until someone asks, and never under the lock.
#[derive(Clone, Default)]
pub struct OutputCache(Arc<Mutex<Contents>>);

#[derive(Default)]
struct Contents {
    /// Bounded by `[limits] machines` in each partition.
    machines: HashMap<String, Arc<Entry>>,
    /// Newest first.
    rejects: VecDeque<Arc<[u8]>>,
    reject_bytes: usize,
    simulated: bool,
}

impl OutputCache {
    pub fn publish(&self, published: Published) {
        let Published { channel, key, payload } = published;
        match channel {
            Channel::Projections => {
                let entry = Arc::new(Entry::new(&payload));
                self.lock().machines.insert(key, entry);
            }
            Channel::Rejects => self.lock().push_reject(payload.into()),
            // A projection lists its machine's open alerts.
            Channel::Alerts => {}
        }
    }

    /// Labels the pages as simulated, and makes the forms follow the machines' clocks instead of ours.
    pub fn mark_simulated(&self) {
        self.lock().simulated = true;
    }

    pub fn projection(&self, machine: &str) -> Option<Projection> {
        self.entry(machine)?.projection()
    }

    pub(super) fn is_simulated(&self) -> bool {
        self.lock().simulated
    }

    pub(super) fn entry(&self, machine: &str) -> Option<Arc<Entry>> {
        self.lock().machines.get(machine).cloned()
    }

    /// Every machine, the most urgent first. This decodes what changed since the last call.
    pub(super) fn ranked(&self) -> Vec<Ranked> {
        self.ranked_among(|_| true)
    }

    /// At least the machines with an open alert. Monitors ask often, so most of the others are never decoded.
    pub(super) fn alerting(&self) -> Vec<Ranked> {
        self.ranked_among(|entry| entry.may_have_alerts)
    }

    pub(super) fn machine_count(&self) -> usize {
        self.lock().machines.len()
    }

    fn ranked_among(&self, wanted: fn(&Entry) -> bool) -> Vec<Ranked> {
        let entries: Vec<_> = self.lock().machines.values().filter(|entry| wanted(entry)).cloned().collect();
        let mut ranked: Vec<_> =
            entries.into_iter().filter_map(|entry| Some(Ranked { summary: entry.summary()?, entry })).collect();
        ranked.sort_unstable_by(|a, b| a.summary.urgency().cmp(&b.summary.urgency()));
        ranked
    }

    /// Newest first.
    pub(super) fn rejects(&self) -> Vec<Reject> {
        let payloads = self.lock().rejects.clone();
        let reject = |payload: Arc<[u8]>| match encode::decode(Channel::Rejects, &payload) {
            Ok(Output::Reject(reject)) => Some(reject),
            _ => None,
        };
        payloads.into_iter().filter_map(reject).collect()
    }

    fn lock(&self) -> MutexGuard<'_, Contents> {
        self.0.lock().unwrap_or_else(PoisonError::into_inner)
    }
}

impl Contents {
    fn push_reject(&mut self, payload: Arc<[u8]>) {
        self.reject_bytes += payload.len();
        self.rejects.push_front(payload);
        while self.rejects.len() > MAX_REJECTS || self.reject_bytes > MAX_REJECT_BYTES {
            self.reject_bytes -= self.rejects.pop_back().map_or(0, |oldest| oldest.len());
        }
    }
}

pub(super) struct Ranked {
    pub summary: Arc<Summary>,
    pub entry: Arc<Entry>,
}

/// One machine's latest projection.
pub(super) struct Entry {
    compressed: Box<[u8]>,
    may_have_alerts: bool,
    summary: OnceLock<Option<Arc<Summary>>>,
}

impl Entry {
    fn new(payload: &[u8]) -> Entry {
        let may_have_alerts = !payload.ends_with(br#","alerts":[]}"#);
        // A copy, because shrinking in place would keep most of the encoder's spare room.
        let compressed = lz4_flex::compress_prepend_size(payload).as_slice().into();
        Entry { compressed, may_have_alerts, summary: OnceLock::new() }
    }

    fn payload(&self) -> Vec<u8> {
        lz4_flex::decompress_size_prepended(&self.compressed).expect("it was compressed by `new`")
    }

    pub(crate) fn json(&self) -> Option<Vec<u8>> {
        encode::to_json(Channel::Projections, &self.payload()).ok()
    }

    pub(crate) fn projection(&self) -> Option<Projection> {
        // Straight into its own type: going through `Output` would first copy every field.
        let read = || anyhow::Ok(serde_json::from_slice(&encode::to_json(Channel::Projections, &self.payload())?)?);
        read()
            .inspect_err(|error| {
                tracing::warn!("a published projection cannot be read, so the API leaves it out: {error}")
            })
            .ok()
    }

    fn summary(&self) -> Option<Arc<Summary>> {
        self.summary.get_or_init(|| self.projection().map(|projection| Arc::new(Summary::of(&projection)))).clone()
    }
}
