//! The keys that say how a table is written: its columns' names, its dates, its numbers and its empty cells.

use std::collections::HashSet;

use serde_json::{Map, Value};
use wearline_schemas::Span;

use super::column::{Column, Content};
use super::draft::Entry;
use super::table::Table;
use super::{Role, SampleFormat, times};
use crate::event::number::{DecimalMark, implied_mark};
use crate::event::probe;

/// Ends the new name of a column that holds one machine's downtime.
pub(super) const DOWNTIME_SUFFIX: &str = " downtime";

/// The names by which the settings refer to the columns.
///
/// Braces and `*` have a meaning in the settings, and a name must be unique. Where that stands in the way,
/// [`add_columns`] gives the table other names.
pub(super) fn column_names(table: &Table) -> Vec<String> {
    let written = table.columns.iter().map(|column| column.name.to_owned());
    if !table.sample.is_grid() {
        return written.collect();
    }
    let mut seen = HashSet::new();
    let safe = written.clone().enumerate().map(|(index, name)| {
        let name = name.replace('{', "(").replace('}', ")").replace('*', "×");
        // A machine's name must not also be a column's.
        let name = if table.roles[index] == Role::MachineDowntime { name + DOWNTIME_SUFFIX } else { name };
        let is_free = !name.trim().is_empty() && seen.insert(name.trim().to_lowercase());
        if is_free { name } else { format!("{}_{}", if name.trim().is_empty() { "column" } else { &name }, index + 1) }
    });
    let safe: Vec<_> = safe.collect();
    let is_used = |name: &str| {
        let mut columns = table.columns.iter().zip(&table.roles);
        columns.any(|(column, role)| *role != Role::Unused && column.name.eq_ignore_ascii_case(name))
    };
    let must_rename = written.clone().zip(&safe).any(|(written, safe)| written != *safe && is_used(&written));
    if must_rename { safe } else { written.collect() }
}

pub(super) fn add_columns(entry: &mut Entry, table: &Table, names: &[String]) {
    if let Some(each) = &table.sample.each {
        entry.set("each", each.as_str(), "the list whose items are read one by one");
    }
    if names.iter().zip(&table.columns).all(|(name, column)| name == column.name) {
        return;
    }
    match table.sample.header_row {
        Some(row) => {
            entry.set("header_row", row, "");
            let comment = match table.column(Role::MachineDowntime) {
                Some(_) => "new names, since a machine cannot have the name of a column",
                None => "new names, since the header has braces, a star, or a name that is empty or repeated",
            };
            entry.set("columns", names, comment);
        }
        None => entry.set("columns", names, "guess: there is no header, so these names stand for the columns"),
    }
}

pub(super) fn add_time_format(entry: &mut Entry, table: &Table) {
    let moments: Vec<_> = table.all(Role::Time).chain(table.all(Role::End)).collect();
    let parts = table.all(Role::Time).count();
    if parts >= 3 {
        entry.set("time_format", ["%Y-%m-%d", "%Y-%m-%d %H", "%Y-%m-%d %H:%M"][parts.min(5) - 3], "");
    } else if let Some(format) = moments.first().and_then(|column| column.time_format) {
        entry.set("time_format", format, &format!("guess, from {}", examples(moments[0])));
    } else if let Some((order, is_certain)) = times::date_order(&moments) {
        let comment = match is_certain {
            true => "no other order fits the dates".to_owned(),
            false => {
                format!("guess: {} could be \"day-first\", \"month-first\" or \"year-first\"", examples(moments[0]))
            }
        };
        entry.set("time_format", order, &comment);
    }
}

/// Only where a number such as `1,234` could be read in two ways.
pub(super) fn add_decimal(entry: &mut Entry, table: &Table) {
    let SampleFormat::Delimited { separator } = table.sample.format else { return };
    let numeric = [Role::Signal, Role::Value, Role::Usage, Role::Duration, Role::MachineDowntime, Role::Count];
    let cells = || numeric.into_iter().flat_map(|role| table.all(role)).flat_map(Column::filled);
    let count = |mark| cells().filter(|cell| implied_mark(cell) == mark).count();
    let Some(doubtful) = cells().find(|cell| implied_mark(cell) == DecimalMark::Ambiguous) else { return };
    let is_dotted = |cell: &str| cell.split_whitespace().any(|word| word.matches('.').count() > 1);
    let is_continental = separator == b';' || table.all(Role::Time).any(|column| column.mostly(is_dotted));
    let is_comma = match (count(DecimalMark::Point), count(DecimalMark::Comma)) {
        (0, 0) if doubtful.contains(',') => separator != b',',
        (0, 0) if is_continental && separator != b',' => {
            let has_hundreds = cells().any(|cell| cell.len() == 3 && cell.parse::<u16>().is_ok());
            // No one counts minutes or seconds to three places.
            let lengths = table.all(Role::Duration).chain(table.all(Role::MachineDowntime));
            let lengths = lengths.filter(|it| it.unit_of_time().is_none_or(|unit| unit <= Span::from_minutes(1)));
            if !has_hundreds && !lengths.chain(table.all(Role::Usage)).any(|it| it.distinct.contains(&doubtful)) {
                // With no `decimal`, every reading of the file gives a notice.
                let thousands = doubtful.replace('.', "");
                return entry
                    .doubts
                    .push(format!("{doubtful} is read as a decimal. If it is {thousands}, add `decimal = \",\"`"));
            }
            true
        }
        (_, 0) if separator == b',' && doubtful.contains('.') => return,
        (points, commas) => commas > points,
    };
    let (mark, thousands) = if is_comma { (",", '.') } else { (".", ',') };
    let meant = doubtful.replace(thousands, "").replace(',', ".");
    entry.set("decimal", mark, &format!("guess: {doubtful} is {meant}. If not, write \"{thousands}\""));
}

/// Leaves out each row between the header and the data, by a word that stands where a number or a time belongs.
pub(super) fn add_captions(entry: &mut Entry, table: &Table, names: &[String]) {
    let mut unless = entry.get("unless").and_then(Value::as_object).cloned().unwrap_or_else(Map::new);
    for row in table.captions {
        let mut cells = row.iter().zip(&table.columns).zip(names);
        let found = cells.find(|((cell, column), name)| {
            let is_plain = |text: &str| !text.trim().is_empty() && !text.contains(['*', '{', '}']);
            let is_unique = names.iter().filter(|other| other.eq_ignore_ascii_case(name)).count() == 1;
            (column.is_moment() || column.content == Content::Number) && is_plain(cell) && is_plain(name) && is_unique
        });
        if let Some(((cell, _), name)) = found
            && let Value::Array(words) = unless.entry(name.as_str()).or_insert_with(|| Value::Array(Vec::new()))
        {
            words.push(cell.as_str().into());
        }
    }
    if !table.captions.is_empty() && !unless.is_empty() {
        entry.set("unless", unless, "guess: the rows right under the header hold no data");
    }
}

/// People write a date or a machine once, and leave the cells below it empty.
pub(super) fn add_fill_down(entry: &mut Entry, table: &Table, names: &[String]) {
    let is_sparse = |index: &usize| {
        let column = &table.columns[*index];

        let may_repeat = table.roles[*index] == Role::Machine || column.content == Content::Date;
        may_repeat
            && column.cells.first().is_some_and(|cell| !cell.is_empty())
            && column.blanks * 5 > column.cells.len()
    };
    let sparse = table.indexes(Role::Time).chain(table.indexes(Role::Machine)).filter(is_sparse);
    let sparse: Vec<_> = sparse.map(|index| names[index].as_str()).collect();
    if table.sample.is_grid() && !sparse.is_empty() {
        entry.set("fill_down", sparse, "guess: an empty cell repeats the one above it");
    }
}

/// The length of 1 in a column of durations, with a comment. `None` if every cell has its own unit.
pub(super) fn duration_unit(column: &Column) -> Option<(String, &'static str)> {
    // Beside `45`, `1.440` is no fraction.
    let whole = |cell: &&str| implied_mark(cell) != DecimalMark::Ambiguous;
    let has_others = column.filled().filter(whole).any(|cell| probe::number(cell).is_some());
    let cells = column.filled().filter(|cell| whole(cell) || !has_others);
    let mut numbers: Vec<_> = cells.filter_map(probe::number).collect();
    numbers.sort_by(f64::total_cmp);
    let median = *numbers.get(numbers.len() / 2)?;
    if let Some(unit) = column.unit_of_time() {
        return Some((unit.to_string(), "from the column's name"));
    }
    let unit = match median {
        ..12.0 if numbers.iter().any(|number| number.fract() != 0.0) => "1h",
        600.0.. => "1s",
        _ => "1m",
    };
    Some((unit.to_owned(), "guess, from the size of the numbers: \"1s\" is seconds, \"1m\" minutes, and \"1h\" hours"))
}

/// The first few different cells, for a comment.
pub(super) fn examples(column: &Column) -> String {
    let shown = column.distinct.iter().take(if column.is_moment() { 1 } else { 3 });
    shown.map(|cell| crate::value::truncate(cell, 30)).collect::<Vec<_>>().join(", ")
}
