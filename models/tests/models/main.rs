//! The models against reference values, public data and seeded simulations.

mod change;
mod classic_intensity;
mod lifetimes;
mod planners;
mod strategy;
