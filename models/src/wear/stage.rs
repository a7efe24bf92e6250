//! How earlier lives looked at each stage of life, and how well a unit matches that.
//!
//! A life's profile is its mean wear over five parts of its age so far. It does not depend on the unit of time, so
//! lives of any length compare.

use super::square;

pub(super) const PARTS: usize = 5;
/// The edges of a profile's parts, as shares of the age so far. Recent parts are finer.
pub(super) const EDGES: [f64; PARTS + 1] = [0.0, 0.15, 0.5, 0.75, 0.92, 1.0];
/// A profile, then the logarithm of the life's whole length.
const FIGURES: usize = PARTS + 1;
/// The priors for the standard deviation of wear about the mean curve: its drift over a life, and its offset.
const PRIOR_DRIFT: f64 = 0.15;
const PRIOR_OFFSET: f64 = 0.02;
/// A floor for the drift, however alike the lives were.
const MIN_DRIFT: f64 = 0.025;
/// With this many lives, the observed correlations get half the weight.
const CORRELATION_LIVES: f64 = 6.0;

pub(super) type WearProfile = [f64; PARTS];

/// The running means and sums of products of the lives seen at one stage.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub(super) struct Stage {
    lives: f64,
    mean: [f64; FIGURES],
    /// The lower triangle.
    scatter: [[f64; FIGURES]; FIGURES],
}

impl Stage {
    pub(super) fn add(&mut self, profile: WearProfile, log_length: f64, weight: f64) {
        let offsets: [f64; FIGURES] =
            std::array::from_fn(|figure| profile.get(figure).unwrap_or(&log_length) - self.mean[figure]);
        let share = weight / (self.lives + weight);
        for row in 0..FIGURES {
            self.mean[row] += share * offsets[row];
            for column in 0..=row {
                self.scatter[row][column] += self.lives * share * offsets[row] * offsets[column];
            }
        }
        self.lives += weight;
    }

    /// How much the lives differed in the first part of their profiles.
    pub(super) fn start_deviation(&self) -> f64 {
        ((self.scatter[0][0] + square(PRIOR_OFFSET)) / self.lives.max(1.0)).sqrt()
    }

    /// At `share` of life: the square of the mean wear's distance from a straight line, and the lives' variance.
    pub(super) fn departure_from_line(&self, share: f64) -> (f64, f64) {
        let line = share * 0.5 * (EDGES[PARTS - 1] + EDGES[PARTS]);
        let variance = (self.scatter[PARTS - 1][PARTS - 1] + square(PRIOR_DRIFT / 3.0)) / self.lives.max(1.0);
        (square(self.mean[PARTS - 1] - line), variance)
    }

    /// Compares a unit's profile with this stage, which lies at `share` of life, supposing that its life has the given
    /// length. `noise` is the variance of each part's measurement.
    pub(super) fn compare(&self, share: f64, profile: &WearProfile, noise: &WearProfile, log_length: f64) -> Mismatch {
        let trust = self.lives / (self.lives + CORRELATION_LIVES);
        let freedom = (self.lives - 1.0).max(0.0);
        let length_scatter = self.scatter[PARTS][PARTS] + 1e-4;
        // Long lives may differ in shape from short ones, but nothing is known beyond the lengths that were seen.
        let bound = 2.5 * (length_scatter / self.lives.max(1.0)).sqrt();
        let longer = (log_length - self.mean[PARTS]).max(-bound).min(bound);
        let slopes: WearProfile = std::array::from_fn(|part| trust * self.scatter[PARTS][part] / length_scatter);
        let scatter = |row: usize, column: usize| {
            self.scatter[row][column] - (2.0 - trust) * slopes[row] * self.scatter[PARTS][column]
        };

        // Few lives say little about correlations, so shrink them towards a random walk of the observed size.
        let progress: WearProfile = std::array::from_fn(|part| {
            0.25 * share * (EDGES[part] + EDGES[part + 1]) + 0.5 * (self.mean[part] - self.mean[0]).abs()
        });
        let prior_lives = 3.0 / self.lives.max(1.0);
        let pooled = |observed: f64, prior: f64| (observed + prior_lives * square(prior)) / (freedom + prior_lives);
        let rise_scatter = scatter(PARTS - 1, PARTS - 1) - 2.0 * scatter(PARTS - 1, 0) + scatter(0, 0);
        let drift = pooled(rise_scatter.max(0.0) / progress[PARTS - 1], PRIOR_DRIFT);
        let offset = pooled(scatter(0, 0), PRIOR_OFFSET);
        let widening = 1.0 + 1.0 / self.lives.max(1.0);

        let mut covariance = [[0.0; PARTS]; PARTS];
        let mut walked = 0.0_f64;
        for column in 0..PARTS {
            walked = walked.max(progress[column]);
            let walk = (1.0 - trust) * (offset + drift * walked) + square(MIN_DRIFT) * (walked + 0.05);
            for (row, entries) in covariance.iter_mut().enumerate().skip(column) {
                entries[column] = widening * (walk + trust * scatter(row, column) / (freedom + prior_lives));
            }
            covariance[column][column] +=
                noise[column] + square(0.15 * MIN_DRIFT) + 0.002 * (1.0 - trust) * drift * walked;
        }
        whiten(covariance, std::array::from_fn(|part| profile[part] - self.mean[part] - slopes[part] * longer))
    }
}

/// A profile's distance from a stage.
#[derive(Clone, Copy, Debug, Default)]
pub(super) struct Mismatch {
    /// Independent, each in standard deviations.
    pub errors: WearProfile,
    /// The square root of the covariance's determinant.
    pub volume: f64,
}

/// Cholesky's factorisation of a lower triangle, applied to `errors` on the way.
fn whiten(mut covariance: [[f64; PARTS]; PARTS], mut errors: WearProfile) -> Mismatch {
    let mut volume = 1.0;
    for pivot in 0..PARTS {
        let deviation = covariance[pivot][pivot].max(1e-12).sqrt();
        let inverse = 1.0 / deviation;
        volume *= deviation;
        errors[pivot] *= inverse;
        for row in pivot + 1..PARTS {
            covariance[row][pivot] *= inverse;
            errors[row] -= covariance[row][pivot] * errors[pivot];
            for column in pivot + 1..=row {
                covariance[row][column] -= covariance[row][pivot] * covariance[column][pivot];
            }
        }
    }
    Mismatch { errors, volume }
}
