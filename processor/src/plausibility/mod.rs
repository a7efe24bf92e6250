//! Decides what to believe, before the models see it.
//!
//! Each check compares an event with what came before, and settles a surprise by what comes next. Whatever is doubted
//! or assumed becomes a notice or the alert `sensor_fault`.

pub(crate) mod clock;
pub(crate) mod counter;
mod sensor;
mod standstill;
mod steps;
pub(crate) mod values;

use wearline_schemas::Span;

pub(crate) use sensor::{ClosedWindow, SensorCheck, SensorFault};
pub(crate) use standstill::StandstillCheck;
pub(crate) use steps::{Step, StepCause, StepScale, Steps};

/// How long the notice about a single flaw stays, in event time.
pub(crate) const NOTICE_LIFE: Span = Span::from_days(30);
