//! Decodes what one source submits, and appends it to the log.
//!
//! One append is under way at a time, which keeps the order through retries. Whatever arrives meanwhile is decoded
//! into the next batch (group commit), so batches grow with the load and a single message is not delayed.

use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::time::{Duration, Instant};

use tokio::runtime::Handle;
use tokio::sync::{mpsc, oneshot, watch};
use tokio::task::JoinHandle;
use tokio_util::sync::CancellationToken;
use wearline_common::log::{Batch, Log};
use wearline_common::{Backoff, Unavailable};
use wearline_schemas::{Collect, Reject, Span, Time};

use super::arrival::{ArrivalClock, StoredMarker, report_backlog};
use super::queue::{DecodeJob, InFlight, JobInput, RawMessage};
use super::reload::{DecoderSettings, SourceDecoders};
use super::status::{Component, SourceStatus};
use super::{SourceContext, SourceSettings, StartError};
use crate::mapping::MappingUse;
use crate::{Decoder, DecoderOptions, Message, Reply};

/// A batch takes no more submissions once it is this large.
const BATCH_BYTES: usize = 2 << 20;
/// After an append this slow, the messages that waited behind it have noticeably wrong times of arrival.
const SLOW_APPEND: Duration = Duration::from_secs(30);

/// A handle to one source's decoder and log writer. They end when all its clones and queues are dropped.
#[derive(Clone)]
pub struct Pipeline {
    /// Bounded by the [`InFlight`] queues that feed it.
    jobs: mpsc::UnboundedSender<DecodeJob>,
    status: Arc<SourceStatus>,
    folder: PathBuf,
}

impl Pipeline {
    pub(super) fn start(
        source: &SourceSettings,
        context: &SourceContext,
        decoders: &mut SourceDecoders,
    ) -> Result<Pipeline, StartError> {
        let status = Arc::new(SourceStatus::new(source.name(), context.health.clone()));
        let folder = source.folder(&context.data_dir);
        let options = DecoderOptions {
            registry: context.registry.clone(),
            state_dir: Some(folder.clone()),
            unmatched: context.unmatched.clone(),
            notices: context.health.notices().clone(),
        };
        let used_for = source.source.input_format().into();
        let settings = DecoderSettings { mappings: source.mapping.clone(), context: context.context.clone() };
        let worker = DecodeWorker {
            decoder: Decoder::for_use(used_for, source.name(), &source.mapping, &context.context, options.clone())?,
            settings: decoders.add(source.name(), settings),
            used_for,
            options,
            clock: ArrivalClock::open(&folder, context.context.limits.clock_ahead, status.notices.clone()),
            payload_bytes: context.context.limits.payload_bytes,
            writer: LogWriter { log: context.log.clone(), status: status.clone(), stop: context.stop.clone() },
            runtime: Handle::current(),
        };
        let (jobs, queue) = mpsc::unbounded_channel();
        std::thread::Builder::new().name(format!("decode {}", source.name())).spawn(move || worker.run(queue))?;
        Ok(Pipeline { jobs, status, folder })
    }

    /// A queue for one connection. It is full while `max_bytes` of its submissions are not yet stored.
    pub fn queue<T>(&self, max_bytes: usize) -> InFlight<T> {
        InFlight::new(self.jobs.clone(), max_bytes)
    }

    /// The source's name in the settings.
    pub fn name(&self) -> &str {
        self.status.name()
    }

    /// Where the source reports on its connections.
    pub fn status(&self) -> &Arc<SourceStatus> {
        &self.status
    }

    /// The folder for the state that the source keeps over a restart. It may not exist yet.
    pub fn folder(&self) -> &Path {
        &self.folder
    }
}

/// A batch with the receipts to send once it is stored.
#[derive(Default)]
struct PendingBatch {
    batch: Batch,
    messages: u64,
    marker: Option<StoredMarker>,
    receipts: Vec<(oneshot::Sender<Vec<Reply>>, Vec<Reply>)>,
}

/// Runs on a thread of its own, since a decoder may block on a schema registry or a disk.
struct DecodeWorker {
    decoder: Decoder,
    settings: watch::Receiver<DecoderSettings>,
    used_for: MappingUse,
    options: DecoderOptions,
    clock: ArrivalClock,
    payload_bytes: usize,
    writer: LogWriter,
    runtime: Handle,
}

impl DecodeWorker {
    /// Ends when every connection has ended, or when the service stops while the log or the decoder is unavailable.
    fn run(mut self, mut jobs: mpsc::UnboundedReceiver<DecodeJob>) -> Option<()> {
        let mut appending: Option<JoinHandle<bool>> = None;
        loop {
            let mut pending = PendingBatch::default();
            self.decode(jobs.blocking_recv()?, &mut pending)?;
            while let Some(job) = self.runtime.block_on(next_job(&mut jobs, &mut appending, &pending))? {
                self.decode(job, &mut pending)?;
            }
            self.retry(Decoder::flush)?;
            pending.marker = self.clock.flush();
            appending = Some(self.runtime.spawn(self.writer.clone().append(pending)));
        }
    }

    /// Gives the decoder the latest settings.
    #[cold]
    fn reload(&mut self) {
        let DecoderSettings { mappings, context } = self.settings.borrow_and_update().clone();
        let source = self.writer.status.name();
        match Decoder::for_use(self.used_for, source, &mappings, &context, self.options.clone()) {
            Ok(decoder) => self.decoder.adopt(decoder),
            Err(error) => tracing::error!(source, "the former mappings stay: {error}"),
        }
        self.clock.set_max_ahead(context.limits.clock_ahead);
    }

    fn decode(&mut self, job: DecodeJob, pending: &mut PendingBatch) -> Option<()> {
        if self.settings.has_changed().unwrap_or(false) {
            self.reload();
        }
        let received = Some(job.received);
        pending.messages += match &job.input {
            JobInput::Messages(messages) => {
                for message in messages {
                    self.decode_message(message, job.received, &mut pending.batch)?;
                }
                messages.len() as u64
            }
            JobInput::Tags { topic, samples } => {
                let message = Message {
                    topic,
                    key: None,
                    payload: b"",
                    position: topic,
                    received,
                    broker_time: None,
                    retained: false,
                };
                self.decoder.decode_tags(samples, &message, &mut pending.batch);
                1
            }
        };
        pending.receipts.push((job.stored, self.decoder.take_replies()));
        Some(())
    }

    /// Gives the message its time of arrival, and decodes it.
    fn decode_message(&mut self, message: &RawMessage, received: Time, batch: &mut Batch) -> Option<()> {
        if message.follows_gap {
            self.decoder.report_reconnection();
        }
        if let Some(record) = &message.record
            && let Some(timestamp) = record.broker_time
        {
            let arrival = record.clock.arrival(timestamp);
            let used = self.decode_at(message, arrival, received, batch)?;
            if used > Span::ZERO {
                record.clock.record(record.offset, arrival, used);
            }
        } else {
            let arrival = self.clock.arrival(message, received);
            let used = self.decode_at(message, arrival.time, received, batch)?;
            self.clock.record(message, arrival, used);
        }
        Some(())
    }

    /// Returns how much time, from `arrival` on, went to events that have no time of their own.
    fn decode_at(
        &mut self,
        raw_message: &RawMessage,
        arrival: Time,
        received: Time,
        batch: &mut Batch,
    ) -> Option<Span> {
        // An empty message only clears a retained one, or a key of a compacted topic.
        if raw_message.payload.is_empty() {
            return Some(Span::ZERO);
        }
        let size = raw_message.payload.len() + raw_message.truncated_bytes;
        if size > self.payload_bytes {
            let max = self.payload_bytes;
            let reason = format!("the message has {size} bytes; send less, or raise `limits.payload_bytes` ({max})");
            let (source, position) = (self.writer.status.name(), raw_message.to_string());
            let start = &raw_message.payload[..raw_message.payload.len().min(Reject::MAX_PAYLOAD_BYTES)];
            batch.reject(Reject::new(source, &position, &reason, start, Some(received)));
            return Some(Span::ZERO);
        }
        let message = Message {
            topic: &String::from_utf8_lossy(&raw_message.topic),
            key: raw_message.record.as_ref().and_then(|record| record.key.as_deref()),
            payload: &raw_message.payload,
            position: raw_message,
            received: Some(received),
            broker_time: Some(arrival),
            retained: raw_message.retained,
        };
        self.retry(|decoder| decoder.decode(&message, batch))?;
        Some(self.decoder.arrival_time_used())
    }

    /// Retries with backoff until it succeeds. `None` if the service stops first.
    fn retry(&mut self, mut attempt: impl FnMut(&mut Decoder) -> Result<(), Unavailable>) -> Option<()> {
        let Err(mut problem) = attempt(&mut self.decoder) else { return Some(()) };
        let mut backoff = Backoff::default();
        while !self.writer.stop.is_cancelled() {
            self.writer.status.report_outage(Component::Decoder, &problem.0);
            std::thread::sleep(backoff.next_wait());
            match attempt(&mut self.decoder) {
                Err(again) => problem = again,
                Ok(()) => {
                    self.writer.status.report_healthy(Component::Decoder, "decoding again");
                    return Some(());
                }
            }
        }
        None
    }
}

impl Drop for DecodeWorker {
    fn drop(&mut self) {
        if std::thread::panicking() {
            let problem = "the decoder failed on a bug; nothing more is stored or acknowledged until a restart";
            self.writer.status.report_failure(Component::Decoder, problem);
        }
    }
}

/// The next job for `pending`, or `Some(None)` once it is time to append it. `None` if the previous append gave up.
async fn next_job(
    jobs: &mut mpsc::UnboundedReceiver<DecodeJob>,
    appending: &mut Option<JoinHandle<bool>>,
    pending: &PendingBatch,
) -> Option<Option<DecodeJob>> {
    let has_room = pending.batch.bytes() < BATCH_BYTES;
    if let Some(append) = appending {
        tokio::select! {
            biased;
            stored = append => stored.ok().filter(|stored| *stored)?,
            Some(job) = jobs.recv(), if has_room => return Some(Some(job)),
        };
        *appending = None;
    }
    // A job that is already waiting joins this batch, which saves an append.
    Some(if has_room { jobs.try_recv().ok() } else { None })
}

#[derive(Clone)]
struct LogWriter {
    log: Arc<dyn Log>,
    status: Arc<SourceStatus>,
    stop: CancellationToken,
}

impl LogWriter {
    /// Retries until the batch is stored. Returns `false` if the service stops first.
    async fn append(self, PendingBatch { batch, messages, marker, receipts }: PendingBatch) -> bool {
        let began = Instant::now();
        let mut backoff = Backoff::default();
        while !batch.is_empty()
            && let Err(problem) = self.log.append(batch.records()).await
        {
            self.status.report_outage(Component::Log, &format!("holding messages back: {problem}"));
            if self.stop.is_cancelled() {
                return false;
            }
            self.stop.run_until_cancelled(tokio::time::sleep(backoff.next_wait())).await;
        }
        if let Some(marker) = marker {
            marker.write();
            if began.elapsed() > SLOW_APPEND {
                report_backlog(&self.status.notices, "while the log was unavailable");
            }
        }
        self.status.report_healthy(Component::Log, "storing messages again");
        self.status.messages.inc_by(messages);
        self.status.events.inc_by(batch.events());
        self.status.rejects.inc_by(batch.rejects().len() as u64);
        for (receipt, replies) in receipts {
            let _ = receipt.send(replies);
        }
        true
    }
}
