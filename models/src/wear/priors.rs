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

    fn entry(&mut self, key: &Key) -> &mut Entry {
        let position = self.entries.iter().position(|entry| entry.key == *key).unwrap_or_else(|| {
            self.entries.push(Entry { key: key.clone(), index: None, lives: None });
            self.entries.len() - 1
        });
        &mut self.entries[position]
    }
}
