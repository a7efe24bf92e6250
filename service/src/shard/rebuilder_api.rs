//! What the rebuilder asks of a shard, and how it makes a machine that a shard can adopt.

use std::sync::Arc;
use std::time::Duration;

use wearline_analysis::VersionStatus;
use wearline_common::log::Record;
use wearline_common::rebuild::RebuildStep;
use wearline_engine::Offset;
use wearline_processor::{Machine, Outputs, Verdict};
use wearline_schemas::{Event, Time};

use super::PlantShard;
use super::pending::{KeptEvents, Urgency};
use super::slot::{MachineSlot, inject_panic};
use super::versions::VersionMemory;
use crate::job::JobContext;

/// A machine whose rebuild may begin.
pub(crate) struct DueRebuild {
    pub machine: String,
    pub urgency: Urgency,
    /// When it began to wait, by the commit loop's clock.
    pub since: Duration,
}

/// An attempt whose `Start` note has been read.
pub(crate) struct StartedRebuild {
    /// Whether all earlier rows are in the archive.
    pub is_archived: bool,
    /// Whether to go on although the archive lacks history.
    pub force: bool,
    /// The time of the first event that the live state knows.
    pub first_time: Option<Time>,
    pub context: Arc<JobContext>,
}

impl PlantShard {
    pub(crate) fn waiting_rebuilds(&self) -> usize {
        self.state.rebuilds.iter().filter(|(_, pending)| pending.is_waiting()).count()
    }

    pub(crate) fn due_rebuilds(&self, allowed: &[Urgency]) -> impl Iterator<Item = DueRebuild> {
        self.state.rebuilds.iter().filter_map(move |(machine, pending)| {
            let urgency = pending.due().filter(|urgency| allowed.contains(urgency))?;
            Some(DueRebuild { machine: machine.to_owned(), urgency, since: pending.since() })
        })
    }

    /// The `Prepared` notes that are true once the rows before the offset `archived` are in the archive.
    pub(crate) fn prepared_notes(&self, archived: Offset) -> impl Iterator<Item = Record> {
        let ready =
            self.state.rebuilds.receipts.iter().filter(move |it| it.done < it.to_prepare && it.offset < archived);
        ready.map(|it| RebuildStep::Prepared { ticket: it.ticket, count: it.to_prepare }.record(&it.machine))
    }

    /// Whether the machine waits for a rebuild in this shard.
    pub(crate) fn awaits_rebuild(&self, machine: &str) -> bool {
        self.state.rebuilds.get(machine).is_some_and(|pending| pending.is_waiting())
    }

    /// `None` before the attempt's `Start` note, and after its end.
    pub(crate) fn started_rebuild(&mut self, machine: &str, id: u64, archived: Offset) -> Option<StartedRebuild> {
        let attempt = self.state.rebuilds.get(machine)?.attempt.as_ref().filter(|attempt| attempt.id == id)?;
        let slot = self.state.machines.index(machine).map(|index| &self.state.machines.slots[index]);
        Some(StartedRebuild {
            is_archived: attempt.offset < archived,
            force: attempt.demand.force,
            first_time: slot.and_then(|slot| slot.machine.first_time()),
            context: self.context.clone(),
        })
    }

    pub(crate) fn context(&self) -> Arc<JobContext> {
        self.context.clone()
    }

    /// The time of the first event that the machine's live state knows.
    pub(crate) fn first_time(&mut self, machine: &str) -> Option<Time> {
        let index = self.state.machines.index(machine)?;
        self.state.machines.slots[index].machine.first_time()
    }

    /// The first and the last time of the machine's events, and its saved state.
    pub(crate) fn live_state(&mut self, machine: &str) -> Option<((Time, Time), Vec<u8>)> {
        let index = self.state.machines.index(machine)?;
        let slot = &self.state.machines.slots[index];
        Some(((slot.machine.first_time()?, slot.newest()), slot.saved_machine()))
    }

    /// Whether the attempt is under way, and has kept all events since its start.
    pub(crate) fn can_finish_rebuild(&self, machine: &str, id: u64) -> bool {
        let attempt = self.state.rebuilds.get(machine).and_then(|pending| pending.attempt.as_ref());
        attempt.is_some_and(|attempt| attempt.id == id && attempt.events.is_some())
    }

    /// The machine's events since the attempt's `Start` note. `None` if it has ended, or they were too many.
    pub(crate) fn kept_events(&self, machine: &str, id: u64) -> Option<KeptEvents> {
        self.state.rebuilds.get(machine)?.attempt.as_ref().filter(|attempt| attempt.id == id)?.events.clone()
    }
}

/// A machine that is being replayed from its history.
pub(crate) struct RebuiltMachine<'a> {
    slot: MachineSlot,
    versions: VersionMemory,
    context: &'a JobContext,
    outputs: Outputs,
}

impl<'a> RebuiltMachine<'a> {
    /// Goes on from `machine`, which is usually new.
    pub(crate) fn new(machine: Machine, context: &'a JobContext) -> Self {
        let slot = MachineSlot::new(machine.name(), &context.plant, None);
        let (versions, outputs) = Default::default();
        RebuiltMachine { slot: MachineSlot { machine, ..slot }, versions, context, outputs }
    }

    /// Takes what [`History::for_each_version`](wearline_analysis::History::for_each_version) gives.
    #[inline]
    pub(crate) fn add(&mut self, event: &Event, status: VersionStatus) {
        match status {
            VersionStatus::Current => {
                inject_panic(event, self.context);
                let verdict = self.slot.machine.apply(&self.context.plant, event, &mut self.outputs);
                self.outputs.items.clear();
                self.outputs.notices.clear();
                if verdict == Verdict::Duplicate {
                    return;
                }
            }
            VersionStatus::Superseded | VersionStatus::Stray => {
                self.slot.unseen_until = self.slot.unseen_until.max(self.versions.note_superseded(event));
            }
            VersionStatus::Withdrawal => {}
        }
        self.versions.note(event);
    }

    /// The bytes for the `Part` notes.
    pub(crate) fn save(mut self) -> Vec<u8> {
        self.slot.versions = (!self.versions.is_empty()).then(|| Box::new(self.versions));
        self.slot.save()
    }
}
