//! Infers a table's date order (`03/04/2026`) and decimal mark (`1,234`), in a pass before its rows are decoded.

use std::ops::ControlFlow;

use super::ReadError;
use super::header::Header;
use super::table::Table;
use crate::event::calendar::{self, DateOrder};
use crate::event::number::{DecimalMark, implied_mark, normalize};
use crate::event::timestamp::TimeFormat;
use crate::value::Value;

/// After this many rows the pass goes on only while something is ambiguous. An ambiguity found later stops the file.
const MIN_ROWS: u64 = 2_000;

#[derive(Default)]
struct DateEvidence {
    day_first: bool,
    month_first: bool,
    either: bool,
}

/// Which kinds of number a column has.
#[derive(Clone, Copy, Default)]
struct NumberEvidence {
    /// Like `1.5` and `1,5`.
    point: bool,
    comma: bool,
    /// Like `1.234` and `1,234`.
    ambiguous_point: bool,
    ambiguous_comma: bool,
    /// Like `987`, beside which `1.234` may well be thousands.
    hundreds: bool,
}

pub(super) fn infer(table: &mut dyn Table, header: &Header) -> Result<(TimeFormat, DecimalMark), ReadError> {
    let (mut dates, mut columns) = (DateEvidence::default(), vec![NumberEvidence::default(); header.names.len()]);
    table.scan(false, &mut |row| {
        let cells = row.cells.ok().filter(|_| row.number > header.row).unwrap_or_default();
        for (numbers, cell) in columns.iter_mut().zip(cells) {
            if let Value::Text(text) = cell {
                let text = normalize(text);
                numbers.add(&text);
                dates.add(&text);
            }
        }
        let is_done = row.number > header.row + MIN_ROWS && !dates.are_ambiguous() && !are_ambiguous(&columns);
        Ok(if is_done { ControlFlow::Break(()) } else { ControlFlow::Continue(()) })
    })?;
    let time_format = match (dates.day_first, dates.month_first) {
        (true, false) => TimeFormat::Ordered(DateOrder::DayFirst),
        (false, true) => TimeFormat::Ordered(DateOrder::MonthFirst),
        _ => TimeFormat::Any,
    };
    Ok((time_format, decimal_mark(&columns, table.suggests_decimal_comma())))
}

fn are_ambiguous(columns: &[NumberEvidence]) -> bool {
    columns.iter().any(|column| column.ambiguous_point || column.ambiguous_comma)
        && !columns.iter().any(|column| column.point || column.comma)
}

/// The mark seen in one column applies to the others only if it is the usual one for the file's separator, since `1,5`
/// may be a list and `1.5` a version.
fn decimal_mark(columns: &[NumberEvidence], comma_is_likely: bool) -> DecimalMark {
    let any = |test: fn(&NumberEvidence) -> bool| columns.iter().any(test);
    match (any(|column| column.point), any(|column| column.comma), comma_is_likely) {
        (true, true, _) => DecimalMark::Ambiguous,
        (true, false, true) if any(|column| column.ambiguous_comma && !column.point) => DecimalMark::Unknown,
        (true, false, _) => DecimalMark::Point,
        (false, true, false) if any(|column| column.ambiguous_point && !column.comma) => DecimalMark::Ambiguous,
        (false, true, _) => DecimalMark::Comma,
        (false, false, true) if any(|column| column.ambiguous_point && column.hundreds) => DecimalMark::Ambiguous,
        (false, false, _) => DecimalMark::Unknown,
    }
}

impl NumberEvidence {
    fn add(&mut self, text: &str) {
        match implied_mark(text) {
            DecimalMark::Point => self.point = true,
            DecimalMark::Comma => self.comma = true,
            DecimalMark::Ambiguous if text.contains('.') => self.ambiguous_point = true,
            DecimalMark::Ambiguous => self.ambiguous_comma = true,
            DecimalMark::Unknown => self.hundreds |= text.len() == 3 && text.parse::<u16>().is_ok(),
        }
    }
}

impl DateEvidence {
    fn add(&mut self, text: &str) {
        // 1.13.20 is more often a version than a date.
        let parsed = calendar::parse(text, Default::default());
        let parsed = parsed.filter(|parsed| !parsed.needs_order() && (!parsed.is_dotted() || text.len() > 8));
        match parsed.map(|parsed| (parsed.read(DateOrder::DayFirst), parsed.read(DateOrder::MonthFirst))) {
            Some((Some(_), None)) => self.day_first = true,
            Some((None, Some(_))) => self.month_first = true,
            Some((one, other)) => self.either |= one != other,
            None => {}
        }
    }

    fn are_ambiguous(&self) -> bool {
        self.either && !self.day_first && !self.month_first
    }
}
