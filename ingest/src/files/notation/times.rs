//! Infers the order of a table's dates, and how it writes times of day.

use jiff::civil::Date;
use wearline_schemas::Notice;

use super::swapped_dates::MixedDates;
use super::years::RowDates;
use crate::event::calendar::{self, DateOrder, ParsedDate};
use crate::event::clock::{ClockStyle, Fraction};
use crate::event::number::normalize;
use crate::event::timestamp::TimeFormat;
use crate::event::{Conventions, Field};
use crate::mapping::MatchingRules;
use crate::value::Value;

const ORDERS: [DateOrder; 3] = [DateOrder::DayFirst, DateOrder::MonthFirst, DateOrder::YearFirst];
/// If a day is taken for a year, the dates jump by a year at each new day. So the wrong order travels at least this many
/// days from row to row, and at least this many times as far as the right one.
const WRONG_ORDER_DAYS: i64 = 300;
const WRONG_ORDER_FACTOR: i64 = 2;
/// An order may fail for one date in this many, since any log has slips.
const DATES_PER_SLIP: u64 = 50;

pub(super) struct TimeNotation {
    format: TimeFormat,
    clock_digits: Option<usize>,
    fraction: Option<Fraction>,
    midnight_is_date: bool,
}

impl TimeNotation {
    pub(super) fn override_conventions<'a>(&'a self, conventions: Conventions<'a>) -> Conventions<'a> {
        let clock = ClockStyle { digits: self.clock_digits, fraction: self.fraction, ..conventions.clock };
        Conventions { time_format: &self.format, clock, midnight_is_date: self.midnight_is_date, ..conventions }
    }
}

#[derive(Default)]
pub(super) struct TimeSurvey {
    /// The columns that the times of events come from.
    columns: Vec<TimeColumn>,
    /// Some date, in any column, can be read only day first, or only month first, or in both ways.
    day_first: bool,
    month_first: bool,
    either: bool,
    has_dotted_dates: bool,
    short_years: ShortYears,
    /// The greatest time of day that is written as a bare number.
    greatest_clock: Option<u32>,
    fractions: Fractions,
    row_dates: RowDates,
    midnights: u64,
    has_other_times: bool,
    has_stops: bool,
}

struct TimeColumn {
    index: usize,
    /// Another column has the date.
    is_clock: bool,
    /// The latest date with a short year, in each order.
    last: [Option<Date>; 3],
    mixed: MixedDates,
}

/// The dates like `26/03/02`.
#[derive(Default)]
struct ShortYears {
    first: Option<String>,
    count: u64,
    /// Whether they are written like `26-03-02`, which has no usual order.
    need_order: bool,
    /// For each order, how many dates it cannot read, and the sum of the days between each date and the next.
    failures: [u64; 3],
    travel: [i64; 3],
}

impl ShortYears {
    fn add(&mut self, text: &str, parsed: &ParsedDate, column: &mut TimeColumn) {
        self.first.get_or_insert_with(|| text.to_owned());
        self.count += 1;
        self.need_order |= parsed.needs_order();
        for (at, order) in ORDERS.into_iter().enumerate() {
            match parsed.read(order).map(|time| time.date()) {
                Some(date) => {
                    let last = column.last[at].replace(date).unwrap_or(date);
                    self.travel[at] += date.duration_since(last).as_hours().abs() / 24;
                }
                None => self.failures[at] += 1,
            }
        }
    }

    fn fits(&self, order: DateOrder) -> bool {
        let fewest = self.failures.into_iter().min().unwrap_or(0);
        self.failures[order as usize] <= fewest + self.count / DATES_PER_SLIP
    }

    /// Whether the year comes first, if the dates show it.
    fn is_year_first(&self) -> Option<bool> {
        let travel = |order: DateOrder| self.fits(order).then_some(self.travel[order as usize]);
        let year_last = [DateOrder::DayFirst, DateOrder::MonthFirst].into_iter().filter_map(travel).min();
        let is_wrong = |one: i64, other: i64| one > WRONG_ORDER_DAYS && one >= WRONG_ORDER_FACTOR * other;
        match (travel(DateOrder::YearFirst), year_last) {
            _ if self.count == 0 => Some(false),
            (Some(first), Some(last)) if !is_wrong(first, last) && !is_wrong(last, first) => None,
            (Some(first), last) => Some(last.is_none_or(|last| first < last)),
            (None, _) => Some(false),
        }
    }
}

/// The times of day like `7.3` and `7.75`. A spreadsheet drops the zero of `7.30`.
#[derive(Default)]
struct Fractions {
    /// Some have one digit after the point.
    are_short: bool,
    /// Some are no number of minutes, like `.75`.
    exceed_minutes: bool,
    /// Some are no quarter of an hour, like `.3`.
    are_uneven: bool,
}

impl Fractions {
    fn add(&mut self, text: &str) {
        let Some((whole, fraction)) = text.split_once(['.', ',']) else { return };
        let is_hour = whole.parse::<u8>().is_ok_and(|hour| (1..=24).contains(&hour));
        if is_hour && fraction.parse::<u64>().is_ok_and(|number| number > 0) {
            self.exceed_minutes |= fraction.len() > 2 || fraction >= "6";
            self.are_uneven |= !["25", "5", "75"].contains(&fraction);
            self.are_short |= fraction.len() == 1;
        }
    }

    fn meaning(&self, notices: &mut Vec<Notice>) -> Option<Fraction> {
        let (meaning, reading) = match (self.exceed_minutes, self.are_uneven) {
            (false, _) if !self.are_short => return None,
            (false, true) => (Fraction::Minutes, "hours and minutes, so that 7.3 is 07:30"),
            _ => (Fraction::OfHour, "decimal hours, so that 7.5 is 07:30"),
        };
        let message =
            format!("Times of day with a point are read as {reading}. If that is wrong, write them like 7:30.");
        notices.push(Notice::new("assumed_time_of_day", message));
        Some(meaning)
    }
}

impl TimeSurvey {
    pub(super) fn new(names: &[String], rules: &MatchingRules) -> TimeSurvey {
        let has_date = names.iter().any(|name| Field::named(name) == Some(Field::Date));
        let column = |(index, name): (usize, &String)| {
            let is_clock = rules.reads_time_from(name, has_date)?;
            Some(TimeColumn { index, is_clock, last: [None; 3], mixed: MixedDates::default() })
        };
        let has_stops = names.iter().any(|name| Field::named(name) == Some(Field::Start));
        let columns = names.iter().enumerate().filter_map(column).collect();
        TimeSurvey { columns, has_stops, ..TimeSurvey::default() }
    }

    pub(super) fn is_clock_column(&self, index: usize) -> bool {
        self.columns.iter().any(|column| column.is_clock && column.index == index)
    }

    pub(super) fn has_dotted_dates(&self) -> bool {
        self.has_dotted_dates
    }

    /// Takes any cell's text.
    pub(super) fn add_text(&mut self, text: &str) {
        if text.len() < 6 || !text.starts_with(|first: char| first.is_ascii_digit()) || text.as_bytes()[4] == b'-' {
            return;
        }
        // 1.13.20 is more often a version than a date, and 13-01-26 a part's number.
        let parsed = calendar::parse(text, ClockStyle::default());
        if let Some(parsed) = parsed.filter(|parsed| !parsed.needs_order() && (!parsed.is_dotted() || text.len() > 8)) {
            self.add_order(&parsed);
        }
    }

    fn add_order(&mut self, parsed: &ParsedDate) {
        match (parsed.read(DateOrder::DayFirst), parsed.read(DateOrder::MonthFirst)) {
            (Some(_), None) => self.day_first = true,
            (None, Some(_)) => self.month_first = true,
            (one, other) => self.either |= one != other,
        }
    }

    pub(super) fn add_row(&mut self, row: u64, cells: &[Value]) {
        let mut columns = std::mem::take(&mut self.columns);
        for column in &mut columns {
            if let Some(text) = cells.get(column.index).and_then(Value::as_text) {
                self.add_time(row, &normalize(&text), column);
            }
        }
        self.columns = columns;
    }

    /// Only a sheet has both date cells and text.
    pub(super) fn add_sheet_row(&mut self, cells: &[Value]) {
        for column in &mut self.columns {
            column.mixed.add(cells.get(column.index).unwrap_or(&Value::Null));
        }
    }

    pub(super) fn swapped_dates(&self, names: &[String]) -> Vec<Notice> {
        self.columns.iter().filter_map(|column| column.mixed.notice(&names[column.index])).collect()
    }

    fn add_time(&mut self, row: u64, text: &str, column: &mut TimeColumn) {
        // In this order only ISO dates are plain, and they show nothing about the other dates.
        if let Some(time) =
            calendar::plain(text, Some(DateOrder::YearFirst)).filter(|time| *time != time.start_of_day())
        {
            self.row_dates.add(row, [Some(time.date()); 3]);
            self.has_other_times = true;
            return;
        }
        let number = text.strip_suffix(".0").unwrap_or(text).parse::<u32>().ok();
        if let Some(number) = number.filter(|number| column.is_clock && *number < 480_000) {
            // A leading zero shows the width of a small number.
            let by_width = [0, 0, 0, 100, 100, 10_000, 10_000].get(text.len()).filter(|_| text.starts_with('0'));
            let least = by_width.copied().filter(|_| !text.ends_with(".0")).unwrap_or(0);
            self.greatest_clock = self.greatest_clock.max(Some(number.max(least)));
        }
        if column.is_clock {
            self.fractions.add(text);
        }
        let Some(parsed) = calendar::parse(text, ClockStyle::default()) else { return };
        self.row_dates.add(row, ORDERS.map(|order| parsed.read(order).map(|time| time.date())));
        self.has_dotted_dates |= parsed.is_dotted();
        self.midnights += u64::from(parsed.clock.is_some_and(|clock| clock.is_zero()));
        self.has_other_times |= parsed.clock.is_some_and(|clock| !clock.is_zero());
        if parsed.has_short_year() {
            self.short_years.add(text, &parsed, column);
        }
        self.add_order(&parsed);
    }

    pub(super) fn has_ambiguous_order(&self) -> bool {
        self.either && !self.day_first && !self.month_first && self.short_years.is_year_first() != Some(true)
    }

    pub(super) fn needs_more_rows(&self) -> bool {
        self.short_years.is_year_first().is_none() || self.greatest_clock.is_some_and(|greatest| greatest < 4_800)
    }

    /// `is_set` if a mapping gives the format, so that nothing is assumed.
    pub(super) fn finish(self, is_set: bool, notices: &mut Vec<Notice>) -> TimeNotation {
        let year_last = match (self.day_first, self.month_first) {
            (true, false) => Some(DateOrder::DayFirst),
            (false, true) => Some(DateOrder::MonthFirst),
            _ => None,
        };
        let (short, is_year_first) = (&self.short_years, self.short_years.is_year_first());
        let order = match is_year_first {
            Some(true) => Some(DateOrder::YearFirst),
            None if short.need_order => None,
            _ => year_last.or((self.has_dotted_dates && is_year_first.is_none()).then_some(DateOrder::DayFirst)),
        };
        if let Some((order, text)) = order.zip(short.first.as_ref()).filter(|_| !is_set && is_year_first != Some(false))
            && let Some(time) = calendar::parse(text, ClockStyle::default()).and_then(|parsed| parsed.read(order))
        {
            let (why, other) = match order {
                DateOrder::YearFirst => {
                    (", year first, since any other order scatters the rows over years", "day-first")
                }
                _ => (", with the year last", "year-first"),
            };
            let message = format!(
                "Dates such as {text:?} are read as {}{why}. If that is wrong, set `time_format = \"{other}\"` in a [[file]].",
                time.date()
            );
            notices.push(Notice::new("assumed_date_order", message));
        }
        if !is_set || short.count == 0 {
            notices.extend(self.row_dates.mistyped_years(order.unwrap_or(DateOrder::DayFirst)));
        }
        let fraction = self.fractions.meaning(notices);
        let clock_digits = match self.greatest_clock {
            Some(..=24) => 2,
            None | Some(..4_800) => 4,
            Some(_) => 6,
        };
        let has_clocks = self.columns.iter().any(|column| column.is_clock);
        TimeNotation {
            format: order.map_or(TimeFormat::Any, TimeFormat::Ordered),
            clock_digits: has_clocks.then_some(clock_digits),
            fraction,
            // One stop may well begin at midnight.
            midnight_is_date: self.midnights > u64::from(self.has_stops) && !self.has_other_times && !has_clocks,
        }
    }
}
