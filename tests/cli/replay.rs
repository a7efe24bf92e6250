//! `wearline replay`.

use rand::SeedableRng;
use rand::rngs::ChaCha8Rng;
use rand::seq::SliceRandom;
use serde_json::json;

use crate::support::{Folder, data};

const SETTINGS: &str =
    "[[parameter]]\nmachine = \"*\"\nelement = \"belt\"\nname = \"slip\"\nnominal = 0\nmaintain_at = 6\nlimit = 8\n";

/// Two belts, of which `worn` wears twice as fast, and a failure a day.
fn history() -> Vec<String> {
    let mut lines = Vec::new();
    for (machine, speed) in [("fresh", 0.1), ("worn", 0.2)] {
        for day in 1..=28 {
            let time = format!("2026-02-{day:02}T06:00:00Z");
            let value = speed * f64::from(day);
            lines.push(
                json!({"machine": machine, "element": "belt", "parameter": "slip", "time": time, "value": value}),
            );
            lines.push(json!({"machine": machine, "start": format!("2026-02-{day:02}T07:00:00Z"), "end": format!("2026-02-{day:02}T07:30:00Z")}));
        }
    }
    lines.iter().map(ToString::to_string).collect()
}

fn folder() -> Folder {
    let folder = Folder::new();
    folder.write("wearline.toml", SETTINGS).write("history.jsonl", history().join("\n"));
    folder
}

#[test]
fn the_summary_leads_with_the_most_urgent_machine() {
    let output = folder().run(&["replay", "history.jsonl", "--config", "wearline.toml"]).expect(0);
    let lines: Vec<_> = output.stdout.lines().collect();
    assert!(lines[1].starts_with("worn ") && lines[1].contains("2026-03-0"), "{}", output.stdout);
    assert!(lines[2].starts_with("fresh "), "{}", output.stdout);
    assert!(
        output.stdout.contains("maintenance_due") && output.stdout.contains("112 events of 2 machines"),
        "{}",
        output.stdout
    );
    let account: Vec<_> = output.stderr.lines().collect();
    assert_eq!(account[0], "112 rows read from 1 file: 112 used, 0 filtered, 0 rejected");
    assert!(account.len() == 2 && account[1].starts_with("dates: 2026-"), "{}", output.stderr);
}

#[test]
fn the_summary_and_the_report_count_from_the_end_of_the_history() {
    let reading = |machine: &str, month: u8, day: u8, value: f64| {
        let time = format!("2026-{month:02}-{day:02}T06:00:00Z");
        json!({"machine": machine, "element": "belt", "parameter": "slip", "time": time, "value": value}).to_string()
    };
    let mut rows = vec![reading("new", 4, 20, 0.1)];
    for day in 1..=20 {
        let age = f64::from(day);
        rows.extend([reading("silent", 1, day, 0.12 * age), reading("fresh", 4, day, 0.1 * age)]);
        rows.push(reading("worn-out", 4, day, 0.5 * age));
    }
    let folder = folder();
    folder.write("history.jsonl", rows.join("\n"));
    let arguments = ["replay", "history.jsonl", "--config", "wearline.toml"];
    let summary = folder.run(&[&arguments[..], &["--report", "report.html"]].concat()).expect(0).stdout;
    let lines: Vec<_> = summary.lines().skip(1).take(4).collect();
    let ranking: Vec<Vec<_>> = lines.iter().map(|line| line.split_whitespace().take(2).collect()).collect();
    assert_eq!(
        ranking,
        [["worn-out", "critical"], ["silent", "due"], ["fresh", "ok"], ["new", "unknown"]],
        "{summary}"
    );
    assert!(lines[0].contains("Due now") && lines[3].contains("too few readings"), "{summary}");
    for text in [lines[1], &std::fs::read_to_string(folder.path("report.html")).unwrap()] {
        assert!(text.contains("Overdue by") && text.contains("data 90 days old"), "{text}");
    }

    // A projection keeps the status of its own time.
    let projections = folder.run(&[&arguments[..], &["--json"]].concat()).expect(0).outputs("projection");
    assert_eq!([&projections[1]["machine"], &projections[1]["status"]], ["silent", "ok"]);
}

#[test]
fn shuffled_and_repeated_rows_in_several_files_give_the_clean_result() {
    let folder = folder();
    let clean = folder.run(&["replay", "history.jsonl", "--json", "--config", "wearline.toml"]).expect(0);
    assert_eq!(clean.outputs("projection").len(), 2);
    let mut rows = [history(), history()].concat();
    rows.shuffle(&mut ChaCha8Rng::seed_from_u64(1));
    let (first, second) = rows.split_at(90);
    folder.write("part.jsonl", first.join("\n"));
    let arguments = ["replay", "-", "part.jsonl", "--json", "--config", "wearline.toml"];
    assert_eq!(folder.run_with_input(&arguments, &second.join("\n")).expect(0).stdout, clean.stdout);
}

#[test]
fn a_later_row_corrects_a_stop_even_where_it_moves_the_start_back() {
    let stop = |start: &str| json!({"machine": "m", "id": "7", "start": start, "end": "2026-01-05T10:00:00Z"});
    let rows = format!("{}\n{}", stop("2026-01-05T09:00:00Z"), stop("2026-01-05T08:00:00Z"));
    let folder = Folder::new();
    let direct = folder.run_with_input(&["replay", "-", "--json", "--archive", "archive"], &rows).expect(0);
    let reliability = &direct.outputs("projection")[0]["reliability"];
    assert_eq!((&reliability["failures"], &reliability["downtime_hours"]), (&json!(1), &json!(2.0)));
    assert_eq!(folder.run(&["replay", "archive", "--json"]).expect(0).stdout, direct.stdout);
}

#[test]
fn a_bad_row_is_a_reject_and_its_neighbours_count() {
    let folder = folder();
    folder.write(
        "odd.csv",
        "machine,element,parameter,time,value\nm,belt,slip,2026-01-05T06:00:00Z,1\nm,belt,slip,soon,2\n",
    );
    let output = folder.run(&["replay", "odd.csv", "--json", "--config", "wearline.toml"]).expect(0);
    let reject = &output.outputs("reject")[0];
    assert_eq!((&reject["source"], &reject["position"]), (&json!("odd.csv"), &json!("line 3")));
    assert_eq!(output.outputs("projection")[0]["elements"][0]["parameters"][0]["value"], 1.0);
    assert!(output.stderr.contains("1 reject"), "{}", output.stderr);
    folder.run(&["replay", "odd.csv", "--strict"]).expect(1);
}

#[test]
fn exit_codes_tell_failure_from_wrong_use() {
    let folder = folder();
    assert!(folder.run(&["replay", "missing.csv"]).expect(1).stderr.contains("missing.csv"));
    assert!(
        folder.run_with_input(&["replay", "-"], "{\"machine\":\"m\"}").expect(1).stderr.contains("no row was usable")
    );
    folder.run(&["replay"]).expect(2);
    folder.run(&["replay", "history.jsonl", "--config", "missing.toml"]).expect(2);
}

#[test]
fn machines_past_the_limit_are_rejects() {
    let folder = folder();
    folder.write("one.toml", "[limits]\nmachines = 1");
    let output = folder.run(&["replay", "history.jsonl", "--json", "--config", "one.toml"]).expect(0);
    assert_eq!((output.outputs("projection").len(), output.outputs("reject").len()), (1, 56));
    assert!(output.stderr.contains("limits.machines"), "{}", output.stderr);
}

#[test]
fn every_reading_past_the_limit_on_parameters_is_listed() {
    let folder = Folder::new();
    let rows: String = (0..12_001).map(|number| format!("m,e,p{number},2026-01-05T06:00:00Z,1\n")).collect();
    folder.write("one.toml", "[limits]\nparameters = 1");
    folder.write("many.csv", format!("machine,element,parameter,time,value\n{rows}"));
    let output = folder.run(&["replay", "many.csv", "--json", "--strict", "--config", "one.toml"]).expect(1);
    assert_eq!(output.outputs("reject").len(), 12_000);
    assert!(
        output.stderr.contains("[limits] parameters") && output.stderr.contains("12,000 rejects"),
        "{}",
        output.stderr
    );
}

#[test]
fn replaying_into_an_archive_again_doubles_no_event() {
    let folder = folder();
    for _ in 0..2 {
        folder.run(&["replay", "history.jsonl", "--archive", "archive"]).expect(0);
    }
    assert!(folder.run(&["replay", "archive"]).expect(0).stdout.contains("\n112 events of 2 machines"));
}

#[test]
fn control_characters_in_a_name_are_escaped() {
    let row = json!({"machine": "a\u{9b}2J\u{202e}b", "time": "2026-01-05T06:00:00Z", "state": "running"});
    let output = Folder::new().run_with_input(&["replay", "-"], &format!("{row}\n{}", history()[0]));
    assert_eq!(output.code, 0);
    assert!(!(output.stdout + &output.stderr).contains('\u{9b}'));
}

#[test]
fn a_closed_pipe_ends_it_quietly() {
    let (reader, writer) = std::io::pipe().unwrap();
    drop(reader);
    let folder = folder();
    let output = folder.command(&["replay", "history.jsonl", "--json"]).stdout(writer).output().unwrap();
    assert_eq!((output.status.code(), output.stderr), (Some(0), Vec::new()));
}

#[test]
#[ignore = "needs WEARLINE_DATA"]
fn the_halfbeak_diesel_wears_out() {
    let output = Folder::new().run(&["replay", &data("failures/halfbeak.jsonl"), "--json"]).expect(0);
    let projection = &output.outputs("projection")[0];
    assert_eq!(projection["reliability"]["failures"], 71);
    assert_eq!((&projection["element"], &projection["basis"]), (&json!("main-diesel"), &json!("intensity")));
    assert_eq!(output.outputs("alert")[0]["rule"], "intensity_rising");
}

#[test]
fn two_fault_words_and_a_run_bit_give_two_failures_from_a_file_and_from_its_archive() {
    let mut table = "machine,time,Fault1,Fault2,Run\n".to_owned();
    for minute in 0..=600 {
        let [first, second] = [60..105, 300..345].map(|minutes| u8::from(minutes.contains(&minute)));
        let (time, runs) = (1_767_592_800 + 60 * minute, !(310..420).contains(&minute));
        table += &format!("m,{time},{first},{second},{runs}\n");
    }
    for zero in ["running", "ignore"] {
        let words = format!("values = 'Fault*'\nstates = {{ 0 = '{zero}', '*' = 'fault' }}");
        let folder = Folder::new();
        folder.write("plc.csv", &table).write("plc.toml", format!("[[file]]\n{words}\n[[file]]\nstate = '{{Run}}'"));
        let direct =
            folder.run(&["replay", "plc.csv", "--config", "plc.toml", "--json", "--archive", "archive"]).expect(0);
        let projection = direct.outputs("projection").pop().unwrap();
        let figures = ["failures", "downtime_hours", "operating_hours"].map(|name| &projection["reliability"][name]);
        assert_eq!(figures, [&json!(2), &json!(1.5), &json!(7.25)]);
        assert_eq!(folder.run(&["replay", "archive", "--json"]).expect(0).stdout, direct.stdout);
    }
}
