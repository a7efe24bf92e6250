//! Compaction and retention, beside the commit loop so that they delay no alert.

use std::time::{Duration, SystemTime};

use tokio_util::sync::CancellationToken;
use wearline_engine::Remote;
use wearline_sink::archive::Archive;

use super::job::PlantJob;

/// A service that is restarted often must still get to sweep.
const FIRST_SWEEP: Duration = Duration::from_secs(60);

/// The thread is never joined: a sweep may be cut off anywhere.
pub fn start(
    archive: Archive,
    interval: Duration,
    remote: Remote<PlantJob>,
    stop: CancellationToken,
) -> std::io::Result<()> {
    let sweeping = super::spawn("tidy", move || {
        std::thread::sleep(interval.min(FIRST_SWEEP));
        while !stop.is_cancelled() {
            for partition in remote.ask(|engine| Ok(engine.partitions())).unwrap_or_default() {
                let is_ours =
                    || !stop.is_cancelled() && remote.ask(move |engine| engine.confirm(partition)) == Some(true);
                if let Err(problem) = archive.tidy(partition, SystemTime::now().into(), &is_ours) {
                    tracing::warn!("{problem}. Compaction and retention wait for the next sweep");
                    break;
                }
            }
            std::thread::sleep(interval);
        }
    });
    sweeping.map(drop)
}
