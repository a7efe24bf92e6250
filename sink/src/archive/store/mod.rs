//! What the archive needs of a disk or a bucket. Every call blocks.

mod folder;
mod objects;
mod s3;

use std::ops::{Range, RangeInclusive};

use bytes::Bytes;
use wearline_common::Unavailable;

pub(super) use folder::Folder;
pub(super) use objects::Objects;
pub(super) use s3::connect as connect_s3;

use super::fault::Fault;
use super::layout::{Day, Entry, Location, Table};

pub(super) trait Store: Send + Sync {
    /// The archive's path, for messages.
    fn name(&self) -> &str;

    /// Stores a whole file durably, unless it exists. Returns whether this call made it.
    fn create(&self, location: &Location, content: Bytes) -> Result<bool, Unavailable>;

    /// How many calls of `create` are worth making at the same time.
    fn creates_at_once(&self) -> usize {
        1
    }

    fn read(&self, location: &Location, range: Range<u64>) -> Result<Bytes, Fault>;

    /// The selected files, sorted. Files that come or go meanwhile may be missed.
    fn list(&self, selection: &Selection) -> Result<Vec<Entry>, Unavailable>;

    /// Deletes files of one folder. One that is gone already is no error.
    fn delete(&self, locations: &[&Location]) -> Result<(), Unavailable>;

    /// Removes what a crash in the middle of `create` left behind.
    fn remove_leftovers(&self) {}

    /// A listing that misses no row. A scan can pass the place of a merged file just before it appears, and reach
    /// those that it replaces just after they go; then the next scan shows a file that this one lacks.
    fn list_whole(&self, selection: &Selection) -> Result<Vec<Entry>, Fault> {
        let (first, second) = (self.list(selection)?, self.list(selection)?);
        let mut merged = second.iter().filter(|entry| entry.location.is_merged());
        if merged.all(|entry| first.binary_search(entry).is_ok()) { Ok(first) } else { Err(Fault::Vanished) }
    }
}

pub(super) struct Selection<'a> {
    pub table: Table,
    pub days: RangeInclusive<Day>,
    pub name_prefix: &'a str,
}

impl Selection<'_> {
    pub(super) fn day(table: Table, day: Day) -> Selection<'static> {
        Selection { table, days: day..=day, name_prefix: "" }
    }

    fn only_day(&self) -> Option<Day> {
        (self.days.start() == self.days.end()).then_some(*self.days.start())
    }

    /// Names that start with `.` or `_` are hidden from other readers too.
    fn takes_name(&self, name: &str) -> bool {
        name.starts_with(self.name_prefix) && name.ends_with(".parquet") && !name.starts_with(['.', '_'])
    }

    fn takes_folder(&self, name: &str) -> Option<Day> {
        Day::from_folder(name).filter(|day| self.days.contains(day))
    }
}
