//! The commit scheme. It does no I/O of its own and is handed the time, so a simulation can run it.
//!
//! A commit makes outputs and the position that they cover visible together. A checkpoint first records the range that
//! it covers, then writes that range's archive files, then saves the changed machines. After any error the loop drops
//! what it holds and recovers from the last checkpoint, exactly as after a crash.

use std::collections::BTreeMap;
use std::time::Duration;

use crate::partition::{Partition, SavedSettings};
use crate::state_codec::{self, Pending, SETTINGS_KEY, SHARD_PREFIX};
use crate::{Backend, EngineError, Job, Lease, Shard, StateWrites, Transaction, metrics};

/// The longest that an output waits while the loop works through a backlog.
const COMMIT_INTERVAL: Duration = Duration::from_millis(100);
/// A position that covers no output only serves lag monitors, and can wait longer.
const POSITION_INTERVAL: Duration = Duration::from_millis(500);
const TICK_INTERVAL: Duration = Duration::from_millis(250);
const MAX_UNCOMMITTED_EFFECTS: usize = 2_000;
const MAX_UNCOMMITTED_BYTES: usize = 2 << 20;
/// Bounds the work of a recovery where few entries become rows, as in a flood of duplicates.
const MAX_UNSAVED_LOG_BYTES: usize = 1 << 30;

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
    last_commit: Duration,
    last_tick_check: Duration,
}

impl<J: Job> Engine<J> {
    /// Reads nothing yet.
    pub fn new(backend: Box<dyn Backend + Send>, job: J, options: Options, clock: Clock) -> Self {
        let (last_commit, last_tick_check) = (Duration::ZERO, Duration::ZERO);
        Engine {
            backend,
            job,
            options,
            clock,
            partitions: BTreeMap::new(),
            joined: false,
            last_commit,
            last_tick_check,
        }
    }

    /// Whether every partition of this instance is loaded and recovered.
    pub fn is_ready(&self) -> bool {
        self.joined && !self.partitions.values().any(Partition::is_recovering)
    }

    /// The shards of the loaded partitions.
    pub fn shards(&mut self) -> impl Iterator<Item = &mut J::Shard> {
        self.partitions.values_mut().map(|partition| &mut partition.shard)
    }

    /// The numbers of the loaded partitions.
    pub fn partitions(&self) -> Vec<i32> {
        self.partitions.keys().copied().collect()
    }

    /// Loads the partitions that this instance has gained, and drops those that it has lost. Writes nothing.
    pub fn load(&mut self) -> Result<(), EngineError> {
        self.or_reset(Self::rebalance)
    }

    /// Processes what has arrived, waiting at most `wait` for it, then commits or checkpoints if that is due.
    pub fn step(&mut self, wait: Duration) -> Result<(), EngineError> {
        self.or_reset(|engine| engine.advance(wait))
    }

    /// Proves, by a commit, that this instance still holds the partition and has no checkpoint under way in it.
    pub fn confirm(&mut self, number: i32) -> Result<bool, EngineError> {
        if self.partitions.get(&number).is_none_or(Partition::is_recovering) {
            return Ok(false);
        }
        self.or_reset(|engine| engine.commit(Some(number))).map(|()| true)
    }

    /// Finishes what the log holds, closes open windows, and archives and saves everything.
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
                engine.drain(deadline)?;
            }
            for number in engine.partitions() {
                let partition = &engine.partitions[&number];
                if !partition.is_recovering() && partition.position > partition.checkpoint.saved {
                    engine.checkpoint(number)?;
                }
            }
            Ok(())
        })
    }

    fn or_reset(&mut self, work: impl FnOnce(&mut Self) -> Result<(), EngineError>) -> Result<(), EngineError> {
        work(self).inspect_err(|_| {
            self.partitions.clear();
            self.joined = false;
            self.backend.reset();
        })
    }

    fn advance(&mut self, wait: Duration) -> Result<(), EngineError> {
        self.rebalance()?;
        let partitions = &mut self.partitions;
        let wait = if partitions.values().any(Partition::needs_checkpoint) { wait / 10 } else { wait };
        let behind = self.backend.poll(wait, &mut |number, delivery| {
            if let Some(partition) = partitions.get_mut(&number) {
                partition.take(delivery);
            }
        })?;
        self.shards().for_each(Shard::end_batch);
        self.checkpoint_recovered()?;
        let now = (self.clock)();
        if now >= self.last_tick_check + TICK_INTERVAL {
            self.tick_idle_machines(now);
        }
        if self.commit_is_due(now, behind) {
            self.commit(None)?;
        }
        self.checkpoint_due(now).map_or(Ok(()), |number| self.checkpoint(number))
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

    fn checkpoint_recovered(&mut self) -> Result<(), EngineError> {
        let arrived = |partition: &&Partition<J::Shard>| {
            partition.needs_checkpoint() && partition.position >= partition.published
        };
        while let Some(partition) = self.partitions.values().find(arrived) {
            let (number, lease, position) = (partition.number(), partition.lease, partition.position);
            let saved_settings = partition.saved_settings;
            self.checkpoint(number)?;
            if saved_settings == SavedSettings::Former {
                self.partitions.remove(&number);
                self.load_partition(lease)?;
            } else {
                // Entries that arrived before this checkpoint were dropped, so read them again.
                self.backend.follow(number, Some(position))?;
            }
        }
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
                (partition.published, partition.effects.output_bytes) = (partition.position, 0);
                transaction.positions.push((number, partition.position));
                transaction.outputs.extend(partition.effects.outputs.drain(..).map(|output| (number, output)));
                transaction.appends.append(&mut partition.effects.appends);
            }
        }
        transaction
    }

    fn commit(&mut self, including: Option<i32>) -> Result<(), EngineError> {
        let transaction = self.gather(including);
        if !transaction.positions.is_empty() {
            metrics::commit(self.backend.as_mut(), transaction)?;
            self.last_commit = (self.clock)();
        }
        Ok(())
    }

    /// At most one at a time, so that outputs keep flowing between checkpoints.
    fn checkpoint_due(&mut self, now: Duration) -> Option<i32> {
        let (mut unarchived, mut state) = (0, 0);
        for partition in self.partitions.values_mut() {
            if partition.position > partition.checkpoint.saved {
                partition.unsaved_since.get_or_insert(now);
            }
            unarchived += partition.shard.unarchived_bytes();
            state += partition.state_bytes;
        }
        metrics::UNARCHIVED.set(unarchived as i64);
        let mut candidates = self.partitions.values().filter(|it| it.unsaved_since.is_some() && !it.is_recovering());
        let due = if unarchived > self.options.unarchived_bytes.max(state / 2) {
            candidates.max_by_key(|partition| partition.shard.unarchived_bytes())
        } else {
            candidates.find(|partition| {
                partition.unsaved_since.is_some_and(|since| now - since >= self.options.checkpoint_interval)
                    || partition.unsaved_log_bytes > MAX_UNSAVED_LOG_BYTES
            })
        };
        due.map(Partition::number)
    }

    fn checkpoint(&mut self, number: i32) -> Result<(), EngineError> {
        let started = (self.clock)();
        let mut transaction = self.gather(Some(number));
        let partition = self.partitions.get_mut(&number).expect("only a loaded partition is checkpointed");
        let (start, end) = (partition.checkpoint.saved, partition.position);
        if end > start {
            let stem = format!("{start:012}-{end:012}-{}", self.options.token);
            let stem = partition.checkpoint.pending.get_or_insert(Pending { end, stem }).stem.clone();
            // Also when a recovery finishes a recorded checkpoint: a fenced instance must not get to write files.
            let entries = Box::new(std::iter::once(partition.checkpoint.entry()));
            transaction.state = Some(StateWrites { partition: number, entries, archived: start });
            metrics::commit(self.backend.as_mut(), transaction)?;
            partition.shard.archive(&stem)?;
            transaction = Transaction { positions: vec![(number, end)], ..Transaction::default() };
        }

        partition.checkpoint.saved = end;
        partition.checkpoint.pending = None;
        partition.checkpoint.shard_keys = partition.shard.keys();
        let settings = (partition.saved_settings != SavedSettings::Current || partition.is_old_format)
            .then(|| (SETTINGS_KEY.to_owned(), Some(state_codec::encode(self.job.settings().to_vec()))));
        let mut state_bytes = 0;
        let changed = partition.shard.take_changed(partition.is_old_format);
        let changed = changed.inspect(|(_, state)| state_bytes += state.as_ref().map_or(0, Vec::len));
        let changed = changed.map(|(key, state)| (format!("{SHARD_PREFIX}{key}"), state.map(state_codec::encode)));
        let entries = Box::new(changed.chain(settings).chain([partition.checkpoint.entry()]));
        let state = Some(StateWrites { partition: number, entries, archived: end });
        metrics::commit(self.backend.as_mut(), Transaction { state, ..transaction })?;

        (partition.saved_settings, partition.is_old_format, partition.skipped) = (SavedSettings::Current, false, false);
        (partition.unsaved_since, partition.unsaved_log_bytes, partition.state_bytes) = (None, 0, state_bytes);
        self.last_commit = (self.clock)();
        metrics::STATE_BYTES.inc_by(state_bytes as u64);
        metrics::CHECKPOINT_SECONDS.observe((self.last_commit - started).as_secs_f64());
        Ok(())
    }
}
