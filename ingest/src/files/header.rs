//! A table's header, and which mappings fit it.

use std::collections::HashSet;

use super::input::InputFile;
use super::{ReadError, unapplied};
use crate::Mapping;
use crate::event::Field;
use crate::mapping::{Rule, missing_braces_advice};
use crate::value::{Value, same_name, truncate};

#[derive(Clone, Default)]
pub(super) struct Header {
    /// Its last row, or 0 where the file has none.
    pub row: u64,
    pub names: Vec<String>,
    /// Whether it can be read, how many of its names are wanted, and how many of its cells could be names.
    pub score: (bool, usize, usize),
    /// The columns that the sheet's name and the folders' names add.
    pub added: Vec<(String, Value<'static>)>,
    pub sheet: Option<String>,
    lower_names: HashSet<String>,
    repeated: Vec<String>,
}

impl Header {
    pub(super) fn new(row: u64, names: Vec<String>, input: &InputFile, sheet: Option<&str>) -> Header {
        let mut header = Header { row, sheet: sheet.map(str::to_owned), ..Header::default() };
        for name in names {
            let lower = name.trim().to_lowercase();
            header.score.2 += usize::from(lower.starts_with(char::is_alphabetic));
            if !lower.is_empty() {
                header.repeated.extend(header.lower_names.replace(lower));
            }
            header.names.push(name);
        }
        let of_sheet = sheet.map(|sheet| ("sheet".to_owned(), Value::text(sheet.trim().to_owned())));
        for column in of_sheet.into_iter().chain(input.partition_columns.iter().cloned()) {
            if !header.has(&column.0) {
                header.added.push(column);
            }
        }
        let wanted = header.wanted_names(input).filter(|name| header.has_written(name));
        let wanted: HashSet<_> = wanted.map(str::to_lowercase).collect();
        let is_readable = header.is_own() || header.candidates(input).any(|(_, rule)| header.fits(rule));
        header.score = (is_readable, wanted.len(), header.score.2);
        header
    }

    /// The names that a mapping or Wearline's own events would read.
    pub(super) fn wanted_names<'a>(&self, input: &'a InputFile) -> impl Iterator<Item = &'a str> {
        let own = Field::ALL.iter().map(|(_, name)| *name);
        own.chain(self.candidates(input).flat_map(|(_, rule)| rule.wanted_columns()))
    }

    pub(super) fn is_readable(&self) -> bool {
        self.score.0
    }

    /// Whether it can be read, and all its cells look like names.
    pub(super) fn is_certain(&self) -> bool {
        self.is_readable() && self.score.2 == self.lower_names.len() && self.score.2 > 1
    }

    pub(super) fn has_repeated_names(&self) -> bool {
        !self.repeated.is_empty()
    }

    /// Whether one of its own cells has this name.
    pub(super) fn has_written(&self, name: &str) -> bool {
        self.lower_names.contains(&name.trim().to_lowercase())
    }

    pub(super) fn has(&self, name: &str) -> bool {
        self.has_written(name) || self.added.iter().any(|(added, _)| same_name(added, name))
    }

    fn is_own(&self) -> bool {
        self.has("machine") && ["time", "start", "date"].iter().any(|name| self.has_written(name))
    }

    pub(super) fn fits(&self, rule: &Rule) -> bool {
        !rule.is_notation_only
            && rule.required_columns().all(|name| self.has(name))
            && rule.wanted_columns().any(|name| self.has_written(name))
    }

    fn candidates<'a>(&self, input: &'a InputFile) -> impl Iterator<Item = &'a (&'a Mapping, Rule)> {
        let sheet = self.sheet.as_ref();
        input.rules.iter().filter(move |(mapping, _)| {
            mapping.sheet.as_ref().zip(sheet).is_none_or(|(one, other)| same_name(one, other))
        })
    }

    /// The mappings whose columns are here. A table that none fits must hold Wearline's own events.
    pub(super) fn rules<'a>(&self, input: &'a InputFile) -> Result<Vec<&'a (&'a Mapping, Rule)>, ReadError> {
        let (fitting, unfit): (Vec<_>, Vec<_>) = self.candidates(input).partition(|(_, rule)| self.fits(rule));
        let missing =
            |(_, rule): &&(&Mapping, Rule)| rule.required_columns().find(|name| !self.has(name)).map(str::to_owned);
        let is_meant = |(mapping, _): &&&(&Mapping, Rule)| {
            mapping.path.is_some() && (self.sheet.is_none() || mapping.sheet.is_some())
        };
        let meant = unfit.iter().filter(is_meant).find_map(missing);
        if fitting.is_empty() && (meant.is_some() || !self.is_own()) {
            let mut error = self.unreadable(meant.or_else(|| unfit.iter().find_map(missing)));
            if let Some(cause) = unapplied::causes(self, &fitting, &unfit, input).first() {
                error.problem = format!("{}. {cause}", error.problem);
            }
            return Err(error);
        }
        for cause in unapplied::causes(self, &fitting, &unfit, input) {
            input.notice("mapping_not_applied", cause);
        }
        let is_used = |name: &&String| match fitting.as_slice() {
            [] => Field::named(name).is_some(),
            rules => rules.iter().any(|(_, rule)| rule.reads_column(name)),
        };
        if let Some(name) = self.repeated.iter().find(is_used) {
            return Err(format!("two columns are named {name:?}; rename one, or name them all with `columns` and `header_row` in a [[file]]").into());
        }
        let notations = unfit.into_iter().filter(|(_, rule)| rule.is_notation_only);
        fitting.into_iter().chain(notations).map(|pair| self.check_constants(&pair.1, input).map(|()| pair)).collect()
    }

    /// Forgotten braces would give every row the column's name in place of its cell.
    fn check_constants(&self, rule: &Rule, input: &InputFile) -> Result<(), ReadError> {
        for (field, name) in
            rule.constants().filter(|(_, name)| self.has(name) && !rule.reads_column(&name.to_lowercase()))
        {
            let advice = missing_braces_advice(field, name);
            if field == Field::Machine {
                return Err(ReadError::fatal(advice));
            }
            input.notice("missing_braces", advice);
        }
        Ok(())
    }

    fn unreadable(&self, missing: Option<String>) -> ReadError {
        let names: Vec<_> = self.names.iter().take(30).map(|name| truncate(name, 40)).collect();
        let found = format!("the columns seem to be {names:?}");
        let lacks_only_machine = self.has_written("time") || self.has_written("start");
        match missing {
            Some(column) if column == "sheet" => {
                "a [[file]] names {sheet}, but this is no workbook; to take a name from the file's own, write for \
                 example `path = \"{machine}.csv\"`"
                    .to_owned()
            }
            Some(column) => format!(
                "there is no column {column:?}, which a [[file]] names; {found}; if those look wrong, set `encoding`, \
                 `separator`, `header_row` or `columns`"
            ),
            None if lacks_only_machine && self.sheet.is_some() => format!(
                "there is no header with the columns `machine` and `time` (or `start`); {found}; if each sheet is one \
                 machine, add a [[file]] table with `machine = \"{{sheet}}\"` to the settings"
            ),
            None => format!(
                "there is no header with the columns `machine` and `time` (or `start`); {found}; to read other \
                 columns, add a [[file]] table to the settings. `wearline init FILE` prints a draft of it"
            ),
        }
        .into()
    }
}
