//! The log and the saved state, for a process that does not run the commit loop.

use std::collections::BTreeSet;
use std::fs::{File, TryLockError};
use std::path::Path;

use wearline_common::log::Record;

use crate::EngineError;
use crate::state::{CHECKPOINT_NAME, SHARD_PREFIX, StateReader, name_of};

/// Appends to the log and reads what the shards have saved, while a commit loop runs elsewhere. Every call blocks.
pub trait LogClient {
    /// Whether any process runs the commit loop, on this `data_dir` or on another one of the same log.
    fn is_served(&mut self) -> Result<bool, EngineError>;

    /// The number of partitions that hold machines.
    fn partition_count(&mut self) -> Result<i32, EngineError>;

    /// Returns once the records are durable. After an error, some of them may be stored.
    fn append(&mut self, records: &[Record]) -> Result<(), EngineError>;

    /// Records that the state knows all that this writer has put into the archive, so that no start catches up with it.
    fn add_known_writer(&mut self, name: &str) -> Result<(), EngineError>;

    /// The shards' saved keys that start with `prefix`, without it.
    fn saved_keys(&mut self, prefix: &str) -> Result<BTreeSet<String>, EngineError>;

    /// What the shards have saved under `key`: at most one value for each partition.
    ///
    /// It is made for polling. It may leave out values from before the first call, and `key` must stay the same.
    fn watch(&mut self, key: &str) -> Result<Vec<Vec<u8>>, EngineError>;
}

/// Whether a process holds the lock of [`Instance::claim`](crate::Instance::claim).
pub fn is_claimed(data_dir: &Path) -> bool {
    File::open(data_dir.join("lock")).is_ok_and(|lock| matches!(lock.try_lock_shared(), Err(TryLockError::WouldBlock)))
}

/// The rest of a shard's key after `prefix`, given the key under which one of its parts is stored.
pub(crate) fn shard_key_after(stored_key: &str, prefix: &str) -> Option<String> {
    Some(name_of(stored_key).strip_prefix(SHARD_PREFIX)?.strip_prefix(prefix)?.to_owned())
}

/// Whether [`shard_value`] needs this entry to find the value of `key`.
pub(crate) fn is_needed_for(stored_key: &str, key: &str) -> bool {
    stored_key == CHECKPOINT_NAME || name_of(stored_key).strip_prefix(SHARD_PREFIX) == Some(key)
}

/// Joins one partition's needed entries, which come in sorted order.
pub(crate) fn shard_value<'a>(
    entries: impl IntoIterator<Item = (&'a String, &'a Vec<u8>)>,
) -> Result<Option<Vec<u8>>, EngineError> {
    let (mut reader, mut found) = (StateReader::default(), None);
    // Parts whose checkpoint is not there yet have not taken effect.
    for (key, stored) in entries.into_iter().skip_while(|(key, _)| *key != CHECKPOINT_NAME) {
        reader.take(key, stored, |_, value| {
            found = Some(value.to_vec());
            Ok(())
        })?;
    }
    Ok(found)
}
