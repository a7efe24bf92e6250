//! The forecast from a life's own readings: every shape under every kind of disturbance, weighed by its evidence.
//!
//! For one kind of disturbance, the gains of a Kalman filter do not depend on what is filtered. So one pass whitens the
//! readings and all the shapes side by side, and each shape's amplitude and evidence follow in closed form.

use libm::log;

use super::interval::{EDGE_DEVIATIONS, Remaining};
use super::series::{Sample, Series};
use super::shape::{SHAPE_COUNT, SHAPES, heights};
use super::square;

const MOST_CELLS: usize = 28;
/// The shapes, then the readings.
const LANES: usize = SHAPE_COUNT + 1;
/// Running in is over by this share of the present age.
const RUN_IN_SHARE: f64 = 0.25;
/// No reading is trusted to be finer than this share of the rise so far.
const RESOLUTION: f64 = 0.004;
/// What readings cannot show: the deviation in log remaining time from a change of shape still to come.
const SURPRISE_NEAR: f64 = 0.11;
const SURPRISE_FAR: f64 = 0.25;
/// Wear more often speeds up than slows down, so the interval reaches further on the early side.
const EARLY_SURPRISE: f64 = 1.15;
/// For the same reason, the median moves early by this share of the variance that the readings leave.
const EARLY_PULL: f64 = 0.25;
/// Wear that moves in lasting steps makes curves by chance, so a straight line counts this much more there.
const STRAIGHT_IF_WANDERING: f64 = 7.0;
/// A date further off than this many times the watched span is no date.
const FURTHEST_SPANS: f64 = 1e4;

/// Variances, up to a common factor, of what moves readings off their shape.
struct Disturbance {
    /// Of one reading, gone by the next.
    noise: f64,
    /// Of lasting steps in wear, over the whole life so far.
    wander: f64,
    /// Of lasting changes in speed.
    bend: f64,
    /// Of lasting steps while running in.
    run_in: f64,
    prior: f64,
}

const DISTURBANCES: [Disturbance; 8] = [
    Disturbance { noise: 1.0, wander: 0.0, bend: 0.0, run_in: 0.0, prior: 1.0 },
    Disturbance { noise: 1.0, wander: 12.0, bend: 0.0, run_in: 0.0, prior: 0.4 },
    Disturbance { noise: 1.0, wander: 1e3, bend: 0.0, run_in: 0.0, prior: 2.0 },
    Disturbance { noise: 1.0, wander: 0.0, bend: 1e3, run_in: 0.0, prior: 0.3 },
    Disturbance { noise: 1.0, wander: 0.0, bend: 5e4, run_in: 0.0, prior: 0.3 },
    Disturbance { noise: 1.0, wander: 100.0, bend: 1e4, run_in: 0.0, prior: 0.1 },
    Disturbance { noise: 1.0, wander: 1.0, bend: 0.0, run_in: 500.0, prior: 0.3 },
    Disturbance { noise: 1.0, wander: 100.0, bend: 0.0, run_in: 2.5e3, prior: 2.0 },
];

/// One cell of the series, with the present age as the unit of time.
#[derive(Clone, Copy, Default)]
struct Step {
    gap: f64,
    noise: f64,
    run_in: f64,
    lanes: [f64; LANES],
}

/// What one pass of the filter leaves.
struct Filtered {
    level: [f64; LANES],
    slope: [f64; LANES],
    level_variance: f64,
    slope_variance: f64,
    /// Each lane's whitened sum of squares, and of products with the readings.
    squares: [f64; LANES],
    products: [f64; LANES],
    determinant: f64,
    precision: f64,
}

fn filter(steps: &[Step], disturbance: &Disturbance) -> Filtered {
    let (mut level, mut slope) = (steps[0].lanes, [0.0; LANES]);
    let (mut squares, mut products) = ([0.0; LANES], [0.0; LANES]);
    let (mut level_variance, mut covariance, mut slope_variance) = (disturbance.noise * steps[0].noise, 0.0, 0.0);
    let (mut determinant, mut precision) = (1.0, 0.0);
    for step in &steps[1..] {
        let (gap, bend) = (step.gap, disturbance.bend * step.gap);
        level_variance += gap * (2.0 * covariance + gap * (slope_variance + bend / 3.0) + disturbance.wander)
            + disturbance.run_in * step.run_in;
        covariance += gap * (slope_variance + 0.5 * bend);
        slope_variance += bend;
        let variance = level_variance + disturbance.noise * step.noise;
        let weight = 1.0 / variance;
        let (level_gain, slope_gain) = (level_variance * weight, covariance * weight);
        let reading_error = weight * (step.lanes[SHAPE_COUNT] - level[SHAPE_COUNT] - gap * slope[SHAPE_COUNT]);
        for lane in 0..LANES {
            let expected = level[lane] + gap * slope[lane];
            let error = step.lanes[lane] - expected;
            level[lane] = expected + level_gain * error;
            slope[lane] += slope_gain * error;
            squares[lane] += weight * error * error;
            products[lane] += reading_error * error;
        }
        slope_variance -= slope_gain * covariance;
        covariance *= 1.0 - level_gain;
        level_variance *= 1.0 - level_gain;
        determinant *= variance;
        precision += weight;
    }
    Filtered { level, slope, level_variance, slope_variance, squares, products, determinant, precision }
}

/// The present state if one shape is the true one, averaged over the disturbances.
#[derive(Clone, Copy, Debug, Default)]
struct Course {
    weight: f64,
    wear: f64,
    speed: f64,
    wear_variance: f64,
    speed_variance: f64,
    wander: f64,
    bend: f64,
}

#[derive(Clone, Debug)]
pub(super) struct Path {
    courses: [Course; SHAPE_COUNT],
    /// The unit of time of `courses`.
    span: f64,
    /// The present wear, with the noise filtered out.
    pub wear: f64,
}

impl Path {
    /// `None` unless the readings show that wear is growing.
    pub fn fit(series: &Series, start_known: bool) -> Option<Path> {
        let rise = series.mean_over(0.9, 1.0) - series.mean_over(0.0, 0.1);
        let late_rise = series.mean_over(0.8, 1.0) - series.mean_over(0.4, 0.6);
        if rise <= 1e-9 || late_rise <= 0.04 * rise {
            return None;
        }
        let mut cells = [Sample::default(); MOST_CELLS];
        let cells = series.merge_into(&mut cells, |share| 0.055 - 0.035 * share * share);
        let origin = if start_known { 0.0 } else { series.first().age };
        let span = series.last().age - origin;
        if cells.len() < 3 {
            return (rise >= 0.15).then(|| Path::straight(series));
        }
        let mut steps = [Step::default(); MOST_CELLS];
        let steps = &mut steps[..cells.len()];
        lay_out(steps, cells, origin, span);
        let (courses, significance) = weigh(steps, RESOLUTION * rise);
        let wear = courses.iter().map(|course| course.weight * course.wear).sum();
        let sure_rise = (rise - 2.0 * series.noise * (2.0 / (1.0 + 0.1 * series.windows())).sqrt()).max(0.0);
        (significance >= significance_needed(sure_rise, cells.len())).then_some(Path { courses, span, wear })
    }

    /// Two points show a speed, and nothing of its shape or noise.
    fn straight(series: &Series) -> Path {
        let (wear, speed) = (series.last().wear, series.last().wear - series.first().wear);
        let mut courses = [Course::default(); SHAPE_COUNT];
        courses[0] = Course { weight: 1.0, wear, speed, speed_variance: square(0.4 * speed), ..Course::default() };
        Path { courses, span: series.span(), wear }
    }

    /// The name of the likeliest shape.
    pub fn name(&self) -> &'static str {
        let likeliest = self.courses.iter().zip(SHAPES).max_by(|a, b| a.0.weight.total_cmp(&b.0.weight));
        likeliest.map_or("linear", |(_, (shape, _))| shape.name())
    }

    /// The time until wear is `level`.
    pub fn remaining(&self, level: f64) -> Option<Remaining> {
        let [mut total, mut sum, mut sum_of_squares, mut steady_sum] = [0.0; 4];
        for (course, (shape, _)) in self.courses.iter().zip(SHAPES) {
            if course.weight < 0.003 || course.speed <= 0.0 {
                continue;
            }
            // Wear that seems to be at the level, with no reading there yet, is within its own error of it.
            let distance = (level - course.wear).max(0.5 * course.wear_variance.sqrt()).max(1e-6);
            let steady_time = distance / course.speed;
            let (time, sensitivity) = shape.time_for(steady_time);
            let relative_variance = (course.wear_variance + course.wander * time) / square(distance)
                + (course.speed_variance + course.bend * time.min(1.0) / 3.0) / square(course.speed);
            let log_time = log(time);
            total += course.weight;
            sum += course.weight * log_time;
            sum_of_squares += course.weight * (square(log_time) + square(sensitivity) * log(1.0 + relative_variance));
            steady_sum += course.weight * steady_time;
        }
        let median = sum / total;
        if total < 0.5 || median > log(FURTHEST_SPANS) {
            return None;
        }
        let variance = (sum_of_squares / total - square(median)).max(0.0);
        let surprise = SURPRISE_NEAR + SURPRISE_FAR * log(1.0 + steady_sum / total).min(3.0);
        Some(Remaining {
            median: median - EARLY_PULL * variance + log(self.span),
            below: EDGE_DEVIATIONS * (variance + square(EARLY_SURPRISE * surprise)).sqrt(),
            above: EDGE_DEVIATIONS * (variance + square(surprise / EARLY_SURPRISE)).sqrt(),
        })
    }
}

/// How many standard errors the speed must be above 0. A fit is tried at every window for years, so a small rise needs
/// strong evidence, the more so from few points. A rise that covers much of the way to the level speaks for itself.
fn significance_needed(rise: f64, cells: usize) -> f64 {
    let for_small_rise = 4.5 + 60.0 / square(cells as f64 - 2.0);
    let for_large_rise = 0.5;
    for_large_rise + (for_small_rise - for_large_rise) / (1.0 + square(square(rise / 0.1)))
}

fn lay_out(steps: &mut [Step], cells: &[Sample], origin: f64, span: f64) {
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

/// Each shape's course with its posterior weight, and the speed in standard errors.
fn weigh(steps: &[Step], resolution: f64) -> ([Course; SHAPE_COUNT], f64) {
    let (start, present) = (heights(0.0), heights(1.0));
    let freedom = steps.len() - 2;
    let mut courses = [Course::default(); SHAPE_COUNT];
    let mut significance = 0.0;
    let mut reference = None;
    for disturbance in &DISTURBANCES {
        let pass = filter(steps, disturbance);
        let unexplained = pass.squares[SHAPE_COUNT] + square(resolution) * pass.precision;
        let reference = *reference.get_or_insert(unexplained);
        let pass_weight = disturbance.prior / pass.determinant.sqrt();
        for (lane, course) in courses.iter_mut().enumerate() {
            let (shape, prior) = SHAPES[lane];
            let prior = if lane == 0 && disturbance.wander >= 100.0 { prior * STRAIGHT_IF_WANDERING } else { prior };
            let inverse_squares = 1.0 / pass.squares[lane];
            let amplitude = pass.products[lane] * inverse_squares;
            let residual = unexplained - amplitude * pass.products[lane];
            let evidence = (power(reference / residual, freedom) * inverse_squares).sqrt();
            let weight = pass_weight * prior * evidence * (present[lane] - start[lane]);
            // Student's tails, for a scale that rests on few points.
            let scale = residual * (freedom as f64 + 2.0) / square(freedom as f64);
            let level_gap = present[lane] - pass.level[lane];
            let slope_gap = present[lane] * shape.relative_slope() - pass.slope[lane];
            let wear = pass.level[SHAPE_COUNT] + amplitude * level_gap;
            let speed = pass.slope[SHAPE_COUNT] + amplitude * slope_gap;
            let speed_variance = scale * (pass.slope_variance + square(slope_gap) * inverse_squares);
            course.weight += weight;
            course.wear += weight * wear;
            course.speed += weight * speed;
            course.wear_variance +=
                weight * (square(wear) + scale * (pass.level_variance + square(level_gap) * inverse_squares));
            course.speed_variance += weight * (square(speed) + speed_variance);
            course.wander += weight * scale * disturbance.wander;
            course.bend += weight * scale * disturbance.bend;
            significance += weight * speed / speed_variance.sqrt();
        }
    }
    let total: f64 = courses.iter().map(|course| course.weight).sum();
    courses.iter_mut().for_each(|course| course.normalise(total));
    (courses, significance / total)
}

impl Course {
    /// Turns weighted sums into means and variances.
    fn normalise(&mut self, total_weight: f64) {
        let share = 1.0 / self.weight.max(f64::MIN_POSITIVE);
        let (wear, speed) = (self.wear * share, self.speed * share);
        *self = Course {
            weight: self.weight / total_weight,
            wear,
            speed,
            wear_variance: (self.wear_variance * share - square(wear)).max(0.0),
            speed_variance: (self.speed_variance * share - square(speed)).max(0.0),
            wander: self.wander * share,
            bend: self.bend * share,
        };
    }
}

/// `powi` may round differently from one platform to the next.
fn power(mut base: f64, mut exponent: usize) -> f64 {
    let mut result = 1.0;
    while exponent > 0 {
        if exponent % 2 == 1 {
            result *= base;
        }
        base *= base;
        exponent /= 2;
    }
    result
}
