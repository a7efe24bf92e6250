//! The start of a table or a payload, which is all that the guesses see.

use std::io::Read;
use std::path::Path;

use super::payload;
use crate::DecodeContext;
use crate::files::{self, FileError, Preview, PreviewFormat};

/// Enough to tell how wide the tables are.
const MIN_ROWS: usize = 200;
/// More rows show more of a log's codes, and more machines of a file that is sorted by machine.
const MAX_ROWS: usize = 20_000;
const MAX_CELLS: usize = 400_000;

/// How a sample was saved.
#[derive(Clone, Debug, PartialEq)]
pub enum SampleFormat {
    /// CSV or the like. Its cells are as they were typed.
    Delimited {
        /// Between the cells.
        separator: u8,
    },
    /// A sheet of a workbook.
    Sheet,
    /// JSON, Avro or Parquet, in which each record names its fields.
    Records,
    /// One message of a live source.
    Payload(Vec<u8>),
}

/// The header and the first rows of a file or a sheet, or the fields of one payload.
#[derive(Clone, Debug)]
pub struct Sample {
    /// The file's name, after its folder if that is known, with forward slashes. Empty for standard input.
    pub path: String,
    /// The sheet of a workbook.
    pub sheet: Option<String>,
    /// How it was saved.
    pub format: SampleFormat,
    /// The row of the header, from 1, if a delimited file or a sheet has one.
    pub header_row: Option<u64>,
    /// The text above the header.
    pub title: String,
    /// The list whose items are the rows, in a JSON document.
    pub each: Option<String>,
    /// The names of the columns. They are empty if there is no header.
    pub columns: Vec<String>,
    /// The cells as text.
    pub rows: Vec<Vec<String>>,
}

/// One sample for each table of a file, a zip or a folder. A file with one JSON object is a payload.
pub fn samples(path: &Path, context: &DecodeContext) -> Result<Vec<Sample>, FileError> {
    let whole = whole_file(path, context.limits.payload_bytes);
    if let Some(sample) = whole.and_then(|bytes| payload::sample(with_folder(path, None), bytes)) {
        return Ok(vec![sample]);
    }
    let mut previews = files::preview(path, context, MIN_ROWS)?;
    let columns: usize = previews.iter().map(|preview| preview.columns.len()).sum();
    let rows = (MAX_CELLS / columns.max(1)).min(MAX_ROWS);
    if rows > MIN_ROWS && previews.iter().any(|preview| !preview.is_complete) {
        previews = files::preview(path, context, rows)?;
    }
    Ok(previews.into_iter().map(Sample::from).collect())
}

/// `None` also if it cannot be read, which reading it as a table then reports.
fn whole_file(path: &Path, max_bytes: usize) -> Option<Vec<u8>> {
    let is_lines = path.extension().is_some_and(|found| found == "jsonl" || found == "ndjson");
    let size = path.metadata().ok().filter(|metadata| metadata.is_file() && !is_lines)?.len();
    let mut bytes = Vec::new();
    let file = std::fs::File::open(path).ok().filter(|_| size <= max_bytes as u64)?;
    file.take(size).read_to_end(&mut bytes).ok().map(|_| bytes)
}

fn with_folder(path: &Path, file_name: Option<&str>) -> String {
    let name = path.file_name().unwrap_or_default().to_string_lossy();
    let folder = path.parent().and_then(Path::file_name).map(|folder| format!("{}/", folder.to_string_lossy()));
    format!("{}{}", folder.unwrap_or_default(), file_name.unwrap_or(&name))
}

impl From<Preview> for Sample {
    fn from(preview: Preview) -> Sample {
        let format = match preview.format {
            PreviewFormat::Delimited { separator } => SampleFormat::Delimited { separator },
            PreviewFormat::Sheet => SampleFormat::Sheet,
            PreviewFormat::Json | PreviewFormat::Parquet | PreviewFormat::Avro => SampleFormat::Records,
        };
        let path = with_folder(&preview.path, Some(&preview.file_name));
        let Preview { sheet, header_row, title, columns, rows, .. } = preview;
        Sample { path, sheet, format, header_row, title, each: None, columns, rows }
    }
}

impl Sample {
    pub(super) fn is_payload(&self) -> bool {
        matches!(self.format, SampleFormat::Payload(_))
    }

    /// Whether it is rows of cells, whose columns `columns` can name.
    pub(super) fn is_grid(&self) -> bool {
        matches!(self.format, SampleFormat::Delimited { .. } | SampleFormat::Sheet)
    }

    pub(super) fn has_header(&self) -> bool {
        self.header_row.is_some() || !self.is_grid()
    }

    pub(super) fn file_name(&self) -> &str {
        self.path.rsplit('/').next().unwrap_or_default()
    }

    /// The file's name and the sheet's, for comments and messages.
    pub fn place(&self) -> String {
        let file = if self.path.is_empty() { "standard input" } else { self.file_name() };
        self.sheet.as_ref().map_or_else(|| file.to_owned(), |sheet| format!("{file}, sheet {sheet}"))
    }

    pub(super) fn has_layout_of(&self, other: &Sample) -> bool {
        self.format == other.format && self.each == other.each && self.columns == other.columns
    }
}
