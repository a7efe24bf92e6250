//! The xls format of Excel 97 to 2003. A workbook is held in memory whole.

use std::fs::File;
use std::io::{BufReader, Read, Seek};

use calamine::{Data, Dimensions, Range, Reader, SheetType, SheetVisible, Xls, XlsError, XlsOptions};

use super::cell::{self, MIN_DATE_DAYS, Shown};
use super::{Cells, Sheet, VisitCells, VisitSheet};
use crate::files::ReadError;
use crate::files::input::InputFile;
use crate::files::table::clean;
use crate::files::unpack::{UnpackLimit, too_large};
use crate::value::Value;

const END_OF_SHEET: u16 = 0x000A;
const CONTINUE: u16 = 0x003C;
const SHEET_POSITION: u16 = 0x0085;
const SHARED_STRINGS: u16 = 0x00FC;
const SHARED_STRING_CELL: u16 = 0x00FD;
const START_OF_SHEET: u16 = 0x0809;
const HAS_PASSWORD: &str = "this workbook has a password; save it without one";

pub(super) fn each_sheet(mut file: &File, input: &InputFile, visit: &mut VisitSheet) -> Result<(), ReadError> {
    check_size(&workbook_stream(file)?, input.unpack_limit)?;
    file.rewind()?;
    let mut options = XlsOptions::default();
    // The library fills the whole rectangle around a sheet's cells, and copies a sheet to hand it out.
    options.max_cells = (input.unpack_limit.left() / size_of::<Data>() as u64) as usize;
    let mut workbook = Xls::new_with_options(BufReader::new(file), options).map_err(|error| match error {
        XlsError::Password => HAS_PASSWORD.into(),
        XlsError::CellLimitExceeded { .. } => too_large(),
        error => unreadable(error),
    })?;
    for sheet in workbook.sheets_metadata().to_vec().iter().filter(|sheet| sheet.typ == SheetType::WorkSheet) {
        let range = workbook.worksheet_range(&sheet.name).map_err(unreadable)?;
        let regions = workbook.merge_cells_by_sheet_name(&sheet.name).map_err(unreadable)?;
        let mut cells = XlsCells { formats: formats(&range), range, regions };
        visit(&mut Sheet::new(&sheet.name, sheet.visible == SheetVisible::Visible, &mut cells))?;
    }
    Ok(())
}

fn unreadable(error: impl std::fmt::Display) -> ReadError {
    format!("this is not a readable xls workbook ({error}); save it again as xlsx or CSV").into()
}

fn workbook_stream(file: &File) -> Result<Vec<u8>, ReadError> {
    let mut compound = cfb::CompoundFile::open(BufReader::new(file)).map_err(unreadable)?;
    if compound.is_stream("EncryptedPackage") {
        return Err(HAS_PASSWORD.into());
    }
    let name = ["Workbook", "Book"].into_iter().find(|name| compound.is_stream(name));
    let stream =
        compound.open_stream(name.ok_or("this is an Office document, but no workbook; export the data as CSV")?);
    let (mut bytes, size) = (Vec::new(), file.metadata()?.len());
    stream.and_then(|stream| stream.take(size + 1).read_to_end(&mut bytes)).map_err(unreadable)?;
    if bytes.len() as u64 > size { Err(too_large()) } else { Ok(bytes) }
}

/// Each record's type and content.
fn records(mut stream: &[u8]) -> impl Iterator<Item = (u16, &[u8])> {
    std::iter::from_fn(move || {
        let (kind, length) = (number::<2>(stream, 0)?, number::<2>(stream, 2)?);
        let (content, rest) = stream[4..].split_at_checked(length)?;
        stream = rest;
        Some((kind as u16, content))
    })
}

fn number<const BYTES: usize>(bytes: &[u8], at: usize) -> Option<usize> {
    Some(bytes.get(at..at + BYTES)?.iter().rfold(0, |number, byte| number << 8 | usize::from(*byte)))
}

/// The library copies a shared string for each cell that names it, and reads a sheet as often as it is listed. So a
/// small file could fill the memory, and this adds up what it would hold.
fn check_size(stream: &[u8], limit: &UnpackLimit) -> Result<(), ReadError> {
    let globals = || records(stream).take_while(|(kind, _)| *kind != END_OF_SHEET);
    let (mut pieces, mut is_in_strings) = (Vec::new(), false);
    for (kind, content) in globals() {
        if kind == SHARED_STRINGS {
            pieces.clear();
        }
        is_in_strings = kind == SHARED_STRINGS || (kind == CONTINUE && is_in_strings);
        pieces.extend(is_in_strings.then_some(content));
    }
    let lengths = string_lengths(&pieces);
    for (_, sheet) in globals().filter(|(kind, _)| *kind == SHEET_POSITION) {
        let mut depth = 0;
        for (kind, content) in records(number::<4>(sheet, 0).and_then(|start| stream.get(start..)).unwrap_or_default())
        {
            let index = number::<4>(content, 6).filter(|_| kind == SHARED_STRING_CELL);
            limit.take((4 + content.len() + index.and_then(|index| lengths.get(index)).unwrap_or(&0)) as u64)?;
            depth += i32::from(kind == START_OF_SHEET) - i32::from(kind == END_OF_SHEET);
            if kind == END_OF_SHEET && depth <= 0 {
                break;
            }
        }
    }
    Ok(())
}

/// The number of characters of each shared string, up to the first that is damaged.
fn string_lengths(pieces: &[&[u8]]) -> Vec<usize> {
    let mut pieces = pieces.iter().copied();
    let mut rest = pieces.next().and_then(|first| first.get(8..)).unwrap_or_default();
    let next_length = || {
        while rest.is_empty() {
            rest = pieces.next()?;
        }
        let (length, flags) = (number::<2>(rest, 0)?, *rest.get(2)?);
        let (has_runs, has_phonetics) = (flags & 8 != 0, flags & 4 != 0);
        let runs = if has_runs { number::<2>(rest, 3)? } else { 0 };
        let phonetics = if has_phonetics { number::<4>(rest, 3 + 2 * usize::from(has_runs))? } else { 0 };
        rest = &rest[3 + 2 * usize::from(has_runs) + 4 * usize::from(has_phonetics)..];
        // Where the characters go on in the next record, it first says again how wide they are.
        let (mut characters, mut width) = (length, 1 + usize::from(flags & 1));
        while characters * width > rest.len() {
            characters -= rest.len() / width;
            let (flags, after) = pieces.next()?.split_first()?;
            (width, rest) = (1 + usize::from(flags & 1), after);
        }
        let mut skipped = characters * width + 4 * runs + phonetics;
        while skipped > rest.len() {
            (skipped, rest) = (skipped - rest.len(), pieces.next()?);
        }
        rest = &rest[skipped..];
        Some(length)
    };
    std::iter::from_fn(next_length).collect()
}

/// The library does not give a cell's format, so each column's is inferred from its values.
fn formats(range: &Range<Data>) -> Vec<Shown> {
    let mut formats = vec![Shown::default(); range.width()];
    for (_, column, data) in range.used_cells() {
        if let Data::DateTime(time) = data {
            formats[column].date |= time.as_f64() >= MIN_DATE_DAYS;
            formats[column].clock |= time.as_f64().fract() != 0.0;
        }
    }
    formats.into_iter().map(|shown| Shown { clock: shown.clock || !shown.date, ..shown }).collect()
}

struct XlsCells {
    range: Range<Data>,
    formats: Vec<Shown>,
    regions: Vec<Dimensions>,
}

impl Cells for XlsCells {
    fn merged_regions(&mut self) -> Result<Vec<Dimensions>, ReadError> {
        Ok(std::mem::take(&mut self.regions))
    }

    fn scan(&mut self, visit: &mut VisitCells) -> Result<(), ReadError> {
        let (first_row, first_column) = self.range.start().unwrap_or_default();
        if first_column > 255 {
            return Err(unreadable("a cell is past the last column"));
        }
        for (number, row) in (u64::from(first_row) + 1..).zip(self.range.rows()) {
            let own = row.iter().zip(&self.formats).map(|(data, shown)| value(data, *shown));
            let cells: Vec<_> = std::iter::repeat_n(Value::Null, first_column as usize).chain(own).collect();
            if !cells.iter().all(Value::is_absent) && visit(number, &cells)?.is_break() {
                break;
            }
        }
        Ok(())
    }
}

fn value(data: &Data, shown: Shown) -> Value<'_> {
    match data {
        Data::Int(value) => Value::Integer(*value),
        Data::Float(value) => Value::Float(*value),
        Data::Bool(value) => Value::Bool(*value),
        Data::String(text) | Data::DateTimeIso(text) | Data::DurationIso(text) => clean(text),
        Data::DateTime(time) => cell::days(time, shown),
        Data::Error(error) => cell::error_value(error),
        Data::Empty => Value::Null,
    }
}
