//! What each of a machine's state signals, such as its fault words and its run bit, reports at present.

use minicbor::{Decode, Encode};
use wearline_schemas::{MachineState, Span, StateSignal, Time};

use super::entry::TimelineEntry;
use crate::hash::{hash_parts, stable_fields};
use crate::name::Name;

/// Beyond this many, the signal that was heard longest ago is forgotten, running ones first.
const MAX_SIGNALS: usize = 128;
/// A tag that reports on change is silent for as long as its stop lasts, so a short silence does not show that it is gone.
const REPLACED_AFTER: Span = Span::from_days(2);

/// A [`StateSignal`] in the timeline.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Encode, Decode)]
#[cbor(array)]
pub(crate) struct SignalId {
    #[n(0)]
    pub name_hash: u64,
    #[n(1)]
    pub faults_only: bool,
}

stable_fields!(SignalId: name_hash, faults_only);

impl SignalId {
    pub(crate) fn of(signal: StateSignal) -> SignalId {
        SignalId { name_hash: hash_parts(&[signal.name.as_bytes()]), faults_only: signal.faults_only }
    }
}

#[derive(Clone, Debug, Encode, Decode)]
#[cbor(map)]
struct SignalState {
    #[n(0)]
    id: SignalId,
    #[cbor(n(1), default)]
    first_heard: Time,
    #[cbor(n(2), default)]
    last_heard: Time,
    /// The states other than `running` that it has begun and not ended, each with its element.
    #[cbor(n(3), default)]
    open: Vec<(MachineState, Option<Name>)>,
}

#[derive(Clone, Debug, Default, Encode, Decode)]
#[cbor(transparent)]
pub(super) struct SignalStates(#[n(0)] Vec<SignalState>);

impl SignalStates {
    /// Whether some signal reports this state, which is not `running`.
    pub(super) fn reports(&self, state: MachineState) -> bool {
        self.0.iter().flat_map(|signal| &signal.open).any(|(open, _)| *open == state)
    }

    pub(super) fn all_run(&self) -> bool {
        self.0.iter().all(|signal| signal.open.is_empty())
    }

    /// Notes that the entry's signal has reported `state`.
    pub(super) fn begin(&mut self, id: SignalId, state: MachineState, entry: &TimelineEntry) {
        let at = self.index_of(id).unwrap_or_else(|| self.add(id, entry.time));
        let (signal, open) = (&mut self.0[at], (state, entry.element.clone()));
        signal.last_heard = entry.time;
        if state != MachineState::Running && !signal.open.contains(&open) {
            signal.open.push(open);
        }
    }

    /// Ends the states that `ends` picks, among those that the entry may end. Returns whether there were any.
    pub(super) fn end(&mut self, entry: &TimelineEntry, ends: impl Fn(MachineState, &Option<Name>) -> bool) -> bool {
        let mut has_ended = false;
        for signal in self.0.iter_mut().filter(|signal| entry.may_end(Some(signal.id))) {
            has_ended |= signal.open.extract_if(.., |(state, element)| ends(*state, element)).count() > 0;
        }
        has_ended
    }

    /// Forgets the signals that `id` has taken over from, as after a tag was renamed: those not heard since it first
    /// was, nor lately. Otherwise their last stop would never end.
    pub(super) fn forget_replaced_by(&mut self, id: SignalId, now: Time) {
        let Some(since) = self.index_of(id).map(|at| self.0[at].first_heard) else { return };
        self.0.retain(|signal| signal.last_heard >= since || now - signal.last_heard <= REPLACED_AFTER);
    }

    fn index_of(&self, id: SignalId) -> Option<usize> {
        self.0.iter().position(|signal| signal.id.name_hash == id.name_hash)
    }

    fn add(&mut self, id: SignalId, time: Time) -> usize {
        if self.0.len() >= MAX_SIGNALS {
            self.0.sort_by_key(|signal| (!signal.open.is_empty(), signal.last_heard));
            self.0.remove(0);
        }
        self.0.push(SignalState { id, first_heard: time, last_heard: time, open: Vec::new() });
        self.0.len() - 1
    }
}
