//! [`FleetLifetime`] on seeded fleets whose true lifetime is known.

use rand::SeedableRng;
use rand::rngs::ChaCha8Rng;

use super::*;

/// Machines that are watched for 3,000 hours. A part is replaced when it fails, or at the age of `planned`.
fn fleet(seed: u64, machines: usize, planned: f64, life: impl Fn(usize) -> (f64, f64)) -> Vec<LifeLog> {
    let mut random = ChaCha8Rng::seed_from_u64(seed);
    let machine = |machine| {
        let (scale, shape) = life(machine);
        let mut ends = vec![LifeEnd { at: 0.0, failed: false, replaced: true }];
        loop {
            let age = Lifetime { law: Law::Weibull, scale, shape }.sample(&mut random);
            let at = ends[ends.len() - 1].at + age.min(planned);
            if at >= 3000.0 {
                return LifeLog { watched_from: 0.0, ends, until: 3000.0 };
            }
            ends.push(LifeEnd { at, failed: age < planned, replaced: true });
        }
    };
    (0..machines).map(machine).collect()
}

#[track_caller]
fn assert_within(found: f64, expected: f64, share: f64) {
    assert!((found / expected - 1.0).abs() <= share, "found {found}, expected {expected}");
}

#[test]
fn censored_lives_give_the_true_ages() {
    let learned = FleetLifetime::learn(&fleet(1, 200, 900.0, |_| (1000.0, 3.0)), false).unwrap();
    assert_within(learned.scale, 1000.0, 0.04);
    assert!(!learned.is_renewed_by_failure && !learned.has_assumed_starts && learned.machine_variance < 0.1);
    let exact = FleetLifetime { scale: 1000.0, shape: 3.0, ..learned };
    assert_within(exact.replacement_age(None).unwrap(), 472.3, 0.001);
    // By numerical integration of the cost of age replacement.
    assert_within(exact.replacement_age(Some((10.0, 1.0))).unwrap(), 382.5, 0.01);
    assert_eq!(exact.replacement_age(Some((1.1, 1.0))), Err(NoAge::NoSaving));
}

#[test]
fn random_failures_seldom_look_like_wear_out() {
    let has_age = |seed: &u64| {
        let learned = FleetLifetime::learn(&fleet(*seed, 10, f64::MAX, |_| (1000.0, 1.0)), false).unwrap();
        learned.replacement_age(None).is_ok()
    };
    assert!((0..200).filter(has_age).count() <= 20);
}

#[test]
fn replacements_that_the_log_leaves_out_are_recognised() {
    let mut logs = fleet(2, 50, f64::MAX, |_| (500.0, 3.0));
    logs.iter_mut().flat_map(|log| &mut log.ends).for_each(|end| end.replaced = !end.failed);
    let learned = FleetLifetime::learn(&logs, false).unwrap();
    assert!(learned.is_renewed_by_failure);
    assert_within(learned.shape, 3.0, 0.15);
}

#[test]
fn a_machine_that_fails_more_than_its_fleet_gets_a_higher_chance() {
    let logs = fleet(3, 100, f64::MAX, |machine| (if machine % 2 == 0 { 300.0 } else { 3000.0 }, 1.0));
    let learned = FleetLifetime::learn(&logs, false).unwrap();
    let chance = |failures| learned.failure_chance(100.0, 100.0, failures, 3000.0).unwrap();
    assert!(chance(10) > 3.0 * chance(1), "{learned:?}");
}

#[test]
fn the_hazard_is_level_past_the_oldest_age() {
    let learned = FleetLifetime::learn(&fleet(4, 100, 900.0, |_| (1000.0, 4.0)), false).unwrap();
    let chance =
        |age| FleetLifetime { machine_variance: 0.0, ..learned.clone() }.failure_chance(age, 50.0, 0, age).unwrap();
    assert!(chance(300.0) < chance(800.0) && chance(800.0) < chance(900.0));
    assert_within(chance(90_000.0), chance(900.0), 1e-6);
}
