//! A machine's states, stops and maintenance: an editable tail of recent entries, after a finalised [`DowntimeState`]
//! that sums up the older ones.
//!
//! Every figure comes from replaying the tail in order of time, so the order of arrival matters only between
//! states with the same time.

mod corrections;
mod date_only;
mod downtime_state;
mod entry;
mod repeats;
mod replay;
mod signals;
mod statistics;
mod stop_ids;
mod work_ids;

use std::sync::Arc;

use minicbor::{Decode, Encode};
use wearline_schemas::{Span, StopKind, Time};

use crate::deduplication::{DuplicateCheck, RecentHashes, TimestampSet};
use crate::name::Name;
use crate::plant::MachineProfile;
use crate::tasks::TaskState;
use crate::time::{CurvePoint, downsample};
use crate::verdict::Verdict;
pub(crate) use downtime_state::DowntimeState;
pub(crate) use entry::{EntryKind, TimelineEntry};
use replay::TailReplay;
pub(crate) use signals::SignalId;
pub(crate) use statistics::{FailureHistory, Outage, add_cause};
use stop_ids::{StopIds, with_own_id};
pub(crate) use work_ids::WorkIdCheck;
use work_ids::WorkIds;

/// When the tail is longer than this, repeated states are dropped and the oldest entries are finalised.
const MAX_ENTRIES: usize = 768;
const KEPT_ENTRIES: usize = 512;
const FINALISED_POINTS: usize = 192;
/// A reason is cut to this length.
const REASON_BYTES: usize = 200;

#[derive(Clone, Debug, Default, Encode, Decode)]
#[cbor(map)]
pub(crate) struct Timeline {
    /// The times of the first and of the newest event.
    #[n(0)]
    extent: Option<(Time, Time)>,
    #[n(1)]
    finalised: Option<DowntimeState>,
    #[cbor(n(2), default)]
    finalised_points: Vec<CurvePoint>,
    #[cbor(n(3), default)]
    tail: Vec<TimelineEntry>,
    /// No entry after this time has ever left the tail.
    #[n(4)]
    dropped_until: Option<Time>,
    /// The times of all entries, and of failure stops alone.
    #[cbor(n(5), default)]
    timestamps: TimestampSet,
    #[cbor(n(6), default)]
    failure_timestamps: TimestampSet,
    /// Hashes of stop versions that were corrected, and of the ids of finalised stops.
    #[cbor(n(7), default)]
    past_stops: RecentHashes,
    #[cbor(n(8), default)]
    stop_ids: StopIds,
    #[cbor(n(9), default)]
    work_ids: WorkIds,
    /// The windows in which the machine has sent anything.
    #[cbor(n(10), default)]
    active_windows: u64,
    /// A tick has shown that no event came up to this time.
    #[n(11)]
    pub quiet_until: Option<Time>,
    /// Whether the tail has ever held a state that no one sent.
    #[cbor(n(12), default)]
    has_assumed: bool,
    #[cbor(n(13), default)]
    pub tasks: TaskState,
    #[cbor(skip)]
    replay: TailReplay,
    /// Whether `replay` matches the tail. It is rebuilt only when it is read, so a run of late entries costs one replay.
    #[cbor(skip)]
    is_replayed: bool,
}

impl Timeline {
    pub(crate) fn origin(&self) -> Time {
        self.extent.map_or(Time::EPOCH, |(origin, _)| origin)
    }

    /// The time of [`Timeline::present`].
    pub(crate) fn now(&self) -> Time {
        self.present().time
    }

    /// The latest time that is known to have passed, with or without events.
    pub(crate) fn known_until(&self) -> Time {
        self.extent.map(|(_, latest)| latest).max(self.quiet_until).unwrap_or(Time::EPOCH)
    }

    pub(crate) fn active_windows(&self) -> u64 {
        self.active_windows
    }

    pub(crate) fn count_active_window(&mut self) {
        self.active_windows = self.active_windows.saturating_add(1);
    }

    /// As of the last [`Timeline::catch_up`].
    pub(crate) fn present(&self) -> &DowntimeState {
        &self.replay.present
    }

    /// Operating microseconds against time, as of the last [`Timeline::catch_up`].
    pub(crate) fn operating_curve(&self) -> &[CurvePoint] {
        &self.replay.points
    }

    pub(crate) fn entries(&self) -> &[TimelineEntry] {
        &self.tail
    }

    /// Extends the timeline's extent to include an event of any kind.
    #[inline]
    pub(crate) fn extend_to(&mut self, time: Time) {
        match &mut self.extent {
            Some((origin, latest)) if time >= *origin || self.finalised.is_some() => *latest = time.max(*latest),
            extent => {
                *extent = Some((time, extent.map_or(time, |(_, latest)| latest)));
                self.is_replayed = false;
            }
        }
    }

    /// Brings the present up to the newest event, or to the end of a failure that is known to have lasted longer.
    pub(crate) fn catch_up(&mut self, profile: &MachineProfile) {
        self.refresh(profile);
        self.replay.advance(self.extent.map_or(Time::EPOCH, |(_, latest)| latest), profile);
    }

    #[inline]
    pub(crate) fn refresh(&mut self, profile: &MachineProfile) {
        if !self.is_replayed {
            let earlier_steps = self.replay.steps;
            self.replay = TailReplay::new(self.start(), &self.finalised_points, &self.tail, profile);
            self.replay.steps += earlier_steps;
            self.is_replayed = true;
        }
    }

    pub(crate) fn replayed_entries(&self) -> u64 {
        self.replay.steps
    }

    /// Whether an entry at this time comes before others, so that they must be replayed again.
    pub(crate) fn is_late(&self, time: Time) -> bool {
        self.tail.last().is_some_and(|last| time < last.time)
    }

    /// Whether an entry at this time comes too late to be replayed.
    pub(crate) fn is_final(&self, time: Time) -> bool {
        self.finalised.as_ref().is_some_and(|finalised| time < finalised.time)
    }

    /// As of the last [`Timeline::refresh`].
    pub(crate) fn runs_at(&self, time: Time, profile: &MachineProfile) -> bool {
        self.replay.runs_at(time) && profile.calendar.is_working(time)
    }

    /// The starts of an element's lives that are still known, oldest first.
    pub(crate) fn renewals<'a>(&'a self, element: &'a str) -> impl Iterator<Item = Time> + 'a {
        let finalised = self.finalised.as_ref().and_then(|DowntimeState { statistics, .. }| {
            statistics.machine.renewed.max(statistics.elements.get(element).and_then(|history| history.renewed))
        });
        let renews = move |entry: &&TimelineEntry| {
            matches!(entry.kind, EntryKind::Work(action) if action.starts_a_life())
                && entry.element.as_deref().is_none_or(|name| name == element)
        };
        finalised.into_iter().chain(self.tail.iter().filter(renews).map(|entry| entry.time))
    }

    /// The failures and micro-stops of the tail, oldest first, each with whether it is over.
    pub(crate) fn outages(&self, profile: &MachineProfile) -> Vec<(Outage, bool)> {
        let past = replay::past_outages(self.start(), &self.tail, profile).into_iter().map(|outage| (outage, true));
        let latest = self.present().outage.clone().map(|outage| (outage, !self.present().is_failing()));
        let mut outages: Vec<_> = past.chain(latest).filter(|(outage, _)| outage.in_working_time).collect();
        // A date-only failure is complete before an earlier one that is still open to further stops.
        outages.sort_by_key(|(outage, _)| outage.start);
        outages
    }

    /// Truncates a reason, and shares its allocation with a recent entry that has the same one.
    pub(crate) fn intern_reason(&self, reason: &str) -> Name {
        let reason = &reason[..reason.floor_char_boundary(REASON_BYTES)];
        let recent = self.tail.iter().rev().take(32).filter_map(|entry| entry.reason.as_ref());
        recent.into_iter().find(|known| ***known == *reason).cloned().unwrap_or_else(|| reason.into())
    }

    pub(crate) fn has_reused_id(&self, entry: &TimelineEntry) -> bool {
        self.stop_ids.is_reused(entry)
    }

    pub(crate) fn is_duplicate(&self, entry: &TimelineEntry) -> bool {
        if entry.is_state() {
            return self.states_at(entry.time).any(|each| each.has_same_state(entry) && each.id == entry.id);
        }
        let is_known = |entry: &TimelineEntry| {
            self.index_of(entry).is_ok() || (entry.is_correctable() && self.past_stops.contains(entry.version_hash()))
        };
        is_known(entry)
            || self.work_ids.holds(entry)
            || (self.has_reused_id(entry) && is_known(&with_own_id(entry.clone())))
    }

    pub(crate) fn check_work_id(&mut self, entry: &TimelineEntry) -> WorkIdCheck {
        self.work_ids.check(entry, &self.tail)
    }

    /// The latest first. A frozen clock gives any number of states one time, so the search is bounded.
    fn states_at(&self, time: Time) -> impl Iterator<Item = &TimelineEntry> {
        let until = self.tail[..self.tail.partition_point(|each| each.time <= time)].iter().rev();
        until.take(MAX_ENTRIES).take_while(move |each| each.time == time).filter(|each| each.is_state())
    }

    /// Order of arrival decides between different states with one time.
    fn with_round(&self, mut state: TimelineEntry) -> TimelineEntry {
        state.round = self.states_at(state.time).next().and_then(|last| last.round);
        if self.states_at(state.time).any(|each| each.kind != state.kind && each.order() > state.order()) {
            state.round = Some(state.round.unwrap_or(0).saturating_add(1));
        }
        state
    }

    /// Gives a stop an id of its own if it only reuses another's, and restores what that id has replaced.
    fn with_distinct_id(&mut self, stop: TimelineEntry, profile: &MachineProfile) -> TimelineEntry {
        if !self.has_reused_id(&stop) {
            if let Some(at) = self.earlier_version(&stop) {
                let Some(first) = self.stop_ids.note_correction(&self.tail[at], &stop) else { return stop };
                let second = self.tail.remove(at);
                self.is_replayed = false;
                // The first was corrected at once, so the finalised part cannot have counted it.
                self.insert(with_own_id(first), true, profile);
                self.insert(with_own_id(second), true, profile);
            } else if Some(stop.time) > self.dropped_until && stop.id.is_some_and(|id| self.past_stops.contains(id)) {
                // The id's own stop is finalised, and this one is hundreds of entries later.
                self.stop_ids.mark_reused(&stop);
            } else {
                return stop;
            }
        }
        with_own_id(stop)
    }

    fn index_of(&self, entry: &TimelineEntry) -> Result<usize, usize> {
        self.tail.binary_search_by(|each| each.order().cmp(&entry.order()))
    }

    /// Adds an entry that is not a duplicate.
    pub(crate) fn add(&mut self, entry: TimelineEntry, profile: &MachineProfile) -> Verdict {
        let entry = match entry.kind {
            EntryKind::State(_) => self.with_round(entry),
            _ if entry.is_correctable() => self.with_distinct_id(entry, profile),
            _ => entry,
        };
        self.insert(entry, false, profile)
    }

    /// `is_uncounted` if the entry is known to be in no total, although its time has been seen.
    fn insert(&mut self, entry: TimelineEntry, is_uncounted: bool, profile: &MachineProfile) -> Verdict {
        let (Ok(mut at) | Err(mut at)) = self.index_of(&entry);
        let is_correctable = entry.is_correctable();
        let is_new = self.timestamps.insert(entry.time) == DuplicateCheck::New || Some(entry.time) > self.dropped_until;
        let verdict = if is_new { Verdict::New } else { Verdict::PossibleDuplicate };
        let is_new_failure = entry.kind == EntryKind::Stop(StopKind::Failure)
            && (self.failure_timestamps.insert(entry.time) == DuplicateCheck::New || is_uncounted);
        let mut changed_from = at;
        if let Some(old_at) = is_correctable.then(|| self.earlier_version(&entry)).flatten() {
            let old = &self.tail[old_at];
            self.is_replayed &= !old.is_date_only_stop();
            if entry.end.is_none() && old.end.is_some() && old.time == entry.time {
                // The stop's opening has arrived after its closing.
                self.past_stops.insert(entry.version_hash());
                return verdict;
            }
            self.past_stops.insert(self.tail.remove(old_at).version_hash());
            at -= usize::from(old_at < at);
            changed_from = at.min(old_at);
        } else if is_correctable && entry.id.is_some_and(|id| self.past_stops.contains(id)) {
            self.add_to_finalised(&entry.believed(), false, profile);
            return Verdict::PossibleDuplicate;
        }
        // A state of the last finalised instant would come after the others of that instant, even as a redelivery.
        let is_finalised = |finalised: &DowntimeState| {
            entry.time < finalised.time
                || (entry.time == finalised.time && entry.is_state() && self.states_at(entry.time).next().is_none())
        };
        if self.finalised.as_ref().is_some_and(is_finalised) {
            self.add_to_finalised(&entry.believed(), is_new_failure, profile);
            return verdict;
        }
        if self.tail.len() == self.tail.capacity() {
            self.tail.reserve_exact(self.tail.len() / 4 + 4);
        }
        self.tail.insert(at, entry);
        if self.tail[at].is_date_only_stop() {
            // The failures of one date share that day between them.
            changed_from = changed_from.min(self.tail.partition_point(|each| each.time < self.tail[at].time));
        }
        self.is_replayed = self.is_replayed && self.replay.follow(&self.tail, changed_from, profile);
        verdict
    }

    fn earlier_version(&self, entry: &TimelineEntry) -> Option<usize> {
        let from = self.tail.len().saturating_sub(8 * MAX_ENTRIES);
        let is_it = |each: &TimelineEntry| each.id == entry.id && each.is_correctable();
        self.tail[from..].iter().rposition(is_it).map(|at| from + at)
    }

    /// The finalised past cannot be replayed, but a late entry can still be added to its totals.
    fn add_to_finalised(&mut self, entry: &TimelineEntry, is_new_failure: bool, profile: &MachineProfile) {
        let Some(finalised) = &mut self.finalised else { return };
        if let EntryKind::Work(action) = entry.kind {
            Arc::make_mut(&mut finalised.statistics).note_work(action, entry.element.as_ref(), entry.time);
        } else if !finalised.close_open_stops(entry) && is_new_failure {
            let end = entry.end.unwrap_or(entry.time);
            let is_date_only = entry.is_date_only_stop();
            let latest =
                if is_date_only { end.max(entry.time + Span::from_days(1)) } else { end + Span::from_micros(1) };
            let in_working_time = profile.calendar.between(entry.time, latest) > Span::ZERO;
            let is_within_day = is_date_only && end < latest;
            Arc::make_mut(&mut finalised.statistics).count_late(&Outage {
                element: entry.element.clone(),
                reason: entry.reason.clone(),
                downtime: if is_within_day { end - entry.time } else { profile.calendar.between(entry.time, end) },
                in_working_time,
                end_was_lost: entry.end.is_none(),
                counted: in_working_time && (entry.end.is_none() || end - entry.time >= profile.micro_stop),
                ..Outage::default()
            });
        }
        self.is_replayed = false;
    }

    /// Keeps the tail within its bound.
    pub(crate) fn finalise(&mut self, profile: &MachineProfile) {
        if self.tail.len() <= MAX_ENTRIES {
            return;
        }
        self.dropped_until = self.dropped_until.max(repeats::drop_repeated_states(&mut self.tail));
        let count = self.tail.len().saturating_sub(KEPT_ENTRIES);
        // The entries of one instant stay together, unless there are too many.
        let whole_instants = self.tail.partition_point(|entry| entry.time < self.tail[count].time);
        let count = if whole_instants >= count / 2 { whole_instants } else { count };
        if count > 0 {
            let downtime_state = replay::read(self.start(), &self.tail, count, profile, &mut self.finalised_points);
            self.dropped_until = self.dropped_until.max(Some(downtime_state.time));
            self.finalised = Some(downtime_state);
            downsample(&mut self.finalised_points, FINALISED_POINTS, &profile.calendar);
            let stops = self.tail.drain(..count).filter(TimelineEntry::is_correctable);
            stops.filter_map(|stop| stop.id).for_each(|id| self.past_stops.insert(id));
        }
        self.is_replayed = false;
    }

    fn start(&self) -> DowntimeState {
        self.finalised.clone().unwrap_or_else(|| DowntimeState::starting_at(self.origin()))
    }
}
