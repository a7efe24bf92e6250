//! Weighted means and covariances of two variables, which can be merged and can forget.

use minicbor::{Decode, Encode};

/// `y` is the signal, and `x` is what may predict it.
#[derive(Clone, Copy, Debug, Default, Encode, Decode)]
#[cbor(array)]
pub(super) struct Moments {
    #[n(0)]
    pub weight: f64,
    #[n(1)]
    pub x: f64,
    #[n(2)]
    pub y: f64,
    #[n(3)]
    xx: f64,
    #[n(4)]
    xy: f64,
    #[n(5)]
    yy: f64,
}

impl Moments {
    pub(super) fn add(&mut self, x: f64, y: f64, weight: f64) {
        self.merge(&Moments { weight, x, y, ..Moments::default() });
    }

    pub(super) fn merge(&mut self, other: &Moments) {
        if other.weight <= 0.0 {
            return;
        }
        let share = other.weight / (self.weight + other.weight);
        let (dx, dy, between) = (other.x - self.x, other.y - self.y, self.weight * share);
        self.xx += other.xx + between * dx * dx;
        self.xy += other.xy + between * dx * dy;
        self.yy += other.yy + between * dy * dy;
        self.x += share * dx;
        self.y += share * dy;
        self.weight += other.weight;
    }

    /// Scales the weight down to `most`, so that later values count for more.
    pub(super) fn limit_weight(&mut self, most: f64) {
        if self.weight > most {
            let factor = most / self.weight;
            (self.weight, self.xx, self.xy, self.yy) = (most, self.xx * factor, self.xy * factor, self.yy * factor);
        }
    }

    pub(super) fn slope(&self) -> f64 {
        Some(self.xy / self.xx).filter(|slope| slope.is_finite()).unwrap_or(0.0)
    }

    pub(super) fn predict(&self, x: f64) -> f64 {
        self.y + self.slope() * (x - self.x)
    }

    pub(super) fn variance(&self) -> f64 {
        self.yy / self.weight.max(1.0)
    }

    pub(super) fn residual_variance(&self) -> f64 {
        (self.yy - self.slope() * self.xy).max(0.0) / self.weight.max(1.0)
    }

    /// The share of the variance of `y` that `x` explains.
    pub(super) fn explained(&self) -> f64 {
        if self.yy > 0.0 { (self.slope() * self.xy / self.yy).clamp(0.0, 1.0) } else { 0.0 }
    }
}
