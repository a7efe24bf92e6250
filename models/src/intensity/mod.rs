//! Failure intensity: the classic chart, the Crow-AMSAA shape, and the detector of a rising rate.
//!
//! A machine has one [`Intensity`], and so has each of its elements. All of them count the *machine's* operating hours.

mod change;
mod classic;
mod stages;

use minicbor::{Decode, Encode};

pub use change::RateRise;
use change::{ChangeDetector, THRESHOLD};
use classic::{ChartAlarm, CrowAmsaaSums, RunningChart};
pub use classic::{CrowAmsaaFit, IntensityChart, Trend};
use stages::ElementEvidence;

/// The failures of one machine or element, in under 4 KB for any number of them.
#[derive(Clone, Debug, Default, PartialEq, Encode, Decode)]
#[cbor(map)]
pub struct Intensity {
    #[cbor(n(0), default)]
    chart: RunningChart,
    #[cbor(n(1), default)]
    chart_alarm: ChartAlarm,
    #[cbor(n(2), default)]
    growth: CrowAmsaaSums,
    #[cbor(n(3), default)]
    detector: ChangeDetector,
    #[cbor(n(4), default)]
    element_evidence: ElementEvidence,
}

impl Intensity {
    /// Counts a machine's failure that names no element. Failures must come in order of operating hours.
    pub fn push(&mut self, hours: f64) {
        let score = self.count(hours);
        self.element_evidence.add(score);
        self.evaluate_machine();
    }

    /// Counts a failure for this machine and for one of its elements, and evaluates both detectors.
    pub fn push_with(&mut self, element: &mut Intensity, hours: f64) {
        let (score, element_score) = (self.count(hours), element.count(hours));
        self.element_evidence.add_element(&element.detector, element_score, score);
        self.evaluate_machine();
        element.detector.evaluate(stages::element_threshold(self.detector.is_alarmed()));
    }

    /// Clears both kinds of alarm and restarts their baselines. The chart and the shape keep the whole history.
    pub fn restart(&mut self, hours: f64) {
        self.chart_alarm = ChartAlarm::starting_at(hours);
        self.detector = ChangeDetector::starting_at(hours);
        self.element_evidence = ElementEvidence::default();
    }

    /// The classic chart over the whole history.
    pub fn chart(&self) -> IntensityChart {
        self.chart.figures()
    }

    /// Whether the classic chart of the failures since the last restart is alarmed.
    pub fn chart_alarm(&self) -> bool {
        self.chart_alarm.is_raised()
    }

    /// The Crow-AMSAA fit up to an operating hour. `None` before the second failure.
    pub fn shape(&self, now_hours: f64) -> Option<CrowAmsaaFit> {
        self.growth.shape(now_hours)
    }

    /// `Some` while the change detector is alarmed. A long time without failures clears it, so ask again as time
    /// passes.
    pub fn rise(&self, now_hours: f64) -> Option<RateRise> {
        self.detector.rise(now_hours)
    }

    /// Failures per hour since a given hour, or over the latest 32 if there were more. With a machine's
    /// [`RateRise::since_hours`], it tells which of its elements are failing now.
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

    fn evaluate_machine(&mut self) {
        self.detector.evaluate(THRESHOLD + self.element_evidence.shortfall());
    }
}
