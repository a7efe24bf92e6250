//! The signals of the machines that this instance holds, and their `near_miss` notices.

use std::sync::Arc;

use wearline_common::{Notices, Subject};
use wearline_engine::EngineHandle;
use wearline_processor::{Plant, SeenSignal};
use wearline_schemas::Notice;
use wearline_web::{SignalLookup, SignalPage, SignalQuery};

use super::PlantShard;
use super::slot::MachineSlot;
use crate::job::PlantJob;

/// The commit loop only filters and copies one page. The nearest names are found on the caller's thread.
pub(crate) fn signal_lookup(handle: EngineHandle<PlantJob>, plant: Arc<Plant>) -> SignalLookup {
    Arc::new(move |query| {
        let query = query.clone();
        let page = handle.call(move |engine| Ok(select(engine.shards().map(|shard| &*shard), &query)))?;
        Some(SignalPage {
            signals: page.signals.into_iter().map(|signal| plant.with_nearest(signal)).collect(),
            ..page
        })
    })
}

fn select<'a>(shards: impl Iterator<Item = &'a PlantShard>, query: &SignalQuery) -> SignalPage {
    let mut machines: Vec<_> =
        shards.flat_map(|shard| shard.state.machines.slots.iter().map(|slot| (slot, &shard.context.plant))).collect();
    machines.sort_unstable_by_key(|&(slot, _)| &slot.name);
    let mut accepts = query.filter();
    let all = machines.into_iter().flat_map(|(slot, plant)| slot.machine.signals(plant));
    let mut page = SignalPage::default();
    for seen in all.filter(|seen: &SeenSignal| accepts(seen.names, seen.is_described)) {
        if page.total >= query.offset && page.signals.len() < query.limit {
            page.signals.push(seen.to_signal());
        }
        page.total += 1;
    }
    page
}

impl MachineSlot {
    /// A machine whose every name is a slip has no projection, so the instance must hold its notices.
    pub(super) fn update_near_misses(&mut self, notices: &Notices) {
        if !self.machine.near_misses().eq(&self.held_near_misses) {
            self.release_near_misses(notices);
            self.held_near_misses = self.machine.near_misses().cloned().collect();
            for notice in &self.held_near_misses {
                notices.hold(Subject::machine(&self.name), notice.clone());
            }
        }
    }

    pub(super) fn release_near_misses(&mut self, notices: &Notices) {
        if !std::mem::take(&mut self.held_near_misses).is_empty() {
            notices.clear(&Subject::machine(&self.name), Notice::NEAR_MISS);
        }
    }
}
