//! Steps, lost states, wrong counters and wrong clocks.

use wearline_processor::Verdict;
use wearline_schemas::{Action, Event, MachineState, Rule, StopKind};

use crate::support::*;

const YEAR: f64 = 365.0 * 24.0;

fn sorted(parts: impl IntoIterator<Item = Vec<StaticEvent>>) -> Vec<StaticEvent> {
    let mut events: Vec<_> = parts.into_iter().flatten().collect();
    events.sort_by_key(|event| event.time);
    events
}

#[test]
fn a_step_is_not_a_speed() {
    for seed in 0..30 {
        let mut noise = noise(seed, 0.1);
        let mut rig = Rig::after(BEARING, hourly(0..=400, |hour| if hour < 300.0 { 1.0 } else { 2.0 } + noise()));
        assert!(rig.alerts().is_empty(), "seed {seed}: {:?}", rig.alerts());
        assert!(rig.projection().due.is_none_or(|due| hour_of(Some(due)) > 2000.0), "seed {seed}");
        assert_eq!(rig.raised_notices(), ["unexplained_step"], "seed {seed}");
    }
    let degrees = "[[parameter]]\nname = 'play'\nmaintain_at = 80";
    let rig = Rig::after(degrees, hourly(0..=400, |hour| if hour < 300.0 { 45.0 } else { 46.0 }));
    assert!(rig.published().iter().all(|projection| projection.due.is_none()));
    assert_eq!((rig.alerts().len(), rig.raised_notices().len()), (0, 0));
}

#[test]
fn a_step_within_a_window_is_not_a_speed_either() {
    let mut noise = noise(1, 0.1);
    let events = (0..4000).map(|tenth| play(f64::from(tenth) / 10.0, if tenth < 3004 { 1.0 } else { 2.0 } + noise()));
    let mut rig = Rig::after(&format!("window = '1h'\n{BEARING}"), events);
    assert_eq!((rig.alerts().len(), rig.projection().due), (0, None));
}

#[test]
fn a_sensor_that_keeps_ticking_upwards_gets_a_date() {
    let mut rig = Rig::after(BEARING, hourly(0..=600, |hour| (0.02 * hour).round() / 2.0));
    near(hour_of(rig.projection().due), 800.0, 80.0);
}

#[test]
fn wear_goes_on_from_where_a_partial_repair_left_it() {
    for (deviation, entered_at) in [(0.0, 820.5), (0.05, 820.5), (0.05, 822.5), (0.05, 880.0)] {
        let mut noise = noise(1, deviation);
        let readings = hourly(0..=900, |hour| 0.01 * hour - if hour > 820.0 { 4.0 } else { 0.0 } + noise());
        let mut rig = Rig::new(BEARING);
        let (before, after) = readings.split_at(entered_at as usize + 1);
        rig.feed([before, &[work(820.5, Action::Repair, Some("bearing"))], after].concat());
        near(hour_of(rig.projection().due), 1200.0, 30.0);
        assert_eq!((rig.history(Rule::MaintenanceLevel).1.len(), rig.projection().notices), (1, vec![]));
    }
}

#[test]
fn repeated_repairs_keep_the_state_small_and_the_date_right() {
    let mut noise = noise(1, 0.02);
    let readings = hourly(0..=4150, |hour| 0.01 * hour - 2.0 * ((hour - 400.5) / 200.0).ceil().max(0.0) + noise());
    let repairs = (2..=20).map(|at| work(200.0 * f64::from(at) + 0.5, Action::Repair, None)).collect();
    let mut rig = Rig::after(BEARING, sorted([readings, repairs]));
    near(hour_of(rig.projection().due), 4600.0, 60.0);
    assert!(rig.saved().len() < 4096, "{}", rig.saved().len());
}

#[test]
fn a_calibration_keeps_the_wear() {
    for (offset, entered_at) in [(3.5, 400), (-3.5, 400), (3.5, 450), (-2.0, 450)] {
        let mut noise = noise(1, 0.03);
        let readings = hourly(0..=500, |hour| 0.01 * hour + if hour > 400.0 { offset } else { 0.0 } + noise());
        let (before, after) = readings.split_at(entered_at + 1);
        let mut rig = Rig::after(BEARING, [before, &[work(400.5, Action::Calibrate, Some("bearing"))], after].concat());
        let figures = rig.parameter("play");
        near(hour_of(figures.due), 800.0, 30.0);
        near(figures.wear, 0.5, 0.02);
        near(figures.value, 5.0 + offset, 0.2);
        assert!(rig.projection().alerts.iter().all(|alert| alert.rule == Rule::MaintenanceDue));
    }
    let readings = hourly(0..=450, |hour| 0.01 * hour + if hour > 400.0 { 7.0 } else { 0.0 });
    let rig = Rig::after(BEARING, sorted([readings, vec![work(400.5, Action::Calibrate, None)]]));
    assert_eq!(rig.history(Rule::LimitReached).0.len(), 1);
}

#[test]
fn a_lost_end_of_a_standstill_is_made_up_for() {
    let stops = [
        state(200.5, MachineState::Idle, None),
        state(200.5, MachineState::Fault, Some("seal")),
        stop(200.5, None, StopKind::Failure, None),
        stop(200.5, Some(2000.0), StopKind::Idle, None),
    ];
    for lost in stops {
        for (deviation, has_meter) in [(0.0, false), (0.05, false), (0.05, true)] {
            let meter = (0..=600).filter(|_| has_meter).map(|hour| usage(hour.into(), hour.into())).collect();
            let mut rig = Rig::after(BEARING, sorted([wearing(0..=600, deviation), vec![lost], meter]));
            near(hour_of(rig.projection().due), 800.0, 25.0);
            near(rig.reliability().operating_hours, 600.0, if has_meter { 2.0 } else { 20.0 });
            assert_eq!(rig.raised_notices(), ["assumed_running"]);
        }
    }
}

#[test]
fn readings_show_that_a_machine_runs_if_it_sends_none_at_standstill() {
    let day = |day: u32| {
        let start = 24.0 * f64::from(day);
        let readings = (1..16).map(move |hour| reading(start + f64::from(hour), "motor", "current", 1.0));
        let starts = (day != 8).then(|| running(start));
        starts.into_iter().chain(readings).chain([state(start + 16.0, MachineState::Off, None)])
    };
    let mut rig = Rig::after("", (0..12).flat_map(day));
    near(rig.reliability().operating_hours, 12.0 * 16.0, 1.0);
    assert_eq!(rig.raised_notices(), ["assumed_running"]);
}

#[test]
fn a_true_standstill_is_believed() {
    let (idle, resumed) = (state(300.5, MachineState::Idle, None), running(500.5));
    let mut noise = noise(1, 0.05);
    let cooling = hourly(301..=500, |hour| 6.0 - 3.0 * (-(hour - 300.0) / 4.0).exp() + noise());
    for at_rest in [hourly(301..=500, |_| 3.0 + noise()), cooling] {
        let mut rig = Rig::after(BEARING, sorted([wearing(0..=300, 0.05), vec![idle, resumed], at_rest]));
        assert!(!rig.raised_notices().contains(&"assumed_running"));
        assert_eq!(rig.reliability().operating_hours, 300.5);
    }
    // A meter of the hours with power on misleads only until the machine is said to run again.
    let meter = (0..=700).map(|hour| usage(hour.into(), hour.into())).collect();
    let mut rig = Rig::after("", sorted([meter, vec![idle, resumed, state(600.5, MachineState::Idle, None)]]));
    assert_eq!((rig.reliability().operating_hours, rig.projection().notices), (400.5, vec![]));
}

#[test]
fn a_wrong_count_or_another_meter_is_no_usage() {
    let habit = [40_960.0, 40_970.0, 40_980.0, 40_990.0];
    for counts in [
        &[41_000.0, 0.0, 41_010.0][..],
        &[41_000.0, -1.0, 41_010.0],
        &[41_000.0, 410_050.0, 41_010.0],
        &[41_000.0, 40_005.0, 41_010.0],
        &[41_000.0, 0.0, 0.0, 0.0, 41_010.0],
        &[41_000.0, 7_000.0, 7_010.0],
        &[41_000.0, 90_000.0, 90_010.0],
    ] {
        for before in [&habit[..0], &habit] {
            let events = before.iter().chain(counts).zip(0..).map(|(count, hour)| usage(hour.into(), *count));
            let mut rig = Rig::after("", events);
            assert_eq!(rig.projection().usage, Some(10.0 + 10.0 * before.len() as f64), "{before:?} {counts:?}");
            assert_eq!(rig.raised_notices(), ["counter_jump"]);
        }
    }
}

#[test]
fn odd_but_true_counts_are_usage() {
    for (counts, total) in [
        (&[0.0, 500.0, 0.0, 490.0, 0.0, 510.0, 0.0, 505.0, 0.0, 520.0][..], 2525.0),
        (&[0.0, 1.0, 2.0, 3.0, 4.0, 500.0, 1000.0, 1500.0], 1500.0),
        (&[0.0, 0.0, 0.0, 800.0, 800.0, 800.0, 1700.0], 1700.0),
    ] {
        let mut rig = Rig::after("", counts.iter().zip(0..).map(|(count, hour)| usage(hour.into(), *count)));
        assert_eq!(rig.projection().usage, Some(total), "{counts:?}");
    }
}

fn failures() -> Vec<StaticEvent> {
    (0..40).map(|at| failure(44.0 * f64::from(at), 44.0 * f64::from(at) + 1.0, "seal")).collect()
}

#[test]
fn an_event_from_a_reset_clock_changes_no_figure() {
    let (clean, stray) = (Rig::after("", failures()).reliability(), failure(-26.0 * YEAR, 1.0 - 26.0 * YEAR, "seal"));
    let mut first = Rig::after("", [stray].into_iter().chain(failures()));
    let mut last = Rig::after("", failures());
    assert!(matches!(last.send(stray), Verdict::Refused(reason) if reason.contains("clock")));
    for rig in [&mut first, &mut last] {
        assert_eq!((rig.reliability(), rig.raised_notices()), (clean.clone(), vec!["implausible_time"]));
    }
    let mut rig = Rig::after("", failures());
    assert_eq!((rig.send(usage(-YEAR, 0.0)), rig.raised_notices()), (Verdict::New, vec!["implausible_time"]));
}

#[test]
fn a_stop_that_ends_far_too_late_hides_no_later_failure() {
    for hours in [10.0 * YEAR, YEAR] {
        let mut events = failures();
        events[5] = failure(220.0, 221.0 + hours, "seal");
        let mut rig = Rig::after("", events.clone());
        let figures = rig.reliability();
        assert_eq!((figures.failures, figures.mttr_hours), (40, Some(1.0)));
        near(figures.mtbf_hours, 42.0, 0.1);
        assert_eq!((rig.send(events[5]), rig.raised_notices()), (Verdict::Duplicate, vec!["implausible_stop"]));
    }
}

#[test]
fn a_long_failure_that_may_be_true_is_counted_and_named() {
    let mut events = failures();
    events[5] = failure(220.0, 220.0 + 30.0 * 24.0, "seal");
    let mut rig = Rig::after("", events);
    assert_eq!((rig.reliability().failures, rig.raised_notices()), (24, vec!["implausible_stop"]));
}

#[test]
fn a_stop_that_follows_long_after_an_unended_one_is_named() {
    let day = |day: u32| [state(24.0 * f64::from(day), MachineState::Idle, None), running(24.0 * f64::from(day) + 1.0)];
    let mut events: Vec<_> = (0..10).flat_map(day).collect();
    assert!(Rig::after("", events.clone()).raised_notices().is_empty());
    events.remove(11);
    assert_eq!(Rig::after("", events).raised_notices(), ["unended_stop"]);
}

#[test]
fn a_planned_shutdown_is_no_silence() {
    let settings = "[alerts]\nsilent_after = '2h'";
    let silences = |events: &[StaticEvent]| Rig::after(settings, events.iter().copied()).history(Rule::Silent).0;
    for shutdown in [
        stop(1.0, Some(100.0), StopKind::Planned, None),
        state(1.0, MachineState::Planned, None),
        state(1.0, MachineState::Off, None),
    ] {
        assert_eq!(silences(&[running(0.0), shutdown, running(101.0)]), [0.0; 0]);
        let mut live = Rig::after(settings, [running(0.0), shutdown]);
        live.tick(90.0);
        assert!(live.alerts().is_empty());
    }
    assert_eq!(silences(&[running(0.0), stop(1.0, Some(100.0), StopKind::Planned, None), running(110.0)]), [102.0]);
    assert_eq!(silences(&[running(0.0), state(1.0, MachineState::Idle, None), running(101.0)]), [3.0]);
}

#[test]
fn a_gap_that_the_service_did_not_watch_is_no_silence() {
    let mut rig = Rig::new("[alerts]\nsilent_after = '2h'");
    for event @ Event { time, .. } in [usage(0.0, 0.0), usage(50.0, 1.0)] {
        rig.out.received = Some(time);
        rig.send(event);
    }
    assert!(rig.alerts().is_empty());
}

#[test]
fn a_long_gap_is_named_unless_a_stop_explains_it() {
    let late = [wearing(0..=400, 0.05), vec![play(1100.0, 4.0)]].concat();
    assert_eq!(Rig::after(BEARING, late.clone()).raised_notices(), ["long_gap"]);
    let shutdown = vec![stop(400.5, Some(1099.0), StopKind::Planned, None)];
    assert!(Rig::after(BEARING, sorted([late, shutdown])).raised_notices().is_empty());
}
