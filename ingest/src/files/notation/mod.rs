//! Infers how a table writes its dates, times and numbers, in a pass before its rows are decoded.

mod numbers;
mod swapped_dates;
mod times;
mod years;

use std::ops::ControlFlow;

use wearline_schemas::Notice;

use self::numbers::NumberSurvey;
use self::times::{TimeNotation, TimeSurvey};
use super::ReadError;
use super::fill_down::is_ditto;
use super::header::Header;
use super::table::Table;
use crate::event::number::{DecimalMark, normalize};
use crate::event::{Conventions, Field};
use crate::mapping::{CodeSurvey, ColumnNames, ColumnSurvey, MatchingRules};
use crate::value::Value;

/// After this many rows the pass goes on only while something is ambiguous. An ambiguity found later stops the file.
const MIN_ROWS: u64 = 2_000;

pub(super) struct Notation {
    times: TimeNotation,
    decimal: DecimalMark,
    pub names: ColumnNames,
    /// The names of the columns that have ditto marks.
    pub ditto_columns: Vec<String>,
    /// What was assumed.
    pub notices: Vec<Notice>,
}

impl Notation {
    pub(super) fn override_conventions<'a>(&'a self, conventions: Conventions<'a>) -> Conventions<'a> {
        let conventions = self.times.override_conventions(self.names.override_conventions(conventions));
        Conventions { decimal: self.decimal, ..conventions }
    }
}

pub(super) fn infer(table: &mut dyn Table, header: &Header, rules: &MatchingRules) -> Result<Notation, ReadError> {
    let mut columns = ColumnSurvey::new(&header.names, rules);
    let names: Vec<_> = header.names.iter().map(|name| columns.names().read_as(name).to_owned()).collect();
    let mut times = TimeSurvey::new(&names, rules);
    let mut numbers = NumberSurvey::new(names.len());
    let mut codes = CodeSurvey::new(&names, rules);
    let mut has_ditto = vec![false; names.len()];
    let is_sheet = table.sheet().is_some();
    table.scan(false, &mut |row| {
        let cells = row.cells.ok().filter(|_| row.number > header.row).unwrap_or_default();
        let is_early = row.number <= header.row + MIN_ROWS;
        let reads_all = is_early || times.has_ambiguous_order() || numbers.are_ambiguous();
        times.add_row(row.number, cells);
        columns.add(cells);
        codes.add(cells);
        if is_sheet {
            times.add_sheet_row(cells);
        }
        for (index, cell) in cells.iter().take(names.len()).enumerate().filter(|_| reads_all) {
            has_ditto[index] = has_ditto[index] || is_ditto(cell);
            if let Value::Text(text) = cell
                && !times.is_clock_column(index)
            {
                let text = normalize(text);
                numbers.add(index, &text);
                times.add_text(&text);
            }
        }
        Ok(if reads_all || times.needs_more_rows() || codes.needs_more_rows() {
            ControlFlow::Continue(())
        } else {
            ControlFlow::Break(())
        })
    })?;
    let mut notices = Vec::new();
    let is_continental = [table.suggests_decimal_comma(), times.has_dotted_dates()];
    let is_counter = |index: usize| {
        rules.reads_count_from(&names[index])
            || (columns.implies_usage() && Field::named(&names[index]) == Some(Field::Value))
    };
    let decimal = match rules.sets_decimal_mark() {
        true => numbers.decimal_mark(is_continental[0]),
        false => numbers.decide(
            &header.names,
            is_continental,
            |index| rules.reads_number_from(&names[index]),
            is_counter,
            &mut notices,
        ),
    };
    notices.extend(times.swapped_dates(&header.names));
    codes.finish(&mut notices);
    let ditto_columns =
        header.names.iter().zip(has_ditto).filter(|(_, has)| *has).map(|(name, _)| name.clone()).collect();
    let times = times.finish(rules.sets_time_format(), &mut notices);
    Ok(Notation { times, decimal, ditto_columns, names: columns.finish(&mut notices), notices })
}
