//! `wearline backtest` on simulated presses.

use serde_json::Value;

use crate::learn::{PRESSES, hours_at, knee, presses};
use crate::support::Folder;

/// The first fleet of a backtest.
pub(crate) fn backtest(folder: &Folder, arguments: &[&str]) -> Value {
    let output = folder.run(&[&["backtest", "--json"], arguments].concat()).expect(0);
    output.outputs("backtest")[0]["fleets"][0].take()
}

pub(crate) fn method<'a>(fleet: &'a Value, name: &str) -> &'a Value {
    fleet["methods"].as_array().unwrap().iter().find(|each| each["method"] == name).unwrap()
}

fn folder_of(lives: &[(u32, u32)], shape: fn(f64) -> f64) -> Folder {
    let folder = Folder::new();
    folder.write("presses.toml", PRESSES).write("presses.csv", presses(lives, shape));
    folder
}

#[test]
fn the_scores_are_those_worked_out_by_hand() {
    let folder = folder_of(&[(40, 44), (40, 40), (80, 90), (200, 20)], |share| share * share);
    let fleet = backtest(&folder, &["presses.csv", "--config", "presses.toml", "--at", "0.9,0.5"]);
    assert_eq!(fleet["lives"].as_array().unwrap().len(), 3);
    let assert_near =
        |found: &Value, expected: f64| assert!((found.as_f64().unwrap() - expected).abs() < 1e-6, "{found}");

    // Wear of share² puts mean speed's date at life / share.
    let mean_speed = method(&fleet, "mean_speed");
    assert_near(&mean_speed["scores"][0]["lateness"], 1.0);
    assert_near(&mean_speed["scores"][1]["error"], 1.0 / 9.0);
    assert_near(&mean_speed["scores"][1]["late"], 1.0);
    assert_near(&mean_speed["scores"][1]["alpha_lambda"], 0.0);
    assert_near(&mean_speed["prognostic_horizon"], 0.1);
    assert!(mean_speed["scores"][0]["coverage"].is_null());

    // The others' median life is 60, 60 and 40 hours.
    let fixed_age = &method(&fleet, "fixed_age")["scores"][0];
    assert_near(&fixed_age["error"], 0.5);
    assert_near(&fixed_age["late"], 2.0 / 3.0);

    assert_near(&method(&fleet, "power_law")["scores"][0]["alpha_lambda"], 1.0);
    assert_near(&method(&fleet, "power_law")["prognostic_horizon"], 0.5);
    assert_near(&method(&fleet, "no_priors")["scores"][0]["coverage"], 1.0);
}

#[test]
fn a_forecast_is_what_replay_gives_with_priors_from_the_others() {
    let folder = folder_of(&[(52, 52), (40, 44), (50, 50), (60, 66)], knee);
    let fleet = backtest(&folder, &["presses.csv", "--config", "presses.toml", "--at", "0.51"]);

    folder
        .write("others.csv", presses(&[(40, 44), (50, 50), (60, 66)], knee))
        .write("cut.csv", presses(&[(52, 26)], knee));
    folder.write("with-priors.toml", format!("priors = \"priors.json\"\n{PRESSES}"));
    folder.run(&["learn", "others.csv", "--config", "with-priors.toml", "--out", "priors.json"]).expect(0);
    for (name, config) in [("with_priors", "with-priors.toml"), ("no_priors", "presses.toml")] {
        let replayed = folder.run(&["replay", "cut.csv", "--config", config, "--json"]).expect(0).outputs("projection");
        for field in ["due", "earliest", "latest"] {
            assert_eq!(hours_at(&fleet["lives"][0]["forecasts"][0][name][field]), hours_at(&replayed[0][field]));
        }
    }
}

#[test]
fn a_lone_machine_learns_nothing_from_itself_and_a_missing_forecast_is_a_miss() {
    let folder = folder_of(&[(50, 50)], |share| (share - 0.6).max(0.0) / 0.4);
    let fleet = backtest(&folder, &["presses.csv", "--config", "presses.toml", "--at", "0.5"]);
    let score = &method(&fleet, "with_priors")["scores"][0];
    assert!(score["missing"] == 1 && score["coverage"] == 0.0 && score["error"].is_null(), "{score}");
}

#[test]
fn the_table_and_the_report_name_every_method() {
    let folder = folder_of(&[(40, 44), (50, 50), (60, 66)], |share| share * share);
    let output = folder.run(&["backtest", "presses.csv", "--config", "presses.toml", "--report", "out.html"]).expect(0);
    let report = std::fs::read_to_string(folder.path("out.html")).unwrap();
    for name in ["with priors", "no priors", "mean speed", "power law", "fixed age"] {
        assert!(output.stdout.contains(&format!("75%  {name}")) && report.contains(name), "{name}: {}", output.stdout);
    }
}

#[test]
fn a_history_without_a_finished_life_or_a_wrong_share_is_refused() {
    let folder = folder_of(&[(50, 20)], knee);
    let output = folder.run(&["backtest", "presses.csv", "--config", "presses.toml"]).expect(1);
    assert!(output.stderr.contains("no truth"), "{}", output.stderr);
    folder.run(&["backtest", "presses.csv", "--config", "presses.toml", "--at", "50"]).expect(2);
}
