//! An in-memory cache of the plant's latest outputs, stored still encoded.

use std::collections::VecDeque;
use std::sync::{Arc, Mutex, MutexGuard, OnceLock, PoisonError};

use foldhash::HashMap;
use memchr::memmem;
use wearline_common::feed::Published;
use wearline_schemas::{Channel, Output, Projection, Reject, Status, Time};
use wearline_sink::encode;

use super::status::{StatusContext, fill_missing_fields};
use super::summary::MachineSummary;

const MAX_REJECTS: usize = 1_000;
const MAX_REJECT_BYTES: usize = 2 << 20;

/// The latest projection of each machine, and the latest rejects. Clones share the same cache.
///
/// The commit loop calls `publish`, so it must be fast: outputs are decoded lazily, and never under the lock.
#[derive(Clone, Default)]
pub struct OutputCache(Arc<Mutex<CacheContents>>);

#[derive(Default)]
struct CacheContents {
    /// Bounded by `[limits] machines` in each partition.
    machines: HashMap<String, Arc<CachedProjection>>,
    /// Newest first.
    rejects: VecDeque<Arc<[u8]>>,
    reject_bytes: usize,
    simulated: bool,
}

impl OutputCache {
    /// Stores a committed output. A projection replaces the machine's previous one, and alerts are ignored.
    pub fn publish(&self, published: Published) {
        let Published { channel, key, payload } = published;
        match channel {
            Channel::Projections => {
                let cached = Arc::new(CachedProjection::new(&payload));
                self.lock().machines.insert(key, cached);
            }
            Channel::Rejects => self.lock().push_reject(payload.into()),
            // Not needed: each projection already lists its machine's open alerts.
            Channel::Alerts => {}
        }
    }

    /// Labels the pages as simulated. Statuses and the forms then go by the latest event time, not the wall clock.
    pub fn mark_simulated(&self) {
        self.lock().simulated = true;
    }

    /// Decodes the machine's latest projection. Returns `None` if it has none, or if it cannot be decoded.
    pub fn projection(&self, machine: &str) -> Option<Projection> {
        self.get(machine)?.projection()
    }

    pub(super) fn is_simulated(&self) -> bool {
        self.lock().simulated
    }

    pub(super) fn get(&self, machine: &str) -> Option<Arc<CachedProjection>> {
        self.lock().machines.get(machine).cloned()
    }

    pub(super) fn summary(&self, machine: &str) -> Option<Arc<MachineSummary>> {
        self.get(machine)?.summary()
    }

    /// Every machine in service, the most urgent first. This decodes what changed since the last call.
    pub(super) fn ranked(&self, context: &StatusContext) -> Vec<RankedMachine> {
        self.ranked_where(|_| true, context)
    }

    /// Every machine with an open alert, and possibly others, the most urgent first. Monitoring polls often, so this
    /// avoids decoding most machines.
    pub(super) fn with_possible_alerts(&self, context: &StatusContext) -> Vec<RankedMachine> {
        self.ranked_where(|cached| cached.may_have_alerts, context)
    }

    /// Every machine with a notice, and possibly others, in no order. This too avoids decoding most machines.
    pub(super) fn with_possible_notices(&self) -> Vec<Arc<MachineSummary>> {
        self.entries_where(|cached| cached.may_have_notices).iter().filter_map(|cached| cached.summary()).collect()
    }

    /// The time of the plant's newest data.
    pub(super) fn newest(&self) -> Option<Time> {
        self.entries_where(|_| true).iter().filter_map(|cached| Some(cached.summary()?.time)).max()
    }

    /// The number of machines in service.
    pub(super) fn machine_count(&self) -> usize {
        let retired = self.entries_where(|cached| cached.may_be_retired).iter().filter(|it| it.is_retired()).count();
        self.lock().machines.len().saturating_sub(retired)
    }

    pub(super) fn is_retired(&self, machine: &str) -> bool {
        self.get(machine).is_some_and(|cached| cached.is_retired())
    }

    fn entries_where(&self, predicate: fn(&CachedProjection) -> bool) -> Vec<Arc<CachedProjection>> {
        self.lock().machines.values().filter(|cached| predicate(cached)).cloned().collect()
    }

    fn ranked_where(&self, predicate: fn(&CachedProjection) -> bool, context: &StatusContext) -> Vec<RankedMachine> {
        let entries = self.entries_where(predicate).into_iter().filter(|cached| !cached.is_retired());
        let machines: Vec<_> =
            entries.filter_map(|cached| Some(RankedMachine { summary: cached.summary()?, cached })).collect();
        let mut ranked: Vec<_> = machines.iter().collect();
        ranked.sort_by_cached_key(|&machine| context.rank(&machine.summary));
        ranked.into_iter().cloned().collect()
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

    fn lock(&self) -> MutexGuard<'_, CacheContents> {
        self.0.lock().unwrap_or_else(PoisonError::into_inner)
    }
}

impl CacheContents {
    fn push_reject(&mut self, payload: Arc<[u8]>) {
        self.reject_bytes += payload.len();
        self.rejects.push_front(payload);
        while self.rejects.len() > MAX_REJECTS || self.reject_bytes > MAX_REJECT_BYTES {
            self.reject_bytes -= self.rejects.pop_back().map_or(0, |oldest| oldest.len());
        }
    }
}

#[derive(Clone)]
pub(super) struct RankedMachine {
    pub summary: Arc<MachineSummary>,
    pub cached: Arc<CachedProjection>,
}

/// One machine's latest projection, compressed with LZ4.
pub(super) struct CachedProjection {
    compressed: Box<[u8]>,
    /// Found without parsing the JSON. Both are always true for Avro.
    may_have_alerts: bool,
    may_have_notices: bool,
    may_be_retired: bool,
    summary: OnceLock<Option<Arc<MachineSummary>>>,
}

impl CachedProjection {
    fn new(payload: &[u8]) -> CachedProjection {
        let may_contain = |text: &[u8]| !payload.starts_with(b"{") || memmem::find(payload, text).is_some();
        let (may_have_alerts, may_have_notices) = (may_contain(br#""alerts":[{"#), may_contain(br#""notices":[{"#));
        // Every format holds the verdict as plain text.
        let may_be_retired = memmem::find(payload, Projection::RETIRED_VERDICT.as_bytes()).is_some();
        // Copy it, because shrinking in place would keep most of the compressor's spare capacity allocated.
        let compressed = lz4_flex::compress_prepend_size(payload).as_slice().into();
        CachedProjection { compressed, may_have_alerts, may_have_notices, may_be_retired, summary: OnceLock::new() }
    }

    fn is_retired(&self) -> bool {
        self.may_be_retired && self.summary().is_some_and(|summary| summary.retired.is_some())
    }

    fn payload(&self) -> Vec<u8> {
        lz4_flex::decompress_size_prepended(&self.compressed).expect("it was compressed by `new`")
    }

    /// The projection as JSON, with the statuses of the context's moment.
    pub(crate) fn json(&self, context: &StatusContext) -> Option<Vec<u8>> {
        let summary = self.summary()?;
        // No element of a machine that was and is healthy has changed its status. That spares parsing most of a plant.
        if summary.status == Status::Ok && context.of_machine(&summary).status == Status::Ok {
            return encode::to_json(Channel::Projections, &self.payload()).ok();
        }
        let mut projection = self.projection()?;
        context.update_statuses(&mut projection);
        serde_json::to_vec(&Output::Projection(Box::new(projection))).ok()
    }

    pub(crate) fn projection(&self) -> Option<Projection> {
        // Parse directly as `Projection`: the tagged enum `Output` would first buffer every field.
        let read = || anyhow::Ok(serde_json::from_slice(&encode::to_json(Channel::Projections, &self.payload())?)?);
        let mut projection = read()
            .inspect_err(|error| {
                tracing::warn!("a published projection cannot be read, so the API leaves it out: {error}")
            })
            .ok()?;
        fill_missing_fields(&mut projection);
        Some(projection)
    }

    fn summary(&self) -> Option<Arc<MachineSummary>> {
        self.summary
            .get_or_init(|| self.projection().map(|projection| Arc::new(MachineSummary::of(projection))))
            .clone()
    }
}
