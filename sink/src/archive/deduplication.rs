//! Decides whether a possible duplicate is a real one, by looking for it in the files of its date.

use std::collections::{HashMap, HashSet};
use std::ops::RangeInclusive;
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};

use super::error::{ArchiveError, FileProblem, retry_if_vanished};
use super::file::{FileReader, RowBounds};
use super::layout::{FileLocation, ListedFile};
use super::metrics;
use super::readings::{ReadingCursor, SeriesName, SeriesView};
use super::records::{BufferedRecord, Lz4Scratch, RecordBuffer, RecordCursor, deduplication_key};
use super::store::{FileFilter, FileStore};

const MAX_CACHED_FILES: usize = 8192;

/// The machines and times of possible duplicates, sorted by machine.
struct SearchRanges<'a>(Vec<(&'a str, RangeInclusive<i64>)>);

impl SearchRanges<'_> {
    fn overlap(&self, bounds: &RowBounds) -> bool {
        let first = self.0.partition_point(|(key, _)| key.as_bytes() < bounds.keys.start().as_slice());
        let mut within = self.0[first..].iter().take_while(|(key, _)| key.as_bytes() <= bounds.keys.end().as_slice());
        within.any(|(_, times)| times.start() <= bounds.times.end() && bounds.times.start() <= times.end())
    }
}

/// The times of one series' possible duplicates, and whether a reading has been seen at each.
pub(super) struct CandidateTimes<'a> {
    name: SeriesName<'a>,
    /// Sorted, distinct, and never empty.
    times: Vec<i64>,
    seen: Vec<bool>,
    /// Readings mostly come in order, so this index is tried before a binary search.
    next: usize,
}

impl<'a> CandidateTimes<'a> {
    fn of(series: &SeriesView<'a>) -> CandidateTimes<'a> {
        let mut times = Vec::new();
        series.for_each(|point, possible_duplicate| times.extend(possible_duplicate.then_some(point.micros)));
        times.sort_unstable();
        times.dedup();
        times.shrink_to_fit();
        let mut candidates = CandidateTimes { name: series.name, seen: vec![false; times.len()], times, next: 0 };
        series.for_each(|point, possible_duplicate| {
            if !possible_duplicate {
                candidates.mark_seen(point.micros);
            }
        });
        candidates
    }

    /// Notes that the archive has a reading at this time, or is about to. Returns whether the time is a candidate
    /// that had not been seen before.
    pub(super) fn mark_seen(&mut self, micros: i64) -> bool {
        let guess = (self.times.get(self.next) == Some(&micros)).then_some(self.next);
        let Some(index) = guess.or_else(|| self.times.binary_search(&micros).ok()) else { return false };
        self.next = index + 1;
        !std::mem::replace(&mut self.seen[index], true)
    }
}

/// In its methods, `target` is the file that is about to be written. It may exist from an earlier attempt, and is not
/// searched, so that a retry gives the same rows.
pub(super) struct Deduplicator {
    store: Arc<dyn FileStore>,
    /// Files never change, so with this cache a steady trickle of late events opens only the few files that matter.
    bounds: Mutex<HashMap<ListedFile, RowBounds>>,
}

impl Deduplicator {
    pub(super) fn new(store: Arc<dyn FileStore>) -> Deduplicator {
        Deduplicator { store, bounds: Mutex::default() }
    }

    /// One item for each of the sorted series that has possible duplicates. A time is marked as seen if the archive
    /// has a reading there, or the series has one that is certainly new.
    pub(super) fn check_readings<'a>(
        &self,
        target: &FileLocation,
        series: &[SeriesView<'a>],
    ) -> Result<Vec<CandidateTimes<'a>>, ArchiveError> {
        let with_candidates = series.iter().filter(|series| series.has_possible_duplicates());
        let mut candidates: Vec<_> = with_candidates.map(CandidateTimes::of).collect();
        let ranges = candidates.iter().map(|it| (it.name[0], it.times[0]..=it.times[it.times.len() - 1]));
        self.search(target, &SearchRanges(ranges.collect()), |file| {
            ReadingCursor::each_run(file, |run| {
                let name = run.name();
                if let Ok(index) = candidates.binary_search_by(|it| it.name.cmp(&name)) {
                    for &micros in run.times() {
                        candidates[index].mark_seen(micros);
                    }
                }
            })
        })?;
        Ok(candidates)
    }

    /// The sorted `rows` of one file, without the possible duplicates that the archive or another of the rows has.
    pub(super) fn without_duplicates<'a>(
        &self,
        target: &FileLocation,
        buffer: &RecordBuffer,
        rows: &[&'a BufferedRecord],
    ) -> Result<Vec<&'a BufferedRecord>, ArchiveError> {
        let candidates = || rows.iter().copied().filter(|row| row.possible_duplicate);
        let mut scratch = Lz4Scratch::default();
        let mut key_of = |row: &BufferedRecord| deduplication_key(target.table, buffer.record(row, &mut scratch).datum);
        let mut unseen: HashSet<u128> = candidates().map(&mut key_of).collect();
        if unseen.is_empty() {
            return Ok(rows.to_vec());
        }
        for row in rows.iter().filter(|row| !row.possible_duplicate) {
            unseen.remove(&key_of(row));
        }
        let ranges = candidates().map(BufferedRecord::sort_key).map(|(key, micros)| (key, micros..=micros));
        self.search(target, &SearchRanges(ranges.collect()), |file| {
            RecordCursor::each(file, |record| {
                unseen.remove(&deduplication_key(target.table, record.datum));
                Ok(())
            })
        })?;
        Ok(rows.iter().copied().filter(|row| !row.possible_duplicate || unseen.remove(&key_of(row))).collect())
    }

    /// Hands `read` the row groups that overlap `ranges`, from the other files of `target`'s table and date.
    fn search(
        &self,
        target: &FileLocation,
        ranges: &SearchRanges,
        mut read: impl FnMut(FileReader) -> Result<(), ArchiveError>,
    ) -> Result<(), ArchiveError> {
        if ranges.0.is_empty() {
            return Ok(());
        }
        let mut search_file = |entry: &ListedFile| {
            let mut file = FileReader::open(&*self.store, entry)?;
            self.cache_bounds(entry, file.bounds());
            file.retain_row_groups(|bounds| ranges.overlap(bounds));
            read(file)
        };
        let may_overlap = |entry: &ListedFile| self.cache().get(entry).is_none_or(|bounds| ranges.overlap(bounds));
        let mut searched = HashSet::from([target.clone()]);
        retry_if_vanished(|| {
            for entry in self.store.list_consistent(&FileFilter::day(target.table, target.day))? {
                if !searched.contains(&entry.location) && may_overlap(&entry) {
                    match search_file(&entry) {
                        // A doubled row does less harm than a service that waits until an old file is repaired.
                        Err(error @ ArchiveError::Unreadable(_, FileProblem::Damaged(_) | FileProblem::Foreign)) => {
                            metrics::report_unreadable(self.store.name(), &error);
                        }
                        other => other?,
                    }
                    searched.insert(entry.location);
                }
            }
            Ok(())
        })
    }

    fn cache_bounds(&self, entry: &ListedFile, bounds: Option<RowBounds>) {
        let mut cache = self.cache();
        if cache.len() == MAX_CACHED_FILES {
            cache.clear();
        }
        cache.extend(bounds.map(|bounds| (entry.clone(), bounds)));
    }

    /// The cache only saves work, so it is safe to use after a panic elsewhere.
    fn cache(&self) -> MutexGuard<'_, HashMap<ListedFile, RowBounds>> {
        self.bounds.lock().unwrap_or_else(PoisonError::into_inner)
    }
}
