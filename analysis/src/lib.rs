//! Offline analysis of a plant's history: data in, data out. It prints nothing and needs no running service.
//!
//! Read files or archives into a [`History`], and pass that to one of these:
//!
//! - [`replay`] gives the alerts and projections that the live service would have given.
//! - [`learn`] gives the priors that make later forecasts better.
//! - [`backtest`] measures how good the forecasts would have been.
//! - [`plan`] recommends inspections, policies and ways to find a fault. It also works without a history.
//! - [`signals`] lists the signals, and says which of them the settings describe.
//!
//! Work runs on rayon's thread pool, and reports its progress to an [`Observer`]. [`AnalysisError::is_usage_error`]
//! tells the caller's mistakes from other errors.

pub mod backtest;
mod error;
pub mod format;
mod history;
pub mod learn;
mod observer;
pub mod plan;
pub mod preview;
pub mod replay;
pub mod signals;

pub use error::AnalysisError;
pub use history::{History, HistoryBuilder, VersionStatus};
pub use observer::{Advance, Observer, Silent};
