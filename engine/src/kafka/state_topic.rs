//! Reads a partition's saved state from the compacted state topic.

use std::collections::BTreeMap;
use std::time::{Duration, Instant};

use rdkafka::consumer::{BaseConsumer, Consumer};
use rdkafka::error::RDKafkaErrorCode;

use super::client_errors::ClientErrors;
use super::cluster::{CALL_TIME, Cluster, PartitionCounts};
use super::reader::Reader;
use crate::EngineError;

/// Partitions that were added to the log later share those of the state topic, so each key names its own.
pub(super) fn locate(partition_counts: PartitionCounts, partition: i32) -> (i32, String) {
    (partition % partition_counts.partition_count, format!("{partition}/"))
}

pub(super) struct StateTopic {
    reader: Reader,
    /// A transaction that is still open hides the commits after it; only this client sees the true end.
    uncommitted: BaseConsumer<ClientErrors>,
}

impl StateTopic {
    pub(super) fn new(cluster: &Cluster) -> Result<StateTopic, EngineError> {
        let uncommitted =
            cluster.client(&[], &[("isolation.level", "read_uncommitted")], cluster.client_errors.clone())?;
        Ok(StateTopic { reader: Reader::new(cluster, Duration::from_millis(5))?, uncommitted })
    }

    pub(super) fn read(
        &self,
        cluster: &Cluster,
        partition_counts: PartitionCounts,
        partition: i32,
        is_wanted: impl Fn(&str) -> bool,
    ) -> Result<BTreeMap<String, Vec<u8>>, EngineError> {
        const DOING: &str = "read the saved state";
        let topic = cluster.settings.topic("state");
        let (place, prefix) = locate(partition_counts, partition);
        let bounds = || {
            self.uncommitted
                .fetch_watermarks(&topic, place, CALL_TIME)
                .map_err(|error| cluster.unavailable(DOING, error))
        };
        let (earliest, end) = bounds()?;
        let mut state = BTreeMap::new();
        if earliest >= end {
            return Ok(state);
        }
        let follow = |from| self.reader.follow(&topic, place, from).map_err(|error| cluster.unavailable(DOING, error));
        follow(Some(rdkafka::Offset::Offset(earliest)))?;
        let (mut position, mut advanced) = (earliest, Instant::now());
        while position < end {
            let before = position;
            self.reader.poll(Duration::from_millis(100), |fetched| match fetched.error() {
                None => {
                    let key = String::from_utf8_lossy(fetched.key());
                    if let Some(key) = key.strip_prefix(&prefix).filter(|key| is_wanted(key)) {
                        match fetched.payload() {
                            // A tombstone: no saved value is empty.
                            [] => state.remove(key),
                            value => state.insert(key.to_owned(), value.to_vec()),
                        };
                    }
                    position = fetched.offset() + 1;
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
        follow(None).map(|()| state)
    }
}
