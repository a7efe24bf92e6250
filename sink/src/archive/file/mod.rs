//! One Parquet file of the archive, and what its footer says beyond Parquet's own fields.

mod reader;
mod seal;
mod writer;

pub(super) use reader::{Extent, FileReader};
#[cfg(test)]
pub(super) use seal::close as close_sealed;
pub(super) use writer::{FileWriter, Group, properties};

/// Raise it with any change to the columns or the keys below.
pub(super) const FORMAT_VERSION: u32 = 1;

const FORMAT_KEY: &str = "wearline.format";
/// A JSON array with a hash of each row group's bytes. Without it, a flipped bit could pass for another value.
const CHECKSUMS_KEY: &str = "wearline.checksums";
/// In a merged file: a JSON array of the names of all files, as first written, whose rows it holds.
const REPLACES_KEY: &str = "wearline.replaces";

fn checksum(bytes: &[u8]) -> String {
    format!("{:016x}", twox_hash::XxHash3_64::oneshot(bytes))
}
