//! `[kafka]`.

use serde::Deserialize;
use wearline_common::Properties;
use wearline_kafka::Login;
use wearline_schemas::SettingError;

use super::record_size::MIN_RECORD_BYTES;

/// The guarantees rest on these.
const RESERVED: [&str; 11] = [
    "acks",
    "auto.offset.reset",
    "enable.auto.commit",
    "enable.idempotence",
    "enable.partition.eof",
    "group.id",
    "group.instance.id",
    "group.protocol",
    "isolation.level",
    "request.required.acks",
    "transactional.id",
];

/// The `[kafka]` table of the settings.
#[derive(Clone, Debug, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct KafkaSettings {
    /// Bootstrap servers, separated by commas.
    pub brokers: String,
    /// The start of each topic's name, and the name of the consumer group.
    pub prefix: String,
    /// For the topics that Wearline creates. Raising it later adds partitions to them.
    pub partitions: i32,
    /// For the topics that Wearline creates. `None` is the broker's default.
    pub replication_factor: Option<i32>,
    /// How outputs are encoded.
    pub format: Format,
    /// Passed on to librdkafka.
    pub properties: Properties,
}

/// The encoding of the output topics.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum Format {
    /// One JSON object in each record.
    Json,
    /// Confluent's framing if there is a schema registry, and single-object encoding if not.
    Avro,
    /// As [`Format::Avro`], with schemas that also have the fields added since release 1.
    #[serde(rename = "avro-2")]
    Avro2,
}

impl Default for KafkaSettings {
    fn default() -> KafkaSettings {
        KafkaSettings {
            brokers: "127.0.0.1:9092".to_owned(),
            prefix: "wearline".to_owned(),
            partitions: 12,
            replication_factor: None,
            format: Format::Json,
            properties: Properties::default(),
        }
    }
}

impl KafkaSettings {
    /// Contacts nothing. The error's key is one of this table.
    pub fn check(&self) -> Result<(), SettingError> {
        let is_legal = |byte: u8| byte.is_ascii_alphanumeric() || b"._-".contains(&byte);
        if self.brokers.trim().is_empty() {
            return Err(SettingError::new("brokers", "is empty; give one or more, like \"kafka-1:9092,kafka-2:9092\""));
        }
        if !(1..=200).contains(&self.prefix.len()) || !self.prefix.bytes().all(is_legal) {
            return Err(SettingError::new(
                "prefix",
                "starts topics' names, so it takes 1 to 200 of a-z, A-Z, 0-9, `.`, `_` and `-`",
            ));
        }
        if !(1..=10_000).contains(&self.partitions) {
            return Err(SettingError::new("partitions", "must be between 1 and 10000"));
        }
        if self.replication_factor.is_some_and(|copies| !(1..=100).contains(&copies)) {
            return Err(SettingError::new(
                "replication_factor",
                "must be between 1 and 100; leave it out for the broker's default",
            ));
        }
        for (key, value) in self.properties.exposed() {
            let refuse = |problem: String| Err(SettingError::new(format!("properties.{key}"), problem));
            if RESERVED.contains(&key) {
                return refuse("Wearline's guarantees depend on this property; remove it".to_owned());
            }
            wearline_kafka::check_property(key, value).or_else(refuse)?;
        }
        if self.number("message.max.bytes").is_some_and(|bytes| bytes < MIN_RECORD_BYTES) {
            let problem =
                format!("must be at least {MIN_RECORD_BYTES}; leave it out, and Wearline uses its topics' limit");
            return Err(SettingError::new("properties.message.max.bytes", problem));
        }
        self.login().map(drop)
    }

    pub(super) fn login(&self) -> Result<Login, SettingError> {
        Login::new(self.properties.exposed()).map_err(|error| error.within("properties"))
    }

    /// The value of a property, if the user has set it to a number.
    pub(super) fn number(&self, property: &str) -> Option<usize> {
        self.properties.exposed().find(|(key, _)| *key == property)?.1.parse().ok()
    }

    /// The full name of one of Wearline's topics, such as `events`.
    pub fn topic(&self, name: &str) -> String {
        format!("{}.{name}", self.prefix)
    }
}
