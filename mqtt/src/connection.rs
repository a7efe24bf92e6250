//! A client's connection to a broker.

use std::time::Duration;

use bytes::Bytes;
use rumqttc::mqttbytes::{QoS as QoS4, v4};
use rumqttc::tokio_native_tls::TlsConnector;
use rumqttc::v5::mqttbytes::{QoS as QoS5, v5};
use tokio::net::TcpStream;
use tokio::time::{Instant, timeout, timeout_at};
use wearline_schemas::{Notice, SettingError, Span, content_id};

use crate::packets::{self, Version};
use crate::{Broker, BrokerCapabilities, ConnectionError, FramedSocket, Incoming, Protocol, ReasonCode, topic};

const CONNECT_TIMEOUT: Duration = Duration::from_secs(10);
const KEEP_ALIVE_SECONDS: u16 = 30;
/// Lets the broker keep sending while a batch is being stored. Half of all packet ids.
const RECEIVE_MAXIMUM: u16 = 32_768;

/// What a client asks for when it connects.
#[derive(Clone, Debug)]
pub struct Session {
    /// The broker keeps one session for each id, and disconnects an earlier client with the same id.
    pub client_id: String,
    /// How long the broker keeps the session after a disconnection. Zero asks for a clean session.
    pub expiry: Duration,
    /// Larger payloads are truncated on arrival. The broker is not told the limit, since it would drop them silently.
    pub payload_bytes: usize,
}

impl Session {
    /// The `client_id` setting or, without one, an id that depends only on `identity`.
    pub fn client_id(setting: Option<&str>, identity: [&str; 3]) -> Result<String, SettingError> {
        match setting {
            Some(id) if id.len() <= 1000 && topic::is_valid(id) => Ok(id.to_owned()),
            Some(_) => Err(SettingError::new("client_id", "use up to 1,000 printable characters, without + or #")),
            // Version 3.1.1 promises only ids of up to 23 letters and digits. This leaves two for a suffix.
            None => Ok(format!("wearline{}", &content_id(&identity.map(str::as_bytes))[..13])),
        }
    }
}

/// A last will, which the broker publishes, retained and at QoS 1, if the connection breaks.
pub struct Will {
    /// It must be valid for publishing.
    pub topic: String,
    /// At most 65,535 bytes.
    pub payload: Bytes,
}

/// An open connection. Calls that send only queue their packet; [`Connection::flush`] writes all that is queued.
pub struct Connection {
    wire: FramedSocket,
    version: Version,
    capabilities: BrokerCapabilities,
    keep_alive: Duration,
    next_ping: Instant,
    /// Pings sent while listening, since the broker was last heard.
    unanswered_pings: u8,
    /// Pings whose own answer has not been read yet.
    open_pings: usize,
    last_id: u16,
}

enum ConnectError {
    /// A broker that knows only 3.1.1 says so or, more often, just closes the connection.
    MaybeUnsupportedVersion(ConnectionError),
    Other(ConnectionError),
}

impl Connection {
    /// Connects and logs in. With [`Protocol::Auto`] it tries version 5, and then 3.1.1.
    pub async fn open(broker: &Broker, session: &Session) -> Result<Connection, ConnectionError> {
        Connection::open_with_will(broker, session, None).await
    }

    /// Like [`Connection::open`]. [`Connection::close`] withdraws the will.
    pub async fn open_with_will(
        broker: &Broker,
        session: &Session,
        will: Option<&Will>,
    ) -> Result<Connection, ConnectionError> {
        let first = if broker.protocol == Protocol::V311 { Version::V311 } else { Version::V5 };
        let opened = match Connection::open_as(broker, session, will, first).await {
            Err(ConnectError::MaybeUnsupportedVersion(_)) if broker.protocol == Protocol::Auto => {
                Connection::open_as(broker, session, will, Version::V311).await
            }
            opened => opened,
        };
        opened.map_err(|(ConnectError::MaybeUnsupportedVersion(error) | ConnectError::Other(error))| error)
    }

    async fn open_as(
        broker: &Broker,
        session: &Session,
        will: Option<&Will>,
        version: Version,
    ) -> Result<Connection, ConnectError> {
        let timed_out =
            || ConnectionError::Unavailable(format!("no answer within {} seconds", CONNECT_TIMEOUT.as_secs()));
        let wire = timeout(CONNECT_TIMEOUT, connect_socket(broker)).await.unwrap_or_else(|_| Err(timed_out()));
        let mut wire = wire.map_err(ConnectError::Other)?;
        write_connect(&mut wire, broker, session, will, version);
        let answer = timeout(CONNECT_TIMEOUT, async { wire.flush().await.and(wire.next_frame().await) }).await;
        let frame = answer.map_err(|_| ConnectError::MaybeUnsupportedVersion(timed_out()))?.map_err(|error| {
            let cure = match broker.tls {
                Some(_) => "it may want a client certificate, another one, or `tls.alpn`",
                None => "if this is its TLS port, begin the URL with mqtts://",
            };
            ConnectError::MaybeUnsupportedVersion(ConnectionError::Unavailable(format!(
                "the broker hung up ({error}); {cure}"
            )))
        })?;
        let capabilities = packets::read_connack(frame, version).map_err(ConnectError::Other)?.map_err(|reason| {
            let text = format!("the broker refused the connection: {reason}");
            match reason {
                ReasonCode(0x81 | 0x82 | 0x84) => ConnectError::MaybeUnsupportedVersion(ConnectionError::Refused(text)),
                ReasonCode(0x88 | 0x89) => ConnectError::Other(ConnectionError::Unavailable(text)),
                _ => ConnectError::Other(ConnectionError::Refused(text)),
            }
        })?;
        wire.allow_payloads(session.payload_bytes);
        let keep_alive_seconds = capabilities.keep_alive_seconds.unwrap_or(u16::MAX).min(KEEP_ALIVE_SECONDS);
        let keep_alive = Duration::from_secs(keep_alive_seconds.into());
        let next_ping = Instant::now() + keep_alive / 2;
        Ok(Connection {
            wire,
            version,
            capabilities,
            keep_alive,
            next_ping,
            unanswered_pings: 0,
            open_pings: 0,
            last_id: 0,
        })
    }

    /// The limits and the session state that the broker gave in its CONNACK.
    pub fn capabilities(&self) -> BrokerCapabilities {
        self.capabilities
    }

    /// A notice, if the broker keeps the session for less time than `session` asked for.
    pub fn shortened_session(&self, broker: &Broker, session: &Session) -> Option<Notice> {
        let granted = self.capabilities.session_expiry_seconds.filter(|seconds| *seconds != u32::MAX)?;
        (u64::from(granted) < session.expiry.as_secs()).then(|| {
            let message = format!(
                "{broker} keeps our session for only {}, which is less than `session_expiry`. If Wearline is away for \
                 longer, what is sent meanwhile is lost. Raise the broker's limit, or lower `session_expiry` to it",
                Span::from_seconds(granted.into())
            );
            Notice::new("session_shortened", message)
        })
    }

    /// The version in use, for messages: `5` or `3.1.1`.
    pub fn version(&self) -> &'static str {
        if self.version == Version::V5 { "5" } else { "3.1.1" }
    }

    /// Waits until bytes have come, or until a ping is due and queued. Cancelling it loses nothing.
    ///
    /// A caller that is not `listening` leaves the bytes in the socket, which applies backpressure to the broker.
    pub async fn wait(&mut self, listening: bool) -> Result<(), ConnectionError> {
        if !listening {
            tokio::time::sleep_until(self.next_ping).await;
        } else if let Ok(filled) = timeout_at(self.next_ping, self.wire.fill()).await {
            filled?;
            self.unanswered_pings = 0;
        } else if self.unanswered_pings >= 2 {
            return Err(ConnectionError::Unavailable("the broker has stopped answering".into()));
        } else {
            self.unanswered_pings += 1;
        }
        let now = Instant::now();
        if now >= self.next_ping {
            self.next_ping = now + self.keep_alive / 2;
            self.ping();
        }
        Ok(())
    }

    /// Queues a ping. Its answer shows that the broker has read all that came before it.
    pub fn ping(&mut self) {
        self.open_pings += 1;
        encoded(v4::PingReq.write(self.wire.output()));
    }

    /// Whether [`incoming`](Connection::incoming) has yet to pass the answer to a ping.
    pub fn awaits_ping(&self) -> bool {
        self.open_pings > 0
    }

    /// The next packet that has already been read. `None` means that it is time to [`wait`](Connection::wait).
    pub fn incoming(&mut self) -> Result<Option<Incoming>, ConnectionError> {
        while let Some(frame) = self.wire.frame()? {
            self.open_pings = self.open_pings.saturating_sub((frame.kind() == packets::PINGRESP).into());
            if let Some(incoming) = packets::read(frame, self.version)? {
                return Ok(Some(incoming));
            }
        }
        Ok(None)
    }

    /// Queues the PUBACK for a QoS 1 message. `id` must come from this connection.
    pub fn acknowledge(&mut self, id: u16) {
        // A plain acknowledgement is the same in both versions.
        encoded(v4::PubAck::new(id).write(self.wire.output()));
    }

    /// Subscribes at QoS 1, and returns the id that the answer will carry.
    pub fn subscribe(&mut self, filter: &str) -> u16 {
        let pkid = self.next_id();
        let output = self.wire.output();
        match self.version {
            Version::V311 => {
                encoded(v4::Subscribe { pkid, ..v4::Subscribe::new(filter, QoS4::AtLeastOnce) }.write(output));
            }
            Version::V5 => {
                // A session that already has this subscription has already received its retained messages.
                let retain_forward_rule = v5::RetainForwardRule::OnNewSubscribe;
                let filter = v5::Filter { retain_forward_rule, ..v5::Filter::new(filter, QoS5::AtLeastOnce) };
                encoded(v5::Subscribe { pkid, ..v5::Subscribe::new(filter, None) }.write(output));
            }
        }
        pkid
    }

    /// Queues an UNSUBSCRIBE. The broker's answer is not reported.
    pub fn unsubscribe(&mut self, filter: &str) {
        let (pkid, filters) = (self.next_id(), vec![filter.to_owned()]);
        let output = self.wire.output();
        match self.version {
            Version::V311 => encoded(v4::Unsubscribe { pkid, topics: filters }.write(output)),
            Version::V5 => encoded(v5::Unsubscribe { pkid, filters, properties: None }.write(output)),
        }
    }

    /// Publishes at QoS 1, and returns the id that the acknowledgement will carry.
    pub fn publish(&mut self, topic: &str, payload: Bytes, retain: bool) -> u16 {
        let pkid = self.next_id();
        self.write_publish(topic, payload, retain && self.capabilities.retain_available, pkid);
        pkid
    }

    /// Publishes at QoS 0.
    pub fn publish_unacknowledged(&mut self, topic: &str, payload: Bytes) {
        self.write_publish(topic, payload, false, 0);
    }

    /// Publishes a retained message at QoS 0.
    pub fn retain_unacknowledged(&mut self, topic: &str, payload: Bytes) {
        self.write_publish(topic, payload, self.capabilities.retain_available, 0);
    }

    fn write_publish(&mut self, topic: &str, payload: Bytes, retain: bool, pkid: u16) {
        let output = self.wire.output();
        match self.version {
            Version::V311 => {
                let qos = if pkid == 0 { QoS4::AtMostOnce } else { QoS4::AtLeastOnce };
                encoded(v4::Publish { retain, pkid, ..v4::Publish::from_bytes(topic, qos, payload) }.write(output));
            }
            Version::V5 => {
                let qos = if pkid == 0 { QoS5::AtMostOnce } else { QoS5::AtLeastOnce };
                encoded(v5::Publish { retain, pkid, ..v5::Publish::new(topic, qos, payload, None) }.write(output));
            }
        }
    }

    /// Writes all queued packets. It fails if that takes more than a minute.
    pub async fn flush(&mut self) -> Result<(), ConnectionError> {
        Ok(self.wire.flush().await?)
    }

    /// Writes what is queued and disconnects cleanly, within a second.
    pub async fn close(mut self) {
        encoded(v4::Disconnect.write(self.wire.output()));
        self.wire.close().await;
    }

    fn next_id(&mut self) -> u16 {
        self.last_id = self.last_id.checked_add(1).unwrap_or(1);
        self.last_id
    }
}

async fn connect_socket(broker: &Broker) -> Result<FramedSocket, ConnectionError> {
    let socket = TcpStream::connect((broker.bare_host(), broker.port)).await;
    let socket = socket
        .map_err(|error| ConnectionError::Unavailable(format!("{error}; check that the broker runs, and `url`")))?;
    socket.set_nodelay(true)?;
    let Some(tls) = &broker.tls else { return Ok(FramedSocket::new(socket)) };
    let connector = TlsConnector::from(tls.connector().map_err(|error| ConnectionError::Refused(error.to_string()))?);
    let socket = connector.connect(broker.bare_host(), socket).await.map_err(|error| {
        let cure = "check `tls.ca_file`, that the certificate names this host, and that this is a TLS port";
        ConnectionError::Refused(format!("TLS failed: {error}; {cure}"))
    })?;
    Ok(FramedSocket::new(socket))
}

fn write_connect(wire: &mut FramedSocket, broker: &Broker, session: &Session, will: Option<&Will>, version: Version) {
    let (client_id, clean) = (session.client_id.clone(), session.expiry.is_zero());
    let login = (!broker.username.is_empty()).then(|| (broker.username.as_str(), broker.password.expose()));
    match version {
        Version::V311 => {
            let login = login.map(|(username, password)| v4::Login::new(username, password));
            let connect = v4::Connect::new(client_id);
            let connect = v4::Connect { keep_alive: KEEP_ALIVE_SECONDS, clean_session: clean, login, ..connect };
            let last_will = will.map(|will| v4::LastWill::new(&will.topic, &will.payload[..], QoS4::AtLeastOnce, true));
            encoded(v4::Connect { last_will, ..connect }.write(wire.output()));
        }
        Version::V5 => {
            let properties = Some(v5::ConnectProperties {
                session_expiry_interval: Some(session.expiry.as_secs().try_into().unwrap_or(u32::MAX)),
                receive_maximum: Some(RECEIVE_MAXIMUM),
                ..v5::ConnectProperties::new()
            });
            let login = login.map(|(username, password)| v5::Login::new(username, password));
            let connect = v5::Connect { keep_alive: KEEP_ALIVE_SECONDS, client_id, clean_start: clean, properties };
            let will =
                will.map(|will| v5::LastWill::new(&will.topic, &will.payload[..], QoS5::AtLeastOnce, true, None));
            encoded(connect.write(&will, &login, wire.output()));
        }
    }
}

fn encoded<E: std::fmt::Debug>(written: Result<usize, E>) {
    written.expect("only a packet of more than 256 MB cannot be encoded");
}
