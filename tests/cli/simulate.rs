//! `wearline simulate`, to standard output.

use std::collections::BTreeSet;
use std::io::{BufRead, BufReader};
use std::process::Stdio;
use std::time::{Instant, SystemTime};

use serde_json::Value;
use wearline_schemas::{Span, Time};

use crate::support::{Folder, RunOutput};

const START: &str = "--start=2025-03-03T06:00:00Z";

fn simulate(arguments: &[&str]) -> RunOutput {
    Folder::new().run(&[&["simulate"], arguments].concat()).expect(0)
}

fn time(event: &Value) -> Time {
    event["time"].as_str().unwrap().parse().unwrap()
}

fn distinct_values<'a>(events: &'a [Value], field: &str) -> BTreeSet<&'a str> {
    events.iter().filter_map(|event| event[field].as_str()).collect()
}

#[test]
fn a_seed_gives_the_same_plant_at_any_size_and_interval() {
    let two = simulate(&[START, "--duration=3d", "--machines=2"]);
    assert_eq!(two.stdout, simulate(&[START, "--duration=3d", "--machines=2"]).stdout);
    assert_ne!(two.stdout, simulate(&[START, "--duration=3d", "--machines=2", "--seed=99"]).stdout);

    let three = simulate(&[START, "--duration=3d", "--machines=3"]).stdout;
    assert!(three.lines().filter(|line| !line.contains("packer-3")).eq(two.stdout.lines()));

    let states = |interval| simulate(&[START, "--duration=73h", "--machines=1", interval]).outputs("state");
    let daily = states("--interval=1d");
    assert!(daily.len() > 20 && states("--interval=1h").starts_with(&daily));
}

#[test]
fn a_packer_fails_about_once_in_four_operating_hours() {
    let output = simulate(&[START, "--machines=1", "--duration=365d", "--interval=1d"]);
    let states = output.outputs("state");
    let running = states.windows(2).filter(|pair| pair[0]["state"] == "running");
    let hours: f64 = running.map(|pair| (time(&pair[1]) - time(&pair[0])).hours()).sum();
    let failures: Vec<_> = states.iter().filter(|state| state["state"] == "fault").cloned().collect();
    assert!((3.7..4.3).contains(&(hours / failures.len() as f64)), "{hours} h, {} failures", failures.len());
    assert_eq!((distinct_values(&failures, "element").len(), distinct_values(&failures, "reason").len()), (6, 18));
    assert_eq!(distinct_values(&states, "state"), ["fault", "idle", "planned", "running"].into());
    assert_eq!(distinct_values(&output.outputs("maintenance"), "element").len(), 8);
    assert!(states.is_sorted_by(|earlier, later| time(earlier) < time(later)));
}

/// The values of one signal of one packer.
fn signal(readings: &[Value], machine: &str, parameter: &str) -> Vec<f64> {
    let chosen = readings.iter().filter(|it| it["machine"] == machine && it["parameter"] == parameter);
    chosen.map(|reading| reading["value"].as_f64().unwrap()).collect()
}

fn range(values: impl IntoIterator<Item = f64>) -> f64 {
    let (low, high) = values.into_iter().fold((f64::MAX, f64::MIN), |(low, high), it| (low.min(it), high.max(it)));
    high - low
}

#[test]
fn the_drive_warms_up_and_its_current_follows_the_load() {
    let readings = simulate(&[START, "--machines=1", "--duration=3d"]).outputs("reading");
    let [load, current, oil] = ["load", "current", "oil_temperature"].map(|name| signal(&readings, "packer-1", name));
    assert!(oil[0] < 18.0 && oil[1] > oil[0] + 5.0 && oil.iter().all(|degrees| *degrees < 61.0), "{oil:?}");
    let at_full_load = current.iter().zip(&load).map(|(current, load)| current / (0.35 + 0.0065 * load));
    assert!(range(at_full_load) < 0.25 && range(current) > 2.0);
}

#[test]
fn one_gearbox_begins_to_vibrate_before_the_history_ends() {
    let readings = simulate(&[START, "--interval=6h"]).outputs("reading");
    let has_grown = |number| range(signal(&readings, &format!("packer-{number}"), "vibration")) > 1.0;
    assert_eq!([1, 2, 3, 4, 5, 6].map(has_grown), [false, false, false, true, false, false]);
}

#[test]
fn the_benchmark_profile_has_ten_parameters_that_rise_at_the_stated_speeds() {
    let output = simulate(&[START, "--profile=benchmark", "--machines=3", "--duration=11h", "--interval=10h"]);
    let readings = output.outputs("reading");
    assert_eq!(readings.len(), 2 * 3 * 10);
    assert_eq!(distinct_values(&readings, "machine"), ["m0000", "m0001", "m0002"].into());
    for (first, later) in readings.iter().zip(&readings[30..]) {
        let (first, later) = (first["value"].as_f64().unwrap(), later["value"].as_f64().unwrap());
        assert!((0.4..0.6).contains(&first) && (0.29..1.21).contains(&((later - first) / 10.0)), "{first} {later}");
    }
    assert!((128..=132).contains(&(output.stdout.len() / readings.len())));
}

#[test]
fn jitter_delays_each_reading_within_its_bound() {
    let readings = simulate(&[START, "--profile=benchmark", "--machines=1", "--duration=9s", "--jitter=200ms"]);
    let late = |reading: &Value| time(reading).micros() % 1_000_000;
    let delays: BTreeSet<_> = readings.outputs("reading").iter().map(late).collect();
    assert!(delays.len() > 50 && delays.last() <= Some(&200_000));
}

#[test]
fn no_event_is_sent_before_its_time_or_above_the_rate() {
    let start = format!("--start={}", Time::from(SystemTime::now()) - Span::from_micros(100_000));
    let live = simulate(&[&start, "--profile=benchmark", "--machines=1", "--duration=600ms", "--interval=100ms"]);
    assert!(time(&live.outputs("reading")[59]) <= SystemTime::now().into());

    let started = Instant::now();
    simulate(&["--profile=benchmark", "--machines=1", "--duration=4s", "--rate=100"]);
    assert!(started.elapsed().as_millis() >= 380);
}

#[test]
fn a_closed_pipe_ends_it_quietly() {
    let folder = Folder::new();
    let mut command = folder.command(&["simulate", "--profile=benchmark"]);
    let mut child = command.stdout(Stdio::piped()).stderr(Stdio::piped()).spawn().unwrap();
    assert!(BufReader::new(child.stdout.take().unwrap()).lines().next().unwrap().unwrap().contains("m0000"));
    let output = child.wait_with_output().unwrap();
    assert!(output.status.success() && output.stderr.is_empty());
}

#[test]
fn impossible_arguments_are_refused_by_name() {
    for (arguments, named) in [
        (&["--machines=0"][..], "--machines"),
        (&["--interval=0s"], "--interval"),
        (&["--start=2999-01-01T00:00:00Z"], "--start"),
        (&["--duration=500y"], "--duration"),
        (&["--jitter=1s"], "--profile benchmark"),
        (&["--profile=benchmark", "--jitter=1s"], "--interval"),
        (&["--print-settings", "--mqtt=http://127.0.0.1"], "--mqtt"),
        (&["--print-settings", "--mqtt=mqtt://127.0.0.1", "--topic=plant/#"], "--topic"),
        (&["--print-settings", "--mqtt=mqtt://127.0.0.1", "--kafka=127.0.0.1:9092"], "--kafka"),
    ] {
        let output = Folder::new().run(&[&["simulate"], arguments].concat()).expect(2);
        assert!(output.stderr.contains(named) && output.stdout.is_empty(), "{arguments:?}: {}", output.stderr);
    }
}

#[test]
fn replayed_under_the_printed_settings_each_packer_is_in_its_condition() {
    let folder = Folder::new();
    folder.write("plant.toml", simulate(&["--print-settings"]).stdout);
    let events = simulate(&["--interval=2h"]).stdout;
    let output =
        folder.run_with_input(&["replay", "-", "--config=plant.toml", "--json", "--strict"], &events).expect(0);
    let projections = output.outputs("projection");
    let first_due = |machine: &str| {
        let projection = projections.iter().find(|projection| projection["machine"] == machine).unwrap();
        (projection["element"].as_str().unwrap(), projection["basis"].as_str().unwrap())
    };
    assert_eq!(first_due("packer-1"), ("film-feed", "wear"));
    assert_eq!(first_due("packer-2"), ("gearbox", "task"));
    assert_eq!(first_due("packer-3"), ("pneumatics", "intensity"));
    assert_eq!(first_due("packer-4"), ("transverse-seal-cutter", "wear"));
    assert_eq!(first_due("packer-5"), ("doser", "wear"));
}
