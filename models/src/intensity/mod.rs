//! Failure intensity: the classic chart, the Crow-AMSAA shape, and the detector of a rising rate.
//!
//! A machine has one [`Intensity`], and so has each of its elements. All of them count the *machine's* operating hours.

mod change;
mod classic;
mod stages;

use serde::{Deserialize, Serialize};

pub use change::Rise;
use change::{Detector, THRESHOLD};
pub use classic::{Chart, Shape, Trend};
use classic::{ChartAlarm, Growth, RunningChart};
use stages::Corroboration;

/// The failures of one machine or element, in under 4 KB for any number of them.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct Intensity {
    chart: RunningChart,
    chart_alarm: ChartAlarm,
    growth: Growth,
    detector: Detector,
    corroboration: Corroboration,
}

impl Intensity {
    /// Counts a machine's failure that is laid to no element. Failures come in order of operating hours.
    pub fn push(&mut self, hours: f64) {
        let score = self.count(hours);
        self.corroboration.add(score);
        self.judge_machine();
    }

    /// Counts a failure against this machine and against one of its elements, and judges both stages.
    pub fn push_with(&mut self, element: &mut Intensity, hours: f64) {
        let (score, element_score) = (self.count(hours), element.count(hours));
        self.corroboration.add_element(&element.detector, element_score, score);
        self.judge_machine();
        element.detector.judge(stages::element_threshold(self.detector.is_alarmed()));
    }

    /// Clears both kinds of alarm and starts their comparisons afresh. The chart and the shape keep the whole history.
    pub fn restart(&mut self, hours: f64) {
        self.chart_alarm = ChartAlarm::starting_at(hours);
        self.detector = Detector::starting_at(hours);
        self.corroboration = Corroboration::default();
    }

    pub fn chart(&self) -> Chart {
        self.chart.figures()
    }

    /// The classic chart's verdict on the failures since the last restart.
    pub fn chart_alarm(&self) -> bool {
        self.chart_alarm.is_raised()
    }

    /// Unknown before the second failure.
    pub fn shape(&self, now_hours: f64) -> Option<Shape> {
        self.growth.shape(now_hours)
    }

    /// The change detector's verdict: `Some` while it is alarmed. A long quiet clears it, so ask again as time passes.
    pub fn rise(&self, now_hours: f64) -> Option<Rise> {
        self.detector.rise(now_hours)
    }

    /// Failures per hour since a given hour, or over the latest 32 if there were more. With a machine's
    /// [`Rise::since_hours`], it tells which of its elements are failing now.
    pub fn per_hour_since(&self, since_hours: f64, now_hours: f64) -> f64 {
        let (failures, hours) = self.detector.recent(since_hours, now_hours);
        failures / hours
    }

    fn count(&mut self, hours: f64) -> f64 {
        self.chart.push(hours);
        self.chart_alarm.push(hours);
        self.growth.push(hours);
        self.detector.push(hours)
    }

    fn judge_machine(&mut self) {
        self.detector.judge(THRESHOLD + self.corroboration.shortfall());
    }
}
