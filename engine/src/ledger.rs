//! The saved state of a partition as keys and values: its checkpoint, its rules, and its shard's own entries.

use serde::{Deserialize, Serialize};
use twox_hash::XxHash3_64;

use crate::{EngineError, Offset};

// A home hands keys over in order, so these come in the order in which a recovery needs them.
pub(crate) const CHECKPOINT_KEY: &str = "checkpoint";
pub(crate) const RULES_KEY: &str = "rules";
pub(crate) const SHARD_PREFIX: &str = "shard/";

const VERSION: u8 = 1;

#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub(crate) struct Checkpoint {
    /// The saved machines and the archive reflect the log before this offset.
    pub saved: Offset,
    /// A range that is promised to the archive, and may be partly written.
    pub pending: Option<Pending>,
    #[serde(rename = "homes")]
    pub partition_count: i32,
    pub shard_keys: u64,
}

#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub(crate) struct Pending {
    pub end: Offset,
    pub stem: String,
}

impl Checkpoint {
    pub(crate) fn entry(&self) -> (String, Vec<u8>) {
        (CHECKPOINT_KEY.to_owned(), seal(serde_json::to_vec(self).expect("a checkpoint is valid JSON")))
    }

    pub(crate) fn parse(json: &[u8]) -> Result<Checkpoint, EngineError> {
        serde_json::from_slice(json)
            .map_err(|error| EngineError::damaged(format_args!("its checkpoint is unreadable ({error})")))
    }
}

/// Appends the format's version and a checksum of both.
pub(crate) fn seal(mut value: Vec<u8>) -> Vec<u8> {
    value.push(VERSION);
    let checksum = XxHash3_64::oneshot(&value);
    value.extend(checksum.to_le_bytes());
    value
}

pub(crate) fn unseal<'a>(key: &str, sealed: &'a [u8]) -> Result<&'a [u8], EngineError> {
    let intact = sealed.split_last_chunk().filter(|(body, sum)| XxHash3_64::oneshot(body).to_le_bytes() == **sum);
    match intact.and_then(|(body, _)| body.split_last()) {
        Some((&VERSION, value)) => Ok(value),
        Some((version, _)) => Err(EngineError::newer(format_args!("the saved {key:?} (format {version})"))),
        None => Err(EngineError::damaged(format_args!("{key:?} fails its checksum"))),
    }
}
