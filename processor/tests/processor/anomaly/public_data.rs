//! Scores the alert `anomaly` on the public data sets, found through `WEARLINE_DATA`.

use wearline_schemas::{AlertState, Body, Event, Quality, Rule, Time};

use crate::support::*;

fn read(file: &str) -> String {
    std::fs::read_to_string(format!("{}/signals/{file}", std::env::var("WEARLINE_DATA").unwrap())).unwrap()
}

/// The header and the rows.
fn table(text: &str) -> (Vec<&str>, Vec<Vec<&str>>) {
    let mut rows = text.lines().map(|line| line.split(',').collect());
    (rows.next().unwrap(), rows.collect())
}

fn time_of(text: &str) -> Time {
    format!("{}Z", text.trim_end_matches('Z').replace(' ', "T")).parse().unwrap()
}

/// Plays some columns as one element, and gives the rows at which `anomaly` was raised.
fn raised_rows(
    (window, baseline): (&str, u32),
    header: &[&str],
    rows: &[Vec<&str>],
    columns: std::ops::Range<usize>,
    time: impl Fn(&[&str]) -> Time,
) -> Vec<usize> {
    let settings = format!("window = '{window}'\n[[parameter]]\nname = '*'\nanomaly = true\nbaseline = {baseline}\n");
    let mut rig = Rig::new(&settings);
    rig.out.with_projections = false;
    rig.feed(rows.iter().flat_map(|row| {
        let time = time(row);
        columns.clone().map(move |at| {
            let value = row[at].parse().unwrap();
            let body = Body::Reading { element: "unit", parameter: header[at], value, quality: Quality::Good };
            Event::new("m", time, body)
        })
    }));
    let raised = rig.alerts().into_iter().filter(|each| (each.rule, each.state) == (Rule::Anomaly, AlertState::Raised));
    let raised = raised.inspect(|alert| println!("    {} {}", alert.time, alert.message));
    raised.map(|alert| rows.partition_point(|row| time(row) < alert.time)).collect()
}

const DEFAULTS: (&str, u32) = ("1m", 25);

#[test]
#[ignore = "needs WEARLINE_DATA"]
fn pump_faults_are_seen_with_no_false_alert_first() {
    let text = read("pump-rig.csv");
    let ((header, rows), mut seen, mut false_first) = (table(&text), 0, 0);
    for run in rows.chunk_by(|one, next| one[10] == next[10]) {
        let first = raised_rows(("1s", 400), &header, run, 1..9, |row| time_of(row[0])).first().copied();
        let is_in_fault = first.map(|at| run[at][9].parse::<f64>().unwrap() > 0.0);
        println!("{}: first alert at row {first:?}, in the fault: {is_in_fault:?}", run[0][10]);
        seen += usize::from(is_in_fault == Some(true));
        false_first += usize::from(is_in_fault == Some(false));
    }
    println!("{seen} of 15 seen, {false_first} with a false alert first");
    assert!(seen >= 13 && false_first == 0);
}

#[test]
#[ignore = "needs WEARLINE_DATA"]
fn the_transformer_and_the_room_are_quiet() {
    let count = |file, columns| {
        let text = read(file);
        let (header, rows) = table(&text);
        raised_rows(DEFAULTS, &header, &rows, columns, |row| time_of(row[0])).len()
    };
    let (oil, all, room) = (count("ETTh1.csv", 7..8), count("ETTh1.csv", 1..8), count("room-temperature.csv", 1..2));
    println!("alerts in two years: {oil} for the oil, {all} for all seven columns; in the room's 11 months: {room}");
    assert!(oil == 0 && all <= 1 && room == 0);
}

#[test]
#[ignore = "needs WEARLINE_DATA"]
fn the_ims_bearing_is_warned_of_days_ahead() {
    let text = read("bearings-ims-2.csv");
    let (header, rows) = table(&text);
    for column in 1..5 {
        let first = raised_rows(DEFAULTS, &header, &rows, column..column + 1, |row| time_of(row[0]))[0];
        let hours_ahead = (rows.len() - 1 - first) as f64 / 6.0;
        println!("{}: first alert {hours_ahead:.1} h before the end", header[column]);
        assert!(first > rows.len() / 2 && (column > 1 || hours_ahead > 48.0));
    }
}

#[test]
#[ignore = "needs WEARLINE_DATA"]
fn femto_bearings_are_quiet_in_their_first_half_and_most_are_warned_of() {
    let text = read("bearings-femto.csv");
    let ((header, rows), mut warned) = (table(&text), 0);
    for life in rows.chunk_by(|one, next| one[0] == next[0]) {
        let time = |row: &[&str]| at(10.0 * SECOND * row[1].parse::<f64>().unwrap());
        let first = raised_rows(("10s", 25), &header, life, 2..3, time).first().copied();
        let ahead = first.map(|at| (life.len() - 1 - at) as f64 / 6.0);
        println!("{}: lives {} minutes, first alert {ahead:.1?} before the end", life[0][0], life.len() / 6);
        assert!(first.is_none_or(|at| at > life.len() / 2));
        warned += usize::from(first.is_some());
    }
    assert!(warned >= 5);
}
