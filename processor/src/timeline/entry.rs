//! A state, stop or piece of work, and the one order in which they are read.

use std::cmp::Reverse;

use serde::{Deserialize, Serialize};
use wearline_schemas::{Action, MachineState, Span, StopKind, Time};

use crate::Name;

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
pub(crate) enum Kind {
    State(MachineState),
    Stop(StopKind),
    Work(Action),
}

#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub(crate) struct Entry {
    pub time: Time,
    pub kind: Kind,
    pub end: Option<Time>,
    pub element: Option<Name>,
    pub reason: Option<Name>,
    /// The hash of the event's id.
    pub id: Option<u64>,
}

/// What becomes of a stop that was sent with no end.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Fate {
    Lasts,
    /// The same stop was also sent with its end.
    Closed,
    /// Its end never came, so its length is unknown.
    Lost,
}

impl Entry {
    /// Entries at one instant have a fixed order, so that the order of arrival cannot matter: first what says whether
    /// the machine should run, then failures, then the work that answers them.
    pub(crate) fn order(&self) -> impl Ord + '_ {
        let rank = match self.kind {
            Kind::State(MachineState::Fault) => 3,
            Kind::State(_) => 0,
            Kind::Stop(StopKind::Failure) => 2,
            Kind::Stop(_) => 1,
            Kind::Work(_) => 4,
        };
        let leads = (self.element.is_none(), self.reason.is_none(), Reverse(self.end));
        (self.time, rank, self.kind, leads, &self.element, &self.reason, self.id)
    }

    pub(crate) fn is_open_stop(&self) -> bool {
        matches!(self.kind, Kind::Stop(_)) && self.end.is_none()
    }

    pub(crate) fn is_correctable(&self) -> bool {
        matches!(self.kind, Kind::Stop(_)) && self.id.is_some()
    }

    pub(crate) fn says_the_same_state(&self, other: &Entry) -> bool {
        let same = (self.kind, &self.element, &self.reason) == (other.kind, &other.element, &other.reason);
        same && matches!(self.kind, Kind::State(_))
    }

    /// Whether this says that the machine, or the element, runs again.
    pub(crate) fn resumes(&self, element: &Option<Name>) -> bool {
        self.kind == Kind::State(MachineState::Running) && (self.element.is_none() || self.element == *element)
    }

    /// Whether this shows that an open stop has lost its end.
    pub(crate) fn overtakes(&self, stop: &Entry, open_stop: Span) -> bool {
        self.kind == stop.kind && self.time - stop.time > open_stop
    }

    pub(crate) fn is_failure(&self) -> bool {
        matches!(self.kind, Kind::State(MachineState::Fault) | Kind::Stop(StopKind::Failure))
    }
}

/// The fate of the open stop at an index, and how many entries had to be read to know it: all, if more may change it.
pub(super) fn fate(entries: &[Entry], at: usize, open_stop: Span) -> (Fate, usize) {
    let stop = &entries[at];
    let same_start = entries.partition_point(|entry| entry.time < stop.time);
    for (index, entry) in entries.iter().enumerate().skip(same_start) {
        let fate = match entry.time - stop.time {
            Span::ZERO if entry.kind == stop.kind && entry.end.is_some() => Fate::Closed,
            Span::ZERO => continue,
            _ if entry.overtakes(stop, open_stop) => Fate::Lost,
            _ if entry.resumes(&stop.element) => Fate::Lasts,
            _ => continue,
        };
        return (fate, index + 1);
    }
    (Fate::Lasts, usize::MAX)
}
