//! One client of the built-in broker.

use std::io;
use std::net::SocketAddr;
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering};
use std::time::Duration;

use bytes::Bytes;
use futures_util::FutureExt;
use rumqttd::Notification;
use rumqttd::local::{LinkRx, LinkTx};
use rumqttd::protocol::{
    ConnAck, ConnAckProperties, ConnectReturnCode, Disconnect, DisconnectReasonCode, Packet, PingResp, PubComp,
    PubCompReason, Publish, PublishProperties, QoS, UnsubAck, UnsubAckReason,
};
use tokio::net::TcpStream;
use tokio::time::{Instant, sleep_until, timeout};
use wearline_mqtt::{Wire, topic};
use wearline_schemas::content_id;

use super::Shared;
use super::dialect::{Dialect, acknowledgement, inner_filter, inner_topic};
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
    let out_of_time = shared.stop.cancelled().then(|()| tokio::time::sleep(GRACE));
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
    to_router: LinkTx,
    from_router: LinkRx,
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
        let assigned = connect.client_id.is_empty().then(anonymous_id);
        // The router refuses some characters that MQTT allows.
        let id = content_id(&[assigned.as_ref().unwrap_or(&connect.client_id).as_bytes()]);
        let (router, clean) = (shared.clone(), connect.clean_session || assigned.is_some());
        let link = tokio::task::spawn_blocking(move || (router.join)(&id, clean)).await?;
        let (to_router, from_router, answer) = link.ok_or_else(|| io::Error::other("the broker has no room"))?;
        if let Some(Packet::ConnAck(ack, _)) = answer.into() {
            let properties = ConnAckProperties { assigned_client_identifier: assigned, ..Default::default() };
            dialect.write(Packet::ConnAck(ack, Some(properties)), wire.output())?;
        }
        wire.allow_payloads(shared.payload_bytes);
        Ok(Client {
            window: shared.intake.window(WINDOW_BYTES),
            shared,
            wire,
            dialect,
            to_router,
            from_router,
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
                notification = self.from_router.next() => self.pass_on(notification.map_err(|_| taken_over())?).await?,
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
                Packet::Subscribe(mut subscribe, properties) => {
                    for filter in &mut subscribe.filters {
                        topic::check_filter(&filter.path).map_err(io::Error::other)?;
                        filter.path = inner_filter(&filter.path);
                        if filter.qos == QoS::ExactlyOnce {
                            filter.qos = QoS::AtLeastOnce;
                        }
                    }
                    taken.held.for_router.push(Packet::Subscribe(subscribe, properties));
                }
                Packet::Unsubscribe(mut unsubscribe, _) => {
                    // The router would answer once for each filter that it knows, not once for the packet.
                    let reasons = vec![UnsubAckReason::Success; unsubscribe.filters.len()];
                    let answer = Packet::UnsubAck(UnsubAck { pkid: unsubscribe.pkid, reasons }, None);
                    self.dialect.write(answer, self.wire.output())?;
                    unsubscribe.filters.iter_mut().for_each(|filter| *filter = inner_filter(filter));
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
            // The router keeps a retained payload, and a slice would keep the whole buffer that it was read into.
            let payload = if publish.retain { Bytes::copy_from_slice(&publish.payload) } else { publish.payload };
            let inner = Publish::new(inner_topic(&publish.topic), payload, publish.retain);
            taken.held.for_router.push(Packet::Publish(inner, properties));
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
            for Reply { topic, payload } in replies {
                let publish = Publish::new(inner_topic(topic.as_bytes()), payload.into(), false);
                for_router.push(Packet::Publish(publish, None));
            }
        }
        // Only `send` wakes the router, and once is enough.
        let Some(last) = for_router.pop() else { return Ok(()) };
        self.to_router.buffer().extend(for_router);
        self.to_router.send(last).await.map(drop).map_err(|_| taken_over())
    }

    /// Queues this notification for the client, and all others that are at hand.
    async fn pass_on(&mut self, first: Option<Notification>) -> io::Result<()> {
        let mut is_paused = false;
        let mut next = Some(Ok(first));
        while let Some(notification) = next {
            match notification.map_err(|_| taken_over())?.map(Option::<Packet>::from) {
                None | Some(Some(Packet::UnsubAck(..))) => {}
                Some(Some(packet)) => self.dialect.write(packet, self.wire.output())?,
                Some(None) => is_paused = true,
            }
            next = self.from_router.next().now_or_never();
        }
        // The router pauses a client that lags. Waking one that it has dropped would end the router, hence only here.
        if is_paused {
            self.from_router.wake().await.map_err(|_| taken_over())?;
        }
        Ok(())
    }

    /// Releases what is still on its way into the log, and leaves the router.
    async fn finish(&mut self) -> io::Result<()> {
        while !self.window.is_empty() {
            let stored = self.window.stored().await;
            self.release(stored).await?;
        }
        let goodbye = Packet::Disconnect(Disconnect { reason_code: DisconnectReasonCode::NormalDisconnection }, None);
        self.to_router.send(goodbye).await.map(drop).map_err(|_| taken_over())
    }
}

fn taken_over() -> io::Error {
    io::Error::new(io::ErrorKind::ConnectionAborted, "another client took its id, or it broke the protocol")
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
