//! History files: CSV, JSON, JSON Lines, xlsx, xls, ods, Parquet and Avro, recognised by their content. They may be in
//! folders, and in gzip, zstd or zip files.

mod account;
mod buffer;
mod delimited;
mod encoding;
mod fill_down;
mod format;
mod header;
mod header_search;
mod input;
mod json;
mod listing;
mod notation;
mod parquet;
mod place;
mod preview;
mod records;
mod row_kinds;
mod section;
mod table;
mod unapplied;
mod unpack;
mod workbook;

use std::fs::File;
use std::io::{self, Read, Seek, SeekFrom};
use std::ops::Range;
use std::path::{Path, PathBuf};

use encoding_rs::UTF_8;
use wearline_schemas::{Collect, Notice};

pub use self::account::{Account, FileNotice, RowCounts, UnusedColumns};
use self::account::{Tallied, Tally};
use self::encoding::TextFile;
use self::format::Format;
use self::input::InputFile;
pub use self::listing::{ListedInput, Listing, list};
use self::place::Place;
pub use self::preview::{Preview, PreviewFormat, preview};
use self::records::RecordMapper;
use self::unpack::{UnpackLimit, Unpacker};
use crate::event::review::StopReview;
use crate::{DecodeContext, Mapping};

const HEAD_BYTES: u64 = 64 << 10;
/// A smaller part is not worth a thread.
const MIN_PART_BYTES: u64 = 4 << 20;

/// The file could not be read to its end. Events collected before this are good.
#[derive(Debug, thiserror::Error)]
#[error("{file}: {problem}")]
pub struct FileError {
    file: String,
    problem: String,
}

/// An error that ends the reading of a file. [`FileError`] adds the file's name.
struct ReadError {
    problem: String,
    /// It also ends the reading of the folder or zip file around the file.
    is_fatal: bool,
}

impl<T: ToString> From<T> for ReadError {
    fn from(problem: T) -> ReadError {
        ReadError { problem: problem.to_string(), is_fatal: false }
    }
}

impl ReadError {
    fn fatal(problem: impl ToString) -> ReadError {
        ReadError { is_fatal: true, ..problem.into() }
    }

    fn within(self, place: &str) -> ReadError {
        ReadError { problem: format!("{place}: {}", self.problem), ..self }
    }
}

/// Reads a file, the files of a folder, or standard input for `-`. `progress` is told how many more bytes have been
/// read. An archive is refused: see [`list`].
pub fn read(
    path: &Path,
    mappings: &[Mapping],
    context: &DecodeContext,
    out: &mut impl Collect,
    progress: &dyn Fn(u64),
) -> Result<Account, FileError> {
    let Listing { entries, mut account } = list(&[path])?;
    for entry in entries {
        match entry {
            ListedInput::File(part) => account.add(part.read(mappings, context, out, progress)?),
            ListedInput::Archive(path) => {
                return Err(error(&path, "this is a Wearline archive; read it with `wearline replay`".into()));
            }
        }
    }
    Ok(account)
}

/// A file, or a range of whole lines of one, that can be read independently.
#[derive(Clone, Debug)]
pub struct Part {
    path: PathBuf,
    range: Option<Range<u64>>,
    /// It was found in a folder, so it gives a notice and no error if it holds nothing that can be read.
    is_optional: bool,
}

fn ranges(path: &Path, mappings: &[Mapping], max_parts: u64) -> Result<Vec<Range<u64>>, ReadError> {
    let size = if path == "-" { 0 } else { path.metadata()?.len() };
    let parts = max_parts.min(size / MIN_PART_BYTES);
    if parts < 2 || mappings.iter().any(|mapping| mapping.encoding.is_some()) {
        return Ok(Vec::new());
    }
    let file = File::open(path)?;
    let head = bytes_at(&file, 0)?;
    if !json::is_lines(&head) || encoding::detect(&file, HEAD_BYTES)?.0 != UTF_8 {
        return Ok(Vec::new());
    }
    let mut starts = vec![0];
    for near in (1..parts).map(|part| size / parts * part) {
        starts.extend(memchr::memmem::find(&bytes_at(&file, near)?, b"\n{").map(|at| near + at as u64 + 1));
    }
    starts.push(size);
    Ok(starts.windows(2).map(|pair| pair[0]..pair[1]).collect())
}

impl Part {
    /// One file, or standard input for `-`.
    pub fn whole(path: &Path) -> Part {
        Part { path: path.to_owned(), range: None, is_optional: false }
    }

    /// How many bytes its reading reports as progress, if that is known beforehand.
    pub fn size(&self) -> u64 {
        let whole = || self.path.metadata().map_or(0, |metadata| metadata.len());
        self.range.as_ref().map_or_else(whole, |range| range.end - range.start)
    }

    /// Divides a large JSON Lines file so that several threads can read it. Any other file stays one part.
    pub fn split(self, mappings: &[Mapping], max_parts: usize) -> Result<Vec<Part>, FileError> {
        match ranges(&self.path, mappings, max_parts as u64) {
            Ok(ranges) if ranges.len() > 1 => {
                Ok(ranges.into_iter().map(|range| Part { range: Some(range), ..self.clone() }).collect())
            }
            Err(failure) if !self.is_optional => Err(error(&self.path, failure)),
            _ => Ok(vec![self]),
        }
    }

    /// Reads this part as [`read`] reads a file. Rejects give line numbers in the whole file.
    pub fn read(
        &self,
        mappings: &[Mapping],
        context: &DecodeContext,
        out: &mut impl Collect,
        progress: &dyn Fn(u64),
    ) -> Result<Account, FileError> {
        let tally = Tally::default();
        let outcome = self.each_file(mappings, context, &tally, progress, &mut |file, format, input, progress| {
            let out = &mut Tallied { out: &mut *out, tally: &tally, place: &input.place.name };
            match &self.range {
                Some(range) => json::read_range(file, range.clone(), input, out, progress)?,
                None => read_rows(file, format, input, out, progress)?,
            }
            if self.range.as_ref().is_none_or(|range| range.start == 0) {
                tally.count_file();
            }
            Ok(())
        });
        if let Err(failure) = outcome {
            if !self.is_optional || failure.is_fatal || tally.used_rows() > 0 {
                return Err(error(&self.path, failure));
            }
            tally.notice(&place::display_name(&self.path), passed_over(&failure.problem));
        }
        Ok(tally.finish())
    }

    fn each_file(
        &self,
        mappings: &[Mapping],
        context: &DecodeContext,
        tally: &Tally,
        progress: &dyn Fn(u64),
        read: &mut ReadFile,
    ) -> Result<(), ReadError> {
        let file = open(&self.path)?;
        let size = file.metadata()?.len();
        let (limit, mut is_packed) = (UnpackLimit::new(size, &context.limits), false);
        let unpacker = Unpacker { limits: &context.limits, limit: &limit, tally };
        unpacker.each_file(&file, &Place::on_disk(&self.path)?, &mut |file, format, place| {
            is_packed = place.depth > 0;
            let input = InputFile::new(place, mappings, context, tally, &limit)?;
            read(file, format, &input, if is_packed { &|_| () } else { progress })
        })?;
        if is_packed {
            progress(size);
        }
        Ok(())
    }
}

/// Reads one unpacked file, and reports its progress.
type ReadFile<'a> = dyn FnMut(&File, Format, &InputFile, &dyn Fn(u64)) -> Result<(), ReadError> + 'a;

fn error(path: &Path, failure: ReadError) -> FileError {
    FileError { file: place::display_name(path), problem: failure.problem }
}

fn passed_over(problem: &str) -> Notice {
    Notice::new("file_not_read", format!("not read: {problem}"))
}

/// Readers look ahead and go back, so the data from a pipe is first copied to a temporary file.
fn open(path: &Path) -> Result<File, ReadError> {
    let mut pipe: Box<dyn Read> = if path == "-" {
        Box::new(io::stdin().lock())
    } else {
        let file = File::open(path)?;
        if file.metadata()?.is_file() {
            return Ok(file);
        }
        Box::new(file)
    };
    let mut copy = temporary_file()?;
    io::copy(&mut pipe, &mut copy)?;
    Ok(copy)
}

fn temporary_file() -> Result<File, ReadError> {
    tempfile::tempfile()
        .map_err(|error| ReadError::fatal(format!("cannot make a temporary file: {error}; check TMPDIR")))
}

fn bytes_at(mut file: &File, offset: u64) -> io::Result<Vec<u8>> {
    let mut bytes = Vec::new();
    file.seek(SeekFrom::Start(offset))?;
    file.take(HEAD_BYTES).read_to_end(&mut bytes)?;
    Ok(bytes)
}

fn read_rows(
    file: &File,
    format: Format,
    input: &InputFile,
    out: &mut impl Collect,
    progress: &dyn Fn(u64),
) -> Result<(), ReadError> {
    match format {
        Format::Workbook(format) => {
            workbook::read(file, format, input, out)?;
            progress(file.metadata()?.len());
            Ok(())
        }
        Format::Parquet | Format::Avro => {
            let (mut mapper, mut review) = (RecordMapper::new(input), StopReview::new(out, true));
            records::each_binary(file, format, input, progress, &mut |record, position| {
                mapper.add(record, position, &mut review).map(std::ops::ControlFlow::Continue)
            })?;
            review.finish(&input.context.timezone);
            Ok(())
        }
        Format::Text => match TextFile::open(file, input)? {
            None => Ok(()),
            Some((text, start)) if json::is_json(&start, input.place.file_name()) => {
                let mut review = StopReview::new(out, false);
                json::read(text.reader(progress)?, &|| Ok(0), input, &mut review)?;
                review.finish(&input.context.timezone);
                Ok(())
            }
            Some((text, start)) => delimited::read(text, &start, input, out, progress),
        },
    }
}
