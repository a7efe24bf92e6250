//! A backup of `data_dir`.
//!
//! A backup is itself a `data_dir`, with a manifest and without the archive.

mod manifest;

use std::fs::{self, File};
use std::io;
use std::path::Path;

use anyhow::{Context, bail};
use wearline_config::Settings;
use wearline_engine::embedded::{DATABASE_NAME, copy_database};
use wearline_engine::{Instance, rename_durably};

use manifest::Manifest;

/// What a restore needs besides the database: the name that brokers know, the archive's place, and the sources' journals
/// and Sparkplug aliases. Anything else in `data_dir` is the archive, or not Wearline's.
const COPIED: [&str; 3] = ["instance", "archive-path", "sources"];

/// Refuses a `data_dir` that is the backup of a later release.
pub(crate) fn check_restored(data_dir: &Path) -> anyhow::Result<()> {
    Manifest::check(data_dir)
}

/// Copies the `data_dir` of a running or stopped service to the new folder `target`.
///
/// The folder is filled under a hidden name beside it, so `target` is complete or absent, whenever the process ends.
pub fn back_up(settings: &Settings, target: &Path) -> anyhow::Result<()> {
    let (data_dir, place) = (settings.data_dir(), target.display());
    let cannot_read = || format!("cannot read `data_dir` {}. Run this as the service's user", data_dir.display());
    if !data_dir.join("instance").try_exists().with_context(cannot_read)? {
        bail!("no service has run in `data_dir` {}, so there is nothing to back up", data_dir.display());
    }
    let Some(name) = target.file_name().filter(|_| target.symlink_metadata().is_err()) else {
        bail!("{place} exists already, and a backup overwrites nothing. Name a new folder");
    };
    let cannot_write = || format!("cannot write the backup {place}");
    let parent = target.parent().filter(|parent| !parent.as_os_str().is_empty()).unwrap_or(Path::new("."));
    let parent = fs::create_dir_all(parent).and_then(|()| parent.canonicalize()).with_context(cannot_write)?;
    if data_dir.join("sources").canonicalize().is_ok_and(|sources| parent.starts_with(sources)) {
        bail!("{place} is inside a folder that the backup copies. Name a folder outside `data_dir`");
    }
    let unfinished = parent.join(format!(".{}.unfinished-{}", name.display(), Instance::random_token()));
    let write = || {
        fs::create_dir(&unfinished)?;
        fs::set_permissions(&unfinished, fs::metadata(&data_dir)?.permissions())?;
        // The database comes first: the sources' files may be newer than it, but must not lack what it has seen.
        // With Kafka, one that is still there has yet to move, or may hold alerts that wait for a sink.
        if settings.kafka.is_none() || data_dir.join(DATABASE_NAME).exists() {
            copy_database(&data_dir, &unfinished)?;
        }
        COPIED.iter().try_for_each(|name| copy(&data_dir.join(name), &unfinished.join(name)))?;
        Manifest::new().write(&unfinished)?;
        anyhow::Ok(rename_durably(&unfinished, &parent.join(name))?)
    };
    write().inspect_err(|_| drop(fs::remove_dir_all(&unfinished))).with_context(cannot_write)
}

/// Copies a file or a folder durably. The service replaces its files by renaming, so one that has gone is no error.
fn copy(from: &Path, to: &Path) -> anyhow::Result<()> {
    let cannot_copy = || format!("cannot copy {}", from.display());
    if from.is_dir() {
        fs::create_dir(to)?;
        for entry in fs::read_dir(from).with_context(cannot_copy)? {
            let name = entry?.file_name();
            copy(&from.join(&name), &to.join(&name))?;
        }
    } else {
        match fs::copy(from, to) {
            Err(error) if error.kind() == io::ErrorKind::NotFound && !to.exists() => return Ok(()),
            copied => copied.with_context(cannot_copy)?,
        };
    }
    Ok(sync(to)?)
}

fn sync(path: &Path) -> io::Result<()> {
    File::open(path)?.sync_all()
}
