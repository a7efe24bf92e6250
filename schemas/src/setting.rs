//! What every table of the settings has in common.

use std::fmt;

use serde::{Deserialize, Deserializer, de};

/// A setting that parses but makes no sense.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[error("`{key}`: {problem}")]
pub struct SettingError {
    /// A path such as `parameter[2].limit`, counted from 0, by which the line is found.
    pub key: String,
    /// The cause and the cure.
    pub problem: String,
}

impl SettingError {
    pub fn new(key: impl Into<String>, problem: impl Into<String>) -> SettingError {
        SettingError { key: key.into(), problem: problem.into() }
    }

    /// Puts the key inside a table, such as `source[0]`.
    pub fn within(self, table: &str) -> SettingError {
        let key = if self.key.is_empty() { table.to_owned() } else { format!("{table}.{}", self.key) };
        SettingError { key, ..self }
    }
}

/// Text that must not reach a log, an error or the API.
#[derive(Clone, PartialEq, Eq)]
pub struct Secret(String);

impl Secret {
    pub fn new(text: impl Into<String>) -> Secret {
        Secret(text.into())
    }

    pub fn expose(&self) -> &str {
        &self.0
    }
}

impl fmt::Debug for Secret {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("(secret)")
    }
}

impl<'de> Deserialize<'de> for Secret {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Secret, D::Error> {
        // serde's own message would quote the value.
        String::deserialize(deserializer).map(Secret).map_err(|_| de::Error::custom("expected text in quotes"))
    }
}
