//! Reads the rows of a table. Files that were joined end to end have several headers, each with its section of rows.

use std::borrow::Cow;
use std::collections::BTreeSet;
use std::ops::ControlFlow;

use wearline_schemas::Collect;

use super::fill_down::FillDown;
use super::header::Header;
use super::header_search::NameRow;
use super::input::{InputFile, is_named, is_read};
use super::notation::Notation;
use super::table::{Row, Table};
use super::{ReadError, notation, row_kinds};
use crate::event::review::StopReview;
use crate::event::{Conventions, Field, Fields};
use crate::mapping::{Envelope, MatchingRules};
use crate::own_events::emit_own;
use crate::reject::DecodeError;
use crate::value::{Value, same_name};

/// Only the first columns of a table group its rows.
const MAX_ADVISED_COLUMNS: usize = 10;

pub(super) fn read(
    table: &mut dyn Table,
    header: &Header,
    input: &InputFile,
    out: &mut dyn Collect,
) -> Result<(), ReadError> {
    let rules = header.rules(input)?;
    let notation = notation::infer(table, header, &input.matches(rules.iter().map(|(_, rule)| rule)))?;
    notation.notices.iter().for_each(|notice| out.notice(notice.clone()));
    let section = Section::new(header.clone(), &notation, input)?;
    let conventions = notation.override_conventions(input.context.conventions(None));
    let mut review = StopReview::new(out, true);
    let unit = table.sheet().map_or_else(|| "line".to_owned(), |sheet| format!("sheet {sheet:?}, row"));
    let mut reader = TableReader {
        input,
        conventions,
        notation: &notation,
        unit,
        section,
        unreadable: None,
        above_header: Vec::new(),
        last_names: None,
        errors: Vec::new(),
    };
    let mut data_above = 0;
    table.scan(true, &mut |row| {
        if row.number > header.row {
            reader.row(&row, &mut review)?;
        } else if row.number < header.row {
            let above = NameRow::new(&row, None, input);
            data_above += usize::from(above.has_data && above.filled() >= header.names.len().max(3));
            reader.above_header = above.names;
        }
        Ok(ControlFlow::Continue(()))
    })?;
    if data_above > 1 && input.layout.header_row.is_none() {
        let message = format!(
            "{data_above} rows above the header in {} {} look like data, and are not read; if they are, give them a \
             header that a [[file]] fits",
            reader.unit, header.row
        );
        input.notice("rows_above_header", message);
    }
    reader.section.finish(input);
    review.finish(&input.context.timezone);
    Ok(())
}

struct TableReader<'a> {
    input: &'a InputFile<'a>,
    conventions: Conventions<'a>,
    notation: &'a Notation,
    /// The text before a row's number in a reject, such as `line`.
    unit: String,
    section: Section<'a>,
    /// Why the latest header cannot be read. The rows under it must not be read by the header before.
    unreadable: Option<String>,
    /// The row above the first header's last. It is a title or the header's upper half, and joined files repeat it.
    above_header: Vec<String>,
    /// The latest row that had only names.
    last_names: Option<NameRow>,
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

    /// Takes a blank row or a header that can be read, and returns whether it was one.
    fn read_as_names(&mut self, row: &Row, cells: &[Value]) -> bool {
        if cells.iter().all(Value::is_absent) {
            return true;
        }
        let (input, current) = (self.input, NameRow::new(row, self.last_names.as_ref(), self.input));
        let above = self.last_names.replace(current.clone());
        let known = &self.section.header;
        let is_same = |names: &[String]| {
            names.len() == current.names.len() && names.iter().zip(&current.names).all(|(a, b)| same_name(a, b))
        };
        if is_same(&known.names) {
            (self.unreadable, self.section.header.row) = (None, row.number);
            return true;
        }
        if is_same(&self.above_header) {
            return true;
        }
        if input.layout.columns.is_some() || current.filled() < 2 {
            return false;
        }
        let (header, _) = current.header(above.as_ref(), input, known.sheet.as_deref());
        let shared = current.names.iter().filter(|name| known.has_written(name)).count();
        let keeps_a_place = current.names.iter().zip(&known.names).any(|(a, b)| !a.is_empty() && same_name(a, b));
        if !(header.is_readable() || shared > 1 || (keeps_a_place && current.filled() >= known.names.len())) {
            return false;
        }
        match Section::new(header, self.notation, input) {
            Ok(section) => {
                std::mem::replace(&mut self.section, section).finish(input);
                self.unreadable = None;
            }
            Err(ReadError { problem, .. }) => {
                self.unreadable = Some(format!("the header in {} {} cannot be read: {problem}", self.unit, row.number));
            }
        }
        self.unreadable.is_none()
    }

    fn cells(&mut self, row: &Row, cells: &[Value], out: &mut dyn Collect) {
        let section = &mut self.section;
        let width = section.header.names.len();
        if let Some(problem) = &self.unreadable {
            return self.errors.push(problem.as_str().into());
        }
        if cells.iter().skip(width).any(|cell| !cell.is_absent()) {
            let advice = match row.bytes {
                Some(_) => "put quotes around a cell that holds the separator",
                None => "give each column a name in the header",
            };
            self.errors.push(format!("the row has more cells than the {width} columns; {advice}").into());
        } else if (row.merged.is_empty() && section.fill_down.is_empty())
            // With the cells from above, a sum would look like an event.
            || row_kinds::holds_sums(cells, |column| column == 0 || section.fill_down.has(column))
        {
            section.columns.map(&section.header, cells, &self.conventions, out, &mut self.errors);
        } else {
            let (is_heading, mut spread) = (section.fill_down.is_heading(cells), row.spread(width));
            section.fill_down.apply(&mut spread);
            if !is_heading {
                section.columns.map(&section.header, &spread, &self.conventions, out, &mut self.errors);
            }
        }
        if self.input.tally.row_has_event() {
            if !std::mem::replace(&mut section.has_events, true) {
                self.report_unnamed_columns(cells);
            }
        } else if !self.errors.is_empty() {
            self.explain_errors(row, cells);
        }
    }

    /// The first column is left out, since programs put the row's number there.
    fn report_unnamed_columns(&self, cells: &[Value]) {
        let columns = (1_usize..).zip(self.section.header.names.iter().zip(cells)).skip(1);
        let unnamed = columns.filter(|(_, (name, cell))| name.is_empty() && !cell.is_absent());
        let numbers: Vec<_> = unnamed.map(|(number, _)| number.to_string()).take(MAX_ADVISED_COLUMNS).collect();
        if !numbers.is_empty() && self.input.layout.columns.is_none() {
            let message = format!(
                "columns with values but no name are not read (number {}); name them in the header, or name all \
                 columns with `columns` and `header_row` in a [[file]]",
                numbers.join(", ")
            );
            self.input.notice("unnamed_column", message);
        }
    }

    /// Says what kind of row gave no event, which helps more than what is wrong with its cells.
    fn explain_errors(&mut self, row: &Row, cells: &[Value]) {
        if row_kinds::may_hold_totals(cells) {
            self.errors = vec!["this row holds totals, which are no event".into()];
        } else if row.number <= self.section.header.row + 2 && row_kinds::holds_units(cells) {
            self.errors = vec!["this row holds units, which are no event".into()];
        } else if let Some(error) = self.errors.first_mut().filter(|error| error.reason.contains("missing")) {
            error.reason.extend(self.section.fill_down_advice(cells));
        }
    }
}

/// The rows under one header.
struct Section<'a> {
    header: Header,
    columns: ColumnMapper<'a>,
    fill_down: FillDown,
    /// The columns for which a reject has advised `fill_down`.
    advised: BTreeSet<usize>,
    /// Some of the header's names, such as `1` or `2026`, look like data.
    has_numbers_as_names: bool,
    has_events: bool,
}

impl<'a> Section<'a> {
    fn new(mut header: Header, notation: &Notation, input: &'a InputFile<'a>) -> Result<Section<'a>, ReadError> {
        let rules = header.rules(input)?;
        let matches = input.matches(rules.iter().map(|(_, rule)| rule));
        // Otherwise `values = "*"` would take a sheet's or a folder's name for a reading.
        header.added.retain(|(name, _)| is_named(name, &matches));
        let filled: Vec<_> = rules.iter().flat_map(|(mapping, _)| &mapping.fill_down.0).collect();
        for name in filled.iter().filter(|name| !header.has_written(name.trim_matches(['{', '}']))) {
            input.notice("fill_down_column", format!("`fill_down` names {name:?}, but there is no such column"));
        }
        let names = header.names.iter().chain(header.added.iter().map(|(name, _)| name));
        let names: Vec<_> = names.map(|name| notation.names.read_as(name).to_owned()).collect();
        let own_fields = names.iter().map(|name| Field::named(name)).collect();
        Ok(Section {
            columns: ColumnMapper { matches, names, own_fields, missed: None },
            fill_down: FillDown::new(&filled, &notation.ditto_columns, &header.names),
            has_numbers_as_names: header.names.iter().any(|name| row_kinds::is_data(&Value::text(name))),
            advised: BTreeSet::new(),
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

    /// People leave the first cells of a row empty where they are the same as above. Later ones, such as an end, may
    /// well be empty for good.
    fn fill_down_advice(&mut self, cells: &[Value]) -> Option<String> {
        let is_empty = |column: &usize| cells.get(*column).is_none_or(Value::is_absent);
        let last_filled = cells.iter().rposition(|cell| !cell.is_absent()).filter(|_| self.has_events)?;
        let names = &self.header.names;
        let named = (0..last_filled.min(MAX_ADVISED_COLUMNS))
            .filter(|column| names.get(*column).is_some_and(|name| is_named(name, &self.columns.matches)));
        let empty: Vec<_> = named.skip_while(|column| !is_empty(column)).take_while(is_empty).collect();
        if empty.iter().all(|column| self.fill_down.has(*column)) {
            return None;
        }
        self.advised.extend(empty);
        let all = (0..names.len()).filter(|column| self.advised.contains(column) || self.fill_down.has(*column));
        let all: Vec<_> = all.map(|column| &names[column]).collect();
        Some(format!("; if an empty cell means the same as above, set `fill_down = {all:?}` in its [[file]]"))
    }

    fn finish(self, input: &InputFile) {
        let (matches, missed) = (&self.columns.matches, self.columns.missed.unwrap_or_default());
        let is_unused = |name: &String| !is_read(name, matches) || (missed.contains(name) && !is_named(name, matches));
        let names = self.header.names.iter().zip(&self.columns.names);
        let unused = names.filter(|(name, read_as)| !name.is_empty() && is_unused(read_as));
        let unused = unused.map(|(name, _)| name.clone()).collect();
        let file = &input.place.name;
        let place = self.header.sheet.map_or_else(|| file.clone(), |sheet| format!("{file}, sheet {sheet:?}"));
        input.tally.unused_columns(place, unused);
    }
}

/// Turns a row's cells into events.
struct ColumnMapper<'a> {
    matches: MatchingRules<'a>,
    /// For each column, the name under which it is read.
    names: Vec<String>,
    /// For each column, its field in Wearline's own events.
    own_fields: Vec<Option<Field>>,
    /// The columns that no rule took in the first row, for example because they do not match `tag`.
    missed: Option<BTreeSet<String>>,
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
        let record = Value::Record(self.names.iter().map(Cow::from).zip(values).collect());
        let context = (&Envelope::default(), conventions);
        let matched = if self.missed.is_some() {
            self.matches.apply(&record, context, None, out, errors)
        } else {
            let missed = self.missed.insert(BTreeSet::new());
            self.matches.apply(&record, context, Some(&mut |name, _| _ = missed.insert(name.to_owned())), out, errors)
        };
        if !matched && !self.matches.maps_fields() {
            emit_own(&record, conventions, out, errors);
        }
    }
}
