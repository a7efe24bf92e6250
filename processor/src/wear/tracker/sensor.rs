//! Keeps the readings of a faulty sensor out of its parameter's life.

use wearline_schemas::Time;

use super::WearTracker;
use crate::context::MachineContext;
use crate::plausibility::values::is_beyond_new;
use crate::plausibility::{ClosedWindow, SensorFault};
use crate::wear::window::OpenWindow;
use crate::wear::{Sample, Thresholds};

impl WearTracker {
    /// For a reading with bad quality, or with an implausible value.
    pub(crate) fn note_unusable(&mut self, reading: Sample) {
        self.sensor.note_unusable(reading, self.newest_usable().map(|newest| newest.time));
    }

    pub(crate) fn fault(&self, context: &MachineContext) -> Option<SensorFault> {
        let is_flat = self.open.as_ref().is_none_or(OpenWindow::is_flat);
        self.spec.settings.sensor_fault.then(|| self.sensor.fault(self.newest_usable(), is_flat, context)).flatten()
    }

    /// Whether the open window only repeats the last value, which this sensor seldom does.
    pub(crate) fn may_be_stuck(&self) -> bool {
        self.open.as_ref().is_some_and(|open| open.is_flat() && self.doubts(open.last.value))
    }

    /// The time of the last believed reading.
    pub(crate) fn last_good(&self, context: &MachineContext) -> Option<Time> {
        let newest = self.newest_usable()?;
        let is_checked = self.spec.settings.sensor_fault && self.open.as_ref().is_none_or(OpenWindow::is_flat);
        Some(is_checked.then(|| self.sensor.stuck_since(newest.value, context)).flatten().unwrap_or(newest.time))
    }

    /// The newest value, believed or not, and whether it was believed. A lone slip is passed over.
    pub(crate) fn present_value(&self) -> Option<(f64, bool)> {
        let newest = self.newest_usable();
        let unusable = self.sensor.unusable_value(newest.map(|newest| newest.time));
        unusable.map(|value| (value, false)).or(newest.map(|newest| (newest.value, true)))
    }

    /// Whether no window of this life has differed from a value by a factor of ten.
    pub(crate) fn has_always_been_near(&self, value: f64) -> bool {
        self.former.is_none()
            && self.life.bins.all().iter().all(|bin| (0.1..10.0).contains(&(bin.sample().value / value)))
    }

    /// False for a set point or a coarse sensor, which move in steps.
    pub(crate) fn usually_varies(&self) -> bool {
        self.sensor.usually_varies()
    }

    /// Whether its last value has come three times in a row, which is odd for this sensor but not yet a fault.
    pub(crate) fn begins_to_stick(&self) -> bool {
        self.may_be_stuck() && self.sensor.repeats() > 0
    }

    pub(super) fn newest_usable(&self) -> Option<Sample> {
        self.open.as_ref().map(|open| open.last).or(self.sensor.last_reading()).or_else(|| self.life.last())
    }

    pub(super) fn doubts(&self, value: f64) -> bool {
        self.spec.settings.sensor_fault && self.sensor.doubts(value)
    }

    /// Shows a finished window to the sensor check. Returns whether the window is believed.
    pub(super) fn check_window(&mut self, open: &OpenWindow, context: &MachineContext) -> bool {
        let last = open.last;
        let may_be_cut = last.value == 0.0 && self.cannot_lead_to_zero(self.sensor.last_value());
        self.sensor.note_window(&ClosedWindow { last, is_flat: open.is_flat(), may_be_cut }, context);
        let since = self.withheld_since(open, context);
        since.inspect(|since| self.life.forget_after(*since)).is_none()
    }

    /// If a window only repeats a stuck value, the time of the last believed reading. A value past a level that is
    /// worse than the one before is always believed.
    pub(super) fn withheld_since(&self, open: &OpenWindow, context: &MachineContext) -> Option<Time> {
        let value = Some(open.last.value).filter(|_| self.spec.settings.sensor_fault && open.is_flat())?;
        let since = self.sensor.stuck_since(value, context)?;
        let levels = |value: f64| self.thresholds(value).map_or(0, |thresholds| thresholds.levels_reached(value));
        let before = self.life.bins.all().iter().rfind(|bin| bin.time() <= since);
        (levels(value) <= before.map_or(0, |bin| levels(bin.sample().value))).then_some(since)
    }

    fn cannot_lead_to_zero(&self, before: Option<f64>) -> bool {
        let is_beyond_new = is_beyond_new(&self.spec.settings, self.life.first.map_or(0.0, |first| first.value), 0.0);
        let Some(before) = before else { return is_beyond_new };
        let is_sudden = self.life.last().is_some() && before.abs() > 5.0 * self.sensor.mean_change();
        is_sudden && (is_beyond_new || self.thresholds(before).is_some_and(|each| each.levels_reached(before) > 0))
    }

    fn thresholds(&self, value: f64) -> Option<Thresholds> {
        Thresholds::new(&self.spec.settings, self.life.first.map_or(value, |first| first.value), value)
    }
}
