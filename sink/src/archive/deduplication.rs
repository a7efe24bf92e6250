//! Decides whether a possible duplicate is a real one, by looking for it in the files of its date.

use std::collections::{HashMap, HashSet};
use std::ops::RangeInclusive;
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};

use twox_hash::XxHash3_64;
use wearline_schemas::Quality;

use super::error::{ArchiveError, FileProblem, retry_if_vanished};
use super::file::{FileReader, RowBounds};
use super::layout::{Day, FileLocation, ListedFile};
use super::metrics;
use super::readings::{ReadingCursor, SeriesName, SeriesPoint, SeriesView};
use super::records::{BufferedRecord, Lz4Scratch, RecordBuffer, RecordCursor, deduplication_key};
use super::store::{FileFilter, FileStore};
use super::table::Table;

const MAX_CACHED_FILES: usize = 8192;

/// The machines and times of possible duplicates, sorted by machine.
pub(super) struct SearchRanges<'a>(pub Vec<(&'a str, RangeInclusive<i64>)>);

impl SearchRanges<'_> {
    fn overlap(&self, bounds: &RowBounds) -> bool {
        let first = self.0.partition_point(|(key, _)| key.as_bytes() < bounds.keys.start().as_slice());
        let mut within = self.0[first..].iter().take_while(|(key, _)| key.as_bytes() <= bounds.keys.end().as_slice());
        within.any(|(_, times)| times.start() <= bounds.times.end() && bounds.times.start() <= times.end())
    }
}

/// A reading's time, and a hash of its value, quality and id. Equal keys in one series are the same event.
type ReadingKey = (i64, u64);

fn reading_key(point: &SeriesPoint) -> ReadingKey {
    let flags = [u8::from(point.quality == Quality::Bad), u8::from(point.id.is_some())];
    // Adding 0 turns -0 into 0.
    let hash = XxHash3_64::oneshot_with_seed(u16::from_le_bytes(flags).into(), &(point.value + 0.0).to_le_bytes());
    (point.micros, point.id.map_or(hash, |id| XxHash3_64::oneshot_with_seed(hash, id.as_bytes())))
}

/// One series' possible duplicates, and whether each has been seen.
pub(super) struct CandidateReadings<'a> {
    name: SeriesName<'a>,
    /// Sorted, distinct, and never empty.
    keys: Vec<ReadingKey>,
    seen: Vec<bool>,
    /// Readings mostly come in order, so this index is tried before a binary search.
    next: usize,
}

impl<'a> CandidateReadings<'a> {
    fn of(series: &SeriesView<'a>) -> CandidateReadings<'a> {
        let mut keys = Vec::new();
        series.for_each(|point, possible_duplicate| keys.extend(possible_duplicate.then(|| reading_key(&point))));
        keys.sort_unstable();
        keys.dedup();
        keys.shrink_to_fit();
        let mut candidates = CandidateReadings { name: series.name, seen: vec![false; keys.len()], keys, next: 0 };
        series.for_each(|point, possible_duplicate| {
            if !possible_duplicate {
                candidates.mark_seen(&point);
            }
        });
        candidates
    }

    /// Notes that the archive has this reading, or is about to. Returns whether it is a candidate that had not been
    /// seen before.
    pub(super) fn mark_seen(&mut self, point: &SeriesPoint) -> bool {
        let key = reading_key(point);
        let guess = (self.keys.get(self.next) == Some(&key)).then_some(self.next);
        let Some(index) = guess.or_else(|| self.keys.binary_search(&key).ok()) else { return false };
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

    /// One item for each of the sorted series that has possible duplicates. A reading is marked as seen if the
    /// archive has it, or the series has it as certainly new.
    pub(super) fn check_readings<'a>(
        &self,
        target: &FileLocation,
        series: &[SeriesView<'a>],
    ) -> Result<Vec<CandidateReadings<'a>>, ArchiveError> {
        let with_candidates = series.iter().filter(|series| series.has_possible_duplicates());
        let mut candidates: Vec<_> = with_candidates.map(CandidateReadings::of).collect();
        let ranges = candidates.iter().map(|it| (it.name[0], it.keys[0].0..=it.keys[it.keys.len() - 1].0));
        self.search(target, &SearchRanges(ranges.collect()), |file| {
            ReadingCursor::each_run(file, |run| {
                let name = run.name();
                if let Ok(index) = candidates.binary_search_by(|it| it.name.cmp(&name)) {
                    for point in run.points() {
                        candidates[index].mark_seen(&point);
                    }
                }
            })
        })?;
        Ok(candidates)
    }

    /// The sorted `rows` of one file, without the possible duplicates that the archive or another of the rows has.
    /// Those in `new_versions` are kept all the same.
    pub(super) fn without_duplicates<'a>(
        &self,
        target: &FileLocation,
        buffer: &RecordBuffer,
        rows: &[&'a BufferedRecord],
        new_versions: &HashSet<Vec<u8>>,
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
        let is_kept = |row: &&BufferedRecord| {
            let datum = buffer.record(row, &mut scratch).datum;
            !row.possible_duplicate
                || unseen.remove(&deduplication_key(target.table, datum))
                || new_versions.contains(datum)
        };
        Ok(rows.iter().copied().filter(is_kept).collect())
    }

    /// Hands `read` the row groups that overlap `ranges`, from the other files of `target`'s table and date.
    pub(super) fn search(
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
        let mut filter = FileFilter::day(target.table, target.day);
        if target.table == Table::Withdrawals {
            // One by id alone is under the date on which it first arrived.
            filter.days = Day::FIRST..=Day::LAST;
        }
        retry_if_vanished(|| {
            for entry in self.store.list_consistent(&filter)? {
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
