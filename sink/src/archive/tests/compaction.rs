use std::cell::Cell;

use rand::rngs::ChaCha8Rng;
use rand::{RngExt, SeedableRng};

use super::*;

fn checkpoint(day: i64, index: i64) -> [Event<'static>; 3] {
    // The second reading runs backwards, so that the files interleave.
    [reading("a", at(day, index), 1.0), reading("b", at(day, 999 - index), 2.0), stop(at(day, index), "jam")]
}

fn write(archive: &Archive, partition: i32, day: i64, indices: Range<i64>) -> Vec<String> {
    let write_one = |index| {
        archive.write(&rows_of(&checkpoint(day, index), false), partition, &format!("{day}-{index:03}")).unwrap();
        json(&checkpoint(day, index))
    };
    sorted(indices.flat_map(write_one).collect())
}

fn compact(archive: &Archive) -> usize {
    let report = archive.compact(0, at(1, 0), &|| Some(Vec::new())).unwrap();
    assert!(report.finished);
    report.replaced_files
}

#[test]
fn a_finished_day_becomes_one_sorted_file_and_nothing_else_is_touched() {
    let store = TestStore::new();
    let archive = store.archive();
    write(&archive, 0, 1, 0..2);
    write(&archive, 10, 0, 100..102);
    write(&archive, 1, 0, 200..202);
    let others = store.everything();
    write(&archive, 0, 0, 0..40);
    let before = sorted(read(&archive));

    compact(&archive);
    let (merged, untouched): (Vec<_>, Vec<_>) = store.everything().into_iter().partition(|(it, _)| it.is_merged());
    assert!(merged.len() == 2 && untouched == others);
    assert_eq!(sorted(read(&archive)), before);
    assert!(read(&archive)[..80].is_sorted());
}

#[test]
fn a_pass_that_stops_at_any_step_loses_nothing_and_the_next_finishes_it() {
    let original = TestStore::new();
    let events = write(&original.archive(), 0, 0, 0..8);
    let disturbed = |disturb: &dyn Fn(&Arc<TestStore>) -> bool| {
        let store = TestStore::new();
        original.everything().into_iter().for_each(|(location, content)| store.replace(&location, content));
        let stopped = disturb(&store);
        store.fail_at(None);
        assert_eq!(sorted(read(&store.archive())), events, "a replay skips replaced files");
        compact(&store.archive());
        let tables = [Table::Readings, Table::Stops].map(|table| (store.files(table).len(), store.rows(table)));
        assert_eq!(tables, [(1, 16), (1, 8)]);
        stopped
    };
    let fail_at = |step| {
        disturbed(&|store| {
            store.fail_at(Some(step));
            store.archive().compact(0, at(1, 0), &|| Some(Vec::new())).is_err()
        })
    };
    assert!((0..).take_while(|&step| fail_at(step)).count() > 80);

    let refuse_at = |question| {
        disturbed(&|store| {
            let asked = Cell::new(0);
            let may_proceed = || {
                store.take_calls("");
                (asked.replace(asked.get() + 1) < question).then(Vec::new)
            };
            let finished = store.archive().compact(0, at(1, 0), &may_proceed).unwrap().finished;
            assert!(finished || store.take_calls("").is_empty(), "nothing happens once `may_proceed` says no");
            !finished
        })
    };
    // Once after the listing, and twice for each of three merges.
    assert_eq!((0..).take_while(|&question| refuse_at(question)).count(), 7);
}

#[test]
fn a_pass_that_is_ended_at_any_step_leaves_no_row_doubled() {
    let is_cut_short_at = |question| {
        let store = TestStore::new();
        let (archive, asked) = (store.archive(), Cell::new(0));
        write(&archive, 0, 0, 0..8);
        let may_proceed = || {
            if asked.replace(asked.get() + 1) == question {
                archive.stop_compaction();
            }
            Some(Vec::new())
        };
        let finished = archive.compact(0, at(1, 0), &may_proceed).unwrap().finished;
        assert_eq!([Table::Readings, Table::Stops].map(|table| store.rows(table)), [16, 8]);
        assert!(asked.get() <= question + 2, "no further merge is begun");
        !finished
    };
    assert_eq!((0..).take_while(|&question| is_cut_short_at(question)).count(), 7);
}

#[test]
fn a_file_that_a_paused_instance_writes_again_is_removed_even_after_further_merges() {
    let store = TestStore::new();
    let archive = store.archive();
    write(&archive, 0, -30, 0..3);
    compact(&archive);
    write(&archive, 0, -30, 3..5);
    compact(&archive);
    write(&store.archive(), 0, -30, 0..1);
    assert_eq!((store.rows(Table::Readings), read(&archive).len()), (12, 15));
    assert_eq!((compact(&archive), store.rows(Table::Readings)), (2, 10));
}

#[test]
fn merged_files_that_share_rows_become_one() {
    for (ours, theirs) in [(0..3, 0..2), (0..3, 2..4)] {
        let (store, paused) = (TestStore::new(), TestStore::new());
        for (store, indices) in [(&store, ours.clone()), (&paused, theirs.clone())] {
            write(&store.archive(), 0, 0, indices);
            compact(&store.archive());
        }
        paused.everything().into_iter().for_each(|(location, content)| store.replace(&location, content));
        compact(&store.archive());
        let checkpoints = ours.end.max(theirs.end) as usize;
        assert_eq!((store.everything().len(), store.rows(Table::Readings)), (2, 2 * checkpoints));
        assert_eq!(store.rows(Table::Stops), checkpoints);
    }
}

#[test]
fn late_events_are_merged_with_each_other_and_a_big_file_stays() {
    let store = TestStore::new();
    let archive = store.archive();
    let mut random = ChaCha8Rng::seed_from_u64(1);
    let noise: Vec<_> = (0..160_000)
        .map(|index| reading("big", at(0, index / 2) + Span::from_micros(index), random.random()))
        .collect();
    archive.write(&rows_of(&noise, false), 0, "big").unwrap();
    let big = store.files(Table::Readings).remove(0);
    for round in 0..3 {
        write(&archive, 0, 0, round * 2..round * 2 + 2);
        compact(&archive);
        let files = store.files(Table::Readings);
        assert!(files.len() == 2 && files.contains(&big), "{files:?}");
    }
    compact(&archive);
    store.take_calls("");
    compact(&archive);
    assert_eq!(store.take_calls("").len(), Table::ALL.len(), "a compacted day is only listed");
}

#[test]
fn one_pass_a_day_lists_all_days_and_the_others_only_those_that_may_have_changed() {
    let store = TestStore::new();
    write(&store.archive(), 0, -900, 0..1);
    let archive = store.archive();
    let first_listed = |now| {
        store.take_calls("");
        archive.compact(0, now, &|| Some(Vec::new())).unwrap();
        store.take_calls("list readings").concat().replace("list readings from date=", "")
    };
    assert_eq!(first_listed(at(0, 0)), "0001-01-01");
    assert_eq!(first_listed(at(0, 60)), "2025-12-29");
    write(&archive, 0, -900, 1..2);
    assert_eq!(first_listed(at(0, 120)), "2023-07-20");
    assert_eq!(store.files(Table::Readings).len(), 1);
    assert_eq!(
        [1, 1, 2, 2].map(|day| first_listed(at(day, 0))),
        ["0001-01-01", "2023-07-20", "0001-01-01", "2025-12-31"]
    );
}

#[test]
fn retention_deletes_a_day_once_all_of_it_is_too_old() {
    let folder = tempfile::tempdir().unwrap();
    let retention = Some(Span::from_days(2));
    let archive =
        Archive::open(&ArchiveSettings { retention, compact: false, ..Default::default() }, folder.path()).unwrap();
    let days = [0, 1, 2].map(|day| write(&archive, 0, day, 0..2));
    let others = write(&archive, 1, -1, 0..1);
    let pass = |now| archive.compact(0, now, &|| Some(Vec::new())).unwrap().has_expired_events;
    assert_eq!((pass(at(3, -1)), pass(at(3, 0))), (false, true));
    assert_eq!(archive.remove_events(&archive.expired_events(0..1, at(3, 0)).unwrap().unwrap()), Ok(4));
    assert_eq!(sorted(read(&archive)), sorted([&days[1][..], &days[2], &others].concat()));
    assert!(!folder.path().join("readings/date=2026-01-05").exists());
}

#[test]
fn the_files_of_a_stem_that_may_be_written_again_are_not_merged() {
    let store = TestStore::new();
    let archive = store.archive();
    write(&archive, 0, 0, 0..3);
    assert!(archive.compact(0, at(1, 0), &|| Some(vec!["0-002".to_owned()])).unwrap().finished);
    write(&archive, 0, 0, 2..3);
    assert_eq!((store.files(Table::Readings).len(), store.rows(Table::Readings)), (2, 6));
    compact(&archive);
    assert_eq!((store.files(Table::Readings).len(), store.rows(Table::Readings)), (1, 6));
}

#[test]
fn any_instance_removes_what_an_interrupted_merge_has_replaced() {
    let store = TestStore::new();
    for partition in [1, 10] {
        write(&store.archive(), partition, 0, 0..3);
        store.archive().compact(partition, at(1, 0), &|| Some(Vec::new())).unwrap();
        write(&store.archive(), partition, 0, 1..4);
    }
    assert_eq!(store.rows(Table::Readings), 24);
    store.archive().remove_replaced(0..100).unwrap();
    assert_eq!((store.files(Table::Readings).len(), store.rows(Table::Readings)), (4, 16));
}

#[test]
fn retention_alone_writes_nothing_and_keeps_the_files_of_a_replay() {
    let store = TestStore::new();
    let archive = Archive::new(store.clone(), true, Some(Span::from_days(2)));
    write(&archive, 0, 0, 0..2);
    write(&archive, 7, 0, 2..3);
    let kept = [write(&archive, 0, 1, 0..2), write(&archive, 99_999, 0, 3..4)].concat();
    store.take_calls("");
    assert!(archive.expired_events(0..99_999, at(3, -1)).unwrap().is_none());
    assert_eq!(archive.remove_events(&archive.expired_events(0..99_999, at(3, 0)).unwrap().unwrap()), Ok(6));
    assert!(store.take_calls("create").is_empty());
    assert_eq!(sorted(read(&archive)), sorted(kept));
}

#[test]
fn nothing_is_written_where_the_archive_was_until_it_is_back_or_a_new_one_is_accepted() {
    let folder = tempfile::tempdir().unwrap();
    let [root, away, other] = ["mount", "away", "other"].map(|name| folder.path().join(name));
    let start = |root| {
        let archive = in_folder(root);
        archive.watch_mount(folder.path());
        archive
    };
    let try_write = |archive: &Archive| archive.write(&rows_of(&checkpoint(0, 9), false), 0, "late");
    // As release 1 left it.
    write(&in_folder(&root), 0, 0, 0..1);
    let running = start(&root);
    write(&running, 0, 0, 1..2);

    std::fs::rename(&root, &away).unwrap();
    assert!(try_write(&running).is_err() && !root.exists());
    std::fs::create_dir(&root).unwrap();
    let restarted = start(&root);
    assert!(try_write(&restarted).unwrap_err().0.contains("Mount its disk"));
    assert_eq!(std::fs::read_dir(&root).unwrap().count(), 0);

    std::fs::rename(&away, &root).unwrap();
    try_write(&restarted).unwrap();
    assert_eq!(read(&restarted).len(), 9);

    try_write(&start(&other)).unwrap();
    std::fs::remove_dir_all(&other).unwrap();
    assert!(try_write(&start(&other)).is_err());
    std::fs::create_dir(&other).unwrap();
    std::fs::write(other.join(".wearline-archive"), "").unwrap();
    try_write(&start(&other)).unwrap();
}
