//! What a shard's saved entries mean for a move of its machines to another partition.

use wearline_schemas::Output;

use super::{PREPARED_KEY, PlantShard, REJECTS_KEY, STOP_SEQUENCE_KEY, UNSEEN_KEY};

/// Every entry that belongs to one machine has a key like `machine/NAME`.
pub(crate) fn machine_of(key: &str) -> Option<&str> {
    Some(key.split_once('/')?.1)
}

/// See [`Mover::inherit`](wearline_engine::Mover::inherit).
pub(crate) fn inherit(key: &str, own: Option<&[u8]>, other: &[u8]) -> Option<Vec<u8>> {
    let number = |saved: &[u8]| saved.try_into().ok().map(i64::from_le_bytes);
    let is_better = match key {
        STOP_SEQUENCE_KEY | UNSEEN_KEY | PREPARED_KEY => number(other) > own.and_then(number),
        REJECTS_KEY => own.is_none(),
        // A receipt that two partitions had would count twice.
        _ => false,
    };
    is_better.then(|| other.to_vec())
}

/// A projection in JSON, as the shard would publish it.
pub(crate) fn encode_projection(shard: &PlantShard, json: &[u8]) -> Option<Vec<u8>> {
    Some(shard.context.encoder.encode(&Output::Projection(serde_json::from_slice(json).ok()?)))
}
