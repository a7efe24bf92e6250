//! The four planners: [`inspection`], [`strategy`], [`availability`] and [`diagnosis`].
//!
//! Each value comes from the planner's options, or else from `[plan]` in the settings, or else from the
//! [`MaintenanceRecords`] of a history. A plan serialises to the JSON that `wearline plan --json` prints.

pub mod availability;
pub mod diagnosis;
mod elements;
pub mod inspection;
pub(crate) mod life_ends;
mod lives;
mod options;
pub(crate) mod records;
pub(crate) mod retirements;
pub mod strategy;

pub use elements::{ElementOptions, PlannedElement};
pub use lives::{LifeFit, LifeFits, LifeSource};
pub use records::MaintenanceRecords;
