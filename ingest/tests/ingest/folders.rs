//! Folders, compressed files, and the account of what was read.

use std::path::Path;
use std::sync::Arc;

use arrow_array::{Float64Array, StringArray};
use tempfile::TempDir;
use wearline_ingest::DecodeContext;
use wearline_ingest::files::{self, ListedInput, RowCounts};

use crate::binary_files::{gzip, parquet_of, seed, zip};
use crate::support::{Decoded, T, file, mappings, read, stops_with, timed};

fn usage(machine: &str) -> Vec<u8> {
    timed(&format!("machine,time,value\n{machine},@,1\n")).into_bytes()
}

fn folder(files: &[(&str, Vec<u8>)]) -> TempDir {
    let folder = tempfile::tempdir().unwrap();
    for (name, content) in files {
        let path = folder.path().join(name);
        std::fs::create_dir_all(path.parent().unwrap()).unwrap();
        std::fs::write(path, content).unwrap();
    }
    folder
}

fn read_all(path: impl AsRef<Path>, keys: &str) -> Result<Decoded, String> {
    read(path.as_ref(), &mappings(keys), &DecodeContext::default())
}

fn mixed_files() -> Vec<(&'static str, Vec<u8>)> {
    let others =
        ["~$b.xlsx", ".~lock.b.ods#", "_SUCCESS", ".git/x.csv", "__MACOSX/._b.csv", "Thumbs.db", "wearline.toml"];
    let data = [
        ("c.csv.gz", gzip(usage("c"))),
        ("a/z/deep.csv", usage("a")),
        ("b.csv", usage("b")),
        ("d.zip", zip(&[("d.csv", usage("d"))])),
        ("manual.pdf", b"%PDF-1.7".to_vec()),
        ("notes.txt", b"Ask the night shift".to_vec()),
    ];
    others.map(|name| (name, usage("wrong"))).into_iter().chain(data).collect()
}

#[test]
fn a_folder_or_its_zip_file_gives_its_tables_in_order_and_names_the_rest() {
    let saved = folder(&mixed_files());
    std::os::unix::fs::symlink(saved.path(), saved.path().join("a/loop")).unwrap();
    for found in [read_all(&saved, "").unwrap(), file(zip(&mixed_files()), "").unwrap()] {
        found.is(&["a @ usage 1", "b @ usage 1", "c @ usage 1", "d @ usage 1"]);
        let notices = found.account.notice_lines();
        assert_eq!((found.account.files, notices.len()), (4, 2), "{notices:#?}");
        assert!(notices[0].contains("manual.pdf: not read: this is a PDF"), "{notices:#?}");
        assert!(notices[1].contains("notes.txt: not read: there is no header"), "{notices:#?}");
    }
}

#[test]
fn a_lock_file_is_skipped_even_if_it_is_named() {
    let saved = folder(&[("~$a.xlsx", b"\x04anna".to_vec()), (".hidden.csv", usage("m"))]);
    let paths = ["~$a.xlsx", ".hidden.csv"].map(|name| saved.path().join(name));
    assert_eq!(files::list(&paths).unwrap().entries.len(), 1);
    stops_with(read_all(&paths[0], ""), "lock file");
    stops_with(read_all(&saved, ""), "no files to read");
}

#[test]
fn an_ambiguous_file_stops_its_folder() {
    let both = [("a.csv", usage("a")), ("b.csv", b"machine,time,value\nm,03/04/2026,2\n".to_vec())];
    stops_with(read_all(folder(&both), ""), "b.csv: line 2");
    stops_with(file(zip(&both), ""), "b.csv: line 2");
}

#[test]
fn an_archive_is_told_from_other_files_that_are_partitioned_by_date() {
    let is_archive = |name: &str| {
        let entries = files::list(&[folder(&[(name, Vec::new())]).path()]).unwrap().entries;
        matches!(entries.as_slice(), [ListedInput::Archive(_)])
    };
    assert!(is_archive("stops/date=2026-01-05/p0-1-9.parquet"));
    assert!(is_archive("data/archive/readings/date=2026-01-05/p12-merged-ab.parquet"));
    assert!(!is_archive("readings/date=2026-01-05/part-0.parquet"));
    stops_with(file(zip(&[("archive/stops/date=2026-01-05/p0-1-9.parquet", "")]), ""), "unpack it");
}

#[test]
fn the_names_of_partition_folders_are_columns() {
    let rows = parquet_of([
        ("time", Arc::new(StringArray::from(vec![T]))),
        ("value", Arc::new(Float64Array::from(vec![2.0]))),
    ]);
    let saved = folder(&[
        ("machine=press%2F1/year=2026/part-0.parquet", rows),
        ("machine=press%2F2/year=2026/part-0.csv", timed("time,value\n@,3\n").into_bytes()),
        ("machine=wrong/part-0.csv", usage("written")),
    ]);
    read_all(&saved, "").unwrap().is(&["press/1 @ usage 2", "press/2 @ usage 3", "written @ usage 1"]);
    let readings = ["press/1/main/value @ 2", "press/2/main/value @ 3", "written/main/value @ 1"];
    read_all(&saved, "values = '*'").unwrap().is(&readings);
}

#[test]
fn a_path_matches_a_file_by_its_packed_or_its_unpacked_name() {
    let rows = timed("time,value\n@,1\n");
    let saved = folder(&[
        ("logs/m.csv.gz", gzip(&rows)),
        ("logs/m.csv.zst", zstd::encode_all(rows.as_bytes(), 1).unwrap()),
        ("logs/m.zip", zip(&[("m.csv", &rows)])),
    ]);
    for (name, path) in [
        ("m.csv.gz", "{machine}.csv"),
        ("m.csv.gz", "{machine}.csv.gz"),
        ("m.csv.zst", "{machine}.csv"),
        ("m.zip", "logs/{machine}.csv"),
        ("m.zip", "{machine}/m.csv"),
        ("m.zip", "{machine}.zip"),
    ] {
        read_all(saved.path().join("logs").join(name), &format!("path = '{path}'\ntype = 'usage'"))
            .unwrap()
            .is(&["m @ usage 1"]);
    }
}

#[test]
fn a_file_that_cannot_be_read_is_refused_for_the_right_reason() {
    let packed = gzip(usage("m"));
    stops_with(file(&packed[..packed.len() - 10], ""), "cut short");
    stops_with(file(zip(&[("word/document.xml", "")]), ""), "a document");
    stops_with(file(zip(&[("notes.txt", "Ask the night shift")]), ""), "notes.txt: there is no header");
    stops_with(file("<html><table><tr><td>machine", ""), "save it as xlsx");
    stops_with(file(&seed("stops.xls")[..2_000], ""), "not a readable xls");
    file([gzip("machine,time,"), gzip(timed("value\nm,@,1\n"))].concat(), "").unwrap().is(&["m @ usage 1"]);
}

#[test]
fn the_account_has_each_row_once_and_the_unused_columns() {
    let keys = "values = ['a', 'b']\nunless = { machine = 'test' }";
    let csv = "machine,time,a,b,crew\nm,@,1,2,x\n\nm,@,1,bad,x\ntest,@,1,2,x\nm,soon,1,2,x\n";
    let json = r#"{"machine":"m","time":"@","a":1,"b":2,"crew":"x"}
{"machine":"m","time":"@","a":1,"b":"bad"}
{"machine":"test","time":"@","a":1,"b":2}
{"machine":"m","time":"soon","a":1,"b":2}"#;
    let account =
        read_all(folder(&[("a.csv", timed(csv).into()), ("b.jsonl", timed(json).into())]), keys).unwrap().account;
    assert_eq!(account.rows, RowCounts { used: 4, filtered: 2, rejected: 2, partly_rejected: 2 });
    let summary = account.summary(&jiff::tz::TimeZone::UTC);
    assert_eq!(summary[0], "8 rows read from 2 files: 4 used, 2 filtered, 2 rejected; 2 rows used only in part");
    assert!(summary[1].ends_with("a.csv and 1 other table: \"crew\""), "{summary:?}");
}
