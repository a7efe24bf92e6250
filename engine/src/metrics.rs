//! The engine's metrics.

use std::sync::LazyLock;

use prometheus::{Histogram, IntCounter, IntGauge, register_histogram, register_int_counter, register_int_gauge};

use crate::{Backend, EngineError, Transaction};

pub(crate) static PARTITIONS: LazyLock<IntGauge> =
    LazyLock::new(|| gauge("wearline_partitions", "Partitions of the log that this instance holds."));
pub(crate) static LAG: LazyLock<IntGauge> = LazyLock::new(|| {
    gauge("wearline_log_lag_records", "Records in this instance's partitions that are not processed yet.")
});
pub(crate) static UNARCHIVED: LazyLock<IntGauge> =
    LazyLock::new(|| gauge("wearline_unarchived_bytes", "Memory held by rows that wait for the next checkpoint."));
pub(crate) static SPOOL_BYTES: LazyLock<IntGauge> =
    LazyLock::new(|| gauge("wearline_archive_backlog_bytes", "Rows that are saved and wait for the archive."));
pub(crate) static SPOOL_CHECKPOINTS: LazyLock<IntGauge> =
    LazyLock::new(|| gauge("wearline_archive_backlog_checkpoints", "Checkpoints whose rows wait for the archive."));
pub(crate) static ARCHIVE_ERRORS: LazyLock<IntCounter> = LazyLock::new(|| {
    counter("wearline_archive_errors_total", "Writes to the archive that failed and will be tried again.")
});
pub(crate) static ERRORS: LazyLock<IntCounter> =
    LazyLock::new(|| counter("wearline_engine_faults_total", "Times that the log failed and a recovery began."));
pub(crate) static STATE_BYTES: LazyLock<IntCounter> = LazyLock::new(|| {
    counter("wearline_state_bytes_total", "Machine state written by checkpoints, before compression.")
});
pub(crate) static CHECKPOINT_SECONDS: LazyLock<Histogram> =
    LazyLock::new(|| histogram("wearline_checkpoint_seconds", "Time to save one partition."));
pub(crate) static RECOVERY_SECONDS: LazyLock<Histogram> =
    LazyLock::new(|| histogram("wearline_recovery_seconds", "Time from a start, fault or takeover until ready."));
static COMMITS: LazyLock<IntCounter> = LazyLock::new(|| counter("wearline_commits_total", "Committed transactions."));
static COMMIT_SECONDS: LazyLock<Histogram> =
    LazyLock::new(|| histogram("wearline_commit_seconds", "Time to commit one transaction."));

/// Shows every metric from the start, so that a rate over its first change is not lost.
pub(crate) fn register() {
    for gauge in [&PARTITIONS, &LAG, &UNARCHIVED, &SPOOL_BYTES, &SPOOL_CHECKPOINTS] {
        LazyLock::force(gauge);
    }
    for counter in [&ERRORS, &ARCHIVE_ERRORS, &STATE_BYTES, &COMMITS] {
        LazyLock::force(counter);
    }
    for histogram in [&CHECKPOINT_SECONDS, &RECOVERY_SECONDS, &COMMIT_SECONDS] {
        LazyLock::force(histogram);
    }
}

pub(crate) fn commit(backend: &mut dyn Backend, transaction: Transaction<'_>) -> Result<(), EngineError> {
    COMMIT_SECONDS.observe_closure_duration(|| backend.commit(transaction)).inspect(|()| COMMITS.inc())
}

const ONCE: &str = "each metric is registered once";

fn gauge(name: &str, help: &str) -> IntGauge {
    register_int_gauge!(name, help).expect(ONCE)
}

fn counter(name: &str, help: &str) -> IntCounter {
    register_int_counter!(name, help).expect(ONCE)
}

fn histogram(name: &str, help: &str) -> Histogram {
    register_histogram!(name, help, vec![0.003, 0.01, 0.03, 0.1, 0.3, 1.0, 3.0, 10.0, 30.0, 100.0]).expect(ONCE)
}
