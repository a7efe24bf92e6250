//! `retire` in `replay`, `learn` and `check`.

use std::fmt::Write;

use crate::learn::seconds_at;
use crate::support::Folder;

const HEADER: &str = "machine,element,time,start,end,action,state\n";

#[test]
fn a_replay_leaves_out_retired_machines_and_names_those_that_still_send() {
    let folder = Folder::new();
    let [start, retired, end] = [0.0, 100.0, 450.0].map(seconds_at);
    let log =
        format!("{HEADER}a,,{start},,,,running\nb,,{start},,,,running\na,,{retired},,,retire,\na,,{end},,,,running\n");
    let first = folder.write("log.csv", log).run(&["replay", "log.csv", "--archive", "archive"]).expect(0);
    assert!(first.stdout.contains("leaves out 1 retired machine"), "{}", first.stdout);
    assert!(first.stderr.contains("has sent data since"), "{}", first.stderr);
    let projections = folder.run(&["replay", "archive", "--json"]).expect(0).outputs("projection");
    assert_eq!(projections.iter().map(|it| &it["machine"]).collect::<Vec<_>>(), ["b"]);
}

#[test]
fn a_life_that_ends_in_retirement_is_censored_there() {
    // Each machine's part fails twice, and its third is 300 hours old at the end.
    let learn = |ending: &dyn Fn(&str, f64) -> String| {
        let mut log = HEADER.to_owned();
        for index in 0..12 {
            let (machine, mut hour) = (format!("m{index}"), 0.0);
            writeln!(log, "{machine},part,{},,,replace,", seconds_at(0.0)).unwrap();
            for life in [400.0 + 20.0 * f64::from(index), 700.0 - 15.0 * f64::from(index)] {
                hour += life;
                let time = seconds_at(hour);
                writeln!(log, "{machine},part,,{time},{time},,\n{machine},part,{time},,,replace,").unwrap();
            }
            log += &ending(&machine, hour + 300.0);
        }
        let folder = Folder::new();
        folder
            .write("log.csv", log)
            .write("plant.toml", "[[task]]\nelement = 'part'\nname = 'renew'\nevery = 'learned'\nclock = 'calendar'\n");
        let learned = folder.run(&["learn", "log.csv", "--config", "plant.toml", "--out", "priors.json"]).expect(0);
        learned.stdout.lines().filter(|line| line.contains("part")).collect::<String>()
    };
    let runs = |machine: &str, hour: f64| format!("{machine},,{},,,,running\n", seconds_at(hour));
    let censored = learn(&runs);
    assert_ne!(censored, learn(&|machine, hour| runs(machine, hour + 2000.0)));
    for element in ["part", ""] {
        let retired = |machine: &str, hour: f64| {
            let (time, stray) = (seconds_at(hour), seconds_at(hour + 1000.0));
            format!("{machine},{element},{time},,,retire,\n{machine},part,,{stray},{stray},,\n")
                + &runs(machine, hour + 2000.0)
        };
        assert_eq!(learn(&retired), censored, "{element:?}");
    }
}

#[test]
fn a_task_cannot_be_a_retirement() {
    let folder = Folder::new();
    folder.write("plant.toml", "[[task]]\nname = 'scrap'\nevery = '500h'\nwork = 'retire'\n");
    assert!(folder.run(&["check", "--config", "plant.toml"]).expect(2).stderr.contains("a task recurs"));
}
