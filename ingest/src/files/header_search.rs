//! Finds the header, which may follow title rows and may take up to three rows, by the names that the mappings or Wearline's
//! own events need.

use std::collections::{HashMap, HashSet};
use std::ops::ControlFlow;

use super::ReadError;
use super::header::Header;
use super::input::InputFile;
use super::row_kinds::is_data;
use super::table::{MAX_COLUMNS, Row, Table};
use crate::value::same_name;

pub(super) const SEARCHED_ROWS: u64 = 100;
/// The top row of a header of three rows has fewer merged cells than this.
const MAX_GROUPS: usize = 1_000;

/// A row, read as the names of columns.
#[derive(Clone)]
pub(super) struct NameRow {
    pub number: u64,
    /// Up to the last that is not empty.
    pub names: Vec<String>,
    /// Whether any cell is a number or a time.
    pub has_data: bool,
    /// The first and the last column of each cell that is merged across.
    spans: Vec<(usize, usize)>,
    /// Its names together with those of the row above, if the two may be the top of a header of three rows.
    stacked: Option<Vec<String>>,
}

impl NameRow {
    pub(super) fn new(row: &Row, above: Option<&NameRow>, input: &InputFile) -> NameRow {
        let cells = row.cells.unwrap_or_default();
        let cells = &cells[..cells.iter().rposition(|cell| !cell.is_absent()).map_or(0, |last| last + 1)];
        // A long name is often broken over two lines of its cell. The settings may spell it with or without the break.
        let is_wanted = |text: &str| {
            input.rules.iter().flat_map(|(_, rule)| rule.wanted_columns()).any(|wanted| same_name(wanted, text))
        };
        let name = |text: &str| match text.contains('\n') && !is_wanted(text) {
            true => text.lines().map(str::trim).collect::<Vec<_>>().join(" "),
            false => text.to_owned(),
        };
        let across = row.merged.iter().filter(|merged| merged.columns.len() > 1);
        let mut current = NameRow {
            stacked: None,
            number: row.number,
            names: cells.iter().map(|cell| name(&cell.as_text().unwrap_or_default())).collect(),
            has_data: cells.iter().any(is_data),
            spans: across.map(|merged| (merged.columns.start, merged.columns.end - 1)).collect(),
        };
        current.stacked = above.filter(|above| current.continues(above)).and_then(|above| current.stacked_under(above));
        current
    }

    /// Whether this may be the next row of the same header. A title has one cell, at the left.
    fn continues(&self, above: &NameRow) -> bool {
        let is_title = above.filled() == 1 && !above.name(0).is_empty();
        above.number + 1 == self.number && !self.has_data && !is_title
    }

    /// Whether some column has its name only in the other row.
    fn lacks_names_of(&self, other: &NameRow) -> bool {
        (0..other.names.len()).any(|column| self.name(column).is_empty() && !other.name(column).is_empty())
    }

    fn stacked_under(&self, top: &NameRow) -> Option<Vec<String>> {
        let mut group = "";
        let name = |column: usize| {
            let (above, own) = (top.name(column), self.name(column));
            let is_covered =
                top.spans.is_empty() || top.spans.iter().any(|(first, last)| (first..=last).contains(&&column));
            if !above.is_empty() || !is_covered {
                group = if own.is_empty() { "" } else { above };
            }
            if own.is_empty() { above.to_owned() } else { format!("{group} {own}").trim().to_owned() }
        };
        let width = top.names.len().max(self.names.len());
        (!top.has_data && top.spans.len() < MAX_GROUPS && self.lacks_names_of(top))
            .then(|| (0..width).map(name).collect())
    }

    pub(super) fn filled(&self) -> usize {
        self.names.iter().filter(|name| !name.is_empty()).count()
    }

    fn name(&self, column: usize) -> &str {
        self.names.get(column).map_or("", String::as_str)
    }

    /// For each column, the name above it. A CSV file has lost its merged cells, so there a name reaches to the right
    /// for as long as the row under it has names.
    fn groups(&self, lower: &NameRow) -> Vec<&str> {
        let mut groups: Vec<_> = (0..self.names.len().max(lower.names.len())).map(|column| self.name(column)).collect();
        for (first, last) in &self.spans {
            groups.iter_mut().take(last + 1).skip(*first).for_each(|group| *group = self.name(*first));
        }
        for column in (1..groups.len()).filter(|_| self.spans.is_empty()) {
            if groups[column].is_empty() && !lower.name(column).is_empty() && !lower.name(column - 1).is_empty() {
                groups[column] = groups[column - 1];
            }
        }
        groups
    }

    /// The header that this row makes, alone or together with those above, and how many rows it takes.
    pub(super) fn header(&self, above: Option<&NameRow>, input: &InputFile, sheet: Option<&str>) -> (Header, u64) {
        let single = Header::new(self.number, self.names.clone(), input, sheet);
        let Some(above) = above.filter(|above| above.number + 1 == self.number && !self.has_data) else {
            return (single, 1);
        };
        let two = self.continues(above).then(|| self.joined(above, &single, input)).flatten();
        let stacked = above.stacked.clone().map(|names| NameRow { names, ..above.clone() });
        let three = stacked.and_then(|stacked| self.joined(&stacked, &single, input));
        let named = |header: &Header| header.names.iter().filter(|name| !name.is_empty()).count();
        match (two, three) {
            (two, Some(three)) if two.as_ref().is_none_or(|two| named(&three) > named(two)) => (three, 3),
            (Some(two), _) => (two, 2),
            (None, _) => (single, 1),
        }
    }

    /// `Pump 1` over `Vib` gives `Pump 1 Vib`, unless the settings name the column by one of its halves.
    fn joined(&self, upper: &NameRow, single: &Header, input: &InputFile) -> Option<Header> {
        let groups = upper.groups(self);
        let is_shared = |left: usize| {
            let has_both = !self.name(left).is_empty() && !self.name(left + 1).is_empty();
            has_both && !groups[left].is_empty() && groups.get(left + 1) == Some(&groups[left])
        };
        // Without groups, repeated words under a whole header are more likely units.
        let needs_upper = match (0..groups.len()).any(is_shared) {
            true => single.has_repeated_names() || self.lacks_names_of(upper),
            false => single.has_repeated_names() && !upper.has_data && upper.lacks_names_of(self),
        };
        if !needs_upper {
            return None;
        }
        let wanted: HashSet<_> = single.wanted_names(input).map(str::to_lowercase).collect();
        let is_wanted = |name: &str| wanted.contains(&name.to_lowercase());
        let mut counts = HashMap::<_, usize>::new();
        self.names.iter().chain(&upper.names).for_each(|name| *counts.entry(name.to_lowercase()).or_default() += 1);
        let is_unique = |name: &str| counts.get(&name.to_lowercase()) == Some(&1);
        let name = |(column, group): (usize, &&str)| {
            let (lower, is_alone) = (self.name(column), !is_shared(column) && (column == 0 || !is_shared(column - 1)));
            match format!("{group} {lower}").trim() {
                _ if same_name(group, lower) => lower.to_owned(),
                both if is_wanted(both) => both.to_owned(),
                _ if is_wanted(lower) && is_unique(lower) => lower.to_owned(),
                _ if is_wanted(group) && is_alone => (*group).to_owned(),
                both => both.to_owned(),
            }
        };
        let names = groups.iter().enumerate().map(name).collect();
        let joined = Header::new(self.number, names, input, single.sheet.as_deref());
        // Notes above a whole header are no part of it.
        let is_whole = single.is_readable() && !single.has_repeated_names() && single.score.1 >= joined.score.1;
        (!is_whole && !joined.has_repeated_names()).then_some(joined)
    }
}

pub(super) fn find(table: &mut dyn Table, input: &InputFile) -> Result<Header, ReadError> {
    let (layout, sheet) = (&input.layout, table.sheet().map(str::to_owned));
    let (mut best, mut previous) = (Header::default(), None::<NameRow>);
    table.scan(false, &mut |row| {
        let current = NameRow::new(&row, previous.as_ref(), input);
        // Stop after a certain header. Searching on could find a second table's header, and lose the first table's rows.
        let was_certain = best.is_certain() && layout.columns.is_none();
        if let Some(columns) = &layout.columns {
            let mut header = Header::new(layout.header_row.unwrap_or(0), columns.clone(), input, sheet.as_deref());
            // The best separator is the one that gives that many cells.
            header.score.2 = MAX_COLUMNS - current.names.len().abs_diff(columns.len()).min(MAX_COLUMNS);
            best = std::cmp::max_by_key(header, std::mem::take(&mut best), |header| header.score);
        } else {
            let (header, rows) = current.header(previous.as_ref(), input, sheet.as_deref());
            let is_allowed = layout.header_row.is_none_or(|wanted| wanted == row.number) && !was_certain;
            let continues_best = best.row > 0 && best.row + rows > row.number;
            if continues_best || (is_allowed && header.score > best.score) {
                best = header;
            }
        }
        previous = Some(current);
        let is_last = row.number > layout.header_row.unwrap_or(0).max(SEARCHED_ROWS) + 1;
        Ok(if (was_certain && row.number > best.row + 1) || is_last {
            ControlFlow::Break(())
        } else {
            ControlFlow::Continue(())
        })
    })?;
    Ok(best)
}
