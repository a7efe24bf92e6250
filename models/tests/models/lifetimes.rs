//! Life distributions against reference values and their own integrals, and their fits to simulated lives.

use wearline_models::lifetime::{Law, Lifetime, Observation, WearPaths, fit, observed_survival};
use wearline_models::wear::Point;

use crate::classic_intensity::assert_prints;

pub(crate) const LAWS: [Law; 4] = [Law::Weibull, Law::Normal, Law::Dn, Law::Dm];

#[track_caller]
pub(crate) fn assert_near(value: f64, expected: f64, share: f64) {
    assert!((value - expected).abs() <= share * expected.abs(), "{value} is not within {share} of {expected}");
}

#[test]
fn the_diffusion_laws_reference_values() {
    for (law, printed) in
        [(Law::Dn, ["0.111575", "0.594411", "0.954276"]), (Law::Dm, ["0.078650", "0.500000", "0.921350"])]
    {
        for (age, printed) in [500.0, 1000.0, 2000.0].into_iter().zip(printed) {
            assert_prints(1.0 - Lifetime { law, scale: 1000.0, shape: 0.5 }.survival(age), printed);
        }
    }
}

#[test]
fn moments_and_mean_used_life_equal_the_integrals_of_survival() {
    for (law, variation) in LAWS.into_iter().flat_map(|law| [0.02, 0.3, 0.7].map(|variation| (law, variation))) {
        let lifetime = Lifetime::from_moments(law, 100.0, variation).unwrap();
        let (mut first, mut second) = (0.0, 0.0);
        for step in 0..20_000 {
            let age = (f64::from(step) + 0.5) * 0.1;
            first += 0.1 * lifetime.survival(age);
            second += 0.2 * age * lifetime.survival(age);
            if step % 333 == 332 {
                assert_near(lifetime.mean_until(age + 0.05), first, 1e-5);
            }
        }
        assert_near(first, 100.0, 1e-5);
        assert_near((second - first * first).sqrt() / first, variation, 1e-3);
        assert_near(lifetime.survival(lifetime.quantile(0.1)), 0.9, 1e-9);
    }
}

#[test]
fn every_law_reaches_the_ends_of_its_range_and_no_further() {
    for law in LAWS {
        for variation in [*law.variations().start(), *law.variations().end()] {
            assert_near(Lifetime::from_moments(law, 7.0, variation).unwrap().variation(), variation, 1e-6);
        }
        assert_eq!(Lifetime::from_moments(law, 7.0, law.variations().end() + 0.1), None);
    }
}

/// Lives spread evenly over a distribution, seen from `watched_from` and replaced at `replaced_at` unless they fail.
fn observed(lifetime: &Lifetime, watched_from: f64, replaced_at: f64) -> Vec<Observation> {
    let lives = (0..1000).map(|life| lifetime.quantile((f64::from(life) + 0.5) / 1000.0));
    lives.map(|life| Observation { watched_from, age: life.min(replaced_at), failed: life < replaced_at }).collect()
}

#[test]
fn a_fit_finds_the_law_behind_censored_and_truncated_lives() {
    for law in LAWS {
        let truth = Lifetime::from_moments(law, 5000.0, 0.5).unwrap();
        for (watched_from, replaced_at) in [(0.0, f64::INFINITY), (0.0, 4000.0), (3000.0, 9000.0)] {
            let fitted = fit(law, &observed(&truth, watched_from, replaced_at)).unwrap().lifetime;
            assert_near(fitted.mean(), 5000.0, 0.01);
            assert_near(fitted.variation(), 0.5, 0.02);
        }
        let lives = observed(&truth, 0.0, f64::INFINITY);
        let likelihood = |law| fit(law, &lives).unwrap().log_likelihood;
        assert!(LAWS.into_iter().all(|other| likelihood(other) <= likelihood(law)), "{law:?}");
    }
}

#[test]
fn two_failures_give_no_fit_and_equal_lives_the_narrowest() {
    let failure = Observation { watched_from: 0.0, age: 80.0, failed: true };
    for law in LAWS {
        assert_eq!(fit(law, &[failure, failure, Observation { failed: false, ..failure }]), None);
        let narrowest = fit(law, &[failure; 5]).unwrap().lifetime;
        assert_near(narrowest.mean(), 80.0, 0.02);
        assert_near(narrowest.variation(), 0.01, 0.05);
    }
}

#[test]
fn observed_survival_counts_only_the_lives_at_risk() {
    let lives = [(0.0, 10.0, true), (0.0, 15.0, false), (0.0, 20.0, true), (0.0, 40.0, false), (25.0, 30.0, true)];
    let lives = lives.map(|(watched_from, age, failed)| Observation { watched_from, age, failed });
    assert_eq!(observed_survival(&lives), [(10.0, 0.75), (20.0, 0.375), (30.0, 0.1875)]);
}

#[test]
fn wear_paths_give_their_exponent_and_the_lives_they_would_have_had() {
    let path = |life: f64, seen_share: f64| -> Vec<Point> {
        let shares = (1..=40).map(|step| seen_share * f64::from(step) / 40.0);
        shares.map(|share| Point { age: share * life, wear: share.powf(1.7), windows: 3 }).collect()
    };
    let mut paths = WearPaths::default();
    assert_eq!(paths.exponent(), None);
    [path(100.0, 0.9), path(400.0, 0.7), path(250.0, 0.1)].iter().for_each(|points| paths.add(points));
    assert_near(paths.exponent().unwrap(), 1.7, 1e-9);
    assert_near(WearPaths::full_life(&path(400.0, 0.7), 1.7).unwrap(), 400.0, 1e-9);
    assert_near(WearPaths::full_life(&path(400.0, 1.3), 1.7).unwrap(), 400.0, 1e-3);
    assert_eq!(WearPaths::full_life(&path(400.0, 0.3), 1.7), None);
}
