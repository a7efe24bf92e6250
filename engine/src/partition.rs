//! One partition in memory: where it stands in the log, and how it gets there again after a crash.

use std::time::Duration;

use crate::state_codec::{self, CHECKPOINT_KEY, Checkpoint, SETTINGS_KEY, SHARD_PREFIX};
use crate::{Backend, Delivery, Effects, EngineError, Job, Lease, Offset, Offsets, Shard};

pub(crate) struct Partition<S> {
    pub lease: Lease,
    pub shard: S,
    pub checkpoint: Checkpoint,
    /// The next entry to apply.
    pub position: Offset,
    /// The effects of entries before this offset are committed.
    pub published: Offset,
    pub effects: Effects,
    pub saved_settings: SavedSettings,
    /// An earlier release saved it, so the next checkpoint writes every entry again.
    pub is_old_format: bool,
    /// The log has lost entries, so the saved position must move even though nothing is applied.
    pub skipped: bool,
    pub unsaved_since: Option<Duration>,
    pub unsaved_log_bytes: usize,
    pub state_bytes: usize,
    /// The end of the log at the last check for idle machines.
    pub end_at_last_check: Option<Offset>,
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum SavedSettings {
    None,
    /// The settings have changed. The shard runs under the saved ones until it has replayed what they published.
    Former,
    Current,
}

/// What is stored of a partition, before it is checked against the log.
struct Saved<S> {
    checkpoint: Option<Checkpoint>,
    shard: Option<S>,
    settings: SavedSettings,
    is_old_format: bool,
    shard_keys: u64,
    bytes: usize,
}

impl<S: Shard> Partition<S> {
    /// Only reads, so that state which is refused stays as it is.
    pub(crate) fn load(
        backend: &mut dyn Backend,
        job: &mut impl Job<Shard = S>,
        lease: Lease,
        accept_gap: bool,
    ) -> Result<Self, EngineError> {
        let mut saved = Saved {
            checkpoint: None,
            shard: None,
            settings: SavedSettings::None,
            is_old_format: false,
            shard_keys: 0,
            bytes: 0,
        };
        let offsets = backend.load(lease.placement.partition, &mut |key, stored| {
            let (value, version) = state_codec::decode(key, stored)?;
            saved.is_old_format |= version < state_codec::VERSION;
            match (key, key.strip_prefix(SHARD_PREFIX), &mut saved.shard) {
                (CHECKPOINT_KEY, ..) => saved.checkpoint = Some(Checkpoint::parse(value)?),
                (SETTINGS_KEY, ..) => {
                    saved.settings =
                        if value == job.settings() { SavedSettings::Current } else { SavedSettings::Former };
                    saved.shard = Some(job.open(lease.placement, value)?);
                }
                (_, Some(key), Some(shard)) => {
                    shard.restore(key, value)?;
                    saved.shard_keys += 1;
                    saved.bytes += value.len();
                }
                _ => return Err(EngineError::damaged(format_args!("{key:?} does not belong in it"))),
            }
            Ok(())
        })?;
        let (checkpoint, shard) = match (saved.checkpoint, saved.shard) {
            (Some(checkpoint), Some(shard)) => (checkpoint, shard),
            (None, None) if offsets.committed.is_none_or(|committed| committed <= offsets.earliest) => {
                let partition_count = lease.placement.partition_count;
                let settings = job.settings().to_vec();
                (
                    Checkpoint { saved: offsets.earliest, pending: None, partition_count, shard_keys: 0 },
                    job.open(lease.placement, &settings)?,
                )
            }
            _ => {
                let partition = lease.placement.partition;
                return Err(EngineError::damaged(format_args!(
                    "partition {partition} was processed, but its checkpoint is gone"
                )));
            }
        };
        check(&checkpoint, lease, saved.shard_keys, offsets, accept_gap)?;
        let position = checkpoint.saved.max(offsets.earliest);
        let pending_end = checkpoint.pending.as_ref().map(|pending| pending.end);
        Ok(Partition {
            lease,
            shard,
            position,
            published: pending_end.or(offsets.committed).unwrap_or(position).max(position),
            effects: Effects::default(),
            saved_settings: saved.settings,
            is_old_format: saved.is_old_format,
            skipped: position > checkpoint.saved,
            checkpoint,
            unsaved_since: None,
            unsaved_log_bytes: 0,
            state_bytes: saved.bytes,
            end_at_last_check: None,
        })
    }

    pub(crate) fn number(&self) -> i32 {
        self.lease.placement.partition
    }

    /// Whether a checkpoint must be taken at exactly the published position before anything newer is applied.
    pub(crate) fn needs_checkpoint(&self) -> bool {
        self.saved_settings != SavedSettings::Current
            || self.is_old_format
            || self.skipped
            || self.checkpoint.pending.is_some()
    }

    pub(crate) fn is_recovering(&self) -> bool {
        self.needs_checkpoint() || self.position < self.published
    }

    #[inline]
    pub(crate) fn take(&mut self, delivery: Delivery<'_>) {
        let barrier = if self.needs_checkpoint() { self.published } else { Offset::MAX };
        match delivery {
            Delivery::Entry(entry) if (self.position..barrier).contains(&entry.offset) => {
                self.shard.apply(entry, (entry.offset >= self.published).then_some(&mut self.effects));
                self.position = entry.offset + 1;
                self.unsaved_log_bytes += entry.payload.len();
            }
            Delivery::Entry(crate::LogEntry { offset, .. }) | Delivery::Reached(offset) => {
                self.position = self.position.max(offset.min(barrier));
            }
        }
    }
}

fn check(
    checkpoint: &Checkpoint,
    lease: Lease,
    shard_keys: u64,
    offsets: Offsets,
    accept_gap: bool,
) -> Result<(), EngineError> {
    let (partition, saved, earliest) = (lease.placement.partition, checkpoint.saved, offsets.earliest);
    if checkpoint.partition_count != lease.placement.partition_count {
        return Err(EngineError::Fatal(format!(
            "the state topic had {} partitions and now has {}, so machines would lose their history. Nothing was \
             changed. Copy it into a topic with the former count, or start afresh with a new `kafka.prefix`",
            checkpoint.partition_count, lease.placement.partition_count
        )));
    }
    if checkpoint.shard_keys != shard_keys {
        let expected = checkpoint.shard_keys;
        return Err(EngineError::damaged(format_args!(
            "partition {partition} has {shard_keys} entries and should have {expected}"
        )));
    }
    if earliest > saved {
        let gap = format!(
            "partition {partition} of the log has lost offsets {saved} to {}, which were not archived",
            earliest - 1
        );
        if !accept_gap {
            return Err(EngineError::Fatal(format!(
                "{gap}. Make the events topic's retention outlast any outage. To go on without those events, start \
                 once with `--accept-gap`"
            )));
        }
        tracing::warn!("{gap}; going on without them, as `--accept-gap` allows");
    }
    Ok(())
}
