//! The processor, driven through real events.

mod alerts;
mod backlog;
mod classic;
mod downtime;
mod duplicates;
mod final_failure;
mod fixtures;
mod fuzz;
mod index;
mod intensity;
mod lives;
mod order;
mod public_data;
mod purity;
mod recorder;
mod scenario;
mod settings;
mod signals;
mod simulated;
mod state;
mod support;
mod symptoms;
mod values;
