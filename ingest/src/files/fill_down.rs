//! Cells that mean the same as the one above: ditto marks, and empty cells in the columns of `fill_down`.

use super::table::owned;
use crate::value::{Value, same_name};

/// What people write for "the same as above".
const DITTO_MARKS: &str =
    "\"|''|”|“|„|″|〃|同上|上同|상동|ditto|dito|dto|dtto|idem|as above|same as above|wie oben|то же";
const LONGEST_MARK: usize = 16;

/// A mark may stand between dashes, as in `-"-`, or end in a dot.
pub(super) fn is_ditto(cell: &Value) -> bool {
    let Value::Text(text) = cell else { return false };
    if text.len() > LONGEST_MARK || text.starts_with(|first: char| first.is_ascii_digit()) {
        return false;
    }
    let text = text.trim_matches(['-', '–', '—', ' ', '.']);
    DITTO_MARKS.split('|').any(|mark| same_name(mark, text))
}

/// The columns whose cells may repeat the one above. Only these are remembered from row to row.
pub(super) struct FillDown(Vec<Column>);

struct Column {
    index: usize,
    /// It is named in `fill_down`. Otherwise only its ditto marks repeat.
    fills_empty: bool,
    last: Value<'static>,
}

impl FillDown {
    pub(super) fn new(wanted: &[&String], with_dittos: &[String], names: &[String]) -> FillDown {
        let is_wanted = |name: &str| wanted.iter().any(|wanted| same_name(wanted.trim_matches(['{', '}']), name));
        let column = |(index, name): (usize, &String)| {
            let fills_empty = is_wanted(name);
            let repeats = fills_empty || with_dittos.iter().any(|other| same_name(other, name));
            repeats.then_some(Column { index, fills_empty, last: Value::Null })
        };
        FillDown(names.iter().enumerate().filter_map(column).collect())
    }

    pub(super) fn is_empty(&self) -> bool {
        self.0.is_empty()
    }

    pub(super) fn has(&self, column: usize) -> bool {
        self.0.iter().any(|known| known.fills_empty && known.index == column)
    }

    /// Whether the row only gives one value to the rows under it, as a machine's name does above its stops.
    pub(super) fn is_heading(&self, cells: &[Value]) -> bool {
        let mut filled = (0..cells.len()).filter(|index| !cells[*index].is_absent());
        filled.next().is_some_and(|first| self.has(first)) && filled.next().is_none()
    }

    /// `cells` has one value for each column.
    pub(super) fn apply<'a>(&'a mut self, cells: &mut [Value<'a>]) {
        for Column { index, fills_empty, last } in &mut self.0 {
            let cell = &mut cells[*index];
            if (*fills_empty && cell.is_absent()) || is_ditto(cell) {
                *cell = last.scalar();
            } else if *cell != last.scalar() {
                *last = owned(cell);
            }
        }
    }
}
