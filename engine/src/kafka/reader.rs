//! Reads chosen partitions in batches. This is the engine's only `unsafe` code.
//!
//! `rdkafka` hands over one record at a time, wrapped in an event and an `Arc`, which costs twice as much as
//! librdkafka's batch call, and it has no wrapper for the cached end of a partition. The batch call does not serve
//! rebalances, so this client never joins a group: [`super::member`] does that.
#![allow(unsafe_code)]

use std::ffi::{CStr, CString};
use std::ptr::{self, NonNull};
use std::time::Duration;

use rdkafka::consumer::Consumer;
use rdkafka::error::{KafkaResult, RDKafkaErrorCode};
use rdkafka::{Offset as KafkaOffset, TopicPartitionList, bindings as native};
use wearline_cpu_cache::prefetch;

use super::cluster::{Cluster, PlainConsumer};
use crate::{EngineError, Offset};

const BATCH_RECORDS: usize = 256;
/// A record's payload starts loading into the cache this many records before its turn.
const PREFETCH_RECORDS: usize = 3;

pub(super) struct Reader {
    queue: NonNull<native::rd_kafka_queue_t>,
    consumer: PlainConsumer,
}

// SAFETY: librdkafka's queues may be used from any thread, and `Reader` owns its reference to this one.
unsafe impl Send for Reader {}

/// A record or an error, freed when dropped.
pub(super) struct Fetched(NonNull<native::rd_kafka_message_t>);

impl Reader {
    pub(super) fn new(cluster: &Cluster, fetch_wait: Duration) -> Result<Reader, EngineError> {
        let fetch_wait_ms = fetch_wait.as_millis().to_string();
        let tuning = [
            ("fetch.wait.max.ms", fetch_wait_ms.as_str()),
            ("fetch.queue.backoff.ms", "1"),
            ("queued.min.messages", "4000"),
            ("queued.max.messages.kbytes", "4096"),
            ("max.partition.fetch.bytes", "65536"),
        ];
        let fixed = [
            // Assigning needs a group's name, but nothing is ever committed under it.
            ("group.id", cluster.settings.prefix.as_str()),
            ("enable.auto.commit", "false"),
            ("enable.auto.offset.store", "false"),
            ("enable.partition.eof", "true"),
            ("auto.offset.reset", "error"),
            ("isolation.level", "read_committed"),
        ];
        let consumer: PlainConsumer = cluster.client(&tuning, &fixed, cluster.client_errors.clone())?;
        // SAFETY: the client is alive, and the reference that this takes is given up in `drop`, before the client goes.
        let queue = NonNull::new(unsafe { native::rd_kafka_queue_get_consumer(consumer.client().native_ptr()) });
        Ok(Reader { queue: queue.expect("a consumer with a group's name has a queue"), consumer })
    }

    /// Records of this partition that were fetched earlier are dropped.
    pub(super) fn follow(&self, topic: &str, partition: i32, from: Option<KafkaOffset>) -> KafkaResult<()> {
        let mut list = TopicPartitionList::new();
        list.add_partition(topic, partition);
        if self.consumer.assignment()?.find_partition(topic, partition).is_some() {
            self.consumer.incremental_unassign(&list)?;
        }
        from.map_or(Ok(()), |from| list.set_all_offsets(from).and_then(|()| self.consumer.incremental_assign(&list)))
    }

    /// Waits at most `wait` for a first record, and takes what else is there. Returns whether the batch was full.
    pub(super) fn poll(&self, wait: Duration, mut each: impl FnMut(&Fetched)) -> bool {
        let mut batch = [ptr::null_mut(); BATCH_RECORDS];
        let mut count = self.fill(&mut batch, Duration::ZERO);
        if count == 0 {
            // The call waits until its batch is full, so only a batch of one returns at the first record.
            count = self.fill(&mut batch[..1], wait);
            count += self.fill(&mut batch[count..], Duration::ZERO);
        }
        // They are freed together afterwards: freeing takes locked instructions, which wait for all earlier writes.
        let records: Vec<Fetched> = batch[..count].iter().copied().filter_map(NonNull::new).map(Fetched).collect();
        for (at, record) in records.iter().enumerate() {
            if let Some(ahead) = records.get(at + PREFETCH_RECORDS).map(Fetched::payload) {
                prefetch(&ahead[..ahead.len().min(256)]);
            }
            each(record);
        }
        count == BATCH_RECORDS
    }

    fn fill(&self, slots: &mut [*mut native::rd_kafka_message_t], wait: Duration) -> usize {
        let wait_ms = i32::try_from(wait.as_millis()).unwrap_or(i32::MAX);
        // SAFETY: the queue is alive, and librdkafka writes at most `slots.len()` pointers.
        let count = unsafe {
            native::rd_kafka_consume_batch_queue(self.queue.as_ptr(), wait_ms, slots.as_mut_ptr(), slots.len())
        };
        usize::try_from(count).unwrap_or(0)
    }

    /// The end of the partition according to the last fetch.
    pub(super) fn known_end(&self, topic: &str, partition: i32) -> Option<Offset> {
        let topic = CString::new(topic).ok()?;
        let (client, mut earliest, mut end) = (self.consumer.client().native_ptr(), -1, -1);
        // SAFETY: every pointer is valid for the call. On failure the offsets stay negative.
        unsafe { native::rd_kafka_get_watermark_offsets(client, topic.as_ptr(), partition, &mut earliest, &mut end) };
        (end >= 0).then_some(end)
    }
}

impl Drop for Reader {
    fn drop(&mut self) {
        // SAFETY: this is the reference taken in `new`, and nothing uses it again.
        unsafe { native::rd_kafka_queue_destroy(self.queue.as_ptr()) };
    }
}

impl Fetched {
    #[inline]
    fn message(&self) -> &native::rd_kafka_message_t {
        // SAFETY: the message is ours until `drop`.
        unsafe { self.0.as_ref() }
    }

    #[inline]
    fn bytes(&self, start: *const std::ffi::c_void, length: usize) -> &[u8] {
        // SAFETY: both callers pass a buffer of this message, which lives as long as the message does.
        if start.is_null() { &[] } else { unsafe { std::slice::from_raw_parts(start.cast(), length) } }
    }

    /// With an error, the payload is its description. At the end of a partition, the offset is that end.
    #[inline]
    pub(super) fn error(&self) -> Option<RDKafkaErrorCode> {
        let error = self.message().err;
        (error != native::rd_kafka_resp_err_t::RD_KAFKA_RESP_ERR_NO_ERROR).then(|| error.into())
    }

    #[inline]
    pub(super) fn partition(&self) -> i32 {
        self.message().partition
    }

    #[inline]
    pub(super) fn offset(&self) -> Offset {
        self.message().offset
    }

    pub(super) fn key(&self) -> &[u8] {
        self.bytes(self.message().key, self.message().key_len)
    }

    #[inline]
    pub(super) fn payload(&self) -> &[u8] {
        self.bytes(self.message().payload, self.message().len)
    }

    #[inline]
    pub(super) fn timestamp_ms(&self) -> Option<i64> {
        // SAFETY: the message is alive, and the kind of timestamp may be left unasked.
        Some(unsafe { native::rd_kafka_message_timestamp(self.0.as_ptr(), ptr::null_mut()) }).filter(|ms| *ms > 0)
    }

    pub(super) fn topic(&self) -> Option<&str> {
        let topic = NonNull::new(self.message().rkt)?;
        // SAFETY: the message holds a reference to its topic, whose name is a C string.
        unsafe { CStr::from_ptr(native::rd_kafka_topic_name(topic.as_ptr())) }.to_str().ok()
    }
}

impl Drop for Fetched {
    #[inline]
    fn drop(&mut self) {
        // SAFETY: `poll` wraps each message once, and only lends it out, so it cannot outlive its client.
        unsafe { native::rd_kafka_message_destroy(self.0.as_ptr()) };
    }
}
