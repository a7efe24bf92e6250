//! Brings the state up to date with an archive that holds events which it has not seen.
//!
//! The state lists the archive's [writers] that it knows. Each start compares that list with the archive's files,
//! beside the commit loop. If a writer is missing, every machine is rebuilt. The list is changed only once the requests
//! for that are in the log, so a start after a crash finds the same again.

mod archive_writer;
mod writers;

use std::collections::BTreeSet;
use std::sync::Arc;
use std::time::{Duration, Instant, SystemTime};

use anyhow::{anyhow, ensure};
use tokio_util::sync::CancellationToken;
use wearline_common::rebuild::{RebuildStep, Receipt, Ticket};
use wearline_common::{Backoff, Notices, Subject};
use wearline_config::Settings;
use wearline_engine::{ARCHIVE_PART, Instance, LogClient};
use wearline_processor::Plant;
use wearline_schemas::{Notice, Time};
use wearline_sink::archive::Archive;

use crate::backend::{AnyBackend, log_client};
pub(crate) use archive_writer::ArchiveWriter;
use archive_writer::{SharedStanding, Standing};
pub(crate) use writers::new_writer_name;

const BEHIND: &str = "state_behind_archive";
const POLL_INTERVAL: Duration = Duration::from_millis(200);
const NOTES_PER_APPEND: usize = 1_000;

/// What a catch-up works with.
pub(crate) struct CatchUp {
    pub archive: Archive,
    pub backend: AnyBackend,
    pub plant: Arc<Plant>,
    pub settings: Settings,
    pub notices: Notices,
    pub stop: CancellationToken,
}

/// Tells an [`ArchiveWriter`] the outcome of the check.
pub(crate) struct Outcome(Arc<SharedStanding>);

impl Outcome {
    pub(crate) fn for_writer(writer: &ArchiveWriter) -> Outcome {
        Outcome(writer.standing.clone())
    }
}

impl CatchUp {
    /// Its thread ends by itself, or at `stop`. Nothing needs to wait for it.
    pub(crate) fn start(self, Outcome(standing): Outcome) -> std::io::Result<()> {
        let work = move || {
            while !self.backend.is_set_up() && !self.stop.is_cancelled() {
                std::thread::sleep(Duration::from_millis(20));
            }
            let (mut backoff, mut last_problem) = (Backoff::default(), String::new());
            while let Err(error) = self.run(&standing)
                && !self.stop.is_cancelled()
            {
                if std::mem::replace(&mut last_problem, error.to_string()) != last_problem {
                    tracing::warn!("{error}. The comparison of the state with the archive is tried again");
                }
                std::thread::sleep(backoff.next_wait());
            }
        };
        crate::spawn("catch-up", work).map(drop)
    }

    fn run(&self, standing: &SharedStanding) -> anyhow::Result<()> {
        // In this order, since a writer is listed before its files exist.
        let found = writers::in_archive(&self.archive, &self.settings.data_dir())?;
        let unknown = if found.is_empty() { found } else { writers::unknown(found, &self.backend.known_writers()?) };
        if unknown.is_empty() {
            self.notices.clear_kind(BEHIND);
            standing.set(Standing::Current);
            return Ok(());
        }
        standing.set(Standing::Behind);
        let message = format!(
            "The archive {} holds events that this service has not seen, as after a restore or `replay --archive`. Its \
             machines are being rebuilt from the archive. Until then, their alerts and dates may be out of date.",
            self.archive
        );
        self.notices.hold(Subject::part(ARCHIVE_PART), Notice::new(BEHIND, message));

        let archived = self.archive.machines()?;
        let machines: BTreeSet<&str> = archived.iter().map(|name| self.plant.present_name(name)).collect();
        // No later event is accepted yet.
        let until = Time::from(SystemTime::now()) + self.settings.limits.clock_ahead;
        let client = &mut *log_client(&self.settings)?;
        client.watch(Receipt::STATE_KEY)?;
        let prepared = self.append(client, &machines, |ticket| RebuildStep::Prepare { ticket, until })?;
        let rebuilt =
            self.append(client, &machines, |ticket| RebuildStep::Request { ticket: Some(ticket), force: false })?;
        // Rows from before those notes are deduplicated only by this process, or by one that finds the same again.
        self.wait_for(client, prepared, machines.len())?;
        self.backend.add_known_writers(&unknown)?;

        let receipts = self.wait_for(client, rebuilt, machines.len())?;
        standing.set(Standing::CaughtUp(Instant::now()));
        self.notices.raise(Subject::part(ARCHIVE_PART), Notice::new("caught_up", summary(machines.len(), &receipts)));
        self.notices.clear_kind(BEHIND);
        Ok(())
    }

    /// Appends one note for each machine, under a new ticket.
    fn append(
        &self,
        client: &mut dyn LogClient,
        machines: &BTreeSet<&str>,
        step: impl Fn(Ticket) -> RebuildStep,
    ) -> anyhow::Result<Ticket> {
        let ticket = Instance::random_number();
        for some in Vec::from_iter(machines).chunks(NOTES_PER_APPEND) {
            ensure!(!self.stop.is_cancelled(), "Wearline is stopping");
            let records: Vec<_> = some.iter().map(|machine| step(ticket).record(machine)).collect();
            client.append(&records)?;
        }
        Ok(ticket)
    }

    /// Returns the ticket's receipts once they count all its notes. It fails only at a stop.
    fn wait_for(&self, client: &mut dyn LogClient, ticket: Ticket, notes: usize) -> anyhow::Result<Vec<Receipt>> {
        while !self.stop.is_cancelled() {
            // The commit loop reports a backend that fails.
            let saved = client.watch(Receipt::STATE_KEY).unwrap_or_default();
            let all = saved.iter().filter_map(|json| serde_json::from_slice::<Vec<Receipt>>(json).ok()).flatten();
            let receipts: Vec<_> = all.filter(|receipt| receipt.ticket == ticket).collect();
            if receipts.iter().map(|receipt| receipt.done).sum::<u64>() >= notes as u64 {
                return Ok(receipts);
            }
            std::thread::sleep(POLL_INTERVAL);
        }
        Err(anyhow!("Wearline is stopping"))
    }
}

fn summary(machines: usize, receipts: &[Receipt]) -> String {
    let failed: u64 = receipts.iter().map(|receipt| receipt.failed).sum();
    let mut message = format!("The service has caught up with the archive. Machines in it: {machines}.");
    if let Some(problem) = receipts.iter().flat_map(|receipt| &receipt.problems).next() {
        message += &format!(" Not rebuilt: {failed}. The first cause: {problem}");
    }
    message
}
