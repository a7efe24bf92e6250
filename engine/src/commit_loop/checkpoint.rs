//! Saves a partition: its changed machines and its rows for the archive, as of one position in the log.

use std::collections::VecDeque;
use std::time::Duration;

use super::Engine;
use crate::partition::{Partition, SavedSettings, Saving};
use crate::state::{Checkpoint, SETTINGS_NAME, SHARD_PREFIX, Writes};
use crate::{EngineError, Job, Shard, StateChange, StateWrites, Transaction, metrics};

/// Bounds the work of a recovery where few entries become rows, as in a flood of duplicates.
const MAX_UNSAVED_LOG_BYTES: usize = 1 << 30;
/// How long a slice of a checkpoint should hold up the outputs that wait behind it.
const SLICE_TIME: Duration = Duration::from_millis(100);
const MAX_SLICE_PARTS: usize = 16;
/// The wait for a checkpoint that a shard has asked for, so that one serves a burst of such requests.
const PROMPT_INTERVAL: Duration = Duration::from_millis(100);

/// How much of a checkpoint goes into one transaction. It adapts to the speed of the link.
pub(super) struct SliceSize {
    parts: usize,
    /// On a distant cluster every commit is slow, whatever its size.
    plain_commit_time: Duration,
}

impl Default for SliceSize {
    fn default() -> SliceSize {
        SliceSize { parts: 2, plain_commit_time: Duration::ZERO }
    }
}

impl SliceSize {
    pub(super) fn note_plain_commit(&mut self, time: Duration) {
        self.plain_commit_time = time;
    }

    fn note_slice(&mut self, time: Duration) {
        let (extra, aim) = (time.saturating_sub(self.plain_commit_time), SLICE_TIME.max(self.plain_commit_time));
        if extra > aim {
            self.parts = self.parts.div_ceil(2);
        } else if extra < aim / 2 {
            self.parts = MAX_SLICE_PARTS.min(2 * self.parts);
        }
    }
}

impl<J: Job> Engine<J> {
    /// Whether the rows in memory take more than `factor` times what makes a checkpoint due.
    pub(super) fn rows_over_budget(&self, factor: usize) -> bool {
        let rows: usize = self.partitions.values().map(|partition| partition.shard.unarchived_bytes()).sum();
        let state: usize = self.partitions.values().map(|partition| partition.state_bytes).sum();
        metrics::UNARCHIVED.set(rows as i64);
        rows / factor > self.options.unarchived_bytes.max(state / 2)
    }

    /// One partition at a time, which bounds the memory that a checkpoint takes.
    pub(super) fn checkpoint_due(&mut self, now: Duration) -> Option<i32> {
        for partition in self.partitions.values_mut().filter(|partition| partition.has_unsaved()) {
            partition.unsaved_since.get_or_insert(now);
        }
        let all = || self.partitions.values();
        let mut candidates = all().filter(|partition| partition.has_unsaved() && !partition.is_recovering());
        let due = if self.rows_over_budget(1) {
            candidates.max_by_key(|partition| partition.shard.unarchived_bytes())
        } else {
            candidates.find(|partition| {
                let interval =
                    if partition.shard.wants_checkpoint() { PROMPT_INTERVAL } else { self.options.checkpoint_interval };
                partition.unsaved_since.is_some_and(|since| now - since >= interval)
                    || partition.unsaved_log_bytes > MAX_UNSAVED_LOG_BYTES
            })
        };
        let under_way = all().find(|partition| partition.saving.is_some());
        under_way.or_else(|| all().find(|partition| partition.waits_for_checkpoint())).or(due).map(Partition::number)
    }

    pub(super) fn checkpoint_all(&mut self) -> Result<(), EngineError> {
        let is_unsaved = |it: &&Partition<J::Shard>| it.saving.is_some() || it.has_unsaved() && !it.is_recovering();
        while let Some(number) = self.partitions.values().find(is_unsaved).map(Partition::number) {
            self.checkpoint_step(number)?;
        }
        Ok(())
    }

    /// Commits one transaction of the partition's checkpoint, and starts a checkpoint if none is under way.
    pub(super) fn checkpoint_step(&mut self, number: i32) -> Result<(), EngineError> {
        let (started, limits) = ((self.clock)(), self.backend.limits());
        let slice_bytes = self.slice_size.parts * limits.part_bytes;
        let transaction = self.gather(Some(number));
        let partition = self.partitions.get_mut(&number).expect("only a loaded partition is checkpointed");
        let mut saving = match partition.saving.take() {
            Some(saving) => saving,
            None => {
                let (mut saving, mut writes) =
                    partition.begin_checkpoint(&self.options.token, limits.part_bytes, started);
                let saves_settings = partition.saved_settings != SavedSettings::Current || partition.is_old_format;
                let settings = saves_settings.then(|| (SETTINGS_NAME.to_owned(), Some(self.job.settings().to_vec())));
                let mut state_bytes = 0;
                let changes = partition.shard.take_changed(partition.is_old_format).map(|(key, state)| {
                    state_bytes += state.as_ref().map_or(0, Vec::len);
                    (format!("{SHARD_PREFIX}{key}"), state)
                });
                let changes = changes.chain(settings);
                if !limits.is_remote {
                    // One transaction, fed as it goes, so that a large plant's state is never in memory twice.
                    let changes = changes.flat_map(|change| partition.layout.change(change, writes)).flatten();
                    let entries = Box::new(saving.unsent.drain(..).chain(changes).chain([saving.checkpoint.change()]));
                    let state = Some(StateWrites { partition: number, entries, saved: saving.checkpoint.saved });
                    metrics::commit(self.backend.as_mut(), Transaction { state, ..transaction })?;
                    return self.finish_checkpoint(number, Saving { state_bytes, ..saving });
                }
                let changes: Vec<_> = changes.collect();
                writes.in_place = changes.iter().chain(&saving.unsent).map(size).sum::<usize>() <= slice_bytes;
                for change in changes {
                    let [parts, deletions] = partition.layout.change(change, writes);
                    saving.unsent.extend(parts);
                    saving.deletions.extend(deletions);
                }
                Saving { state_bytes, in_place: writes.in_place, ..saving }
            }
        };

        let mut slice = take_slice(&mut saving.unsent, if saving.in_place { usize::MAX } else { slice_bytes });
        let is_last = saving.unsent.is_empty();
        if is_last {
            slice.extend(saving.deletions.drain(..).chain([saving.checkpoint.change()]));
        }
        let saved = if is_last { saving.checkpoint.saved } else { partition.checkpoint.saved };
        let state = Some(StateWrites { partition: number, entries: Box::new(slice.into_iter()), saved });
        let sent = (self.clock)();
        metrics::commit(self.backend.as_mut(), Transaction { state, ..transaction })?;
        if is_last {
            return self.finish_checkpoint(number, saving);
        }
        partition.saving = Some(saving);
        self.last_commit = (self.clock)();
        self.slice_size.note_slice(self.last_commit - sent);
        Ok(())
    }

    fn finish_checkpoint(&mut self, number: i32, saving: Saving) -> Result<(), EngineError> {
        self.last_commit = (self.clock)();
        metrics::STATE_BYTES.inc_by(saving.state_bytes as u64);
        metrics::CHECKPOINT_SECONDS.observe((self.last_commit - saving.started).as_secs_f64());

        let cached: usize = self.partitions.values().map(|partition| partition.spool.cached_bytes()).sum();
        let partition = self.partitions.get_mut(&number).expect("only a loaded partition is checkpointed");
        if let Some((entry, rows)) = saving.rows {
            // Beyond this, rows are read back from the spool, so that an outage of the archive costs no memory.
            let fits = cached == 0 || cached + rows.bytes <= self.options.unarchived_bytes;
            partition.spool.push(entry, fits.then_some(rows));
        }
        let (was_paused, saved_settings) = (partition.needs_checkpoint(), partition.saved_settings);
        (partition.saved_settings, partition.is_old_format, partition.skipped) = (SavedSettings::Current, false, false);
        (partition.checkpoint, partition.state_bytes) = (saving.checkpoint, saving.state_bytes);
        let (lease, position) = (partition.lease, partition.position);
        if saved_settings == SavedSettings::Former {
            let timers = self.partitions.remove(&number).map(|former| former.shard.into_timers());
            self.load_partition(lease)?;
            if let Some((partition, timers)) = self.partitions.get_mut(&number).zip(timers) {
                partition.shard.resume_timers(timers);
            }
            Ok(())
        } else if was_paused {
            // Entries that arrived before this checkpoint were dropped, so read them again.
            self.backend.follow(number, Some(position))
        } else {
            Ok(())
        }
    }
}

impl<S: Shard> Partition<S> {
    /// Takes the shard's rows. Its changed state is left to the caller.
    fn begin_checkpoint(&mut self, token: &str, part_bytes: usize, now: Duration) -> (Saving, Writes) {
        let checkpoint = Checkpoint {
            saved: self.position,
            pending: None,
            shard_keys: self.shard.keys(),
            generation: self.checkpoint.generation + 1,
            ..self.checkpoint
        };
        let writes = Writes { generation: checkpoint.generation, part_bytes, in_place: true };
        let mut unsent: VecDeque<_> = self.layout.leftovers.drain(..).map(|key| (key, None)).collect();
        let rows = self.shard.take_rows().map(|(rows, stored)| {
            let stem = match &self.checkpoint.pending {
                Some(pending) => pending.stem.clone(),
                None => format!("{:012}-{:012}-{token}", self.checkpoint.saved, self.position),
            };
            let (entry, parts) = writes.spool(stem, &stored);
            unsent.extend(parts);
            (entry, rows)
        });
        (self.unsaved_since, self.unsaved_log_bytes) = (None, 0);
        let deletions = Vec::new();
        (Saving { checkpoint, unsent, deletions, in_place: true, rows, state_bytes: 0, started: now }, writes)
    }
}

fn size((key, value): &StateChange) -> usize {
    key.len() + value.as_ref().map_or(0, Vec::len)
}

/// At least one change, unless there is none.
fn take_slice(unsent: &mut VecDeque<StateChange>, most_bytes: usize) -> Vec<StateChange> {
    let mut bytes = 0;
    let fitting = unsent.iter().take_while(|change| {
        let fits = bytes < most_bytes;
        bytes += size(change);
        fits
    });
    let count = fitting.count();
    unsent.drain(..count).collect()
}
