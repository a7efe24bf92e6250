//! Finds Wearline's topics, and creates those that are missing.

use std::time::Duration;

use rdkafka::admin::{AdminClient, AdminOptions, NewTopic, TopicReplication};
use rdkafka::consumer::{BaseConsumer, Consumer};
use rdkafka::error::RDKafkaErrorCode;

use super::client_errors::ClientErrors;
use super::cluster::{CALL_TIME, Cluster, MAX_RECORD_BYTES, PartitionCounts};
use crate::EngineError;

/// Small segments let compaction keep up, and with it the time that a start spends on reading.
const COMPACTED: &[(&str, &str)] = &[
    ("cleanup.policy", "compact"),
    ("segment.bytes", "67108864"),
    ("segment.ms", "3600000"),
    ("min.cleanable.dirty.ratio", "0.3"),
];
const TOPICS: [(&str, &[(&str, &str)]); 5] = [
    ("events", &[("cleanup.policy", "delete")]),
    ("state", COMPACTED),
    ("alerts", &[("retention.ms", "31536000000")]),
    ("projections", COMPACTED),
    ("rejects", &[]),
];

/// Creates the topics that are missing, and counts the partitions of all.
pub(super) fn prepare(cluster: &Cluster) -> Result<PartitionCounts, EngineError> {
    // Unlike the admin client, a consumer can be polled for the reason why a connection failed.
    let metadata_client: BaseConsumer<ClientErrors> = cluster.client(&[], &[], cluster.client_errors.clone())?;
    let count = |name: &str| {
        let metadata =
            metadata_client.fetch_metadata(Some(&cluster.settings.topic(name)), CALL_TIME).map_err(|error| {
                while metadata_client.poll(Duration::ZERO).is_some() {}
                cluster.unavailable("list topics", error)
            })?;
        Ok::<_, EngineError>(
            metadata.topics().first().map(|topic| topic.partitions().len() as i32).filter(|count| *count > 0),
        )
    };
    let mut counts = [count("events")?, count("state")?, count("alerts")?, count("projections")?, count("rejects")?];
    if counts.contains(&None) {
        let partitions = counts[0].unwrap_or(cluster.settings.partitions);
        create_topics(cluster, &counts, partitions)?;
        for (name, known) in TOPICS.iter().map(|topic| topic.0).zip(&mut counts) {
            // A broker learns of a new topic a moment after its controller.
            for _ in 0..40 {
                *known = count(name)?;
                if known.is_some() {
                    break;
                }
                std::thread::sleep(Duration::from_millis(50));
            }
        }
    }
    let [Some(events), Some(partition_count), Some(alerts), Some(projections), Some(rejects)] = counts else {
        return Err(cluster.unavailable("find Wearline's topics", "the brokers do not list them yet"));
    };
    if events < partition_count {
        let prefix = &cluster.settings.prefix;
        return Err(EngineError::Fatal(format!(
            "{prefix}.state has {partition_count} partitions, but {prefix}.events has only {events}. Add partitions to \
                 {prefix}.events until it has as many"
        )));
    }
    let partition_counts = PartitionCounts {
        events,
        partition_count,
        record_bytes: 1_000_000,
        outputs: [alerts, projections, rejects].map(|count| count.min(partition_count)),
    };

    Ok(partition_counts)
}

fn create_topics(cluster: &Cluster, counts: &[Option<i32>; 5], partitions: i32) -> Result<(), EngineError> {
    let admin: AdminClient<ClientErrors> = cluster.client(&[], &[], cluster.client_errors.clone())?;
    let missing = TOPICS.iter().zip(counts).filter(|(_, count)| count.is_none());
    let missing: Vec<_> = missing.map(|((name, settings), _)| (cluster.settings.topic(name), *settings)).collect();
    let topics = missing.iter().map(|(name, settings)| {
        let topic =
            NewTopic::new(name, partitions, TopicReplication::Fixed(cluster.settings.replication_factor.unwrap_or(-1)));
        settings
            .iter()
            .fold(topic.set("max.message.bytes", MAX_RECORD_BYTES), |topic, (key, value)| topic.set(key, value))
    });
    let topics: Vec<_> = topics.collect();
    let options = AdminOptions::new().request_timeout(Some(3 * CALL_TIME)).operation_timeout(Some(2 * CALL_TIME));
    let runtime = tokio::runtime::Builder::new_current_thread()
        .build()
        .map_err(|error| cluster.unavailable("create topics", error))?;
    for result in runtime
        .block_on(admin.create_topics(&topics, &options))
        .map_err(|error| cluster.unavailable("create topics", error))?
    {
        match result {
            Ok(topic) => tracing::info!("created the Kafka topic {topic} with {partitions} partitions"),
            Err((_, RDKafkaErrorCode::TopicAlreadyExists)) => {}
            Err((topic, code)) => return Err(cluster.unavailable(&format!("create the topic {topic}"), code)),
        }
    }
    Ok(())
}
