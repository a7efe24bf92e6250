//! How a signal follows its operating conditions, such as speed, load or the product.
//!
//! The conditions seen so far are covered by a few regimes. The signal is its level, plus its regime's offset, plus a
//! slope for each condition within the regime. So distinct regimes and continuous conditions need no separate models.
//! A Kalman filter learns the offsets and slopes while the level drifts with wear.

mod filter;
mod regimes;

use minicbor::{Decode, Encode};
use serde::{Deserialize, Serialize};

use crate::wear::Key;
use filter::{DIFFUSE, Filter};
use regimes::Regimes;

/// The filter's state is the level, its speed, the slopes and then the offsets.
const LEVEL: usize = 0;
const SPEED: usize = 1;
const SLOPES: usize = 2;
/// The level's memory is this share of the windows seen, and at least this many.
const MEMORY_SHARE: f64 = 0.125;
const MIN_MEMORY: f64 = 6.0;
/// Wear can change the effect of the load, so offsets drift too, at this multiple of the level's variance.
const OFFSET_DRIFT: f64 = 2.0;
/// A window whose value was expected no better than this has only served to learn its load.
const UNKNOWN_VARIANCE: f64 = 100.0;

/// The learned effect of the conditions on one signal.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize, Encode, Decode)]
#[serde(deny_unknown_fields)]
#[cbor(map)]
pub struct LoadResponse {
    #[cbor(n(0), default)]
    regimes: Regimes,
    #[cbor(n(1), default)]
    filter: Filter,
    /// Since the level was last restarted.
    #[cbor(n(2), default)]
    windows: u32,
}

/// A fleet's response, as the priors hold it.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct LoadPrior {
    /// The `[[parameter]]` or `[[index]]` entry that names the conditions.
    pub key: Key,
    /// The parameter that follows them.
    pub parameter: String,
    /// As in the settings.
    pub conditions: Vec<String>,
    /// What was learned.
    pub response: LoadResponse,
}

/// How much higher the signal is at one load than at another.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub struct Effect {
    /// In the signal's unit.
    pub size: f64,
    /// The standard error of `size`.
    pub error: f64,
}

impl LoadResponse {
    /// Learns from one window. `memory` is the most windows over which the level may be taken as straight. Returns
    /// false if the load was too new for the window to say anything about wear.
    pub fn learn(&mut self, load: &[f64], value: f64, memory: f64) -> bool {
        self.learn_with_drift(load, value, self.memory_within(memory), OFFSET_DRIFT)
    }

    /// As [`LoadResponse::learn`], for an effect that wear does not change.
    pub fn learn_fixed(&mut self, load: &[f64], value: f64, memory: f64) -> bool {
        self.learn_with_drift(load, value, self.memory_within(memory), 0.0)
    }

    fn memory_within(&self, most: f64) -> f64 {
        (MEMORY_SHARE * f64::from(self.windows)).min(most).max(MIN_MEMORY)
    }

    /// Learns one response for a fleet. Each life is its windows, oldest first, as the conditions and the value.
    pub fn of_fleet<'a>(lives: impl IntoIterator<Item = &'a [(Vec<f64>, f64)]>) -> Option<LoadResponse> {
        let mut response = LoadResponse::default();
        for life in lives {
            response.restart();
            for (load, value) in life {
                response.learn_with_drift(load, *value, (MEMORY_SHARE * life.len() as f64).max(MIN_MEMORY), 0.0);
            }
        }
        (response.windows > 0 && response.is_valid(response.regimes.conditions())).then_some(response)
    }

    fn learn_with_drift(&mut self, load: &[f64], value: f64, memory: f64, offset_drift: f64) -> bool {
        let is_first = !self.is_valid(load.len());
        if is_first {
            *self = LoadResponse { filter: Filter::new(SLOPES + load.len()), ..LoadResponse::default() };
        }
        if self.windows == 0 {
            self.filter.reset(LEVEL, value, DIFFUSE);
            self.filter.reset(SPEED, 0.0, 1.0);
        }
        let offsets = SLOPES + load.len();
        let change = self.regimes.note(load);
        change.dropped.into_iter().for_each(|at| self.filter.remove(offsets + at));
        if change.is_added {
            self.filter.push(if is_first { 0.0 } else { DIFFUSE });
        }
        let mut weights = self.weights(load);
        for (at, distance) in weights.iter().enumerate().take(offsets).skip(SLOPES) {
            // A slope gets its prior when its condition first shows a scale.
            if self.filter.variance(at) == 0.0 && (DIFFUSE / (distance * distance)).is_normal() {
                self.filter.reset(at, 0.0, DIFFUSE / (distance * distance));
            }
        }
        let drift = 1.0 / (memory * memory);
        self.filter.advance(LEVEL, SPEED);
        self.filter.loosen(LEVEL, drift);
        self.filter.loosen(SPEED, drift * drift);
        (offsets..weights.len()).for_each(|at| self.filter.loosen(at, offset_drift * drift));
        weights[LEVEL] = 1.0;
        let variance = self.filter.update(&weights, value);
        self.windows = self.windows.saturating_add(1);
        is_first || self.windows == 1 && !change.is_added || variance < UNKNOWN_VARIANCE
    }

    /// Call it when work has changed the level. What was learned about the load stays.
    pub fn restart(&mut self) {
        self.windows = 0;
    }

    /// How much higher the signal is at `load` than at `reference`. `None` before anything is learned.
    pub fn effect(&self, load: &[f64], reference: &[f64]) -> Option<Effect> {
        if !self.is_valid(load.len()) || reference.len() != load.len() {
            return None;
        }
        let mut weights = self.weights(load);
        weights.iter_mut().zip(self.weights(reference)).for_each(|(weight, other)| *weight -= other);
        let (size, error) = self.filter.estimate(&weights);
        (size.is_finite() && error.is_finite()).then_some(Effect { size, error })
    }

    /// The difference between the regimes at which the signal is highest and lowest.
    pub fn range(&self) -> f64 {
        let Some((anchor, _)) = self.regimes().next() else { return 0.0 };
        let effects = self.regimes().filter_map(|(load, _)| self.effect(load, anchor));
        let (low, high) = effects.fold((0.0, 0.0), |(low, high), each| (each.size.min(low), each.size.max(high)));
        high - low
    }

    /// Whether a load is close to one that has been seen.
    pub fn has_seen(&self, load: &[f64]) -> bool {
        self.regimes.conditions() == load.len() && self.regimes.covers(load)
    }

    /// A typical load of each regime, with its share of the recent windows.
    pub fn regimes(&self) -> impl Iterator<Item = (&[f64], f64)> {
        self.regimes.shares()
    }

    /// False before the first window, and for a response to another number of conditions or a damaged one.
    pub fn is_valid(&self, conditions: usize) -> bool {
        self.regimes.is_valid(conditions) && self.filter.is_valid(SLOPES + conditions + self.regimes.count())
    }

    fn weights(&self, load: &[f64]) -> Vec<f64> {
        let (regime, centre) = self.regimes.nearest(load);
        let mut weights = vec![0.0; SLOPES + load.len() + self.regimes.count()];
        for (weight, (condition, centre)) in weights[SLOPES..].iter_mut().zip(load.iter().zip(centre)) {
            *weight = condition - centre;
        }
        weights[SLOPES + load.len() + regime] = 1.0;
        weights
    }
}
