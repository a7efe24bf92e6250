//! xlsx, a cell at a time.

use std::fs::File;
use std::io::{self, BufReader, Read, Seek};

use calamine::{CellErrorType, DataRef, ExcelDateTime, Reader, SheetType, SheetVisible, Xlsx};
use jiff::civil::DateTime;
use wearline_schemas::{Collect, Limits};

use super::input::InputFile;
use super::table::{self, Row, Table, Visit, clean};
use super::{ReadError, header};
use crate::value::{Value, same_name};

/// Real workbooks unpack to 5 to 30 times their size.
const MAX_EXPANSION: u64 = 100;
/// Sheets are streamed. All other parts, such as the shared strings, are held in memory.
const HELD_BYTES_PER_PAYLOAD_BYTE: u64 = 8;

/// Reads the sheets that the mappings name, or else every visible sheet that has the columns.
pub(super) fn read(mut file: &File, input: &InputFile, out: &mut dyn Collect) -> Result<(), ReadError> {
    check_size(file, &input.context.limits)?;
    file.rewind()?;
    let mut workbook = Xlsx::new(BufReader::new(file)).map_err(unreadable)?;
    let sheets = workbook.sheets_metadata().to_vec();
    let named: Vec<_> = input.rules.iter().filter_map(|(mapping, _)| mapping.sheet.as_ref()).collect();
    if let Some(absent) = named.iter().find(|name| !sheets.iter().any(|sheet| same_name(&sheet.name, name))) {
        let names: Vec<_> = sheets.iter().map(|sheet| &sheet.name).collect();
        return Err(format!("there is no sheet {absent:?}; set `sheet` to one of {names:?}").into());
    }
    let takes_any = named.is_empty() || named.len() < input.rules.len();
    let (mut skipped, mut has_read) = (Vec::new(), false);
    for sheet in sheets.iter().filter(|sheet| sheet.typ == SheetType::WorkSheet) {
        let is_named = named.iter().any(|name| same_name(name, &sheet.name));
        if !(is_named || (takes_any && sheet.visible == SheetVisible::Visible)) {
            continue;
        }
        let mut table = Sheet { workbook: &mut workbook, name: &sheet.name };
        let header = header::find(&mut table, input, Some(&sheet.name))?;
        match header.rules(input).map_err(|ReadError(why)| format!("sheet {:?}: {why}", sheet.name)) {
            Ok(_) => has_read = table::read(&mut table, &header, input, out).map(|()| true)?,
            Err(why) if is_named => return Err(why.into()),
            Err(why) => skipped.extend((!header.names.is_empty()).then_some(why)),
        }
    }
    if !has_read {
        return Err(skipped.first().map_or("the workbook is empty", String::as_str).into());
    }
    skipped.iter().for_each(|why| tracing::warn!("{:?}: passed over {why}", input.name));
    Ok(())
}

fn unreadable(error: impl std::fmt::Display) -> ReadError {
    format!("this is not a readable xlsx workbook ({error}); save it again as xlsx or CSV").into()
}

/// Refuses a zip bomb. It unpacks and discards every part, since the declared sizes may be false.
fn check_size(file: &File, limits: &Limits) -> Result<(), ReadError> {
    let payload_bytes = limits.payload_bytes as u64;
    let mut left = payload_bytes + file.metadata()?.len() * MAX_EXPANSION;
    let mut archive = zip::ZipArchive::new(BufReader::new(file)).map_err(unreadable)?;
    for index in 0..archive.len() {
        let part = archive.by_index(index).map_err(unreadable)?;
        let is_streamed = part.name_raw().starts_with(b"xl/worksheets/");
        let max = if is_streamed { left } else { left.min(payload_bytes * HELD_BYTES_PER_PAYLOAD_BYTE) };
        let size = io::copy(&mut part.take(max + 1), &mut io::sink()).map_err(unreadable)?;
        if size > max {
            return Err("the workbook unpacks to more than `limits.payload_bytes` allows; save it as CSV".into());
        }
        left -= size;
    }
    Ok(())
}

struct Sheet<'a, R> {
    workbook: &'a mut Xlsx<R>,
    name: &'a str,
}

impl<R: Read + Seek> Table for Sheet<'_, R> {
    fn unit(&self) -> String {
        format!("sheet {:?}, row", self.name)
    }

    fn scan(&mut self, _is_last_pass: bool, visit: &mut Visit) -> Result<(), ReadError> {
        let mut reader = self.workbook.worksheet_cells_reader(self.name).map_err(unreadable)?;
        let (mut row, mut stored) = (0, Vec::new());
        loop {
            let cell = reader.next_cell().map_err(unreadable)?;
            let position = cell.as_ref().map(|cell| cell.get_position());
            if position.is_none_or(|(next_row, _)| next_row != row) && !stored.is_empty() {
                let cells: Vec<_> = stored.iter().map(value).collect();
                if visit(Row { number: u64::from(row) + 1, cells: Ok(&cells), bytes: None })?.is_break() {
                    return Ok(());
                }
                stored.clear();
            }
            let Some((cell, (next_row, column))) = cell.zip(position) else { return Ok(()) };
            let column = column as usize;
            row = next_row;
            if column < table::MAX_COLUMNS && *cell.get_value() != DataRef::Empty {
                stored.resize(stored.len().max(column + 1), DataRef::Empty);
                stored[column] = cell.get_value().clone();
            }
        }
    }
}

fn value<'a>(cell: &'a DataRef) -> Value<'a> {
    match cell {
        DataRef::Int(value) => Value::Integer(*value),
        DataRef::Float(value) => Value::Float(*value),
        DataRef::Bool(value) => Value::Bool(*value),
        DataRef::SharedString(text) => clean(text),
        DataRef::String(text) | DataRef::DateTimeIso(text) | DataRef::DurationIso(text) => clean(text),
        DataRef::DateTime(time) => date(time),
        DataRef::Empty | DataRef::Error(CellErrorType::NA) => Value::Null,
        DataRef::Error(error) => Value::text(error.to_string()),
    }
}

fn date(time: &ExcelDateTime) -> Value<'static> {
    let days = time.as_f64();
    if time.is_duration() {
        return Value::Unusable("a duration");
    }
    if !(0.0..2_900_000.0).contains(&days) {
        return Value::OUT_OF_RANGE;
    }
    let (year, month, day, hour, minute, second, milli) = time.to_ymd_hms_milli();
    let nanos = i32::from(milli) * 1_000_000;
    let local = DateTime::new(year as i16, month as i8, day as i8, hour as i8, minute as i8, second as i8, nanos);
    match local {
        Ok(local) if days < 1.0 => Value::text(local.time().to_string()),
        Ok(local) => Value::Local(local),
        Err(_) => Value::OUT_OF_RANGE,
    }
}
