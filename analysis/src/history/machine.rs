//! One machine's part of a history.

use std::io;
use std::ops::RangeInclusive;

use wearline_schemas::{Event, Notice, Time};

use super::merge::merge_runs;
use super::run::Run;
use super::spool::Spool;
use super::versions::{Resolution, Resolver};
use super::withdrawals::{StoredEvents, WithdrawalSearch};

/// Whether an event of a history counts.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum VersionStatus {
    /// It counts.
    Current,
    /// It was corrected or withdrawn.
    Superseded,
    /// It is a withdrawal.
    Withdrawal,
    /// Its date is not believed, so it is among the rejects.
    Stray,
}

#[derive(Default)]
pub(super) struct MachineHistory {
    /// Its present name.
    pub name: String,
    pub runs: Vec<Run>,
    pub withdrawals: StoredEvents,
    /// Those of the archive that this history is to join.
    pub archived_withdrawals: StoredEvents,
    pub has_ids: bool,
    /// The first and the last time of the events that count.
    pub period: Option<(Time, Time)>,
    /// The places of the superseded events, among all in order of time.
    pub superseded: Vec<u64>,
    pub notices: Vec<Notice>,
}

impl MachineHistory {
    /// Applies the corrections and withdrawals.
    pub(super) fn resolve(&mut self, spool: &Spool) -> io::Result<()> {
        if !self.has_ids && self.withdrawals.is_empty() {
            return Ok(());
        }
        let mut resolver = Resolver::new(WithdrawalSearch::new(self.withdrawals.iter()));
        merge_runs(spool, &self.name, &self.runs, |event, run| resolver.add(&event, sequence(&event, run)))?;
        Resolution { superseded: self.superseded, notices: self.notices } = resolver.finish();
        if !self.superseded.is_empty() {
            let mut period = None;
            self.for_each_current(spool, |event| period.get_or_insert((event.time, event.time)).1 = event.time)?;
            self.period = period;
        }
        Ok(())
    }

    /// Gives the events that count, in order of time and under the machine's present name.
    #[inline]
    pub(super) fn for_each_current(&self, spool: &Spool, mut each: impl FnMut(Event<'_>)) -> io::Result<()> {
        let mut status_of = self.statuses();
        merge_runs(spool, &self.name, &self.runs, |event, _| {
            if status_of(event.time) == VersionStatus::Current {
                each(Event { machine: &self.name, ..event });
            }
        })
    }

    /// See [`History::for_each_version`](super::History::for_each_version).
    #[inline]
    pub(super) fn for_each_version(
        &self,
        spool: &Spool,
        mut each: impl FnMut(Event<'_>, VersionStatus),
    ) -> io::Result<()> {
        let mut search = WithdrawalSearch::new(self.withdrawals.iter().chain(self.archived_withdrawals.iter()));
        let mut status_of = self.statuses();
        merge_runs(spool, &self.name, &self.runs, |mut event, run| {
            if run.first_sequence.is_some() {
                let is_ordered = event.id.is_some() || !search.matching(&event).is_empty();
                event.details.sequence = sequence(&event, run).filter(|_| is_ordered);
            }
            each(event, status_of(event.time));
        })?;
        WithdrawalSearch::new(self.withdrawals.iter())
            .all
            .into_iter()
            .for_each(|it| each(it, VersionStatus::Withdrawal));
        Ok(())
    }

    /// Call the result with the time of each event in turn.
    fn statuses(&self) -> impl FnMut(Time) -> VersionStatus {
        let believed: Option<RangeInclusive<Time>> = self.period.map(|(first, last)| first..=last);
        let (mut superseded, mut count) = (self.superseded.as_slice(), 0);
        move |time| {
            count += 1;
            if superseded.first() == Some(&(count - 1)) {
                superseded = &superseded[1..];
                VersionStatus::Superseded
            } else if believed.as_ref().is_some_and(|believed| believed.contains(&time)) {
                VersionStatus::Current
            } else {
                VersionStatus::Stray
            }
        }
    }
}

/// A row of a file that was not numbered came before all of that file's withdrawals.
#[inline]
fn sequence(event: &Event<'_>, run: &Run) -> Option<i64> {
    let own = event.details.sequence;
    run.first_sequence.map_or(own, |first| Some(first + own.unwrap_or(0)))
}
