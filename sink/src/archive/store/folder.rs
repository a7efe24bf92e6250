//! An archive on a local disk.
//!
//! `object_store` would keep an unfinished file beside the finished ones, where it breaks Spark and pandas. Here it
//! is a hidden file in the archive's root until it is complete.

use std::fs::{self, DirEntry, File};
use std::io::{self, ErrorKind, Read, Seek, SeekFrom, Write};
use std::ops::Range;
use std::path::{Path, PathBuf};
use std::sync::OnceLock;
use std::time::Duration;

use bytes::Bytes;
use wearline_common::Unavailable;

use super::marker::Marker;
use super::{FileFilter, FileStore, SideFiles};
use crate::archive::error::ArchiveError;
use crate::archive::layout::{Day, FileLocation, ListedFile, day_folder};

const TEMPORARY_PREFIX: &str = ".unfinished-";
/// A temporary file of this age was left by a crash. If a write is really that slow, it fails and is retried.
const ABANDONED_AGE: Duration = Duration::from_secs(600);
/// A disk that cannot take a file of this size is full.
const PROBE_BYTES: usize = 4 << 20;

pub(in crate::archive) struct FolderStore {
    root: PathBuf,
    name: String,
    marker: OnceLock<Marker>,
}

impl FolderStore {
    pub(crate) fn new(root: &Path) -> FolderStore {
        let name = root.to_string_lossy().trim_end_matches('/').to_owned();
        FolderStore {
            root: std::path::absolute(root).unwrap_or_else(|_| root.to_owned()),
            name,
            marker: OnceLock::new(),
        }
    }

    fn unavailable(&self, doing: &str, place: &dyn std::fmt::Display, error: &io::Error) -> Unavailable {
        // tempfile adds a random name, which would make every retry look like a new problem.
        let text = error.to_string();
        let cause = text.split(" at path ").next().unwrap_or_default();
        let cure = match error.kind() {
            ErrorKind::StorageFull | ErrorKind::QuotaExceeded => "free some space, or set `archive.retention`",
            _ => "check the disk and the folder's permissions",
        };
        Unavailable(format!("cannot {doing} {place} in the archive {}: {cause}; {cure}", self.name))
    }

    fn try_create(&self, folder: &str, name: &str, content: &[u8]) -> io::Result<bool> {
        let folder = self.root.join(folder);
        let path = folder.join(name);
        let created = !path.try_exists()? && {
            if !self.marker.get().is_some_and(Marker::was_seen) {
                create_folder(&self.root)?;
            }
            // Opened as any other file is, so that the umask decides who may read it.
            let mut unfinished =
                tempfile::Builder::new().prefix(TEMPORARY_PREFIX).make_in(&self.root, |path| File::create_new(path))?;
            unfinished.write_all(content)?;
            unfinished.as_file().sync_all()?;
            // The disk may have been unmounted during the write.
            self.check_mount().map_err(io::Error::other)?;
            create_folder(&folder)?;
            match unfinished.persist_noclobber(&path) {
                Ok(_) => true,
                Err(failed) if failed.error.kind() == ErrorKind::AlreadyExists => false,
                Err(failed) => return Err(failed.error),
            }
        };
        // Needed even if the file existed: the process that made it may have crashed before this step.
        sync_folder(&folder)?;
        Ok(created)
    }

    fn try_read(&self, location: &FileLocation, range: Range<u64>) -> io::Result<Bytes> {
        let mut file = File::open(self.root.join(location.to_string()))?;
        file.seek(SeekFrom::Start(range.start))?;
        let mut content = vec![0; (range.end - range.start) as usize];
        file.read_exact(&mut content)?;
        Ok(content.into())
    }

    fn try_list(&self, filter: &FileFilter) -> io::Result<Vec<ListedFile>> {
        let table = filter.table;
        let days: Vec<Day> = match filter.only_day() {
            Some(day) => vec![day],
            None => {
                let folders = children(&self.root.join(table.name()))?;
                folders.iter().filter_map(|folder| filter.matching_day(folder.file_name().to_str()?)).collect()
            }
        };
        let mut entries = Vec::new();
        for day in days {
            for child in children(&self.root.join(day_folder(table, day)))? {
                let name = child.file_name().into_string().ok().filter(|name| filter.matches_name(name));
                if let Some(name) = name
                    && let Some(metadata) = ignore_not_found(fs::metadata(child.path()))?.filter(fs::Metadata::is_file)
                {
                    entries.push(ListedFile { location: FileLocation { table, day, name }, bytes: metadata.len() });
                }
            }
        }
        entries.sort();
        Ok(entries)
    }

    fn try_delete(folder: &Path, locations: &[&FileLocation]) -> io::Result<()> {
        // What replaces these files must reach the disk before they leave it.
        ignore_not_found(sync_folder(folder))?;
        for location in locations {
            ignore_not_found(fs::remove_file(folder.join(&location.name)))?;
        }
        // Removes the folder only if it is empty.
        let _ = fs::remove_dir(folder);
        Ok(())
    }
}

impl FileStore for FolderStore {
    fn name(&self) -> &str {
        &self.name
    }

    fn watch_mount(&self, data_dir: &Path) {
        self.marker.get_or_init(|| Marker::new(&self.root, data_dir));
    }

    fn check_mount(&self) -> Result<(), Unavailable> {
        self.marker.get().map_or(Ok(()), Marker::check)
    }

    fn create(&self, location: &FileLocation, content: Bytes) -> Result<bool, Unavailable> {
        self.put(&location.folder(), &location.name, content)
    }

    /// A disk can combine syncs that arrive together.
    fn create_concurrency(&self) -> usize {
        32
    }

    fn read(&self, location: &FileLocation, range: Range<u64>) -> Result<Bytes, ArchiveError> {
        self.try_read(location, range).map_err(|error| match error.kind() {
            ErrorKind::NotFound => ArchiveError::Vanished,
            _ => self.unavailable("read", location, &error).into(),
        })
    }

    fn list(&self, filter: &FileFilter) -> Result<Vec<ListedFile>, Unavailable> {
        self.check_mount()?;
        let listed = self.try_list(filter);
        // An empty mount point would say that the archive has none of these rows.
        self.check_mount()?;
        listed.map_err(|error| self.unavailable("list", &filter.table.name(), &error))
    }

    fn delete(&self, locations: &[&FileLocation]) -> Result<(), Unavailable> {
        let Some(folder) = locations.first().map(|location| location.folder()) else { return Ok(()) };
        self.check_mount()?;
        FolderStore::try_delete(&self.root.join(&folder), locations)
            .map_err(|error| self.unavailable("delete files of", &folder, &error))
    }

    fn side_files(&self) -> &dyn SideFiles {
        self
    }

    fn is_full(&self) -> bool {
        let probe = tempfile::Builder::new().prefix(TEMPORARY_PREFIX).tempfile_in(&self.root);
        let written =
            probe.and_then(|mut file| file.write_all(&vec![1; PROBE_BYTES]).and_then(|()| file.as_file().sync_all()));
        written.is_err_and(|error| matches!(error.kind(), ErrorKind::StorageFull | ErrorKind::QuotaExceeded))
    }

    fn remove_temporary_files(&self) {
        for child in children(&self.root).unwrap_or_default() {
            let age = child.metadata().and_then(|metadata| metadata.modified()).ok().and_then(|at| at.elapsed().ok());
            if child.file_name().to_string_lossy().starts_with(TEMPORARY_PREFIX) && age > Some(ABANDONED_AGE) {
                // The next compaction tries again.
                let _ = fs::remove_file(child.path());
            }
        }
    }
}

impl SideFiles for FolderStore {
    fn put(&self, folder: &str, name: &str, content: Bytes) -> Result<bool, Unavailable> {
        self.check_mount()?;
        let created = self.try_create(folder, name, &content);
        self.check_mount()?;
        created.map_err(|error| self.unavailable("write", &folder, &error))
    }

    fn get(&self, folder: &str, name: &str) -> Result<Option<Bytes>, Unavailable> {
        let content = ignore_not_found(fs::read(self.root.join(folder).join(name)));
        Ok(content.map_err(|error| self.unavailable("read", &folder, &error))?.map(Bytes::from))
    }

    fn names(&self, folder: &str) -> Result<Vec<String>, Unavailable> {
        self.check_mount()?;
        let listed = children(&self.root.join(folder)).map_err(|error| self.unavailable("list", &folder, &error));
        self.check_mount()?;
        Ok(listed?.iter().filter_map(|child| child.file_name().into_string().ok()).collect())
    }

    fn remove(&self, folder: &str, name: &str) -> Result<(), Unavailable> {
        let removed = ignore_not_found(fs::remove_file(self.root.join(folder).join(name)));
        removed.map(drop).map_err(|error| self.unavailable("delete files of", &folder, &error))
    }
}

fn ignore_not_found<T>(result: io::Result<T>) -> io::Result<Option<T>> {
    match result {
        Err(error) if error.kind() == ErrorKind::NotFound => Ok(None),
        other => other.map(Some),
    }
}

fn children(folder: &Path) -> io::Result<Vec<DirEntry>> {
    ignore_not_found(fs::read_dir(folder))?.into_iter().flatten().collect()
}

/// Like `create_dir_all`, but each new folder survives a power cut.
pub(super) fn create_folder(folder: &Path) -> io::Result<()> {
    let Some(parent) = folder.parent().filter(|_| !folder.exists()) else { return Ok(()) };
    create_folder(parent)?;
    fs::create_dir_all(folder)?;
    sync_folder(parent)
}

pub(super) fn sync_folder(folder: &Path) -> io::Result<()> {
    if cfg!(unix) { File::open(folder)?.sync_all() } else { Ok(()) }
}
