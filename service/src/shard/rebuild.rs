//! What the notes of a rebuild do to a partition. The result enters through the log, so a recovery repeats it exactly.

use base64::Engine as _;
use base64::engine::general_purpose::STANDARD;
use wearline_common::rebuild::{RebuildNote, RebuildStep};
use wearline_common::{Subject, catch_panic};
use wearline_processor::Outputs;
use wearline_schemas::{Notice, Projection, Time};

use super::events::EntryHandler;
use super::pending::{Attempt, Demand, KeptEvents, Urgency};
use super::quarantine::identified;
use super::slot::{MachineSlot, Priority};

impl EntryHandler<'_> {
    #[cold]
    pub(super) fn rebuild_step(&mut self, RebuildNote { machine, step }: RebuildNote) {
        let index = self.state.machines.index(&machine);
        if index.is_none() && !self.state.placement.holds(&machine) {
            return self.state.misrouted.note(step.record(&machine));
        }
        let (state, offset) = (&mut *self.state, self.position.offset);
        match step {
            RebuildStep::Prepare { ticket, until } => {
                let slot = index.map(|index| &mut state.machines.slots[index]);
                let unseen_until = slot.map_or(&mut state.prepared_until, |slot| {
                    slot.changed = true;
                    &mut slot.unseen_until
                });
                *unseen_until = Some(until).max(*unseen_until);
                let receipt = state.rebuilds.receipt(ticket);
                (receipt.to_prepare, receipt.machine, receipt.offset) = (receipt.to_prepare + 1, machine, offset);
            }
            RebuildStep::Prepared { ticket, count } => {
                let receipt = state.rebuilds.receipt(ticket);
                receipt.done = receipt.done.max(count);
            }
            RebuildStep::Request { ticket, force } => {
                let demand = Demand { urgency: Some(Urgency::Request), tickets: Vec::from_iter(ticket), force };
                state.rebuilds.ask(&machine, demand);
            }
            RebuildStep::Start { attempt } => {
                state.rebuilds.start(&machine, attempt, offset);
                index.into_iter().for_each(|index| state.machines.slots[index].is_being_rebuilt = true);
            }
            RebuildStep::Part { attempt, index, data } => state.rebuilds.add_part(&machine, attempt, index, data),
            RebuildStep::Finish { attempt, parts, included } => {
                // One that is not whole stays, and so is begun again.
                let is_it = |it: &Attempt| it.id == attempt && it.parts.len() == parts as usize && it.events.is_some();
                if let Some(Attempt { demand, events, parts, .. }) = state.rebuilds.take_attempt(&machine, is_it) {
                    let adopted = self.adopt(&machine, &parts, &events.unwrap_or_default(), included);
                    self.end_attempt(
                        &machine,
                        &demand,
                        adopted.err().map(|it| Notice::new(Notice::REBUILD_FAILED, it)),
                    );
                }
            }
            RebuildStep::Fail { attempt, problem, is_incomplete } => {
                if let Some(Attempt { demand, .. }) = state.rebuilds.take_attempt(&machine, |it| it.id == attempt) {
                    let kind = if is_incomplete { Notice::HISTORY_INCOMPLETE } else { Notice::REBUILD_FAILED };
                    self.end_attempt(&machine, &demand, Some(Notice::new(kind, problem)));
                }
            }
        }
    }

    fn end_attempt(&mut self, machine: &str, demand: &Demand, problem: Option<Notice>) {
        if let Some(index) = self.state.machines.index(machine) {
            self.state.machines.slots[index].is_being_rebuilt = false;
        }
        if let Some(earlier) = self.state.rebuilds.get(machine).and_then(|pending| pending.problem.as_ref())
            && problem.as_ref().is_none_or(|problem| problem.kind != earlier.kind)
        {
            self.context.notices.clear(&Subject::machine(machine), &earlier.kind);
        }
        if let Some(counters) = self.counters {
            (if problem.is_some() { &counters.failed_rebuilds } else { &counters.rebuilds }).inc();
        }
        problem.iter().for_each(|problem| self.context.notices.hold(Subject::machine(machine), problem.clone()));
        self.state.rebuilds.finish(machine, demand, problem);
    }

    /// Puts the result in the machine's place. After an error, which is the cause and the cure, nothing has changed.
    fn adopt(&mut self, name: &str, parts: &[String], events: &KeptEvents, included: usize) -> Result<(), String> {
        let (context, index) = (self.context, self.state.machines.index(name));
        let (plant, present_name) = (&context.plant, context.plant.present_name(name));
        let is_alias = present_name != name;
        let mut slot = MachineSlot::new(name, plant, None);
        let mut urgency = None;
        if !is_alias {
            let saved: Result<Vec<_>, _> = parts.iter().map(|part| STANDARD.decode(part)).collect();
            let loaded = saved.ok().and_then(|saved| MachineSlot::load(name, &saved.concat(), plant).ok());
            slot = loaded.ok_or("The result of its rebuild cannot be read. Run `wearline rebuild` again.")?;
            urgency = slot.machine.has_outdated_history().then_some(Urgency::Settings);
            events.for_each(included, &context.decoding, &mut |event| {
                urgency = urgency.max(slot.take(&event, context, &mut Outputs::default()).rebuild);
            });
        }
        if let Some(quarantine) = &slot.quarantine {
            return Err(bug(&quarantine.cause));
        }
        slot.priority = slot.rank(plant);
        if index.is_none() && (is_alias || slot.is_empty() || !self.state.has_room_for(slot.priority, context)) {
            self.state.unseen_until = self.state.unseen_until.max(slot.unseen_until);
            return if slot.priority == Priority::Unused {
                Ok(())
            } else {
                Err(too_many(context.decoding.limits.machines))
            };
        }

        let former = index.map(|index| &self.state.machines.slots[index]);
        let was_listed = former.is_some_and(|former| former.quarantine.is_some() || former.is_listed());
        let (saved, newest) = (former.map(MachineSlot::saved_machine), former.map(MachineSlot::newest));
        let mut outputs = Outputs { with_projections: true, ..Outputs::default() };
        let ended = catch_panic(|| slot.machine.take_over(saved.as_deref(), plant, &mut outputs));
        let ended = ended.map_err(|panic| bug(&format!("making its projection ({panic})")))?;
        if was_listed && !slot.is_listed() {
            let why = match is_alias {
                true => format!("The machine is now known as {present_name}."),
                false => "None of the machine's events counts any more.".to_owned(),
            };
            outputs.items.push(identified(removal(name, newest.unwrap_or_default(), why), &self.position.to_string()));
        }
        self.state.outputs.items.append(&mut outputs.items);

        let subject = Subject::machine(name);
        ended.iter().for_each(|notice| context.notices.clear(&subject, &notice.kind));
        if let Some(index) = index {
            let mut former = self.state.machines.remove(index);
            former.release_near_misses(&context.notices);
            context.notices.clear(&subject, Notice::QUARANTINED);
            slot.unseen_until = slot.unseen_until.max(former.unseen_until);
            slot.idle = former.idle.for_other_settings();
        } else {
            slot.unseen_until = slot.unseen_until.max(self.state.unseen_until).max(self.state.prepared_until);
        }
        if is_alias {
            // Only now are all of its rows sure to be archived. The empty machine stays, so that its cleared alerts'
            // ids are not used again if the alias is removed.
            slot.unseen_until = slot.unseen_until.max(newest);
            self.state.misrouted.note(RebuildStep::Request { ticket: None, force: false }.record(present_name));
        }
        slot.changed = true;
        self.state.machines.add(slot);
        urgency.into_iter().for_each(|urgency| self.state.rebuilds.ask(name, urgency));
        Ok(())
    }
}

/// Says that a machine is gone, in the way that every consumer already knows.
fn removal(machine: &str, time: Time, why: String) -> Projection {
    let verdict = Some(format!("{}{time}.", Projection::RETIRED_VERDICT));
    Projection {
        machine: machine.to_owned(),
        time,
        verdict,
        no_date: Some(why),
        retired: Some(time),
        ..Projection::default()
    }
}

/// The problem of a rebuild that panicked while `doing` something.
pub(crate) fn bug(doing: &str) -> String {
    format!(
        "The machine could not be rebuilt, because Wearline met a bug of its own while {doing}. Please report this. If an \
         event is named here, withdraw it, and the machine is rebuilt without it."
    )
}

fn too_many(most: usize) -> String {
    format!("This would be more than {most} machines. Raise `limits.machines`, and run `wearline rebuild`.")
}
