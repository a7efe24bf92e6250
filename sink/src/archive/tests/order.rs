//! States with one time keep their order of arrival.

use rand::rngs::ChaCha8Rng;
use rand::{RngExt, SeedableRng};
use wearline_schemas::{MachineState, StateSignal};

use super::*;

/// Writes one state as a checkpoint of its own. `padding` decides the size of its file.
fn write_state(archive: &Archive, index: usize, padding: usize, has_signal: bool) -> String {
    let mut random = ChaCha8Rng::seed_from_u64(index as u64);
    let reason: String = (0..8 + padding).map(|_| random.random_range('a'..='z')).collect();
    let state = [MachineState::Fault, MachineState::Running][index % 2];
    let signal = has_signal.then_some(StateSignal { name: "word", faults_only: false });
    let body = Body::State { state, element: None, reason: Some(&reason), signal };
    let event = Event::new("press", at(0, 0), body);
    archive.write(&rows_of([&event], false), 0, &format!("{index:03}")).unwrap();
    event.to_json()
}

fn compact(archive: &Archive) {
    assert!(archive.compact(0, at(1, 0), &|| Some(Vec::new())).unwrap().finished);
}

#[test]
fn files_of_any_sizes_are_merged_in_their_order_of_arrival() {
    for seed in 0..5 {
        let (store, mut random) = (TestStore::new(), ChaCha8Rng::seed_from_u64(seed));
        let (archive, mut sent) = (store.archive(), Vec::new());
        for index in 0..40 {
            sent.push(write_state(&archive, index, random.random_range(0..150), random.random_bool(0.5)));
            if random.random_bool(0.1) {
                compact(&archive);
            }
            assert_eq!(read(&archive), sent);
        }
        compact(&archive);
        assert_eq!((store.files(Table::States).len(), read(&archive)), (1, sent));
    }
}

#[test]
fn a_damaged_file_that_is_restored_still_has_its_place() {
    let store = TestStore::new();
    let sent: Vec<_> = (0..5).map(|index| write_state(&store.archive(), index, 0, false)).collect();
    let (location, intact) = store.everything().remove(2);
    store.replace(&location, Vec::new());
    compact(&store.archive());
    assert_eq!(store.files(Table::States).len(), 3);
    store.replace(&location, intact);
    compact(&store.archive());
    assert_eq!((store.files(Table::States).len(), read(&store.archive())), (1, sent));
}
