//! Kalman filters over a life's cells, one for each disturbance model.
//!
//! A filter's gains do not depend on the data. So the gains of all filters are computed first, as vectors, and then one
//! pass of each filter whitens the readings and all the shapes together.

use super::shape::SHAPE_COUNT;

pub(super) const MAX_CELLS: usize = 28;
/// The shapes, then the readings.
pub(super) const LANES: usize = SHAPE_COUNT + 1;
pub(super) type Lanes = [f64; LANES];
type PerModel = [f64; DISTURBANCES.len()];

/// A disturbance model: the variances of process noise, relative to a measurement noise of 1.
pub(super) struct Disturbance {
    /// Variance of a random walk in wear, over the whole life so far.
    pub level_noise: f64,
    /// Variance of a random walk in the speed of wear.
    pub slope_noise: f64,
    /// Variance of a random walk in wear during running in.
    run_in: f64,
    /// The model's prior weight.
    pub prior: f64,
}

pub(super) const DISTURBANCES: [Disturbance; 8] = [
    Disturbance { level_noise: 0.0, slope_noise: 0.0, run_in: 0.0, prior: 1.0 },
    Disturbance { level_noise: 12.0, slope_noise: 0.0, run_in: 0.0, prior: 0.4 },
    Disturbance { level_noise: 1e3, slope_noise: 0.0, run_in: 0.0, prior: 2.0 },
    Disturbance { level_noise: 0.0, slope_noise: 1e3, run_in: 0.0, prior: 0.3 },
    Disturbance { level_noise: 0.0, slope_noise: 5e4, run_in: 0.0, prior: 0.3 },
    Disturbance { level_noise: 100.0, slope_noise: 1e4, run_in: 0.0, prior: 0.1 },
    Disturbance { level_noise: 1.0, slope_noise: 0.0, run_in: 500.0, prior: 0.3 },
    Disturbance { level_noise: 100.0, slope_noise: 0.0, run_in: 2.5e3, prior: 2.0 },
];

/// One cell of the series, with the present age as the unit of time.
#[derive(Clone, Copy, Default)]
pub(super) struct FilterStep {
    pub gap: f64,
    pub noise: f64,
    pub run_in: f64,
    pub lanes: Lanes,
}

#[derive(Clone, Copy, Default)]
struct Gains {
    weight: PerModel,
    level: PerModel,
    slope: PerModel,
}

/// Each array has an entry for each of [`DISTURBANCES`].
pub(super) struct Filters {
    gains: [Gains; MAX_CELLS],
    pub level_variance: PerModel,
    pub slope_variance: PerModel,
    pub determinant: PerModel,
    pub precision: PerModel,
}

/// The result of one filter pass.
pub(super) struct Filtered {
    pub level: Lanes,
    pub slope: Lanes,
    /// Each lane's whitened sum of squares, and of products with the readings.
    pub squares: Lanes,
    pub products: Lanes,
}

#[inline(always)]
fn per_model(figure: impl FnMut(usize) -> f64) -> PerModel {
    std::array::from_fn(figure)
}

// These are always inlined, so that they get the caller's wider vector instructions.
impl Filters {
    #[inline(always)]
    pub(super) fn new(steps: &[FilterStep]) -> Filters {
        let mut gains = [Gains::default(); MAX_CELLS];
        let (level_noises, slope_noises) =
            (DISTURBANCES.map(|each| each.level_noise), DISTURBANCES.map(|each| each.slope_noise));
        let run_ins = DISTURBANCES.map(|each| each.run_in);
        let [mut covariance, mut slope_variance, mut precision] = [PerModel::default(); 3];
        let (mut level_variance, mut determinant): (PerModel, PerModel) = ([steps[0].noise; _], [1.0; _]);
        for (&FilterStep { gap, noise, run_in, .. }, gains) in steps[1..].iter().zip(&mut gains) {
            let slope_noise = per_model(|model| slope_noises[model] * gap);
            level_variance = per_model(|model| {
                let drift = 2.0 * covariance[model]
                    + gap * (slope_variance[model] + slope_noise[model] / 3.0)
                    + level_noises[model];
                level_variance[model] + (gap * drift + run_ins[model] * run_in)
            });
            covariance =
                per_model(|model| covariance[model] + gap * (slope_variance[model] + 0.5 * slope_noise[model]));
            let variance = per_model(|model| level_variance[model] + noise);
            let weight = per_model(|model| 1.0 / variance[model]);
            let level = per_model(|model| level_variance[model] * weight[model]);
            let slope = per_model(|model| covariance[model] * weight[model]);
            slope_variance =
                per_model(|model| slope_variance[model] + slope_noise[model] - slope[model] * covariance[model]);
            covariance = per_model(|model| covariance[model] * (1.0 - level[model]));
            level_variance = per_model(|model| level_variance[model] * (1.0 - level[model]));
            determinant = per_model(|model| determinant[model] * variance[model]);
            precision = per_model(|model| precision[model] + weight[model]);
            *gains = Gains { weight, level, slope };
        }
        Filters { gains, level_variance, slope_variance, determinant, precision }
    }

    #[inline(always)]
    pub(super) fn pass(&self, steps: &[FilterStep], model: usize) -> Filtered {
        let (mut level, mut slope) = (steps[0].lanes, [0.0; LANES]);
        let (mut squares, mut products) = ([0.0; LANES], [0.0; LANES]);
        for (step, gains) in steps[1..].iter().zip(&self.gains) {
            let (weight, level_gain, slope_gain) = (gains.weight[model], gains.level[model], gains.slope[model]);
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
