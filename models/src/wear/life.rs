//! What is kept of an earlier life.

use serde::{Deserialize, Serialize};

use super::Point;
use super::series::Series;

pub(super) const CURVE_CELLS: usize = 32;
/// A reading at the level was a spike if the life went on with less wear than this.
const BELIEVABLE_WEAR: f64 = 0.6;
/// A life whose start was not seen counts as whole if it was first seen with no more wear than this, noise aside.
const NEW_WEAR: f64 = 0.15;

/// How a life's record ends.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub enum Ending {
    /// A window's mean first reached the level at this age.
    Reached(f64),
    /// The element failed at this age, whatever its readings said.
    Failed(f64),
    /// Replaced early, or still at work.
    Unfinished,
}

/// A life in about 150 bytes. Its wear is a share of the level, so lives with different nominal values compare.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Life {
    /// The age at which it finished, or was last seen.
    pub(super) length: f64,
    pub(super) finished: bool,
    /// The mean wear in each equal part of `length`.
    pub(super) wear: [f32; CURVE_CELLS],
    /// How long it was watched after it finished, as a share of `length`, and the wear added in that time.
    pub(super) overrun: (f32, f32),
}

impl Life {
    /// How many of an element's own lives a forecast uses.
    pub const MOST_OWN: usize = 4;

    /// `level` is the wear at which the element is due. `None` if the points say nothing about a whole life: there
    /// are too few, or watching began when it was already worn.
    pub fn from_points(points: &[Point], start_known: bool, level: f64, ending: Ending) -> Option<Life> {
        let series = Series::new(points, start_known, level)?;
        if series.samples().len() < 2 || !(start_known || series.first().wear <= NEW_WEAR + 3.0 * series.noise) {
            return None;
        }
        let watched_until = points.last()?.age;
        let is_spike = |age: f64| {
            let goes_on = points.iter().rev().nth(2).is_some_and(|point| point.age > age) && watched_until > 1.05 * age;
            goes_on && series.mean_between(age, 1.1 * age) < BELIEVABLE_WEAR
        };
        let end = match ending {
            Ending::Failed(age) => Some(age),
            Ending::Reached(age) if !is_spike(age) => Some(age),
            Ending::Reached(_) | Ending::Unfinished => series.crossing(1.0),
        };
        let length = end.unwrap_or(series.last().age);
        if !length.is_finite() || length <= series.first().age {
            return None;
        }
        let cell = length / CURVE_CELLS as f64;
        let last_age = series.crossing(1.0 / level).unwrap_or(series.last().age).max(length);
        let wear_at = |age: f64| series.mean_between(age - 0.25 * cell, age + 0.25 * cell);
        let overrun = (rounded(last_age / length - 1.0), rounded(wear_at(last_age) - wear_at(length)));
        // A long overrun would take up the samples that the life itself needs.
        let within = (points.partition_point(|point| point.age < length + cell) + 1).min(points.len());
        let series = Series::new(&points[..within], start_known, level)?;
        let wear =
            std::array::from_fn(|index| rounded(series.mean_between(index as f64 * cell, (index + 1) as f64 * cell)));
        Some(Life { length, finished: end.is_some(), wear, overrun })
    }

    /// The age at which it finished, or was last seen.
    pub fn length(&self) -> f64 {
        self.length
    }

    pub fn finished(&self) -> bool {
        self.finished
    }

    pub(super) fn is_sound(&self) -> bool {
        let mut figures = self.wear.iter().chain([&self.overrun.0, &self.overrun.1]);
        self.length.is_normal() && self.length > 0.0 && figures.all(|figure| figure.is_finite())
    }

    pub(super) fn points(&self) -> [Point; CURVE_CELLS] {
        std::array::from_fn(|index| Point {
            age: self.length * (index as f64 + 0.5) / CURVE_CELLS as f64,
            wear: f64::from(self.wear[index]),
            windows: 1,
        })
    }
}

/// Four decimals are finer than any sensor, and keep the priors file readable.
fn rounded(value: f64) -> f32 {
    ((value * 1e4).round() / 1e4) as f32
}

/// Wear against the share of a life, from 0 to 1, made smooth between the cells.
#[derive(Clone, Debug, PartialEq)]
pub(super) struct Curve {
    /// At the start, at the middle of each cell, and at the end.
    heights: [f64; CURVE_CELLS + 2],
    areas: [f64; CURVE_CELLS + 2],
}

impl Curve {
    pub(super) fn new(cells: [f64; CURVE_CELLS]) -> Curve {
        let mut heights = [0.0; CURVE_CELLS + 2];
        heights[1..=CURVE_CELLS].copy_from_slice(&cells);
        heights[0] = 1.5 * cells[0] - 0.5 * cells[1];
        heights[CURVE_CELLS + 1] = 1.5 * cells[CURVE_CELLS - 1] - 0.5 * cells[CURVE_CELLS - 2];
        let mut areas = [0.0; CURVE_CELLS + 2];
        for knot in 1..CURVE_CELLS + 2 {
            let width = Curve::share_at(knot) - Curve::share_at(knot - 1);
            areas[knot] = areas[knot - 1] + 0.5 * width * (heights[knot - 1] + heights[knot]);
        }
        Curve { heights, areas }
    }

    fn share_at(knot: usize) -> f64 {
        ((knot as f64 - 0.5) / CURVE_CELLS as f64).clamp(0.0, 1.0)
    }

    /// The knot before `share`, the distance from it, and the height at `share`.
    fn locate(&self, share: f64) -> (usize, f64, f64) {
        let knot = ((share * CURVE_CELLS as f64 + 0.5) as usize).min(CURVE_CELLS);
        let past = share - Curve::share_at(knot);
        let knots_per_share = if knot.is_multiple_of(CURVE_CELLS) { 2 * CURVE_CELLS } else { CURVE_CELLS } as f64;
        (knot, past, self.heights[knot] + past * knots_per_share * (self.heights[knot + 1] - self.heights[knot]))
    }

    pub(super) fn at(&self, share: f64) -> f64 {
        self.locate(share).2
    }

    pub(super) fn area_to(&self, share: f64) -> f64 {
        let (knot, past, height) = self.locate(share);
        self.areas[knot] + 0.5 * past * (self.heights[knot] + height)
    }

    /// The second difference of the first three cells.
    pub(super) fn start_bend(&self) -> f64 {
        self.heights[1] - 2.0 * self.heights[2] + self.heights[3]
    }

    /// The share at which the curve first reaches `wear`, or 1.
    pub(super) fn share_of(&self, wear: f64) -> f64 {
        match self.heights.iter().position(|&height| height >= wear) {
            None => 1.0,
            Some(0) => 0.0,
            Some(knot) => {
                let part = (wear - self.heights[knot - 1]) / (self.heights[knot] - self.heights[knot - 1]);
                Curve::share_at(knot - 1) + part * (Curve::share_at(knot) - Curve::share_at(knot - 1))
            }
        }
    }
}
