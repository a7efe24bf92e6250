//! Looks through a table for what settles `03/04/2026` and `1,234`, before any row is believed.

use std::ops::ControlFlow;

use super::Stop;
use super::header::Header;
use super::table::Table;
use crate::event::calendar::{self, DateOrder};
use crate::event::clock::TimeFormat;
use crate::event::number::{DecimalMark, mark_shown_by, plain};
use crate::value::Value;

/// Past these rows the survey goes on only while something is in doubt. A later doubt stops the file.
const LEAST_ROWS: u64 = 2_000;

#[derive(Default)]
struct Dates {
    day_first: bool,
    month_first: bool,
    either: bool,
}

/// Which kinds of number a column has.
#[derive(Clone, Copy, Default)]
struct Numbers {
    /// Like `1.5` and `1,5`.
    point: bool,
    comma: bool,
    /// Like `1.234` and `1,234`.
    doubtful_point: bool,
    doubtful_comma: bool,
    /// Like `987`, beside which `1.234` may well be thousands.
    hundreds: bool,
}

pub(super) fn notation(table: &mut dyn Table, header: &Header) -> Result<(TimeFormat, DecimalMark), Stop> {
    let (mut dates, mut columns) = (Dates::default(), vec![Numbers::default(); header.names.len()]);
    table.scan(false, &mut |row| {
        let cells = row.cells.ok().filter(|_| row.number > header.row).unwrap_or_default();
        for (numbers, cell) in columns.iter_mut().zip(cells) {
            if let Value::Text(text) = cell {
                let text = plain(text);
                numbers.add(&text);
                dates.add(&text);
            }
        }
        let is_done = row.number > header.row + LEAST_ROWS && !dates.are_in_doubt() && !are_in_doubt(&columns);
        Ok(if is_done { ControlFlow::Break(()) } else { ControlFlow::Continue(()) })
    })?;
    let time_format = match (dates.day_first, dates.month_first) {
        (true, false) => TimeFormat::Ordered(DateOrder::DayFirst),
        (false, true) => TimeFormat::Ordered(DateOrder::MonthFirst),
        _ => TimeFormat::Any,
    };
    Ok((time_format, decimal_mark(&columns, table.suggests_decimal_comma())))
}

fn are_in_doubt(columns: &[Numbers]) -> bool {
    columns.iter().any(|column| column.doubtful_point || column.doubtful_comma)
        && !columns.iter().any(|column| column.point || column.comma)
}

/// One column speaks for another only where the separator agrees, since `1,5` may be a list and `1.5` a version.
fn decimal_mark(columns: &[Numbers], comma_is_likely: bool) -> DecimalMark {
    let any = |test: fn(&Numbers) -> bool| columns.iter().any(test);
    match (any(|column| column.point), any(|column| column.comma), comma_is_likely) {
        (true, true, _) => DecimalMark::PossibleDuplicate,
        (true, false, true) if any(|column| column.doubtful_comma && !column.point) => DecimalMark::Unknown,
        (true, false, _) => DecimalMark::Point,
        (false, true, false) if any(|column| column.doubtful_point && !column.comma) => DecimalMark::PossibleDuplicate,
        (false, true, _) => DecimalMark::Comma,
        (false, false, true) if any(|column| column.doubtful_point && column.hundreds) => {
            DecimalMark::PossibleDuplicate
        }
        (false, false, _) => DecimalMark::Unknown,
    }
}

impl Numbers {
    fn add(&mut self, text: &str) {
        match mark_shown_by(text) {
            DecimalMark::Point => self.point = true,
            DecimalMark::Comma => self.comma = true,
            DecimalMark::PossibleDuplicate if text.contains('.') => self.doubtful_point = true,
            DecimalMark::PossibleDuplicate => self.doubtful_comma = true,
            DecimalMark::Unknown => self.hundreds |= text.len() == 3 && text.parse::<u16>().is_ok(),
        }
    }
}

impl Dates {
    fn add(&mut self, text: &str) {
        // 1.13.20 is more often a version than a date.
        let spelled = calendar::spelled(text).filter(|spelled| !spelled.is_dotted || text.len() > 8);
        match spelled.map(|spelled| (spelled.day_first, spelled.month_first)) {
            Some((Some(_), None)) => self.day_first = true,
            Some((None, Some(_))) => self.month_first = true,
            Some((one, other)) => self.either |= one != other,
            None => {}
        }
    }

    fn are_in_doubt(&self) -> bool {
        self.either && !self.day_first && !self.month_first
    }
}
