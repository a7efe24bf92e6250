//! Decides whether a doubtful row is a repeat, by looking for it in the files of its date.

use std::collections::{HashMap, HashSet};
use std::ops::RangeInclusive;
use std::sync::Mutex;

use super::fault::{Fault, Flaw, until_none_vanish};
use super::file::{Extent, FileReader};
use super::layout::{Entry, Location};
use super::readings::{ReadingCursor, SeriesName, SeriesView};
use super::records::{Held, HeldRecords, RecordCursor, Unpacked, identity};
use super::store::Selection;
use super::{Archive, lock};

const MAX_REMEMBERED_FILES: usize = 8192;

/// What each file covers. Files never change, so a steady trickle of late events opens only the few that matter.
#[derive(Default)]
pub(super) struct Extents(Mutex<HashMap<Entry, Extent>>);

impl Extents {
    fn rules_out(&self, entry: &Entry, sought: &Sought) -> bool {
        lock(&self.0).get(entry).is_some_and(|extent| !sought.may_be_in(extent))
    }

    fn remember(&self, entry: &Entry, extent: Option<Extent>) {
        let mut extents = lock(&self.0);
        if extents.len() == MAX_REMEMBERED_FILES {
            extents.clear();
        }
        extents.extend(extent.map(|extent| (entry.clone(), extent)));
    }
}

/// The machines and times of doubtful rows, sorted by machine.
struct Sought<'a>(Vec<(&'a str, RangeInclusive<i64>)>);

impl Sought<'_> {
    fn may_be_in(&self, extent: &Extent) -> bool {
        let first = self.0.partition_point(|(key, _)| key.as_bytes() < extent.keys.start().as_slice());
        let mut within = self.0[first..].iter().take_while(|(key, _)| key.as_bytes() <= extent.keys.end().as_slice());
        within.any(|(_, times)| times.start() <= extent.times.end() && extent.times.start() <= times.end())
    }
}

/// The doubtful readings of one series.
pub(super) struct Doubts<'a> {
    name: SeriesName<'a>,
    /// Sorted, distinct, and never empty.
    times: Vec<i64>,
    settled: Vec<bool>,
    /// Readings mostly come in order, so this is where the next one is looked for first.
    next: usize,
}

impl<'a> Doubts<'a> {
    fn of(series: &SeriesView<'a>) -> Doubts<'a> {
        let mut times = Vec::new();
        series.for_each(|point, doubtful| times.extend(doubtful.then_some(point.micros)));
        times.sort_unstable();
        times.dedup();
        times.shrink_to_fit();
        let mut doubts = Doubts { name: series.name, settled: vec![false; times.len()], times, next: 0 };
        series.for_each(|point, doubtful| {
            if !doubtful {
                doubts.settle(point.micros);
            }
        });
        doubts
    }

    /// Notes that the archive has a reading at this time, or is about to. Returns whether that ends a doubt.
    pub(super) fn settle(&mut self, micros: i64) -> bool {
        let guess = (self.times.get(self.next) == Some(&micros)).then_some(self.next);
        let Some(index) = guess.or_else(|| self.times.binary_search(&micros).ok()) else { return false };
        self.next = index + 1;
        !std::mem::replace(&mut self.settled[index], true)
    }
}

impl Archive {
    /// For each of the sorted series that has doubtful readings, those that are known from nowhere else.
    pub(super) fn unseen_readings<'a>(&self, own: &Location, all: &[SeriesView<'a>]) -> Result<Vec<Doubts<'a>>, Fault> {
        let mut doubts: Vec<_> = all.iter().filter(|series| series.has_doubtful()).map(Doubts::of).collect();
        let sought = Sought(doubts.iter().map(|it| (it.name[0], it.times[0]..=it.times[it.times.len() - 1])).collect());
        self.search(own, &sought, |file| {
            ReadingCursor::each_run(file, |run| {
                let name = run.name();
                if let Ok(index) = doubts.binary_search_by(|doubts| doubts.name.cmp(&name)) {
                    for &micros in run.times() {
                        doubts[index].settle(micros);
                    }
                }
            })
        })?;
        Ok(doubts)
    }

    /// The sorted rows of one file, without the doubtful ones that are known from elsewhere.
    pub(super) fn without_repeats<'a>(
        &self,
        own: &Location,
        all: &HeldRecords,
        rows: &[&'a Held],
    ) -> Result<Vec<&'a Held>, Fault> {
        let doubtful = || rows.iter().copied().filter(|held| held.doubtful);
        let mut room = Unpacked::default();
        let mut identity_of = |held: &Held| identity(own.table, all.record(held, &mut room).datum);
        let mut unseen: HashSet<u128> = doubtful().map(&mut identity_of).collect();
        if unseen.is_empty() {
            return Ok(rows.to_vec());
        }
        for held in rows.iter().filter(|held| !held.doubtful) {
            unseen.remove(&identity_of(held));
        }
        let sought = Sought(doubtful().map(Held::order).map(|(key, micros)| (key, micros..=micros)).collect());
        self.search(own, &sought, |file| {
            RecordCursor::each(file, |record| {
                unseen.remove(&identity(own.table, record.datum));
                Ok(())
            })
        })?;
        Ok(rows.iter().copied().filter(|held| !held.doubtful || unseen.remove(&identity_of(held))).collect())
    }

    /// Hands `read` the row groups that may hold what is sought, from every file of the date but `own`.
    fn search(
        &self,
        own: &Location,
        sought: &Sought,
        mut read: impl FnMut(FileReader) -> Result<(), Fault>,
    ) -> Result<(), Fault> {
        if sought.0.is_empty() {
            return Ok(());
        }
        let mut search_file = |entry: &Entry| {
            let mut file = FileReader::open(&*self.store, entry)?;
            self.extents.remember(entry, file.extent());
            file.keep_groups(|extent| sought.may_be_in(extent));
            read(file)
        };
        let mut searched = HashSet::from([own.clone()]);
        until_none_vanish(|| {
            for entry in self.store.list_whole(&Selection::day(own.table, own.day))? {
                if !searched.contains(&entry.location) && !self.extents.rules_out(&entry, sought) {
                    match search_file(&entry) {
                        // Better a row twice than a plant that waits for someone to mend an old file.
                        Err(fault @ Fault::Unreadable(_, Flaw::Damaged(_) | Flaw::Foreign)) => self.pass_over(&fault),
                        other => other?,
                    }
                    searched.insert(entry.location);
                }
            }
            Ok(())
        })
    }
}
