//! The forecasts on public data, with one set of defaults. Run with `--nocapture` to see the figures.

use std::fmt::Write;

use rand::rngs::ChaCha8Rng;
use rand::{RngExt, SeedableRng};
use serde_json::Value;

use crate::backtest::{backtest, method};
use crate::learn::{hours_at, seconds_at};
use crate::support::{Folder, data};

const HALF: usize = 0;
const THREE_QUARTERS: usize = 1;

fn percent(fleet: &Value, name: &str, step: usize, figure: &str) -> f64 {
    method(fleet, name)["scores"][step][figure].as_f64().map_or(f64::INFINITY, |share| 100.0 * share)
}

fn print_scores(set: &str, fleet: &Value) {
    for name in ["with_priors", "no_priors", "mean_speed", "power_law", "fixed_age"] {
        let both = |figure| [HALF, THREE_QUARTERS].map(|step| percent(fleet, name, step, figure));
        let [error, coverage, width] = ["error", "coverage", "width"].map(both);
        let intervals = if coverage[HALF].is_finite() {
            format!(", coverage {coverage:.0?}, width {width:.0?}")
        } else {
            String::new()
        };
        println!("{set}, {name}: error {error:.1?}{intervals}");
    }
}

#[test]
#[ignore = "needs WEARLINE_DATA"]
fn four_wear_sets_are_forecast_within_their_targets() {
    // The lives, the errors allowed with priors at half life and without at three quarters, and mean speed's error.
    let sets = [
        ("laser", 15, 6.5, 5.0, 6.0),
        ("alloy", 21, 4.0, 12.0, 23.0),
        ("filter", 35, 8.0, 12.0, 271.0),
        ("battery", 4, 13.0, 9.0, 7.9),
    ];
    let (mut held, mut forecasts) = (0.0, 0.0);
    for (set, lives, with_priors, no_priors, mean_speed) in sets {
        let [readings, work, config] =
            ["readings.csv", "maintenance.csv", "wearline.toml"].map(|file| data(&format!("wear/{set}/{file}")));
        let fleet = backtest(&Folder::new(), &[&readings, &work, "--config", &config, "--at", "0.5,0.75"]);
        print_scores(set, &fleet);
        assert_eq!(fleet["lives"].as_array().unwrap().len(), lives);
        assert!((percent(&fleet, "mean_speed", HALF, "error") / mean_speed - 1.0).abs() < 0.02, "{set}");
        for (name, step, allowed) in [("with_priors", HALF, with_priors), ("no_priors", THREE_QUARTERS, no_priors)] {
            assert!(percent(&fleet, name, step, "error") <= allowed, "{set}, {name}");
            held += percent(&fleet, name, step, "coverage") * lives as f64;
            forecasts += lives as f64;
        }
    }
    println!("pooled coverage {:.1}% of {forecasts} forecasts", held / forecasts);
    assert!((85.0..=96.0).contains(&(held / forecasts)));
}

#[test]
#[ignore = "needs WEARLINE_DATA"]
fn milling_tools_cutting_at_many_speeds_are_covered_by_their_intervals() {
    let mut csv = "machine,element,parameter,time,value,action\n".to_owned();
    for line in std::fs::read_to_string(data("as-saved/milling-wear.csv")).unwrap().lines().skip(1) {
        let [_, tool, run, flank_wear, minutes, ..] = line.split(',').collect::<Vec<_>>()[..] else { panic!("{line}") };
        if run == "1" {
            writeln!(csv, "mill-{tool},tool,,{},,replace", seconds_at(0.0)).unwrap();
        }
        if !flank_wear.is_empty() {
            let time = seconds_at(minutes.parse::<f64>().unwrap() / 60.0);
            writeln!(csv, "mill-{tool},tool,flank_wear,{time},{flank_wear},").unwrap();
        }
    }
    let folder = Folder::new();
    folder.write("mills.csv", csv);
    folder
        .write("mills.toml", "[[parameter]]\nname = \"flank_wear\"\nnominal = 0.0\nmaintain_at = 0.45\nlimit = 0.6\n");
    let fleet = backtest(&folder, &["mills.csv", "--config", "mills.toml", "--at", "0.5,0.75"]);
    print_scores("milling", &fleet);
    for (name, step) in [("with_priors", HALF), ("no_priors", THREE_QUARTERS)] {
        assert!(
            percent(&fleet, name, step, "error") < percent(&fleet, "mean_speed", step, "error").max(15.0),
            "{name}"
        );
        assert!(percent(&fleet, name, step, "coverage") >= 80.0, "{name}");
    }
}

/// The 14 of the 21 sensors that take more than two values, with an hour for a cycle.
fn turbofan_folder() -> Folder {
    const SENSORS: [usize; 14] = [2, 3, 4, 7, 8, 9, 11, 12, 13, 14, 15, 17, 20, 21];
    let text = std::fs::read_to_string(data("wear/turbofan/train_FD001.txt")).unwrap();
    let rows: Vec<Vec<&str>> = text.lines().map(|line| line.split_whitespace().collect()).collect();
    let mut csv = "machine,element,parameter,time,value,action,start\n".to_owned();
    for cycles in rows.chunk_by(|a, b| a[0] == b[0]) {
        let engine = cycles[0][0];
        writeln!(csv, "engine-{engine},core,,{},,replace,", seconds_at(0.0)).unwrap();
        for row in cycles {
            let time = seconds_at(row[1].parse().unwrap());
            for sensor in SENSORS {
                writeln!(csv, "engine-{engine},core,s{sensor},{time},{},,", row[4 + sensor]).unwrap();
            }
        }
        writeln!(csv, "engine-{engine},core,,,,,{}", seconds_at(cycles.len() as f64)).unwrap();
    }
    let folder = Folder::new();
    let parameters = SENSORS.map(|sensor| format!("s{sensor}"));
    folder
        .write("engines.csv", csv)
        .write("engines.toml", format!("[[index]]\nname = \"health\"\nparameters = {parameters:?}\n"));
    folder
}

#[test]
#[ignore = "needs WEARLINE_DATA"]
fn turbofan_engines_are_forecast_within_15_cycles() {
    const CAP_CYCLES: f64 = 125.0;
    // One random share from each twentieth of the range.
    let mut random = ChaCha8Rng::seed_from_u64(1);
    let shares: Vec<_> =
        (0..20).map(|part| (0.15 + 0.83 * (f64::from(part) + random.random::<f64>()) / 20.0).to_string()).collect();
    let arguments = ["engines.csv", "--config", "engines.toml", "--folds", "5", "--at", &shares.join(",")];
    let fleet = backtest(&turbofan_folder(), &arguments);

    // The remaining life and its capped forecast, by the model and by mean speed, and whether the interval held.
    let mut cuts = Vec::new();
    for life in fleet["lives"].as_array().unwrap() {
        for cut in life["forecasts"].as_array().unwrap() {
            let ahead =
                |time: &Value| if time.is_null() { f64::INFINITY } else { hours_at(time) - hours_at(&cut["time"]) };
            let (truth, forecast) = (ahead(&life["end"]), &cut["with_priors"]);
            let error = |name: &str| ahead(&cut[name]["due"]).clamp(0.0, CAP_CYCLES) - truth.min(CAP_CYCLES);
            let is_held = (ahead(&forecast["earliest"])..=ahead(&forecast["latest"])).contains(&truth);
            cuts.push((truth, [error("with_priors"), error("mean_speed")], is_held));
        }
    }
    assert_eq!(cuts.len(), 2000);
    for most_cycles in [f64::INFINITY, CAP_CYCLES] {
        let cuts: Vec<_> = cuts.iter().filter(|cut| cut.0 <= most_cycles).collect();
        let count = cuts.len() as f64;
        let [model, mean_speed] =
            [0, 1].map(|at| (cuts.iter().map(|cut| cut.1[at].powi(2)).sum::<f64>() / count).sqrt());
        let coverage = 100.0 * cuts.iter().filter(|cut| cut.2).count() as f64 / count;
        println!(
            "{count} cuts with up to {most_cycles} cycles left: RMSE {model:.1}, mean speed {mean_speed:.1}, coverage {coverage:.0}%"
        );
        assert!(model <= 15.0 && coverage >= 85.0);
    }
}
