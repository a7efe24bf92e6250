//! Saved state: exact, bounded, versioned, and valid under other settings.

use minicbor::{Decode, Encode};
use rand::rngs::ChaCha8Rng;
use rand::seq::SliceRandom;
use rand::{RngExt, SeedableRng};
use wearline_processor::{Machine, StateError, Verdict};
use wearline_schemas::{Rule, Time};

use crate::simulated::{SETTINGS, Simulated};
use crate::support::*;

#[test]
fn saving_and_loading_at_any_point_changes_no_output() {
    for seed in 0..8 {
        let mut random = ChaCha8Rng::seed_from_u64(seed);
        let hours = if seed == 0 { 2500.0 } else { 200.0 };
        let mut events = Simulated { hours, step_hours: 0.7, life_hours: 90.0, is_rough: true }.events(seed);
        events.chunks_mut(1 + 5 * seed as usize).for_each(|chunk| chunk.shuffle(&mut random));
        let (mut steady, mut restarted) = (Rig::new(SETTINGS), Rig::new(SETTINGS));
        for event in events {
            assert_eq!(restarted.send(event), steady.send(event));
            if random.random_bool(0.05) {
                [&mut steady, &mut restarted].into_iter().for_each(|rig| rig.tick(6.0));
            }
            if random.random_bool(if seed == 0 { 0.01 } else { 0.2 }) {
                restarted.machine.detail(&restarted.plant);
                restarted.restart();
            }
        }
        let differing = steady.out.items.iter().zip(&restarted.out.items).find(|(one, other)| one != other);
        assert_eq!((differing, steady.out.items.len()), (None, restarted.out.items.len()), "seed {seed}");
    }
}

#[test]
fn damaged_and_newer_states_are_refused() {
    let rig = Rig::after(BEARING, hourly(0..=20, |hour| 0.1 * hour));
    let (saved, load) = (rig.saved(), |bytes: &[u8]| Machine::load(bytes, &rig.plant).err());
    for at in 0..saved.len() {
        let mut flipped = saved.clone();
        flipped[at] ^= 1;
        assert!(load(&flipped).is_some() && matches!(load(&saved[..at]), Some(StateError::Damaged(_))), "byte {at}");
    }
    let mut newer = saved;
    newer[4] += 1;
    assert_eq!(load(&newer), Some(StateError::Newer(3)));
}

/// The fields of a saved state, between its six-byte header and its checksum.
fn fields_of(saved: &[u8]) -> &[u8] {
    &saved[6..saved.len() - 8]
}

/// A saved state with a correct checksum.
fn saved_form(version: u16, fields: &[u8]) -> Vec<u8> {
    let mut bytes = [b"WLst", &version.to_le_bytes()[..], fields].concat();
    bytes.extend(twox_hash::XxHash3_64::oneshot(&bytes).to_le_bytes());
    bytes
}

#[test]
fn damage_behind_a_correct_checksum_causes_no_panic() {
    let (plant, mut random) = (plant(SETTINGS), ChaCha8Rng::seed_from_u64(1));
    for (version, saved) in
        [(1, &include_bytes!("../fixtures/busy-1.bin")[..]), (2, include_bytes!("../fixtures/busy-2.bin"))]
    {
        let (fields, load) = (fields_of(saved), |fields: &[u8]| Machine::load(&saved_form(version, fields), &plant));
        let unreadable = Some(StateError::Damaged("its fields cannot be read"));
        assert!(load(fields).is_ok());
        assert_eq!(load(&[fields, &[0]].concat()).err(), unreadable);
        assert_eq!(Machine::load(&saved_form(0, fields), &plant).err(), unreadable);
        for _ in 0..100 {
            let at = random.random_range(0..fields.len());
            assert_eq!(load(&fields[..at]).err(), unreadable, "version {version}, cut at {at}");
            let mut changed = fields.to_vec();
            changed[at] = random.random();
            assert!(load(&changed).err().is_none_or(|error| Some(error) == unreadable), "version {version}, byte {at}");
        }
    }
}

/// Part of a machine as a later release might declare it: most fields removed, and two added.
#[derive(Debug, PartialEq, Encode, Decode)]
#[cbor(map)]
struct LaterMachine {
    #[n(0)]
    name: String,
    #[cbor(n(1000), default)]
    notices: Vec<String>,
    #[n(1001)]
    retired: Option<Time>,
}

#[test]
fn a_field_can_be_added_or_removed_without_a_migration() {
    let mut rig = Rig::after(BEARING, hourly(0..=90, |hour| 0.1 * hour));
    let saved = rig.saved();
    let later: LaterMachine = minicbor::decode(fields_of(&saved)).unwrap();
    assert_eq!(later, LaterMachine { name: "m".to_owned(), notices: Vec::new(), retired: None });

    // This release skips a field that it does not know.
    let mut extended = minicbor::Decoder::new(fields_of(&saved));
    let mut encoder = minicbor::Encoder::new(Vec::new());
    encoder.map(extended.map().unwrap().unwrap() + 1).unwrap().u32(1000).unwrap().encode(["frozen sensor"]).unwrap();
    let extended = [encoder.writer(), &extended.input()[extended.position()..]].concat();
    rig.machine = Machine::load(&saved_form(2, &extended), &rig.plant).unwrap();
    assert_eq!(rig.saved(), saved);

    // It also gives each missing field its default.
    let reduced = minicbor::to_vec(LaterMachine { retired: Some(at(1.0)), ..later }).unwrap();
    rig.machine = Machine::load(&saved_form(2, &reduced), &rig.plant).unwrap();
    assert_eq!(rig.projection(), Rig::new(BEARING).projection());
}

#[test]
fn changed_settings_keep_history_and_open_alerts() {
    let events = hourly(0..=850, |hour| 0.01 * hour)
        .into_iter()
        .chain([failure(3.0, 3.0, "seal"), reading(850.0, "belt", "slack", 1.0)]);
    let mut rig = Rig::after(BEARING, events);
    let open = rig.projection().alerts;
    rig.restart();
    assert!(!rig.machine.needs_flush());

    rig.restart_with(&format!(
        "window = '2h'\n{}[[parameter]]\nname = 'slack'",
        BEARING.replace("limit = 10", "limit = 17")
    ));
    assert!(rig.machine.needs_flush());
    rig.feed([reading(851.0, "belt", "slack", 2.0)]);
    assert_eq!((rig.projection().alerts, rig.reliability().failures), (open, 1));
    assert_eq!((rig.parameter("play").wear, rig.parameter("play").due), (Some(0.5), Some(at(800.0))));
    assert_eq!(rig.parameter("slack").value, Some(2.0));

    rig.restart_with(&BEARING.replace("= 8", "= 16").replace("= 10", "= 20"));
    rig.tick(0.0);
    assert_eq!(rig.history(Rule::MaintenanceLevel), (vec![800.0], vec![850.0]));
    near(hour_of(rig.parameter("play").due), 1600.0, 30.0);
}

#[test]
fn a_parameter_that_leaves_the_settings_loses_its_alerts_and_keeps_its_history() {
    let mut rig = Rig::after(BEARING, hourly(0..=90, |hour| 0.1 * hour));
    let before = rig.parameter("play");
    rig.restart_with("");
    rig.tick(0.0);
    let projection = rig.projection();
    assert!(projection.alerts.is_empty() && projection.elements.is_empty());
    rig.restart_with(BEARING);
    assert_eq!(rig.parameter("play"), before);
}

#[test]
fn a_parameter_stays_under_four_kilobytes() {
    let mut random = ChaCha8Rng::seed_from_u64(1);
    let mut rig = Rig::new(BEARING);
    rig.out.with_projections = false;
    let mut largest = 0;
    for step in 0..30_000 {
        let hours = 3.0 * f64::from(step) + random.random_range(0.0..1.0);
        rig.send(play(hours, 0.0025 * f64::from(step % 3000) + random.random_range(0.0..0.1)));
        largest = largest.max(rig.saved().len());
    }
    println!("largest saved state: {largest} bytes");
    assert!((2000..4096).contains(&largest), "{largest} bytes");
}

#[test]
fn state_levels_off_over_ten_years() {
    let mut events = Simulated { hours: 87_600.0, step_hours: 6.0, life_hours: 2000.0, is_rough: true }.events(1);
    // Enough failures that every element's memory of them fills in the first years.
    let jam = |at: u32| {
        failure(8.0 * f64::from(at) + 5.0, 8.0 * f64::from(at) + 5.2, ["bearing", "belt", "seal"][at as usize % 3])
    };
    events.extend((0..10_950).map(jam));
    events.sort_by_key(|event| event.time);
    let mut rig = Rig::new(SETTINGS);
    rig.out.with_projections = false;
    let mut largest_in_year = [0; 10];
    for days in events.chunks(events.len() / 2000) {
        rig.feed(days.iter().copied());
        rig.out.items.clear();
        let largest = &mut largest_in_year[(hour_of(Some(days[0].time)) / 8760.0).min(9.0) as usize];
        *largest = rig.saved().len().max(*largest);
    }
    println!("largest saved state in each year, in bytes: {largest_in_year:?}");
    assert!(largest_in_year[9] * 100 < largest_in_year[4] * 102, "{largest_in_year:?}");
}

/// The events behind `fixtures/machine-1.bin`, which leave something in every part of the state.
pub(crate) fn fixture_events() -> Vec<StaticEvent> {
    let step = |step: u32| {
        let (hours, wear) = (f64::from(step), f64::from(step % 500) / 500.0);
        let mut events = Vec::from_iter(step.is_multiple_of(500).then(|| replace(hours, "bearing")));
        events.extend([
            play(hours, 9.0 * wear),
            reading(hours, "bearing", "heat", 45.0 + 20.0 * wear),
            usage(hours, hours),
        ]);
        events.extend(step.is_multiple_of(2).then(|| failure(hours + 0.5, hours + 0.75, "seal")));
        events
    };
    (0..=1980)
        .flat_map(step)
        .chain([with_id("7", failure(1980.8, 1980.9, "belt")), with_id("8", usage(1981.0, 1981.0))])
        .collect()
}

#[test]
fn the_stored_state_of_version_1_opens_and_carries_on() {
    let mut fresh = Rig::after(SETTINGS, fixture_events());
    let mut stored = Rig::new(SETTINGS);
    stored.machine = Machine::load(include_bytes!("../fixtures/machine-1.bin"), &stored.plant).unwrap();
    assert_eq!(stored.send(play(1500.0, 0.0)), Verdict::PossibleDuplicate);
    assert_eq!(stored.send(with_id("8", usage(1981.0, 1981.0))), Verdict::PossibleDuplicate);
    for rig in [&mut stored, &mut fresh] {
        rig.feed([with_id("7", failure(1980.8, 1980.9, "bearing")), play(1982.0, 8.7)]);
    }
    assert_eq!(stored.reliability(), fresh.reliability());
    assert_eq!(stored.parameter("play").due, fresh.parameter("play").due);
    assert!(
        stored.projection().alerts.iter().any(|alert| alert.rule == Rule::MaintenanceLevel && alert.time == at(1945.0))
    );
}
