//! What an index's members show beyond their weighted sum: where each began, and which way they have moved together.

use serde::{Deserialize, Serialize};

use super::linear::{add_product, mean_of, principal_components};
use super::stage::{EDGES, PARTS};
use super::{IndexRow, evenly, square};
use crate::numeric::dot;

const MAX_DIRECTIONS: usize = 4;
/// The rows of each life that the directions are learned from.
const ROWS_PER_LIFE: usize = 32;
/// A member's noise is taken as at least this share of its spread, so that a smooth one does not drown the others.
const MIN_NOISE_SHARE: f64 = 0.1;
/// How much more a move since the start counts than the start itself.
const MOVE_WEIGHT: f64 = 3.0;

/// The mean input of one member of an index, over five parts of its life so far.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct MemberProfile([f64; PARTS]);

impl MemberProfile {
    /// From its inputs, oldest first, each with the number of windows that it is the mean of. The parts are shares of
    /// those windows, so the profile needs no clock.
    pub fn new(inputs: impl Iterator<Item = (f64, u32)> + Clone) -> MemberProfile {
        let total: f64 = inputs.clone().map(|(_, windows)| f64::from(windows.max(1))).sum();
        let (mut means, mut from, mut part) = ([0.0; PARTS], 0.0, 0);
        for (input, windows) in inputs {
            let to = from + f64::from(windows.max(1)) / total;
            loop {
                let (start, end) = (EDGES[part], EDGES[part + 1]);
                means[part] += input * (to.min(end) - from.max(start)) / (end - start);
                if to <= end || part + 1 == PARTS {
                    break;
                }
                part += 1;
            }
            from = to;
        }
        MemberProfile(means)
    }

    /// The profile of each member at an age.
    pub(super) fn all_at(age: f64, rows: &[IndexRow]) -> Vec<MemberProfile> {
        let rows = &rows[..rows.partition_point(|row| row.age <= age)];
        let count = rows.iter().map(|row| row.inputs.len()).min().unwrap_or(0);
        (0..count).map(|member| MemberProfile::new(rows.iter().map(|row| (row.inputs[member], 1)))).collect()
    }
}

/// The principal components of the members, each measured in its own noise. Different faults move along different ones.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub(super) struct Directions {
    /// The mean of each member.
    centre: Vec<f64>,
    /// For each direction, a weight for each member. Together they give the fleet a variance of 1.
    weights: Vec<Vec<f64>>,
}

impl Directions {
    /// `None` if no member moves.
    pub(super) fn learn(lives: &[&[IndexRow]]) -> Option<Directions> {
        let count = lives.iter().find_map(|life| life.first())?.inputs.len();
        let lives = || lives.iter().filter(|life| life.iter().all(|row| row.inputs.len() == count));
        let rows: Vec<&Vec<f64>> =
            lives().flat_map(|life| evenly(life, ROWS_PER_LIFE)).map(|row| &row.inputs).collect();
        let centre = mean_of(rows.iter().copied(), count);
        let mut covariance = vec![vec![0.0; count]; count];
        rows.iter().for_each(|row| add_product(&mut covariance, row, &centre, 1.0 / rows.len() as f64));

        let pairs = || lives().flat_map(|life| life.windows(2));
        let scale_of = |member: usize| {
            let changes: f64 = pairs().map(|pair| square(pair[1].inputs[member] - pair[0].inputs[member])).sum();
            let noise = 0.5 * changes / pairs().count() as f64 + square(MIN_NOISE_SHARE) * covariance[member][member];
            // A member that differs only by rounding is constant.
            if noise > square(1e-9 * centre[member]) { 1.0 / noise.sqrt() } else { 0.0 }
        };
        let scales: Vec<f64> = (0..count).map(scale_of).collect();
        let scaled = |vector: &[f64], factor: f64| -> Vec<f64> {
            vector.iter().zip(&scales).map(|(entry, scale)| entry * scale * factor).collect()
        };
        let covariance = covariance.iter().zip(&scales).map(|(row, &scale)| scaled(row, scale)).collect();
        let components = principal_components(covariance, MAX_DIRECTIONS);
        let deviation = components.iter().map(|(variance, _)| variance).sum::<f64>().sqrt();
        let weights = components.iter().map(|(_, vector)| scaled(vector, 1.0 / deviation)).collect();
        Some(Directions { centre, weights }).filter(Directions::is_valid)
    }

    pub(super) fn is_valid(&self) -> bool {
        let fits = |numbers: &Vec<f64>| numbers.len() == self.centre.len() && numbers.iter().all(|n| n.is_finite());
        !self.weights.is_empty() && self.weights.iter().chain([&self.centre]).all(fits)
    }

    pub(super) fn feature_count(&self) -> usize {
        PARTS * self.weights.len()
    }

    /// Along each direction: where the unit began, and how far it had moved by each later part of its life so far.
    /// `None` for another number of members.
    pub(super) fn features(&self, members: &[MemberProfile]) -> Option<Vec<f64>> {
        let centred = |part: usize| -> Vec<f64> {
            members.iter().zip(&self.centre).map(|(member, centre)| member.0[part] - centre).collect()
        };
        let parts: [Vec<f64>; PARTS] = std::array::from_fn(centred);
        let along = |weights: &Vec<f64>| -> [f64; PARTS] {
            let start = dot(weights, &parts[0]);
            std::array::from_fn(
                |part| if part == 0 { start } else { MOVE_WEIGHT * (dot(weights, &parts[part]) - start) },
            )
        };
        (members.len() == self.centre.len()).then(|| self.weights.iter().flat_map(along).collect())
    }
}
