//! Reads entries in order of time, and counts operating time, failures and downtime.

use std::sync::Arc;

use serde::{Deserialize, Serialize};
use wearline_schemas::{MachineState, Span, StopKind, Time};

use super::accounts::{Account, Accounts, Losses, Outage};
use super::entry::{Entry, Fate, Kind};
use crate::Name;
use crate::plant::Profile;
use crate::time::Knot;

/// Further stops that are open at once change nothing: the machine stands already.
const MOST_OPEN_STOPS: usize = 64;

/// Everything that follows from the entries up to `time`. It is cheap to copy.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub(crate) struct Ledger {
    pub time: Time,
    pub operating: Span,
    pub accounts: Arc<Accounts>,
    /// The latest one, which a further failure may yet join.
    pub outage: Option<Outage>,
    /// `idle`, `planned` or `off`, and the element that said so.
    rest: Option<(MachineState, Option<Name>)>,
    faults: Vec<Option<Name>>,
    /// For each kind, the latest end of its stops.
    stopped_until: [Option<Time>; 3],
    open_stops: Vec<Entry>,
    /// Whether the machine ran just before `time`, shifts aside.
    ran: Option<bool>,
}

impl Ledger {
    pub(crate) fn starting_at(time: Time) -> Ledger {
        Ledger { time, ..Ledger::default() }
    }

    /// Adds a knot wherever the machine starts or stops running.
    pub(crate) fn advance(&mut self, to: Time, profile: &Profile, knots: &mut Vec<Knot>) {
        while self.time < to {
            let ends = self.stopped_until.iter().flatten().copied();
            let next = ends.filter(|end| *end > self.time).fold(to, Time::min);
            let runs = self.runs_at(self.time);
            if self.ran.replace(runs) != Some(runs) {
                knots.push(self.knot());
            }
            let working = if self.is_planned() { Span::ZERO } else { profile.calendar.between(self.time, next) };
            if runs {
                self.operating = self.operating + working;
            } else if self.is_failing()
                && let Some(outage) = &mut self.outage
            {
                outage.length = outage.length + (next - self.time);
                outage.downtime = outage.downtime + working;
                outage.end = next;
                outage.in_working_time |= working > Span::ZERO;
            }
            self.time = next;
            self.count_outage(profile);
        }
    }

    pub(crate) fn knot(&self) -> Knot {
        Knot { time: self.time, value: self.operating.micros() as f64 }
    }

    /// Takes an entry at the ledger's own time. Returns the outage that it has put in the past.
    pub(crate) fn apply(&mut self, entry: &Entry, fate: Fate, profile: &Profile) -> Option<Outage> {
        // A stop that is overtaken while open began before the editable past, from where this entry was not in sight.
        self.open_stops.retain(|stop| !entry.overtakes(stop, profile.open_stop));
        let past = if entry.is_failure() { self.begin_or_join_outage(entry, profile) } else { None };
        match entry.kind {
            Kind::State(MachineState::Fault) if self.faults.contains(&entry.element) => {}
            Kind::State(MachineState::Fault) => self.faults.push(entry.element.clone()),
            Kind::State(state) => self.enter(state, entry),
            Kind::Stop(kind) => match (entry.end, fate) {
                (Some(end), _) => self.stop_until(kind, end),
                (None, Fate::Lasts) if self.open_stops.len() < MOST_OPEN_STOPS => self.open_stops.push(entry.clone()),
                (None, Fate::Lost) if kind == StopKind::Failure => {
                    self.outage.iter_mut().for_each(|outage| outage.end_was_lost = true);
                }
                (None, _) => {}
            },
            Kind::Work(action) => {
                let accounts = Arc::make_mut(&mut self.accounts);
                accounts.note_work(action, entry.element.as_ref(), entry.time);
                if action.starts_a_life() {
                    accounts.restart(entry.element.as_ref(), self.operating.hours(), profile.intensity.alert);
                }
            }
        }
        self.count_outage(profile);
        past
    }

    /// A state that names an element ends only what that element began, as a PLC's fault bit does.
    fn enter(&mut self, state: MachineState, entry: &Entry) {
        let speaks_for = |element: &Option<Name>| entry.element.is_none() || entry.element == *element;
        let had_faults = self.faults.len();
        self.faults.retain(|element| !speaks_for(element));
        if state != MachineState::Running {
            self.rest = Some((state, entry.element.clone()));
            return;
        }
        let mended = self.faults.len() < had_faults;
        self.rest.take_if(|(rest, element)| speaks_for(element) || (mended && *rest != MachineState::Planned));
        self.open_stops.retain(|stop| stop.time == entry.time || !entry.resumes(&stop.element));
    }

    fn begin_or_join_outage(&mut self, entry: &Entry, profile: &Profile) -> Option<Outage> {
        let (time, is_failing) = (self.time, self.is_failing());
        let is_near = |outage: &Outage| time == outage.end || time - outage.end < profile.merge_gap;
        let past = self.outage.take_if(|outage| !(is_failing || (outage.in_working_time && is_near(outage))));
        if let Some(past) = past.as_ref().filter(|past| past.in_working_time) {
            Arc::make_mut(&mut self.accounts).close(past);
        }
        let in_working_time = !self.is_planned() && profile.calendar.is_working(time);
        let operating = self.operating;
        let outage = self.outage.get_or_insert_with(|| Outage { start: time, operating, ..Outage::default() });
        outage.end = time;
        outage.in_working_time |= in_working_time;
        if let (None, Some(element)) = (&outage.element, &entry.element) {
            outage.element = Some(element.clone());
            if outage.counted {
                Arc::make_mut(&mut self.accounts).lay_to(element, outage);
            }
        }
        if outage.reason.is_none() && outage.element == entry.element {
            outage.reason.clone_from(&entry.reason);
        }
        past
    }

    /// An outage becomes a failure as soon as it is known to cost working time and to be no micro-stop.
    fn count_outage(&mut self, profile: &Profile) {
        let to_come = self.known_until() - self.time;
        let Some(outage) = self.outage.as_mut().filter(|outage| outage.in_working_time && !outage.counted) else {
            return;
        };
        if outage.end_was_lost || outage.length + to_come >= profile.micro_stop {
            outage.counted = true;
            Arc::make_mut(&mut self.accounts).count_failure(outage);
        }
    }

    /// Ends the open stops that a late stop closes, as nearly at its end as still can be. Says whether there were any.
    pub(crate) fn close_open_stops(&mut self, closing: &Entry) -> bool {
        let (Kind::Stop(kind), Some(end)) = (closing.kind, closing.end) else { return false };
        let count = self.open_stops.len();
        let same_id = |stop: &Entry| stop.id.is_some() && stop.id == closing.id;
        self.open_stops.retain(|stop| !same_id(stop) && (stop.time, stop.kind) != (closing.time, closing.kind));
        if self.open_stops.len() < count {
            self.stop_until(kind, end);
        }
        self.open_stops.len() < count
    }

    /// Whether a further entry may change the fate of a stop that is open here.
    pub(crate) fn is_in_doubt_after(&self, entry: &Entry, open_stop: Span) -> bool {
        self.open_stops.iter().any(|stop| stop.time == entry.time || entry.overtakes(stop, open_stop))
    }

    /// The ledger's time or, if later, the end of a failure.
    pub(crate) fn known_until(&self) -> Time {
        self.stopped_until[StopKind::Failure as usize].map_or(self.time, |end| end.max(self.time))
    }

    fn has_open_stops(&self) -> bool {
        !self.open_stops.is_empty()
    }

    /// An account's losses with the latest outage among them. `element` is `None` for the machine's own.
    pub(crate) fn losses(&self, account: &Account, element: Option<&str>) -> Losses {
        let mut losses = account.losses;
        if let Some(outage) =
            self.outage.as_ref().filter(|each| element.is_none() || each.element.as_deref() == element)
        {
            losses.add(outage, !self.is_failing());
        }
        losses
    }

    /// For a time at or after the ledger's own, shifts aside.
    pub(crate) fn runs_at(&self, time: Time) -> bool {
        let is_stopped = self.stopped_until.iter().flatten().any(|end| *end > time) || self.has_open_stops();
        self.rest.is_none() && self.faults.is_empty() && !is_stopped
    }

    pub(crate) fn is_failing(&self) -> bool {
        !self.faults.is_empty() || self.is_stopped(StopKind::Failure)
    }

    fn is_planned(&self) -> bool {
        matches!(self.rest, Some((MachineState::Planned, _))) || self.is_stopped(StopKind::Planned)
    }

    fn is_stopped(&self, kind: StopKind) -> bool {
        self.stopped_until[kind as usize] > Some(self.time)
            || self.open_stops.iter().any(|stop| stop.kind == Kind::Stop(kind))
    }

    fn stop_until(&mut self, kind: StopKind, end: Time) {
        let until = &mut self.stopped_until[kind as usize];
        *until = (*until).max(Some(end));
    }
}
