//! Workbooks: which sheets are read, and what their merged cells mean.

pub(super) mod cell;
mod ods;
mod xls;
mod xlsx;

use std::fs::File;
use std::ops::{ControlFlow, Range};

use calamine::Dimensions;
use wearline_schemas::Collect;

use super::format::WorkbookFormat;
use super::input::InputFile;
use super::table::{self, MAX_COLUMNS, MergedCell, Row, Table, Visit};
use super::{ReadError, header_search, section};
use crate::value::{Value, same_name};

/// Is given the cells of each row that has any, with the row's number from 1.
type VisitCells<'a> = dyn FnMut(u64, &[Value]) -> Result<ControlFlow<()>, ReadError> + 'a;

/// The cells of one sheet, in any format.
trait Cells {
    fn merged_regions(&mut self) -> Result<Vec<Dimensions>, ReadError>;

    fn scan(&mut self, visit: &mut VisitCells) -> Result<(), ReadError>;
}

pub(super) struct Sheet<'a> {
    name: &'a str,
    pub is_visible: bool,
    cells: &'a mut dyn Cells,
    /// In the order of their first cells. Loaded by the first scan.
    regions: Option<Vec<Dimensions>>,
}

pub(super) type VisitSheet<'a> = dyn FnMut(&mut Sheet) -> Result<(), ReadError> + 'a;

pub(super) fn each_sheet(
    file: &File,
    format: WorkbookFormat,
    input: &InputFile,
    visit: &mut VisitSheet,
) -> Result<(), ReadError> {
    match format {
        WorkbookFormat::Xlsx => xlsx::each_sheet(file, input, visit),
        WorkbookFormat::Xls => xls::each_sheet(file, input, visit),
        WorkbookFormat::Ods => ods::each_sheet(file, input, visit),
    }
}

/// Reads the sheets that the mappings name, or else every visible sheet that has the columns.
pub(super) fn read(
    file: &File,
    format: WorkbookFormat,
    input: &InputFile,
    out: &mut dyn Collect,
) -> Result<(), ReadError> {
    let named: Vec<_> = input.rules.iter().filter_map(|(mapping, _)| mapping.sheet.as_ref()).collect();
    let takes_any = named.is_empty() || named.len() < input.rules.len();
    let (mut names, mut skipped, mut hidden, mut has_read) = (Vec::new(), Vec::new(), Vec::new(), false);
    each_sheet(file, format, input, &mut |sheet| {
        names.push(sheet.name.to_owned());
        let is_named = named.iter().any(|name| same_name(name, sheet.name));
        if !is_named && !takes_any {
            return Ok(());
        }
        let header = header_search::find(sheet, input)?;
        if !is_named && !sheet.is_visible {
            hidden.extend(header.is_readable().then(|| sheet.name.to_owned()));
            return Ok(());
        }
        match header.rules(input).map_err(|error| error.within(&format!("sheet {:?}", sheet.name))) {
            Ok(_) => has_read = section::read(sheet, &header, input, out).map(|()| true)?,
            Err(error) if is_named => return Err(error),
            Err(error) => skipped.extend((!header.names.is_empty()).then_some(error)),
        }
        Ok(())
    })?;
    if let Some(absent) = named.iter().find(|name| !names.iter().any(|sheet| same_name(sheet, name))) {
        return Err(format!("there is no sheet {absent:?}; set `sheet` to one of {names:?}").into());
    }
    let is_hidden =
        |name| format!("sheet {name:?}: it is hidden; to read it, set `sheet = {name:?}` in a [[file]]").into();
    let mut skipped = skipped.into_iter().chain(hidden.iter().map(is_hidden));
    if !has_read {
        return Err(skipped.next().unwrap_or_else(|| "the workbook is empty".into()));
    }
    skipped.for_each(|error| input.notice("sheet_not_read", format!("passed over {}", error.problem)));
    Ok(())
}

impl<'a> Sheet<'a> {
    fn new(name: &'a str, is_visible: bool, cells: &'a mut dyn Cells) -> Sheet<'a> {
        Sheet { name, is_visible, cells, regions: None }
    }
}

impl Table for Sheet<'_> {
    fn sheet(&self) -> Option<&str> {
        Some(self.name)
    }

    fn scan(&mut self, _is_last_pass: bool, visit: &mut Visit) -> Result<(), ReadError> {
        if self.regions.is_none() {
            self.regions.insert(self.cells.merged_regions()?).sort_unstable_by_key(|region| region.start);
        }
        let (mut regions, mut merged) = (self.regions.iter().flatten().peekable(), Vec::<MergedCell>::new());
        self.cells.scan(&mut |number, cells| {
            merged.retain(|cell| cell.rows.contains(&number));
            while let Some(region) = regions.next_if(|region| u64::from(region.start.0) < number) {
                let columns = region.start.1 as usize..(region.end.1 as usize + 1).min(MAX_COLUMNS);
                let rows = u64::from(region.start.0) + 1..u64::from(region.end.0) + 2;
                if let Some(value) = cells.get(columns.start).filter(|value| rows.start == number && !value.is_absent())
                {
                    insert_unless_overlapping(&mut merged, columns, rows, value);
                }
            }
            visit(Row { number, cells: Ok(cells), merged: &merged, bytes: None })
        })
    }
}

/// Only a damaged file has merged cells that overlap.
fn insert_unless_overlapping(merged: &mut Vec<MergedCell>, columns: Range<usize>, rows: Range<u64>, value: &Value) {
    let at = merged.partition_point(|other| other.columns.end <= columns.start);
    if !columns.is_empty() && merged.get(at).is_none_or(|next| next.columns.start >= columns.end) {
        merged.insert(at, MergedCell { columns, rows, value: table::owned(value) });
    }
}
