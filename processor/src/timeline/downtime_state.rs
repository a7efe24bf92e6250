//! The state machine that takes entries in order of time, and counts operating time, failures and downtime.

use std::sync::Arc;

use minicbor::{Decode, Encode};
use wearline_schemas::{Action, MachineState, Span, StopKind, Time};

use super::entry::{EntryKind, StopOutcome, TimelineEntry};
use super::signals::SignalStates;
use super::statistics::{FailureHistory, FailureStatistics, Losses, Outage};
use crate::name::Name;
use crate::plant::MachineProfile;
use crate::time::CurvePoint;

/// Further open stops are ignored: the machine is stopped already.
const MAX_OPEN_STOPS: usize = 64;

/// The result of replaying the entries up to `time`. It is cheap to clone.
#[derive(Clone, Debug, Default, Encode, Decode)]
#[cbor(map)]
pub(crate) struct DowntimeState {
    #[cbor(n(0), default)]
    pub time: Time,
    #[cbor(n(1), default)]
    pub operating: Span,
    #[cbor(n(2), default, with = "crate::cbor::shared")]
    pub statistics: Arc<FailureStatistics>,
    /// The latest outage, which a further failure may still join.
    #[n(3)]
    pub outage: Option<Outage>,
    /// The state `idle`, `planned` or `off` while it applies, and the element that reported it.
    #[n(4)]
    standby: Option<(MachineState, Option<Name>)>,
    #[cbor(n(5), default)]
    faults: Vec<Option<Name>>,
    /// For each kind, the latest end of its stops.
    #[cbor(n(6), default)]
    stopped_until: [Option<Time>; 3],
    #[cbor(n(7), default)]
    open_stops: Vec<TimelineEntry>,
    /// Whether the machine ran just before `time`, ignoring shifts.
    #[n(8)]
    ran: Option<bool>,
    /// The states that came with a signal. `standby` and `faults` hold those that came with none.
    #[cbor(n(9), default)]
    signals: SignalStates,
    /// The length of date-only stops that is still to be taken from the operating time.
    #[n(10)]
    pub(super) unplaced: Option<Span>,
}

impl DowntimeState {
    pub(crate) fn starting_at(time: Time) -> DowntimeState {
        DowntimeState { time, ..DowntimeState::default() }
    }

    /// Moves `time` forward. Adds a point to the operating-time curve wherever the machine starts or stops.
    pub(crate) fn advance(&mut self, to: Time, profile: &MachineProfile, points: &mut Vec<CurvePoint>) {
        while self.time < to {
            let ends = self.stopped_until.iter().flatten().copied();
            let next = ends.filter(|end| *end > self.time).fold(to, Time::min);
            let may_run = self.runs_at(self.time);
            let unplaced = self.unplaced.filter(|_| may_run);
            let next = unplaced.map_or(next, |unplaced| next.min(profile.calendar.after(self.time, unplaced)));
            let runs = may_run && unplaced.is_none();
            if self.ran.replace(runs) != Some(runs) {
                points.push(self.point());
            }
            let working = if self.is_planned() { Span::ZERO } else { profile.calendar.between(self.time, next) };
            if runs {
                self.operating = self.operating + working;
            } else if let Some(unplaced) = unplaced {
                self.unplaced = Some(unplaced - working).filter(|rest| *rest > Span::ZERO);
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

    pub(crate) fn point(&self) -> CurvePoint {
        CurvePoint { time: self.time, value: self.operating.micros() as f64 }
    }

    /// Applies an entry whose time is `self.time`. Returns the previous outage if the entry begins a new one.
    pub(crate) fn apply(
        &mut self,
        entry: &TimelineEntry,
        stop_outcome: StopOutcome,
        profile: &MachineProfile,
    ) -> Option<Outage> {
        // Only a finalised stop can still be open here: this entry was not known when that stop was replayed.
        self.open_stops.retain(|stop| !entry.overtakes(stop, profile.open_stop));
        let past = if entry.is_failure() { self.begin_or_join_outage(entry, profile) } else { None };
        match entry.kind {
            EntryKind::State(state) => self.enter(state, entry),
            EntryKind::Stop(kind) => match (entry.end, stop_outcome) {
                (Some(end), _) => self.stop_until(kind, end),
                (None, StopOutcome::Ongoing) if self.open_stops.len() < MAX_OPEN_STOPS => {
                    self.open_stops.push(entry.clone())
                }
                (None, StopOutcome::Lost) if kind == StopKind::Failure => {
                    self.outage.iter_mut().for_each(|outage| outage.end_was_lost = true);
                }
                (None, _) => {}
            },
            EntryKind::Work(action) => {
                let statistics = Arc::make_mut(&mut self.statistics);
                statistics.note_work(action, entry.element.as_ref(), entry.time);
                // A rise in the failure rate leaves with the element that caused it.
                if action.starts_a_life() || (action == Action::Retire && entry.element.is_some()) {
                    statistics.restart(entry.element.as_ref(), self.operating.hours(), profile.intensity.alert);
                }
            }
        }
        self.count_outage(profile);
        past
    }

    fn enter(&mut self, state: MachineState, entry: &TimelineEntry) {
        let ended_a_signals_state = state != MachineState::Fault && self.end_states(state, entry);
        match (entry.signal, state) {
            (Some(signal), _) => {
                self.signals.begin(signal, state, entry);
                // Only on a change, since repeated states may be dropped from the tail.
                if ended_a_signals_state && state == MachineState::Running {
                    self.signals.forget_replaced_by(signal, entry.time);
                }
            }
            (None, MachineState::Running) => {}
            (None, MachineState::Fault) if self.faults.contains(&entry.element) => {}
            (None, MachineState::Fault) => self.faults.push(entry.element.clone()),
            (None, _) => self.standby = Some((state, entry.element.clone())),
        }
    }

    /// A state that names an element ends only what that element began, as a PLC's fault bit does. Returns whether it
    /// ended a state that came with a signal.
    fn end_states(&mut self, state: MachineState, entry: &TimelineEntry) -> bool {
        let applies_to = |element: &Option<Name>| entry.element.is_none() || entry.element == *element;
        let had_faults = self.faults.len();
        self.faults.retain(|element| !(entry.may_end(None) && applies_to(element)));
        let ended_a_signals_fault =
            self.signals.end(entry, |open, element| open == MachineState::Fault && applies_to(element));
        let ended_a_fault = ended_a_signals_fault || self.faults.len() < had_faults;
        let ends_standby = |standby: MachineState, element: &Option<Name>| {
            state != MachineState::Running || applies_to(element) || (ended_a_fault && standby != MachineState::Planned)
        };
        self.standby.take_if(|(standby, element)| entry.may_end(None) && ends_standby(*standby, element));
        self.open_stops.retain(|stop| stop.time == entry.time || !entry.resumes(&stop.element));
        self.signals.end(entry, |open, element| open != MachineState::Fault && ends_standby(open, element))
            || ended_a_signals_fault
    }

    fn begin_or_join_outage(&mut self, entry: &TimelineEntry, profile: &MachineProfile) -> Option<Outage> {
        let (time, is_failing) = (self.time, self.is_failing());
        let is_near = |outage: &Outage| time == outage.end || time - outage.end < profile.merge_gap;
        let joins =
            self.outage.as_ref().is_some_and(|outage| is_failing || (outage.in_working_time && is_near(outage)));
        let past = if joins { None } else { self.close_outage() };
        let in_working_time = !self.is_planned() && profile.calendar.is_working(time);
        let operating = self.operating;
        let outage = self.outage.get_or_insert_with(|| Outage { start: time, operating, ..Outage::default() });
        outage.end = time;
        outage.in_working_time |= in_working_time;
        if let (None, Some(element)) = (&outage.element, &entry.element) {
            outage.element = Some(element.clone());
            if outage.counted {
                Arc::make_mut(&mut self.statistics).attribute_to(element, outage);
            }
        }
        if outage.reason.is_none() && outage.element == entry.element {
            outage.reason.clone_from(&entry.reason);
        }
        past
    }

    pub(super) fn close_outage(&mut self) -> Option<Outage> {
        let past = self.outage.take();
        if let Some(past) = past.as_ref().filter(|past| past.in_working_time) {
            Arc::make_mut(&mut self.statistics).close(past);
        }
        past
    }

    /// An outage becomes a failure as soon as it is known to cost working time and to be no micro-stop.
    fn count_outage(&mut self, profile: &MachineProfile) {
        let to_come = self.known_until() - self.time;
        let Some(outage) = self.outage.as_mut().filter(|outage| outage.in_working_time && !outage.counted) else {
            return;
        };
        if outage.end_was_lost || outage.length + to_come >= profile.micro_stop {
            outage.counted = true;
            Arc::make_mut(&mut self.statistics).count_failure(outage);
        }
    }

    /// Ends the open stops that a late stop closes, at its end or, if that is finalised, at `self.time`. Returns
    /// whether there were any.
    pub(crate) fn close_open_stops(&mut self, closing: &TimelineEntry) -> bool {
        let (EntryKind::Stop(kind), Some(end)) = (closing.kind, closing.end) else { return false };
        let count = self.open_stops.len();
        let same_id = |stop: &TimelineEntry| stop.id.is_some() && stop.id == closing.id;
        self.open_stops.retain(|stop| !same_id(stop) && (stop.time, stop.kind) != (closing.time, closing.kind));
        if self.open_stops.len() < count {
            self.stop_until(kind, end);
        }
        self.open_stops.len() < count
    }

    /// Whether a further entry may change the outcome of a stop that is open here.
    pub(crate) fn may_change_open_stop(&self, entry: &TimelineEntry, open_stop: Span) -> bool {
        self.open_stops.iter().any(|stop| stop.time == entry.time || entry.overtakes(stop, open_stop))
    }

    /// The later of `self.time` and the known end of the latest failure.
    pub(crate) fn known_until(&self) -> Time {
        self.stopped_until[StopKind::Failure as usize].map_or(self.time, |end| end.max(self.time))
    }

    fn has_open_stops(&self) -> bool {
        !self.open_stops.is_empty()
    }

    /// A history's losses, including the latest outage. `element` is `None` for the machine's own history.
    pub(crate) fn losses(&self, history: &FailureHistory, element: Option<&str>) -> Losses {
        let mut losses = history.losses;
        if let Some(outage) =
            self.outage.as_ref().filter(|each| element.is_none() || each.element.as_deref() == element)
        {
            losses.add(outage, !self.is_failing());
        }
        losses
    }

    /// For a time at or after `self.time`, ignoring shifts.
    pub(crate) fn runs_at(&self, time: Time) -> bool {
        let is_stopped = self.stopped_until.iter().flatten().any(|end| *end > time) || self.has_open_stops();
        self.standby.is_none() && self.faults.is_empty() && self.signals.all_run() && !is_stopped && !self.is_retired()
    }

    pub(crate) fn is_failing(&self) -> bool {
        !self.faults.is_empty() || self.signals.reports(MachineState::Fault) || self.is_stopped(StopKind::Failure)
    }

    /// The end of a planned stop, or [`Time::MAX`] if it has none or the machine is switched off or retired.
    pub(crate) fn planned_until(&self) -> Option<Time> {
        let is_open = self.is_retired()
            || matches!(self.standby, Some((MachineState::Planned | MachineState::Off, _)))
            || self.open_stops.iter().any(|stop| stop.kind == EntryKind::Stop(StopKind::Planned));
        if is_open { Some(Time::MAX) } else { self.stopped_until[StopKind::Planned as usize] }
    }

    /// A retired machine is in a planned standstill, so stray events add no operating time and no failure.
    pub(crate) fn is_retired(&self) -> bool {
        self.statistics.machine.retired.is_some()
    }

    /// Whether it is retired, or in a planned stop that is known to last until then.
    pub(super) fn is_planned_until(&self, time: Time) -> bool {
        self.is_retired() || self.stopped_until[StopKind::Planned as usize] >= Some(time)
    }

    fn is_planned(&self) -> bool {
        self.is_retired()
            || matches!(self.standby, Some((MachineState::Planned, _)))
            || self.signals.reports(MachineState::Planned)
            || self.is_stopped(StopKind::Planned)
    }

    fn is_stopped(&self, kind: StopKind) -> bool {
        self.stopped_until[kind as usize] > Some(self.time)
            || self.open_stops.iter().any(|stop| stop.kind == EntryKind::Stop(kind))
    }

    fn stop_until(&mut self, kind: StopKind, end: Time) {
        let until = &mut self.stopped_until[kind as usize];
        *until = (*until).max(Some(end));
    }
}
