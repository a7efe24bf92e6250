//! One file that is being read: its mappings, and how its errors become rejects.

use std::fmt::Display;

use wearline_schemas::{Collect, Notice};

use super::ReadError;
use super::account::Tally;
use super::place::Place;
use super::unpack::UnpackLimit;
use crate::event::Field;
use crate::mapping::{FileLayout, MappingUse, MatchingRules, Rule};
use crate::reject::DecodeError;
use crate::value::{Value, same_name};
use crate::{DecodeContext, Mapping, Origin};

pub(super) struct InputFile<'a> {
    pub place: &'a Place,
    pub context: &'a DecodeContext,
    pub tally: &'a Tally,
    pub unpack_limit: &'a UnpackLimit,
    pub layout: FileLayout,
    /// The mappings whose `path` matches, each with its rule.
    pub rules: Vec<(&'a Mapping, Rule)>,
    /// The mappings whose `path` does not match.
    pub other_rules: Vec<(&'a Mapping, Rule)>,
    /// All mappings, in the order of the settings.
    pub mappings: &'a [Mapping],
    /// The columns that the names of its folders give.
    pub partition_columns: Vec<(String, Value<'static>)>,
}

impl<'a> InputFile<'a> {
    pub(super) fn new(
        place: &'a Place,
        mappings: &'a [Mapping],
        context: &'a DecodeContext,
        tally: &'a Tally,
        unpack_limit: &'a UnpackLimit,
    ) -> Result<InputFile<'a>, ReadError> {
        let (mut rules, mut other_rules) = (Vec::new(), Vec::new());
        for mapping in mappings {
            let rule = Rule::new(mapping, MappingUse::File).map_err(ReadError::fatal)?;
            let list = if captures(&rule, place).is_some() { &mut rules } else { &mut other_rules };
            list.push((mapping, rule));
        }
        let layout = FileLayout::of(rules.iter().map(|(mapping, _)| *mapping)).map_err(ReadError::fatal)?;
        let partition_columns = place.partition_columns();
        Ok(InputFile { place, context, tally, unpack_limit, layout, rules, other_rules, mappings, partition_columns })
    }

    pub(super) fn matches<'s>(&'s self, rules: impl IntoIterator<Item = &'s Rule>) -> MatchingRules<'s> {
        MatchingRules(rules.into_iter().filter_map(|rule| Some((rule, captures(rule, self.place)?))).collect())
    }

    pub(super) fn all_matches(&self) -> MatchingRules<'_> {
        self.matches(self.rules.iter().map(|(_, rule)| rule))
    }

    pub(super) fn notice(&self, kind: &'static str, message: impl Into<String>) {
        self.tally.notice(&self.place.name, Notice::new(kind, message.into()));
    }

    /// Turns the errors into rejects. An ambiguous date or number stops the file, since other rows may be misread.
    pub(super) fn report_errors(
        &self,
        errors: &mut Vec<DecodeError>,
        position: &dyn Display,
        bytes: &[u8],
        out: &mut dyn Collect,
    ) -> Result<(), ReadError> {
        let origin = Origin { source: &self.place.name, position, received: None };
        for error in errors.drain(..) {
            if error.ambiguous {
                return Err(ReadError::fatal(format!(
                    "{position}: {} (a [[file]] table in the settings)",
                    error.reason
                )));
            }
            out.reject(origin.reject(&error.reason, error.part.as_ref().map_or(bytes, |part| part.as_bytes())));
        }
        Ok(())
    }
}

fn captures<'p>(rule: &Rule, place: &'p Place) -> Option<Vec<&'p str>> {
    place.locations.iter().find_map(|location| rule.captures(location))
}

/// Whether these rules ask for a column by its name. With no rules, rows are Wearline's own events.
pub(super) fn is_named(name: &str, matches: &MatchingRules) -> bool {
    (!matches.maps_fields() && Field::named(name).is_some())
        || matches.0.iter().flat_map(|(rule, _)| rule.wanted_columns()).any(|wanted| same_name(wanted, name))
}

/// Whether these rules read a column, by its name or by a wildcard.
pub(super) fn is_read(name: &str, matches: &MatchingRules) -> bool {
    let lower = name.trim().to_lowercase();
    is_named(name, matches) || matches.0.iter().any(|(rule, _)| rule.reads_column(&lower))
}
