//! What a machine's state remembers of its history, shaped for drawing.

use serde::{Deserialize, Serialize};

use crate::{Action, StopKind, Time};

#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct MachineDetail {
    pub curves: Vec<WearCurve>,
    /// The machine's chart first, then one for each element that has failed.
    pub intensity: Vec<IntensityCurve>,
    /// The most recent stops, oldest first, with overlapping failures merged.
    pub stops: Vec<StopSpan>,
    /// Every failure so far, by cause, the most downtime first.
    pub causes: Vec<Cause>,
    /// The most recent work, oldest first.
    pub maintenance: Vec<Work>,
}

/// Values are in the parameter's own unit.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct WearCurve {
    pub element: String,
    pub parameter: String,
    pub unit: Option<String>,
    pub nominal: Option<f64>,
    /// One level, or two for a two-sided limit.
    pub maintain_at: Vec<f64>,
    pub limit: Vec<f64>,
    /// Oldest first. They may reach back into earlier lives.
    pub points: Vec<(Time, f64)>,
    /// The starts of lives, entered or inferred.
    pub replacements: Vec<Time>,
    /// From the latest value up to `limit`.
    pub forecast: Vec<ForecastStep>,
}

/// When a value is expected to be reached, with the 90% interval.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct ForecastStep {
    pub value: f64,
    pub due: Time,
    pub earliest: Option<Time>,
    pub latest: Option<Time>,
}

#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct IntensityCurve {
    pub element: Option<String>,
    /// Failures per operating hour, at the most recent failures.
    pub points: Vec<(Time, f64)>,
    pub mean: Option<f64>,
    pub ucl: Option<f64>,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct StopSpan {
    pub start: Time,
    pub end: Option<Time>,
    pub kind: StopKind,
    pub element: Option<String>,
    pub reason: Option<String>,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Cause {
    pub element: Option<String>,
    pub reason: Option<String>,
    pub failures: u64,
    pub downtime_hours: f64,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Work {
    pub time: Time,
    pub action: Action,
    pub element: Option<String>,
}
