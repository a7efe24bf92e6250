//! Instances of the real engine and job, and the faults that are injected into them.

use std::sync::{Arc, Mutex, MutexGuard, Weak};
use std::time::Duration;

use rand::rngs::ChaCha8Rng;
use rand::{RngExt, SeedableRng};
use wearline_common::Notices;
use wearline_config::Settings;
use wearline_engine::{BackendLimits, Engine, EngineError, Job, Options};
use wearline_schemas::Time;
use wearline_service::PlantJob;

use crate::archiver::SimulatedArchiver;
use crate::backend::{Partition, SimulatedBackend};
use crate::inputs::POISON;
use crate::store::Store;

/// A few times the largest budget for rows that an instance is given.
pub(crate) const MAX_BUFFERED_BYTES: usize = 150_000;
pub(super) const INSTANCES: usize = 3;

/// How often each kind of fault happened, to show that the simulation reaches them all.
#[derive(Clone, Copy, Debug, Default)]
pub(super) struct FaultCounts {
    pub outages: u64,
    pub crashes: u64,
    pub freezes: u64,
    pub fenced: u64,
    pub torn_archive_writes: u64,
    pub archive_errors: u64,
    pub spool_reads: u64,
    pub merged_files: u64,
    /// Transactions that hold a part of a checkpoint, and not its end.
    pub slices: u64,
    pub quarantines: u64,
    pub reloads: u64,
    pub most_buffered_bytes: usize,
}

pub(super) struct State {
    pub random: ChaCha8Rng,
    pub partitions: Vec<Partition>,
    pub partition_count: i32,
    /// Off when a finished log is played again.
    pub takes_appends: bool,
    /// The chance of a fault at each call. At 0, nothing is left to chance.
    pub fault_rate: f64,
    pub archive_is_away: bool,
    pub counts: FaultCounts,
    now: Duration,
    pub epochs: u64,
    crashed: [bool; INSTANCES],
}

impl State {
    pub(super) fn chance(&mut self, probability: f64) -> bool {
        self.fault_rate > 0.0 && self.random.random_bool(probability)
    }

    pub(super) fn pass(&mut self, wait: Duration) {
        let wait = if self.chance(0.1) { 40 * wait } else { wait };
        self.now += wait;
    }

    pub(super) fn batch_size(&mut self) -> usize {
        if self.fault_rate > 0.0 { self.random.random_range(0..20) } else { usize::MAX }
    }

    pub(super) fn hand_over(&mut self, from: usize, to: usize) {
        self.epochs += 1;
        for partition in self.partitions.iter_mut().filter(|partition| partition.holder.0 == from) {
            partition.holder = (to, self.epochs);
        }
    }
}

pub(super) struct World {
    state: Mutex<State>,
    pub store: Store,
    /// An instance picks one of these when it starts, and when it reloads.
    settings: Vec<Settings>,
    engines: [Mutex<Option<Engine<PlantJob>>>; INSTANCES],
}

impl World {
    pub(super) fn new(
        seed: u64,
        partitions: Vec<Partition>,
        partition_count: i32,
        settings: Vec<Settings>,
    ) -> Arc<World> {
        let (counts, now, epochs, crashed) = Default::default();
        let random = ChaCha8Rng::seed_from_u64(seed);
        let state = State {
            random,
            partitions,
            partition_count,
            takes_appends: true,
            fault_rate: 0.0,
            archive_is_away: false,
            counts,
            now,
            epochs,
            crashed,
        };
        Arc::new(World { state: Mutex::new(state), store: Store::new(), settings, engines: Default::default() })
    }

    pub(super) fn state(&self) -> MutexGuard<'_, State> {
        self.state.lock().unwrap()
    }

    pub(super) fn step(self: &Arc<Self>, instance: usize) {
        self.drive(instance, |engine| engine.step(Duration::from_millis(100)));
    }

    /// Returns whether the instance closed cleanly. It starts again at its next step.
    pub(super) fn close(self: &Arc<Self>, instance: usize) -> bool {
        let closed = self.drive(instance, Engine::close);
        self.crash(instance);
        closed
    }

    pub(super) fn crash(&self, instance: usize) {
        self.state().crashed[instance] = true;
    }

    /// Gives the instance any of the settings, which may be those that it has.
    pub(super) fn reload(self: &Arc<Self>, instance: usize) {
        let chosen = self.state().random.random_range(0..self.settings.len());
        self.reload_with(instance, &self.settings[chosen]);
    }

    pub(super) fn reload_with(self: &Arc<Self>, instance: usize, settings: &Settings) {
        let job = PlantJob::new(settings, Notices::default()).unwrap();
        self.drive(instance, |engine| {
            let was_ready = engine.is_ready();
            engine.reload(job.settings().to_vec());
            assert_eq!(engine.is_ready(), was_ready);
            Ok(())
        });
        self.state().counts.reloads += 1;
    }

    /// As the service does it. An injected fault cuts it short at any of its steps.
    pub(crate) fn compact(self: &Arc<Self>, instance: usize) {
        if self.state().archive_is_away {
            return;
        }
        for partition in 0..crate::PARTITIONS as i32 {
            let confirm = || {
                let mut unfinished = None;
                self.drive(instance, |engine| engine.confirm(partition).map(|confirmed| unfinished = confirmed));
                unfinished
            };
            let report = self.store.archive().compact(partition, Time::MAX, &confirm).unwrap();
            self.state().counts.merged_files += report.replaced_files as u64;
        }
    }

    pub(crate) fn finish_compaction(&self) {
        for partition in 0..crate::PARTITIONS as i32 {
            assert!(self.store.archive().compact(partition, Time::MAX, &|| Some(Vec::new())).unwrap().finished);
        }
    }

    fn drive(
        self: &Arc<Self>,
        instance: usize,
        work: impl FnOnce(&mut Engine<PlantJob>) -> Result<(), EngineError>,
    ) -> bool {
        // An instance that is frozen in the middle of a step stays so.
        let Ok(mut engine) = self.engines[instance].try_lock() else { return false };
        if std::mem::take(&mut self.state().crashed[instance]) {
            *engine = None;
        }
        let engine = engine.get_or_insert_with(|| self.start(instance));
        let outcome = work(engine);
        let (bytes, mut state) = (engine.buffered_bytes(), self.state());
        assert!(bytes <= MAX_BUFFERED_BYTES, "{bytes} bytes are buffered");
        state.counts.most_buffered_bytes = bytes.max(state.counts.most_buffered_bytes);
        drop(state);
        match outcome {
            Ok(()) => true,
            Err(EngineError::Unavailable(_)) => false,
            Err(EngineError::Fatal(reason)) => panic!("{reason}"),
        }
    }

    fn start(self: &Arc<Self>, instance: usize) -> Engine<PlantJob> {
        let view = InstanceView { world: Arc::downgrade(self), instance };
        let mut state = self.state();
        let has_faults = state.fault_rate > 0.0;
        let options = Options {
            checkpoint_interval: Duration::from_secs(if has_faults {
                state.random.random_range(2..30)
            } else {
                100_000
            }),
            unarchived_bytes: if has_faults { state.random.random_range(4_000..40_000) } else { usize::MAX },
            token: format!("{:012x}", state.random.random::<u32>()),
            accept_gap: false,
            drain_time: Duration::from_secs(if has_faults { 1 } else { 1_000 }),
        };
        let settings = &self.settings[state.random.random_range(0..self.settings.len())];
        let job = PlantJob::new(settings, Notices::default()).unwrap().panicking_on(Some(POISON));
        let archiver = Box::new(SimulatedArchiver { view: view.clone(), task: None });
        let limits = BackendLimits {
            compresses_outputs: true,
            part_bytes: state.random.random_range(500..8_000),
            output_bytes: usize::MAX,
            is_remote: state.chance(0.8),
        };
        let clock = view.clone();
        Engine::new(
            Box::new(SimulatedBackend::new(view, limits)),
            archiver,
            job,
            options,
            Box::new(move || clock.world().state().now),
        )
    }
}

/// One instance's view of the world.
#[derive(Clone)]
pub(super) struct InstanceView {
    world: Weak<World>,
    pub instance: usize,
}

impl InstanceView {
    pub(super) fn world(&self) -> Arc<World> {
        self.world.upgrade().unwrap()
    }

    /// Called at every step of the commit scheme.
    pub(super) fn maybe_fail(&self) -> Result<(), EngineError> {
        let world = self.world();
        let mut state = world.state();
        let rate = state.fault_rate;
        if !state.chance(rate) {
            return Ok(());
        }
        match state.random.random_range(0..3) {
            0 => state.counts.outages += 1,
            1 => {
                state.counts.crashes += 1;
                state.crashed[self.instance] = true;
            }
            _ => {
                // It freezes here, another takes over and works for a while, and then it wakes knowing nothing.
                state.counts.freezes += 1;
                let successor = (self.instance + state.random.random_range(1..INSTANCES)) % INSTANCES;
                let steps = state.random.random_range(0..8);
                state.hand_over(self.instance, successor);
                drop(state);
                (0..steps).for_each(|_| world.step(successor));
                return Ok(());
            }
        }
        Err(EngineError::unavailable("injected"))
    }
}
