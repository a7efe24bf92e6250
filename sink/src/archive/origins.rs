//! Which files of a day replace which others. A merged file's footer says so, and the archive needs no manifest.

use std::collections::BTreeSet;

use super::error::ArchiveError;
use super::file::FileReader;
use super::layout::ListedFile;
use super::store::FileStore;

/// A file, and the original files whose rows it contains. An original is a file that no merge made.
pub(super) struct FileOrigins {
    pub entry: ListedFile,
    /// Their names. For an original, only its own.
    pub originals: BTreeSet<String>,
}

impl FileOrigins {
    /// Opens the file only if it is a merged one.
    pub(super) fn read(store: &dyn FileStore, entry: &ListedFile) -> Result<FileOrigins, ArchiveError> {
        let originals = if entry.location.is_merged() {
            FileReader::open(store, entry)?.originals()?
        } else {
            BTreeSet::from([entry.location.name.clone()])
        };
        Ok(FileOrigins { entry: entry.clone(), originals })
    }

    /// Two files never replace each other: with the same originals they would have the same name.
    pub(super) fn replaces(&self, other: &FileOrigins) -> bool {
        self.originals.len() > other.originals.len() && self.originals.is_superset(&other.originals)
    }
}

/// Takes the files that another one replaces out of `files`.
pub(super) fn take_replaced(files: &mut Vec<FileOrigins>) -> Vec<FileOrigins> {
    let merged: Vec<_> = files.iter().filter(|file| file.originals.len() > 1).collect();
    let replaced: Vec<bool> = files.iter().map(|file| merged.iter().any(|other| other.replaces(file))).collect();
    let mut replaced = replaced.into_iter();
    files.extract_if(.., |_| replaced.next() == Some(true)).collect()
}
