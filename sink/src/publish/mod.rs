//! Sinks: they deliver committed outputs to other systems, at least once and in order.
//!
//! Each sink has its own thread and its own position in the outputs, which moves only past what the receiver has
//! accepted. So a sink that is down delays nothing else, and catches up when it is back.
//!
//! A kind of sink is a module that implements `Publisher`, and one line in `registry.rs`.

mod common_settings;
mod delivery;
mod keys;
#[cfg(feature = "mqtt")]
mod mqtt;
mod outgoing;
mod publisher;
mod registry;
mod settings;
mod status;
#[cfg(feature = "webhook")]
mod template;
#[cfg(test)]
mod tests;
#[cfg(feature = "webhook")]
mod webhook;

pub use settings::{SinkSettings, prepare, run};
pub use status::health_part;
