//! A few loads that cover all that were seen: online k-centre clustering.

use minicbor::{Decode, Encode};
use serde::{Deserialize, Serialize};

const MAX_REGIMES: usize = 12;
/// A load this far from every regime begins a new one. Distances are shares of each condition's range.
const RADIUS: f64 = 0.1;
/// Regimes that the growing ranges have brought this close are one.
const MERGE_RADIUS: f64 = 0.04;
/// The counts are halved when they add up to this, so that a load which is no longer run loses its share.
const MAX_WINDOWS: f64 = 40_000.0;
/// A regime sets the ranges once it has this many windows. One wild value must not make all others look alike.
const MIN_WINDOWS: f64 = 3.0;

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, Encode, Decode)]
#[serde(deny_unknown_fields)]
#[cbor(array)]
struct Regime {
    #[n(0)]
    centre: Vec<f64>,
    #[n(1)]
    windows: f64,
}

#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize, Encode, Decode)]
#[serde(transparent)]
#[cbor(transparent)]
pub(super) struct Regimes(#[n(0)] Vec<Regime>);

/// What a load did to the list. A new regime is the last, and is added after the other was dropped.
pub(super) struct Change {
    pub dropped: Option<usize>,
    pub is_added: bool,
}

impl Regimes {
    pub(super) fn count(&self) -> usize {
        self.0.len()
    }

    pub(super) fn conditions(&self) -> usize {
        self.0.first().map_or(0, |regime| regime.centre.len())
    }

    pub(super) fn is_valid(&self, conditions: usize) -> bool {
        (1..=MAX_REGIMES).contains(&self.0.len()) && self.0.iter().all(|regime| regime.centre.len() == conditions)
    }

    pub(super) fn shares(&self) -> impl Iterator<Item = (&[f64], f64)> {
        let total: f64 = self.0.iter().map(|regime| regime.windows).sum();
        self.0.iter().map(move |regime| (&regime.centre[..], regime.windows / total))
    }

    /// There must be a regime.
    pub(super) fn nearest(&self, load: &[f64]) -> (usize, &[f64]) {
        let at = self.closest(load, &self.ranges(load)).map_or(0, |(at, _)| at);
        (at, &self.0[at].centre)
    }

    pub(super) fn covers(&self, load: &[f64]) -> bool {
        self.closest(load, &self.ranges(load)).is_some_and(|(_, distance)| {
            distance <= 2.0 * RADIUS || self.0.len() == MAX_REGIMES && distance <= 4.0 * RADIUS
        })
    }

    pub(super) fn note(&mut self, load: &[f64]) -> Change {
        let ranges = self.ranges(load);
        let (closest, far) = self.closest(load, &ranges).unwrap_or((0, f64::INFINITY));
        // Pairs are compared without the new load, which may be a wild one.
        let pair = (far > RADIUS || self.0[closest].windows == MIN_WINDOWS).then(|| self.closest_pair()).flatten();
        let is_full = self.0.len() == MAX_REGIMES;
        let is_added = far > RADIUS && (!is_full || pair.is_some_and(|(_, distance)| far > 1.5 * distance));
        if !is_added {
            self.0[closest].windows += 1.0;
        }
        let dropped =
            pair.filter(|(_, distance)| *distance < MERGE_RADIUS || is_added && is_full).map(|([kept, dropped], _)| {
                self.0[kept].windows += self.0[dropped].windows;
                self.0.remove(dropped);
                dropped
            });
        if is_added {
            self.0.push(Regime { centre: load.to_vec(), windows: 1.0 });
        }
        if self.0.iter().map(|regime| regime.windows).sum::<f64>() > MAX_WINDOWS {
            self.0
                .iter_mut()
                .for_each(|regime| regime.windows = (regime.windows / 2.0).max(regime.windows.min(MIN_WINDOWS)));
        }
        Change { dropped, is_added }
    }

    /// Each condition's range over `load` and the established regimes. A condition that barely moves for its size, as
    /// a constant one does with noise, gets a wider range, unless it may be the number of a recipe.
    fn ranges(&self, load: &[f64]) -> Vec<f64> {
        let established = self.0.iter().filter(|regime| regime.windows >= MIN_WINDOWS).count();
        let counted = || self.0.iter().filter(|regime| regime.windows >= MIN_WINDOWS || established < 2);
        let range = |(at, value): (usize, &f64)| {
            let (low, high) = counted().fold((*value, *value), |(low, high), regime| {
                (low.min(regime.centre[at]), high.max(regime.centre[at]))
            });
            let may_be_code = high.fract() == 0.0 && low.fract() == 0.0;
            (high - low).max(if may_be_code { 0.0 } else { 0.1 * high.abs().max(low.abs()) }).max(f64::MIN_POSITIVE)
        };
        load.iter().enumerate().map(range).collect()
    }

    fn closest(&self, load: &[f64], ranges: &[f64]) -> Option<(usize, f64)> {
        let distances = self.0.iter().map(|regime| distance(load, &regime.centre, ranges));
        distances.enumerate().min_by(|one, other| one.1.total_cmp(&other.1))
    }

    /// The two closest regimes, the busier first, and their distance.
    fn closest_pair(&self) -> Option<([usize; 2], f64)> {
        let busiest = self.0.iter().max_by(|one, other| one.windows.total_cmp(&other.windows))?;
        let ranges = self.ranges(&busiest.centre);
        let pairs = (1..self.0.len()).flat_map(|later| (0..later).map(move |earlier| [earlier, later]));
        let measured = pairs.map(|[one, other]| {
            let pair = if self.0[one].windows >= self.0[other].windows { [one, other] } else { [other, one] };
            (pair, distance(&self.0[one].centre, &self.0[other].centre, &ranges))
        });
        measured.min_by(|one, other| one.1.total_cmp(&other.1))
    }
}

/// The largest difference in any condition.
fn distance(one: &[f64], other: &[f64], ranges: &[f64]) -> f64 {
    one.iter().zip(other).zip(ranges).map(|((a, b), range)| (a - b).abs() / range).fold(0.0, f64::max)
}
