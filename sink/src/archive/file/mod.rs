//! One Parquet file of the archive, and the keys that Wearline adds to its footer.

mod footer_checksum;
mod reader;
mod writer;

#[cfg(test)]
pub(super) use footer_checksum::close as close_with_checksum;
pub(super) use reader::{FileReader, RowBounds};
pub(super) use writer::{FileWriter, RowGroupWriter, properties};

const FORMAT_KEY: &str = "wearline.format";
/// A JSON array with a hash of each row group's bytes. Without it, a flipped bit could pass for another value.
const CHECKSUMS_KEY: &str = "wearline.checksums";
/// In a merged file: a JSON array of the names of the original files whose rows it contains.
const REPLACES_KEY: &str = "wearline.replaces";
/// In a file of events: a JSON array with an array of each row group's machines. Release 1 did not write it. The
/// statistics give only a range of names, and every partition's files span that range.
const MACHINES_KEY: &str = "wearline.machines";

fn checksum(bytes: &[u8]) -> String {
    format!("{:016x}", twox_hash::XxHash3_64::oneshot(bytes))
}
