//! The distribution of life lengths, as a normal distribution of their logarithms.

use std::f64::consts::{FRAC_1_SQRT_2, PI};

use libm::{erfc, exp};

use super::square;

/// The prior standard deviation of log length.
const PRIOR_LENGTH_DEVIATION: f64 = 0.25;
const MIN_LENGTH_DEVIATION: f64 = 0.02;

#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub(super) struct LengthDistribution {
    pub lives: f64,
    pub mean: f64,
    /// The sum of squares about the mean.
    pub scatter: f64,
}

impl LengthDistribution {
    pub(super) fn add(&mut self, log_length: f64, weight: f64) {
        let (offset, share) = (log_length - self.mean, weight / (self.lives + weight));
        self.mean += share * offset;
        self.scatter += self.lives * share * square(offset);
        self.lives += weight;
    }

    /// The variance of the next life about `mean`.
    pub(super) fn variance(&self) -> f64 {
        let lives = self.lives.max(1.0);
        let prior_lives = 2.0 / lives;
        let pooled = (self.scatter + prior_lives * square(PRIOR_LENGTH_DEVIATION)) / (lives - 1.0 + prior_lives);
        pooled * (1.0 + 1.0 / lives) + square(MIN_LENGTH_DEVIATION)
    }

    /// The mean and variance for an element with lives of its own. Half of the fleet's variance is taken to lie
    /// between machines, and more if this machine's lives are far from the fleet's.
    pub(super) fn with_own(&self, own: &LengthDistribution) -> (f64, f64) {
        if own.lives == 0.0 || self.lives == 0.0 {
            let known = if own.lives == 0.0 { self } else { own };
            return (known.mean, known.variance());
        }
        let half = 0.5 * self.variance();
        let within = (own.scatter + 2.0 * half) / (own.lives + 1.0);
        let between = half.max(0.5 * square(own.mean - self.mean));
        let share = between / (between + within / own.lives);
        (self.mean + share * (own.mean - self.mean), within + (1.0 - share) * between)
    }

    /// Adds right-censored lives, by expectation-maximisation.
    pub(super) fn with_censored(self, least_log_lengths: &[f64]) -> LengthDistribution {
        if self.lives == 0.0 || least_log_lengths.is_empty() {
            return self;
        }
        let mut estimate = self;
        for _ in 0..50 {
            let deviation = estimate.variance().sqrt();
            let mut all = self;
            let mut information = self.lives;
            for &least in least_log_lengths {
                let edge = ((least - estimate.mean) / deviation).min(20.0);
                let hazard = (2.0 / PI).sqrt() * exp(-0.5 * square(edge)) / erfc(edge * FRAC_1_SQRT_2);
                let learned = (hazard * (hazard - edge)).clamp(0.0, 1.0);
                all.add((estimate.mean + deviation * hazard).max(least), 1.0);
                all.scatter += (1.0 - learned) * estimate.scatter / estimate.lives;
                information += learned;
            }
            // A life that was censored early holds little information, so it counts as less than one life.
            estimate = LengthDistribution {
                lives: information,
                mean: all.mean,
                scatter: all.scatter * information / all.lives,
            };
        }
        estimate
    }
}
