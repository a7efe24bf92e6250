//! Compaction, and the retention of outputs, for the files of one partition.
//!
//! A merged file is stored before the files that it replaces are deleted, and its footer names them. So a pass that
//! stops at any point loses nothing, and the next one finishes its work.

use std::cmp::Reverse;
use std::collections::{BTreeSet, HashMap, HashSet};
use std::hash::{BuildHasher, RandomState};
use std::ops::Range;
use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};

use wearline_common::Unavailable;
use wearline_schemas::{Span, Time};

use super::error::ArchiveError;
use super::file::FileReader;
use super::layout::{Day, FileLocation, ListedFile, by_day, merged_stem, partition_prefix};
use super::merge::{fan_in, merge};
use super::merge_plan::plan;
use super::metrics;
use super::origins::{FileOrigins, take_replaced};
use super::store::{FileFilter, FileStore};
use super::table::Table;

/// Every pass lists at least this far back. One pass a day, the full scan, lists all days.
const RECENT: Span = Span::from_days(7);
const MAX_COMPACTED_DAYS: usize = 100_000;

/// What one call of [`Archive::compact`](super::Archive::compact) did.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct CompactionReport {
    /// Files deleted because a merged file has their rows.
    pub replaced_files: usize,
    /// Files of outputs deleted because their day is past the retention.
    pub expired_files: usize,
    /// Whether it has met [expired events](super::Archive::expired_events), which it leaves to the caller.
    pub has_expired_events: bool,
    /// False if `may_proceed`, a stop or another instance ended the pass early.
    pub finished: bool,
}

/// Runs the passes, and remembers enough to skip the years of days that have not changed.
pub(super) struct Compactor {
    store: Arc<dyn FileStore>,
    /// Whether finished days are merged. Replaced and expired files are deleted either way.
    merges: bool,
    retention: Option<Span>,
    /// By partition.
    scans: Mutex<HashMap<i32, ScanState>>,
    /// Hashes of the listings of days in which a pass found nothing to do.
    compacted_days: Mutex<HashSet<u64>>,
    hasher: RandomState,
    stopping: AtomicBool,
}

/// Decides how far back a pass lists one partition's files.
#[derive(Clone, Copy)]
struct ScanState {
    last_full_scan: Option<Day>,
    /// The oldest day that changed since the last full scan, and the same for the period before it. An instance that
    /// was paused may resume and write one of those files again.
    oldest_changed: [Day; 2],
}

impl Compactor {
    pub(super) fn new(store: Arc<dyn FileStore>, merges: bool, retention: Option<Span>) -> Compactor {
        Compactor {
            store,
            merges,
            retention,
            scans: Mutex::default(),
            compacted_days: Mutex::default(),
            hasher: RandomState::new(),
            stopping: AtomicBool::new(false),
        }
    }

    pub(super) fn run(
        &self,
        partition: i32,
        today: Time,
        may_proceed: &dyn Fn() -> Option<Vec<String>>,
    ) -> Result<CompactionReport, Unavailable> {
        let report = CompactionReport::default();
        let mut pass = CompactionPass { compactor: self, partition, today, may_proceed, report };
        match pass.run() {
            Ok(()) => Ok(CompactionReport { finished: true, ..pass.report }),
            Err(PassError::Cancelled | PassError::Archive(ArchiveError::Vanished)) => Ok(pass.report),
            Err(PassError::Archive(error)) => Err(Unavailable(error.describe(self.store.name()))),
        }
    }

    /// The first day that is not past the retention.
    pub(super) fn first_kept(&self, today: Time) -> Day {
        self.retention.map_or(Day::FIRST, |retention| Day::of(today - retention))
    }

    /// This is safe without owning the partition: a merged file is only ever deleted for one that has all its rows.
    pub(super) fn remove_replaced(&self, partitions: Range<i32>) -> Result<(), ArchiveError> {
        let mut days = Vec::new();
        for &table in Table::ALL {
            let listed = self.list(table, &partitions)?;
            let key = |file: &ListedFile| (file.location.day, file.location.partition());
            let may_have_replaced =
                |files: &&[ListedFile]| files.iter().any(|file| file.location.is_merged()) && !self.is_compacted(files);
            days.extend(listed.chunk_by(|a, b| key(a) == key(b)).filter(may_have_replaced).map(<[_]>::to_vec));
        }
        // The caller may not wait for long, and most merges are of recent days.
        days.sort_by_key(|files| Reverse(files[0].location.day));
        for listed in days {
            let replaced = match self.read_origins(&listed) {
                // The owner is merging this day right now.
                Err(ArchiveError::Vanished) => continue,
                files => take_replaced(&mut files?),
            };
            self.store.delete(&replaced.iter().map(|file| &file.entry.location).collect::<Vec<_>>())?;
            metrics::REPLACED_FILES.inc_by(replaced.len() as u64);
        }
        Ok(())
    }

    fn list(&self, table: Table, partitions: &Range<i32>) -> Result<Vec<ListedFile>, Unavailable> {
        let mut listed = self.store.list(&FileFilter { table, days: Day::FIRST..=Day::LAST, name_prefix: "p" })?;
        listed.retain(|file| file.location.partition().is_some_and(|partition| partitions.contains(&partition)));
        Ok(listed)
    }

    /// Leaves out the merged files that cannot be read, so that no file is deleted in favour of one of them.
    fn read_origins(&self, listed: &[ListedFile]) -> Result<Vec<FileOrigins>, ArchiveError> {
        let store = &*self.store;
        let mut files = Vec::new();
        for entry in listed {
            files.extend(self.skip_unreadable(FileOrigins::read(store, entry))?);
        }
        for index in (0..files.len()).rev() {
            let file = &files[index];
            if file.entry.location.is_merged() && files.iter().any(|other| file.replaces(other)) {
                let verified = FileReader::open(store, &file.entry).and_then(|file| file.verify());
                if self.skip_unreadable(verified)?.is_none() {
                    files.remove(index);
                }
            }
        }
        Ok(files)
    }

    fn skip_unreadable<T>(&self, read: Result<T, ArchiveError>) -> Result<Option<T>, ArchiveError> {
        match read {
            Err(error @ ArchiveError::Unreadable(..)) => {
                metrics::report_unreadable(self.store.name(), &error);
                Ok(None)
            }
            other => other.map(Some),
        }
    }

    pub(super) fn stop(&self) {
        self.stopping.store(true, Ordering::Relaxed);
    }

    /// Makes the next passes list this day, however old it is.
    pub(super) fn note_change(&self, partition: i32, day: Day) {
        self.with_scan(partition, |scan| scan.oldest_changed[0] = scan.oldest_changed[0].min(day));
    }

    fn with_scan<T>(&self, partition: i32, with: impl FnOnce(&mut ScanState) -> T) -> T {
        let new = ScanState { last_full_scan: None, oldest_changed: [Day::LAST; 2] };
        with(lock(&self.scans).entry(partition).or_insert(new))
    }

    fn first_day_to_list(&self, partition: i32, now: Time) -> Day {
        self.with_scan(partition, |scan| match scan.last_full_scan {
            Some(day) if day == Day::of(now) => scan.oldest_changed.into_iter().fold(Day::of(now - RECENT), Day::min),
            _ => Day::FIRST,
        })
    }

    fn note_full_scan(&self, partition: i32, today: Day) {
        self.with_scan(partition, |scan| {
            *scan = ScanState { last_full_scan: Some(today), oldest_changed: [Day::LAST, scan.oldest_changed[0]] };
        });
    }

    fn is_compacted(&self, files: &[ListedFile]) -> bool {
        files.len() < 2 || lock(&self.compacted_days).contains(&self.hasher.hash_one(files))
    }

    fn note_compacted(&self, files: &[ListedFile]) {
        let mut days = lock(&self.compacted_days);
        if days.len() == MAX_COMPACTED_DAYS {
            days.clear();
        }
        days.insert(self.hasher.hash_one(files));
    }
}

/// These locks guard caches that only save work, so they are safe to use after a panic elsewhere.
fn lock<T>(mutex: &Mutex<T>) -> MutexGuard<'_, T> {
    mutex.lock().unwrap_or_else(PoisonError::into_inner)
}

/// Why a pass ends early.
enum PassError {
    /// By `may_proceed` or [`Compactor::stop`].
    Cancelled,
    Archive(ArchiveError),
}

impl<E: Into<ArchiveError>> From<E> for PassError {
    fn from(error: E) -> PassError {
        PassError::Archive(error.into())
    }
}

struct CompactionPass<'a> {
    compactor: &'a Compactor,
    partition: i32,
    today: Time,
    may_proceed: &'a dyn Fn() -> Option<Vec<String>>,
    report: CompactionReport,
}

impl CompactionPass<'_> {
    fn run(&mut self) -> Result<(), PassError> {
        let compactor = self.compactor;
        let first_kept = compactor.first_kept(self.today);
        let first_day = compactor.first_day_to_list(self.partition, self.today);
        let name_prefix = &partition_prefix(self.partition);
        let (mut expired, mut to_compact) = (Vec::new(), Vec::new());
        for &table in Table::ALL {
            let listed = compactor.store.list(&FileFilter { table, days: first_day..=Day::LAST, name_prefix })?;
            for files in by_day(&listed) {
                if files[0].location.day < first_kept && table.expires() {
                    if table.definition().holds_events {
                        self.report.has_expired_events = true;
                    } else {
                        expired.push(files.to_vec());
                    }
                } else if !compactor.is_compacted(files) {
                    to_compact.push(files.to_vec());
                }
            }
        }
        for stem in self.check_allowed()? {
            for files in &mut to_compact {
                files.retain(|ListedFile { location, .. }| {
                    *location != FileLocation::new(location.table, location.day, self.partition, &stem)
                });
            }
        }
        to_compact.retain(|files| !files.is_empty());
        compactor.store.remove_temporary_files();
        // Expired days go first: a full disk has no room for a merged file.
        for files in &expired {
            self.check_not_stopping()?;
            self.report.expired_files += self.delete(files.iter(), &metrics::EXPIRED_FILES)?;
        }
        to_compact.iter().try_for_each(|files| self.compact_day(files))?;
        if first_day == Day::FIRST {
            compactor.note_full_scan(self.partition, Day::of(self.today));
        }
        Ok(())
    }

    /// Gives the stems whose writes are not finished.
    fn check_allowed(&self) -> Result<Vec<String>, PassError> {
        (self.may_proceed)().ok_or(PassError::Cancelled)
    }

    fn check_not_stopping(&self) -> Result<(), PassError> {
        if self.compactor.stopping.load(Ordering::Relaxed) { Err(PassError::Cancelled) } else { Ok(()) }
    }

    fn delete<'e>(
        &self,
        files: impl Iterator<Item = &'e ListedFile>,
        counter: &prometheus::IntCounter,
    ) -> Result<usize, PassError> {
        let locations: Vec<_> = files.map(|entry| &entry.location).collect();
        if !locations.is_empty() {
            self.check_allowed()?;
            self.compactor.store.delete(&locations)?;
            counter.inc_by(locations.len() as u64);
        }
        Ok(locations.len())
    }

    fn compact_day(&mut self, listed: &[ListedFile]) -> Result<(), PassError> {
        let FileLocation { table, day, .. } = listed[0].location;
        let is_finished = day < Day::of(self.today);
        let mut files = self.compactor.read_origins(listed)?;
        let mut unreadable = Vec::new();
        let replaced_before = self.report.replaced_files;
        loop {
            let replaced = take_replaced(&mut files);
            self.report.replaced_files += self.delete(replaced.iter().map(|it| &it.entry), &metrics::REPLACED_FILES)?;
            self.check_not_stopping()?;
            let may_merge = is_finished && self.compactor.merges;
            let inputs = if may_merge { plan(&files, &unreadable, fan_in(table)) } else { Vec::new() };
            if inputs.is_empty() {
                break;
            }
            match self.merge(&inputs) {
                Ok(Some(merged)) => files.push(merged),
                Ok(None) => return Ok(()),
                Err(PassError::Archive(ref error @ ArchiveError::Unreadable(ref location, _))) => {
                    metrics::report_unreadable(self.compactor.store.name(), error);
                    unreadable.extend(files.extract_if(.., |file| file.entry.location == *location));
                }
                Err(error) => return Err(error),
            }
        }
        if is_finished && self.report.replaced_files == replaced_before {
            self.compactor.note_compacted(listed);
        }
        Ok(())
    }

    /// `None` if the merged file exists already. It may be damaged, so the inputs must stay until it is verified.
    fn merge(&self, inputs: &[&FileOrigins]) -> Result<Option<FileOrigins>, PassError> {
        let FileLocation { table, day, .. } = inputs[0].entry.location;
        let originals: BTreeSet<String> = inputs.iter().flat_map(|input| &input.originals).cloned().collect();
        let entries: Vec<_> = inputs.iter().map(|input| &input.entry).collect();
        let content = merge(&*self.compactor.store, &entries, &originals)?;
        let location = FileLocation::new(table, day, self.partition, &merged_stem(&originals));
        let entry = ListedFile { location, bytes: content.len() as u64 };
        self.check_not_stopping()?;
        self.check_allowed()?;
        self.compactor.note_change(self.partition, day);
        if !self.compactor.store.create(&entry.location, content)? {
            return Ok(None);
        }
        metrics::count_written(table, entry.bytes as usize);
        Ok(Some(FileOrigins { entry, originals }))
    }
}
