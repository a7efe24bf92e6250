//! The hash of the settings that decide what one machine's history means. When it changes, the machine is rebuilt.

use wearline_models::wear::Priors;
use wearline_schemas::plant::{PlantSettings, matches};

use super::stable_hash;

pub(crate) struct HistoryHashes {
    /// Of the settings that all machines share.
    shared: u64,
    /// The pattern and the hash of each entry.
    entries: Vec<(String, u64)>,
}

impl HistoryHashes {
    pub(crate) fn new(settings: &PlantSettings, priors: &Priors) -> HistoryHashes {
        let PlantSettings { window, timezone, downtime, intensity, alerts, machine, parameter, index, symptom, task } =
            settings;
        // Priors change a forecast as it is made. Only conditions and an index's weights change what is remembered.
        let priors = stable_hash(priors);
        let with_priors = |hash: u64, uses_them: bool| if uses_them { stable_hash(&(hash, priors)) } else { hash };
        let entries = (machine.iter().map(|it| (&it.name, stable_hash(it))))
            .chain(parameter.iter().map(|it| (&it.machine, with_priors(stable_hash(it), !it.conditions.is_empty()))))
            .chain(index.iter().map(|it| (&it.machine, with_priors(stable_hash(it), true))))
            .chain(symptom.iter().map(|it| (&it.machine, stable_hash(it))))
            .chain(task.iter().map(|it| (&it.machine, stable_hash(it))));
        HistoryHashes {
            shared: stable_hash(&((window, timezone), (downtime, (intensity, alerts)))),
            entries: entries.map(|(pattern, hash)| (pattern.clone(), hash)).collect(),
        }
    }

    pub(crate) fn of(&self, machine: &str) -> u64 {
        let own = self.entries.iter().filter(|(pattern, _)| matches(pattern, machine));
        own.fold(self.shared, |hash, (_, entry)| stable_hash(&(hash, *entry)))
    }
}
