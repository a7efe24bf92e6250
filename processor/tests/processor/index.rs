//! One wear figure from several parameters.

use wearline_models::wear::{IndexWeights, Key, Priors};

use crate::support::*;

const INDEX: &str = "[[index]]\nelement = 'core'\nname = 'health'\nparameters = ['heat', 'power']\n";
const MEMBERS: &str = "
    [[parameter]]
    name = 'heat'
    nominal = 60
    limit = 100
    [[parameter]]
    name = 'power'
    nominal = 50
    limit = 40
";

/// Heat wears out in 400 hours, and power in 200.
fn engine(hours: std::ops::RangeInclusive<u32>, start: f64) -> impl Iterator<Item = StaticEvent> {
    hours.map(f64::from).flat_map(move |age| {
        [
            reading(start + age, "core", "heat", 60.0 + 0.1 * age),
            reading(start + age, "core", "power", 50.0 - 0.05 * age),
        ]
    })
}

#[test]
fn given_weights_blend_wear_and_are_equal_by_default() {
    for (weights, wear) in [("weights = [3, 1]", 0.3125), ("", 0.375)] {
        let health = Rig::after(&format!("{INDEX}{weights}{MEMBERS}"), engine(0..=100, 0.0)).parameter("health");
        near(health.wear, wear, 1e-9);
        near(hour_of(health.mean_speed_due), 100.0 / wear, 1e-3);
        near(hour_of(health.due), 100.0 / wear, 10.0);
    }
}

#[test]
fn learned_weights_need_no_entries_for_their_parameters() {
    let mut priors = Priors::default();
    let key = Key { machine: "*".to_owned(), element: "core".to_owned(), name: "health".to_owned() };
    priors.set_index(&key, IndexWeights { offset: 1.9, weights: vec![0.01, -0.05] });
    let mut rig = Rig::of("m", plant_with(INDEX, Some(priors)));
    rig.feed(engine(0..=100, 0.0));
    near(rig.parameter("health").value, 0.35, 1e-9);
    assert_eq!(rig.projection().elements[0].parameters.len(), 1);
    assert_eq!(Rig::after(INDEX, engine(0..=100, 0.0)).parameter("health").value, None);
}

#[test]
fn an_index_starts_anew_with_its_element_and_learns_from_its_failures() {
    let life = |start: f64| {
        engine(0..=149, start).chain([failure(start + 150.0, start + 150.0, "core"), replace(start + 150.0, "core")])
    };
    let mut rig = Rig::after(&format!("{INDEX}{MEMBERS}"), [0.0, 150.0, 300.0].into_iter().flat_map(life));
    assert_eq!(rig.parameter("health").value, None);
    rig.feed(engine(0..=50, 450.0));
    let health = rig.parameter("health");
    assert_eq!(health.life_start, Some(at(450.0)));
    assert!(hour_of(health.due) < hour_of(health.mean_speed_due) - 30.0, "{health:?}");
}
