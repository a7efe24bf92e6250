//! The built-in MQTT broker: rumqttd's packets and router, behind a listener of our own.
//!
//! rumqttd's own listener acknowledges from memory and drops what a slow reader has missed. Here a message is
//! acknowledged, and handed to the router for other subscribers, only once the log holds it.

mod client;
mod quota;
mod router;
mod version;

use std::io;
use std::net::SocketAddr;
use std::sync::Arc;
use std::time::Duration;

use rumqttd::protocol::{Login, Packet, Publish};
use subtle::ConstantTimeEq;
use tokio::net::TcpListener;
use tokio::task::JoinSet;
use tokio_util::sync::CancellationToken;
use wearline_common::Secret;
use wearline_mqtt::Acceptor;

use self::quota::Quota;
use super::MqttSource;
use super::primary_host::PrimaryHost;
use crate::source::{Component, Pipeline, SourceContext, StartError};

/// Below the usual limit of 1,024 open files, so that clients cannot use up the files that the log needs.
const MAX_CONNECTIONS: usize = 512;

/// What all connections have in common.
struct BrokerState {
    join: Box<router::Join>,
    login: Option<(String, Secret)>,
    tls: Option<Acceptor>,
    filters: Vec<String>,
    payload_bytes: usize,
    pipeline: Pipeline,
    stop: CancellationToken,
}

impl BrokerState {
    fn admits(&self, given: Option<&Login>) -> bool {
        let same = |a: &str, b: &str| a.as_bytes().ct_eq(b.as_bytes());
        self.login.as_ref().is_none_or(|(username, password)| {
            given.is_some_and(|given| {
                (same(&given.username, username) & same(&given.password, password.expose())).into()
            })
        })
    }
}

pub(super) struct Listener {
    socket: TcpListener,
    broker: Arc<BrokerState>,
    host: Option<PrimaryHost>,
}

impl Listener {
    pub(super) fn bind(
        address: SocketAddr,
        source: &MqttSource,
        context: &SourceContext,
        pipeline: Pipeline,
    ) -> Result<Listener, StartError> {
        let socket = std::net::TcpListener::bind(address).map_err(|error| {
            let cure = match error.kind() {
                io::ErrorKind::AddrInUse => {
                    "choose another port in `listen`, or subscribe to the broker there with `url`"
                }
                _ => "check `listen`",
            };
            format!("the built-in MQTT broker cannot listen on {address}: {error}; {cure}")
        })?;
        socket.set_nonblocking(true)?;
        pipeline.status().report_starting(Component::Connection(0));
        pipeline.status().report_healthy(
            Component::Connection(0),
            &format!("the built-in MQTT broker listens on {}", socket.local_addr()?),
        );
        let broker = BrokerState {
            join: router::start(MAX_CONNECTIONS, Quota::new(pipeline.status().notices.clone())),
            login: source.username.clone().zip(source.password.clone()),
            tls: source.tls.as_ref().map(|tls| tls.acceptor()).transpose()?,
            filters: source.topics.clone(),
            payload_bytes: context.context.limits.payload_bytes,
            pipeline,
            stop: context.stop.clone(),
        };
        let host = source.sparkplug_host_id.as_deref().map(PrimaryHost::new);
        Ok(Listener { socket: TcpListener::from_std(socket)?, broker: Arc::new(broker), host })
    }

    pub(super) fn address(&self) -> io::Result<SocketAddr> {
        self.socket.local_addr()
    }

    /// Retains the primary host's STATE. It needs no will: when Wearline ends, nodes lose their broker too.
    async fn announce_host(&self) -> Option<router::RouterLink> {
        let (host, broker) = (self.host.as_ref()?, self.broker.clone());
        // No client can take this id over, since MQTT forbids the character.
        let (mut link, _) = tokio::task::spawn_blocking(move || (broker.join)("\0host", true)).await.ok()??;
        let state = Publish::new(host.topic.clone().into(), host.payload(true), true);
        link.send(vec![Packet::Publish(state, None)]).await.ok()?;
        Some(link)
    }

    pub(super) async fn run(self) {
        let _host_link = self.announce_host().await;
        let mut clients = JoinSet::new();
        let mut has_warned = false;
        loop {
            let is_full = clients.len() >= MAX_CONNECTIONS;
            if is_full && !std::mem::replace(&mut has_warned, true) {
                let cure = "more must wait for a place; a plant of this size needs a broker of its own";
                tracing::warn!(source = self.broker.pipeline.name(), "{MAX_CONNECTIONS} clients are connected; {cure}");
            }
            tokio::select! {
                () = self.broker.stop.cancelled() => break,
                Some(_) = clients.join_next() => {}
                accepted = self.socket.accept(), if !is_full => match accepted {
                    Ok((socket, peer)) => drop(clients.spawn(client::serve(socket, peer, self.broker.clone()))),
                    // Out of file descriptors, most likely.
                    Err(_) => tokio::time::sleep(Duration::from_millis(100)).await,
                },
            }
        }
        drop(self.socket);
        while clients.join_next().await.is_some() {}
    }
}
