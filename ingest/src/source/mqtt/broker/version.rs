//! The packets of a client of either MQTT version, as rumqttd reads and writes them.

use std::io;

use bytes::BytesMut;
use rumqttd::protocol::v4::V4;
use rumqttd::protocol::v5::V5;
use rumqttd::protocol::{Packet, Protocol, PubAck, PubAckReason, PubRec, PubRecReason};
use wearline_mqtt::Frame;

const PUBLISH: u8 = 3;

/// The DUP flag of a PUBLISH.
pub(super) fn is_duplicate(frame: &Frame) -> bool {
    frame.bytes[0] & 0b1000 != 0
}

/// The PUBACK or PUBREC that a PUBLISH needs. It reads the raw frame, since rumqttd hides the QoS and the id.
pub(super) fn acknowledgement(frame: &Frame) -> Option<Packet> {
    let (length, rest) = frame.body().split_first_chunk().filter(|_| frame.kind() == PUBLISH)?;
    let pkid = u16::from_be_bytes(*rest.get(usize::from(u16::from_be_bytes(*length))..)?.first_chunk()?);
    match frame.bytes[0] >> 1 & 0b11 {
        1 => Some(Packet::PubAck(PubAck { pkid, reason: PubAckReason::Success }, None)),
        2 => Some(Packet::PubRec(PubRec { pkid, reason: PubRecReason::Success }, None)),
        _ => None,
    }
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum MqttVersion {
    V311,
    V5,
}

impl MqttVersion {
    /// The version of a CONNECT packet, if it is one that we support.
    pub(super) fn of(connect: &Frame) -> Option<MqttVersion> {
        match connect.body().strip_prefix(b"\0\x04MQTT")?.first()? {
            4 => Some(MqttVersion::V311),
            5 => Some(MqttVersion::V5),
            _ => None,
        }
    }

    pub(super) fn read(self, mut frame: Frame) -> io::Result<Packet> {
        // CONNACK, SUBACK, UNSUBACK and PINGRESP are a broker's to send, and rumqttd panics on some of them.
        if matches!(frame.kind(), 2 | 9 | 11 | 13) || frame.truncated_bytes > 0 && frame.kind() != PUBLISH {
            return Err(io::Error::other("it sent a packet that no client may send"));
        }
        let packet = match self {
            MqttVersion::V311 => V4.read_mut(&mut frame.bytes, usize::MAX),
            MqttVersion::V5 => V5.read_mut(&mut frame.bytes, usize::MAX),
        };
        packet.map_err(|error| io::Error::other(format!("it sent a malformed packet ({error})")))
    }

    pub(super) fn write(self, packet: Packet, output: &mut BytesMut) -> io::Result<()> {
        let written = match (self, packet) {
            (MqttVersion::V5, packet) => V5.write(packet, output),
            (MqttVersion::V311, Packet::Publish(publish, _)) => V4.write(Packet::Publish(publish, None), output),
            // In 3.1.1 a broker sends no DISCONNECT.
            (MqttVersion::V311, Packet::Disconnect(..)) => Ok(0),
            (MqttVersion::V311, packet) => V4.write(packet, output),
        };
        written.map(drop).map_err(io::Error::other)
    }
}
