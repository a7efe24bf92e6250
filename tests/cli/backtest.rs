//! `wearline backtest` on simulated presses.

use serde_json::Value;

use crate::learn::{PRESSES, hours_at, knee, presses, seconds_at};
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
fn a_wrong_option_or_a_history_with_nothing_to_watch_is_refused() {
    let folder = folder_of(&[(50, 20)], knee);
    for option in ["--at=50", "--max-lead=0s"] {
        folder.run(&["backtest", "presses.csv", "--config", "presses.toml", option]).expect(2);
    }
    folder.write("other.csv", "machine,element,parameter,time,value\npump,seal,leak,2020-01-01T00:00:00Z,1\n");
    let output = folder.run(&["backtest", "other.csv", "--config", "presses.toml"]).expect(1);
    assert!(output.stderr.contains("no reading belongs"), "{}", output.stderr);
}

fn alert_scores(folder: &Folder, options: &[&str]) -> Value {
    let arguments = [&["backtest", "presses.csv", "--config", "presses.toml", "--json"], options].concat();
    folder.run(&arguments).expect(0).outputs("backtest")[0]["alerts"].take()
}

fn rule<'a>(scores: &'a Value, name: &str) -> &'a Value {
    scores["rules"].as_array().unwrap().iter().find(|each| each["rule"] == name).unwrap()
}

fn with_horizon(horizon: &str) -> String {
    format!("[alerts]\nhorizon = \"{horizon}\"\n{PRESSES}")
}

#[test]
fn steady_wear_is_warned_of_one_horizon_ahead() {
    let folder = folder_of(&[(100, 104), (120, 124), (140, 144), (130, 125)], |share| share);
    folder.write("presses.toml", with_horizon("10h"));
    let scores = alert_scores(&folder, &[]);
    let (due, level) = (rule(&scores, "maintenance_due"), rule(&scores, "maintenance_level"));
    assert_eq!([&due["raised"], &due["warned"], &due["undecided"], &due["false"]], [4, 3, 1, 0]);
    assert_eq!([&level["raised"], &level["late"], &level["levels_reached"]["warned_of"]], [3, 3, 0]);
    let levels = &scores["all"]["levels_reached"];
    assert_eq!([&levels["count"], &levels["warned_of"]], [3, 3]);
    assert!((9.0..=11.0).contains(&levels["median_lead_hours"].as_f64().unwrap()), "{levels}");
    assert!((scores["machine_years"].as_f64().unwrap() * 8766.0 - 497.0).abs() < 1e-6);

    assert_eq!(rule(&alert_scores(&folder, &["--max-lead=2h"]), "maintenance_due")["false"], 4);
}

#[test]
fn an_alert_that_is_always_open_warns_of_nothing() {
    let folder = folder_of(&[(100, 104), (120, 124), (140, 144)], |share| share);
    let always = "normal = [-2.0, -1.0]\n[[symptom]]\nelement = 'ram'\nname = 'loose'\n\
        when = [{ parameter = 'play', is = 'high' }]";
    folder.write("presses.toml", with_horizon("10h") + always);
    let scores = alert_scores(&folder, &[]);
    let symptom = rule(&scores, "symptom");
    assert_eq!([&symptom["raised"], &symptom["false"], &symptom["levels_reached"]["warned_of"]], [3, 3, 0]);
    // Its time includes that of the other rules.
    assert!(symptom["time_open"].as_f64().unwrap() > 0.95 && symptom["time_open"] == scores["all"]["time_open"]);
}

#[test]
fn alerts_are_those_that_replay_gives_with_priors_from_the_others() {
    let folder = folder_of(&[(52, 56), (40, 44), (50, 50), (60, 66)], knee);
    folder.write("presses.toml", with_horizon("15h"));
    let first = &alert_scores(&folder, &[])["raised"][0];
    folder
        .write("others.csv", presses(&[(40, 44), (50, 50), (60, 66)], knee))
        .write("one.csv", presses(&[(52, 56)], knee))
        .write("with-priors.toml", format!("priors = \"priors.json\"\n{}", with_horizon("15h")));
    folder.run(&["learn", "others.csv", "--config", "with-priors.toml", "--out", "priors.json"]).expect(0);
    let raised =
        |config| folder.run(&["replay", "one.csv", "--config", config, "--json"]).outputs("alert")[0]["time"].take();
    assert_eq!(first["raised"], raised("with-priors.toml"));
    assert_ne!(first["raised"], raised("presses.toml"));
}

#[test]
fn alerts_are_scored_with_no_level() {
    // One bump passes, and the other ends in a failure.
    let is_bump = |share: f64| (0.3..0.32).contains(&share) || share >= 0.9;
    let mut history = "machine,element,parameter,time,value,start\n".to_owned();
    for hour in 0..2000 {
        let value = f64::from(hour % 3) * 0.1 + if is_bump(f64::from(hour) / 2000.0) { 5.0 } else { 1.0 };
        history += &format!("press-1,ram,play,{},{value},\n", seconds_at(hour.into()));
    }
    history += &format!("press-1,ram,,,,{}\n", seconds_at(2000.0));
    let folder = Folder::new();
    folder.write("presses.csv", history).write("presses.toml", "[[parameter]]\nname = 'play'\nout_of_control = true");
    let all = &alert_scores(&folder, &[])["all"];
    assert_eq!([&all["raised"], &all["warned"], &all["false"], &all["failures"]["warned_of"]], [2, 1, 1, 1]);
    assert!((all["false_per_machine_year"].as_f64().unwrap() - 8766.0 / 2000.0).abs() < 1e-6, "{all}");

    let output = folder.run(&["backtest", "presses.csv", "--config", "presses.toml", "--report", "out.html"]).expect(0);
    assert!(output.stdout.contains("out_of_control  1 (100%)") && !output.stdout.contains("α"), "{}", output.stdout);
    assert!(std::fs::read_to_string(folder.path("out.html")).unwrap().contains("1 of 1 failures"));
}

#[test]
fn a_history_without_a_finished_life_gives_only_the_alerts_and_says_why() {
    let folder = folder_of(&[(5000, 20)], knee);
    let output = folder.run(&["backtest", "presses.csv", "--config", "presses.toml"]).expect(1);
    assert!(output.stderr.contains("no truth") && output.stdout.contains("False a year"), "{}", output.stderr);

    folder.write("presses.toml", "");
    assert_eq!(alert_scores(&folder, &[])["all"]["false_per_machine_year"], 0.0);
}

#[test]
fn a_learned_task_takes_its_age_from_the_other_machines_only() {
    // Each press has twelve rams, which last 900 to 1,120 hours.
    let scores = |count: u32| {
        let mut history = "machine,element,time,action,start,end\n".to_owned();
        for press in 0..count {
            let mut hours = 0.0;
            for life in 0..12 {
                history += &format!("press-{press},ram,{},replace,,\n", seconds_at(hours));
                hours += f64::from(900 + 20 * ((5 * life + press) % 12));
                history += &format!("press-{press},ram,,,{},{}\n", seconds_at(hours - 1.0), seconds_at(hours));
            }
            history += &format!("press-{press},ram,{},replace,,\n", seconds_at(hours));
        }
        let folder = Folder::new();
        let settings = "[alerts]\nhorizon = '3d'\n[[task]]\nelement = 'ram'\nname = 'renew'\nevery = 'learned'";
        folder.write("presses.csv", history).write("presses.toml", settings);
        rule(&alert_scores(&folder, &[]), "maintenance_due").clone()
    };
    let fleet = scores(3);
    assert!(fleet["false"] == 0 && fleet["failures"]["warned_of"].as_u64() >= Some(30), "{fleet}");
    assert_eq!(scores(1)["raised"], 0);
}
