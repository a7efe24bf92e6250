//! `[kafka]`.

use rdkafka::ClientConfig;
use rdkafka::error::KafkaError;
use serde::Deserialize;
use wearline_common::Properties;
use wearline_schemas::SettingError;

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

#[derive(Clone, Debug, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct KafkaSettings {
    pub brokers: String,
    pub prefix: String,
    pub partitions: i32,
    pub replication_factor: Option<i32>,
    pub format: Format,
    pub properties: Properties,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum Format {
    Json,
    Avro,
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
            match ClientConfig::new().set(key, value).create_native_config() {
                Ok(_) => {}
                Err(KafkaError::ClientConfig(_, reason, ..)) => {
                    return refuse(format!("librdkafka refuses it: {}", reason.replace(&format!("\"{value}\""), "")));
                }
                Err(_) => return refuse("holds a zero byte; remove it".to_owned()),
            }
        }
        Ok(())
    }

    pub fn topic(&self, name: &str) -> String {
        format!("{}.{name}", self.prefix)
    }
}
