//! A state, stop or maintenance event in the timeline, and the order in which they are replayed.

use std::borrow::Cow;
use std::cmp::Reverse;

use minicbor::{Decode, Encode};
use wearline_schemas::{Action, MachineState, Span, StopKind, Time};

use super::signals::SignalId;
use crate::hash::{StableBytes, stable_fields, stable_hash};
use crate::name::Name;

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Encode, Decode)]
#[cbor(flat)]
pub(crate) enum EntryKind {
    #[n(0)]
    State(#[n(0)] MachineState),
    #[n(1)]
    Stop(#[n(0)] StopKind),
    #[n(2)]
    Work(#[n(0)] Action),
}

impl StableBytes for EntryKind {
    fn write(&self, out: &mut Vec<u8>) {
        match self {
            EntryKind::State(state) => (0u32, state).write(out),
            EntryKind::Stop(kind) => (1u32, kind).write(out),
            EntryKind::Work(action) => (2u32, action).write(out),
        }
    }
}

#[derive(Clone, Debug, PartialEq, Eq, Encode, Decode)]
#[cbor(map)]
pub(crate) struct TimelineEntry {
    #[cbor(n(0), default)]
    pub time: Time,
    #[n(1)]
    pub kind: EntryKind,
    #[n(2)]
    pub end: Option<Time>,
    #[n(3)]
    pub element: Option<Name>,
    /// For a calibration, its parameter.
    #[n(4)]
    pub reason: Option<Name>,
    /// The hash of the event's id.
    #[n(5)]
    pub id: Option<u64>,
    /// Puts a state after the different states with its time that arrived before it. `None` is the first round.
    #[n(6)]
    pub round: Option<u32>,
    /// What reported a state.
    #[n(7)]
    pub signal: Option<SignalId>,
    /// Takes the place of an `end` that is not believed. If it equals `time`, the length is unknown.
    #[n(10)]
    pub assumed_end: Option<Time>,
    /// The task that maintenance names.
    #[n(11)]
    pub task: Option<Name>,
    /// `Some(true)` if only its day is known, and otherwise `None`, which takes no room in the saved state.
    #[n(12)]
    pub date_only: Option<bool>,
}

stable_fields!(
    TimelineEntry: time, kind, end, element, reason, id; round = None, signal = None, assumed_end = None, task = None,
    date_only = None
);

/// How to treat a stop that was sent with no end.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum StopOutcome {
    /// It lasts until the machine runs again.
    Ongoing,
    /// The same stop was also sent with its end.
    Closed,
    /// Its end never came, so its length is unknown.
    Lost,
}

impl TimelineEntry {
    /// The sort key. Within a round, entries at one instant have a fixed order: first states and non-failure stops, then
    /// failures. Maintenance comes last of all.
    pub(crate) fn order(&self) -> impl Ord + '_ {
        let rank = match self.kind {
            EntryKind::State(MachineState::Fault) => 3,
            EntryKind::State(_) => 0,
            EntryKind::Stop(StopKind::Failure) => 2,
            EntryKind::Stop(_) => 1,
            EntryKind::Work(_) => 4,
        };
        let leads = (self.element.is_none(), self.reason.is_none(), Reverse(self.end));
        (
            self.time,
            matches!(self.kind, EntryKind::Work(_)),
            self.round,
            rank,
            self.kind,
            leads,
            &self.element,
            &self.reason,
            self.id,
            self.signal,
            &self.task,
        )
    }

    /// The entry with the end that is believed. That is `None` if a stop's length is unknown.
    pub(crate) fn believed(&self) -> Cow<'_, TimelineEntry> {
        match self.assumed_end {
            Some(end) => Cow::Owned(TimelineEntry { end: (end > self.time).then_some(end), ..self.clone() }),
            None => Cow::Borrowed(self),
        }
    }

    /// Identifies the entry as it was sent.
    pub(super) fn version_hash(&self) -> u64 {
        stable_hash(&TimelineEntry { assumed_end: None, date_only: None, ..self.clone() })
    }

    pub(crate) fn is_state(&self) -> bool {
        matches!(self.kind, EntryKind::State(_))
    }

    pub(crate) fn is_open_stop(&self) -> bool {
        matches!(self.kind, EntryKind::Stop(_)) && self.end.is_none()
    }

    pub(crate) fn is_date_only_stop(&self) -> bool {
        self.date_only.is_some() && matches!(self.kind, EntryKind::Stop(_))
    }

    pub(crate) fn is_correctable(&self) -> bool {
        matches!(self.kind, EntryKind::Stop(_)) && self.id.is_some()
    }

    pub(crate) fn has_same_state(&self, other: &TimelineEntry) -> bool {
        let same = (self.kind, &self.element, &self.reason) == (other.kind, &other.element, &other.reason);
        same && self.signal == other.signal && matches!(self.kind, EntryKind::State(_))
    }

    /// Whether this may end a state that came from `signal`. A state never ends what another signal began.
    pub(crate) fn may_end(&self, signal: Option<SignalId>) -> bool {
        match (self.signal, signal) {
            (None, _) => true,
            (Some(own), None) => !own.faults_only,
            (Some(own), Some(other)) => own.name_hash == other.name_hash,
        }
    }

    /// Whether this says that the machine, or the element, runs again.
    pub(crate) fn resumes(&self, element: &Option<Name>) -> bool {
        self.kind == EntryKind::State(MachineState::Running)
            && self.may_end(None)
            && (self.element.is_none() || self.element == *element)
    }

    /// Whether this shows that an open stop has lost its end.
    pub(crate) fn overtakes(&self, stop: &TimelineEntry, open_stop: Span) -> bool {
        self.kind == stop.kind && self.time - stop.time > open_stop
    }

    pub(crate) fn is_failure(&self) -> bool {
        matches!(self.kind, EntryKind::State(MachineState::Fault) | EntryKind::Stop(StopKind::Failure))
    }
}

/// The outcome of the open stop at index `at`, and how many entries were read to decide it. That number is `usize::MAX`
/// if a future entry may change the outcome.
pub(super) fn stop_outcome(entries: &[TimelineEntry], at: usize, open_stop: Span) -> (StopOutcome, usize) {
    let stop = &entries[at];
    let same_start = entries.partition_point(|entry| entry.time < stop.time);
    for (index, entry) in entries.iter().enumerate().skip(same_start) {
        let stop_outcome = match entry.time - stop.time {
            Span::ZERO if entry.kind == stop.kind && entry.end.is_some() => StopOutcome::Closed,
            Span::ZERO => continue,
            _ if entry.overtakes(stop, open_stop) => StopOutcome::Lost,
            _ if entry.resumes(&stop.element) => StopOutcome::Ongoing,
            _ => continue,
        };
        return (stop_outcome, index + 1);
    }
    (StopOutcome::Ongoing, usize::MAX)
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::hash::hash_parts;

    /// Saved states hold this hash for each corrected stop, to recognise a redelivery of the old version.
    #[test]
    fn the_hash_of_a_stop_is_that_of_release_1() {
        let (time, kind) = ("2026-03-08T12:30:00Z".parse().unwrap(), EntryKind::Stop(StopKind::Planned));
        let stop = TimelineEntry {
            time,
            kind,
            end: None,
            element: None,
            reason: None,
            id: Some(hash_parts(&[b"7"])),
            round: None,
            signal: None,
            assumed_end: None,
            task: None,
            date_only: None,
        };
        assert_eq!(stable_hash(&stop), 5191238950246791606);
    }
}
