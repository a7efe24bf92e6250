use parquet::file::metadata::KeyValue;
use parquet::file::writer::SerializedFileWriter;

use super::*;
use crate::archive::file::{close_with_checksum, properties};

fn events() -> [Event<'static>; 3] {
    [0, 1, 2].map(|second| reading("press", at(0, second), 1.5))
}

/// Three files of one reading each.
fn store() -> Arc<TestStore> {
    let store = TestStore::new();
    for (event, stem) in events().iter().zip(["a", "b", "c"]) {
        store.archive().write(&rows_of([event], false), 0, stem).unwrap();
    }
    store
}

fn parquet_in_format(format: Option<&str>) -> Vec<u8> {
    let schema = parquet::schema::parser::parse_message_type("message other { required int32 x; }").unwrap();
    let keys = format.map(|format| vec![KeyValue::new("wearline.format".to_owned(), format.to_owned())]);
    let properties = properties().set_key_value_metadata(keys).build();
    let file = SerializedFileWriter::new(Vec::new(), schema.into(), properties.into()).unwrap();
    if format.is_some() { close_with_checksum(file) } else { file.into_inner() }.unwrap()
}

#[test]
fn a_bad_file_is_named_by_a_replay_and_left_alone_by_compaction() {
    let intact = store().everything().remove(0).1;
    let mut flipped = intact.to_vec();
    flipped[40] ^= 1;
    for (content, message) in [
        (Vec::new(), "is damaged (it is cut short, or is not Parquet)"),
        (intact[..intact.len() - 1].to_vec(), "is damaged (it is cut short, or is not Parquet)"),
        (flipped, "is damaged (row group 0 fails its checksum)"),
        (parquet_in_format(None), "was not written by Wearline"),
        (parquet_in_format(Some("2")), "is in archive format 2, and this release knows formats up to 1"),
    ] {
        let store = store();
        let location = store.files(Table::Readings).remove(0).location;
        store.replace(&location, content.clone());
        let error = store.archive().read_events(&mut CollectedEvents::default(), &|_| {}).unwrap_err().to_string();
        assert!(error.starts_with(&format!("archive/readings/date=2026-01-05/p0-a.parquet {message}")), "{error}");

        assert_eq!(store.archive().compact(0, at(1, 0), &|| Some(Vec::new())).unwrap().replaced_files, 2);
        assert!(store.everything().contains(&(location, content.into())));

        let written = store.archive().write(&rows_of(&events(), true), 0, "d");
        assert_eq!(written.is_err(), message.contains("format 2"), "only a newer file blocks a checkpoint");
    }
}

#[test]
fn a_flipped_bit_anywhere_is_noticed() {
    let store = TestStore::new();
    let events = [reading("press", at(0, 0), 1.5), stop(at(0, 0), "jam")];
    store.archive().write(&rows_of(&events, false), 0, "a").unwrap();
    for (location, intact) in store.everything() {
        // The first four bytes are only Parquet's magic number.
        for index in 4..intact.len() {
            let mut damaged = intact.to_vec();
            damaged[index] ^= 1 << (index % 8);
            store.replace(&location, damaged);
            let error = store
                .archive()
                .read_events(&mut CollectedEvents::default(), &|_| {})
                .expect_err(&format!("byte {index}"));
            assert!(error.to_string().contains(&location.to_string()), "{error}");
        }
        store.replace(&location, intact);
    }
}

#[test]
fn a_damaged_merged_file_costs_none_of_the_files_that_it_replaces() {
    let store = store();
    let originals = store.everything();
    store.archive().compact(0, at(1, 0), &|| Some(Vec::new())).unwrap();
    let (merged, intact) = store.everything().remove(0);
    for index in [40, intact.len() - 1] {
        let mut damaged = intact.to_vec();
        damaged[index] ^= 1;
        store.replace(&merged, damaged);
        originals.iter().for_each(|(location, content)| store.replace(location, content.clone()));
        assert_eq!(store.archive().compact(0, at(1, 0), &|| Some(Vec::new())).unwrap().replaced_files, 0);
        assert_eq!(store.everything().len(), 4);
    }
}
