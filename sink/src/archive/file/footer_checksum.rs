//! A checksum of the footer, kept inside the footer.
//!
//! It is checked on the raw bytes, so the Parquet decoder only ever sees what Wearline wrote. Later formats must keep
//! it as it is, or earlier releases will report that Wearline did not write their files.

use std::ops::Range;

use parquet::errors::Result;
use parquet::file::metadata::KeyValue;
use parquet::file::writer::SerializedFileWriter;

use super::checksum;
use crate::archive::error::FileProblem;

const KEY: &str = "wearline.footer_checksum";
const BLANK: &str = "0000000000000000";
/// What Thrift puts between a key and a value of 16 bytes.
const BEFORE_VALUE: [u8; 2] = [0x18, 16];

/// A file ends with its footer, the footer's length, and `PAR1`.
pub(super) const TRAILER_BYTES: usize = 8;

/// The footer's length, from the end of a file.
pub(super) fn footer_bytes(tail: &[u8]) -> Option<usize> {
    Some(u32::from_le_bytes(*tail.strip_suffix(b"PAR1")?.last_chunk()?) as usize)
}

/// Writes the footer, and returns the whole file.
pub(in crate::archive) fn close(mut file: SerializedFileWriter<Vec<u8>>) -> Result<Vec<u8>> {
    file.append_key_value_metadata(KeyValue::new(KEY.to_owned(), BLANK.to_owned()));
    let mut content = file.into_inner()?;
    let end = content.len() - TRAILER_BYTES;
    let start = end - footer_bytes(&content).expect("a Parquet file has a trailer");
    let footer = &mut content[start..end];
    let (place, expected) = locate_and_compute(footer).expect("the key was just added");
    footer[place].copy_from_slice(expected.as_bytes());
    Ok(content)
}

pub(super) fn check(footer: &[u8]) -> Result<(), FileProblem> {
    match locate_and_compute(footer) {
        None => Err(FileProblem::Foreign),
        Some((place, expected)) if footer[place.clone()] == *expected.as_bytes() => Ok(()),
        Some(_) => Err(FileProblem::Damaged("its footer fails its checksum".to_owned())),
    }
}

/// Where the checksum is in the footer, and what it should be.
///
/// The search runs from the end: this is the last key, and a machine's name in the statistics could look like it.
fn locate_and_compute(footer: &[u8]) -> Option<(Range<usize>, String)> {
    let prefix = [KEY.as_bytes(), &BEFORE_VALUE].concat();
    let start = footer.windows(prefix.len()).rposition(|window| window == prefix)? + prefix.len();
    let place = start..start + BLANK.len();
    let rest = [&footer[..start], footer.get(place.end..)?].concat();
    Some((place, checksum(&rest)))
}
