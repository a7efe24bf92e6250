//! What one entry of the log does to a partition's machines.

use std::fmt;

use wearline_common::log::{MachineCommand, QuarantineAction};
use wearline_common::{Subject, catch_panic};
use wearline_processor::{Verdict, reject_event, reject_extra_machine};
use wearline_schemas::{Body, Collect, Event, Notice, Output, Reject, Tick, Time};

use super::ShardState;
use super::quarantine::identified;
use super::slot::{MachineSlot, Outcome, Priority};
use crate::job::JobContext;
use crate::metrics::Counters;

/// Over all partitions. The readings of further such machines are archived without any state being kept.
const MAX_UNUSED_MACHINES: usize = 5_000;

pub(super) struct Position {
    pub partition: i32,
    pub offset: i64,
}

impl fmt::Display for Position {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "partition {}, offset {}", self.partition, self.offset)
    }
}

pub(super) struct EntryHandler<'a> {
    pub context: &'a JobContext,
    pub state: &'a mut ShardState,
    /// `None` in a recovery, whose events were counted the first time.
    pub counters: Option<&'a Counters>,
    pub position: &'a Position,
    pub written: Option<Time>,
}

impl Collect for EntryHandler<'_> {
    #[inline]
    fn event(&mut self, event: Event<'_>) {
        let machine = self.context.plant.present_name(event.machine);
        match self.state.machines.index(machine) {
            Some(index) if self.state.machines.slots[index].is_ordinary(&event) => {
                let verdict = self.state.machines.slots[index].apply(&event, self.context, &mut self.state.outputs);
                self.after_change(index);
                self.store(&event, verdict);
            }
            Some(index) => self.take_at(index, machine, event),
            None if self.state.placement.holds(machine) => self.take_for_new_machine(machine, event),
            None => {
                // An alias is in the wrong partition through no fault of the sender's.
                self.counters.filter(|_| machine == event.machine).inspect(|counters| counters.forwarded());
                self.state.misrouted.event_of(machine, event);
            }
        }
    }

    fn reject(&mut self, reject: Reject) {
        if self.state.recent_rejects.is_new(&reject) {
            self.state.outputs.items.push(Output::Reject(reject));
        }
    }
}

impl EntryHandler<'_> {
    #[inline(always)]
    fn store(&mut self, event: &Event, verdict: Verdict) {
        match (self.counters, &verdict) {
            (Some(_), Verdict::New) => self.state.new_events += 1,
            (Some(counters), _) => counters.of(&verdict).inc(),
            (None, _) => {}
        }
        match verdict {
            Verdict::New => self.state.rows.event(event, self.written.unwrap_or_default(), false),
            Verdict::PossibleDuplicate => self.state.rows.event(event, self.written.unwrap_or_default(), true),
            Verdict::Duplicate => {}
            Verdict::Refused(reason) => self.reject(reject_event(event, &self.context.log_name, &reason, self.written)),
        }
    }

    #[inline(never)]
    fn take_at(&mut self, index: usize, machine: &str, event: Event) {
        let slot = &mut self.state.machines.slots[index];
        let (outcome, is_kept) = (slot.take(&event, self.context, &mut self.state.outputs), slot.is_being_rebuilt);
        self.after_change(index);
        self.follow_up(machine, event, outcome, is_kept);
    }

    fn follow_up(&mut self, machine: &str, mut event: Event, outcome: Outcome, is_kept: bool) {
        // The archive numbers every stop, and a kept one must have the same number.
        if outcome.needs_sequence || is_kept && matches!(event.body, Body::Stop { .. }) {
            event.details.sequence = Some(self.state.rows.next_sequence(self.written.unwrap_or_default()));
        }
        if is_kept && matches!(outcome.verdict, Verdict::New | Verdict::PossibleDuplicate) {
            self.state.rebuilds.keep(machine, &event);
        }
        if let Some(urgency) = outcome.rebuild {
            self.state.rebuilds.ask(machine, urgency);
        }
        self.store(&event, outcome.verdict);
    }

    /// The event shows what the machine is worth, so it is applied first and the machine is admitted afterwards.
    #[cold]
    fn take_for_new_machine(&mut self, name: &str, event: Event) {
        let JobContext { plant, log_name, decoding, notices, .. } = self.context;
        let output_count = self.state.outputs.items.len();
        let mut slot = MachineSlot::new(name, plant, self.state.unseen_until.max(self.state.prepared_until));
        if Some(event.time) <= self.state.unseen_until {
            slot.machine.salt_alert_ids(self.position.offset);
        }
        let (outcome, is_kept) =
            (slot.take(&event, self.context, &mut self.state.outputs), self.state.rebuilds.is_running(name));
        (slot.is_being_rebuilt, slot.changed) = (is_kept, true);
        slot.priority = slot.rank(plant);
        if self.state.has_room_for(slot.priority, self.context) {
            let index = self.state.machines.add(slot);
            self.after_change(index);
            return self.follow_up(name, event, outcome, is_kept);
        }
        self.state.outputs.items.truncate(output_count);
        self.state.outputs.notices.clear();
        if slot.priority == Priority::Unused {
            self.state.unseen_until = self.state.unseen_until.max(Some(event.time));
            let message = format!(
                "Many machine names that no setting describes have arrived, such as {name:?}. Their readings are \
                 archived, at some cost in speed. Check that the mapping's `machine` holds a machine's name, and no time \
                 or serial number."
            );
            notices.raise(Subject::default(), Notice::new("unknown_machines", message));
            let outcome = Outcome { verdict: Verdict::PossibleDuplicate, rebuild: None, ..outcome };
            return self.follow_up(name, event, outcome, is_kept);
        }
        let reject = reject_extra_machine(&event, log_name, decoding.limits.machines, self.written);
        let message = format!("Events of new machines, such as {name:?}, are rejected: {}.", reject.reason);
        notices.raise(Subject::default(), Notice::new("too_many_machines", message));
        self.counters.inspect(|counters| counters.refused.inc());
        self.reject(reject);
    }

    #[inline(always)]
    fn after_change(&mut self, index: usize) {
        self.state.machines.rank_again(index, &self.context.plant);
        while let Some(notice) = self.state.outputs.notices.pop() {
            self.context.notices.raise(Subject::machine(&self.state.machines.slots[index].name), notice);
        }
        if self.state.machines.slots[index].quarantine.as_ref().is_some_and(|quarantine| !quarantine.is_announced) {
            self.announce_quarantine(index);
        }
    }

    #[cold]
    fn announce_quarantine(&mut self, index: usize) {
        let MachineSlot { name, quarantine: Some(quarantine), .. } = &mut self.state.machines.slots[index] else {
            return;
        };
        quarantine.is_announced = true;
        self.context.notices.hold(Subject::machine(name), quarantine.notice(name));
        self.state.outputs.items.push(quarantine.projection(name, &self.position.to_string()));
    }

    pub(super) fn tick(&mut self, tick: &Tick) {
        let Some(index) = self.state.machines.index(&tick.machine) else { return };
        let (slot, plant) = (&mut self.state.machines.slots[index], &self.context.plant);
        slot.changed = true;
        if slot.quarantine.is_none()
            && let Err(panic) = catch_panic(|| slot.machine.tick(plant, tick, &mut self.state.outputs))
        {
            slot.isolate(plant, format!("closing the window of its event at {} ({panic})", tick.after));
        }
        self.after_change(index);
    }

    /// Does nothing to a machine that is not quarantined, so a command that is sent twice does no harm.
    pub(super) fn command(&mut self, command: &MachineCommand) {
        let (state, plant, position) = (&mut *self.state, &self.context.plant, self.position.to_string());
        let Some(index) = state.machines.index(&command.machine) else { return };
        let Some(quarantine) = state.machines.slots[index].quarantine.take() else { return };
        let mut slot = state.machines.remove(index);
        slot.release_near_misses(&self.context.notices);
        self.context.notices.clear(&Subject::machine(&slot.name), Notice::QUARANTINED);
        if command.action == QuarantineAction::Reset {
            state.unseen_until = state.unseen_until.max(slot.unseen_until).max(Some(quarantine.last_known().0));
            return quarantine.reset(&slot.name, &position, &mut state.outputs.items);
        }
        if slot.resume(&quarantine.state, plant).is_err() {
            slot.quarantine = Some(quarantine);
        }
        if slot.quarantine.is_none() {
            match catch_panic(|| slot.machine.projection(plant)) {
                Ok(projection) => state.outputs.items.push(identified(projection, &position)),
                Err(panic) => slot.isolate(plant, format!("making its projection after a release ({panic})")),
            }
        }
        slot.quarantine.iter_mut().for_each(|quarantine| quarantine.is_announced = false);
        (slot.changed, slot.ranked_parameters) = (true, usize::MAX);
        slot.priority = slot.rank(plant);
        let index = state.machines.add(slot);
        self.after_change(index);
    }
}

impl ShardState {
    /// Each priority has a limit of its own, so names that no setting describes never crowd out those that one does.
    pub(super) fn has_room_for(&self, priority: Priority, context: &JobContext) -> bool {
        let (machines, limit) = (&self.machines, context.decoding.limits.machines);
        match priority {
            Priority::Unused => {
                machines.count(priority)
                    < limit.min(MAX_UNUSED_MACHINES.div_ceil(self.placement.partition_count as usize))
            }
            Priority::Undescribed => machines.count(priority) + machines.count(Priority::Described) < limit,
            Priority::Described => machines.count(priority) < limit,
        }
    }
}
