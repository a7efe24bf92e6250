//! Joins sorted inputs into a history.

use std::collections::BTreeMap;
use std::io;
use std::sync::Arc;
use std::time::SystemTime;

use rayon::prelude::*;
use wearline_processor::Plant;
use wearline_schemas::{Collect, Time};
use wearline_sink::archive::{Archive, Selection};

use super::History;
use super::machine::MachineHistory;
use super::rejects::SpooledRejects;
use super::sort::{MachineLimit, SortedInput, Sorter};
use super::spool::Spool;
use crate::error::AnalysisError;

/// Gathers the inputs of a [`History`], in their order of arrival.
pub struct HistoryBuilder<'a> {
    plant: &'a Plant,
    spool: Spool,
    machine_limit: MachineLimit<'a>,
    machines: BTreeMap<String, MachineHistory>,
    rejects: SpooledRejects,
    event_count: u64,
    /// Rows of files arrive now, so they come after all that an archive holds.
    next_sequence: i64,
}

impl<'a> HistoryBuilder<'a> {
    /// Events of further machines than `most_machines` become rejects.
    pub fn new(plant: &'a Plant, most_machines: usize) -> Result<Self, AnalysisError> {
        let spool = Spool::new().map_err(AnalysisError::TemporaryFile)?;
        let (machines, rejects) = Default::default();
        let machine_limit = MachineLimit::new(most_machines, plant);
        let next_sequence = Time::from(SystemTime::now()).micros();
        Ok(HistoryBuilder { plant, spool, machine_limit, machines, rejects, event_count: 0, next_sequence })
    }

    /// Adds the archived events of these machines, under their present names and their aliases.
    pub fn add_archived(&mut self, archive: &Archive, machines: &[&str]) -> Result<(), AnalysisError> {
        let read = |machines: &[&str]| {
            let names = machines.iter().flat_map(|machine| self.plant.names_of(machine)).map(str::to_owned);
            let (selection, mut sorter) =
                (Selection { machines: Some(names.collect()), event_type: None }, self.sorter());
            archive.read_selected(&selection, &mut sorter, &|_| ()).map_err(AnalysisError::input)?;
            sorter.finish().map_err(AnalysisError::TemporaryFile)
        };
        let per_thread = machines.len().div_ceil(rayon::current_num_threads()).max(1);
        let parts: Vec<_> = machines.par_chunks(per_thread).map(read).collect::<Result<_, _>>()?;
        parts.into_iter().try_for_each(|part| self.add(part))
    }

    /// Adds the events that `give` hands over. They keep their sequences.
    pub fn add_events(&mut self, give: impl FnOnce(&mut dyn Collect)) -> Result<(), AnalysisError> {
        let mut sorter = self.sorter();
        give(&mut sorter);
        let part = sorter.finish().map_err(AnalysisError::TemporaryFile)?;
        self.add(part)
    }

    /// Applies the corrections and withdrawals, and turns stray dates into rejects.
    pub fn finish(self) -> Result<History, AnalysisError> {
        let HistoryBuilder { spool, machines, rejects, event_count, .. } = self;
        let all = machines.into_values().collect();
        let mut history =
            History { spool, machines: Vec::new(), all, rejects, event_count, account: Default::default() };
        let mut prepare = || -> io::Result<()> {
            history.all.par_iter_mut().try_for_each(|machine| machine.resolve(&history.spool))?;
            history.list_machines();
            history.reject_strays()
        };
        prepare().map_err(AnalysisError::TemporaryFile)?;
        Ok(history)
    }

    /// Any number may be in use at once. Hand each one's result to `add`.
    pub(super) fn sorter(&self) -> Sorter<'_> {
        Sorter::new(&self.spool, &self.machine_limit)
    }

    pub(super) fn add(&mut self, part: SortedInput) -> Result<(), AnalysisError> {
        let first_sequence = part.numbered_rows.map(|_| self.next_sequence);
        self.next_sequence += part.numbered_rows.map_or(0, |count| count + 1);
        for (sent_name, mut more) in part.machines {
            let name = self.plant.present_name(&sent_name);
            let alias = (name != sent_name).then(|| Arc::from(sent_name.as_str()));
            let machine = self.machines.entry(name.to_owned()).or_default();
            name.clone_into(&mut machine.name);
            more.runs.iter_mut().for_each(|run| (run.alias, run.first_sequence) = (alias.clone(), first_sequence));
            machine.runs.append(&mut more.runs);
            for mut withdrawal in more.withdrawals.iter() {
                withdrawal.details.sequence = withdrawal.details.sequence.map(|own| own + first_sequence.unwrap_or(0));
                machine.withdrawals.push(&withdrawal);
            }
            machine.has_ids |= more.has_ids;
            machine.period = super::joined(machine.period.into_iter().chain(more.period));
        }
        self.event_count += part.event_count;
        self.rejects.append(part.rejects, &self.spool).map_err(AnalysisError::TemporaryFile)
    }
}
