//! The classic wear formulas against their published examples.

use wearline_models::wear::{History, MeanSpeed, Model, Point, PowerLaw, fit};

fn wear(value: f64, nominal: f64, limit: f64) -> f64 {
    (value - nominal) / (limit - nominal)
}

fn assert_near(found: f64, expected: f64, tolerance: f64) {
    assert!((found - expected).abs() <= tolerance, "{found} is not within {tolerance} of {expected}");
}

/// The loss of power in kW, against distance in 10,000 km.
fn engine_power_loss() -> Vec<Point> {
    let distances = [0.0, 0.4, 1.2, 2.0, 2.8, 3.2, 4.0, 4.8, 5.6, 6.4, 7.2, 8.0];
    let powers = [52.50, 52.40, 52.30, 52.25, 52.20, 52.15, 52.00, 51.95, 51.88, 51.77, 51.65, 51.56];
    distances.into_iter().zip(powers).map(|(age, power)| Point { age, wear: 52.5 - power, windows: 1 }).collect()
}

#[test]
fn a_bearing_is_due_before_a_belt_that_wears_faster_but_is_newer() {
    let bearing = MeanSpeed::new((1000.0, wear(6.0, 2.0, 10.0)), None).unwrap();
    assert_near(bearing.speed, 0.0005, 1e-15);
    assert_near(bearing.reach(wear(8.0, 2.0, 10.0)).unwrap(), 1500.0, 1e-9);

    let replaced_at = 900.0;
    let belt = MeanSpeed::new((1000.0 - replaced_at, wear(49.0, 50.0, 40.0)), None).unwrap();
    assert_near(belt.speed, 0.001, 1e-15);
    assert_near(replaced_at + belt.reach(wear(42.0, 50.0, 40.0)).unwrap(), 1700.0, 1e-9);
}

#[test]
fn without_a_known_start_speed_is_measured_from_the_first_reading() {
    let formula = MeanSpeed::new((110.0, 0.6), Some((10.0, 0.5))).unwrap();
    assert_near(formula.speed, 0.001, 1e-15);
    assert_near(formula.reach(0.8).unwrap(), 310.0, 1e-9);
    assert_eq!(MeanSpeed::new((10.0, 0.5), Some((10.0, 0.5))), None);
}

#[test]
fn movement_away_from_the_limit_is_no_wear() {
    let formula = MeanSpeed::new((100.0, -0.2), None).unwrap();
    assert_eq!((formula.speed, formula.reach(0.8)), (0.0, None));
}

#[test]
fn the_power_law_of_an_engine() {
    let law = PowerLaw::fit(&engine_power_loss()).unwrap();
    assert_near(law.coefficient, 0.17030, 5e-6);
    assert_near(law.exponent, 0.75450, 5e-6);
    assert_near(law.coefficient * law.reach(2.0).unwrap().powf(law.exponent), 2.0, 1e-12);
}

#[test]
fn the_power_law_takes_a_running_in_offset() {
    let points: Vec<Point> =
        (0..9).map(f64::from).map(|age| Point { age, wear: 0.1 + 0.002 * age * age, windows: 1 }).collect();
    let law = PowerLaw::fit_above(&points, 0.1).unwrap();
    assert_near(law.exponent, 2.0, 1e-9);
    assert_near(law.reach(0.9).unwrap(), 20.0, 1e-9);
}

#[test]
fn equal_values_or_one_point_give_the_power_law_no_date() {
    let points: Vec<Point> = (1..21).map(|age| Point { age: f64::from(age), wear: 0.3, windows: 1 }).collect();
    assert_eq!(PowerLaw::fit(&points).unwrap().reach(0.8), None);
    assert_eq!(PowerLaw::fit(&points[..1]), None);
}

#[test]
fn a_chosen_formula_gives_its_own_date_inside_an_interval() {
    let points = engine_power_loss();
    let history = History { points: &points, start_known: true, fleet: None, own_lives: &[] };
    for (model, name, due) in [(Model::MeanSpeed, "mean-speed", 17.0213), (Model::PowerLaw, "power-law", 26.18)] {
        let fitted = fit(&history, model, 2.0).unwrap();
        let interval = fitted.reach(2.0).unwrap();
        assert_eq!(fitted.name(), name);
        assert_near(interval.due, due, 0.01);
        assert!(8.0 < interval.earliest && interval.earliest < interval.due && interval.due < interval.latest);
    }
}
