//! What one column's header and cells show, apart from the other columns.

use std::collections::HashMap;

use wearline_schemas::Span;

use super::vocabulary::{END, MEASURE, NOT_A_SIGNAL, START, TIME, USAGE};
use super::words::{Vocabulary, Words};
use crate::event::probe::{self, TimeKind};

/// How many cells decide a column's content. They are spread over the sample.
const PROBED_CELLS: usize = 200;
/// The share of cells that must agree. People type remarks into columns of numbers and dates.
const MOST: f64 = 0.7;
/// Programs write a plain date with one of these.
const MIDNIGHTS: [&str; 6] = [" 00:00:00", "T00:00:00", " 00:00:00.000", " 00:00", " 0:00", " 12:00:00 AM"];
/// Formats that need `time_format`.
const RARE_FORMATS: [&str; 11] = [
    "%Y-%m-%d-%H-%M-%S",
    "%Y-%m-%d-%H.%M.%S%.f",
    "%Y_%m_%d_%H_%M_%S",
    "%Y.%m.%d.%H.%M.%S",
    "%Y:%m:%d %H:%M:%S",
    "%d%b%Y:%H:%M:%S",
    "%d/%b/%Y:%H:%M:%S",
    "%H:%M %d.%m.%Y",
    "%H:%M:%S %d.%m.%Y",
    "%H:%M %d/%m/%Y",
    "%H:%M:%S %d/%m/%Y",
];

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Content {
    Empty,
    Date,
    /// A date with its time of day.
    Instant,
    Clock,
    /// A length of time with its own unit, such as `1h 20m`.
    Span,
    /// Two times of day, such as `08:00-08:30`.
    Range,
    Number,
    Text,
}

pub(super) struct Column<'a> {
    pub name: &'a str,
    /// The header without its unit.
    pub words: Words,
    /// One for each row. An empty cell or a placeholder such as `NULL` is `""`.
    pub cells: Vec<&'a str>,
    pub content: Content,
    /// The `time_format` without which its times cannot be read.
    pub time_format: Option<&'static str>,
    /// The different cells, in the order in which they first appear.
    pub distinct: Vec<&'a str>,
    /// How many cells hold nothing at all, not even a placeholder.
    pub blanks: usize,
}

impl<'a> Column<'a> {
    pub(super) fn new(name: &'a str, cells: impl Iterator<Item = &'a str>) -> Column<'a> {
        let cells: Vec<_> = cells.collect();
        let blanks = cells.iter().filter(|cell| cell.is_empty()).count();
        let cells: Vec<_> =
            cells.into_iter().map(|cell| if probe::is_placeholder(cell) { "" } else { cell.trim() }).collect();
        let mut seen = foldhash::HashSet::default();
        let distinct = cells.iter().copied().filter(|cell| !cell.is_empty() && seen.insert(*cell)).collect();
        let words = Words::new(split_unit(name).0);
        let mut column = Column { name, words, cells, content: Content::Empty, time_format: None, distinct, blanks };
        (column.content, column.time_format) = column.classify();
        column
    }

    fn classify(&self) -> (Content, Option<&'static str>) {
        if self.distinct.is_empty() {
            return (Content::Empty, None);
        }
        let is_named_time = self.has(&TIME) || self.words.is_only(&START) || self.words.is_only(&END);
        if self.mostly(|cell| probe::number(cell).is_some()) {
            let within =
                |low: f64, high: f64| self.mostly(|cell| probe::number(cell).is_some_and(|n| n > low && n < high));
            // The years 2000 to 2040, in seconds or in a smaller unit.
            let is_epoch = [1.0, 1e3, 1e6, 1e9].into_iter().any(|unit| within(9.4e8 * unit, 2.2e9 * unit));
            let is_compact = |length| self.mostly(|cell| cell.len() == length && is_compact_date(cell));
            let may_be_counter = [&USAGE, &MEASURE, &NOT_A_SIGNAL].into_iter().any(|other| self.has(other));
            return match is_named_time || (!may_be_counter && self.distinct.len() > 1 && self.rising_share(None) > 0.9)
            {
                true if is_compact(8) => (Content::Date, None),
                true if is_epoch || is_compact(12) || is_compact(14) => (Content::Instant, None),
                true if is_named_time && within(32_000.0, 55_000.0) => (Content::Instant, Some("spreadsheet")),
                _ => (Content::Number, None),
            };
        }
        if self.mostly(is_range) {
            return (Content::Range, None);
        }
        // A column of ends may say "open" or "ongoing" in many rows.
        let is_time = |cell: &str| probe::time(cell).is_some();
        if self.share(is_time) >= if is_named_time { 0.4 } else { MOST } {
            let has_clock = |cell: &str| {
                let is_midnight = MIDNIGHTS.iter().any(|midnight| cell.ends_with(midnight));
                probe::time(cell).is_some_and(|kind| kind != TimeKind::Date) && !is_midnight
            };
            return (if self.share(has_clock) > 0.0 { Content::Instant } else { Content::Date }, None);
        }
        // `PM01` is a code. A sheet's column of clocks may also have plain numbers and whole times.
        let is_clock = |cell: &str| {
            probe::clock(cell) && (cell.contains(':') || !cell.starts_with(|c: char| c.is_ascii_alphabetic()))
        };
        if self.share(is_clock) >= 0.3
            && self.mostly(|cell| is_clock(cell) || is_time(cell) || probe::number(cell).is_some())
        {
            return (Content::Clock, None);
        }
        if self.mostly(|cell| probe::duration(cell).is_some() || probe::number(cell).is_some()) {
            return (Content::Span, None);
        }
        let fits = |format: &&str| self.mostly(|cell| jiff::fmt::strtime::parse(format, cell).is_ok());
        RARE_FORMATS.into_iter().find(fits).map_or((Content::Text, None), |format| (Content::Instant, Some(format)))
    }

    pub(super) fn has(&self, vocabulary: &Vocabulary) -> bool {
        self.words.has(vocabulary)
    }

    pub(super) fn filled(&self) -> impl Iterator<Item = &'a str> {
        self.cells.iter().copied().filter(|cell| !cell.is_empty())
    }

    /// The share of the filled cells that pass the test.
    pub(super) fn share(&self, test: impl Fn(&str) -> bool) -> f64 {
        let step = self.filled().count().div_ceil(PROBED_CELLS).max(1);
        share(self.filled().step_by(step).map(test))
    }

    pub(super) fn mostly(&self, test: impl Fn(&str) -> bool) -> bool {
        self.share(test) >= MOST
    }

    pub(super) fn is_whole_numbers(&self) -> bool {
        self.content == Content::Number
            && self.share(|cell| probe::number(cell).is_some_and(|n| n.fract() != 0.0)) == 0.0
    }

    /// The unit of time that its header names. `Speed (m/s)` and `Level (m)` name none.
    pub(super) fn unit_of_time(&self) -> Option<Span> {
        let is_rate = split_unit(self.name).1.is_some_and(|unit| unit.contains('/'));
        probe::duration_unit(self.name).filter(|_| !is_rate && !self.has(&MEASURE))
    }

    /// Whether most of its cells are one more than the cell before.
    pub(super) fn counts_up(&self) -> bool {
        let numbers = || self.cells.iter().map(|cell| cell.parse::<u32>().ok().map(u64::from));
        let steps = numbers().zip(numbers().skip(1)).map(|(one, next)| one.is_some_and(|one| next == Some(one + 1)));
        self.cells.len() > 4 && share(steps) >= MOST
    }

    pub(super) fn is_moment(&self) -> bool {
        matches!(self.content, Content::Date | Content::Instant)
    }

    /// Whether its cells could be names: text, or whole numbers. `1A` and `2 h` may also look like lengths of time.
    pub(super) fn may_be_names(&self) -> bool {
        matches!(self.content, Content::Text | Content::Span) || self.is_whole_numbers()
    }

    /// Whether its cells repeat, as names and codes do. A few rows cannot show that.
    pub(super) fn repeats(&self) -> bool {
        self.distinct.len() <= (self.filled().count() / 2).max(3)
    }

    /// The share of its numbers that are no less than the one before, among the rows with the same cell in `within`.
    pub(super) fn rising_share(&self, within: Option<&Column>) -> f64 {
        let mut last = HashMap::new();
        let steps = self.cells.iter().enumerate().filter_map(|(row, cell)| {
            let number = probe::number(cell)?;
            Some(last.insert(within.map(|group| group.cells[row]), number)? <= number)
        });
        share(steps)
    }
}

/// The share that is true, or 0 of none.
pub(super) fn share(outcomes: impl Iterator<Item = bool>) -> f64 {
    let (passed, all) = outcomes.fold((0, 0), |(passed, all), outcome| (passed + u32::from(outcome), all + 1));
    f64::from(passed) / f64::from(u32::max(all, 1))
}

fn is_range(cell: &str) -> bool {
    let is_clock =
        |part: &str| probe::time_of_day(part).is_some() && !part.trim().bytes().all(|it| it.is_ascii_digit());
    cell.split_once(['-', '–', '~', '～', '〜']).is_some_and(|(from, to)| is_clock(from) && is_clock(to))
}

fn is_compact_date(cell: &str) -> bool {
    let date = cell.get(..8).and_then(|date| jiff::civil::Date::strptime("%Y%m%d", date).ok());
    date.is_some_and(|date| (1990..2100).contains(&date.year()))
}

/// `Vibration (mm/s)` is `Vibration` and `mm/s`.
pub(super) fn split_unit(header: &str) -> (&str, Option<&str>) {
    let inside = header.trim_end().strip_suffix([')', ']', '）']).and_then(|rest| rest.rsplit_once(['(', '[', '（']));
    match inside {
        Some((name, unit)) if !name.trim().is_empty() && (1..=10).contains(&unit.trim().chars().count()) => {
            (name.trim(), Some(unit.trim()))
        }
        _ => (header, None),
    }
}
