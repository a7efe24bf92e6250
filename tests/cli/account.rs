//! Every command that reads files ends with an account of them.

use crate::support::Folder;

const SETTINGS: &str =
    "timezone = 'Europe/Berlin'\n[[file]]\nstart = '{From}'\nend = '{To}'\nunless = { Machine = 'test' }\n";

fn folder() -> Folder {
    let stop = |day: u32| format!("m,2026-03-{day:02} 08:00,2026-03-{day:02} 09:00,A\n");
    let stops: String = [2, 5, 11, 14, 21, 30].map(stop).concat();
    let folder = Folder::new();
    std::fs::create_dir(folder.path("logs")).unwrap();
    folder
        .write("wearline.toml", SETTINGS)
        .write("logs/a.csv", format!("Machine,From,To,Crew\n{stops}test,2026-03-04,,B\nm,soon,,B\n"))
        .write("logs/~$a.xlsx", "\x04anna")
        .write("logs/notes.txt", "Ask the night shift");
    folder
}

#[test]
fn each_command_ends_with_the_same_account_even_if_it_fails() {
    let folder = folder();
    let commands: [&[&str]; 6] = [
        &["replay", "logs"],
        &["replay", "logs", "--signals"],
        &["learn", "logs", "--out", "priors.json"],
        &["backtest", "logs"],
        &["plan", "availability", "logs"],
        &["check", "--sample", "logs"],
    ];
    for command in commands {
        let output = folder.run(&[command, &["--config", "wearline.toml"]].concat());
        let account: Vec<_> = output.stderr.lines().skip_while(|line| !line.contains("rows read")).collect();
        let expected = [
            "8 rows read from 1 file: 6 used, 1 filtered, 1 rejected",
            "dates: 2026-03-02 08:00 to 2026-03-30 08:00 (Europe/Berlin)",
            "columns not used in logs/a.csv: \"Crew\"",
            "notice: logs/notes.txt: not read: ",
        ];
        let fits = account.len() >= 4 && account.iter().zip(expected).all(|(line, start)| line.starts_with(start));
        assert!(fits && !output.stdout.contains("rows read"), "{command:?}: {}", output.stderr);
    }
}

#[test]
fn an_archive_inside_a_folder_is_read_as_an_archive() {
    let folder = folder();
    let direct = folder.run(&["replay", "logs", "--config", "wearline.toml", "--archive", "kept/archive"]).expect(0);
    let again = folder.run(&["replay", "kept", "--config", "wearline.toml"]).expect(0);
    assert_eq!(again.stdout, direct.stdout);
    assert!(again.stderr.starts_with("6 rows read from 1 file: 6 used"), "{}", again.stderr);
}
