//! Errors in the settings file.

use crate::support::Folder;

fn error_message(settings: &str) -> String {
    Folder::new().write("plant.toml", settings).run(&["run", "--config", "plant.toml"]).expect(2).stderr
}

#[test]
fn a_mistake_names_its_key_its_line_and_the_cure() {
    let belt = "[[parameter]]\nelement = \"belt\"\nname = \"slip\"\nnominal = 0\nmaintain_at = 6\n";
    let cases = [
        ("\nwindwo = \"1m\"", ["line 2", "`windwo`", "`window`"]),
        ("[kafka]\n\nbroker = \"x\"", ["line 3", "kafka.broker", "`brokers`"]),
        ("window = 60", ["line 1", "`window`", "like \"5m\""]),
        ("[kafka]\nformat = \"avr\"", ["line 2", "kafka.format", "`avro`"]),
        ("[kafka]\nprefix = \"a b\"", ["line 2", "kafka.prefix", "a-z"]),
        ("[kafka.properties]\n\"isolation.level\" = \"read_uncommitted\"", ["line 2", "isolation.level", "remove it"]),
        ("[kafka.properties]\nno.such = 1", ["line 2", "no.such", "librdkafka"]),
        ("timezone = \"Mars/Olympus\"", ["line 1", "`timezone`", "Europe/"]),
        ("data_dir = \"${WEARLINE_UNSET}\"", ["line 1", "`data_dir`", "WEARLINE_UNSET is not set"]),
        ("priors = \"missing.json\"", ["line 1", "`priors`", "wearline learn"]),
        (&format!("{belt}limit = 5"), ["line ", "parameter[0]", "limit"]),
    ];
    for (settings, parts) in cases {
        let message = error_message(settings);
        assert!(message.contains("plant.toml") && parts.iter().all(|part| message.contains(part)), "{message}");
    }
}

#[test]
fn a_mistake_does_not_repeat_a_secret() {
    for settings in [
        "[http]\ntoken = \"hunter2",
        "[http]\ntoken = hunter2",
        "[http]\ntokn = \"hunter2\"",
        "[http]\ntoken = [\"hunter2\"]",
    ] {
        assert!(!error_message(settings).contains("hunter2"));
    }
    let folder = Folder::new();
    let mut command = folder.write("plant.toml", "window = \"${SECRET}\"").command(&["run", "--config", "plant.toml"]);
    let message = String::from_utf8(command.env("SECRET", "hunter2").output().unwrap().stderr).unwrap();
    assert!(message.contains("${SECRET}") && !message.contains("hunter2"), "{message}");
}
