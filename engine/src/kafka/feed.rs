//! A sink's position in the output topics: a consumer group of its own, shared by the instances that have that sink.

use std::collections::BTreeMap;
use std::sync::Arc;
use std::time::{Duration, Instant, SystemTime};

use rdkafka::Message;
use rdkafka::consumer::{CommitMode, Consumer};
use rdkafka::error::{KafkaError, KafkaResult, RDKafkaErrorCode};
use wearline_common::Unavailable;
use wearline_common::feed::{Feed, MAX_READ_BYTES, MAX_READ_OUTPUTS, Published};
use wearline_schemas::Channel;

use super::cluster::{Cluster, PlainConsumer};
use super::member::GROUP_TUNING;
use super::sink_groups::Group;
use crate::EngineError;

/// A projection that has waited this long is skipped if a later one of its machine comes in the same read.
const BACKLOG_AGE: Duration = Duration::from_secs(10);
/// A read goes on through a backlog for at most this long, since it may hold an alert.
const BACKLOG_READ_TIME: Duration = Duration::from_secs(1);
/// Within a backlog, the next fetch is worth waiting for.
const BACKLOG_WAIT: Duration = Duration::from_millis(200);
const MAX_BACKLOG_BYTES: usize = 8 * MAX_READ_BYTES;
/// After this long without a poll, the group may have become empty and lost its offsets.
const LONG_PAUSE: Duration = Duration::from_secs(60);
const SAVE_INTERVAL: Duration = Duration::from_secs(5);

pub(super) fn consumer(cluster: &Cluster, queue: &str, more: &[(&str, &str)]) -> Result<PlainConsumer, EngineError> {
    let group = format!("{}.sink.{queue}", cluster.settings.prefix);
    let memory = [
        ("queued.max.messages.kbytes", "1024"),
        ("max.partition.fetch.bytes", "65536"),
        ("fetch.queue.backoff.ms", "20"),
    ];
    let fixed = [
        ("group.id", group.as_str()),
        ("enable.auto.commit", "false"),
        ("auto.offset.reset", "earliest"),
        ("isolation.level", "read_committed"),
    ];
    cluster.client(&[&GROUP_TUNING[..], &memory].concat(), &[&fixed, more].concat(), cluster.client_errors.clone())
}

pub(super) fn unless_rebalancing(error: KafkaError) -> KafkaResult<()> {
    use RDKafkaErrorCode::{AssignmentLost, IllegalGeneration, NoOffset, RebalanceInProgress, UnknownMemberId};
    match error.rdkafka_error_code() {
        Some(AssignmentLost | IllegalGeneration | NoOffset | RebalanceInProgress | UnknownMemberId) => Ok(()),
        _ => Err(error),
    }
}

/// The outputs of one read.
#[derive(Default)]
struct Batch {
    outputs: Vec<Published>,
    bytes: usize,
    /// The latest projection of each machine, among those that have waited long.
    backlog: BTreeMap<String, Published>,
    backlog_bytes: usize,
}

impl Batch {
    fn add(&mut self, output: Published, is_backlog: bool) {
        if output.channel == Channel::Projections {
            self.backlog_bytes -= self.backlog.remove(&output.key).map_or(0, |former| former.payload.len());
        }
        if is_backlog {
            self.backlog_bytes += output.payload.len();
            self.backlog.insert(output.key.clone(), output);
        } else {
            self.bytes += output.payload.len();
            self.outputs.push(output);
        }
    }

    fn is_full(&self) -> bool {
        self.outputs.len() >= MAX_READ_OUTPUTS
            || self.bytes >= MAX_READ_BYTES
            || self.backlog_bytes >= MAX_BACKLOG_BYTES
    }

    /// Alerts come first.
    fn finish(mut self) -> Vec<Published> {
        self.outputs.extend(self.backlog.into_values());
        self.outputs.sort_by_key(|output| output.channel != Channel::Alerts);
        self.outputs
    }
}

pub(super) struct GroupFeed {
    cluster: Arc<Cluster>,
    sink: String,
    /// Looked up once, since a reload may give the name to another sink.
    group: Option<Arc<Group>>,
    consumer: Option<PlainConsumer>,
    last_poll: Instant,
    /// Projections written before this are a backlog, however young. `None` during an outage.
    outage_end: Option<SystemTime>,
    has_unconfirmed_alerts: bool,
    /// Whether alerts were confirmed since the offsets were last copied. Other outputs may well come twice.
    needs_saving: bool,
    next_save: Instant,
}

impl GroupFeed {
    pub(super) fn new(cluster: Arc<Cluster>, sink: &str) -> GroupFeed {
        GroupFeed {
            cluster,
            sink: sink.to_owned(),
            group: None,
            consumer: None,
            last_poll: Instant::now(),
            outage_end: Some(SystemTime::UNIX_EPOCH),
            has_unconfirmed_alerts: false,
            needs_saving: false,
            next_save: Instant::now(),
        }
    }

    fn subscribe(&self, group: &Group) -> Result<PlainConsumer, EngineError> {
        let cluster = &self.cluster;
        let consumer = consumer(cluster, &group.queue, &[("group.instance.id", &cluster.instance)])?;
        let topics: Vec<_> = group.channels.iter().map(|channel| cluster.settings.topic(channel.as_str())).collect();
        let subscribed = consumer.subscribe(&topics.iter().map(String::as_str).collect::<Vec<_>>());
        subscribed.map(|()| consumer).map_err(|error| cluster.unavailable("read the outputs", error))
    }

    fn read(&mut self, group: &Group, mut wait: Duration) -> Result<Vec<Published>, EngineError> {
        if self.last_poll.elapsed() > LONG_PAUSE {
            group.restore_offsets(&self.cluster, self.cluster.layout()?)?;
        }
        let consumer = self.consumer.take().map_or_else(|| self.subscribe(group), Ok)?;
        let now = SystemTime::now();
        let backlog_end = (*self.outage_end.get_or_insert(now)).max(now - BACKLOG_AGE);
        let backlog_end = backlog_end.duration_since(SystemTime::UNIX_EPOCH).unwrap_or_default().as_millis() as i64;
        let (mut batch, mut first_record) = (Batch::default(), None);
        while !batch.is_full() && first_record.is_none_or(|at: Instant| at.elapsed() < BACKLOG_READ_TIME) {
            match consumer.poll(wait) {
                Some(Ok(message)) => {
                    first_record.get_or_insert_with(Instant::now);
                    let channel = message.topic().rsplit('.').next().and_then(Channel::from_word);
                    let Some((channel, payload)) = channel.zip(message.payload()) else { continue };
                    let key = String::from_utf8_lossy(message.key().unwrap_or_default()).into_owned();
                    let has_waited = message.timestamp().to_millis().is_some_and(|written| written < backlog_end);
                    let is_backlog = has_waited && channel == Channel::Projections;
                    wait = if is_backlog { BACKLOG_WAIT } else { Duration::ZERO };
                    // The clock may have been set back, and the backlog is delivered last.
                    let is_in_order = || batch.outputs.iter().all(|it| it.channel != channel || it.key != key);
                    let is_backlog = is_backlog && is_in_order();
                    self.has_unconfirmed_alerts |= channel == Channel::Alerts;
                    batch.add(Published { channel, key, payload: payload.to_vec() }, is_backlog);
                }
                // A new consumer starts again from what was confirmed.
                Some(Err(error @ KafkaError::MessageConsumptionFatal(_))) => {
                    return Err(self.cluster.unavailable("read the outputs", error));
                }
                // librdkafka retries the others, and the commit loop reports a cluster that is away.
                Some(Err(_)) | None => break,
            }
        }
        (self.consumer, self.last_poll) = (Some(consumer), Instant::now());
        Ok(batch.finish())
    }

    /// A failure delays nothing. At worst some alerts come twice, if Kafka then deletes the offsets.
    fn save_offsets(&mut self) {
        let (Some(group), Some(consumer), true) = (&self.group, &self.consumer, self.needs_saving) else {
            return;
        };
        let saved = group.save_offsets(&self.cluster, consumer).inspect_err(|error| tracing::warn!("{error}"));
        self.needs_saving = saved.is_err();
        self.next_save = Instant::now() + if self.needs_saving { LONG_PAUSE } else { SAVE_INTERVAL };
    }
}

impl Feed for GroupFeed {
    fn next(&mut self, wait: Duration) -> Result<Vec<Published>, Unavailable> {
        if self.group.is_none() {
            self.group = self.cluster.known_layout().and(self.cluster.sinks.get(&self.sink));
        }
        let Some(group) = self.group.clone() else {
            std::thread::sleep(wait);
            return Ok(Vec::new());
        };
        if Instant::now() >= self.next_save {
            self.save_offsets();
        }
        self.read(&group, wait).map_err(|error| Unavailable(error.to_string()))
    }

    fn confirm(&mut self) -> Result<(), Unavailable> {
        let Some(consumer) = &self.consumer else { return Ok(()) };
        self.needs_saving |= std::mem::take(&mut self.has_unconfirmed_alerts);
        // After a rebalance the outputs come again, which a sink's receiver must expect anyway.
        let committed = consumer.commit_consumer_state(CommitMode::Sync).or_else(unless_rebalancing);
        committed.map_err(|error| Unavailable(self.cluster.unavailable("confirm outputs", error).to_string()))
    }

    fn report_outage(&mut self) {
        self.outage_end = None;
    }
}

impl Drop for GroupFeed {
    fn drop(&mut self) {
        self.save_offsets();
    }
}
