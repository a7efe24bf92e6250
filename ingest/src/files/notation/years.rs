//! Finds a mistyped year in a table whose rows are in order of time.

use jiff::civil::Date;
use wearline_schemas::Notice;

use crate::event::calendar::DateOrder;

/// Longer tables are mostly written by programs.
const MAX_ROWS: usize = 2_000;
const MIN_ROWS: usize = 4;
const MAX_SLIPS: usize = 5;
/// Rows that follow each other are usually no more days apart than this, and a wrong year puts them over twice as far.
const NEAR_DAYS: i64 = 90;
/// Rows are often entered a few days late.
const LATE_DAYS: i64 = 7;
/// A table that is sorted by machine jumps back at each new machine.
const ROWS_PER_JUMP: usize = 10;

/// Each row's number, and its date in each [`DateOrder`].
#[derive(Default)]
pub(super) struct RowDates(Vec<(u64, [Option<Date>; 3])>);

impl RowDates {
    /// Keeps only the first date of a row.
    pub(super) fn add(&mut self, row: u64, dates: [Option<Date>; 3]) {
        if self.0.len() < MAX_ROWS && self.0.last().is_none_or(|(last, _)| *last != row) {
            self.0.push((row, dates));
        }
    }

    /// About the rows that are far from their neighbours, but would fit between them in another year.
    pub(super) fn mistyped_years(&self, order: DateOrder) -> Vec<Notice> {
        let (rows, dates): (Vec<u64>, Vec<Date>) =
            self.0.iter().filter_map(|(row, dates)| Some((*row, dates[order as usize]?))).unzip();
        if dates.len() < MIN_ROWS {
            return Vec::new();
        }
        let slip = |at: usize| {
            // The first and the last row have both of their neighbours on one side.
            let (one, other, slack) = match at {
                0 => (dates[1], dates[2], NEAR_DAYS / 3),
                _ if at + 1 == dates.len() => (dates[at - 2], dates[at - 1], NEAR_DAYS / 3),
                _ => (dates[at - 1], dates[at + 1], LATE_DAYS),
            };
            let is_far = |neighbour| days_apart(dates[at], neighbour) > 2 * NEAR_DAYS;
            let fits =
                |date: &Date| days_apart(*date, one) + days_apart(*date, other) <= days_apart(one, other) + 2 * slack;
            let is_alone = is_far(one) && is_far(other) && days_apart(one, other) <= NEAR_DAYS;
            let mut in_their_years =
                [one, other].into_iter().filter_map(|it| dates[at].with().year(it.year()).build().ok());
            Some((at, is_alone.then(|| in_their_years.find(fits))??))
        };
        let slips: Vec<_> = (0..dates.len()).filter_map(slip).collect();
        let jumps = dates.windows(2).filter(|pair| days_apart(pair[0], pair[1]) > 2 * NEAR_DAYS).count();
        if slips.len() > MAX_SLIPS || jumps > 2 * slips.len() + dates.len() / ROWS_PER_JUMP {
            return Vec::new();
        }
        let notice = |(at, meant): (usize, Date)| {
            let message = format!(
                "Row {} is dated {}, but the rows next to it suggest {meant}. If its year is mistyped, correct it.",
                rows[at], dates[at]
            );
            Notice::new("mistyped_year", message)
        };
        slips.into_iter().map(notice).collect()
    }
}

fn days_apart(one: Date, other: Date) -> i64 {
    one.duration_since(other).as_hours().abs() / 24
}
