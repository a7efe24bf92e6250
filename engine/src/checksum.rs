//! The envelope of every stored value: its bytes, a format version, and a checksum of both.

use std::ops::RangeInclusive;

use twox_hash::XxHash3_64;

use crate::EngineError;

pub(crate) fn append(mut value: Vec<u8>, version: u8) -> Vec<u8> {
    value.push(version);
    let checksum = XxHash3_64::oneshot(&value);
    value.extend(checksum.to_le_bytes());
    value
}

/// Returns the value and its version, which must be one of `known`. `name` is for the error.
pub(crate) fn verify<'a>(
    name: &str,
    stored: &'a [u8],
    known: RangeInclusive<u8>,
) -> Result<(&'a [u8], u8), EngineError> {
    let intact = stored.split_last_chunk().filter(|(body, sum)| XxHash3_64::oneshot(body).to_le_bytes() == **sum);
    match intact.and_then(|(body, _)| body.split_last()) {
        Some((version, value)) if known.contains(version) => Ok((value, *version)),
        Some((version, _)) if version > known.end() => {
            Err(EngineError::newer(format_args!("the saved {name:?} (format {version})")))
        }
        Some((version, _)) => Err(EngineError::damaged(format_args!("{name:?} has the unknown format {version}"))),
        None => Err(EngineError::damaged(format_args!("{name:?} fails its checksum"))),
    }
}
