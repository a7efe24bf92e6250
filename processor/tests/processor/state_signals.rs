//! Several fault words and a run bit of one machine.

use std::ops::Range;

use rand::{RngExt, SeedableRng};
use wearline_processor::Verdict;
use wearline_schemas::MachineState::{self, Fault, Idle, Planned, Running};
use wearline_schemas::{Body, Event, StateSignal, StopKind};

use crate::support::*;

fn from(name: &'static str, mut event: StaticEvent) -> StaticEvent {
    if let Body::State { signal, .. } = &mut event.body {
        *signal = Some(StateSignal { name, faults_only: false });
    }
    event
}

fn says(name: &'static str, hours: f64, what: MachineState) -> StaticEvent {
    from(name, state(hours, what, None))
}

/// Polls each signal once a minute for 20 hours. Each reports its state in its range of minutes, and otherwise runs.
fn polled(signals: &[(&'static str, MachineState, Range<u32>)], apart: f64) -> Vec<StaticEvent> {
    let mut events = Vec::new();
    for minute in 0..=1200 {
        for (turn, (name, what, minutes)) in (0..).zip(signals) {
            let hours = f64::from(minute) * MINUTE + f64::from(turn) * apart;
            events.push(says(name, hours, if minutes.contains(&minute) { *what } else { Running }));
        }
    }
    events
}

#[track_caller]
fn has_figures(rig: &mut Rig, failures: u64, downtime_hours: f64, operating_hours: f64) {
    let reliability = rig.reliability();
    assert_eq!(reliability.failures, failures);
    near(reliability.downtime_hours, downtime_hours, 0.01);
    near(reliability.operating_hours, operating_hours, 0.01);
}

#[test]
fn two_words_and_a_run_bit_give_two_failures_across_restarts_and_redeliveries() {
    for apart in [0.0, SECOND] {
        let mut rig = Rig::new("");
        for events in
            polled(&[("a", Fault, 60..105), ("b", Fault, 300..345), ("run", Idle, 310..420)], apart).chunks(97)
        {
            rig.feed(events.iter().chain(events).copied());
            rig.restart();
        }
        has_figures(&mut rig, 2, 1.5, 20.0 - 0.75 - 2.0);
        let kinds: Vec<_> = rig.machine.detail(&rig.plant).stops.iter().map(|stop| stop.kind).collect();
        assert_eq!(kinds, [StopKind::Failure, StopKind::Failure, StopKind::Idle], "polls must not crowd these out");
    }
}

#[test]
fn a_machine_fails_while_any_word_does_even_of_one_element() {
    for element in [None, Some("drive")] {
        let changes = [("a", 10.0, Fault), ("b", 11.0, Fault), ("b", 13.0, Running), ("a", 16.0, Running)];
        let events = changes.map(|(name, hours, what)| from(name, state(hours, what, element)));
        has_figures(&mut Rig::after("", events.into_iter().chain([usage(20.0, 1.0)])), 1, 6.0, 4.0);
    }
}

#[test]
fn a_fault_stays_with_its_word_once_it_is_finalised() {
    let mut rig = Rig::after("", [says("a", 0.0, Fault)]);
    rig.feed((1..2000).map(|step| says("run", f64::from(step) / 200.0, [Running, Idle][step as usize % 2])));
    rig.restart();
    rig.feed([says("run", 10.0, Running), says("a", 11.0, Running), usage(12.0, 1.0)]);
    has_figures(&mut rig, 1, 11.0, 1.0);
}

#[test]
fn equal_states_of_two_words_are_no_duplicates() {
    let mut rig = Rig::new("");
    let verdicts = ["a", "b", "a"].map(|name| rig.send(says(name, 1.0, Running)));
    assert_eq!(verdicts, [Verdict::New, Verdict::New, Verdict::Duplicate]);
}

#[test]
fn one_signal_among_plain_states_and_stops_acts_as_plain_states_do() {
    let mut random = rand::rngs::ChaCha8Rng::seed_from_u64(14);
    for _ in 0..300 {
        let (mut plain, mut mixed) = (Rig::new(""), Rig::new(""));
        for hour in 0..30 {
            let element = [None, None, Some("seal"), Some("doser")][random.random_range(0..4)];
            let event = match [Running, Running, Fault, Fault, Idle, Planned].get(random.random_range(0..7)) {
                Some(what) => state(f64::from(hour), *what, element),
                None => stop(f64::from(hour), None, StopKind::Failure, element),
            };
            plain.send(event);
            mixed.send(if random.random_bool(0.7) { from("word", event) } else { event });
        }
        assert_eq!(mixed.reliability(), plain.reliability());
    }
}

#[test]
fn a_word_of_faults_only_ends_nothing_else() {
    let signal = Some(StateSignal { name: "word", faults_only: true });
    let word =
        |hours, state| Event { body: Body::State { state, element: None, reason: None, signal }, ..running(hours) };
    let events = [running(0.0), word(1.0, Fault), word(2.0, Running), state(3.0, Idle, None), word(4.0, Running)];
    has_figures(&mut Rig::after("", events.into_iter().chain([usage(9.0, 1.0)])), 1, 1.0, 2.0);
}

#[test]
fn a_renamed_tag_takes_over_from_its_old_name() {
    let changes = [("old", 0.0, Idle), ("new", 1.0, Running), ("new", 49.0, Idle), ("new", 50.0, Running)];
    let events = changes.map(|(name, hours, what)| says(name, hours, what));
    has_figures(&mut Rig::after("", events.into_iter().chain([usage(60.0, 1.0)])), 0, 0.0, 10.0);
}
