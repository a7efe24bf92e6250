//! Compaction and retention, for the files of one partition.
//!
//! A merged file is stored before the files that it replaces are deleted, and its footer names them. So a sweep that
//! stops anywhere loses nothing, and the next one finishes its work.

use std::collections::{BTreeSet, HashMap, HashSet};
use std::hash::{BuildHasher, RandomState};
use std::sync::Mutex;
use std::sync::atomic::{AtomicBool, Ordering};

use wearline_common::Unavailable;
use wearline_schemas::{Span, Time};

use super::fault::Fault;
use super::file::FileReader;
use super::layout::{Day, Entry, Location, Table, by_day, merged_stem, partition_prefix};
use super::lineage::{Lineage, take_replaced};
use super::merge::{fan_in, merge};
use super::store::Selection;
use super::{Archive, lock, metrics};

/// The most that the inputs of one merge may hold. Its output is built in memory and stored in one put.
const MAX_MERGE_BYTES: u64 = 24 << 20;
/// A file above this size is rewritten only together with others that add a quarter to it.
const SMALL_FILE_BYTES: u64 = 1 << 20;
/// Every sweep looks this far back. One sweep a day looks at all days.
const RECENT: Span = Span::from_days(7);
const MAX_SETTLED_DAYS: usize = 100_000;

/// What a sweep did.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct CompactionReport {
    /// Files deleted because a merged file holds their rows.
    pub replaced_files: usize,
    pub expired_files: usize,
    /// False if `may_proceed`, [`Archive::end_sweeps`] or another instance cut the sweep short.
    pub finished: bool,
}

/// What lets a sweep pass over years of days that have not changed.
#[derive(Default)]
pub(super) struct Sweeps {
    /// One for each partition.
    watches: Mutex<HashMap<i32, Watch>>,
    /// Hashes of the listings of days in which a sweep found nothing to do.
    settled: Mutex<HashSet<u64>>,
    hasher: RandomState,
    ending: AtomicBool,
}

#[derive(Clone, Copy)]
struct Watch {
    full_sweep_on: Option<Day>,
    /// The oldest day changed since the last full sweep, and in the period before it: a frozen instance may wake and
    /// write there again.
    oldest_changed: [Day; 2],
}

impl Sweeps {
    fn with_watch<T>(&self, partition: i32, with: impl FnOnce(&mut Watch) -> T) -> T {
        let new = Watch { full_sweep_on: None, oldest_changed: [Day::LAST; 2] };
        with(lock(&self.watches).entry(partition).or_insert(new))
    }

    pub(super) fn note_change(&self, partition: i32, day: Day) {
        self.with_watch(partition, |watch| watch.oldest_changed[0] = watch.oldest_changed[0].min(day));
    }

    fn first_day(&self, partition: i32, now: Time) -> Day {
        self.with_watch(partition, |watch| match watch.full_sweep_on {
            Some(day) if day == Day::of(now) => watch.oldest_changed.into_iter().fold(Day::of(now - RECENT), Day::min),
            _ => Day::FIRST,
        })
    }

    fn note_full_sweep(&self, partition: i32, today: Day) {
        self.with_watch(partition, |watch| {
            *watch = Watch { full_sweep_on: Some(today), oldest_changed: [Day::LAST, watch.oldest_changed[0]] };
        });
    }

    fn is_settled(&self, files: &[Entry]) -> bool {
        files.len() < 2 || lock(&self.settled).contains(&self.hasher.hash_one(files))
    }

    fn note_settled(&self, files: &[Entry]) {
        let mut settled = lock(&self.settled);
        if settled.len() == MAX_SETTLED_DAYS {
            settled.clear();
        }
        settled.insert(self.hasher.hash_one(files));
    }
}

/// Why a sweep ends early.
enum Halt {
    NotAllowed,
    Fault(Fault),
}

impl<F: Into<Fault>> From<F> for Halt {
    fn from(fault: F) -> Halt {
        Halt::Fault(fault.into())
    }
}

impl Archive {
    /// Merges the files of days before `today`, and deletes the days that have outlived the retention.
    ///
    /// `may_proceed` is asked after the listing and before each change. It must say whether this instance still owns
    /// the partition, and every [`Archive::write`] that was under way at the listing is complete.
    pub fn compact(
        &self,
        partition: i32,
        today: Time,
        may_proceed: &dyn Fn() -> bool,
    ) -> Result<CompactionReport, Unavailable> {
        let first_kept = self.retention.map_or(Day::FIRST, |retention| Day::of(today - retention));
        let mut sweep =
            Sweep { archive: self, partition, today, first_kept, may_proceed, tidied: CompactionReport::default() };
        match sweep.run() {
            Ok(()) => Ok(CompactionReport { finished: true, ..sweep.tidied }),
            Err(Halt::NotAllowed | Halt::Fault(Fault::Vanished)) => Ok(sweep.tidied),
            Err(Halt::Fault(fault)) => Err(Unavailable(fault.explain(self.store.name()))),
        }
    }

    /// From now on a sweep ends before its next merge. It still deletes what it has replaced, so no row is left doubled.
    pub fn stop_compaction(&self) {
        self.sweeps.ending.store(true, Ordering::Relaxed);
    }
}

struct Sweep<'a> {
    archive: &'a Archive,
    partition: i32,
    today: Time,
    first_kept: Day,
    may_proceed: &'a dyn Fn() -> bool,
    tidied: CompactionReport,
}

impl Sweep<'_> {
    fn run(&mut self) -> Result<(), Halt> {
        let Archive { store, sweeps, .. } = self.archive;
        let first_day = sweeps.first_day(self.partition, self.today);
        let name_prefix = &partition_prefix(self.partition);
        let (mut expired, mut unsettled) = (Vec::new(), Vec::new());
        for table in Table::ALL {
            for files in by_day(&store.list(&Selection { table, days: first_day..=Day::LAST, name_prefix })?) {
                if files[0].location.day < self.first_kept {
                    expired.push(files.to_vec());
                } else if !sweeps.is_settled(files) {
                    unsettled.push(files.to_vec());
                }
            }
        }
        self.ask()?;
        store.remove_leftovers();
        // Expired days go first: a full disk has no room for a merged file.
        for files in &expired {
            self.unless_ending()?;
            self.tidied.expired_files += self.delete(files.iter(), &metrics::EXPIRED_FILES)?;
        }
        unsettled.iter().try_for_each(|files| self.compact(files))?;
        if first_day == Day::FIRST {
            sweeps.note_full_sweep(self.partition, Day::of(self.today));
        }
        Ok(())
    }

    fn ask(&self) -> Result<(), Halt> {
        if (self.may_proceed)() { Ok(()) } else { Err(Halt::NotAllowed) }
    }

    fn unless_ending(&self) -> Result<(), Halt> {
        if self.archive.sweeps.ending.load(Ordering::Relaxed) { Err(Halt::NotAllowed) } else { Ok(()) }
    }

    fn delete<'e>(
        &self,
        files: impl Iterator<Item = &'e Entry>,
        counter: &prometheus::IntCounter,
    ) -> Result<usize, Halt> {
        let locations: Vec<_> = files.map(|entry| &entry.location).collect();
        if !locations.is_empty() {
            self.ask()?;
            self.archive.store.delete(&locations)?;
            counter.inc_by(locations.len() as u64);
        }
        Ok(locations.len())
    }

    fn compact(&mut self, listed: &[Entry]) -> Result<(), Halt> {
        let Location { table, day, .. } = listed[0].location;
        let is_finished = day < Day::of(self.today);
        let mut files = self.sound_files(listed)?;
        let replaced_before = self.tidied.replaced_files;
        loop {
            let replaced = take_replaced(&mut files);
            self.tidied.replaced_files += self.delete(replaced.iter().map(|it| &it.entry), &metrics::REPLACED_FILES)?;
            self.unless_ending()?;
            let inputs = if is_finished && self.archive.compact { plan(&files, fan_in(table)) } else { Vec::new() };
            if inputs.is_empty() {
                break;
            }
            match self.merge(&inputs) {
                Ok(Some(merged)) => files.push(merged),
                Ok(None) => return Ok(()),
                Err(Halt::Fault(ref fault @ Fault::Unreadable(ref location, _))) => {
                    self.archive.pass_over(fault);
                    files.retain(|file| file.entry.location != *location);
                }
                Err(halt) => return Err(halt),
            }
        }
        if is_finished && self.tidied.replaced_files == replaced_before {
            self.archive.sweeps.note_settled(listed);
        }
        Ok(())
    }

    /// Leaves out the merged files that cannot be trusted to stand for others.
    fn sound_files(&self, listed: &[Entry]) -> Result<Vec<Lineage>, Fault> {
        let (archive, store) = (self.archive, &*self.archive.store);
        let mut files = Vec::new();
        for entry in listed {
            files.extend(archive.unless_unreadable(Lineage::read(store, entry))?);
        }
        for index in (0..files.len()).rev() {
            let file = &files[index];
            if file.entry.location.is_merged() && files.iter().any(|other| file.replaces(other)) {
                let verified = FileReader::open(store, &file.entry).and_then(|file| file.verify());
                if archive.unless_unreadable(verified)?.is_none() {
                    files.remove(index);
                }
            }
        }
        Ok(files)
    }

    /// `None` if the merged file exists already, which is no proof that it is sound.
    fn merge(&self, inputs: &[&Lineage]) -> Result<Option<Lineage>, Halt> {
        let Location { table, day, .. } = inputs[0].entry.location;
        let holds: BTreeSet<String> = inputs.iter().flat_map(|input| &input.holds).cloned().collect();
        let entries: Vec<_> = inputs.iter().map(|input| &input.entry).collect();
        let content = merge(&*self.archive.store, &entries, &holds)?;
        let location = Location::new(table, day, self.partition, &merged_stem(&holds));
        let entry = Entry { location, bytes: content.len() as u64 };
        self.unless_ending()?;
        self.ask()?;
        self.archive.sweeps.note_change(self.partition, day);
        if !self.archive.store.create(&entry.location, content)? {
            return Ok(None);
        }
        metrics::count_written(table, entry.bytes as usize);
        Ok(Some(Lineage { entry, holds }))
    }
}

/// The files to merge next, in the order in which their rows were first written. Empty, or at least two.
fn plan(files: &[Lineage], fan_in: usize) -> Vec<&Lineage> {
    let mut inputs = overlapping(files).unwrap_or_else(|| smallest(files, fan_in));
    inputs.sort_by_key(|file| file.holds.first());
    inputs
}

/// Two instances that each took itself for the owner can leave merged files that share rows.
fn overlapping(files: &[Lineage]) -> Option<Vec<&Lineage>> {
    let merged: Vec<_> = files.iter().filter(|file| file.holds.len() > 1).collect();
    merged.iter().enumerate().find_map(|(index, one)| {
        merged[..index].iter().find(|other| !one.holds.is_disjoint(&other.holds)).map(|other| vec![*one, *other])
    })
}

fn smallest(files: &[Lineage], fan_in: usize) -> Vec<&Lineage> {
    let mut inputs: Vec<_> = files.iter().collect();
    inputs.sort_by_key(|file| file.entry.bytes);
    inputs.truncate(fan_in);
    while let [others @ .., largest] = inputs.as_slice() {
        let (largest, others) = (largest.entry.bytes, others.iter().map(|file| file.entry.bytes).sum::<u64>());
        if inputs.len() > 1 && largest + others <= MAX_MERGE_BYTES && largest <= SMALL_FILE_BYTES.max(4 * others) {
            break;
        }
        inputs.pop();
    }
    inputs
}
