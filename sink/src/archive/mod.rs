//! The Parquet archive, on a disk or on S3.
//!
//! Fill a [`Rows`], and hand it to [`Archive::write`]. [`Archive::compact`] merges finished days,
//! and [`Archive::read_events`] gives the events back. Every call blocks, so none belongs on an async thread.

mod base_state;
mod compaction;
mod deduplication;
mod details_join;
mod error;
mod file;
mod history;
mod layout;
mod machine_index;
mod merge;
mod merge_plan;
mod metrics;
mod origins;
mod readings;
mod records;
mod retention;
mod rows;
mod scan;
mod settings;
mod stems;
mod store;
mod table;
#[cfg(test)]
mod tests;
mod versions;
mod write;

use std::collections::BTreeSet;
use std::fmt;
use std::ops::{Range, RangeInclusive};
use std::path::Path;
use std::sync::Arc;

use object_store::ObjectStore;
use wearline_common::Unavailable;
use wearline_schemas::{Collect, Event, SettingError, Span, Time};

pub use base_state::{BaseKind, BaseState};
pub use compaction::CompactionReport;
use compaction::Compactor;
use deduplication::Deduplicator;
pub use history::{ReadError, Selection};
use layout::Day;
use machine_index::MachineIndex;
pub use retention::ExpiredEvents;
pub use rows::{LoadRowsError, Rows};
use scan::Scan;
pub use settings::ArchiveSettings;
use store::{FileStore, FolderStore, ObjectStoreAdapter};

/// A handle on an archive. Clones share their caches. It prints as the archive's path.
#[derive(Clone)]
pub struct Archive {
    store: Arc<dyn FileStore>,
    deduplicator: Arc<Deduplicator>,
    compactor: Arc<Compactor>,
    index: Arc<MachineIndex>,
}

impl Archive {
    /// Touches neither disk nor network. `default_path` is used if the settings have no `path`. The error's key is
    /// relative to `[archive]`.
    pub fn open(settings: &ArchiveSettings, default_path: &Path) -> Result<Archive, SettingError> {
        settings.check()?;
        let store: Arc<dyn FileStore> = match settings.bucket()? {
            #[cfg(feature = "s3")]
            Some((bucket, prefix)) => Arc::new(store::connect_s3(settings, bucket, prefix)?),
            #[cfg(not(feature = "s3"))]
            Some(_) => {
                let problem = "is on S3, and this build of Wearline has no S3 support; copy the archive to a folder, \
                               or use a build with the `s3` feature";
                return Err(SettingError::new("path", problem));
            }
            None => Arc::new(FolderStore::new(settings.path.as_deref().map_or(default_path, Path::new))),
        };
        Ok(Archive::new(store, settings.compact, settings.retention))
    }

    /// An archive at the root of any object store, which merges finished days and keeps them for ever.
    pub fn with_store(store: Arc<dyn ObjectStore>) -> Archive {
        let name = store.to_string();
        Archive::new(Arc::new(ObjectStoreAdapter::new(store, name)), true, None)
    }

    fn new(store: Arc<dyn FileStore>, merges: bool, retention: Option<Span>) -> Archive {
        metrics::register();
        Archive {
            deduplicator: Arc::new(Deduplicator::new(store.clone())),
            compactor: Arc::new(Compactor::new(store.clone(), merges, retention)),
            index: Arc::default(),
            store,
        }
    }

    /// For a service: from now on every call fails while the folder's disk is not mounted. `data_dir` keeps a record
    /// of the folder, so that this is also noticed at a start. A bucket needs none of this.
    pub fn watch_mount(&self, data_dir: &Path) {
        self.store.watch_mount(data_dir);
    }

    /// Fails if the folder that [`Archive::watch_mount`] watches is not there.
    pub fn check_mount(&self) -> Result<(), Unavailable> {
        self.store.check_mount()
    }

    /// Writes each `<table>/date=…/p<partition>-<stem>.parquet` that does not exist yet, atomically and durably.
    ///
    /// It is idempotent: after an error or a crash, the same call completes the work and doubles nothing. A stem is
    /// made of letters, digits and hyphens, is never used for other rows, and does not start with `merged-`.
    /// A partition's stems must sort in the order in which their rows arrived: nothing else records that order.
    pub fn write(&self, rows: &Rows, partition: i32, stem: &str) -> Result<(), Unavailable> {
        let on_change = |day| self.compactor.note_change(partition, day);
        write::write_rows(&*self.store, &self.deduplicator, rows, partition, stem, on_change)
            .map_err(|error| Unavailable(error.describe(self.store.name())))
    }

    /// Merges one partition's files of the days before `today`, and deletes its outputs that are past the retention.
    ///
    /// `may_proceed` is called after the listing and before each change. It returns `None` if this instance no longer
    /// owns the partition. Otherwise it returns the stems that [`Archive::write`] may still be called with again, whose
    /// files are not merged.
    pub fn compact(
        &self,
        partition: i32,
        today: Time,
        may_proceed: &dyn Fn() -> Option<Vec<String>>,
    ) -> Result<CompactionReport, Unavailable> {
        self.compactor.run(partition, today, may_proceed)
    }

    /// Deletes these partitions' files whose rows are in a merged file too, as an interrupted merge leaves them.
    ///
    /// It begins no merge, and any instance may call it, whoever owns the partitions.
    pub fn remove_replaced(&self, partitions: Range<i32>) -> Result<(), Unavailable> {
        self.compactor.remove_replaced(partitions).map_err(|error| Unavailable(error.describe(self.store.name())))
    }

    /// From now on [`Archive::compact`] ends before its next merge. It still deletes the files that it has replaced,
    /// so no row is left doubled.
    pub fn stop_compaction(&self) {
        self.compactor.stop();
    }

    /// Hands every archived version and withdrawal to `collect`, and the size of each file to `progress` once it is
    /// read. Events have their details, with the sequence of their first arrival.
    ///
    /// Stops come in the order in which they were accepted, so that a correction follows what it corrects. A
    /// machine's states with one time come in their order of arrival. While a service compacts the archive, an event
    /// may come twice, but none is missed.
    pub fn read_events(&self, collect: &mut impl Collect, progress: &dyn Fn(u64)) -> Result<(), ReadError> {
        if self.read_days(&Selection::default(), Day::FIRST..=Day::LAST, collect, progress)? {
            return Ok(());
        }
        Err(ReadError(format!(
            "{self} holds no archived events; name the folder that holds readings/, states/, stops/, maintenance/ or usage/"
        )))
    }

    /// As [`Archive::read_events`], for the selected events only. An archive with none is no error.
    ///
    /// It reads only the row groups that hold the selected machines.
    pub fn read_selected(
        &self,
        selection: &Selection,
        collect: &mut impl Collect,
        progress: &dyn Fn(u64),
    ) -> Result<(), ReadError> {
        self.read_days(selection, Day::FIRST..=Day::LAST, collect, progress).map(drop)
    }

    /// As [`Archive::read_selected`], for the UTC days that `period` touches. Withdrawals of any day are given.
    pub fn read_period(
        &self,
        selection: &Selection,
        period: RangeInclusive<Time>,
        collect: &mut impl Collect,
    ) -> Result<(), ReadError> {
        let first = if *period.start() == Time::MIN { Day::FIRST } else { Day::of(*period.start()) };
        self.read_days(selection, first..=Day::of(*period.end()), collect, &|_| {}).map(drop)
    }

    /// Returns whether there was any file.
    fn read_days(
        &self,
        selection: &Selection,
        days: RangeInclusive<Day>,
        collect: &mut impl Collect,
        progress: &dyn Fn(u64),
    ) -> Result<bool, ReadError> {
        let mut scan = Scan::new(&*self.store, &self.index, selection.machines.as_ref());
        let visit = |event: Event<'_>| collect.event(event);
        history::read_events(&mut scan, selection.event_type, days, history::MAX_STOP_BYTES, progress, visit)
            .map_err(|error| ReadError(error.describe(self.store.name())))?;
        Ok(!scan.is_empty())
    }

    /// The machines that have archived events other than withdrawals. It reads the files' footers.
    pub fn machines(&self) -> Result<BTreeSet<String>, ReadError> {
        history::machines(&mut Scan::new(&*self.store, &self.index, None))
            .map_err(|error| ReadError(error.describe(self.store.name())))
    }
}

impl fmt::Display for Archive {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(self.store.name())
    }
}
