//! The models against reference values, public data and seeded simulations.

mod anomaly;
mod change;
mod classic_intensity;
mod classic_wear;
mod lifetimes;
mod planners;
mod strategy;
mod wear_calibration;
mod wear_families;
mod wear_priors;
mod wear_readings;
