//! The machines of one partition: log entries in, outputs and archive rows out.

mod events;
pub(crate) mod handover;
mod idle;
mod oversized;
mod pending;
mod quarantine;
mod rebuild;
mod rebuilder_api;
mod recent_rejects;
mod signals;
mod slot;
mod table;
mod versions;

use std::sync::Arc;
use std::time::Duration;

use wearline_common::feed::Published;
use wearline_common::log::{Batch, Note, Record};
use wearline_common::rebuild::Receipt;
use wearline_common::{Subject, catch_panic};
use wearline_engine::{Effects, EngineError, LogEntry, Placement, RowsInMemory, Shard, StateChange};
use wearline_ingest::{Origin, decode_own};
use wearline_processor::{Outputs, Plant, Verdict};
use wearline_schemas::detail::MachineDetail;
use wearline_schemas::{Channel, Collect, Notice, Output, Span, Tick, Time};
use wearline_sink::archive::Rows;

use crate::job::JobContext;
use crate::metrics::Counters;
use events::{EntryHandler, Position};
use idle::{IdleTimer, TickNeeds};
pub(crate) use pending::{KeptEvents, Urgency};
use pending::{PendingRebuilds, REBUILD_PREFIX};
pub(crate) use rebuild::bug;
pub(crate) use rebuilder_api::{DueRebuild, RebuiltMachine, StartedRebuild};
use recent_rejects::RecentRejects;
pub(crate) use signals::signal_lookup;
use slot::{MachineSlot, Priority};
use table::MachineTable;

pub(crate) const MACHINE_PREFIX: &str = "machine/";
const REJECTS_KEY: &str = "rejects";
const STOP_SEQUENCE_KEY: &str = "stop-sequence";
const UNSEEN_KEY: &str = "unseen-until";
const PREPARED_KEY: &str = "prepared-until";

/// The machines of one partition, and their rows that wait for the archive.
pub struct PlantShard {
    context: Arc<JobContext>,
    counters: &'static Counters,
    state: ShardState,
}

struct ShardState {
    placement: Placement,
    machines: MachineTable,
    /// The newest event that was archived for a machine which has no state now. A new machine inherits it.
    unseen_until: Option<Time>,
    /// The same for what another writer archives. No state has had those events, so new alerts keep their usual ids.
    prepared_until: Option<Time>,
    recent_rejects: RecentRejects,
    rebuilds: PendingRebuilds,
    rows: Rows,
    outputs: Outputs,
    /// Not yet in the metric, whose atomic addition would wait for each reading's writes to memory.
    new_events: u64,
    /// Events and notes for machines that live in other partitions.
    misrouted: Batch,
}

impl PlantShard {
    pub(crate) fn new(context: Arc<JobContext>, placement: Placement) -> PlantShard {
        let state = ShardState {
            placement,
            machines: MachineTable::default(),
            unseen_until: None,
            prepared_until: None,
            recent_rejects: RecentRejects::default(),
            rebuilds: PendingRebuilds::default(),
            rows: Rows::default(),
            outputs: Outputs { with_projections: true, ..Outputs::default() },
            new_events: 0,
            misrouted: Batch::default(),
        };
        PlantShard { context, counters: Counters::get(), state }
    }

    pub(crate) fn detail(&mut self, machine: &str) -> Option<MachineDetail> {
        let index = self.state.machines.index(machine)?;
        detail(&self.state.machines.slots[index], &self.context.plant)
    }

    /// Rows for the archive are gathered in a recovery too; only publishing is off.
    fn emit(&mut self, entry: LogEntry<'_>, mut effects: Option<&mut Effects>) {
        for output in self.state.outputs.items.drain(..) {
            self.state.rows.output(&output, entry.written.unwrap_or_default());
            if let Some(effects) = &mut effects {
                let mut payload = self.context.encoder.encode(&output);
                let (channel, key) = match output {
                    Output::Alert(alert) => (Channel::Alerts, alert.machine),
                    Output::Projection(projection) if effects.fits(&payload) => {
                        (Channel::Projections, projection.machine)
                    }
                    Output::Projection(projection) => {
                        let machine = projection.machine.clone();
                        payload = oversized::shorten(projection, &self.context, |payload| effects.fits(payload));
                        (Channel::Projections, machine)
                    }
                    Output::Reject(reject) if effects.fits(&payload) => (Channel::Rejects, reject.source),
                    Output::Reject(reject) => {
                        payload = oversized::shorten_reject(&reject, &self.context);
                        (Channel::Rejects, reject.source)
                    }
                };
                self.counters.outputs[channel as usize].inc();
                effects.publish(Published { channel, key, payload });
            }
        }
        let misrouted = std::mem::take(&mut self.state.misrouted);
        if let Some(effects) = effects {
            effects.appends.extend_from_slice(misrouted.records());
        }
    }

    fn restore_machine(&mut self, name: &str, saved: &[u8]) -> Result<(), EngineError> {
        let (state, context) = (&mut self.state, &*self.context);
        let mut slot = MachineSlot::load(name, saved, &context.plant)?;
        slot.priority = slot.rank(&context.plant);
        if let Some(quarantine) = &slot.quarantine {
            context.notices.hold(Subject::machine(name), quarantine.notice(name));
        }
        // Only release 1, or a change of the settings, can leave more of these than there is room for.
        if slot.priority == Priority::Unused && !state.has_room_for(slot.priority, context) {
            state.unseen_until = state.unseen_until.max(Some(slot.machine.newest()));
            state.machines.removed.push(slot.name);
            return Ok(());
        }
        let has_new_meaning = slot.machine.has_outdated_history() && slot.priority != Priority::Unused;
        let has_history = slot.quarantine.is_some() || !slot.is_empty();
        if has_new_meaning || has_history && context.plant.present_name(name) != name {
            state.rebuilds.ask(name, Urgency::Settings);
            slot.changed = true;
        }
        slot.is_being_rebuilt = state.rebuilds.is_running(name);
        state.machines.add(slot);
        Ok(())
    }

    fn restore_rebuild(&mut self, name: &str, saved: &[u8]) -> Option<()> {
        let pending = self.state.rebuilds.restore(name, saved)?;
        pending.problem.iter().for_each(|problem| self.context.notices.hold(Subject::machine(name), problem.clone()));
        if let Some(index) = self.state.machines.index(name) {
            self.state.machines.slots[index].is_being_rebuilt = pending.attempt.is_some();
        }
        Some(())
    }

    /// The saved entries that are not machines. They are small, so every checkpoint writes them.
    fn numbers(&self) -> impl Iterator<Item = (&'static str, i64)> + use<> {
        let stop_sequence = Some(self.state.rows.last_stop_sequence).filter(|sequence| *sequence > 0);
        let numbers = [
            (STOP_SEQUENCE_KEY, stop_sequence),
            (UNSEEN_KEY, self.state.unseen_until.map(Time::micros)),
            (PREPARED_KEY, self.state.prepared_until.map(Time::micros)),
        ];
        numbers.into_iter().filter_map(|(key, number)| Some((key, number?)))
    }
}

/// On a copy, so that a panic in drawing a page changes nothing.
fn detail(slot: &MachineSlot, plant: &Plant) -> Option<MachineDetail> {
    catch_panic(|| slot.machine.clone().detail(plant)).ok()
}

/// For a machine that another instance holds.
pub(crate) fn detail_of_saved(name: &str, saved: &[u8], plant: &Plant) -> Option<MachineDetail> {
    detail(&MachineSlot::load(name, saved, plant).ok()?, plant)
}

impl Drop for PlantShard {
    /// The next owner of the partition holds these notices.
    fn drop(&mut self) {
        self.state.machines.slots.iter_mut().for_each(|slot| slot.release_near_misses(&self.context.notices));
        for slot in self.state.machines.slots.iter().filter(|slot| slot.quarantine.is_some()) {
            self.context.notices.clear(&Subject::machine(&slot.name), Notice::QUARANTINED);
        }
        for (machine, pending) in self.state.rebuilds.iter() {
            pending.problem.iter().for_each(|it| self.context.notices.clear(&Subject::machine(machine), &it.kind));
        }
    }
}

impl Shard for PlantShard {
    type Timers = Vec<(Box<str>, IdleTimer)>;

    fn into_timers(mut self) -> Self::Timers {
        self.state.machines.slots.iter_mut().map(|slot| (slot.name.clone(), std::mem::take(&mut slot.idle))).collect()
    }

    fn resume_timers(&mut self, timers: Self::Timers) {
        for (name, timer) in timers {
            if let Some(index) = self.state.machines.index(&name) {
                self.state.machines.slots[index].idle = timer.for_other_settings();
            }
        }
    }

    fn restore(&mut self, key: &str, saved: &[u8]) -> Result<(), EngineError> {
        let unknown = || EngineError::newer(format_args!("the saved {key:?}"));
        let number = || saved.try_into().map(i64::from_le_bytes).map_err(|_| unknown());
        match (key, key.strip_prefix(MACHINE_PREFIX)) {
            (_, Some(name)) => self.restore_machine(name, saved)?,
            (REJECTS_KEY, _) => self.state.recent_rejects = RecentRejects::load(saved).ok_or_else(unknown)?,
            (STOP_SEQUENCE_KEY, _) => self.state.rows.last_stop_sequence = number()?,
            (UNSEEN_KEY, _) => self.state.unseen_until = self.state.unseen_until.max(Some(Time::clamped(number()?))),
            (PREPARED_KEY, _) => self.state.prepared_until = Some(Time::clamped(number()?)),
            (Receipt::STATE_KEY, _) => {
                self.state.rebuilds.receipts = serde_json::from_slice(saved).map_err(|_| unknown())?
            }
            _ => key
                .strip_prefix(REBUILD_PREFIX)
                .and_then(|name| self.restore_rebuild(name, saved))
                .ok_or_else(unknown)?,
        }
        Ok(())
    }

    #[inline]
    fn apply(&mut self, entry: LogEntry<'_>, effects: Option<&mut Effects>) {
        let (context, state) = (&*self.context, &mut self.state);
        let position = &Position { partition: state.placement.partition, offset: entry.offset };
        state.outputs.received = entry.written;
        let counters = effects.is_some().then_some(self.counters);
        let mut handler = EntryHandler { context, state, counters, position, written: entry.written };
        match Note::parse(entry.payload) {
            None => {
                let origin = Origin { source: &context.log_name, position, received: entry.written };
                decode_own(entry.payload, &origin, &context.decoding, &mut handler);
            }
            Some(Note::Reject(reject)) => handler.reject(reject),
            Some(Note::Tick(tick)) => handler.tick(&tick),
            Some(Note::Command(command)) => handler.command(&command),
            Some(Note::Rebuild(note)) => handler.rebuild_step(note),
        }
        if !self.state.outputs.items.is_empty() || !self.state.misrouted.is_empty() {
            self.emit(entry, effects);
        }
    }

    fn end_batch(&mut self) {
        self.counters.of(&Verdict::New).inc_by(std::mem::take(&mut self.state.new_events));
    }

    fn ticks(&mut self, now: Duration, closing: bool) -> Vec<Record> {
        self.state.rebuilds.pass_time(now);
        let tick = |MachineSlot { name, machine, quarantine, idle, .. }: &mut MachineSlot| {
            let needs = || match quarantine {
                // With no source running, silence says nothing about a machine.
                None if self.context.is_without_sources => {
                    TickNeeds { needs_flush: machine.needs_flush(), tick_after: None, awaits_task: false }
                }
                None => TickNeeds {
                    needs_flush: machine.needs_flush(),
                    tick_after: machine.tick_needed_after(),
                    awaits_task: machine.awaits_task(),
                },
                Some(quarantine) => {
                    TickNeeds { needs_flush: !quarantine.is_announced, tick_after: None, awaits_task: false }
                }
            };
            let window = self.context.window;
            let quiet = idle.check(now, window, closing, needs);
            let quiet = quiet.or_else(|| {
                (machine.is_projection_deferred() && idle.may_refresh(now, window)).then_some(Span::ZERO)
            })?;
            Some(Note::Tick(Tick { machine: name.to_string(), after: machine.newest(), quiet }).record())
        };
        let slots = self.state.machines.slots.iter_mut();
        slots
            .filter_map(|slot| {
                slot.update_near_misses(&self.context.notices);
                tick(slot)
            })
            .collect()
    }

    fn wants_checkpoint(&self) -> bool {
        self.state.rebuilds.wants_checkpoint
    }

    fn unarchived_bytes(&self) -> usize {
        self.state.rows.bytes()
    }

    fn take_rows(&mut self) -> Option<(RowsInMemory, Vec<u8>)> {
        let rows = Some(self.state.rows.take()).filter(|rows| !rows.is_empty())?;
        let stored = rows.save();
        Some((RowsInMemory { bytes: rows.bytes(), rows: Arc::new(rows) }, stored))
    }

    fn keys(&self) -> u64 {
        (self.state.machines.slots.len() + self.numbers().count() + self.state.rebuilds.keys()) as u64
            + u64::from(!self.state.recent_rejects.is_empty())
    }

    fn take_changed(&mut self, all: bool) -> impl Iterator<Item = StateChange> {
        let numbers = self.numbers().map(|(key, number)| (key.to_owned(), Some(number.to_le_bytes().to_vec())));
        let ShardState { machines, recent_rejects, rebuilds, .. } = &mut self.state;
        let rejects = (std::mem::take(&mut recent_rejects.changed) || all && !recent_rejects.is_empty())
            .then(|| (REJECTS_KEY.to_owned(), Some(recent_rejects.save())));
        let removed = machines.take_removed().into_iter().map(|name| (format!("{MACHINE_PREFIX}{name}"), None));
        let changed = machines.slots.iter_mut().filter(move |slot| all || slot.changed).map(|slot| {
            slot.changed = false;
            (format!("{MACHINE_PREFIX}{}", slot.name), Some(slot.save()))
        });
        removed.chain(changed).chain(rejects).chain(numbers).chain(rebuilds.take_changed(all))
    }
}
