//! Valid but extreme events, in any order and under changing settings.

use std::panic::catch_unwind;

use rand::rngs::ChaCha8Rng;
use rand::{RngExt, SeedableRng};
use wearline_schemas::Rule;

use crate::support::*;

/// `WEARLINE_SEEDS=100..5000` runs other seeds.
#[test]
fn no_events_or_change_of_settings_break_the_processor() {
    let seeds = std::env::var("WEARLINE_SEEDS").unwrap_or("0..40".to_owned());
    let (first, end) = seeds.split_once("..").expect("a range such as 100..5000");
    let fails = |seed: &u64| {
        let mut random = ChaCha8Rng::seed_from_u64(*seed);
        let input: Vec<u8> =
            (0..if seed.is_multiple_of(16) { 30_000 } else { 4000 }).map(|_| random.random()).collect();
        catch_unwind(|| crate::scenario::check(&input)).is_err()
    };
    let failed: Vec<u64> = (first.parse().unwrap()..end.parse().unwrap()).filter(fails).collect();
    assert!(failed.is_empty(), "seeds {failed:?}");
}

#[test]
fn a_longer_window_keeps_the_readings_in_order() {
    let minute = |(value, minute): (f64, u32)| play(f64::from(minute) * MINUTE, value);
    let mut rig = Rig::after(BEARING, [7.8, 8.1, 8.1, 8.1, 8.1].into_iter().zip(0..).map(minute));
    for (window, next) in [("1h", 5), ("1h", 70), ("1s", 71), ("1d", 72), ("1m", 73)] {
        rig.restart_with(&format!("window = '{window}'\n{BEARING}"));
        rig.tick(0.0);
        rig.feed([minute((8.1, next))]);
        assert!((0.0..5.0 * MINUTE).contains(&hour_of(rig.parameter("play").due)), "{window}");
    }
    assert_eq!(rig.history(Rule::MaintenanceLevel), (vec![MINUTE], vec![]));
}
