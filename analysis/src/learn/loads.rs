//! Learns how each fleet's parameters follow their `conditions`.

use std::collections::{BTreeMap, BTreeSet};
use std::io;

use rayon::prelude::*;
use wearline_models::load::{LoadPrior, LoadResponse};
use wearline_models::wear::{Key, Priors};
use wearline_processor::{LoadedLife, Plant, Recorder};
use wearline_schemas::plant::matches;

use crate::history::History;
use crate::observer::Observer;

/// More machines, spread over the fleet, would add time and memory but little accuracy.
const MAX_MACHINES: usize = 200;

/// Priors that hold only the responses. Lives can be compared only once these have taken the load out of them.
pub(super) fn learn(history: &History, plant: &Plant, observer: &dyn Observer) -> io::Result<Priors> {
    let (mut priors, settings) = (Priors::default(), plant.settings());
    let declared = settings.parameter.iter().map(|entry| (&entry.machine, &entry.conditions));
    let declared = declared.chain(settings.index.iter().map(|entry| (&entry.machine, &entry.conditions)));
    let mut machines = BTreeSet::new();
    for (pattern, _) in declared.filter(|(_, conditions)| !conditions.is_empty()) {
        let fleet: Vec<_> = history.machines().iter().enumerate().filter(|(_, name)| matches(pattern, name)).collect();
        machines.extend(fleet.iter().step_by(fleet.len().div_ceil(MAX_MACHINES).max(1)).map(|(machine, _)| *machine));
    }
    if machines.is_empty() {
        return Ok(priors);
    }
    let advance = observer.start_stage("learning the effect of load", machines.len() as u64);
    let of_machine = |machine: usize| {
        let mut recorder = Recorder::new(&history.machines()[machine], plant);
        history.for_each_event(machine, |event| {
            recorder.apply(plant, &event);
            recorder.take_notices();
        })?;
        advance(1);
        Ok(recorder.loaded_lives())
    };
    let recorded: Vec<_> = machines.into_par_iter().map(of_machine).collect::<io::Result<_>>()?;
    let mut fleets = BTreeMap::<(Key, String, Vec<String>), Vec<LoadedLife>>::new();
    for each in recorded.into_iter().flatten() {
        fleets.entry((each.key, each.parameter, each.conditions)).or_default().extend(each.lives);
    }
    let learned = fleets.into_par_iter().filter_map(|((key, parameter, conditions), lives)| {
        let response = LoadResponse::of_fleet(lives.iter().map(Vec::as_slice))?;
        Some(LoadPrior { key, parameter, conditions, response })
    });
    learned.collect::<Vec<_>>().into_iter().for_each(|prior| priors.add_load(prior));
    Ok(priors)
}
