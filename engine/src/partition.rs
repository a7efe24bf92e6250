//! One partition in memory: where it stands in the log, and how it gets there again after a crash.

use std::collections::VecDeque;
use std::time::Duration;

use crate::spool::Spool;
use crate::state::{Checkpoint, SETTINGS_NAME, SHARD_PREFIX, SpoolEntry, StateLayout, StateReader};
use crate::{
    Backend, Delivery, Effects, EngineError, Job, Lease, Offset, Offsets, Placement, RowsInMemory, Shard, StateChange,
};

pub(crate) struct Partition<S> {
    pub lease: Lease,
    pub shard: S,
    /// The last one that is complete.
    pub checkpoint: Checkpoint,
    pub layout: StateLayout,
    pub saving: Option<Saving>,
    pub spool: Spool,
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
    /// The settings have changed. The shard runs under the saved ones until it has replayed what they published, and
    /// is loaded again after its next checkpoint.
    Former,
    Current,
}

/// A checkpoint that is being written.
pub(crate) struct Saving {
    pub checkpoint: Checkpoint,
    pub unsent: VecDeque<StateChange>,
    /// Of the values that it replaces. They go into its last transaction.
    pub deletions: Vec<StateChange>,
    pub in_place: bool,
    pub rows: Option<(SpoolEntry, RowsInMemory)>,
    pub state_bytes: usize,
    pub started: Duration,
}

impl<S: Shard> Partition<S> {
    /// Only reads, so that state which is refused stays as it is.
    pub(crate) fn load(
        backend: &mut dyn Backend,
        job: &mut impl Job<Shard = S>,
        lease: Lease,
        accept_gap: bool,
    ) -> Result<Self, EngineError> {
        let Placement { partition, partition_count } = lease.placement;
        let mut reader = StateReader::default();
        let (mut shard, mut saved_settings, mut shard_keys, mut state_bytes) = (None::<S>, SavedSettings::None, 0, 0);
        let offsets = backend.load(partition, &mut |key, stored| {
            reader.take(key, stored, |name, value| {
                match (name, name.strip_prefix(SHARD_PREFIX), &mut shard) {
                    (SETTINGS_NAME, ..) => {
                        let is_current = value == job.settings();
                        saved_settings = if is_current { SavedSettings::Current } else { SavedSettings::Former };
                        shard = Some(job.open(lease.placement, value)?);
                    }
                    (_, Some(key), Some(shard)) => {
                        shard.restore(key, value)?;
                        shard_keys += 1;
                        state_bytes += value.len();
                    }
                    _ => return Err(EngineError::damaged(format_args!("{name:?} does not belong in it"))),
                }
                Ok(())
            })
        })?;
        reader.check_complete()?;
        let (checkpoint, shard) = match (reader.checkpoint, shard) {
            (Some(checkpoint), Some(shard)) => (checkpoint, shard),
            (None, None) if offsets.committed.is_none_or(|committed| committed <= offsets.earliest) => {
                let settings = job.settings().to_vec();
                let saved = offsets.earliest;
                let checkpoint = Checkpoint { saved, pending: None, partition_count, shard_keys: 0, generation: 0 };
                (checkpoint, job.open(lease.placement, &settings)?)
            }
            _ => {
                return Err(EngineError::damaged(format_args!(
                    "partition {partition} was processed, but its checkpoint is gone"
                )));
            }
        };
        check(&checkpoint, lease, shard_keys, offsets, accept_gap)?;
        let position = checkpoint.saved.max(offsets.earliest);
        let pending_end = checkpoint.pending.as_ref().map(|pending| pending.end);
        let mut spool = Spool::default();
        reader.spool.into_values().for_each(|entry| spool.push(entry, None));
        Ok(Partition {
            lease,
            shard,
            position,
            published: pending_end.or(offsets.committed).unwrap_or(position).max(position),
            effects: Effects::new(backend.limits()),
            saved_settings,
            is_old_format: reader.is_old_format,
            skipped: position > checkpoint.saved,
            checkpoint,
            layout: reader.layout,
            saving: None,
            spool,
            unsaved_since: None,
            unsaved_log_bytes: 0,
            state_bytes,
            end_at_last_check: None,
        })
    }

    /// Whether it has processed entries that no checkpoint covers, finished or under way.
    pub(crate) fn has_unsaved(&self) -> bool {
        self.position > self.saving.as_ref().map_or(&self.checkpoint, |saving| &saving.checkpoint).saved
    }

    /// Whether it has replayed all that was published, and only a checkpoint lets it go on.
    pub(crate) fn waits_for_checkpoint(&self) -> bool {
        self.needs_checkpoint() && self.position >= self.published
    }

    pub(crate) fn buffered_bytes(&self) -> usize {
        let saving = self.saving.iter().map(|saving| {
            let unsent: usize = saving.unsent.iter().filter_map(|(_, value)| value.as_ref()).map(Vec::len).sum();
            unsent + saving.rows.as_ref().map_or(0, |(_, rows)| rows.bytes)
        });
        self.shard.unarchived_bytes() + self.effects.output_bytes + self.spool.cached_bytes() + saving.sum::<usize>()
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
            "the machines are spread over {} partitions, and this instance expects {}. Nothing was changed. If partitions \
             were added while it ran, start it again. If the state topic was replaced, give it the former count",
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
