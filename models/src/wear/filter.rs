//! Kalman filters over a life's cells, one for each kind of disturbance.
//!
//! A filter's gains do not depend on what is filtered. So one pass whitens the readings and all the shapes side by
//! side, and the gains of all the filters are found side by side before that.

use super::shape::SHAPE_COUNT;

pub(super) const MOST_CELLS: usize = 28;
/// The shapes, then the readings.
pub(super) const LANES: usize = SHAPE_COUNT + 1;
pub(super) type Lanes = [f64; LANES];
type Kinds = [f64; DISTURBANCES.len()];

/// Variances, up to a common factor, of what moves readings off their shape. One reading's own noise is 1.
pub(super) struct Disturbance {
    /// Of lasting steps in wear, over the whole life so far.
    pub wander: f64,
    /// Of lasting changes in speed.
    pub bend: f64,
    /// Of lasting steps while running in.
    run_in: f64,
    pub prior: f64,
}

pub(super) const DISTURBANCES: [Disturbance; 8] = [
    Disturbance { wander: 0.0, bend: 0.0, run_in: 0.0, prior: 1.0 },
    Disturbance { wander: 12.0, bend: 0.0, run_in: 0.0, prior: 0.4 },
    Disturbance { wander: 1e3, bend: 0.0, run_in: 0.0, prior: 2.0 },
    Disturbance { wander: 0.0, bend: 1e3, run_in: 0.0, prior: 0.3 },
    Disturbance { wander: 0.0, bend: 5e4, run_in: 0.0, prior: 0.3 },
    Disturbance { wander: 100.0, bend: 1e4, run_in: 0.0, prior: 0.1 },
    Disturbance { wander: 1.0, bend: 0.0, run_in: 500.0, prior: 0.3 },
    Disturbance { wander: 100.0, bend: 0.0, run_in: 2.5e3, prior: 2.0 },
];

/// One cell of the series, with the present age as the unit of time.
#[derive(Clone, Copy, Default)]
pub(super) struct Step {
    pub gap: f64,
    pub noise: f64,
    pub run_in: f64,
    pub lanes: Lanes,
}

#[derive(Clone, Copy, Default)]
struct Gains {
    weight: Kinds,
    level: Kinds,
    slope: Kinds,
}

/// Each array has an entry for each of [`DISTURBANCES`].
pub(super) struct Filters {
    gains: [Gains; MOST_CELLS],
    pub level_variance: Kinds,
    pub slope_variance: Kinds,
    pub determinant: Kinds,
    pub precision: Kinds,
}

/// What one pass leaves.
pub(super) struct Filtered {
    pub level: Lanes,
    pub slope: Lanes,
    /// Each lane's whitened sum of squares, and of products with the readings.
    pub squares: Lanes,
    pub products: Lanes,
}

#[inline(always)]
fn by_kind(figure: impl FnMut(usize) -> f64) -> Kinds {
    std::array::from_fn(figure)
}

// These are always inlined, so that they get the caller's wider vector instructions.
impl Filters {
    #[inline(always)]
    pub(super) fn new(steps: &[Step]) -> Filters {
        let mut gains = [Gains::default(); MOST_CELLS];
        let (wanders, bends) = (DISTURBANCES.map(|each| each.wander), DISTURBANCES.map(|each| each.bend));
        let run_ins = DISTURBANCES.map(|each| each.run_in);
        let [mut covariance, mut slope_variance, mut precision] = [Kinds::default(); 3];
        let (mut level_variance, mut determinant): (Kinds, Kinds) = ([steps[0].noise; _], [1.0; _]);
        for (&Step { gap, noise, run_in, .. }, gains) in steps[1..].iter().zip(&mut gains) {
            let bend = by_kind(|kind| bends[kind] * gap);
            level_variance = by_kind(|kind| {
                let drift = 2.0 * covariance[kind] + gap * (slope_variance[kind] + bend[kind] / 3.0) + wanders[kind];
                level_variance[kind] + (gap * drift + run_ins[kind] * run_in)
            });
            covariance = by_kind(|kind| covariance[kind] + gap * (slope_variance[kind] + 0.5 * bend[kind]));
            let variance = by_kind(|kind| level_variance[kind] + noise);
            let weight = by_kind(|kind| 1.0 / variance[kind]);
            let level = by_kind(|kind| level_variance[kind] * weight[kind]);
            let slope = by_kind(|kind| covariance[kind] * weight[kind]);
            slope_variance = by_kind(|kind| slope_variance[kind] + bend[kind] - slope[kind] * covariance[kind]);
            covariance = by_kind(|kind| covariance[kind] * (1.0 - level[kind]));
            level_variance = by_kind(|kind| level_variance[kind] * (1.0 - level[kind]));
            determinant = by_kind(|kind| determinant[kind] * variance[kind]);
            precision = by_kind(|kind| precision[kind] + weight[kind]);
            *gains = Gains { weight, level, slope };
        }
        Filters { gains, level_variance, slope_variance, determinant, precision }
    }

    #[inline(always)]
    pub(super) fn pass(&self, steps: &[Step], kind: usize) -> Filtered {
        let (mut level, mut slope) = (steps[0].lanes, [0.0; LANES]);
        let (mut squares, mut products) = ([0.0; LANES], [0.0; LANES]);
        for (step, gains) in steps[1..].iter().zip(&self.gains) {
            let (weight, level_gain, slope_gain) = (gains.weight[kind], gains.level[kind], gains.slope[kind]);
            let mut errors = [0.0; LANES];
            for lane in 0..LANES {
                let expected = level[lane] + step.gap * slope[lane];
                errors[lane] = step.lanes[lane] - expected;
                level[lane] = expected + level_gain * errors[lane];
                slope[lane] += slope_gain * errors[lane];
            }
            let reading_error = weight * errors[SHAPE_COUNT];
            for lane in 0..LANES {
                squares[lane] += weight * errors[lane] * errors[lane];
                products[lane] += reading_error * errors[lane];
            }
        }
        Filtered { level, slope, squares, products }
    }
}
