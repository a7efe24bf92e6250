//! xlsx, a cell at a time.

use std::fs::File;
use std::io::{self, BufReader, Read, Seek, Write};

use calamine::{DataRef, Dimensions, Reader, SheetType, SheetVisible, Style, Xlsx};

use super::cell::{self, Shown};
use super::{Cells, Sheet, VisitCells, VisitSheet};
use crate::files::input::InputFile;
use crate::files::table::MAX_COLUMNS;
use crate::files::{ReadError, unpack};

/// Sheets are streamed. All other parts, such as the shared strings, are held in memory.
const HELD_BYTES_PER_PAYLOAD_BYTE: u64 = 8;

pub(super) fn each_sheet(mut file: &File, input: &InputFile, visit: &mut VisitSheet) -> Result<(), ReadError> {
    let has_merged_cells = survey(file, input)?;
    file.rewind()?;
    let mut workbook = Xlsx::new(BufReader::new(file)).map_err(unreadable)?;
    for sheet in workbook.sheets_metadata().to_vec().iter().filter(|sheet| sheet.typ == SheetType::WorkSheet) {
        let mut cells = XlsxCells { workbook: &mut workbook, name: &sheet.name, has_merged_cells };
        visit(&mut Sheet::new(&sheet.name, sheet.visible == SheetVisible::Visible, &mut cells))?;
    }
    Ok(())
}

fn unreadable(error: impl std::fmt::Display) -> ReadError {
    format!("this is not a readable xlsx workbook ({error}); save it again as xlsx or CSV").into()
}

/// Refuses a zip bomb. It unpacks and discards every part, since the declared sizes may be false. Returns whether
/// there may be merged cells, which come at the end of a sheet and so cost another pass.
fn survey(file: &File, input: &InputFile) -> Result<bool, ReadError> {
    let max_held = (input.context.limits.payload_bytes as u64).saturating_mul(HELD_BYTES_PER_PAYLOAD_BYTE);
    let mut archive = zip::ZipArchive::new(BufReader::new(file)).map_err(unreadable)?;
    let mut search = MergeSearch::default();
    for index in 0..archive.len() {
        let part = archive.by_index(index).map_err(unreadable)?;
        let (is_streamed, left) = (part.name_raw().starts_with(b"xl/worksheets/"), input.unpack_limit.left());
        let max = if is_streamed { left } else { left.min(max_held) };
        if part.size() > max {
            return Err(unpack::too_large());
        }
        let size = io::copy(&mut part.take(max.saturating_add(1)), &mut search).map_err(unreadable)?;
        if size > max {
            return Err(unpack::too_large());
        }
        input.unpack_limit.take(size)?;
    }
    Ok(search.is_found)
}

/// Looks for the element that lists merged cells in what is written to it.
#[derive(Default)]
struct MergeSearch {
    window: Vec<u8>,
    is_found: bool,
}

impl Write for MergeSearch {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        const ELEMENT: &[u8] = b"mergeCell";
        self.window.drain(..self.window.len().saturating_sub(ELEMENT.len()));
        self.window.extend_from_slice(bytes);
        self.is_found = self.is_found || memchr::memmem::find(&self.window, ELEMENT).is_some();
        Ok(bytes.len())
    }

    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}

struct XlsxCells<'a, R> {
    workbook: &'a mut Xlsx<R>,
    name: &'a str,
    has_merged_cells: bool,
}

impl<R: Read + Seek> Cells for XlsxCells<'_, R> {
    fn merged_regions(&mut self) -> Result<Vec<Dimensions>, ReadError> {
        if !self.has_merged_cells {
            return Ok(Vec::new());
        }
        self.workbook.merge_cells_by_sheet_name(self.name).map_err(unreadable)
    }

    fn scan(&mut self, visit: &mut VisitCells) -> Result<(), ReadError> {
        let mut reader = self.workbook.worksheet_cells_reader(self.name).map_err(unreadable)?;
        let formats: Vec<_> = reader.styles().iter().map(shown_by).collect();
        let (mut row, mut stored) = (0, Vec::new());
        loop {
            let cell = reader.next_cell_with_style_id().map_err(unreadable)?;
            let position = cell.as_ref().map(|(cell, _)| cell.get_position());
            if position.is_none_or(|(next_row, _)| next_row != row) && !stored.is_empty() {
                let cells: Vec<_> = stored.iter().map(|(data, shown)| cell::value(data, *shown)).collect();
                if visit(u64::from(row) + 1, &cells)?.is_break() {
                    return Ok(());
                }
                stored.clear();
            }
            let Some(((cell, style), (next_row, column))) = cell.zip(position) else { return Ok(()) };
            let column = column as usize;
            row = next_row;
            if column < MAX_COLUMNS && *cell.get_value() != DataRef::Empty {
                stored.resize(stored.len().max(column + 1), (DataRef::Empty, Shown::BOTH));
                stored[column] = (cell.get_value().clone(), formats.get(style).copied().unwrap_or(Shown::BOTH));
            }
        }
    }
}

fn shown_by(style: &Style) -> Shown {
    match style.number_format.as_ref().map(|format| (format.format_id, &format.format_code)) {
        // The built-in formats of East Asia have no fixed code.
        Some((Some(27..=31 | 36 | 50..=54 | 57 | 58), _)) => Shown { date: true, clock: false },
        Some((_, code)) => Shown::by_format(code),
        None => Shown::BOTH,
    }
}
