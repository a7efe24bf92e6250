//! A source that reads other people's Kafka topics: its settings, and its start.

mod reader;

use rdkafka::ClientConfig;
use rdkafka::config::RDKafkaLogLevel;
use rdkafka::error::KafkaError;
use tokio::sync::oneshot;
use wearline_schemas::SettingError;

use super::intake::Intake;
use super::{SourceContext, SourceSettings, StartError};
use reader::Reader;

/// The user's properties override these.
const TUNING: [(&str, &str); 10] = [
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
const FIXED: [(&str, &str); 3] =
    [("enable.auto.commit", "true"), ("enable.auto.offset.store", "false"), ("enable.partition.eof", "false")];

pub(super) fn check_topic(name: &str) -> Result<(), &'static str> {
    let is_legal = |byte: u8| byte.is_ascii_alphanumeric() || b"._-".contains(&byte);
    let is_pattern = name.starts_with('^') && !name.contains('\0');
    if is_pattern || (1..=249).contains(&name.len()) && name.bytes().all(is_legal) {
        return Ok(());
    }
    Err("a Kafka topic has only letters, digits, `.`, `_` and `-`; a regular expression begins with `^`")
}

pub(super) fn check(source: &SourceSettings) -> Result<(), SettingError> {
    if source.topics.is_empty() {
        return Err(SettingError::new("topics", "name at least one, as in topics = [\"plant.telemetry\"]"));
    }
    for (key, text) in [("brokers", &source.brokers), ("group", &source.group)] {
        if text.as_ref().is_some_and(|text| text.trim().is_empty() || text.contains('\0')) {
            return Err(SettingError::new(key, "is empty or not text; fill it in, or leave it out"));
        }
    }
    source.properties.exposed().try_for_each(|(key, value)| {
        let problem = match ClientConfig::new().set(key, value).create_native_config() {
            _ if key == "group.id" || key == "bootstrap.servers" => "set `group` and `brokers` instead".to_owned(),
            _ if FIXED.iter().any(|(fixed, _)| *fixed == key) => "records could be lost with it; remove it".to_owned(),
            Err(error) => without_values(error),
            Ok(_) => return Ok(()),
        };
        Err(SettingError::new(format!("properties.{key}"), problem))
    })
}

/// rdkafka's own text for a refused property quotes the value, which may be a password.
fn without_values(error: KafkaError) -> String {
    match error {
        KafkaError::ClientConfig(_, reason, _, value) => reason.replace(&format!(" \"{value}\""), ""),
        other => other.to_string(),
    }
}

/// Starts the source's thread, and returns a future for its end.
pub(super) fn start(
    source: &SourceSettings,
    surroundings: &SourceContext,
    intake: Intake,
) -> Result<impl Future<Output = ()> + use<>, StartError> {
    let home = surroundings.kafka.as_ref();
    let inherited = home.filter(|_| source.brokers.is_none());
    let brokers = source.brokers.clone().or(inherited.map(|home| home.brokers.clone()));
    let brokers = brokers.ok_or("a Kafka source needs `brokers`, or a `[kafka]` table to take them from")?;
    let prefix = home.map_or("wearline", |home| &home.prefix);
    let own_topics = home.filter(|home| home.brokers == brokers).map(|_| own_topics(prefix)).unwrap_or_default();
    if let Some(own) = source.topics.iter().find(|topic| own_topics.contains(topic)) {
        return Err(format!("{own} is one of Wearline's own topics; remove it from `topics`").into());
    }
    let group = source.group.clone().unwrap_or_else(|| format!("{prefix}.source.{}", source.name()));
    let mut config = ClientConfig::new();
    let shared = inherited.iter().flat_map(|home| &home.properties).map(|(key, value)| (&key[..], &value[..]));
    for (key, value) in TUNING.into_iter().chain(shared).chain(source.properties.exposed()).chain(FIXED) {
        config.set(key, value);
    }
    config.set("bootstrap.servers", &brokers).set("group.id", group).set_log_level(RDKafkaLogLevel::Warning);
    let reader = Reader::new(&config, brokers, source.topics.clone(), own_topics, intake).map_err(without_values)?;
    let (alive, ended) = oneshot::channel::<()>();
    let stop = surroundings.stop.clone();
    std::thread::Builder::new().name(format!("source {}", source.name())).spawn(move || {
        reader.run(&stop);
        drop(alive);
    })?;
    Ok(async move { drop(ended.await) })
}

fn own_topics(prefix: &str) -> Vec<String> {
    ["events", "state", "alerts", "projections", "rejects"].map(|name| format!("{prefix}.{name}")).to_vec()
}
