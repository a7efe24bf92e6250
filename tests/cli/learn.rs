//! `wearline learn` on simulated presses.

use std::fmt::Write;

use serde_json::Value;
use wearline_schemas::Time;

use crate::support::Folder;

pub(crate) const PRESSES: &str = r#"
[[parameter]]
machine = "press-*"
element = "ram"
name = "play"
nominal = 0.0
maintain_at = 8.0
limit = 10.0
"#;
const HEADER: &str = "machine,element,parameter,time,value,action,start\n";
const START_SECONDS: i64 = 1_577_836_800;

pub(crate) fn seconds_at(hours: f64) -> i64 {
    START_SECONDS + (hours * 3600.0).round() as i64
}

pub(crate) fn hours_at(time: &Value) -> f64 {
    let time: Time = time.as_str().unwrap_or_else(|| panic!("{time} is no time")).parse().unwrap();
    (time.micros() as f64 / 1e6 - START_SECONDS as f64) / 3600.0
}

/// Hourly readings of presses, each given as its life and the hours watched. `shape` takes and gives shares.
pub(crate) fn presses(lives: &[(u32, u32)], shape: fn(f64) -> f64) -> String {
    let mut csv = HEADER.to_owned();
    for (press, &(life, watched)) in lives.iter().enumerate() {
        writeln!(csv, "press-{press},ram,,{START_SECONDS},,replace,").unwrap();
        for hour in (0..=watched).map(f64::from) {
            let play = 8.0 * shape(hour / f64::from(life));
            writeln!(csv, "press-{press},ram,play,{},{play},,", seconds_at(hour)).unwrap();
        }
    }
    csv
}

/// Like `presses`, with a temperature that load disturbs. One that is watched to its end fails there.
fn motors(lives: &[(u32, u32)]) -> String {
    let mut csv = HEADER.to_owned();
    for (motor, &(life, watched)) in lives.iter().enumerate() {
        for hour in (0..=watched).map(f64::from) {
            let (damage, load) = ((hour / f64::from(life)).powi(2), (hour * 2.3 + motor as f64).sin());
            for (name, value) in [("temperature", 60.0 + 20.0 * damage + 5.0 * load), ("load", load)] {
                writeln!(csv, "motor-{motor},stator,{name},{},{value},,", seconds_at(hour)).unwrap();
            }
        }
        if watched == life {
            writeln!(csv, "motor-{motor},stator,,,,,{}", seconds_at(f64::from(life))).unwrap();
        }
    }
    csv
}

/// Slow until 60% of life, and fast after it.
pub(crate) fn knee(share: f64) -> f64 {
    0.25 * share + 0.75 * (share - 0.6).max(0.0) / 0.4
}

fn fleet_folder() -> Folder {
    let folder = Folder::new();
    folder.write("plain.toml", PRESSES).write("with-priors.toml", format!("priors = \"priors.json\"\n{PRESSES}"));
    folder.write("fleet.csv", presses(&[(40, 44), (50, 50), (55, 60), (60, 60), (48, 50), (70, 60)], knee));
    folder.write("young.csv", presses(&[(52, 26)], knee));
    folder
}

fn forecast(folder: &Folder, file: &str, config: &str) -> Value {
    folder.run(&["replay", file, "--config", config, "--json"]).expect(0).outputs("projection").remove(0)
}

#[test]
fn priors_foresee_a_knee_that_the_readings_do_not_show() {
    let folder = fleet_folder();
    let learned = folder.run(&["learn", "fleet.csv", "--config", "with-priors.toml", "--out", "priors.json"]).expect(0);
    let row: Vec<_> = learned.stdout.lines().nth(1).unwrap().split_whitespace().collect();
    assert_eq!(row[..8], ["press-*", "/", "ram", "/", "play", "5", "1", "0"]);

    let with_priors = forecast(&folder, "young.csv", "with-priors.toml");
    assert!((hours_at(&with_priors["due"]) - 52.0).abs() < 4.0, "{with_priors}");
    assert_eq!(with_priors["elements"][0]["parameters"][0]["model"], "fleet");
    assert!(hours_at(&forecast(&folder, "young.csv", "plain.toml")["due"]) > 150.0);
}

/// Never change a fixture: a new version of the format adds one.
#[test]
fn stored_priors_still_load() {
    let folder = fleet_folder();
    let index = "[[index]]\nmachine = \"motor-*\"\nname = \"health\"\nparameters = [\"temperature\", \"load\"]\n";
    folder.write("both.toml", format!("priors = \"priors.json\"\n{PRESSES}{index}"));
    folder.write("priors.json", include_str!("../fixtures/priors-1.json")).write("motor.csv", motors(&[(58, 35)]));
    for (file, life) in [("young.csv", 52.0), ("motor.csv", 58.0)] {
        let projection = forecast(&folder, file, "both.toml");
        assert!((hours_at(&projection["due"]) - life).abs() < 5.0, "{projection}");
        assert_eq!(projection["elements"][0]["parameters"][0]["model"], "fleet");
    }
}

#[test]
fn an_archive_gives_the_same_priors_as_its_files() {
    let folder = fleet_folder();
    folder.run(&["replay", "fleet.csv", "--config", "plain.toml", "--archive", "archive"]).expect(0);
    let priors = ["fleet.csv", "archive"].map(|input| {
        folder.run(&["learn", input, "--config", "plain.toml", "--out", "priors.json"]).expect(0);
        std::fs::read_to_string(folder.path("priors.json")).unwrap()
    });
    assert_eq!(priors[0], priors[1]);
    assert!(priors[0].starts_with("{\n  \"version\": 2,") && priors[0].lines().count() < 70);
}

#[test]
fn priors_learned_for_another_level_are_left_out_with_a_warning() {
    let folder = fleet_folder();
    folder.run(&["learn", "fleet.csv", "--config", "plain.toml", "--out", "priors.json"]).expect(0);
    folder.write("moved.toml", format!("priors = \"priors.json\"\n{}", PRESSES.replace("8.0", "4.0")));
    let output = folder.run(&["replay", "young.csv", "--config", "moved.toml", "--json"]).expect(0);
    assert!(output.stderr.contains("maintain_at 8.0") && output.stderr.contains("wearline learn"), "{}", output.stderr);
    assert_eq!(output.outputs("projection")[0]["elements"][0]["parameters"][0]["model"], "linear");
}

#[test]
fn having_nothing_to_learn_is_explained() {
    let folder = fleet_folder();
    folder.write("empty.toml", "").write("other.toml", PRESSES.replace("play", "gap"));
    folder.write("new.csv", presses(&[(500, 5)], |_| 0.0));
    let learn = |file, config, out| folder.run(&["learn", file, "--config", config, "--out", out]);
    assert!(learn("fleet.csv", "empty.toml", "out.json").expect(2).stderr.contains("no [[parameter]]"));
    assert!(learn("fleet.csv", "other.toml", "out.json").expect(1).stderr.contains("no reading belongs"));
    assert!(learn("fleet.csv", "plain.toml", "./fleet.csv").expect(2).stderr.contains("also an input"));
    assert!(learn("fleet.csv", "plain.toml", "no/out.json").expect(1).stderr.contains("cannot write no/out.json"));
    assert!(learn("new.csv", "plain.toml", "out.json").expect(0).stdout.contains("nothing: no life"));
}

#[test]
fn an_index_learns_its_weights_from_failures() {
    let folder = Folder::new();
    let index = "[[index]]\nname = \"health\"\nparameters = [\"temperature\", \"load\"]\n";
    folder.write("motors.toml", format!("priors = \"priors.json\"\n{index}"));
    folder.write("fleet.csv", motors(&[40, 45, 50, 52, 55, 60, 66, 70].map(|life| (life, life))));
    folder.write("young.csv", motors(&[(58, 35)]));
    let learned = folder.run(&["learn", "fleet.csv", "--config", "motors.toml", "--out", "priors.json"]).expect(0);
    assert!(learned.stdout.contains("weights and lives"), "{}", learned.stdout);
    let projection = forecast(&folder, "young.csv", "motors.toml");
    assert!((hours_at(&projection["due"]) - 58.0).abs() < 5.0, "{projection}");
}

#[test]
fn learn_names_an_undeclared_load_and_not_another_sign_of_wear() {
    let mut random = <rand::rngs::ChaCha8Rng as rand::SeedableRng>::seed_from_u64(1);
    let mut noise = move || rand::RngExt::random_range(&mut random, -0.1..0.1);
    let mut csv = "machine,element,parameter,time,value,action\n".to_owned();
    for machine in 0..4 {
        csv += &format!("m{machine},motor,,{},,replace\n", seconds_at(0.0));
        for hour in 0..900 {
            let (load, wear) =
                ([60.0, 100.0, 80.0][(hour / 8 + machine) % 3], (0.009 + 0.001 * machine as f64) * hour as f64);
            for (name, value) in
                [("load", load), ("current", 0.1 * load + wear + noise()), ("heat", 0.3 * load + 3.0 * wear + noise())]
            {
                csv += &format!("m{machine},motor,{name},{},{value},\n", seconds_at(hour as f64));
            }
        }
    }
    let folder = Folder::new();
    let settings = "[[parameter]]\nname = 'current'\nnominal = 10\nmaintain_at = 18\n";
    let learn = |settings: &str| {
        folder.write("motors.csv", &csv).write("motors.toml", settings);
        folder.run(&["learn", "motors.csv", "--config", "motors.toml", "--out", "priors.json"]).expect(0)
    };
    let undeclared = learn(settings).stderr;
    assert!(undeclared.contains("add \"load\" to `conditions`") && !undeclared.contains("heat"), "{undeclared}");
    let declared = learn(&format!("{settings}conditions = ['load']"));
    assert!(
        !declared.stderr.contains("`conditions`") && declared.stdout.contains("Effect of load"),
        "{}",
        declared.stderr
    );
}
