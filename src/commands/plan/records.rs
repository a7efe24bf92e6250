//! The history of the chosen machines, with failures, work and operating time counted as a live machine counts them.

use std::collections::BTreeSet;
use std::io;

use rayon::prelude::*;
use wearline_config::Settings;
use wearline_models::lifetime::pooled;
use wearline_models::planning::availability::Branch;
use wearline_processor::{Plant, RecordedFailure, RecordedWork, Recorder, Recording};
use wearline_schemas::plant::matches;
use wearline_schemas::{Action, Body, Span, StopKind, Time};

use super::{Common, refuse};
use crate::history::History;
use crate::{Failure, terminal};

/// Enough to fit a life's wear to, and it keeps a large fleet small.
const MAX_POINTS: usize = 64;
/// Work that is entered this soon after a stop was done in it.
const ENTRY_DELAY: Span = Span::from_minutes(60);

pub(super) struct Records {
    pub machines: Vec<Recording>,
    /// For each machine, the elements that failed within another's failure and were replaced in it. The machine failed
    /// once, but their lives ended too.
    pub companions: Vec<Vec<RecordedFailure>>,
    /// Failures before this time went unrecorded, or are to be ignored.
    pub since: Time,
}

/// A stop, and the heaviest work that was entered for it.
struct Visit {
    start: Time,
    end: Time,
    /// Unknown for one that never ended.
    hours: Option<f64>,
    failed: bool,
    work: Option<Branch>,
}

impl Records {
    pub(super) fn load(common: &Common, settings: &Settings) -> Result<Records, Failure> {
        let plant = settings.plant()?;
        let history = History::load(&common.files, settings)?;
        let names = history.machines();
        let chosen: Vec<usize> = (0..names.len()).filter(|at| matches(&common.machine, &names[*at])).collect();
        if chosen.is_empty() {
            let example = names.first().map(|name| format!(", such as {name:?}")).unwrap_or_default();
            return Err(refuse("machine", format!("{:?} matches no machine of the history{example}", common.machine)));
        }
        let bar = terminal::progress("counting", chosen.len() as u64);
        let recordings = chosen.par_iter().map(|at| record(&history, *at, &plant).inspect(|_| bar.inc(1)));
        let (machines, companions) = recordings.collect::<io::Result<_>>()?;
        Ok(Records { machines, companions, since: common.since.unwrap_or(Time::MIN) })
    }

    /// Every element that has failed, been worked on or worn, by name.
    pub(super) fn elements(&self) -> Vec<String> {
        let names = self.machines.iter().flat_map(|machine| {
            let failed = machine.failures.iter().filter_map(|failure| failure.element.as_ref());
            let worked = machine.work.iter().filter_map(|work| work.element.as_ref());
            failed.chain(worked).chain(machine.lives.iter().map(|life| &life.element))
        });
        names.collect::<BTreeSet<_>>().into_iter().cloned().collect()
    }

    pub(super) fn operating_hours(&self) -> f64 {
        self.machines.iter().map(|machine| machine.operating_hours - self.unwatched_hours(machine)).sum()
    }

    pub(super) fn failures(&self) -> impl Iterator<Item = &RecordedFailure> {
        self.machines.iter().flat_map(|machine| &machine.failures).filter(|failure| failure.start >= self.since)
    }

    /// `None` counts the failures that name no element.
    pub(super) fn failure_count(&self, element: Option<&str>) -> usize {
        self.failures().filter(|failure| failure.element.as_deref() == element).count()
    }

    /// The MTTR of an element or of whole machines, unless the history gives its failures no length.
    pub(super) fn repair_hours(&self, element: Option<&str>) -> Option<f64> {
        let over = self.failures().filter(|failure| failure.end.is_some());
        let repairs = over.filter(|failure| element.is_none() || failure.element.as_deref() == element);
        let (count, hours) =
            repairs.fold((0.0, 0.0), |(count, hours), failure| (count + 1.0, hours + failure.downtime_hours));
        (hours > 0.0).then(|| hours / count)
    }

    /// A machine's operating hours before `since`, interpolated between the events on either side.
    pub(super) fn unwatched_hours(&self, machine: &Recording) -> f64 {
        let failures = machine.failures.iter().map(|failure| (failure.start, failure.operating_hours));
        let work = machine.work.iter().map(|work| (work.time, work.operating_hours));
        let known = failures.chain(work).chain([(machine.start, 0.0), (machine.end, machine.operating_hours)]);
        let before = known.clone().filter(|(time, _)| *time < self.since).max_by_key(|(time, _)| *time);
        match (before, known.filter(|(time, _)| *time >= self.since).min_by_key(|(time, _)| *time)) {
            (Some((from, hours)), Some((to, later))) => {
                hours + (later - hours) * (self.since - from).hours() / (to - from).hours()
            }
            (before, _) => before.map_or(0.0, |(_, hours)| hours),
        }
    }

    /// Where each failure and each piece of work led, and the hours that it took. A failure with no work entered was a
    /// minor repair, and a planned stop with none was no maintenance at all.
    pub(super) fn stops(&self) -> Vec<(Branch, f64)> {
        let visits = self.machines.iter().flat_map(visits).filter(|visit| visit.start >= self.since);
        visits.filter_map(|visit| visit.work.or(visit.failed.then_some(Branch::MinorRepair)).zip(visit.hours)).collect()
    }
}

fn record(history: &History, machine: usize, plant: &Plant) -> io::Result<(Recording, Vec<RecordedFailure>)> {
    let mut recorder = Recorder::new(&history.machines()[machine], plant);
    let mut reported = BTreeSet::new();
    history.events(machine, |event| {
        recorder.apply(plant, &event);
        if let Body::Stop { kind: StopKind::Failure, element: Some(element), .. } = event.body {
            reported.insert((element.to_owned(), event.time));
        }
    })?;
    let mut recording = recorder.finish(plant);
    for life in &mut recording.lives {
        // The last point stays as it is, to match its time.
        let (earlier, last) = life.points.split_at(life.points.len().saturating_sub(1));
        let merged = earlier.chunks(earlier.len().div_ceil(MAX_POINTS).max(1)).map(pooled);
        life.points = merged.chain(last.iter().copied()).collect();
        life.times = life.times.last().copied().into_iter().collect();
        life.rows = Vec::new();
    }
    let companion = |work: &RecordedWork| {
        let element = work.element.clone().filter(|_| work.action.starts_a_life())?;
        let failure =
            recording.failures[..recording.failures.partition_point(|each| each.start <= work.time)].last()?;
        let end = failure.end.unwrap_or(failure.start);
        let failed = reported.range((element.clone(), failure.start)..=(element.clone(), end)).next().is_some();
        (failed && work.time <= end + ENTRY_DELAY && failure.element != work.element)
            .then(|| RecordedFailure { element: Some(element), ..failure.clone() })
    };
    let companions = recording.work.iter().filter_map(companion).collect();
    Ok((recording, companions))
}

fn visits(machine: &Recording) -> Vec<Visit> {
    let visit =
        |start, end: Option<Time>, hours, failed| Visit { start, end: end.unwrap_or(start), hours, failed, work: None };
    let failures = machine
        .failures
        .iter()
        .map(|failure| visit(failure.start, failure.end, failure.end.map(|_| failure.downtime_hours), true));
    let planned = machine.rests.iter().filter(|rest| rest.kind == StopKind::Planned);
    let planned =
        planned.map(|rest| visit(rest.start, rest.end, rest.end.map(|end| (end - rest.start).hours()), false));
    let mut stops: Vec<Visit> = failures.chain(planned).collect();
    stops.sort_by_key(|stop| (stop.start, stop.failed));
    let mut unstopped: Vec<Visit> = Vec::new();
    for work in &machine.work {
        let begun = stops.partition_point(|stop| stop.start <= work.time);
        let holds = |visit: &&mut Visit| work.time <= visit.end + ENTRY_DELAY;
        let branch = Some(match work.action {
            Action::Inspect => Branch::NothingFound,
            Action::Repair => Branch::MinorRepair,
            Action::Overhaul => Branch::Overhaul,
            Action::Replace => Branch::Replacement,
        });
        match stops[..begun].last_mut().filter(holds).or(unstopped.last_mut().filter(holds)) {
            Some(visit) => visit.work = visit.work.max(branch),
            // Work at the very start of a record only dates the elements.
            None if work.time == machine.start => {}
            None => unstopped.push(Visit { work: branch, ..visit(work.time, Some(work.time), Some(0.0), false) }),
        }
    }
    stops.into_iter().chain(unstopped).collect()
}
