//! Replacements: entered, entered late, and never entered.

use rand::rngs::ChaCha8Rng;
use rand::{RngExt, SeedableRng};
use wearline_schemas::{Action, Rule};

use crate::support::*;

/// Worn past `maintain_at` by hour 100, when it is replaced, and wearing slowly after that.
fn sawtooth(hour: f64) -> f64 {
    if hour < 100.0 { 0.085 * hour } else { 0.005 * (hour - 100.0) }
}

#[test]
fn a_replacement_starts_a_new_life_for_that_element_alone() {
    let settings = "[[parameter]]\nname = '*'\nnominal = 0\nlimit = 10";
    let mut rig = Rig::after(settings, [play(0.0, 1.0), reading(0.0, "belt", "slack", 1.0), replace(5.0, "belt")]);
    assert_eq!((rig.parameter("play").life_start, rig.parameter("play").value), (None, Some(1.0)));
    assert_eq!((rig.parameter("slack").life_start, rig.parameter("slack").value), (Some(at(5.0)), None));
    rig.feed([work(6.0, Action::Repair, None), work(7.0, Action::Inspect, None)]);
    assert_eq!(rig.parameter("play").life_start, None);
    rig.feed([work(8.0, Action::Overhaul, None)]);
    assert_eq!([rig.parameter("play").life_start, rig.parameter("slack").life_start], [Some(at(8.0)); 2]);
}

#[test]
fn a_replacement_entered_a_day_late_restarts_the_fit_at_its_true_time() {
    for infers in [true, false] {
        let settings = format!("{BEARING}infer_replacements = {infers}");
        let mut late = Rig::after(&settings, hourly(0..=124, sawtooth));
        late.feed([replace(99.5, "bearing")]);
        let figures = late.parameter("play");
        assert_eq!((figures.life_start, figures.life_inferred), (Some(at(99.5)), false));
        assert_eq!(figures.mean_speed_due, Some(at(99.5 + 24.5 * 8.0 / 0.12)));
        near(hour_of(figures.due), 1700.0, 500.0);
        assert!(late.projection().alerts.is_empty());
        assert_eq!(late.history(Rule::MaintenanceLevel).0.len(), 1);
    }
}

#[test]
fn a_late_replacement_clears_the_alert_of_an_element_that_has_not_been_read_since() {
    let mut rig = Rig::after(BEARING, hourly(0..=99, sawtooth).into_iter().chain([running(124.0)]));
    rig.feed([replace(100.0, "bearing")]);
    assert_eq!(rig.history(Rule::MaintenanceLevel), (vec![95.0], vec![100.0]));
    assert_eq!(rig.projection().due, None);
}

#[test]
fn a_fall_to_nominal_is_an_inferred_life() {
    let mut rig = Rig::after(BEARING, hourly(0..=160, sawtooth));
    let figures = rig.parameter("play");
    assert_eq!((figures.life_start, figures.life_inferred), (Some(at(100.0)), true));
    assert_eq!(figures.mean_speed_due, Some(at(1700.0)));
    assert_eq!(rig.history(Rule::MaintenanceLevel), (vec![95.0], vec![102.0]));
    assert!(rig.alerts().last().unwrap().message.contains("taken as replaced"));
}

#[test]
fn a_small_recovery_is_no_new_life() {
    let figures = Rig::after(BEARING, hourly(0..=160, |hour| 0.05 * hour - 1.0 * (hour / 40.0).floor().min(2.0)))
        .parameter("play");
    assert_eq!((figures.life_start, figures.life_inferred), (None, false));
}

#[test]
fn heavy_noise_is_no_new_life() {
    let mut random = ChaCha8Rng::seed_from_u64(1);
    let mut rig = Rig::new(BEARING);
    for event in hourly(0..=3000, |_| (0..3).map(|_| random.random_range(-1.5..3.5)).sum()) {
        rig.send(event);
    }
    assert!(rig.published().iter().all(|projection| !projection.elements[0].parameters[0].life_inferred));
}

#[test]
fn a_dropout_is_undone_and_clears_no_alert() {
    let value = |hour: f64| if (950.0..958.0).contains(&hour) { 0.0 } else { 0.009 * hour };
    let mut rig = Rig::after(BEARING, hourly(0..=1000, value));
    let figures = rig.parameter("play");
    assert_eq!((figures.life_start, figures.life_inferred), (None, false));
    near(hour_of(figures.due), 8.0 / 0.009, 0.01);
    assert_eq!(rig.history(Rule::MaintenanceLevel), (vec![889.0], vec![]));
}

#[test]
fn a_reading_at_the_time_of_a_replacement_goes_to_the_life_that_it_looks_like() {
    for (value, shown) in [(7.1, None), (0.1, Some(0.1))] {
        let both = [play(71.0, value), replace(71.0, "bearing")];
        for last in [both, [both[1], both[0]]] {
            let mut rig = Rig::after(BEARING, hourly(0..=70, |hour| 0.1 * hour).into_iter().chain(last));
            assert_eq!(rig.parameter("play").value, shown);
        }
    }
}

#[test]
fn a_replacement_inside_a_window_splits_it() {
    let settings = format!("window = '1h'\n{BEARING}");
    let (before, change, after) = ([play(0.1, 7.0), play(0.2, 7.0)], replace(0.5, "bearing"), play(0.7, 0.2));
    for last in [[change, after], [after, change]] {
        assert_eq!(Rig::after(&settings, before.into_iter().chain(last)).parameter("play").value, Some(0.2));
    }
}

#[test]
fn nominal_may_be_the_first_reading_of_each_life() {
    let settings = "[[parameter]]\nname = 'play'\nnominal = 'first'\nlimit = 10";
    let mut rig = Rig::after(settings, [play(0.0, 2.0), play(1.0, 6.0)]);
    assert_eq!(rig.parameter("play").wear, Some(0.5));
    rig.feed([replace(2.0, "bearing"), play(3.0, 5.0), play(4.0, 6.0)]);
    assert_eq!(rig.parameter("play").wear, Some(0.2));
}

#[test]
fn earlier_lives_teach_an_element_that_its_wear_speeds_up() {
    let life = |life: u32| {
        let start = 200 * life;
        let readings = hourly(start..=start + 199, |hour| 8.0 * ((hour - f64::from(start)) / 190.0).powi(4));
        [replace(f64::from(start), "bearing")].into_iter().chain(readings)
    };
    let mut rig = Rig::after(BEARING, (0..4).flat_map(life).chain(life(4).take(70)));
    let figures = rig.parameter("play");
    assert_eq!(figures.model.as_deref(), Some("earlier-lives"));
    near(hour_of(figures.due), 990.0, 10.0);
}

#[test]
fn a_parameter_past_its_level_stays_due_when_it_crossed() {
    let mut rig = Rig::after(BEARING, hourly(0..=3000, |hour| if hour < 400.0 { 0.0199 * hour } else { 8.5 }));
    let figures = rig.parameter("play");
    near(hour_of(figures.due), 399.1, 0.1);
    assert_eq!((figures.earliest, figures.latest), (figures.due, figures.due));
}

#[test]
fn the_chance_of_the_limit_grows_as_skippable_inspections_run_out() {
    let costs = "inspection_interval = '50h'\nfailure_cost = 1000\nreplacement_cost = 200\ninspection_cost = 10";
    let wear = |hour: f64| 0.01 * hour + 0.02 * (hour * 2.4).sin();
    let mut rig = Rig::after(&format!("{BEARING}{costs}"), hourly(0..=400, wear));
    let early = rig.parameter("play");
    assert!(early.limit_chance < Some(0.01) && (2..12).contains(&early.skippable_inspections.unwrap()), "{early:?}");
    rig.feed(hourly(401..=980, wear));
    let late = rig.parameter("play");
    assert!(late.limit_chance > Some(0.8) && late.skippable_inspections == Some(0), "{late:?}");
    rig.feed([work(932.0, Action::Inspect, Some("bearing"))]);
    assert!(rig.parameter("play").limit_chance < Some(0.2), "the next inspection is two hours away");
}

#[test]
fn the_curve_shows_both_lives_and_a_forecast_up_to_the_limit() {
    let mut rig = Rig::after(BEARING, hourly(0..=400, sawtooth));
    let curve = rig.machine.detail(&rig.plant).curves.remove(0);
    assert_eq!(curve.replacements, [at(100.0)]);
    assert!(curve.points.is_sorted_by_key(|point| point.0) && curve.points[0].0 < at(20.0));
    assert_eq!(curve.forecast.iter().find(|step| step.value == 8.0).map(|step| step.due), rig.projection().due);
    near(curve.forecast.last().unwrap().value, 10.0, 1e-9);
}
