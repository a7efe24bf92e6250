//! Downtime as plants count it.

use rand::rngs::ChaCha8Rng;
use rand::seq::SliceRandom;
use rand::{RngExt, SeedableRng};
use wearline_processor::Verdict;
use wearline_schemas::MachineState::{Fault, Idle, Planned, Running};
use wearline_schemas::{StopKind, Time};

use crate::support::*;

/// Failures, downtime hours and operating hours, which must be the same forwards, backwards and sent twice.
#[track_caller]
fn counted(settings: &str, events: &[StaticEvent]) -> (u64, f64, f64) {
    let reliability = Rig::after(settings, events.iter().copied()).reliability();
    assert_eq!(Rig::after(settings, events.iter().rev().chain(events).copied()).reliability(), reliability);
    let rounded = |hours: f64| (hours * 1e6).round() / 1e6;
    (reliability.failures, rounded(reliability.downtime_hours), rounded(reliability.operating_hours))
}

fn open(start: f64, element: &'static str) -> StaticEvent {
    stop(start, None, StopKind::Failure, Some(element))
}

#[test]
fn overlapping_and_touching_stops_are_one_failure_of_the_first_element() {
    let events = [failure(0.0, 15.0, "seal"), failure(10.0 * MINUTE, 14.0, "doser"), failure(15.0, 16.0, "doser")];
    assert_eq!(counted("", &events), (1, 16.0, 0.0));
    let mut rig = Rig::after("", events);
    assert_eq!((rig.failures_of("seal"), rig.failures_of("doser")), (1, 0));
}

#[test]
fn a_flood_of_alarms_is_one_failure_and_one_projection() {
    let flood = (0..50)
        .map(|alarm| failure(1.0 + f64::from(alarm) * 0.02 * SECOND, 2.0, if alarm == 0 { "seal" } else { "doser" }));
    let mut rig = Rig::after("", [running(0.0)]);
    rig.out.items.clear();
    rig.feed(flood);
    assert_eq!((rig.reliability().failures, rig.failures_of("seal"), rig.published().len()), (1, 1, 1));
}

#[test]
fn a_state_repeated_at_every_scan_counts_once_in_bounded_state() {
    let scan = |second: u32| {
        let now = f64::from(second) * SECOND;
        let seal = if (3600..7200).contains(&second) { Fault } else { Running };
        [state(now, Running, Some("doser")), state(now, seal, Some("seal"))]
    };
    let mut rig = Rig::after("", (0..=10_800).flat_map(scan));
    let reliability = rig.reliability();
    assert_eq!((reliability.failures, reliability.downtime_hours, reliability.operating_hours), (1, 1.0, 2.0));
    assert!(rig.saved().len() < 20_000);
    assert_eq!(rig.send(scan(5000)[1]), Verdict::PossibleDuplicate);
    assert_eq!(rig.reliability(), reliability);
}

#[test]
fn a_flickering_fault_is_one_failure_under_the_merge_gap() {
    let flicker =
        |second: u32| state(f64::from(second) * SECOND, if second.is_multiple_of(10) { Fault } else { Running }, None);
    let events: Vec<_> = (0..60).step_by(5).map(flicker).collect();
    assert_eq!(counted("[downtime]\nmerge_gap = '6s'", &events).0, 1);
    assert_eq!(counted("[downtime]\nmerge_gap = '5s'", &events).0, 6);
    assert_eq!(counted("[[machine]]\nname = 'm'\nmerge_gap = '6s'", &events).0, 1);
    assert_eq!(counted("[[machine]]\nname = 'other'\nmerge_gap = '6s'", &events).0, 6);
}

#[test]
fn only_the_hours_of_a_shift_are_lost() {
    let settings = "timezone = 'Europe/Kyiv'\n[downtime]\nshifts = [{ start = '06:00', end = '14:00' }]";
    let local = |hour: f64| hour - 2.0;
    assert_eq!(counted(settings, &[running(local(6.0)), failure(local(13.0), local(31.0), "seal")]), (1, 2.0, 7.0));
    assert_eq!(counted(settings, &[running(local(6.0)), failure(local(20.0), local(22.0), "seal")]), (0, 0.0, 8.0));
}

#[test]
fn a_stop_shorter_than_the_limit_is_a_micro_stop_as_stop_or_as_state() {
    let lengths = [(1.0, 599.0), (2.0, 600.0), (3.0, 601.0)].map(|(start, seconds)| (start, start + seconds * SECOND));
    let stops = lengths.map(|(start, end)| failure(start, end, "seal")).to_vec();
    let states = lengths.map(|(start, end)| [state(start, Fault, Some("seal")), running(end)]).concat();
    for events in [stops, states] {
        let projection = Rig::after("[downtime]\nmicro_stop = '600s'", events).projection();
        assert_eq!((projection.reliability.failures, projection.reliability.micro_stops), (2, 1));
        near(projection.reliability.downtime_hours, 1201.0 * SECOND, 1e-9);
        assert_eq!(projection.elements[0].reliability, projection.reliability);
    }
}

#[test]
fn an_open_repair_is_left_out_of_the_mean() {
    let mut rig =
        Rig::after("", [failure(0.0, 2.0, "seal"), failure(10.0, 14.0, "seal"), open(20.0, "seal"), usage(21.0, 0.0)]);
    let reliability = rig.reliability();
    assert_eq!((reliability.failures, reliability.mttr_hours, reliability.downtime_hours), (3, Some(3.0), 7.0));
}

#[test]
fn an_open_stop_ends_when_it_is_closed_or_the_machine_runs() {
    let ends = [failure(1.0, 3.0, "seal"), stop(1.0, Some(3.0), StopKind::Failure, None), running(3.0)];
    for end in ends {
        assert_eq!(counted("", &[running(0.0), open(1.0, "seal"), end, usage(10.0, 0.0)]), (1, 2.0, 8.0));
    }
    let events = [with_id("7", open(1.0, "seal")), with_id("7", failure(1.0, 3.0, "seal")), usage(10.0, 0.0)];
    assert_eq!(counted("", &events), (1, 2.0, 7.0));
}

#[test]
fn a_stop_that_loses_its_end_does_not_swallow_later_failures() {
    let events = [open(0.0, "seal"), failure(10.0, 12.0, "seal"), failure(20.0, 24.0, "seal")];
    assert_eq!(counted("", &events), (3, 6.0, 18.0));
    assert_eq!(Rig::after("", events).reliability().mttr_hours, Some(3.0));
    assert_eq!(counted("[downtime]\nopen_stop = '1d'", &events), (1, 24.0, 0.0));
}

#[test]
fn an_end_in_the_year_9999_is_no_end() {
    let never = (Time::MAX - at(0.0)).hours();
    assert_eq!(counted("", &[failure(0.0, never, "seal"), running(2.0), running(3.0)]), (1, 2.0, 1.0));
}

#[test]
fn a_planned_shutdown_trips_no_failure() {
    let bits = [state(101.0, Fault, Some("seal")), failure(102.0, 160.0, "doser"), running(168.0), running(170.0)];
    for shutdown in [stop(100.0, Some(168.0), StopKind::Planned, None), state(100.0, Planned, None)] {
        assert_eq!(counted("", &[&[running(0.0), shutdown], &bits[..]].concat()), (0, 0.0, 102.0));
    }
}

#[test]
fn a_fault_that_outlasts_a_planned_stop_is_a_failure_from_then_on() {
    let events = [stop(0.0, Some(10.0), StopKind::Planned, None), failure(5.0, 12.0, "seal")];
    assert_eq!(counted("", &events), (1, 2.0, 0.0));
}

#[test]
fn idle_time_is_neither_operating_time_nor_downtime() {
    let events =
        [running(0.0), state(2.0, Idle, None), running(5.0), stop(6.0, Some(7.0), StopKind::Idle, None), running(9.0)];
    assert_eq!(counted("", &events), (0, 0.0, 5.0));
}

#[test]
fn unknown_figures_are_absent() {
    let mut rig = Rig::after("", [running(0.0), running(10.0)]);
    let none = rig.reliability();
    assert_eq!([none.mtbf_hours, none.mttr_hours, none.beta, none.chart.per_hour, none.chart.mean], [None; 5]);
    assert_eq!(none.availability, Some(1.0));
    rig.feed([failure(20.0, 20.0, "seal")]);
    let one = rig.reliability();
    assert_eq!([one.beta, one.chart.moving_range, one.chart.ucl], [None; 3]);
    assert_eq!((one.failures, one.mtbf_hours, one.downtime_hours), (1, Some(20.0), 0.0));
}

#[test]
fn a_correction_moves_the_failure_and_a_redelivery_does_not_move_it_back() {
    let first = with_id("7", stop(1.0, Some(2.0), StopKind::Failure, None));
    let mut rig = Rig::after("", [running(0.0), first, failure(5.0, 6.0, "doser")]);
    assert_eq!(rig.send(with_id("7", failure(1.5, 3.0, "seal"))), Verdict::New);
    assert_eq!(rig.send(first), Verdict::Duplicate);
    let mut clean = Rig::after("", [running(0.0), failure(1.5, 3.0, "seal"), failure(5.0, 6.0, "doser")]);
    assert_eq!(rig.projection(), clean.projection());
    rig.feed([with_id("7", stop(1.5, Some(3.0), StopKind::Planned, None))]);
    assert_eq!((rig.reliability().failures, rig.failures_of("seal")), (1, 0));
}

#[test]
fn stops_from_before_the_editable_tail_still_count_once() {
    let stops: Vec<_> =
        (0..2000).map(|day| failure(24.0 * f64::from(day), 24.0 * f64::from(day) + 1.0, "seal")).collect();
    let mut rig = Rig::after("", stops.iter().copied());
    assert_eq!(rig.send(stops[3]), Verdict::PossibleDuplicate);
    assert_eq!(rig.send(failure(30.0, 32.0, "doser")), Verdict::New);
    assert_eq!(rig.send(failure(30.0, 32.0, "doser")), Verdict::PossibleDuplicate);
    let reliability = rig.reliability();
    assert_eq!((reliability.failures, reliability.downtime_hours, rig.failures_of("doser")), (2001, 2002.0, 1));
}

#[test]
fn the_detail_lists_stops_and_ranks_their_causes() {
    let events = [
        failure(0.0, 1.0, "seal"),
        state(2.0, Planned, None),
        running(4.0),
        failure(5.0, 8.0, "doser"),
        open(20.0, "seal"),
    ];
    let mut rig = Rig::after("", events);
    let detail = rig.machine.detail(&rig.plant);
    let stops: Vec<_> = detail.stops.iter().map(|stop| (stop.start, stop.end, stop.kind)).collect();
    let expected = [
        (0.0, Some(1.0), StopKind::Failure),
        (2.0, Some(4.0), StopKind::Planned),
        (5.0, Some(8.0), StopKind::Failure),
        (20.0, None, StopKind::Failure),
    ];
    assert_eq!(stops, expected.map(|(start, end, kind)| (at(start), end.map(at), kind)));
    let causes: Vec<_> =
        detail.causes.iter().map(|cause| (cause.element.as_deref(), cause.failures, cause.downtime_hours)).collect();
    assert_eq!(causes, [(Some("doser"), 1, 3.0), (Some("seal"), 2, 1.0)]);
}

/// The expected figures come from a flag for every minute, a method independent of the processor's.
#[test]
fn thousands_of_random_stops_match_a_count_of_the_minutes() {
    const MINUTES: usize = 200_000;
    let mut random = ChaCha8Rng::seed_from_u64(1);
    let (mut failing, mut planned, mut idle) = (vec![false; MINUTES], vec![false; MINUTES], vec![false; MINUTES]);
    let mut events = vec![running(0.0), usage(MINUTES as f64 * MINUTE, 0.0)];
    for _ in 0..3000 {
        let start = random.random_range(0..MINUTES - 90);
        let end = start + random.random_range(1..90);
        let (kind, flags) = match random.random_range(0..4) {
            0 => (StopKind::Planned, &mut planned),
            1 => (StopKind::Idle, &mut idle),
            _ => (StopKind::Failure, &mut failing),
        };
        flags[start..end].fill(true);
        events.push(stop(start as f64 * MINUTE, Some(end as f64 * MINUTE), kind, None));
    }
    events.sort_by_key(|event| event.time);
    events[1..].chunks_mut(20).for_each(|chunk| chunk.shuffle(&mut random));
    let reliability = Rig::after("[downtime]\nshifts = [{ start = '22:00', end = '14:00' }]", events).reliability();

    let is_working = |minute: &usize| !(14 * 60..22 * 60).contains(&(minute % 1440)) && !planned[*minute];
    let minutes: Vec<usize> = (0..MINUTES).collect();
    let outages = minutes.chunk_by(|one, next| failing[*one] == failing[*next]).filter(|outage| failing[outage[0]]);
    let lost: Vec<usize> = outages.map(|outage| outage.iter().copied().filter(is_working).count()).collect();
    let operating = (0..MINUTES).filter(is_working).filter(|minute| !failing[*minute] && !idle[*minute]).count();
    assert_eq!(reliability.failures, lost.iter().filter(|minutes| **minutes > 0).count() as u64);
    near(reliability.downtime_hours, lost.iter().sum::<usize>() as f64 * MINUTE, 1e-6);
    near(reliability.operating_hours, operating as f64 * MINUTE, 1e-6);
}
