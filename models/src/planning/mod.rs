//! The planners.

pub mod diagnosis;
pub mod inspection;
