//! The order of arrival, repeats and ticks change nothing.

use rand::rngs::ChaCha8Rng;
use rand::seq::SliceRandom;
use rand::{RngExt, SeedableRng};
use wearline_processor::Verdict;
use wearline_schemas::{Projection, Span};

use crate::simulated::{SETTINGS, Simulated};
use crate::support::*;

/// Alerts and notices are raised on what is known at the time, so they and all that quotes them do depend on the order.
fn figures(rig: &mut Rig) -> Projection {
    let mut projection =
        Projection { id: String::new(), alerts: Vec::new(), notices: Vec::new(), verdict: None, ..rig.projection() };
    projection.elements.iter_mut().for_each(|element| element.work = None);
    projection
}

/// Sends each event, and a fifth of them twice. No event may be new twice.
fn with_repeats(events: &[StaticEvent], random: &mut ChaCha8Rng) -> Rig {
    let mut rig = Rig::new(SETTINGS);
    for (at, event) in events.iter().enumerate() {
        assert_ne!(rig.send(*event), Verdict::Duplicate, "{event:?}");
        if random.random_bool(0.2) {
            assert_ne!(rig.send(events[random.random_range(at.saturating_sub(20)..=at)]), Verdict::New);
        }
    }
    rig
}

#[test]
fn a_short_history_may_come_in_any_order() {
    for seed in 0..60 {
        let mut events = Simulated { hours: 200.0, step_hours: 4.0, life_hours: 1e3, is_rough: false }.events(seed);
        let clean = figures(&mut Rig::after(SETTINGS, events.iter().copied()));
        let mut random = ChaCha8Rng::seed_from_u64(seed);
        events.shuffle(&mut random);
        assert_eq!(figures(&mut with_repeats(&events, &mut random)), clean, "seed {seed}");
    }
}

#[test]
fn a_long_history_may_be_shuffled_locally() {
    for seed in 0..8 {
        let mut events = Simulated { hours: 280.0, step_hours: 0.25, life_hours: 300.0, is_rough: false }.events(seed);
        events.retain(|event| !matches!(event.body, wearline_schemas::Body::Usage { .. }));
        let clean = figures(&mut Rig::after(SETTINGS, events.iter().copied()));
        let mut random = ChaCha8Rng::seed_from_u64(seed);
        events.chunks_mut(25).for_each(|chunk| chunk.shuffle(&mut random));
        assert_eq!(figures(&mut with_repeats(&events, &mut random)), clean, "seed {seed}");
    }
}

#[test]
fn readings_and_replacements_of_several_lives_may_come_in_any_order() {
    let wear = |hour: f64| 0.3 * (hour % 20.0) + 0.01 * (hour % 3.0);
    let mut events = [hourly(0..=32, wear), vec![replace(0.0, "bearing"), replace(20.0, "bearing")]].concat();
    events.sort_by_key(|event| event.time);
    let clean = figures(&mut Rig::after(BEARING, events.iter().copied()));
    for seed in 0..200 {
        events.shuffle(&mut ChaCha8Rng::seed_from_u64(seed));
        assert_eq!(figures(&mut Rig::after(BEARING, events.iter().copied())), clean, "seed {seed}");
    }
}

#[test]
fn six_hours_of_backlog_are_fitted_at_their_own_times() {
    let mut random = ChaCha8Rng::seed_from_u64(1);
    let mut jittered = |step: u32| {
        let hours = f64::from(step) / 360.0 + random.random_range(0.0..SECOND);
        play(hours, 0.1 * hours + random.random_range(0.0..0.1))
    };
    let events: Vec<_> = (0..24 * 360).map(&mut jittered).collect();
    let mut late = Rig::after(BEARING, [&events[..3600], &events[5760..]].concat());
    assert!(events[3600..5760].iter().all(|event| late.send(*event) == Verdict::New));
    assert!(events[8000..].iter().all(|event| late.send(*event) != Verdict::New));
    assert_eq!(figures(&mut late), figures(&mut Rig::after(BEARING, events)));
}

#[test]
fn events_at_one_instant_may_come_in_either_order() {
    for seed in 0..10 {
        let mut events = Simulated { hours: 300.0, step_hours: 0.5, life_hours: 120.0, is_rough: false }.events(seed);
        let clean = figures(&mut Rig::after(SETTINGS, events.iter().copied()));
        events.chunk_by_mut(|one, next| one.time == next.time).for_each(<[_]>::reverse);
        assert_eq!(figures(&mut Rig::after(SETTINGS, events)), clean, "seed {seed}");
    }
}

#[test]
fn ticks_between_windows_change_no_alert_and_ticks_anywhere_change_no_figure() {
    for seed in 0..10 {
        let events = Simulated { hours: 300.0, step_hours: 0.4, life_hours: 120.0, is_rough: true }.events(seed);
        let (mut replayed, mut live, mut ticked_always) = (Rig::new(SETTINGS), Rig::new(SETTINGS), Rig::new(SETTINGS));
        replayed.out.with_projections = false;
        replayed.feed(events.iter().copied());
        let window = |event: &StaticEvent| event.time.floor(Span::from_minutes(60));
        events.chunk_by(|one, next| window(one) == window(next)).for_each(|events| live.feed(events.iter().copied()));
        events.iter().for_each(|event| ticked_always.feed([*event]));
        assert!(replayed.alerts().len() > 10 && replayed.published().is_empty());
        assert_eq!(live.alerts(), replayed.alerts(), "seed {seed}");
        assert_eq!(*live.published().last().unwrap(), &replayed.projection(), "seed {seed}");
        assert_eq!(figures(&mut ticked_always), figures(&mut replayed), "seed {seed}");
    }
}
