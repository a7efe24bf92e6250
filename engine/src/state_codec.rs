//! The saved state of a partition as keys and values: its checkpoint, its settings, and its shard's own entries.

use serde::{Deserialize, Serialize};

use crate::{EngineError, Offset, StateChange, checksum};

// A backend loads keys in sorted order, which is also the order in which a recovery needs these.
pub(crate) const CHECKPOINT_KEY: &str = "checkpoint";
pub(crate) const SETTINGS_KEY: &str = "rules";
pub(crate) const SHARD_PREFIX: &str = "shard/";

/// Raise it when an earlier release must not take over a partition from this one.
///
/// A partition that was saved under a lower version is saved again, whole and in one transaction, before it processes
/// anything new. An earlier release then finds this version on the checkpoint, and stops without changing anything.
pub(crate) const VERSION: u8 = 2;

/// Stored as JSON. A new field needs `#[serde(default)]` and nothing else.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub(crate) struct Checkpoint {
    /// The saved machines and the archive reflect the log before this offset.
    pub saved: Offset,
    /// A range whose archive files are being written. Some of them may exist.
    pub pending: Option<Pending>,
    #[serde(rename = "homes")]
    pub partition_count: i32,
    /// How many entries the shard has, to detect lost ones.
    pub shard_keys: u64,
}

#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub(crate) struct Pending {
    pub end: Offset,
    pub stem: String,
}

impl Checkpoint {
    pub(crate) fn entry(&self) -> StateChange {
        (CHECKPOINT_KEY.to_owned(), Some(encode(serde_json::to_vec(self).expect("a checkpoint is valid JSON"))))
    }

    pub(crate) fn parse(json: &[u8]) -> Result<Checkpoint, EngineError> {
        serde_json::from_slice(json)
            .map_err(|error| EngineError::damaged(format_args!("its checkpoint is unreadable ({error})")))
    }
}

pub(crate) fn encode(value: Vec<u8>) -> Vec<u8> {
    checksum::append(value, VERSION)
}

/// Returns the value and the version under which it was saved.
pub(crate) fn decode<'a>(key: &str, stored: &'a [u8]) -> Result<(&'a [u8], u8), EngineError> {
    checksum::verify(key, stored, 1..=VERSION)
}
