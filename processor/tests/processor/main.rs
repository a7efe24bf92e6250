//! The processor, driven through real events.

mod alerts;
mod backlog;
mod calibration;
mod classic;
mod downtime;
mod duplicates;
mod fixtures;
mod fuzz;
mod index;
mod intensity;
mod lives;
mod order;
mod plausibility;
mod public_data;
mod purity;
mod recorder;
mod scenario;
mod sensors;
mod settings;
mod signals;
mod simulated;
mod state;
mod support;
mod symptoms;
mod values;
