//! Aliases of the items in [`writer`](crate::writer), under the names that the commands import.

pub use crate::writer::{
    EventWriter as Outlet, KafkaWriter as Kafka, MqttWriter as Mqtt, RateLimitedWriter as Paced,
    StdoutWriter as StandardOutput,
};
