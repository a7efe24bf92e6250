//! Corrects the forecast of an index by what its members show, where that helped on lives that were left out.
//!
//! One weighted sum cannot serve two kinds of fault, nor tell a unit that began worn from one that wears fast. So the
//! errors of the index's forecasts are regressed on the members' profiles, by kernel ridge regression with a bounded
//! number of centres. Far from every centre the correction is 0, and the index's own forecast stands.

use libm::{exp, log};
use serde::{Deserialize, Serialize};

use super::forecast::Uncalibrated;
use super::left_out::{TrainingLife, Trial};
use super::linear::solve;
use super::members::{Directions, MemberProfile};
use super::square;
use crate::numeric::dot;

/// With fewer lives, cross-validation cannot tell a gain from luck.
const MIN_LIVES: usize = 10;
const MAX_CENTRES: usize = 160;
/// The Gaussian kernel is exp(−this · squared distance).
const KERNEL_SHARPNESS: f64 = 0.15;
const RIDGE: f64 = 0.06;
/// The weight of the logarithms of age and remaining time, beside the members' features.
const TIME_WEIGHT: f64 = 2.5;
/// This share of the median life is added to times before taking logarithms, so that the last hours do not dominate.
const TIME_OFFSET_SHARE: f64 = 0.1;
/// The correction changes a remaining time by at most this factor.
const MAX_FACTOR: f64 = 2.0;
/// The cross-validated gain must be this many standard errors above 0.
const MIN_SIGNIFICANCE: f64 = 1.0;

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub(super) struct Correction {
    directions: Directions,
    /// On the index's clock.
    time_offset: f64,
    /// The features of some earlier forecasts, and a coefficient for each.
    centres: Vec<Vec<f32>>,
    coefficients: Vec<f64>,
}

/// A trial as the regression sees it.
struct Example {
    /// The index of the trial.
    trial: usize,
    kernels: Vec<f64>,
    /// In the logarithm of remaining time plus offset.
    error: f64,
}

impl Correction {
    /// Also corrects each trial as if its life had been left out. At most `max_strength` of the full correction is
    /// made. `None`, and no trial changes, if the lives have no members or the correction does not help.
    pub(super) fn learn(
        lives: &[&TrainingLife],
        trials: &mut [Trial],
        median_life: f64,
        max_strength: f64,
    ) -> Option<Correction> {
        let rows: Vec<_> = trials.chunk_by(|a, b| a.life == b.life).map(|same| lives[same[0].life].rows).collect();
        let mut correction = Correction {
            directions: Directions::learn(&rows).filter(|_| rows.len() >= MIN_LIVES)?,
            time_offset: TIME_OFFSET_SHARE * median_life,
            centres: Vec::new(),
            coefficients: Vec::new(),
        };
        let examples = correction.place_centres(lives, trials);
        let (coefficients, predictions) = correction.cross_validate(&examples, trials);
        let strength = max_strength * proven_strength(&examples, &predictions, trials)?;
        correction.coefficients = coefficients.iter().map(|coefficient| strength * coefficient).collect();
        let correction = Some(correction).filter(Correction::is_valid)?;
        for (example, prediction) in examples.iter().zip(predictions) {
            let forecast = &mut trials[example.trial].forecast;
            forecast.remaining.median += correction.shift_for(forecast, strength * prediction);
        }
        Some(correction)
    }

    pub(super) fn is_valid(&self) -> bool {
        let count = self.directions.feature_count() + 2;
        self.directions.is_valid()
            && self.time_offset.is_normal()
            && self.time_offset > 0.0
            && self.centres.iter().all(|centre| centre.len() == count && centre.iter().all(|entry| entry.is_finite()))
            && self.coefficients.len() == self.centres.len()
            && self.coefficients.iter().all(|coefficient| coefficient.is_finite())
    }

    /// What to add to the logarithm of the remaining time.
    pub(super) fn shift(&self, forecast: &Uncalibrated, members: &[MemberProfile]) -> f64 {
        let Some(features) = self.features(forecast, members) else { return 0.0 };
        self.shift_for(forecast, dot(&self.kernels(&features), &self.coefficients))
    }

    fn shift_for(&self, forecast: &Uncalibrated, predicted_error: f64) -> f64 {
        let remaining = exp(forecast.remaining.median);
        let factor = ((remaining + self.time_offset) * exp(predicted_error) - self.time_offset) / remaining;
        if factor.is_finite() { log(factor.clamp(1.0 / MAX_FACTOR, MAX_FACTOR)) } else { 0.0 }
    }

    /// `None` for a unit whose start was not seen, since moves are measured from there.
    fn features(&self, forecast: &Uncalibrated, members: &[MemberProfile]) -> Option<Vec<f64>> {
        let mut features = self.directions.features(members).filter(|_| forecast.is_seen_whole)?;
        let times = [forecast.age, exp(forecast.remaining.median)];
        features.extend(times.map(|time| TIME_WEIGHT * log(1.0 + time / self.time_offset)));
        features.iter().all(|feature| feature.abs() < 1e6).then_some(features)
    }

    fn kernels(&self, features: &[f64]) -> Vec<f64> {
        let distance =
            |centre: &[f32]| centre.iter().zip(features).map(|(&a, b)| square(f64::from(a) - b)).sum::<f64>();
        self.centres.iter().map(|centre| exp(-KERNEL_SHARPNESS * distance(centre))).collect()
    }

    /// Takes the centres from among the trials, and returns the trials that have features.
    fn place_centres(&mut self, lives: &[&TrainingLife], trials: &[Trial]) -> Vec<Example> {
        let features_of = |(index, trial): (usize, &Trial)| {
            let members = MemberProfile::all_at(trial.forecast.age, lives[trial.life].rows);
            Some((index, self.features(&trial.forecast, &members)?))
        };
        let features: Vec<(usize, Vec<f64>)> = trials.iter().enumerate().filter_map(features_of).collect();
        // Even steps could pick the same stage of every life, so the order is scrambled by Fibonacci hashing.
        let mut scrambled: Vec<_> = features.iter().collect();
        scrambled.sort_by_key(|(index, _)| (*index as u32).wrapping_mul(0x9E37_79B9));
        let rounded =
            |features: &[f64]| features.iter().map(|feature| ((feature * 1e3).round() / 1e3) as f32).collect();
        self.centres = scrambled.iter().take(MAX_CENTRES).map(|(_, features)| rounded(features)).collect();
        let example = |(index, features): &(usize, Vec<f64>)| {
            let Trial { forecast, truth, .. } = trials[*index];
            let error = log((exp(truth) + self.time_offset) / (exp(forecast.remaining.median) + self.time_offset));
            Example { trial: *index, kernels: self.kernels(features), error }
        };
        features.iter().map(example).collect()
    }

    /// The coefficients from all examples, and each example's error as the other folds predict it.
    fn cross_validate(&self, examples: &[Example], trials: &[Trial]) -> (Vec<f64>, Vec<f64>) {
        let folds: Vec<&[Example]> = examples.chunk_by(|a, b| trials[a.trial].fold == trials[b.trial].fold).collect();
        let parts: Vec<_> = folds.iter().map(|fold| NormalEquations::of(fold, self.centres.len())).collect();
        let mut whole = self.penalty();
        parts.iter().for_each(|part| whole.add(part, 1.0));
        let mut predictions = Vec::new();
        for (fold, part) in folds.iter().zip(&parts) {
            let mut others = whole.clone();
            others.add(part, -1.0);
            let coefficients = solve(others.matrix, others.values);
            predictions.extend(fold.iter().map(|example| dot(&example.kernels, &coefficients)));
        }
        (solve(whole.matrix, whole.values), predictions)
    }

    fn penalty(&self) -> NormalEquations {
        let row = |(index, centre): (usize, &Vec<f32>)| {
            let mut row = self.kernels(&centre.iter().copied().map(f64::from).collect::<Vec<_>>());
            // Two centres may be the same.
            row[index] += 1e-4;
            row.iter().map(|kernel| RIDGE * kernel).collect()
        };
        let matrix = self.centres.iter().enumerate().map(row).collect();
        NormalEquations { matrix, values: vec![0.0; self.centres.len()] }
    }
}

/// The share of the predictions that best fits the errors. `None` unless that gain holds from life to life.
fn proven_strength(examples: &[Example], predictions: &[f64], trials: &[Trial]) -> Option<f64> {
    let pairs: Vec<(&Example, f64)> = examples.iter().zip(predictions.iter().copied()).collect();
    let agreement = |pairs: &[(&Example, f64)]| pairs.iter().map(|(each, prediction)| each.error * prediction).sum();
    let lives = pairs.chunk_by(|a, b| trials[a.0.trial].life == trials[b.0.trial].life);
    let agreements: Vec<f64> = lives.map(agreement).collect();
    let total: f64 = agreements.iter().sum();
    let error = agreements.iter().map(|each| square(each - total / agreements.len() as f64)).sum::<f64>().sqrt();
    (total > MIN_SIGNIFICANCE * error).then(|| (total / dot(predictions, predictions)).min(1.0))
}

#[derive(Clone)]
struct NormalEquations {
    matrix: Vec<Vec<f64>>,
    values: Vec<f64>,
}

impl NormalEquations {
    fn of(examples: &[Example], count: usize) -> NormalEquations {
        let mut sums = NormalEquations { matrix: vec![vec![0.0; count]; count], values: vec![0.0; count] };
        for Example { kernels, error, .. } in examples {
            for ((row, value), &kernel) in sums.matrix.iter_mut().zip(&mut sums.values).zip(kernels) {
                add_scaled(row, kernels, kernel);
                *value += kernel * error;
            }
        }
        sums
    }

    fn add(&mut self, other: &NormalEquations, factor: f64) {
        self.matrix.iter_mut().zip(&other.matrix).for_each(|(row, other)| add_scaled(row, other, factor));
        add_scaled(&mut self.values, &other.values, factor);
    }
}

fn add_scaled(sums: &mut [f64], terms: &[f64], factor: f64) {
    sums.iter_mut().zip(terms).for_each(|(sum, term)| *sum += factor * term);
}
