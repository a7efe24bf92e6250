//! Mistakes in the settings are shown with the line as it should be typed.

use std::path::Path;

use wearline_config::Settings;

use crate::support::Folder;

const PARAMETER: &str = "[[parameter]]\nname = \"slip\"\n";
const FILE: &str = "[[file]]\ntime = \"{t}\"\n";
const TASK: &str = "[[task]]\nname = \"grease\"\n";

fn load(text: &str) -> Result<Settings, String> {
    Settings::from_text(Path::new("plant.toml"), text).map_err(|error| error.to_string())
}

#[track_caller]
fn assert_says(text: &str, parts: &[&str]) {
    let message = load(text).expect_err(text);
    assert!(parts.iter().all(|part| message.contains(part)), "{text}\n{message}");
}

#[test]
fn a_wrong_line_is_shown_as_it_should_be_typed() {
    let cases = [
        (FILE, "machine = {Asset}", r#"machine = "{Asset}""#),
        (FILE, "machine = line-{Line}  # from the sheet", r#"machine = "line-{Line}""#),
        (FILE, "machine = “{Asset}”", r#"machine = "{Asset}""#),
        (FILE, "machine = \"{Asset}”", r#"machine = "{Asset}""#),
        (FILE, "machine = \"{Asset}", r#"machine = "{Asset}""#),
        (FILE, "machine = press 7\"", r#"machine = "press 7""#),
        (FILE, "separator = ;", r#"separator = ";""#),
        (
            "\n[downtime]\n",
            "shifts = [{days = [mon], start = 06:00, end = 14:00}]",
            r#"shifts = [{ days = ["mon"], start = "06:00", end = "14:00" }]"#,
        ),
        (FILE, "machine = 7", r#"machine = "7""#),
        (FILE, "machine: \"press\"", r#"machine = "press""#),
        (FILE, "machine ＝ \"压机（一）\"", r#"machine = "压机（一）""#),
        (FILE, "Machine = \"press\";", r#"machine = "press""#),
        (FILE, "machnie = press", r#"machine = "press""#),
        (FILE, r#"path = "C:\data\*.csv""#, r#"path = "C:/data/*.csv""#),
        (FILE, "values = temp, vib", r#"values = ["temp", "vib"]"#),
        (FILE, "values = [temp, vib]", r#"values = ["temp", "vib"]"#),
        (FILE, "values = [\"temp\" \"vib\"]", r#"values = ["temp", "vib"]"#),
        (FILE, "values = [\"temp\", \"vib\"", r#"values = ["temp", "vib"]"#),
        (FILE, "values = [\n  \"temp\"\n  \"vib\"\n]", r#"values = ["temp", "vib"]"#),
        (FILE, "columns = \"t, v\"", r#"columns = ["t", "v"]"#),
        (FILE, "kinds = {break down: failure, 2 = idle}", r#"kinds = { "break down" = "failure", 2 = "idle" }"#),
        (FILE, "kinds = { jam = \"failure\"", r#"kinds = { jam = "failure" }"#),
        (PARAMETER, "limit = 8,5", "limit = 8.5"),
        (PARAMETER, "limit = 1.234,5", "limit = 1234.5"),
        (PARAMETER, "limit = 12,000", "limit = 12000"),
        (PARAMETER, "limit = .5", "limit = 0.5"),
        (PARAMETER, "limit = \"8.5\"", "limit = 8.5"),
        (PARAMETER, "limit = 8,5 mm/s", "limit = 8.5"),
        (PARAMETER, "limit = 85%", "limit = 85"),
        (PARAMETER, "maintain at = 6", "maintain_at = 6"),
        (PARAMETER, "valid = 0, 100", "valid = [0, 100]"),
        (PARAMETER, "valid = [0,5; 1,5]", "valid = [0.5, 1.5]"),
        (PARAMETER, "anomaly = True", "anomaly = true"),
        (PARAMETER, "anomaly = \"yes\"", "anomaly = true"),
        (PARAMETER, "delay = 5m", r#"delay = "5m""#),
        (PARAMETER, "delay = 1,5 hours", r#"delay = "1.5h""#),
        (PARAMETER, "clock = Calender", r#"clock = "calendar""#),
        (PARAMETER, "conditions = \"speed\"", r#"conditions = ["speed"]"#),
        (TASK, "every = \"6 months\"", r#"every = "182d""#),
        ("\n\n", r#"data_dir = "C:\data""#, r"data_dir = 'C:\data'"),
        ("\n\n", "timezone = Europe/Berlin", r#"timezone = "Europe/Berlin""#),
        ("\n\n", "\u{feff}window = \"5m\"", r#"window = "5m""#),
        ("\n[limits]\n", "payload_bytes = 1 MB", "payload_bytes = 1048576"),
        ("\n[plan]\n", "confidence = 95%", "confidence = 0.95"),
        ("\n\n", "[file]", "[[file]]"),
        ("\n\n", "[Files]", "[[file]]"),
        ("\n\n", "[[file]", "[[file]]"),
        ("\n\n", "[[alerts]]", "[alerts]"),
    ];
    let mut wrong = Vec::new();
    for (above, written, right) in cases {
        let below = "\n[[machine]]\nname = \"a\"\n";
        let message = load(&format!("{above}{written}{below}")).expect_err(written);
        if !message.starts_with("plant.toml, line 3: ") || !message.ends_with(&format!("Write: {right}")) {
            wrong.push(format!("{written}: {message}"));
        }
        assert!(toml::de::DeTable::parse(right).is_ok());
    }
    assert!(wrong.is_empty(), "{}", wrong.join("\n"));
}

#[test]
fn a_line_in_the_wrong_place_is_told_where_to_go() {
    assert_says(&format!("\n{PARAMETER}timezone = \"UTC\""), &["line 4", "top of the file, above line 2"]);
    assert_says(&format!("{PARAMETER}timezone = UTC"), &["line 3", "top of the file", "timezone = \"UTC\""]);
    assert_says("horizon = \"3d\"", &["line 1", "[alerts]"]);
    assert_says(&format!("{FILE}limit = 8"), &["line 3", "[[parameter]]"]);
    assert_says(&format!("{PARAMETER}name = \"b\""), &["line 3", "already set in line 2", "[[parameter]]"]);
    assert_says("[alerts]\n[alerts]", &["line 2", "already in line 1"]);
}

#[test]
fn the_first_of_several_mistakes_is_explained() {
    assert_says("[file]\nmachine = {A}\n[file]", &["line 1", "Write: [[file]]"]);
    assert_says("[file]\n[file]", &["line 1", "Write: [[file]]"]);
    assert_says("[[file]]\nmachine = “a”\ntime = “b”", &["line 2", "curly"]);
    assert_says("// the plant\nwindow = 5m", &["line 1", "#"]);
}

#[test]
fn sources_and_sinks_are_repaired_by_their_kind() {
    assert_says("[[source]]\ntopics = plant/#", &["line 2", r#"Write: topics = ["plant/#"]"#]);
    assert_says("[[source]]\n[[mapping]]", &["line 2", "Write: [[source.mapping]]"]);
    assert_says("[[source]]\n[source.mapping]", &["line 2", "Write: [[source.mapping]]"]);
    assert_says("[[source.mapping]]\nvalues = \"*\"", &["line 1", "Put a line [[source]]"]);
    assert_says("[[sink]]\nkind = \"webhook\"\ntimeout = 10 seconds", &["line 3", r#"Write: timeout = "10s""#]);
}

#[test]
fn a_repair_hides_what_may_be_a_secret() {
    for text in ["[http]\ntokn: hunter2", "[archive]\nsecret_access_key = “hunter2”", "[alerts]\ntoken = \"hunter2\""]
    {
        let message = load(text).expect_err(text);
        assert!(message.contains("line 2") && !message.contains("hunter2"), "{message}");
    }
}

#[test]
fn a_line_with_no_repair_is_told_what_is_expected() {
    assert_says(&format!("{PARAMETER}limit = high"), &["line 3", "`limit`", "a number, or a pair"]);
    assert_says(&format!("{PARAMETER}limit ="), &["line 3", "no value"]);
    assert_says("[[parameter]] name = \"a\"", &["line 1", "stands alone"]);
}

#[test]
fn no_unit_is_invented() {
    let message = load("window = 60").expect_err("a bare number");
    assert!(
        message.contains("like \"5m\"") && !message.contains("Write:") && !message.contains("integer"),
        "{message}"
    );
}

#[test]
fn any_damage_to_a_line_names_a_line() {
    let text =
        "timezone = \"UTC\"\n[[file]]\nkinds = { \"é*\" = \"idle\" } # ü\nstart = '{a}'\ncolumns = [\"a\",\n\"b\"]\n";
    for (at, _) in text.char_indices() {
        for inserted in ["\"", "'", "[", "}", "=", "“", "\\", "\n", "\"\"\"", "，"] {
            let damaged = format!("{}{inserted}{}", &text[..at], &text[at..]);
            assert!(load(&damaged).err().is_none_or(|message| message.contains(", line ")), "{damaged}");
        }
    }
}

#[test]
fn valid_lines_that_are_probably_not_meant_get_a_notice() {
    let notices = |text: &str| {
        let notices = load(text).unwrap().notices().into_iter();
        notices.map(|(place, notice)| format!("{place}: {}", notice.message)).collect::<String>()
    };
    let months = notices(&format!("{TASK}every = \"6m\""));
    assert!(months.contains("line 3") && months.contains("every = \"182d\""), "{months}");
    assert!(notices(r#"data_dir = "C:\temp""#).contains("data_dir = \"C:/temp\""));
    assert!(notices(&format!("{FILE}\ntimezone = \"UTC\"\n")).contains("line 4"));
    for meant in [
        format!("{TASK}every = \"6min\""),
        format!("{TASK}every = \"90m\""),
        format!("{FILE}timezone = \"UTC\""),
        r#"data_dir = "C:\\temp""#.to_owned(),
    ] {
        assert_eq!(notices(&meant), "");
    }
}

#[test]
fn files_from_windows_editors_are_read() {
    let text = "window = \"5m\" # Kühler";
    let utf_16: Vec<u8> = text.encode_utf16().flat_map(u16::to_le_bytes).collect();
    let marked = [[b"\xff\xfe", &utf_16[..]].concat(), [b"\xef\xbb\xbf", text.as_bytes()].concat()];
    let read = |bytes: &[u8]| Settings::load(Some(&Folder::new().write("plant.toml", bytes).path("plant.toml")));
    for bytes in marked.iter().chain([&utf_16]) {
        assert_eq!(read(bytes).unwrap().plant_settings().window.to_string(), "5m");
    }
    assert!(read(b"\n# K\xfchler").unwrap_err().to_string().contains("line 2: the file is not UTF-8"));
}
