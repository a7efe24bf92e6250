//! When a machine that sends nothing counts as silent.

use wearline_schemas::Time;

use super::{Machine, Outputs};
use crate::plant::Plant;

impl Machine {
    /// A gap between two events raises `silent` as a tick would have, so a replay gives the same alerts.
    pub(super) fn end_silence(&mut self, plant: &Plant, time: Time, out: &mut Outputs) {
        let newest = self.newest();
        // If a fresh event ends a gap that no tick has reported, it was Wearline that was away.
        let is_fresh = |quiet| out.received.is_some_and(|received| received - time < quiet);
        if self.profile.silent_after.is_some_and(|quiet| time - newest > quiet && !is_fresh(quiet)) {
            self.timeline.catch_up(&self.profile);
            if let Some(silent_at) = self.silent_at().filter(|silent_at| time > *silent_at) {
                self.close_window(plant, out);
                self.evaluator(plant, out).raise_silent(newest, silent_at);
            }
        }
        if self.alerts.is_silent() && !self.is_retiring {
            self.evaluator(plant, out).clear_silent(newest, time);
        }
    }

    /// Only working time counts towards a silence, and no planned standstill does.
    pub(super) fn silent_at(&self) -> Option<Time> {
        let (newest, quiet) = (self.newest?, self.profile.silent_after?);
        let from = self.timeline.planned_until().map_or(newest, |until| until.max(newest));
        (from < Time::MAX).then(|| self.profile.calendar.after(from, quiet))
    }
}
