//! The archive's Prometheus metrics.

use std::sync::LazyLock;

use prometheus::{IntCounter, register_int_counter, register_int_counter_vec};

use super::error::ArchiveError;
use super::table::Table;

const VALID: &str = "a metric's name is valid and unique";

type ByTable = LazyLock<[IntCounter; Table::ALL.len()]>;

static WRITTEN_FILES: ByTable =
    LazyLock::new(|| by_table("wearline_archive_written_files_total", "Parquet files stored, merged ones included."));
static WRITTEN_BYTES: ByTable =
    LazyLock::new(|| by_table("wearline_archive_written_bytes_total", "The size of the Parquet files stored."));
pub(super) static REPLACED_FILES: LazyLock<IntCounter> =
    LazyLock::new(|| counter("wearline_archive_replaced_files_total", "Files deleted after compaction merged them."));
pub(super) static EXPIRED_FILES: LazyLock<IntCounter> =
    LazyLock::new(|| counter("wearline_archive_expired_files_total", "Files deleted by retention."));
static UNREADABLE_FILES: LazyLock<IntCounter> = LazyLock::new(|| {
    counter("wearline_archive_unreadable_files_total", "Times that a damaged, foreign or newer file was passed over.")
});

/// Makes every metric show as zero before its first event.
pub(super) fn register() {
    for metric in [&WRITTEN_FILES, &WRITTEN_BYTES] {
        LazyLock::force(metric);
    }
    for metric in [&REPLACED_FILES, &EXPIRED_FILES, &UNREADABLE_FILES] {
        LazyLock::force(metric);
    }
}

pub(super) fn count_written(table: Table, bytes: usize) {
    WRITTEN_FILES[table as usize].inc();
    WRITTEN_BYTES[table as usize].inc_by(bytes as u64);
}

/// Counts and logs a file that cannot be read, when the work goes on without it.
pub(super) fn report_unreadable(archive: &str, error: &ArchiveError) {
    UNREADABLE_FILES.inc();
    tracing::error!("{}", error.describe(archive));
}

fn counter(name: &str, help: &str) -> IntCounter {
    register_int_counter!(name, help).expect(VALID)
}

fn by_table(name: &str, help: &str) -> [IntCounter; Table::ALL.len()] {
    let counters = register_int_counter_vec!(name, help, &["table"]).expect(VALID);
    std::array::from_fn(|index| counters.with_label_values(&[Table::ALL[index].name()]))
}
