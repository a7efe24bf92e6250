//! The processor, driven through real events.

mod alerts;
mod classic;
mod downtime;
mod fixtures;
mod index;
mod intensity;
mod lives;
mod order;
mod public_data;
mod purity;
mod recorder;
mod settings;
mod simulated;
mod state;
mod support;
mod symptoms;
mod values;
