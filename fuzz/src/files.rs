//! An input is a file of any kind. It is read as Wearline's own events, through mappings, and for a preview.

use std::sync::LazyLock;

use tempfile::NamedTempFile;
use wearline_ingest::{Mapping, files};

use crate::{EventsAsJson, context, mappings};

static FILE: LazyLock<NamedTempFile> = LazyLock::new(|| NamedTempFile::new().unwrap());
static MAPPINGS: LazyLock<Vec<Mapping>> = LazyLock::new(|| mappings(include_str!("files.toml")).unwrap());

/// Keeps libFuzzer from aborting on the panics that the file readers catch and report as a damaged file.
pub fn ignore_caught_panics() {
    let abort = std::panic::take_hook();
    std::panic::set_hook(Box::new(move |panic| {
        if !wearline_common::panic_is_caught() {
            abort(panic);
        }
    }));
}

/// Panics if the input shows a bug.
pub fn check(input: &[u8]) {
    std::fs::write(FILE.path(), input).unwrap();
    let mut events = EventsAsJson::default();
    let mappings = if input.len().is_multiple_of(2) { &MAPPINGS[..] } else { &[] };
    let _any_outcome = files::read(FILE.path(), mappings, &context(), &mut events, &|_| ());
    events.check_round_trip();
    for preview in files::preview(FILE.path(), &context(), 20).unwrap_or_default() {
        assert!(preview.rows.iter().all(|row| row.len() == preview.columns.len()));
    }
}
