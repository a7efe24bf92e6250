//! The alert `anomaly`.

mod public_data;

use std::f64::consts::TAU;

use wearline_schemas::{Action, Body, Event, MachineState, Rule, Severity};

use crate::support::*;

const WATCHED: &str = "[[parameter]]\nname = '*'\nanomaly = true\nunit = 'bar'\n";
const DAY: f64 = 24.0;

fn times(hours: std::ops::Range<f64>, gap: f64) -> impl Iterator<Item = f64> {
    (0..((hours.end - hours.start) / gap).round() as u32).map(move |at| hours.start + f64::from(at) * gap + SECOND)
}

/// Readings of one parameter, with noise of 0.5.
fn signal(name: &'static str, days: f64, gap: f64, mut value: impl FnMut(f64) -> f64) -> Vec<StaticEvent> {
    let mut noise = noise(name.bytes().map(u64::from).sum(), 0.5);
    times(0.0..days * DAY, gap).map(|hour| reading(hour, "pump", name, value(hour) + noise())).collect()
}

fn merged(parts: impl IntoIterator<Item = Vec<StaticEvent>>) -> Vec<StaticEvent> {
    let mut events: Vec<_> = parts.into_iter().flatten().collect();
    events.sort_by_key(|event| event.time);
    events
}

fn step(hour: f64, from: f64, size: f64) -> f64 {
    if hour >= from { size } else { 0.0 }
}

fn is_on_shift(hour: f64) -> bool {
    (6.0..22.0).contains(&(hour % DAY)) && hour % (7.0 * DAY) < 5.0 * DAY
}

/// 22 at rest and 55 on shift, with a lag of half an hour.
fn shift_temperature(gap: f64) -> impl FnMut(f64) -> f64 {
    let mut value = 22.0;
    move |hour| {
        value += (if is_on_shift(hour) { 55.0 } else { 22.0 } - value) * (1.0 - (-2.0 * gap).exp());
        value
    }
}

/// A load that wanders between about 20 and 80.
fn load(hour: f64) -> f64 {
    50.0 + 20.0 * (hour / 1.7).sin() + 10.0 * (hour / 0.61).sin()
}

fn rig(events: Vec<StaticEvent>) -> Rig {
    let mut rig = Rig::new(WATCHED);
    rig.out.with_projections = false;
    rig.feed(events);
    rig
}

fn messages(rig: &Rig) -> Vec<&str> {
    rig.alerts().into_iter().filter(|alert| alert.rule == Rule::Anomaly).map(|alert| alert.message.as_str()).collect()
}

/// Checks that one alert was raised within these hours, and is still open.
#[track_caller]
fn assert_one_alert(rig: &Rig, hours: std::ops::Range<f64>) {
    let (raised, cleared) = rig.history(Rule::Anomaly);
    assert!(raised.len() == 1 && hours.contains(&raised[0]) && cleared.is_empty(), "{raised:?} {cleared:?}");
}

#[test]
fn one_alert_names_the_signals_that_moved_and_by_how_much() {
    let rig = rig(merged([
        signal("inlet", 20.0, 1.0, |hour| 50.0 + step(hour, 400.0, 10.0)),
        signal("outlet", 20.0, 1.0, |hour| 80.0 - step(hour, 400.0, 5.0)),
        signal("seal", 20.0, 1.0, |_| 30.0),
    ]));
    assert_one_alert(&rig, 400.0..410.0);
    let alert = rig.alerts()[0];
    assert_eq!((alert.element.as_deref(), &alert.parameter, alert.severity), (Some("pump"), &None, Severity::Warning));
    let words: Vec<_> = alert.message.split(' ').collect();
    for (name, side, distance) in [("inlet", "above", 10.0), ("outlet", "below", 5.0)] {
        let at = words.iter().position(|word| *word == name).expect(&alert.message);
        near(words[at + 4].parse::<f64>().unwrap(), distance, 1.0);
        assert_eq!(words[at + 5..at + 7], ["bar", side]);
    }
    assert!(!alert.message.contains("seal"));
    assert_eq!(rig.raised_notices(), [""; 0]);
}

#[test]
fn steps_and_drifts_are_seen_after_a_few_hundred_windows() {
    for gap in [MINUTE, 1.0] {
        let (days, onset) = (900.0 * gap / DAY, 300.0 * gap);
        let stepped = rig(signal("inlet", days, gap, |hour| 50.0 + step(hour, onset, 2.0)));
        assert_one_alert(&stepped, onset..onset + 20.0 * gap);
        let drifted = rig(signal("inlet", days, gap, |hour| 50.0 + 0.005 * (hour - onset).max(0.0) / gap));
        assert_one_alert(&drifted, onset..onset + 300.0 * gap);
    }
}

#[test]
fn the_projection_shows_the_learning_and_then_the_band() {
    let events = signal("inlet", 20.0, 1.0, |_| 50.0);
    let mut rig = Rig::after(WATCHED, events[..30].to_vec());
    let early = rig.parameter("inlet");
    assert!((0.1..0.5).contains(&early.learned.unwrap()) && early.normal_low.is_none(), "{early:?}");
    rig.feed(events[30..].to_vec());
    let late = rig.parameter("inlet");
    assert_eq!(late.learned, Some(1.0));
    near(late.normal_low, 48.2, 0.5);
    near(late.normal_high, 51.8, 0.5);
    let mut patient = Rig::after(&format!("{WATCHED}baseline = 960"), events);
    near(patient.parameter("inlet").learned, 0.5, 0.01);
}

#[test]
fn shifts_are_normal_and_a_fault_while_running_is_seen() {
    let states = || {
        let changes = times(1.0..21.0 * DAY, 1.0).filter(|hour| is_on_shift(*hour) != is_on_shift(hour - 1.0));
        let change = |hour| if is_on_shift(hour) { MachineState::Running } else { MachineState::Off };
        changes
            .map(|hour| state(hour - SECOND, change(hour), None))
            .chain([state(0.0, MachineState::Off, None)])
            .collect()
    };
    for (gap, sends_states) in [(MINUTE, false), (MINUTE, true), (1.0, false), (1.0, true)] {
        let (mut healthy, onset) = (shift_temperature(gap), 16.0 * DAY);
        let readings = signal("casing", 21.0, gap, |hour| {
            healthy(hour) + if is_on_shift(hour) { step(hour, onset, 6.0) } else { 0.0 }
        });
        let rig = rig(merged([if sends_states { states() } else { Vec::new() }, readings]));
        assert_one_alert(&rig, onset..onset + DAY);
    }
}

#[test]
fn days_and_seasons_are_normal_and_a_step_within_them_is_seen() {
    let onset = 400.0 * DAY;
    let rig = rig(signal("casing", 410.0, 1.0, |hour| {
        55.0 + 8.0 * (TAU * hour / DAY).sin() + 10.0 * (TAU * hour / (365.0 * DAY)).sin() + step(hour, onset, 15.0)
    }));
    assert_one_alert(&rig, onset..onset + DAY);
    assert!(messages(&rig)[0].contains("for this time of day"), "{:?}", messages(&rig));
}

#[test]
fn signals_that_stop_agreeing_are_seen_at_different_rates() {
    let onset = 10.0 * DAY;
    let current = || signal("current", 12.0, MINUTE, load);
    let flow = || signal("flow", 12.0, 10.0 * MINUTE, |hour| 2.0 * load(hour) - step(hour, onset, 40.0));
    let both = rig(merged([current(), flow()]));
    assert_one_alert(&both, onset..onset + 4.0);
    assert!(messages(&both)[0].contains("expected from"), "{:?}", messages(&both));
    assert_eq!(messages(&rig(flow())), [""; 0]);
}

#[test]
fn signals_that_agree_only_on_average_are_seen() {
    let (mut load, mut same, mut other) = (noise(1, 5.0), noise(1, 5.0), noise(2, 5.0));
    let current = signal("current", 30.0, 1.0, |_| 50.0 + load());
    let flow = signal("flow", 30.0, 1.0, |hour| 80.0 + if hour < 500.0 { same() } else { other() });
    assert_one_alert(&rig(merged([current, flow])), 500.0..560.0);
}

#[test]
fn spikes_codes_counters_set_points_and_dead_sensors_are_no_anomaly() {
    let exact = |name, value: fn(f64) -> f64| {
        times(0.0..30.0 * DAY, 0.25).map(|hour| reading(hour, "pump", name, value(hour))).collect::<Vec<_>>()
    };
    let failing = |name, value| {
        let mut events = signal(name, 30.0, 0.25, |_| 50.0);
        events[2000..].iter_mut().for_each(|each| *each = reading(hour_of(Some(each.time)), "pump", name, value));
        events
    };
    let rig = rig(merged([
        signal("spiky", 30.0, 0.25, |hour| if hour % 50.0 > 49.4 { 5000.0 } else { 50.0 }),
        exact("counter", |hour| hour.powi(2)),
        exact("daily_count", |hour| (hour % DAY) * (1.0 + step(hour, 500.0, 9.0))),
        exact("set_point", |hour| 40.0 + step(hour, 500.0, 20.0)),
        exact("coarse", |hour| (21.0 + (hour / 100.0).sin()).round()),
        failing("code", -9999.0),
        failing("cut", 0.0),
        failing("stuck", 90.0),
    ]));
    assert_eq!(messages(&rig), [""; 0]);
    assert_eq!(rig.history(Rule::SensorFault).0.len(), 3);
}

#[test]
fn a_fault_that_passes_clears_and_one_that_lasts_is_accepted_only_after_months() {
    let passing = rig(signal("inlet", 30.0, 1.0, |hour| 50.0 + step(hour, 400.0, 5.0) - step(hour, 500.0, 5.0)));
    near(passing.history(Rule::Anomaly).1[0], 540.0, 20.0);
    assert_eq!(messages(&passing)[1..], ["The signals of pump are normal again."]);

    let lasting = rig(signal("inlet", 120.0, 1.0, |hour| 50.0 + step(hour, 400.0, 1.5)));
    near(lasting.history(Rule::Anomaly).1[0], 400.0 + 60.0 * DAY, DAY);
    assert!(matches!(messages(&lasting)[..], [_, cleared] if cleared.contains("now count as normal")));

    let growing = rig(signal("inlet", 120.0, 1.0, |hour| 50.0 + 0.02 * (hour - 400.0).max(0.0)));
    assert_one_alert(&growing, 400.0..520.0);
}

#[test]
fn a_sensor_that_dies_clears_nothing() {
    let mut events = signal("inlet", 20.0, 1.0, |hour| 50.0 + step(hour, 400.0, 5.0));
    events.extend(times(480.0..800.0, 1.0).map(|hour| reading(hour, "pump", "inlet", 50.0)));
    assert_one_alert(&rig(events), 400.0..410.0);
}

#[test]
fn work_clears_the_alert_and_starts_a_new_baseline() {
    let calibrate = |parameter| Event {
        body: Body::Maintenance {
            action: Action::Calibrate,
            element: Some("pump"),
            parameter: Some(parameter),
            task: None,
        },
        ..replace(450.5, "pump")
    };
    let after = |work: StaticEvent| {
        let inlet = signal("inlet", 40.0, 1.0, |hour| 50.0 + step(hour, 400.0, 5.0) + step(hour, 900.0, 5.0));
        rig(merged([inlet, signal("seal", 40.0, 1.0, |_| 30.0), vec![work]]))
    };
    for done in [replace(450.5, "pump"), work(450.5, Action::Repair, None), calibrate("inlet")] {
        let (raised, cleared) = after(done).history(Rule::Anomaly);
        assert_eq!((raised.len(), cleared), (2, vec![450.5]));
        near(raised[1], 905.0, 5.0);
    }
    for other in [replace(450.5, "motor"), work(450.5, Action::Inspect, None), calibrate("seal")] {
        assert_one_alert(&after(other), 400.0..410.0);
    }
}

#[test]
fn work_that_is_entered_late_does_not_clear_a_later_fault() {
    let mut rig = rig(signal("inlet", 20.0, 1.0, |hour| 50.0 + step(hour, 400.0, 5.0)));
    rig.feed([replace(100.0, "pump")]);
    assert_one_alert(&rig, 400.0..410.0);
}

#[test]
fn the_last_window_can_raise_the_alert() {
    let events = signal("inlet", 20.0, 1.0, |hour| 50.0 + step(hour, 400.0, 5.0));
    let raised = rig(events.clone()).history(Rule::Anomaly).0;
    assert_eq!(rig(events[..=raised[0] as usize].to_vec()).history(Rule::Anomaly).0, raised);
}

#[test]
fn a_backlog_that_comes_tag_by_tag_is_watched_too() {
    let healthy = || [signal("current", 20.0, 0.25, load), signal("flow", 20.0, 0.25, load)].concat();
    assert_eq!(messages(&rig(healthy())), [""; 0]);
    let rig = rig([healthy(), signal("seal", 20.0, 0.25, |hour| 30.0 + step(hour, 400.0, 5.0))].concat());
    assert!(matches!(messages(&rig)[..], [raised] if raised.contains("seal is 3")), "{:?}", messages(&rig));
}

#[test]
fn restarts_and_ticks_change_nothing() {
    let events = merged([
        signal("casing", 24.0, 0.5, shift_temperature(0.5)),
        signal("current", 24.0, 0.5, load),
        signal("flow", 24.0, 0.5, |hour| load(hour) + step(hour, 400.0, 20.0) - step(hour, 450.0, 20.0)),
    ]);
    let (mut plain, mut disturbed) = (Rig::after(WATCHED, events.clone()), Rig::new(WATCHED));
    for window in events.chunks(3) {
        disturbed.feed(window.to_vec());
        disturbed.restart();
    }
    assert_eq!(messages(&plain).len(), 2);
    assert_eq!(plain.alerts(), disturbed.alerts());
    assert_eq!(plain.projection(), disturbed.projection());
}

#[test]
fn switching_it_off_clears_the_alert_and_frees_the_state() {
    let (events, off) =
        (signal("inlet", 20.0, 1.0, |hour| 50.0 + step(hour, 400.0, 5.0)), WATCHED.replace("true", "false"));
    let mut rig = rig(events.clone());
    rig.restart_with(&off);
    rig.tick(0.0);
    assert_eq!(messages(&rig)[1], "The settings no longer call for this alert.");
    assert_eq!(rig.parameter("inlet").learned, None);
    assert!(rig.saved().len() < Rig::after(&off, events).saved().len() + 50);
}
