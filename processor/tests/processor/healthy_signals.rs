//! Real temperatures that never reach their level, and the same with a climb added.

use wearline_schemas::{Rule, Time};

use crate::support::*;

/// Hours from the first row, and one column.
fn series(file: &str, column: usize) -> Vec<(f64, f64)> {
    let folder = std::env::var("WEARLINE_DATA").expect("WEARLINE_DATA names the folder of public data");
    let text = std::fs::read_to_string(format!("{folder}/signals/{file}")).unwrap();
    let rows = text.lines().skip(1).map(|line| {
        let cells: Vec<&str> = line.split(',').collect();
        (format!("{}Z", cells[0].replace(' ', "T")).parse::<Time>().unwrap(), cells[column].parse::<f64>().unwrap())
    });
    let rows: Vec<_> = rows.collect();
    rows.iter().map(|(time, value)| ((*time - rows[0].0).hours(), *value)).collect()
}

/// The hours at which readings raise `maintenance_due`.
fn alerts_of(readings: &[(f64, f64)], [nominal, level, limit]: [f64; 3]) -> Vec<f64> {
    let mut rig =
        Rig::new(&format!("[[parameter]]\nname = 'play'\nnominal = {nominal}\nmaintain_at = {level}\nlimit = {limit}"));
    rig.out.with_projections = false;
    rig.feed(readings.iter().map(|(hour, value)| play(*hour, *value)));
    rig.history(Rule::MaintenanceDue).0
}

/// Whether 30 days raise an alert, and whether a climb is warned of that brings their mean to the level from day 10.
fn score(healthy: &[(f64, f64)], levels: [f64; 3]) -> [bool; 2] {
    let speed = (levels[1] - healthy.iter().map(|(_, value)| value).sum::<f64>() / healthy.len() as f64) / 480.0;
    let climb = |&(hour, value): &(f64, f64)| (hour, value + speed * (hour - 240.0).max(0.0));
    let climbing: Vec<(f64, f64)> = healthy.iter().map(climb).collect();
    let crossing = climbing.iter().find(|(_, value)| *value >= levels[1]).map_or(720.0, |(hour, _)| *hour);
    let in_time = &climbing[..climbing.partition_point(|(hour, _)| *hour <= crossing - 24.0)];
    [!alerts_of(healthy, levels).is_empty(), alerts_of(in_time, levels).iter().any(|hour| *hour > 240.0)]
}

#[test]
#[ignore = "needs WEARLINE_DATA"]
fn healthy_signals_are_left_alone_and_a_climb_is_warned_of() {
    let (oil, room) = (series("ETTh1.csv", 7), series("room-temperature.csv", 1));
    let mut all = Vec::new();
    // The hours between starts are no whole days, so that watching begins at every time of day.
    for (name, series, levels, every) in [
        ("transformer oil", &oil, [15.0, 65.0, 80.0], 173.0),
        ("room", &room, [70.0, 90.0, 100.0], 101.0),
        ("transformer oil, with a close level", &oil, [15.0, 50.0, 60.0], 173.0),
        ("transformer load HUFL", &series("ETTh1.csv", 1), [7.0, 28.0, 35.0], 347.0),
        ("transformer load LUFL", &series("ETTh1.csv", 5), [3.0, 10.0, 12.0], 347.0),
    ] {
        let starts =
            (0..).map(|at| f64::from(at) * every).take_while(|start| start + 720.0 < series[series.len() - 1].0);
        let stretch = |start: f64| {
            let within = series.iter().filter(|(hour, _)| (start..start + 720.0).contains(hour));
            within.map(|(hour, value)| (hour - start + start % 24.0, *value)).collect::<Vec<_>>()
        };
        let scores: Vec<[bool; 2]> = starts.map(|start| score(&stretch(start), levels)).collect();
        let [told, warned] = [0, 1].map(|at| scores.iter().filter(|score| score[at]).count());
        println!(
            "{name}: of {} stretches, {told} are told to replace, and {warned} climbs are warned of",
            scores.len()
        );
        all.extend(scores);
    }
    let [told, warned] = [0, 1].map(|at| all.iter().filter(|score| score[at]).count() as f64 / all.len() as f64);
    assert!(told <= 0.05 && warned >= 0.9, "{told} and {warned}");
}
