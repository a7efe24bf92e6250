//! rumqttd's router, which keeps subscriptions and retained messages, with workarounds for its panics.
//!
//! It panics on a topic that begins with a character of several bytes, so inside it every topic and filter begins with
//! one more level. It panics when a client that it has dropped is woken, so it is given no reason to drop one. And it
//! panics when the last persistent member of a shared subscription leaves, so those are not offered.

use std::collections::VecDeque;
use std::io;
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};

use bytes::Bytes;
use futures_util::FutureExt;
use rumqttd::RouterConfig;
use rumqttd::local::{LinkBuilder, LinkRx, LinkTx};
use rumqttd::protocol::{ConnAck, Packet, PubAck, PubAckReason, Publish, PublishProperties, QoS};

use super::quota::{Admission, Quota, RouterName};

const TOPIC_PREFIX: &str = "t/";

/// Connects a client id to the router, with a clean session or not. It is a closure because rumqttd does not export
/// the type of the router's handle.
pub(super) type Join = dyn Fn(&str, bool) -> Option<(RouterLink, ConnAck)> + Send + Sync;

pub(super) fn start(max_clients: usize, quota: Quota) -> Box<Join> {
    let config = RouterConfig {
        // A session that is being taken over is there twice for a moment.
        max_connections: 2 * max_clients,
        max_outgoing_packet_count: 200,
        // How far an outside subscriber may fall behind, for each filter. Nothing is kept for topics without one.
        max_segment_size: 1 << 20,
        max_segment_count: 8,
        ..RouterConfig::default()
    };
    let router = rumqttd::Router::new(0, config).spawn();
    let quota = Arc::new(Mutex::new(quota));
    Box::new(move |client_id, clean| {
        let RouterName { name, lease } =
            quota.lock().unwrap_or_else(PoisonError::into_inner).admit_client(client_id, clean)?;
        let (to_router, from_router, answer) =
            LinkBuilder::new(&name, router.clone()).clean_session(clean || lease.is_some()).build().ok()?;
        let Some(Packet::ConnAck(answer, _)) = answer.into() else { return None };
        Some((
            RouterLink { to_router, from_router, unacknowledged: VecDeque::new(), quota: quota.clone(), _lease: lease },
            answer,
        ))
    })
}

/// One client's connection to the router.
pub(super) struct RouterLink {
    to_router: LinkTx,
    from_router: LinkRx,
    /// The ids of the messages passed on to the client. The router allows 100.
    unacknowledged: VecDeque<u16>,
    quota: Arc<Mutex<Quota>>,
    _lease: Option<Arc<()>>,
}

impl RouterLink {
    pub(super) async fn send(&mut self, packets: Vec<Packet>) -> io::Result<()> {
        let mut packets: Vec<_> =
            self.admit(packets).into_iter().filter_map(|packet| self.adapt_for_router(packet)).collect();
        // Only `send` wakes the router, and once is enough.
        let Some(last) = packets.pop() else { return Ok(()) };
        self.to_router.buffer().extend(packets);
        self.to_router.send(last).await.map(drop).map_err(taken_over)
    }

    /// Whether there is room for a subscription to this filter. Ask before sending it.
    pub(super) fn admit_filter(&self, filter: &str) -> bool {
        self.quota().admit_filter(filter)
    }

    fn admit(&self, packets: Vec<Packet>) -> Vec<Packet> {
        let (mut quota, mut admitted) = (self.quota(), Vec::with_capacity(packets.len()));
        for mut packet in packets {
            if let Packet::Publish(publish, properties) = &mut packet {
                let bytes = publish.payload.len() + properties.as_ref().map_or(0, property_bytes);
                let bytes = if publish.payload.is_empty() { 0 } else { bytes };
                match quota.admit_message(&publish.topic, bytes, publish.retain) {
                    Admission::AsSent => {}
                    Admission::WithoutRetaining => publish.retain = false,
                    Admission::ClearingRetained => {
                        admitted.push(Packet::Publish(Publish::new(publish.topic.clone(), Bytes::new(), true), None));
                        publish.retain = false;
                    }
                    Admission::Nothing => continue,
                }
            }
            admitted.push(packet);
        }
        admitted
    }

    fn quota(&self) -> MutexGuard<'_, Quota> {
        self.quota.lock().unwrap_or_else(PoisonError::into_inner)
    }

    /// Waits for packets for the client, and returns all that are ready. Cancelling it loses nothing.
    pub(super) async fn receive(&mut self) -> io::Result<Vec<Packet>> {
        let (mut packets, mut is_paused) = (Vec::new(), false);
        let mut next = Some(self.from_router.next().await);
        while let Some(notification) = next {
            match notification.map_err(taken_over)?.map(Option::<Packet>::from) {
                // The router sends an UNSUBACK for each filter that it knows, so the caller answers instead.
                None | Some(Some(Packet::UnsubAck(..))) => {}
                Some(Some(packet)) => packets.push(self.adapt_for_client(packet)),
                Some(None) => is_paused = true,
            }
            next = self.from_router.next().now_or_never();
        }
        if is_paused {
            self.from_router.ready().map_err(taken_over)?;
        }
        Ok(packets)
    }

    fn adapt_for_router(&mut self, packet: Packet) -> Option<Packet> {
        Some(match packet {
            Packet::Publish(Publish { topic, payload, retain, .. }, properties) => {
                // A retained payload is kept for long, and a slice would keep the whole read buffer alive.
                let payload = if retain { Bytes::copy_from_slice(&payload) } else { payload };
                let plain = |all: PublishProperties| PublishProperties {
                    topic_alias: None,
                    subscription_identifiers: Vec::new(),
                    correlation_data: all.correlation_data.as_deref().map(Bytes::copy_from_slice),
                    ..all
                };
                // At QoS 0, since the caller has acknowledged it. Each subscriber gets it at its own QoS.
                let publish = Publish::new([TOPIC_PREFIX.as_bytes(), &topic].concat().into(), payload, retain);
                Packet::Publish(publish, properties.map(plain))
            }
            // Whichever message the client meant, the router accepts an acknowledgement only for the oldest.
            Packet::PubAck(..) => {
                Packet::PubAck(PubAck { pkid: self.unacknowledged.pop_front()?, reason: PubAckReason::Success }, None)
            }
            Packet::Subscribe(mut subscribe, properties) => {
                for filter in &mut subscribe.filters {
                    filter.path.insert_str(0, TOPIC_PREFIX);
                    if filter.qos == QoS::ExactlyOnce {
                        filter.qos = QoS::AtLeastOnce;
                    }
                }
                Packet::Subscribe(subscribe, properties.filter(|properties| properties.id != Some(0)))
            }
            Packet::Unsubscribe(mut unsubscribe, _) => {
                unsubscribe.filters.iter_mut().for_each(|filter| filter.insert_str(0, TOPIC_PREFIX));
                Packet::Unsubscribe(unsubscribe, None)
            }
            other => other,
        })
    }

    fn adapt_for_client(&mut self, mut packet: Packet) -> Packet {
        if let Packet::Publish(publish, _) = &mut packet {
            publish.topic = publish.topic.slice(TOPIC_PREFIX.len()..);
            // rumqttd exposes the QoS and the packet id only in the serialised form.
            let payload = std::mem::take(&mut publish.payload);
            if let [flags, high, low, ..] = publish.serialize()[..]
                && flags & 0b0110 != 0
            {
                self.unacknowledged.push_back(u16::from_be_bytes([high, low]));
            }
            publish.payload = payload;
        }
        packet
    }
}

fn property_bytes(properties: &PublishProperties) -> usize {
    let pairs = properties.user_properties.iter().map(|pair| size_of_val(pair) + pair.0.len() + pair.1.len());
    let texts = [&properties.response_topic, &properties.content_type].into_iter().flatten().map(String::len);
    pairs.chain(texts).chain(properties.correlation_data.as_ref().map(Bytes::len)).sum()
}

fn taken_over<E>(_: E) -> io::Error {
    io::Error::new(io::ErrorKind::ConnectionAborted, "another client connected under the same id")
}
