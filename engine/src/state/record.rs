//! The key and the value of one stored part.

use std::borrow::Cow;

use crate::{EngineError, checksum};

/// Raise it when an earlier release must not take over a partition from this one.
///
/// A partition that was saved under a lower version is saved again before it processes anything new. An earlier release
/// then finds this version on the checkpoint, and stops without changing anything.
pub(super) const VERSION: u8 = 2;

/// The first part of slot 0 has the name itself as its key, as in version 1. Others look like `shard+1.0/press`.
pub(crate) fn part_key(name: &str, slot: u8, part: u32) -> String {
    if (slot, part) == (0, 0) {
        return name.to_owned();
    }
    // Only the text after the first slash can come from users, so no name can look like another's part.
    let (head, rest) = name.split_at(name.find('/').unwrap_or(name.len()));
    format!("{head}+{slot}.{part}{rest}")
}

/// The name, the slot and the part.
pub(super) fn parse_key(key: &str) -> (Cow<'_, str>, u8, u32) {
    let (head, rest) = key.split_at(key.find('/').unwrap_or(key.len()));
    let parse = || {
        let (head, place) = head.split_once('+')?;
        let (slot, part) = place.split_once('.')?;
        Some((Cow::Owned([head, rest].concat()), slot.parse().ok()?, part.parse().ok()?))
    };
    parse().unwrap_or((key.into(), 0, 0))
}

/// The name of the value that a key holds a part of.
pub(crate) fn name_of(key: &str) -> Cow<'_, str> {
    parse_key(key).0
}

pub(crate) struct Part<'a> {
    pub bytes: &'a [u8],
    pub version: u8,
    pub generation: u64,
    /// How many parts the whole value has.
    pub count: u32,
}

pub(super) fn encode_part(bytes: &[u8], generation: u64, count: u32) -> Vec<u8> {
    let mut stored = Vec::with_capacity(bytes.len() + 32);
    stored.extend_from_slice(bytes);
    stored.extend(generation.to_le_bytes());
    stored.extend(count.to_le_bytes());
    checksum::append(stored, VERSION)
}

pub(crate) fn decode_part<'a>(key: &str, stored: &'a [u8]) -> Result<Part<'a>, EngineError> {
    let (body, version) = checksum::verify(key, stored, 1..=VERSION)?;
    if version == 1 {
        return Ok(Part { bytes: body, version, generation: 0, count: 1 });
    }
    let split = || {
        let (body, count) = body.split_last_chunk()?;
        let (bytes, generation) = body.split_last_chunk()?;
        Some(Part { bytes, version, generation: u64::from_le_bytes(*generation), count: u32::from_le_bytes(*count) })
    };
    split().ok_or_else(|| EngineError::damaged(format_args!("{key:?} is cut short")))
}
