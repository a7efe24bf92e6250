//! The signals in some events, found without running any model.

use std::collections::BTreeMap;

use wearline_schemas::plant::matches;
use wearline_schemas::{Body, Event, Notice, Time};

use super::{NearMisses, Period, SeenSignal};
use crate::plant::Plant;

/// The time of the newest reading, by element and parameter.
type MachineSignals = BTreeMap<String, BTreeMap<String, Time>>;

/// Collects the names of readings. It keeps the first million signals.
#[derive(Debug, Default)]
pub struct SignalSurvey {
    machines: BTreeMap<String, MachineSignals>,
    count: usize,
}

impl SignalSurvey {
    const MAX_SIGNALS: usize = 1_000_000;

    /// Ignores events that are not readings.
    pub fn add(&mut self, event: &Event) {
        let Body::Reading { element, parameter, .. } = event.body else { return };
        let known = self.machines.get_mut(event.machine).and_then(|all| all.get_mut(element)?.get_mut(parameter));
        if let Some(newest) = known {
            *newest = event.time.max(*newest);
        } else if self.count < Self::MAX_SIGNALS {
            self.count += 1;
            let elements = self.machines.entry(event.machine.to_owned()).or_default();
            elements.entry(element.to_owned()).or_default().insert(parameter.to_owned(), event.time);
        }
    }

    /// Sorted by machine, element and parameter.
    pub fn signals<'a>(&'a self, plant: &'a Plant) -> impl Iterator<Item = SeenSignal<'a>> {
        self.machines.iter().flat_map(move |(machine, signals)| {
            flattened(signals).map(move |(element, parameter, time)| SeenSignal {
                names: [machine, element, parameter],
                is_described: plant.uses(machine, element, parameter),
                last_time: Some(time),
            })
        })
    }

    /// The `near_miss` notices, each with its machine's name.
    pub fn near_misses(&self, plant: &Plant) -> Vec<(&str, Notice)> {
        let mut notices = Vec::new();
        for (machine, signals) in &self.machines {
            let mut near_misses = NearMisses::default();
            flattened(signals)
                .for_each(|(element, parameter, _)| near_misses.add([machine, element, parameter], plant));
            let newest = |[element, parameter]: [&str; 2], are_patterns: bool| {
                if !are_patterns {
                    return signals.get(element)?.get(parameter).copied();
                }
                let matching = flattened(signals).filter(|each| matches(element, each.0) && matches(parameter, each.1));
                matching.map(|(.., time)| time).max()
            };
            notices.extend(near_misses.notices(Period::WholeHistory, newest).map(|each| (&**machine, each.clone())));
        }
        notices
    }
}

fn flattened(signals: &MachineSignals) -> impl Iterator<Item = (&str, &str, Time)> {
    signals.iter().flat_map(|(element, all)| all.iter().map(move |(name, time)| (&**element, &**name, *time)))
}
