//! Finds the header row, which may follow title rows, by the names that the mappings or Wearline's own events need.

use std::collections::HashSet;
use std::ops::ControlFlow;

use super::ReadError;
use super::input::InputFile;
use super::table::{MAX_COLUMNS, Table};
use crate::Mapping;
use crate::event::Field;
use crate::mapping::{Rule, missing_braces_advice};
use crate::value::{Value, same_name, truncate};

const SEARCHED_ROWS: u64 = 100;

#[derive(Default)]
pub(super) struct Header {
    /// 0 where the file has none.
    pub row: u64,
    pub names: Vec<String>,
    /// Whether it can be read, how many of its names are wanted, and how many of its cells could be names.
    pub score: (bool, usize, usize),
    sheet: Option<String>,
    lower_names: HashSet<String>,
    repeated: Vec<String>,
}

pub(super) fn find(table: &mut dyn Table, input: &InputFile, sheet: Option<&str>) -> Result<Header, ReadError> {
    let layout = &input.layout;
    let mut best = Header::default();
    table.scan(false, &mut |row| {
        let cells = row.cells.unwrap_or_default();
        let filled = cells.iter().rposition(|cell| !cell.is_absent()).map_or(0, |last| last + 1);
        let candidate = match (&layout.columns, layout.header_row) {
            (Some(columns), header_row) => {
                let mut header = Header::new(header_row.unwrap_or(0), columns.iter().cloned(), input, sheet);
                // The best separator is the one that gives that many cells.
                header.score.2 = MAX_COLUMNS - filled.abs_diff(columns.len()).min(MAX_COLUMNS);
                Some(header)
            }
            (None, Some(wanted)) if wanted != row.number => None,
            (None, _) => {
                let names = cells[..filled].iter().map(|cell| cell.as_text().unwrap_or_default().into_owned());
                Some(Header::new(row.number, names, input, sheet))
            }
        };
        if let Some(candidate) = candidate.filter(|candidate| candidate.score > best.score) {
            best = candidate;
        }
        // Stop at a certain header. Searching on could find a second table's header, and lose the first table's rows.
        let (is_readable, _, name_like) = best.score;
        let is_certain = is_readable && best.row == row.number && name_like == best.lower_names.len() && name_like > 1;
        let is_last = row.number >= layout.header_row.unwrap_or(0).max(SEARCHED_ROWS);
        Ok(if is_certain || is_last { ControlFlow::Break(()) } else { ControlFlow::Continue(()) })
    })?;
    Ok(best)
}

impl Header {
    fn new(row: u64, names: impl Iterator<Item = String>, input: &InputFile, sheet: Option<&str>) -> Header {
        let mut header = Header { row, sheet: sheet.map(str::to_owned), ..Header::default() };
        for name in names {
            let lower = name.trim().to_lowercase();
            header.score.2 += usize::from(lower.starts_with(char::is_alphabetic));
            if !lower.is_empty() {
                header.repeated.extend(header.lower_names.replace(lower));
            }
            header.names.push(name);
        }
        let own = Field::ALL.iter().map(|(_, name)| *name);
        let mapped = header.candidates(input).flat_map(|(_, rule)| rule.wanted_columns());
        let wanted: HashSet<_> = own.chain(mapped).filter(|name| header.has(name)).map(str::to_lowercase).collect();
        let is_readable = header.is_own() || header.candidates(input).any(|(_, rule)| header.fits(rule));
        header.score = (is_readable, wanted.len(), header.score.2);
        header
    }

    fn has(&self, name: &str) -> bool {
        self.lower_names.contains(&name.trim().to_lowercase())
    }

    fn is_own(&self) -> bool {
        self.has("machine") && (self.has("time") || self.has("start"))
    }

    fn fits(&self, rule: &Rule) -> bool {
        !rule.is_notation_only
            && rule.required_columns().all(|name| self.has(name))
            && rule.wanted_columns().any(|name| self.has(name))
    }

    fn candidates<'a>(&self, input: &'a InputFile) -> impl Iterator<Item = &'a (&'a Mapping, Rule)> {
        let sheet = self.sheet.as_ref();
        input.rules.iter().filter(move |(mapping, _)| {
            mapping.sheet.as_ref().zip(sheet).is_none_or(|(one, other)| same_name(one, other))
        })
    }

    /// Files joined end to end repeat their header.
    pub(super) fn is_repeated_by(&self, cells: &[Value]) -> bool {
        let mut pairs = self.names.iter().zip(cells);
        cells.len() >= self.names.len()
            && pairs.all(|(name, cell)| same_name(name, &cell.as_text().unwrap_or_default()))
    }

    /// The rules whose columns are here. A table that none fits must hold Wearline's own events.
    pub(super) fn rules<'a>(&self, input: &'a InputFile) -> Result<Vec<&'a Rule>, ReadError> {
        let (fitting, unfit): (Vec<_>, Vec<_>) = self.candidates(input).partition(|(_, rule)| self.fits(rule));
        let missing =
            |(_, rule): &&(&Mapping, Rule)| rule.required_columns().find(|name| !self.has(name)).map(str::to_owned);
        let is_meant = |(mapping, _): &&&(&Mapping, Rule)| {
            mapping.path.is_some() && (self.sheet.is_none() || mapping.sheet.is_some())
        };
        let meant = unfit.iter().filter(is_meant).find_map(missing);
        if fitting.is_empty() && (meant.is_some() || !self.is_own()) {
            return Err(self.unreadable(meant.or_else(|| unfit.iter().find_map(missing))));
        }
        if let Some(column) = meant {
            tracing::warn!("{:?} has no column {column:?}, so the [[file]] that names it is not applied", input.name);
        }
        let is_used = |name: &&String| match fitting.as_slice() {
            [] => Field::named(name).is_some(),
            rules => rules.iter().any(|(_, rule)| rule.reads_column(name)),
        };
        if let Some(name) = self.repeated.iter().find(is_used) {
            return Err(format!("two columns are named {name:?}; rename one, or name them all with `columns` and `header_row` in a [[file]]").into());
        }
        let notations = unfit.into_iter().filter(|(_, rule)| rule.is_notation_only);
        fitting.into_iter().chain(notations).map(|(_, rule)| self.check_constants(rule).map(|()| rule)).collect()
    }

    /// Forgotten braces would give every row the column's name in place of its cell.
    fn check_constants(&self, rule: &Rule) -> Result<(), ReadError> {
        for (field, name) in
            rule.constants().filter(|(_, name)| self.has(name) && !rule.reads_column(&name.to_lowercase()))
        {
            let advice = missing_braces_advice(field, name);
            if field == Field::Machine {
                return Err(advice.into());
            }
            tracing::warn!("{advice}");
        }
        Ok(())
    }

    fn unreadable(&self, missing: Option<String>) -> ReadError {
        let names: Vec<_> = self.names.iter().take(30).map(|name| truncate(name, 40)).collect();
        let found = format!("the columns seem to be {names:?}");
        ReadError(match missing {
            Some(column) => format!(
                "there is no column {column:?}, which a [[file]] names; {found}; if those look wrong, set `encoding`, \
                 `separator`, `header_row` or `columns`"
            ),
            None => format!(
                "there is no header with the columns `machine` and `time` (or `start`); {found}; to read other \
                 columns, add a [[file]] table to the settings"
            ),
        })
    }
}
