//! Lists and opens the files for one read, and skips the files and row groups of other machines.

use std::cell::RefCell;
use std::collections::{BTreeMap, BTreeSet, HashMap, HashSet};
use std::ops::RangeInclusive;

use super::error::{ArchiveError, retry_if_vanished};
use super::file::{FileReader, RowBounds};
use super::layout::{Day, ListedFile, by_day};
use super::machine_index::MachineIndex;
use super::origins::{FileOrigins, take_replaced};
use super::store::{FileFilter, FileStore};
use super::table::Table;

/// A read of a few machines takes a little from many files, so it would spend its time waiting for round trips.
const MAX_FILES_AHEAD: usize = 8;
const MAX_BYTES_AHEAD: usize = 256 << 10;

/// Each table is listed once for the whole read. A day is listed again only if compaction changes it meanwhile.
pub(super) struct Scan<'a> {
    opener: Opener<'a>,
    listings: BTreeMap<Table, Vec<ListedFile>>,
    /// The days in which a merged file appeared during the listing. See [`FileStore::list_consistent`].
    changed: HashSet<(Table, Day)>,
    opened_ahead: RefCell<HashMap<ListedFile, FileReader<'a>>>,
}

impl<'a> Scan<'a> {
    /// `machines` are the wanted ones, or `None` for all.
    pub(super) fn new(
        store: &'a dyn FileStore,
        index: &'a MachineIndex,
        machines: Option<&'a BTreeSet<String>>,
    ) -> Scan<'a> {
        let opener = Opener { store, index, machines };
        Scan { opener, listings: BTreeMap::new(), changed: HashSet::new(), opened_ahead: RefCell::default() }
    }

    /// Makes these days of a table part of the read.
    pub(super) fn list(&mut self, table: Table, days: RangeInclusive<Day>) -> Result<(), ArchiveError> {
        let filter = FileFilter { table, days, name_prefix: "" };
        let mut listed = self.opener.store.list(&filter)?;
        let mut late = self.opener.store.list(&filter)?;
        late.retain(|entry| entry.location.is_merged() && listed.binary_search(entry).is_err());
        self.changed.extend(late.iter().map(|entry| (table, entry.location.day)));
        listed.extend(late);
        listed.sort();
        self.listings.insert(table, listed);
        Ok(())
    }

    pub(super) fn is_empty(&self) -> bool {
        self.listings.values().all(Vec::is_empty)
    }

    pub(super) fn wants(&self, machine: &str) -> bool {
        self.opener.machines.is_none_or(|names| names.contains(machine))
    }

    /// The days on which any of these tables has files.
    pub(super) fn days(&self, tables: &[Table]) -> BTreeSet<Day> {
        tables.iter().flat_map(|&table| by_day(self.listing(table))).map(|files| files[0].location.day).collect()
    }

    /// Hands `read` each table's files of a day, and does so again if one of them vanishes. They are those that no
    /// other replaces, in the order in which their rows were written.
    pub(super) fn with_day<const N: usize>(
        &self,
        tables: [Table; N],
        day: Day,
        mut read: impl FnMut([Vec<ListedFile>; N]) -> Result<(), ArchiveError>,
    ) -> Result<(), ArchiveError> {
        let mut is_stale = tables.iter().any(|&table| self.changed.contains(&(table, day)));
        retry_if_vanished(|| {
            let must_list = std::mem::replace(&mut is_stale, true);
            let mut all = [const { Vec::new() }; N];
            for (files, table) in all.iter_mut().zip(tables) {
                *files = self.current_files(if must_list {
                    self.opener.store.list_consistent(&FileFilter::day(table, day))?
                } else {
                    let listing = self.listing(table);
                    let from_day = &listing[listing.partition_point(|entry| entry.location.day < day)..];
                    from_day.iter().take_while(|entry| entry.location.day == day).cloned().collect()
                })?;
            }
            read(all)
        })
    }

    /// Opens a file, with only the row groups that may hold a wanted machine.
    pub(super) fn open(&self, entry: &ListedFile) -> Result<FileReader<'a>, ArchiveError> {
        let mut opened = self.opened_ahead.borrow_mut();
        if let Some(file) = opened.remove(entry) {
            return Ok(file);
        }
        let opener = self.opener;
        if opener.machines.is_none() {
            return opener.open(entry);
        }
        opened.retain(|other, _| other.location.table != entry.location.table);
        let listing = self.listing(entry.location.table);
        let later = listing[listing.partition_point(|other| other <= entry)..].iter();
        let next = later.filter(|other| opener.may_hold(other));
        let next = next.take(opener.store.read_concurrency().min(MAX_FILES_AHEAD) - 1);
        let fetch = move |entry| {
            let mut file = opener.open(entry)?;
            file.fetch_ahead(MAX_BYTES_AHEAD).map(|()| file)
        };
        std::thread::scope(|scope| {
            let threads: Vec<_> = next.map(|other| (other, scope.spawn(move || fetch(other)))).collect();
            let own = fetch(entry);
            // A file that fails is tried again in its turn.
            opened.extend(threads.into_iter().filter_map(|(other, it)| Some((other.clone(), it.join().ok()?.ok()?))));
            own
        })
    }

    fn listing(&self, table: Table) -> &[ListedFile] {
        self.listings.get(&table).map_or(&[], Vec::as_slice)
    }

    fn current_files(&self, mut listed: Vec<ListedFile>) -> Result<Vec<ListedFile>, ArchiveError> {
        listed.retain(|entry| self.opener.may_hold(entry));
        let mut current = Vec::new();
        for entries in listed.chunk_by(|a, b| a.location.partition() == b.location.partition()) {
            // Most days have one file for each partition, whose origins do not matter.
            if let [only] = entries {
                current.push(only.clone());
                continue;
            }
            let origins = entries.iter().map(|entry| FileOrigins::read(self.opener.store, entry));
            let mut files = origins.collect::<Result<_, _>>()?;
            take_replaced(&mut files);
            files.sort_by(|a, b| a.originals.first().cmp(&b.originals.first()));
            current.extend(files.into_iter().map(|file| file.entry));
        }
        Ok(current)
    }
}

#[derive(Clone, Copy)]
struct Opener<'a> {
    store: &'a dyn FileStore,
    index: &'a MachineIndex,
    machines: Option<&'a BTreeSet<String>>,
}

impl<'a> Opener<'a> {
    fn may_hold(self, entry: &ListedFile) -> bool {
        self.machines.is_none_or(|names| self.index.may_hold(entry, names))
    }

    fn open(self, entry: &ListedFile) -> Result<FileReader<'a>, ArchiveError> {
        let mut file = FileReader::open(self.store, entry)?;
        if entry.location.is_merged() {
            // This fails for a file that was renamed.
            file.originals()?;
        }
        let Some(wanted) = self.machines else { return Ok(file) };
        if let Some(groups) = file.machines() {
            file.retain_indices(|index| groups[index].iter().any(|name| wanted.contains(name)));
            self.index.insert(entry, groups.iter().flatten());
        } else {
            let holds =
                |RowBounds { keys, .. }: &RowBounds, name: &[u8]| **keys.start() <= *name && *name <= **keys.end();
            file.retain_row_groups(|bounds| wanted.iter().any(|name| holds(bounds, name.as_bytes())));
        }
        Ok(file)
    }
}
