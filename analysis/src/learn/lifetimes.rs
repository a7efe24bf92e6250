//! Learns each element's lifetime from the fleet's log of failures and replacements. It needs no readings.

use std::collections::BTreeSet;

use wearline_models::lifetime::{FleetLifetime, LifeEnd, LifeLog, LifetimePrior, NoAge};
use wearline_processor::{RecordedFailure, Recording};
use wearline_schemas::plant::{Clock, TaskSettings, matches};
use wearline_schemas::{Span, Time};

use crate::observer::Observer;
use crate::plan::life_ends::FatalFailures;
use crate::plan::records::{ENTRY_DELAY, MaintenanceRecords};
use crate::plan::retirements::Retirements;

/// The log of failures began late if this many failures came within a small share of the wait for the first.
const FIRST_FAILURES: usize = 10;
const WAIT_FACTOR: f64 = 5.0;
/// An element has jams if more than one of this many stops ended no life.
const STOPS_PER_JAM: usize = 5;

/// What was learned about the life of one element in one fleet.
#[derive(Debug)]
pub struct LifetimeSummary {
    /// The pattern of the fleet's machines.
    pub machine: String,
    /// The element's own name. It is the task's pattern if no element of the history matches that.
    pub element: String,
    /// The learned task that it is for, if any.
    pub task: Option<String>,
    /// The clock on which its ages are measured.
    pub clock: Clock,
    /// The failures that ended a life.
    pub failures: usize,
    /// `None` with too few failures.
    pub prior: Option<LifetimePrior>,
    /// The age to replace at, at the task's costs if it has any.
    pub age: Option<Result<f64, NoAge>>,
    /// Whether `age` is the cheapest, and not that by which a tenth fail.
    pub has_costs: bool,
}

pub(crate) fn learn(
    records: &MaintenanceRecords,
    tasks: &[TaskSettings],
    observer: &dyn Observer,
) -> Vec<LifetimeSummary> {
    let fleet = FleetLog { records, tasks, since: late_start(records) };
    let elements: BTreeSet<String> = records.elements().into_iter().collect();
    let mut summaries = Vec::new();
    for task in tasks.iter().filter(|task| task.is_learned()) {
        let pattern = task.element.as_deref().unwrap_or_default();
        let is_in_fleet = |element: &&str| {
            let has_it = |machine: &Recording| task.describes(&machine.machine, element) && fleet.has(machine, element);
            records.machines.iter().any(has_it)
        };
        let mut own: Vec<&str> = elements.iter().map(String::as_str).filter(is_in_fleet).collect();
        own.extend(own.is_empty().then_some(pattern));
        summaries.extend(own.into_iter().map(|element| fleet.summarise(element, Some(task))));
    }
    for element in &elements {
        let is_covered = |machine: &Recording| {
            let covers = |each: &LifetimeSummary| {
                each.prior.is_some() && each.element == *element && matches(&each.machine, &machine.machine)
            };
            summaries.iter().any(covers) || !fleet.has(machine, element)
        };
        if records.failure_count(Some(element)) > 0 && !records.machines.iter().all(is_covered) {
            summaries.extend(Some(fleet.summarise(element, None)).filter(|summary| summary.prior.is_some()));
        }
    }
    if let Some(since) = fleet.since.filter(|_| summaries.iter().any(|summary| summary.prior.is_some())) {
        observer.warn(&format!(
            "failures begin suddenly at {since}, long after the history does. Their log is taken to begin then, so the \
             time before is not counted as free of failures"
        ));
    }
    summaries
}

/// How much more likely `new` makes the log than `old` does, as a difference in log likelihood. Each machine is scored
/// by a fit to the other folds. `None` if one of those has too few failures.
pub(crate) fn gain(
    records: &MaintenanceRecords,
    tasks: &[TaskSettings],
    new: &LifetimePrior,
    clock: Clock,
    old: &FleetLifetime,
    folds: usize,
) -> Option<f64> {
    let fleet = FleetLog { records, tasks, since: late_start(records) };
    let (logs, _, has_jams) = fleet.logs(&new.machine, &new.element, clock);
    let of_fold = |fold: usize| {
        let others = logs.iter().enumerate().filter(|(at, _)| at % folds != fold);
        let fit = FleetLifetime::learn(&others.map(|(_, log)| log.clone()).collect::<Vec<_>>(), has_jams)?;
        let with_first = new.lifetime.has_assumed_starts;
        let left_out = logs.iter().skip(fold).step_by(folds);
        Some(left_out.map(|log| fit.log_likelihood(log, with_first) - old.log_likelihood(log, with_first)).sum::<f64>())
    };
    (0..folds.min(logs.len())).map(of_fold).sum()
}

/// When the log of failures began, if that was clearly after the history did. Counting the time before as free of
/// failures would make every life look longer.
fn late_start(records: &MaintenanceRecords) -> Option<Time> {
    let mut times: Vec<Time> = records.failures().map(|failure| failure.start).collect();
    times.sort();
    let (first, later) = (*times.first()?, *times.get(FIRST_FAILURES)?);
    // The machines that were watched when those failures came must also have been watched during the wait.
    let mut starts: Vec<Time> =
        records.machines.iter().map(|machine| machine.start).filter(|start| *start <= later).collect();
    starts.sort();
    let wait = (first - *starts.get(starts.len() / 2)?).hours();
    // A fleet that is all of one age and wears out sharply begins like that too, but its failures then thin out or end.
    let rest = (*times.last()? - first).hours();
    (wait > WAIT_FACTOR * (later - first).hours() && WAIT_FACTOR * rest > wait).then_some(first - Span::from_seconds(1))
}

struct FleetLog<'a> {
    records: &'a MaintenanceRecords,
    tasks: &'a [TaskSettings],
    since: Option<Time>,
}

impl FleetLog<'_> {
    /// Whether the machine is known to have such an element.
    fn has(&self, machine: &Recording, element: &str) -> bool {
        machine.failures.iter().any(|failure| failure.element.as_deref() == Some(element))
            || machine.work.iter().any(|work| work.element.as_deref() == Some(element))
            || machine.lives.iter().any(|life| life.element == element)
            || self
                .tasks
                .iter()
                .any(|task| task.exact_element() == Some(element) && matches(&task.machine, &machine.machine))
    }

    /// Each machine's log of the element, the failures in them, and whether many of its stops ended no life.
    fn logs(&self, pattern: &str, element: &str, clock: Clock) -> (Vec<LifeLog>, usize, bool) {
        let fatal = FatalFailures::of(self.records, element);
        let (mut logs, mut stops, mut failures) = (Vec::new(), 0, 0);
        for (machine, own) in self.records.machines.iter().zip(&fatal.of_machines) {
            if matches(pattern, &machine.machine) && self.has(machine, element) {
                stops += machine.failures.iter().filter(|failure| failure.element.as_deref() == Some(element)).count();
                failures += own.len();
                logs.push(life_log(machine, own, element, clock, self.since));
            }
        }
        (logs, failures, STOPS_PER_JAM * stops.saturating_sub(failures) > stops)
    }

    /// With no task, the fleet is every machine that has the element, on the operating clock.
    fn summarise(&self, element: &str, task: Option<&TaskSettings>) -> LifetimeSummary {
        let (pattern, clock) = task.map_or(("*", Clock::Operating), |task| (&*task.machine, task.clock));
        let (logs, failures, has_jams) = self.logs(pattern, element, clock);
        let lifetime = FleetLifetime::learn(&logs, has_jams);
        let costs = task.and_then(|task| task.failure_cost.zip(task.replacement_cost));
        LifetimeSummary {
            machine: pattern.to_owned(),
            element: element.to_owned(),
            task: task.map(|task| task.name.clone()),
            clock,
            failures,
            age: lifetime.as_ref().map(|lifetime| lifetime.replacement_age(costs)),
            has_costs: costs.is_some(),
            prior: lifetime.map(|lifetime| LifetimePrior {
                machine: pattern.to_owned(),
                element: element.to_owned(),
                clock: clock.as_str().to_owned(),
                failures_since: self.since.map(|since| since.micros().div_euclid(1_000_000)),
                lifetime,
            }),
        }
    }
}

fn life_log(
    machine: &Recording,
    failures: &[&RecordedFailure],
    element: &str,
    clock: Clock,
    since: Option<Time>,
) -> LifeLog {
    let on_clock = |time: Time, operating_hours: f64, usage: f64| match clock {
        Clock::Operating => operating_hours,
        Clock::Calendar => (time - machine.start).hours(),
        Clock::Usage => usage,
    };
    let retirements = Retirements::of(machine, element);
    let read = |time, operating_hours, usage| {
        let reading = on_clock(time, operating_hours, usage);
        retirements.in_service(reading, |work| on_clock(work.time, work.operating_hours, work.usage))
    };
    let own_work = machine.work.iter().filter(|work| work.element.as_deref().is_none_or(|name| name == element));
    let mut renewals: Vec<_> = own_work.filter(|work| work.action.starts_a_life()).map(|work| (work, false)).collect();
    let mut ends = Vec::new();
    for failure in failures {
        let next = renewals.partition_point(|(work, _)| work.time < failure.start);
        let forced =
            renewals.get_mut(next).filter(|(work, _)| work.time <= failure.end.unwrap_or(failure.start) + ENTRY_DELAY);
        let replaced = forced.map(|(_, is_forced)| *is_forced = true).is_some();
        ends.push(LifeEnd { at: read(failure.start, failure.operating_hours, failure.usage), failed: true, replaced });
    }
    let planned = renewals.iter().filter(|(_, is_forced)| !is_forced).map(|(work, _)| work);
    ends.extend(planned.map(|work| LifeEnd {
        at: read(work.time, work.operating_hours, work.usage),
        failed: false,
        replaced: true,
    }));
    ends.sort_by(|one, other| one.at.total_cmp(&other.at));
    let until = read(machine.end, machine.operating_hours, machine.usage);
    let share_unwatched =
        since.map_or(0.0, |since| (since - machine.start).hours() / (machine.end - machine.start).hours());
    // An even pace is assumed, but the log must include its own first failure.
    let first_failure = ends.iter().find(|end| end.failed).map_or(until, |end| end.at * (1.0 - 1e-9));
    LifeLog { watched_from: (until * share_unwatched).max(0.0).min(first_failure), ends, until }
}
