//! Settings as the file has them, to find the keys in which two versions differ.

use std::collections::BTreeSet;

use toml::{Table, Value};

/// A table of the settings file, with its variables filled in. It holds secrets, so it can only be compared.
#[derive(Clone, Default, PartialEq)]
pub struct WrittenTable(pub(crate) Table);

impl WrittenTable {
    /// The tables of a list such as `[[sink]]`, in the order of the file.
    pub fn entries(&self, key: &str) -> Vec<WrittenTable> {
        let entries = self.0.get(key).and_then(Value::as_array).into_iter().flatten();
        entries.map(|entry| WrittenTable(entry.as_table().cloned().unwrap_or_default())).collect()
    }

    /// Whether the file sets this key.
    pub fn has(&self, key: &str) -> bool {
        self.0.contains_key(key)
    }

    /// The same table with only the keys that `is_wanted`.
    pub fn filtered(&self, is_wanted: impl Fn(&str) -> bool) -> WrittenTable {
        WrittenTable(self.0.clone().into_iter().filter(|(key, _)| is_wanted(key)).collect())
    }

    /// The keys that only one of the two sets, or that have other values, such as `kafka.brokers`. They are sorted.
    pub fn changed_keys(&self, other: &WrittenTable) -> Vec<String> {
        changed_keys(&self.0, &other.0)
    }
}

fn changed_keys(first: &Table, second: &Table) -> Vec<String> {
    let keys: BTreeSet<_> = first.keys().chain(second.keys()).collect();
    let changes = |key: &String| match (first.get(key), second.get(key)) {
        (Some(Value::Table(first)), Some(Value::Table(second))) => {
            changed_keys(first, second).into_iter().map(|inner| format!("{key}.{inner}")).collect()
        }
        (first, second) if first == second => Vec::new(),
        _ => vec![key.clone()],
    };
    keys.into_iter().flat_map(changes).collect()
}
