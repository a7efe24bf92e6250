//! One machine's state: events in, alerts and projections out. Nothing here does I/O or reads a clock.
//!
//! A [`Plant`] holds the settings that all machines share. Each [`Machine`] takes its own events and ticks, and adds
//! the results to [`Outputs`]. The results depend only on the settings and the machine's events, so [`Machine::save`]
//! and [`Machine::load`] at any point change none of them. A [`Recorder`] reads events in the same way, and keeps the
//! whole history for learning and planning.

mod alerts;
mod anomaly;
mod cbor;
mod clocks;
mod conditions;
mod context;
mod deduplication;
mod detail;
mod format;
mod hash;
mod machine;
mod name;
mod notices;
mod plant;
mod plausibility;
mod projection;
mod recorder;
mod series;
mod signals;
mod state;
mod status;
mod tasks;
mod time;
mod timeline;
mod verdict;
mod wear;

pub use machine::{Machine, Outputs, WorkDone};
pub use plant::Plant;
pub use recorder::{RecordedFailure, RecordedLife, RecordedLoads, RecordedWork, Recorder, Recording};
pub use signals::{SeenSignal, SignalSurvey, similar_machines};
pub use state::StateError;
pub use verdict::{Verdict, reject_event, reject_extra_machine};
pub use wear::LoadedLife;
