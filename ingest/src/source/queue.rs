//! What a connection submits to its pipeline, and the queue in which that waits until the log has stored it.

use std::collections::VecDeque;
use std::fmt;
use std::sync::Arc;
use std::time::SystemTime;

use bytes::Bytes;
use tokio::sync::{mpsc, oneshot};
use wearline_schemas::{Span, Time};

use super::arrival::PartitionClock;
use crate::Reply;
use crate::tags::{TagSample, TagValue};

/// The memory counted for each message and each submission, besides its bytes.
const OVERHEAD_BYTES: usize = 256;

/// One MQTT message or Kafka record, as it arrived.
#[derive(Default)]
pub struct RawMessage {
    /// Read as UTF-8, with bad bytes replaced.
    pub topic: Bytes,
    /// An empty payload gives no event and no reject.
    pub payload: Bytes,
    /// How many bytes of an oversized payload were dropped on arrival. They count towards its size.
    pub truncated_bytes: usize,
    /// An MQTT retained message, which may be old.
    pub retained: bool,
    /// Only for a message from a partitioned log, such as Kafka.
    pub record: Option<RecordMetadata>,
    /// Only for an MQTT message that is acknowledged, and so may be delivered again.
    pub packet: Option<MqttPacket>,
    /// The first Sparkplug message of a new connection. Births may have been missed before it.
    pub follows_gap: bool,
}

/// What tells an MQTT message that is delivered again from a new one.
#[derive(Clone, Copy)]
pub struct MqttPacket {
    /// A hash of the client id, the same at every start. Packet ids belong to a session.
    pub session: u64,
    /// The sender may use it again once it is acknowledged.
    pub id: u16,
    /// The DUP flag: the sender has tried to send it before.
    pub is_duplicate: bool,
    /// The first such message since the broker lost the session, so nothing earlier can come again.
    pub starts_session: bool,
    /// It waited at the broker while we were not connected.
    pub was_queued: bool,
}

impl MqttPacket {
    /// The value of `session` for a client id. It is stored, so it must never change.
    pub fn session_of(client_id: &str) -> u64 {
        twox_hash::XxHash3_64::oneshot(client_id.as_bytes())
    }
}

/// What a Kafka record has besides its topic and payload.
pub struct RecordMetadata {
    /// A mapping reads it as `{key}`.
    pub key: Option<Vec<u8>>,
    /// Shown in a reject's position.
    pub partition: i32,
    /// Within the partition. Shown in a reject's position.
    pub offset: i64,
    /// The broker's timestamp, used as the time of arrival.
    pub broker_time: Option<Time>,
    pub(super) clock: Arc<PartitionClock>,
}

/// A reject's position. It is the same when the message is delivered again, and so is the reject's id.
impl fmt::Display for RawMessage {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&String::from_utf8_lossy(&self.topic))?;
        self.record
            .iter()
            .try_for_each(|record| write!(f, ", partition {}, offset {}", record.partition, record.offset))
    }
}

pub(super) enum JobInput {
    Messages(Vec<RawMessage>),
    Tags { topic: String, samples: Vec<TagSample> },
}

/// One submission, on its way to the decoder's thread.
pub(super) struct DecodeJob {
    pub input: JobInput,
    pub received: Time,
    pub stored: oneshot::Sender<Vec<Reply>>,
}

/// One connection's submissions that the log has not yet stored, each with the `T` that acknowledges it.
pub struct InFlight<T> {
    jobs: mpsc::UnboundedSender<DecodeJob>,
    waiting: VecDeque<(oneshot::Receiver<Vec<Reply>>, usize, T)>,
    bytes: usize,
    max_bytes: usize,
}

impl<T> InFlight<T> {
    pub(super) fn new(jobs: mpsc::UnboundedSender<DecodeJob>, max_bytes: usize) -> InFlight<T> {
        InFlight { jobs, waiting: VecDeque::new(), bytes: 0, max_bytes }
    }

    /// Submits messages to decode and store. `held_bytes` is the memory that `acknowledgement` holds meanwhile.
    pub fn submit(&mut self, messages: Vec<RawMessage>, acknowledgement: T, held_bytes: usize) {
        let size = |raw_message: &RawMessage| OVERHEAD_BYTES + raw_message.topic.len() + raw_message.payload.len();
        let bytes = OVERHEAD_BYTES + held_bytes + messages.iter().map(size).sum::<usize>();
        self.send(JobInput::Messages(messages), acknowledgement, bytes);
    }

    /// Submits typed values to map and store.
    ///
    /// `topic` says where they came from, such as a device's address. Mappings can match it, and rejects show it.
    pub fn submit_tags(&mut self, topic: &str, samples: Vec<TagSample>, acknowledgement: T) {
        let size = |sample: &TagSample| {
            let text_bytes = if let TagValue::Text(text) = &sample.value { text.len() } else { 0 };
            size_of::<TagSample>() + sample.name.len() + text_bytes
        };
        let bytes = OVERHEAD_BYTES + topic.len() + samples.iter().map(size).sum::<usize>();
        self.send(JobInput::Tags { topic: topic.to_owned(), samples }, acknowledgement, bytes);
    }

    fn send(&mut self, input: JobInput, acknowledgement: T, bytes: usize) {
        let since_epoch = SystemTime::now().duration_since(SystemTime::UNIX_EPOCH).unwrap_or_default();
        let (stored, receipt) = oneshot::channel();
        // If the worker has ended, the receipt says so.
        let _ = self.jobs.send(DecodeJob { input, received: Time::clamped(Span::from(since_epoch).micros()), stored });
        self.waiting.push_back((receipt, bytes, acknowledgement));
        self.bytes += bytes;
    }

    /// Whether the connection should stop reading until [`InFlight::stored`] returns. This is the only backpressure.
    pub fn is_full(&self) -> bool {
        self.bytes >= self.max_bytes
    }

    /// Whether [`InFlight::stored`] has returned every submission.
    pub fn is_empty(&self) -> bool {
        self.waiting.is_empty()
    }

    /// The pending acknowledgements, oldest first, so that a reconnection can cancel them.
    pub fn acknowledgements(&mut self) -> impl Iterator<Item = &mut T> {
        self.waiting.iter_mut().map(|(_, _, acknowledgement)| acknowledgement)
    }

    /// Waits until the log has stored the oldest submission. Returns all stored ones in order, each with the replies
    /// to publish. It waits for ever if the queue is empty. Cancelling it loses nothing.
    ///
    /// `None` means that the pipeline has ended, and nothing more will be stored.
    pub async fn stored(&mut self) -> Option<Vec<(T, Vec<Reply>)>> {
        let Some((oldest, ..)) = self.waiting.front_mut() else { return std::future::pending().await };
        let mut replies = oldest.await.ok();
        let mut stored = Vec::new();
        while let Some((_, bytes, acknowledgement)) = self.waiting.pop_front() {
            self.bytes -= bytes;
            stored.push((acknowledgement, replies?));
            replies = match self.waiting.front_mut() {
                Some((next, ..)) if !next.is_empty() => next.try_recv().ok(),
                _ => break,
            };
        }
        Some(stored)
    }
}
