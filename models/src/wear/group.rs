//! Summarises a group of earlier lives, and finds the stage of their life that a unit resembles.
//!
//! Each stage implies a length for the present life. Its posterior weight is the probability of that length times the
//! probability of the unit's profile at that stage. So age decides while wear is still flat, and wear decides once it
//! moves.

use std::sync::LazyLock;

use libm::{exp, log, log1p};

use super::lengths::LengthDistribution;
use super::life::{CURVE_CELLS, Life, LifeCurve};
use super::square;
use super::stage::{EDGES, Mismatch, Stage, WearProfile};

/// Stages are evenly spaced in the logarithm of remaining time over age.
const STAGE_COUNT: usize = 37;
const FIRST_LOG_RATIO: f64 = -5.0;
const STAGE_GAP: f64 = 0.25;
const STEPS_PER_GAP: usize = 8;
/// Younger units than the last stage look like it, and are told apart by age alone.
const NODE_COUNT: usize = STAGE_COUNT + 40;
/// Four stages about mid-life, where a curve is furthest from the straight line.
const MIDDLE_STAGES: [usize; 4] = [14, 18, 21, 24];
/// A mean curve that is this many standard deviations from a straight line has a straightness of one half.
const CURVED_DEVIATIONS: f64 = 1.8;
/// With more lives than this, a smaller departure from the line is significant.
const FEW_LIVES: f64 = 10.0;
/// Weights the length about as much as the whole profile, in the distance of a unit from the fleet.
const LENGTH_DISTANCE_WEIGHT: f64 = 3.0;

/// For each node, the share of life that has passed, and the logarithm of whole length over age.
static NODES: LazyLock<[(f64, f64); NODE_COUNT]> = LazyLock::new(|| {
    std::array::from_fn(|node| {
        let ratio = exp(FIRST_LOG_RATIO + STAGE_GAP * node as f64);
        (1.0 / (1.0 + ratio), log1p(ratio))
    })
});

/// An earlier life with the length that it had, or would have had.
#[derive(Clone, Copy)]
pub(super) struct CompletedLife<'a> {
    pub life: &'a Life,
    pub length: f64,
    /// Of the logarithm of `length`.
    pub variance: f64,
}

impl CompletedLife<'_> {
    /// The share of its length that was observed.
    pub(super) fn observed_share(&self) -> f64 {
        self.life.length / self.length
    }

    /// The mean wear in each equal part of the whole life.
    pub(super) fn cells(&self) -> [f64; CURVE_CELLS] {
        let curve = LifeCurve::new(self.life.wear.map(f64::from));
        std::array::from_fn(|cell| {
            extended_wear(&curve, self.observed_share(), (cell as f64 + 0.5) / CURVE_CELLS as f64)
        })
    }
}

/// Extends a life, of which `observed_share` was observed, in a straight line to the level.
fn extended_wear(curve: &LifeCurve, observed_share: f64, share: f64) -> f64 {
    if share <= observed_share {
        return curve.at(share / observed_share);
    }
    curve.at(1.0) + (1.0 - curve.at(1.0)) * (share - observed_share) / (1.0 - observed_share)
}

/// The life's profile when `share` of it had passed.
fn profile_at(curve: &LifeCurve, observed_share: f64, share: f64) -> WearProfile {
    let areas = EDGES.map(|edge| match edge * share {
        within if within <= observed_share => observed_share * curve.area_to(within / observed_share),
        beyond => {
            observed_share * curve.area_to(1.0)
                + 0.5 * (beyond - observed_share) * (curve.at(1.0) + extended_wear(curve, observed_share, beyond))
        }
    });
    std::array::from_fn(|part| (areas[part + 1] - areas[part]) / (share * (EDGES[part + 1] - EDGES[part])))
}

/// The sums over some lives that a forecast needs. Their size does not depend on the number of lives.
#[derive(Clone, Debug, PartialEq)]
pub(super) struct LifeGroup {
    stages: [Stage; STAGE_COUNT],
    pub lengths: LengthDistribution,
    /// The usual wear over a life.
    pub curve: LifeCurve,
    /// The usual wear per share of life after the level.
    pub overrun_speed: f64,
    /// The weighted share of the lives whose ends were forecast and not observed.
    unfinished_share: f64,
    /// The variance of log length from those forecasts. Their errors are correlated, so more lives do not reduce it.
    pub completion_variance: f64,
}

impl LifeGroup {
    /// `None` without lives.
    pub(super) fn of<'a>(lives: impl Iterator<Item = CompletedLife<'a>>) -> Option<LifeGroup> {
        let (mut stages, mut lengths) = ([Stage::default(); STAGE_COUNT], LengthDistribution::default());
        let (mut cells, mut total_weight, mut overrun) = ([0.0; CURVE_CELLS], 0.0, (0.0, 0.0));
        let (mut unfinished, mut completion_deviations) = (0.0, 0.0);
        for whole in lives {
            let curve = LifeCurve::new(whole.life.wear.map(f64::from));
            let (observed_share, log_length) = (whole.observed_share(), log(whole.length));
            let weight = square(observed_share);
            for (stage, &(share, _)) in stages.iter_mut().zip(NODES.iter()) {
                stage.add(profile_at(&curve, observed_share, share), log_length, weight);
            }
            cells.iter_mut().zip(whole.cells()).for_each(|(sum, wear)| *sum += weight * wear);
            total_weight += weight;
            lengths.add(log_length, 1.0);
            lengths.scatter += whole.variance;
            unfinished += if whole.life.finished { 0.0 } else { weight };
            completion_deviations += weight * whole.variance.sqrt();
            overrun = (overrun.0 + f64::from(whole.life.overrun.0), overrun.1 + f64::from(whole.life.overrun.1));
        }
        (total_weight > 0.0).then(|| {
            let curve = LifeCurve::new(cells.map(|sum| sum / total_weight));
            let final_speed = (curve.at(1.0) - curve.at(0.8)) / 0.2;
            let overrun_speed = ((overrun.1 + 0.05 * final_speed) / (overrun.0 + 0.05)).max(0.1);
            let (unfinished_share, completion_variance) =
                (unfinished / total_weight, square(completion_deviations / total_weight));
            LifeGroup { stages, lengths, curve, overrun_speed, unfinished_share, completion_variance }
        })
    }

    /// The most wear that these lives might show when new.
    pub(super) fn most_wear_when_new(&self) -> f64 {
        self.curve.at(0.0) + 2.5 * self.stages[STAGE_COUNT - 1].start_deviation()
    }

    /// 1 if these lives cannot be told from a straight line, and 0 if they clearly curve or none finished.
    pub(super) fn straightness(&self) -> f64 {
        let (mut departure, mut variance) = (0.0, 0.0);
        for stage in MIDDLE_STAGES {
            let squares = self.stages[stage].departure_from_line(NODES[stage].0);
            (departure, variance) = (departure + squares.0, variance + squares.1);
        }
        let certainty = (self.lengths.lives / FEW_LIVES).max(1.0);
        (1.0 - self.unfinished_share) / (1.0 + square(certainty * departure / (variance * square(CURVED_DEVIATIONS))))
    }
}

/// The unit whose life is being forecast.
pub(super) struct ObservedUnit {
    pub log_age: f64,
    pub profile: WearProfile,
    /// The variance of each part's measurement.
    pub noise: WearProfile,
}

/// The chances of each remaining time, summed over groups.
pub(super) struct Posterior {
    masses: [f64; NODE_COUNT * STEPS_PER_GAP],
    /// The unit's squared distance from the group and stage that it is nearest to, in standard deviations.
    pub distance: f64,
}

impl Posterior {
    pub(super) fn new() -> Posterior {
        Posterior { masses: [0.0; NODE_COUNT * STEPS_PER_GAP], distance: f64::INFINITY }
    }

    /// Adds a group with its prior `weight`, and the mean and variance of the log length that it expects.
    /// Returns the mass that it added.
    pub(super) fn add(
        &mut self,
        unit: &ObservedUnit,
        group: &LifeGroup,
        weight: f64,
        (mean, variance): (f64, f64),
    ) -> f64 {
        let longest = mean + 6.0 * variance.sqrt() - unit.log_age;
        let node_count = (NODES.partition_point(|node| node.1 < longest) + 1).clamp(STAGE_COUNT, NODE_COUNT);
        let mismatch_at = |node: usize| -> Mismatch {
            let stage = node.min(STAGE_COUNT - 1);
            group.stages[stage].compare(NODES[stage].0, &unit.profile, &unit.noise, unit.log_age + NODES[node].1)
        };
        let (weight, length_precision) = (weight / variance.sqrt(), 1.0 / variance);
        let (mut from, mut added) = (mismatch_at(0), 0.0);
        for (gap, masses) in self.masses.chunks_exact_mut(STEPS_PER_GAP).take(node_count - 1).enumerate() {
            let (to, (from_node, to_node)) = (mismatch_at(gap + 1), (NODES[gap], NODES[gap + 1]));
            for (step, mass) in masses.iter_mut().enumerate() {
                let between = |from: f64, to: f64| from + (step as f64 + 0.5) / STEPS_PER_GAP as f64 * (to - from);
                let length_distance = square(unit.log_age + between(from_node.1, to_node.1) - mean) * length_precision;
                let profile_distance: f64 =
                    from.errors.iter().zip(to.errors).map(|(&from, to)| square(between(from, to))).sum();
                // Student's t densities, with 7 and 5 degrees of freedom. Their heavy tails keep either term from
                // dominating.
                let (length_base, profile_base) = (1.0 + length_distance / 7.0, 1.0 + profile_distance / 5.0);
                let unlikeliness = square(square(length_base * profile_base)) * profile_base;
                // Every share of life is taken as equally likely to be the present one.
                let share = between(from_node.0, to_node.0);
                let density = weight * share * (1.0 - share) / (unlikeliness * between(from.volume, to.volume));
                *mass += density;
                added += density;
                self.distance = self.distance.min(LENGTH_DISTANCE_WEIGHT * length_distance + profile_distance);
            }
            from = to;
        }
        added
    }

    /// The logarithms of remaining time over age that are not exceeded with these chances.
    pub(super) fn quantiles(&self, chances: [f64; 3]) -> Option<[f64; 3]> {
        let total: f64 = self.masses.iter().sum();
        total.is_normal().then(|| {
            chances.map(|chance| {
                let (mut mass_left, mut steps) = (chance * total, 0.0);
                for &mass in &self.masses {
                    if mass_left < mass {
                        steps += mass_left / mass;
                        break;
                    }
                    mass_left -= mass;
                    steps += 1.0;
                }
                FIRST_LOG_RATIO + steps * STAGE_GAP / STEPS_PER_GAP as f64
            })
        })
    }
}
