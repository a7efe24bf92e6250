//! A source that subscribes to an MQTT broker.

use std::collections::BTreeMap;
use std::time::Duration;

use tokio::time::{Instant, sleep, sleep_until, timeout};
use tokio_util::sync::CancellationToken;
use wearline_common::Backoff;
use wearline_mqtt::{Broker, Connection, Error, Incoming, Reason, Session, topic};
use wearline_schemas::{SettingError, Span};

use super::intake::{Arrival, Intake, Window};
use super::status::Part;
use super::subscriptions::{SubscriptionsFile, wanted};
use super::{GRACE, SourceContext, SourceSettings};
use crate::Reply;

const WINDOW_BYTES: usize = 4 << 20;
const SESSION_EXPIRY: Span = Span::from_days(30);
/// A refused subscription is asked for again after this long, in case the broker's rules have changed.
const ASK_AGAIN: Duration = Duration::from_secs(3);
/// A connection that lasted this long was a good one, and the next attempt need not wait long.
const LASTING: Duration = Duration::from_secs(5);

/// Under load, reading each message the moment it comes costs more in wake-ups than storing it. So after a read of
/// fewer bytes than this, made while an append is under way, the next ones get a moment to gather.
const FEW_BYTES: usize = 2048;
const GATHER: Duration = Duration::from_millis(1);

/// One connection of a source, through all its reconnections.
pub(super) struct Subscriber {
    broker: Broker,
    session: Session,
    filters: Vec<String>,
    /// The topics of the source's other connection, which a wide filter would bring a second time.
    elsewhere: Vec<String>,
    part: Part,
    intake: Intake,
    /// Holds the packet ids to acknowledge.
    window: Window<Vec<u16>>,
    file: Option<SubscriptionsFile>,
    /// The filters of the session that the broker should have. `None` before the first.
    subscribed: Option<Vec<String>>,
}

/// The subscriptions of one connection that are not yet granted.
struct Requests {
    unanswered: BTreeMap<u16, String>,
    refused: Vec<(String, Reason)>,
    ask_again: Instant,
}

impl Subscriber {
    /// Sparkplug requires a clean session, so its topics get a connection of their own.
    pub(super) fn all(
        source: &SourceSettings,
        around: &SourceContext,
        intake: &Intake,
    ) -> Result<Vec<Subscriber>, SettingError> {
        let is_sparkplug = |filter: &String| topic::split_share(filter).1.starts_with("spBv1.0/");
        let (sparkplug, others): (Vec<_>, Vec<_>) = source.topics.iter().cloned().partition(is_sparkplug);
        let client_id =
            Session::client_id(source.client_id.as_deref(), [&around.instance_id, "source", source.name()])?;
        let subscriber = |part, client_id, expiry: Span, filters, elsewhere| {
            intake.status.starting(part);
            let file = around.folder_of(source).join("subscriptions.json");
            let file = (expiry > Span::ZERO).then_some(SubscriptionsFile(file));
            Ok(Subscriber {
                broker: source.broker()?,
                session: Session {
                    client_id,
                    expiry: expiry.into(),
                    payload_bytes: around.context.limits.payload_bytes,
                },
                filters,
                elsewhere,
                part,
                intake: intake.clone(),
                window: intake.window(WINDOW_BYTES),
                subscribed: file.as_ref().and_then(SubscriptionsFile::read),
                file,
            })
        };
        let mut all = Vec::new();
        if !sparkplug.is_empty() {
            let client_id = if others.is_empty() { client_id.clone() } else { format!("{client_id}sp") };
            all.push(subscriber(Part::SparkplugConnection, client_id, Span::ZERO, sparkplug.clone(), Vec::new())?);
        }
        if !others.is_empty() {
            let expiry = source.session_expiry.unwrap_or(SESSION_EXPIRY);
            all.push(subscriber(Part::Connection, client_id, expiry, others, sparkplug)?);
        }
        Ok(all)
    }

    pub(super) async fn run(mut self, stop: CancellationToken) {
        let mut backoff = Backoff::default();
        while let Some(opened) = stop.run_until_cancelled(Connection::open(&self.broker, &self.session)).await {
            let began = Instant::now();
            let (doing, error) = match opened {
                Err(error) => ("cannot connect to", error),
                Ok(mut connection) => match stop.run_until_cancelled(self.receive(&mut connection)).await {
                    Some(Err(error)) => ("lost the connection to", error),
                    Some(Ok(())) | None => return self.finish(connection).await,
                },
            };
            // Packet ids are reused, so these could acknowledge other messages. The broker sends theirs again.
            self.window.acknowledgements().for_each(Vec::clear);
            let problem = format!("{doing} {}: {error}", self.broker);
            match error {
                Error::Away(_) => self.intake.status.away(self.part, &problem),
                Error::Refused(_) => self.intake.status.refused(self.part, &problem),
            }
            if began.elapsed() > LASTING {
                backoff.reset();
            }
            stop.run_until_cancelled(sleep(backoff.next_wait())).await;
        }
    }

    /// Returns `Ok` only if the intake has ended. Cancelling it loses nothing.
    async fn receive(&mut self, connection: &mut Connection) -> Result<(), Error> {
        let mut requests = self.subscribe(connection);
        loop {
            let is_appending = !self.window.is_empty();
            let taken = self.take_incoming(connection, &mut requests)?;
            let gather = is_appending && (1..FEW_BYTES).contains(&taken);
            connection.flush().await?;
            let is_refused = requests.unanswered.is_empty() && !requests.refused.is_empty();
            let has_room = !self.window.is_full();
            tokio::select! {
                biased;
                stored = self.window.stored() => match stored {
                    Some(stored) => acknowledge(connection, stored),
                    None => return Ok(()),
                },
                () = sleep_until(requests.ask_again), if is_refused => {
                    let again = requests.refused.drain(..).map(|(filter, _)| (connection.subscribe(&filter), filter));
                    requests.unanswered = again.collect();
                }
                waited = async {
                    if gather {
                        sleep(GATHER).await;
                    }
                    connection.wait(has_room).await
                } => waited?,
            }
        }
    }

    /// Subscribes even in a session that is present, since only that shows a refusal.
    fn subscribe(&mut self, connection: &mut Connection) -> Requests {
        if !connection.abilities().session_present && self.subscribed.take().is_some() {
            let cure = match self.file {
                Some(_) => "turn on the broker's persistence, and keep `session_expiry` longer than any outage",
                None => "a clean session keeps nothing",
            };
            let broker = &self.broker;
            self.intake
                .status
                .gap(&format!("{broker} has no session for us, so what was sent meanwhile is lost; {cure}"));
        }
        for old in self.subscribed.iter().flatten().filter(|old| !self.filters.contains(old)) {
            connection.unsubscribe(old);
        }
        let unanswered = self.filters.iter().map(|filter| (connection.subscribe(filter), filter.clone())).collect();
        Requests { unanswered, refused: Vec::new(), ask_again: Instant::now() }
    }

    /// Returns how many bytes of messages it took.
    fn take_incoming(&mut self, connection: &mut Connection, requests: &mut Requests) -> Result<usize, Error> {
        let (mut arrivals, mut ids, mut bytes) = (Vec::new(), Vec::new(), 0);
        while let Some(incoming) = connection.incoming()? {
            match incoming {
                Incoming::Message(message) => {
                    ids.extend(message.id);
                    bytes += message.topic.len() + message.payload.len();
                    if wanted(&self.filters, &message.topic) && !wanted(&self.elsewhere, &message.topic) {
                        let wearline_mqtt::Message { topic, payload, cut_bytes, retained, .. } = message;
                        arrivals.push(Arrival { topic, payload, cut_bytes, retained, record: None });
                    }
                }
                Incoming::Subscribed { id, reason } => self.take_answer(id, reason, requests, connection.version()),
                Incoming::Acknowledged { .. } => {}
            }
        }
        if !arrivals.is_empty() || !ids.is_empty() {
            let held_bytes = size_of_val(&ids[..]);
            self.window.submit(arrivals, ids, held_bytes);
        }
        Ok(bytes)
    }

    fn take_answer(&mut self, id: u16, reason: Reason, requests: &mut Requests, version: &str) {
        let Some(filter) = requests.unanswered.remove(&id) else { return };
        let (status, broker) = (&self.intake.status, &self.broker);
        if reason.is_failure() {
            requests.refused.push((filter, reason));
            requests.ask_again = Instant::now() + ASK_AGAIN;
        } else if reason == Reason(0) {
            tracing::warn!(source = status.name, "{broker} grants only QoS 0 for {filter:?}, so messages can be lost");
        }
        if !requests.unanswered.is_empty() {
            return;
        }
        if self.subscribed.replace(self.filters.clone()).as_ref() != Some(&self.filters)
            && let Some(file) = &self.file
            && let Err(error) = file.write(&self.filters)
        {
            let effect = "a session that is lost before the next start will go unnoticed";
            tracing::warn!(source = status.name, "cannot write {}: {error}; {effect}", file.0.display());
        }
        match requests.refused.first() {
            Some((filter, reason)) => {
                status.refused(self.part, &format!("{broker} refused the subscription to {filter:?}: {reason}"));
            }
            None => status
                .well(self.part, &format!("subscribed to {} at {broker} (MQTT {version})", self.filters.join(", "))),
        }
    }

    async fn finish(mut self, mut connection: Connection) {
        let drain = async {
            while !self.window.is_empty()
                && let Some(stored) = self.window.stored().await
            {
                acknowledge(&mut connection, stored);
            }
        };
        // What is not acknowledged in time stays with the broker.
        let _ = timeout(GRACE, drain).await;
        connection.close().await;
    }
}

fn acknowledge(connection: &mut Connection, stored: Vec<(Vec<u16>, Vec<Reply>)>) {
    for (ids, replies) in stored {
        ids.into_iter().for_each(|id| connection.acknowledge(id));
        for reply in replies {
            connection.publish_unacknowledged(&reply.topic, reply.payload.into());
        }
    }
}
