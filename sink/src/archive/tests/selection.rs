//! Reading a few machines, or one type of event.

use std::collections::BTreeSet;
use std::path::Path;

use rand::rngs::ChaCha8Rng;
use rand::{RngExt, SeedableRng};
use wearline_schemas::EventType;

use super::round_trip::random_event;
use super::*;
use crate::archive::Selection;

fn only(machine: &str) -> Selection {
    Selection { machines: Some([machine.to_owned()].into()), event_type: None }
}

fn selected(archive: &Archive, selection: &Selection) -> Vec<String> {
    let mut seen = CollectedEvents::default();
    archive.read_selected(selection, &mut seen, &|_| {}).unwrap();
    sorted(seen.0)
}

#[test]
fn a_selection_gives_exactly_its_events() {
    let (archive, mut random) = (TestStore::new().archive(), ChaCha8Rng::seed_from_u64(1));
    assert_eq!((selected(&archive, &only("a")), archive.machines()), (Vec::new(), Ok(BTreeSet::new())));
    let mut events: Vec<_> = (0..600).map(|serial| random_event(&mut random, serial)).collect();
    events.iter_mut().step_by(3).for_each(|event| event.details.by = Some("Olena"));
    for (index, some) in events.chunks(200).enumerate() {
        archive.write(&rows_of(some, false), index as i32 % 2, &index.to_string()).unwrap();
    }
    archive.compact(0, at(9, 0), &|| Some(Vec::new())).unwrap();
    let machines = archive.machines().unwrap();
    assert_eq!(machines, events.iter().map(|event| event.machine.to_owned()).collect());
    for machine in machines.iter().map(String::as_str).chain(["aa"]) {
        for event_type in [None, Some(EventType::Stop), Some(EventType::Reading)] {
            let own =
                events.iter().filter(|it| it.machine == machine && event_type.is_none_or(|of| of == it.event_type()));
            assert_eq!(selected(&archive, &Selection { event_type, ..only(machine) }), sorted(json(own)));
        }
    }
}

#[test]
fn one_machine_of_a_thousand_takes_only_its_own_row_group() {
    let (store, mut random) = (TestStore::new(), ChaCha8Rng::seed_from_u64(1));
    let archive = store.archive();
    for partition in 0..2 {
        let mut rows = Rows::default();
        for machine in (partition..1000).step_by(2).map(|index| format!("m{index:03}")) {
            (0..500).for_each(|minute| {
                rows.event(&reading(&machine, at(0, minute * 60), random.random()), at(0, 0), false)
            });
        }
        archive.write(&rows, partition, "a").unwrap();
    }
    let file = &store.files(Table::Readings)[0];
    let group_bytes = file.bytes / (FileReader::open(&*store, file).unwrap().machines().unwrap().len() as u64 - 1);
    assert!(group_bytes < file.bytes / 6);
    let reads = |read: &dyn Fn()| {
        store.take_calls("");
        store.bytes_read.store(0, Ordering::Relaxed);
        read();
        (store.take_calls("read").len(), store.bytes_read.load(Ordering::Relaxed))
    };
    let (tail_bytes, read_one) = (64 << 10, || assert_eq!(selected(&archive, &only("m400")).len(), 500));
    let (calls, bytes) = reads(&read_one);
    assert!(calls == 3 && bytes <= 2 * tail_bytes + group_bytes, "two footers and a row group: {calls}, {bytes}");
    assert_eq!(reads(&read_one), (2, bytes - tail_bytes), "the other partition's file is now known to lack it");
    assert_eq!(reads(&|| assert_eq!(archive.machines().unwrap().len(), 1000)), (2, 2 * tail_bytes));
}

#[test]
fn compaction_at_any_moment_hides_no_selected_event() {
    let mut events: Vec<_> =
        (0..6).flat_map(|it| [reading("press", at(it % 2, it), 1.0), stop(at(0, it), "jam")]).collect();
    events.iter_mut().step_by(3).for_each(|event| event.details.note = Some("why"));
    for call in 0..45 {
        let memory = Arc::new(InMemory::new());
        let (store, owner) = (TestStore::over(memory.clone()), Archive::with_store(memory));
        for (index, some) in events.chunks(3).enumerate() {
            owner.write(&rows_of(some, false), 0, &index.to_string()).unwrap();
        }
        let mut calls = 0..;
        store.before_call(move |_| {
            if calls.next() == Some(call) {
                owner.compact(0, at(9, 0), &|| Some(Vec::new())).unwrap();
            }
        });
        let mut seen = selected(&store.archive(), &only("press"));
        seen.dedup();
        assert_eq!(seen, sorted(json(&events)), "call {call}");
    }
}

#[test]
fn release_1s_files_are_selected_by_their_statistics() {
    let archive = in_folder(&Path::new(env!("CARGO_MANIFEST_DIR")).join("tests/fixtures/archive-1"));
    let each = archive.machines().unwrap().into_iter().flat_map(|machine| selected(&archive, &only(&machine)));
    assert_eq!(sorted(each.collect()), sorted(read(&archive)));
}
