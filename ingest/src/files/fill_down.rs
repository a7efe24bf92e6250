//! `fill_down`: in some columns, an empty cell means the same as the one above.

use super::table::owned;
use crate::value::{Value, same_name};

/// What people write for "the same as above".
const DITTO_MARKS: [&str; 9] = ["\"", "''", "”", "〃", "-\"-", "ditto", "dito", "idem", "同上"];

/// Each such column's index, and its last value.
pub(super) struct FillDown(Vec<(usize, Value<'static>)>);

impl FillDown {
    pub(super) fn new(wanted: &[&String], names: &[String]) -> FillDown {
        let is_wanted = |name: &str| wanted.iter().any(|wanted| same_name(wanted.trim_matches(['{', '}']), name));
        FillDown((0..names.len()).filter(|index| is_wanted(&names[*index])).map(|index| (index, Value::Null)).collect())
    }

    pub(super) fn is_empty(&self) -> bool {
        self.0.is_empty()
    }

    pub(super) fn has(&self, column: usize) -> bool {
        self.0.iter().any(|(index, _)| *index == column)
    }

    /// Whether the row only gives one value to the rows under it, as a machine's name does above its stops.
    pub(super) fn is_heading(&self, cells: &[Value]) -> bool {
        let mut filled = (0..cells.len()).filter(|index| !cells[*index].is_absent());
        filled.next().is_some_and(|first| self.has(first)) && filled.next().is_none()
    }

    /// `cells` has one value for each column.
    pub(super) fn apply<'a>(&'a mut self, cells: &mut [Value<'a>]) {
        for (index, last) in &mut self.0 {
            let cell = &mut cells[*index];
            let is_ditto = matches!(cell, Value::Text(text) if DITTO_MARKS.iter().any(|mark| same_name(mark, text)));
            if cell.is_absent() || is_ditto {
                *cell = last.scalar();
            } else if *cell != last.scalar() {
                *last = owned(cell);
            }
        }
    }
}
