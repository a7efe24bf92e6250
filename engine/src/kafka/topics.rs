//! Finds Wearline's topics, creates those that are missing, and has their settings checked.

use std::time::Duration;

use rdkafka::admin::{AdminClient, AdminOptions, NewPartitions, NewTopic, ResourceSpecifier, TopicReplication};
use rdkafka::consumer::Consumer;
use rdkafka::error::RDKafkaErrorCode;
use wearline_kafka::Client;

use super::client_errors::ClientErrors;
use super::cluster::{CALL_TIME, Cluster, PlainConsumer, TopicLayout};
use super::record_size::MAX_RECORD_BYTES;
use super::topic_checks::{self, FoundTopic};
use crate::EngineError;

type Setting = (&'static str, &'static str);

/// How Wearline creates a topic.
struct TopicPlan {
    name: &'static str,
    required: &'static [Setting],
    /// Left out if the cluster refuses them.
    optional: &'static [Setting],
}

const COMPACT: &[Setting] = &[("cleanup.policy", "compact")];
const DELETE: &[Setting] = &[("cleanup.policy", "delete")];
/// They let compaction keep up, and with it the time that a start spends on reading.
const SMALL_SEGMENTS: &[Setting] =
    &[("segment.bytes", "67108864"), ("segment.ms", "3600000"), ("min.cleanable.dirty.ratio", "0.3")];
const TOPICS: [TopicPlan; 5] = [
    TopicPlan { name: "events", required: &[], optional: DELETE },
    TopicPlan { name: "state", required: COMPACT, optional: SMALL_SEGMENTS },
    TopicPlan { name: "alerts", required: &[], optional: &[("retention.ms", "31536000000")] },
    TopicPlan { name: "projections", required: COMPACT, optional: SMALL_SEGMENTS },
    TopicPlan { name: "rejects", required: &[], optional: &[] },
];
/// The values of `max.message.bytes` to try. Hosted services cap it at 8 or 2 MiB, or let nobody set it.
const SIZE_LIMITS: [Option<usize>; 4] = [Some(MAX_RECORD_BYTES), Some(8 << 20), Some(2 << 20), None];

/// A broker learns of a new topic a moment after its controller.
const PROPAGATION_TRIES: usize = 40;
const PROPAGATION_WAIT: Duration = Duration::from_millis(50);

/// Creates the topics that are missing, and checks all.
pub(super) fn prepare(cluster: &Cluster) -> Result<TopicLayout, EngineError> {
    let setup = Setup::new(cluster)?;
    let (mut missing, mut partitions) = (Vec::new(), cluster.settings.partitions);
    for plan in &TOPICS {
        match setup.find(plan, 1)? {
            Some(topic) if plan.name == "events" => partitions = topic.partitions,
            Some(_) => {}
            None => missing.push(plan),
        }
    }
    let tries = if missing.is_empty() { 1 } else { PROPAGATION_TRIES };
    setup.create(missing, partitions)?;

    let mut found = Vec::new();
    for plan in &TOPICS {
        found.extend(setup.find(plan, tries)?);
    }
    let Ok(mut found) = <[FoundTopic; 5]>::try_from(found) else {
        return Err(cluster.unavailable("find Wearline's topics", "the brokers do not list them yet"));
    };
    setup.read_settings(&mut found, tries.min(10))?;
    let [events, state, alerts, projections, rejects] = &found;
    if events.partitions < state.partitions {
        return Err(EngineError::Fatal(format!(
            "{} has {} partitions, but {} has only {}. Add partitions to {2} until it has as many",
            state.name, state.partitions, events.name, events.partitions
        )));
    }
    let record_bytes = topic_checks::record_bytes(cluster, &found)?;
    topic_checks::check(cluster, &found, || setup.has_records(&state.name, state.partitions))?;
    Ok(TopicLayout {
        events: events.partitions,
        partition_count: state.partitions,
        outputs: [alerts, projections, rejects].map(|topic| topic.partitions.min(state.partitions)),
        record_bytes,
    })
}

/// Whether anything was ever saved in the state topic.
pub(super) fn has_state(cluster: &Cluster, layout: TopicLayout) -> Result<bool, EngineError> {
    Setup::new(cluster)?.has_records(&cluster.settings.topic("state"), layout.partition_count)
}

/// Gives every topic at least `count` partitions. If the cluster refuses, it returns the cause and the cure.
pub(super) fn add_partitions(cluster: &Cluster, count: i32) -> Result<Option<String>, EngineError> {
    let setup = Setup::new(cluster)?;
    let options = AdminOptions::new().request_timeout(Some(3 * CALL_TIME)).operation_timeout(Some(2 * CALL_TIME));
    // The state topic comes last: its partitions are what makes machines move.
    let (state, others): (Vec<_>, Vec<_>) = TOPICS.iter().partition(|plan| plan.name == "state");
    for plan in others.into_iter().chain(state) {
        let name = cluster.settings.topic(plan.name);
        let has_enough = || Ok::<_, EngineError>(setup.find(plan, 1)?.is_some_and(|topic| topic.partitions >= count));
        if has_enough()? {
            continue;
        }
        let added =
            setup.wait_for(setup.admin.create_partitions(&[NewPartitions::new(&name, count as usize)], &options))?;
        let results = added.map_err(|error| cluster.unavailable("add partitions", error))?;
        match results.into_iter().find_map(Result::err).map(|(_, code)| code) {
            // Another instance got there first.
            None | Some(RDKafkaErrorCode::InvalidPartitions) => {}
            Some(code) if is_outage(code) => return Err(cluster.unavailable("add partitions", code)),
            Some(code) => return Ok(Some(not_added(cluster, &name, count, code))),
        }
        let mut tries = 0..PROPAGATION_TRIES;
        while !has_enough()? {
            if tries.next().is_none() {
                return Ok(Some(not_added(cluster, &name, count, "the brokers do not list them")));
            }
            std::thread::sleep(PROPAGATION_WAIT);
        }
        tracing::info!("the Kafka topic {name} now has {count} partitions");
    }
    Ok(None)
}

fn not_added(cluster: &Cluster, topic: &str, count: i32, cause: impl std::fmt::Display) -> String {
    format!(
        "`kafka.partitions` was raised to {count}, but Kafka does not add partitions to {topic}: {cause}. Add them \
         yourself to all five topics {}.*, or allow Wearline's user to alter those, and start Wearline again",
        cluster.settings.prefix
    )
}

struct Setup<'a> {
    cluster: &'a Cluster,
    /// Unlike the admin client, a consumer can be polled for the reason why a connection failed.
    consumer: PlainConsumer,
    admin: Client<AdminClient<ClientErrors>>,
}

impl Setup<'_> {
    fn new(cluster: &Cluster) -> Result<Setup<'_>, EngineError> {
        let admin = cluster.client(&[], &[], cluster.client_errors.clone())?;
        Ok(Setup { cluster, consumer: cluster.uncommitted_client()?, admin })
    }

    fn find(&self, plan: &TopicPlan, tries: usize) -> Result<Option<FoundTopic>, EngineError> {
        let name = self.cluster.settings.topic(plan.name);
        for attempt in 0..tries {
            if attempt > 0 {
                std::thread::sleep(PROPAGATION_WAIT);
            }
            let metadata = self.consumer.fetch_metadata(Some(&name), CALL_TIME).map_err(|error| {
                while self.consumer.poll(Duration::ZERO).is_some() {}
                self.cluster.unavailable("list topics", error)
            })?;
            let partitions = metadata.topics().first().map_or(&[][..], |topic| topic.partitions());
            if let Some(replicas) = partitions.iter().map(|partition| partition.replicas().len()).min() {
                return Ok(Some(FoundTopic { name, partitions: partitions.len() as i32, replicas, settings: None }));
            }
        }
        Ok(None)
    }

    /// Asks for less each time, until the cluster accepts each topic. It does not say which setting it refused.
    fn create(&self, mut missing: Vec<&TopicPlan>, partitions: i32) -> Result<(), EngineError> {
        use RDKafkaErrorCode::{InvalidConfig, InvalidRequest, PolicyViolation, TopicAlreadyExists};
        let replication = self.cluster.settings.replication_factor.unwrap_or(-1);
        let options = AdminOptions::new().request_timeout(Some(3 * CALL_TIME)).operation_timeout(Some(2 * CALL_TIME));
        let attempts = [true, false].into_iter().flat_map(|optional| SIZE_LIMITS.map(|limit| (optional, limit)));
        let mut attempts = attempts.peekable();
        while !missing.is_empty()
            && let Some((with_optional, size_limit)) = attempts.next()
        {
            let size_limit = size_limit.map(|bytes| bytes.to_string());
            let names: Vec<_> = missing.iter().map(|plan| self.cluster.settings.topic(plan.name)).collect();
            let topics = missing.iter().zip(&names).map(|(plan, name)| {
                let settings = plan.required.iter().chain(plan.optional.iter().filter(|_| with_optional)).copied();
                let config = settings
                    .map(|(key, value)| (key, value as &str))
                    .chain(size_limit.as_deref().map(|bytes| ("max.message.bytes", bytes)))
                    .collect();
                NewTopic { config, ..NewTopic::new(name, partitions, TopicReplication::Fixed(replication)) }
            });
            let topics: Vec<_> = topics.collect();
            let results = self.wait_for(self.admin.create_topics(&topics, &options))?;
            let results = results.map_err(|error| match error.rdkafka_error_code() {
                Some(code) if !is_outage(code) => self.not_created(missing[0], partitions, code),
                _ => self.cluster.unavailable("create topics", error),
            })?;
            let mut refused = Vec::new();
            for (plan, topic) in missing.into_iter().zip(&topics) {
                let error =
                    results.iter().filter_map(|result| result.as_ref().err()).find(|(name, _)| name == topic.name);
                match error.map(|(_, code)| *code) {
                    None => tracing::info!(
                        "created the Kafka topic {} with {partitions} partitions{}",
                        topic.name,
                        topic.config.iter().map(|(key, value)| format!(", {key}={value}")).collect::<String>()
                    ),
                    Some(TopicAlreadyExists) => {}
                    Some(PolicyViolation | InvalidConfig | InvalidRequest) if attempts.peek().is_some() => {
                        refused.push(plan)
                    }
                    Some(code) => return Err(self.not_created(plan, partitions, code)),
                }
            }
            missing = refused;
        }
        Ok(())
    }

    /// Not fatal, so that Wearline goes on by itself once somebody has created the topics.
    fn not_created(&self, plan: &TopicPlan, partitions: i32, code: RDKafkaErrorCode) -> EngineError {
        use RDKafkaErrorCode::{ClusterAuthorizationFailed, InvalidReplicationFactor, TopicAuthorizationFailed};
        let settings = &self.cluster.settings;
        let (prefix, topic) = (&settings.prefix, settings.topic(plan.name));
        let cure = match code {
            _ if is_outage(code) => return self.cluster.unavailable(&format!("create the topic {topic}"), code),
            TopicAuthorizationFailed | ClusterAuthorizationFailed => {
                "Allow Wearline's user to create and describe its topics"
            }
            InvalidReplicationFactor => "Set `kafka.replication_factor` to a number that the cluster can give",
            _ => "Set `kafka.partitions` and `kafka.replication_factor` to what the cluster allows",
        };
        EngineError::unavailable(format!(
            "Kafka at {} refuses to create the topic {topic}: {code}. {cure}, or create these yourself with \
             {partitions} partitions each: {prefix}.events, {prefix}.alerts and {prefix}.rejects, and with \
             cleanup.policy=compact {prefix}.state and {prefix}.projections",
            settings.brokers
        ))
    }

    /// Leaves out the settings that the cluster does not show.
    fn read_settings(&self, topics: &mut [FoundTopic], tries: usize) -> Result<(), EngineError> {
        let options = AdminOptions::new().request_timeout(Some(2 * CALL_TIME));
        let names: Vec<_> = topics.iter().map(|topic| topic.name.clone()).collect();
        let resources: Vec<_> = names.iter().map(|name| ResourceSpecifier::Topic(name)).collect();
        for attempt in 0..tries {
            if attempt > 0 {
                std::thread::sleep(PROPAGATION_WAIT);
            }
            let described = match self.wait_for(self.admin.describe_configs(&resources, &options))? {
                Err(error) if error.rdkafka_error_code().is_some_and(is_outage) => {
                    return Err(self.cluster.unavailable("read the topics' settings", error));
                }
                described => described.unwrap_or_default(),
            };
            // The answers come in the order asked. `rdkafka` gives a refusal as a topic with no settings.
            for (topic, resource) in topics.iter_mut().zip(described) {
                let entries = resource.map(|resource| resource.entries).ok().filter(|entries| !entries.is_empty());
                topic.settings = entries
                    .map(|entries| entries.into_iter().filter_map(|entry| Some((entry.name, entry.value?))).collect());
            }
            if topics.iter().all(|topic| topic.settings.is_some()) {
                break;
            }
        }
        Ok(())
    }

    fn has_records(&self, topic: &str, partitions: i32) -> Result<bool, EngineError> {
        for partition in 0..partitions {
            let bounds = self.consumer.fetch_watermarks(topic, partition, CALL_TIME);
            let (earliest, end) = bounds.map_err(|error| self.cluster.unavailable("look for saved state", error))?;
            if end > earliest {
                return Ok(true);
            }
        }
        Ok(false)
    }

    fn wait_for<T>(&self, answer: impl Future<Output = T>) -> Result<T, EngineError> {
        let runtime = tokio::runtime::Builder::new_current_thread().build();
        Ok(runtime.map_err(|error| self.cluster.unavailable("set up topics", error))?.block_on(answer))
    }
}

/// Whether the cluster gave no answer, as opposed to a refusal.
fn is_outage(code: RDKafkaErrorCode) -> bool {
    use RDKafkaErrorCode::{AllBrokersDown, BrokerTransportFailure, NotController, OperationTimedOut, RequestTimedOut};
    matches!(code, AllBrokersDown | BrokerTransportFailure | NotController | OperationTimedOut | RequestTimedOut)
}
