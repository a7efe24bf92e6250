//! Who has written events to the archive, and whether the state knows them.
//!
//! A *writer* is one run of a service, of `replay --archive` or of an import. Its name is part of its files' names,
//! with a number that rises as it goes on.

use std::collections::BTreeSet;
use std::path::Path;

use serde::{Deserialize, Serialize};
use wearline_common::Unavailable;
use wearline_engine::{Instance, KnownWriters, RELEASE_1_WRITERS};
use wearline_schemas::content_id;
use wearline_sink::archive::Archive;

/// Starts the name of a service that lists itself in the state. Release 1's names are hexadecimal.
const LISTED_PREFIX: char = 'w';
const CACHE_NAME: &str = "archive-writers.json";
const CACHE_FORMAT: u32 = 1;

/// A name for a commit loop's files that no other has, so that a restored state cannot reuse the name of a file.
pub(crate) fn new_writer_name() -> String {
    format!("{LISTED_PREFIX}{}", Instance::random_token())
}

/// The writer and its number. A service's stems are `START-END-WRITER`, and others' are `WRITER-COUNT`.
pub(super) fn writer_of(stem: &str) -> (&str, i64) {
    let of_service = || {
        let [start, end, writer] = stem.splitn(3, '-').collect::<Vec<_>>()[..] else { return None };
        start.parse::<i64>().and(end.parse()).ok().map(|end| (writer, end))
    };
    let counted = || stem.rsplit_once('-').and_then(|(writer, count)| Some((writer, count.parse().ok()?)));
    of_service().or_else(counted).unwrap_or((stem, 0))
}

/// Those of `found` that have written more than the state knows.
pub(super) fn unknown(mut found: KnownWriters, known: &KnownWriters) -> KnownWriters {
    found.retain(|writer, written| {
        let is_of_release_1 = writer.bytes().all(|byte| byte.is_ascii_hexdigit());
        known.get(writer).max(known.get(RELEASE_1_WRITERS).filter(|_| is_of_release_1)) < Some(written)
    });
    found
}

/// What the merged files said, so that a start opens only those that are new. It says nothing about the state.
#[derive(Default, PartialEq, Serialize, Deserialize)]
struct Cache {
    format: u32,
    archive: String,
    /// Hashes of their paths.
    files: BTreeSet<String>,
    writers: KnownWriters,
}

/// Every writer in the archive, with its highest number. It lists the tables of events.
pub(super) fn in_archive(archive: &Archive, data_dir: &Path) -> Result<KnownWriters, Unavailable> {
    let (path, name) = (data_dir.join(CACHE_NAME), archive.to_string());
    let stored = std::fs::read(&path).ok().and_then(|json| serde_json::from_slice::<Cache>(&json).ok());
    let stored = stored.filter(|cache| cache.format == CACHE_FORMAT && cache.archive == name).unwrap_or_default();
    let hash = |file: &str| content_id(&[file.as_bytes()])[..16].to_owned();
    let (mut kept, mut opened) = (BTreeSet::new(), BTreeSet::new());
    let (mut merged, mut all) = (stored.writers.clone(), stored.writers.clone());
    let mut is_known = |file: &str| stored.files.get(&hash(file)).inspect(|hash| _ = kept.insert(*hash)).is_some();
    archive.each_stem(&mut is_known, &mut |stem, file| {
        raise(&mut all, stem);
        if let Some(file) = file {
            raise(&mut merged, stem);
            opened.insert(hash(file));
        }
    })?;
    if !opened.is_empty() {
        opened.extend(kept.into_iter().cloned());
        let cache = Cache { format: CACHE_FORMAT, archive: name, files: opened, writers: merged };
        // Without the file, or with a part of it, the next start only reads more.
        let _ = std::fs::write(path, serde_json::to_vec(&cache).expect("names and numbers are valid JSON"));
    }
    Ok(all)
}

fn raise(writers: &mut KnownWriters, stem: &str) {
    let (writer, written) = writer_of(stem);
    match writers.get_mut(writer) {
        Some(highest) => *highest = written.max(*highest),
        None => _ = writers.insert(writer.to_owned(), written),
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_what_the_state_has_not_seen_is_unknown() {
        let known = [("w01", 20), (RELEASE_1_WRITERS, 50), ("replay-t7-ab", 1)];
        let known = KnownWriters::from(known.map(|(name, number)| (name.to_owned(), number)));
        let is_unknown = |stem: &str| {
            let mut found = KnownWriters::new();
            raise(&mut found, stem);
            !unknown(found, &known).is_empty()
        };
        for stem in ["0010-0020-w01", "0040-0050-00ff", "replay-t7-ab-000001"] {
            assert!(!is_unknown(stem), "{stem}");
        }
        for stem in ["0020-0021-w01", "0000-0001-w02", "0050-0051-00ff", "replay-t7-ab-000002", "replay-ff-0", "x"] {
            assert!(is_unknown(stem), "{stem}");
        }
    }
}
