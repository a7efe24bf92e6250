//! An input is a file of any kind. It is read as Wearline's own events, and through mappings.

#![no_main]

use std::sync::LazyLock;

use libfuzzer_sys::fuzz_target;
use tempfile::NamedTempFile;
use wearline_fuzz::{Written, context, mappings};
use wearline_ingest::{Mapping, files};

static FILE: LazyLock<NamedTempFile> = LazyLock::new(|| NamedTempFile::new().unwrap());
static MAPPINGS: LazyLock<Vec<Mapping>> = LazyLock::new(|| mappings(include_str!("files.toml")).unwrap());

fuzz_target!(
    init: {
        let abort = std::panic::take_hook();
        std::panic::set_hook(Box::new(move |panic| {
            if !wearline_ingest::panic_is_caught() {
                abort(panic);
            }
        }));
    },
    |input: &[u8]| {
        std::fs::write(FILE.path(), input).unwrap();
        let mut written = Written::default();
        let mappings = if input.len().is_multiple_of(2) { &MAPPINGS[..] } else { &[] };
        let _any_outcome = files::read(FILE.path(), mappings, &context(), &mut written, &|_| ());
        written.check_round_trip();
    }
);
