//! The mathematics of wear, failure intensity and planning. It knows no events and does no I/O.

pub mod anomaly;
pub mod chart;
pub mod intensity;
pub mod lifetime;
pub mod load;
mod numeric;
pub mod planning;
pub mod wear;
