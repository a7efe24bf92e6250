//! Fits life distributions and the wear exponent to history.

use libm::{exp, log, pow};

use super::{Law, Lifetime};
use crate::numeric::minimise;
use crate::wear::Point;

/// The fewest failures from which a law's two parameters are estimated.
pub const MIN_FAILURES: usize = 3;

/// One life, which may be left-truncated or right-censored.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Observation {
    /// The age from which a failure would have been recorded.
    pub watched_from: f64,
    /// The age at the failure, or at the end of observation.
    pub age: f64,
    /// If not, the life is censored: the element was replaced in working order, or is still at work.
    pub failed: bool,
}

/// A maximum-likelihood fit of one law.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct LifetimeFit {
    /// The fitted distribution.
    pub lifetime: Lifetime,
    /// Every law has two parameters, so the law with the highest value fits best.
    pub log_likelihood: f64,
}

/// The maximum-likelihood fit within [`Law::variations`]. `None` with fewer than [`MIN_FAILURES`] failures.
pub fn fit(law: Law, observations: &[Observation]) -> Option<LifetimeFit> {
    let observed: Vec<&Observation> =
        observations.iter().filter(|life| life.age > life.watched_from.max(0.0)).collect();
    if observed.iter().filter(|life| life.failed).count() < MIN_FAILURES {
        return None;
    }
    let at = |[scale, shape]: [f64; 2]| Lifetime { law, scale: exp(scale), shape: exp(shape) };
    let negative_log_likelihood = |point: [f64; 2]| {
        let lifetime = at(point);
        if !law.variations().contains(&lifetime.variation()) {
            return f64::INFINITY;
        }
        let term = |life: &&Observation| {
            let end = if life.failed { lifetime.log_density(life.age) } else { log(lifetime.survival(life.age)) };
            log(lifetime.survival(life.watched_from)) - end
        };
        Some(observed.iter().map(term).sum::<f64>()).filter(|sum| sum.is_finite()).unwrap_or(f64::INFINITY)
    };
    // Start from a wide distribution that reaches the longest life, so that no life has zero likelihood.
    let longest = observed.iter().map(|life| life.age).fold(0.0, f64::max);
    let start = Lifetime::from_moments(law, longest / 2.0, 0.7)?;
    let (rough, _) = minimise([log(start.scale), log(start.shape)], [-0.5, -0.3], negative_log_likelihood);
    let (best, least) = minimise(rough, [0.05, 0.05], negative_log_likelihood);
    least.is_finite().then(|| LifetimeFit { lifetime: at(best), log_likelihood: -least })
}

/// The Kaplan-Meier estimate: each failure's age, with the share of lives that outlast it.
pub fn observed_survival(observations: &[Observation]) -> Vec<(f64, f64)> {
    let mut ends: Vec<&Observation> = observations.iter().filter(|life| life.age > life.watched_from).collect();
    ends.sort_by(|a, b| a.age.total_cmp(&b.age).then(b.failed.cmp(&a.failed)));
    let mut entries: Vec<f64> = ends.iter().map(|life| life.watched_from).collect();
    entries.sort_by(f64::total_cmp);
    let mut survival = 1.0;
    let steps = ends.iter().enumerate().filter(|(_, life)| life.failed).map(|(ended, life)| {
        let at_risk = entries.partition_point(|entry| *entry < life.age) - ended;
        survival *= 1.0 - 1.0 / at_risk as f64;
        (life.age, survival)
    });
    steps.collect()
}

/// Fits u = (t / L)ᵅ to the wear of many lives, with one exponent α and a life L for each.
#[derive(Clone, Debug, Default)]
pub struct WearPaths {
    age_squares: f64,
    cross_products: f64,
}

impl WearPaths {
    /// Slight wear is mostly run-in and noise, and decides no replacement.
    const MIN_FITTED_WEAR: f64 = 0.25;
    /// A life is extrapolated to its limit only if it reached this wear.
    const MIN_EXTENDED_WEAR: f64 = 0.5;

    /// Takes the points of one life whose start is known.
    pub fn add(&mut self, points: &[Point]) {
        self.add_above(points, Self::MIN_FITTED_WEAR);
    }

    fn add_above(&mut self, points: &[Point], least_wear: f64) {
        let Some((mean_age, mean_wear)) = centre(points, least_wear) else { return };
        for (weight, age, wear) in logarithms(points, least_wear) {
            self.age_squares += weight * (age - mean_age).powi(2);
            self.cross_products += weight * (age - mean_age) * (wear - mean_wear);
        }
    }

    /// The least-squares estimate of α. `None` until the lives show growing wear.
    pub fn exponent(&self) -> Option<f64> {
        let exponent = self.cross_products / self.age_squares;
        (self.age_squares > 1e-12 && exponent > 0.0).then_some(exponent)
    }

    /// The age at which a life reached its limit, or would have. `None` if it wore too little to tell.
    ///
    /// Extrapolation uses the exponent of the life's own last part, kept near the common `exponent`. The common one
    /// alone would overestimate a life that ends steeply.
    pub fn full_life(points: &[Point], exponent: f64) -> Option<f64> {
        if let Some(after) = points.iter().position(|point| point.wear >= 1.0).filter(|after| *after > 0) {
            let (from, to) = (&points[after - 1], &points[after]);
            return Some(from.age + (to.age - from.age) * (1.0 - from.wear) / (to.wear - from.wear));
        }
        let last = points.last().filter(|last| last.wear >= Self::MIN_EXTENDED_WEAR)?;
        let mut own = WearPaths::default();
        own.add_above(points, 0.6 * last.wear);
        let exponent = own.exponent().map_or(exponent, |own| own.clamp(exponent / 2.0, exponent * 4.0));
        let (age, wear) = centre(points, 0.8 * last.wear)?;
        Some((exp(age) / pow(exp(wear), 1.0 / exponent)).max(last.age))
    }
}

/// The mean of neighbouring points, weighted by their windows.
pub fn pooled(points: &[Point]) -> Point {
    let windows = points.iter().fold(0u32, |windows, point| windows.saturating_add(point.windows));
    let mean = |value: fn(&Point) -> f64| {
        points.iter().map(|point| value(point) * f64::from(point.windows)).sum::<f64>() / f64::from(windows.max(1))
    };
    Point { age: mean(|point| point.age), wear: mean(|point| point.wear), windows }
}

/// The weight, log age and log wear of each point since wear last rose past `least_wear`. The weight is the point's
/// share of the life, so that the finer recent points do not count for more.
fn logarithms(points: &[Point], least_wear: f64) -> impl Iterator<Item = (f64, f64, f64)> {
    let first = points.iter().rposition(|point| point.wear < least_wear || point.age <= 0.0).map_or(0, |at| at + 1);
    let windows: f64 = points.iter().map(|point| f64::from(point.windows)).sum();
    points[first..].iter().map(move |point| (f64::from(point.windows) / windows, log(point.age), log(point.wear)))
}

fn centre(points: &[Point], least_wear: f64) -> Option<(f64, f64)> {
    let add = |sums: [f64; 3], (weight, age, wear)| [sums[0] + weight, sums[1] + weight * age, sums[2] + weight * wear];
    let [weight, age, wear] = logarithms(points, least_wear).fold([0.0; 3], add);
    (weight > 0.0).then(|| (age / weight, wear / weight))
}
