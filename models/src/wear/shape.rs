//! The shapes that wear may take. Each rises by 1 as age goes from 0 to the present, which is 1.

use libm::{exp, expm1, log, log1p};

pub(super) const SHAPE_COUNT: usize = 15;

#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) enum WearShape {
    /// age ^ exponent
    Power(f64),
    /// exp(growth · age)
    Exponential(f64),
}

/// Each shape with its prior weight, in the order of [`heights`].
pub(super) const SHAPES: [(WearShape, f64); SHAPE_COUNT] = [
    (WearShape::Power(1.0), 4.0),
    (WearShape::Power(0.25), 0.2),
    (WearShape::Power(0.5), 0.5),
    (WearShape::Power(0.75), 0.5),
    (WearShape::Power(1.5), 1.5),
    (WearShape::Power(2.0), 1.5),
    (WearShape::Power(3.0), 1.0),
    (WearShape::Exponential(0.5), 2.0),
    (WearShape::Exponential(1.0), 1.5),
    (WearShape::Exponential(1.5), 1.5),
    (WearShape::Exponential(2.0), 1.5),
    (WearShape::Exponential(3.0), 1.5),
    (WearShape::Exponential(4.5), 1.5),
    (WearShape::Exponential(7.0), 1.0),
    (WearShape::Exponential(10.0), 0.5),
];

/// Every shape at `age`, up to a constant and a factor, from one exponential and two roots.
pub(super) fn heights(age: f64) -> [f64; SHAPE_COUNT] {
    let root = age.sqrt();
    let half = exp(0.5 * age);
    let one = half * half;
    let (two, three) = (one * one, one * one * one);
    [
        age,
        root.sqrt(),
        root,
        root * root.sqrt(),
        age * root,
        age * age,
        age * age * age,
        half,
        one,
        one * half,
        two,
        three,
        three * one * half,
        three * three * one,
        three * three * three * one,
    ]
}

impl WearShape {
    /// The present slope, as a multiple of the present value of [`heights`].
    pub(super) fn relative_slope(self) -> f64 {
        match self {
            WearShape::Power(rate) | WearShape::Exponential(rate) => rate,
        }
    }

    /// The time to cover a distance that would take `steady_time` at the present speed, and the share of a small
    /// change in `steady_time` that shows in it.
    pub(super) fn time_for(self, steady_time: f64) -> (f64, f64) {
        match self {
            WearShape::Power(1.0) => (steady_time, 1.0),
            WearShape::Power(exponent) => {
                let factor = 1.0 + exponent * steady_time;
                let time = expm1(log(factor) / exponent);
                (time, steady_time * (1.0 + time) / (factor * time))
            }
            WearShape::Exponential(growth) => {
                let time = log1p(growth * steady_time) / growth;
                (time, steady_time / ((1.0 + growth * steady_time) * time))
            }
        }
    }

    pub(super) fn name(self) -> &'static str {
        match self {
            WearShape::Power(1.0) => "linear",
            WearShape::Power(..1.0) => "slowing",
            WearShape::Power(_) => "power",
            WearShape::Exponential(_) => "exponential",
        }
    }
}
