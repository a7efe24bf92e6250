//! The file that marks a folder as a backup.

use std::fs;
use std::io;
use std::path::{Path, PathBuf};
use std::time::SystemTime;

use anyhow::Context;
use serde::{Deserialize, Serialize};
use wearline_engine::{EngineError, rename_durably};
use wearline_schemas::{Span, Time};

use super::sync;

/// Raise it when an earlier release must not start from a backup of this one.
const FORMAT: u32 = 1;
const HOW_TO_RESTORE: &str = "Stop the service, move its `data_dir` aside, and put a copy of this folder in its place. \
    If the archive was in `data_dir`, move it into the copy. Then start the service.";

/// Stored as JSON.
#[derive(Debug, Serialize)]
pub(super) struct Manifest {
    format: u32,
    release: String,
    taken: Time,
    how_to_restore: String,
}

#[derive(Deserialize)]
struct Version {
    format: u32,
}

impl Manifest {
    pub(super) fn new() -> Manifest {
        Manifest {
            format: FORMAT,
            release: env!("CARGO_PKG_VERSION").to_owned(),
            taken: Time::from(SystemTime::now()).floor(Span::from_seconds(1)),
            how_to_restore: HOW_TO_RESTORE.to_owned(),
        }
    }

    fn path(folder: &Path) -> PathBuf {
        folder.join("backup.json")
    }

    /// A folder that does not come from a backup passes.
    pub(super) fn check(folder: &Path) -> anyhow::Result<()> {
        let path = Manifest::path(folder);
        let unreadable = || format!("cannot read {}. Copy it from the backup again", path.display());
        let json = match fs::read(&path) {
            Err(error) if error.kind() == io::ErrorKind::NotFound => return Ok(()),
            json => json.with_context(unreadable)?,
        };
        let Version { format } = serde_json::from_slice(&json).with_context(unreadable)?;
        if format > FORMAT {
            return Err(EngineError::newer(format_args!("{} (format {format})", path.display())).into());
        }
        Ok(())
    }

    /// Replaces the file atomically and durably.
    pub(super) fn write(&self, folder: &Path) -> io::Result<()> {
        let path = Manifest::path(folder);
        let unfinished = path.with_extension("new");
        fs::write(&unfinished, serde_json::to_string_pretty(self)? + "\n")?;
        sync(&unfinished)?;
        rename_durably(&unfinished, &path)
    }
}
