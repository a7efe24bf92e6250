//! The forecast from a life's own readings, by Bayesian averaging over every shape and disturbance model.
//!
//! After a filter's pass, each shape's amplitude and evidence follow in closed form.

use libm::log;
use multiversion::multiversion;

use super::filter::{DISTURBANCES, FilterStep, Filters, LANES, Lanes, MAX_CELLS};
use super::interval::{EDGE_DEVIATIONS, RemainingLife};
use super::series::{CleanSeries, WearSample};
use super::shape::{SHAPE_COUNT, SHAPES, heights};
use super::square;

/// Running in is over by this share of the present age.
const RUN_IN_SHARE: f64 = 0.25;
/// A floor for the noise, as a share of the rise so far.
const RESOLUTION: f64 = 0.004;
/// The standard deviation in log remaining time from a future change of shape, which readings cannot show: a constant
/// part, and a part that grows with the distance.
const SHAPE_CHANGE_NEAR: f64 = 0.11;
const SHAPE_CHANGE_FAR: f64 = 0.25;
/// Wear more often speeds up than slows down, so the interval reaches further on the early side.
const EARLY_SKEW: f64 = 1.15;
/// For the same reason, the median moves early by this share of the variance that the readings leave.
const EARLY_SHIFT: f64 = 0.25;
/// A random walk in wear makes curves by chance, so under such a model the line's prior is multiplied by this.
const RANDOM_WALK_LINE_FACTOR: f64 = 7.0;
/// A date further off than this many times the observed span is not reported.
const FURTHEST_SPANS: f64 = 1e4;

/// The present state if one shape is the true one, averaged over the disturbances.
#[derive(Clone, Copy, Debug, Default)]
struct ShapeEstimate {
    weight: f64,
    wear: f64,
    speed: f64,
    wear_variance: f64,
    speed_variance: f64,
    level_noise: f64,
    slope_noise: f64,
}

#[derive(Clone, Debug)]
pub(super) struct TrendFit {
    estimates: [ShapeEstimate; SHAPE_COUNT],
    /// The unit of time of `estimates`.
    span: f64,
    /// The present wear, with the noise filtered out.
    pub wear: f64,
}

impl TrendFit {
    /// `None` unless the readings show that wear is growing.
    pub(super) fn fit(series: &CleanSeries, start_known: bool) -> Option<TrendFit> {
        let rise = series.mean_over(0.9, 1.0) - series.mean_over(0.0, 0.1);
        let late_rise = series.mean_over(0.8, 1.0) - series.mean_over(0.4, 0.6);
        if rise <= 1e-9 || late_rise <= 0.04 * rise {
            return None;
        }
        let mut cells = [WearSample::default(); MAX_CELLS];
        let cells = series.merge_into(&mut cells, |share| 0.055 - 0.035 * share * share);
        let origin = if start_known { 0.0 } else { series.first().age };
        let span = series.last().age - origin;
        if cells.len() < 3 {
            return (rise >= 0.15).then(|| TrendFit::straight(series));
        }
        let mut steps = [FilterStep::default(); MAX_CELLS];
        let steps = &mut steps[..cells.len()];
        fill_steps(steps, cells, origin, span);
        let (estimates, significance) = weigh_shapes(steps, RESOLUTION * rise);
        let wear = estimates.iter().map(|estimate| estimate.weight * estimate.wear).sum();
        let sure_rise = (rise - 2.0 * series.noise * (2.0 / (1.0 + 0.1 * series.windows())).sqrt()).max(0.0);
        (significance >= significance_needed(sure_rise, cells.len())).then_some(TrendFit { estimates, span, wear })
    }

    /// Two points show a speed, and nothing of its shape or noise.
    fn straight(series: &CleanSeries) -> TrendFit {
        let (wear, speed) = (series.last().wear, series.last().wear - series.first().wear);
        let mut estimates = [ShapeEstimate::default(); SHAPE_COUNT];
        estimates[0] =
            ShapeEstimate { weight: 1.0, wear, speed, speed_variance: square(0.4 * speed), ..ShapeEstimate::default() };
        TrendFit { estimates, span: series.span(), wear }
    }

    /// The name of the likeliest shape.
    pub(super) fn name(&self) -> &'static str {
        let likeliest = self.estimates.iter().zip(SHAPES).max_by(|a, b| a.0.weight.total_cmp(&b.0.weight));
        likeliest.map_or("linear", |(_, (shape, _))| shape.name())
    }

    /// The time until wear is `level`.
    pub(super) fn remaining(&self, level: f64) -> Option<RemainingLife> {
        let [mut total, mut sum, mut sum_of_squares, mut steady_sum] = [0.0; 4];
        for (estimate, (shape, _)) in self.estimates.iter().zip(SHAPES) {
            if estimate.weight < 0.003 || estimate.speed <= 0.0 {
                continue;
            }
            // Wear that seems to be at the level, with no reading there yet, is within its own error of it.
            let distance = (level - estimate.wear).max(0.5 * estimate.wear_variance.sqrt()).max(1e-6);
            let steady_time = distance / estimate.speed;
            let (time, sensitivity) = shape.time_for(steady_time);
            let relative_variance = (estimate.wear_variance + estimate.level_noise * time) / square(distance)
                + (estimate.speed_variance + estimate.slope_noise * time.min(1.0) / 3.0) / square(estimate.speed);
            let log_time = log(time);
            total += estimate.weight;
            sum += estimate.weight * log_time;
            sum_of_squares += estimate.weight * (square(log_time) + square(sensitivity) * log(1.0 + relative_variance));
            steady_sum += estimate.weight * steady_time;
        }
        let median = sum / total;
        if total < 0.5 || median > log(FURTHEST_SPANS) {
            return None;
        }
        let variance = (sum_of_squares / total - square(median)).max(0.0);
        let shape_change = SHAPE_CHANGE_NEAR + SHAPE_CHANGE_FAR * log(1.0 + steady_sum / total).min(3.0);
        Some(RemainingLife {
            median: median - EARLY_SHIFT * variance + log(self.span),
            below: EDGE_DEVIATIONS * (variance + square(EARLY_SKEW * shape_change)).sqrt(),
            above: EDGE_DEVIATIONS * (variance + square(shape_change / EARLY_SKEW)).sqrt(),
        })
    }
}

/// How many standard errors the speed must be above 0. A fit is tried at every window for years, so a small rise needs
/// strong evidence, especially from few points. A rise that covers much of the way to the level needs little.
fn significance_needed(rise: f64, cells: usize) -> f64 {
    let for_small_rise = 4.5 + 60.0 / square(cells as f64 - 2.0);
    let for_large_rise = 0.5;
    for_large_rise + (for_small_rise - for_large_rise) / (1.0 + square(square(rise / 0.1)))
}

fn fill_steps(steps: &mut [FilterStep], cells: &[WearSample], origin: f64, span: f64) {
    let usual_windows = cells.iter().map(|cell| cell.windows).sum::<f64>() / cells.len() as f64;
    let (mut earlier_age, mut earlier_run_in) = (0.0, 1.0);
    for (step, cell) in steps.iter_mut().zip(cells) {
        let age = ((cell.age - origin) / span).max(0.0);
        let run_in_left = square(square((1.0 - age / RUN_IN_SHARE).max(0.0)));
        step.gap = age - earlier_age;
        // Neighbouring windows share some of their noise, so averaging removes only part of it.
        step.noise = 0.3 + 0.7 * usual_windows / cell.windows;
        step.run_in = earlier_run_in - run_in_left;
        step.lanes[..SHAPE_COUNT].copy_from_slice(&heights(age));
        step.lanes[SHAPE_COUNT] = cell.wear;
        (earlier_age, earlier_run_in) = (age, run_in_left);
    }
}

/// Each shape's estimate with its posterior weight, and the speed in standard errors.
///
/// It computes all lanes at once, and ignores the result in the readings' lane. The AVX2 version gives the same bits.
#[multiversion(targets("x86_64+avx2"))]
fn weigh_shapes(steps: &[FilterStep], resolution: f64) -> ([ShapeEstimate; SHAPE_COUNT], f64) {
    let (start, present) = (heights(0.0), heights(1.0));
    let (height, rise) = (by_shape(|lane| present[lane]), by_shape(|lane| present[lane] - start[lane]));
    let slope = by_shape(|lane| present[lane] * SHAPES[lane].0.relative_slope());
    let freedom = steps.len() - 2;
    // Student's tails, for a scale that rests on few points.
    let scale_share = (freedom as f64 + 2.0) / square(freedom as f64);
    let filters = Filters::new(steps);
    let [mut weights, mut wears, mut speeds, mut wear_squares, mut speed_squares] = [[0.0; LANES]; 5];
    let [mut level_noises, mut slope_noises, mut significances] = [[0.0; LANES]; 3];
    let mut reference = None;
    for (model, disturbance) in DISTURBANCES.iter().enumerate() {
        let pass = filters.pass(steps, model);
        let unexplained = pass.squares[SHAPE_COUNT] + square(resolution) * filters.precision[model];
        let reference = *reference.get_or_insert(unexplained);
        let pass_weight = disturbance.prior / filters.determinant[model].sqrt();
        let mut priors = by_shape(|lane| SHAPES[lane].1);
        if disturbance.level_noise >= 100.0 {
            priors[0] *= RANDOM_WALK_LINE_FACTOR;
        }
        let [mut inverse_squares, mut amplitudes, mut residuals, mut fits] = [[0.0; LANES]; 4];
        for lane in 0..LANES {
            inverse_squares[lane] = 1.0 / pass.squares[lane];
            amplitudes[lane] = pass.products[lane] * inverse_squares[lane];
            residuals[lane] = unexplained - amplitudes[lane] * pass.products[lane];
            fits[lane] = reference / residuals[lane];
        }
        let fits = power(fits, freedom);
        for lane in 0..LANES {
            let evidence = (fits[lane] * inverse_squares[lane]).sqrt();
            let weight = pass_weight * priors[lane] * evidence * rise[lane];
            let scale = residuals[lane] * scale_share;
            let (level_gap, slope_gap) = (height[lane] - pass.level[lane], slope[lane] - pass.slope[lane]);
            let wear = pass.level[SHAPE_COUNT] + amplitudes[lane] * level_gap;
            let speed = pass.slope[SHAPE_COUNT] + amplitudes[lane] * slope_gap;
            let wear_variance = scale * (filters.level_variance[model] + square(level_gap) * inverse_squares[lane]);
            let speed_variance = scale * (filters.slope_variance[model] + square(slope_gap) * inverse_squares[lane]);
            weights[lane] += weight;
            wears[lane] += weight * wear;
            speeds[lane] += weight * speed;
            wear_squares[lane] += weight * (square(wear) + wear_variance);
            speed_squares[lane] += weight * (square(speed) + speed_variance);
            level_noises[lane] += weight * scale * disturbance.level_noise;
            slope_noises[lane] += weight * scale * disturbance.slope_noise;
            significances[lane] += weight * speed / speed_variance.sqrt();
        }
    }
    let total: f64 = weights[..SHAPE_COUNT].iter().sum();
    let estimate = |lane: usize| {
        let share = 1.0 / weights[lane].max(f64::MIN_POSITIVE);
        let (wear, speed) = (wears[lane] * share, speeds[lane] * share);
        ShapeEstimate {
            weight: weights[lane] / total,
            wear,
            speed,
            wear_variance: (wear_squares[lane] * share - square(wear)).max(0.0),
            speed_variance: (speed_squares[lane] * share - square(speed)).max(0.0),
            level_noise: level_noises[lane] * share,
            slope_noise: slope_noises[lane] * share,
        }
    };
    (std::array::from_fn(estimate), significances[..SHAPE_COUNT].iter().sum::<f64>() / total)
}

#[inline(always)]
fn by_shape(figure: impl Fn(usize) -> f64) -> Lanes {
    std::array::from_fn(|lane| if lane < SHAPE_COUNT { figure(lane) } else { 0.0 })
}

/// `powi` may round differently from one platform to the next.
#[inline(always)]
fn power(mut bases: Lanes, mut exponent: usize) -> Lanes {
    let mut results = [1.0; LANES];
    while exponent > 0 {
        for (result, base) in results.iter_mut().zip(&mut bases) {
            *result *= if exponent % 2 == 1 { *base } else { 1.0 };
            *base *= *base;
        }
        exponent /= 2;
    }
    results
}
