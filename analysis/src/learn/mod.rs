//! Learns fleet priors, index weights and lifetimes from history.
//!
//! A fleet is all the lives that one `[[parameter]]` or `[[index]]` entry describes.

pub(crate) mod lifetimes;
mod loads;
mod sample;
mod training_set;
mod undeclared;

use wearline_config::Settings;
use wearline_models::wear::{Key, Priors};
use wearline_schemas::plant::{Clock, TaskSettings};

use crate::error::AnalysisError;
use crate::history::History;
use crate::observer::{Observer, Silent};
use crate::plan::MaintenanceRecords;
pub use lifetimes::LifetimeSummary;
pub(crate) use sample::{LEVEL_TOLERANCE, TrainingSample};
pub(crate) use training_set::TrainingSet;

/// The result of [`learn`].
#[derive(Debug)]
pub struct Learned {
    /// Save them with [`write_priors`](wearline_config::priors::write_priors).
    pub priors: Priors,
    /// One for each fleet that has readings, in the order of their keys.
    pub fleets: Vec<FleetSummary>,
    /// One for each element of a learned `[[task]]`, and then for each other element that has failed often enough.
    pub lifetimes: Vec<LifetimeSummary>,
}

/// How many lives a fleet had, and what was learned from them.
#[derive(Debug)]
pub struct FleetSummary {
    /// The settings entry.
    pub key: Key,
    /// Lives that reached `maintain_at`, or failed.
    pub finished: usize,
    /// Lives that were seen from new, but not to their end.
    pub unfinished: usize,
    /// Lives whose start was not seen, or that have too few readings.
    pub left_out: usize,
    /// The clock on which its lives are measured.
    pub clock: Clock,
    /// In hours, or in units of usage on that clock. `None` if no model of its lives could be learned.
    pub median_life: Option<f64>,
    /// Whether it is an index to which the settings give no weights.
    pub needs_weights: bool,
    /// Whether weights were learned for it.
    pub has_weights: bool,
}

/// Learns from every machine of the history. The `priors` of the settings are not read.
pub fn learn(history: &History, settings: &Settings, observer: &dyn Observer) -> Result<Learned, AnalysisError> {
    let (training_set, records) = TrainingSet::with_records(history, settings, observer)?;
    let lifetimes = lifetimes::learn(&records, &settings.plant_settings().task, observer);
    if lifetimes.is_empty() && !training_set.has_loads() {
        training_set::require_wear_entries(settings)?;
        training_set.require_lives()?;
    }
    undeclared::warn(history, &settings.plant_settings(), observer)?;
    let mut priors = training_set.learn_fleets(training_set.learn_weights(|_| true), |_| true);
    for prior in lifetimes.iter().filter_map(|summary| summary.prior.as_ref()) {
        priors.add_lifetime(prior.clone());
    }
    let fleets = training_set.fleets.into_iter().map(|(key, samples)| summarise(key, &samples, &priors)).collect();
    Ok(Learned { priors, fleets, lifetimes })
}

/// Adds the lifetimes that the machines which `is_included` accepts would give. Only learned tasks have alerts that
/// need them.
pub(crate) fn add_lifetimes(
    priors: &mut Priors,
    records: &MaintenanceRecords,
    tasks: &[TaskSettings],
    is_included: impl Fn(usize) -> bool,
) {
    if tasks.iter().any(TaskSettings::is_learned) {
        let summaries = lifetimes::learn(&records.subset(is_included), tasks, &Silent);
        summaries.into_iter().filter_map(|summary| summary.prior).for_each(|prior| priors.add_lifetime(prior));
    }
}

fn summarise(key: Key, samples: &[TrainingSample], priors: &Priors) -> FleetSummary {
    let weights = priors.index(&key);
    let lives: Vec<_> = samples.iter().filter_map(|sample| sample.measure(weights)).collect();
    let finished = lives.iter().filter(|measured| measured.life.finished()).count();
    FleetSummary {
        finished,
        unfinished: lives.len() - finished,
        left_out: samples.len() - lives.len(),
        clock: samples[0].clock,
        median_life: priors.fleet(&key).map(|fleet| fleet.median_life()),
        needs_weights: samples.iter().any(TrainingSample::needs_weights),
        has_weights: weights.is_some(),
        key,
    }
}
