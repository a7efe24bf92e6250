//! Release 1's tables keep their columns, and newer tables can grow.

use std::path::Path;

use parquet::file::reader::{FileReader as _, SerializedFileReader};

use super::*;
use crate::archive::records::{EncodedRecord, RecordWriter};
use crate::archive::table::TableSchema;
use crate::avro::{AvroPut, FieldType, ValueType, put_list};

#[test]
fn release_1s_tables_have_exactly_the_columns_of_its_files() {
    let folder = Path::new(env!("CARGO_MANIFEST_DIR")).join("tests/fixtures/archive-1");
    let release_1 = in_folder(&folder);
    let frozen: Vec<_> = Table::ALL.iter().filter(|table| !table.definition().can_grow).collect();
    assert_eq!(frozen.len(), 8);
    for &table in frozen {
        let entry = release_1.store.list(&FileFilter::day(table, Day::of(at(0, 0)))).unwrap().remove(0);
        let file = SerializedFileReader::new(release_1.store.read(&entry.location, 0..entry.bytes).unwrap()).unwrap();
        let stored = file.metadata().file_metadata().schema();
        assert_eq!(table.schema().parquet.root_schema(), stored, "put new fields in a new table");
    }
}

#[test]
fn tables_are_listed_in_the_order_of_their_variants() {
    assert!(Table::ALL.iter().enumerate().all(|(index, table)| *table as usize == index));
}

/// The first three columns of a note, which is all that the table's first release had.
pub(super) fn first_note(second: i64) -> Vec<u8> {
    let mut datum = Vec::new();
    "press".put(&mut datum);
    at(0, second).put(&mut datum);
    "oil leak".put(&mut datum);
    datum
}

/// A note with a value in each of today's columns.
fn full_note(second: i64) -> Vec<u8> {
    let mut datum = first_note(second);
    Some(12.5).put(&mut datum);
    1i64.put(&mut datum);
    put_list(["oil", "urgent"].iter(), &mut datum, |tag, out| tag.put(out));
    Some("Olena").put(&mut datum);
    datum
}

/// Stores a file of one row, as a release would write it whose table has `column_count` columns.
fn store_with_columns(store: &TestStore, table: Table, column_count: usize, second: i64, datum: &[u8]) -> FileLocation {
    let mut columns = table.schema().columns.clone();
    columns.resize(column_count, ("shift".to_owned(), FieldType { value: ValueType::Text, optional: true }));
    let schema = TableSchema::new(table, columns);
    let mut writer = RecordWriter::new(&schema, 0);
    writer.push(EncodedRecord { key: "press", micros: at(0, second).micros(), datum });
    let location = FileLocation::new(table, Day::of(at(0, 0)), 0, &second.to_string());
    store.replace(&location, writer.finish(None).unwrap());
    location
}

#[test]
fn files_with_fewer_columns_are_read_and_merged_with_nulls() {
    let store = TestStore::new();
    store_with_columns(&store, Table::TestNotes, 3, 1, &first_note(1));
    store_with_columns(&store, Table::TestNotes, 6, 2, &full_note(2));
    store_with_columns(&store, Table::TestNotes, 4, 3, &[first_note(3), vec![0]].concat());
    let with_nulls = |second| [first_note(second), vec![0; 3]].concat();
    let expected = [with_nulls(1), full_note(2), with_nulls(3)];
    assert_eq!(store.datums(Table::TestNotes), expected);
    assert_eq!(store.archive().compact(0, at(1, 0), &|| Some(Vec::new())).unwrap().replaced_files, 3);
    assert_eq!((store.files(Table::TestNotes).len(), store.datums(Table::TestNotes)), (1, expected.to_vec()));
}

fn open_error(store: &TestStore, location: &FileLocation) -> String {
    let entry = store.files(location.table).into_iter().find(|entry| entry.location == *location).unwrap();
    FileReader::open(store, &entry).err().unwrap().describe("archive")
}

#[test]
fn a_file_with_more_columns_is_called_newer_and_never_merged() {
    let store = TestStore::new();
    let newer = store_with_columns(&store, Table::TestNotes, 7, 1, &[full_note(1), vec![0]].concat());
    let before = store.everything().remove(0);
    for second in [2, 3] {
        store_with_columns(&store, Table::TestNotes, 6, second, &full_note(second));
    }
    assert_eq!(store.archive().compact(0, at(1, 0), &|| Some(Vec::new())).unwrap().replaced_files, 2);
    assert!(store.everything().contains(&before));
    let error = open_error(&store, &newer);
    assert!(error.ends_with("has the column \"shift\", which this release does not know; upgrade Wearline"), "{error}");
}

#[test]
fn a_file_that_lacks_a_column_which_its_table_always_had_is_damaged() {
    let store = TestStore::new();
    let mut datum = Vec::new();
    "press".put(&mut datum);
    at(0, 0).put(&mut datum);
    let without_text = store_with_columns(&store, Table::TestNotes, 2, 0, &datum);
    1.5.put(&mut datum);
    let without_id = store_with_columns(&store, Table::Usage, 3, 0, &datum);
    for location in [without_text, without_id] {
        assert!(open_error(&store, &location).contains("is damaged (its columns are not those of its table)"));
    }
}
