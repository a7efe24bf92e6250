//! The anomaly detector on simulated signals.

use std::f64::consts::TAU;

use rand::rngs::StdRng;
use rand::{RngExt, SeedableRng};
use rand_distr::StandardNormal;
use wearline_models::anomaly::{Finding, Monitor, Observation, PartnerSearch, Reference};

const MINUTE: f64 = 1.0 / 60.0;

fn normal(seed: u64) -> impl FnMut() -> f64 {
    let mut rng = StdRng::seed_from_u64(seed);
    move || rng.sample(StandardNormal)
}

fn show(monitor: &mut Monitor, hours: f64, value: f64) {
    monitor.prepare(Observation { hours, hour_of_week: (hours % 168.0) as u8, value, is_running: true });
    monitor.judge(None, 25);
}

/// The window in which the first anomaly begins. `value` takes the window's number.
fn first_anomaly(windows: u32, gap: f64, mut value: impl FnMut(f64) -> f64) -> Option<(u32, Reference)> {
    let mut monitor = Monitor::default();
    (0..windows).find_map(|at| {
        show(&mut monitor, f64::from(at) * gap, value(at.into()));
        if let Finding::Anomalous(deviation) = monitor.finding() { Some((at, deviation.reference)) } else { None }
    })
}

#[test]
fn noise_is_no_anomaly_even_if_it_is_skewed_or_correlated() {
    for seed in 0..10 {
        let (mut noise, mut wander) = (normal(seed), 0.0);
        assert_eq!(first_anomaly(40_000, MINUTE, |_| 50.0 + noise()), None);
        assert_eq!(first_anomaly(40_000, MINUTE, |_| (0.5 * noise()).exp()), None);
        let correlated = |_| {
            wander = 0.98 * wander + 0.2 * noise();
            50.0 + wander + 0.2 * noise()
        };
        assert_eq!(first_anomaly(40_000, MINUTE, correlated), None);
    }
}

#[test]
fn the_first_day_of_a_daily_cycle_is_no_anomaly_whenever_it_begins() {
    for hour in 0..24 {
        let mut noise = normal(hour);
        let daily = |at: f64| 55.0 + 8.0 * (TAU * (at * MINUTE + hour as f64) / 24.0).sin() + 0.5 * noise();
        assert_eq!(first_anomaly(3000, MINUTE, daily), None, "from hour {hour}");
    }
}

#[test]
fn a_drift_that_the_band_follows_is_still_seen() {
    let mut noise = normal(1);
    let (at, reference) = first_anomaly(100_000, MINUTE, |at| 50.0 + 0.5 * at / 1440.0 + noise()).unwrap();
    assert_eq!(reference, Reference::Past);
    assert!(at < 14 * 1440, "{at}");
}

#[test]
fn a_failing_bearing_is_not_taken_for_the_first_start() {
    let mut noise = normal(2);
    let rms = |at: f64| 0.5 * ((at - 300.0).max(0.0) / 50.0).exp() * (1.0 + 0.03 * noise());
    assert!((300..400).contains(&first_anomaly(450, MINUTE, rms).unwrap().0));
}

#[test]
fn a_first_stop_that_outlasts_a_long_weekend_is_an_anomaly() {
    let mut noise = normal(3);
    let (at, _) = first_anomaly(1000, 0.25, |at| if at < 300.0 { 50.0 } else { 10.0 } + 0.3 * noise()).unwrap();
    assert!((300 + 96 * 4..330 + 96 * 4).contains(&at), "{at}");
}

#[test]
fn a_changing_load_is_not_taken_for_starts_and_stops() {
    for start in 0..24 {
        let (mut monitor, mut noise) = (Monitor::default(), normal(start));
        for hours in (0..2000).map(|at| start as f64 + f64::from(at) / 6.0) {
            show(&mut monitor, hours, 100.0 + 40.0 * (hours / 1.7).sin() + 20.0 * (hours / 0.61).sin() + noise());
        }
        let (low, high) = monitor.normal_range().unwrap();
        assert!((f64::midpoint(low, high) - 100.0).abs() < 5.0, "from hour {start}: {low} to {high}");
    }
}

#[test]
fn a_shift_moves_the_band_and_is_no_anomaly() {
    let (mut monitor, mut noise) = (Monitor::default(), normal(4));
    (0..400).for_each(|at| show(&mut monitor, at.into(), 50.0 + noise()));
    let (low, _) = monitor.normal_range().unwrap();
    monitor.shift(20.0);
    assert!((monitor.normal_range().unwrap().0 - low - 20.0).abs() < 1e-9);
    (400..450).for_each(|at| show(&mut monitor, at.into(), 70.0 + noise()));
    assert_eq!(monitor.finding(), Finding::Normal);
}

#[test]
fn a_partner_is_found_among_300_signals() {
    let (mut search, mut noise) = (PartnerSearch::default(), normal(5));
    let found = (0..4000).find_map(|_| {
        let (load, other) = (noise(), noise());
        search.follow((10, 300), load + 0.1 * noise(), None, |at| Some(if at == 170 { -3.0 * load } else { other }))
    });
    assert_eq!(found, Some(170));
}

#[test]
fn extreme_values_and_gaps_give_finite_figures() {
    let values = [0.0, 1e30, -1e30, 1e-300, -1e-300, 5e-324, 1.0, 1.0 + f64::EPSILON];
    for seed in 0..100 {
        let (mut rng, mut monitor, mut hours) = (StdRng::seed_from_u64(seed), Monitor::default(), 0.0);
        let mut choices = &values[..];
        monitor.reset_relation(true);
        for _ in 0..2000 {
            if rng.random_bool(0.005) {
                let from = rng.random_range(0..values.len() - 1);
                choices = &values[from..from + 2];
            }
            hours += if rng.random_bool(0.01) { 1e4 } else { [1e-6, MINUTE, 1.0][seed as usize % 3] };
            let [value, partner] = [(); 2].map(|()| choices[rng.random_range(0..choices.len())]);
            monitor.prepare(Observation { hours, hour_of_week: (hours % 168.0) as u8, value, is_running: true });
            monitor.judge(Some(partner), 25);
            assert!((0.0..=1.0).contains(&monitor.learned(25)));
            assert!(monitor.normal_range().is_none_or(|(low, high)| low <= high && (high - low).is_finite()));
            if let Finding::Anomalous(each) = monitor.finding() {
                assert!((each.value - each.expected).is_finite());
            }
        }
    }
}
