//! What became of the rows of some files.

use std::cell::{Cell, RefCell};

use jiff::tz::TimeZone;
use serde::Serialize;
use wearline_schemas::{Collect, Event, Notice, Reject, Time};

use crate::value::truncate;

const MAX_NOTICES: usize = 200;
/// So that a cause that a thousand files share does not hide the others.
const MAX_NOTICES_OF_KIND: usize = 20;
const MAX_NOTICES_OF_KIND_IN_FILE: usize = 5;
const MAX_COLUMN_LISTS: usize = 20;
const MAX_NAMES_SHOWN: usize = 30;

/// What was read, what was left out, and what was assumed. Its texts come from the files, and are not escaped.
#[derive(Clone, Debug, Default, PartialEq, Serialize)]
pub struct Account {
    /// The number of files. Each member of a zip file counts, and an archive counts as one.
    pub files: u64,
    /// The rows of tables, and the records of other files. Headers and blank rows do not count.
    pub rows: RowCounts,
    /// The number of rejects that the rows gave. One row may give several.
    pub rejects: u64,
    /// Events that were read well and rejected afterwards, for example for a date far from all others.
    pub later_rejects: u64,
    /// The first and the last time of any event. Whoever collects the events sets it.
    pub period: Option<(Time, Time)>,
    /// The columns that nothing reads.
    pub unused_columns: Vec<UnusedColumns>,
    /// What was doubted or assumed.
    pub notices: Vec<FileNotice>,
    /// Some notices or lists of columns were not kept, because there were too many like them.
    pub is_cut_short: bool,
}

/// Each row is in exactly one of `used`, `filtered` and `rejected`.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize)]
pub struct RowCounts {
    /// It gave at least one event.
    pub used: u64,
    /// It gave neither an event nor a reject: the settings leave it out, or it has no values.
    pub filtered: u64,
    /// It gave only rejects.
    pub rejected: u64,
    /// The used rows that also gave a reject.
    pub partly_rejected: u64,
}

impl RowCounts {
    /// The number of all rows.
    pub fn read(&self) -> u64 {
        self.used + self.filtered + self.rejected
    }
}

/// The columns that nothing reads, in one table or in several that are alike.
#[derive(Clone, Debug, PartialEq, Eq, Serialize)]
pub struct UnusedColumns {
    /// The first such file or sheet.
    pub place: String,
    /// How many other tables have the same unused columns.
    pub other_tables: u64,
    /// Their names.
    pub columns: Vec<String>,
}

/// A notice about a file.
#[derive(Clone, Debug, PartialEq, Eq, Serialize)]
pub struct FileNotice {
    /// The file's name.
    pub place: String,
    /// The cause and the cure.
    pub notice: Notice,
}

impl Account {
    /// Adds the account of further files.
    pub fn add(&mut self, other: Account) {
        self.files += other.files;
        self.rows.used += other.rows.used;
        self.rows.filtered += other.rows.filtered;
        self.rows.rejected += other.rows.rejected;
        self.rows.partly_rejected += other.rows.partly_rejected;
        self.rejects += other.rejects;
        self.later_rejects += other.later_rejects;
        self.is_cut_short |= other.is_cut_short;
        other.period.iter().flat_map(|(first, last)| [*first, *last]).for_each(|time| self.include(time));
        other.unused_columns.into_iter().for_each(|unused| self.add_unused(unused));
        other.notices.into_iter().for_each(|FileNotice { place, notice }| self.add_notice(&place, notice));
    }

    /// Widens the period to include this time.
    pub fn include(&mut self, time: Time) {
        let (first, last) = self.period.unwrap_or((time, time));
        self.period = Some((first.min(time), last.max(time)));
    }

    /// Keeps a notice, unless it is there already or there are too many of its kind.
    pub fn add_notice(&mut self, place: &str, notice: Notice) {
        let of_kind = self.notices.iter().filter(|kept| kept.notice.kind == notice.kind);
        let in_file = of_kind.clone().filter(|kept| kept.place == place);
        if in_file.clone().any(|kept| kept.notice == notice) {
            return;
        }
        let has_room = self.notices.len() < MAX_NOTICES
            && of_kind.count() < MAX_NOTICES_OF_KIND
            && in_file.count() < MAX_NOTICES_OF_KIND_IN_FILE;
        if has_room {
            self.notices.push(FileNotice { place: place.to_owned(), notice });
        } else {
            self.is_cut_short = true;
        }
    }

    fn add_unused(&mut self, unused: UnusedColumns) {
        match self.unused_columns.iter().position(|kept| kept.columns == unused.columns) {
            Some(at) if self.unused_columns[at].place == unused.place => {}
            Some(at) => self.unused_columns[at].other_tables += 1 + unused.other_tables,
            None if self.unused_columns.len() < MAX_COLUMN_LISTS => self.unused_columns.push(unused),
            None => self.is_cut_short = true,
        }
    }

    /// The rows, the dates and the unused columns, as lines for a person. The notices are not among them.
    pub fn summary(&self, zone: &TimeZone) -> Vec<String> {
        let RowCounts { used, filtered, rejected, partly_rejected } = self.rows;
        let mut rows = format!(
            "{} read from {}: {} used, {} filtered, {} rejected",
            counted(self.rows.read(), "row"),
            counted(self.files, "file"),
            grouped(used),
            grouped(filtered),
            grouped(rejected),
        );
        if partly_rejected > 0 {
            rows += &format!("; {} used only in part", counted(partly_rejected, "row"));
        }
        if self.later_rejects > 0 {
            rows += &format!("; {} of the used rows rejected afterwards", counted(self.later_rejects, "event"));
        }
        let local = |time: Time| zone.to_datetime(time.into()).strftime("%Y-%m-%d %H:%M").to_string();
        let zone_name = zone.iana_name().unwrap_or("UTC");
        let dates =
            self.period.map(|(first, last)| format!("dates: {} to {} ({zone_name})", local(first), local(last)));
        std::iter::once(rows).chain(dates).chain(self.unused_columns.iter().map(UnusedColumns::line)).collect()
    }

    /// The notices, as one line each.
    pub fn notice_lines(&self) -> Vec<String> {
        let lines = self.notices.iter().map(|FileNotice { place, notice }| format!("{place}: {}", notice.message));
        let more = self.is_cut_short.then(|| "There are more like these, which are not shown.".to_owned());
        lines.chain(more).collect()
    }
}

impl UnusedColumns {
    fn line(&self) -> String {
        let mut names: Vec<_> =
            self.columns.iter().take(MAX_NAMES_SHOWN).map(|name| format!("\"{}\"", truncate(name, 60))).collect();
        if self.columns.len() > MAX_NAMES_SHOWN {
            names.push(format!("and {} more", self.columns.len() - MAX_NAMES_SHOWN));
        }
        let others = match self.other_tables {
            0 => String::new(),
            others => format!(" and {}", counted(others, "other table")),
        };
        format!("columns not used in {}{others}: {}", self.place, names.join(", "))
    }
}

fn grouped(amount: u64) -> String {
    let mut digits = amount.to_string();
    for at in (1..digits.len()).rev().skip(2).step_by(3) {
        digits.insert(at, ',');
    }
    digits
}

fn counted(amount: u64, noun: &str) -> String {
    format!("{} {noun}{}", grouped(amount), if amount == 1 { "" } else { "s" })
}

/// The account of a file while it is read. The readers and their collector share it.
#[derive(Default)]
pub(super) struct Tally {
    account: RefCell<Account>,
    used_rows: Cell<u64>,
    row_has_event: Cell<bool>,
}

impl Tally {
    /// Counts a row, after its events were collected.
    #[inline]
    pub(super) fn end_row(&self, has_errors: bool) {
        let has_event = self.row_has_event.take();
        self.used_rows.set(self.used_rows.get() + u64::from(has_event));
        match (has_event, has_errors) {
            (true, false) => {}
            (true, true) => self.account.borrow_mut().rows.partly_rejected += 1,
            (false, true) => self.account.borrow_mut().rows.rejected += 1,
            (false, false) => self.account.borrow_mut().rows.filtered += 1,
        }
    }

    pub(super) fn row_has_event(&self) -> bool {
        self.row_has_event.get()
    }

    pub(super) fn used_rows(&self) -> u64 {
        self.used_rows.get()
    }

    pub(super) fn count_file(&self) {
        self.account.borrow_mut().files += 1;
    }

    pub(super) fn notice(&self, place: &str, notice: Notice) {
        self.account.borrow_mut().add_notice(place, notice);
    }

    pub(super) fn unused_columns(&self, place: String, columns: Vec<String>) {
        if !columns.is_empty() {
            self.account.borrow_mut().add_unused(UnusedColumns { place, other_tables: 0, columns });
        }
    }

    pub(super) fn finish(self) -> Account {
        let mut account = self.account.into_inner();
        account.rows.used = self.used_rows.get();
        account
    }
}

/// Passes everything on, and notes it in the tally.
pub(super) struct Tallied<'a, C> {
    pub out: &'a mut C,
    pub tally: &'a Tally,
    pub place: &'a str,
}

impl<C: Collect> Collect for Tallied<'_, C> {
    #[inline]
    fn event(&mut self, event: Event<'_>) {
        self.tally.row_has_event.set(true);
        self.out.event(event);
    }

    fn reject(&mut self, reject: Reject) {
        self.tally.account.borrow_mut().rejects += 1;
        self.out.reject(reject);
    }

    fn notice(&mut self, notice: Notice) {
        self.tally.notice(self.place, notice.clone());
        self.out.notice(notice);
    }
}
