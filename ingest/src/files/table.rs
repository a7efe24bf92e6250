//! Rows under a header, from CSV or from a sheet.

use std::borrow::Cow;
use std::ops::ControlFlow;

use icu_normalizer::ComposingNormalizerBorrowed;
use wearline_schemas::Collect;

use super::header::Header;
use super::input::InputFile;
use super::{ReadError, notation};
use crate::event::{Conventions, Field, Fields};
use crate::mapping::Envelope;
use crate::own_events::emit_own;
use crate::value::Value;

pub(super) const MAX_COLUMNS: usize = 100_000;

pub(super) struct Row<'a> {
    /// From 1, as an editor or a spreadsheet shows it.
    pub number: u64,
    pub cells: Result<&'a [Value<'a>], &'static str>,
    /// As saved, if it was saved as text.
    pub bytes: Option<&'a [u8]>,
}

pub(super) type Visit<'a> = dyn FnMut(Row) -> Result<ControlFlow<()>, ReadError> + 'a;

pub(super) trait Table {
    /// The text before a row's number in a reject, such as `line`.
    fn unit(&self) -> String;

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

pub(super) fn read(
    table: &mut dyn Table,
    header: &Header,
    input: &InputFile,
    out: &mut dyn Collect,
) -> Result<(), ReadError> {
    let matches = input.matches(header.rules(input)?);
    let (time_format, decimal) = notation::infer(table, header)?;
    let conventions = Conventions { time_format: &time_format, decimal, ..input.context.conventions(None) };
    let own_columns: Vec<_> = header.names.iter().map(|name| Field::named(name)).collect();
    let (unit, mut errors) = (table.unit(), Vec::new());
    table.scan(true, &mut |row| {
        match row.cells {
            _ if row.number <= header.row => {}
            Err(error) => errors.push(error.into()),
            Ok(cells) if cells.iter().all(Value::is_absent) || header.is_repeated_by(cells) => {}
            Ok(cells) if cells.iter().skip(header.names.len()).any(|cell| !cell.is_absent()) => errors.push(
                format!(
                    "the row has more cells than the {} columns; put quotes around a cell that holds the separator",
                    header.names.len()
                )
                .into(),
            ),
            Ok(cells) if matches.0.is_empty() => {
                let mut fields = Fields::default();
                own_columns
                    .iter()
                    .zip(cells)
                    .for_each(|(field, cell)| field.iter().for_each(|field| fields[*field] = cell.scalar()));
                errors.extend(fields.emit(&conventions, out).err());
            }
            Ok(cells) => {
                let cells = cells.iter().map(Value::scalar).chain(std::iter::repeat(Value::Null));
                let record = Value::Record(header.names.iter().map(Cow::from).zip(cells).collect());
                let matched = matches.apply(&record, (&Envelope::default(), &conventions), None, out, &mut errors);
                if !matched && !matches.maps_fields() {
                    emit_own(&record, &conventions, out, &mut errors);
                }
            }
        }
        if !errors.is_empty() {
            let shown = || Value::List(row.cells.unwrap_or_default().to_vec()).excerpt().into_bytes().into();
            let bytes = row.bytes.map_or_else(shown, Cow::Borrowed);
            input.report_errors(&mut errors, &format_args!("{unit} {}", row.number), &bytes, out)?;
        }
        Ok(ControlFlow::Continue(()))
    })
}
