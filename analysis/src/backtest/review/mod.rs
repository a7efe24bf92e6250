//! Decides which newly learned priors may replace those in use.
//!
//! Each fleet and each lifetime is decided alone, so what the history cannot judge stays as it is. New priors are never
//! scored on a machine that they were learned from.

#[cfg(test)]
mod tests;

use std::collections::BTreeSet;

use wearline_config::Settings;
use wearline_config::priors::entry_label;
use wearline_models::lifetime::LifetimePrior;
use wearline_models::wear::{Key, Life, Priors};
use wearline_schemas::Time;

use super::BacktestOptions;
use super::cross_validation::CrossValidation;
use super::forecast::{EvaluatedLife, Forecast, ForecastSet};
use crate::error::AnalysisError;
use crate::format::count;
use crate::history::History;
use crate::learn::{TrainingSample, TrainingSet, lifetimes};
use crate::observer::Silent;
use crate::plan::MaintenanceRecords;

/// Each fold learns from nine tenths of the machines. More would cost time, and gain little.
const FOLDS: usize = 10;
/// Two lives are the same one if their lengths differ by less than this share.
const SAME_LENGTH: f64 = 1e-6;

/// The result of [`review`].
#[derive(Debug)]
pub struct Review {
    /// The priors in use, with the adopted parts replaced. `None` if no part was adopted.
    pub priors: Option<Priors>,
    /// One for each fleet and each lifetime for which something was learned.
    pub decisions: Vec<Decision>,
}

/// Whether one part of the new priors was adopted.
#[derive(Debug)]
pub struct Decision {
    /// Names the fleet or the lifetime, for people.
    pub subject: String,
    /// Whether the new part replaces the one in use.
    pub is_adopted: bool,
    /// Why, with the scores.
    pub reason: String,
}

/// Learns priors from the history, and adopts the parts whose backtest is no worse than that of `in_use`.
pub fn review(history: &History, settings: &Settings, in_use: &Priors) -> Result<Review, AnalysisError> {
    let (training_set, records) = &TrainingSet::with_records(history, settings, &Silent)?;
    let learned = training_set.learn_fleets(training_set.learn_weights(|_| true), |_| true);
    let is_learned = |key: &&Key| learned.fleet(key).is_some() || learned.index(key).is_some();
    let keys: Vec<_> = training_set.fleets.keys().filter(is_learned).collect();
    let shares = &BacktestOptions::default().sorted_shares();
    let validation =
        CrossValidation { history, settings, training_set, records, shares, max_lead: None, baseline: Some(in_use) };
    let lives = if keys.is_empty() { Default::default() } else { validation.run(FOLDS, &Silent)?.0 };

    let (mut decisions, mut adopted) = (Vec::new(), BTreeSet::new());
    for key in keys {
        let known = known_lives(history, key, &training_set.fleets[key], in_use);
        let is_new =
            |life: &&EvaluatedLife| !known.contains(&(&life.machine, &life.element, &life.parameter, life.start));
        let decision = decide_fleet(key, &lives.get(key).into_iter().flatten().filter(is_new).collect::<Vec<_>>());
        adopted.extend(decision.is_adopted.then(|| key.clone()));
        decisions.push(decision);
    }
    let mut priors = with_fleets(in_use, &learned, &adopted);
    review_lifetimes(records, settings, in_use, &mut decisions).into_iter().for_each(|it| priors.add_lifetime(it));
    Ok(Review { priors: decisions.iter().any(|decision| decision.is_adopted).then_some(priors), decisions })
}

/// The machine, element, parameter and start of the lives that `in_use` was learned from. Scoring it on those would
/// favour it for ever. Priors hold no names, so a life is recognised by its length.
fn known_lives<'a>(
    history: &'a History,
    key: &Key,
    samples: &'a [TrainingSample],
    in_use: &Priors,
) -> BTreeSet<(&'a String, &'a String, &'a String, Time)> {
    let members = in_use.fleet(key).cloned().map(Vec::<Life>::from).unwrap_or_default();
    let mut lengths: Vec<f64> = members.iter().filter(|life| life.finished()).map(Life::length).collect();
    let mut finished: Vec<_> = samples.iter().filter_map(|it| Some((it, it.measure(in_use.index(key))?))).collect();
    finished.retain(|(_, measured)| measured.finished_at.is_some());
    // Of lives with one length, the earliest are those that were learned.
    finished.sort_by_key(|(_, measured)| measured.finished_at);
    finished.retain(|(_, measured)| {
        let found = lengths.iter().position(|length| (length / measured.life.length() - 1.0).abs() < SAME_LENGTH);
        found.map(|at| lengths.swap_remove(at)).is_some()
    });
    finished.iter().map(|(it, _)| (&history.machines()[it.machine], &it.element, &it.parameter, it.start)).collect()
}

fn decide_fleet(key: &Key, lives: &[&EvaluatedLife]) -> Decision {
    let subject = entry_label(key);
    if lives.is_empty() {
        return Decision { subject, is_adopted: false, reason: "no new life has ended to test on".to_owned() };
    }
    // The mean error of the date, as a share of the life. A missing or wild date counts as a whole life.
    let error = |pick: fn(&ForecastSet) -> Forecast| {
        let errors = lives.iter().flat_map(|life| life.forecasts.iter().map(move |it| life.lateness(pick(it).due)));
        errors.clone().map(|error| error.abs().min(1.0)).sum::<f64>() / errors.count() as f64
    };
    let (new, old) = (error(|forecasts| forecasts.with_priors), error(|forecasts| forecasts.no_priors));
    let tested = if lives.len() == 1 { "1 life".to_owned() } else { format!("{} lives", lives.len()) };
    let reason = format!("error {:.1}% of a life, against {:.1}% before, on {tested}", 100.0 * new, 100.0 * old);
    Decision { subject, is_adopted: new <= old, reason }
}

/// The fleets of both, each from `learned` if it is adopted. A fleet's weights and responses to load go with its lives,
/// which were measured with them.
fn with_fleets(in_use: &Priors, learned: &Priors, adopted: &BTreeSet<Key>) -> Priors {
    let mut priors = Priors::default();
    for key in in_use.keys().chain(adopted) {
        let source = if adopted.contains(key) { learned } else { in_use };
        source.index(key).into_iter().for_each(|weights| priors.set_index(key, weights.clone()));
        source.fleet(key).into_iter().for_each(|fleet| priors.set_fleet(key, fleet.clone()));
    }
    let kept = in_use.loads().iter().filter(|load| !adopted.contains(&load.key));
    let new = learned.loads().iter().filter(|load| adopted.contains(&load.key));
    kept.chain(new).for_each(|load| priors.add_load(load.clone()));
    priors
}

/// The lifetimes to use from now on. They are scored by how likely they make the failures that happened.
fn review_lifetimes(
    records: &MaintenanceRecords,
    settings: &Settings,
    in_use: &Priors,
    decisions: &mut Vec<Decision>,
) -> Vec<LifetimePrior> {
    let (tasks, mut chosen) = (settings.plant_settings().task, in_use.lifetimes().to_vec());
    for summary in lifetimes::learn(records, &tasks, &Silent) {
        let Some(new) = summary.prior else { continue };
        let is_same =
            |old: &LifetimePrior| (&old.machine, &old.element, &old.clock) == (&new.machine, &new.element, &new.clock);
        let (position, subject) =
            (chosen.iter().position(is_same), format!("the lifetime of {} / {}", new.machine, new.element));
        let gain = |old: &LifetimePrior| lifetimes::gain(records, &tasks, &new, summary.clock, &old.lifetime, FOLDS);
        let (is_adopted, reason) = match position.map(|at| &chosen[at]) {
            None => (true, format!("the first that was learned, from {}", count(summary.failures as u64, "failure"))),
            Some(old) if *old == new => (false, "unchanged".to_owned()),
            Some(old) => match gain(old) {
                Some(gain) => (gain >= 0.0, format!("log likelihood {gain:+.1} against the one before")),
                None => (false, "too few machines have failed to test it".to_owned()),
            },
        };
        decisions.push(Decision { subject, is_adopted, reason });
        match position {
            Some(at) if is_adopted => chosen[at] = new,
            Some(_) => {}
            None => chosen.push(new),
        }
    }
    // The first that fits applies, so those for every machine come last.
    chosen.sort_by_key(|lifetime| lifetime.machine == "*");
    chosen
}
