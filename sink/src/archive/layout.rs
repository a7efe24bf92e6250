//! Where a file lives: `<table>/date=YYYY-MM-DD/p<partition>-<stem>.parquet`.

use std::collections::BTreeSet;
use std::fmt;

use wearline_schemas::{Span, Time, content_id};

use super::table::Table;

/// A UTC date, in days from 1970. It prints as its folder's name.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub(super) struct Day(i32);

impl Day {
    pub(super) const FIRST: Day = Day(i32::MIN);
    pub(super) const LAST: Day = Day(i32::MAX);

    #[inline]
    pub(super) fn of(time: Time) -> Day {
        Day(time.micros().div_euclid(Span::from_days(1).micros()) as i32)
    }

    pub(super) fn start(self) -> Time {
        Time::EPOCH + Span::from_days(self.0.into())
    }

    pub(super) fn from_folder(name: &str) -> Option<Day> {
        let day = Day::of(format!("{}T00:00:00Z", name.strip_prefix("date=")?).parse().ok()?);
        (day.to_string() == name).then_some(day)
    }
}

impl fmt::Display for Day {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "date={}", self.start().date())
    }
}

#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub(super) struct FileLocation {
    pub table: Table,
    pub day: Day,
    pub name: String,
}

impl FileLocation {
    pub(super) fn new(table: Table, day: Day, partition: i32, stem: &str) -> FileLocation {
        FileLocation { table, day, name: format!("{}{stem}.parquet", partition_prefix(partition)) }
    }

    /// `None` for a file that Wearline did not name.
    pub(super) fn partition(&self) -> Option<i32> {
        self.name.strip_prefix('p')?.split_once('-')?.0.parse().ok()
    }

    pub(super) fn is_merged(&self) -> bool {
        self.name.split_once('-').is_some_and(|(_, stem)| stem.starts_with("merged-"))
    }

    pub(super) fn folder(&self) -> String {
        day_folder(self.table, self.day)
    }
}

impl fmt::Display for FileLocation {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}/{}", self.folder(), self.name)
    }
}

/// The folder of one table's files of one day, from the archive's root.
pub(super) fn day_folder(table: Table, day: Day) -> String {
    format!("{}/{day}", table.name())
}

/// A hash of the original files' names, so that any instance, merging them in any steps, arrives at the same name.
pub(super) fn merged_stem(originals: &BTreeSet<String>) -> String {
    let names: Vec<_> = originals.iter().map(String::as_bytes).collect();
    format!("merged-{}", content_id(&names))
}

pub(super) fn partition_prefix(partition: i32) -> String {
    format!("p{partition}-")
}

/// A file that a listing found.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub(super) struct ListedFile {
    pub location: FileLocation,
    pub bytes: u64,
}

/// Splits a sorted listing of one table into days.
pub(super) fn by_day(entries: &[ListedFile]) -> impl Iterator<Item = &[ListedFile]> {
    entries.chunk_by(|a, b| a.location.day == b.location.day)
}
