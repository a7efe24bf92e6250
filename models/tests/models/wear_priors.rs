//! What a forecast takes from a fleet and from earlier lives, and the weights of an index.

use rand::SeedableRng;
use rand::rngs::ChaCha8Rng;
use wearline_models::wear::{Ending, Fleet, History, IndexRow, IndexWeights, Key, Life, Model, Point, Priors, fit};

use crate::wear_families::{Design, Family, LEVEL, Unit, fleet_of, forecast, median, normal};

fn error_at(share: f64, units: &[Unit], fleet: Option<&Fleet>, own_lives: &[Life]) -> f64 {
    median(units.iter().map(|unit| unit.error(forecast(unit.until(share), fleet, own_lives))))
}

fn unfinished(points: &[Point]) -> Life {
    Life::from_points(points, true, LEVEL, Ending::Unfinished).unwrap()
}

#[test]
fn a_fleet_unlike_the_unit_does_not_drag_its_forecast_far() {
    let units = Design { noise: 0.005, ..Design::of(Family::Linear) }.units(40, 1);
    for family in [Family::Linear, Family::Crack, Family::Exponential, Family::Slowing, Family::Knee] {
        for (median_life, lives) in [(100.0, 30), (300.0, 5), (300.0, 30), (3000.0, 5), (3000.0, 30), (10_000.0, 30)] {
            let fleet = fleet_of(&Design { median_life, deviation: 0.1, ..Design::of(family) }.units(lives, 2));
            let error = error_at(0.5, &units, Some(&fleet), &[]);
            println!("{lives} {family:?} lives of {median_life}: {:.1}%", 100.0 * error);
            assert!(error < 0.15, "{lives} {family:?} lives of {median_life}: {error}");
        }
    }
}

#[test]
fn a_unit_that_does_not_wear_gets_a_far_and_wide_guess_from_a_fleet_and_no_date_from_its_own_lives() {
    let mut random = ChaCha8Rng::seed_from_u64(3);
    for lives in [3, 30] {
        let units = Design::of(Family::Linear).units(lives, 3);
        let (fleet, own_lives) = (fleet_of(&units), units.iter().map(Unit::life).collect::<Vec<_>>());
        for (start, speed, age) in [(0.0, 0.0, 600.0), (0.3, 0.0, 600.0), (0.0, -0.3, 600.0), (0.0, 0.0, 20_000.0)] {
            let point = |step: u32| {
                let share = f64::from(step) / 60.0;
                Point { age: share * age, wear: start + speed * share + 0.01 * normal(&mut random), windows: 1 }
            };
            let points: Vec<Point> = (0..=60).map(point).collect();
            let history = History { points: &points, start_known: true, fleet: Some(&fleet), own_lives: &[] };
            let fitted = fit(&history, Model::Auto, LEVEL).unwrap();
            let [at_level, at_limit] = [LEVEL, 1.0].map(|level| fitted.reach(level).unwrap());
            let case = format!("{lives} lives, from {start} by {speed}: {at_level:?}");
            assert!(fitted.is_guess() && fitted.name() == "fleet", "{case}");
            assert!(at_level.due > 2.0 * age && at_level.earliest < 1.5 * age && at_level.latest > 5.0 * age, "{case}");
            assert!(at_limit.due > at_level.due, "{case}");
            assert_eq!(forecast(&points, None, &own_lives), None, "{case}");
        }
    }
}

#[test]
fn a_new_unit_is_due_at_the_fleets_usual_age() {
    let fleet = fleet_of(&Design::of(Family::Exponential).units(60, 4));
    let interval = forecast(&[Point { age: 0.0, wear: 0.0, windows: 1 }], Some(&fleet), &[]).unwrap();
    assert!((850.0..1100.0).contains(&interval.due) && interval.earliest < 750.0 && interval.latest > 1250.0);
}

#[test]
fn unfinished_lives_keep_a_fleet_from_looking_short_lived() {
    for family in [Family::Linear, Family::Crack, Family::Knee] {
        let units = Design::of(family).units(80, 5);
        let watched_until = 900.0;
        let life_of = |unit: &Unit| {
            if unit.length < watched_until { unit.life() } else { unfinished(unit.until(watched_until / unit.length)) }
        };
        let mut lives: Vec<Life> = units.iter().map(life_of).collect();
        let truth = fleet_of(&units).median_life();
        let with_unfinished = Fleet::learn(&lives).unwrap().median_life();
        lives.retain(Life::finished);
        assert!(Fleet::learn(&lives).unwrap().median_life() < 0.85 * truth);
        assert!((with_unfinished / truth - 1.0).abs() < 0.05, "{family:?}: {with_unfinished} for {truth}");
    }
}

#[test]
fn lives_that_were_all_replaced_early_still_teach_their_shape() {
    let units = Design::of(Family::Exponential).units(60, 6);
    let lives: Vec<Life> = units[..20].iter().map(|unit| unfinished(unit.until(0.85))).collect();
    let with_fleet = error_at(0.4, &units[20..], Fleet::learn(&lives).as_ref(), &[]);
    assert!(with_fleet < 0.15 && error_at(0.4, &units[20..], None, &[]) > 0.3, "{with_fleet}");
    assert_eq!(Fleet::learn(&[unfinished(units[0].until(0.15))]), None);
}

#[test]
fn a_fleet_whose_ends_were_never_seen_yields_to_a_unit_that_goes_further() {
    for family in [Family::Linear, Family::Crack, Family::Power, Family::Knee] {
        let units = Design::of(family).units(80, 14);
        let lives: Vec<Life> = units[..30].iter().map(|unit| unfinished(unit.until(0.65))).collect();
        let (fleet, units) = (Fleet::learn(&lives), &units[30..]);
        for share in [0.5, 0.85] {
            let (with_fleet, alone) = (error_at(share, units, fleet.as_ref(), &[]), error_at(share, units, None, &[]));
            let is_held = |unit: &&Unit| unit.is_held_by(forecast(unit.until(share), fleet.as_ref(), &[]));
            let held = units.iter().filter(is_held).count();
            assert!(with_fleet < alone + 0.02 && held >= 43, "{family:?} at {share}: {with_fleet}, {alone}, {held}");
        }
    }
}

#[test]
fn an_element_learns_from_its_own_earlier_lives() {
    let units = Design { deviation: 0.1, ..Design::of(Family::Knee) }.units(44, 7);
    let own: Vec<Life> = units[..4].iter().map(Unit::life).collect();
    let other_fleet = fleet_of(&Design { median_life: 2000.0, ..Design::of(Family::Linear) }.units(30, 8));
    assert!(error_at(0.4, &units[4..], None, &[]) > 1.0);
    assert!(error_at(0.4, &units[4..], None, &own[..1]) < 0.3);
    assert!(error_at(0.4, &units[4..], None, &own) < 0.12);
    assert!(error_at(0.4, &units[4..], Some(&other_fleet), &own) < 0.15);
}

#[test]
fn a_fleet_places_a_unit_that_was_first_seen_half_worn() {
    for family in [Family::Linear, Family::Crack] {
        let units = Design::of(family).units(70, 9);
        let fleet = fleet_of(&units[..30]);
        let (mut errors, mut held) = (Vec::new(), 0);
        for unit in &units[30..] {
            let watched = &unit.until(0.7)[unit.until(0.5).len()..];
            let start = watched[0].age;
            let points: Vec<Point> = watched.iter().map(|point| Point { age: point.age - start, ..*point }).collect();
            let history = History { points: &points, start_known: false, fleet: Some(&fleet), own_lives: &[] };
            let interval = fit(&history, Model::Auto, LEVEL).unwrap().reach(LEVEL).unwrap();
            errors.push((start + interval.due - unit.length).abs() / unit.length);
            held += usize::from((interval.earliest..=interval.latest).contains(&(unit.length - start)));
            assert_eq!(Life::from_points(&points, false, LEVEL, Ending::Unfinished), None);
        }
        let error = median(errors.into_iter());
        assert!(error < 0.06 && held >= 34, "{family:?}: {error}, {held} held");
    }
}

#[test]
fn a_spike_at_the_level_does_not_end_a_life() {
    let unit = &Design::of(Family::Linear).units(1, 10)[0];
    let mut points = unit.points.clone();
    points[8].wear = 5.0;
    let life = Life::from_points(&points, true, LEVEL, Ending::Reached(points[8].age)).unwrap();
    assert!(life.finished() && (life.length() / unit.length - 1.0).abs() < 1e-6);
}

#[test]
fn lives_that_end_without_warning_give_a_date_by_age() {
    let mut random = ChaCha8Rng::seed_from_u64(13);
    let mut flat = |count: u32| -> Vec<Point> {
        (0..count).map(|age| Point { age: f64::from(age), wear: 0.01 * normal(&mut random), windows: 1 }).collect()
    };
    let sudden_end = |length: u32| {
        let mut points = flat(length);
        points.push(Point { age: f64::from(length), wear: 1.0, windows: 1 });
        Life::from_points(&points, true, LEVEL, Ending::Reached(f64::from(length) - 0.2)).unwrap()
    };
    let fleet = Fleet::learn(&[90, 95, 98, 100, 103, 106, 112].map(sudden_end)).unwrap();
    let due = forecast(&flat(50), Some(&fleet), &[]).unwrap().due;
    assert!((90.0..110.0).contains(&due), "{due}");
}

#[test]
fn priors_come_back_from_json_unchanged_and_a_wrong_file_is_refused() {
    let key = Key { machine: "press-*".into(), element: "ram".into(), name: "play".into() };
    let mut priors = Priors::default();
    priors.set_fleet(&key, fleet_of(&Design::of(Family::Power).units(25, 11)));
    priors.set_index(&key, IndexWeights { offset: 0.5, weights: vec![1.0, -2.0] });
    let text = serde_json::to_string(&priors).unwrap();
    assert_eq!(serde_json::from_str::<Priors>(&text).unwrap(), priors);
    assert!(priors.fleet(&Key { name: "other".into(), ..key }).is_none());

    for (from, to, cause) in
        [("\"version\":", "\"version\":9", "version 9"), ("\"length\":", "\"length\":-", "above 0")]
    {
        let error = serde_json::from_str::<Priors>(&text.replace(from, to)).unwrap_err().to_string();
        assert!(error.contains(cause) && error.contains("wearline learn"), "{error}");
    }
}

#[test]
fn an_index_runs_from_0_to_1_and_leans_on_the_inputs_that_tell() {
    let mut random = ChaCha8Rng::seed_from_u64(12);
    let mut life = |length: u32| -> Vec<IndexRow> {
        let row = |age: u32| {
            let (damage, mut noise) = ((f64::from(age) / f64::from(length)).powi(3), || normal(&mut random));
            let inputs = vec![60.0 + 20.0 * damage + noise(), 3.0 - damage + 0.5 * noise(), noise(), 518.67, 0.0];
            IndexRow { age: f64::from(age), inputs }
        };
        (0..=length).map(row).collect()
    };
    let lives: Vec<Vec<IndexRow>> = (0..20).map(|unit| life(100 + 7 * unit)).collect();
    let index = IndexWeights::learn(&lives.iter().map(Vec::as_slice).collect::<Vec<_>>()).unwrap();
    assert!(index.value(&[60.0, 3.0, 0.0, 518.67, 0.0]).abs() < 0.02, "{index:?}");
    assert!((index.value(&[80.0, 2.0, 0.0, 518.67, 0.0]) - 1.0).abs() < 0.04, "{index:?}");
    assert!(20.0 * index.weights[0] > 0.9 && index.weights[2].abs() < 0.02 && index.weights[3..] == [0.0, 0.0]);

    let constant: Vec<IndexRow> = (0..9).map(|age| IndexRow { age: f64::from(age), inputs: vec![7.0] }).collect();
    assert_eq!((IndexWeights::learn(&[&constant]), IndexWeights::learn(&[])), (None, None));
}
