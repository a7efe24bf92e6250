//! Reads a partition's saved state from the compacted state topic.

use std::collections::{BTreeMap, HashMap};
use std::ops::ControlFlow;
use std::sync::Arc;
use std::time::{Duration, Instant};

use rdkafka::consumer::Consumer;
use rdkafka::error::RDKafkaErrorCode;

use super::cluster::{CALL_TIME, Cluster, PlainConsumer, TopicLayout};
use super::reader::Reader;
use crate::{EngineError, Offset, SPOOL_PREFIX, SpoolReader};

const DOING: &str = "read the saved state";

/// Partitions that were added to the log later share those of the state topic, so each key names its own.
pub(super) fn locate(layout: TopicLayout, partition: i32) -> (i32, String) {
    (partition % layout.partition_count, format!("{partition}/"))
}

pub(super) struct StateTopic {
    reader: Reader,
    /// A transaction that is still open hides the commits after it; only this client sees the true end.
    uncommitted: PlainConsumer,
}

impl StateTopic {
    pub(super) fn new(cluster: &Cluster) -> Result<StateTopic, EngineError> {
        Ok(StateTopic {
            reader: Reader::new(cluster, Duration::from_millis(5))?,
            uncommitted: cluster.uncommitted_client()?,
        })
    }

    /// The latest value of each wanted key. Those of the spool are left empty, since they can be larger than memory.
    pub(super) fn read(
        &self,
        cluster: &Cluster,
        partition: i32,
        is_wanted: impl Fn(&str) -> bool,
    ) -> Result<BTreeMap<String, Vec<u8>>, EngineError> {
        let mut state = BTreeMap::new();
        self.scan(cluster, partition, 0, |_, key, value| {
            match value {
                _ if !is_wanted(key) => None,
                // A tombstone: no saved value is empty.
                [] => state.remove(key),
                _ if key.starts_with(SPOOL_PREFIX) => state.insert(key.to_owned(), Vec::new()),
                _ => state.insert(key.to_owned(), value.to_vec()),
            };
            ControlFlow::Continue(())
        })?;
        Ok(state)
    }

    /// Whether a transaction has committed a record with this prefix and name to the topic's first partition.
    pub(super) fn has(&self, cluster: &Cluster, prefix: &str, name: &str) -> Result<bool, EngineError> {
        let mut is_found = false;
        self.scan_keys(cluster, (0, prefix.to_owned()), 0, |_, key, _| {
            is_found |= key == name;
            ControlFlow::Continue(())
        })?;
        Ok(is_found)
    }

    /// Passes each record's offset, key and value to `each`, from the offset `from` to the present end.
    pub(super) fn scan(
        &self,
        cluster: &Cluster,
        partition: i32,
        from: Offset,
        each: impl FnMut(Offset, &str, &[u8]) -> ControlFlow<()>,
    ) -> Result<(), EngineError> {
        self.scan_keys(cluster, locate(cluster.layout()?, partition), from, each)
    }

    /// The same for the keys with one prefix, in one partition of the state topic.
    fn scan_keys(
        &self,
        cluster: &Cluster,
        (state_partition, prefix): (i32, String),
        from: Offset,
        mut each: impl FnMut(Offset, &str, &[u8]) -> ControlFlow<()>,
    ) -> Result<(), EngineError> {
        let topic = cluster.settings.topic("state");
        let bounds = || {
            let bounds = self.uncommitted.fetch_watermarks(&topic, state_partition, CALL_TIME);
            bounds.map_err(|error| cluster.unavailable(DOING, error))
        };
        let (earliest, mut end) = bounds()?;
        let (mut position, mut advanced) = (from.max(earliest), Instant::now());
        if position >= end {
            return Ok(());
        }
        let follow =
            |from| self.reader.follow(&topic, state_partition, from).map_err(|error| cluster.unavailable(DOING, error));
        follow(Some(rdkafka::Offset::Offset(position)))?;
        while position < end {
            let before = position;
            self.reader.poll(Duration::from_millis(100), |fetched| match fetched.error() {
                _ if position >= end => {}
                None => {
                    let key = String::from_utf8_lossy(fetched.key());
                    position = fetched.offset() + 1;
                    if key
                        .strip_prefix(&prefix)
                        .is_some_and(|key| each(fetched.offset(), key, fetched.payload()).is_break())
                    {
                        end = position;
                    }
                }
                Some(RDKafkaErrorCode::PartitionEOF) => position = fetched.offset(),
                // librdkafka retries; if that leads nowhere, the wait below ends it.
                Some(_) => {}
            });
            if position > before {
                advanced = Instant::now();
            } else if advanced.elapsed() > CALL_TIME {
                // Fails if it is the broker that is away.
                bounds()?;
                return Err(cluster.blocked_by_transaction(DOING));
            }
        }
        follow(None)
    }
}

pub(super) struct KafkaSpool {
    cluster: Arc<Cluster>,
    /// For each partition, where the rows that were last read begin. The next ones come after them.
    starts: HashMap<i32, Offset>,
}

impl KafkaSpool {
    pub(super) fn new(cluster: Arc<Cluster>) -> KafkaSpool {
        KafkaSpool { cluster, starts: HashMap::new() }
    }
}

impl SpoolReader for KafkaSpool {
    fn read(&mut self, partition: i32, keys: &[String]) -> Result<Option<Vec<Vec<u8>>>, EngineError> {
        // Rows are read back only after an outage or a restart, so the clients are not kept.
        let topic = StateTopic::new(&self.cluster)?;
        let (mut values, mut start) = (Vec::new(), 0);
        // The parts were written in order. If they are not found, the next attempt reads from the beginning.
        topic.scan(&self.cluster, partition, self.starts.remove(&partition).unwrap_or(0), |offset, key, value| {
            if value.is_empty() {
                return ControlFlow::Continue(());
            }
            if keys.first().is_some_and(|first| first == key) {
                (values, start) = (Vec::new(), offset);
            }
            if keys.get(values.len()).is_some_and(|next| next == key) {
                values.push(value.to_vec());
            }
            if values.len() == keys.len() { ControlFlow::Break(()) } else { ControlFlow::Continue(()) }
        })?;
        self.starts.insert(partition, start);
        Ok((values.len() == keys.len()).then_some(values))
    }
}
