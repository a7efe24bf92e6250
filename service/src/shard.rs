//! The machines of one partition: log entries in, outputs and archive rows out.

use std::fmt;
use std::sync::Arc;
use std::time::Duration;

use foldhash::HashMap;
use wearline_common::cpu_cache::{prefetch, same_name};
use wearline_common::feed::Published;
use wearline_common::log::{Batch, Note, Record};
use wearline_engine::{Effects, EngineError, LogEntry, Placement, Shard, StateChange};
use wearline_ingest::{Origin, decode_own};
use wearline_processor::{Machine, Outputs, StateError, Verdict};
use wearline_schemas::detail::MachineDetail;
use wearline_schemas::{Channel, Collect, Event, Output, Reject, Tick, Time};
use wearline_sink::archive::Rows;

use super::idle::{IdleTimer, TickNeeds};
use super::job::JobContext;
use super::metrics::Counters;
use super::recent_rejects::RecentRejects;

pub(crate) const MACHINE_PREFIX: &str = "machine/";
const REJECTS_KEY: &str = "rejects";
const STOP_SEQUENCE_KEY: &str = "stop-sequence";

/// The machines of one partition, and their rows that wait for the archive.
pub struct PlantShard {
    context: Arc<JobContext>,
    counters: &'static Counters,
    state: State,
}

struct State {
    placement: Placement,
    /// At most `limits.machines`.
    slots: Vec<MachineSlot>,
    indexes: HashMap<Box<str>, usize>,
    /// A machine's events usually come together.
    last_index: usize,
    recent_rejects: RecentRejects,
    rows: Rows,
    saved_stop_sequence: i64,
    outputs: Outputs,
    /// Not yet in the metric, whose atomic addition would wait for each reading's writes to memory.
    new_events: u64,
    /// Events of machines that live in other partitions.
    misrouted: Batch,
}

struct MachineSlot {
    name: Box<str>,
    machine: Machine,
    changed: bool,
    quiet: IdleTimer,
}

impl PlantShard {
    pub(crate) fn new(context: Arc<JobContext>, placement: Placement) -> PlantShard {
        let (slots, indexes, recent_rejects, rows, misrouted) = Default::default();
        let outputs = Outputs { items: Vec::new(), with_projections: true };
        let (last_index, saved_stop_sequence, new_events) = (0, 0, 0);
        let state = State {
            placement,
            slots,
            indexes,
            last_index,
            recent_rejects,
            rows,
            saved_stop_sequence,
            outputs,
            new_events,
            misrouted,
        };
        PlantShard { context, counters: Counters::get(), state }
    }

    pub(crate) fn detail(&mut self, machine: &str) -> Option<MachineDetail> {
        let index = *self.state.indexes.get(machine)?;
        Some(self.state.slots[index].machine.detail(&self.context.plant))
    }

    /// Rows for the archive are gathered in a recovery too; only publishing is off.
    fn emit(&mut self, entry: LogEntry<'_>, mut effects: Option<&mut Effects>) {
        for output in self.state.outputs.items.drain(..) {
            self.state.rows.output(&output, entry.written.unwrap_or_default());
            if let Some(effects) = &mut effects {
                let payload = self.context.encoder.encode(&output);
                let (channel, key) = match output {
                    Output::Alert(alert) => (Channel::Alerts, alert.machine),
                    Output::Projection(projection) => (Channel::Projections, projection.machine),
                    Output::Reject(reject) => (Channel::Rejects, reject.source),
                };
                self.counters.outputs[channel as usize].inc();
                effects.publish(Published { channel, key, payload });
            }
        }
        let misrouted = std::mem::take(&mut self.state.misrouted);
        if let Some(effects) = effects {
            effects.appends.extend_from_slice(misrouted.records());
        }
    }
}

impl State {
    #[inline(always)]
    fn is_at(&self, index: usize, machine: &str) -> bool {
        self.slots.get(index).is_some_and(|slot| same_name(slot.name.as_bytes(), machine.as_bytes()))
    }

    #[inline(always)]
    fn index(&mut self, machine: &str) -> Option<usize> {
        if self.is_at(self.last_index, machine) { Some(self.last_index) } else { self.find_index(machine) }
    }

    /// Machines tend to take turns in the order in which they were first heard.
    fn find_index(&mut self, machine: &str) -> Option<usize> {
        if self.is_at(self.last_index + 1, machine) {
            self.last_index += 1;
            if let Some([next, after]) = self.slots.get(self.last_index + 1..).and_then(<[MachineSlot]>::first_chunk) {
                prefetch(&*next.name);
                next.machine.prefetch();
                prefetch(after);
            }
        } else {
            self.last_index = *self.indexes.get(machine)?;
        }
        Some(self.last_index)
    }

    fn add(&mut self, name: &str, machine: Machine) -> usize {
        self.indexes.insert(name.into(), self.slots.len());
        self.slots.push(MachineSlot { name: name.into(), machine, changed: false, quiet: IdleTimer::default() });
        self.slots.len() - 1
    }

    fn reject(&mut self, reject: Reject) {
        if self.recent_rejects.is_new(&reject) {
            self.outputs.items.push(Output::Reject(reject));
        }
    }
}

/// One entry of the log, as it is decoded.
struct EntryCollector<'a> {
    context: &'a JobContext,
    state: &'a mut State,
    /// `None` in a recovery, whose events were counted the first time.
    counters: Option<&'a Counters>,
    written: Option<Time>,
}

impl Collect for EntryCollector<'_> {
    #[inline]
    fn event(&mut self, event: Event<'_>) {
        let EntryCollector { context: JobContext { plant, decoding: context, log_name, .. }, state, .. } = self;
        let index = match state.index(event.machine) {
            Some(index) => index,
            None if !state.placement.holds(event.machine) => {
                self.counters.inspect(|counters| counters.forwarded());
                return state.misrouted.event(event);
            }
            None if state.slots.len() < context.limits.machines => {
                state.add(event.machine, Machine::new(event.machine, plant))
            }
            None => {
                self.counters.inspect(|counters| counters.refused.inc());
                return state.reject(wearline_processor::reject_extra_machine(
                    &event,
                    log_name,
                    context.limits.machines,
                    self.written,
                ));
            }
        };
        let slot = &mut state.slots[index];
        slot.changed = true;
        slot.quiet.note_event();
        let verdict = slot.machine.apply(plant, &event, &mut state.outputs);
        match (self.counters, &verdict) {
            (Some(_), Verdict::New) => state.new_events += 1,
            (Some(counters), _) => counters.of(&verdict).inc(),
            (None, _) => {}
        }
        match verdict {
            Verdict::New => state.rows.event(&event, self.written.unwrap_or_default(), false),
            Verdict::PossibleDuplicate => state.rows.event(&event, self.written.unwrap_or_default(), true),
            Verdict::Duplicate => {}
            Verdict::Refused(reason) => {
                state.reject(wearline_processor::reject_event(&event, log_name, &reason, self.written))
            }
        }
    }

    fn reject(&mut self, reject: Reject) {
        self.state.reject(reject);
    }
}

struct Position(i32, i64);

impl fmt::Display for Position {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "partition {}, offset {}", self.0, self.1)
    }
}

pub(crate) fn load_machine(
    name: &str,
    state: &[u8],
    plant: &wearline_processor::Plant,
) -> Result<Machine, EngineError> {
    Machine::load(state, plant).map_err(|error| match error {
        StateError::Newer { .. } => EngineError::newer(format_args!("the state of machine {name:?}")),
        damaged => EngineError::damaged(format_args!("machine {name:?}: {damaged}")),
    })
}

impl Shard for PlantShard {
    fn restore(&mut self, key: &str, state: &[u8]) -> Result<(), EngineError> {
        let unknown = || EngineError::newer(format_args!("the saved {key:?}"));
        match (key, key.strip_prefix(MACHINE_PREFIX)) {
            (_, Some(name)) => drop(self.state.add(name, load_machine(name, state, &self.context.plant)?)),
            (REJECTS_KEY, _) => self.state.recent_rejects = RecentRejects::load(state).ok_or_else(unknown)?,
            (STOP_SEQUENCE_KEY, _) => {
                self.state.saved_stop_sequence = state.try_into().map(i64::from_le_bytes).map_err(|_| unknown())?;
                self.state.rows.last_stop_sequence = self.state.saved_stop_sequence;
            }
            _ => return Err(unknown()),
        }
        Ok(())
    }

    #[inline]
    fn apply(&mut self, entry: LogEntry<'_>, effects: Option<&mut Effects>) {
        let (context, state) = (&*self.context, &mut self.state);
        match Note::parse(entry.payload) {
            None => {
                let position = Position(state.placement.partition, entry.offset);
                let origin = Origin { source: &context.log_name, position: &position, received: entry.written };
                let counters = effects.is_some().then_some(self.counters);
                let mut collector = EntryCollector { context, state, counters, written: entry.written };
                decode_own(entry.payload, &origin, &context.decoding, &mut collector);
            }
            Some(Note::Reject(reject)) => state.reject(reject),
            Some(Note::Tick(tick)) => {
                if let Some(index) = state.index(&tick.machine) {
                    state.slots[index].changed = true;
                    state.slots[index].machine.tick(&context.plant, &tick, &mut state.outputs);
                }
            }
        }
        if !self.state.outputs.items.is_empty() || !self.state.misrouted.is_empty() {
            self.emit(entry, effects);
        }
    }

    fn end_batch(&mut self) {
        self.counters.of(&Verdict::New).inc_by(std::mem::take(&mut self.state.new_events));
    }

    fn ticks(&mut self, now: Duration, closing: bool) -> Vec<Record> {
        let JobContext { window, .. } = &*self.context;
        let tick = |MachineSlot { name, machine, quiet, .. }: &mut MachineSlot| {
            let needs = || TickNeeds { needs_flush: machine.needs_flush(), silent_after: machine.silent_after() };
            let quiet = quiet.check(now, *window, closing, needs)?;
            Some(Note::Tick(Tick { machine: name.to_string(), after: machine.newest(), quiet }).record())
        };
        self.state.slots.iter_mut().filter_map(tick).collect()
    }

    fn unarchived_bytes(&self) -> usize {
        self.state.rows.bytes()
    }

    fn archive(&mut self, stem: &str) -> Result<(), EngineError> {
        let rows = self.state.rows.take();
        Ok(self.context.archive.write(&rows, self.state.placement.partition, stem)?)
    }

    fn keys(&self) -> u64 {
        let State { slots, recent_rejects, rows, .. } = &self.state;
        slots.len() as u64 + u64::from(!recent_rejects.is_empty()) + u64::from(rows.last_stop_sequence > 0)
    }

    fn take_changed(&mut self, all: bool) -> impl Iterator<Item = StateChange> {
        let State { slots, recent_rejects, rows, saved_stop_sequence, .. } = &mut self.state;
        let saved_sequence = std::mem::replace(saved_stop_sequence, rows.last_stop_sequence);
        let stop_sequence = (rows.last_stop_sequence > if all { 0 } else { saved_sequence })
            .then(|| (STOP_SEQUENCE_KEY.to_owned(), rows.last_stop_sequence.to_le_bytes().to_vec()));
        let rejects = (std::mem::take(&mut recent_rejects.changed) || all && !recent_rejects.is_empty())
            .then(|| (REJECTS_KEY.to_owned(), recent_rejects.save()));
        let machines = slots.iter_mut().filter(move |slot| all || slot.changed).map(|slot| {
            slot.changed = false;
            let mut state = Vec::new();
            slot.machine.save(&mut state);
            (format!("{MACHINE_PREFIX}{}", slot.name), state)
        });
        machines.chain(rejects).chain(stop_sequence).map(|(key, value)| (key, Some(value)))
    }
}
