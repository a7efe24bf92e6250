//! The fuzz target's seeds, damaged at random.

use std::io::{Cursor, Read};

use rand::rngs::ChaCha8Rng;
use rand::{RngExt, SeedableRng};
use wearline_ingest::{DecodeContext, files};
use wearline_schemas::Limits;

use crate::binary_files::{gzip, seed, zip};
use crate::support::{mappings, read};

const SEEDS: [&str; 7] =
    ["stops.xls", "stops.xlsx", "stops.ods", "several.zip", "own.csv.gz", "two-headers.csv", "events.parquet"];
/// The others are read mostly by libraries, whose panics are caught and reported.
const NEVER_PANIC: [&str; 4] = ["stops.ods", "several.zip", "own.csv.gz", "two-headers.csv"];
const MAPPING: &str = "machine = '{line}'\ntime = '{day} {hour}'\nvalues = '*'\nfill_down = ['line', 'day']";

fn damage(mut bytes: Vec<u8>, random: &mut ChaCha8Rng) -> Vec<u8> {
    for _ in 0..random.random_range(1..4) {
        let at = random.random_range(0..=bytes.len());
        let end = bytes.len().min(at + random.random_range(1..40));
        match random.random_range(0..8) {
            0 => drop(bytes.drain(at..end)),
            1 => drop(bytes.splice(at..at, bytes[at..end].to_vec())),
            2 => drop(bytes.splice(at..at, *b"4294967295")),
            3 => bytes[at..end.min(at + 4)].fill(0xff),
            4 => bytes[at..end.min(at + 1)].fill(b",\n\"0"[random.random_range(0..4)]),
            _ => bytes[at..end.min(at + 1)].fill(random.random()),
        }
    }
    bytes
}

/// Damages one member of a zip file, and gives it a right checksum.
fn damage_inside(bytes: &[u8], random: &mut ChaCha8Rng) -> Option<Vec<u8>> {
    let mut archive = zip::ZipArchive::new(Cursor::new(bytes)).ok()?;
    let unpack = |index| {
        let (mut member, mut content) = (archive.by_index(index).unwrap(), Vec::new());
        member.read_to_end(&mut content).unwrap();
        let name = member.name().unwrap().into_owned();
        let has_rows = ["sheet1.xml", "content.xml", ".csv"].iter().any(|end| name.ends_with(end));
        (name, if has_rows { damage(content, random) } else { content })
    };
    let count = zip::ZipArchive::new(Cursor::new(bytes)).ok()?.len();
    Some(zip(&(0..count).map(unpack).collect::<Vec<_>>()))
}

/// `WEARLINE_SEEDS=100..5000` runs other seeds.
#[test]
fn a_damaged_file_is_read_or_refused() {
    let seeds = std::env::var("WEARLINE_SEEDS").unwrap_or("0..40".to_owned());
    let (first, end) = seeds.split_once("..").expect("a range such as 100..5000");
    let limits = Limits { payload_bytes: 10_000, ..Limits::default() };
    let (context, saved) =
        (DecodeContext { limits, ..DecodeContext::default() }, tempfile::NamedTempFile::new().unwrap());
    let (mut refused, mut accepted) = (0, 0);
    for (number, name) in
        (first.parse::<u64>().unwrap()..end.parse().unwrap()).flat_map(|it| SEEDS.map(|name| (it, name)))
    {
        let (mut random, whole) = (ChaCha8Rng::seed_from_u64(number), seed(name));
        let inside = (number % 4 > 0).then(|| damage_inside(&whole, &mut random)).flatten();
        let bytes = inside.unwrap_or_else(|| damage(whole, &mut random));
        std::fs::write(&saved, if number % 5 == 0 { gzip(bytes) } else { bytes }).unwrap();
        let outcome = read(saved.path(), &mappings(if name.ends_with("csv") { MAPPING } else { "" }), &context);
        let previews = files::preview(saved.path(), &context, 10).map_err(|error| error.to_string());
        for problem in outcome.as_ref().err().into_iter().chain(previews.as_ref().err()) {
            let has_panicked = problem.ends_with("the file is damaged; export it again");
            assert!(!(has_panicked && NEVER_PANIC.contains(&name)), "{name}, seed {number}");
        }
        for preview in previews.unwrap_or_default() {
            assert!(preview.rows.iter().all(|row| row.len() == preview.columns.len()), "{name}, seed {number}");
        }
        match outcome {
            Ok(found) => {
                accepted += 1;
                assert_eq!(found.account.rejects, found.rejects.len() as u64, "{name}, seed {number}");
                assert_eq!(found.account.rows.used == 0, found.events.is_empty(), "{name}, seed {number}");
            }
            Err(_) => refused += 1,
        }
    }
    assert!(refused > 0 && accepted > 0, "{refused} refused, {accepted} accepted");
}
