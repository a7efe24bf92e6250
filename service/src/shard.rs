//! The machines of one partition: log entries in, outputs and archive rows out.

use std::fmt;
use std::sync::Arc;
use std::time::Duration;

use foldhash::HashMap;
use wearline_common::cpu_cache::{prefetch, same_name};
use wearline_common::feed::Published;
use wearline_common::log::{Batch, Note, Record};
use wearline_engine::{Effects, EngineError, LogEntry, Placement, Shard};
use wearline_ingest::{Origin, decode_own};
use wearline_processor::{Machine, Outputs, StateError, Verdict};
use wearline_schemas::detail::MachineDetail;
use wearline_schemas::{Channel, Collect, Event, Output, Reject, Tick, Time};
use wearline_sink::archive::Rows;

use super::job::JobContext;
use super::metrics::Counters;
use super::quiet::{Needs, Quiet};
use super::recent_rejects::RecentRejects;

pub(crate) const MACHINE_PREFIX: &str = "machine/";
const REJECTS_KEY: &str = "rejects";
const STOP_SEQUENCE_KEY: &str = "stop-sequence";

pub(crate) struct PlantShard {
    surroundings: Arc<JobContext>,
    counters: &'static Counters,
    state: State,
}

struct State {
    placement: Placement,
    /// At most `limits.machines`.
    slots: Vec<Slot>,
    places: HashMap<Box<str>, usize>,
    /// A machine's events usually come together.
    last_place: usize,
    recent_rejects: RecentRejects,
    rows: Rows,
    saved_stop_sequence: i64,
    outputs: Outputs,
    /// Not yet in the metric, whose atomic addition would wait for each reading's writes to memory.
    new_events: u64,
    /// Events of machines that live in other partitions.
    strays: Batch,
}

struct Slot {
    name: Box<str>,
    machine: Machine,
    changed: bool,
    quiet: Quiet,
}

impl PlantShard {
    pub(crate) fn new(surroundings: Arc<JobContext>, placement: Placement) -> PlantShard {
        let (slots, places, recent_rejects, rows, strays) = Default::default();
        let outputs = Outputs { items: Vec::new(), with_projections: true };
        let (last_place, saved_stop_sequence, new_events) = (0, 0, 0);
        let state = State {
            placement,
            slots,
            places,
            last_place,
            recent_rejects,
            rows,
            saved_stop_sequence,
            outputs,
            new_events,
            strays,
        };
        PlantShard { surroundings, counters: Counters::get(), state }
    }

    pub(crate) fn detail(&mut self, machine: &str) -> Option<MachineDetail> {
        let place = *self.state.places.get(machine)?;
        Some(self.state.slots[place].machine.detail(&self.surroundings.plant))
    }

    /// Rows for the archive are gathered in a recovery too; only publishing is off.
    fn hand_over(&mut self, entry: LogEntry<'_>, mut effects: Option<&mut Effects>) {
        for output in self.state.outputs.items.drain(..) {
            self.state.rows.output(&output, entry.written.unwrap_or_default());
            if let Some(effects) = &mut effects {
                let payload = self.surroundings.encoder.encode(&output);
                let (channel, key) = match output {
                    Output::Alert(alert) => (Channel::Alerts, alert.machine),
                    Output::Projection(projection) => (Channel::Projections, projection.machine),
                    Output::Reject(reject) => (Channel::Rejects, reject.source),
                };
                self.counters.outputs[channel as usize].inc();
                effects.publish(Published { channel, key, payload });
            }
        }
        let strays = std::mem::take(&mut self.state.strays);
        if let Some(effects) = effects {
            effects.appends.extend_from_slice(strays.records());
        }
    }
}

impl State {
    #[inline(always)]
    fn is_at(&self, place: usize, machine: &str) -> bool {
        self.slots.get(place).is_some_and(|slot| same_name(slot.name.as_bytes(), machine.as_bytes()))
    }

    #[inline(always)]
    fn place(&mut self, machine: &str) -> Option<usize> {
        if self.is_at(self.last_place, machine) { Some(self.last_place) } else { self.turn_to(machine) }
    }

    /// Machines tend to take turns in the order in which they were first heard.
    fn turn_to(&mut self, machine: &str) -> Option<usize> {
        if self.is_at(self.last_place + 1, machine) {
            self.last_place += 1;
            if let Some([next, after]) = self.slots.get(self.last_place + 1..).and_then(<[Slot]>::first_chunk) {
                prefetch(&*next.name);
                next.machine.prefetch();
                prefetch(after);
            }
        } else {
            self.last_place = *self.places.get(machine)?;
        }
        Some(self.last_place)
    }

    fn add(&mut self, name: &str, machine: Machine) -> usize {
        self.places.insert(name.into(), self.slots.len());
        self.slots.push(Slot { name: name.into(), machine, changed: false, quiet: Quiet::default() });
        self.slots.len() - 1
    }

    fn reject(&mut self, reject: Reject) {
        if self.recent_rejects.is_new(&reject) {
            self.outputs.items.push(Output::Reject(reject));
        }
    }
}

/// One entry of the log, as it is decoded.
struct Arrival<'a> {
    surroundings: &'a JobContext,
    state: &'a mut State,
    /// `None` in a recovery, whose events were counted the first time.
    counters: Option<&'a Counters>,
    written: Option<Time>,
}

impl Collect for Arrival<'_> {
    #[inline]
    fn event(&mut self, event: Event<'_>) {
        let Arrival { surroundings: JobContext { plant, context, log_name, .. }, state, .. } = self;
        let place = match state.place(event.machine) {
            Some(place) => place,
            None if !state.placement.holds(event.machine) => {
                self.counters.inspect(|counters| counters.forwarded());
                return state.strays.event(event);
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
        let slot = &mut state.slots[place];
        slot.changed = true;
        slot.quiet.hear();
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
            (_, Some(name)) => drop(self.state.add(name, load_machine(name, state, &self.surroundings.plant)?)),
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
        let (surroundings, state) = (&*self.surroundings, &mut self.state);
        match Note::parse(entry.payload) {
            None => {
                let position = Position(state.placement.partition, entry.offset);
                let origin = Origin { source: &surroundings.log_name, position: &position, received: entry.written };
                let counters = effects.is_some().then_some(self.counters);
                let mut arrival = Arrival { surroundings, state, counters, written: entry.written };
                decode_own(entry.payload, &origin, &surroundings.context, &mut arrival);
            }
            Some(Note::Reject(reject)) => state.reject(reject),
            Some(Note::Tick(tick)) => {
                if let Some(place) = state.place(&tick.machine) {
                    state.slots[place].changed = true;
                    state.slots[place].machine.tick(&surroundings.plant, &tick, &mut state.outputs);
                }
            }
        }
        if !self.state.outputs.items.is_empty() || !self.state.strays.is_empty() {
            self.hand_over(entry, effects);
        }
    }

    fn end_batch(&mut self) {
        self.counters.of(&Verdict::New).inc_by(std::mem::take(&mut self.state.new_events));
    }

    fn ticks(&mut self, now: Duration, closing: bool) -> Vec<Record> {
        let JobContext { window, .. } = &*self.surroundings;
        let tick = |Slot { name, machine, quiet, .. }: &mut Slot| {
            let needs = || Needs { needs_flush: machine.needs_flush(), silent_after: machine.silent_after() };
            let quiet = quiet.look(now, *window, closing, needs)?;
            Some(Note::Tick(Tick { machine: name.to_string(), after: machine.newest(), quiet }).record())
        };
        self.state.slots.iter_mut().filter_map(tick).collect()
    }

    fn unarchived_bytes(&self) -> usize {
        self.state.rows.bytes()
    }

    fn archive(&mut self, stem: &str) -> Result<(), EngineError> {
        let rows = self.state.rows.take();
        Ok(self.surroundings.archive.write(&rows, self.state.placement.partition, stem)?)
    }

    fn keys(&self) -> u64 {
        let State { slots, recent_rejects, rows, .. } = &self.state;
        slots.len() as u64 + u64::from(!recent_rejects.is_empty()) + u64::from(rows.last_stop_sequence > 0)
    }

    fn take_changed(&mut self) -> impl Iterator<Item = (String, Vec<u8>)> {
        let State { slots, recent_rejects, rows, saved_stop_sequence, .. } = &mut self.state;
        let stop_sequence = (std::mem::replace(saved_stop_sequence, rows.last_stop_sequence) < rows.last_stop_sequence)
            .then(|| (STOP_SEQUENCE_KEY.to_owned(), rows.last_stop_sequence.to_le_bytes().to_vec()));
        let rejects =
            std::mem::take(&mut recent_rejects.changed).then(|| (REJECTS_KEY.to_owned(), recent_rejects.save()));
        let machines = slots.iter_mut().filter(|slot| slot.changed).map(|slot| {
            slot.changed = false;
            let mut state = Vec::new();
            slot.machine.save(&mut state);
            (format!("{MACHINE_PREFIX}{}", slot.name), state)
        });
        machines.chain(rejects).chain(stop_sequence)
    }
}
