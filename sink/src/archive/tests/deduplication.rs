use super::*;
use crate::encode::tests::samples;

#[test]
fn a_possible_duplicate_is_kept_only_if_it_is_nowhere_else() {
    let archive = TestStore::new().archive();
    let archived = [reading("press", at(0, 1), 1.0), stop(at(0, 1), "jam")];
    archive.write(&rows_of(&archived, false), 3, "a").unwrap();

    let certain = [reading("press", at(0, 2), 2.0), stop(at(0, 2), "tear")];
    let fresh = [reading("press", at(0, 0), 3.0), reading("other", at(0, 1), 1.0), stop(at(0, 1), "corrected")];
    // Each of these differs from another reading with its time only in its value, quality or id.
    let Body::Reading { element, parameter, .. } = archived[0].body else { unreachable!() };
    let bad = Body::Reading { element, parameter, value: 1.0, quality: Quality::Bad };
    let different = [
        reading("press", at(0, 1), 9.0),
        reading("press", at(0, 2), 9.0),
        reading("press", at(0, 0), 9.0),
        Event { body: bad, ..archived[0] },
        Event { id: Some("another"), ..archived[0] },
    ];
    let mut rows = Rows::default();
    for event in [&fresh[..], &different, &archived, &certain, &fresh, &different].concat() {
        rows.event(&event, at(9, 0), true);
    }
    certain.iter().for_each(|event| rows.event(event, at(9, 0), false));
    archive.write(&rows, 0, "b").unwrap();
    assert_eq!(sorted(read(&archive)), sorted(json(&[&archived[..], &certain, &fresh, &different].concat())));
}

#[test]
fn a_second_replay_adds_no_file() {
    let store = TestStore::new();
    let replay = |stem| {
        let mut rows = Rows::all_possible_duplicates();
        [reading("press", at(0, 1), 1.0), stop(at(1, 1), "jam")]
            .iter()
            .for_each(|event| rows.event(event, at(9, 0), false));
        samples().iter().for_each(|(_, output)| rows.output(output, at(0, 0)));
        store.archive().write(&rows, 0, stem).unwrap();
        store.everything()
    };
    let first = replay("a");
    assert_eq!(first.len(), 5);
    assert!(replay("b") == first);
}

#[test]
fn only_files_that_may_hold_the_row_are_opened_again() {
    let store = TestStore::new();
    let archive = store.archive();
    for hour in 0..10 {
        let events = [reading("press", at(0, hour * 3600), 1.0), reading("press", at(0, hour * 3600 + 60), 1.0)];
        archive.write(&rows_of(&events, false), 0, &format!("hour-{hour}")).unwrap();
    }
    assert_eq!(store.take_calls("read"), [""; 0], "rows that are certainly new need no search");
    let duplicate = rows_of(&[reading("press", at(0, 7200), 1.0)], true);
    archive.write(&duplicate, 0, "a").unwrap();
    assert_eq!(store.take_calls("read").len(), 10);
    archive.write(&duplicate, 0, "b").unwrap();
    assert_eq!(store.take_calls("read"), ["read readings/date=2026-01-05/p0-hour-2.parquet"]);
    assert_eq!(store.rows(Table::Readings), 20);
}

/// Another partition's files, which its owner merges just before the store's `call`th call.
fn merged_at_call(events: &[Event], call: usize) -> Arc<TestStore> {
    let memory = Arc::new(InMemory::new());
    let (store, owner) = (TestStore::over(memory.clone()), Archive::with_store(memory));
    for (index, event) in events.iter().enumerate() {
        owner.write(&rows_of([event], false), 1, &index.to_string()).unwrap();
    }
    let mut calls = 0..;
    store.before_call(move |_| {
        if calls.next() == Some(call) {
            assert_eq!(owner.compact(1, at(9, 0), &|| Some(Vec::new())).unwrap().replaced_files, 3);
        }
    });
    store
}

#[test]
fn compaction_at_any_moment_hides_no_row_from_a_search_or_a_replay() {
    let events = [0, 1, 2].map(|second| reading("press", at(0, second), 1.0));
    for call in 0..6 {
        let store = merged_at_call(&events, call);
        store.archive().write(&rows_of(&events, true), 0, "a").unwrap();
        assert_eq!(store.rows(Table::Readings), 3, "call {call}");

        let mut seen = sorted(read(&merged_at_call(&events, call).archive()));
        seen.dedup();
        assert_eq!(seen, json(&events), "call {call}");
    }
}

#[test]
fn rows_from_a_restored_state_are_written_only_where_the_archive_lacks_them() {
    let store = TestStore::new();
    let archive = store.archive();
    let events = [reading("a", at(0, 0), 1.0), stop(at(0, 1), "jam"), reading("a", at(0, 2), 1.0)];
    archive.write(&rows_of(&events[..2], false), 0, "first").unwrap();
    let mut restored = rows_of(&events, false);
    restored.mark_possible_duplicates();
    archive.write(&restored, 0, "second").unwrap();
    assert_eq!(sorted(read(&archive)), sorted(json(&events)));

    archive.write(&rows_of(&events, false), 1, "elsewhere").unwrap();
    archive.compact(0, at(1, 0), &|| Some(Vec::new())).unwrap();
    let stems = |knows_merged: bool| {
        let mut stems = Vec::new();
        archive.each_stem(&mut |_| knows_merged, &mut |stem, _| stems.push(stem.to_owned())).unwrap();
        sorted(stems)
    };
    assert_eq!(stems(false), ["elsewhere", "elsewhere", "first", "first", "second"]);
    assert_eq!(stems(true), ["elsewhere", "elsewhere", "first"]);
}
