//! The stored states in `tests/fixtures/`, and the simulated events that produced them.
//!
//! A fixture never changes. Release 1 wrote the files `*-1.bin`. For a new version, write its files with
//! `WEARLINE_WRITE_FIXTURES=VERSION`.

use wearline_processor::{Machine, Plant, Verdict};
use wearline_schemas::{Action, Body, Event, MachineState, Projection, Rule, StopKind};

use crate::support::*;

/// Uses every setting of release 1, and priors.
fn fixture_plant() -> Plant {
    let priors = serde_json::from_str(include_str!("../fixtures/busy-priors.json")).unwrap();
    plant_with(include_str!("../fixtures/busy.toml"), Some(priors))
}

fn with_reason(text: &'static str, mut event: StaticEvent) -> StaticEvent {
    if let Body::State { reason, .. } | Body::Stop { reason, .. } = &mut event.body {
        *reason = Some(text);
    }
    event
}

/// Seven lives of a bearing, an inferred life of a belt, and a seal whose failure rate rises at hour 600.
fn busy_hour(hour: u32) -> Vec<StaticEvent> {
    let now = f64::from(hour);
    let age = f64::from(if hour < 1200 { hour % 200 } else { hour - 1200 });
    let mut events = Vec::from_iter((age == 0.0).then(|| replace(now, "bearing")));
    events.extend([
        play(now, 0.045 * age),
        reading(now, "bearing", "heat", 45.0 + 0.1 * (now % 3.0) + if hour > 1480 { 20.0 } else { 0.0 }),
        reading(now, "belt", "tension", if hour < 1495 { 50.0 - 0.005 * now } else { 50.0 }),
        reading(now + 0.05, "pump", "leak", 0.003 * now),
        // No setting describes it. Its times are irregular and out of order.
        reading(now - f64::from(hour * hour % 7) / 3.1, "pump", "colour", 1.0),
        usage(now, now * 400.0 % 65_536.0),
    ]);
    let starts: &[f64] = if hour >= 600 { &[0.2, 0.7] } else { &[0.2][..usize::from(hour.is_multiple_of(4))] };
    events.extend(starts.iter().map(|start| with_reason("jam", failure(now + start, now + start + 0.1, "seal"))));
    events.extend(hour.is_multiple_of(97).then(|| failure(now + 0.5, now + 0.51, "belt")));
    events.extend((hour == 50).then(|| with_id("old", stop(now + 0.5, Some(now + 0.6), StopKind::Failure, None))));
    events
}

/// Ends with every kind of timeline entry, a corrected stop, an outlier, and alerts that are open or pending.
fn busy() -> Rig {
    let mut rig = Rig::of("m", fixture_plant());
    rig.feed((0..1500).flat_map(busy_hour).chain([
        with_id("r", reading(1500.01, "pump", "leak", 4.5)),
        reading(1500.02, "pump", "leak", 400.0),
        with_reason("no bottles", state(1500.1, MachineState::Idle, Some("doser"))),
        reading(1500.15, "pump", "leak", 0.0),
        state(1500.2, MachineState::Planned, None),
        state(1500.25, MachineState::Off, None),
        state(1500.3, MachineState::Fault, Some("doser")),
        running(1500.4),
        with_id("7", stop(1500.5, None, StopKind::Planned, None)),
        with_id("7", stop(1500.5, Some(1500.55), StopKind::Planned, None)),
        stop(1500.6, Some(1500.65), StopKind::Idle, None),
        work(1500.7, Action::Overhaul, Some("doser")),
        work(1500.75, Action::Repair, Some("doser")),
        with_id("w", work(1500.8, Action::Inspect, None)),
    ]));
    rig
}

/// Its finalised past ends while it is off, faulted and in stops of every kind. Then it falls silent.
fn stopped() -> Rig {
    let mut rig = Rig::of("m", fixture_plant());
    let stops = [
        running(0.0),
        work(4.0, Action::Overhaul, None),
        failure(5.0, 5.5, "seal"),
        stop(6.0, None, StopKind::Failure, Some("seal")),
        with_reason("jam", failure(10.0, 90.0, "doser")),
        stop(10.05, None, StopKind::Failure, Some("belt")),
        state(10.1, MachineState::Off, Some("drive")),
        state(10.2, MachineState::Fault, Some("seal")),
        state(10.3, MachineState::Fault, None),
        stop(10.4, Some(11.0), StopKind::Planned, None),
        stop(10.5, Some(80.0), StopKind::Idle, None),
        with_id("9", with_reason("lunch", stop(10.6, None, StopKind::Idle, Some("belt")))),
    ];
    let inspections = (0..800).map(|step| work(11.0 + 0.01 * f64::from(step), Action::Inspect, Some("belt")));
    rig.feed(stops.into_iter().chain([failure(14.5, 14.6, "belt")]).chain(inspections));
    rig.tick(12.0);
    rig
}

fn empty() -> Rig {
    Rig::of("m", fixture_plant())
}

type Scenario = fn() -> Rig;

const SCENARIOS: [(&str, Scenario); 3] = [("busy", busy), ("stopped", stopped), ("empty", empty)];

fn path(name: &str, version: &str) -> String {
    format!("{}/tests/fixtures/{name}-{version}.bin", env!("CARGO_MANIFEST_DIR"))
}

fn open(name: &str, version: &str) -> Rig {
    let mut rig = empty();
    rig.machine = Machine::load(&std::fs::read(path(name, version)).unwrap(), &rig.plant).unwrap();
    rig
}

#[test]
fn every_stored_state_carries_on_like_a_machine_that_never_stopped() {
    let redelivered: [Event; 4] = [
        with_id("r", reading(1500.01, "pump", "leak", 4.5)),
        with_id("7", stop(1500.5, None, StopKind::Planned, None)),
        with_id("old", failure(50.5, 50.7, "belt")),
        with_id("9", stop(10.6, Some(30.0), StopKind::Idle, Some("belt"))),
    ];
    for (name, scenario) in SCENARIOS {
        let mut fresh = scenario();
        if let Ok(version) = std::env::var("WEARLINE_WRITE_FIXTURES") {
            std::fs::write(path(name, &version), fresh.saved()).unwrap();
        }
        fresh.out.items.clear();
        let mut stored = ["1", "2"].map(|version| open(name, version));
        let replaced = [replace(1530.0, "bearing"), play(1531.0, 0.1), play(1532.0, 0.2)];
        for event in redelivered.into_iter().chain((1501..1530).flat_map(busy_hour)).chain(replaced) {
            // The stored states hold only the times of their readings, so they leave a redelivery to the archive.
            let is_new = fresh.send(event) == Verdict::New;
            stored.iter_mut().for_each(|rig| assert_eq!(rig.send(event) == Verdict::New, is_new, "{name}: {event:?}"));
        }
        assert!(fresh.published().len() > 20 && !fresh.alerts().is_empty(), "{name}");
        assert_eq!(stored[0].out.items, stored[1].out.items, "{name}");
        assert_eq!(apart_from_odd_sensors(&stored[0]), apart_from_odd_sensors(&fresh), "{name}");
    }
}

/// The stored states know nothing of their sensors' habits, so they see no step in `heat` and no fault in `tension`.
/// One of them also holds a `silent` from a planned stop.
fn apart_from_odd_sensors(rig: &Rig) -> impl PartialEq + std::fmt::Debug {
    let is_odd = |name: &str| ["heat", "tension", "health"].contains(&name);
    let figures = |projection: &Projection| {
        let parameters = projection.elements.iter().flat_map(|element| &element.parameters);
        let mut parameters: Vec<_> = parameters.filter(|each| !is_odd(&each.parameter)).cloned().collect();
        parameters.sort_by_key(|each| each.parameter.clone());
        (projection.time, projection.reliability.clone(), projection.usage, parameters)
    };
    let mut figures: Vec<_> = rig.published().into_iter().filter(|each| each.time > at(1500.1)).map(figures).collect();
    figures.dedup();
    let alerts = rig
        .alerts()
        .into_iter()
        .filter(|alert| !alert.parameter.as_deref().is_some_and(is_odd) && alert.rule != Rule::Silent);
    (figures, alerts.cloned().collect::<Vec<_>>())
}

/// Each version's file was written from the events, and not converted from the other.
#[test]
fn both_versions_hold_the_same_state() {
    for (name, _) in SCENARIOS {
        assert_eq!(open(name, "1").saved(), open(name, "2").saved(), "{name}");
    }
}

/// A machine whose stored hash of the settings differs from the plant's would ask to be evaluated again.
#[test]
fn unchanged_settings_and_priors_are_recognised() {
    assert!(!open("busy", "1").machine.needs_flush());
    let without_priors = plant(include_str!("../fixtures/busy.toml"));
    assert!(Machine::load(&std::fs::read(path("busy", "1")).unwrap(), &without_priors).unwrap().needs_flush());
}
