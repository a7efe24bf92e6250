//! The formats that name their fields in each record: JSON, Avro and Parquet.

use std::fmt::Display;
use std::fs::File;
use std::io::BufReader;
use std::ops::ControlFlow;

use wearline_schemas::Collect;

use super::buffer::ProgressReader;
use super::format::Format;
use super::input::{InputFile, is_named, is_read};
use super::{ReadError, parquet};
use crate::avro;
use crate::mapping::{ColumnNames, Envelope, MatchingRules};
use crate::own_events::{emit_own, looks_own};
use crate::reject::DecodeError;
use crate::value::{Value, same_name};

/// More values than this for each byte of an Avro file is taken as a decompression bomb.
const AVRO_VALUES_PER_BYTE: usize = 1_000;
/// Unused fields are looked for in this many records.
const SURVEYED_RECORDS: usize = 100;
const MAX_UNUSED_FIELDS: usize = 1_000;

/// Is given each record and its position.
pub(super) type VisitRecord<'a> = dyn FnMut(&Value, &dyn Display) -> Result<ControlFlow<()>, ReadError> + 'a;

/// Visits the records of a Parquet or an Avro file.
pub(super) fn each_binary(
    file: &File,
    format: Format,
    input: &InputFile,
    progress: &dyn Fn(u64),
    visit: &mut VisitRecord,
) -> Result<(), ReadError> {
    let unit = if format == Format::Parquet { "row" } else { "record" };
    let (mut count, mut visited, limits) = (0_u64, Ok(ControlFlow::Continue(())), &input.context.limits);
    let mut each = |record: &Value| {
        count += 1;
        visited = visit(record, &format_args!("{unit} {count}"));
        *visited.as_ref().unwrap_or(&ControlFlow::Break(()))
    };
    let outcome = if format == Format::Parquet {
        parquet::Rows::open(file, input)?.each(progress, &mut each).map_err(ReadError::from)
    } else {
        let max_values = (file.metadata()?.len() as usize).saturating_mul(AVRO_VALUES_PER_BYTE);
        let bytes = BufReader::new(ProgressReader { inner: file, progress });
        avro::read_container(bytes, max_values, limits, &mut each).map_err(ReadError::from)
    };
    outcome.map_err(|error| error.within(&format!("{unit} {}", count + 1)))?;
    visited.map(drop)
}

/// Maps the records of one file. When it is dropped, it adds the fields that nothing read to the account.
pub(super) struct RecordMapper<'a> {
    input: &'a InputFile<'a>,
    pub matches: MatchingRules<'a>,
    /// Only those that are asked for by name, so that `values = "*"` does not take a folder's name for a reading.
    partition_columns: Vec<&'a (String, Value<'static>)>,
    /// As the first record shows them.
    column_names: ColumnNames,
    surveyed: usize,
    unused: Vec<String>,
}

impl<'a> RecordMapper<'a> {
    pub(super) fn new(input: &'a InputFile<'a>) -> RecordMapper<'a> {
        let matches = input.all_matches();
        let partition_columns = input.partition_columns.iter().filter(|(name, _)| is_named(name, &matches)).collect();
        RecordMapper {
            input,
            matches,
            partition_columns,
            column_names: ColumnNames::default(),
            surveyed: 0,
            unused: Vec::new(),
        }
    }

    pub(super) fn has_partition_columns(&self) -> bool {
        !self.partition_columns.is_empty()
    }

    /// Maps a record of a binary file, counts it, and reports its errors.
    pub(super) fn add(
        &mut self,
        record: &Value,
        position: &dyn Display,
        out: &mut dyn Collect,
    ) -> Result<(), ReadError> {
        let mut errors = Vec::new();
        self.interpret(record, out, &mut errors);
        self.input.tally.end_row(!errors.is_empty());
        if errors.is_empty() {
            return Ok(());
        }
        self.input.report_errors(&mut errors, position, record.excerpt().as_bytes(), out)
    }

    pub(super) fn interpret(&mut self, record: &Value, out: &mut dyn Collect, errors: &mut Vec<DecodeError>) {
        let Value::Record(fields) = record else { return self.map(record, out, errors) };
        if self.surveyed < SURVEYED_RECORDS {
            self.survey(record);
        }
        if self.partition_columns.is_empty() && self.column_names.is_empty() {
            return self.map(record, out, errors);
        }
        let mut fields = fields.clone();
        for (name, _) in &mut fields {
            // In JSON, a later record may have the field under its own name too.
            let read_as = self.column_names.read_as(name);
            if record.at(read_as).is_none() {
                *name = read_as.to_owned().into();
            }
        }
        for (name, value) in &self.partition_columns {
            if !fields.iter().any(|(known, _)| same_name(known, name)) {
                fields.push((name.into(), value.scalar()));
            }
        }
        self.map(&Value::Record(fields), out, errors);
    }

    fn map(&self, record: &Value, out: &mut dyn Collect, errors: &mut Vec<DecodeError>) {
        let conventions = self.input.context.conventions(None);
        let conventions = if self.column_names.is_empty() {
            conventions
        } else {
            self.column_names.override_conventions(conventions)
        };
        if self.matches.apply(record, (&Envelope::default(), &conventions), None, out, errors) {
            return;
        }
        if !self.matches.maps_fields() || looks_own(record) {
            emit_own(record, &conventions, out, errors);
        } else {
            errors.push("no [[file]] finds its value or tags in this record; check the names of its fields".into());
        }
    }

    /// Nested values are left out, since a rule may reach into them in many ways.
    fn survey(&mut self, record: &Value) {
        self.surveyed += 1;
        let Value::Record(fields) = record else { return };
        if self.surveyed == 1 && record.at("type").is_none() {
            let names: Vec<_> = fields.iter().map(|(name, _)| name.to_string()).collect();
            self.column_names = ColumnNames::new(&names, &self.matches);
        }
        let is_own = looks_own(record);
        for (name, value) in fields.iter().take(MAX_UNUSED_FIELDS) {
            let is_used = matches!(value, Value::Record(_) | Value::List(_))
                || is_read(self.column_names.read_as(name), &self.matches)
                || (is_own && crate::event::Field::named(name).is_some());
            if !is_used && self.unused.len() < MAX_UNUSED_FIELDS && !self.unused.iter().any(|known| known == name) {
                self.unused.push(name.to_string());
            }
        }
    }
}

impl Drop for RecordMapper<'_> {
    fn drop(&mut self) {
        self.input.tally.unused_columns(self.input.place.name.clone(), std::mem::take(&mut self.unused));
    }
}
