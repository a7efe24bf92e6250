//! `maintenance_due` for a `[[task]]`.

use wearline_schemas::Time;

use super::AlertEvaluator;
use crate::context::MachineContext;

impl AlertEvaluator<'_> {
    pub(super) fn evaluate_tasks(&mut self, _context: &MachineContext, _time: Time) {}
}
