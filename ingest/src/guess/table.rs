//! The samples of one layout as columns, each with its role.

use std::collections::HashSet;

use super::column::Column;
use super::words::{Vocabulary, Words};
use super::{Role, Sample};
use crate::event::probe;

/// The rows of many files together are cut to about this many.
const MAX_ROWS: usize = 20_000;

pub(super) struct Table<'a> {
    /// The first of the samples.
    pub sample: &'a Sample,
    /// Its file's name and its sheet's.
    pub file_name: Words,
    pub columns: Vec<Column<'a>>,
    pub roles: Vec<Role>,
    /// The rows between the header and the data, such as a logger's units.
    pub captions: &'a [Vec<String>],
}

impl<'a> Table<'a> {
    /// `samples` have the same columns, and there is at least one. No column has a role yet.
    pub(super) fn new(samples: &[&'a Sample]) -> Table<'a> {
        let (sample, rows_each) = (samples[0], MAX_ROWS.div_ceil(samples.len()));
        // A header may come again, with its columns in another order.
        let names: HashSet<_> = sample.columns.iter().collect();
        let rows = samples.iter().flat_map(|sample| sample.rows.iter().skip(captions(sample).len()).take(rows_each));
        let rows: Vec<_> = rows.filter(|row| !row.iter().all(|cell| names.contains(cell))).collect();
        let column = |(index, name): (usize, &'a String)| {
            Column::new(name, rows.iter().map(|row| row.get(index).map_or("", String::as_str)))
        };
        let columns: Vec<_> = sample.columns.iter().enumerate().map(column).collect();
        let file_name = Words::new(&format!("{} {}", sample.file_name(), sample.sheet.as_deref().unwrap_or_default()));
        Table { sample, file_name, roles: vec![Role::Unused; columns.len()], columns, captions: captions(sample) }
    }

    pub(super) fn rows(&self) -> usize {
        self.columns.first().map_or(0, |column| column.cells.len())
    }

    pub(super) fn all(&self, role: Role) -> impl Iterator<Item = &Column<'a>> {
        self.indexes(role).map(|index| &self.columns[index])
    }

    pub(super) fn indexes(&self, role: Role) -> impl Iterator<Item = usize> {
        (0..self.roles.len()).filter(move |index| self.roles[*index] == role)
    }

    pub(super) fn column(&self, role: Role) -> Option<&Column<'a>> {
        self.all(role).next()
    }

    pub(super) fn unused(&self) -> impl Iterator<Item = &Column<'a>> {
        self.all(Role::Unused)
    }

    pub(super) fn has_end(&self) -> bool {
        self.roles.contains(&Role::End) || self.roles.contains(&Role::EndClock)
    }

    /// Whether the file's name or a header has one of these words.
    pub(super) fn is_about(&self, vocabulary: &Vocabulary) -> bool {
        self.file_name.has(vocabulary) || self.columns.iter().any(|column| column.has(vocabulary))
    }

    /// A score for each column, which is 0 for those that have a role.
    pub(super) fn scores(&self, score: impl Fn(&Column<'a>) -> u32) -> Vec<u32> {
        let columns = self.columns.iter().zip(&self.roles);
        columns.map(|(column, role)| if *role == Role::Unused { score(column) } else { 0 }).collect()
    }

    /// Gives the role to the first of the columns with the highest score above 0. Returns whether there is one.
    pub(super) fn assign_best(&mut self, role: Role, scores: &[u32]) -> bool {
        let best = scores.iter().enumerate().rev().filter(|(_, score)| **score > 0).max_by_key(|(_, score)| **score);
        best.map(|(index, _)| self.roles[index] = role).is_some()
    }

    pub(super) fn assign(&mut self, role: Role, score: impl Fn(&Column<'a>) -> u32) -> bool {
        self.assign_best(role, &self.scores(score))
    }

    pub(super) fn release(&mut self, roles: &[Role]) {
        self.roles.iter_mut().filter(|role| roles.contains(role)).for_each(|role| *role = Role::Unused);
    }
}

/// The first rows, if they have words above the numbers and times. One word alone is a heading.
fn captions(sample: &Sample) -> &[Vec<String>] {
    let is_data = |cell: &String| probe::number(cell).is_some() || probe::time(cell).is_some() || probe::clock(cell);
    let first = sample.rows.iter().take(4).position(|row| row.iter().any(is_data));
    let first = first.filter(|first| {
        let pairs = sample.rows[0].iter().zip(&sample.rows[*first]);
        sample.header_row.is_some() && pairs.filter(|(word, cell)| !word.is_empty() && is_data(cell)).count() > 1
    });
    &sample.rows[..first.unwrap_or(0)]
}
