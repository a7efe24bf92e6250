//! Where an element's lives end, according to the log of its failures and replacements.

use wearline_models::lifetime::MIN_FAILURES;
use wearline_processor::{RecordedFailure, RecordedLife, Recording};
use wearline_schemas::Time;

use super::records::{ENTRY_DELAY, MaintenanceRecords};
use super::retirements::Retirements;

/// A log may miss some replacements. If it has this many stops for each one with a replacement, they are mostly jams.
const STOPS_PER_REPLACEMENT: usize = 10;

/// The failures after which an element was new.
pub(crate) struct FatalFailures<'a> {
    /// For each machine.
    pub of_machines: Vec<Vec<&'a RecordedFailure>>,
    /// How many were left out only because no replacement was entered with them.
    pub assumed_jams: usize,
}

impl<'a> FatalFailures<'a> {
    pub(crate) fn of(records: &'a MaintenanceRecords, element: &str) -> FatalFailures<'a> {
        let (mut all, mut replaced) = (Vec::new(), Vec::new());
        for (machine, secondary_failures) in records.machines.iter().zip(&records.secondary_failures) {
            let lives: Vec<_> = machine.lives.iter().filter(|life| life.element == element).collect();
            let failures = machine.failures.iter().chain(secondary_failures);
            let own = failures.filter(|failure| failure.element.as_deref() == Some(element));
            let retirements = Retirements::of(machine, element);
            let own = own.filter(|failure| !retirements.contains(failure.start));
            let fatal: Vec<_> = own.filter(|failure| !was_survived(failure.start, &lives)).collect();
            let renewals: Vec<Time> = renewals(machine, element).map(|(time, _)| time).collect();
            let was_replaced = |failure: &&RecordedFailure| {
                let next = renewals.get(renewals.partition_point(|time| *time < failure.start));
                next.is_some_and(|time| *time <= failure.end.unwrap_or(failure.start) + ENTRY_DELAY)
            };
            replaced.push(fatal.iter().copied().filter(was_replaced).collect());
            all.push(fatal);
        }
        let [count, replaced_count] = [&all, &replaced].map(|lists| lists.iter().map(Vec::len).sum::<usize>());
        if replaced_count >= MIN_FAILURES && count > STOPS_PER_REPLACEMENT * replaced_count {
            FatalFailures { of_machines: replaced, assumed_jams: count - replaced_count }
        } else {
            FatalFailures { of_machines: all, assumed_jams: 0 }
        }
    }
}

/// Whether the readings show that the same part went on after a stop.
fn was_survived(stop: Time, lives: &[&RecordedLife]) -> bool {
    let failure = |life: &RecordedLife| life.failure.map(|(time, _)| time);
    let spans_it = |life: &&RecordedLife| {
        life.times.first().is_some_and(|first| *first <= stop)
            && failure(life).or(life.end).is_none_or(|end| stop < end)
    };
    lives.iter().any(spans_it) && lives.iter().all(|life| failure(life) != Some(stop))
}

/// The time and the operating hours of each replacement or overhaul.
fn renewals(machine: &Recording, element: &str) -> impl Iterator<Item = (Time, f64)> {
    let own_work = machine.work.iter().filter(move |work| work.element.as_deref().is_none_or(|name| name == element));
    own_work.filter(|work| work.action.starts_a_life()).map(|work| (work.time, work.operating_hours))
}

/// The operating hours at which each life of an element ended, and whether it ended in a failure. The last entry is
/// the end of the record. The life before the first entry has no known start.
pub(super) fn life_ends(machine: &Recording, failures: &[&RecordedFailure], element: &str) -> Vec<(f64, bool)> {
    let renewals = renewals(machine, element).map(|(_, hours)| (hours, false));
    let mut ends: Vec<_> = failures.iter().map(|failure| (failure.operating_hours, true)).chain(renewals).collect();
    // The sort is stable, so a failure stays ahead of the replacement that it forced.
    ends.sort_by(|a, b| a.0.total_cmp(&b.0));
    ends.push((machine.operating_hours, false));
    let retirements = Retirements::of(machine, element);
    ends.iter_mut().for_each(|(hours, _)| *hours = retirements.in_service(*hours, |work| work.operating_hours));
    ends
}
