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

#[derive(Debug, Default)]
struct Score {
    healthy: u32,
    told_to_replace: u32,
    climbs: u32,
    warned: u32,
}

impl Score {
    /// Starts watching every `every` hours, for 30 days.
    fn add(&mut self, series: &[(f64, f64)], [nominal, level, limit]: [f64; 3], every: f64) {
        let settings =
            format!("[[parameter]]\nname = 'play'\nnominal = {nominal}\nmaintain_at = {level}\nlimit = {limit}");
        let first_alert = |readings: &[(f64, f64)]| {
            let mut rig = Rig::new(&settings);
            rig.out.with_projections = false;
            rig.feed(readings.iter().map(|(hour, value)| play(*hour, *value)));
            rig.history(Rule::MaintenanceDue).0
        };
        let starts =
            (0..).map(|at| f64::from(at) * every).take_while(|start| start + 720.0 < series[series.len() - 1].0);
        for start in starts {
            let within = series.iter().filter(|(hour, _)| (start..start + 720.0).contains(hour));
            let healthy: Vec<(f64, f64)> = within.map(|(hour, value)| (hour - start + start % 24.0, *value)).collect();
            let alerts = first_alert(&healthy);
            if !alerts.is_empty() {
                println!("R  {level} {start} {alerts:?} {:?}", healthy.iter().filter(|e| e.0 <= alerts[0] && alerts[0] < 100.0).map(|e| (e.1 * 10.0).round() / 10.0).collect::<Vec<_>>());
            }
            self.healthy += 1;
            self.told_to_replace += u32::from(!alerts.is_empty());

            let speed = (level - healthy.iter().map(|(_, value)| value).sum::<f64>() / healthy.len() as f64) / 480.0;
            let climb = |&(hour, value): &(f64, f64)| (hour, value + speed * (hour - 240.0).max(0.0));
            let climbing: Vec<(f64, f64)> = healthy.iter().map(climb).collect();
            let crossing = climbing.iter().find(|(_, value)| *value >= level).map_or(720.0, |(hour, _)| *hour);
            let in_time = &climbing[..climbing.partition_point(|(hour, _)| *hour <= crossing - 24.0)];
            let alerts = first_alert(in_time);
            self.climbs += 1;
            self.warned += u32::from(alerts.iter().any(|hour| *hour > 240.0));
        }
    }
}

#[test]
#[ignore = "needs WEARLINE_DATA"]
fn healthy_temperatures_are_left_alone_and_a_climb_is_warned_of() {
    let (oil, room) = (series("ETTh1.csv", 7), series("room-temperature.csv", 1));
    for (name, series, levels, every) in [
        ("transformer oil", &oil, [15.0, 65.0, 80.0], 173.0),
        ("transformer oil, close level", &oil, [15.0, 50.0, 60.0], 173.0),
        ("room", &room, [70.0, 90.0, 100.0], 101.0),
        ("load", &series("ETTh1.csv", 1), [7.0, 28.0, 35.0], 347.0),
        ("load 2", &series("ETTh1.csv", 5), [3.0, 10.0, 12.0], 347.0),
    ] {
        let mut score = Score::default();
        score.add(series, levels, every);
        println!("R {name}: {score:?}");
    }
}
