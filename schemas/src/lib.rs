//! The words that every other crate shares. Nothing here does I/O.
//!
//! - [`Event`] is what comes in, and [`Output`] ([`Alert`], [`Projection`], [`Reject`]) what goes out.
//! - [`plant`] is the part of the settings that describes the machines.
//! - [`log`] and [`feed`] are the two ends of the engine, as sources and sinks see them.

pub mod cache;
pub mod detail;
mod event;
pub mod feed;
mod health;
mod limits;
pub mod log;
mod names;
mod output;
pub mod plant;
mod properties;
mod setting;
mod time;

pub use event::{Action, Body, Collect, Event, MachineState, Quality, StopKind, Verdict};
pub use health::{Backoff, Health, Unavailable};
pub use limits::Limits;
pub use names::assign_names;
pub use output::{
    Alert, AlertState, Basis, Chart, ElementProjection, Output, ParameterProjection, Projection, Reject, Reliability,
    Rule, Severity, content_id,
};
pub use properties::Properties;
pub use setting::{Secret, SettingError};
pub use time::{Span, Time};
