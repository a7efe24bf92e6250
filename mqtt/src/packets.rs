//! What a broker sends, in one form for both versions.

use std::fmt;

use bytes::Bytes;
use rumqttc::mqttbytes::v4;
use rumqttc::v5::mqttbytes::v5;

use crate::{ConnectionError, Frame};

const CONNACK: u8 = 2;
const PUBLISH: u8 = 3;
const PUBACK: u8 = 4;
const SUBACK: u8 = 9;
const UNSUBACK: u8 = 11;
pub(crate) const PINGRESP: u8 = 13;
const DISCONNECT: u8 = 14;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Version {
    V311,
    V5,
}

/// A packet from the broker that the caller must handle.
pub enum Incoming {
    /// A PUBLISH on a subscribed topic.
    Message(ReceivedMessage),
    /// A PUBACK for a message that we published.
    Acknowledged {
        /// What [`Connection::publish`](crate::Connection::publish) returned.
        id: u16,
        /// Whether the broker accepted the message. Version 3.1.1 always reports success.
        reason: ReasonCode,
    },
    /// A SUBACK for one filter.
    Subscribed {
        /// What [`Connection::subscribe`](crate::Connection::subscribe) returned.
        id: u16,
        /// The granted QoS, or a failure.
        reason: ReasonCode,
    },
}

/// A message from the broker.
pub struct ReceivedMessage {
    /// As sent, so it may not be valid UTF-8.
    pub topic: Bytes,
    /// Only the start, if `truncated_bytes` is not zero.
    pub payload: Bytes,
    /// The broker had stored it before we subscribed, so it may be old.
    pub retained: bool,
    /// The packet id to acknowledge. A QoS 0 message has none.
    pub id: Option<u16>,
    /// The DUP flag: the broker may have sent it before.
    pub is_duplicate: bool,
    /// How many bytes were dropped from the end of an oversized payload.
    pub truncated_bytes: usize,
}

/// A reason code of MQTT 5. rumqttc has a type for each packet's, and fails on codes that real brokers send.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct ReasonCode(pub u8);

impl ReasonCode {
    /// Whether the broker refused the request: codes from 0x80 on.
    pub fn is_failure(self) -> bool {
        self.0 >= 0x80
    }

    /// Whether the broker refused this one message for its topic, size or format, so that a retry cannot help.
    pub fn is_message_error(self) -> bool {
        matches!(self.0, 0x90 | 0x95 | 0x99)
    }
}

impl fmt::Display for ReasonCode {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(match self.0 {
            0x00 | 0x80 => "it gave no reason",
            0x84 => "it does not speak this version of MQTT; check `protocol`",
            0x85 => "it does not accept the client id; set `client_id`",
            0x86 => "wrong user name or password; check `username` and `password`",
            0x87 => "not authorized; check `username`, `password` and the broker's access rules",
            0x88 | 0x89 => "it is busy or not yet available",
            0x8B => "it is shutting down",
            0x8E => "another client connected under the same id; give each instance its own",
            0x8F | 0x90 => "it does not accept the topic",
            0x95 => "the message is larger than it allows",
            0x97 => "a quota is used up",
            0x9A => "it keeps no retained messages",
            0x9B => "it does not take this QoS",
            0x9E => "it has no shared subscriptions",
            0xA2 => "it has no wildcard subscriptions",
            code => return write!(f, "reason code {code:#04x}"),
        })
    }
}

/// What a broker reported in its CONNACK.
#[derive(Clone, Copy, Debug)]
pub struct BrokerCapabilities {
    /// The broker still had our session, with its subscriptions and queued messages.
    pub session_present: bool,
    /// How many messages of ours may await their acknowledgement.
    pub in_flight: usize,
    /// The largest packet that the broker accepts, headers included.
    pub packet_bytes: usize,
    /// Whether it takes retained messages. Version 3.1.1 cannot say, and then this is true.
    pub retain_available: bool,
    /// Whether it takes messages at QoS 1. Version 3.1.1 cannot say, and then this is true.
    pub qos_1_available: bool,
    /// How long it keeps our session after a disconnection, if that is not what we asked for.
    pub(crate) session_expiry_seconds: Option<u32>,
    pub(crate) keep_alive_seconds: Option<u16>,
}

/// Reads the answer to CONNECT. The inner error is the broker's refusal.
pub(crate) fn read_connack(
    mut frame: Frame,
    version: Version,
) -> Result<Result<BrokerCapabilities, ReasonCode>, ConnectionError> {
    let (CONNACK, &[flags, code, ref properties @ ..]) = (frame.kind(), frame.body()) else {
        return Err(ConnectionError::Unavailable(
            "the answer is not MQTT; check the port, and mqtt:// against mqtts://".into(),
        ));
    };
    let mut capabilities = BrokerCapabilities {
        session_present: flags & 1 == 1,
        // Version 3.1.1 cannot say. This is what brokers commonly allow.
        in_flight: 20,
        packet_bytes: usize::MAX,
        retain_available: true,
        qos_1_available: true,
        session_expiry_seconds: None,
        keep_alive_seconds: None,
    };
    if version == Version::V5 && properties.is_empty() {
        // An answer in the form of 3.1.1: whatever its code, the broker did not understand the question.
        return Ok(Err(ReasonCode(0x84)));
    }
    if code != 0 {
        let same_in_version_5 = [0x84, 0x85, 0x88, 0x86, 0x87].get(usize::from(code) - 1);
        return Ok(Err(ReasonCode(*same_in_version_5.unwrap_or(&code))));
    }
    if version == Version::V5
        && let v5::Packet::ConnAck(ack) = v5::Packet::read(&mut frame.bytes, None).map_err(malformed)?
        && let Some(properties) = ack.properties
    {
        capabilities.in_flight = properties.receive_max.unwrap_or(u16::MAX).max(1).into();
        capabilities.packet_bytes = properties.max_packet_size.map_or(usize::MAX, |bytes| bytes as usize);
        capabilities.retain_available = properties.retain_available != Some(0);
        capabilities.qos_1_available = properties.max_qos != Some(0);
        capabilities.session_expiry_seconds = properties.session_expiry_interval;
        capabilities.keep_alive_seconds = properties.server_keep_alive.filter(|seconds| *seconds > 0);
    }
    Ok(Ok(capabilities))
}

/// Reads any later packet. Those that ask nothing of the caller give `None`.
pub(crate) fn read(frame: Frame, version: Version) -> Result<Option<Incoming>, ConnectionError> {
    let reason = |rest: &[u8]| ReasonCode(rest.first().copied().unwrap_or(0));
    Ok(Some(match (frame.kind(), frame.body()) {
        (PUBLISH, _) => Incoming::Message(read_message(frame, version)?),
        (PUBACK, [high, low, rest @ ..]) => {
            Incoming::Acknowledged { id: u16::from_be_bytes([*high, *low]), reason: reason(rest) }
        }
        // We subscribe to one filter at a time, so the only code is the last byte.
        (SUBACK, [high, low, .., code]) => {
            Incoming::Subscribed { id: u16::from_be_bytes([*high, *low]), reason: ReasonCode(*code) }
        }
        (UNSUBACK | PINGRESP, _) => return Ok(None),
        (DISCONNECT, rest) => {
            return Err(ConnectionError::Unavailable(format!("the broker disconnected: {}", reason(rest))));
        }
        (kind, _) => return Err(malformed(format_args!("type {kind}"))),
    }))
}

fn read_message(
    Frame { mut bytes, truncated_bytes }: Frame,
    version: Version,
) -> Result<ReceivedMessage, ConnectionError> {
    let is_duplicate = bytes[0] & 0b1000 != 0;
    let (topic, payload, retained, id) = match version {
        Version::V5 => match v5::Packet::read(&mut bytes, None).map_err(malformed)? {
            v5::Packet::Publish(publish) => (publish.topic, publish.payload, publish.retain, publish.pkid),
            _ => return Err(malformed("PUBLISH")),
        },
        Version::V311 => match v4::Packet::read(&mut bytes, usize::MAX).map_err(malformed)? {
            v4::Packet::Publish(publish) => (publish.topic.into(), publish.payload, publish.retain, publish.pkid),
            _ => return Err(malformed("PUBLISH")),
        },
    };
    Ok(ReceivedMessage { topic, payload, retained, id: (id != 0).then_some(id), is_duplicate, truncated_bytes })
}

fn malformed(what: impl fmt::Display) -> ConnectionError {
    ConnectionError::Unavailable(format!("the broker sent a malformed packet ({what})"))
}
