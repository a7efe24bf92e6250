//! History files: CSV, JSON, JSON Lines, xlsx, Parquet and Avro, told apart by their content.

mod delimited;
mod encoding;
mod header;
mod job;
mod json;
mod parquet;
mod survey;
mod table;
mod window;
mod workbook;

use std::fs::File;
use std::io::{self, BufReader, Read, Seek, SeekFrom};
use std::ops::Range;
use std::path::{Path, PathBuf};

use encoding_rs::{Encoding, UTF_8};
use wearline_schemas::{Collect, SettingError};

use self::job::Job;
use self::window::Counted;
use crate::{DecodeContext, Mapping, avro, guard};

const HEAD_BYTES: u64 = 64 << 10;
/// A smaller part is not worth a thread.
const LEAST_PART_BYTES: u64 = 4 << 20;
/// More values than this for each byte of an Avro file can only be an attempt to keep us busy.
const AVRO_VALUES_PER_BYTE: usize = 1_000;

/// The file could not be read to its end. Events collected before this are good.
#[derive(Debug, thiserror::Error)]
#[error("{file}: {problem}")]
pub struct FileError {
    file: String,
    problem: String,
}

/// Why a reader stopped.
struct Stop(String);

impl<T: ToString> From<T> for Stop {
    fn from(problem: T) -> Stop {
        Stop(problem.to_string())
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

/// A file, or some whole lines of one.
#[derive(Clone, Debug)]
pub struct Part {
    path: PathBuf,
    range: Option<Range<u64>>,
}

/// Divides a large JSON Lines file so that several threads can read it. Any other file is one part.
pub fn split(path: &Path, mappings: &[Mapping], most_parts: usize) -> Result<Vec<Part>, FileError> {
    let ranges = ranges(path, mappings, most_parts as u64).map_err(|stop| error(path, stop))?;
    let part = |range| Part { path: path.to_owned(), range };
    Ok(if ranges.len() > 1 { ranges.into_iter().map(Some).map(part).collect() } else { vec![part(None)] })
}

fn ranges(path: &Path, mappings: &[Mapping], most_parts: u64) -> Result<Vec<Range<u64>>, Stop> {
    let size = if path == "-" { 0 } else { path.metadata()?.len() };
    let parts = most_parts.min(size / LEAST_PART_BYTES);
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
    pub fn read(
        &self,
        mappings: &[Mapping],
        context: &DecodeContext,
        out: &mut impl Collect,
        progress: &dyn Fn(u64),
    ) -> Result<(), FileError> {
        let outcome = Job::new(&self.path, display_name(&self.path), mappings, context).and_then(|job| {
            let file = open(&self.path)?;
            match &self.range {
                Some(range) => json::read_range(&file, range.clone(), &job, out, progress),
                None => read_whole(&file, &job, out, progress),
            }
        });
        outcome.map_err(|stop| error(&self.path, stop))
    }
}

fn display_name(path: &Path) -> String {
    if path == "-" { "standard input".to_owned() } else { path.display().to_string() }
}

fn error(path: &Path, Stop(problem): Stop) -> FileError {
    FileError { file: display_name(path), problem }
}

/// Readers look ahead and go back, so what comes down a pipe is first copied to a temporary file.
fn open(path: &Path) -> Result<File, Stop> {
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

fn read_whole(mut file: &File, job: &Job, out: &mut impl Collect, progress: &dyn Fn(u64)) -> Result<(), Stop> {
    let (head, size) = (bytes_at(file, 0)?, file.metadata()?.len());
    file.rewind()?;
    match head.as_slice() {
        [b'P', b'K', 3, 4, ..] => guarded(|| workbook::read(file, job, out)).inspect(|()| progress(size)),
        [b'P', b'A', b'R', b'1', 0x15, ..] => guarded(|| parquet::read(file, job, out, progress)),
        _ if head.starts_with(avro::CONTAINER_MAGIC) => guarded(|| {
            let most_values = (size as usize).saturating_mul(AVRO_VALUES_PER_BYTE);
            let bytes = BufReader::new(Counted { inner: file, progress });
            let mut records = job.records("record", out);
            let outcome =
                avro::read_container(bytes, most_values, &job.context.limits, &mut |record| records.add(record));
            records.finish(outcome)
        }),
        [0xd0, 0xcf, 0x11, 0xe0, ..] => {
            Err("this is an old or a password-protected workbook; save it as xlsx or CSV".into())
        }
        [0x1f, 0x8b, ..] | [0x28, 0xb5, 0x2f, 0xfd, ..] | [0xfd, b'7', b'z', ..] => {
            Err("this file is compressed; unpack it, or pipe it in and name the file `-`".into())
        }
        _ => read_text(file, &head, job, out, progress),
    }
}

fn guarded(read: impl FnOnce() -> Result<(), Stop>) -> Result<(), Stop> {
    guard::catch(read).unwrap_or_else(|| Err("the file is damaged; export it again".into()))
}

fn read_text(file: &File, head: &[u8], job: &Job, out: &mut impl Collect, progress: &dyn Fn(u64)) -> Result<(), Stop> {
    let marked = encoding::marked(head).or(job.layout.encoding);
    let start = marked.unwrap_or(UTF_8).decode(head).0;
    if start.trim().is_empty() && (head.len() as u64) < HEAD_BYTES {
        tracing::warn!("{:?} is empty", job.name);
        return Ok(());
    }
    let is_json = json::is_json(&start, job.path);
    let encoding = match marked {
        Some(encoding) => encoding,
        // JSON is UTF-8 by its standard, so a long file is not searched for proof that it is not.
        None => {
            let (encoding, example) = encoding::detect(file, if is_json { HEAD_BYTES } else { u64::MAX })?;
            if encoding != UTF_8 {
                let (name, file) = (encoding.name(), &job.name);
                tracing::warn!(
                    "{file:?} is not UTF-8 and is read as {name}, which gives {example:?}; if that is wrong, set `encoding` in a [[file]]"
                );
            }
            encoding
        }
    };
    let text = encoding::Text { file, encoding };
    if is_json {
        json::read(text.reader(progress)?, &|| Ok(0), job, out)
    } else {
        delimited::read(text, &start, job, out, progress)
    }
}

/// The keys of `[[file]]` that say how a file is saved. Of the mappings that match, the first to give a key decides.
#[derive(Default)]
pub(crate) struct Layout {
    encoding: Option<&'static Encoding>,
    separator: Option<u8>,
    columns: Option<Vec<String>>,
    header_row: Option<u64>,
}

impl Layout {
    pub(crate) fn of<'a>(mappings: impl IntoIterator<Item = &'a Mapping>) -> Result<Layout, SettingError> {
        let mut layout = Layout::default();
        for mapping in mappings {
            let unknown = || {
                SettingError::new("encoding", "use a name like \"utf-8\", \"windows-1252\", \"gbk\" or \"shift_jis\"")
            };
            let encoding =
                mapping.encoding.as_deref().map(|name| encoding::named(name).ok_or_else(unknown)).transpose()?;
            let separator = mapping.separator.as_deref().map(|separator| match separator.as_bytes() {
                b"tab" | b"\\t" => Ok(b'\t'),
                [byte] if !b"\"\r\n".contains(byte) => Ok(*byte),
                _ => {
                    Err(SettingError::new("separator", "must be one ASCII character, such as \";\", \"\\t\" or \" \""))
                }
            });
            if mapping.header_row == Some(0) {
                return Err(SettingError::new(
                    "header_row",
                    "rows count from 1; for a file with no header, give `columns`",
                ));
            }
            layout.encoding = layout.encoding.or(encoding);
            layout.separator = layout.separator.or(separator.transpose()?);
            layout.header_row = layout.header_row.or(mapping.header_row.map(|row| row as u64));
            layout.columns = layout.columns.or(Some(mapping.columns.clone()).filter(|columns| !columns.is_empty()));
        }
        Ok(layout)
    }
}
