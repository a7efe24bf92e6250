//! Signals that no setting describes, and settings that describe no signal.

use serde_json::{Value, json};

use crate::support::Folder;

const SETTINGS: &str = "[[parameter]]\nmachine = 'pump-*'\nname = 'vibration'\nlimit = 10\n";
const READINGS: &str = "machine,element,parameter,time,value
pump-1,bearing,Vibration,2026-01-05T06:00:00Z,1
pump-1,bearing,speed,2026-01-05T07:00:00Z,1
pump-2,bearing,vibration,2026-01-05T06:00:00Z,1
";

fn folder(settings: &str) -> Folder {
    let folder = Folder::new();
    folder.write("w.toml", settings).write("r.csv", READINGS);
    folder
}

fn stderr(folder: &Folder, command: &str) -> String {
    folder.run(&command.split(' ').chain(["--config", "w.toml"]).collect::<Vec<_>>()).stderr
}

#[test]
fn every_file_command_names_the_near_miss_and_nothing_else() {
    let folder = folder(SETTINGS);
    let commands = ["replay", "replay --signals", "check --sample", "learn --out p.json", "backtest", "plan diagnosis"];
    for command in commands {
        let text = stderr(&folder, &format!("{command} r.csv"));
        let notices: Vec<_> = text.lines().filter(|line| line.starts_with("notice: ")).collect();
        let is_right = |line: &str| {
            line.contains("pump-1: ") && line.contains(r#""vibration" where the readings have "Vibration""#)
        };
        assert!(matches!(notices[..], [only] if is_right(only)), "{command}: {text}");
    }
}

#[test]
fn undescribed_signals_are_listed_with_the_nearest_name() {
    let folder = folder(SETTINGS);
    for command in ["replay r.csv", "check --sample r.csv"] {
        assert!(stderr(&folder, command).contains("bearing/speed (nearest: pump-*/*/vibration)"), "{command}");
    }
    let listed = folder.run(&["replay", "r.csv", "--config", "w.toml", "--signals", "--json"]).expect(0).stdout;
    let listed: Vec<Value> = listed.lines().map(|line| serde_json::from_str(line).unwrap()).collect();
    let speed = json!({
        "machine": "pump-1", "element": "bearing", "parameter": "speed", "described": false,
        "last_time": "2026-01-05T07:00:00Z", "nearest": {"machine": "pump-*", "element": "*", "parameter": "vibration"},
    });
    assert_eq!((listed.len(), &listed[1], &listed[2]["described"]), (3, &speed, &json!(true)));
}

#[test]
fn an_entry_behind_a_wildcard_is_a_warning_with_both_lines() {
    for (table, keys) in [
        ("parameter", "name = 'heat'\nmachine = "),
        ("index", "name = 'health'\nparameters = ['heat']\nmachine = "),
        ("symptom", "name = 'dry'\nwhen = [{ parameter = 'vibration' }]\nmachine = "),
        ("machine", "horizon = '1d'\nname = "),
    ] {
        let [wide, narrow] = ["pump-*", "pump-7"].map(|name| format!("[[{table}]]\n{keys}'{name}'\n"));
        let wrong = folder(&format!("{wide}{narrow}{SETTINGS}"));
        let warning = wrong.run(&["check", "--config", "w.toml"]).expect(0).stderr;
        let first_line = 1 + usize::from(table == "machine");
        let place = format!("w.toml, line {}: ", first_line + wide.lines().count());
        assert!(warning.starts_with(&format!("warning: {place}")), "{warning}");
        assert!(warning.contains(&format!("(w.toml, line {first_line})")) && warning.contains("pump-7"), "{warning}");
        assert!(stderr(&wrong, "replay r.csv").contains(&format!("notice: {place}")));
        assert_eq!(stderr(&folder(&format!("{narrow}{wide}{SETTINGS}")), "check"), "");
    }
    let other_keys = "[[machine]]\nhorizon = '1d'\n[[machine]]\nname = 'pump-7'\nsilent_after = '1h'";
    assert_eq!(stderr(&folder(other_keys), "check"), "");
}
