//! The saved state of a partition: its checkpoint, its settings, its shard's entries, and rows for the archive.
//!
//! Each named value is stored as one or more parts. A small checkpoint replaces values in place, in one transaction.
//! A large one writes each value to its other *slot*, over several transactions, and only the last of them writes the
//! checkpoint and deletes the former slots. Every part carries the *generation* of its checkpoint, so the parts of a
//! checkpoint that never finished are recognised and deleted.

mod reader;
mod record;
mod whole;
mod writer;

use serde::{Deserialize, Serialize};

pub(crate) use reader::StateReader;
pub(crate) use record::{decode_part, name_of, part_key};
pub(crate) use whole::{Rewrite, WholeState};
pub(crate) use writer::{StateLayout, Writes};

use crate::Offset;

// A backend loads keys in sorted order, which is also the order in which a recovery needs these.
pub(crate) const CHECKPOINT_NAME: &str = "checkpoint";
pub(crate) const SETTINGS_NAME: &str = "rules";
pub(crate) const SHARD_PREFIX: &str = "shard/";
/// Keys that start with this hold rows for the archive. [`Backend::load`](crate::Backend::load) need not read them.
pub const SPOOL_PREFIX: &str = "spool";

/// Stored as JSON. A new field needs `#[serde(default)]` and nothing else.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub(crate) struct Checkpoint {
    /// The saved machines reflect the log before this offset. Its rows are in the archive or in the spool.
    pub saved: Offset,
    /// Only in version 1, which had no spool: a range whose archive files were being written.
    #[serde(skip_serializing)]
    pub pending: Option<Pending>,
    #[serde(rename = "homes")]
    pub partition_count: i32,
    /// How many entries the shard has, to detect lost ones.
    pub shard_keys: u64,
    /// Counts the checkpoints.
    #[serde(default)]
    pub generation: u64,
}

#[derive(Clone, Debug, PartialEq, Eq, Deserialize)]
pub(crate) struct Pending {
    pub end: Offset,
    pub stem: String,
}

/// The rows of one checkpoint, stored until the archive has them. Its name says all, so loading need not read it.
#[derive(Clone, Debug, PartialEq, Eq)]
pub(crate) struct SpoolEntry {
    pub generation: u64,
    pub bytes: usize,
    /// The archive's file names are made from it.
    pub stem: String,
    pub parts: u32,
}

impl SpoolEntry {
    pub(crate) fn name(&self) -> String {
        format!("{SPOOL_PREFIX}/{}/{}/{}", self.generation, self.bytes, self.stem)
    }

    /// With no parts counted yet.
    fn parse(name: &str) -> Option<SpoolEntry> {
        let [SPOOL_PREFIX, generation, bytes, stem] = name.split('/').collect::<Vec<_>>()[..] else { return None };
        Some(SpoolEntry {
            generation: generation.parse().ok()?,
            bytes: bytes.parse().ok()?,
            stem: stem.into(),
            parts: 0,
        })
    }

    pub(crate) fn keys(&self) -> Vec<String> {
        let name = self.name();
        (0..self.parts).map(|part| part_key(&name, 0, part)).collect()
    }
}
