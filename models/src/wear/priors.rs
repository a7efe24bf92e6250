//! The file that `wearline learn` writes.

use std::sync::Arc;

use serde::{Deserialize, Deserializer, Serialize, de};

use super::calibration::Calibration;
use super::{Fleet, IndexWeights, Life};
use crate::lifetime::LifetimePrior;
use crate::load::LoadPrior;

/// A file keeps the version of release 1, which can then read it, until it holds something that came later.
const FIRST_VERSION: u32 = 1;
const NEWEST_VERSION: u32 = 2;

/// Names a `[[parameter]]` or `[[index]]` entry of the settings. The machines that it matches are a fleet.
#[derive(Clone, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Key {
    /// The entry's `machine` pattern, as written.
    pub machine: String,
    /// The entry's `element` pattern, as written.
    pub element: String,
    /// The entry's `name`, as written.
    pub name: String,
}

/// The learned lives and index weights, by entry of the settings. Its serde form is the priors file.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Priors {
    #[serde(deserialize_with = "known_version")]
    version: u32,
    #[serde(deserialize_with = "calibrated_entries")]
    entries: Vec<PriorsEntry>,
    #[serde(default, skip_serializing_if = "Vec::is_empty", deserialize_with = "valid_lifetimes")]
    lifetimes: Vec<LifetimePrior>,
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    loads: Vec<LoadPrior>,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
struct PriorsEntry {
    key: Key,
    /// A description of the settings under which it was learned.
    learned_for: Option<String>,
    index: Option<IndexWeights>,
    lives: Option<Fleet>,
    /// That of `lives`, whose own serde form is a plain list.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    calibration: Option<Arc<Calibration>>,
}

/// Serialises to nothing while it is empty.
#[derive(Serialize)]
struct UnlessEmpty<T> {
    #[serde(skip_serializing_if = "Vec::is_empty")]
    items: Vec<T>,
}

fn calibrated_entries<'de, D: Deserializer<'de>>(deserializer: D) -> Result<Vec<PriorsEntry>, D::Error> {
    let mut entries = Vec::<PriorsEntry>::deserialize(deserializer)?;
    for PriorsEntry { key, lives, calibration, .. } in &mut entries {
        if calibration.as_ref().is_some_and(|calibration| !calibration.is_valid()) {
            let name = &key.name;
            return Err(de::Error::custom(format_args!(
                "the calibration of `{name}` is damaged; run `wearline learn` again"
            )));
        }
        lives.iter_mut().for_each(|fleet| fleet.calibration.clone_from(calibration));
    }
    Ok(entries)
}

fn known_version<'de, D: Deserializer<'de>>(deserializer: D) -> Result<u32, D::Error> {
    match u32::deserialize(deserializer)? {
        version @ FIRST_VERSION..=NEWEST_VERSION => Ok(version),
        other => Err(de::Error::custom(format_args!(
            "these priors have version {other} and this release reads up to version {NEWEST_VERSION}; run \
             `wearline learn` again"
        ))),
    }
}

fn valid_lifetimes<'de, D: Deserializer<'de>>(deserializer: D) -> Result<Vec<LifetimePrior>, D::Error> {
    let lifetimes = Vec::<LifetimePrior>::deserialize(deserializer)?;
    match lifetimes.iter().find(|prior| !prior.lifetime.is_valid()) {
        Some(prior) => Err(de::Error::custom(format_args!(
            "the figures of the lifetime of {:?} must be above 0; run `wearline learn` again",
            prior.element
        ))),
        None => Ok(lifetimes),
    }
}

impl Default for Priors {
    fn default() -> Priors {
        Priors { version: FIRST_VERSION, entries: Vec::new(), lifetimes: Vec::new(), loads: Vec::new() }
    }
}

impl Priors {
    /// The lives learned for an entry, if any.
    pub fn fleet(&self, key: &Key) -> Option<&Fleet> {
        self.entries.iter().find(|entry| entry.key == *key)?.lives.as_ref()
    }

    /// The entries that have lives or weights.
    pub fn keys(&self) -> impl Iterator<Item = &Key> {
        self.entries.iter().map(|entry| &entry.key)
    }

    /// The weights learned for an `[[index]]` entry, if any.
    pub fn index(&self, key: &Key) -> Option<&IndexWeights> {
        self.entries.iter().find(|entry| entry.key == *key)?.index.as_ref()
    }

    /// Adds or replaces an entry's lives.
    pub fn set_fleet(&mut self, key: &Key, fleet: Fleet) {
        if fleet.calibration.is_some() {
            self.version = NEWEST_VERSION;
        }
        let entry = self.entry(key);
        (entry.calibration, entry.lives) = (fleet.calibration.clone(), Some(fleet));
    }

    /// Adds or replaces an entry's weights.
    pub fn set_index(&mut self, key: &Key, weights: IndexWeights) {
        self.entry(key).index = Some(weights);
    }

    /// How each fleet's parameters follow their conditions.
    pub fn loads(&self) -> &[LoadPrior] {
        &self.loads
    }

    /// Adds one parameter's response to its conditions.
    pub fn add_load(&mut self, load: LoadPrior) {
        self.version = NEWEST_VERSION;
        self.loads.push(load);
    }

    /// The learned lifetimes. For an element that several fit, the first applies.
    pub fn lifetimes(&self) -> &[LifetimePrior] {
        &self.lifetimes
    }

    /// Adds a lifetime after the others, unless it is among them.
    pub fn add_lifetime(&mut self, lifetime: LifetimePrior) {
        self.version = NEWEST_VERSION;
        if !self.lifetimes.contains(&lifetime) {
            self.lifetimes.push(lifetime);
        }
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

    /// The entries as plain tuples, for a hash that must not change when a later release adds a field.
    pub fn hashed_fields(&self) -> impl Serialize {
        // The patterns name every field, so a new one does not compile until it is handled here. It must add no bytes
        // while it has its default.
        let life = |Life { length, finished, wear, overrun }: &Life| (*length, *finished, *wear, *overrun);
        let entries = self.entries.iter().map(|PriorsEntry { key, learned_for, index, lives, calibration: _ }| {
            let Key { machine, element, name } = key;
            let index = index.as_ref().map(|IndexWeights { offset, weights }| (offset, weights));
            let lives = lives.as_ref().map(|fleet| fleet.lives.iter().map(life).collect::<Vec<_>>());
            (machine, element, name, learned_for, index, lives)
        });
        let calibrations = self.entries.iter().filter_map(|entry| Some((&entry.key, entry.calibration.as_ref()?)));
        // The leading 1 is the file version of release 1.
        (1u32, entries.collect::<Vec<_>>(), UnlessEmpty { items: calibrations.collect() })
    }

    fn entry(&mut self, key: &Key) -> &mut PriorsEntry {
        let position = self.entries.iter().position(|entry| entry.key == *key).unwrap_or_else(|| {
            self.entries.push(PriorsEntry {
                key: key.clone(),
                learned_for: None,
                index: None,
                lives: None,
                calibration: None,
            });
            self.entries.len() - 1
        });
        &mut self.entries[position]
    }
}
