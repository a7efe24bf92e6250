//! Tells an archive's folder from the empty mount point that is left when its disk is not mounted.
//!
//! The folder gets a hidden marker file, and `data_dir` a record of the folder's path. From then on, a folder at that
//! path without the marker is not the archive.

use std::fs::{self, File};
use std::io;
use std::path::{Path, PathBuf};
use std::sync::atomic::{AtomicBool, Ordering};

use wearline_common::Unavailable;

use super::folder::{create_folder, sync_folder};

/// Only its presence counts, so that `touch` can make one, and a full disk too.
const MARKER_NAME: &str = ".wearline-archive";
const RECORD_NAME: &str = "archive-path";
const RECORD_FORMAT: &str = "wearline-archive-path-1 ";

pub(super) struct Marker {
    root: PathBuf,
    data_dir: PathBuf,
    /// Whether the marker is known to have been in `root`, now or in an earlier run.
    was_seen: AtomicBool,
    is_recorded: AtomicBool,
}

impl Marker {
    pub(super) fn new(root: &Path, data_dir: &Path) -> Marker {
        let is_recorded = fs::read(data_dir.join(RECORD_NAME)).is_ok_and(|stored| stored == record(root));
        let (root, data_dir) = (root.to_owned(), data_dir.to_owned());
        Marker { root, data_dir, was_seen: is_recorded.into(), is_recorded: is_recorded.into() }
    }

    pub(super) fn was_seen(&self) -> bool {
        self.was_seen.load(Ordering::Relaxed)
    }

    /// Fails if the marker has gone. A folder that is used for the first time gets one.
    pub(super) fn check(&self) -> Result<(), Unavailable> {
        let marker = self.root.join(MARKER_NAME);
        if let Err(error) = fs::metadata(&marker) {
            if self.was_seen() {
                let (root, marker) = (self.root.display(), marker.display());
                return Err(Unavailable(format!(
                    "the archive {root} is not there: cannot find {marker}: {error}. Mount its disk. If this is meant \
                     to be a new or restored archive, create that file, empty"
                )));
            }
            // A folder that cannot be written must still let retention free it, and writes report their own errors.
            if create_folder(&self.root).and_then(|()| File::create(&marker)?.sync_all()).is_err() {
                return Ok(());
            }
        }
        self.was_seen.store(true, Ordering::Relaxed);
        if !self.is_recorded.swap(true, Ordering::Relaxed) && self.write_record().is_err() {
            // The next check tries again.
            self.is_recorded.store(false, Ordering::Relaxed);
        }
        Ok(())
    }

    fn write_record(&self) -> io::Result<()> {
        // The marker must reach the disk before the record that demands it.
        sync_folder(&self.root)?;
        let path = self.data_dir.join(RECORD_NAME);
        fs::write(&path, record(&self.root))?;
        File::open(path)?.sync_all()?;
        sync_folder(&self.data_dir)
    }
}

/// The same for every spelling of the path that differs only in slashes.
fn record(root: &Path) -> Vec<u8> {
    let root: PathBuf = root.components().collect();
    [RECORD_FORMAT.as_bytes(), root.as_os_str().as_encoded_bytes(), b"\n"].concat()
}
