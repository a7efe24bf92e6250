//! A source that subscribes to an MQTT broker.

use std::collections::BTreeMap;
use std::time::Duration;

use tokio::time::{Instant, sleep, sleep_until, timeout};
use tokio_util::sync::CancellationToken;
use wearline_common::{Backoff, Notices, Subject};
use wearline_mqtt::{Broker, Connection, ConnectionError, Incoming, ReasonCode, ReceivedMessage, Session};
use wearline_schemas::{SettingError, Span};

use super::primary_host::PrimaryHost;
use super::subscriptions::{SubscriptionsFile, wanted};
use super::{MqttSource, is_sparkplug};
use crate::Reply;
use crate::source::{Component, InFlight, MqttPacket, Pipeline, RawMessage, STOP_TIMEOUT, SourceContext};
use crate::sparkplug;

const MAIN_CONNECTION: Component = Component::Connection(0);
const SPARKPLUG_CONNECTION: Component = Component::Connection(1);
const MAX_IN_FLIGHT_BYTES: usize = 4 << 20;
const SESSION_EXPIRY: Span = Span::from_days(30);
/// A refused subscription is asked for again after this long, in case the broker's rules have changed.
const RESUBSCRIBE_INTERVAL: Duration = Duration::from_secs(3);
/// A connection that lasted this long resets the backoff.
const STABLE_AFTER: Duration = Duration::from_secs(5);
/// How long a primary host goes on reading after it has gone offline, for what nodes sent before they knew.
const OFFLINE_GRACE: Duration = Duration::from_millis(500);

/// Under load, waking up for each message costs more than storing it. So if a read during an append gives fewer bytes
/// than this, the next read waits for `LINGER` to get a larger batch.
const SMALL_READ_BYTES: usize = 2048;
const LINGER: Duration = Duration::from_millis(1);

/// One connection of a source, through all its reconnections.
pub(super) struct Subscriber {
    broker: Broker,
    session: Session,
    filters: Vec<String>,
    /// The topics of the source's other connection, which a wide filter would deliver a second time.
    excluded_filters: Vec<String>,
    component: Component,
    pipeline: Pipeline,
    notices: Notices,
    /// Holds the packet ids to acknowledge.
    in_flight: InFlight<Vec<u16>>,
    file: Option<SubscriptionsFile>,
    /// The filters of the session that the broker should have. `None` before the first session.
    subscribed: Option<Vec<String>>,
    host: Option<PrimaryHost>,
    /// No message has yet told the pipeline that the broker began a new session.
    is_new_session: bool,
    /// No Sparkplug message has yet told the pipeline of the new connection.
    is_new_connection: bool,
}

/// The subscriptions of one connection that are not yet granted.
struct PendingSubscriptions {
    unanswered: BTreeMap<u16, String>,
    refused: Vec<(String, ReasonCode)>,
    resubscribe_at: Instant,
}

impl PendingSubscriptions {
    fn new(unanswered: BTreeMap<u16, String>) -> PendingSubscriptions {
        PendingSubscriptions { unanswered, refused: Vec::new(), resubscribe_at: Instant::now() }
    }
}

impl Subscriber {
    /// Sparkplug requires a clean session, so its topics get a connection of their own.
    pub(super) fn all(
        source: &MqttSource,
        context: &SourceContext,
        pipeline: &Pipeline,
    ) -> Result<Vec<Subscriber>, SettingError> {
        let (mut sparkplug, others): (Vec<_>, Vec<_>) =
            source.topics.iter().cloned().partition(|filter| is_sparkplug(filter));
        let host = source.sparkplug_host_id.as_deref().map(PrimaryHost::new);
        if let Some(host) = host.as_ref().filter(|host| !wanted(&sparkplug, host.topic.as_bytes())) {
            sparkplug.push(host.topic.clone());
        }
        let client_id =
            Session::client_id(source.client_id.as_deref(), [&context.instance_id, "source", pipeline.name()])?;
        let subscriber = |component, client_id, expiry: Span, filters, excluded_filters| {
            pipeline.status().report_starting(component);
            let file = pipeline.folder().join("subscriptions.json");
            let file = (expiry > Span::ZERO).then_some(SubscriptionsFile(file));
            Ok(Subscriber {
                broker: source.broker()?,
                session: Session {
                    client_id,
                    expiry: expiry.into(),
                    payload_bytes: context.context.limits.payload_bytes,
                },
                filters,
                excluded_filters,
                component,
                pipeline: pipeline.clone(),
                notices: context.health.notices().clone(),
                in_flight: pipeline.queue(MAX_IN_FLIGHT_BYTES),
                subscribed: file.as_ref().and_then(SubscriptionsFile::read),
                file,
                host: None,
                is_new_session: false,
                is_new_connection: false,
            })
        };
        let mut all = Vec::new();
        if !sparkplug.is_empty() {
            let client_id = if others.is_empty() { client_id.clone() } else { format!("{client_id}sp") };
            let plain = subscriber(SPARKPLUG_CONNECTION, client_id, Span::ZERO, sparkplug.clone(), Vec::new())?;
            all.push(Subscriber { host, ..plain });
        }
        if !others.is_empty() {
            let expiry = source.session_expiry.unwrap_or(SESSION_EXPIRY);
            all.push(subscriber(MAIN_CONNECTION, client_id, expiry, others, sparkplug)?);
        }
        Ok(all)
    }

    pub(super) async fn run(mut self, stop: CancellationToken) {
        let mut backoff = Backoff::default();
        while let Some(opened) = stop.run_until_cancelled(self.connect()).await {
            let began = Instant::now();
            let (doing, error) = match opened {
                Err(error) => ("cannot connect to", error),
                Ok(mut connection) => match stop.run_until_cancelled(self.receive(&mut connection)).await {
                    Some(Err(error)) => ("lost the connection to", error),
                    Some(Ok(())) | None => return self.finish(connection).await,
                },
            };
            // Packet ids are reused, so these could acknowledge other messages. The broker sends theirs again.
            self.in_flight.acknowledgements().for_each(Vec::clear);
            let problem = format!("{doing} {}: {error}", self.broker);
            match error {
                ConnectionError::Unavailable(_) => self.pipeline.status().report_outage(self.component, &problem),
                ConnectionError::Refused(_) => self.pipeline.status().report_failure(self.component, &problem),
            }
            if began.elapsed() > STABLE_AFTER {
                backoff.reset();
            }
            stop.run_until_cancelled(sleep(backoff.next_wait())).await;
        }
    }

    async fn connect(&mut self) -> Result<Connection, ConnectionError> {
        let will = self.host.as_mut().map(PrimaryHost::next_will);
        let connection = Connection::open_with_will(&self.broker, &self.session, will.as_ref()).await?;
        self.is_new_session |= !connection.capabilities().session_present;
        self.is_new_connection = true;
        Ok(connection)
    }

    /// Returns `Ok` only if the pipeline has ended. Cancelling it loses nothing.
    async fn receive(&mut self, connection: &mut Connection) -> Result<(), ConnectionError> {
        let pending = self.subscribe(connection);
        self.read(connection, pending).await
    }

    async fn read(
        &mut self,
        connection: &mut Connection,
        mut pending: PendingSubscriptions,
    ) -> Result<(), ConnectionError> {
        loop {
            let is_appending = !self.in_flight.is_empty();
            let taken = self.take_incoming(connection, &mut pending)?;
            let should_linger = is_appending && (1..SMALL_READ_BYTES).contains(&taken);
            connection.flush().await?;
            let is_refused = pending.unanswered.is_empty() && !pending.refused.is_empty();
            let has_room = !self.in_flight.is_full();
            tokio::select! {
                biased;
                stored = self.in_flight.stored() => match stored {
                    Some(stored) => acknowledge(connection, stored),
                    None => return Ok(()),
                },
                () = sleep_until(pending.resubscribe_at), if is_refused => {
                    let again = pending.refused.drain(..).map(|(filter, _)| (connection.subscribe(&filter), filter));
                    pending.unanswered = again.collect();
                }
                waited = async {
                    if should_linger {
                        sleep(LINGER).await;
                    }
                    connection.wait(has_room).await
                } => waited?,
            }
        }
    }

    /// Subscribes even if the broker kept the session, since only a SUBACK shows that a subscription is refused.
    fn subscribe(&mut self, connection: &mut Connection) -> PendingSubscriptions {
        let subject = Subject::part(&format!("source {}", self.pipeline.name()));
        match connection.shortened_session(&self.broker, &self.session) {
            Some(notice) => self.notices.hold(subject, notice),
            None if self.file.is_some() => self.notices.clear(&subject, "session_shortened"),
            None => {}
        }
        if !connection.capabilities().session_present && self.subscribed.take().is_some() {
            let cure = match self.file {
                Some(_) => "turn on the broker's persistence, and keep `session_expiry` longer than any outage",
                None => "a clean session keeps nothing",
            };
            let broker = &self.broker;
            self.pipeline
                .status()
                .report_gap(&format!("{broker} has no session for us, so what was sent meanwhile is lost; {cure}"));
        }
        for old in self.subscribed.iter().flatten().filter(|old| !self.filters.contains(old)) {
            connection.unsubscribe(old);
        }
        let unanswered = self.filters.iter().map(|filter| (connection.subscribe(filter), filter.clone())).collect();
        PendingSubscriptions::new(unanswered)
    }

    /// Returns how many bytes of messages it took.
    fn take_incoming(
        &mut self,
        connection: &mut Connection,
        pending: &mut PendingSubscriptions,
    ) -> Result<usize, ConnectionError> {
        let (mut messages, mut ids, mut bytes) = (Vec::new(), Vec::new(), 0);
        let (session, mut outcome) = (MqttPacket::session_of(&self.session.client_id), Ok(()));
        // What came before an error is still submitted: at QoS 0 it would not come again.
        while let Some(incoming) = connection.incoming().unwrap_or_else(|error| {
            outcome = Err(error);
            None
        }) {
            match incoming {
                Incoming::Message(message) => {
                    ids.extend(message.id);
                    bytes += message.topic.len() + message.payload.len();
                    if let Some(host) = &mut self.host {
                        host.observe(&message, connection).unwrap_or_else(|error| outcome = Err(error));
                    }
                    if wanted(&self.filters, &message.topic) && !wanted(&self.excluded_filters, &message.topic) {
                        // A broker sends what it has queued before it answers a subscription.
                        let was_queued = connection.capabilities().session_present && !pending.unanswered.is_empty();
                        messages.push(self.raw_message(message, session, was_queued));
                    }
                }
                Incoming::Subscribed { id, reason } => {
                    self.handle_suback(id, reason, pending, connection.version());
                    // Nodes stop buffering when the host is online, so it must be able to hear them by then.
                    if let Some(host) = &mut self.host
                        && pending.unanswered.is_empty()
                        && pending.refused.is_empty()
                    {
                        host.announce(connection, true);
                    }
                }
                Incoming::Acknowledged { .. } => {}
            }
        }
        if !messages.is_empty() || !ids.is_empty() {
            let held_bytes = size_of_val(&ids[..]);
            self.in_flight.submit(messages, ids, held_bytes);
        }
        outcome.map(|()| bytes)
    }

    fn raw_message(&mut self, message: ReceivedMessage, session: u64, was_queued: bool) -> RawMessage {
        let ReceivedMessage { topic, payload, truncated_bytes, retained, id, is_duplicate } = message;
        let packet = id.map(|id| {
            let starts_session = std::mem::take(&mut self.is_new_session);
            MqttPacket { session, id, is_duplicate, starts_session, was_queued }
        });
        let follows_gap = self.is_new_connection && topic.starts_with(sparkplug::NAMESPACE.as_bytes());
        self.is_new_connection &= !follows_gap;
        RawMessage { topic, payload, truncated_bytes, retained, record: None, packet, follows_gap }
    }

    fn handle_suback(&mut self, id: u16, reason: ReasonCode, pending: &mut PendingSubscriptions, version: &str) {
        let Some(filter) = pending.unanswered.remove(&id) else { return };
        let (status, broker) = (self.pipeline.status(), &self.broker);
        if reason.is_failure() {
            pending.refused.push((filter, reason));
            pending.resubscribe_at = Instant::now() + RESUBSCRIBE_INTERVAL;
        } else if reason == ReasonCode(0) {
            tracing::warn!(
                source = status.name(),
                "{broker} grants only QoS 0 for {filter:?}, so messages can be lost"
            );
        }
        if !pending.unanswered.is_empty() {
            return;
        }
        if self.subscribed.replace(self.filters.clone()).as_ref() != Some(&self.filters)
            && let Some(file) = &self.file
            && let Err(error) = file.write(&self.filters)
        {
            let effect = "a session that is lost before the next start will go unnoticed";
            tracing::warn!(source = status.name(), "cannot write {}: {error}; {effect}", file.0.display());
        }
        match pending.refused.first() {
            Some((filter, reason)) => {
                status.report_failure(
                    self.component,
                    &format!("{broker} refused the subscription to {filter:?}: {reason}"),
                );
            }
            None => status.report_healthy(
                self.component,
                &format!("subscribed to {} at {broker} (MQTT {version})", self.filters.join(", ")),
            ),
        }
    }

    async fn finish(mut self, mut connection: Connection) {
        if let Some(host) = &mut self.host {
            host.announce(&mut connection, false);
            let _ =
                timeout(OFFLINE_GRACE, self.read(&mut connection, PendingSubscriptions::new(BTreeMap::new()))).await;
        }
        let drain = async {
            while !self.in_flight.is_empty()
                && let Some(stored) = self.in_flight.stored().await
            {
                acknowledge(&mut connection, stored);
            }
        };
        // What is not acknowledged in time stays with the broker.
        let _ = timeout(STOP_TIMEOUT, drain).await;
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
