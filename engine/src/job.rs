//! What the commit loop drives.

use std::time::Duration;

use wearline_common::feed::Published;
use wearline_common::log::Record;

use crate::{EngineError, LogEntry, Placement};

pub trait Job {
    type Shard: Shard;

    /// Everything besides the log that outputs depend on. It is saved with the state, so that a recovery repeats
    /// what was published even if the settings have changed since.
    fn rules(&self) -> &[u8];

    fn open(&mut self, placement: Placement, rules: &[u8]) -> Result<Self::Shard, EngineError>;
}

/// The machines of one partition. What `apply` does must depend on nothing but the rules and the entries so far.
pub trait Shard {
    fn restore(&mut self, key: &str, state: &[u8]) -> Result<(), EngineError>;

    /// `effects` is `None` while a recovery runs through entries whose effects are already committed.
    fn apply(&mut self, entry: LogEntry<'_>, effects: Option<&mut Effects>);

    /// Called after each batch of entries.
    fn end_batch(&mut self);

    /// Records that tell of machines gone quiet. With `closing`, every open window counts as quiet.
    fn ticks(&mut self, now: Duration, closing: bool) -> Vec<Record>;

    fn unarchived_bytes(&self) -> usize;

    /// Writes what has gathered since the last call, under names made from `stem`, leaving files that exist alone.
    fn archive(&mut self, stem: &str) -> Result<(), EngineError>;

    /// How many keys the saved state has, once `take_changed` is saved.
    fn keys(&self) -> u64;

    fn take_changed(&mut self) -> impl Iterator<Item = (String, Vec<u8>)>;
}

/// What a shard wants committed together with its position.
#[derive(Debug, Default)]
pub struct Effects {
    pub(crate) outputs: Vec<Published>,
    pub(crate) output_bytes: usize,
    pub appends: Vec<Record>,
}

impl Effects {
    pub fn publish(&mut self, output: Published) {
        self.output_bytes += output.payload.len();
        self.outputs.push(output);
    }

    pub(crate) fn len(&self) -> usize {
        self.outputs.len() + self.appends.len()
    }
}
