//! JSON and JSON Lines files, in bounded memory even where the whole file is one array.

use std::cell::OnceCell;
use std::fs::File;
use std::io::{self, Read, Seek, SeekFrom};
use std::ops::Range;
use std::os::unix::fs::FileExt;
use std::path::Path;

use wearline_schemas::Collect;

use super::Stop;
use super::job::Job;
use super::window::{Counted, Window};
use crate::json::{Found, Items, Lines, Progress};

pub(super) fn is_json(start: &str, path: &Path) -> bool {
    let extension = path.extension().unwrap_or_default().to_ascii_lowercase();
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
    job: &Job,
    out: &mut impl Collect,
    progress: &dyn Fn(u64),
) -> Result<(), Stop> {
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
    read(Counted { inner: file.take(range.end - range.start), progress }, &lines_before, job, out)
}

/// `lines_before` is asked only if there is a reject.
pub(super) fn read(
    reader: impl Read,
    lines_before: &dyn Fn() -> io::Result<u64>,
    job: &Job,
    out: &mut impl Collect,
) -> Result<(), Stop> {
    let (mut window, matches) = (Window::new(reader)?, job.all_matches());
    let (mut progress, mut problems, mut lines_passed, first_line) =
        (Progress::default(), Vec::new(), 0, OnceCell::new());
    loop {
        let (bytes, mut lines) = (window.bytes(), Lines::default());
        let items = Items::new(bytes, window.more, progress, &job.context.limits);
        let mut items = if matches.0.is_empty() { items.with_own_readings(None) } else { items };
        while let Some(item) = items.next() {
            match item.found {
                Found::Reading(event) => out.event(event),
                Found::Value(record) => job.interpret(&record, &matches, out, &mut problems),
                Found::Broken(reason) => problems.push(reason.into()),
            }
            if !problems.is_empty() {
                let first_line = first_line.get_or_init(lines_before).as_ref()? + 1;
                let line = first_line + lines_passed + lines.before(bytes, item.start);
                let within = items.progress.array_items.map(|number| format!(", item {number}")).unwrap_or_default();
                job.settle(&mut problems, &format_args!("line {line}{within}"), item.bytes, out)?;
            }
        }
        if !window.more {
            return Ok(());
        }
        // A carriage return at the very end may be half of a line end.
        let used = items.at - usize::from(bytes[..items.at].ends_with(b"\r"));
        (progress, lines_passed) = (items.progress, lines_passed + lines.before(bytes, used));
        window.advance(used)?;
    }
}
