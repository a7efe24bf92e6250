//! The few numerical routines that the models and the planners share.

use std::f64::consts::{FRAC_1_SQRT_2, TAU};

use libm::{erfc, exp, sqrt};

pub(crate) fn dot(one: &[f64], other: &[f64]) -> f64 {
    one.iter().zip(other).map(|(one, other)| one * other).sum()
}

pub(crate) fn normal_density(score: f64) -> f64 {
    exp(-0.5 * score * score) / sqrt(TAU)
}

/// Φ, accurate far into the lower tail.
pub(crate) fn normal_cdf(score: f64) -> f64 {
    0.5 * erfc(-score * FRAC_1_SQRT_2)
}

/// The upper tail over the density (Mills' ratio), which stays finite where both of them underflow.
pub(crate) fn mills_ratio(score: f64) -> f64 {
    if score < 30.0 {
        return normal_cdf(-score) / normal_density(score);
    }
    1.0 / (1..=8).rev().fold(score, |fraction, depth| score + f64::from(depth) / fraction)
}

/// Bisection: where a rising function crosses zero, or the nearer end if it does not.
pub(crate) fn bisect(mut low: f64, mut high: f64, rising: impl Fn(f64) -> f64) -> f64 {
    for _ in 0..80 {
        let middle = low.midpoint(high);
        if rising(middle) < 0.0 {
            low = middle;
        } else {
            high = middle;
        }
    }
    low.midpoint(high)
}

/// A local minimum near `start` and its value, by the simplex of Nelder and Mead. NaN counts as infinity.
pub(crate) fn minimise(start: [f64; 2], step: [f64; 2], function: impl Fn([f64; 2]) -> f64) -> ([f64; 2], f64) {
    let corner = |at: [f64; 2]| (at, Some(function(at)).filter(|value| !value.is_nan()).unwrap_or(f64::INFINITY));
    let along = |from: [f64; 2], to: [f64; 2], share: f64| [0, 1].map(|i| from[i] + share * (to[i] - from[i]));
    let mut simplex = [start, [start[0] + step[0], start[1]], [start[0], start[1] + step[1]]].map(corner);
    for _ in 0..400 {
        simplex.sort_by(|a, b| a.1.total_cmp(&b.1));
        let [best, middle, worst] = simplex;
        if [middle, worst].iter().all(|other| (0..2).all(|i| (other.0[i] - best.0[i]).abs() < 1e-8)) {
            break;
        }
        let centre = along(best.0, middle.0, 0.5);
        let reflected = corner(along(worst.0, centre, 2.0));
        if reflected.1 < best.1 {
            let expanded = corner(along(worst.0, centre, 3.0));
            simplex[2] = if expanded.1 < reflected.1 { expanded } else { reflected };
        } else if reflected.1 < middle.1 {
            simplex[2] = reflected;
        } else {
            let contracted = corner(along(worst.0, centre, 0.5));
            if contracted.1 < worst.1 {
                simplex[2] = contracted;
            } else {
                simplex = [best, corner(along(best.0, middle.0, 0.5)), corner(along(best.0, worst.0, 0.5))];
            }
        }
    }
    simplex.sort_by(|a, b| a.1.total_cmp(&b.1));
    simplex[0]
}

/// Rounds to a number of significant digits, for a setting that a person will type.
pub(crate) fn rounded(value: f64, digits: usize) -> f64 {
    format!("{value:.decimals$e}", decimals = digits - 1).parse().unwrap_or(value)
}
