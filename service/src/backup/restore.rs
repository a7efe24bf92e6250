//! A service that was started from a backup, beside an archive that may have gone on since.
//!
//! Such an archive holds events that the state lacks, which a notice says. It may also hold rows that the backup has
//! yet to write, so those are deduplicated against it.

use std::path::{Path, PathBuf};
use std::sync::{Arc, Mutex, PoisonError};
use std::time::Duration;

use wearline_common::{Notices, Subject, Unavailable};
use wearline_engine::{ARCHIVE_PART, ArchiveTask, Offset, Placement, RowsInMemory, SpoolReader};
use wearline_schemas::Notice;
use wearline_sink::archive::{Archive, Rows};

use super::manifest::Manifest;
use crate::write_to_archive;

/// The wait for an archive that is out of reach.
const RETRY_INTERVAL: Duration = Duration::from_secs(10);

/// Writes the spool's rows to the archive, and doubles none after a restore.
pub(crate) struct ArchiveWriter {
    archive: Archive,
    restore: Option<Arc<Restore>>,
}

impl ArchiveWriter {
    /// If `data_dir` comes from a backup, this starts to compare it with the archive, which delays no alert.
    pub(crate) fn new(data_dir: &Path, archive: Archive, notices: Notices) -> anyhow::Result<ArchiveWriter> {
        let restore = Manifest::read(data_dir)?.and_then(|manifest| {
            let (log_end, data_dir, archive) = (manifest.log_end?, data_dir.to_owned(), archive.clone());
            Some(Arc::new(Restore { log_end, manifest: Mutex::new(manifest), data_dir, archive, notices }))
        });
        if let Some(restore) = restore.as_ref().map(Arc::downgrade) {
            // The archive reports its own errors.
            crate::spawn("restore", move || {
                while restore.upgrade().is_some_and(|restore| restore.compare().is_err()) {
                    std::thread::sleep(RETRY_INTERVAL);
                }
            })?;
        }
        Ok(ArchiveWriter { archive, restore })
    }

    /// As [`write_to_archive`].
    pub(crate) fn write(&self, mut task: ArchiveTask, spool: &mut dyn SpoolReader) -> Result<(), Unavailable> {
        if let Some(restore) = &self.restore {
            let archive_end = restore.archive_end()?;
            // Senders may repeat the events that the state lacks at any later time.
            if archive_end > restore.log_end || offsets(&task.stem).is_none_or(|(start, _)| start < archive_end) {
                let mut rows = Rows::load(&task.read_rows(spool)?)
                    .map_err(|error| Unavailable(format!("cannot archive the rows {}: {error}", task.stem)))?;
                rows.mark_possible_duplicates();
                task.in_memory = Some(RowsInMemory { bytes: rows.bytes(), rows: Arc::new(rows) });
            }
        }
        write_to_archive(&task, spool, &self.archive)
    }
}

struct Restore {
    log_end: Offset,
    manifest: Mutex<Manifest>,
    data_dir: PathBuf,
    archive: Archive,
    notices: Notices,
}

impl Restore {
    /// It is found once and saved, before this service adds files of its own to the archive.
    fn archive_end(&self) -> Result<Offset, Unavailable> {
        let mut manifest = self.manifest.lock().unwrap_or_else(PoisonError::into_inner);
        if let Some(end) = manifest.archive_end {
            return Ok(end);
        }
        let mut end = 0;
        let mut note_stem = |stem: &str| end = offsets(stem).map_or(end, |(_, own)| own.max(end));
        self.archive.each_event_stem(Placement::SOLE.partition, &mut note_stem)?;
        manifest.archive_end = Some(end);
        manifest.write(&self.data_dir).map_err(|error| {
            manifest.archive_end = None;
            let path = Manifest::path(&self.data_dir);
            Unavailable(format!("cannot write {}: {error}. Check its disk and its owner", path.display()))
        })?;
        Ok(end)
    }

    fn compare(&self) -> Result<(), Unavailable> {
        if self.archive_end()? > self.log_end {
            let taken = self.manifest.lock().unwrap_or_else(PoisonError::into_inner).taken;
            let message = format!(
                "This service was restored from a backup of {taken}, and the archive was written to after that. Events \
                 that came in between are missing from the alerts and dates. `wearline replay` of the archive shows the \
                 full figures. Send those events again: none is archived twice. Then delete {} and restart, to end \
                 this notice.",
                Manifest::path(&self.data_dir).display()
            );
            self.notices.hold(Subject::part(ARCHIVE_PART), Notice::new("state_behind_archive", message));
        }
        Ok(())
    }
}

/// The range of the log whose rows a checkpoint's files hold. The engine names them `START-END-TOKEN`.
fn offsets(stem: &str) -> Option<(Offset, Offset)> {
    let mut parts = stem.split('-');
    Some((parts.next()?.parse().ok()?, parts.next()?.parse().ok()?))
}
