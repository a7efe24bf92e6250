//! `[[task]]` and `failure_chance`, from the settings and `learn` to `replay`.

use std::fmt::Write;

use serde_json::Value;
use wearline_schemas::Time;

use crate::learn::{hours_at, seconds_at};
use crate::support::{Folder, data};

const HEADER: &str = "machine,element,time,start,end,action,task,state\n";
const GREASE: &str = "[[task]]\nelement = 'bearing'\nname = 'grease'\nevery = '500h'\n";
const RENEW: &str = "priors = 'priors.json'\n[[task]]\nelement = 'part'\nname = 'renew'\nevery = 'learned'\n";

/// `what` is an action, `failure` or `running`.
fn row(machine: &str, element: &str, seconds: i64, what: &str) -> String {
    match what {
        "failure" => format!("{machine},{element},,{seconds},{seconds},,,\n"),
        "running" => format!("{machine},,{seconds},,,,,running\n"),
        action => format!("{machine},{element},{seconds},,,{action},,\n"),
    }
}

/// Learns from `log.csv` under `plant.toml`. Returns what that prints, and the projections of a replay.
fn learn_and_replay(settings: &str, log: &str) -> (String, Vec<Value>) {
    let folder = Folder::new();
    folder.write("plant.toml", settings).write("log.csv", [HEADER, log].concat());
    let learned = folder.run(&["learn", "log.csv", "--config", "plant.toml", "--out", "priors.json"]).expect(0);
    let replayed = folder.run(&["replay", "log.csv", "--config", "plant.toml", "--json"]).expect(0);
    (learned.stdout + &learned.stderr, replayed.outputs("projection"))
}

#[test]
fn tasks_survive_the_archive_and_a_replay_says_what_it_assumed() {
    let folder = Folder::new();
    let [start, done, end] = [0.0, 100.0, 450.0].map(seconds_at);
    let rows = [row("a", "", start, "running"), row("b", "", start, "running"), row("b", "", end, "running")];
    let log = format!("{HEADER}{}a,bearing,{done},,,service,grease,\n", rows.concat());
    folder.write("plant.toml", [GREASE, &GREASE.replace("grease", "wash").replace("500", "900")].concat());
    folder.write("log.csv", log);
    let first = folder.run(&["replay", "log.csv", "--config", "plant.toml", "--archive", "archive"]).expect(0);
    assert!(first.stdout.contains("a: Grease bearing by 2020-01-26 00:00 UTC"), "{}", first.stdout);
    assert!(first.stdout.contains("2 alerts raised"), "{}", first.stdout);
    assert_eq!(first.stderr.matches("when the task grease").count(), 1, "{}", first.stderr);
    let replay = |input| folder.run(&["replay", input, "--config", "plant.toml", "--json"]).expect(0).stdout;
    assert_eq!(replay("archive"), replay("log.csv"));
}

#[test]
fn check_explains_mistakes_in_tasks() {
    let folder = Folder::new();
    let check = |text: String| folder.write("plant.toml", text).run(&["check", "--config", "plant.toml"]);
    for (every, cure) in [
        ("500", "add `clock = \"usage\"`"),
        ("'weekly'", "a time like \"500h\""),
        ("'0h'", "longer than"),
        ("'500h'\nclock = 'usage'", "counter's own unit"),
        ("'500h'\nfailure_cost = 9", "only `every = \"learned\"`"),
        ("'learned'\nfailure_cost = 9", "give both"),
        ("'learned'\nfailure_cost = 1\nreplacement_cost = 9", "must be above `replacement_cost`"),
        ("'learned'\nwork = 'inspect'", "use \"replace\""),
    ] {
        let stderr = check(GREASE.replace("'500h'", every)).expect(2).stderr;
        assert!(stderr.contains(cure) && stderr.contains("line"), "{stderr}");
    }
    assert!(check(GREASE.replace("every = '500h'", "")).expect(2).stderr.contains("say how often"));
    let shadowed = check(format!("{GREASE}{GREASE}machine = 'pump-7'")).expect(0);
    assert!(shadowed.stderr.contains("[[task]] for pump-7/bearing/grease never applies"), "{}", shadowed.stderr);
    assert!(shadowed.stdout.contains("2 [[task]]"));
}

/// Forty machines with five lives each, at the quantiles of a Weibull distribution with η = 1,000 hours. The last
/// replacement of each is at hour 0.
fn weibull_fleet(shape: f64) -> String {
    let mut log = String::new();
    for machine in 0..40 {
        let (name, mut hour) = (format!("m{machine}"), 0.0);
        for life in 0..5 {
            let share = (f64::from((machine * 5 + life) * 77 % 200) + 0.5) / 200.0;
            log.extend(["failure", "replace"].map(|what| row(&name, "part", seconds_at(hour), what)));
            hour -= 1000.0 * (-share.ln()).powf(1.0 / shape);
        }
        log += &row(&name, "part", seconds_at(hour), "replace");
    }
    log
}

#[test]
fn an_age_is_learned_from_failures_and_replacements_alone() {
    let costs = "failure_cost = 10\nreplacement_cost = 1\n";
    for (keys, age, why) in [("", 472.0, "10% fail by then"), (costs, 382.0, "it costs least")] {
        let (printed, projections) = learn_and_replay(&[RENEW, keys].concat(), &weibull_fleet(3.0));
        assert!(
            printed.contains("* / part / renew") && printed.contains(why) && !printed.contains("taken"),
            "{printed}"
        );
        assert!((hours_at(&projections[0]["due"]) - age).abs() < 10.0, "{}", projections[0]);
    }
    let (printed, projections) = learn_and_replay(RENEW, &weibull_fleet(1.0));
    assert!(printed.contains("no wear-out") && projections[0]["due"].is_null(), "{printed}");
    let (printed, projections) = learn_and_replay(RENEW, &row("m", "part", seconds_at(0.0), "replace"));
    assert!(printed.contains("nothing learned") && projections[0]["due"].is_null(), "{printed}");
}

#[test]
fn priors_with_a_lifetime_have_the_second_version_and_are_checked() {
    let folder = Folder::new();
    folder.write("plant.toml", "priors = 'priors.json'").write("log.csv", [HEADER, &weibull_fleet(3.0)].concat());
    folder.run(&["learn", "log.csv", "--config", "plant.toml", "--out", "priors.json"]).expect(0);
    let priors = std::fs::read_to_string(folder.path("priors.json")).unwrap();
    assert!(priors.starts_with("{\n  \"version\": 2,"), "{priors}");
    folder.write("priors.json", priors.replace("\"scale\": ", "\"scale\": -"));
    assert!(folder.run(&["check", "--config", "plant.toml"]).expect(2).stderr.contains("must be above 0"));
}

fn rows_of(file: &str) -> Vec<Vec<String>> {
    let text = std::fs::read_to_string(data(file)).unwrap().replace('"', "");
    text.lines().skip(1).map(|line| line.split(',').map(str::to_owned).collect()).collect()
}

/// The chance that a part which failed had a higher forecast than one which did not.
fn auc(forecasts: &[(f64, bool)]) -> f64 {
    let of = |failed| forecasts.iter().filter(move |each| each.1 == failed).map(|each| each.0);
    let wins =
        of(true).flat_map(|one| of(false).map(move |other| 0.5 * (1.0 + f64::from(one.total_cmp(&other) as i8))));
    wins.sum::<f64>() / (of(true).count() * of(false).count()) as f64
}

#[test]
#[ignore = "needs WEARLINE_DATA"]
fn the_fleets_next_failures_are_ranked_and_counted() {
    let events = |file, what| {
        let seconds = |text: &str| format!("{}Z", text.replace(' ', "T")).parse::<Time>().unwrap().micros() / 1_000_000;
        rows_of(file).into_iter().map(move |row| (row[1].clone(), row[2].clone(), seconds(&row[0]), what))
    };
    let failures: Vec<_> = events("as-saved/fleet-failures.csv", "failure").collect();
    let all: Vec<_> = events("as-saved/fleet-replacements.csv", "replace").chain(failures.clone()).collect();
    let (mut expected_total, mut actual_total) = (0.0, 0.0);
    for day in (60..=330).step_by(30) {
        let cut = seconds_at(24.0 * f64::from(day));
        let mut log: String =
            all.iter().filter(|each| each.2 <= cut).map(|each| row(&each.0, &each.1, each.2, each.3)).collect();
        log.extend((1..=100).map(|machine| row(&machine.to_string(), "", cut, "running")));
        let (printed, projections) = learn_and_replay("priors = 'priors.json'\n[alerts]\nhorizon = '15d'", &log);
        assert!(printed.contains("failures begin suddenly"), "{printed}");
        let mut forecasts = Vec::new();
        for projection in &projections {
            for element in projection["elements"].as_array().unwrap() {
                let own =
                    failures.iter().filter(|each| projection["machine"] == each.0 && element["element"] == each.1);
                let failed = own.into_iter().any(|each| each.2 > cut && each.2 <= cut + 15 * 86_400);
                forecasts.push((element["failure_chance"].as_f64().unwrap(), failed));
            }
        }
        let (expected, auc) = (forecasts.iter().map(|each| each.0).sum::<f64>(), auc(&forecasts));
        let actual = forecasts.iter().filter(|each| each.1).count() as f64;
        println!("day {day}: AUC {auc:.2}, {expected:.1} failures expected, {actual} came");
        assert!(auc > if day < 120 { 0.65 } else { 0.72 });
        (expected_total, actual_total) = (expected_total + expected, actual_total + actual);
    }
    println!("in all: {expected_total:.0} expected, {actual_total} came");
    assert!((expected_total / actual_total - 1.0).abs() < 0.15);
}

/// Engines that start together, with each row's day and whether it is a failure. No replacement is entered.
fn engines(file: &str, last_day: f64) -> (String, Vec<(String, f64, bool)>) {
    let rows = rows_of(file).into_iter();
    let rows: Vec<_> = rows
        .map(|row| (row[0].clone(), row[1].parse::<f64>().unwrap(), row.last().unwrap().to_lowercase() != "end"))
        .collect();
    let mut log = String::new();
    for (engine, day, failed) in &rows {
        let seconds = seconds_at(24.0 * day.min(last_day));
        if !failed {
            write!(log, "{}{}", row(engine, "", seconds_at(0.0), "running"), row(engine, "", seconds, "running"))
                .unwrap();
        } else if *day <= last_day {
            log += &row(engine, "part", seconds, "failure");
        }
    }
    (log, rows)
}

#[test]
#[ignore = "needs WEARLINE_DATA"]
fn cylinders_wear_out_and_valve_seats_hardly_do() {
    for (file, shapes, cuts) in
        [("cylinders", 3.5..4.2, [1100.0, 1300.0, 1500.0]), ("valve-seats", 1.0..1.5, [300.0, 400.0, 500.0])]
    {
        let file = format!("failures/{file}.csv");
        let (printed, _) = learn_and_replay(RENEW, &engines(&file, 1e4).0);
        println!("{printed}");
        let shape: f64 = printed.lines().nth(1).unwrap().split_whitespace().nth(7).unwrap().parse().unwrap();
        assert!(shapes.contains(&shape));
        let (mut expected_total, mut actual_total) = (0.0, 0.0);
        for cut in cuts {
            let (log, rows) = engines(&file, cut);
            let (_, projections) = learn_and_replay(&format!("{RENEW}[alerts]\nhorizon = '90d'"), &log);
            let forecast = |projection: &Value| {
                let own = || rows.iter().filter(|row| projection["machine"] == row.0);
                let failed = own().any(|(_, day, failed)| *failed && *day > cut && *day <= cut + 90.0);
                let is_watched = own().any(|(_, day, failed)| !failed && *day >= cut + 90.0);
                is_watched.then(|| (projection["elements"][0]["failure_chance"].as_f64().unwrap(), failed))
            };
            let forecasts: Vec<_> = projections.iter().filter_map(forecast).collect();
            let expected: f64 = forecasts.iter().map(|each| each.0).sum();
            let actual = forecasts.iter().filter(|each| each.1).count() as f64;
            println!("{file}, day {cut}: AUC {:.2}, {expected:.1} expected, {actual} came", auc(&forecasts));
            (expected_total, actual_total) = (expected_total + expected, actual_total + actual);
        }
        assert!((0.5..2.0).contains(&(expected_total / actual_total)));
    }
}
