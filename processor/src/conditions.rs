//! `conditions`: the parameters that others follow, and their values window by window.

use std::collections::{BTreeMap, VecDeque};
use std::sync::Arc;

use minicbor::{Decode, Encode};
use wearline_models::load::{LoadPrior, LoadResponse};
use wearline_models::wear::{Key, Priors};
use wearline_schemas::plant::{PlantSettings, matches};
use wearline_schemas::{Span, Time};

use crate::hash::hash_parts;

/// A parameter may lag this many windows behind its conditions, as in a backlog that is sent tag by tag.
const KEPT_WINDOWS: usize = 64;
/// A condition that has kept a rhythm for this many windows is missing after this many of its longest gaps.
const RHYTHM_WINDOWS: usize = 16;
const MISSED_GAPS: i64 = 3;

/// What one parameter follows.
#[derive(Debug, Default)]
pub(crate) struct ConditionsSpec {
    /// The entry of the settings that names the conditions.
    pub key: Key,
    /// As in the settings.
    pub names: Vec<String>,
    pub fleet: Option<LoadResponse>,
    /// The largest effect in the fleet's response.
    pub fleet_range: f64,
    pub hash: u64,
}

/// Every entry of the settings that has conditions.
pub(crate) struct ConditionsTable {
    entries: BTreeMap<Key, Arc<ConditionsSpec>>,
    /// For the parameters of an entry whose response the priors hold.
    learned: BTreeMap<(Key, String), Arc<ConditionsSpec>>,
}

impl ConditionsTable {
    pub(crate) fn new(settings: &PlantSettings, priors: &Priors) -> ConditionsTable {
        let spec = |key: &Key, names: &[String], fleet: Option<&LoadResponse>| {
            let mut learned = Vec::new();
            fleet.iter().for_each(|fleet| crate::cbor::append(*fleet, &mut learned));
            let parts: Vec<&[u8]> = names.iter().map(String::as_bytes).chain([&learned[..]]).collect();
            Arc::new(ConditionsSpec {
                hash: hash_parts(&parts),
                key: key.clone(),
                names: names.to_vec(),
                fleet: fleet.cloned(),
                fleet_range: fleet.map_or(0.0, LoadResponse::range),
            })
        };
        let parameters =
            settings.parameter.iter().map(|each| (&each.machine, &each.element, &each.name, &each.conditions));
        let indexes = settings.index.iter().map(|each| (&each.machine, &each.element, &each.name, &each.conditions));
        let mut entries = BTreeMap::new();
        for (machine, element, name, names) in parameters.chain(indexes).filter(|(.., names)| !names.is_empty()) {
            let key = Key { machine: machine.clone(), element: element.clone(), name: name.clone() };
            entries.insert(key.clone(), spec(&key, names, None));
        }
        let fits = |prior: &&LoadPrior| {
            entries.get(&prior.key).is_some_and(|entry| entry.names == prior.conditions)
                && prior.response.is_valid(prior.conditions.len())
        };
        let learned = priors.loads().iter().filter(fits).map(|prior| {
            ((prior.key.clone(), prior.parameter.clone()), spec(&prior.key, &prior.conditions, Some(&prior.response)))
        });
        ConditionsTable { learned: learned.collect(), entries }
    }

    /// What a parameter follows under an entry. An entry for `*` also matches its own conditions, which follow nothing.
    pub(crate) fn of(&self, key: Key, element: &str, parameter: &str) -> Option<Arc<ConditionsSpec>> {
        let entry = self.entries.get(&key).filter(|entry| !entry.names(element, (element, parameter)))?;
        Some(self.learned.get(&(key, parameter.to_owned())).unwrap_or(entry).clone())
    }

    pub(crate) fn is_condition(&self, machine: &str, element: &str, parameter: &str) -> bool {
        self.entries.values().any(|entry| {
            let own_element = if matches(&entry.key.element, element) { element } else { "" };
            matches(&entry.key.machine, machine) && entry.names(own_element, (element, parameter))
        })
    }
}

impl ConditionsSpec {
    /// Whether, for a follower on `element`, one of the names stands for this element and parameter.
    fn names(&self, element: &str, condition: (&str, &str)) -> bool {
        self.names.iter().flat_map(|name| meanings(name, element)).any(|meaning| meaning == condition)
    }
}

/// The elements and parameters that a name in `conditions` can stand for. Names may hold a slash themselves.
pub(crate) fn meanings<'a>(name: &'a str, element: &'a str) -> impl Iterator<Item = (&'a str, &'a str)> {
    [(element, name)].into_iter().chain(name.match_indices('/').map(move |(at, _)| (&name[..at], &name[at + 1..])))
}

/// The conditions during one window.
#[derive(Clone, Debug, Default, PartialEq, Encode, Decode)]
pub(crate) enum Load {
    /// One of them has never had a reading.
    #[default]
    #[n(0)]
    Missing,
    /// One of them has no value for that time.
    #[n(1)]
    Unknown,
    #[n(2)]
    Known(#[n(0)] Vec<f64>),
}

#[derive(Clone, Copy, Debug, Encode, Decode)]
#[cbor(array)]
struct WindowSum {
    #[n(0)]
    start: Time,
    #[n(1)]
    sum: f64,
    #[n(2)]
    readings: u32,
    #[n(3)]
    last: f64,
}

/// The latest windows of one condition, oldest first.
#[derive(Clone, Debug, Default, Encode, Decode)]
#[cbor(map)]
pub(crate) struct ConditionWindows {
    #[cbor(n(0), default)]
    windows: VecDeque<WindowSum>,
    /// The longest time between two windows. A tag that reports on change has long ones.
    #[cbor(n(1), default)]
    longest_gap: Span,
}

impl ConditionWindows {
    pub(crate) fn add(&mut self, time: Time, value: f64, window: Span) {
        let start = time.floor(window);
        let at = self.windows.partition_point(|each| each.start < start);
        match self.windows.get_mut(at).filter(|each| each.start == start) {
            Some(each) => {
                (each.sum, each.readings, each.last) = (each.sum + value, each.readings.saturating_add(1), value)
            }
            None => {
                let gap = self.windows.back().map_or(Span::ZERO, |last| start - last.start);
                self.longest_gap = self.longest_gap.max(gap);
                self.windows.insert(at, WindowSum { start, sum: value, readings: 1, last: value });
                if self.windows.len() > KEPT_WINDOWS {
                    self.windows.pop_front();
                }
            }
        }
    }

    pub(crate) fn last(&self) -> Option<f64> {
        self.windows.back().map(|window| window.last)
    }

    /// The mean in the window that holds `time`, or else the last value before it.
    pub(crate) fn value_at(&self, time: Time, window: Span) -> Option<f64> {
        let start = time.floor(window);
        let found = self.windows.get(self.windows.partition_point(|each| each.start <= start).checked_sub(1)?)?;
        if found.start == start {
            return Some(found.sum / f64::from(found.readings));
        }
        let is_overdue = (start - found.start).micros() / MISSED_GAPS > self.longest_gap.micros();
        (self.windows.len() < RHYTHM_WINDOWS || !is_overdue).then_some(found.last)
    }
}
