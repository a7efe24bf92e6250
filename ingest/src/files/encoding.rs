//! Which encoding a text file is in.

use std::collections::HashSet;
use std::fs::File;
use std::io::{self, Read, Seek};

use chardetng::EncodingDetector;
use encoding_rs::{BIG5, EUC_JP, EUC_KR, Encoding, GBK, UTF_8, UTF_16BE, UTF_16LE};
use encoding_rs_io::DecodeReaderBytesBuilder;

use super::buffer::{ProgressReader, ReadBuffer};
use super::input::InputFile;
use super::{HEAD_BYTES, bytes_at, json};

const ENOUGH_EVIDENCE_BYTES: usize = 64 << 10;
const MIN_DOUBLE_BYTES: usize = 24;

#[derive(Clone, Copy)]
pub(super) struct TextFile<'a> {
    pub file: &'a File,
    pub encoding: &'static Encoding,
}

impl<'a> TextFile<'a> {
    /// The file with its encoding, and the start of its text. `None` if it is empty.
    pub(super) fn open(file: &'a File, input: &InputFile) -> io::Result<Option<(TextFile<'a>, String)>> {
        let head = bytes_at(file, 0)?;
        let declared = declared(&head).or(input.layout.encoding);
        let start = declared.unwrap_or(UTF_8).decode(&head).0.into_owned();
        if start.trim().is_empty() && (head.len() as u64) < HEAD_BYTES {
            input.notice("empty_file", "the file is empty");
            return Ok(None);
        }
        if let Some(encoding) = declared {
            return Ok(Some((TextFile { file, encoding }, start)));
        }
        // JSON is UTF-8 by its standard, so only the start of the file is checked.
        let max_bytes = if json::is_json(&start, input.place.file_name()) { HEAD_BYTES } else { u64::MAX };
        let (encoding, example) = detect(file, max_bytes)?;
        if encoding != UTF_8 {
            let name = encoding.name();
            let message = format!(
                "it is not UTF-8 and is read as {name}, which gives {example:?}; if that is wrong, set `encoding` in a [[file]]"
            );
            input.notice("encoding_guessed", message);
        }
        Ok(Some((TextFile { file, encoding }, start)))
    }

    /// Reads from the start, as UTF-8. Bad bytes in a UTF-8 file pass unchanged, so that a reject can show them.
    pub(super) fn reader(mut self, progress: &'a dyn Fn(u64)) -> io::Result<Box<dyn Read + 'a>> {
        self.file.rewind()?;
        let bytes = ProgressReader { inner: self.file, progress };
        if self.encoding == UTF_8 {
            return Ok(Box::new(bytes));
        }
        Ok(Box::new(DecodeReaderBytesBuilder::new().encoding(Some(self.encoding)).build(bytes)))
    }
}

/// The encoding shown by a byte-order mark, or by the zeros that UTF-16 puts beside each digit and separator.
fn declared(head: &[u8]) -> Option<&'static Encoding> {
    let zeros = |first: usize| head.iter().skip(first).step_by(2).filter(|byte| **byte == 0).count();
    let by_zeros =
        |(first, encoding): (usize, _)| (zeros(first) > head.len() / 8 + 4 * zeros(1 - first)).then_some(encoding);
    Encoding::for_bom(head)
        .map(|(encoding, _)| encoding)
        .or_else(|| [(1, UTF_16LE), (0, UTF_16BE)].into_iter().find_map(by_zeros))
}

/// The likeliest encoding of a file with no mark, and some of the text that it gives.
pub(super) fn detect(mut file: &File, max_bytes: u64) -> io::Result<(&'static Encoding, String)> {
    file.rewind()?;
    let evidence = cells_beyond_ascii(file.take(max_bytes))?;
    let (mut valid, mut invalid) = (0, 0);
    for cell in evidence.split(|byte| *byte == b'\n').filter(|cell| !cell.is_empty()) {
        *(if str::from_utf8(cell).is_ok() { &mut valid } else { &mut invalid }) += 1;
    }
    // A few bad bytes in a UTF-8 file reject their own rows. Another encoding would garble all the other rows.
    if valid >= invalid {
        return Ok((UTF_8, String::new()));
    }
    let mut detector = EncodingDetector::new();
    detector.feed(&evidence, true);
    let encoding = detector.guess(None, false);
    // A little GBK text is also valid in the other double-byte encodings, so the guess is unreliable. Read as UTF-8,
    // those rows are rejected with advice to set `encoding`.
    let distinct: HashSet<_> = evidence.split(|byte| *byte == b'\n').collect();
    let is_little = distinct.into_iter().flatten().filter(|byte| !byte.is_ascii()).count() < MIN_DOUBLE_BYTES;
    if is_little && [EUC_KR, EUC_JP, BIG5].contains(&encoding) && !GBK.decode(&evidence).2 {
        return Ok((UTF_8, String::new()));
    }
    let example = encoding.decode(&evidence).0.lines().next().unwrap_or_default().chars().take(40).collect();
    Ok((encoding, example))
}

/// The cells that are not ASCII, one on each line. No encoding has these separators inside a character.
fn cells_beyond_ascii(reader: impl Read) -> io::Result<Vec<u8>> {
    let is_separator = |byte: &u8| b"\r\n\t,;\"".contains(byte);
    let (mut buffer, mut cells) = (ReadBuffer::new(reader)?, Vec::new());
    loop {
        let bytes = buffer.bytes();
        let whole = bytes.iter().rposition(is_separator).map_or(bytes.len(), |last| last + 1);
        if !bytes[..whole].is_ascii() {
            for cell in bytes[..whole].split(is_separator).filter(|cell| !cell.is_ascii()) {
                cells.extend(cell.iter().chain(b"\n"));
            }
        }
        if !buffer.more || cells.len() > ENOUGH_EVIDENCE_BYTES {
            return Ok(cells);
        }
        buffer.advance(whole)?;
    }
}
