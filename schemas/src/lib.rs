//! Events, outputs and the plant model: the data that the other crates exchange.
//!
//! - [`Event`] is what comes in, and [`Output`] ([`Alert`], [`Projection`], [`Reject`]) what goes out.
//! - [`plant`] is the part of the settings that describes the machines.
//! - The Avro schemas of the events and the outputs are in `avro/`, beside `src/`.

mod cbor;
pub mod detail;
mod event;
mod event_hash;
mod event_json;
mod limits;
mod notice;
mod output;
mod placeholder;
pub mod plant;
mod setting;
mod signal;
mod status;
mod time;

pub use event::{Action, Body, Collect, Details, Event, EventType, MachineState, Quality, StateSignal, StopKind, Tick};
pub use limits::Limits;
pub use notice::Notice;
pub use output::{
    Alert, AlertState, Basis, Channel, Chart, ElementProjection, Output, ParameterProjection, Projection, Reject,
    Reliability, Rule, Severity, TaskProjection, content_id,
};
pub use placeholder::is_placeholder;
pub use setting::SettingError;
pub use signal::{Signal, SignalName};
pub use status::Status;
pub use time::{Span, Time};
