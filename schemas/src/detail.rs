//! A machine's recent history, for drawing charts. `GET /api/detail/<machine>` returns it as JSON.

use serde::{Deserialize, Serialize};

use crate::{Action, StopKind, Time};

/// Everything that a machine's page shows besides its projection.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct MachineDetail {
    /// One for each parameter or index whose wear is tracked.
    pub curves: Vec<WearCurve>,
    /// The whole machine's curve first, then one for each element that has failed.
    pub intensity: Vec<IntensityCurve>,
    /// The most recent stops, oldest first, with overlapping failures merged.
    pub stops: Vec<StopSpan>,
    /// Every failure so far, by cause, the most downtime first.
    pub causes: Vec<Cause>,
    /// The most recent maintenance events, oldest first.
    pub maintenance: Vec<Work>,
}

/// One parameter's measured values and forecast. All values are in the parameter's own unit.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct WearCurve {
    /// The element that the parameter is measured on.
    pub element: String,
    /// The name of the parameter or index.
    pub parameter: String,
    /// The unit from the settings, such as `mm/s`.
    pub unit: Option<String>,
    /// The value when the element is new, if it is known.
    pub nominal: Option<f64>,
    /// The maintenance level: one value, two if it is two-sided, or none if it is not set.
    pub maintain_at: Vec<f64>,
    /// The failure limit, in the same form as `maintain_at`.
    pub limit: Vec<f64>,
    /// Window means with their times, oldest first. They may include the previous life.
    pub points: Vec<(Time, f64)>,
    /// When lives began, whether the replacement was reported or inferred from the readings.
    pub replacements: Vec<Time>,
    /// The expected path from the latest value to `limit`. Empty if there is no due date.
    pub forecast: Vec<ForecastStep>,
}

/// One point of a forecast: when a value is expected to be reached.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct ForecastStep {
    /// In the parameter's own unit.
    pub value: f64,
    /// The expected time.
    pub due: Time,
    /// The start of the 90% interval around `due`.
    pub earliest: Option<Time>,
    /// The end of that interval. `None` if it is unknown or too far away.
    pub latest: Option<Time>,
}

/// The control chart of failure intensity. All values are failures per operating hour.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct IntensityCurve {
    /// `None` for the whole machine.
    pub element: Option<String>,
    /// At each recent failure, all failures so far divided by all operating hours so far. Oldest first.
    pub points: Vec<(Time, f64)>,
    /// The chart's centre line.
    pub mean: Option<f64>,
    /// The upper control limit.
    pub ucl: Option<f64>,
}

/// One period in which the machine stood still.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct StopSpan {
    /// When the machine stopped.
    pub start: Time,
    /// When the stop ended. `None` if it has not.
    pub end: Option<Time>,
    /// Whether it was a failure, planned, or idle time.
    pub kind: StopKind,
    /// The element that the stop is attributed to, if one was named.
    pub element: Option<String>,
    /// The reason as the plant reported it.
    pub reason: Option<String>,
}

/// The totals of all failures that have the same element and reason: one bar of the Pareto chart.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Cause {
    /// `None` for failures that named no element.
    pub element: Option<String>,
    /// `None` for failures that gave no reason.
    pub reason: Option<String>,
    /// How many failures had this cause.
    pub failures: u64,
    /// Their total downtime, in hours.
    pub downtime_hours: f64,
}

/// One maintenance event in a machine's history.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Work {
    /// When the work was done.
    pub time: Time,
    /// What was done.
    pub action: Action,
    /// `None` if the work was on every element.
    pub element: Option<String>,
}
