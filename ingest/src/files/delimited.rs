//! CSV and other delimited text.
//!
//! The csv crate would let one stray quote swallow the rest of a file; here it costs one line.

use std::borrow::Cow;

use memchr::{memchr, memchr2};
use wearline_schemas::{Collect, Limits};

use super::buffer::ReadBuffer;
use super::encoding::TextFile;
use super::input::InputFile;
use super::table::{self, Row, Table, Visit, clean};
use super::{ReadError, header_search, section};
use crate::json::LineCounter;
use crate::value::Value;

/// How far a closing quote is looked for.
const MAX_QUOTED_BYTES: usize = 64 << 10;
const TOO_LONG: &str = "it is longer than `limits.payload_bytes` allows";

pub(super) fn read(
    text: TextFile,
    start: &str,
    input: &InputFile,
    out: &mut dyn Collect,
    progress: &dyn Fn(u64),
) -> Result<(), ReadError> {
    let mut headers = Vec::new();
    for mut table in candidates(text, start, input, progress).into_iter().rev() {
        headers.push((header_search::find(&mut table, input)?, table));
    }
    let (header, mut table) =
        headers.into_iter().max_by_key(|(header, _)| header.score).ok_or("there is no separator")?;
    section::read(&mut table, &header, input, out)
}

/// The file as a table, once for each separator that it may have.
pub(super) fn candidates<'a>(
    text: TextFile<'a>,
    start: &str,
    input: &'a InputFile,
    progress: &'a dyn Fn(u64),
) -> Vec<Delimited<'a>> {
    let declared = start.trim_start_matches('"').strip_prefix("sep=").and_then(|rest| rest.bytes().next());
    let declared = declared.filter(|byte| byte.is_ascii_punctuation() || *byte == b'\t');
    let seen = ",;\t| ".bytes().filter(|separator| *separator == b',' || start.as_bytes().contains(separator));
    let separators = input.layout.separator.or(declared).map_or_else(|| seen.collect(), |separator| vec![separator]);
    separators
        .into_iter()
        .map(|separator| Delimited { text, separator, limits: &input.context.limits, progress })
        .collect()
}

pub(super) struct Delimited<'a> {
    text: TextFile<'a>,
    pub separator: u8,
    limits: &'a Limits,
    progress: &'a dyn Fn(u64),
}

impl Table for Delimited<'_> {
    fn suggests_decimal_comma(&self) -> bool {
        self.separator == b';'
    }

    fn scan(&mut self, is_last_pass: bool, visit: &mut Visit) -> Result<(), ReadError> {
        let mut buffer = ReadBuffer::new(self.text.reader(if is_last_pass { self.progress } else { &|_| () })?)?;
        let (mut number, mut is_skipping) = (1, false);
        let mut at = if buffer.bytes().starts_with(b"\xef\xbb\xbf") { 3 } else { 0 };
        loop {
            let (bytes, mut cells) = (buffer.bytes(), Vec::new());
            while at < bytes.len() {
                let rest = &bytes[at..];
                let line = memchr2(b'\r', b'\n', rest).unwrap_or(rest.len());
                let is_long = is_skipping || line > self.limits.payload_bytes;
                if buffer.more && !is_long && rest.len() < line + MAX_QUOTED_BYTES {
                    break;
                }
                cells.clear();
                let split = if is_long { Err(TOO_LONG) } else { self.split(rest, &mut cells) };
                if buffer.more && split == Ok(rest.len()) && rest.len() <= self.limits.payload_bytes {
                    break;
                }
                let split = if buffer.more && split == Ok(rest.len()) { Err(TOO_LONG) } else { split };
                let length = split.unwrap_or(line);
                let row =
                    Row { number, cells: split.map(|_| cells.as_slice()), merged: &[], bytes: Some(&rest[..length]) };
                if !is_skipping && visit(row)?.is_break() {
                    return Ok(());
                }
                is_skipping = buffer.more && length == rest.len();
                number += u64::from(!is_skipping)
                    + if length > line { LineCounter::default().before(rest, length) } else { 0 };
                at += rest.len().min(length + if rest[length..].starts_with(b"\r\n") { 2 } else { 1 });
            }
            if !buffer.more {
                return Ok(());
            }
            buffer.advance(std::mem::take(&mut at))?;
        }
    }
}

impl Delimited<'_> {
    /// Fills `cells` from the row at the start of `bytes`, and gives that row's length.
    fn split<'a>(&self, bytes: &'a [u8], cells: &mut Vec<Value<'a>>) -> Result<usize, &'static str> {
        let after_spaces = |at: usize| at + bytes[at..].iter().take_while(|byte| **byte == b' ').count();
        let is_end = |byte: &u8| [self.separator, b'\r', b'\n'].contains(byte);
        let mut at = 0;
        loop {
            at = after_spaces(at);
            let quoted = (bytes.get(at) == Some(&b'"')).then(|| quoted_length(&bytes[at..]));
            let length = quoted.map(|length| length.ok_or("a quote is opened and never closed")).transpose()?;
            let end = length.map(|length| if self.separator == b' ' { at + length } else { after_spaces(at + length) });
            match length.zip(end) {
                Some((length, end)) if bytes.get(end).is_none_or(is_end) => {
                    cells.push(cell(&bytes[at + 1..at + length - 1], true));
                    at = end;
                }
                Some(_) => return Err("there is text after a closing quote, or a quote is missing"),
                None => {
                    let length = bytes[at..].iter().position(is_end).unwrap_or(bytes.len() - at);
                    cells.push(cell(&bytes[at..at + length], false));
                    at += length;
                }
            }
            if bytes.get(at) != Some(&self.separator) {
                return Ok(at);
            }
            if cells.len() >= table::MAX_COLUMNS {
                return Err("it has more than 100000 columns");
            }
            at += 1;
        }
    }
}

/// The length of a quoted cell, including both quotes.
fn quoted_length(bytes: &[u8]) -> Option<usize> {
    let bytes = &bytes[..bytes.len().min(MAX_QUOTED_BYTES)];
    let mut at = 1;
    loop {
        at += memchr(b'"', &bytes[at..])? + 1;
        if bytes.get(at) != Some(&b'"') {
            return Some(at);
        }
        at += 1;
    }
}

fn cell(bytes: &[u8], is_quoted: bool) -> Value<'_> {
    let Ok(text) = str::from_utf8(bytes) else { return Value::NOT_UTF8 };
    if is_quoted && text.contains('"') {
        return match clean(&text.replace("\"\"", "\"")) {
            Value::Text(text) => Value::Text(Cow::Owned(text.into_owned())),
            _ => Value::NOT_UTF8,
        };
    }
    // ="007" is how exports keep a spreadsheet from dropping the zeros.
    clean(text.strip_prefix("=\"").and_then(|rest| rest.strip_suffix('"')).unwrap_or(text))
}
