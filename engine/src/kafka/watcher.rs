//! Follows what every instance publishes, so that any one of them can show the whole plant.

use std::collections::{BTreeSet, HashMap};
use std::time::Duration;

use rdkafka::Offset;
use rdkafka::error::RDKafkaErrorCode;
use wearline_common::feed::Published;
use wearline_common::{Backoff, Health};
use wearline_schemas::Channel;

use super::cluster::{Cluster, TopicLayout};
use super::reader::Reader;
use crate::EngineError;

pub(super) const PART: &str = "plant view";
const WAIT: Duration = Duration::from_millis(250);
const RECENT_REJECTS_PER_PARTITION: i64 = 200;

pub(super) fn run(cluster: &Cluster, health: &Health, should_stop: &dyn Fn() -> bool, watch: &dyn Fn(Published)) {
    let mut backoff = Backoff::default();
    while !should_stop() {
        let Some(layout) = cluster.known_layout() else {
            std::thread::sleep(Duration::from_millis(20));
            continue;
        };
        if let Err(error) = follow(cluster, layout, health, should_stop, watch) {
            if health.set_unhealthy(PART, error.to_string()) {
                tracing::warn!("{error}");
            }
            std::thread::sleep(backoff.next_wait());
        }
    }
}

fn follow(
    cluster: &Cluster,
    layout: TopicLayout,
    health: &Health,
    should_stop: &dyn Fn() -> bool,
    watch: &dyn Fn(Published),
) -> Result<(), EngineError> {
    const DOING: &str = "read the projections";
    let reader = Reader::new(cluster, WAIT)?;
    let mut unread = BTreeSet::new();
    for (channel, from) in [
        (Channel::Projections, Offset::Beginning),
        (Channel::Rejects, Offset::OffsetTail(RECENT_REJECTS_PER_PARTITION)),
    ] {
        for partition in 0..layout.outputs[channel as usize] {
            let followed = reader.follow(&cluster.settings.topic(channel.as_str()), partition, Some(from));
            followed.map_err(|error| cluster.unavailable(DOING, error))?;
            unread.insert((channel, partition));
        }
    }
    // The partition and the time of each machine's latest projection.
    let mut latest: HashMap<String, (i32, Option<i64>)> = HashMap::new();
    while !should_stop() {
        let mut out_of_range = Vec::new();
        reader.poll(WAIT, |fetched| {
            let Some(channel) = fetched.topic().and_then(|topic| Channel::from_word(topic.rsplit('.').next()?)) else {
                return;
            };
            match fetched.error() {
                None if fetched.payload().is_empty() => {}
                None => {
                    let key = String::from_utf8_lossy(fetched.key()).into_owned();
                    if channel == Channel::Projections {
                        let new = (fetched.partition(), fetched.timestamp_ms());
                        // A machine that has moved leaves its last projection in its former partition.
                        match latest.get_mut(&key) {
                            Some(old) if old.0 != new.0 && old.1 > new.1 => return,
                            Some(old) => *old = new,
                            None => drop(latest.insert(key.clone(), new)),
                        }
                    }
                    watch(Published { channel, key, payload: fetched.payload().to_vec() });
                }
                // Retention has cut into the tail that was asked for.
                Some(RDKafkaErrorCode::AutoOffsetReset) => out_of_range.push((channel, fetched.partition())),
                Some(RDKafkaErrorCode::PartitionEOF) => {
                    if unread.remove(&(channel, fetched.partition())) && unread.is_empty() {
                        health.set_healthy(PART);
                    }
                }
                // librdkafka retries, and the commit loop reports a cluster that is away.
                Some(_) => {}
            }
        });
        for (channel, partition) in out_of_range {
            let followed = reader.follow(&cluster.settings.topic(channel.as_str()), partition, Some(Offset::Beginning));
            followed.map_err(|error| cluster.unavailable(DOING, error))?;
        }
    }
    Ok(())
}
