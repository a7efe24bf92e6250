//! Sinks: committed outputs to an MQTT broker or a webhook, each at least once and in order.
//!
//! A sink has its own thread and its own place in the outputs, which moves only past what the other end has taken.
//! So a sink that is down holds up nothing, and catches up when it is back.

mod mqtt;
mod settings;
mod status;
mod template;
mod webhook;

use std::collections::VecDeque;
use std::time::{Duration, Instant};

use tokio::runtime::Runtime;
use tokio::time::sleep;
use tokio_util::sync::CancellationToken;
use wearline_common::feed::{Feed, Published};
use wearline_common::{Backoff, Health};
use wearline_schemas::SettingError;

use settings::Kind;
pub use settings::{SinkSettings, prepare};
use status::Status;

/// How long a sink goes on delivering once it is told to stop. The rest goes out after the next start.
const GRACE: Duration = Duration::from_secs(2);
const FEED_WAIT: Duration = Duration::from_millis(500);

/// Why nothing can be delivered for now.
struct Setback {
    problem: String,
    /// Whether it will last until an operator acts.
    needs_operator: bool,
    /// How long the other end asked us to stay away.
    pause: Duration,
}

impl Setback {
    fn new(problem: String, needs_operator: bool) -> Setback {
        Setback { problem, needs_operator, pause: Duration::ZERO }
    }
}

enum Destination {
    Mqtt(Box<mqtt::Publisher>),
    Webhook(Box<webhook::Webhook>),
}

impl Destination {
    fn new(settings: &SinkSettings, instance_id: &str) -> Result<Destination, SettingError> {
        Ok(match settings.kind() {
            Kind::Mqtt => Destination::Mqtt(Box::new(mqtt::Publisher::new(settings, instance_id)?)),
            Kind::Webhook => Destination::Webhook(Box::new(webhook::Webhook::new(settings)?)),
        })
    }

    /// Takes outputs off the front of `queue` as they are delivered. With none, it looks after the connection.
    async fn deliver(&mut self, queue: &mut VecDeque<Published>, status: &mut Status) -> Result<(), Setback> {
        match self {
            Destination::Mqtt(publisher) => publisher.deliver(queue, status).await,
            Destination::Webhook(webhook) => webhook.deliver(queue, status).await,
        }
    }
}

/// Delivers the JSON outputs of `feed` until `stop`. It blocks, and `settings` have been through [`prepare`].
pub fn run(settings: &SinkSettings, feed: Box<dyn Feed>, health: Health, instance_id: &str, stop: CancellationToken) {
    let mut status = Status::new(settings.name(), health);
    let runtime = tokio::runtime::Builder::new_current_thread().enable_all().build().map_err(|error| error.to_string());
    match (runtime, Destination::new(settings, instance_id).map_err(|error| error.to_string())) {
        (Ok(runtime), Ok(destination)) => Sink { settings, feed, destination, status, stop, runtime }.run(),
        (Err(problem), _) | (_, Err(problem)) => {
            status.setback(&Setback::new(format!("cannot start: {problem}"), true))
        }
    }
}

struct Sink<'a> {
    settings: &'a SinkSettings,
    feed: Box<dyn Feed>,
    destination: Destination,
    status: Status,
    stop: CancellationToken,
    runtime: Runtime,
}

impl Sink<'_> {
    fn run(mut self) {
        // Holds at most what one call to the feed returns.
        let mut queue = VecDeque::new();
        let mut is_unconfirmed = false;
        let mut backoff = Backoff::default();
        let mut deadline = None;
        loop {
            if self.stop.is_cancelled() && Instant::now() >= *deadline.get_or_insert_with(|| Instant::now() + GRACE) {
                break;
            }
            match self.step(&mut queue, &mut is_unconfirmed, deadline.is_some()) {
                Ok(true) => backoff.reset(),
                Ok(false) => break,
                Err(_) if self.stop.is_cancelled() => break,
                Err(setback) => {
                    self.status.setback(&setback);
                    let pause = backoff.next_wait().max(setback.pause);
                    self.runtime.block_on(async { self.stop.run_until_cancelled(sleep(pause)).await });
                }
            }
        }
        if let Destination::Mqtt(publisher) = self.destination {
            self.runtime.block_on(publisher.close());
        }
        // A name lookup that hangs must not hold up the exit.
        self.runtime.shutdown_background();
    }

    /// Delivers and confirms what is in hand, then fetches more. Returns whether to go on.
    fn step(
        &mut self,
        queue: &mut VecDeque<Published>,
        is_unconfirmed: &mut bool,
        is_ending: bool,
    ) -> Result<bool, Setback> {
        let delivered = self.runtime.block_on(async {
            tokio::select! {
                delivered = self.destination.deliver(queue, &mut self.status) => delivered.map(|()| true),
                () = async { self.stop.cancelled().await; sleep(GRACE).await } => Ok(false),
            }
        });
        if !delivered? {
            return Ok(false);
        }
        let unavailable = |error| Setback::new(format!("cannot follow the outputs: {error}"), false);
        if *is_unconfirmed {
            self.feed.confirm().map_err(unavailable)?;
        }
        *is_unconfirmed = false;
        let outputs = self.feed.next(if is_ending { FEED_WAIT / 5 } else { FEED_WAIT }).map_err(unavailable)?;
        self.status.well();
        *is_unconfirmed = !outputs.is_empty();
        queue.extend(outputs.into_iter().filter(|output| self.settings.admits(output)));
        Ok(*is_unconfirmed || !is_ending)
    }
}
