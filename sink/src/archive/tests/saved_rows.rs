//! `Rows::save` and `Rows::load`.

use rand::rngs::ChaCha8Rng;
use rand::{RngExt, SeedableRng};
use twox_hash::XxHash3_64;
use wearline_schemas::{Action, MachineState};

use super::round_trip::random_event;
use super::tables::first_note;
use super::*;
use crate::archive::LoadRowsError;
use crate::encode::tests::samples;

/// [`fixture_rows`], as version 1 saved them. The file stays as it is in every later release.
const VERSION_1: &[u8] = include_bytes!("../../../tests/fixtures/rows-1.bin");

/// The files after `rows` are written to an archive that has the `archived` events.
fn files_of(rows: &Rows, archived: &[Event]) -> Vec<(FileLocation, Bytes)> {
    let store = TestStore::new();
    store.archive().write(&rows_of(archived, false), 1, "earlier").unwrap();
    store.archive().write(rows, 0, "a").unwrap();
    store.everything()
}

fn with_checksum(content: &[u8]) -> Vec<u8> {
    [content, &XxHash3_64::oneshot(content).to_le_bytes()].concat()
}

fn without_checksum(saved: &[u8]) -> Vec<u8> {
    saved[..saved.len() - 8].to_vec()
}

#[test]
fn loaded_rows_give_the_same_files_and_take_further_rows_alike() {
    for seed in 0..4 {
        let mut random = ChaCha8Rng::seed_from_u64(seed);
        let events: Vec<_> = (0..2000).map(|serial| random_event(&mut random, serial)).collect();
        let mut rows = if seed == 0 { Rows::all_possible_duplicates() } else { Rows::default() };
        events[..1800].iter().for_each(|event| rows.event(event, at(9, 0), random.random_bool(0.3)));
        [samples(), samples()].concat().iter().for_each(|(_, output)| rows.output(output, at(3, 7)));

        let saved = rows.save();
        assert!(saved.len() < rows.bytes(), "seed {seed}");
        let mut loaded = Rows::load(&saved).unwrap();
        for event in &events[1800..] {
            [&mut rows, &mut loaded].into_iter().for_each(|rows| rows.event(event, at(8, 0), false));
        }
        // The archive has half of the events already, so each row's flag decides whether it is written.
        let archived: Vec<_> = events.iter().copied().step_by(2).collect();
        assert!(files_of(&loaded, &archived) == files_of(&rows, &archived), "seed {seed}");
    }
    assert!(Rows::load(&Rows::default().save()).unwrap().is_empty());
}

/// Rows of each of release 1's tables. The archive is taken to have the events of [`fixture_archived`].
fn fixture_rows() -> Rows {
    let other = |body| Event { id: Some("e-1"), ..Event::new("Лінія 1", at(1, 5), body) };
    let mut rows = Rows::default();
    for event in [
        reading("press", at(0, 2), 1.25),
        reading("press", at(0, 4), 1.0 / 3.0),
        reading("press", at(0, 3), -70.5),
        other(Body::Reading { element: "belt", parameter: "slip", value: 0.001, quality: Quality::Bad }),
        other(Body::State { state: MachineState::Fault, element: Some("belt"), reason: None, signal: None }),
        other(Body::Maintenance { action: Action::Replace, element: None, parameter: None, task: None }),
        other(Body::Usage { value: 1200.0 }),
        stop(at(0, 9), "tear"),
    ] {
        rows.event(&event, at(2, 0), false);
    }
    fixture_archived().iter().for_each(|event| rows.event(event, at(2, 0), true));
    // The repeated projection is compressed with the first as its dictionary.
    [0, 3, 3, 5].into_iter().for_each(|index| rows.output(&samples()[index].1, at(0, 0)));
    rows
}

fn fixture_archived() -> [Event<'static>; 2] {
    [reading("press", at(0, 1), 1.0), stop(at(0, 1), "jam")]
}

#[test]
fn rows_saved_in_version_1_load() {
    let (loaded, archived) = (Rows::load(VERSION_1).unwrap(), fixture_archived());
    assert_eq!(loaded.last_stop_sequence, at(2, 0).micros() + 1);
    assert!(files_of(&loaded, &archived) == files_of(&fixture_rows(), &archived));
}

#[test]
fn a_cut_or_a_flipped_bit_anywhere_is_damage() {
    for index in 0..VERSION_1.len() {
        let mut flipped = VERSION_1.to_vec();
        flipped[index] ^= 1 << ((index + 1) % 8);
        for bytes in [&VERSION_1[..index], &flipped] {
            assert_eq!(Rows::load(bytes).err(), Some(LoadRowsError::Damaged), "byte {index}");
        }
    }
}

#[test]
fn wrong_content_under_a_valid_checksum_causes_no_panic() {
    let mut random = ChaCha8Rng::seed_from_u64(1);
    let (mut accepted, mut refused) = (0, 0);
    for _ in 0..5000 {
        let mut content = without_checksum(VERSION_1);
        for _ in 0..random.random_range(1..4) {
            let index = random.random_range(0..content.len());
            content[index] = [0, 1, 0x7f, 0xff, random.random()][random.random_range(0..5)];
        }
        let Ok(rows) = Rows::load(&with_checksum(&content)) else {
            refused += 1;
            continue;
        };
        accepted += 1;
        // Writing is much slower than loading.
        if accepted <= 40 {
            TestStore::new().archive().write(&rows, 0, "a").unwrap();
        }
    }
    assert!(accepted > 40 && refused > 40, "{accepted} and {refused}");
}

/// Saved rows with one note of three columns, whose list of tables gives `name` and `column_count`.
fn saved_note(name: &[u8; 10], column_count: u8) -> Vec<u8> {
    let mut rows = Rows::default();
    rows.records.push(Table::TestNotes, "press", Some(at(0, 1)), at(0, 1), false, &first_note(1));
    let mut content = without_checksum(&rows.save());
    let start = content.windows(name.len()).position(|bytes| bytes == b"test_notes").unwrap();
    content[start..start + name.len()].copy_from_slice(name);
    content[start + name.len()] = 2 * column_count;
    with_checksum(&content)
}

#[test]
fn rows_saved_before_their_table_grew_get_nulls() {
    let store = TestStore::new();
    store.archive().write(&Rows::load(&saved_note(b"test_notes", 3)).unwrap(), 0, "a").unwrap();
    assert_eq!(store.datums(Table::TestNotes), [[first_note(1), vec![0; 3]].concat()]);
}

#[test]
fn a_higher_version_or_an_unknown_table_or_column_is_newer() {
    for (saved, unknown) in [
        (with_checksum(b"\x02any body"), "format 2"),
        (saved_note(b"test_other", 3), "the table \"test_other\""),
        (saved_note(b"test_notes", 7), "columns in the table \"test_notes\""),
    ] {
        assert_eq!(Rows::load(&saved).err(), Some(LoadRowsError::Newer(unknown.to_owned())));
    }
}
