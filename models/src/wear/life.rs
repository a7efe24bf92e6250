//! The summary that is kept of an earlier life.

use minicbor::data::Type;
use minicbor::{Decode, Decoder, Encode, Encoder, decode, encode};
use serde::{Deserialize, Serialize};

use super::Point;
use super::series::CleanSeries;

pub(super) const CURVE_CELLS: usize = 32;
/// A reading at the level was a spike if the life continued with less wear than this.
const MIN_CONFIRMING_WEAR: f64 = 0.6;
/// A life whose start was not seen counts as whole if it was first seen with no more wear than this, noise aside.
const NEW_WEAR: f64 = 0.15;

/// How a life's record ends.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Ending {
    /// A window's mean first reached the level at this age.
    Reached(f64),
    /// The element failed at this age, whatever its readings said.
    Failed(f64),
    /// Replaced early, or still at work.
    Unfinished,
}

/// A life in about 130 bytes. Its wear is a share of the level, so lives with different nominal values compare.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, Encode, Decode)]
#[serde(deny_unknown_fields)]
#[cbor(map)]
pub struct Life {
    /// The age at which it finished, or was last seen.
    #[cbor(n(0), default)]
    pub(super) length: f64,
    #[cbor(n(1), default)]
    pub(super) finished: bool,
    /// The mean wear in each equal part of `length`.
    #[cbor(n(2), default, encode_with = "encode_wear", decode_with = "decode_wear")]
    pub(super) wear: [f32; CURVE_CELLS],
    /// How long it was watched after it finished, as a share of `length`, and the wear added in that time.
    #[cbor(n(3), default)]
    pub(super) overrun: (f32, f32),
}

impl Life {
    /// How many of an element's own lives a forecast uses.
    pub const MAX_OWN: usize = 4;

    /// `level` is the wear at which the element is due. `None` if the points say nothing about a whole life: there
    /// are too few, or watching began when it was already worn.
    pub fn from_points(points: &[Point], start_known: bool, level: f64, ending: Ending) -> Option<Life> {
        let series = CleanSeries::new(points, start_known, level)?;
        if series.samples().len() < 2 || !(start_known || series.first().wear <= NEW_WEAR + 3.0 * series.noise) {
            return None;
        }
        let watched_until = points.last()?.age;
        let is_spike = |age: f64| {
            let goes_on = points.iter().rev().nth(2).is_some_and(|point| point.age > age) && watched_until > 1.05 * age;
            goes_on && series.mean_between(age, 1.1 * age) < MIN_CONFIRMING_WEAR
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
        let series = CleanSeries::new(&points[..within], start_known, level)?;
        let wear =
            std::array::from_fn(|index| rounded(series.mean_between(index as f64 * cell, (index + 1) as f64 * cell)));
        Some(Life { length, finished: end.is_some(), wear, overrun })
    }

    /// The age at which it finished, or was last seen.
    pub fn length(&self) -> f64 {
        self.length
    }

    /// Whether it reached the level or failed. Otherwise its length is right-censored.
    pub fn finished(&self) -> bool {
        self.finished
    }

    pub(super) fn is_valid(&self) -> bool {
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
    // Adding 0 turns -0 into 0.
    ((value * 1e4).round() / 1e4) as f32 + 0.0
}

/// A rounded figure is written as a count of its last decimal, which takes three bytes and not five.
fn encode_wear<C, W: encode::Write>(
    wear: &[f32; CURVE_CELLS],
    out: &mut Encoder<W>,
    _: &mut C,
) -> Result<(), encode::Error<W::Error>> {
    out.array(CURVE_CELLS as u64)?;
    for figure in wear {
        let count = (f64::from(*figure) * 1e4).round() as i32;
        if (f64::from(count) / 1e4) as f32 == *figure { out.i32(count) } else { out.f32(*figure) }?;
    }
    Ok(())
}

fn decode_wear<C>(input: &mut Decoder<'_>, _: &mut C) -> Result<[f32; CURVE_CELLS], decode::Error> {
    if input.array()? != Some(CURVE_CELLS as u64) {
        return Err(decode::Error::message("a life has the wrong number of cells"));
    }
    let mut wear = [0.0; CURVE_CELLS];
    for figure in &mut wear {
        *figure = if input.datatype()? == Type::F32 { input.f32()? } else { (f64::from(input.i32()?) / 1e4) as f32 };
    }
    Ok(wear)
}

/// Wear against the share of a life, from 0 to 1, interpolated linearly between the cells.
#[derive(Clone, Debug, PartialEq)]
pub(super) struct LifeCurve {
    /// At the start, at the middle of each cell, and at the end.
    heights: [f64; CURVE_CELLS + 2],
    areas: [f64; CURVE_CELLS + 2],
}

impl LifeCurve {
    pub(super) fn new(cells: [f64; CURVE_CELLS]) -> LifeCurve {
        let mut heights = [0.0; CURVE_CELLS + 2];
        heights[1..=CURVE_CELLS].copy_from_slice(&cells);
        heights[0] = 1.5 * cells[0] - 0.5 * cells[1];
        heights[CURVE_CELLS + 1] = 1.5 * cells[CURVE_CELLS - 1] - 0.5 * cells[CURVE_CELLS - 2];
        let mut areas = [0.0; CURVE_CELLS + 2];
        for node in 1..CURVE_CELLS + 2 {
            let width = LifeCurve::share_at(node) - LifeCurve::share_at(node - 1);
            areas[node] = areas[node - 1] + 0.5 * width * (heights[node - 1] + heights[node]);
        }
        LifeCurve { heights, areas }
    }

    fn share_at(node: usize) -> f64 {
        ((node as f64 - 0.5) / CURVE_CELLS as f64).clamp(0.0, 1.0)
    }

    /// The node before `share`, the distance from it, and the height at `share`.
    fn locate(&self, share: f64) -> (usize, f64, f64) {
        let node = ((share * CURVE_CELLS as f64 + 0.5) as usize).min(CURVE_CELLS);
        let past = share - LifeCurve::share_at(node);
        let nodes_per_share = if node.is_multiple_of(CURVE_CELLS) { 2 * CURVE_CELLS } else { CURVE_CELLS } as f64;
        (node, past, self.heights[node] + past * nodes_per_share * (self.heights[node + 1] - self.heights[node]))
    }

    pub(super) fn at(&self, share: f64) -> f64 {
        self.locate(share).2
    }

    pub(super) fn area_to(&self, share: f64) -> f64 {
        let (node, past, height) = self.locate(share);
        self.areas[node] + 0.5 * past * (self.heights[node] + height)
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
            Some(node) => {
                let part = (wear - self.heights[node - 1]) / (self.heights[node] - self.heights[node - 1]);
                LifeCurve::share_at(node - 1) + part * (LifeCurve::share_at(node) - LifeCurve::share_at(node - 1))
            }
        }
    }
}
