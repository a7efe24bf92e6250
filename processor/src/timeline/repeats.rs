//! Drops the states that a PLC repeats at every scan, so that they do not push real history out of the tail.

use std::collections::BTreeSet;

use wearline_schemas::Time;

use super::entry::TimelineEntry;

/// Returns the latest time of a dropped entry.
pub(super) fn drop_repeated_states(tail: &mut Vec<TimelineEntry>) -> Option<Time> {
    let mut latest = None;
    // Signals that are polled in turn repeat only when each is seen without the others, which it cannot affect.
    for signal in tail.iter().filter_map(|entry| entry.signal).collect::<BTreeSet<_>>() {
        let is_own = |entry: &TimelineEntry| entry.signal == Some(signal);
        let related: Vec<_> = tail.iter().filter(|entry| is_own(entry) || entry.signal.is_none()).collect();
        let times = repeated_scans(&related, is_own);
        latest = latest.max(times.last().copied());
        tail.retain(|entry| !is_own(entry) || times.binary_search(&entry.time).is_err());
    }
    let times = repeated_scans(&tail.iter().collect::<Vec<_>>(), |_| true);
    tail.retain(|entry| times.binary_search(&entry.time).is_err());
    latest.max(times.last().copied())
}

/// The times of the older scans that add no information: those that equal both of their neighbours, unless a fault
/// both begins and ends in them.
fn repeated_scans(entries: &[&TimelineEntry], may_drop: impl Fn(&TimelineEntry) -> bool) -> Vec<Time> {
    let scans: Vec<&[&TimelineEntry]> = entries.chunk_by(|one, next| one.time == next.time).collect();
    let same = |one: &[&TimelineEntry], other: &[&TimelineEntry]| {
        one.len() == other.len() && one.iter().zip(other).all(|(one, other)| one.has_same_state(other))
    };
    let holds_a_whole_fault = |scan: &[&TimelineEntry]| {
        let ends = |fault: &TimelineEntry, other: &TimelineEntry| {
            !other.is_failure()
                && other.may_end(fault.signal)
                && (other.element.is_none() || other.element == fault.element)
        };
        scan.iter().filter(|each| each.is_failure()).any(|fault| scan.iter().any(|other| ends(fault, other)))
    };
    let older = &scans[..scans.len() * 7 / 8];
    let repeats = older
        .windows(3)
        .filter(|trio| same(trio[0], trio[1]) && same(trio[1], trio[2]) && !holds_a_whole_fault(trio[1]))
        .filter(|trio| trio[1].iter().all(|entry| may_drop(entry)));
    repeats.map(|trio| trio[1][0].time).collect()
}
