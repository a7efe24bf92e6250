//! Shows a machine's windows and its maintenance to the anomaly detectors.

use wearline_schemas::{Action, Time};

use super::Machine;

impl Machine {
    /// `parameter` is the one that a calibration names. Returns whether a baseline was restarted.
    pub(super) fn note_work_for_anomalies(
        &mut self,
        _action: Action,
        _element: Option<&str>,
        _parameter: Option<&str>,
        _time: Time,
    ) -> bool {
        false
    }
}
