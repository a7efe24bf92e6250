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
struct Evidence {
    day_first: bool,
    month_first: bool,
    doubtful_date: bool,
    point: bool,
    comma: bool,
    doubtful_number: bool,
    /// For each column, whether it has numbers like `1.234`, and whether like `987`. Both suggest thousands.
    columns: Vec<(bool, bool)>,
}

pub(super) fn notation(table: &mut dyn Table, header: &Header) -> Result<(TimeFormat, DecimalMark), Stop> {
    let mut evidence = Evidence { columns: vec![(false, false); header.names.len()], ..Evidence::default() };
    table.scan(false, &mut |row| {
        let cells = row.cells.ok().filter(|_| row.number > header.row).unwrap_or_default();
        for (column, cell) in cells.iter().enumerate().take(header.names.len()) {
            if let Value::Text(text) = cell {
                evidence.add(column, &plain(text));
            }
        }
        let is_done = row.number > header.row + LEAST_ROWS && !evidence.is_in_doubt();
        Ok(if is_done { ControlFlow::Break(()) } else { ControlFlow::Continue(()) })
    })?;
    let time_format = match (evidence.day_first, evidence.month_first) {
        (true, false) => TimeFormat::Ordered(DateOrder::DayFirst),
        (false, true) => TimeFormat::Ordered(DateOrder::MonthFirst),
        _ => TimeFormat::Any,
    };
    let decimal = match (evidence.point, evidence.comma) {
        (true, false) => DecimalMark::Point,
        (false, true) => DecimalMark::Comma,
        (true, true) => DecimalMark::Doubtful,
        _ if table.suggests_decimal_comma() && evidence.columns.contains(&(true, true)) => DecimalMark::Doubtful,
        _ => DecimalMark::Unknown,
    };
    Ok((time_format, decimal))
}

impl Evidence {
    fn add(&mut self, column: usize, text: &str) {
        match mark_shown_by(text) {
            DecimalMark::Point => self.point = true,
            DecimalMark::Comma => self.comma = true,
            DecimalMark::Doubtful => {
                self.doubtful_number = true;
                self.columns[column].0 |= text.contains('.');
            }
            DecimalMark::Unknown if text.len() == 3 && text.parse::<u16>().is_ok() => self.columns[column].1 = true,
            DecimalMark::Unknown => {
                match calendar::spelled(text).map(|spelled| (spelled.day_first, spelled.month_first)) {
                    Some((Some(_), None)) => self.day_first = true,
                    Some((None, Some(_))) => self.month_first = true,
                    Some((one, other)) => self.doubtful_date |= one != other,
                    None => {}
                }
            }
        }
    }

    fn is_in_doubt(&self) -> bool {
        (self.doubtful_date && !self.day_first && !self.month_first)
            || (self.doubtful_number && !self.point && !self.comma)
    }
}
