//! One client of the built-in broker.

use std::io;
use std::net::SocketAddr;
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering};
use std::time::Duration;

use rumqttd::protocol::{
    ConnAck, ConnAckProperties, ConnectReturnCode, Disconnect, DisconnectReasonCode, Packet, PingResp, PubAck, PubComp,
    PubCompReason, PubRec, Publish, PublishProperties, UnsubAck, UnsubAckReason,
};
use tokio::net::TcpStream;
use tokio::time::{Instant, sleep_until, timeout};
use wearline_mqtt::{FramedSocket, topic};

use super::BrokerState;
use super::router::RouterLink;
use super::version::{MqttVersion, acknowledgement, is_duplicate};
use crate::Reply;
use crate::source::mqtt::subscriptions::wanted;
use crate::source::{InFlight, MqttPacket, RawMessage, STOP_TIMEOUT};

const HANDSHAKE_TIMEOUT: Duration = Duration::from_secs(10);
const MAX_IN_FLIGHT_BYTES: usize = 1 << 20;

pub(super) async fn serve(socket: TcpStream, peer: SocketAddr, broker: Arc<BrokerState>) {
    let source = broker.pipeline.name();
    let handshake = timeout(HANDSHAKE_TIMEOUT, Client::accept(socket, broker.clone()));
    let mut client = match broker.stop.run_until_cancelled(handshake).await {
        Some(Ok(Ok(client))) => client,
        Some(Ok(Err(error))) => return log_end(source, peer, &error),
        Some(Err(_)) | None => return,
    };
    if let Some(Err(error)) = broker.stop.run_until_cancelled(client.exchange_packets()).await {
        log_end(source, peer, &error);
        client.publish_will();
    }
    // It counts as a connection until the log holds what it sent, which bounds the memory of clients that reconnect.
    let stop_deadline = async {
        broker.stop.cancelled().await;
        tokio::time::sleep(STOP_TIMEOUT).await;
    };
    tokio::select! {
        _ = client.finish() => {}
        () = stop_deadline => {}
    }
    client.wire.close().await;
}

/// A protocol violation is a warning. A client that just disconnects is normal.
fn log_end(source: &str, peer: SocketAddr, error: &io::Error) {
    match error.kind() {
        io::ErrorKind::Other => tracing::warn!(source, "disconnected the MQTT client at {peer}: {error}"),
        _ => tracing::debug!(source, "the MQTT client at {peer} is gone: {error}"),
    }
}

struct Client {
    broker: Arc<BrokerState>,
    wire: FramedSocket,
    version: MqttVersion,
    link: RouterLink,
    /// See [`MqttPacket::session`]. `None` for a client with no id, which cannot be known again.
    session: Option<u64>,
    in_flight: InFlight<DeferredPackets>,
    will: Option<Publish>,
    /// `None` if the client asked for no keep-alive.
    keep_alive_timeout: Option<Duration>,
}

/// Packets that are sent only once the log holds the messages that came with them.
#[derive(Default)]
struct DeferredPackets {
    for_client: Vec<Packet>,
    for_router: Vec<Packet>,
}

/// The packets of one read from the socket.
#[derive(Default)]
struct ReadBatch {
    messages: Vec<RawMessage>,
    deferred: DeferredPackets,
    bytes: usize,
    has_disconnected: bool,
}

impl Client {
    async fn accept(socket: TcpStream, broker: Arc<BrokerState>) -> io::Result<Client> {
        socket.set_nodelay(true)?;
        let mut wire = match &broker.tls {
            Some(tls) => FramedSocket::new(tls.accept(socket).await.map_err(io::Error::other)?),
            None => FramedSocket::new(socket),
        };
        let frame = wire.next_frame().await?;
        let Some(version) = MqttVersion::of(&frame) else {
            let code = ConnectReturnCode::RefusedProtocolVersion;
            return Err(refuse(wire, MqttVersion::V311, code, "it speaks neither MQTT 3.1.1 nor 5").await);
        };
        let Packet::Connect(connect, _, will, _, login) = version.read(frame)? else {
            return Err(io::Error::other("it did not begin with CONNECT"));
        };
        if !broker.admits(login.as_ref()) {
            return Err(refuse(wire, version, ConnectReturnCode::NotAuthorized, "wrong user name or password").await);
        }
        // Under backpressure a client times out and reconnects, and each connection would leave a full queue behind.
        if broker.pipeline.status().has_backpressure() {
            let code = match version {
                MqttVersion::V311 => ConnectReturnCode::ServiceUnavailable,
                MqttVersion::V5 => ConnectReturnCode::ServerUnavailable,
            };
            let refusal = refuse(wire, version, code, "nothing can be stored for now").await;
            return Err(io::Error::new(io::ErrorKind::ResourceBusy, refusal));
        }
        let assigned = connect.client_id.is_empty().then(anonymous_id);
        let session = assigned.is_none().then(|| MqttPacket::session_of(&connect.client_id));
        let (id, clean) = assigned.clone().map_or((connect.client_id, connect.clean_session), |id| (id, true));
        let router = broker.clone();
        let joined = tokio::task::spawn_blocking(move || (router.join)(&id, clean)).await?;
        let (link, answer) = joined.ok_or_else(|| io::Error::other("the broker has no room"))?;
        let properties = ConnAckProperties {
            assigned_client_identifier: assigned,
            shared_subscription_available: Some(0),
            ..ConnAckProperties::default()
        };
        version.write(Packet::ConnAck(answer, Some(properties)), wire.output())?;
        wire.allow_payloads(broker.payload_bytes);
        Ok(Client {
            in_flight: broker.pipeline.queue(MAX_IN_FLIGHT_BYTES),
            broker,
            wire,
            version,
            link,
            session,
            will: will.map(|will| Publish::new(will.topic, will.message, will.retain)),
            keep_alive_timeout: (connect.keep_alive > 0)
                .then(|| Duration::from_millis(1500) * connect.keep_alive.into()),
        })
    }

    /// Returns `Ok` when the client disconnects cleanly. Cancelling it loses nothing.
    async fn exchange_packets(&mut self) -> io::Result<()> {
        let mut last_heard = Instant::now();
        loop {
            let mut batch = ReadBatch::default();
            let outcome = self.take_packets(&mut batch);
            let has_disconnected = batch.has_disconnected;
            self.submit(batch);
            outcome?;
            if has_disconnected {
                return Ok(());
            }
            self.wire.flush().await?;
            let has_room = !self.in_flight.is_full();
            let deadline = last_heard + self.keep_alive_timeout.unwrap_or_default();
            tokio::select! {
                biased;
                stored = self.in_flight.stored() => self.send_deferred(stored).await?,
                packets = self.link.receive() => {
                    packets?.into_iter().try_for_each(|packet| self.version.write(packet, self.wire.output()))?;
                }
                filled = self.wire.fill(), if has_room => {
                    filled?;
                    last_heard = Instant::now();
                }
                () = sleep_until(deadline), if has_room && self.keep_alive_timeout.is_some() => {
                    return Err(io::ErrorKind::TimedOut.into());
                }
            }
        }
    }

    fn take_packets(&mut self, batch: &mut ReadBatch) -> io::Result<()> {
        while let Some(frame) = self.wire.frame()? {
            let (truncated_bytes, acknowledgement) = (frame.truncated_bytes, acknowledgement(&frame));
            let packet = match (&acknowledgement, self.session) {
                (
                    Some(Packet::PubAck(PubAck { pkid, .. }, _) | Packet::PubRec(PubRec { pkid, .. }, _)),
                    Some(session),
                ) => {
                    let is_duplicate = is_duplicate(&frame);
                    Some(MqttPacket { session, id: *pkid, is_duplicate, starts_session: false, was_queued: false })
                }
                _ => None,
            };
            batch.bytes += 2 * size_of::<Packet>() + frame.bytes.len();
            match self.version.read(frame)? {
                Packet::Publish(publish, properties) => {
                    self.take_message(publish, properties, truncated_bytes, packet, batch)?;
                    batch.deferred.for_client.extend(acknowledgement);
                }
                Packet::PubRel(release, _) => {
                    let complete = PubComp { pkid: release.pkid, reason: PubCompReason::Success };
                    self.version.write(Packet::PubComp(complete, None), self.wire.output())?;
                }
                Packet::PingReq(_) => self.version.write(Packet::PingResp(PingResp), self.wire.output())?,
                Packet::Subscribe(subscribe, properties) => {
                    subscribe.filters.iter().try_for_each(|filter| check_filter(&filter.path))?;
                    if !subscribe.filters.iter().all(|filter| self.link.admit_filter(&filter.path)) {
                        return Err(io::Error::other(
                            "it subscribed to a new filter, and the broker has no room for more",
                        ));
                    }
                    batch.deferred.for_router.push(Packet::Subscribe(subscribe, properties));
                }
                Packet::Unsubscribe(unsubscribe, _) => {
                    let reasons = vec![UnsubAckReason::Success; unsubscribe.filters.len()];
                    batch
                        .deferred
                        .for_client
                        .push(Packet::UnsubAck(UnsubAck { pkid: unsubscribe.pkid, reasons }, None));
                    batch.deferred.for_router.push(Packet::Unsubscribe(unsubscribe, None));
                }
                Packet::Disconnect(disconnect, _)
                    if disconnect.reason_code == DisconnectReasonCode::NormalDisconnection =>
                {
                    batch.has_disconnected = true;
                    break;
                }
                Packet::Disconnect(..) => return Err(io::ErrorKind::ConnectionAborted.into()),
                packet @ Packet::PubAck(..) => batch.deferred.for_router.push(packet),
                _ => return Err(io::Error::other("it sent a packet out of turn")),
            }
        }
        Ok(())
    }

    fn take_message(
        &self,
        publish: Publish,
        properties: Option<PublishProperties>,
        truncated_bytes: usize,
        packet: Option<MqttPacket>,
        batch: &mut ReadBatch,
    ) -> io::Result<()> {
        if !str::from_utf8(&publish.topic).is_ok_and(topic::is_valid) {
            return Err(io::Error::other(
                "it published on a topic that is empty, or holds +, # or a control character",
            ));
        }
        if wanted(&self.broker.filters, &publish.topic) {
            let (topic, payload) = (publish.topic.clone(), publish.payload.clone());
            batch.messages.push(RawMessage { topic, payload, truncated_bytes, packet, ..RawMessage::default() });
        }
        if truncated_bytes == 0 {
            batch.deferred.for_router.push(Packet::Publish(publish, properties));
        }
        Ok(())
    }

    fn submit(&mut self, batch: ReadBatch) {
        if !(batch.messages.is_empty() && batch.deferred.for_client.is_empty() && batch.deferred.for_router.is_empty())
        {
            self.in_flight.submit(batch.messages, batch.deferred, batch.bytes);
        }
    }

    fn publish_will(&mut self) {
        let mut batch = ReadBatch::default();
        if self.will.take().is_some_and(|will| self.take_message(will, None, 0, None, &mut batch).is_ok()) {
            self.submit(batch);
        }
    }

    async fn send_deferred(&mut self, stored: Option<Vec<(DeferredPackets, Vec<Reply>)>>) -> io::Result<()> {
        let mut for_router = Vec::new();
        for (deferred, replies) in stored.ok_or(io::ErrorKind::BrokenPipe)? {
            deferred.for_client.into_iter().try_for_each(|packet| self.version.write(packet, self.wire.output()))?;
            for_router.extend(deferred.for_router);
            let publish = |reply: Reply| Publish::new(reply.topic.into_bytes(), reply.payload, false);
            for_router.extend(replies.into_iter().map(|reply| Packet::Publish(publish(reply), None)));
        }
        self.link.send(for_router).await
    }

    /// Waits until the log holds what was submitted, sends the deferred packets, and leaves the router.
    async fn finish(&mut self) -> io::Result<()> {
        while !self.in_flight.is_empty() {
            let stored = self.in_flight.stored().await;
            self.send_deferred(stored).await?;
        }
        let disconnect =
            Packet::Disconnect(Disconnect { reason_code: DisconnectReasonCode::NormalDisconnection }, None);
        self.link.send(vec![disconnect]).await
    }
}

fn check_filter(filter: &str) -> io::Result<()> {
    if !topic::split_share(filter).0.is_empty() {
        return Err(io::Error::other("it asked for a shared subscription, which the built-in broker does not have"));
    }
    topic::check_filter(filter).map_err(io::Error::other)
}

async fn refuse(mut wire: FramedSocket, version: MqttVersion, code: ConnectReturnCode, why: &str) -> io::Error {
    if version.write(Packet::ConnAck(ConnAck { session_present: false, code }, None), wire.output()).is_ok() {
        wire.close().await;
    }
    io::Error::other(why)
}

fn anonymous_id() -> String {
    static COUNT: AtomicU64 = AtomicU64::new(0);
    format!("wearline-assigned-{}", COUNT.fetch_add(1, Ordering::Relaxed))
}
