//! One client of the built-in broker.

use std::io;
use std::net::SocketAddr;
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering};
use std::time::Duration;

use rumqttd::protocol::{
    ConnAck, ConnAckProperties, ConnectReturnCode, Disconnect, DisconnectReasonCode, Packet, PingResp, PubComp,
    PubCompReason, Publish, PublishProperties, UnsubAck, UnsubAckReason,
};
use tokio::net::TcpStream;
use tokio::time::{Instant, sleep_until, timeout};
use wearline_mqtt::{Wire, topic};

use super::Shared;
use super::dialect::{Dialect, acknowledgement};
use super::router::Link;
use crate::Reply;
use crate::source::GRACE;
use crate::source::intake::{Arrival, Window};
use crate::source::subscriptions::wanted;

const HANDSHAKE_TIMEOUT: Duration = Duration::from_secs(10);
const WINDOW_BYTES: usize = 1 << 20;

pub(super) async fn serve(socket: TcpStream, peer: SocketAddr, shared: Arc<Shared>) {
    let source = &shared.intake.status.name;
    let handshake = timeout(HANDSHAKE_TIMEOUT, Client::accept(socket, shared.clone()));
    let mut client = match shared.stop.run_until_cancelled(handshake).await {
        Some(Ok(Ok(client))) => client,
        Some(Ok(Err(error))) => return log_end(source, peer, &error),
        Some(Err(_)) | None => return,
    };
    if let Some(Err(error)) = shared.stop.run_until_cancelled(client.converse()).await {
        log_end(source, peer, &error);
        client.publish_will();
    }
    // Its place stays taken until the log holds what it sent, which bounds the memory of clients that come and go.
    let out_of_time = async {
        shared.stop.cancelled().await;
        tokio::time::sleep(GRACE).await;
    };
    tokio::select! {
        _ = client.finish() => {}
        () = out_of_time => {}
    }
    client.wire.close().await;
}

/// Clients that merely hang up are everyday life.
fn log_end(source: &str, peer: SocketAddr, error: &io::Error) {
    match error.kind() {
        io::ErrorKind::Other => tracing::warn!(source, "disconnected the MQTT client at {peer}: {error}"),
        _ => tracing::debug!(source, "the MQTT client at {peer} is gone: {error}"),
    }
}

struct Client {
    shared: Arc<Shared>,
    wire: Wire,
    dialect: Dialect,
    link: Link,
    window: Window<Held>,
    will: Option<Publish>,
    /// `None` if the client asked for no keep-alive.
    most_silence: Option<Duration>,
}

/// What waits until the log holds the messages that came with it.
#[derive(Default)]
struct Held {
    for_client: Vec<Packet>,
    for_router: Vec<Packet>,
}

/// What one read brought.
#[derive(Default)]
struct Taken {
    arrivals: Vec<Arrival>,
    held: Held,
    bytes: usize,
    said_goodbye: bool,
}

impl Client {
    async fn accept(socket: TcpStream, shared: Arc<Shared>) -> io::Result<Client> {
        socket.set_nodelay(true)?;
        let mut wire = match &shared.tls {
            Some(tls) => Wire::new(tls.accept(socket).await.map_err(io::Error::other)?),
            None => Wire::new(socket),
        };
        let frame = wire.next_frame().await?;
        let Some(dialect) = Dialect::of(&frame) else {
            let code = ConnectReturnCode::RefusedProtocolVersion;
            return Err(refuse(wire, Dialect::V311, code, "it speaks neither MQTT 3.1.1 nor 5").await);
        };
        let Packet::Connect(connect, _, will, _, login) = dialect.read(frame)? else {
            return Err(io::Error::other("it did not begin with CONNECT"));
        };
        if !shared.admits(login.as_ref()) {
            return Err(refuse(wire, dialect, ConnectReturnCode::NotAuthorized, "wrong user name or password").await);
        }
        // A client that is held back times out and comes again, and each visit would leave a window full behind.
        if shared.intake.status.is_holding_back() {
            let code = match dialect {
                Dialect::V311 => ConnectReturnCode::ServiceUnavailable,
                Dialect::V5 => ConnectReturnCode::ServerUnavailable,
            };
            let refusal = refuse(wire, dialect, code, "nothing can be stored for now").await;
            return Err(io::Error::new(io::ErrorKind::ResourceBusy, refusal));
        }
        let assigned = connect.client_id.is_empty().then(anonymous_id);
        let (id, clean) = assigned.clone().map_or((connect.client_id, connect.clean_session), |id| (id, true));
        let router = shared.clone();
        let joined = tokio::task::spawn_blocking(move || (router.join)(&id, clean)).await?;
        let (link, answer) = joined.ok_or_else(|| io::Error::other("the broker has no room"))?;
        let properties = ConnAckProperties {
            assigned_client_identifier: assigned,
            shared_subscription_available: Some(0),
            ..ConnAckProperties::default()
        };
        dialect.write(Packet::ConnAck(answer, Some(properties)), wire.output())?;
        wire.allow_payloads(shared.payload_bytes);
        Ok(Client {
            window: shared.intake.window(WINDOW_BYTES),
            shared,
            wire,
            dialect,
            link,
            will: will.map(|will| Publish::new(will.topic, will.message, will.retain)),
            most_silence: (connect.keep_alive > 0).then(|| Duration::from_millis(1500) * connect.keep_alive.into()),
        })
    }

    /// Returns `Ok` when the client says goodbye. Cancelling it loses nothing.
    async fn converse(&mut self) -> io::Result<()> {
        let mut last_heard = Instant::now();
        loop {
            let mut taken = Taken::default();
            let outcome = self.take_packets(&mut taken);
            let said_goodbye = taken.said_goodbye;
            self.submit(taken);
            outcome?;
            if said_goodbye {
                return Ok(());
            }
            self.wire.flush().await?;
            let has_room = !self.window.is_full();
            let deadline = last_heard + self.most_silence.unwrap_or_default();
            tokio::select! {
                biased;
                stored = self.window.stored() => self.release(stored).await?,
                packets = self.link.receive() => {
                    packets?.into_iter().try_for_each(|packet| self.dialect.write(packet, self.wire.output()))?;
                }
                filled = self.wire.fill(), if has_room => {
                    filled?;
                    last_heard = Instant::now();
                }
                () = sleep_until(deadline), if has_room && self.most_silence.is_some() => {
                    return Err(io::ErrorKind::TimedOut.into());
                }
            }
        }
    }

    fn take_packets(&mut self, taken: &mut Taken) -> io::Result<()> {
        while let Some(frame) = self.wire.frame()? {
            let (cut_bytes, acknowledgement) = (frame.cut_bytes, acknowledgement(&frame));
            taken.bytes += 2 * size_of::<Packet>() + frame.bytes.len();
            match self.dialect.read(frame)? {
                Packet::Publish(publish, properties) => {
                    self.take_message(publish, properties, cut_bytes, taken)?;
                    taken.held.for_client.extend(acknowledgement);
                }
                Packet::PubRel(release, _) => {
                    let complete = PubComp { pkid: release.pkid, reason: PubCompReason::Success };
                    self.dialect.write(Packet::PubComp(complete, None), self.wire.output())?;
                }
                Packet::PingReq(_) => self.dialect.write(Packet::PingResp(PingResp), self.wire.output())?,
                Packet::Subscribe(subscribe, properties) => {
                    subscribe.filters.iter().try_for_each(|filter| check_filter(&filter.path))?;
                    taken.held.for_router.push(Packet::Subscribe(subscribe, properties));
                }
                Packet::Unsubscribe(unsubscribe, _) => {
                    let reasons = vec![UnsubAckReason::Success; unsubscribe.filters.len()];
                    taken.held.for_client.push(Packet::UnsubAck(UnsubAck { pkid: unsubscribe.pkid, reasons }, None));
                    taken.held.for_router.push(Packet::Unsubscribe(unsubscribe, None));
                }
                Packet::Disconnect(disconnect, _)
                    if disconnect.reason_code == DisconnectReasonCode::NormalDisconnection =>
                {
                    taken.said_goodbye = true;
                    break;
                }
                Packet::Disconnect(..) => return Err(io::ErrorKind::ConnectionAborted.into()),
                packet @ Packet::PubAck(..) => taken.held.for_router.push(packet),
                _ => return Err(io::Error::other("it sent a packet out of turn")),
            }
        }
        Ok(())
    }

    fn take_message(
        &self,
        publish: Publish,
        properties: Option<PublishProperties>,
        cut_bytes: usize,
        taken: &mut Taken,
    ) -> io::Result<()> {
        if !str::from_utf8(&publish.topic).is_ok_and(topic::is_valid) {
            return Err(io::Error::other(
                "it published on a topic that is empty, or holds +, # or a control character",
            ));
        }
        if wanted(&self.shared.filters, &publish.topic) {
            let (topic, payload) = (publish.topic.clone(), publish.payload.clone());
            taken.arrivals.push(Arrival { topic, payload, cut_bytes, ..Arrival::default() });
        }
        if cut_bytes == 0 {
            taken.held.for_router.push(Packet::Publish(publish, properties));
        }
        Ok(())
    }

    fn submit(&mut self, taken: Taken) {
        if !(taken.arrivals.is_empty() && taken.held.for_client.is_empty() && taken.held.for_router.is_empty()) {
            self.window.submit(taken.arrivals, taken.held, taken.bytes);
        }
    }

    fn publish_will(&mut self) {
        let mut taken = Taken::default();
        if self.will.take().is_some_and(|will| self.take_message(will, None, 0, &mut taken).is_ok()) {
            self.submit(taken);
        }
    }

    async fn release(&mut self, stored: Option<Vec<(Held, Vec<Reply>)>>) -> io::Result<()> {
        let mut for_router = Vec::new();
        for (held, replies) in stored.ok_or(io::ErrorKind::BrokenPipe)? {
            held.for_client.into_iter().try_for_each(|packet| self.dialect.write(packet, self.wire.output()))?;
            for_router.extend(held.for_router);
            let publish = |reply: Reply| Publish::new(reply.topic.into_bytes(), reply.payload, false);
            for_router.extend(replies.into_iter().map(|reply| Packet::Publish(publish(reply), None)));
        }
        self.link.send(for_router).await
    }

    /// Releases what is still on its way into the log, and leaves the router.
    async fn finish(&mut self) -> io::Result<()> {
        while !self.window.is_empty() {
            let stored = self.window.stored().await;
            self.release(stored).await?;
        }
        let goodbye = Packet::Disconnect(Disconnect { reason_code: DisconnectReasonCode::NormalDisconnection }, None);
        self.link.send(vec![goodbye]).await
    }
}

fn check_filter(filter: &str) -> io::Result<()> {
    if !topic::split_share(filter).0.is_empty() {
        return Err(io::Error::other("it asked for a shared subscription, which the built-in broker does not have"));
    }
    topic::check_filter(filter).map_err(io::Error::other)
}

async fn refuse(mut wire: Wire, dialect: Dialect, code: ConnectReturnCode, why: &str) -> io::Error {
    if dialect.write(Packet::ConnAck(ConnAck { session_present: false, code }, None), wire.output()).is_ok() {
        wire.close().await;
    }
    io::Error::other(why)
}

fn anonymous_id() -> String {
    static COUNT: AtomicU64 = AtomicU64::new(0);
    format!("wearline-assigned-{}", COUNT.fetch_add(1, Ordering::Relaxed))
}
