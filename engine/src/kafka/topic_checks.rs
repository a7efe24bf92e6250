//! Judges the settings that Wearline's topics really have, whoever created them.

use std::collections::BTreeMap;

use wearline_common::Subject;
use wearline_schemas::Notice;

use super::cluster::Cluster;
use super::record_size::{ASSUMED_RECORD_BYTES, MAX_RECORD_BYTES, MIN_RECORD_BYTES};
use crate::EngineError;

pub(super) struct FoundTopic {
    pub name: String,
    pub partitions: i32,
    /// Of the partition that has the fewest.
    pub replicas: usize,
    /// `None` if Wearline may not read them.
    pub settings: Option<BTreeMap<String, String>>,
}

impl FoundTopic {
    fn setting(&self, key: &str) -> Option<&str> {
        self.settings.as_ref()?.get(key).map(String::as_str)
    }

    /// Whether `cleanup.policy` lists `policy`. `None` if that is not known.
    fn has_policy(&self, policy: &str) -> Option<bool> {
        Some(self.setting("cleanup.policy")?.split(',').any(|listed| listed.trim() == policy))
    }

    /// Whether it is known not to keep exactly the latest record of each key.
    fn lacks_compaction(&self) -> bool {
        let is_finite = |key| self.setting(key).is_some_and(|value| !value.starts_with('-'));
        let expires =
            self.has_policy("delete") == Some(true) && ["retention.ms", "retention.bytes"].into_iter().any(is_finite);
        self.has_policy("compact") == Some(false) || expires
    }

    fn is_compacted(&self) -> bool {
        self.has_policy("compact") == Some(true)
    }

    fn wrong_policy(&self, harm: &str, right: &str) -> String {
        let (name, policy) = (&self.name, self.setting("cleanup.policy").unwrap_or_default());
        format!(
            "the Kafka topic {name} has cleanup.policy={policy}, so {harm}. Set cleanup.policy={right}, for example \
             with `kafka-configs.sh --alter --topic {name} --add-config cleanup.policy={right}`, and start Wearline again"
        )
    }
}

/// The largest record that every topic and Wearline's own client take.
pub(super) fn record_bytes(cluster: &Cluster, topics: &[FoundTopic]) -> Result<usize, EngineError> {
    let mut smallest = cluster.settings.number("message.max.bytes").unwrap_or(MAX_RECORD_BYTES);
    for topic in topics {
        let bytes = topic.setting("max.message.bytes").and_then(|text| text.parse().ok());
        let bytes = bytes.unwrap_or(ASSUMED_RECORD_BYTES);
        if bytes < MIN_RECORD_BYTES {
            return Err(EngineError::Fatal(format!(
                "the Kafka topic {} has max.message.bytes={bytes}, and Wearline needs at least {MIN_RECORD_BYTES}. \
                 Raise it on all five of Wearline's topics, best to 1048576 or more",
                topic.name
            )));
        }
        smallest = smallest.min(bytes);
    }
    Ok(smallest)
}

/// Refuses a first start on topics that would lose data. A plant that already runs gets notices instead.
pub(super) fn check(
    cluster: &Cluster,
    topics: &[FoundTopic; 5],
    has_state: impl FnOnce() -> Result<bool, EngineError>,
) -> Result<(), EngineError> {
    let [events, state, alerts, projections, _] = topics;
    // Each with whether a first start is refused.
    let policies = [
        (
            state,
            state.lacks_compaction(),
            true,
            "Kafka will not keep just the latest saved state, and may delete it",
            "compact",
        ),
        (events, events.is_compacted(), true, "Kafka may delete events before Wearline has read them", "delete"),
        (projections, projections.lacks_compaction(), false, "a quiet machine may vanish from the pages", "compact"),
        (alerts, alerts.is_compacted(), false, "Kafka will keep only each machine's latest alert", "delete"),
    ];
    let wrong = policies.into_iter().filter(|(_, is_wrong, ..)| *is_wrong);
    let wrong: Vec<_> =
        wrong.map(|(topic, _, is_fatal, harm, right)| (topic, is_fatal, topic.wrong_policy(harm, right))).collect();
    let fatal: Vec<_> =
        wrong.iter().filter(|(_, is_fatal, _)| *is_fatal).map(|(.., message)| message.as_str()).collect();
    if !fatal.is_empty() && !has_state()? {
        return Err(EngineError::Fatal(fatal.join(". Also, ")));
    }
    for (topic, _, message) in wrong {
        cluster.notices.hold(Subject::part(&topic.name), Notice::new("topic_cleanup_policy", message));
    }

    let names = |is_named: fn(&FoundTopic) -> bool| {
        let names: Vec<_> = topics.iter().filter(|topic| is_named(topic)).map(|topic| topic.name.as_str()).collect();
        (!names.is_empty()).then(|| names.join(", "))
    };
    if let Some(names) = names(|topic| topic.setting("cleanup.policy").is_none()) {
        let message = format!(
            "Wearline may not read the settings of the Kafka topics {names}. It assumes that they take records of 1 MB, \
             that {} is compacted and that {} is not. Check that yourself, or allow Wearline's user DescribeConfigs on them",
            state.name, events.name
        );
        cluster.notify("topic_settings_unknown", message);
    }
    if let Some(names) = names(|topic| topic.replicas == 1) {
        let message = format!(
            "the Kafka topics {names} have only one replica, so one failed disk loses what they hold. In production give \
             them three: reassign their partitions, or set `kafka.replication_factor` before Wearline creates them"
        );
        cluster.notify("topic_single_replica", message);
    }
    Ok(())
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_topic_is_compacted_only_if_retention_cannot_delete_from_it() {
        let cases = [
            ("compact", "604800000", "-1", false),
            ("compact,delete", "-1", "-1", false),
            ("delete, compact", "604800000", "-1", true),
            ("compact,delete", "-1", "1000000", true),
            ("delete", "-1", "-1", true),
        ];
        for (policy, time, bytes, lacks_compaction) in cases {
            let settings = [("cleanup.policy", policy), ("retention.ms", time), ("retention.bytes", bytes)];
            let settings = Some(settings.map(|(key, value)| (key.to_owned(), value.to_owned())).into());
            let topic = FoundTopic { name: String::new(), partitions: 1, replicas: 1, settings };
            assert_eq!(topic.lacks_compaction(), lacks_compaction, "{policy} {time} {bytes}");
        }
    }
}
