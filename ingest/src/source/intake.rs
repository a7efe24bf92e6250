//! From a source's connections to the log.
//!
//! One append is under way at a time, which keeps the order through retries. Whatever arrives meanwhile is decoded
//! into the next batch, so batches grow with the load and a lone message waits for nothing.

use std::collections::VecDeque;
use std::fmt;
use std::sync::Arc;
use std::time::SystemTime;

use bytes::Bytes;
use tokio::runtime::Handle;
use tokio::sync::{mpsc, oneshot};
use tokio::task::JoinHandle;
use tokio_util::sync::CancellationToken;
use wearline_common::log::{Batch, Log};
use wearline_common::{Backoff, Unavailable};
use wearline_schemas::{Collect, Reject, Span, Time};

use super::status::{Part, Status};
use super::{SourceContext, SourceSettings, StartError};
use crate::{Decoder, DecoderOptions, Message, Reply};

/// A batch takes no more arrivals once it is this large.
const BATCH_BYTES: usize = 2 << 20;
/// What an arrival costs beside its bytes.
const OVERHEAD_BYTES: usize = 256;

/// One MQTT message or Kafka record.
#[derive(Default)]
pub(super) struct Arrival {
    pub topic: Bytes,
    pub payload: Bytes,
    /// How much of the payload was too large to keep.
    pub cut_bytes: usize,
    pub retained: bool,
    pub record: Option<KafkaRecord>,
}

pub(super) struct KafkaRecord {
    pub key: Option<Vec<u8>>,
    pub partition: i32,
    pub offset: i64,
    pub stamped: Option<Time>,
}

/// A reject's position. It is the same when the message is delivered again, and so is the reject's id.
impl fmt::Display for Arrival {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&String::from_utf8_lossy(&self.topic))?;
        self.record
            .iter()
            .try_for_each(|record| write!(f, ", partition {}, offset {}", record.partition, record.offset))
    }
}

struct Job {
    arrivals: Vec<Arrival>,
    received: Time,
    stored: oneshot::Sender<Vec<Reply>>,
}

/// The way into one source's decoder. The queue behind it is bounded by the [`Window`]s that feed it.
#[derive(Clone)]
pub(super) struct Intake {
    jobs: mpsc::UnboundedSender<Job>,
    pub status: Arc<Status>,
}

impl Intake {
    pub(super) fn start(source: &SourceSettings, surroundings: &SourceContext) -> Result<Intake, StartError> {
        let status = Arc::new(Status::new(source.name(), surroundings.health.clone()));
        let options = DecoderOptions {
            registry: surroundings.registry.clone(),
            state_dir: Some(surroundings.folder_of(source)),
            unmatched: surroundings.unmatched.clone(),
        };
        let worker = Worker {
            decoder: Decoder::new(source.name(), &source.mapping, &surroundings.context, options)?,
            payload_bytes: surroundings.context.limits.payload_bytes,
            store: Store { log: surroundings.log.clone(), status: status.clone(), stop: surroundings.stop.clone() },
            runtime: Handle::current(),
        };
        let (jobs, queue) = mpsc::unbounded_channel();
        std::thread::Builder::new().name(format!("decode {}", source.name())).spawn(move || worker.run(queue))?;
        Ok(Intake { jobs, status })
    }

    /// A connection stops reading while `most_bytes` of its arrivals are not yet stored.
    pub(super) fn window<T>(&self, most_bytes: usize) -> Window<T> {
        Window { jobs: self.jobs.clone(), waiting: VecDeque::new(), bytes: 0, most_bytes }
    }
}

/// One connection's arrivals on their way into the log, each lot with the `T` that acknowledges it.
pub(super) struct Window<T> {
    jobs: mpsc::UnboundedSender<Job>,
    waiting: VecDeque<(oneshot::Receiver<Vec<Reply>>, usize, T)>,
    bytes: usize,
    most_bytes: usize,
}

impl<T> Window<T> {
    /// `held_bytes` is what `acknowledgement` keeps alive beside the arrivals.
    pub(super) fn submit(&mut self, arrivals: Vec<Arrival>, acknowledgement: T, held_bytes: usize) {
        let size = |arrival: &Arrival| OVERHEAD_BYTES + arrival.topic.len() + arrival.payload.len();
        let bytes = OVERHEAD_BYTES + held_bytes + arrivals.iter().map(size).sum::<usize>();
        let since_epoch = SystemTime::now().duration_since(SystemTime::UNIX_EPOCH).unwrap_or_default();
        let (stored, receipt) = oneshot::channel();
        // If the worker has ended, the receipt says so.
        let _ = self.jobs.send(Job { arrivals, received: Time::clamped(Span::from(since_epoch).micros()), stored });
        self.waiting.push_back((receipt, bytes, acknowledgement));
        self.bytes += bytes;
    }

    pub(super) fn is_full(&self) -> bool {
        self.bytes >= self.most_bytes
    }

    pub(super) fn is_empty(&self) -> bool {
        self.waiting.is_empty()
    }

    pub(super) fn acknowledgements(&mut self) -> impl Iterator<Item = &mut T> {
        self.waiting.iter_mut().map(|(_, _, acknowledgement)| acknowledgement)
    }

    /// Waits until the log holds the oldest lot, and returns all that it holds, in order. Cancelling it loses nothing.
    ///
    /// `None` means that the intake has ended, and nothing more will be stored.
    pub(super) async fn stored(&mut self) -> Option<Vec<(T, Vec<Reply>)>> {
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

/// A batch with the receipts to send once it is stored.
#[derive(Default)]
struct Lot {
    batch: Batch,
    messages: u64,
    receipts: Vec<(oneshot::Sender<Vec<Reply>>, Vec<Reply>)>,
}

/// Has a plain thread, since a decoder may block on a schema registry or a disk.
struct Worker {
    decoder: Decoder,
    payload_bytes: usize,
    store: Store,
    runtime: Handle,
}

impl Worker {
    /// Ends when every connection has, or when a stop finds the log or the decoder unavailable.
    fn run(mut self, mut jobs: mpsc::UnboundedReceiver<Job>) -> Option<()> {
        let mut appending: Option<JoinHandle<bool>> = None;
        loop {
            let mut lot = Lot::default();
            self.decode(jobs.blocking_recv()?, &mut lot)?;
            while let Some(job) = self.runtime.block_on(job_meanwhile(&mut jobs, &mut appending, &lot))? {
                self.decode(job, &mut lot)?;
            }
            self.insist(Decoder::flush)?;
            appending = Some(self.runtime.spawn(self.store.clone().append(lot)));
        }
    }

    fn decode(&mut self, job: Job, lot: &mut Lot) -> Option<()> {
        let received = Some(job.received);
        // An empty message only clears a retained one, or a key of a compacted topic.
        for arrival in job.arrivals.iter().filter(|arrival| !arrival.payload.is_empty()) {
            let size = arrival.payload.len() + arrival.cut_bytes;
            if size > self.payload_bytes {
                let most = self.payload_bytes;
                let reason =
                    format!("the message has {size} bytes; send less, or raise `limits.payload_bytes` ({most})");
                let (source, position) = (&self.store.status.name, arrival.to_string());
                let start = &arrival.payload[..arrival.payload.len().min(Reject::MAX_PAYLOAD_BYTES)];
                lot.batch.reject(Reject::new(source, &position, &reason, start, received));
                continue;
            }
            let message = Message {
                topic: &String::from_utf8_lossy(&arrival.topic),
                key: arrival.record.as_ref().and_then(|record| record.key.as_deref()),
                payload: &arrival.payload,
                position: arrival,
                received,
                stamped: arrival.record.as_ref().and_then(|record| record.stamped),
                retained: arrival.retained,
            };
            self.insist(|decoder| decoder.decode(&message, &mut lot.batch))?;
        }
        lot.messages += job.arrivals.len() as u64;
        lot.receipts.push((job.stored, self.decoder.take_replies()));
        Some(())
    }

    /// Tries until it works, or the service stops.
    fn insist(&mut self, mut attempt: impl FnMut(&mut Decoder) -> Result<(), Unavailable>) -> Option<()> {
        let Err(mut problem) = attempt(&mut self.decoder) else { return Some(()) };
        let mut backoff = Backoff::default();
        while !self.store.stop.is_cancelled() {
            self.store.status.away(Part::Decoder, &problem.0);
            std::thread::sleep(backoff.next_wait());
            match attempt(&mut self.decoder) {
                Err(again) => problem = again,
                Ok(()) => {
                    self.store.status.well(Part::Decoder, "decoding again");
                    return Some(());
                }
            }
        }
        None
    }
}

impl Drop for Worker {
    fn drop(&mut self) {
        if std::thread::panicking() {
            let problem = "the decoder failed on a bug; nothing more is stored or acknowledged until a restart";
            self.store.status.refused(Part::Decoder, problem);
        }
    }
}

/// The next job for `lot`, or `Some(None)` once it is time to append it. `None` if the append before it was given up.
async fn job_meanwhile(
    jobs: &mut mpsc::UnboundedReceiver<Job>,
    appending: &mut Option<JoinHandle<bool>>,
    lot: &Lot,
) -> Option<Option<Job>> {
    let has_room = lot.batch.bytes() < BATCH_BYTES;
    if let Some(append) = appending {
        tokio::select! {
            biased;
            stored = append => stored.ok().filter(|stored| *stored)?,
            Some(job) = jobs.recv(), if has_room => return Some(Some(job)),
        };
        *appending = None;
    }
    // What is already waiting goes along, rather than cost an append of its own.
    Some(if has_room { jobs.try_recv().ok() } else { None })
}

#[derive(Clone)]
struct Store {
    log: Arc<dyn Log>,
    status: Arc<Status>,
    stop: CancellationToken,
}

impl Store {
    /// Returns whether the lot was stored.
    async fn append(self, Lot { batch, messages, receipts }: Lot) -> bool {
        let mut backoff = Backoff::default();
        while !batch.is_empty()
            && let Err(problem) = self.log.append(batch.records()).await
        {
            self.status.away(Part::Log, &format!("holding messages back: {problem}"));
            if self.stop.is_cancelled() {
                return false;
            }
            self.stop.run_until_cancelled(tokio::time::sleep(backoff.next_wait())).await;
        }
        self.status.well(Part::Log, "storing messages again");
        self.status.messages.inc_by(messages);
        self.status.events.inc_by(batch.events());
        self.status.rejects.inc_by(batch.rejects().len() as u64);
        for (receipt, replies) in receipts {
            let _ = receipt.send(replies);
        }
        true
    }
}
