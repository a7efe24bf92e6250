//! Sorts what one input holds into runs, machine by machine.

use std::collections::BTreeMap;
use std::io;
use std::sync::{Arc, Mutex, PoisonError};

use foldhash::{HashMap, HashSet};
use wearline_common::cpu_cache::same_name;
use wearline_schemas::{Body, Collect, Event, Reject, Time};

use super::Rejects;
use super::item::{Item, ItemWriter};
use super::spool::{self, Run, Spool};

/// For each core. The buffers' spare room comes on top.
const BUFFER_BYTES: usize = 16 << 20;

/// The machines of all inputs together, for holding them to their limit.
pub(super) struct Roster {
    names: Mutex<HashSet<String>>,
    most: usize,
}

impl Roster {
    pub(super) fn new(most: usize) -> Roster {
        Roster { names: Mutex::default(), most }
    }

    fn admits(&self, machine: &str) -> bool {
        let mut names = self.names.lock().unwrap_or_else(PoisonError::into_inner);
        names.contains(machine) || (names.len() < self.most && names.insert(machine.to_owned()))
    }
}

#[derive(Default)]
pub(super) struct Gathered {
    pub machines: BTreeMap<String, MachineRuns>,
    pub rejects: Rejects,
    pub event_count: u64,
    pub period: Option<(Time, Time)>,
}

#[derive(Default)]
pub(super) struct MachineRuns {
    runs: Vec<Run>,
    /// Stops that have an id, as given. Their order says which one corrects which, so sorting must wait for them all.
    correctable: Vec<Vec<u8>>,
}

impl Gathered {
    pub(super) fn followed_by(mut self, next: Gathered, spool: &Spool) -> io::Result<Gathered> {
        for (machine, mut more) in next.machines {
            let so_far = self.machines.entry(machine).or_default();
            so_far.runs.append(&mut more.runs);
            so_far.correctable.append(&mut more.correctable);
        }
        self.rejects.append(next.rejects, spool)?;
        self.event_count += next.event_count;
        self.period = self.period.into_iter().chain(next.period).reduce(|a, b| (a.0.min(b.0), a.1.max(b.1)));
        Ok(self)
    }
}

impl MachineRuns {
    pub(super) fn into_runs(mut self, spool: &Spool) -> io::Result<Vec<Run>> {
        let mut latest = HashMap::default();
        let mut buffer = Buffer::default();
        for bytes in &self.correctable {
            let (start, _, id, body): Item<'_> = postcard::from_bytes(bytes).map_err(io::Error::other)?;
            // A correction that moves a stop's start back must still come after what it corrects.
            let turn = *latest.entry(id).and_modify(|turn: &mut Time| *turn = start.max(*turn)).or_insert(start);
            buffer.push(&(turn, Some(start), id, body), &mut ItemWriter::default());
        }
        self.runs.extend(buffer.spill(spool)?);
        Ok(self.runs)
    }
}

#[derive(Default)]
struct Buffer {
    bytes: Vec<u8>,
    /// Each item's time, start and end.
    items: Vec<(Time, u32, u32)>,
}

impl Buffer {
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
        self.items.first().map(|(first, ..)| spool.write_run(*first, items)).transpose()
    }
}

pub(super) struct Gatherer<'a> {
    spool: &'a Spool,
    roster: &'a Roster,
    places: HashMap<String, usize>,
    machines: Vec<(String, Buffer, MachineRuns)>,
    /// A machine's events usually come together.
    last_place: usize,
    writer: ItemWriter,
    buffered_bytes: usize,
    gathered: Gathered,
    /// `Collect` cannot fail, so the first error waits here.
    error: io::Result<()>,
}

impl<'a> Gatherer<'a> {
    pub(super) fn new(spool: &'a Spool, roster: &'a Roster) -> Self {
        let (places, machines, writer, gathered) = Default::default();
        Gatherer { spool, roster, places, machines, last_place: 0, writer, buffered_bytes: 0, gathered, error: Ok(()) }
    }

    pub(super) fn finish(mut self) -> io::Result<Gathered> {
        self.spill_events()?;
        self.error?;
        let names: Arc<[_]> = self.writer.names.into();
        let runs = self.machines.iter_mut().flat_map(|(.., machine)| &mut machine.runs);
        runs.for_each(|run| run.names = names.clone());
        self.gathered.machines = self.machines.into_iter().map(|(name, _, runs)| (name, runs)).collect();
        Ok(self.gathered)
    }

    fn place(&mut self, machine: &str) -> Option<usize> {
        if self.machines.get(self.last_place).is_none_or(|(name, ..)| !same_name(name.as_bytes(), machine.as_bytes())) {
            self.last_place = match self.places.get(machine) {
                Some(place) => *place,
                None if self.roster.admits(machine) => {
                    self.places.insert(machine.to_owned(), self.machines.len());
                    self.machines.push((machine.to_owned(), Buffer::default(), MachineRuns::default()));
                    self.machines.len() - 1
                }
                None => return None,
            };
        }
        Some(self.last_place)
    }

    fn spill_events(&mut self) -> io::Result<()> {
        self.buffered_bytes = 0;
        self.machines.iter_mut().try_for_each(|(_, buffer, machine)| {
            std::mem::take(buffer).spill(self.spool).map(|run| machine.runs.extend(run))
        })
    }

    fn keep(&mut self, result: io::Result<()>) {
        if self.error.is_ok() {
            self.error = result;
        }
    }
}

impl Collect for Gatherer<'_> {
    fn event(&mut self, event: Event<'_>) {
        let Some(place) = self.place(event.machine) else {
            return self.reject(wearline_processor::reject_extra_machine(&event, "history", self.roster.most, None));
        };
        let (_, buffer, machine) = &mut self.machines[place];
        let item = (event.time, None, event.id, event.body);
        if event.id.is_some() && matches!(event.body, Body::Stop { .. }) {
            spool::append(machine.correctable.push_mut(Vec::new()), &item);
        } else {
            self.buffered_bytes += buffer.push(&item, &mut self.writer);
        }
        let period = self.gathered.period.get_or_insert((event.time, event.time));
        *period = (period.0.min(event.time), period.1.max(event.time));
        self.gathered.event_count += 1;
        if self.buffered_bytes >= BUFFER_BYTES {
            let spilled = self.spill_events();
            self.keep(spilled);
        }
    }

    fn reject(&mut self, reject: Reject) {
        let kept = self.gathered.rejects.push(&reject, self.spool);
        self.keep(kept);
    }
}
