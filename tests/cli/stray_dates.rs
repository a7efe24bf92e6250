//! Events in files whose dates are far from all the others.

use serde_json::{Value, json};

use crate::support::Folder;

const SETTINGS: &str = "[alerts]\nsilent_after = '30d'\n[[parameter]]\nname = 'play'\nnominal = 0\nlimit = 10";

/// `count` times, this many hours apart.
fn times(first_day: &str, count: i64, hours: i64) -> impl Iterator<Item = String> {
    let first: jiff::Timestamp = format!("{first_day}T00:00:00Z").parse().unwrap();
    (0..count).map(move |at| (first + jiff::SignedDuration::from_hours(at * hours)).to_string())
}

fn readings(machine: &str, first_day: &str, count: i64) -> String {
    let line = |(time, at)| {
        let value = 0.01 * f64::from(at);
        format!("{}\n", json!({"machine": machine, "element": "e", "parameter": "play", "time": time, "value": value}))
    };
    times(first_day, count, 1).zip(0..).map(line).collect()
}

fn failures(first_day: &str, count: i64, hours: i64) -> String {
    times(first_day, count, hours)
        .map(|time| format!("{}\n", json!({"machine": "a", "start": time, "end": time})))
        .collect()
}

fn replacement(day: &str) -> String {
    format!("{}\n", json!({"machine": "a", "element": "e", "action": "replace", "time": format!("{day}T00:00:00Z")}))
}

fn clean() -> String {
    readings("a", "2026-01-05", 400) + &failures("2026-01-05", 10, 40) + &readings("b", "2026-01-05", 400)
}

/// The projections and the rejects.
fn replay(events: &str) -> (Vec<Value>, Vec<Value>) {
    let folder = Folder::new();
    folder.write("w.toml", SETTINGS).write("e.jsonl", events);
    let output = folder.run(&["replay", "e.jsonl", "--config", "w.toml", "--json"]).expect(0);
    (output.outputs("projection"), output.outputs("reject"))
}

#[test]
fn strays_become_rejects_and_leave_the_clean_figures() {
    let (expected, _) = replay(&clean());
    for strays in [
        failures("2000-01-01", 1, 1),
        failures("2062-01-10", 1, 1),
        failures("2025-01-10", 1, 1),
        replacement("2000-01-01"),
        readings("a", "2027-01-10", 2),
        readings("a", "1980-01-06", 2000),
        readings("a", "1980-01-01", 1) + &failures("2000-01-01", 1, 1) + &failures("2061-01-10", 2, 9000),
        readings("new", "2062-01-10", 2),
    ] {
        let (projections, rejects) = replay(&(clean() + &strays));
        assert_eq!((&projections, rejects.len()), (&expected, strays.lines().count()), "{:?}", strays.lines().next());
        assert!(rejects[0]["reason"].as_str().unwrap().contains("from 2026-01-05 to 2026-01-21"), "{}", rejects[0]);
    }
}

#[test]
fn old_and_interrupted_records_stay() {
    for legitimate in [
        replacement("2019-06-01"),
        replacement("2019-06-01") + &readings("a", "2019-06-01", 1),
        failures("2012-03-01", 11, 10_000),
        failures("2001-03-01", 5, 15_000),
        readings("a", "2024-10-01", 50),
        readings("a", "2027-04-01", 2),
        readings("scrapped", "2005-04-01", 30),
    ] {
        assert_eq!(replay(&(clean() + &legitimate)).1, [Value::Null; 0], "{:?}", legitimate.lines().next());
    }
}

#[test]
fn a_history_that_begins_at_an_epoch_outvotes_one_late_stray() {
    let (_, rejects) = replay(&(readings("a", "2000-01-01", 100) + &readings("a", "2062-01-01", 1)));
    assert!(matches!(&rejects[..], [only] if only["position"].as_str().unwrap().contains("2062")), "{rejects:?}");
}
