//! The failures, work and operating time of the chosen machines, counted as the live service counts them.

use std::collections::BTreeSet;
use std::io;

use rayon::prelude::*;
use wearline_models::lifetime::pooled;
use wearline_models::planning::availability::Branch;
use wearline_processor::{Plant, RecordedFailure, RecordedLife, RecordedWork, Recorder, Recording};
use wearline_schemas::plant::matches;
use wearline_schemas::{Action, Body, Notice, Span, StopKind, Time};

use crate::error::{AnalysisError, invalid_option};
use crate::history::History;
use crate::observer::{Observer, keep_distinct, report_notices};

/// Each life is reduced to about this many points: enough for a fit, and little memory for a large fleet.
const MAX_POINTS: usize = 64;
/// Work that is entered this soon after a stop counts as done during that stop.
pub(crate) const ENTRY_DELAY: Span = Span::from_minutes(60);

/// What the planners need from a history, pooled over some of its machines.
pub struct MaintenanceRecords {
    pub(crate) machines: Vec<Recording>,
    /// For each machine, the elements that failed during another element's failure and were replaced then. The machine
    /// failed only once, but their lives ended too.
    pub(super) secondary_failures: Vec<Vec<RecordedFailure>>,
    /// Failures before this time were not recorded, or are to be ignored.
    since: Time,
}

/// A stop, and the most extensive work that was entered for it.
struct MaintenanceStop {
    start: Time,
    end: Time,
    /// `None` if the stop never ended.
    hours: Option<f64>,
    failed: bool,
    work: Option<Branch>,
}

impl MaintenanceRecords {
    /// Pools the machines whose names match `pattern`, such as `press-*`. Give `since` if the record of failures begins
    /// later than that of replacements.
    pub fn collect(
        history: &History,
        plant: &Plant,
        pattern: &str,
        since: Option<Time>,
        observer: &dyn Observer,
    ) -> Result<MaintenanceRecords, AnalysisError> {
        let names = history.machines();
        let chosen: Vec<usize> = (0..names.len()).filter(|at| matches(pattern, &names[*at])).collect();
        if chosen.is_empty() {
            let example = names.first().map(|name| format!(", such as {name:?}")).unwrap_or_default();
            return Err(invalid_option("machine", format!("{pattern:?} matches no machine of the history{example}")));
        }
        let advance = observer.start_stage("counting", chosen.len() as u64);
        let recordings = chosen.par_iter().map(|at| {
            let mut notices = Vec::new();
            let (mut recording, secondary_failures) = record(history, *at, plant, &mut notices)?;
            recording.lives.iter_mut().for_each(downsample);
            advance(1);
            Ok(((recording, secondary_failures), notices))
        });
        let ((machines, secondary_failures), notices): (_, Vec<_>) = recordings.collect::<io::Result<_>>()?;
        drop(advance);
        report_notices(observer, chosen.iter().map(|at| &names[*at]).zip(notices));
        Ok(MaintenanceRecords { machines, secondary_failures, since: since.unwrap_or(Time::MIN) })
    }

    /// Of the results of [`record`], with every failure watched.
    pub(crate) fn of(machines: Vec<Recording>, secondary_failures: Vec<Vec<RecordedFailure>>) -> MaintenanceRecords {
        MaintenanceRecords { machines, secondary_failures, since: Time::MIN }
    }

    /// The records of the machines whose indexes `is_included` accepts.
    pub(crate) fn subset(&self, is_included: impl Fn(usize) -> bool) -> MaintenanceRecords {
        let included = (0..self.machines.len()).filter(|at| is_included(*at));
        let (machines, secondary_failures) =
            included.map(|at| (self.machines[at].clone(), self.secondary_failures[at].clone())).unzip();
        MaintenanceRecords { machines, secondary_failures, since: self.since }
    }

    /// The sorted names of the elements that have a failure, work or wear on record.
    pub(crate) fn elements(&self) -> Vec<String> {
        let names = self.machines.iter().flat_map(|machine| {
            let failed = machine.failures.iter().filter_map(|failure| failure.element.as_ref());
            let worked = machine.work.iter().filter_map(|work| work.element.as_ref());
            failed.chain(worked).chain(machine.lives.iter().map(|life| &life.element))
        });
        names.collect::<BTreeSet<_>>().into_iter().cloned().collect()
    }

    pub(super) fn operating_hours(&self) -> f64 {
        self.machines.iter().map(|machine| machine.operating_hours - self.unobserved_hours(machine)).sum()
    }

    pub(crate) fn failures(&self) -> impl Iterator<Item = &RecordedFailure> {
        self.machines.iter().flat_map(|machine| &machine.failures).filter(|failure| failure.start >= self.since)
    }

    /// `None` counts the failures that name no element.
    pub(crate) fn failure_count(&self, element: Option<&str>) -> usize {
        self.failures().filter(|failure| failure.element.as_deref() == element).count()
    }

    /// The mean time to repair these failures, from `since` on. It is unknown if none has a duration.
    pub(super) fn mean_downtime<'a>(&self, failures: impl Iterator<Item = &'a RecordedFailure>) -> Option<f64> {
        let ended = failures.filter(|failure| failure.end.is_some() && failure.start >= self.since);
        let (count, hours) =
            ended.fold((0.0, 0.0), |(count, hours), failure| (count + 1.0, hours + failure.downtime_hours));
        (hours > 0.0).then(|| hours / count)
    }

    /// A machine's operating hours before `since`, interpolated between the events on either side.
    pub(super) fn unobserved_hours(&self, machine: &Recording) -> f64 {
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

    /// The kind of work and the hours of each maintenance stop. A failure with no work entered counts as a minor
    /// repair. A planned stop with no work entered is left out.
    pub(super) fn stops(&self) -> Vec<(Branch, f64)> {
        let stops = self.machines.iter().flat_map(maintenance_stops).filter(|stop| stop.start >= self.since);
        stops.filter_map(|stop| stop.work.or(stop.failed.then_some(Branch::MinorRepair)).zip(stop.hours)).collect()
    }
}

/// One machine's recording, and its secondary failures.
pub(crate) fn record(
    history: &History,
    machine: usize,
    plant: &Plant,
    notices: &mut Vec<Notice>,
) -> io::Result<(Recording, Vec<RecordedFailure>)> {
    let mut recorder = Recorder::new(&history.machines()[machine], plant);
    let mut reported = BTreeSet::new();
    history.for_each_event(machine, |event| {
        recorder.apply(plant, &event);
        keep_distinct(recorder.take_notices(), notices);
        if let Body::Stop { kind: StopKind::Failure, element: Some(element), .. } = event.body {
            reported.insert((element.to_owned(), event.time));
        }
    })?;
    keep_distinct(recorder.near_misses(), notices);
    let recording = recorder.finish(plant);
    let secondary_failure = |work: &RecordedWork| {
        let element = work.element.clone().filter(|_| work.action.starts_a_life())?;
        let failure =
            recording.failures[..recording.failures.partition_point(|each| each.start <= work.time)].last()?;
        let end = failure.end.unwrap_or(failure.start);
        let failed = reported.range((element.clone(), failure.start)..=(element.clone(), end)).next().is_some();
        (failed && work.time <= end + ENTRY_DELAY && failure.element != work.element)
            .then(|| RecordedFailure { element: Some(element), ..failure.clone() })
    };
    let secondary_failures = recording.work.iter().filter_map(secondary_failure).collect();
    Ok((recording, secondary_failures))
}

/// Reduces a life to what the planners need.
pub(crate) fn downsample(life: &mut RecordedLife) {
    // The last point stays as it is, to match its time.
    let (earlier, last) = life.points.split_at(life.points.len().saturating_sub(1));
    let merged = earlier.chunks(earlier.len().div_ceil(MAX_POINTS).max(1)).map(pooled);
    life.points = merged.chain(last.iter().copied()).collect();
    life.times = life.times.first().into_iter().chain(life.times.last()).copied().collect();
    life.rows = Vec::new();
}

/// Assigns each piece of work to the stop in which it was done. Work outside any stop becomes a stop of no length.
fn maintenance_stops(machine: &Recording) -> Vec<MaintenanceStop> {
    let new_stop = |start, end: Option<Time>, hours, failed| MaintenanceStop {
        start,
        end: end.unwrap_or(start),
        hours,
        failed,
        work: None,
    };
    let failures = machine
        .failures
        .iter()
        .map(|failure| new_stop(failure.start, failure.end, failure.end.map(|_| failure.downtime_hours), true));
    let planned = machine.planned_and_idle_stops.iter().filter(|stop| stop.kind == StopKind::Planned);
    let planned =
        planned.map(|stop| new_stop(stop.start, stop.end, stop.end.map(|end| (end - stop.start).hours()), false));
    let mut stops: Vec<MaintenanceStop> = failures.chain(planned).collect();
    stops.sort_by_key(|stop| (stop.start, stop.failed));
    let mut outside_stops: Vec<MaintenanceStop> = Vec::new();
    for work in &machine.work {
        let begun = stops.partition_point(|stop| stop.start <= work.time);
        let contains_work = |stop: &&mut MaintenanceStop| work.time <= stop.end + ENTRY_DELAY;
        let branch = Some(match work.action {
            Action::Calibrate | Action::Service | Action::Retire => continue,
            Action::Inspect => Branch::NothingFound,
            Action::Repair => Branch::MinorRepair,
            Action::Overhaul => Branch::Overhaul,
            Action::Replace => Branch::Replacement,
        });
        match stops[..begun].last_mut().filter(contains_work).or(outside_stops.last_mut().filter(contains_work)) {
            Some(stop) => stop.work = stop.work.max(branch),
            // Work at the very start of a record only says when the elements were new.
            None if work.time == machine.start => {}
            None => outside_stops
                .push(MaintenanceStop { work: branch, ..new_stop(work.time, Some(work.time), Some(0.0), false) }),
        }
    }
    stops.into_iter().chain(outside_stops).collect()
}
