//! An archive on a local disk.
//!
//! `object_store` would keep an unfinished file beside the finished ones, where Spark and pandas trip over it. Here it
//! is a hidden file above the tables until it is whole.

use std::fs::{self, DirEntry, File};
use std::io::{self, ErrorKind, Read, Seek, SeekFrom, Write};
use std::ops::Range;
use std::path::{Path, PathBuf};
use std::time::Duration;

use bytes::Bytes;
use wearline_common::Unavailable;

use super::{Selection, Store};
use crate::archive::fault::Fault;
use crate::archive::layout::{Day, Entry, Location};

const UNFINISHED_PREFIX: &str = ".unfinished-";
/// No write takes this long. If one did, it would fail and be repeated.
const LEFTOVER_AGE: Duration = Duration::from_secs(600);

pub(in crate::archive) struct Folder {
    root: PathBuf,
    name: String,
}

impl Folder {
    pub(crate) fn new(root: &Path) -> Folder {
        let name = root.to_string_lossy().trim_end_matches('/').to_owned();
        Folder { root: std::path::absolute(root).unwrap_or_else(|_| root.to_owned()), name }
    }

    fn trouble(&self, doing: &str, place: &dyn std::fmt::Display, error: &io::Error) -> Unavailable {
        // tempfile adds a random name, which would make every retry look like a new problem.
        let text = error.to_string();
        let cause = text.split(" at path ").next().unwrap_or_default();
        let cure = match error.kind() {
            ErrorKind::StorageFull | ErrorKind::QuotaExceeded => "free some space, or set `archive.retention`",
            _ => "check the disk and the folder's permissions",
        };
        Unavailable(format!("cannot {doing} {place} in the archive {}: {cause}; {cure}", self.name))
    }

    fn try_create(&self, location: &Location, content: &[u8]) -> io::Result<bool> {
        let folder = self.root.join(location.folder());
        let path = folder.join(&location.name);
        let created = !path.try_exists()? && {
            create_folder(&self.root)?;
            // Opened as any other file is, so that the umask decides who may read it.
            let mut unfinished = tempfile::Builder::new()
                .prefix(UNFINISHED_PREFIX)
                .make_in(&self.root, |path| File::create_new(path))?;
            unfinished.write_all(content)?;
            unfinished.as_file().sync_all()?;
            create_folder(&folder)?;
            match unfinished.persist_noclobber(&path) {
                Ok(_) => true,
                Err(failed) if failed.error.kind() == ErrorKind::AlreadyExists => false,
                Err(failed) => return Err(failed.error),
            }
        };
        // Also for a file that exists: whoever made it may have died before this step.
        sync_folder(&folder)?;
        Ok(created)
    }

    fn try_read(&self, location: &Location, range: Range<u64>) -> io::Result<Bytes> {
        let mut file = File::open(self.root.join(location.to_string()))?;
        file.seek(SeekFrom::Start(range.start))?;
        let mut content = vec![0; (range.end - range.start) as usize];
        file.read_exact(&mut content)?;
        Ok(content.into())
    }

    fn try_list(&self, selection: &Selection) -> io::Result<Vec<Entry>> {
        let table = selection.table;
        let days: Vec<Day> = match selection.only_day() {
            Some(day) => vec![day],
            None => {
                let folders = children(&self.root.join(table.name()))?;
                folders.iter().filter_map(|folder| selection.takes_folder(folder.file_name().to_str()?)).collect()
            }
        };
        let mut entries = Vec::new();
        for day in days {
            for child in children(&self.root.join(table.folder(day)))? {
                let name = child.file_name().into_string().ok().filter(|name| selection.takes_name(name));
                if let Some(name) = name
                    && let Some(metadata) = unless_absent(fs::metadata(child.path()))?.filter(fs::Metadata::is_file)
                {
                    entries.push(Entry { location: Location { table, day, name }, bytes: metadata.len() });
                }
            }
        }
        entries.sort();
        Ok(entries)
    }

    fn try_delete(folder: &Path, locations: &[&Location]) -> io::Result<()> {
        // What replaces these files must reach the disk before they leave it.
        unless_absent(sync_folder(folder))?;
        for location in locations {
            unless_absent(fs::remove_file(folder.join(&location.name)))?;
        }
        // This fails, rightly, while the folder holds anything.
        let _ = fs::remove_dir(folder);
        Ok(())
    }
}

impl Store for Folder {
    fn name(&self) -> &str {
        &self.name
    }

    fn create(&self, location: &Location, content: Bytes) -> Result<bool, Unavailable> {
        self.try_create(location, &content).map_err(|error| self.trouble("write", &location.folder(), &error))
    }

    /// The disk then syncs them together.
    fn creates_at_once(&self) -> usize {
        32
    }

    fn read(&self, location: &Location, range: Range<u64>) -> Result<Bytes, Fault> {
        self.try_read(location, range).map_err(|error| match error.kind() {
            ErrorKind::NotFound => Fault::Vanished,
            _ => self.trouble("read", location, &error).into(),
        })
    }

    fn list(&self, selection: &Selection) -> Result<Vec<Entry>, Unavailable> {
        self.try_list(selection).map_err(|error| self.trouble("list", &selection.table.name(), &error))
    }

    fn delete(&self, locations: &[&Location]) -> Result<(), Unavailable> {
        let Some(folder) = locations.first().map(|location| location.folder()) else { return Ok(()) };
        Folder::try_delete(&self.root.join(&folder), locations).map_err(|error| self.trouble("tidy", &folder, &error))
    }

    fn remove_leftovers(&self) {
        for child in children(&self.root).unwrap_or_default() {
            let age = child.metadata().and_then(|metadata| metadata.modified()).ok().and_then(|at| at.elapsed().ok());
            if child.file_name().to_string_lossy().starts_with(UNFINISHED_PREFIX) && age > Some(LEFTOVER_AGE) {
                // The next sweep tries again.
                let _ = fs::remove_file(child.path());
            }
        }
    }
}

fn unless_absent<T>(result: io::Result<T>) -> io::Result<Option<T>> {
    match result {
        Err(error) if error.kind() == ErrorKind::NotFound => Ok(None),
        other => other.map(Some),
    }
}

fn children(folder: &Path) -> io::Result<Vec<DirEntry>> {
    unless_absent(fs::read_dir(folder))?.into_iter().flatten().collect()
}

/// Like `create_dir_all`, but each new folder survives a power cut.
fn create_folder(folder: &Path) -> io::Result<()> {
    let Some(parent) = folder.parent().filter(|_| !folder.exists()) else { return Ok(()) };
    create_folder(parent)?;
    fs::create_dir_all(folder)?;
    sync_folder(parent)
}

fn sync_folder(folder: &Path) -> io::Result<()> {
    if cfg!(unix) { File::open(folder)?.sync_all() } else { Ok(()) }
}
