//! Quantities that grow with time: working time from the shift calendar, and the usage counter.

mod calendar;
mod curve;
mod usage;

pub(crate) use calendar::Calendar;
pub(crate) use curve::{CumulativeCurve, CurvePoint, downsample};
pub(crate) use usage::Usage;
