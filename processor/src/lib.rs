//! One machine's state: events in, alerts and projections out. Nothing here does I/O or reads a clock.
//!
//! A [`Plant`] holds the settings that all machines share. Each [`Machine`] takes its own events and ticks, and adds
//! what they cause to [`Outputs`]. Those depend on the settings and the machine's log alone: [`Machine::save`] and
//! [`Machine::load`] at any point change none of them. A [`Recorder`] reads events the same way, and keeps the whole
//! history for learning and planning.

mod alerts;
mod detail;
mod machine;
mod plant;
mod projection;
mod recorder;
mod seen;
mod series;
mod state;
mod time;
mod timeline;
mod verdict;
mod wear;
mod wording;

pub use machine::{Machine, Outputs};
pub use plant::Plant;
pub use recorder::{RecordedFailure, RecordedLife, RecordedWork, Recorder, Recording};
pub use state::StateError;
pub use verdict::{Verdict, reject_event, reject_extra_machine};

/// An element's name or a stop's reason. Many entries share each.
type Name = std::sync::Arc<str>;
