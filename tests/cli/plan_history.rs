//! `wearline plan`, from history.

use std::fmt::Write;

use serde_json::{Value, json};

use crate::plan::{assert_near, examples, plan, plan_json};
use crate::support::{Folder, data};

const RULE: &str = "--interval 100 --allowed 0.5";
const HEADER: &str = "machine,element,time,start,end,kind,action\n";

/// Hours from a fixed day, as an epoch number.
fn at(hours: u32) -> u32 {
    1_699_999_200 + 3600 * hours
}

fn stop(element: &str, kind: &str, from: u32, to: u32) -> String {
    format!("m,{element},,{},{},{kind},\n", at(from), at(to))
}

fn work(element: &str, action: &str, hours: u32) -> String {
    format!("m,{element},{},,,,{action}\n", at(hours))
}

/// In 1,000 hours: two failures of the seal, one of the gear, an overhaul, an inspection, and a holiday.
fn logged() -> Folder {
    let rows = [
        HEADER.to_owned(),
        work("", "overhaul", 0),
        stop("seal", "failure", 100, 104),
        stop("gear", "failure", 200, 220) + &work("gear", "repair", 210) + &work("gear", "replace", 220),
        stop("", "planned", 300, 302) + &work("", "inspect", 301),
        stop("", "planned", 400, 500),
        stop("seal", "failure", 600, 608),
        stop("", "planned", 934, 1000) + &work("", "overhaul", 1000),
    ];
    let folder = Folder::new();
    folder.write("log.csv", rows.concat());
    folder
}

#[test]
fn a_log_gives_state_times_and_branch_shares() {
    let found = plan_json(&logged(), "availability log.csv");
    assert_eq!(found["times"], json!([160.0, 2.0, 4.0, 64.0, 18.0, 0.0]));
    assert_eq!(found["branches"], json!([0.2, 0.4, 0.2, 0.2]));
    assert_near(&found["observed"][0], 800.0 / 900.0, 1e-12);
    assert_near(&found["steady"][0], 800.0 / 900.0, 1e-12);
    assert_eq!(found["warnings"].as_array().unwrap().len(), 2, "few stops, and no time for commissioning");

    let quicker = plan_json(&logged(), "availability log.csv --times _,_,_,14,_,_");
    assert_eq!(quicker["observed"], found["observed"]);
    assert_near(&quicker["steady"][0], 800.0 / 850.0, 1e-12);
}

#[test]
fn a_log_gives_the_elements_intensities_and_the_fix_time() {
    let found = plan_json(&logged(), "diagnosis log.csv --order gear,belt,seal --branches 2 --check-time 0");
    assert_eq!(found["order"], json!(["seal", "gear", "belt"]));
    assert_eq!(
        (&found["tree"][0]["check_after"], &found["tree"][1]["per_hour"]),
        (&json!("gear"), &json!(2.0 / 800.0))
    );
    assert_near(&found["restore_time"], 32.0 / 3.0, 1e-12);
}

#[test]
fn too_few_failures_are_named_and_flags_can_replace_them() {
    let error_message = plan(&logged(), &format!("inspection log.csv {RULE} --element seal")).expect(1).stderr;
    assert!(error_message.contains("seal has 2 of the 3 failures"), "{error_message}");
    plan(&logged(), &format!("inspection log.csv {RULE}")).expect(1);
    plan(&logged(), &format!("inspection log.csv {RULE} --element seal --mean-life 300 --cv 0.4")).expect(0);
    assert!(plan(&logged(), "diagnosis log.csv --machine press-*").expect(2).stderr.contains("--machine"));
}

#[test]
fn lives_leave_out_downtime_and_what_was_not_watched() {
    // After a first life of 1,000 operating hours come lives of 90, 100 and 110, each with 50 hours of repair.
    let mut log = HEADER.to_owned() + &work("gear", "replace", 0);
    for failure in [1000, 1140, 1290, 1450] {
        log += &(stop("gear", "failure", failure, failure + 50) + &work("gear", "replace", failure + 50));
    }
    let folder = Folder::new();
    let fitted =
        |since: &str| plan_json(folder.write("log.csv", &log), &format!("inspection log.csv {RULE} --life dn {since}"));
    assert_near(&fitted("")["mean_life"], 325.0, 1e-3);
    let since = jiff::Timestamp::from_second(at(1020).into()).unwrap();
    let recent = fitted(&format!("--since {since}"));
    assert_near(&recent["mean_life"], 100.0, 1e-3);
    assert!(recent["warnings"][0].as_str().unwrap().contains("only 3 lives"));
}

#[test]
fn an_element_that_fails_alongside_another_and_is_replaced_has_failed_too() {
    let mut log = HEADER.to_owned() + &work("", "overhaul", 0);
    for hours in [100, 210, 300] {
        for element in ["belt", "gear"] {
            log += &(stop(element, "failure", hours, hours) + &work(element, "replace", hours));
        }
    }
    let found = plan_json(Folder::new().write("log.csv", log), &format!("inspection log.csv {RULE} --element gear"));
    assert_eq!(found["history"]["failures"], 3);
}

#[test]
fn wear_gives_lives_the_exponent_and_advice_in_the_parameters_unit() {
    // Capacity falls from 80 with the square of age, and would reach its limit of 60 at these ages.
    let mut readings = String::from("machine,element,parameter,time,value\n");
    for life in [800, 900, 1000, 1100, 1200] {
        for age in (0..life * 9 / 10).step_by(10) {
            let value = 80.0 - 20.0 * (f64::from(age) / f64::from(life)).powi(2);
            writeln!(readings, "m{life},cell,capacity,{},{value}", at(age)).unwrap();
        }
    }
    let folder = Folder::new();
    folder.write("readings.csv", readings).write("a.toml", "[[parameter]]\nname = \"capacity\"\nlimit = 60");
    let found = plan_json(&folder, &format!("inspection readings.csv --config a.toml {RULE} --life dn"));
    assert_near(&found["exponent"], 2.0, 0.01);
    assert_near(&found["mean_life"], 1000.0, 2.0);
    assert_eq!((&found["maintain_at"], &found["inspection_interval"]), (&json!(70.0), &json!("4d4h")));
}

#[test]
fn pasted_advice_makes_a_projection_count_skippable_inspections() {
    let folder = examples();
    let text = plan(&folder, "inspection pumps.csv --config pumps.toml --element bearing").expect(0).stdout;
    let settings = std::fs::read_to_string(folder.path("pumps.toml")).unwrap().replace("maintain_at = 8.0", "");
    folder.write("pasted.toml", settings + &text[text.find("# For the").unwrap()..]);
    let projections =
        folder.run(&["replay", "pumps.csv", "--config", "pasted.toml", "--json"]).expect(0).outputs("projection");
    let parameters = |element: &Value| element["parameters"].as_array().unwrap().clone();
    let bearings = projections.iter().flat_map(|machine| machine["elements"].as_array().unwrap()).flat_map(parameters);
    assert!(bearings.filter_map(|bearing| bearing["skippable_inspections"].as_u64()).any(|count| count > 0));
}

#[test]
fn an_archive_gives_the_advice_of_its_files() {
    let folder = examples();
    folder.run(&["replay", "pumps.csv", "--config", "pumps.toml", "--archive", "archive"]).expect(0);
    for planner in ["inspection", "availability", "diagnosis"] {
        let from =
            |source: &str| plan(&folder, &format!("{planner} {source} --config pumps.toml --json")).expect(0).stdout;
        assert_eq!(from("archive"), from("pumps.csv"));
    }
}

#[test]
fn a_strategy_comes_from_history_with_its_report() {
    let folder = examples();
    let found = plan_json(&folder, "strategy pumps.csv --config pumps.toml --element seal --runs 8 --report a.html");
    assert!(["periodic", "adaptive"].contains(&found["best"].as_str().unwrap()), "{found}");
    assert!(found["policies"][0]["availability"].is_object(), "the repair time is the history's");
    assert!(std::fs::read_to_string(folder.path("a.html")).unwrap().contains("Life of seal"));
}

#[test]
#[ignore = "needs WEARLINE_DATA"]
fn the_advice_for_real_filters_holds_on_their_own_lives() {
    let folder = Folder::new();
    for name in ["readings.csv", "maintenance.csv", "wearline.toml"] {
        folder.write(name, std::fs::read(data(&format!("wear/filter/{name}"))).unwrap());
    }
    let costs = "--failure-cost 1000 --replacement-cost 200 --inspection-cost 10";
    let found = plan_json(&folder, &format!("inspection readings.csv maintenance.csv --config wearline.toml {costs}"));
    assert_eq!(found["replayed"]["lives"], 35);
    assert!(found["replayed"]["failures"].as_u64() <= Some(1) && found["exponent"].as_f64() > Some(1.5), "{found}");
}

/// Three gears in each of four machines wear in a straight line, and are replaced at 60% of their lives. The last is
/// still in use. With `jam`, that element stops the machine for five minutes each day.
fn gears(jam: Option<&str>) -> Folder {
    let (mut readings, mut log) = (String::from("machine,element,parameter,time,value\n"), HEADER.to_owned());
    for machine in 0..4 {
        let mut start = 0;
        for life in [3500, 4500, 5000].map(|life| life + 110 * machine) {
            writeln!(log, "m{machine},gear,{},,,,replace", at(start)).unwrap();
            for age in (0..life * 6 / 10).step_by(6) {
                writeln!(readings, "m{machine},gear,play,{},{}", at(start + age), f64::from(age) / f64::from(life))
                    .unwrap();
            }
            start += life * 6 / 10;
        }
        for (element, hour) in jam.iter().flat_map(|element| (7..start).step_by(24).map(move |hour| (element, hour))) {
            writeln!(log, "m{machine},{element},,{},{},failure,", at(hour) + 600, at(hour) + 900).unwrap();
        }
    }
    let folder = Folder::new();
    folder.write("r.csv", readings).write("log.csv", log);
    folder.write("a.toml", "[[parameter]]\nname = 'play'\nnominal = 0\nlimit = 1");
    folder
}

#[test]
fn a_daily_jam_leaves_the_fitted_life_as_it_is() {
    let fitted = |jam| plan_json(&gears(jam), &format!("inspection r.csv log.csv --config a.toml {RULE} --life dn"));
    for jam in [None, Some(""), Some("gear")] {
        assert_near(&fitted(jam)["mean_life"], 4498.0, 25.0);
    }
}

#[test]
fn without_readings_jams_are_told_from_failures_by_the_replacements() {
    let mut log = HEADER.to_owned() + &work("gear", "replace", 0);
    for hours in [900, 1900, 3000] {
        log += &(stop("gear", "failure", hours, hours) + &work("gear", "replace", hours));
    }
    log.extend((7..3000).step_by(24).map(|hours| stop("gear", "failure", hours, hours)));
    let found = plan_json(Folder::new().write("log.csv", log), &format!("inspection log.csv {RULE} --life dn"));
    assert_near(&found["mean_life"], 1000.0, 1.0);
    assert!(found["warnings"].to_string().contains("125 failures have no replacement"), "{found}");
}
