//! Small parts that several crates share and that are not schemas. Nothing here does I/O.
//!
//! - [`log`] and [`feed`] are the two ends of the engine, as sources and sinks see them.
//! - [`Health`], [`Unavailable`] and [`Backoff`] report and retry outages, and [`Notices`] keeps doubts.
//! - [`Secret`], [`Properties`] and [`assign_names`] serve the settings of sources and sinks.

pub mod feed;
mod health;
pub mod log;
mod names;
mod notices;
mod panics;
mod properties;
pub mod rebuild;
mod retry;
mod secret;
mod text;

pub use health::Health;
pub use names::assign_names;
pub use notices::{ListedNotice, Notices, Subject};
pub use panics::{catch_panic, panic_is_caught};
pub use properties::Properties;
pub use retry::{Backoff, Unavailable};
pub use secret::Secret;
pub use text::printable;
