//! A machine's states, stops and work: an editable tail of entries over a settled [`Ledger`].
//!
//! Every figure comes from reading the tail in order of time, so the order of arrival cannot matter.

mod accounts;
mod entry;
mod ledger;
mod pass;

use std::sync::Arc;

use serde::{Deserialize, Serialize};
use wearline_schemas::{Span, StopKind, Time};

use crate::plant::Profile;
use crate::seen::{Marks, Seen, Sighting, mark_of};
use crate::time::{Knot, thin};
use crate::{Name, Verdict};
pub(crate) use accounts::{Account, Outage, add_cause};
pub(crate) use entry::{Entry, Kind};
pub(crate) use ledger::Ledger;
use pass::Pass;

/// When the tail is longer than this, repeated states are dropped and the oldest entries settle.
const MOST_ENTRIES: usize = 768;
const KEPT_ENTRIES: usize = 512;
const SETTLED_KNOTS: usize = 192;
/// A reason is cut to this length.
const REASON_BYTES: usize = 200;

#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub(crate) struct Timeline {
    /// The times of the first and of the newest event.
    extent: Option<(Time, Time)>,
    settled: Option<Ledger>,
    settled_knots: Vec<Knot>,
    tail: Vec<Entry>,
    /// No entry after this time has ever left the tail.
    forgotten_until: Option<Time>,
    /// The times of all entries, and of failure stops alone.
    seen: Seen,
    seen_failures: Seen,
    /// Versions of stops that were corrected, and the ids of stops that have settled.
    bygones: Marks,
    #[serde(skip)]
    pass: Pass,
}

impl Timeline {
    pub(crate) fn origin(&self) -> Time {
        self.extent.map_or(Time::EPOCH, |(origin, _)| origin)
    }

    /// The time at which [`Timeline::present`] stands.
    pub(crate) fn now(&self) -> Time {
        self.present().time
    }

    /// As of the last [`Timeline::catch_up`].
    pub(crate) fn present(&self) -> &Ledger {
        &self.pass.present
    }

    /// Operating microseconds against time, as of the last [`Timeline::catch_up`].
    pub(crate) fn knots(&self) -> &[Knot] {
        &self.pass.knots
    }

    pub(crate) fn entries(&self) -> &[Entry] {
        &self.tail
    }

    /// Takes note of an event's time, whatever the event.
    #[inline]
    pub(crate) fn reach(&mut self, time: Time, profile: &Profile) {
        match &mut self.extent {
            Some((origin, latest)) if time >= *origin || self.settled.is_some() => *latest = time.max(*latest),
            extent => {
                *extent = Some((time, extent.map_or(time, |(_, latest)| latest)));
                self.read_again(profile);
            }
        }
    }

    /// Brings the present up to the newest event, or to the end of a failure that is known to have lasted longer.
    pub(crate) fn catch_up(&mut self, profile: &Profile) {
        self.pass.advance(self.extent.map_or(Time::EPOCH, |(_, latest)| latest), profile);
    }

    pub(crate) fn read_again(&mut self, profile: &Profile) {
        self.pass = Pass::new(self.start(), &self.settled_knots, &self.tail, profile);
    }

    pub(crate) fn runs_at(&self, time: Time, profile: &Profile) -> bool {
        self.pass.runs_at(time) && profile.calendar.is_working(time)
    }

    /// The starts of an element's lives that are still known, oldest first.
    pub(crate) fn renewals<'a>(&'a self, element: &'a str) -> impl Iterator<Item = Time> + 'a {
        let settled = self.settled.as_ref().and_then(|Ledger { accounts, .. }| {
            accounts.machine.renewed.max(accounts.elements.get(element).and_then(|account| account.renewed))
        });
        let renews = move |entry: &&Entry| {
            matches!(entry.kind, Kind::Work(action) if action.starts_a_life())
                && entry.element.as_deref().is_none_or(|name| name == element)
        };
        settled.into_iter().chain(self.tail.iter().filter(renews).map(|entry| entry.time))
    }

    /// The failures and micro-stops of the tail, oldest first, each with whether it is over.
    pub(crate) fn outages(&self, profile: &Profile) -> Vec<(Outage, bool)> {
        let past = pass::past_outages(self.start(), &self.tail, profile).into_iter().map(|outage| (outage, true));
        let latest = self.present().outage.clone().map(|outage| (outage, !self.present().is_failing()));
        past.chain(latest).filter(|(outage, _)| outage.in_working_time).collect()
    }

    /// Reasons repeat, so recent entries share them.
    pub(crate) fn share(&self, reason: &str) -> Name {
        let reason = &reason[..reason.floor_char_boundary(REASON_BYTES)];
        let recent = self.tail.iter().rev().take(32).filter_map(|entry| entry.reason.as_ref());
        recent.into_iter().find(|known| known.as_ref() == reason).cloned().unwrap_or_else(|| reason.into())
    }

    pub(crate) fn repeats(&self, entry: &Entry) -> bool {
        self.place_of(entry).is_ok() || (entry.is_correctable() && self.bygones.contains(mark_of(entry)))
    }

    fn place_of(&self, entry: &Entry) -> Result<usize, usize> {
        self.tail.binary_search_by(|each| each.order().cmp(&entry.order()))
    }

    /// Takes an entry that is no repeat.
    pub(crate) fn add(&mut self, entry: Entry, profile: &Profile) -> Verdict {
        let (Ok(mut at) | Err(mut at)) = self.place_of(&entry);
        let is_correctable = entry.is_correctable();
        let is_new = self.seen.insert(entry.time) == Sighting::New || Some(entry.time) > self.forgotten_until;
        let verdict = if is_new { Verdict::New } else { Verdict::PossibleDuplicate };
        let is_new_failure =
            entry.kind == Kind::Stop(StopKind::Failure) && self.seen_failures.insert(entry.time) == Sighting::New;
        let mut changed_from = at;
        if let Some(old_at) = is_correctable.then(|| self.earlier_version(&entry)).flatten() {
            let old = &self.tail[old_at];
            if entry.end.is_none() && old.end.is_some() && old.time == entry.time {
                // The stop's opening has arrived after its closing.
                self.bygones.insert(mark_of(&entry));
                return verdict;
            }
            self.bygones.insert(mark_of(&self.tail.remove(old_at)));
            at -= usize::from(old_at < at);
            changed_from = at.min(old_at);
        } else if is_correctable && entry.id.is_some_and(|id| self.bygones.contains(id)) {
            self.add_to_settled(&entry, false, profile);
            return Verdict::PossibleDuplicate;
        }
        if self.settled.as_ref().is_some_and(|settled| entry.time < settled.time) {
            self.add_to_settled(&entry, is_new_failure, profile);
            return verdict;
        }
        if self.tail.len() == self.tail.capacity() {
            self.tail.reserve_exact(self.tail.len() / 4 + 4);
        }
        self.tail.insert(at, entry);
        if !self.pass.follow(&self.tail, changed_from, profile) {
            self.read_again(profile);
        }
        verdict
    }

    fn earlier_version(&self, entry: &Entry) -> Option<usize> {
        let from = self.tail.len().saturating_sub(8 * MOST_ENTRIES);
        let is_it = |each: &Entry| each.id == entry.id && each.is_correctable();
        self.tail[from..].iter().rposition(is_it).map(|at| from + at)
    }

    /// The settled past cannot be read again, but its totals can still take what is missing from them.
    fn add_to_settled(&mut self, entry: &Entry, is_new_failure: bool, profile: &Profile) {
        let Some(settled) = &mut self.settled else { return };
        if let Kind::Work(action) = entry.kind {
            Arc::make_mut(&mut settled.accounts).note_work(action, entry.element.as_ref(), entry.time);
        } else if !settled.close_open_stops(entry) && is_new_failure {
            let end = entry.end.unwrap_or(entry.time);
            let in_working_time = profile.calendar.between(entry.time, end + Span::from_micros(1)) > Span::ZERO;
            Arc::make_mut(&mut settled.accounts).count_bygone(&Outage {
                element: entry.element.clone(),
                reason: entry.reason.clone(),
                downtime: profile.calendar.between(entry.time, end),
                in_working_time,
                end_was_lost: entry.end.is_none(),
                counted: in_working_time && (entry.end.is_none() || end - entry.time >= profile.micro_stop),
                ..Outage::default()
            });
        }
        self.read_again(profile);
    }

    /// Keeps the tail within its bound.
    pub(crate) fn settle(&mut self, profile: &Profile) {
        if self.tail.len() <= MOST_ENTRIES {
            return;
        }
        self.drop_repeated_states();
        let count = self.tail.len().saturating_sub(KEPT_ENTRIES);
        if count > 0 {
            let ledger = pass::read(self.start(), &self.tail, count, profile, &mut self.settled_knots);
            self.forgotten_until = self.forgotten_until.max(Some(ledger.time));
            self.settled = Some(ledger);
            thin(&mut self.settled_knots, SETTLED_KNOTS, &profile.calendar);
            let stops = self.tail.drain(..count).filter(Entry::is_correctable);
            stops.filter_map(|stop| stop.id).for_each(|id| self.bygones.insert(id));
        }
        self.read_again(profile);
    }

    /// A PLC repeats its states at every scan. A scan that equals those on both sides of it says nothing.
    fn drop_repeated_states(&mut self) {
        let scans: Vec<&[Entry]> = self.tail.chunk_by(|one, next| one.time == next.time).collect();
        let same = |one: &[Entry], other: &[Entry]| {
            one.len() == other.len() && one.iter().zip(other).all(|(one, other)| one.says_the_same_state(other))
        };
        let older = &scans[..scans.len() * 7 / 8];
        let repeats = older.windows(3).filter(|trio| same(trio[0], trio[1]) && same(trio[1], trio[2]));
        let times: Vec<Time> = repeats.map(|trio| trio[1][0].time).collect();
        self.forgotten_until = self.forgotten_until.max(times.last().copied());
        self.tail.retain(|entry| times.binary_search(&entry.time).is_err());
    }

    fn start(&self) -> Ledger {
        self.settled.clone().unwrap_or_else(|| Ledger::starting_at(self.origin()))
    }
}
