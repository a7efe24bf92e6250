//! `wearline demo`. The system tests try its page and its query.

use std::io::{BufRead, BufReader};
use std::process::{Command, Stdio};

use crate::support::Folder;

fn demo(folder: &Folder, arguments: &[&str]) -> Command {
    let mut command = folder.command(&[&["demo"], arguments].concat());
    command.env("TMPDIR", folder.path(""));
    command
}

#[test]
fn it_shows_an_alert_a_due_date_the_page_and_a_query_and_exits_cleanly_on_sigterm() {
    let folder = Folder::new();
    let mut child = demo(&folder, &["--seconds=300"]).stdout(Stdio::piped()).spawn().unwrap();
    let mut lines = BufReader::new(child.stdout.take().unwrap()).lines().map(Result::unwrap);
    let shown = lines.by_ref().take_while(|line| !line.contains("Ctrl-C")).collect::<Vec<_>>().join("\n");
    assert!(Command::new("sh").args(["-c", &format!("kill {}", child.id())]).status().unwrap().success());
    assert!(lines.last().unwrap().contains("wearline-demo-"));
    assert_eq!(child.wait().unwrap().code(), Some(0));

    let alerts =
        ["packer-1 film-feed, maintenance_due", "intensity_rising", "packer-6 longitudinal-seal, sensor_fault"];
    for expected in ["Status", "Due", "http://127.0.0.1:", "SELECT"].into_iter().chain(alerts) {
        assert!(shown.contains(expected), "{expected} is not in:\n{shown}");
    }
}

#[test]
fn it_exits_cleanly_when_its_time_is_up_however_soon() {
    let folder = Folder::new();
    for seconds in ["--seconds=0", "--seconds=1"] {
        let output = demo(&folder, &[seconds]).output().unwrap();
        assert_eq!(output.status.code(), Some(0), "{}", String::from_utf8_lossy(&output.stderr));
    }
    assert_eq!(std::fs::read_dir(folder.path("")).unwrap().count(), 2);
}

#[test]
fn a_temporary_folder_that_is_missing_is_named() {
    let folder = Folder::new();
    let output = demo(&folder, &[]).env("TMPDIR", folder.path("missing")).output().unwrap();
    assert!(output.status.code() == Some(1) && String::from_utf8_lossy(&output.stderr).contains("set TMPDIR"));
}
