//! Simulated engines that run to failure, each with one learned index of 14 sensors. An hour stands for a cycle.

use std::fmt::Write;

use rand::rngs::ChaCha8Rng;
use rand::{RngExt, SeedableRng};
use serde_json::Value;

use super::{HEADER, table};
use crate::backtest::backtest;
use crate::learn::{hours_at, seconds_at};
use crate::support::{Folder, data};

/// The 14 of the 21 sensors that take more than two values.
const SENSORS: [usize; 14] = [2, 3, 4, 7, 8, 9, 11, 12, 13, 14, 15, 17, 20, 21];
const SETTINGS: [&str; 3] = ["setting1", "setting2", "setting3"];
const CAP_CYCLES: f64 = 125.0;

/// Each row has the engine, the cycle, the settings and then the sensors. Only the given conditions are sent.
fn folder_of(rows: &[Vec<String>], conditions: &[&str]) -> Folder {
    let sensors = SENSORS.map(|sensor| format!("s{sensor}"));
    let mut csv = HEADER.to_owned();
    for cycles in rows.chunk_by(|a, b| a[0] == b[0]) {
        let engine = &cycles[0][0];
        writeln!(csv, "engine-{engine},core,,{},,replace,", seconds_at(0.0)).unwrap();
        for row in cycles {
            let time = seconds_at(row[1].parse().unwrap());
            let settings = conditions.iter().copied().zip(&row[2..]);
            for (name, value) in settings.chain(sensors.iter().map(String::as_str).zip(&row[2 + SETTINGS.len()..])) {
                writeln!(csv, "engine-{engine},core,{name},{time},{value},,").unwrap();
            }
        }
        writeln!(csv, "engine-{engine},core,,,,,{}", seconds_at(cycles.len() as f64)).unwrap();
    }
    let folder = Folder::new();
    let index = format!("[[index]]\nname = \"health\"\nparameters = {sensors:?}\nconditions = {conditions:?}\n");
    folder.write("engines.csv", csv).write("engines.toml", index);
    folder
}

/// One forecast of one engine.
struct Cut {
    share: f64,
    cycles_left: f64,
    /// Of the model and of mean speed, with forecast and truth capped.
    errors: [f64; 2],
    width: f64,
    is_held: bool,
}

fn cross_validate(folder: &Folder) -> Vec<Cut> {
    // One random share from each twentieth of the range.
    let mut random = ChaCha8Rng::seed_from_u64(1);
    let shares: Vec<_> =
        (0..20).map(|part| (0.15 + 0.83 * (f64::from(part) + random.random::<f64>()) / 20.0).to_string()).collect();
    let arguments = ["engines.csv", "--config", "engines.toml", "--folds", "5", "--at", &shares.join(",")];
    let fleet = backtest(folder, &arguments);
    let mut cuts = Vec::new();
    for life in fleet["lives"].as_array().unwrap() {
        for cut in life["forecasts"].as_array().unwrap() {
            let ahead =
                |time: &Value| if time.is_null() { f64::INFINITY } else { hours_at(time) - hours_at(&cut["time"]) };
            let cycles_left = ahead(&life["end"]);
            let error = |name: &str| ahead(&cut[name]["due"]).clamp(0.0, CAP_CYCLES) - cycles_left.min(CAP_CYCLES);
            let [earliest, latest] = ["earliest", "latest"].map(|edge| ahead(&cut["with_priors"][edge]));
            assert!(latest.is_finite(), "with priors there is always an interval: {cut}");
            cuts.push(Cut {
                share: cut["share"].as_f64().unwrap(),
                cycles_left,
                errors: ["with_priors", "mean_speed"].map(error),
                width: latest - earliest,
                is_held: (earliest..=latest).contains(&cycles_left),
            });
        }
    }
    cuts
}

/// `allowed` is the RMSE of all cuts, and of those with at most `CAP_CYCLES` left.
fn check(set: &str, folder: &Folder, allowed: [f64; 2]) {
    let cuts = cross_validate(folder);
    assert_eq!(cuts.len(), 2000);
    type IsIn = fn(&Cut) -> bool;
    let groups: [(&str, IsIn); 3] = [
        ("all", |_| true),
        ("at most 125 cycles left", |cut| cut.cycles_left <= CAP_CYCLES),
        ("last quarter", |cut| cut.share >= 0.75),
    ];
    let figures = groups.map(|(group, is_in)| {
        let mut cuts: Vec<&Cut> = cuts.iter().filter(|cut| is_in(cut)).collect();
        cuts.sort_by(|a, b| a.width.total_cmp(&b.width));
        let (count, width) = (cuts.len() as f64, cuts[cuts.len() / 2].width);
        let [model, mean_speed] =
            [0, 1].map(|at| (cuts.iter().map(|cut| cut.errors[at].powi(2)).sum::<f64>() / count).sqrt());
        let coverage = 100.0 * cuts.iter().filter(|cut| cut.is_held).count() as f64 / count;
        println!(
            "{set}, {group}: {count} cuts, RMSE {model:.2}, mean speed {mean_speed:.1}, coverage {coverage:.0}%, \
             width {width:.0}"
        );
        (model, coverage)
    });
    assert!(figures.iter().zip(allowed).all(|((error, _), allowed)| *error <= allowed), "{set}");
    assert!(figures.iter().all(|(_, coverage)| (85.0..=95.0).contains(coverage)), "{set}");
}

#[test]
#[ignore = "needs WEARLINE_DATA"]
fn engines_with_one_fault_are_forecast_within_their_targets() {
    let text = std::fs::read_to_string(data("wear/turbofan/train_FD001.txt")).unwrap();
    let row_of = |line: &str| {
        let fields: Vec<&str> = line.split_whitespace().collect();
        (0..5).chain(SENSORS.map(|sensor| 4 + sensor)).map(|column| fields[column].to_owned()).collect()
    };
    check("one fault", &folder_of(&text.lines().map(row_of).collect::<Vec<_>>(), &[]), [9.5, 10.5]);
}

#[test]
#[ignore = "needs WEARLINE_DATA"]
fn engines_with_two_faults_are_forecast_within_their_targets() {
    check("two faults", &folder_of(&table("signals/turbofan-two-faults.csv"), &[]), [9.5, 10.5]);
}

#[test]
#[ignore = "needs WEARLINE_DATA"]
fn engines_in_six_regimes_are_forecast_within_their_targets() {
    check("six regimes", &folder_of(&table("signals/turbofan-six-regimes.csv"), &SETTINGS), [11.5, 12.5]);
}

/// What `conditions` should come near to.
#[test]
#[ignore = "needs WEARLINE_DATA"]
fn engines_in_six_regimes_are_forecast_as_well_with_each_regimes_mean_taken_out_beforehand() {
    let mut rows = table("signals/turbofan-six-regimes.csv");
    let number = |text: &String| text.parse::<f64>().unwrap();
    // The altitude tells the regimes apart.
    for altitude in [0.0, 10.0, 20.0, 25.0, 35.0, 42.0] {
        let mut regime: Vec<_> = rows.iter_mut().filter(|row| number(&row[2]).round() == altitude).collect();
        for column in (2 + SETTINGS.len()..).take(SENSORS.len()) {
            let mean = regime.iter().map(|row| number(&row[column])).sum::<f64>() / regime.len() as f64;
            regime.iter_mut().for_each(|row| row[column] = (number(&row[column]) - mean).to_string());
        }
    }
    check("six regimes, corrected beforehand", &folder_of(&rows, &[]), [11.5, 12.5]);
}
