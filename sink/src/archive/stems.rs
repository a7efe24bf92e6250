//! Which writes have put events into the archive, told from the names of its files.

use wearline_common::Unavailable;

use super::Archive;
use super::error::{ArchiveError, retry_if_vanished};
use super::layout::Day;
use super::origins::FileOrigins;
use super::store::FileFilter;
use super::table::Table;

impl Archive {
    /// Visits the stem of every write of events, in any partition, once or more.
    ///
    /// A merged file has to be opened for that, so `is_known` is asked first, with its path, and may spare it. `visit`
    /// gets that path too. Files that cannot be read are passed over.
    pub fn each_stem(
        &self,
        is_known: &mut dyn FnMut(&str) -> bool,
        visit: &mut dyn FnMut(&str, Option<&str>),
    ) -> Result<(), Unavailable> {
        let mut visit_table = |table| {
            let filter = FileFilter { table, days: Day::FIRST..=Day::LAST, name_prefix: "p" };
            for entry in self.store.list_consistent(&filter)? {
                let merged = entry.location.is_merged().then(|| entry.location.to_string());
                if entry.location.partition().is_none() || merged.as_deref().is_some_and(&mut *is_known) {
                    continue;
                }
                let originals = match FileOrigins::read(&*self.store, &entry) {
                    Err(ArchiveError::Unreadable(..)) => continue,
                    file => file?.originals,
                };
                let stems = originals.iter().filter_map(|name| name.split_once('-')?.1.strip_suffix(".parquet"));
                stems.for_each(|stem| visit(stem, merged.as_deref()));
            }
            Ok(())
        };
        let mut tables = Table::ALL.iter().filter(|table| table.definition().holds_events);
        let visited = tables.try_for_each(|&table| retry_if_vanished(|| visit_table(table)));
        visited.map_err(|error| Unavailable(error.describe(self.store.name())))
    }
}
