//! The classic formulas, exactly as they are published.

use libm::{exp, log, pow};

use super::Point;

/// Wear divided by the time that it took.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct MeanSpeed {
    /// Wear per unit of age.
    pub speed: f64,
    from_age: f64,
    from_wear: f64,
}

impl MeanSpeed {
    /// Takes (age, wear) pairs. `first` is the first reading where the last replacement is unknown; without it, speed
    /// is measured from no wear at age 0. `None` until time has passed.
    pub fn new(latest: (f64, f64), first: Option<(f64, f64)>) -> Option<MeanSpeed> {
        let (from_age, from_wear) = first.map_or((0.0, 0.0), |(age, wear)| (age, wear.max(0.0)));
        let speed = (latest.1.max(0.0) - from_wear) / (latest.0 - from_age);
        (latest.0 > from_age && speed.is_finite()).then_some(MeanSpeed { speed, from_age, from_wear })
    }

    /// The age at which wear is `level`, if wear grows.
    pub fn reach(&self, level: f64) -> Option<f64> {
        let age = self.from_age + (level - self.from_wear).max(0.0) / self.speed;
        (self.speed > 0.0 && age.is_finite()).then_some(age)
    }
}

/// wear = coefficient · age ^ exponent + offset
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct PowerLaw {
    /// The wear at age 1, above the offset.
    pub coefficient: f64,
    /// Above 1 for wear that speeds up.
    pub exponent: f64,
    /// The wear that running in leaves.
    offset: f64,
}

impl PowerLaw {
    /// Least squares on logarithms, with no offset.
    pub fn fit(points: &[Point]) -> Option<PowerLaw> {
        PowerLaw::fit_above(points, 0.0)
    }

    /// Points with no age, or no wear above `offset`, have no logarithm and are left out. Two must remain.
    pub fn fit_above(points: &[Point], offset: f64) -> Option<PowerLaw> {
        let mut usable = points.iter().filter(|point| point.age > 0.0 && point.wear > offset).peekable();
        // Sums are taken about the first point, so that equal values give a slope of exactly 0.
        let origin = usable.peek().map(|point| (log(point.age), log(point.wear - offset)))?;
        let [mut count, mut sum_x, mut sum_y, mut sum_xx, mut sum_xy] = [0.0; 5];
        for point in usable {
            let weight = f64::from(point.windows);
            let (x, y) = (log(point.age) - origin.0, log(point.wear - offset) - origin.1);
            count += weight;
            sum_x += weight * x;
            sum_y += weight * y;
            sum_xx += weight * x * x;
            sum_xy += weight * x * y;
        }
        let exponent = (sum_xy - sum_x * sum_y / count) / (sum_xx - sum_x * sum_x / count);
        let coefficient = exp(origin.1 + sum_y / count - exponent * (origin.0 + sum_x / count));
        (exponent.is_finite() && coefficient.is_normal()).then_some(PowerLaw { coefficient, exponent, offset })
    }

    /// The age at which wear is `level`, if wear grows.
    pub fn reach(&self, level: f64) -> Option<f64> {
        let age = pow((level - self.offset).max(0.0) / self.coefficient, 1.0 / self.exponent);
        (self.exponent > 0.0 && age.is_finite()).then_some(age)
    }
}
