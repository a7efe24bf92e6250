//! Dead sensors, quiet ones that only look dead, and readings past a level that no second one follows.

use wearline_schemas::{Body, Event, MachineState, Quality, Rule, Span, Status, StopKind};

use crate::support::*;

const NEVER: (Vec<f64>, Vec<f64>) = (Vec::new(), Vec::new());

/// Adds a reading of another parameter at each of these hours, and sorts.
fn with_heartbeat(mut events: Vec<StaticEvent>, hours: std::ops::RangeInclusive<u32>) -> Vec<StaticEvent> {
    events.extend(hours.map(|hour| reading(hour.into(), "motor", "current", 1.0)));
    events.sort_by_key(|event| event.time);
    events
}

#[test]
fn a_rare_reading_past_the_limit_is_believed_at_once() {
    for (hours, count) in [(168.0, 20), (24.0, 60), (24.0, 3), (4.0, 200)] {
        let mut noise = noise(1, 0.05);
        let usual: Vec<_> =
            (0..count).map(|at| play(hours * f64::from(at), 3.0 + 0.002 * f64::from(at) + noise())).collect();
        let mut rig = Rig::after(BEARING, usual.into_iter().chain([play(hours * f64::from(count), 14.0)]));
        let projection = rig.projection();
        assert_eq!((projection.status, projection.elements[0].status), (Status::Critical, Status::Critical));
        assert!(projection.due.unwrap() <= projection.time && projection.verdict.unwrap().contains("now"));
    }
}

#[test]
fn a_typing_mistake_among_rare_readings_is_named_when_the_next_reading_comes() {
    let value = |day: u32| if day == 40 { 31.0 } else { 3.1 + 0.01 * f64::from(day % 3) };
    let mut rig = Rig::after(BEARING, (0..42).map(|day| play(24.0 * f64::from(day), value(day))));
    assert_eq!((rig.projection().alerts, rig.raised_notices()), (vec![], vec!["lone_reading"]));
}

#[test]
fn a_reading_past_the_limit_waits_for_a_second_only_a_while() {
    let mut noise = noise(1, 0.05);
    let usual: Vec<_> = (0..100).map(|minute| play(f64::from(minute) * MINUTE, 3.0 + noise())).collect();
    // The second shares its window with an ordinary reading.
    for last in [play(100.0 * MINUTE, 11.0), play(99.5 * MINUTE, 11.0)] {
        let events = || usual.iter().copied().chain([last]);
        let mut live = Rig::after(BEARING, events());
        assert_eq!(live.history(Rule::LimitReached), NEVER);
        assert_eq!(live.projection().notices[0].kind, "unconfirmed_reading");
        let wait = live.machine.tick_needed_after().unwrap();
        assert!(wait <= Span::from_minutes(10), "{wait}");
        live.restart();
        live.tick(wait.hours());
        assert_eq!((live.projection().status, live.machine.tick_needed_after()), (Status::Critical, None));

        let mut replayed = Rig::after(BEARING, events().chain([usage(3.0, 0.0)]));
        assert_eq!((replayed.projection().status, replayed.projection().notices), (Status::Critical, vec![]));
    }
}

#[test]
fn a_stuck_sensor_keeps_its_date_and_its_alerts() {
    for (deviation, value) in [(0.0, 7.0), (0.05, 7.0), (0.05, 3.3), (0.05, 0.0)] {
        let mut rig = Rig::after(&format!("[alerts]\nhorizon = '7d'\n{BEARING}"), wearing(0..=700, deviation));
        let due = hour_of(rig.projection().due);
        rig.feed(hourly(701..=1500, |_| value));
        let figures = rig.parameter("play");
        near(hour_of(figures.due), due, 1.0);
        assert!(figures.stale && hour_of(figures.last_good) <= 701.0, "{figures:?}");
        near(rig.history(Rule::SensorFault).0[0], 706.0, 3.0);
        assert_eq!(rig.history(Rule::MaintenanceDue).1, [0.0; 0]);

        rig.feed(hourly(1501..=1510, |hour| 0.005 * hour));
        assert_eq!((rig.history(Rule::SensorFault).1, rig.parameter("play").stale), (vec![1501.0], false));
    }
}

#[test]
fn no_dead_sensor_and_no_single_reading_clears_a_level_alert() {
    let dense = |value: f64| (1..600).map(move |step| play(1050.0 + f64::from(step) * MINUTE / 3.0, value));
    for value in [0.0, 1.05, 6.0, 8.5] {
        for flaw in [hourly(1051..=1400, |_| value), dense(value).collect(), vec![play(1051.0, value)]] {
            let is_lasting = flaw.len() > 1;
            let mut rig = Rig::after(BEARING, wearing(0..=1050, 0.05).into_iter().chain(flaw));
            assert_eq!(rig.projection().status, Status::Critical, "{value}");
            assert!(rig.history(Rule::LimitReached).1.is_empty() && rig.history(Rule::MaintenanceLevel).1.is_empty());
            assert_eq!(rig.history(Rule::SensorFault).0.len(), usize::from(is_lasting), "{value}");

            rig.feed([replace(1500.0, "bearing")]);
            assert_eq!(rig.history(Rule::LimitReached).1, [1500.0]);
        }
    }
    // A sensor that never varied can be cut, too.
    let mut rig = Rig::after(BEARING, hourly(0..=200, |hour| if hour < 100.0 { 12.0 } else { 0.0 }));
    assert_eq!((rig.projection().status, rig.history(Rule::SensorFault).0.len()), (Status::Critical, 1));
}

#[test]
fn a_sensor_that_sticks_past_the_limit_raises_both_alerts() {
    let rig = Rig::after(BEARING, wearing(0..=300, 0.05).into_iter().chain(hourly(301..=400, |_| 20.0)));
    for rule in [Rule::LimitReached, Rule::SensorFault] {
        assert_eq!((rig.history(rule).0.len(), rig.history(rule).1.len()), (1, 0), "{rule}");
    }
}

#[test]
fn a_sensor_that_gives_nothing_usable_has_a_fault() {
    let bad = |event: StaticEvent| Event {
        body: Body::Reading { element: "bearing", parameter: "play", value: 3.0, quality: Quality::Bad },
        ..event
    };
    let codes = hourly(301..=600, |_| -9999.0);
    for flaw in [vec![], codes.iter().copied().map(bad).collect(), codes] {
        let events = with_heartbeat([wearing(0..=300, 0.05), flaw].concat(), 0..=600);
        let mut rig = Rig::after(BEARING, events.clone());
        near(rig.history(Rule::SensorFault).0[0], 305.0, 3.0);
        near(hour_of(rig.projection().due), 800.0, 60.0);
        assert_eq!((rig.projection().status, hour_of(rig.parameter("play").last_good)), (Status::Unknown, 300.0));
        rig.feed(wearing(601..=601, 0.05));
        assert_eq!(rig.history(Rule::SensorFault).1, [601.0]);

        assert_eq!(Rig::after(&format!("{BEARING}sensor_fault = false"), events).history(Rule::SensorFault), NEVER);
    }
}

#[test]
fn quiet_sensors_are_not_faulty() {
    let mut noise = noise(3, 1.0);
    let set_point = hourly(0..=2000, |hour| [2.0, 3.5, 3.0][(hour / 300.0) as usize % 3]);
    let coarse = hourly(0..=2000, |hour| (0.003 * hour + 0.1 * noise()).round());
    let on_change =
        [0, 3, 4, 30, 31, 33, 90, 200, 204, 380, 381, 420].map(|hour| play(hour.into(), 3.0 + 0.3 * noise()));
    let weekly = [0, 1, 2, 3, 4, 5, 6, 7, 10, 11].map(|week| play(168.0 * f64::from(week), 3.0 + 0.1 * noise()));
    let shutdown = stop(300.5, Some(900.0), StopKind::Planned, None);
    let paused = [wearing(0..=300, 0.05), vec![shutdown], hourly(901..=2000, |_| 3.0 + 0.05 * noise())].concat();
    let frozen_at_rest = [paused.clone(), hourly(301..=899, |_| 0.0)].concat();
    let switched_off = [wearing(0..=300, 0.05), vec![state(300.5, MachineState::Off, None)]].concat();
    for (case, events) in [set_point, coarse, on_change.into(), weekly.into(), paused, frozen_at_rest, switched_off]
        .into_iter()
        .enumerate()
    {
        let rig = Rig::after(BEARING, with_heartbeat(events, 0..=2000));
        assert_eq!((rig.history(Rule::SensorFault), rig.raised_notices()), (NEVER, vec![]), "case {case}");
    }
}

#[test]
fn a_machine_that_was_away_has_no_sensor_fault_while_its_slower_sensors_return() {
    let quick = (0..120).map(|minute| reading(800.0 + f64::from(minute) * MINUTE, "motor", "current", 1.0));
    let before = (0..18_000).map(|minute| reading(f64::from(minute) * MINUTE, "motor", "current", 1.0));
    let events = with_heartbeat(before.chain(wearing(0..=300, 0.05)).chain(quick).collect(), 0..=0);
    assert_eq!(Rig::after(BEARING, events).history(Rule::SensorFault), NEVER);
}

#[test]
fn values_in_another_unit_are_named() {
    for good in [vec![], wearing(0..=300, 0.05)] {
        let mut rig = Rig::after(BEARING, [good, hourly(301..=400, |hour| 10.0 * hour + 0.5)].concat());
        assert_eq!(rig.history(Rule::LimitReached), NEVER);
        let projection = rig.projection();
        assert!(projection.notices[0].message.contains("1000 times too large"), "{projection:?}");
        assert_eq!(projection.status, Status::Unknown);
    }
    let falling = "[[parameter]]\nname = 'play'\nnominal = 12\nlimit = 4";
    assert_eq!(Rig::after(falling, hourly(0..=5, |hour| 0.011 - 1e-5 * hour)).raised_notices(), ["wrong_unit"]);
}

#[test]
fn a_missing_date_is_explained() {
    let mut noise = noise(1, 0.05);
    for (settings, events, status, words) in [
        (BEARING, hourly(0..=200, |_| 1.0 + noise()), Status::Ok, "no clear trend"),
        (BEARING, hourly(0..=1, |_| 1.0), Status::Unknown, "too few readings"),
        (BEARING, vec![play(0.0, 1.0), replace(1.0, "bearing")], Status::Unknown, "no usable reading"),
        (BEARING, hourly(0..=50, |_| 9999.0), Status::Unknown, "has a fault"),
        ("[[parameter]]\nname = 'play'", wearing(0..=50, 0.0), Status::Unknown, "neither `maintain_at`"),
        ("", vec![failure(0.0, 1.0, "bearing")], Status::Unknown, "failure rate is not rising"),
    ] {
        let projection = Rig::after(settings, events).projection();
        assert_eq!(
            (projection.status, &projection.no_date),
            (projection.elements[0].status, &projection.elements[0].no_date)
        );
        assert!(projection.status == status && projection.no_date.as_ref().unwrap().contains(words), "{projection:?}");
    }
}

const VIBRATION: &str = "[[parameter]]\nname = 'play'\nnominal = 2\nmaintain_at = 8\nlimit = 10\n";

#[test]
fn neither_a_standstill_nor_a_value_far_better_than_new_clears_an_alert() {
    let mut noise = noise(1, 0.01);
    let worn = hourly(0..=300, |hour| 2.0 + 0.03 * hour + noise());
    let off = vec![state(300.5, MachineState::Off, None)];
    for (stop, value, notice) in [
        (off, 2.0, "standstill_readings"),
        (vec![], 0.03, "implausible_recovery"),
        (vec![], -6.25, "implausible_recovery"),
    ] {
        let mut rig = Rig::after(VIBRATION, [worn.clone(), stop, hourly(301..=400, |_| value + noise())].concat());
        let projection = rig.projection();
        assert!(projection.status == Status::Critical && projection.due < Some(at(300.0)), "{projection:?}");
        assert!(rig.history(Rule::LimitReached).1.is_empty() && rig.raised_notices().contains(&notice), "{value}");
        rig.feed([replace(401.0, "bearing")]);
        assert_eq!(rig.projection().alerts, []);
    }
}

#[test]
fn a_coarse_sensor_that_has_always_flickered_can_be_stuck() {
    let mut noise = noise(1, 0.06);
    let rig = Rig::after(
        VIBRATION,
        hourly(0..=1000, |hour| if hour < 300.0 { (20.0 + 0.1 * hour + 10.0 * noise()).round() / 10.0 } else { 5.0 }),
    );
    near(rig.history(Rule::SensorFault).0[0], 360.0, 60.0);
}

#[test]
fn a_coarse_sensor_that_flickers_towards_its_next_tick_raises_nothing() {
    for seed in 0..20 {
        let mut noise = noise(seed, 0.05);
        let degrees = hourly(0..=1000, |hour| (45.0 + 0.0025 * hour + noise()).round());
        let rig = Rig::after("[[parameter]]\nname = 'play'\nnominal = 40\nmaintain_at = 80", degrees);
        assert!(rig.alerts().is_empty(), "seed {seed}: {:?}", rig.alerts());
    }
}

#[test]
fn the_first_round_of_measurements_is_no_rhythm() {
    let round = (0..10).map(|minute| play(f64::from(minute) * MINUTE, 3.0 + 0.01 * f64::from(minute % 3)));
    assert_eq!(Rig::after(BEARING, with_heartbeat(round.collect(), 0..=160)).history(Rule::SensorFault), NEVER);
}
