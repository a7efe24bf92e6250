//! Writes the spool's rows to the archive.

use std::sync::Arc;

use wearline_common::{Unavailable, catch_panic};
use wearline_engine::{ArchiveTask, SpoolReader};
use wearline_sink::archive::{Archive, Rows};

/// Stores one checkpoint's rows. It blocks, and after an error the same call finishes the work and doubles nothing.
pub fn write_to_archive(task: &ArchiveTask, spool: &mut dyn SpoolReader, archive: &Archive) -> Result<(), Unavailable> {
    let cannot = |problem: String| Unavailable(format!("cannot archive the rows {}: {problem}", task.stem));
    let rows = match task.in_memory.clone().and_then(|kept| kept.rows.downcast::<Rows>().ok()) {
        Some(rows) => rows,
        None => Arc::new(Rows::load(&task.read_rows(spool)?).map_err(|error| cannot(error.to_string()))?),
    };
    catch_panic(|| archive.write(&rows, task.partition, &task.stem))
        .map_err(|panic| cannot(format!("Wearline has a bug ({panic}). Please report it")))?
}
