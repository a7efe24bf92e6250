//! `wearline plan`, from flags and from settings.

use serde_json::{Value, json};

use crate::support::{Folder, RunOutput};

const INSPECTION: &str = "inspection --mean-life 4100 --cv 0.5 --exponent 1.4";
const COSTS: &str = "--failure-cost 1000 --replacement-cost 200 --inspection-cost 10";
const AVAILABILITY: &str = "availability --times 1000,2,8,72,24,4 --branches 0.1,0.6,0.2,0.1";
const DIAGNOSIS: &str = "diagnosis --elements 24 --branches 3 --p1 0.971 --p2 0.9993 --check-time 1 --fix-time 6";

pub(crate) fn plan(folder: &Folder, line: &str) -> RunOutput {
    folder.run(&std::iter::once("plan").chain(line.split_whitespace()).collect::<Vec<_>>())
}

#[track_caller]
pub(crate) fn plan_json(folder: &Folder, line: &str) -> Value {
    serde_json::from_str(&plan(folder, &format!("{line} --json")).expect(0).stdout).unwrap()
}

#[track_caller]
pub(crate) fn assert_near(value: &Value, expected: f64, margin: f64) {
    assert!(value.as_f64().is_some_and(|value| (value - expected).abs() <= margin), "{value} is not {expected}");
}

/// A folder that holds the manual's examples.
pub(crate) fn examples() -> Folder {
    let folder = Folder::new();
    folder.write("packer.toml", include_str!("../../examples/planning/packer.toml"));
    folder.write("pumps.toml", include_str!("../../examples/planning/pumps.toml"));
    folder.write("pumps.csv", include_str!("../../examples/planning/pumps.csv"));
    folder
}

#[test]
fn a_given_rule_needs_no_costs() {
    let found = plan_json(
        &Folder::new(),
        "inspection --mean-life 4320 --cv 0.45 --exponent 1.42 --interval 1000 --allowed 0.3",
    );
    assert_near(&found["failure_probability"], 0.0234, 5e-5);
    assert_near(&found["used_life"], 2342.0, 0.5);
    assert_near(&found["inspections"], 1.349, 5e-4);
    assert!(found["cost_rate"].is_null() && found["spares"].is_null() && found["maintain_at"].is_null());
}

#[test]
fn an_interval_and_a_level_that_are_not_given_are_optimised() {
    let found =
        plan_json(&Folder::new(), &format!("{INSPECTION} {COSTS} --horizon 3650d --units 2 --nominal 50 --limit 40"));
    assert_near(&found["interval"], 500.0, 25.0);
    assert_near(&found["allowed"], 0.67, 0.01);
    assert_near(&found["cost_rate"], 0.0895, 1e-4);
    assert_near(&found["run_to_failure_cost_rate"], 0.2439, 1e-4);
    assert_near(&found["maintain_at"], 43.3, 0.1);
    assert_near(&found["spares"], 2.0 * 87_600.0 / found["used_life"].as_f64().unwrap(), 1.0);
    assert!(found["stock"].as_f64() > found["spares"].as_f64());
}

#[test]
fn the_advice_is_settings_for_a_two_sided_limit_too() {
    let folder = Folder::new();
    let entry = "[[parameter]]\nname = \"gap\"\nnominal = 10\nlimit = [0, 30]\n";
    let text = plan(folder.write("a.toml", entry), &format!("{INSPECTION} {COSTS} --allowed 0.5 --config a.toml"))
        .expect(0)
        .stdout;
    let pasted = &text[text.find("# For the").unwrap()..];
    assert!(text.starts_with("Inspect ") && pasted.contains("maintain_at = [5.0, 20.0]"), "{text}");
    // The pasted costs now stand in for the flags.
    folder.write("b.toml", format!("{entry}{pasted}"));
    assert_near(&plan_json(&folder, &format!("{INSPECTION} --config b.toml"))["cost_rate"], 0.0895, 1e-4);
}

#[test]
fn inspections_that_do_not_pay_are_not_advised() {
    for (costs, start) in
        [("1000 --inspection-cost 10", "Run the element to failure"), ("200 --inspection-cost 900", "Replace")]
    {
        let line = format!("{INSPECTION} --nominal 0 --limit 1 --failure-cost 1000 --replacement-cost {costs}");
        let found = plan_json(&Folder::new(), &line);
        assert!(found["recommendation"].as_str().unwrap().starts_with(start), "{found}");
        assert!(found["maintain_at"].is_null() && found["inspection_interval"].is_null());
    }
}

#[test]
fn availability_from_flags_or_settings() {
    let folder = Folder::new();
    let found = plan_json(&folder, &format!("{AVAILABILITY} --at 24"));
    assert_near(&found["steady"][3], 0.014019, 5e-7);
    assert_near(&found["transient"][0], 0.985960, 5e-7);
    assert!(found["recommendation"].as_str().unwrap().contains("Shorten overhaul"));
    folder.write(
        "a.toml",
        "[plan.availability]\ntimes = [1000, 2, 8, \"3d\", 24, 4]\nbranches = [0.1, 0.6, 0.2, 0.1]\nat = 1",
    );
    assert_eq!(plan_json(&folder, "availability --config a.toml --at 1d"), found);
}

#[test]
fn diagnosis_in_closed_form() {
    let found = plan_json(&Folder::new(), &format!("{DIAGNOSIS} --allowed-time 30"));
    assert_eq!((&found["checks"], &found["lowest_p2"]), (&json!(3.0), &json!(0.8906)));
    assert_near(&found["correct_probability"], 0.968962, 5e-7);
    assert_near(&found["restore_time"], 10.3203, 5e-5);
    assert_near(&found["deviation"], 0.1143, 5e-5);
    assert!(plan_json(&Folder::new(), &format!("{DIAGNOSIS} --allowed-time 10"))["lowest_p2"].is_null());
}

#[test]
fn diagnosis_keeps_the_order_of_the_settings_and_suspects_the_shortest_life() {
    let found = plan_json(&examples(), "diagnosis --config packer.toml");
    let row = found["tree"].as_array().unwrap().iter().flat_map(|outcome| outcome["elements"].as_array().unwrap());
    assert_eq!(
        json!(row.collect::<Vec<_>>()),
        json!(["doser", "film-feed", "sleeve-former", "long-seal", "cross-seal", "cutter"])
    );
    assert_eq!(found["order"][0], "cross-seal");
}

#[test]
fn a_seed_gives_one_answer_on_any_number_of_cores() {
    let folder = examples();
    let on = |cores: &str| {
        let line = ["plan", "strategy", "--config", "packer.toml", "--runs", "8", "--json", "--seed", "5"];
        let output = folder.command(&line).env("RAYON_NUM_THREADS", cores).output().unwrap();
        serde_json::from_slice::<Value>(&output.stdout).unwrap()
    };
    let found = on("1");
    assert_eq!(found, on("3"));

    let names: Vec<&Value> = found["policies"].as_array().unwrap().iter().map(|row| &row["policy"]).collect();
    assert_eq!(json!(names[2..]), json!(["age", "run-to-failure"]));
    assert!(
        found["policies"][0]["availability"]["low"].as_f64() > found["policies"][3]["availability"]["high"].as_f64()
    );
}

#[test]
fn impossible_input_is_refused_by_name() {
    let folder = Folder::new();
    for (line, name) in [
        (format!("{INSPECTION} --failure-cost -5 --replacement-cost 1 --inspection-cost 1"), "--failure-cost"),
        (format!("{INSPECTION} --failure-cost 5 --replacement-cost 1"), "--inspection-cost"),
        (format!("{INSPECTION} --interval 0 --allowed 0.5"), "--interval"),
        (format!("{INSPECTION} --interval 0.001 --allowed 0.5"), "--interval"),
        (format!("{INSPECTION} --interval 100 --allowed 1.5"), "--allowed"),
        (format!("{INSPECTION} {COSTS} --life gamma"), "--life"),
        (format!("inspection --mean-life NaN --cv 0.5 {COSTS}"), "--mean-life"),
        (format!("inspection --mean-life 100 {COSTS}"), "--cv"),
        (format!("inspection --mean-life 100 --cv 0.9 --life normal {COSTS}"), "--cv"),
        (format!("strategy --mean-life 1,2,3 --cv 0.5,0.4 {COSTS}"), "--cv"),
        (format!("strategy --mean-life 1,5000 --cv 0.5 {COSTS}"), "--mean-life"),
        ("availability --times 1000,2,8,72,24,4 --branches 0.1,0.6,0.2,0.2".to_owned(), "--branches"),
        ("availability --times 1000,2,8,72,24,4 --branches -0.1,0.8,0.2,0.1".to_owned(), "--branches"),
        ("availability --times 1000,2,8 --branches 0.1,0.6,0.2,0.1".to_owned(), "--times"),
        ("availability --times _,2,8,72,24,4 --branches 0.1,0.6,0.2,0.1".to_owned(), "--times"),
        ("diagnosis --elements 24 --p1 1.2".to_owned(), "--p1"),
        ("diagnosis --elements 2 --branches 3".to_owned(), "--branches"),
        ("diagnosis --elements 24 --allowed-time 30".to_owned(), "--check-time"),
        ("diagnosis".to_owned(), "--elements"),
    ] {
        let error_message = plan(&folder, &line).expect(2).stderr;
        assert!(error_message.lines().next().unwrap().contains(name), "{line}: {error_message}");
    }
}

#[test]
fn impossible_settings_are_refused_with_their_line() {
    for (settings, key) in [
        ("[plan]\nfailure_cost = -1", "failure_cost"),
        ("[plan.availability]\nbranches = [0.5, 0.5, 0.5, 0]", "branches"),
        ("[[plan.element]]\nmean_life = \"soon\"", "mean_life"),
        ("[plan.diagnosis]\nbranches = 1", "branches"),
    ] {
        let error_message = plan(Folder::new().write("a.toml", settings), "diagnosis --config a.toml").expect(2).stderr;
        assert!(error_message.contains(key) && error_message.contains("line 2"), "{error_message}");
    }
}

#[test]
fn the_closed_form_planners_draw_their_curves() {
    for line in [&format!("{INSPECTION} {COSTS}"), AVAILABILITY, DIAGNOSIS] {
        let folder = Folder::new();
        plan(&folder, &format!("{line} --report a.html")).expect(0);
        assert!(std::fs::read_to_string(folder.path("a.html")).unwrap().matches("<svg").count() >= 2, "{line}");
        assert!(plan(&folder, &format!("{line} --report absent/a.html")).expect(1).stderr.contains("absent"));
    }
}
