//! Reads the rows of a table. Files that were joined end to end have several headers, each with its section of rows.

use std::borrow::Cow;
use std::ops::ControlFlow;

use wearline_schemas::Collect;

use super::fill_down::FillDown;
use super::header::Header;
use super::header_search::NameRow;
use super::input::{InputFile, is_named, is_read};
use super::table::{Row, Table};
use super::{ReadError, notation, row_kinds};
use crate::event::{Conventions, Field, Fields};
use crate::mapping::{Envelope, MatchingRules};
use crate::own_events::emit_own;
use crate::reject::DecodeError;
use crate::value::{Value, same_name};

pub(super) fn read(
    table: &mut dyn Table,
    header: &Header,
    input: &InputFile,
    out: &mut dyn Collect,
) -> Result<(), ReadError> {
    let section = Section::new(header.clone(), input)?;
    let (time_format, decimal) = notation::infer(table, header)?;
    let conventions = Conventions { time_format: &time_format, decimal, ..input.context.conventions(None) };
    let unit = table.sheet().map_or_else(|| "line".to_owned(), |sheet| format!("sheet {sheet:?}, row"));
    let mut reader = TableReader {
        input,
        conventions,
        unit,
        section,
        unreadable: None,
        upper_rows: Vec::new(),
        last_names: None,
        totals: None,
        errors: Vec::new(),
    };
    table.scan(true, &mut |row| {
        if row.number > header.row {
            reader.row(&row, out)?;
        } else if row.number + 1 >= header.row {
            reader.upper_rows.push(NameRow::new(&row).names);
        }
        Ok(ControlFlow::Continue(()))
    })?;
    reader.finish();
    Ok(())
}

struct TableReader<'a> {
    input: &'a InputFile<'a>,
    conventions: Conventions<'a>,
    /// The text before a row's number in a reject, such as `line`.
    unit: String,
    section: Section<'a>,
    /// Why the latest header cannot be read. The rows under it must not be read by the header before.
    unreadable: Option<String>,
    /// The first header's last row and the row above it, which joined files repeat.
    upper_rows: Vec<Vec<String>>,
    /// The latest row that had only names.
    last_names: Option<NameRow>,
    /// The first row of totals, and the number of all.
    totals: Option<(u64, u64)>,
    errors: Vec<DecodeError>,
}

impl<'a> TableReader<'a> {
    fn row(&mut self, row: &Row, out: &mut dyn Collect) -> Result<(), ReadError> {
        match row.cells {
            Err(error) => self.errors.push(error.into()),
            Ok(cells) if !self.section.has_data(cells) && self.read_as_names(row, cells) => return Ok(()),
            Ok(cells) => self.cells(row, cells, out),
        }
        self.input.tally.end_row(!self.errors.is_empty());
        if self.errors.is_empty() {
            return Ok(());
        }
        let shown = || Value::List(row.cells.unwrap_or_default().to_vec()).excerpt().into_bytes().into();
        let bytes = row.bytes.map_or_else(shown, Cow::Borrowed);
        self.input.report_errors(&mut self.errors, &format_args!("{} {}", self.unit, row.number), &bytes, out)
    }

    /// Takes a blank row, a header or a row of units, and returns whether it was one.
    fn read_as_names(&mut self, row: &Row, cells: &[Value]) -> bool {
        if cells.iter().all(Value::is_absent) {
            return true;
        }
        let (input, current) = (self.input, NameRow::new(row));
        let above = self.last_names.replace(current.clone());
        let known = &self.section.header;
        let is_same = |names: &[String]| {
            names.len() == current.names.len() && names.iter().zip(&current.names).all(|(a, b)| same_name(a, b))
        };
        if is_same(&known.names) {
            (self.unreadable, self.section.header.row) = (None, row.number);
            return true;
        }
        let is_repeat = self.upper_rows.iter().any(|names| is_same(names));
        if input.layout.columns.is_none() {
            let (header, _) = current.header(above.as_ref(), input, known.sheet.as_deref());
            let shared = current.names.iter().filter(|name| known.has_written(name)).count();
            let keeps_a_place = current.names.iter().zip(&known.names).any(|(a, b)| !a.is_empty() && same_name(a, b));
            if current.filled() > 1 && (header.is_readable() || shared > 1 || keeps_a_place) {
                match Section::new(header, input) {
                    Ok(section) => {
                        std::mem::replace(&mut self.section, section).finish(input);
                        self.unreadable = None;
                    }
                    Err(error) => {
                        let problem =
                            format!("the header in {} {} cannot be read: {}", self.unit, row.number, error.problem);
                        self.unreadable = Some(problem);
                    }
                }
                return true;
            }
        }
        if row.number <= known.row + 2 && !self.section.has_events && row_kinds::holds_units(cells) {
            input.notice("units_row", format!("{} {} holds units, and is left out", self.unit, row.number));
            input.tally.end_row(false);
            return true;
        }
        is_repeat
    }

    fn cells(&mut self, row: &Row, cells: &[Value], out: &mut dyn Collect) {
        let section = &mut self.section;
        let width = section.header.names.len();
        if let Some(problem) = &self.unreadable {
            self.errors.push(problem.as_str().into());
        } else if cells.iter().skip(width).any(|cell| !cell.is_absent()) {
            let advice = match row.bytes {
                Some(_) => "put quotes around a cell that holds the separator",
                None => "give each column a name in the header",
            };
            self.errors.push(format!("the row has more cells than the {width} columns; {advice}").into());
        } else if row.merged.is_empty() && section.fill_down.is_empty() {
            section.columns.map(&section.header, cells, &self.conventions, out, &mut self.errors);
        } else if row_kinds::is_surely_totals(cells) {
            return self.count_totals(row);
        } else {
            let (is_heading, mut spread) = (section.fill_down.is_heading(cells), row.spread(width));
            section.fill_down.apply(&mut spread);
            if !is_heading {
                section.columns.map(&section.header, &spread, &self.conventions, out, &mut self.errors);
            }
        }
        if self.input.tally.row_has_event() {
            section.has_events = true;
        } else if !self.errors.is_empty() && row_kinds::may_be_totals(cells) {
            self.errors.clear();
            self.count_totals(row);
        } else if let Some(error) = self.errors.first_mut().filter(|error| error.reason.contains("missing")) {
            error.reason.extend(section.fill_down_advice(cells));
        }
    }

    fn count_totals(&mut self, row: &Row) {
        self.totals.get_or_insert((row.number, 0)).1 += 1;
    }

    fn finish(self) {
        if let Some((first, count)) = self.totals {
            let message = match count {
                1 => format!("{} {first} holds totals, and is left out", self.unit),
                _ => format!("{count} rows hold totals, and are left out; the first is {} {first}", self.unit),
            };
            self.input.notice("totals_row", message);
        }
        self.section.finish(self.input);
    }
}

/// The rows under one header.
struct Section<'a> {
    header: Header,
    columns: ColumnMapper<'a>,
    fill_down: FillDown,
    /// Some of the header's names, such as `1` or `2026`, look like data.
    has_numbers_as_names: bool,
    has_events: bool,
}

impl<'a> Section<'a> {
    fn new(mut header: Header, input: &'a InputFile<'a>) -> Result<Section<'a>, ReadError> {
        let rules = header.rules(input)?;
        let matches = input.matches(rules.iter().map(|(_, rule)| rule));
        // Otherwise `values = "*"` would take a sheet's or a folder's name for a reading.
        header.added.retain(|(name, _)| is_named(name, &matches));
        let filled: Vec<_> = rules.iter().flat_map(|(mapping, _)| &mapping.fill_down.0).collect();
        for name in filled.iter().filter(|name| !header.has_written(name.trim_matches(['{', '}']))) {
            input.notice("fill_down_column", format!("`fill_down` names {name:?}, but there is no such column"));
        }
        let names = header.names.iter().chain(header.added.iter().map(|(name, _)| name));
        Ok(Section {
            columns: ColumnMapper { matches, own_fields: names.map(|name| Field::named(name)).collect(), missed: None },
            fill_down: FillDown::new(&filled, &header.names),
            has_numbers_as_names: header.names.iter().any(|name| row_kinds::is_data(&Value::text(name))),
            has_events: false,
            header,
        })
    }

    #[inline]
    fn has_data(&self, cells: &[Value]) -> bool {
        let is_name = |cell: &Value| {
            self.has_numbers_as_names && cell.as_text().is_some_and(|text| self.header.has_written(&text))
        };
        let has = |test: fn(&Value) -> bool| cells.iter().any(|cell| test(cell) && !is_name(cell));
        has(row_kinds::starts_as_data) || has(row_kinds::is_date)
    }

    /// People leave the first cells of a row empty where they are the same as above.
    fn fill_down_advice(&self, cells: &[Value]) -> Option<String> {
        let is_empty = |index: usize| cells.get(index).is_none_or(Value::is_absent);
        let named = self.header.names.iter().enumerate().filter(|(_, name)| is_named(name, &self.columns.matches));
        let last_filled = cells.iter().rposition(|cell| !cell.is_absent())?;
        let empty: Vec<_> = named
            .filter(|(index, _)| *index < last_filled && is_empty(*index))
            .map(|(_, name)| name)
            .take(10)
            .collect();
        (self.has_events && !empty.is_empty())
            .then(|| format!("; if an empty cell means the same as above, set `fill_down = {empty:?}` in its [[file]]"))
    }

    fn finish(self, input: &InputFile) {
        let (matches, missed) = (&self.columns.matches, self.columns.missed.unwrap_or_default());
        let is_unused = |name: &&String| !is_read(name, matches) || (missed.contains(name) && !is_named(name, matches));
        let unused = self.header.names.iter().filter(|name| !name.is_empty()).filter(is_unused).cloned().collect();
        let file = &input.place.name;
        let place = self.header.sheet.map_or_else(|| file.clone(), |sheet| format!("{file}, sheet {sheet:?}"));
        input.tally.unused_columns(place, unused);
    }
}

/// Turns a row's cells into events.
struct ColumnMapper<'a> {
    matches: MatchingRules<'a>,
    /// For each column, its field in Wearline's own events.
    own_fields: Vec<Option<Field>>,
    /// The columns that no rule took in the first row, for example because they do not match `tag`.
    missed: Option<Vec<String>>,
}

impl ColumnMapper<'_> {
    fn map(
        &mut self,
        header: &Header,
        cells: &[Value],
        conventions: &Conventions,
        out: &mut dyn Collect,
        errors: &mut Vec<DecodeError>,
    ) {
        let width = header.names.len();
        let added = header.added.iter().map(|(_, value)| value.scalar());
        let values = (0..width).map(|index| cells.get(index).map_or(Value::Null, Value::scalar)).chain(added);
        if self.matches.0.is_empty() {
            let mut fields = Fields::default();
            for (field, value) in self.own_fields.iter().zip(values) {
                if let Some(field) = field {
                    fields[*field] = value;
                }
            }
            return errors.extend(fields.emit(conventions, out).err());
        }
        let names = header.names.iter().chain(header.added.iter().map(|(name, _)| name));
        let record = Value::Record(names.map(Cow::from).zip(values).collect());
        let context = (&Envelope::default(), conventions);
        let matched = if self.missed.is_some() {
            self.matches.apply(&record, context, None, out, errors)
        } else {
            let missed = self.missed.insert(Vec::new());
            self.matches.apply(&record, context, Some(&mut |name, _| missed.push(name.to_owned())), out, errors)
        };
        if !matched && !self.matches.maps_fields() {
            emit_own(&record, conventions, out, errors);
        }
    }
}
