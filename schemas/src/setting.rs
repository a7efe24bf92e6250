//! The error from validating any table of the settings.

/// A setting that has the right type but an invalid value.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[error("`{key}`: {problem}")]
pub struct SettingError {
    /// A path such as `parameter[2].limit`, with indexes from 0. It is used to find the line in the file.
    pub key: String,
    /// What is wrong, and how to fix it.
    pub problem: String,
}

impl SettingError {
    /// `key` is relative to the table that is being checked. Callers add the rest with [`SettingError::within`].
    pub fn new(key: impl Into<String>, problem: impl Into<String>) -> SettingError {
        SettingError { key: key.into(), problem: problem.into() }
    }

    /// Prefixes the key with its table, such as `source[0]`.
    pub fn within(self, table: &str) -> SettingError {
        let key = if self.key.is_empty() { table.to_owned() } else { format!("{table}.{}", self.key) };
        SettingError { key, ..self }
    }
}
