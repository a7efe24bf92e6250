//! The header and the first rows of each table in a file, found without any settings.

use std::fs::File;
use std::ops::ControlFlow;
use std::path::{Path, PathBuf};

use encoding_rs::UTF_8;
use foldhash::HashMap;

use super::account::Tally;
use super::delimited::{self, Delimited};
use super::encoding::TextFile;
use super::format::Format;
use super::header_search::{NameRow, SEARCHED_ROWS};
use super::input::InputFile;
use super::table::{MAX_COLUMNS, Table};
use super::{FileError, ListedInput, ReadError, error, json, list, records, row_kinds, workbook};
use crate::DecodeContext;
use crate::value::{Value, same_name};

/// A wide table gives fewer rows.
const MAX_CELLS: usize = 2_000_000;

/// The start of one table: a file, or a sheet.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Preview {
    /// The file on disk.
    pub path: PathBuf,
    /// Its name for people, such as `logs.zip/march.csv`.
    pub name: String,
    /// The name that `path` in a `[[file]]` matches: that of the unpacked file.
    pub file_name: String,
    /// The sheet's name, in a workbook.
    pub sheet: Option<String>,
    /// How it is saved.
    pub format: PreviewFormat,
    /// The detected encoding of a text file that is not UTF-8.
    pub encoding: Option<&'static str>,
    /// The last row of the header, in a text table or a sheet that has one.
    pub header_row: Option<u64>,
    /// The text above the header.
    pub title: String,
    /// The names as a mapping sees them. They are empty where a table has no header.
    pub columns: Vec<String>,
    /// One text for each column. Typed dates and times are in ISO form, and typed numbers have a decimal point.
    pub rows: Vec<Vec<String>>,
    /// Whether these are all the rows.
    pub is_complete: bool,
}

/// How a table is saved.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum PreviewFormat {
    /// CSV and the like.
    Delimited {
        /// The character between cells.
        separator: u8,
    },
    /// A sheet of a workbook.
    Sheet,
    /// JSON or JSON Lines.
    Json,
    /// Parquet.
    Parquet,
    /// An Avro container.
    Avro,
}

/// Looks at a file, a folder, or standard input for `-`. It fails only if it finds no table.
pub fn preview(path: &Path, context: &DecodeContext, max_rows: usize) -> Result<Vec<Preview>, FileError> {
    let (mut previews, mut first_error) = (Vec::new(), None);
    for entry in list(&[path])?.entries {
        let ListedInput::File(part) = entry else { continue };
        let outcome = part.each_file(&[], context, &Tally::default(), &|_| (), &mut |file, format, input, _| {
            Previewer { path: &part.path, input, max_rows, previews: &mut previews }.file(file, format)
        });
        first_error = first_error.or(outcome.err().map(|failure| error(&part.path, failure)));
    }
    if previews.is_empty() {
        return Err(first_error.unwrap_or_else(|| error(path, "there is no table with rows here".into())));
    }
    Ok(previews)
}

struct Previewer<'a> {
    path: &'a Path,
    input: &'a InputFile<'a>,
    max_rows: usize,
    previews: &'a mut Vec<Preview>,
}

impl Previewer<'_> {
    fn file(&mut self, file: &File, format: Format) -> Result<(), ReadError> {
        let input = self.input;
        match format {
            Format::Workbook(format) => workbook::each_sheet(file, format, input, &mut |sheet| {
                if sheet.is_visible { self.table(sheet, self.empty(PreviewFormat::Sheet)) } else { Ok(()) }
            }),
            Format::Parquet | Format::Avro => {
                let shown = if format == Format::Avro { PreviewFormat::Avro } else { PreviewFormat::Parquet };
                self.records(self.empty(shown), |visit| {
                    records::each_binary(file, format, input, &|_| (), &mut |record, _| Ok(visit(record)))
                })
            }
            Format::Text => {
                let Some((text, start)) = TextFile::open(file, input)? else { return Ok(()) };
                let encoding = (text.encoding != UTF_8).then(|| text.encoding.name());
                if json::is_json(&start, input.place.file_name()) {
                    let preview = Preview { encoding, ..self.empty(PreviewFormat::Json) };
                    return self.records(preview, |visit| json::each_record(text.reader(&|_| ())?, input, visit));
                }
                let mut table = most_regular(text, &start, input)?;
                let preview =
                    Preview { encoding, ..self.empty(PreviewFormat::Delimited { separator: table.separator }) };
                self.table(&mut table, preview)
            }
        }
    }

    fn empty(&self, format: PreviewFormat) -> Preview {
        Preview {
            path: self.path.to_owned(),
            name: self.input.place.name.clone(),
            file_name: self.input.place.file_name().to_owned(),
            sheet: None,
            format,
            encoding: None,
            header_row: None,
            title: String::new(),
            columns: Vec::new(),
            rows: Vec::new(),
            is_complete: true,
        }
    }

    fn is_full(&self, preview: &mut Preview) -> bool {
        preview.is_complete = preview.rows.len() < self.max_rows.min(MAX_CELLS / preview.columns.len().max(1));
        !preview.is_complete
    }

    fn keep(&mut self, mut preview: Preview) {
        let width = preview.columns.len();
        preview.rows.iter_mut().for_each(|row| row.resize(width, String::new()));
        for (name, value) in &self.input.partition_columns {
            if !preview.columns.iter().any(|known| same_name(known, name)) {
                preview.columns.push(name.clone());
                preview.rows.iter_mut().for_each(|row| row.push(text(value)));
            }
        }
        if width > 0 && (!preview.rows.is_empty() || preview.header_row.is_some()) {
            self.previews.push(preview);
        }
    }

    fn table(&mut self, table: &mut dyn Table, mut preview: Preview) -> Result<(), ReadError> {
        preview.sheet = table.sheet().map(str::to_owned);
        let mut first_rows = first_rows(table, self.input)?;
        // The first line of a Campbell Scientific file describes the logger, and looks just like a header.
        if first_rows.first().is_some_and(|row| ["TOA5", "TOACI1"].contains(&row.names[0].as_str())) {
            first_rows.remove(0);
        }
        let width = commonest(first_rows.iter().map(|row| row.names.len())).0;
        (preview.header_row, preview.columns) = match likely_header(&first_rows, width) {
            Some(at) => {
                let above = first_rows[..at].iter().flat_map(|row| &row.names).filter(|name| !name.is_empty());
                preview.title = above.map(String::as_str).collect::<Vec<_>>().join(" ");
                let header = |at: usize| {
                    let above = at.checked_sub(1).map(|above| &first_rows[above]);
                    Some(first_rows.get(at)?.header(above, self.input, preview.sheet.as_deref()))
                };
                let with_next = header(at + 1).filter(|(_, rows)| *rows > 1);
                let (header, _) = with_next.or_else(|| header(at)).unwrap_or_default();
                (Some(header.row), header.names)
            }
            None => (None, vec![String::new(); first_rows.iter().map(|row| row.names.len()).max().unwrap_or(0)]),
        };
        let header_row = preview.header_row.unwrap_or(0);
        table.scan(false, &mut |row| {
            let cells = row.cells.unwrap_or_default();
            let is_repeat = || cells.iter().zip(&preview.columns).all(|(cell, name)| same_name(&text(cell), name));
            let is_units = row.number <= header_row + 2 && row_kinds::holds_units(cells);
            let is_blank = cells.iter().all(Value::is_absent);
            if row.number <= header_row
                || is_blank
                || is_units
                || is_repeat()
                || row_kinds::holds_sums(cells, |column| column == 0)
            {
                return Ok(ControlFlow::Continue(()));
            }
            if self.is_full(&mut preview) {
                return Ok(ControlFlow::Break(()));
            }
            preview.rows.push(row.spread(preview.columns.len()).iter().map(text).collect());
            Ok(ControlFlow::Continue(()))
        })?;
        self.keep(preview);
        Ok(())
    }

    fn records(
        &mut self,
        mut preview: Preview,
        each: impl FnOnce(&mut dyn FnMut(&Value) -> ControlFlow<()>) -> Result<(), ReadError>,
    ) -> Result<(), ReadError> {
        let mut indexes = HashMap::default();
        each(&mut |record| {
            if self.is_full(&mut preview) {
                return ControlFlow::Break(());
            }
            let mut row = Vec::new();
            each_leaf(record, "", &mut |name, value| {
                if !indexes.contains_key(name) && indexes.len() < MAX_COLUMNS {
                    indexes.insert(name.to_owned(), preview.columns.len());
                    preview.columns.push(name.to_owned());
                }
                if let Some(&index) = indexes.get(name) {
                    row.resize(row.len().max(index + 1), String::new());
                    row[index] = text(value);
                }
            });
            preview.rows.push(row);
            ControlFlow::Continue(())
        })?;
        self.keep(preview);
        Ok(())
    }
}

fn text(value: &Value) -> String {
    value.as_text().unwrap_or_default().into_owned()
}

fn each_leaf(value: &Value, path: &str, visit: &mut dyn FnMut(&str, &Value)) {
    let below = |name: &str| if path.is_empty() { name.to_owned() } else { format!("{path}.{name}") };
    match value {
        Value::Record(fields) => fields.iter().for_each(|(name, field)| each_leaf(field, &below(name), visit)),
        Value::List(items) => {
            items.iter().enumerate().for_each(|(at, item)| each_leaf(item, &below(&at.to_string()), visit))
        }
        _ => visit(path, value),
    }
}

fn first_rows(table: &mut dyn Table, input: &InputFile) -> Result<Vec<NameRow>, ReadError> {
    let (mut rows, mut cells) = (Vec::new(), 0);
    table.scan(false, &mut |row| {
        cells += row.cells.map_or(0, <[_]>::len);
        let current = NameRow::new(&row, rows.last(), input);
        rows.extend(Some(current).filter(|row| !row.names.is_empty()));
        let is_enough = row.number > SEARCHED_ROWS || cells > MAX_CELLS;
        Ok(if is_enough { ControlFlow::Break(()) } else { ControlFlow::Continue(()) })
    })?;
    Ok(rows)
}

/// The commonest number of cells in a row that has more than one, and how many rows have that number.
fn commonest(widths: impl Iterator<Item = usize>) -> (usize, usize) {
    let mut widths: Vec<_> = widths.filter(|width| *width > 1).collect();
    widths.sort_unstable();
    let runs = widths.chunk_by(|a, b| a == b).map(|run| (run[0], run.len()));
    runs.max_by_key(|(_, rows)| *rows).unwrap_or((1, 0))
}

/// The separator that gives the most rows one length. Commas and spaces also occur inside cells, so they lose a tie.
fn most_regular<'a>(text: TextFile<'a>, start: &str, input: &'a InputFile) -> Result<Delimited<'a>, ReadError> {
    let mut candidates = Vec::new();
    for mut table in delimited::candidates(text, start, input, &|_| ()) {
        let mut widths = Vec::new();
        table.scan(false, &mut |row| {
            widths.push(row.cells.map_or(0, <[_]>::len));
            Ok(if row.number > SEARCHED_ROWS { ControlFlow::Break(()) } else { ControlFlow::Continue(()) })
        })?;
        let (_, rows) = commonest(widths.into_iter());
        let weight = if table.separator == b' ' { 1 } else { 3 };
        candidates
            .push(((rows * weight, rows > 0 && !b", ".contains(&table.separator), table.separator == b','), table));
    }
    Ok(candidates.into_iter().max_by_key(|(score, _)| *score).ok_or("there is no separator")?.1)
}

/// The index of the row with the most names above the data, unless the table starts with its data.
fn likely_header(rows: &[NameRow], width: usize) -> Option<usize> {
    let is_wide = |row: &NameRow| 2 * row.filled() > width;
    let is_data = |name: &&String| row_kinds::is_data(&Value::text(name.as_str()));
    // Notes above the header may hold dates too, but are shorter than the rows.
    let data_starts = rows.iter().position(|row| row.has_data && is_wide(row) && row.names.len() >= width);
    let is_units = |row: &NameRow| row_kinds::holds_units(&row.names.iter().map(Value::text).collect::<Vec<_>>());
    let most_names = |rows: &[NameRow]| {
        let is_under_names = |at: usize| at > 0 && rows[at - 1].names.len() >= width && !rows[at - 1].has_data;
        let candidates = (0..rows.len()).filter(|at| !rows[*at].has_data && is_wide(&rows[*at]));
        candidates.filter(|at| !(is_under_names(*at) && is_units(&rows[*at]))).rev().max_by_key(|at| rows[*at].filled())
    };
    let Some(first) = data_starts else { return most_names(rows) };
    // A header may have numbers among its names, but then it has a name above the data of some column.
    let is_over_data = rows.get(first + 1).is_some_and(|next| {
        let mut pairs = rows[first].names.iter().zip(&next.names);
        pairs.any(|(name, cell)| !name.is_empty() && !is_data(&name) && row_kinds::is_date(&Value::text(cell)))
    });
    most_names(&rows[..first]).or(is_over_data.then_some(first)).or_else(|| most_names(rows))
}
