//! Reads history files of any kind and in any order, and gives each machine's events in order of time.
//!
//! This is an external merge sort. Reading leaves sorted, compressed runs in a temporary file (the spool), and a
//! machine's runs are merged when its events are needed. So memory does not grow with the history, both steps use
//! every core, and an ordered history is never sorted again.

mod builder;
mod clusters;
mod item;
mod machine;
mod merge;
mod read;
mod rejects;
mod run;
mod sort;
mod spool;
mod strays;
mod versions;
mod withdrawals;

use std::io;

use wearline_ingest::files::Account;
use wearline_processor::Plant;
use wearline_schemas::{Event, EventType, Notice, Reject, Time};
use wearline_sink::archive::{Archive, Selection};

use crate::error::{AnalysisError, insufficient_data};
use crate::observer::Observer;
pub use builder::HistoryBuilder;
use machine::MachineHistory;
pub use machine::VersionStatus;
pub(crate) use rejects::SpooledRejects;
use spool::Spool;
use withdrawals::StoredEvents;

/// The events and rejects of some files or archives, kept in a temporary file until this is dropped.
pub struct History {
    spool: Spool,
    machines: Vec<String>,
    /// One for each of `machines`, and then those of which no event counts.
    all: Vec<MachineHistory>,
    rejects: SpooledRejects,
    event_count: u64,
    account: Account,
}

impl History {
    /// The present names of the machines that have an event that counts, sorted.
    pub fn machines(&self) -> &[String] {
        &self.machines
    }

    /// [`History::machines`], followed by the machines that have only withdrawals, or events that do not count.
    pub fn all_machines(&self) -> impl ExactSizeIterator<Item = &str> {
        self.all.iter().map(|machine| machine.name.as_str())
    }

    /// The number of events read, including duplicates.
    pub fn event_count(&self) -> u64 {
        self.event_count
    }

    /// The first and the last time of any event that counts.
    pub fn period(&self) -> Option<(Time, Time)> {
        joined(self.all.iter().filter_map(|machine| machine.period))
    }

    /// Fails if no row was usable.
    pub fn require_events(&self) -> Result<(), AnalysisError> {
        let problem = "no row was usable. `wearline check --sample FILE` shows what a file becomes, or why not";
        if self.event_count == 0 { Err(insufficient_data(problem)) } else { Ok(()) }
    }

    /// The number of rejects that [`History::for_each_reject`] gives.
    pub fn reject_count(&self) -> u64 {
        self.rejects.count
    }

    /// Gives the rejects in the order of the files and their rows, then stray dates, then those that a replay added.
    pub fn for_each_reject(&self, each: impl FnMut(Reject) -> io::Result<()>) -> io::Result<()> {
        self.rejects.for_each(&self.spool, each)
    }

    /// Gives the events of `machines()[machine]` that count, in order of time. Those of equal time keep their input order.
    pub(crate) fn for_each_event(&self, machine: usize, each: impl FnMut(Event<'_>)) -> io::Result<()> {
        self.all[machine].for_each_current(&self.spool, each)
    }

    /// Gives every event of one of [`History::all_machines`] in order of time, and then its withdrawals. Each is as an
    /// archive needs it: under the name that it came with, and with a sequence if its order of arrival matters.
    pub fn for_each_version(&self, machine: usize, each: impl FnMut(Event<'_>, VersionStatus)) -> io::Result<()> {
        self.all[machine].for_each_version(&self.spool, each)
    }

    /// What was assumed about the corrections and withdrawals of one of [`History::all_machines`].
    pub fn version_notices(&self, machine: usize) -> &[Notice] {
        &self.all[machine].notices
    }

    /// Call it before this history is added to `archive`. Rows that one of the archive's withdrawals matches then get a
    /// sequence, which shows that they came later.
    pub fn note_archived_withdrawals(&mut self, archive: &Archive, plant: &Plant) -> Result<(), AnalysisError> {
        let (selection, mut found) =
            (Selection { machines: None, event_type: Some(EventType::Withdrawal) }, StoredEvents::default());
        archive.read_selected(&selection, &mut found, &|_| ()).map_err(AnalysisError::input)?;
        for withdrawal in found.iter() {
            let name = plant.present_name(withdrawal.machine);
            if let Ok(at) = self.machines.binary_search_by(|machine| machine.as_str().cmp(name)) {
                self.all[at].archived_withdrawals.push(&withdrawal);
            }
        }
        Ok(())
    }

    pub(crate) fn name_of(&self, machine: usize) -> &str {
        &self.all[machine].name
    }

    pub(crate) fn report_notices(&self, observer: &dyn Observer, is_wanted: impl Fn(&Notice) -> bool) {
        let all =
            self.all.iter().flat_map(|machine| machine.notices.iter().map(|it| (machine.name.as_str(), it.clone())));
        let wanted: Vec<_> = all.filter(|(_, notice)| is_wanted(notice)).collect();
        if !wanted.is_empty() {
            observer.notices(&wanted);
        }
    }

    /// Call it after a machine's period has changed.
    fn list_machines(&mut self) {
        self.all.sort_by_key(|machine| machine.period.is_none());
        self.machines = self.all.iter().filter(|it| it.period.is_some()).map(|it| it.name.clone()).collect();
    }

    /// Adds a reject to one thread's own list, which `add_rejects` later appends to the history's.
    pub(crate) fn spool_reject(&self, reject: &Reject, list: &mut SpooledRejects) -> io::Result<()> {
        list.push(reject, &self.spool)
    }

    pub(crate) fn add_rejects(&mut self, list: SpooledRejects) -> io::Result<()> {
        self.rejects.append(list, &self.spool)
    }
}

/// The period that covers all of these.
fn joined(periods: impl Iterator<Item = (Time, Time)>) -> Option<(Time, Time)> {
    periods.reduce(|one, other| (one.0.min(other.0), one.1.max(other.1)))
}
