//! One file that is being read: its mappings, and how its records become events and rejects.

use std::fmt::Display;
use std::ops::ControlFlow;
use std::path::Path;

use wearline_schemas::Collect;

use super::ReadError;
use crate::mapping::{Envelope, FileLayout, MappingUse, MatchingRules, Rule};
use crate::own_events::{emit_own, looks_own};
use crate::reject::DecodeError;
use crate::value::Value;
use crate::{DecodeContext, Mapping, Origin};

pub(super) struct InputFile<'a> {
    pub path: &'a Path,
    pub name: String,
    pub context: &'a DecodeContext,
    pub layout: FileLayout,
    /// The mappings whose `path` matches, each with its rule.
    pub rules: Vec<(&'a Mapping, Rule)>,
    /// The absolute path with forward slashes, so that a pattern can name the folder.
    location: String,
}

impl<'a> InputFile<'a> {
    pub(super) fn new(
        path: &'a Path,
        name: String,
        mappings: &'a [Mapping],
        context: &'a DecodeContext,
    ) -> Result<InputFile<'a>, ReadError> {
        let location = std::path::absolute(path)?.to_string_lossy().replace(std::path::MAIN_SEPARATOR, "/");
        let mut rules = Vec::new();
        for mapping in mappings {
            let rule = Rule::new(mapping, MappingUse::File)?;
            rules.extend(rule.captures(&location).is_some().then_some((mapping, rule)));
        }
        let layout = FileLayout::of(rules.iter().map(|(mapping, _)| *mapping))?;
        Ok(InputFile { path, name, context, layout, rules, location })
    }

    pub(super) fn matches<'s>(&'s self, rules: impl IntoIterator<Item = &'s Rule>) -> MatchingRules<'s> {
        MatchingRules::new(rules, &self.location)
    }

    pub(super) fn all_matches(&self) -> MatchingRules<'_> {
        self.matches(self.rules.iter().map(|(_, rule)| rule))
    }

    /// Maps one record of a format that names its fields in each record: JSON, Avro or Parquet.
    pub(super) fn interpret(
        &self,
        record: &Value,
        matches: &MatchingRules,
        out: &mut dyn Collect,
        errors: &mut Vec<DecodeError>,
    ) {
        let conventions = self.context.conventions(None);
        if matches.apply(record, (&Envelope::default(), &conventions), None, out, errors) {
            return;
        }
        if !matches.maps_fields() || looks_own(record) {
            emit_own(record, &conventions, out, errors);
        } else {
            errors.push("no [[file]] finds its value or tags in this record; check the names of its fields".into());
        }
    }

    /// Turns the errors into rejects. An ambiguous date or number stops the file, since other rows may be misread.
    pub(super) fn report_errors(
        &self,
        errors: &mut Vec<DecodeError>,
        position: &dyn Display,
        bytes: &[u8],
        out: &mut dyn Collect,
    ) -> Result<(), ReadError> {
        let origin = Origin { source: &self.name, position, received: None };
        for error in errors.drain(..) {
            if error.ambiguous {
                return Err(format!("{position}: {} (a [[file]] table in the settings)", error.reason).into());
            }
            out.reject(origin.reject(&error.reason, error.part.as_ref().map_or(bytes, |part| part.as_bytes())));
        }
        Ok(())
    }

    pub(super) fn records<'s>(&'s self, unit: &'static str, out: &'s mut dyn Collect) -> RecordMapper<'s> {
        RecordMapper { input: self, matches: self.all_matches(), unit, count: 0, out, failure: None }
    }
}

/// Maps the records of a binary file, and numbers them for rejects.
pub(super) struct RecordMapper<'a> {
    input: &'a InputFile<'a>,
    matches: MatchingRules<'a>,
    unit: &'static str,
    count: u64,
    out: &'a mut dyn Collect,
    failure: Option<ReadError>,
}

impl RecordMapper<'_> {
    pub(super) fn add(&mut self, record: &Value) -> ControlFlow<()> {
        let mut errors = Vec::new();
        self.count += 1;
        self.input.interpret(record, &self.matches, self.out, &mut errors);
        if !errors.is_empty() {
            let position = format_args!("{} {}", self.unit, self.count);
            self.failure =
                self.input.report_errors(&mut errors, &position, record.excerpt().as_bytes(), self.out).err();
        }
        if self.failure.is_some() { ControlFlow::Break(()) } else { ControlFlow::Continue(()) }
    }

    pub(super) fn finish(self, outcome: Result<(), impl Display>) -> Result<(), ReadError> {
        outcome.map_err(|error| format!("{} {}: {error}", self.unit, self.count + 1))?;
        self.failure.map_or(Ok(()), Err)
    }
}
