//! Sets in which one signal shows the wear.

use std::collections::BTreeMap;
use std::fmt::Write;
use std::ops::RangeInclusive;

use serde_json::Value;

use super::{HEADER, table};
use crate::backtest::{backtest, method};
use crate::learn::seconds_at;
use crate::support::{Folder, data};

const SHARES: &str = "0.25,0.3,0.35,0.4,0.45,0.5,0.55,0.6,0.65,0.7,0.75,0.8,0.85,0.9,0.95";
/// Indexes into `SHARES`.
const HALF: usize = 5;
const THREE_QUARTERS: usize = 10;
const ALL_STEPS: RangeInclusive<usize> = 0..=14;
const LAST_QUARTER: RangeInclusive<usize> = THREE_QUARTERS..=14;

/// The result of one backtest.
struct Scores(Value);

impl Scores {
    fn of(folder: &Folder, arguments: &[&str]) -> Scores {
        Scores(backtest(folder, &[arguments, &["--at", SHARES]].concat()))
    }

    fn lives(&self) -> usize {
        self.0["lives"].as_array().unwrap().len()
    }

    fn percent(&self, name: &str, step: usize, figure: &str) -> f64 {
        method(&self.0, name)["scores"][step][figure].as_f64().map_or(f64::INFINITY, |share| 100.0 * share)
    }

    fn coverage(&self, name: &str, steps: RangeInclusive<usize>) -> f64 {
        steps.clone().map(|step| self.percent(name, step, "coverage")).sum::<f64>() / steps.count() as f64
    }

    fn print(&self, set: &str) {
        for name in ["with_priors", "no_priors", "mean_speed", "power_law", "fixed_age"] {
            let both = |figure| [HALF, THREE_QUARTERS].map(|step| self.percent(name, step, figure));
            let [error, coverage, width] = ["error", "coverage", "width"].map(both);
            print!("{set}, {} lives, {name}: error {error:.1?}", self.lives());
            if coverage[0].is_finite() {
                let [all, last] = [ALL_STEPS, LAST_QUARTER].map(|steps| self.coverage(name, steps));
                print!(", width {width:.0?}, coverage {coverage:.0?}, overall {all:.0}, last quarter {last:.0}");
            }
            println!();
        }
    }
}

/// A set that comes as events, with its settings.
fn converted(set: &str) -> Scores {
    let [readings, work, config] =
        ["readings.csv", "maintenance.csv", "wearline.toml"].map(|file| data(&format!("wear/{set}/{file}")));
    Scores::of(&Folder::new(), &[&readings, &work, "--config", &config])
}

/// Each unit's ages and readings, from these three columns of a table.
fn units(file: &str, [unit, age, value]: [usize; 3]) -> BTreeMap<String, Vec<(f64, f64)>> {
    let mut units = BTreeMap::<String, Vec<_>>::new();
    for row in table(file).iter().filter(|row| !row[value].is_empty()) {
        units.entry(row[unit].clone()).or_default().push((row[age].parse().unwrap(), row[value].parse().unwrap()));
    }
    units
}

/// Units that are new at age 0, and have the parameter `signal`. For an index, each fails at its last reading.
fn from_units(units: BTreeMap<String, Vec<(f64, f64)>>, hours_per_age: f64, settings: &str) -> Scores {
    let mut csv = HEADER.to_owned();
    for (unit, readings) in units {
        writeln!(csv, "unit-{unit},part,,{},,replace,", seconds_at(0.0)).unwrap();
        for (age, value) in &readings {
            writeln!(csv, "unit-{unit},part,signal,{},{value},,", seconds_at(age * hours_per_age)).unwrap();
        }
        if settings.starts_with("[[index]]") {
            writeln!(csv, "unit-{unit},part,,,,,{}", seconds_at(readings.last().unwrap().0 * hours_per_age)).unwrap();
        }
    }
    let folder = Folder::new();
    folder.write("units.csv", csv).write("units.toml", settings);
    Scores::of(&folder, &["units.csv", "--config", "units.toml"])
}

fn levels(nominal: &str, maintain_at: f64, limit: f64) -> String {
    format!("[[parameter]]\nname = 'signal'\nnominal = {nominal}\nmaintain_at = {maintain_at}\nlimit = {limit}\n")
}

/// Ages are minutes of cutting.
fn milling() -> Scores {
    from_units(units("as-saved/milling-wear.csv", [1, 4, 3]), 1.0 / 60.0, &levels("0.0", 0.45, 0.6))
}

/// Due at 70% of the capacity when new, which is past the knee. An hour stands for a cycle.
fn cells() -> Scores {
    from_units(units("signals/cells-knee.csv", [0, 1, 2]), 1.0, &levels("'first'", 1.29, 1.1))
}

/// Due at 70% of the light when new, as is usual for lamps. All three temperatures are one fleet.
fn leds() -> Scores {
    from_units(units("signals/leds.csv", [2, 0, 3]), 1.0, &levels("1.0", 0.7, 0.5))
}

/// The bearings have no agreed level, so failure is learned. An hour stands for a snapshot.
fn bearings() -> Scores {
    let index = "[[index]]\nname = 'health'\nparameters = ['signal']\n";
    from_units(units("signals/bearings-femto.csv", [0, 1, 2]), 1.0, index)
}

#[test]
#[ignore = "needs WEARLINE_DATA"]
fn every_wear_set_is_forecast_within_its_targets() {
    // The lives, the errors allowed with priors at half life and without at three quarters, and mean speed's error.
    let sets = [
        ("laser", converted("laser"), 15, 6.5, 5.0, Some(6.0)),
        ("alloy", converted("alloy"), 21, 4.0, 12.0, Some(23.0)),
        ("filter", converted("filter"), 35, 8.0, 12.0, Some(271.0)),
        ("battery", converted("battery"), 4, 13.0, 9.0, Some(7.9)),
        ("milling", milling(), 15, 15.0, 15.0, None),
        ("cells", cells(), 48, 6.0, f64::INFINITY, None),
        ("leds", leds(), 54, 19.0, f64::INFINITY, None),
        ("bearings", bearings(), 6, 60.0, f64::INFINITY, None),
    ];
    sets.iter().for_each(|(set, scores, ..)| scores.print(set));
    for steps in [ALL_STEPS, LAST_QUARTER] {
        let coverages = sets.each_ref().map(|set| (set.0, set.1.coverage("with_priors", steps.clone()), set.1.lives()));
        let lives: usize = coverages.iter().map(|(.., lives)| lives).sum();
        let pooled = coverages.iter().map(|(_, coverage, lives)| coverage * *lives as f64).sum::<f64>() / lives as f64;
        println!("pooled coverage with priors at steps {steps:?}: {pooled:.1}% of {lives} lives");
        assert!((85.0..=95.0).contains(&pooled));
        for (set, coverage, lives) in coverages {
            assert!(coverage >= if lives >= 15 { 80.0 } else { 60.0 }, "{set} at steps {steps:?}");
        }
    }
    for (set, scores, lives, with_priors, no_priors, mean_speed) in sets {
        assert_eq!(scores.lives(), lives, "{set}");
        assert!(scores.percent("with_priors", HALF, "error") <= with_priors, "{set}");
        assert!(scores.percent("no_priors", THREE_QUARTERS, "error") <= no_priors, "{set}");
        let is_as_known = |known: f64| (scores.percent("mean_speed", HALF, "error") / known - 1.0).abs() < 0.02;
        assert!(mean_speed.is_none_or(is_as_known), "{set}");
    }
}
