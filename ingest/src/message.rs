//! What a decoder takes from a source, and what it sends back.

use std::fmt::Display;

use wearline_schemas::Time;

/// One MQTT message or Kafka record, ready to decode.
#[derive(Clone, Copy)]
pub struct Message<'a> {
    /// Selects the mappings. A topic under `spBv1.0/` is read as Sparkplug B.
    pub topic: &'a str,
    /// A Kafka key, which a mapping reads as `{key}`.
    pub key: Option<&'a [u8]>,
    /// JSON, Avro, Sparkplug B or a single value. An empty payload gives nothing.
    pub payload: &'a [u8],
    /// Where a reject says that the message came from. Formatted only if there is a reject.
    pub position: &'a dyn Display,
    /// The time on our clock. An event too far ahead of it is rejected.
    pub received: Option<Time>,
    /// The time of arrival, where the source has one that a redelivery does not change. It is preferred to `received`.
    pub broker_time: Option<Time>,
    /// An MQTT retained message. It may be old, so it counts only if it has a time of its own.
    pub retained: bool,
}

/// A message that the source should publish, such as a Sparkplug rebirth request.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Reply {
    /// An MQTT topic on the broker that the source reads.
    pub topic: String,
    /// Already encoded.
    pub payload: Vec<u8>,
}
