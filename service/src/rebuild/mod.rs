//! Rebuilds machines from the archive, on a thread of its own so that no alert waits for it.
//!
//! A shard notes which machines need it. For a group of them, this thread then
//!
//! 1. appends `Start` notes, from which on the shard keeps their new events and saves its rows at once;
//! 2. waits until the archive has all earlier rows;
//! 3. replays the archived and the kept events;
//! 4. appends each machine's new state, which the shard adopts and brings up to date.
//!
//! It can stop at any step. An attempt that nobody finishes is begun again by whoever holds the machine.

mod base;
mod pacing;
mod replay;
mod source;

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};
use std::thread::JoinHandle;
use std::time::{Duration, Instant};

use tokio::runtime::Handle;
use wearline_common::log::{Log, Record};
use wearline_common::rebuild::RebuildStep;
use wearline_engine::{Engine, EngineHandle, Instance};
use wearline_sink::archive::Archive;

use crate::job::PlantJob;
use crate::metrics::Counters;
use crate::shard::{DueRebuild, KeptEvents, StartedRebuild};
pub(crate) use base::{Base, add_later_events};
use pacing::Pacing;

const IDLE_INTERVAL: Duration = Duration::from_millis(200);
const WAIT_INTERVAL: Duration = Duration::from_millis(20);
/// How long the commit loop gets for reaching a note, or the archive for taking the rows before it.
const PATIENCE: Duration = Duration::from_secs(120);
/// A replay that is still running by then is cut off, and the next start begins it again.
const GRACE: Duration = Duration::from_secs(2);

pub(crate) struct RebuildThread {
    thread: JoinHandle<()>,
    is_stopped: Arc<AtomicBool>,
}

impl RebuildThread {
    /// Call it inside the runtime that the log needs.
    pub(crate) fn start(engine: EngineHandle<PlantJob>, log: Arc<dyn Log>, archive: Archive) -> std::io::Result<Self> {
        let is_stopped = Arc::new(AtomicBool::new(false));
        let rebuilder = Rebuilder { engine, log, archive, runtime: Handle::current(), is_stopped: is_stopped.clone() };
        Ok(RebuildThread { thread: crate::spawn("rebuild", move || rebuilder.run())?, is_stopped })
    }

    pub(crate) fn finish(self) {
        self.is_stopped.store(true, Ordering::Relaxed);
        self.thread.thread().unpark();
        crate::wait_for(&[self.thread], GRACE);
    }
}

struct Rebuilder {
    engine: EngineHandle<PlantJob>,
    log: Arc<dyn Log>,
    archive: Archive,
    runtime: Handle,
    is_stopped: Arc<AtomicBool>,
}

/// One machine of an attempt.
struct Task {
    machine: String,
    started: StartedRebuild,
}

impl Rebuilder {
    fn run(&self) {
        let mut pacing = Pacing::new();
        while self.pause(IDLE_INTERVAL) {
            while let Some(due) = self.due(&mut pacing).filter(|due| !due.is_empty() && !self.is_stopped()) {
                let (urgency, count) = (due[0].urgency, due.len());
                let attempt = Instance::random_number();
                let Some(tasks) = self.begin(due, attempt) else { break };
                let began = Instant::now();
                let is_whole = self.replay(&tasks, attempt).is_some();
                pacing.note_round(urgency, count, began.elapsed(), is_whole);
                if !is_whole || self.await_end(&tasks, attempt).is_none() {
                    break;
                }
            }
        }
    }

    /// The machines of the next attempt, which all have one urgency. It also answers `Prepare` notes.
    fn due(&self, pacing: &mut Pacing) -> Option<Vec<DueRebuild>> {
        let allowed = pacing.allowed();
        let (mut due, prepared) = self.engine.call(move |engine| {
            let (mut due, mut prepared, mut waiting) = (Vec::new(), Vec::new(), 0);
            // An attempt would only pile up events while it waits for the archive.
            let can_start = engine.archive_error().is_none();
            for (shard, archived) in engine.ready_shards() {
                waiting += shard.waiting_rebuilds();
                prepared.extend(shard.prepared_notes(archived));
                due.extend(shard.due_rebuilds(&allowed).filter(|_| can_start));
            }
            Counters::get().waiting_rebuilds.set(waiting as i64);
            Ok((due, prepared))
        })?;
        self.append(&prepared)?;
        let most_urgent = due.iter().map(|it| it.urgency).max()?;
        due.retain(|it| it.urgency == most_urgent);
        due.sort_by_key(|it| it.since);
        due.truncate(pacing.group_size());
        Some(due)
    }

    /// Leaves out the machines that this instance loses meanwhile.
    fn begin(&self, due: Vec<DueRebuild>, attempt: u64) -> Option<Vec<Task>> {
        let machines: Arc<[String]> = due.into_iter().map(|it| it.machine).collect();
        self.append(&machines.iter().map(|it| RebuildStep::Start { attempt }.record(it)).collect::<Vec<_>>())?;
        self.wait_until(move |engine| {
            let mut tasks = Vec::new();
            for (shard, archived) in engine.ready_shards() {
                for machine in machines.iter() {
                    match shard.started_rebuild(machine, attempt, archived) {
                        Some(started) if started.is_archived => tasks.push(Task { machine: machine.clone(), started }),
                        _ if shard.awaits_rebuild(machine) => return None,
                        _ => {}
                    }
                }
            }
            Some(tasks)
        })
    }

    /// `None` for a machine whose attempt cannot be finished.
    fn kept_events(&self, tasks: &[Task], attempt: u64) -> Option<Vec<Option<KeptEvents>>> {
        let machines: Vec<_> = tasks.iter().map(|task| task.machine.clone()).collect();
        self.engine.call(move |engine| {
            let shards: Vec<_> = engine.ready_shards().map(|(shard, _)| &*shard).collect();
            Ok(machines.iter().map(|it| shards.iter().find_map(|shard| shard.kept_events(it, attempt))).collect())
        })
    }

    /// Without this wait, an attempt whose result is still in the log would look abandoned.
    fn await_end(&self, tasks: &[Task], attempt: u64) -> Option<()> {
        let machines: Arc<[String]> = tasks.iter().map(|task| task.machine.clone()).collect();
        self.wait_until(move |engine| {
            let mut shards = engine.ready_shards();
            shards.all(|(shard, _)| machines.iter().all(|it| !shard.can_finish_rebuild(it, attempt))).then_some(())
        })
    }

    fn wait_until<T: Send + 'static>(
        &self,
        check: impl Fn(&mut Engine<PlantJob>) -> Option<T> + Clone + Send + 'static,
    ) -> Option<T> {
        let deadline = Instant::now() + PATIENCE;
        while Instant::now() < deadline && self.pause(WAIT_INTERVAL) {
            let check = check.clone();
            if let Some(found) = self.engine.call(move |engine| Ok(check(engine))).flatten() {
                return Some(found);
            }
        }
        None
    }

    /// The log reports its own errors.
    fn append(&self, records: &[Record]) -> Option<()> {
        let is_stored = || records.is_empty() || self.runtime.block_on(self.log.append(records)).is_ok();
        (!self.is_stopped() && is_stored()).then_some(())
    }

    /// Returns false once the service stops.
    fn pause(&self, time: Duration) -> bool {
        if !self.is_stopped() {
            std::thread::park_timeout(time);
        }
        !self.is_stopped()
    }

    fn is_stopped(&self) -> bool {
        self.is_stopped.load(Ordering::Relaxed)
    }
}
