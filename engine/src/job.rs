//! What the commit loop drives.

use std::time::Duration;

use wearline_common::feed::Published;
use wearline_common::log::Record;

use crate::{BackendLimits, EngineError, LogEntry, Placement, RowsInMemory, StateChange};

/// The work to do on the log. It makes one [`Shard`] for each partition.
pub trait Job {
    /// The state of one partition.
    type Shard: Shard;

    /// Everything besides the log that outputs depend on. It is saved with the state, so that a recovery repeats
    /// what was published even if the settings have changed since.
    fn settings(&self) -> &[u8];

    /// Replaces what [`Job::settings`] gives. Shards that are open keep the settings that they were opened with.
    fn set_settings(&mut self, settings: Vec<u8>);

    /// Makes an empty shard. `settings` are the current ones, or those that were saved with the state.
    fn open(&mut self, placement: Placement, settings: &[u8]) -> Result<Self::Shard, EngineError>;
}

/// The machines of one partition. `apply` must be deterministic, given the settings and the entries so far.
pub trait Shard {
    /// How long each machine has been idle. It is not saved, but outlasts a change of the settings.
    type Timers;

    /// Ends a shard that is to be loaded again under other settings.
    fn into_timers(self) -> Self::Timers;

    /// Goes on with the timers of the shard that this one replaces.
    fn resume_timers(&mut self, timers: Self::Timers);

    /// Takes one entry of saved state, in any format that a release has written.
    fn restore(&mut self, key: &str, state: &[u8]) -> Result<(), EngineError>;

    /// Processes one entry. `effects` is `None` while a recovery replays entries whose effects are already committed.
    fn apply(&mut self, entry: LogEntry<'_>, effects: Option<&mut Effects>);

    /// Called after each batch of entries.
    fn end_batch(&mut self);

    /// Tick records for the machines that have gone idle. With `closing`, for every machine with an open window.
    fn ticks(&mut self, now: Duration, closing: bool) -> Vec<Record>;

    /// Whether someone waits for the next checkpoint, so that it should be taken now. `take_changed` ends that.
    fn wants_checkpoint(&self) -> bool {
        false
    }

    /// The memory held by rows that wait for the archive.
    fn unarchived_bytes(&self) -> usize;

    /// The waiting rows, and their stored form. An [`ArchiveTask`](crate::ArchiveTask) later gives one of the two back.
    fn take_rows(&mut self) -> Option<(RowsInMemory, Vec<u8>)>;

    /// How many keys the saved state has, once the result of `take_changed` is saved.
    fn keys(&self) -> u64;

    /// The entries that were changed or deleted since the last call. With `all`, the unchanged ones too.
    fn take_changed(&mut self, all: bool) -> impl Iterator<Item = StateChange>;
}

/// What a shard wants committed together with its position.
#[derive(Debug)]
pub struct Effects {
    pub(crate) outputs: Vec<Published>,
    pub(crate) output_bytes: usize,
    limits: BackendLimits,
    /// Records to add to the log, such as events that belong in another partition.
    pub appends: Vec<Record>,
}

impl Effects {
    pub(crate) fn new(limits: BackendLimits) -> Effects {
        Effects { outputs: Vec::new(), output_bytes: 0, limits, appends: Vec::new() }
    }

    /// Whether the backend takes an output of this size. One that it refuses would stop every commit.
    pub fn fits(&self, payload: &[u8]) -> bool {
        // With a margin, since Kafka's client compresses in smaller blocks.
        payload.len() <= self.limits.output_bytes
            || self.limits.compresses_outputs && 2 * lz4_flex::compress(payload).len() <= self.limits.output_bytes
    }

    /// Publishes `output` at the next commit.
    pub fn publish(&mut self, output: Published) {
        self.output_bytes += output.payload.len();
        self.outputs.push(output);
    }

    pub(crate) fn len(&self) -> usize {
        self.outputs.len() + self.appends.len()
    }
}
