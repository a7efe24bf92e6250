//! Which files of a day hold the rows of which others. This takes the place of a manifest.

use std::collections::BTreeSet;

use super::fault::Fault;
use super::file::FileReader;
use super::layout::Entry;
use super::store::Store;

pub(super) struct Lineage {
    pub entry: Entry,
    /// The names of the files, as first written, whose rows this one holds.
    pub holds: BTreeSet<String>,
}

impl Lineage {
    /// Opens the file only if it is a merged one.
    pub(super) fn read(store: &dyn Store, entry: &Entry) -> Result<Lineage, Fault> {
        let holds = if entry.location.is_merged() {
            FileReader::open(store, entry)?.replaces()?
        } else {
            BTreeSet::from([entry.location.name.clone()])
        };
        Ok(Lineage { entry: entry.clone(), holds })
    }

    /// Never true both ways: files that hold the same have the same name.
    pub(super) fn replaces(&self, other: &Lineage) -> bool {
        self.holds.len() > other.holds.len() && self.holds.is_superset(&other.holds)
    }
}

/// Takes the files that another one replaces out of `files`.
pub(super) fn take_replaced(files: &mut Vec<Lineage>) -> Vec<Lineage> {
    let merged: Vec<_> = files.iter().filter(|file| file.holds.len() > 1).collect();
    let replaced: Vec<bool> = files.iter().map(|file| merged.iter().any(|other| other.replaces(file))).collect();
    let mut replaced = replaced.into_iter();
    files.extract_if(.., |_| replaced.next() == Some(true)).collect()
}
