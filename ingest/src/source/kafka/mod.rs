//! The source of kind `kafka`, which reads topics that other programs write.

mod reader;

use std::path::Path;

use rdkafka::ClientConfig;
use rdkafka::config::RDKafkaLogLevel;
use rdkafka::error::KafkaError;
use serde::{Deserialize, Deserializer, de};
use tokio::sync::oneshot;
use wearline_common::Properties;
use wearline_kafka::{Login, check_property};
use wearline_schemas::SettingError;

use self::reader::KafkaReader;
use super::{Pipeline, RunningSources, Source, SourceContext, StartError};

/// The user's properties override these.
const DEFAULT_PROPERTIES: [(&str, &str); 10] = [
    ("client.id", "wearline"),
    ("auto.offset.reset", "earliest"),
    ("isolation.level", "read_committed"),
    ("auto.commit.interval.ms", "500"),
    ("session.timeout.ms", "10000"),
    ("fetch.queue.backoff.ms", "10"),
    ("queued.max.messages.kbytes", "4096"),
    ("reconnect.backoff.max.ms", "2000"),
    ("topic.metadata.refresh.interval.ms", "30000"),
    ("socket.keepalive.enable", "true"),
];
/// librdkafka commits only the offsets that we hand it, which we do once the log holds their records.
const FIXED_PROPERTIES: [(&str, &str); 3] =
    [("enable.auto.commit", "true"), ("enable.auto.offset.store", "false"), ("enable.partition.eof", "false")];

#[derive(Clone, Debug, Default)]
pub(super) struct KafkaSource {
    topics: Vec<String>,
    /// Without them it reads the cluster of `[kafka]`.
    brokers: Option<String>,
    group: Option<String>,
    properties: Properties,
}

impl Source for KafkaSource {
    fn kind(&self) -> &'static str {
        "kafka"
    }

    fn keys(&self) -> &'static [&'static str] {
        &["brokers", "group", "properties"]
    }

    fn read_key<'de, D: Deserializer<'de>>(&mut self, key: &str, value: D) -> Result<(), D::Error> {
        match key {
            "brokers" => self.brokers = Deserialize::deserialize(value)?,
            "group" => self.group = Deserialize::deserialize(value)?,
            "properties" => self.properties = Deserialize::deserialize(value)?,
            _ => return Err(de::Error::unknown_field(key, self.keys())),
        }
        Ok(())
    }

    fn prepare(&mut self, _folder: &Path) -> Result<(), SettingError> {
        for (index, name) in self.topics.iter().enumerate() {
            check_topic(name).map_err(|problem| SettingError::new(format!("topics[{index}]"), problem))?;
        }
        if self.topics.is_empty() {
            return Err(SettingError::new("topics", "name at least one, as in topics = [\"plant.telemetry\"]"));
        }
        for (key, text) in [("brokers", &self.brokers), ("group", &self.group)] {
            if text.as_ref().is_some_and(|text| text.trim().is_empty() || text.contains('\0')) {
                return Err(SettingError::new(key, "is empty or not text; fill it in, or leave it out"));
            }
        }
        self.properties.exposed().try_for_each(|(key, value)| {
            let problem = match check_property(key, value) {
                _ if key == "group.id" || key == "bootstrap.servers" => "set `group` and `brokers` instead".to_owned(),
                _ if FIXED_PROPERTIES.iter().any(|(fixed, _)| *fixed == key) => {
                    "records could be lost with it; remove it".to_owned()
                }
                Err(problem) => problem,
                Ok(()) => return Ok(()),
            };
            Err(SettingError::new(format!("properties.{key}"), problem))
        })?;
        // Without brokers of its own it also inherits properties, which are not known yet.
        if self.brokers.is_some() {
            Login::new(self.properties.exposed()).map_err(|error| error.within("properties"))?;
        }
        Ok(())
    }

    /// librdkafka's consumer blocks, so it gets a thread of its own.
    fn start(
        &self,
        pipeline: Pipeline,
        context: &SourceContext,
        running: &mut RunningSources,
    ) -> Result<(), StartError> {
        let cluster = context.kafka.as_ref();
        let inherited = cluster.filter(|_| self.brokers.is_none());
        let brokers = self.brokers.clone().or(inherited.map(|cluster| cluster.brokers.clone()));
        let brokers = brokers.ok_or("a Kafka source needs `brokers`, or a `[kafka]` table to take them from")?;
        let prefix = cluster.map_or("wearline", |cluster| &cluster.prefix);
        let own_topics =
            cluster.filter(|cluster| cluster.brokers == brokers).map(|_| own_topics(prefix)).unwrap_or_default();
        if let Some(own) = self.topics.iter().find(|topic| own_topics.contains(topic)) {
            return Err(format!("{own} is one of Wearline's own topics; remove it from `topics`").into());
        }
        let group = self.group.clone().unwrap_or_else(|| format!("{prefix}.source.{}", pipeline.name()));
        let mut config = ClientConfig::new();
        let shared =
            inherited.iter().flat_map(|cluster| &cluster.properties).map(|(key, value)| (&key[..], &value[..]));
        let users = shared.chain(self.properties.exposed()).collect::<Vec<_>>();
        let login = Login::new(users.iter().copied())
            .map_err(|error| format!("`properties.{}`: {}", error.key, error.problem))?;
        for (key, value) in DEFAULT_PROPERTIES.into_iter().chain(users).chain(FIXED_PROPERTIES) {
            config.set(key, value);
        }
        config.set("bootstrap.servers", &brokers).set("group.id", group).set_log_level(RDKafkaLogLevel::Warning);
        let reader = KafkaReader::new(&config, login, brokers, self.topics.clone(), own_topics, &pipeline)
            .map_err(without_values)?;
        let (alive, ended) = oneshot::channel::<()>();
        let stop = context.stop.clone();
        std::thread::Builder::new().name(format!("source {}", pipeline.name())).spawn(move || {
            reader.run(&stop);
            drop(alive);
        })?;
        running.spawn(async move { drop(ended.await) });
        Ok(())
    }

    fn set_topics(&mut self, topics: Vec<String>) -> Result<(), String> {
        self.topics = topics;
        Ok(())
    }

    fn topics(&self) -> &[String] {
        &self.topics
    }

    /// A regular expression is assumed to match, since only librdkafka can evaluate it.
    fn subscribes_to(&self, topic: &str) -> bool {
        self.topics.iter().any(|name| name == topic || name.starts_with('^'))
    }

    fn needs_kafka_table(&self) -> bool {
        self.brokers.is_none()
    }

    fn misplaced_key(&self, given: &[&str], is_selected: bool) -> Option<SettingError> {
        // An empty `properties` changes nothing, so any source may have it.
        let is_set = |key: &str| key != "properties" || self.properties.exposed().next().is_some();
        let key = given.iter().find(|key| !is_selected && is_set(key))?;
        Some(SettingError::new(*key, "belongs only to a source of kind \"kafka\""))
    }
}

fn check_topic(name: &str) -> Result<(), &'static str> {
    let is_legal = |byte: u8| byte.is_ascii_alphanumeric() || b"._-".contains(&byte);
    let is_pattern = name.starts_with('^') && !name.contains('\0');
    if is_pattern || (1..=249).contains(&name.len()) && name.bytes().all(is_legal) {
        return Ok(());
    }
    Err("a Kafka topic has only letters, digits, `.`, `_` and `-`; a regular expression begins with `^`")
}

/// rdkafka's own text for a refused property quotes the value, which may be a password.
fn without_values(error: KafkaError) -> String {
    match error {
        KafkaError::ClientConfig(_, reason, _, value) => reason.replace(&format!(" \"{value}\""), ""),
        other => other.to_string(),
    }
}

fn own_topics(prefix: &str) -> Vec<String> {
    ["events", "state", "alerts", "projections", "rejects"].map(|name| format!("{prefix}.{name}")).to_vec()
}
