//! This instance as the only member of the group, which lets it change the state of all partitions together.

use std::sync::Arc;
use std::time::{Duration, Instant};

use wearline_common::feed::Published;

use crate::kafka::cluster::{Cluster, TopicLayout};
use crate::kafka::member::{Member, session_time};
use crate::kafka::records::{self, Records};
use crate::kafka::state_topic::{StateTopic, locate};
use crate::kafka::transaction::{StateRecord, TransactionalProducer};
use crate::kafka::{Kafka, sink_groups};
use crate::state::{Rewrite, WholeState};
use crate::{EngineError, Mover, Offset, StateChange, Transaction};

/// Small enough for a slow link to carry within a transaction's timeout.
const TRANSACTION_BYTES: usize = 1 << 20;

/// The outcome of waiting for all partitions.
pub(super) enum Claim {
    Won(Box<SoleOwner>),
    /// Another instance holds the first partition, and may be about to do the same work.
    Yielded,
    /// Other instances are running.
    Shared,
}

pub(super) struct SoleOwner {
    /// Its layout is the one that the saved state has now.
    cluster: Arc<Cluster>,
    member: Member,
    producer: TransactionalProducer,
    leases: Vec<(i32, u64)>,
    /// Where each partition's log stands. Committing these again is what proves that the leases still hold.
    positions: Vec<Offset>,
}

impl SoleOwner {
    /// With `yields`, only the holder of the first partition waits, so that instances which start together agree.
    pub(super) fn claim(cluster: Arc<Cluster>, yields: bool) -> Result<Claim, EngineError> {
        let (member, producer) = (Member::join(&cluster, None)?, TransactionalProducer::start(&cluster)?);
        let deadline = Instant::now() + SoleOwner::wait_time(&cluster);
        let mut without_first_since = None;
        while Instant::now() < deadline {
            match member.partitions(&cluster)? {
                Some(leases) if leases.len() >= cluster.layout()?.events as usize => {
                    let owner = SoleOwner { cluster, member, producer, leases, positions: Vec::new() };
                    return Ok(Claim::Won(Box::new(owner)));
                }
                // A stopped instance keeps its partitions until its session ends.
                Some(leases) if yields && leases.first().is_none_or(|(partition, _)| *partition > 0) => {
                    if without_first_since.get_or_insert_with(Instant::now).elapsed() > session_time(&cluster) * 3 / 2 {
                        return Ok(Claim::Yielded);
                    }
                }
                _ => without_first_since = None,
            }
            std::thread::sleep(Duration::from_millis(20));
        }
        Ok(Claim::Shared)
    }

    /// Long enough for the sessions of stopped instances to end, and then of those that have yielded.
    pub(super) fn wait_time(cluster: &Cluster) -> Duration {
        4 * session_time(cluster)
    }

    /// Processes, saves and archives what the log holds. The drain takes this instance's place in the group.
    pub(super) fn drain(self, records: &mut Records, mover: &mut dyn Mover) -> Result<(), EngineError> {
        let cluster = self.cluster.clone();
        drop(self);
        sink_groups::prepare(&cluster, cluster.layout()?, records)?;
        let kafka = Kafka { cluster: cluster.clone(), log_producer: Arc::default(), former: None };
        let drained = mover.drain_kafka(kafka);
        *records = records::read(&cluster)?;
        drained
    }

    /// The state of every partition. `None` if one of them is not drained.
    pub(super) fn states(&mut self) -> Result<Option<Vec<WholeState>>, EngineError> {
        let (cluster, mut states) = (&*self.cluster, Vec::new());
        let topic = StateTopic::new(cluster)?;
        self.positions.clear();
        for partition in 0..cluster.layout()?.events {
            let committed = self.member.committed(cluster, partition)?;
            let earliest = self.member.bounds(cluster, partition)?.0;
            let stored = topic.read(cluster, partition, |_| true)?;
            let state = WholeState::read(|restore| stored.iter().try_for_each(|(key, value)| restore(key, value)))?;
            let position = committed.or(state.checkpoint.as_ref().map(|it| it.saved)).unwrap_or(earliest);
            if !state.is_drained(position) || state.checkpoint.is_none() && position > earliest {
                return Ok(None);
            }
            self.positions.push(if state.checkpoint.is_some() { position } else { earliest });
            states.push(state);
            self.member.partitions(cluster)?;
        }
        Ok(Some(states))
    }

    /// Stores `states` in the places that `layout` gives them, all or nothing. `mark` is saved with them.
    pub(super) fn store(
        &self,
        layout: TopicLayout,
        states: Vec<WholeState>,
        projections: Vec<(i32, Published)>,
        mark: Option<StateRecord>,
    ) -> Result<(), EngineError> {
        let (former, future) = (self.cluster.layout()?, self.cluster.with_layout(layout)?);
        let (topic, part_bytes) = (StateTopic::new(&future)?, self.cluster.limits().part_bytes);
        let mut last = Vec::from_iter(mark);
        for (partition, mut state) in (0..).zip(states) {
            let at = |layout, (key, value): StateChange| {
                let (state_partition, prefix) = locate(layout, partition);
                (state_partition, (prefix + &key, value))
            };
            if locate(former, partition) != locate(layout, partition) {
                let found = topic.read(&future, partition, |_| true)?.into_keys().collect();
                last.extend(state.relocate(found).into_iter().map(|key| at(former, (key, None))));
            }
            let Rewrite { staged, last: own_last } =
                state.rewrite(self.positions[partition as usize], layout.partition_count, part_bytes);
            last.extend(own_last.into_iter().map(|change| at(layout, change)));
            let size = |(key, value): &StateChange| key.len() + value.as_ref().map_or(0, Vec::len);
            for slice in slices(staged, size) {
                self.commit(layout, Vec::new(), slice.into_iter().map(|change| at(layout, change)).collect())?;
            }
        }
        for slice in slices(projections, |(_, projection)| projection.payload.len()) {
            self.commit(layout, slice, Vec::new())?;
        }
        self.commit(layout, Vec::new(), last)
    }

    fn commit(
        &self,
        layout: TopicLayout,
        outputs: Vec<(i32, Published)>,
        state: Vec<StateRecord>,
    ) -> Result<(), EngineError> {
        let cluster = &*self.cluster;
        if self.member.partitions(cluster)?.as_ref() != Some(&self.leases) {
            return Err(EngineError::unavailable("another instance joined the Kafka group while machines were moved"));
        }
        let positions = (0..).zip(self.positions.iter().copied()).collect();
        let transaction = Transaction { positions, outputs, ..Transaction::default() };
        let committed = self.producer.commit(cluster, layout, self.member.group_metadata(cluster)?, transaction, state);
        committed.map_err(|error| cluster.unavailable("move machines", error))
    }
}

/// Divides `items`, in order, into what one transaction should take.
fn slices<T>(items: Vec<T>, size: impl Fn(&T) -> usize) -> impl Iterator<Item = Vec<T>> {
    let mut items = items.into_iter();
    std::iter::from_fn(move || {
        let (mut slice, mut bytes) = (Vec::new(), 0);
        while bytes < TRANSACTION_BYTES
            && let Some(item) = items.next()
        {
            bytes += size(&item);
            slice.push(item);
        }
        (!slice.is_empty()).then_some(slice)
    })
}
