//! The rebuilds that a partition's machines wait for, and the receipts for those who asked.

use std::collections::BTreeMap;
use std::time::Duration;

use serde::{Deserialize, Serialize};
use wearline_common::rebuild::{Receipt, Ticket};
use wearline_engine::{Offset, StateChange};
use wearline_ingest::{DecodeContext, Origin, decode_own};
use wearline_schemas::{Collect, Event, Notice, Reject};

pub(super) const REBUILD_PREFIX: &str = "rebuild/";

/// A rebuild waits until its causes have stopped coming for this long, so that a burst of them needs only one.
const QUIET_TIME: Duration = Duration::from_secs(2);
const LONGEST_WAIT: Duration = Duration::from_secs(300);
/// For all of a partition's attempts. One that needs more is given up, and begun again with fewer machines beside it.
const MAX_KEPT_BYTES: usize = 32 << 20;
const MAX_RECEIPTS: usize = 64;
const MAX_PROBLEMS: usize = 10;

/// Why a machine is to be rebuilt. The more urgent kinds may take more of the processor's time.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub(crate) enum Urgency {
    /// An event came a little late, so the figures are nearly right already.
    Routine,
    /// The settings have changed.
    Settings,
    /// An event was corrected or withdrawn, or came very late.
    Correction,
    /// Someone has asked for it.
    Request,
}

/// Stored as JSON. A new field needs a default.
#[derive(Default, Serialize, Deserialize)]
#[serde(default)]
pub(super) struct PendingRebuild {
    /// What the next attempt is for.
    pub next: Demand,
    pub attempt: Option<Attempt>,
    /// Why the last attempt failed.
    pub problem: Option<Notice>,
    #[serde(skip)]
    timer: QuietTimer,
    #[serde(skip)]
    changed: bool,
}

#[derive(Default, Serialize, Deserialize)]
#[serde(default)]
pub(super) struct Demand {
    pub urgency: Option<Urgency>,
    pub tickets: Vec<Ticket>,
    pub force: bool,
}

/// A rebuild that has started.
#[derive(Default, Serialize, Deserialize)]
#[serde(default)]
pub(super) struct Attempt {
    pub id: u64,
    /// That of its `Start` note.
    pub offset: Offset,
    pub demand: Demand,
    /// The events since then. `None` once they have not fitted.
    pub events: Option<KeptEvents>,
    /// The parts of the result so far, in base64.
    pub parts: Vec<String>,
}

/// Each event's sequence, and its JSON.
#[derive(Clone, Default, Serialize, Deserialize)]
pub(crate) struct KeptEvents(Vec<(Option<i64>, String)>);

#[derive(Default)]
struct QuietTimer {
    had_cause: bool,
    /// When the first and the last cause were seen.
    causes: Option<(Duration, Duration)>,
    is_due: bool,
}

#[derive(Default)]
pub(super) struct PendingRebuilds {
    by_machine: BTreeMap<Box<str>, PendingRebuild>,
    removed: Vec<Box<str>>,
    kept_bytes: usize,
    /// Oldest first.
    pub receipts: Vec<Receipt>,
    /// A command or the rebuilder waits for the next checkpoint.
    pub wants_checkpoint: bool,
}

impl Demand {
    fn add(&mut self, other: Demand) {
        (self.urgency, self.force) = (self.urgency.max(other.urgency), self.force || other.force);
        self.tickets.extend(other.tickets);
        self.tickets.sort_unstable();
        self.tickets.dedup();
    }
}

impl From<Urgency> for Demand {
    fn from(urgency: Urgency) -> Demand {
        Demand { urgency: Some(urgency), ..Demand::default() }
    }
}

impl PendingRebuild {
    /// `None` if it waits for nothing, or for its causes to stop coming.
    pub(super) fn due(&self) -> Option<Urgency> {
        let begun = self.attempt.as_ref().map(|attempt| attempt.demand.urgency.unwrap_or(Urgency::Routine));
        self.next.urgency.filter(|_| self.timer.is_due).max(begun)
    }

    pub(super) fn is_waiting(&self) -> bool {
        self.next.urgency.is_some() || self.attempt.is_some()
    }

    /// When it began to wait, by the commit loop's clock.
    pub(super) fn since(&self) -> Duration {
        self.timer.causes.map_or(Duration::ZERO, |(first, _)| first)
    }
}

impl PendingRebuilds {
    pub(super) fn get(&self, machine: &str) -> Option<&PendingRebuild> {
        self.by_machine.get(machine)
    }

    pub(super) fn iter(&self) -> impl Iterator<Item = (&str, &PendingRebuild)> {
        self.by_machine.iter().map(|(machine, pending)| (&**machine, pending))
    }

    pub(super) fn is_running(&self, machine: &str) -> bool {
        self.get(machine).is_some_and(|pending| pending.attempt.is_some())
    }

    fn change(&mut self, machine: &str) -> &mut PendingRebuild {
        if !self.by_machine.contains_key(machine) {
            self.by_machine.insert(machine.into(), PendingRebuild::default());
        }
        let pending = self.by_machine.get_mut(machine).expect("it was just inserted");
        pending.changed = true;
        pending
    }

    pub(super) fn ask(&mut self, machine: &str, demand: impl Into<Demand>) {
        let (pending, demand) = (self.change(machine), demand.into());
        // A stream of slightly late events must not keep a correction waiting.
        if demand.urgency > pending.next.urgency {
            pending.timer = QuietTimer::default();
        }
        pending.timer.had_cause |= demand.urgency >= pending.next.urgency;
        pending.next.add(demand);
    }

    /// Call it only when the log has been read to its end, since a backlog may hold more causes.
    pub(super) fn pass_time(&mut self, now: Duration) {
        for PendingRebuild { next, timer, .. } in self.by_machine.values_mut().filter(|it| it.next.urgency.is_some()) {
            let (first, last) = timer.causes.get_or_insert((now, now));
            if std::mem::take(&mut timer.had_cause) {
                *last = now;
            }
            timer.is_due =
                next.urgency == Some(Urgency::Request) || now - *last >= QUIET_TIME || now - *first >= LONGEST_WAIT;
        }
    }

    /// Replaces any earlier attempt, whose instance may have died.
    pub(super) fn start(&mut self, machine: &str, id: u64, offset: Offset) {
        let earlier = self.take_attempt(machine, |_| true);
        let pending = self.change(machine);
        let mut demand = std::mem::take(&mut pending.next);
        demand.add(earlier.map(|attempt| attempt.demand).unwrap_or_default());
        pending.timer = QuietTimer::default();
        pending.attempt = Some(Attempt { id, offset, demand, events: Some(KeptEvents::default()), parts: Vec::new() });
        self.wants_checkpoint = true;
    }

    /// Keeps an event of a machine that is being rebuilt.
    pub(super) fn keep(&mut self, machine: &str, event: &Event) {
        let (json, room) = (event.to_json(), MAX_KEPT_BYTES.saturating_sub(self.kept_bytes));
        let Some(Attempt { events, .. }) = &mut self.change(machine).attempt else { return };
        let bytes = json.len();
        match events {
            Some(kept) if bytes <= room => {
                kept.0.push((event.details.sequence, json));
                self.kept_bytes += bytes;
            }
            _ => self.kept_bytes -= events.take().map_or(0, |kept| kept.bytes()),
        }
    }

    /// A part that comes twice is ignored.
    pub(super) fn add_part(&mut self, machine: &str, id: u64, index: u32, data: String) {
        let is_next = |attempt: &Attempt| attempt.id == id && attempt.parts.len() == index as usize;
        if self.get(machine).is_some_and(|pending| pending.attempt.as_ref().is_some_and(is_next))
            && let Some(attempt) = &mut self.change(machine).attempt
        {
            attempt.parts.push(data);
        }
    }

    pub(super) fn take_attempt(&mut self, machine: &str, is_it: impl Fn(&Attempt) -> bool) -> Option<Attempt> {
        let pending = self.by_machine.get_mut(machine)?;
        let attempt = pending.attempt.take_if(|attempt| is_it(attempt))?;
        pending.changed = true;
        self.kept_bytes -= attempt.events.as_ref().map_or(0, KeptEvents::bytes);
        Some(attempt)
    }

    /// Records the outcome of an attempt that was taken.
    pub(super) fn finish(&mut self, machine: &str, demand: &Demand, problem: Option<Notice>) {
        for ticket in &demand.tickets {
            let receipt = self.receipt(*ticket);
            receipt.done += 1;
            receipt.failed += u64::from(problem.is_some());
            let shown = problem.as_ref().filter(|_| receipt.problems.len() < MAX_PROBLEMS);
            receipt.problems.extend(shown.map(|problem| format!("{machine}: {}", problem.message)));
        }
        let pending = self.change(machine);
        pending.problem = problem;
        if !pending.is_waiting() && pending.problem.is_none() {
            self.by_machine.remove(machine);
            self.removed.push(machine.into());
        }
    }

    /// For changing it.
    pub(super) fn receipt(&mut self, ticket: Ticket) -> &mut Receipt {
        self.wants_checkpoint = true;
        let at = self.receipts.iter().position(|receipt| receipt.ticket == ticket);
        let receipt = at.map_or_else(|| Receipt { ticket, ..Receipt::default() }, |at| self.receipts.remove(at));
        self.receipts.drain(..self.receipts.len().saturating_sub(MAX_RECEIPTS - 1));
        self.receipts.push_mut(receipt)
    }

    /// Loading the machine itself may have asked for a rebuild already.
    pub(super) fn restore(&mut self, machine: &str, saved: &[u8]) -> Option<&PendingRebuild> {
        let mut pending: PendingRebuild = serde_json::from_slice(saved).ok()?;
        if let Some(asked) = self.by_machine.remove(machine) {
            pending.next.add(asked.next);
            pending.changed = true;
        }
        self.kept_bytes += pending.attempt.iter().flat_map(|it| &it.events).map(KeptEvents::bytes).sum::<usize>();
        Some(self.by_machine.entry(machine.into()).or_insert(pending))
    }

    pub(super) fn keys(&self) -> usize {
        self.by_machine.len() + usize::from(!self.receipts.is_empty())
    }

    pub(super) fn take_changed(&mut self, all: bool) -> Vec<StateChange> {
        let key = |machine: &str| format!("{REBUILD_PREFIX}{machine}");
        let mut removed = std::mem::take(&mut self.removed);
        removed.retain(|machine| !self.by_machine.contains_key(machine));
        removed.sort_unstable();
        removed.dedup();
        let mut changes: Vec<_> = removed.iter().map(|machine| (key(machine), None)).collect();
        for (machine, pending) in &mut self.by_machine {
            if std::mem::take(&mut pending.changed) || all {
                changes.push((key(machine), Some(serde_json::to_vec(pending).expect("it is valid JSON"))));
            }
        }
        if (std::mem::take(&mut self.wants_checkpoint) || all) && !self.receipts.is_empty() {
            let receipts = serde_json::to_vec(&self.receipts).expect("they are valid JSON");
            changes.push((Receipt::STATE_KEY.to_owned(), Some(receipts)));
        }
        changes
    }
}

impl KeptEvents {
    pub(crate) fn len(&self) -> usize {
        self.0.len()
    }

    fn bytes(&self) -> usize {
        self.0.iter().map(|(_, json)| json.len()).sum()
    }

    /// Gives all but the first `skipped`, with their sequences.
    pub(crate) fn for_each(&self, skipped: usize, context: &DecodeContext, each: &mut dyn FnMut(Event<'_>)) {
        struct WithSequence<'a>(Option<i64>, &'a mut dyn FnMut(Event<'_>));
        impl Collect for WithSequence<'_> {
            fn event(&mut self, mut event: Event<'_>) {
                event.details.sequence = self.0;
                self.1(event);
            }

            /// Only limits that were lowered meanwhile can refuse an event now. The next rebuild finds it archived.
            fn reject(&mut self, _: Reject) {}
        }
        let origin = Origin { source: "log", position: &"", received: None };
        for (sequence, json) in self.0.iter().skip(skipped) {
            decode_own(json.as_bytes(), &origin, context, &mut WithSequence(*sequence, each));
        }
    }
}
