//! The Parquet archive, on a disk or on S3.
//!
//! Fill a [`Rows`], and hand it to [`Archive::write`]. [`Archive::compact`] merges finished days and applies retention,
//! and [`Archive::read_events`] gives the events back. Every call blocks, so none belongs on an async thread.

mod doubt;
mod fault;
mod file;
mod history;
mod layout;
mod lineage;
mod merge;
mod metrics;
mod readings;
mod records;
mod rows;
mod settings;
mod store;
#[cfg(test)]
mod tests;
mod tidy;
mod write;

use std::fmt;
use std::path::Path;
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};

use object_store::ObjectStore;
use wearline_schemas::{SettingError, Span};

use fault::Fault;
pub use history::ReadError;
use layout::Table;
pub use rows::Rows;
pub use settings::ArchiveSettings;
use store::{Folder, Objects, Store};
pub use tidy::CompactionReport;

/// A handle on an archive. It prints as the archive's path.
#[derive(Clone)]
pub struct Archive {
    store: Arc<dyn Store>,
    compact: bool,
    retention: Option<Span>,
    extents: Arc<doubt::Extents>,
    sweeps: Arc<tidy::Sweeps>,
}

impl Archive {
    /// Touches neither disk nor network. The error's key is one of `[archive]`.
    pub fn open(settings: &ArchiveSettings, default_path: &Path) -> Result<Archive, SettingError> {
        settings.check()?;
        let store: Arc<dyn Store> = match settings.bucket()? {
            Some((bucket, prefix)) => Arc::new(store::connect_s3(settings, bucket, prefix)?),
            None => Arc::new(Folder::new(settings.path.as_deref().map_or(default_path, Path::new))),
        };
        Ok(Archive { compact: settings.compact, retention: settings.retention, ..Archive::on(store) })
    }

    /// An archive at the root of any store, with the default settings.
    pub fn with_store(store: Arc<dyn ObjectStore>) -> Archive {
        let name = store.to_string();
        Archive::on(Arc::new(Objects::new(store, name)))
    }

    fn on(store: Arc<dyn Store>) -> Archive {
        metrics::register();
        Archive { store, compact: true, retention: None, extents: Arc::default(), sweeps: Arc::default() }
    }

    fn unless_unreadable<T>(&self, read: Result<T, Fault>) -> Result<Option<T>, Fault> {
        match read {
            Err(fault @ Fault::Unreadable(..)) => {
                self.pass_over(&fault);
                Ok(None)
            }
            other => other.map(Some),
        }
    }

    /// Reports a file that is left as it is while the work goes on without it.
    fn pass_over(&self, fault: &Fault) {
        metrics::UNREADABLE_FILES.inc();
        tracing::error!("{}", fault.explain(self.store.name()));
    }
}

impl fmt::Display for Archive {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(self.store.name())
    }
}

fn table_schema(table: Table) -> arrow_schema::SchemaRef {
    if table == Table::Readings { readings::schema() } else { records::schema(table) }
}

/// What these locks guard only saves work, so a panic elsewhere cannot make it wrong.
fn lock<T>(mutex: &Mutex<T>) -> MutexGuard<'_, T> {
    mutex.lock().unwrap_or_else(PoisonError::into_inner)
}
