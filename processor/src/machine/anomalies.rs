//! Shows a machine's windows and its maintenance to the anomaly detectors.

use wearline_schemas::{Action, Time};

use super::{Machine, Outputs};
use crate::alerts::AlertEvaluator;
use crate::anomaly::{self, SignalWatch};
use crate::context::MachineContext;
use crate::plant::Plant;
use crate::series::Series;

impl Machine {
    /// Call it when the machine's window has closed.
    pub(super) fn observe_windows(&mut self, plant: &Plant, out: &mut Outputs) {
        if self.profile.is_recording || !self.series.all.iter().any(Series::is_watched) {
            return;
        }
        let context = MachineContext::new(&mut self.timeline, &self.usage, &self.profile);
        let mut has_changed = false;
        for series in self.series.all.chunk_by_mut(|one, next| one.element == next.element) {
            has_changed |= anomaly::observe(series, 0..series.len(), &context, &plant.zone);
        }
        if has_changed {
            self.evaluate_anomalies(plant, None, out);
        }
    }

    /// Call it before a reading closes the window of a watched parameter, which may lag behind the machine.
    pub(super) fn observe_own_window(&mut self, at: usize, plant: &Plant, out: &mut Outputs) {
        let Series { watch, tracker: Some(tracker), .. } = &self.series.all[at] else { return };
        if self.profile.is_recording || watch.as_ref().is_some_and(|watch| !watch.is_behind(tracker)) {
            return;
        }
        let context = MachineContext::new(&mut self.timeline, &self.usage, &self.profile);
        let (series, at) = self.series.element_of(at);
        if anomaly::observe(series, at..at + 1, &context, &plant.zone) {
            self.evaluate_anomalies(plant, None, out);
        }
    }

    /// `work` is as for [`Machine::evaluate`].
    pub(super) fn evaluate_anomalies(&mut self, plant: &Plant, work: Option<Time>, out: &mut Outputs) {
        let time = work.unwrap_or(self.newest());
        let context = MachineContext::new(&mut self.timeline, &self.usage, &self.profile);
        AlertEvaluator { states: &mut self.alerts, machine: &self.name, plant, out: &mut out.items }
            .evaluate_anomalies(&self.series, &context, time, work.is_some());
    }

    /// `parameter` is the one that a calibration names. Returns whether a baseline was restarted.
    pub(super) fn note_work_for_anomalies(
        &mut self,
        action: Action,
        element: Option<&str>,
        parameter: Option<&str>,
        time: Time,
    ) -> bool {
        let parameter = match action {
            Action::Calibrate => parameter,
            Action::Replace | Action::Overhaul | Action::Repair => None,
            Action::Inspect | Action::Service | Action::Retire => return false,
        };
        let mut has_restarted = false;
        for at in 0..self.series.all.len() {
            let series = &mut self.series.all[at];
            let is_concerned = element.is_none_or(|name| *series.element == *name)
                && parameter.is_none_or(|name| *series.parameter == *name);
            if is_concerned && series.watch.as_mut().is_some_and(|watch| watch.note_work(time)) {
                let (series, at) = self.series.element_of(at);
                anomaly::forget_partner(series, at);
                has_restarted = true;
            }
        }
        has_restarted
    }

    /// Drops what was learned under settings that no longer hold.
    pub(super) fn adapt_watches(&mut self) {
        for at in 0..self.series.all.len() {
            let series = &mut self.series.all[at];
            let is_watched = series.is_watched();
            let is_outdated = |watch: &mut Box<SignalWatch>| !is_watched || !watch.fits(self.profile.window);
            if series.watch.take_if(is_outdated).is_some() {
                let (series, at) = self.series.element_of(at);
                anomaly::forget_partner(series, at);
            }
        }
    }
}
