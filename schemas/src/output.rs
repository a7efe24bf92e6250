//! Outputs: what Wearline publishes. An unknown figure is `None`, never 0, NaN or a far-off date.

use std::fmt::Write as _;

use serde::{Deserialize, Serialize};

use crate::event::string_enum;
use crate::{Notice, Status, Time};

/// Any published record. In JSON, the field `type` names the variant.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(tag = "type", rename_all = "snake_case")]
pub enum Output {
    /// An alert was raised or cleared.
    Alert(Alert),
    /// A machine's condition changed.
    Projection(Box<Projection>),
    /// Some input could not be used.
    Reject(Reject),
}

string_enum!(
    /// One stream of outputs. Its public name is used in the names of topics.
    Channel {
        /// Carries [`Alert`]s, keyed by machine.
        Alerts = "alerts",
        /// Carries [`Projection`]s, keyed by machine. Each supersedes the previous one with its key.
        Projections = "projections",
        /// Carries [`Reject`]s, keyed by source.
        Rejects = "rejects",
    }
);

impl Channel {
    /// Every channel, in order of declaration.
    pub const ALL: [Channel; 3] = [Channel::Alerts, Channel::Projections, Channel::Rejects];
}

string_enum!(
    /// The condition that an alert reports.
    Rule {
        /// The failure rate of the machine or of an element has risen.
        IntensityRising = "intensity_rising",
        /// A parameter's due date is within the alert horizon.
        MaintenanceDue = "maintenance_due",
        /// A window's mean has reached `maintain_at`.
        MaintenanceLevel = "maintenance_level",
        /// A window's mean has reached `limit`.
        LimitReached = "limit_reached",
        /// A window's mean is outside the limits of the parameter's control chart.
        OutOfControl = "out_of_control",
        /// Enough conditions of a `[[symptom]]` rule hold.
        Symptom = "symptom",
        /// A sensor is stuck, cut or silent, or gives only error codes.
        SensorFault = "sensor_fault",
        /// An element's signals have left what was learned as normal.
        Anomaly = "anomaly",
        /// The machine has sent no event for `silent_after`.
        Silent = "silent",
    }
);
string_enum!(
    /// Whether a record opens or closes its alert.
    AlertState {
        /// The condition began.
        Raised = "raised",
        /// The condition ended.
        Cleared = "cleared",
    }
);
string_enum!(
    /// How urgent an alert is. The variants are ordered from least to most severe.
    Severity {
        /// Reserved: no rule has this severity.
        Info = "info",
        /// Work should be planned.
        Warning = "warning",
        /// A limit was reached, or a symptom calls for an overhaul or a replacement.
        Critical = "critical",
    }
);
string_enum!(
    /// What a due date is calculated from.
    Basis {
        /// A parameter's wear.
        Wear = "wear",
        /// A rising failure rate.
        Intensity = "intensity",
        /// A `[[task]]` of the settings.
        Task = "task",
    }
);

/// The raising or the clearing of one alert.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, minicbor::Encode, minicbor::Decode)]
#[cbor(map)]
pub struct Alert {
    /// The same when the alert is raised and when it is cleared.
    #[n(0)]
    pub id: String,
    /// The machine that the alert is about.
    #[n(1)]
    pub machine: String,
    /// `None` for an alert on the whole machine.
    #[n(2)]
    pub element: Option<String>,
    /// `None` unless a single parameter caused the alert.
    #[n(3)]
    pub parameter: Option<String>,
    /// The time of the event that caused it.
    #[n(4)]
    pub time: Time,
    /// The condition that was detected.
    #[n(5)]
    pub rule: Rule,
    /// Whether this record raises or clears the alert.
    #[n(6)]
    pub state: AlertState,
    /// How urgent the alert is.
    #[n(7)]
    pub severity: Severity,
    /// What happened, the evidence, and what to do. It is for people, and its wording may change.
    #[n(8)]
    pub message: String,
}

/// A machine's whole condition and its next maintenance. It supersedes the machine's earlier projections.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct Projection {
    /// A hash of the content, so a redelivery has the same id.
    pub id: String,
    /// The machine that is described.
    pub machine: String,
    /// The event time that the figures are for.
    pub time: Time,
    /// When the machine needs maintenance: the earliest due date of its elements.
    pub due: Option<Time>,
    /// The start of the 90% interval around `due`.
    pub earliest: Option<Time>,
    /// The end of the 90% interval around `due`.
    pub latest: Option<Time>,
    /// The element to act on first.
    pub element: Option<String>,
    /// What `act_by` is calculated from.
    pub basis: Option<Basis>,
    /// One sentence that names the element, the work and its date.
    pub verdict: Option<String>,
    /// The failure statistics of the whole machine.
    pub reliability: Reliability,
    /// The total growth of the usage counter, in its own unit, corrected for rollovers and resets.
    pub usage: Option<f64>,
    /// The machine's elements, the most urgent first.
    pub elements: Vec<ElementProjection>,
    /// The machine's open alerts, so that a subscriber needs only the latest projection.
    pub alerts: Vec<Alert>,
    /// What Wearline doubts or assumes about this machine.
    #[serde(default)]
    pub notices: Vec<Notice>,
    /// The status at `time`. [`Projection::status_at`] gives it for any other time.
    #[serde(default)]
    pub status: Status,
    /// Why there is no `due`, in a sentence.
    #[serde(default)]
    pub no_date: Option<String>,
    /// The date to plan for. It is `due`, or `earliest` where the level is failure itself.
    #[serde(default)]
    pub act_by: Option<Time>,
    /// When the machine was retired, if it is. It then has no dates, elements or alerts.
    #[serde(default)]
    pub retired: Option<Time>,
}

impl Projection {
    /// How the `verdict` of a retired machine starts. The time and a full stop follow.
    pub const RETIRED_VERDICT: &str = "Retired since ";
    /// The `no_date` of a machine that an event has retired. One that was merged or wholly withdrawn has another.
    pub const RETIRED_NO_DATE: &str = "The machine is retired.";
}

/// The failure statistics of a machine or an element, since the machine's first event.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct Reliability {
    /// The number of failures, after merging those that overlap or are close together.
    pub failures: u64,
    /// The number of stops that were too short to count as failures.
    pub micro_stops: u64,
    /// The hours for which the machine ran. An element has the same figure as its machine.
    pub operating_hours: f64,
    /// The hours lost to failures. Other stops do not count.
    pub downtime_hours: f64,
    /// Mean time between failures: operating hours divided by failures.
    pub mtbf_hours: Option<f64>,
    /// Mean time to repair, in hours, over the failures that have ended.
    pub mttr_hours: Option<f64>,
    /// Operating time divided by operating time plus downtime, from 0 to 1.
    pub availability: Option<f64>,
    /// Failures per operating hour, over the latest `[intensity] window`.
    pub windowed_per_hour: Option<f64>,
    /// The shape parameter of the Crow-AMSAA model. Above 1, failures are becoming more frequent.
    pub beta: Option<f64>,
    /// `beta` as a word: `running-in`, `steady` or `ageing`.
    pub trend: Option<String>,
    /// The control chart of failure intensity.
    pub chart: Chart,
}

/// The classic control chart of failure intensity. Its numbers are failures per operating hour.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct Chart {
    /// The latest point: all failures so far, divided by the operating hours at the last one.
    pub per_hour: Option<f64>,
    /// The centre line: the mean of all points.
    pub mean: Option<f64>,
    /// The mean absolute difference between consecutive points.
    pub moving_range: Option<f64>,
    /// The upper control limit.
    pub ucl: Option<f64>,
    /// When the chart's regression line reaches `ucl`, if the line is rising.
    pub due: Option<Time>,
}

/// The condition and the next maintenance of one element.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct ElementProjection {
    /// The element's name, as in its events.
    pub element: String,
    /// When this element needs maintenance.
    pub due: Option<Time>,
    /// The start of the 90% interval around `due`.
    pub earliest: Option<Time>,
    /// The end of the 90% interval around `due`.
    pub latest: Option<Time>,
    /// What `act_by` is calculated from.
    pub basis: Option<Basis>,
    /// The kind of work that is due: `repair`, `overhaul`, `replace`, or that of a task, such as `service`.
    pub work: Option<String>,
    /// The statistics of the failures that are attributed to this element.
    pub reliability: Reliability,
    /// The element's parameters and indexes.
    pub parameters: Vec<ParameterProjection>,
    /// The status at the projection's `time`.
    #[serde(default)]
    pub status: Status,
    /// Why there is no `due`, in a sentence.
    #[serde(default)]
    pub no_date: Option<String>,
    /// The date to plan for. It is `due`, or `earliest` where the level is failure itself.
    #[serde(default)]
    pub act_by: Option<Time>,
    /// The probability, from 0 to 1, that it fails within the alert horizon.
    #[serde(default)]
    pub failure_chance: Option<f64>,
    /// Its routine work, the most urgent first.
    #[serde(default)]
    pub tasks: Vec<TaskProjection>,
}

/// One `[[task]]` of one element.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct TaskProjection {
    /// The task's name in the settings.
    pub task: String,
    /// When it is next due.
    pub due: Option<Time>,
    /// When it was last done, if that is known.
    pub last_done: Option<Time>,
}

/// The wear that one parameter or index shows, and its forecast.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct ParameterProjection {
    /// The name of the parameter or index.
    pub parameter: String,
    /// The unit from the settings, such as `mm/s`.
    pub unit: Option<String>,
    /// The mean of the latest window, in `unit`.
    pub value: Option<f64>,
    /// The absolute difference between the means of the last two windows, in `unit`.
    pub moving_range: Option<f64>,
    /// 0 at `nominal` and 1 at `limit`. It is never negative, and can exceed 1.
    pub wear: Option<f64>,
    /// The wear at `maintain_at`, on the same scale.
    pub maintain_wear: Option<f64>,
    /// The mean wear per operating hour in this life. On the calendar clock, it is per calendar hour.
    pub speed_per_hour: Option<f64>,
    /// When `maintain_at` is reached at that mean speed.
    pub mean_speed_due: Option<Time>,
    /// V in the fitted power law, wear = V · age^α. Age is in hours, or in units of usage on that clock.
    pub power_law_coefficient: Option<f64>,
    /// α in that power law. Above 1, wear is accelerating.
    pub power_law_exponent: Option<f64>,
    /// When that power law reaches `maintain_at`.
    pub power_law_due: Option<Time>,
    /// The name of the model that gave `due`, such as `linear` or `fleet`.
    pub model: Option<String>,
    /// When the parameter reaches `maintain_at`. It is in the past if that has already happened.
    pub due: Option<Time>,
    /// The start of the 90% interval around `due`.
    pub earliest: Option<Time>,
    /// The end of the 90% interval around `due`.
    pub latest: Option<Time>,
    /// The probability, from 0 to 1, of reaching `limit` before the next inspection.
    pub limit_chance: Option<f64>,
    /// How many of the next inspections can be skipped without exceeding `inspection_risk`.
    pub skippable_inspections: Option<u32>,
    /// When this life began, if that is known.
    pub life_start: Option<Time>,
    /// Whether `life_start` was inferred from the readings, with no maintenance event.
    pub life_inferred: bool,
    /// The time of its last believed reading.
    #[serde(default)]
    pub last_good: Option<Time>,
    /// Whether its sensor has a fault, so that the figures are those of `last_good`.
    #[serde(default)]
    pub stale: bool,
    /// The date to plan for. It is `due`, or `earliest` where the level is failure itself.
    #[serde(default)]
    pub act_by: Option<Time>,
    /// With `conditions`: what `value` would be at the heaviest usual load.
    #[serde(default)]
    pub at_equal_load: Option<f64>,
    /// With `anomaly`: the lower edge of what is normal for `value` now.
    #[serde(default)]
    pub normal_low: Option<f64>,
    /// The upper edge of the same.
    #[serde(default)]
    pub normal_high: Option<f64>,
    /// With `anomaly`: how far learning has come, from 0 to 1. The alert is raised only at 1.
    #[serde(default)]
    pub learned: Option<f64>,
}

/// Input that could not be used, with its origin and the reason.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Reject {
    /// A hash of the content except `time`, so a redelivery of the same input has the same id.
    pub id: String,
    /// When the input arrived. `None` for the rows of a file.
    pub time: Option<Time>,
    /// The name of the source or file.
    pub source: String,
    /// The place within the source: a line, a topic or an offset.
    pub position: String,
    /// What is wrong, and how to fix it.
    pub reason: String,
    /// The input, with bytes that are not UTF-8 written as `\xNN`, cut at [`Reject::MAX_PAYLOAD_BYTES`].
    pub payload: String,
}

impl Reject {
    /// The most bytes of input that a reject keeps.
    pub const MAX_PAYLOAD_BYTES: usize = 16 * 1024;
    const MAX_REASON_BYTES: usize = 2 * 1024;

    /// Computes the id from the whole input, then truncates the text fields.
    pub fn new(source: &str, position: &str, reason: &str, payload: &[u8], time: Option<Time>) -> Reject {
        Reject {
            id: content_id(&[source.as_bytes(), position.as_bytes(), reason.as_bytes(), payload]),
            time,
            source: excerpt(source.as_bytes(), Self::MAX_REASON_BYTES),
            position: excerpt(position.as_bytes(), Self::MAX_REASON_BYTES),
            reason: excerpt(reason.as_bytes(), Self::MAX_REASON_BYTES),
            payload: excerpt(payload, Self::MAX_PAYLOAD_BYTES),
        }
    }
}

/// The first `max` bytes as text, with invalid UTF-8 escaped, and a note if it was truncated.
fn excerpt(bytes: &[u8], max: usize) -> String {
    let mut text = String::new();
    for chunk in bytes[..bytes.len().min(max)].utf8_chunks() {
        text.push_str(chunk.valid());
        for byte in chunk.invalid() {
            let _ = write!(text, "\\x{byte:02x}");
        }
    }
    if bytes.len() > max {
        let _ = write!(text, "… ({} bytes in all)", bytes.len());
    }
    text
}

/// A 128-bit hash of the parts, as 32 hexadecimal digits. Ids are stored and published, so it must never change.
pub fn content_id(parts: &[&[u8]]) -> String {
    let chained = parts.iter().fold(0u128, |id, part| {
        let seed = id as u64 ^ (id >> 64) as u64;
        twox_hash::XxHash3_128::oneshot_with_seed(seed, part) ^ id.rotate_left(1)
    });
    format!("{chained:032x}")
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn an_id_depends_on_the_boundaries_between_parts() {
        assert_ne!(content_id(&[b"ab", b"c"]), content_id(&[b"a", b"bc"]));
    }

    #[test]
    fn a_reject_escapes_invalid_utf8_and_is_truncated() {
        assert_eq!(Reject::new("s", "p", "r", b"a\xffb", None).payload, "a\\xffb");
        let long = Reject::new("s", "p", "r", &[b'x'; 1 << 20], None).payload;
        assert!(long.len() < 17 * 1024 && long.ends_with("(1048576 bytes in all)"));
    }
}
