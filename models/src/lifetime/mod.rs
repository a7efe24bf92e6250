//! Distributions of an element's life, and their fit to lives of which many never ended in a failure.

mod fit;
mod fleet;
#[cfg(test)]
mod fleet_tests;

use std::f64::consts::TAU;
use std::ops::RangeInclusive;

use libm::{exp, expm1, lgamma, log, pow, sqrt, tgamma};
use rand::{Rng, RngExt};
use rand_distr::{Exp1, StandardNormal};
use serde::{Deserialize, Serialize};

pub use fit::{LifetimeFit, MIN_FAILURES, Observation, WearPaths, fit, observed_survival, pooled};
pub use fleet::{FleetLifetime, LifeEnd, LifeLog, LifetimePrior, NoAge, chance_at_rate};

use crate::numeric::{bisect, mills_ratio, normal_cdf, normal_density};

/// A family of life distributions.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum Law {
    /// The two-parameter Weibull distribution.
    Weibull,
    /// The normal distribution, truncated at zero.
    Normal,
    /// Inverse Gaussian: for electronic or mixed elements.
    Dn,
    /// Birnbaum-Saunders: for mechanical elements.
    Dm,
}

impl Law {
    /// The coefficients of variation that the law can have and the planners can handle.
    pub fn variations(self) -> RangeInclusive<f64> {
        0.01..=match self {
            Law::Weibull | Law::Dn => 5.0,
            Law::Normal => 0.75,
            Law::Dm => 2.0,
        }
    }
}

/// The distribution of an element's life.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Lifetime {
    /// The family, which gives `scale` and `shape` their meaning.
    pub law: Law,
    /// Weibull's η, or else μ: the mean (DN), the median (DM) or the mode (normal).
    pub scale: f64,
    /// Weibull's β, or else ν: the spread relative to μ.
    pub shape: f64,
}

impl Lifetime {
    /// The distribution with this mean and coefficient of variation, if the latter is one of [`Law::variations`].
    pub fn from_moments(law: Law, mean: f64, variation: f64) -> Option<Lifetime> {
        if !(mean > 0.0 && mean.is_finite() && law.variations().contains(&variation)) {
            return None;
        }
        let unit = |shape: f64| Lifetime { law, scale: 1.0, shape };
        let shape = match law {
            Law::Weibull => bisect(0.2, 200.0, |shape| variation - unit(shape).variation()),
            Law::Dn => variation,
            Law::Normal | Law::Dm => bisect(0.005, 200.0, |shape| unit(shape).variation() - variation),
        };
        Some(Lifetime { law, scale: mean / unit(shape).mean(), shape })
    }

    /// The mean life, in the unit of `scale`.
    pub fn mean(&self) -> f64 {
        let shape = self.shape;
        self.scale
            * match self.law {
                Law::Weibull => tgamma(1.0 + 1.0 / shape),
                Law::Normal => 1.0 + shape * self.cut_hazard(),
                Law::Dn => 1.0,
                Law::Dm => 1.0 + shape * shape / 2.0,
            }
    }

    /// The standard deviation over the mean.
    pub fn variation(&self) -> f64 {
        let shape = self.shape;
        match self.law {
            Law::Weibull => sqrt(expm1(lgamma(1.0 + 2.0 / shape) - 2.0 * lgamma(1.0 + 1.0 / shape))),
            Law::Normal => {
                let hazard = self.cut_hazard();
                shape * sqrt(1.0 - hazard / shape - hazard * hazard) / (1.0 + shape * hazard)
            }
            Law::Dn => shape,
            Law::Dm => shape * sqrt(1.0 + 1.25 * shape * shape) / (1.0 + shape * shape / 2.0),
        }
    }

    /// The chance of outliving an age.
    pub fn survival(&self, age: f64) -> f64 {
        if age <= 0.0 || age.is_infinite() {
            return if age <= 0.0 { 1.0 } else { 0.0 };
        }
        let (ratio, shape) = (age / self.scale, self.shape);
        match self.law {
            Law::Weibull => exp(-pow(ratio, shape)),
            Law::Normal => normal_cdf((1.0 - ratio) / shape) / normal_cdf(1.0 / shape),
            Law::Dn => {
                let (below, above) = self.scores(age);
                (normal_cdf(-below) - normal_density(below) * mills_ratio(above)).max(0.0)
            }
            Law::Dm => normal_cdf(-self.scores(age).0),
        }
    }

    /// The mean life used when an element is replaced at an age unless it fails first.
    pub fn mean_until(&self, age: f64) -> f64 {
        let survival = self.survival(age);
        if age <= 0.0 || survival < 1e-100 {
            return if age <= 0.0 { 0.0 } else { self.mean() };
        }
        let (ratio, shape) = (age / self.scale, self.shape);
        let (below, above) = self.scores(age);
        let mirrored = normal_density(below) * mills_ratio(above);
        // The mean of the lives that end before this age, each counted by its chance, in units of the scale.
        let ended = match self.law {
            Law::Weibull => ratio * survival * gamma_series(1.0 / shape, pow(ratio, shape)),
            Law::Normal => {
                let density = normal_density((ratio - 1.0) / shape) / normal_cdf(1.0 / shape);
                1.0 - survival + shape * (self.cut_hazard() - density)
            }
            Law::Dn => normal_cdf(below) - mirrored,
            Law::Dm => {
                let rest = normal_cdf(below) - (below + above) * normal_density(below) - mirrored;
                normal_cdf(below) + rest * shape * shape / 2.0
            }
        };
        self.scale * ended + age * survival
    }

    /// The age by which this share of lives has ended.
    pub fn quantile(&self, share: f64) -> f64 {
        self.scale * exp(bisect(-60.0, 30.0, |power| 1.0 - share - self.survival(self.scale * exp(power))))
    }

    pub(crate) fn sample(&self, random: &mut impl Rng) -> f64 {
        let shape = self.shape;
        let fatigue = |score: f64| (shape * score / 2.0 + sqrt(1.0 + (shape * score / 2.0).powi(2))).powi(2);
        let ratio = match self.law {
            Law::Weibull => pow(random.sample(Exp1), 1.0 / shape),
            Law::Normal => loop {
                let ratio = 1.0 + shape * random.sample::<f64, _>(StandardNormal);
                if ratio > 0.0 {
                    break ratio;
                }
            },
            // Michael, Schucany and Haas: one of the two lives that share a squared score.
            Law::Dn => {
                let ratio = fatigue(random.sample(StandardNormal));
                if random.random::<f64>() * (1.0 + ratio) <= 1.0 { ratio } else { 1.0 / ratio }
            }
            Law::Dm => fatigue(random.sample(StandardNormal)),
        };
        self.scale * ratio
    }

    fn log_density(&self, age: f64) -> f64 {
        let (ratio, shape) = (age / self.scale, self.shape);
        let log_normal = |score: f64| -0.5 * (score * score + log(TAU));
        let (below, above) = self.scores(age);
        match self.law {
            Law::Weibull => log(shape / age) + shape * log(ratio) - pow(ratio, shape),
            Law::Normal => log_normal((ratio - 1.0) / shape) - log(shape * self.scale * normal_cdf(1.0 / shape)),
            Law::Dn => log_normal(below) - log(shape * age * sqrt(ratio)),
            Law::Dm => log_normal(below) + log(above / (2.0 * age)),
        }
    }

    /// z∓ = (t ∓ μ) / (ν √(μt)), of the two diffusion laws.
    fn scores(&self, age: f64) -> (f64, f64) {
        let ratio = age / self.scale;
        let spread = self.shape * sqrt(ratio);
        ((ratio - 1.0) / spread, (ratio + 1.0) / spread)
    }

    /// The standard normal hazard at the point where the normal law is cut off.
    fn cut_hazard(&self) -> f64 {
        normal_density(1.0 / self.shape) / normal_cdf(1.0 / self.shape)
    }
}

/// Σ xⁿ / ((a + 1) … (a + n)) from n = 1, of the lower incomplete gamma function.
fn gamma_series(a: f64, x: f64) -> f64 {
    let (mut sum, mut term, mut divisor) = (0.0, 1.0, a);
    while term > sum * f64::EPSILON {
        divisor += 1.0;
        term *= x / divisor;
        sum += term;
    }
    sum
}
