//! Writes the spool's rows to the archive.

use wearline_common::{Unavailable, catch_panic};
use wearline_engine::{ArchiveTask, SpoolReader};
use wearline_sink::archive::{Archive, Rows};

/// Stores one checkpoint's rows. It blocks, and after an error the same call finishes the work and doubles nothing.
pub fn write_to_archive(task: &ArchiveTask, spool: &mut dyn SpoolReader, archive: &Archive) -> Result<(), Unavailable> {
    let cannot = |problem: String| Unavailable(format!("cannot archive the rows {}: {problem}", task.stem));
    let saved = task.rows(spool)?;
    let rows = Rows::load(&saved).map_err(|error| cannot(error.to_string()))?;
    drop(saved);
    catch_panic(|| archive.write(&rows, task.partition, &task.stem))
        .map_err(|panic| cannot(format!("Wearline has a bug ({panic}). Please report it")))?
}
