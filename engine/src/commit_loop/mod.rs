//! The commit scheme. It does no I/O of its own and is handed the time, so a simulation can run it.
//!
//! - A commit makes outputs and the position that they cover visible together.
//! - A [checkpoint] saves the changed machines, and puts the rows for the archive into the spool.
//! - The [archiving] writes the spool to the archive in the background, and deletes what the archive has taken.
//!
//! After any error of the backend, the loop drops what it holds and recovers from the last checkpoint, exactly as after
//! a crash. An error of the archive only leaves rows in the spool.

mod archiving;
mod checkpoint;

use std::collections::BTreeMap;
use std::time::Duration;

use wearline_common::Unavailable;

use crate::partition::{Partition, SavedSettings};
use crate::{Archiver, Backend, EngineError, Job, Lease, Offset, Shard, Transaction, metrics};
use archiving::Archiving;
use checkpoint::SliceSize;

/// The longest that an output waits while the loop works through a backlog.
const COMMIT_INTERVAL: Duration = Duration::from_millis(100);
/// A position that covers no output only serves lag monitors, and can wait longer.
const POSITION_INTERVAL: Duration = Duration::from_millis(500);
const TICK_INTERVAL: Duration = Duration::from_millis(250);
const MAX_UNCOMMITTED_EFFECTS: usize = 2_000;
const MAX_UNCOMMITTED_BYTES: usize = 2 << 20;

/// The time since some fixed moment. It never goes back.
pub type Clock = Box<dyn Fn() -> Duration + Send>;

/// How the commit loop runs.
#[derive(Clone, Debug)]
pub struct Options {
    /// The longest that a processed entry waits for a checkpoint.
    pub checkpoint_interval: Duration,
    /// A checkpoint is due when rows for the archive take this much, or half the state's size if that is more.
    pub unarchived_bytes: usize,
    /// Part of each archive file's name. It differs in every process, so that a new log cannot reuse a name.
    pub token: String,
    /// Whether to go on when retention has deleted entries that were never archived.
    pub accept_gap: bool,
    /// How long a closing loop may spend on what is left in the log.
    pub drain_time: Duration,
}

/// The commit loop: it reads the log into the job's shards, and commits what they produce.
pub struct Engine<J: Job> {
    backend: Box<dyn Backend + Send>,
    job: J,
    options: Options,
    clock: Clock,
    partitions: BTreeMap<i32, Partition<J::Shard>>,
    joined: bool,
    /// The partitions were ready, and recover only because the settings have changed.
    is_reloading: bool,
    last_commit: Duration,
    last_tick_check: Duration,
    slice_size: SliceSize,
    archiving: Archiving,
}

impl<J: Job> Engine<J> {
    /// Reads nothing yet.
    pub fn new(
        backend: Box<dyn Backend + Send>,
        archiver: Box<dyn Archiver>,
        job: J,
        options: Options,
        clock: Clock,
    ) -> Self {
        Engine {
            backend,
            job,
            options,
            clock,
            partitions: BTreeMap::new(),
            joined: false,
            is_reloading: false,
            last_commit: Duration::ZERO,
            last_tick_check: Duration::ZERO,
            slice_size: SliceSize::default(),
            archiving: Archiving::new(archiver),
        }
    }

    /// Whether every partition of this instance is loaded and recovered. A reload does not interrupt that.
    pub fn is_ready(&self) -> bool {
        self.joined && (self.is_reloading || !self.partitions.values().any(Partition::is_recovering))
    }

    /// Changes the job's settings. They apply to every entry that has not been processed yet.
    ///
    /// As after a restart with other settings, each partition stops where it is, saves its state together with the new
    /// settings, and loads that again. So a recovery at any moment repeats exactly what was published.
    pub fn reload(&mut self, settings: Vec<u8>) {
        if settings != self.job.settings() {
            self.is_reloading = self.is_ready();
            self.job.set_settings(settings);
            self.partitions.values_mut().for_each(|partition| partition.saved_settings = SavedSettings::Former);
        }
    }

    /// Why the archive is behind, while its writes fail.
    pub fn archive_error(&self) -> Option<&Unavailable> {
        self.partitions.values().find_map(|partition| partition.spool.error.as_ref())
    }

    /// The shards of the loaded partitions.
    pub fn shards(&mut self) -> impl Iterator<Item = &mut J::Shard> {
        self.partitions.values_mut().map(|partition| &mut partition.shard)
    }

    /// The shards that have recovered, each with the offset before which all of its rows are in the archive.
    pub fn ready_shards(&mut self) -> impl Iterator<Item = (&mut J::Shard, Offset)> {
        self.partitions.values_mut().filter(|partition| !partition.is_recovering()).map(|partition| {
            let saved = partition.checkpoint.saved;
            // A stem begins with the first offset that its rows cover, unless they come from another log.
            let first_offset = |stem: &str| stem.split('-').next()?.parse().ok().filter(|offset| *offset < saved);
            let archived = partition.spool.first().map_or(saved, |(entry, _)| first_offset(&entry.stem).unwrap_or(0));
            (&mut partition.shard, archived)
        })
    }

    /// The numbers of the loaded partitions.
    pub fn partitions(&self) -> Vec<i32> {
        self.partitions.keys().copied().collect()
    }

    /// The memory held by rows for the archive, by outputs that are not committed, and by a checkpoint under way.
    pub fn buffered_bytes(&self) -> usize {
        self.partitions.values().map(Partition::buffered_bytes).sum()
    }

    /// Loads the partitions that this instance has gained, and drops those that it has lost. Writes nothing.
    pub fn load(&mut self) -> Result<(), EngineError> {
        self.or_reset(Self::rebalance)
    }

    /// Processes what has arrived, waiting at most `wait` for it, then commits or checkpoints if that is due.
    pub fn step(&mut self, wait: Duration) -> Result<(), EngineError> {
        self.or_reset(|engine| engine.advance(wait))
    }

    /// Proves, by a commit, that this instance still holds the partition; `None` if it does not, or is recovering.
    ///
    /// Gives the stems whose archive files may still be written again. Compaction must leave those files alone.
    pub fn confirm(&mut self, number: i32) -> Result<Option<Vec<String>>, EngineError> {
        let Some(partition) = self.partitions.get(&number).filter(|partition| !partition.is_recovering()) else {
            return Ok(None);
        };
        let unfinished = partition.spool.first().map(|(entry, _)| entry.stem.clone()).into_iter().collect();
        self.or_reset(|engine| engine.commit(Some(number))).map(|()| Some(unfinished))
    }

    /// Finishes what the log holds, closes open windows, and saves and archives everything.
    pub fn close(&mut self) -> Result<(), EngineError> {
        self.or_reset(|engine| {
            let deadline = (engine.clock)() + engine.options.drain_time;
            engine.rebalance()?;
            if engine.drain(deadline)? {
                let now = (engine.clock)();
                for partition in engine.partitions.values_mut().filter(|partition| !partition.is_recovering()) {
                    partition.effects.appends.extend(partition.shard.ticks(now, true));
                }
                engine.commit(None)?;
                // Kafka writes a transaction's marker after it answers the commit. Only the second round is sure to
                // see it, and a marker left unread would look like a lost event once retention has deleted it.
                engine.drain(deadline)?;
                engine.drain(deadline)?;
            }
            engine.checkpoint_all()?;
            engine.archive_all()
        })
    }

    fn or_reset(&mut self, work: impl FnOnce(&mut Self) -> Result<(), EngineError>) -> Result<(), EngineError> {
        work(self).inspect_err(|_| {
            self.partitions.clear();
            (self.joined, self.is_reloading) = (false, false);
            self.slice_size = SliceSize::default();
            self.backend.reset();
        })
    }

    fn advance(&mut self, wait: Duration) -> Result<(), EngineError> {
        self.rebalance()?;
        let is_saving = self.partitions.values().any(|partition| partition.saving.is_some());
        // Backpressure: rows must not pile up faster than a slow link can save them.
        let behind = (is_saving && self.rows_over_budget(2)) || self.poll(wait, is_saving)?;
        let now = (self.clock)();
        if now >= self.last_tick_check + TICK_INTERVAL {
            self.tick_idle_machines(now);
        }
        if self.commit_is_due(now, behind) {
            self.commit(None)?;
        }
        if let Some(number) = self.checkpoint_due(now) {
            self.checkpoint_step(number)?;
        }
        self.is_reloading = self.is_reloading && self.partitions.values().any(Partition::is_recovering);
        self.archive_step(Duration::ZERO)
    }

    /// Returns whether more is waiting.
    fn poll(&mut self, wait: Duration, is_saving: bool) -> Result<bool, EngineError> {
        let partitions = &mut self.partitions;
        let wait = if is_saving || partitions.values().any(Partition::waits_for_checkpoint) {
            Duration::ZERO
        } else if self.archiving.is_busy() || partitions.values().any(Partition::needs_checkpoint) {
            wait / 10
        } else {
            wait
        };
        let behind = self.backend.poll(wait, &mut |number, delivery| {
            if let Some(partition) = partitions.get_mut(&number) {
                partition.take(delivery);
            }
        })?;
        self.shards().for_each(Shard::end_batch);
        Ok(behind)
    }

    /// Returns whether the end of the log was reached in time.
    fn drain(&mut self, deadline: Duration) -> Result<bool, EngineError> {
        let mut ends = BTreeMap::new();
        for number in self.partitions() {
            ends.insert(number, self.backend.end(number)?);
        }
        let is_behind = |partition: &Partition<J::Shard>| {
            partition.is_recovering() || ends.get(&partition.number()).is_some_and(|end| partition.position < *end)
        };
        while self.partitions.values().any(is_behind) {
            if (self.clock)() >= deadline {
                return Ok(false);
            }
            self.advance(COMMIT_INTERVAL)?;
        }
        Ok(true)
    }

    fn rebalance(&mut self) -> Result<(), EngineError> {
        let leases = self.backend.leases()?;
        self.joined = leases.is_some();
        let leases = leases.unwrap_or_default();
        for (number, _) in self.partitions.extract_if(.., |_, partition| !leases.contains(&partition.lease)) {
            self.backend.follow(number, None)?;
        }
        for lease in &leases {
            if !self.partitions.contains_key(&lease.placement.partition) {
                self.load_partition(*lease)?;
            }
        }
        metrics::PARTITIONS.set(leases.len() as i64);
        Ok(())
    }

    fn load_partition(&mut self, lease: Lease) -> Result<(), EngineError> {
        let partition = Partition::load(self.backend.as_mut(), &mut self.job, lease, self.options.accept_gap)?;
        self.backend.follow(partition.number(), Some(partition.position))?;
        self.partitions.insert(partition.number(), partition);
        Ok(())
    }

    fn tick_idle_machines(&mut self, now: Duration) {
        self.last_tick_check = now;
        let mut lag = 0;
        for (number, partition) in &mut self.partitions {
            // Under steady traffic the end keeps moving; having reached where it lately was is caught up enough.
            let caught_up = partition.end_at_last_check.is_some_and(|end| partition.position >= end);
            if caught_up && !partition.is_recovering() {
                partition.effects.appends.extend(partition.shard.ticks(now, false));
            }
            partition.end_at_last_check = self.backend.known_end(*number);
            lag += partition.end_at_last_check.map_or(0, |end| (end - partition.position).max(0));
        }
        metrics::LAG.set(lag);
    }

    fn commit_is_due(&self, now: Duration, behind: bool) -> bool {
        let waited = now.saturating_sub(self.last_commit);
        match self.partitions.values().map(|partition| partition.effects.len()).sum() {
            0 => waited >= POSITION_INTERVAL,
            effects => {
                let bytes: usize = self.partitions.values().map(|partition| partition.effects.output_bytes).sum();
                let is_full = effects >= MAX_UNCOMMITTED_EFFECTS || bytes >= MAX_UNCOMMITTED_BYTES;
                !behind || waited >= COMMIT_INTERVAL || is_full
            }
        }
    }

    /// A transaction with the progress of every partition that made any, and of `including` in any case.
    fn gather(&mut self, including: Option<i32>) -> Transaction<'static> {
        let mut transaction = Transaction::default();
        for (&number, partition) in &mut self.partitions {
            if partition.position > partition.published || partition.effects.len() > 0 || including == Some(number) {
                (partition.published, partition.effects.output_bytes) =
                    (partition.position.max(partition.published), 0);
                transaction.positions.push((number, partition.published));
                transaction.outputs.extend(partition.effects.outputs.drain(..).map(|output| (number, output)));
                transaction.appends.append(&mut partition.effects.appends);
            }
        }
        transaction
    }

    fn commit(&mut self, including: Option<i32>) -> Result<(), EngineError> {
        let transaction = self.gather(including);
        if !transaction.positions.is_empty() {
            let started = (self.clock)();
            metrics::commit(self.backend.as_mut(), transaction)?;
            self.last_commit = (self.clock)();
            self.slice_size.note_plain_commit(self.last_commit - started);
        }
        Ok(())
    }
}
