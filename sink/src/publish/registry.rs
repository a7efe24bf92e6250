//! The kinds of sink that this build has.

use std::fmt;

use serde::de::{Deserialize, Deserializer, MapAccess, Visitor};

use super::settings::{Registration, SinkSettings};

/// The first is the kind of a sink that has no `kind`, and no `url` that tells it.
fn kinds<'de, M: MapAccess<'de>>() -> Vec<Registration<'de, M>> {
    vec![
        #[cfg(feature = "mqtt")]
        Registration::of::<super::mqtt::MqttPublisher>(),
        #[cfg(feature = "webhook")]
        Registration::of::<super::webhook::WebhookPublisher>(),
    ]
}

impl<'de> Deserialize<'de> for SinkSettings {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<SinkSettings, D::Error> {
        struct TableVisitor;

        impl<'de> Visitor<'de> for TableVisitor {
            type Value = SinkSettings;

            fn expecting(&self, f: &mut fmt::Formatter) -> fmt::Result {
                f.write_str("struct SinkSettings")
            }

            fn visit_map<M: MapAccess<'de>>(self, table: M) -> Result<SinkSettings, M::Error> {
                SinkSettings::read(table, &kinds())
            }
        }

        deserializer.deserialize_map(TableVisitor)
    }
}
