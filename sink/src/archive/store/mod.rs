//! What the archive needs of a disk or a bucket. Every call blocks.

mod folder;
mod marker;
mod objects;
#[cfg(feature = "s3")]
mod s3;

use std::ops::{Range, RangeInclusive};
use std::path::Path;

use bytes::Bytes;
use wearline_common::Unavailable;

pub(super) use folder::FolderStore;
pub(super) use objects::ObjectStoreAdapter;
#[cfg(feature = "s3")]
pub(super) use s3::connect as connect_s3;

use super::error::ArchiveError;
use super::layout::{Day, FileLocation, ListedFile};
use super::table::Table;

pub(super) trait FileStore: Send + Sync {
    /// The archive's path, for messages.
    fn name(&self) -> &str;

    /// From now on every call fails while the archive is not the one that `data_dir` has used at this path.
    fn watch_mount(&self, _data_dir: &Path) {}

    /// Fails if [`FileStore::watch_mount`] was called and the archive is not there.
    fn check_mount(&self) -> Result<(), Unavailable> {
        Ok(())
    }

    /// Stores a whole file durably, unless it exists. Returns whether this call made it.
    fn create(&self, location: &FileLocation, content: Bytes) -> Result<bool, Unavailable>;

    /// How many calls of `create` are worth making at the same time.
    fn create_concurrency(&self) -> usize {
        1
    }

    /// How many calls of `read` are worth making at the same time.
    fn read_concurrency(&self) -> usize {
        1
    }

    fn read(&self, location: &FileLocation, range: Range<u64>) -> Result<Bytes, ArchiveError>;

    /// The selected files, sorted. Files that are created or deleted meanwhile may be missed.
    fn list(&self, filter: &FileFilter) -> Result<Vec<ListedFile>, Unavailable>;

    /// Deletes files of one folder. One that is gone already is no error.
    fn delete(&self, locations: &[&FileLocation]) -> Result<(), Unavailable>;

    /// The files that belong to no table.
    fn side_files(&self) -> &dyn SideFiles;

    /// Whether its disk has next to no free space.
    fn is_full(&self) -> bool {
        false
    }

    /// Removes what a crash in the middle of `create` left behind.
    fn remove_temporary_files(&self) {}

    /// A listing that misses no row, even during compaction.
    ///
    /// One listing can miss both a merged file, which appears just too late, and its inputs, which are deleted just
    /// too early. A second listing then shows a merged file that the first lacks, and the result is `Vanished`.
    fn list_consistent(&self, filter: &FileFilter) -> Result<Vec<ListedFile>, ArchiveError> {
        let (first, second) = (self.list(filter)?, self.list(filter)?);
        let mut merged = second.iter().filter(|entry| entry.location.is_merged());
        if merged.all(|entry| first.binary_search(entry).is_ok()) { Ok(first) } else { Err(ArchiveError::Vanished) }
    }
}

/// Small files outside the tables. `folder` starts at the archive's root.
pub(super) trait SideFiles {
    /// As [`FileStore::create`].
    fn put(&self, folder: &str, name: &str, content: Bytes) -> Result<bool, Unavailable>;

    /// `None` if there is no such file.
    fn get(&self, folder: &str, name: &str) -> Result<Option<Bytes>, Unavailable>;

    fn names(&self, folder: &str) -> Result<Vec<String>, Unavailable>;

    /// One that is gone already is no error.
    fn remove(&self, folder: &str, name: &str) -> Result<(), Unavailable>;
}

/// Which files to list.
pub(super) struct FileFilter<'a> {
    pub table: Table,
    pub days: RangeInclusive<Day>,
    pub name_prefix: &'a str,
}

impl FileFilter<'_> {
    pub(super) fn day(table: Table, day: Day) -> FileFilter<'static> {
        FileFilter { table, days: day..=day, name_prefix: "" }
    }

    fn only_day(&self) -> Option<Day> {
        (self.days.start() == self.days.end()).then_some(*self.days.start())
    }

    /// Names that start with `.` or `_` are hidden from other readers too.
    fn matches_name(&self, name: &str) -> bool {
        name.starts_with(self.name_prefix) && name.ends_with(".parquet") && !name.starts_with(['.', '_'])
    }

    fn matching_day(&self, name: &str) -> Option<Day> {
        Day::from_folder(name).filter(|day| self.days.contains(day))
    }
}
