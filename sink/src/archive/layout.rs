//! Where a file lives: `<table>/date=YYYY-MM-DD/p<partition>-<stem>.parquet`.

use std::collections::BTreeSet;
use std::fmt;

use wearline_schemas::{Span, Time, content_id};

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub(super) enum Table {
    Readings,
    States,
    Stops,
    Maintenance,
    Usage,
    Alerts,
    Projections,
    Rejects,
}

impl Table {
    pub(super) const ALL: [Table; 8] = {
        use Table::*;
        [Readings, States, Stops, Maintenance, Usage, Alerts, Projections, Rejects]
    };

    pub(super) fn name(self) -> &'static str {
        ["readings", "states", "stops", "maintenance", "usage", "alerts", "projections", "rejects"][self as usize]
    }

    pub(super) fn holds_events(self) -> bool {
        self < Table::Alerts
    }

    /// The column by which rows are sorted first.
    pub(super) fn key_column(self) -> &'static str {
        if self == Table::Rejects { "source" } else { "machine" }
    }

    pub(super) fn time_column(self) -> &'static str {
        if self == Table::Stops { "start" } else { "time" }
    }

    pub(super) fn folder(self, day: Day) -> String {
        format!("{}/{day}", self.name())
    }
}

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
pub(super) struct Location {
    pub table: Table,
    pub day: Day,
    pub name: String,
}

impl Location {
    pub(super) fn new(table: Table, day: Day, partition: i32, stem: &str) -> Location {
        Location { table, day, name: format!("{}{stem}.parquet", partition_prefix(partition)) }
    }

    pub(super) fn is_merged(&self) -> bool {
        self.name.split_once('-').is_some_and(|(_, stem)| stem.starts_with("merged-"))
    }

    pub(super) fn folder(&self) -> String {
        self.table.folder(self.day)
    }
}

impl fmt::Display for Location {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}/{}", self.folder(), self.name)
    }
}

/// The same files always merge under the same name, whoever merges them and in whatever steps.
pub(super) fn merged_stem(replaces: &BTreeSet<String>) -> String {
    let names: Vec<_> = replaces.iter().map(String::as_bytes).collect();
    format!("merged-{}", content_id(&names))
}

pub(super) fn partition_prefix(partition: i32) -> String {
    format!("p{partition}-")
}

/// A file that a listing found.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub(super) struct Entry {
    pub location: Location,
    pub bytes: u64,
}

/// Splits a sorted listing of one table.
pub(super) fn by_day(entries: &[Entry]) -> impl Iterator<Item = &[Entry]> {
    entries.chunk_by(|a, b| a.location.day == b.location.day)
}
