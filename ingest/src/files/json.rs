//! JSON and JSON Lines files, in bounded memory even where the whole file is one array.

use std::cell::OnceCell;
use std::fs::File;
use std::io::{self, Read, Seek, SeekFrom};
use std::ops::{ControlFlow, Range};
use std::os::unix::fs::FileExt;
use std::path::Path;

use wearline_schemas::Collect;

use super::ReadError;
use super::buffer::{ProgressReader, ReadBuffer};
use super::input::InputFile;
use super::records::RecordMapper;
use crate::json::{ItemContent, JsonItems, LineCounter, ScanState};
use crate::value::Value;

pub(super) fn is_json(start: &str, file_name: &str) -> bool {
    let extension = Path::new(file_name).extension().unwrap_or_default().to_ascii_lowercase();
    let first = start.trim_start_matches(|character: char| character == '[' || character.is_whitespace());
    first.starts_with(['{', ']'])
        || start.lines().take(3).any(|line| line.starts_with("{\""))
        || ["json", "jsonl", "ndjson"].iter().any(|known| extension == *known)
}

pub(super) fn is_lines(head: &[u8]) -> bool {
    let line = memchr::memchr(b'\n', head).map(|end| head[..end].trim_ascii_end());
    line.is_some_and(|line| line.starts_with(b"{\"") && line.ends_with(b"}"))
}

pub(super) fn read_range(
    mut file: &File,
    range: Range<u64>,
    input: &InputFile,
    out: &mut impl Collect,
    progress: &dyn Fn(u64),
) -> Result<(), ReadError> {
    file.seek(SeekFrom::Start(range.start))?;
    let lines_before = || {
        let (mut buffer, mut lines) = (vec![0; 1 << 18], 0);
        for offset in (0..range.start).step_by(buffer.len()) {
            let length = buffer.len().min((range.start - offset) as usize);
            file.read_exact_at(&mut buffer[..length], offset)?;
            lines += memchr::memchr_iter(b'\n', &buffer[..length]).count() as u64;
        }
        Ok(lines)
    };
    read(ProgressReader { inner: file.take(range.end - range.start), progress }, &lines_before, input, out)
}

/// `lines_before` is called only if there is a reject.
pub(super) fn read(
    reader: impl Read,
    lines_before: &dyn Fn() -> io::Result<u64>,
    input: &InputFile,
    out: &mut impl Collect,
) -> Result<(), ReadError> {
    let (mut buffer, mut mapper) = (ReadBuffer::new(reader)?, RecordMapper::new(input));
    let is_unmapped = mapper.matches.0.is_empty() && !mapper.has_partition_columns();
    let (mut state, mut errors, mut lines_passed, first_line) = (ScanState::default(), Vec::new(), 0, OnceCell::new());
    loop {
        let (bytes, mut lines) = (buffer.bytes(), LineCounter::default());
        let items = JsonItems::new(bytes, buffer.more, state, &input.context.limits);
        let mut items = if is_unmapped { items.with_own_readings(None) } else { items };
        while let Some(item) = items.next() {
            match item.content {
                ItemContent::Reading(event) => out.event(event),
                ItemContent::Value(record) => mapper.interpret(&record, out, &mut errors),
                ItemContent::Malformed(reason) => errors.push(reason.into()),
            }
            input.tally.end_row(!errors.is_empty());
            if !errors.is_empty() {
                let first_line = first_line.get_or_init(lines_before).as_ref()? + 1;
                let line = first_line + lines_passed + lines.before(bytes, item.start);
                let within = items.state.array_items.map(|number| format!(", item {number}")).unwrap_or_default();
                input.report_errors(&mut errors, &format_args!("line {line}{within}"), item.bytes, out)?;
            }
        }
        if !buffer.more {
            return Ok(());
        }
        // A carriage return at the very end may be half of a line end.
        let used = items.at - usize::from(bytes[..items.at].ends_with(b"\r"));
        (state, lines_passed) = (items.state, lines_passed + lines.before(bytes, used));
        buffer.advance(used)?;
    }
}

/// Visits the records that are well formed.
pub(super) fn each_record(
    reader: impl Read,
    input: &InputFile,
    visit: &mut dyn FnMut(&Value) -> ControlFlow<()>,
) -> Result<(), ReadError> {
    let (mut buffer, mut state) = (ReadBuffer::new(reader)?, ScanState::default());
    loop {
        let mut items = JsonItems::new(buffer.bytes(), buffer.more, state, &input.context.limits);
        for item in items.by_ref() {
            if matches!(item.content, ItemContent::Value(record) if visit(&record).is_break()) {
                return Ok(());
            }
        }
        if !buffer.more {
            return Ok(());
        }
        let used = items.at;
        state = items.state;
        buffer.advance(used)?;
    }
}
