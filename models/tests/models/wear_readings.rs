//! The forecast from a life's own readings, and what holds for any forecast.

use rand::rngs::ChaCha8Rng;
use rand::{RngExt, SeedableRng};
use wearline_models::wear::{Ending, Fleet, History, Interval, Life, Model, Point, earliest_of, fit};

use crate::wear_families::{Design, Family, LEVEL, fleet_of, forecast, normal};

type WearCurve = fn(f64) -> f64;

fn points(count: u32, mut wear: impl FnMut(f64) -> f64) -> Vec<Point> {
    (0..count).map(f64::from).map(|age| Point { age, wear: wear(age), windows: 1 }).collect()
}

fn due(points: &[Point]) -> f64 {
    forecast(points, None, &[]).unwrap().due
}

#[test]
fn clean_shapes_are_named_and_followed() {
    let shapes: [(&str, WearCurve); 5] = [
        ("linear", |share| share),
        ("slowing", f64::sqrt),
        ("power", |share| share * share),
        ("exponential", |share| (2.5 * share).exp_m1() / 2.5_f64.exp_m1()),
        ("exponential", |share| (6.0 * share).exp_m1() / 6.0_f64.exp_m1()),
    ];
    for (name, shape) in shapes {
        let points = points(61, |age| LEVEL * shape(age / 100.0));
        let history = History { points: &points, start_known: true, fleet: None, own_lives: &[] };
        let fitted = fit(&history, Model::Auto, LEVEL).unwrap();
        let due = fitted.reach(LEVEL).unwrap().due;
        assert_eq!(fitted.name(), name);
        assert!((due - 100.0).abs() < 3.0, "{name}: {due}");
    }
}

#[test]
fn a_clean_line_is_followed_from_few_readings_and_from_afar() {
    for (count, life) in [(3, 6.0), (5, 10.0), (10, 100.0), (40, 1000.0), (5000, 20_000.0)] {
        let due = due(&points(count, |age| LEVEL * age / life));
        assert!((due / life - 1.0).abs() < 0.05, "{count} readings: {due} for {life}");
    }
}

/// A noisy start cannot rule out wear that will accelerate, so its date leans early.
#[test]
fn a_noisy_start_of_a_line_leans_early_but_is_not_urgent() {
    let mut random = ChaCha8Rng::seed_from_u64(6);
    for (share_seen, noise) in [(0.02, 0.002), (0.02, 0.0005), (0.05, 0.005), (0.1, 0.01), (0.25, 0.02)] {
        let life = 32.0 / share_seen;
        let mut trial = || forecast(&points(33, |age| LEVEL * age / life + noise * normal(&mut random)), None, &[]);
        let mut intervals: Vec<Interval> = (0..400).filter_map(|_| trial()).collect();
        intervals.sort_by(|a, b| a.due.total_cmp(&b.due));
        let [early, usual] = [20, 2].map(|part| intervals[intervals.len() / part].due / life);
        let held = intervals.iter().filter(|each| (each.earliest..=each.latest).contains(&life)).count();
        let held = held as f64 / intervals.len() as f64;
        println!("{share_seen} of life seen, noise {noise}: median date at {usual:.2} of life, {held:.2} held");
        assert!(early > 2.0 * share_seen && held > 0.8, "{share_seen}, {noise}: {early}, {held}");
    }
}

#[test]
fn one_reading_long_after_a_replacement_is_extended_in_a_line() {
    assert!((due(&[Point { age: 1000.0, wear: 0.5, windows: 1 }]) - 1600.0).abs() < 160.0);
}

#[test]
fn flat_noise_seldom_gives_a_date() {
    let mut random = ChaCha8Rng::seed_from_u64(1);
    for (memory, most_dates) in [(0.0_f64, 10), (0.9, 50)] {
        let mut dates = 0;
        for trial in 0..2000 {
            let (noise, mut departure) = ([0.002, 0.01, 0.04][trial % 3], normal(&mut random));
            let points = points([5, 10, 20, 60, 600][trial % 5], |_| {
                departure = memory * departure + (1.0 - memory * memory).sqrt() * normal(&mut random);
                0.2 + noise * departure
            });
            dates += usize::from(forecast(&points, None, &[]).is_some());
        }
        assert!(dates <= most_dates, "{dates} dates in 2,000 with memory {memory}");
    }
}

#[test]
fn equal_improving_and_levelled_off_readings_give_no_date() {
    let shapes: [WearCurve; 5] = [
        |_| 0.3,
        |age| 0.5 - 0.005 * age,
        |age| 0.3 * (1.0 - (-age / 3.0).exp()),
        |age| if age < 10.0 { 0.0 } else { 0.4 },
        |age| 0.5 - 0.015 * (age - 30.0).abs(),
    ];
    for (index, shape) in shapes.into_iter().enumerate() {
        assert_eq!(forecast(&points(50, shape), None, &[]), None, "shape {index}");
    }
}

#[test]
fn one_spike_anywhere_does_not_move_the_date() {
    let mut random = ChaCha8Rng::seed_from_u64(2);
    let clean = points(40, |age| 0.01 * age + 0.003 * normal(&mut random));
    for at in 0..clean.len() {
        for spike in [-300.0, -0.2, 0.2, 0.9, 6000.0] {
            let mut spiked = clean.clone();
            spiked[at].wear += spike;
            let moved = forecast(&spiked, None, &[]).map(|interval| interval.due / due(&clean) - 1.0);
            assert!(moved.is_some_and(|moved| moved.abs() < 0.03), "{spike} at {at}: {moved:?}");
        }
    }
}

#[test]
fn watching_that_starts_half_worn_gives_no_false_urgency() {
    let points = points(30, |age| 0.5 + 0.001 * age);
    let history = History { points: &points, start_known: false, fleet: None, own_lives: &[] };
    assert!((fit(&history, Model::Auto, LEVEL).unwrap().reach(LEVEL).unwrap().due - 300.0).abs() < 10.0);
    assert!(fit(&History { points: &points[..1], ..history }, Model::Auto, LEVEL).is_none());
}

#[test]
fn a_passed_level_is_due_when_it_was_crossed_and_the_limit_is_still_forecast() {
    let points = points(30, |age| 0.03 * age);
    let history = History { points: &points, start_known: true, fleet: None, own_lives: &[] };
    let fitted = fit(&history, Model::Auto, LEVEL).unwrap();
    let crossed = fitted.reach(LEVEL).unwrap();
    assert!((crossed.due - LEVEL / 0.03).abs() < 1e-9 && crossed.earliest == crossed.latest);
    assert_eq!((fitted.chance_by(LEVEL, 26.0), fitted.chance_by(LEVEL, 27.0)), (0.0, 1.0));
    assert!((fitted.reach(1.0).unwrap().due - 1.0 / 0.03).abs() < 0.2);
}

#[test]
fn chances_agree_with_intervals_and_higher_levels_come_later() {
    for family in [Family::Linear, Family::Crack, Family::Slowing] {
        let units = Design::of(family).units(30, 3);
        let fleet = fleet_of(&units[..20]);
        for (unit, fleet) in units[20..].iter().flat_map(|unit| [(unit, None), (unit, Some(&fleet))]) {
            let history = History { points: unit.until(0.7), start_known: true, fleet, own_lives: &[] };
            let fitted = fit(&history, Model::Auto, LEVEL).unwrap();
            let intervals = [0.75, LEVEL, 0.9, 1.0].map(|level| fitted.reach(level).unwrap());
            assert!(intervals.is_sorted_by_key(|interval| interval.due), "{family:?}: {intervals:?}");
            let Interval { earliest, due, latest } = intervals[3];
            for (age, chance) in [(0.0, 0.0), (earliest, 0.05), (due, 0.5), (latest, 0.95)] {
                assert!((fitted.chance_by(1.0, age) - chance).abs() < 1e-9);
            }
        }
    }
}

#[test]
fn the_unit_of_time_does_not_matter() {
    let due_in = |median_life: f64| {
        let units = Design { median_life, ..Design::of(Family::Power) }.units(9, 4);
        forecast(units[8].until(0.6), Some(&fleet_of(&units[..8])), &[]).unwrap().due / median_life
    };
    assert!((due_in(1e-3) - due_in(1e9)).abs() < 1e-3);
}

#[test]
fn a_machine_is_likely_due_sooner_than_any_one_of_its_like_elements() {
    let element = Interval { earliest: 60.0, due: 100.0, latest: 160.0 };
    let far = Interval { earliest: 5000.0, due: 6000.0, latest: 7000.0 };
    assert_eq!((earliest_of(&[]), earliest_of(&[element])), (None, Some(element)));

    let with_far = earliest_of(&[far, element]).unwrap();
    assert!(with_far.due == 100.0 && (with_far.earliest - 60.0).abs() < 0.2 && (with_far.latest - 160.0).abs() < 0.2);

    // The first of three is at its 5% when each is at 1.695%, and at its 95% when each is at 63.16%.
    let three = earliest_of(&[element; 3]).unwrap();
    assert!(three.due == 100.0 && (three.earliest - 49.4).abs() < 0.2 && (three.latest - 109.0).abs() < 0.2);

    let past = Interval { earliest: -5.0, due: -5.0, latest: -5.0 };
    assert_eq!(earliest_of(&[element, past]), Some(past));
}

#[test]
fn any_points_give_an_ordered_finite_interval_or_none() {
    let mut random = ChaCha8Rng::seed_from_u64(5);
    let odd = [0.0, -1.0, 1e-300, 1e300, f64::NAN, f64::INFINITY];
    let (mut lives, mut dates) = (Vec::new(), 0);
    for _ in 0..3000 {
        let (oddity, mut age, mut wear) = ([0.0, 0.02, 0.5][random.random_range(0..3)], 0.0, 0.0);
        let draw = |random: &mut ChaCha8Rng, usual: f64| {
            if random.random_bool(oddity) { odd[random.random_range(0..odd.len())] } else { usual }
        };
        let points: Vec<Point> = (0..[0, 1, 2, 3, 8, 30, 200][random.random_range(0..7)])
            .map(|_| {
                (age, wear) = (age + (3.0 * normal(&mut random)).exp(), wear + 0.02 + 0.03 * normal(&mut random));
                Point { age: draw(&mut random, age), wear: draw(&mut random, wear), windows: random.random_range(0..9) }
            })
            .collect();
        let (start_known, level) = (random.random(), draw(&mut random, LEVEL));
        let own_lives = &lives[lives.len().saturating_sub(random.random_range(0..3))..];
        let fleet = Fleet::learn(&lives[lives.len().saturating_sub(random.random_range(0..4))..]);
        let history = History { points: &points, start_known, fleet: fleet.as_ref(), own_lives };
        for fitted in
            [Model::Auto, Model::MeanSpeed, Model::PowerLaw].iter().filter_map(|&model| fit(&history, model, level))
        {
            assert!((0.0..=1.0).contains(&fitted.chance_by(1.0, age)), "{history:?}");
            if let Some(Interval { earliest, due, latest }) = fitted.reach(level) {
                assert!(earliest.is_finite() && earliest <= due && due <= latest && latest.is_finite(), "{history:?}");
                dates += 1;
            }
        }
        let ending = [Ending::Unfinished, Ending::Reached(age), Ending::Failed(draw(&mut random, age))];
        lives.extend(Life::from_points(&points, start_known, level, ending[random.random_range(0..3)]));
    }
    assert!(dates > 1000);
}
