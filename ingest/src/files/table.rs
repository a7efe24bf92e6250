//! Rows of cells, from CSV or from a sheet.

use std::borrow::Cow;
use std::ops::{ControlFlow, Range};

use icu_normalizer::ComposingNormalizerBorrowed;

use super::ReadError;
use crate::value::Value;

pub(super) const MAX_COLUMNS: usize = 100_000;

pub(super) struct Row<'a> {
    /// From 1, as an editor or a spreadsheet shows it.
    pub number: u64,
    /// A merged cell's value is only in its first row and column.
    pub cells: Result<&'a [Value<'a>], &'static str>,
    /// The merged cells that cover a part of this row, from left to right.
    pub merged: &'a [MergedCell],
    /// As saved, if it was saved as text.
    pub bytes: Option<&'a [u8]>,
}

pub(super) struct MergedCell {
    pub columns: Range<usize>,
    pub rows: Range<u64>,
    pub value: Value<'static>,
}

impl<'a> Row<'a> {
    /// Exactly `width` cells, with each merged cell's value in all the columns that it covers.
    pub(super) fn spread(&self, width: usize) -> Vec<Value<'a>> {
        let own = self.cells.unwrap_or_default();
        let mut cells: Vec<_> =
            own.iter().map(Value::scalar).chain(std::iter::repeat(Value::Null)).take(width).collect();
        // A caption across the table is no value of each column.
        let is_caption = self.merged.len() == 1 && own.iter().filter(|cell| !cell.is_absent()).count() == 1;
        for merged in self.merged.iter().filter(|merged| !is_caption || merged.rows.start < self.number) {
            let covered = cells.iter_mut().take(merged.columns.end).skip(merged.columns.start);
            covered.for_each(|cell| *cell = merged.value.scalar());
        }
        cells
    }
}

pub(super) type Visit<'a> = dyn FnMut(Row) -> Result<ControlFlow<()>, ReadError> + 'a;

pub(super) trait Table {
    /// The name of the sheet, if it is one.
    fn sheet(&self) -> Option<&str> {
        None
    }

    fn suggests_decimal_comma(&self) -> bool {
        false
    }

    /// Visits the rows from the first. Only the last pass counts as progress.
    fn scan(&mut self, is_last_pass: bool, visit: &mut Visit) -> Result<(), ReadError>;
}

/// Trims a cell and normalises it to Unicode NFC, since macOS stores accents decomposed.
pub(super) fn clean(text: &str) -> Value<'_> {
    let text = text.trim_matches(|character: char| character.is_whitespace() || matches!(character, '\0' | '\u{feff}'));
    match text {
        _ if text.is_ascii() => Value::text(text),
        _ if text.contains(char::REPLACEMENT_CHARACTER) => Value::NOT_UTF8,
        _ => Value::Text(ComposingNormalizerBorrowed::new_nfc().normalize(text)),
    }
}

/// A copy of a cell that outlives its row.
pub(super) fn owned(cell: &Value) -> Value<'static> {
    match cell {
        Value::Null => Value::Null,
        Value::Bool(value) => Value::Bool(*value),
        Value::Integer(value) => Value::Integer(*value),
        Value::Float(value) => Value::Float(*value),
        Value::Instant(time) => Value::Instant(*time),
        Value::Local(time) => Value::Local(*time),
        Value::Unusable(what) => Value::Unusable(what),
        other => other.as_text().map_or(Value::Null, |text| Value::Text(Cow::Owned(text.into_owned()))),
    }
}
