//! Sorts one input's events into runs, machine by machine.

use std::collections::BTreeMap;
use std::io;
use std::sync::{Arc, Mutex, PoisonError};

use foldhash::HashMap;
use wearline_cpu_cache::same_name;
use wearline_processor::Plant;
use wearline_schemas::{Body, Collect, Event, Reject, Time};

use super::item::{Item, ItemWriter};
use super::rejects::SpooledRejects;
use super::run::Run;
use super::spool::Spool;
use super::withdrawals::StoredEvents;

/// How much each thread buffers before it writes runs. Unused capacity of the buffers is not counted.
const BUFFER_BYTES: usize = 16 << 20;

/// Enforces `[limits] machines` over all inputs together. As in the service, each kind of machine has its own count, so
/// names that no setting describes never crowd out those that one does.
pub(super) struct MachineLimit<'a> {
    admitted: Mutex<AdmittedMachines>,
    limit: usize,
    plant: &'a Plant,
}

/// Each machine is counted by the event with which it was admitted. An unused one that later sends more than readings
/// is counted as undescribed too.
#[derive(Default)]
struct AdmittedMachines {
    /// Each name, and whether it is counted as unused alone.
    names: HashMap<String, bool>,
    described: usize,
    /// Not described, but with states, stops, maintenance or usage, which need no settings.
    undescribed: usize,
    /// With a reading that nothing describes.
    unused: usize,
}

impl<'a> MachineLimit<'a> {
    pub(super) fn new(limit: usize, plant: &'a Plant) -> Self {
        MachineLimit { admitted: Mutex::default(), limit, plant }
    }

    fn admits(&self, event: &Event<'_>) -> bool {
        let admitted = &mut *self.admitted.lock().unwrap_or_else(PoisonError::into_inner);
        let is_reading = matches!(event.body, Body::Reading { .. });
        if let Some(is_unused) = admitted.names.get_mut(event.machine) {
            if *is_unused && !is_reading {
                *is_unused = false;
                admitted.undescribed += 1;
            }
            return true;
        }
        let is_described = self.plant.describes(event);
        let (others, count) = match (is_described, is_reading) {
            (true, _) => (0, &mut admitted.described),
            (false, true) => (0, &mut admitted.unused),
            (false, false) => (admitted.described, &mut admitted.undescribed),
        };
        let has_room = others + *count < self.limit;
        if has_room {
            *count += 1;
            admitted.names.insert(event.machine.to_owned(), is_reading && !is_described);
        }
        has_room
    }
}

#[derive(Default)]
pub(super) struct SortedInput {
    /// By the name that the events came with.
    pub machines: BTreeMap<String, MachineRuns>,
    pub rejects: SpooledRejects,
    pub event_count: u64,
    /// For rows of a file, how many have been given a sequence.
    pub numbered_rows: Option<i64>,
}

#[derive(Default)]
pub(super) struct MachineRuns {
    pub runs: Vec<Run>,
    pub withdrawals: StoredEvents,
    /// The first and the last time in `runs`.
    pub period: Option<(Time, Time)>,
    pub has_ids: bool,
    /// Whether the [`MachineLimit`] has been told that it sends more than readings.
    has_other_events: bool,
}

#[derive(Default)]
struct SortBuffer {
    bytes: Vec<u8>,
    /// Each item's time, and its start and end in `bytes`.
    items: Vec<(Time, u32, u32)>,
}

impl SortBuffer {
    /// Returns the memory that the item takes.
    #[inline]
    fn push(&mut self, item: &Item<'_>, writer: &mut ItemWriter) -> usize {
        let start = self.bytes.len();
        writer.write(item, &mut self.bytes);
        self.items.push((item.0, start as u32, self.bytes.len() as u32));
        self.bytes.len() - start + size_of::<(Time, u32, u32)>()
    }

    fn spill(mut self, spool: &Spool) -> io::Result<Option<Run>> {
        self.items.sort_unstable();
        let items = self.items.iter().map(|(_, start, end)| &self.bytes[*start as usize..*end as usize]);
        self.items.first().map(|(first, ..)| Run::write(spool, *first, items)).transpose()
    }
}

pub(super) struct Sorter<'a> {
    spool: &'a Spool,
    machine_limit: &'a MachineLimit<'a>,
    /// Each machine's index in `machines`.
    indexes: HashMap<String, usize>,
    machines: Vec<(String, SortBuffer, MachineRuns)>,
    /// The machine of the previous event, tried first because a machine's events usually come together.
    last_index: usize,
    writer: ItemWriter,
    buffered_bytes: usize,
    /// After a withdrawal, the place of every row matters.
    has_withdrawals: bool,
    sorted: SortedInput,
    /// `Collect` cannot fail, so the first error is kept for `finish`.
    error: io::Result<()>,
}

impl<'a> Sorter<'a> {
    pub(super) fn new(spool: &'a Spool, machine_limit: &'a MachineLimit<'a>) -> Self {
        let (indexes, machines, writer, sorted) = Default::default();
        Sorter {
            spool,
            machine_limit,
            indexes,
            machines,
            last_index: 0,
            writer,
            buffered_bytes: 0,
            has_withdrawals: false,
            sorted,
            error: Ok(()),
        }
    }

    /// For the rows of a file, whose order is their order of arrival.
    pub(super) fn numbering_rows(mut self) -> Self {
        self.sorted.numbered_rows = Some(0);
        self
    }

    pub(super) fn finish(mut self) -> io::Result<SortedInput> {
        self.spill_events()?;
        self.error?;
        let names: Arc<[_]> = self.writer.names.into();
        let runs = self.machines.iter_mut().flat_map(|(.., machine)| &mut machine.runs);
        runs.for_each(|run| run.names = names.clone());
        self.sorted.machines = self.machines.into_iter().map(|(name, _, runs)| (name, runs)).collect();
        Ok(self.sorted)
    }

    fn index_of(&mut self, event: &Event<'_>) -> Option<usize> {
        let machine = event.machine;
        if self.machines.get(self.last_index).is_none_or(|(name, ..)| !same_name(name.as_bytes(), machine.as_bytes())) {
            self.last_index = match self.indexes.get(machine) {
                Some(index) => *index,
                None if self.machine_limit.admits(event) => {
                    self.indexes.insert(machine.to_owned(), self.machines.len());
                    self.machines.push((machine.to_owned(), SortBuffer::default(), MachineRuns::default()));
                    self.machines.len() - 1
                }
                None => return None,
            };
        }
        Some(self.last_index)
    }

    fn spill_events(&mut self) -> io::Result<()> {
        self.buffered_bytes = 0;
        self.machines.iter_mut().try_for_each(|(_, buffer, machine)| {
            std::mem::take(buffer).spill(self.spool).map(|run| machine.runs.extend(run))
        })
    }

    fn keep_first_error(&mut self, result: io::Result<()>) {
        if self.error.is_ok() {
            self.error = result;
        }
    }
}

impl Collect for Sorter<'_> {
    fn event(&mut self, mut event: Event<'_>) {
        let Some(index) = self.index_of(&event) else {
            return self.reject(wearline_processor::reject_extra_machine(
                &event,
                "history",
                self.machine_limit.limit,
                None,
            ));
        };
        let (_, buffer, machine) = &mut self.machines[index];
        if !matches!(event.body, Body::Reading { .. }) && !std::mem::replace(&mut machine.has_other_events, true) {
            self.machine_limit.admits(&event);
        }
        let is_withdrawal = matches!(event.body, Body::Withdrawal { .. });
        self.has_withdrawals |= is_withdrawal;
        if (event.id.is_some() || self.has_withdrawals)
            && let Some(count) = &mut self.sorted.numbered_rows
        {
            *count += 1;
            event.details.sequence = Some(*count);
        }
        if is_withdrawal {
            machine.withdrawals.push(&event);
        } else {
            self.buffered_bytes += buffer.push(&(event.time, event.id, event.body, event.details), &mut self.writer);
            let period = machine.period.get_or_insert((event.time, event.time));
            *period = (period.0.min(event.time), period.1.max(event.time));
            machine.has_ids |= event.id.is_some();
        }
        self.sorted.event_count += 1;
        if self.buffered_bytes >= BUFFER_BYTES {
            let spilled = self.spill_events();
            self.keep_first_error(spilled);
        }
    }

    fn reject(&mut self, reject: Reject) {
        let kept = self.sorted.rejects.push(&reject, self.spool);
        self.keep_first_error(kept);
    }
}
