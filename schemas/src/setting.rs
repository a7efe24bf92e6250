//! The error that checking the plant model, or any other table of the settings, gives.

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
