//! The loop that takes a sink's outputs from its feed to its publisher, and retries with back-off.

use std::collections::VecDeque;
use std::time::{Duration, Instant};

use tokio::runtime::Runtime;
use tokio::time::sleep;
use tokio_util::sync::CancellationToken;
use wearline_common::Backoff;
use wearline_common::feed::Feed;
use wearline_schemas::SettingError;

use super::common_settings::CommonSettings;
use super::outgoing::Outgoing;
use super::publisher::Publisher;
use super::status::{DeliveryError, SinkStatus};

/// How long a sink goes on delivering once it is told to stop. The rest goes out after the next start.
const GRACE_PERIOD: Duration = Duration::from_secs(2);
const FEED_WAIT: Duration = Duration::from_millis(500);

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
    /// Holds at most what one call to the feed returns.
    queue: VecDeque<Outgoing>,
    /// Whether the feed has returned outputs since the last confirmation, even if the filters dropped them all.
    needs_confirming: bool,
}

impl<P: Publisher> DeliveryLoop<'_, P> {
    fn run(mut self) {
        let mut backoff = Backoff::default();
        let mut deadline = None;
        loop {
            let now = Instant::now();
            if self.stop.is_cancelled() && now >= *deadline.get_or_insert(now + GRACE_PERIOD) {
                break;
            }
            match self.step(deadline.is_some()) {
                Ok(true) => backoff.reset(),
                Ok(false) => break,
                Err(_) if self.stop.is_cancelled() => break,
                Err(error) => {
                    self.status.failed(&error);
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
        let outputs = self.feed.next(if is_stopping { FEED_WAIT / 5 } else { FEED_WAIT }).map_err(unavailable)?;
        self.status.healthy();
        self.needs_confirming = !outputs.is_empty();
        self.queue.extend(outputs.into_iter().map(Outgoing::new).filter(|output| self.settings.wants(output)));
        Ok(self.needs_confirming || !is_stopping)
    }
}
