//! Ends a standstill that other evidence contradicts, and takes that back if the true end arrives.

use wearline_schemas::{MachineState, Span, StopKind, Time};

use super::{EntryKind, MAX_ENTRIES, Timeline, TimelineEntry};
use crate::plant::MachineProfile;

/// A stop's own end is believed against other evidence, unless the stop is this long.
const DOUBTFUL_STOP: Span = Span::from_days(7);
/// A breakdown may have a wrong end if the machine has broken down anew on this many days.
const LATER_FAILURE_DAYS: usize = 3;
/// A stop is compared with those among the latest entries, and is long at this many times their mean.
const HABIT_ENTRIES: usize = 64;
const LONG_STOP_FACTOR: f64 = 3.0;
/// Marks a state that no one sent.
const ASSUMED_ID: Option<u64> = Some(0);

impl Timeline {
    /// If the machine stands still at `time`, when it last said anything about that. As of [`Timeline::refresh`].
    pub(crate) fn standing_since(&self, time: Time) -> Option<Time> {
        if self.replay.runs_at(time) {
            return None;
        }
        let last = self.recent().rfind(|entry| !matches!(entry.kind, EntryKind::Work(_)));
        last.map(|entry| entry.time).or(self.finalised.as_ref().map(|finalised| finalised.time))
    }

    /// Whether only a stop with a believable end keeps the machine from running at `time`.
    pub(crate) fn is_in_known_stop(&self, time: Time) -> bool {
        self.recent().rev().any(|entry| covers(entry, time) && !is_doubtful(entry))
    }

    /// Whether it has stood still and run again at least twice.
    pub(crate) fn has_stopped_before(&self) -> bool {
        self.operating_curve().len() > 6
    }

    /// The end of the planned standstill that the machine is in: [`Time::MAX`] if that is open. As of
    /// [`Timeline::catch_up`].
    pub(crate) fn planned_until(&self) -> Option<Time> {
        self.is_replayed.then(|| self.present().planned_until()).flatten()
    }

    pub(crate) fn assume_running(&mut self, time: Time, profile: &MachineProfile) {
        for stop in self.tail.iter_mut().filter(|entry| covers(entry, time) && is_doubtful(entry)) {
            stop.assumed_end = Some(time);
            self.is_replayed = false;
        }
        self.has_assumed = true;
        let entry = assumed_running(time);
        if let Err(at) = self.index_of(&entry) {
            self.tail.insert(at, entry);
            self.is_replayed = false;
        }
        if !profile.is_recording {
            self.finalise(profile);
        }
    }

    /// Takes back an assumed `running` that a new entry makes needless, and returns its time. That is so if the entry
    /// ends the same standstill, or changes what came just before.
    pub(crate) fn retract_for(&mut self, entry: &TimelineEntry) -> Option<Time> {
        if !self.has_assumed || matches!(entry.kind, EntryKind::Work(_)) {
            return None;
        }
        let from = self.tail.partition_point(|each| each.time <= entry.time);
        let is_state = |at: &usize| self.tail[*at].is_state();
        let is_assumed = |at: &usize| self.tail[*at].id == ASSUMED_ID;
        let is_running = entry.kind == EntryKind::State(MachineState::Running);
        let closes_a_stop =
            self.tail[..from].iter().rev().take_while(|each| each.time == entry.time).any(TimelineEntry::is_open_stop);
        let next = (from..self.tail.len())
            .take(MAX_ENTRIES)
            .find(is_state)
            .filter(|at| is_assumed(at) && (entry.is_state() || closes_a_stop || *at == from));
        let previous = (0..from).rev().take(MAX_ENTRIES).find(is_state).filter(|at| is_assumed(at) && is_running);
        let retracted: Vec<Time> = next.into_iter().chain(previous).map(|at| self.tail.remove(at).time).collect();
        self.is_replayed &= retracted.is_empty();
        retracted.first().copied()
    }

    /// If a new stop shows that the one before has probably lost its end, when that one began. So it does on a machine
    /// that has so far always run again between two stops, and much sooner.
    pub(crate) fn unended_before(&self, entry: &TimelineEntry) -> Option<Time> {
        let is_running = |each: &TimelineEntry| each.kind == EntryKind::State(MachineState::Running);
        let mut earlier = self
            .recent()
            .rev()
            .filter(|each| !matches!(each.kind, EntryKind::Work(_)) && !each.is_date_only_stop())
            .take(HABIT_ENTRIES);
        let last = earlier.next().filter(|last| !is_running(last) && last.end.is_none() && last.time < entry.time)?;
        if is_running(entry) || matches!(entry.kind, EntryKind::Work(_)) {
            return None;
        }
        let length = entry.end.map(|end| (end - entry.time).hours());
        let (mut restart, mut count, mut total) = (None, u32::from(length.is_some()), length.unwrap_or(0.0));
        for each in earlier {
            if is_running(each) {
                restart = Some(each.time);
            } else {
                total += (each.end.or(restart.take())? - each.time).hours();
                count += 1;
            }
        }
        (count > 0 && (entry.time - last.time).hours() > LONG_STOP_FACTOR * total / f64::from(count))
            .then_some(last.time)
    }

    /// The start and the end of a long breakdown within which the machine has now broken down on a third day. As of
    /// [`Timeline::refresh`].
    pub(crate) fn failure_that_hides(&self, entry: &TimelineEntry) -> Option<(Time, Time)> {
        let is_failure = |entry: &&TimelineEntry| entry.kind == EntryKind::Stop(StopKind::Failure);
        let is_inside = self.present().known_until() > entry.time;
        let mut failures = self.recent().filter(is_failure);
        let long = (is_inside && is_failure(&entry))
            .then(|| failures.find(|each| covers(each, entry.time) && is_doubtful(each)))??;
        // A true one of that length comes with others.
        if self.recent().filter(is_failure).filter(|each| is_doubtful(each)).count() > 1 {
            return None;
        }
        let day = |each: &TimelineEntry| ((each.time - long.time).hours() / 24.0) as i64;
        let mut days: Vec<i64> = failures.chain([entry]).map(day).filter(|day| *day > 0).collect();
        days.dedup();
        (days.len() == LATER_FAILURE_DAYS).then_some((long.time, long.end?))
    }

    fn recent(&self) -> std::slice::Iter<'_, TimelineEntry> {
        self.tail[self.tail.len().saturating_sub(MAX_ENTRIES)..].iter()
    }
}

fn assumed_running(time: Time) -> TimelineEntry {
    let kind = EntryKind::State(MachineState::Running);
    TimelineEntry {
        time,
        kind,
        end: None,
        element: None,
        reason: None,
        id: ASSUMED_ID,
        round: None,
        signal: None,
        assumed_end: None,
        task: None,
        date_only: None,
    }
}

fn covers(stop: &TimelineEntry, time: Time) -> bool {
    stop.time < time && stop.assumed_end.or(stop.end) > Some(time)
}

fn is_doubtful(stop: &TimelineEntry) -> bool {
    stop.end.is_some_and(|end| end - stop.time >= DOUBTFUL_STOP)
}
