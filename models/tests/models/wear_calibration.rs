//! Intervals and index forecasts that are corrected by the errors of lives that were left out.

use rand::rngs::ChaCha8Rng;
use rand::{RngExt, SeedableRng};
use serde_json::{Value, json};
use wearline_models::wear::{
    Ending, Fleet, History, IndexRow, IndexWeights, Key, Life, MemberProfile, Model, Point, Priors, TrainingLife, fit,
    fit_index,
};

use crate::wear_families::{Design, Family, LEVEL, Unit, fleet_of, forecast, median, normal};

const SHARES: [f64; 8] = [0.2, 0.3, 0.4, 0.5, 0.6, 0.7, 0.8, 0.9];

fn uncalibrated(units: &[Unit]) -> Fleet {
    Fleet::learn(&units.iter().map(Unit::life).collect::<Vec<_>>()).unwrap()
}

fn coverage(units: &[Unit], fleet: &Fleet, shares: &[f64]) -> f64 {
    let cuts = units.iter().flat_map(|unit| shares.iter().map(move |&share| (unit, share)));
    let held = cuts.filter(|(unit, share)| unit.is_held_by(forecast(unit.until(*share), Some(fleet), &[]))).count();
    held as f64 / (units.len() * shares.len()) as f64
}

fn width(units: &[Unit], fleet: &Fleet) -> f64 {
    let intervals = units.iter().map(|unit| forecast(unit.until(0.5), Some(fleet), &[]).unwrap());
    median(intervals.map(|interval| interval.latest - interval.earliest))
}

#[test]
fn calibration_brings_every_family_near_90_percent() {
    for family in [Family::Linear, Family::Slowing, Family::Crack, Family::Knee, Family::GammaProcess] {
        let mut means = [0.0; 3];
        for seed in 0..4 {
            let units = Design::of(family).units(90, seed);
            let (earlier, units) = units.split_at(50);
            let (plain, fleet) = (uncalibrated(earlier), fleet_of(earlier));
            let all = [(&plain, &SHARES[..]), (&fleet, &SHARES[..]), (&fleet, &SHARES[6..])];
            means.iter_mut().zip(all).for_each(|(mean, (fleet, at))| *mean += coverage(units, fleet, at) / 4.0);
        }
        println!("{family:?}: held before, after, and after in the last quarter: {means:.2?}");
        assert!((0.85..=0.96).contains(&means[1]) && means[2] >= 0.82, "{family:?}: {means:?}");
    }
}

#[test]
fn only_many_finished_lives_narrow_an_interval() {
    let units = Design::of(Family::Linear).units(80, 1);
    let (earlier, units) = units.split_at(50);
    let narrowing = |fleet: &Fleet, earlier: &[Unit]| width(units, fleet) / width(units, &uncalibrated(earlier));
    assert!(narrowing(&fleet_of(earlier), earlier) < 0.8);
    assert!(narrowing(&fleet_of(&earlier[..4]), &earlier[..4]) > 0.9);
    assert_eq!(fleet_of(&earlier[..2]), uncalibrated(&earlier[..2]));
}

/// Flat until the last twentieth of a life of very uncertain length.
fn bearing(random: &mut ChaCha8Rng) -> Unit {
    let (length, usual) = (1000.0 * (0.6 * normal(random)).exp(), random.random_range(0.0..0.3));
    let point = |step: u32| {
        let share = f64::from(step) / 100.0;
        let wear = usual * share + (1.0 - usual) * (share - 0.95).max(0.0) / 0.05 + 0.01 * normal(random);
        Point { age: share * length, wear: LEVEL * wear, windows: 1 }
    };
    Unit { points: (0..=100).map(point).collect(), length }
}

#[test]
fn lives_that_stay_flat_and_then_fail_fast_are_held_just_before_they_fail() {
    let mut random = ChaCha8Rng::seed_from_u64(2);
    let (mut before, mut after) = (0.0, 0.0);
    for _ in 0..10 {
        let units: Vec<Unit> = (0..32).map(|_| bearing(&mut random)).collect();
        let (earlier, units) = units.split_at(12);
        before += coverage(units, &uncalibrated(earlier), &[0.8, 0.9]) / 10.0;
        after += coverage(units, &fleet_of(earlier), &[0.8, 0.9]) / 10.0;
    }
    assert!(before < 0.7 && after > 0.85, "{before}, {after}");
}

#[test]
fn chances_agree_with_the_calibrated_interval_at_every_level() {
    let units = Design::of(Family::Knee).units(45, 3);
    let (plain, fleet) = (uncalibrated(&units[..40]), fleet_of(&units[..40]));
    for (unit, share) in units[40..].iter().flat_map(|unit| SHARES.map(|share| (unit, share))) {
        let history = History { points: unit.until(share), start_known: true, fleet: Some(&fleet), own_lives: &[] };
        let fitted = fit(&history, Model::Auto, LEVEL).unwrap();
        assert_ne!(fitted.reach(LEVEL), forecast(history.points, Some(&plain), &[]));
        for level in [LEVEL, 1.0] {
            let interval = fitted.reach(level).unwrap();
            for (age, chance) in [(interval.earliest, 0.05), (interval.due, 0.5), (interval.latest, 0.95)] {
                assert!((fitted.chance_by(level, age) - chance).abs() < 1e-6);
            }
        }
    }
}

/// The first input is the index. In half the lives it fails at 0.6 and not at 1.4, and the second input drifts.
fn machine(random: &mut ChaCha8Rng, second_tells: bool) -> Vec<IndexRow> {
    let (length, is_brittle) = ((150.0 * (0.2 * normal(random)).exp()) as u32, random.random::<bool>());
    let drifts = if second_tells { is_brittle } else { random.random() };
    let end = if is_brittle { 0.6 } else { 1.4 };
    let row = |age: u32| {
        let damage = end * f64::from(age) / f64::from(length);
        let second = if drifts { 5.0 * f64::from(age) / 150.0 } else { 0.0 };
        IndexRow {
            age: f64::from(age),
            inputs: vec![damage + 0.03 * normal(random), second + 0.2 * normal(random), 7.0],
        }
    };
    (0..=length).map(row).collect()
}

fn index_points(rows: &[IndexRow]) -> Vec<Point> {
    let weights = IndexWeights { offset: 0.0, weights: vec![0.7, 0.0, 0.0] };
    rows.iter().map(|row| Point { age: row.age, wear: weights.value(&row.inputs), windows: 1 }).collect()
}

fn index_fleet(lives: &[Vec<IndexRow>]) -> Fleet {
    let lives = lives.iter().map(|rows| {
        let points = index_points(rows);
        let life = Life::from_points(&points, true, 1.0, Ending::Failed(rows[rows.len() - 1].age)).unwrap();
        TrainingLife { life, points, start_known: true, level: 1.0, rows }
    });
    Fleet::learn_calibrated(&lives.collect::<Vec<_>>()).unwrap()
}

/// The due age at half life, from the first `members` inputs, each times `scale`.
fn due_at_half(rows: &[IndexRow], fleet: &Fleet, members: usize, scale: f64) -> f64 {
    let rows = &rows[..rows.len() / 2];
    let profile = |member: usize| MemberProfile::new(rows.iter().map(|row| (scale * row.inputs[member], 1)));
    let history = History { points: &index_points(rows), start_known: true, fleet: Some(fleet), own_lives: &[] };
    let profiles: Vec<_> = (0..members).map(profile).collect();
    fit_index(&history, Model::Auto, 1.0, &profiles).unwrap().reach(1.0).unwrap().due
}

fn machines(count: usize, second_tells: bool) -> Vec<Vec<IndexRow>> {
    let mut random = ChaCha8Rng::seed_from_u64(4);
    (0..count).map(|_| machine(&mut random, second_tells)).collect()
}

#[test]
fn members_that_tell_two_faults_apart_correct_the_date_and_others_do_no_harm() {
    for (second_tells, most) in [(true, 0.9), (false, 1.05)] {
        let lives = machines(160, second_tells);
        let fleet = index_fleet(&lives[..60]);
        let error = |members: usize| -> f64 {
            let errors = lives[60..].iter().map(|rows| due_at_half(rows, &fleet, members, 1.0) / rows.len() as f64);
            errors.map(|ratio| (ratio - 1.0).abs()).sum()
        };
        assert!(error(3) < most * error(0), "{second_tells}: {} for {}", error(3), error(0));
    }
}

#[test]
fn the_index_stands_alone_for_few_lives_and_for_members_unlike_any_seen() {
    let lives = machines(41, true);
    assert!(!index_fleet(&lives[..9]).uses_members());
    let (fleet, unit) = (index_fleet(&lives[..40]), &lives[40]);
    let alone = due_at_half(unit, &fleet, 0, 1.0);
    assert_ne!(due_at_half(unit, &fleet, 3, 1.0), alone);
    for (members, scale) in [(2, 1.0), (3, 100.0), (3, 1e300), (3, f64::NAN)] {
        assert!((due_at_half(unit, &fleet, members, scale) - alone).abs() < 1e-6, "{members}, {scale}");
    }
}

#[test]
fn a_calibration_comes_back_from_json_and_a_damaged_one_is_refused() {
    let key = Key { machine: "*".into(), element: "core".into(), name: "health".into() };
    let mut priors = Priors::default();
    priors.set_fleet(&key, index_fleet(&machines(40, true)));
    let text = serde_json::to_string(&priors).unwrap();
    let loaded: Priors = serde_json::from_str(&text).unwrap();
    assert!(loaded == priors && loaded.fleet(&key).unwrap().uses_members());

    let damages = [
        ("early/0", json!(-1.0)),
        ("correction/time_offset", json!(0.0)),
        ("correction/centres/3", json!([1.0])),
        ("correction/coefficients", json!([])),
        ("correction/directions/weights/0", json!([1.0])),
    ];
    for (place, damage) in damages {
        let mut file: Value = serde_json::from_str(&text).unwrap();
        *file.pointer_mut(&format!("/entries/0/calibration/{place}")).unwrap() = damage;
        let error = serde_json::from_value::<Priors>(file).unwrap_err().to_string();
        assert!(error.contains("`health`") && error.contains("wearline learn"), "{place}: {error}");
    }
}

#[test]
fn unfinished_lives_hold_back_the_narrowing() {
    let units = Design::of(Family::Linear).units(130, 5);
    let life = |(index, unit): (usize, &Unit)| {
        let (points, ending) = if index < 50 {
            (&unit.points[..], Ending::Reached(unit.length))
        } else {
            (unit.until(0.8), Ending::Unfinished)
        };
        let life = Life::from_points(points, true, LEVEL, ending).unwrap();
        TrainingLife { life, points: points.to_vec(), start_known: true, level: LEVEL, rows: &[] }
    };
    let lives: Vec<_> = units.iter().enumerate().map(life).collect();
    let narrowing = |lives: &[TrainingLife]| {
        let plain = Fleet::learn(&lives.iter().map(|each| each.life.clone()).collect::<Vec<_>>()).unwrap();
        width(&units, &Fleet::learn_calibrated(lives).unwrap()) / width(&units, &plain)
    };
    assert!(narrowing(&lives) > narrowing(&lives[..50]) + 0.1);
}

#[test]
fn any_lives_give_priors_that_load_again_and_always_an_ordered_interval() {
    let mut random = ChaCha8Rng::seed_from_u64(6);
    let key = Key { machine: "*".into(), element: "core".into(), name: "health".into() };
    for round in 0..40 {
        let (time_scale, scale) = ([1e-6, 1.0, 1e9][round % 3], [0.0, 1e-9, 1.0, 1e6, 1e200][round % 5]);
        let mut rows = || -> Vec<IndexRow> {
            let (count, speed) = (random.random_range(2..30), random.random_range(-0.05..0.05));
            let row = |age: u32| IndexRow {
                age: time_scale * f64::from(age),
                inputs: vec![speed * f64::from(age), scale * normal(&mut random), scale],
            };
            (0..count).map(row).collect()
        };
        let lives: Vec<_> = (0..15).map(|_| rows()).collect();
        let (fleet, mut priors) = (index_fleet(&lives[..12]), Priors::default());
        priors.set_fleet(&key, fleet.clone());
        assert_eq!(serde_json::from_str::<Priors>(&serde_json::to_string(&priors).unwrap()).unwrap(), priors);
        for rows in &lives[12..] {
            let points: Vec<_> = index_points(rows).into_iter().filter(|point| point.wear < 0.9).collect();
            let history = History { points: &points, start_known: true, fleet: Some(&fleet), own_lives: &[] };
            let interval = fit(&history, Model::Auto, 1.0).unwrap().reach(1.0).unwrap();
            assert!(interval.earliest < interval.due && interval.due < interval.latest, "{round}: {interval:?}");
        }
    }
}
