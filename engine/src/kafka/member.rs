//! This instance's membership of the consumer group. It learns which partitions are ours, and fetches none of them.

use std::cell::Cell;
use std::collections::BTreeMap;
use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::{Mutex, MutexGuard, PoisonError};
use std::time::{Duration, Instant};

use rdkafka::consumer::{BaseConsumer, Consumer, ConsumerContext, ConsumerGroupMetadata, Rebalance};
use rdkafka::error::{KafkaError, RDKafkaErrorCode};
use rdkafka::{ClientContext, TopicPartitionList};
use wearline_kafka::Client;

use super::client_errors::ClientErrors;
use super::cluster::{CALL_TIME, Cluster};
use crate::{EngineError, Offset};

/// With the transactions' timeout, this keeps a takeover within 30 seconds.
pub(super) const GROUP_TUNING: [(&str, &str); 4] = [
    ("topic.metadata.refresh.interval.ms", "30000"),
    ("session.timeout.ms", "10000"),
    ("heartbeat.interval.ms", "1000"),
    ("partition.assignment.strategy", "cooperative-sticky"),
];

/// Two processes of one name fence each other in turn within this time.
const RIVAL_TIME: Duration = Duration::from_secs(30);

/// How long the group keeps the place of an instance that has stopped.
pub(super) fn session_time(cluster: &Cluster) -> Duration {
    Duration::from_millis(cluster.settings.number("session.timeout.ms").unwrap_or(10_000) as u64)
}

pub(super) struct Member {
    consumer: Client<BaseConsumer<MemberContext>>,
    last_fenced: Option<Instant>,
    ended: Cell<bool>,
}

struct MemberContext {
    client_errors: ClientErrors,
    assignment: Mutex<Assignment>,
    lost_a_broker: AtomicBool,
}

#[derive(Default)]
struct Assignment {
    joined: bool,
    rebalances: u64,
    /// The rebalance in which each partition became ours.
    epochs: BTreeMap<i32, u64>,
}

impl Member {
    pub(super) fn join(cluster: &Cluster, last_fenced: Option<Instant>) -> Result<Member, EngineError> {
        // A restart takes its former place at once, without a rebalance. Added partitions need one, so they change the name.
        let name = format!("{}-{}", cluster.instance, cluster.layout()?.events);
        let fixed = [
            ("group.id", cluster.settings.prefix.as_str()),
            ("group.instance.id", name.as_str()),
            ("enable.auto.commit", "false"),
            ("isolation.level", "read_committed"),
        ];
        let context = MemberContext {
            client_errors: cluster.client_errors.clone(),
            assignment: Mutex::default(),
            lost_a_broker: false.into(),
        };
        let consumer: Client<BaseConsumer<MemberContext>> = cluster.client(&GROUP_TUNING, &fixed, context)?;
        consumer
            .subscribe(&[&cluster.settings.topic("events")])
            .map_err(|error| cluster.unavailable("join the group", error))?;
        Ok(Member { consumer, last_fenced, ended: Cell::new(false) })
    }

    /// Serves rebalances. Gives each partition with its epoch, or `None` while outside the group.
    pub(super) fn partitions(&self, cluster: &Cluster) -> Result<Option<Vec<(i32, u64)>>, EngineError> {
        while let Some(polled) = self.consumer.poll(Duration::ZERO) {
            if let Err(KafkaError::MessageConsumptionFatal(_)) = polled {
                return Err(self.membership_error());
            }
        }
        if cluster.client_errors.has_recent() {
            let topic = cluster.settings.topic("events");
            self.consumer
                .fetch_metadata(Some(&topic), CALL_TIME)
                .map_err(|error| cluster.unavailable("reach a broker", error))?;
            cluster.client_errors.clear();
        }
        let assignment = self.consumer.context().assignment();
        Ok(assignment.joined.then(|| assignment.epochs.iter().map(|(partition, epoch)| (*partition, *epoch)).collect()))
    }

    /// Whether [`Member::partitions`] has reported the end of this membership. It cannot be used again.
    pub(super) fn has_ended(&self) -> bool {
        self.ended.get()
    }

    /// A broker that restarts can fence a member that has no rival. A true rival comes back, as we do.
    fn membership_error(&self) -> EngineError {
        self.ended.set(true);
        let (code, reason) = self.consumer.client().fatal_error().unzip();
        let has_rival = self.last_fenced.is_some_and(|fenced| fenced.elapsed() < RIVAL_TIME)
            && !self.consumer.context().lost_a_broker.load(Ordering::Relaxed);
        match (code == Some(RDKafkaErrorCode::FencedInstanceId), has_rival) {
            (true, false) => EngineError::unavailable("Kafka took this instance's place in the group away"),
            (true, true) => EngineError::Fatal(
                "another process joined the Kafka group under this instance's name. Give each instance a `data_dir` of \
                 its own, and do not copy the file `instance` from one to another"
                    .to_owned(),
            ),
            (false, _) => EngineError::Fatal(format!("Kafka ended this instance's membership: {}", reason.unwrap_or_default())),
        }
    }

    /// What the broker checks a commit against.
    pub(super) fn group_metadata(&self, cluster: &Cluster) -> Result<ConsumerGroupMetadata, EngineError> {
        // In this order: credentials from before a loss are refused by the broker, but blank ones from after it may not be.
        let group_metadata = self.consumer.group_metadata().filter(|_| !self.consumer.assignment_lost());
        group_metadata.ok_or_else(|| cluster.unavailable("commit", "this instance lost its place in the group"))
    }

    /// Waits until a transaction that an earlier holder left open has been committed or aborted.
    pub(super) fn committed(&self, cluster: &Cluster, partition: i32) -> Result<Option<Offset>, EngineError> {
        let mut list = TopicPartitionList::new();
        list.add_partition(&cluster.settings.topic("events"), partition);
        let answer = self.consumer.committed_offsets(list, CALL_TIME).and_then(|list| {
            let element = &list.elements()[0];
            element.error().map(|()| element.offset().to_raw().filter(|offset| *offset >= 0))
        });
        const DOING: &str = "settle the group's last commit";
        answer.map_err(|error| match error.rdkafka_error_code() {
            // librdkafka asks again and again while the answer is that a transaction still holds the position.
            Some(RDKafkaErrorCode::OperationTimedOut) if self.bounds(cluster, partition).is_ok() => {
                cluster.blocked_by_transaction(DOING)
            }
            _ => cluster.unavailable(DOING, error),
        })
    }

    /// The earliest offset, and the end of what is committed.
    pub(super) fn bounds(&self, cluster: &Cluster, partition: i32) -> Result<(Offset, Offset), EngineError> {
        let bounds = self.consumer.fetch_watermarks(&cluster.settings.topic("events"), partition, CALL_TIME);
        bounds.map_err(|error| cluster.unavailable("find the ends of the log", error))
    }
}

impl MemberContext {
    fn assignment(&self) -> MutexGuard<'_, Assignment> {
        self.assignment.lock().unwrap_or_else(PoisonError::into_inner)
    }
}

impl ClientContext for MemberContext {
    fn error(&self, error: KafkaError, reason: &str) {
        use RDKafkaErrorCode::{AllBrokersDown, BrokerTransportFailure};
        if matches!(error.rdkafka_error_code(), Some(AllBrokersDown | BrokerTransportFailure)) {
            self.lost_a_broker.store(true, Ordering::Relaxed);
        }
        self.client_errors.error(error, reason);
    }
}

impl ConsumerContext for MemberContext {
    fn pre_rebalance(&self, consumer: &BaseConsumer<Self>, rebalance: &Rebalance<'_>) {
        let mut assignment = self.assignment();
        match rebalance {
            Rebalance::Assign(gained) => {
                // Without this, each partition would fetch its backlog until the pause takes hold.
                gained.elements().iter_mut().for_each(|element| drop(element.set_offset(rdkafka::Offset::End)));
                assignment.joined = true;
                assignment.rebalances += 1;
                let epoch = assignment.rebalances;
                assignment.epochs.extend(gained.elements().iter().map(|element| (element.partition(), epoch)));
            }
            Rebalance::Revoke(lost) => {
                assignment.joined &= !consumer.assignment_lost();
                for element in lost.elements() {
                    assignment.epochs.remove(&element.partition());
                }
            }
            Rebalance::Error(_) => {
                *assignment = Assignment { rebalances: assignment.rebalances, ..Assignment::default() }
            }
        }
    }

    fn post_rebalance(&self, consumer: &BaseConsumer<Self>, rebalance: &Rebalance<'_>) {
        if let Rebalance::Assign(gained) = rebalance {
            // Should it fail, records arrive here too, and are dropped.
            let _ = consumer.pause(gained);
        }
        tracing::info!("this instance holds the partitions {:?}", self.assignment().epochs.keys().collect::<Vec<_>>());
    }
}
