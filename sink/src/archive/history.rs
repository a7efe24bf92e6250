//! Reads an archive's events back, for a replay.

use std::collections::HashSet;

use wearline_schemas::{Body, Collect, Event, Time};

use super::Archive;
use super::fault::{Fault, until_none_vanish};
use super::file::FileReader;
use super::layout::{Day, Entry, Location, Table, by_day};
use super::lineage::{Lineage, take_replaced};
use super::readings::ReadingCursor;
use super::records::{RecordCursor, take_event};
use super::store::Selection;
use crate::encode::datum::{Datum, Malformed};

/// The most memory spent on putting stops in order. More stops than fit are read in several passes.
const MAX_STOP_BYTES: usize = 32 << 20;

/// The text names the place, the cause and the cure.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[error("{0}")]
pub struct ReadError(String);

impl Archive {
    /// Hands every archived event to `collect`, and the size of each file to `progress` once it is read.
    ///
    /// Stops come in the order in which they were accepted, so that a correction follows what it corrects. While a
    /// service compacts the archive, an event may come twice, but none is missed.
    pub fn read_events(&self, collect: &mut impl Collect, progress: &dyn Fn(u64)) -> Result<(), ReadError> {
        self.read_events_within(MAX_STOP_BYTES, collect, progress)
    }

    pub(super) fn read_events_within(
        &self,
        stop_bytes: usize,
        collect: &mut impl Collect,
        progress: &dyn Fn(u64),
    ) -> Result<(), ReadError> {
        let mut files = 0;
        for table in Table::ALL.into_iter().filter(|table| table.holds_events()) {
            let read = match table {
                Table::Readings => self.each_file(table, progress, |file| read_readings(file, collect)),
                Table::Stops => self.read_stops(stop_bytes, collect, progress),
                _ => self.each_file(table, progress, |file| each_event(file, |event, _, _| collect.event(event))),
            };
            files += read.map_err(|fault| ReadError(fault.explain(self.store.name())))?;
        }
        if files == 0 {
            return Err(ReadError(format!(
                "{} holds no archived events; name the folder that holds readings/, states/, stops/, maintenance/ or usage/",
                self.store.name()
            )));
        }
        Ok(())
    }

    fn read_stops(
        &self,
        most_bytes: usize,
        collect: &mut impl Collect,
        progress: &dyn Fn(u64),
    ) -> Result<usize, Fault> {
        let mut pass = StopPass { most_bytes, ..StopPass::default() };
        let mut progress = progress;
        loop {
            let files = self.each_file(Table::Stops, progress, |file| {
                each_event(file, |_, sequence, row| pass.offer((sequence, row.into())))
            })?;
            pass.stops.sort_unstable();
            for (_, row) in &pass.stops {
                collect.event(take_event(Table::Stops, &mut Datum::new(row)).expect("it was checked when it was read"));
            }
            let Some(last) = pass.last else { return Ok(files) };
            pass = StopPass { most_bytes, after: Some(last), ..StopPass::default() };
            progress = &|_| {};
        }
    }

    /// Hands `read` each file of a table that no other replaces, and returns how many there were.
    fn each_file(
        &self,
        table: Table,
        progress: &dyn Fn(u64),
        mut read: impl FnMut(FileReader) -> Result<(), Fault>,
    ) -> Result<usize, Fault> {
        let store = &*self.store;
        let mut count = 0;
        let all = store.list(&Selection { table, days: Day::FIRST..=Day::LAST, name_prefix: "" })?;
        for day in by_day(&all).map(|files| files[0].location.day) {
            let mut done: HashSet<Location> = HashSet::new();
            until_none_vanish(|| {
                let listed = store.list_whole(&Selection::day(table, day))?;
                let mut files = listed.iter().map(|entry| Lineage::read(store, entry)).collect::<Result<_, _>>()?;
                take_replaced(&mut files);
                files.sort_by(|a, b| a.holds.first().cmp(&b.holds.first()));
                for Lineage { entry: entry @ Entry { location, bytes }, .. } in &files {
                    if !done.contains(location) {
                        read(FileReader::open(store, entry)?)?;
                        progress(*bytes);
                        done.insert(location.clone());
                    }
                }
                Ok(())
            })?;
            count += done.len();
        }
        Ok(count)
    }
}

fn read_readings(file: FileReader, collect: &mut impl Collect) -> Result<(), Fault> {
    ReadingCursor::each_run(file, |run| {
        let [machine, element, parameter] = run.name();
        for point in run.points() {
            let body = Body::Reading { element, parameter, value: point.value, quality: point.quality };
            collect.event(Event { machine, time: Time::clamped(point.micros), id: point.id, body });
        }
    })
}

/// Visits each event with its `sequence`, which only stops have, and its row.
fn each_event(file: FileReader, mut visit: impl FnMut(Event, i64, &[u8])) -> Result<(), Fault> {
    let location = file.location.clone();
    RecordCursor::each(file, |record| {
        let mut datum = Datum::new(record.datum);
        let event = take_event(location.table, &mut datum)
            .map_err(|Malformed| Fault::damaged(&location, "it holds a row that is no valid event"))?;
        visit(event, datum.long().unwrap_or_default(), record.datum);
        Ok(())
    })
}

/// A stop's sequence and its row.
type Stop = (i64, Box<[u8]>);

/// Gathers the earliest stops after `after`, as many as fit.
#[derive(Default)]
struct StopPass {
    most_bytes: usize,
    after: Option<Stop>,
    /// Set once stops had to be left for the next pass: the last that this one takes.
    last: Option<Stop>,
    stops: Vec<Stop>,
    bytes: usize,
}

impl StopPass {
    fn offer(&mut self, stop: Stop) {
        let size = |stop: &Stop| size_of::<Stop>() + stop.1.len();
        if self.after.as_ref().is_some_and(|after| stop <= *after)
            || self.last.as_ref().is_some_and(|last| stop > *last)
        {
            return;
        }
        self.bytes += size(&stop);
        self.stops.push(stop);
        if self.bytes > self.most_bytes {
            self.stops.sort_unstable();
            self.stops.truncate((self.stops.len() * 3 / 4).max(1));
            self.bytes = self.stops.iter().map(size).sum();
            self.last = self.stops.last().cloned();
        }
    }
}
