//! `wearline check`.

use crate::support::{Folder, data};

const SETTINGS: &str = r#"
[[source]]
url = "mqtt://user:hunter2@127.0.0.1:1"
topics = ["plant/#"]

[[source.mapping]]
topic = "plant/{machine}"
values = ["heat"]
"#;
const PAYLOAD: &str = r#"{"time":"2026-01-05T06:00:00Z","heat":71.5,"humidity":40}"#;

fn example(name: &str) -> String {
    format!("{}/examples/files/{name}.toml", env!("CARGO_MANIFEST_DIR"))
}

#[test]
fn settings_are_summarised_without_showing_secrets_or_writing_files() {
    let folder = Folder::new();
    let output = folder.write("w.toml", SETTINGS).run(&["check", "--config", "w.toml"]).expect(0);
    assert!(
        output.stdout.contains("mqtt: plant/#, with 1 mapping") && !output.stdout.contains("hunter2"),
        "{}",
        output.stdout
    );
    assert!(!folder.path("wearline-data").exists());
}

#[test]
fn a_mistake_in_a_mapping_names_its_key_and_line() {
    for (mistake, advice) in [("machin = 'm'", "machine"), ("timezone = 'Mars'", "Europe/Berlin")] {
        let output = Folder::new()
            .write("w.toml", format!("{SETTINGS}{mistake}"))
            .run(&["check", "--config", "w.toml"])
            .expect(2);
        assert!(output.stderr.contains("line 9") && output.stderr.contains(advice), "{}", output.stderr);
    }
}

#[test]
fn a_message_shows_its_events_and_what_is_left_to_map() {
    let folder = Folder::new();
    folder.write("w.toml", SETTINGS).write("p.json", PAYLOAD);
    let check = |more: &[&str]| folder.run(&[&["check", "--config", "w.toml", "--sample", "p.json"], more].concat());
    let output = check(&["--topic", "plant/oven"]).expect(0);
    let readings = output.outputs("reading");
    assert_eq!((readings.len(), &readings[0]["machine"], &readings[0]["value"]), (1, &"oven".into(), &71.5.into()));
    assert!(
        output.stderr.contains("tag \"humidity\"") && output.stderr.contains("[[parameter]] describes them: main/heat")
    );

    let elsewhere = check(&["--topic", "office/oven"]).expect(1).stderr;
    assert!(elsewhere.contains("would not get this message") && elsewhere.contains("no mapping"), "{elsewhere}");
    assert!(check(&[]).expect(1).stderr.contains("--topic"));
    assert!(check(&["--topic", "plant/oven", "--source", "other"]).expect(2).stderr.contains("[\"mqtt\"]"));
}

#[test]
fn a_file_on_standard_input_shows_its_events_and_rejects() {
    let rows = "machine;time;value\nm;13.01.2026 06:00;1,5\nm;never\x1b[2J;2\n";
    let output = Folder::new()
        .write("w.toml", "")
        .run_with_input(&["check", "--config", "w.toml", "--sample", "-"], rows)
        .expect(0);
    assert_eq!(
        (&output.outputs("usage")[0]["value"], &output.outputs("reject")[0]["position"]),
        (&1.5.into(), &"line 3".into())
    );
    assert!(output.stderr.ends_with("1 event, 1 reject\n") && !output.stderr.contains('\x1b'), "{}", output.stderr);
}

#[test]
fn every_example_is_valid() {
    let examples = std::fs::read_dir(concat!(env!("CARGO_MANIFEST_DIR"), "/examples/files")).unwrap();
    let paths: Vec<_> = examples.map(|entry| entry.unwrap().path()).collect();
    assert!(paths.len() >= 6);
    for path in paths {
        Folder::new().run(&["check", "--config", path.to_str().unwrap()]).expect(0);
    }
}

#[test]
#[ignore = "needs WEARLINE_DATA"]
fn published_files_give_their_known_results() {
    let replay = |settings: &str, files: &[&str]| {
        let (settings, files) = (example(settings), files.iter().map(|file| data(&format!("as-saved/{file}"))));
        let arguments: Vec<_> = ["replay", "--json", "--strict", "--config", &settings]
            .map(String::from)
            .into_iter()
            .chain(files)
            .collect();
        Folder::new().run(&arguments.iter().map(String::as_str).collect::<Vec<_>>()).expect(0)
    };
    let failures = |settings: &str, files: &[&str]| {
        let mut projections = replay(settings, files).outputs("projection");
        projections.sort_by_key(|projection| projection["machine"].to_string());
        projections.iter().map(|projection| projection["reliability"]["failures"].as_u64().unwrap()).collect::<Vec<_>>()
    };
    assert_eq!(failures("wind-turbines", &["wind-turbine-events.csv"]), [29, 9]);
    assert_eq!(failures("compressor", &["compressor-reports.csv"]), [4]);
    assert_eq!(failures("milling", &["milling-wear.csv"]), [0; 16]);
    // Faults of one machine at one instant are one failure.
    assert_eq!(failures("cnc-faults", &["cnc-faults-mazak01.txt"]), [431]);
    let fleet = failures("fleet", &["fleet-failures.csv", "fleet-replacements.csv"]);
    assert_eq!((fleet.len(), fleet.iter().sum()), (100, 719));

    let alerts = replay("battery", &["battery-b0006-gbk.csv"]).outputs("alert");
    let worn = alerts.iter().find(|alert| alert["rule"] == "maintenance_level").unwrap();
    assert_eq!(worn["time"], "2000-04-19T00:00:00Z", "cycle 109");
}
