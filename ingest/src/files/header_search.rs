//! Finds the header, which may follow title rows and may take two rows, by the names that the mappings or Wearline's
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
}

impl NameRow {
    pub(super) fn new(row: &Row, input: &InputFile) -> NameRow {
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
        NameRow {
            number: row.number,
            names: cells.iter().map(|cell| name(&cell.as_text().unwrap_or_default())).collect(),
            has_data: cells.iter().any(is_data),
            spans: across.map(|merged| (merged.columns.start, merged.columns.end - 1)).collect(),
        }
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

    /// The header that this row makes, alone or together with the row above, and whether it took both.
    pub(super) fn header(&self, above: Option<&NameRow>, input: &InputFile, sheet: Option<&str>) -> (Header, bool) {
        let single = Header::new(self.number, self.names.clone(), input, sheet);
        let above = above.filter(|above| above.number + 1 == self.number && !self.has_data);
        match above.and_then(|above| self.joined(above, &single, input)) {
            Some(joined) => (joined, true),
            None => (single, false),
        }
    }

    /// `Pump 1` over `Vib` gives `Pump 1 Vib`, unless the settings name the column by one of its halves.
    fn joined(&self, upper: &NameRow, single: &Header, input: &InputFile) -> Option<Header> {
        let groups = upper.groups(self);
        let is_shared = |left: usize| {
            let has_both = !self.name(left).is_empty() && !self.name(left + 1).is_empty();
            has_both && !groups[left].is_empty() && groups.get(left + 1) == Some(&groups[left])
        };
        let lacks_names =
            (0..groups.len()).any(|column| self.name(column).is_empty() && !upper.name(column).is_empty());
        let is_title = upper.filled() == 1 && !upper.name(0).is_empty();
        if is_title || !(0..groups.len()).any(is_shared) || !(lacks_names || single.has_repeated_names()) {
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
        let current = NameRow::new(&row, input);
        // Stop after a certain header. Searching on could find a second table's header, and lose the first table's rows.
        let was_certain = best.is_certain() && layout.columns.is_none();
        if let Some(columns) = &layout.columns {
            let mut header = Header::new(layout.header_row.unwrap_or(0), columns.clone(), input, sheet.as_deref());
            // The best separator is the one that gives that many cells.
            header.score.2 = MAX_COLUMNS - current.names.len().abs_diff(columns.len()).min(MAX_COLUMNS);
            best = std::cmp::max_by_key(header, std::mem::take(&mut best), |header| header.score);
        } else {
            let (header, has_two_rows) = current.header(previous.as_ref(), input, sheet.as_deref());
            let is_allowed = layout.header_row.is_none_or(|wanted| wanted == row.number) && !was_certain;
            let continues_best = has_two_rows && best.row + 1 == row.number;
            if continues_best || (is_allowed && header.score > best.score) {
                best = header;
            }
        }
        previous = Some(current);
        let is_last = row.number > layout.header_row.unwrap_or(0).max(SEARCHED_ROWS);
        Ok(if was_certain || is_last { ControlFlow::Break(()) } else { ControlFlow::Continue(()) })
    })?;
    Ok(best)
}
