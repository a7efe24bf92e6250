//! History files: CSV, JSON, JSON Lines, xlsx, Parquet and Avro, recognised by their content.

mod buffer;
mod delimited;
mod encoding;
mod header;
mod input;
mod json;
mod notation;
mod parquet;
mod table;
mod workbook;

use std::fs::File;
use std::io::{self, BufReader, Read, Seek, SeekFrom};
use std::ops::Range;
use std::path::{Path, PathBuf};

use encoding_rs::UTF_8;
use wearline_common::catch_panic;
use wearline_schemas::Collect;

use self::buffer::ProgressReader;
use self::input::InputFile;
use crate::{DecodeContext, Mapping, avro};

const HEAD_BYTES: u64 = 64 << 10;
/// A smaller part is not worth a thread.
const MIN_PART_BYTES: u64 = 4 << 20;
/// More values than this for each byte of an Avro file is taken as a decompression bomb.
const AVRO_VALUES_PER_BYTE: usize = 1_000;

/// The file could not be read to its end. Events collected before this are good.
#[derive(Debug, thiserror::Error)]
#[error("{file}: {problem}")]
pub struct FileError {
    file: String,
    problem: String,
}

/// An error that ends the reading of a file. [`FileError`] adds the file's name.
struct ReadError(String);

impl<T: ToString> From<T> for ReadError {
    fn from(problem: T) -> ReadError {
        ReadError(problem.to_string())
    }
}

/// Reads a file, or standard input for `-`. `progress` is told how many more bytes have been read.
pub fn read(
    path: &Path,
    mappings: &[Mapping],
    context: &DecodeContext,
    out: &mut impl Collect,
    progress: &dyn Fn(u64),
) -> Result<(), FileError> {
    Part { path: path.to_owned(), range: None }.read(mappings, context, out, progress)
}

/// A file, or a range of whole lines of one, that can be read independently. See [`split`].
#[derive(Clone, Debug)]
pub struct Part {
    path: PathBuf,
    range: Option<Range<u64>>,
}

/// Divides a large JSON Lines file so that several threads can read it. Any other file is one part.
pub fn split(path: &Path, mappings: &[Mapping], max_parts: usize) -> Result<Vec<Part>, FileError> {
    let ranges = ranges(path, mappings, max_parts as u64).map_err(|failure| error(path, failure))?;
    let part = |range| Part { path: path.to_owned(), range };
    Ok(if ranges.len() > 1 { ranges.into_iter().map(Some).map(part).collect() } else { vec![part(None)] })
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
    /// Reads this part as [`read`] reads a file. Rejects give line numbers in the whole file.
    pub fn read(
        &self,
        mappings: &[Mapping],
        context: &DecodeContext,
        out: &mut impl Collect,
        progress: &dyn Fn(u64),
    ) -> Result<(), FileError> {
        let outcome = InputFile::new(&self.path, display_name(&self.path), mappings, context).and_then(|input| {
            let file = open(&self.path)?;
            match &self.range {
                Some(range) => json::read_range(&file, range.clone(), &input, out, progress),
                None => read_whole(&file, &input, out, progress),
            }
        });
        outcome.map_err(|failure| error(&self.path, failure))
    }
}

fn display_name(path: &Path) -> String {
    if path == "-" { "standard input".to_owned() } else { path.display().to_string() }
}

fn error(path: &Path, ReadError(problem): ReadError) -> FileError {
    FileError { file: display_name(path), problem }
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
    let mut copy =
        tempfile::tempfile().map_err(|error| format!("cannot make a temporary file: {error}; check TMPDIR"))?;
    io::copy(&mut pipe, &mut copy)?;
    Ok(copy)
}

fn bytes_at(mut file: &File, offset: u64) -> io::Result<Vec<u8>> {
    let mut bytes = Vec::new();
    file.seek(SeekFrom::Start(offset))?;
    file.take(HEAD_BYTES).read_to_end(&mut bytes)?;
    Ok(bytes)
}

fn read_whole(
    mut file: &File,
    input: &InputFile,
    out: &mut impl Collect,
    progress: &dyn Fn(u64),
) -> Result<(), ReadError> {
    let (head, size) = (bytes_at(file, 0)?, file.metadata()?.len());
    file.rewind()?;
    match head.as_slice() {
        [b'P', b'K', 3, 4, ..] => catching_panics(|| workbook::read(file, input, out)).inspect(|()| progress(size)),
        [b'P', b'A', b'R', b'1', 0x15, ..] => catching_panics(|| parquet::read(file, input, out, progress)),
        _ if head.starts_with(avro::CONTAINER_MAGIC) => catching_panics(|| {
            let max_values = (size as usize).saturating_mul(AVRO_VALUES_PER_BYTE);
            let bytes = BufReader::new(ProgressReader { inner: file, progress });
            let mut records = input.records("record", out);
            let outcome =
                avro::read_container(bytes, max_values, &input.context.limits, &mut |record| records.add(record));
            records.finish(outcome)
        }),
        [0xd0, 0xcf, 0x11, 0xe0, ..] => {
            Err("this is an old or a password-protected workbook; save it as xlsx or CSV".into())
        }
        [0x1f, 0x8b, ..] | [0x28, 0xb5, 0x2f, 0xfd, ..] | [0xfd, b'7', b'z', ..] => {
            Err("this file is compressed; unpack it, or pipe it in and name the file `-`".into())
        }
        _ => read_text(file, &head, input, out, progress),
    }
}

fn catching_panics(read: impl FnOnce() -> Result<(), ReadError>) -> Result<(), ReadError> {
    catch_panic(read).unwrap_or_else(|_| Err("the file is damaged; export it again".into()))
}

fn read_text(
    file: &File,
    head: &[u8],
    input: &InputFile,
    out: &mut impl Collect,
    progress: &dyn Fn(u64),
) -> Result<(), ReadError> {
    let declared = encoding::declared(head).or(input.layout.encoding);
    let start = declared.unwrap_or(UTF_8).decode(head).0;
    if start.trim().is_empty() && (head.len() as u64) < HEAD_BYTES {
        tracing::warn!("{:?} is empty", input.name);
        return Ok(());
    }
    let is_json = json::is_json(&start, input.path);
    let encoding = match declared {
        Some(encoding) => encoding,
        // JSON is UTF-8 by its standard, so only the start of the file is checked.
        None => {
            let (encoding, example) = encoding::detect(file, if is_json { HEAD_BYTES } else { u64::MAX })?;
            if encoding != UTF_8 {
                let (name, file) = (encoding.name(), &input.name);
                tracing::warn!(
                    "{file:?} is not UTF-8 and is read as {name}, which gives {example:?}; if that is wrong, set `encoding` in a [[file]]"
                );
            }
            encoding
        }
    };
    let text = encoding::TextFile { file, encoding };
    if is_json {
        json::read(text.reader(progress)?, &|| Ok(0), input, out)
    } else {
        delimited::read(text, &start, input, out, progress)
    }
}
