//! Finds a drift that is slow enough for the bands to follow it, by comparing daily means with earlier ones.

use minicbor::{Decode, Encode};

use super::band::Scale;
use super::moments::Moments;
use super::{DAY_HOURS, Deviation, Reference, THRESHOLD};

/// A block lasts a day, or this many windows if that is longer.
const BLOCK_WINDOWS: f64 = 12.0;
/// The first block may hold a running-in. This many after it are the reference.
const REFERENCE_BLOCKS: u32 = 2;
/// The blocks that it takes to know how they vary, and over which that is forgotten.
const MIN_BLOCKS: u32 = 5;
const MEMORY_BLOCKS: u32 = 365;
/// A drift that is too fast for a season takes the signal this many spreads from the mean of this many blocks.
const TRAILING_SPREADS: f64 = 1.5;
const TRAILING_BLOCKS: u32 = 30;
/// Until there are enough blocks, one of this many windows is a drift if it is a straight line: its scatter and its rise are given in
/// usual changes from window to window. A daily cycle is never straight for a whole day.
const RAMP_WINDOWS: f64 = 100.0;
const RAMP_SCATTER_STEPS: f64 = 0.75;
const RAMP_STEPS: f64 = 4.0;
/// Weather that moves the daily means also has seasons. So the threshold is at least this many of their usual bends,
/// against the first blocks and against the latest.
const REFERENCE_BENDS: f64 = 18.0;
const TRAILING_BENDS: f64 = 12.0;

#[derive(Clone, Debug, Default, Encode, Decode)]
#[cbor(map)]
pub(super) struct Drift {
    #[cbor(n(0), default)]
    block: Moments,
    #[cbor(n(1), default)]
    began_hours: f64,
    #[cbor(n(2), default)]
    blocks: u32,
    #[cbor(n(3), default)]
    reference: f64,
    /// The means of the last two blocks, the older first.
    #[cbor(n(4), default)]
    means: [f64; 2],
    /// The mean standard deviation within a block.
    #[cbor(n(5), default)]
    spread: f64,
    /// The mean size of the second difference of the blocks' means, to which a steady drift adds nothing.
    #[cbor(n(6), default)]
    bend: f64,
    /// The mean of the latest blocks.
    #[cbor(n(7), default)]
    trailing: f64,
    /// Set if one of the first blocks was a steep, straight line.
    #[n(8)]
    ramp: Option<Deviation>,
}

impl Drift {
    /// `step` is the usual change from one window to the next.
    pub(super) fn follow(&mut self, hours: f64, value: f64, step: f64, is_anomalous: bool) {
        if self.block.weight >= BLOCK_WINDOWS && hours - self.began_hours >= DAY_HOURS {
            self.finish_block(step, is_anomalous);
        }
        if self.block.weight == 0.0 {
            self.began_hours = hours;
        }
        self.block.add(hours - self.began_hours, value, 1.0);
    }

    /// Judges the last whole block.
    pub(super) fn deviation(&self, scale: Scale) -> Option<Deviation> {
        let compare = |expected: f64, threshold: f64| {
            let value = self.means[1];
            let distance = (value - expected).abs();
            let score = distance / threshold.max(scale.least_deviation).max(f64::MIN_POSITIVE);
            Deviation { reference: Reference::Past, value, expected, score }
        };
        let far = compare(self.reference, (THRESHOLD * self.spread).max(REFERENCE_BENDS * self.bend));
        let near = compare(self.trailing, (TRAILING_SPREADS * self.spread).max(TRAILING_BENDS * self.bend));
        self.ramp.or((self.blocks >= MIN_BLOCKS).then_some(if far.score > near.score { far } else { near }))
    }

    /// Takes the present level for the normal one.
    pub(super) fn recentre(&mut self) {
        (self.reference, self.trailing) = (self.means[1], self.means[1]);
        self.ramp = None;
    }

    fn finish_block(&mut self, step: f64, is_anomalous: bool) {
        let block = std::mem::take(&mut self.block);
        let [older, last] = self.means;
        self.means = [last, block.y];
        self.check_ramp(&block, step);
        if is_anomalous {
            return;
        }
        self.blocks = (self.blocks + 1).min(MEMORY_BLOCKS);
        self.spread += (block.variance().sqrt() - self.spread) / f64::from(self.blocks);
        if self.blocks > 1 {
            self.trailing += (block.y - self.trailing) / f64::from((self.blocks - 1).min(TRAILING_BLOCKS));
        }
        if self.blocks > 2 {
            self.bend += ((block.y - 2.0 * last + older).abs() - self.bend) / f64::from(self.blocks - 2);
        }
        if (2..=1 + REFERENCE_BLOCKS).contains(&self.blocks) {
            self.reference += (block.y - self.reference) / f64::from(self.blocks - 1);
        }
    }

    fn check_ramp(&mut self, block: &Moments, step: f64) {
        let (expected, value) = (block.predict(0.0), block.predict(2.0 * block.x));
        let is_straight = block.weight >= RAMP_WINDOWS && block.residual_variance().sqrt() < RAMP_SCATTER_STEPS * step;
        let score = (value - expected).abs() / (RAMP_STEPS * step).max(f64::MIN_POSITIVE);
        let is_ramp = self.blocks < MIN_BLOCKS && is_straight && score >= 1.0;
        // A signal that has stopped where the ramp took it has not come back.
        let is_still_away = |ramp: &Deviation| (block.y - ramp.expected) / (ramp.value - ramp.expected) > 0.5;
        let new = is_ramp.then_some(Deviation { reference: Reference::Past, value, expected, score });
        self.ramp = self.ramp.filter(is_still_away).or(new);
    }
}
