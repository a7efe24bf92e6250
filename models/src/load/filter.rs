//! A Kalman filter whose state can grow and shrink. Variances are multiples of that of one window's noise.

use minicbor::{Decode, Encode};
use serde::{Deserialize, Serialize};

use crate::numeric::dot;

/// The variance of something that is not known at all.
pub(super) const DIFFUSE: f64 = 1e7;
/// A surprise counts up to this many usual ones, so that a spike or a sudden fault teaches little.
const MAX_SURPRISES: f64 = 4.0;
const MIN_WINDOWS: u32 = 8;
const NOISE_WINDOWS: u32 = 50;
/// The standard deviation of a normal value, in mean absolute values.
const MEAN_TO_DEVIATION: f64 = 1.253;

#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize, Encode, Decode)]
#[serde(deny_unknown_fields)]
#[cbor(map)]
pub(super) struct Filter {
    #[cbor(n(0), default)]
    state: Vec<f64>,
    /// The lower triangle, row by row.
    #[cbor(n(1), default)]
    covariance: Vec<f64>,
    /// The mean absolute surprise, and the number of windows in that mean.
    #[cbor(n(2), default)]
    surprise: (f64, u32),
}

fn index(row: usize, column: usize) -> usize {
    let (row, column) = (row.max(column), row.min(column));
    row * (row + 1) / 2 + column
}

impl Filter {
    pub(super) fn new(size: usize) -> Filter {
        Filter { state: vec![0.0; size], covariance: vec![0.0; index(size, 0)], surprise: (0.0, 0) }
    }

    pub(super) fn is_valid(&self, size: usize) -> bool {
        self.state.len() == size
            && self.covariance.len() == index(size, 0)
            && self.state.iter().all(|each| each.is_finite())
    }

    pub(super) fn variance(&self, at: usize) -> f64 {
        self.covariance[index(at, at)]
    }

    pub(super) fn push(&mut self, variance: f64) {
        self.covariance.extend(std::iter::repeat_n(0.0, self.state.len()).chain([variance]));
        self.state.push(0.0);
    }

    pub(super) fn remove(&mut self, at: usize) {
        let kept = || (0..self.state.len()).filter(|each| *each != at);
        let cells = kept()
            .flat_map(|row| kept().take_while(move |column| *column <= row).map(move |column| index(row, column)));
        self.covariance = cells.map(|cell| self.covariance[cell]).collect();
        self.state.remove(at);
    }

    pub(super) fn reset(&mut self, at: usize, value: f64, variance: f64) {
        (0..self.state.len()).for_each(|other| self.covariance[index(at, other)] = 0.0);
        (self.state[at], self.covariance[index(at, at)]) = (value, variance);
    }

    pub(super) fn loosen(&mut self, at: usize, variance: f64) {
        self.covariance[index(at, at)] += variance;
    }

    /// Adds `speed` to `level`.
    pub(super) fn advance(&mut self, level: usize, speed: usize) {
        self.state[level] += self.state[speed];
        self.covariance[index(level, level)] += 2.0 * self.covariance[index(level, speed)] + self.variance(speed);
        for other in (0..self.state.len()).filter(|other| *other != level) {
            self.covariance[index(level, other)] += self.covariance[index(speed, other)];
        }
    }

    /// A weighted sum of the state, and its standard error in the signal's unit.
    pub(super) fn estimate(&self, weights: &[f64]) -> (f64, f64) {
        let variance = dot(&self.spread(weights), weights).max(0.0);
        (dot(&self.state, weights), MEAN_TO_DEVIATION * self.surprise.0 * variance.sqrt())
    }

    /// Observes a weighted sum of the state. Returns the variance with which that value was expected.
    pub(super) fn update(&mut self, weights: &[f64], value: f64) -> f64 {
        let spread = self.spread(weights);
        let variance = 1.0 + dot(&spread, weights).max(0.0);
        let mut surprise = (value - dot(&self.state, weights)) / variance.sqrt();
        let (usual, windows) = &mut self.surprise;
        if *windows >= MIN_WINDOWS && *usual > 0.0 && variance < DIFFUSE.sqrt() {
            surprise = surprise.min(MAX_SURPRISES * *usual).max(-MAX_SURPRISES * *usual);
        }
        if variance < DIFFUSE.sqrt() {
            *windows = NOISE_WINDOWS.min(*windows + 1);
            *usual += (surprise.abs() - *usual) / f64::from(*windows);
        }
        let mut cells = self.covariance.iter_mut();
        for (row, (state, one)) in self.state.iter_mut().zip(&spread).enumerate() {
            *state += one * surprise / variance.sqrt();
            spread[..=row].iter().zip(&mut cells).for_each(|(other, cell)| *cell -= one / variance * other);
        }
        variance
    }

    /// The covariance of the state with a weighted sum of it.
    fn spread(&self, weights: &[f64]) -> Vec<f64> {
        let mut spread = vec![0.0; self.state.len()];
        for (column, weight) in weights.iter().enumerate().filter(|(_, weight)| **weight != 0.0) {
            spread.iter_mut().enumerate().for_each(|(row, sum)| *sum += weight * self.covariance[index(row, column)]);
        }
        spread
    }
}
