//! Sends rebuild notes to the service and follows their receipts. Where no service runs, it runs one itself.

use std::collections::BTreeSet;
use std::os::unix::fs::MetadataExt;
use std::path::{Path, PathBuf};
use std::thread::JoinHandle;
use std::time::{Duration, Instant};

use anyhow::{Context, anyhow, bail};
use tokio_util::sync::CancellationToken;
use wearline_analysis::Observer;
use wearline_common::Backoff;
use wearline_common::rebuild::{RebuildStep, Receipt, Ticket};
use wearline_config::Settings;
use wearline_engine::{EngineError, Instance, LogClient, Placement, is_claimed};
use wearline_schemas::Time;

use super::RebuildOutcome;
use crate::backend::log_client;
use crate::shard::MACHINE_PREFIX;
use crate::{Service, StartOptions};

const POLL_INTERVAL: Duration = Duration::from_millis(50);
/// While nothing moves, this often it checks that the service still runs.
const CHECK_INTERVAL: Duration = Duration::from_secs(2);
const WARN_AFTER: Duration = Duration::from_secs(60);
/// Longer than a takeover on Kafka.
const OUTAGE_LIMIT: Duration = Duration::from_secs(45);
const NOTES_PER_APPEND: usize = 5_000;

/// Called on another thread if a signal or an error ends the command's own service before the work is done.
pub type OnInterrupt = fn(anyhow::Error);

/// The way to a running or stopped service. Call [`ServiceLink::close`] at the end.
pub struct ServiceLink<'a> {
    pub(super) settings: &'a Settings,
    pub(super) observer: &'a dyn Observer,
    client: Box<dyn LogClient>,
    /// `None` inside a service, which never starts another.
    on_interrupt: Option<OnInterrupt>,
    /// The name under which this link has added history to the archive.
    pub(super) writer: Option<String>,
    own_service: Option<(CancellationToken, JoinHandle<anyhow::Result<()>>)>,
}

impl<'a> ServiceLink<'a> {
    /// For a command. It contacts and starts nothing yet.
    pub fn new(settings: &'a Settings, observer: &'a dyn Observer, on_interrupt: OnInterrupt) -> anyhow::Result<Self> {
        require_owner(&settings.data_dir())?;
        Ok(ServiceLink { on_interrupt: Some(on_interrupt), ..ServiceLink::inside_service(settings, observer)? })
    }

    pub(super) fn inside_service(settings: &'a Settings, observer: &'a dyn Observer) -> anyhow::Result<Self> {
        let client = log_client(settings)?;
        Ok(ServiceLink { settings, observer, client, on_interrupt: None, writer: None, own_service: None })
    }

    /// Stops the service that this link has started, if any. Its outputs wait for the sinks of the next start.
    pub fn close(self) -> anyhow::Result<()> {
        let Some((done, thread)) = self.own_service else { return Ok(()) };
        done.cancel();
        thread.join().map_err(|_| anyhow!("the service stopped on a bug in Wearline"))?
    }

    /// Makes sure that some process runs the commit loop, on the archive that this one sees.
    pub(super) fn connect(&mut self) -> anyhow::Result<()> {
        let Some(on_interrupt) = self.on_interrupt.filter(|_| self.own_service.is_none()) else { return Ok(()) };
        if self.retry(|client| client.is_served())? {
            return require_shared_archive(self.settings);
        }
        let options = StartOptions { offline: true, ..StartOptions::default() };
        let service = match Service::start_with(self.settings.clone(), options) {
            // Another process was quicker.
            Err(_) if is_claimed(&self.settings.data_dir()) => return Ok(()),
            started => started?,
        };
        let done = CancellationToken::new();
        let asked = done.clone();
        let thread = std::thread::Builder::new().name("service".to_owned()).spawn(move || {
            let ended = service.wait_until(async {
                asked.cancelled().await;
                Ok(())
            });
            if asked.is_cancelled() {
                return ended;
            }
            on_interrupt(ended.err().unwrap_or_else(|| anyhow!("stopped before the end. Run this again to finish it")));
            Ok(())
        })?;
        self.own_service = Some((done, thread));
        Ok(())
    }

    /// The machines that have state, once all that the service has received so far is saved and archived.
    pub(super) fn saved_machines(&mut self) -> anyhow::Result<BTreeSet<String>> {
        let count = self.retry(|client| client.partition_count())?;
        // Any name that belongs in a partition leads a note there.
        let name_in = |partition| (0..).map(|at| format!("{at}")).find(|name| Placement::of(name, count) == partition);
        let names: Vec<_> = (0..count).filter_map(name_in).collect();
        self.send("preparing", &names, |ticket| RebuildStep::Prepare { ticket, until: Time::MIN })?;
        self.retry(|client| client.saved_keys(MACHINE_PREFIX))
    }

    /// Appends one note for each machine, and waits until the receipts count them all.
    pub(super) fn send(
        &mut self,
        stage: &'static str,
        machines: &[String],
        step: impl Fn(Ticket) -> RebuildStep,
    ) -> anyhow::Result<RebuildOutcome> {
        let total = machines.len() as u64;
        let advance = self.observer.start_stage(stage, total);
        let ticket = self.retry(|client| {
            client.watch(Receipt::STATE_KEY)?;
            // Each attempt has its own ticket, since the notes of a failed one may be stored and counted.
            let ticket = Instance::random_number();
            for some in machines.chunks(NOTES_PER_APPEND) {
                client.append(&some.iter().map(|machine| step(ticket).record(machine)).collect::<Vec<_>>())?;
            }
            Ok(ticket)
        })?;
        let (mut done, mut moved, mut checked) = (0, Instant::now(), Instant::now());
        loop {
            let outcome = self.outcome(ticket)?;
            if outcome.machines > done {
                advance(outcome.machines - done);
                (done, moved, checked) = (outcome.machines, Instant::now(), Instant::now());
            }
            if done >= total {
                return Ok(outcome);
            }
            if checked.elapsed() > CHECK_INTERVAL {
                self.connect()?;
                checked = Instant::now();
            }
            if moved.elapsed() > WARN_AFTER {
                self.observer.warn(&format!(
                    "still {stage}: the service has finished {done} of {total}. If this lasts, see its log and \
                     /readyz, and check that it can write to the archive and that every instance runs this release"
                ));
                moved = Instant::now();
            }
            std::thread::sleep(POLL_INTERVAL);
        }
    }

    /// Tells later starts that the stored history has reached its machines. Otherwise they catch up with it.
    pub(super) fn mark_adopted(&mut self) -> anyhow::Result<()> {
        self.writer.take().map_or(Ok(()), |writer| self.retry(|client| client.add_known_writer(&writer)))
    }

    /// The sum of all partitions' receipts.
    fn outcome(&mut self, ticket: Ticket) -> anyhow::Result<RebuildOutcome> {
        let mut outcome = RebuildOutcome::default();
        for saved in self.retry(|client| client.watch(Receipt::STATE_KEY))? {
            let receipts: Vec<Receipt> = serde_json::from_slice(&saved)
                .map_err(|error| EngineError::newer(format_args!("the saved receipts ({error})")))?;
            for receipt in receipts.into_iter().filter(|receipt| receipt.ticket == ticket) {
                outcome.machines += receipt.done;
                outcome.failed += receipt.failed;
                outcome.problems.extend(receipt.problems);
            }
        }
        Ok(outcome)
    }

    /// Waits out a short outage.
    fn retry<T>(&mut self, call: impl Fn(&mut dyn LogClient) -> Result<T, EngineError>) -> anyhow::Result<T> {
        let (started, mut backoff, mut has_warned) = (Instant::now(), Backoff::default(), false);
        loop {
            match call(self.client.as_mut()) {
                Err(EngineError::Unavailable(problem)) if started.elapsed() < OUTAGE_LIMIT => {
                    if !has_warned && started.elapsed() > CHECK_INTERVAL {
                        self.observer.warn(&format!("{problem}. Trying again"));
                        has_warned = true;
                    }
                    std::thread::sleep(backoff.next_wait());
                }
                Err(EngineError::Unavailable(problem)) => bail!("{problem}. Then run this again"),
                result => return Ok(result?),
            }
        }
    }
}

/// The service could neither add to nor merge what another user creates in its folders, as happens with `sudo`.
fn require_owner(data_dir: &Path) -> anyhow::Result<()> {
    const ROOT: u32 = 0;
    let Ok(folder) = data_dir.metadata() else { return Ok(()) };
    let place = data_dir.display();
    let probe = tempfile::tempfile_in(data_dir).and_then(|file| file.metadata());
    let user =
        probe.with_context(|| format!("run this as the service's user: cannot write to `data_dir` {place}"))?.uid();
    let owner = match data_dir.join("instance").metadata() {
        Ok(instance) => instance.uid(),
        Err(_) if user == ROOT => folder.uid(),
        Err(_) => user,
    };
    if owner != user {
        bail!(
            "`data_dir` {place} belongs to another user, whose service could not change the files that this command \
             creates. Run it as that user: `sudo -u '#{owner}' wearline ...`"
        );
    }
    Ok(())
}

/// Instances on other computers would never see what is written to a new folder on this one.
fn require_shared_archive(settings: &Settings) -> anyhow::Result<()> {
    let folder = settings.archive.path.as_ref().map_or_else(|| settings.data_dir().join("archive"), PathBuf::from);
    if !is_claimed(&settings.data_dir()) && !folder.to_string_lossy().contains("://") && !folder.is_dir() {
        bail!(
            "the service runs with another `data_dir`, and its archive {} is not here. Run this where an instance \
             runs, or mount the archive",
            folder.display()
        );
    }
    Ok(())
}
