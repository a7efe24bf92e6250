//! The commit loop's view of Kafka.

use std::sync::Arc;
use std::time::{Duration, Instant};

use rdkafka::consumer::Consumer;
use rdkafka::error::RDKafkaErrorCode;
use wearline_schemas::Time;

use super::cluster::{CALL_TIME, Cluster, PlainConsumer};
use super::log_writer::SharedProducer;
use super::member::Member;
use super::moves::{self, Moves};
use super::reader::Reader;
use super::state_topic::StateTopic;
use super::transaction::TransactionalProducer;
use crate::{
    Backend, BackendLimits, Delivery, EngineError, Lease, LogEntry, Offset, Offsets, Placement, Restore, Transaction,
};

/// A record ends the wait at once. It only delays a newly gained partition, and the news that a partition is at its end.
const FETCH_WAIT: Duration = Duration::from_millis(200);

pub(super) struct KafkaBackend {
    cluster: Arc<Cluster>,
    log_producer: Arc<SharedProducer>,
    events: String,
    /// Dropped once the layout is known.
    moves: Option<Moves>,
    /// Kept after an error, so that one instance's outage does not rebalance the others.
    member: Option<Member>,
    last_fenced: Option<Instant>,
    clients: Option<Clients>,
}

struct Clients {
    producer: TransactionalProducer,
    reader: Reader,
    /// Held only while partitions are being loaded.
    saved: Option<StateTopic>,
    /// Made when the loop closes.
    uncommitted: Option<PlainConsumer>,
}

impl KafkaBackend {
    pub(super) fn new(cluster: Arc<Cluster>, log_producer: Arc<SharedProducer>, moves: Option<Moves>) -> KafkaBackend {
        KafkaBackend {
            events: cluster.settings.topic("events"),
            moves,
            cluster,
            log_producer,
            member: None,
            last_fenced: None,
            clients: None,
        }
    }

    fn connected(&mut self) -> Result<(&Cluster, &Member, &mut Clients), EngineError> {
        let cluster = &*self.cluster;
        if let Some(moves) = self.moves.as_mut().filter(|_| cluster.known_layout().is_none()) {
            cluster.set_layout(moves::prepare(cluster, moves)?);
        }
        self.moves = None;
        let member = match &mut self.member {
            Some(member) => member,
            vacant => vacant.insert(Member::join(cluster, self.last_fenced)?),
        };
        let clients = match &mut self.clients {
            Some(clients) => clients,
            vacant => {
                // Rebalances must be served even while the rest cannot connect.
                member.partitions(cluster)?;
                vacant.insert(Clients {
                    producer: TransactionalProducer::start(cluster)?,
                    reader: Reader::new(cluster, FETCH_WAIT)?,
                    saved: None,
                    uncommitted: None,
                })
            }
        };
        Ok((cluster, member, clients))
    }
}

impl Backend for KafkaBackend {
    fn leases(&mut self) -> Result<Option<Vec<Lease>>, EngineError> {
        self.log_producer.poll_events();
        let (cluster, member, clients) = self.connected()?;
        clients.producer.poll_events();

        let partition_count = cluster.layout()?.partition_count;
        let lease = |(partition, epoch)| Lease { placement: Placement { partition, partition_count }, epoch };
        Ok(member.partitions(cluster)?.map(|partitions| partitions.into_iter().map(lease).collect()))
    }

    fn load(&mut self, partition: i32, restore: &mut Restore<'_>) -> Result<Offsets, EngineError> {
        let (cluster, member, clients) = self.connected()?;
        // First, because every transaction carries a position: once that is committed or aborted, so is the state.
        let committed = member.committed(cluster, partition)?;
        let saved = match &mut clients.saved {
            Some(saved) => saved,
            vacant => vacant.insert(StateTopic::new(cluster)?),
        };
        for (key, value) in saved.read(cluster, partition, |_| true)? {
            restore(&key, &value)?;
        }
        Ok(Offsets { earliest: member.bounds(cluster, partition)?.0, committed })
    }

    fn limits(&self) -> BackendLimits {
        self.cluster.limits()
    }

    fn follow(&mut self, partition: i32, from: Option<Offset>) -> Result<(), EngineError> {
        let events = self.events.clone();
        let (cluster, _, clients) = self.connected()?;
        let followed = clients.reader.follow(&events, partition, from.map(rdkafka::Offset::Offset));
        followed.map_err(|error| cluster.unavailable("read the log", error))
    }

    fn poll(&mut self, wait: Duration, deliver: &mut dyn FnMut(i32, Delivery<'_>)) -> Result<bool, EngineError> {
        let (cluster, _, clients) = self.connected()?;
        clients.saved = None;
        let mut first_error = None;
        let behind = clients.reader.poll(wait, |fetched| match fetched.error() {
            // librdkafka skips what it cannot decompress, so nothing after an error may count.
            _ if first_error.is_some() => {}
            None => {
                let written = fetched.timestamp_ms().map(|ms| Time::clamped(ms.saturating_mul(1_000)));
                deliver(
                    fetched.partition(),
                    Delivery::Entry(LogEntry { offset: fetched.offset(), written, payload: fetched.payload() }),
                );
            }
            Some(RDKafkaErrorCode::PartitionEOF) => deliver(fetched.partition(), Delivery::Reached(fetched.offset())),
            Some(code) => {
                let doing = format!("read partition {} of the log", fetched.partition());
                first_error = Some(match code {
                    RDKafkaErrorCode::AutoOffsetReset => cluster
                        .unavailable(&doing, "the saved position is outside the topic, which was cut or created anew"),
                    _ => cluster.unavailable(&doing, code),
                });
            }
        });
        first_error.map_or(Ok(behind), Err)
    }

    fn known_end(&self, partition: i32) -> Option<Offset> {
        self.clients.as_ref()?.reader.known_end(&self.events, partition)
    }

    fn end(&mut self, partition: i32) -> Result<Offset, EngineError> {
        let events = self.events.clone();
        let (cluster, _, clients) = self.connected()?;
        let client = match &mut clients.uncommitted {
            Some(client) => client,
            vacant => vacant.insert(cluster.uncommitted_client()?),
        };
        let bounds = client.fetch_watermarks(&events, partition, CALL_TIME);
        Ok(bounds.map_err(|error| cluster.unavailable("find the end of the log", error))?.1)
    }

    fn commit(&mut self, transaction: Transaction<'_>) -> Result<(), EngineError> {
        let (cluster, member, clients) = self.connected()?;
        let committed = clients.producer.commit(
            cluster,
            cluster.layout()?,
            member.group_metadata(cluster)?,
            transaction,
            Vec::new(),
        );
        committed.map_err(|error| match error.rdkafka_error_code() {
            Some(RDKafkaErrorCode::IllegalGeneration | RDKafkaErrorCode::RebalanceInProgress) => {
                EngineError::unavailable("a rebalance of the Kafka group interrupted a commit")
            }
            _ => cluster.unavailable("commit", error),
        })
    }

    fn reset(&mut self) {
        if let Some(clients) = self.clients.take() {
            clients.producer.abandon();
        }
        if self.member.take_if(|member| member.has_ended()).is_some() {
            self.last_fenced = Some(Instant::now());
        }
    }
}
