//! A backend in memory that behaves as Kafka does: partitions, leases, fenced atomic commits, and markers in the log.

use std::collections::BTreeMap;
use std::time::Duration;

use wearline_common::feed::Published;
use wearline_engine::{
    Backend, BackendLimits, Delivery, EngineError, Lease, LogEntry, Offset, Offsets, Placement, Restore, SPOOL_PREFIX,
    Transaction,
};
use wearline_schemas::Time;

use super::world::InstanceView;

#[derive(Clone, Default)]
pub(super) struct Partition {
    /// `None` is a transaction's marker.
    pub log: Vec<Option<Vec<u8>>>,
    /// Retention deletes all that the engine says it no longer needs.
    earliest: Offset,
    committed: Option<Offset>,
    pub state: BTreeMap<String, Vec<u8>>,
    pub outputs: Vec<Published>,
    /// The instance that holds it, and since which epoch.
    pub holder: (usize, u64),
}

impl Partition {
    pub(crate) fn is_published(&self) -> bool {
        self.committed.unwrap_or(0) == self.log.len() as Offset
    }

    pub(super) fn holding(log: Vec<Option<Vec<u8>>>) -> Partition {
        Partition { log, ..Partition::default() }
    }
}

pub(super) struct SimulatedBackend {
    view: InstanceView,
    limits: BackendLimits,
    /// A frozen instance still believes in these.
    leases: Vec<Lease>,
    followed: BTreeMap<i32, Offset>,
}

impl SimulatedBackend {
    pub(super) fn new(view: InstanceView, limits: BackendLimits) -> SimulatedBackend {
        SimulatedBackend { view, limits, leases: Vec::new(), followed: BTreeMap::new() }
    }

    fn apply(&self, transaction: Transaction<'_>) -> Result<(), EngineError> {
        let world = self.view.world();
        let mut world = world.state();
        let (partition_count, takes_appends) = (world.partition_count, world.takes_appends);
        for (number, _) in &transaction.positions {
            let lease = self.leases.iter().find(|lease| lease.placement.partition == *number);
            if lease.is_none_or(|lease| world.partitions[*number as usize].holder != (self.view.instance, lease.epoch))
            {
                world.counts.fenced += 1;
                return Err(EngineError::unavailable("fenced"));
            }
        }
        let partitions = &mut world.partitions;
        for (number, position) in transaction.positions {
            partitions[number as usize].committed = Some(position);
        }
        for (number, output) in transaction.outputs {
            partitions[number as usize].outputs.push(output);
        }
        for record in transaction.appends.into_iter().filter(|_| takes_appends) {
            partitions[Placement::of(&record.key, partition_count) as usize].log.extend([Some(record.payload), None]);
        }
        if let Some(state) = transaction.state {
            let stored = &mut partitions[state.partition as usize].state;
            let entries: Vec<_> = state.entries.collect();
            let is_slice =
                entries.iter().any(|(_, value)| value.is_some()) && entries.iter().all(|(key, _)| key != "checkpoint");
            for (key, value) in entries {
                match value {
                    Some(value) => stored.insert(key, value),
                    None => stored.remove(&key),
                };
            }
            partitions[state.partition as usize].earliest = state.saved;
            world.counts.slices += u64::from(is_slice);
        }
        Ok(())
    }
}

impl Backend for SimulatedBackend {
    fn leases(&mut self) -> Result<Option<Vec<Lease>>, EngineError> {
        self.view.maybe_fail()?;
        let world = self.view.world();
        let mut world = world.state();
        if !world.chance(0.5) {
            let partition_count = world.partition_count;
            let held =
                world.partitions.iter().zip(0..).filter(|(partition, _)| partition.holder.0 == self.view.instance);
            self.leases = held
                .map(|(held, partition)| Lease {
                    placement: Placement { partition, partition_count },
                    epoch: held.holder.1,
                })
                .collect();
        }
        Ok(Some(self.leases.clone()))
    }

    fn load(&mut self, number: i32, restore: &mut Restore<'_>) -> Result<Offsets, EngineError> {
        self.view.maybe_fail()?;
        let world = self.view.world();
        let world = world.state();
        let Partition { earliest, committed, state, .. } = &world.partitions[number as usize];
        state
            .iter()
            .try_for_each(|(key, value)| restore(key, if key.starts_with(SPOOL_PREFIX) { &[] } else { value }))?;
        Ok(Offsets { earliest: *earliest, committed: *committed })
    }

    fn limits(&self) -> BackendLimits {
        self.limits
    }

    fn follow(&mut self, number: i32, from: Option<Offset>) -> Result<(), EngineError> {
        self.view.maybe_fail()?;
        self.followed.remove(&number);
        self.followed.extend(from.map(|from| (number, from)));
        Ok(())
    }

    fn poll(&mut self, wait: Duration, deliver: &mut dyn FnMut(i32, Delivery<'_>)) -> Result<bool, EngineError> {
        self.view.maybe_fail()?;
        let world = self.view.world();
        let mut world = world.state();
        world.pass(wait);
        let mut behind = false;
        for (number, position) in &mut self.followed {
            let most = world.batch_size();
            let Partition { log, earliest, .. } = &world.partitions[*number as usize];
            if *position < *earliest {
                return Err(EngineError::unavailable("out of range"));
            }
            for payload in log.iter().skip(*position as usize).take(most) {
                if let Some(payload) = payload {
                    let written = "2026-06-01T00:00:00Z".parse::<Time>().ok();
                    deliver(*number, Delivery::Entry(LogEntry { offset: *position, written, payload }));
                }
                *position += 1;
            }
            match *position as usize == log.len() {
                true => deliver(*number, Delivery::Reached(*position)),
                false => behind = true,
            }
        }
        Ok(behind)
    }

    fn known_end(&self, number: i32) -> Option<Offset> {
        Some(self.view.world().state().partitions[number as usize].log.len() as Offset)
    }

    fn end(&mut self, number: i32) -> Result<Offset, EngineError> {
        self.view.maybe_fail()?;
        Ok(self.known_end(number).unwrap())
    }

    fn commit(&mut self, transaction: Transaction<'_>) -> Result<(), EngineError> {
        self.view.maybe_fail()?;
        self.apply(transaction)?;
        // The commit stands, but its answer is lost.
        self.view.maybe_fail()
    }

    fn reset(&mut self) {
        self.followed.clear();
    }
}
