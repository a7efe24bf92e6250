//! The loop that takes a sink's outputs from its feed to its publisher, and retries with back-off.

use std::collections::{BTreeSet, VecDeque};
use std::time::{Duration, Instant};

use tokio::runtime::Runtime;
use tokio::time::sleep;
use tokio_util::sync::CancellationToken;
use wearline_common::feed::{Feed, MAX_READ_BYTES};
use wearline_common::{Backoff, Unavailable};
use wearline_schemas::{Channel, SettingError};

use super::common_settings::CommonSettings;
use super::outgoing::Outgoing;
use super::publisher::Publisher;
use super::status::{DeliveryError, SinkStatus};

/// How long a sink goes on delivering once it is told to stop. The rest goes out after the next start.
const GRACE_PERIOD: Duration = Duration::from_secs(2);
const FEED_WAIT: Duration = Duration::from_millis(500);
/// This many failures in a row are an outage, after which superseded projections are not sent.
const FAILURES_IN_OUTAGE: u32 = 4;
/// The queue is not added to beyond this size.
const MAX_QUEUE_BYTES: usize = 8 * MAX_READ_BYTES;

/// Blocks until `stop`. If the publisher could not be made, it reports that and returns.
pub(super) fn run(
    publisher: Result<impl Publisher, SettingError>,
    settings: &CommonSettings,
    feed: Box<dyn Feed>,
    mut status: SinkStatus,
    stop: CancellationToken,
) {
    let runtime = tokio::runtime::Builder::new_current_thread().enable_all().build().map_err(|error| error.to_string());
    match (runtime, publisher.map_err(|error| error.to_string())) {
        (Ok(runtime), Ok(publisher)) => {
            let queue = VecDeque::new();
            DeliveryLoop { settings, feed, publisher, status, stop, runtime, queue, needs_confirming: false }.run();
        }
        (Err(problem), _) | (_, Err(problem)) => {
            status.failed(&DeliveryError::new(format!("cannot start: {problem}"), true));
        }
    }
}

struct DeliveryLoop<'a, P> {
    settings: &'a CommonSettings,
    feed: Box<dyn Feed>,
    publisher: P,
    status: SinkStatus,
    stop: CancellationToken,
    runtime: Runtime,
    /// What one call to the feed returned, and more only if the publisher asks for it.
    queue: VecDeque<Outgoing>,
    /// Whether the feed has returned outputs since the last confirmation, even if the filters dropped them all.
    needs_confirming: bool,
}

impl<P: Publisher> DeliveryLoop<'_, P> {
    fn run(mut self) {
        let mut backoff = Backoff::default();
        let (mut deadline, mut failures) = (None, 0_u32);
        loop {
            let now = Instant::now();
            if self.stop.is_cancelled() && now >= *deadline.get_or_insert(now + GRACE_PERIOD) {
                break;
            }
            match self.step(deadline.is_some()) {
                Ok(true) => (backoff, failures) = (Backoff::default(), 0),
                Ok(false) => break,
                Err(_) if self.stop.is_cancelled() => break,
                Err(error) => {
                    self.status.failed(&error);
                    if error.wants_more && self.queue.iter().map(|it| it.json.len()).sum::<usize>() < MAX_QUEUE_BYTES {
                        // The sink is already reported as failing, and this is tried again.
                        let _ = self.read(Duration::from_millis(100));
                    }
                    failures = failures.saturating_add(1);
                    if failures >= FAILURES_IN_OUTAGE {
                        self.feed.report_outage();
                        drop_superseded(&mut self.queue);
                    }
                    let pause = backoff.next_wait().max(error.retry_after);
                    self.runtime.block_on(async { self.stop.run_until_cancelled(sleep(pause)).await });
                }
            }
        }
        self.runtime.block_on(self.publisher.close());
        // A DNS lookup that hangs must not delay the exit.
        self.runtime.shutdown_background();
    }

    /// Delivers and confirms the queue, then refills it. Returns whether to go on.
    fn step(&mut self, is_stopping: bool) -> Result<bool, DeliveryError> {
        let delivered = self.runtime.block_on(async {
            tokio::select! {
                delivered = self.publisher.deliver(&mut self.queue, &mut self.status) => delivered.map(|()| true),
                () = async { self.stop.cancelled().await; sleep(GRACE_PERIOD).await } => Ok(false),
            }
        });
        if !delivered? {
            return Ok(false);
        }
        let unavailable = |error| DeliveryError::new(format!("cannot follow the outputs: {error}"), false);
        if self.needs_confirming {
            self.feed.confirm().map_err(unavailable)?;
        }
        self.needs_confirming = false;
        self.read(if is_stopping { FEED_WAIT / 5 } else { FEED_WAIT }).map_err(unavailable)?;
        self.status.healthy();
        Ok(self.needs_confirming || !is_stopping)
    }

    fn read(&mut self, wait: Duration) -> Result<(), Unavailable> {
        let outputs = self.feed.next(wait)?;
        self.needs_confirming |= !outputs.is_empty();
        self.queue.extend(outputs.into_iter().map(Outgoing::new).filter(|output| self.settings.wants(output)));
        Ok(())
    }
}

/// Keeps the latest projection of each machine, and puts the alerts first.
fn drop_superseded(queue: &mut VecDeque<Outgoing>) {
    let mut machines = BTreeSet::new();
    for output in std::mem::take(queue).into_iter().rev() {
        if output.channel != Channel::Projections || machines.insert(output.key.clone()) {
            queue.push_front(output);
        }
    }
    queue.make_contiguous().sort_by_key(|output| output.channel != Channel::Alerts);
}
