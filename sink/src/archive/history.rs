//! Reads an archive's events back, for a replay or a rebuild.

use std::collections::BTreeSet;
use std::ops::RangeInclusive;

use wearline_schemas::{Event, EventType};

use super::details_join::{read_readings, read_records};
use super::error::ArchiveError;
use super::file::FileReader;
use super::layout::Day;
use super::readings::ReadingCursor;
use super::records::{RecordCursor, put_details, read_event, table_of};
use super::scan::Scan;
use super::table::Table;

/// The most memory spent on sorting stops. If there are more, they are read in several passes.
pub(super) const MAX_STOP_BYTES: usize = 32 << 20;

/// In the order in which they are read.
const MAIN_TABLES: [Table; 6] =
    [Table::Readings, Table::States, Table::Stops, Table::Maintenance, Table::Usage, Table::Withdrawals];

/// The archive is empty, out of reach, or has a file that cannot be read. The text names the place, cause and cure.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[error("{0}")]
pub struct ReadError(pub(super) String);

/// Which events to read. The default is all of them.
#[derive(Clone, Debug, Default)]
pub struct Selection {
    /// Only those of these machines.
    pub machines: Option<BTreeSet<String>>,
    /// Only those of this type.
    pub event_type: Option<EventType>,
}

/// Visits the events of these days, and the withdrawals of any day.
pub(super) fn read_events(
    scan: &mut Scan,
    event_type: Option<EventType>,
    days: RangeInclusive<Day>,
    max_stop_bytes: usize,
    progress: &dyn Fn(u64),
    mut visit: impl FnMut(Event),
) -> Result<(), ArchiveError> {
    let tables = MAIN_TABLES.into_iter().filter(|table| event_type.is_none_or(|wanted| table_of(wanted) == *table));
    // The details are listed last, so that no main row is seen without the details that were stored before it.
    for table in tables.clone().chain([Table::EventDetails]) {
        scan.list(table, if table.expires() { days.clone() } else { Day::FIRST..=Day::LAST })?;
    }
    for table in tables {
        let mut days = scan.days(&[table, Table::EventDetails]).into_iter();
        match table {
            Table::Readings => days.try_for_each(|day| read_readings(scan, day, progress, &mut visit))?,
            Table::Stops => read_stops(scan, max_stop_bytes, progress, &mut visit)?,
            _ => days.try_for_each(|day| read_records(scan, table, day, progress, &mut visit))?,
        }
    }
    Ok(())
}

/// The machines with events other than withdrawals.
pub(super) fn machines(scan: &mut Scan) -> Result<BTreeSet<String>, ArchiveError> {
    let mut names = BTreeSet::new();
    for &table in Table::ALL.iter().filter(|table| table.definition().holds_events && **table != Table::Withdrawals) {
        scan.list(table, Day::FIRST..=Day::LAST)?;
        for day in scan.days(&[table]) {
            scan.with_day([table], day, |[files]| {
                files.iter().try_for_each(|entry| add_machines(scan.open(entry)?, &mut names))
            })?;
        }
    }
    Ok(names)
}

/// It reads only the footer, except in a file of release 1.
pub(super) fn add_machines(file: FileReader, names: &mut BTreeSet<String>) -> Result<(), ArchiveError> {
    let mut add = |name: &str| {
        if !names.contains(name) {
            names.insert(name.to_owned());
        }
    };
    match file.machines() {
        Some(groups) => groups.iter().flatten().for_each(|name| add(name)),
        None if file.location.table == Table::Readings => ReadingCursor::each_run(file, |run| add(run.name()[0]))?,
        None => RecordCursor::each(file, |record| {
            add(record.key);
            Ok(())
        })?,
    }
    Ok(())
}

/// Reads the stops in the order of their `sequence`.
fn read_stops(
    scan: &Scan,
    max_bytes: usize,
    mut progress: &dyn Fn(u64),
    visit: &mut impl FnMut(Event),
) -> Result<(), ArchiveError> {
    let mut pass = StopPass { max_bytes, ..StopPass::default() };
    let mut row = Vec::new();
    loop {
        for day in scan.days(&[Table::Stops, Table::EventDetails]) {
            read_records(scan, Table::Stops, day, progress, &mut |event| {
                row.clear();
                put_details(&event, &mut row);
                pass.offer((event.details.sequence.unwrap_or_default(), row[..].into()));
            })?;
        }
        pass.stops.sort_unstable();
        for (_, row) in &pass.stops {
            visit(read_event(Table::EventDetails, row).expect("it was checked when it was read"));
        }
        let Some(last) = pass.last else { return Ok(()) };
        pass = StopPass { max_bytes, after: Some(last), ..StopPass::default() };
        progress = &|_| {};
    }
}

/// A stop's sequence, and the stop as a row of `event_details`.
type SequencedStop = (i64, Box<[u8]>);

/// Gathers the earliest stops after `after`, as many as fit.
#[derive(Default)]
struct StopPass {
    max_bytes: usize,
    after: Option<SequencedStop>,
    /// The last stop of this pass, if later ones did not fit.
    last: Option<SequencedStop>,
    stops: Vec<SequencedStop>,
    bytes: usize,
}

impl StopPass {
    fn offer(&mut self, stop: SequencedStop) {
        let size = |stop: &SequencedStop| size_of::<SequencedStop>() + stop.1.len();
        if self.after.as_ref().is_some_and(|after| stop <= *after)
            || self.last.as_ref().is_some_and(|last| stop > *last)
        {
            return;
        }
        self.bytes += size(&stop);
        self.stops.push(stop);
        if self.bytes > self.max_bytes {
            self.stops.sort_unstable();
            self.stops.truncate((self.stops.len() * 3 / 4).max(1));
            self.bytes = self.stops.iter().map(size).sum();
            self.last = self.stops.last().cloned();
        }
    }
}
