//! Properties that are passed on to librdkafka.

use std::collections::BTreeMap;

use serde::{Deserialize, Deserializer};
use serde_json::Value;

use crate::Secret;

/// librdkafka's properties by name. Any value may be a password.
#[derive(Clone, Debug, Default)]
pub struct Properties(BTreeMap<String, Secret>);

impl Properties {
    /// Each name with its value in plain text.
    pub fn exposed(&self) -> impl Iterator<Item = (&str, &str)> {
        self.0.iter().map(|(key, value)| (key.as_str(), value.expose()))
    }

    /// TOML reads an unquoted `sasl.username` as nested tables, and users write numbers and booleans bare.
    fn add(&mut self, key: String, value: Value) {
        match value {
            Value::Object(table) => {
                table.into_iter().for_each(|(inner, value)| self.add(format!("{key}.{inner}"), value))
            }
            Value::String(text) => drop(self.0.insert(key, Secret::new(text))),
            other => drop(self.0.insert(key, Secret::new(other.to_string()))),
        }
    }
}

impl<'de> Deserialize<'de> for Properties {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Properties, D::Error> {
        let mut properties = Properties::default();
        for (key, value) in BTreeMap::<String, Value>::deserialize(deserializer)? {
            properties.add(key, value);
        }
        Ok(properties)
    }
}
