//! Routine work that is due by calendar, operating hours or usage, and the chance of failure by age.

mod chance;
mod list;
mod schedule;
mod state;

pub(crate) use chance::failure_chance;
pub(crate) use list::{Task, TaskList};
pub(crate) use schedule::{ScheduledTask, schedule};
pub(crate) use state::TaskState;
