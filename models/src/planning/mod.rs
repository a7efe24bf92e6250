//! The planners: [`inspection`] and [`spares`], [`strategy`], [`availability`] and [`diagnosis`].
//!
//! Times are in any one unit, and costs in any one currency. Callers see to it that both are finite and not negative.

pub mod availability;
pub mod diagnosis;
pub mod inspection;
pub mod spares;
pub mod strategy;
