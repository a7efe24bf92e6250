//! The file that `wearline learn` writes.

use serde::{Deserialize, Deserializer, Serialize, de};

use super::{Fleet, IndexWeights};

const VERSION: u32 = 1;

/// Names a `[[parameter]]` or `[[index]]` entry of the settings. The machines that it matches are a fleet.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Key {
    pub machine: String,
    pub element: String,
    pub name: String,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Priors {
    #[serde(deserialize_with = "known_version")]
    version: u32,
    entries: Vec<Entry>,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
struct Entry {
    key: Key,
    /// The settings that gave the lives their scale and their length, in words.
    learned_for: Option<String>,
    index: Option<IndexWeights>,
    lives: Option<Fleet>,
}

fn known_version<'de, D: Deserializer<'de>>(deserializer: D) -> Result<u32, D::Error> {
    match u32::deserialize(deserializer)? {
        VERSION => Ok(VERSION),
        other => Err(de::Error::custom(format_args!(
            "these priors have version {other} and this release reads version {VERSION}; run `wearline learn` again"
        ))),
    }
}

impl Default for Priors {
    fn default() -> Priors {
        Priors { version: VERSION, entries: Vec::new() }
    }
}

impl Priors {
    pub fn fleet(&self, key: &Key) -> Option<&Fleet> {
        self.entries.iter().find(|entry| entry.key == *key)?.lives.as_ref()
    }

    pub fn index(&self, key: &Key) -> Option<&IndexWeights> {
        self.entries.iter().find(|entry| entry.key == *key)?.index.as_ref()
    }

    pub fn set_fleet(&mut self, key: &Key, fleet: Fleet) {
        self.entry(key).lives = Some(fleet);
    }

    pub fn set_index(&mut self, key: &Key, weights: IndexWeights) {
        self.entry(key).index = Some(weights);
    }

    /// Notes the settings under which an entry was learned, if there is such an entry.
    pub fn set_learned_for(&mut self, key: &Key, settings: String) {
        if let Some(entry) = self.entries.iter_mut().find(|entry| entry.key == *key) {
            entry.learned_for = Some(settings);
        }
    }

    /// Keeps the entries that `keep` accepts, given their keys and the settings under which they were learned.
    pub fn retain(&mut self, mut keep: impl FnMut(&Key, Option<&str>) -> bool) {
        self.entries.retain(|entry| keep(&entry.key, entry.learned_for.as_deref()));
    }

    fn entry(&mut self, key: &Key) -> &mut Entry {
        let position = self.entries.iter().position(|entry| entry.key == *key).unwrap_or_else(|| {
            self.entries.push(Entry { key: key.clone(), learned_for: None, index: None, lives: None });
            self.entries.len() - 1
        });
        &mut self.entries[position]
    }
}
