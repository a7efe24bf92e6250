//! Parameters that follow their load, on simulated signals.

use wearline_schemas::Rule;

use crate::support::*;

const CURRENT: &str = "[[parameter]]\nname = 'play'\nmaintain_at = 18\nlimit = 20\nconditions = ['drive/load']\n";

/// Hourly, with each load sent after the value that follows it.
fn loaded(hours: u32, mut load: impl FnMut(f64) -> f64, value: impl Fn(f64, f64) -> f64) -> Vec<StaticEvent> {
    let mut noise = noise(hours.into(), 0.03);
    let both = |hour: f64| {
        let load = load(hour);
        [play(hour, value(hour, load) + noise()), reading(hour, "drive", "load", load)]
    };
    [replace(0.0, "bearing")].into_iter().chain((0..=hours).map(f64::from).flat_map(both)).collect()
}

fn two_products(hour: f64) -> f64 {
    if hour % 34.0 < 17.0 { 60.0 } else { 100.0 }
}

#[track_caller]
fn is_due_at(mut rig: Rig, hour: f64, tolerance: f64) {
    near(hour_of(rig.projection().due), hour, tolerance);
    assert_eq!((rig.alerts(), rig.raised_notices()), (vec![], vec![]));
}

#[test]
fn two_products_give_the_date_of_the_heavier_whether_the_load_adds_or_multiplies() {
    let adds = |hour: f64, load: f64| 0.1 * load + 0.01 * hour;
    let multiplies = |hour: f64, load: f64| 0.01 * load * (10.0 + 0.01 * hour);
    for nominal in ["", "nominal = 10"] {
        for hours in [400, 415] {
            is_due_at(Rig::after(&format!("{CURRENT}{nominal}"), loaded(hours, two_products, adds)), 800.0, 30.0);
            is_due_at(Rig::after(&format!("{CURRENT}{nominal}"), loaded(hours, two_products, multiplies)), 800.0, 60.0);
        }
    }
}

#[test]
fn levels_are_for_the_load_at_which_a_new_element_reads_nominal() {
    let settings = format!("{}nominal = 6", CURRENT.replace("18", "14"));
    let mut rig =
        Rig::after(&settings, loaded(400, two_products, |hour, load| 6.0 + 0.4 * (load - 60.0) + 0.01 * hour));
    let parameter = rig.parameter("play");
    near(parameter.value, 26.0, 0.2);
    near(parameter.at_equal_load, 10.0, 0.2);
    is_due_at(rig, 800.0, 30.0);
}

#[test]
fn recipe_numbers_may_have_any_effect() {
    let recipe = |hour: f64| 1001.0 + (hour / 5.0).floor() * 3.0 % 7.0;
    let value = |hour: f64, recipe: f64| [7.0, 10.0, 4.0, 9.0, 5.0, 8.0, 6.0][recipe as usize - 1001] + 0.01 * hour;
    is_due_at(Rig::after(CURRENT, loaded(400, recipe, value)), 800.0, 30.0);
}

#[test]
fn a_continuous_speed_and_load_are_taken_out() {
    let settings = CURRENT.replace("['drive/load']", "['speed', 'drive/load']") + "nominal = 10";
    let (mut noise, mut speed, mut load) = (noise(1, 1.0), 0.0, 0.0);
    let mut events = vec![replace(0.0, "bearing")];
    for hour in (0..=2000).map(|at| f64::from(at) / 4.0) {
        (speed, load) = (0.9 * speed + 0.4 * noise(), 0.7 * load + 0.7 * noise());
        let value = 10.0 * (1.0 + 0.08 * speed).powi(2) + 0.8 * load + 0.01 * hour + 0.05 * noise();
        events.extend([
            reading(hour, "bearing", "speed", 1500.0 + 120.0 * speed),
            play(hour, value),
            reading(hour, "drive", "load", 60.0 + 10.0 * load),
        ]);
    }
    is_due_at(Rig::after(&settings, events), 800.0, 100.0);
}

#[test]
fn a_sudden_fault_is_not_taken_for_load() {
    let value = |hour: f64, load: f64| 0.1 * load + if hour >= 310.0 { 11.0 } else { 0.0 };
    let rig = Rig::after(CURRENT, loaded(400, two_products, value));
    assert_eq!(rig.history(Rule::LimitReached), (vec![311.0], vec![]));
}

#[test]
fn restarts_ticks_and_a_load_that_is_sent_on_change_alter_nothing() {
    let events = loaded(300, two_products, |hour, load| 0.1 * load + 0.01 * hour);
    let expected = Rig::after(CURRENT, events.clone()).parameter("play");
    let mut restarted = Rig::new(CURRENT);
    for event in &events {
        restarted.feed([*event]);
        restarted.restart();
    }
    assert_eq!(restarted.parameter("play"), expected);
    let on_change =
        events.iter().filter(|each| each.element() != Some("drive") || hour_of(Some(each.time)) % 17.0 == 0.0);
    assert_eq!(Rig::after(CURRENT, on_change.copied()).parameter("play"), expected);
}

#[test]
fn a_condition_that_never_comes_or_falls_silent_is_named_and_the_limit_is_still_watched() {
    let events = loaded(300, two_products, |hour, load| 0.1 * load + if hour > 250.0 { 15.0 } else { 0.0 });
    for last_load in [-1.0, 200.0] {
        let kept =
            events.iter().filter(|each| each.element() != Some("drive") || hour_of(Some(each.time)) <= last_load);
        let mut rig = Rig::after(CURRENT, kept.copied());
        assert!(rig.projection().notices.iter().any(|notice| notice.kind == "missing_condition"));
        assert_eq!(rig.history(Rule::LimitReached).0.len(), 1);
    }
}

#[test]
fn wild_conditions_and_values_cause_no_panic_and_the_state_stays_bounded() {
    let mut noise = noise(1, 60.0);
    let mut rig = Rig::after(
        CURRENT,
        loaded(3000, |_| 10f64.powf(noise()) * noise().signum(), |hour, load| load.abs().ln() * hour.sin()),
    );
    assert!(rig.parameter("play").value.is_some_and(f64::is_finite));
    assert!(rig.saved().len() < 10_000, "{}", rig.saved().len());
}
