//! What Wearline tells a plant. An unknown figure is `None`, never 0, NaN or a far-off date.

use std::fmt::Write as _;

use serde::{Deserialize, Serialize};

use crate::Time;
use crate::event::words;

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(tag = "type", rename_all = "snake_case")]
pub enum Output {
    Alert(Alert),
    Projection(Box<Projection>),
    Reject(Reject),
}

words!(
    /// The words are the ends of the topics' names.
    Channel { Alerts = "alerts", Projections = "projections", Rejects = "rejects" }
);

impl Channel {
    pub const ALL: [Channel; 3] = [Channel::Alerts, Channel::Projections, Channel::Rejects];
}

words!(Rule {
    IntensityRising = "intensity_rising",
    MaintenanceDue = "maintenance_due",
    MaintenanceLevel = "maintenance_level",
    LimitReached = "limit_reached",
    OutOfControl = "out_of_control",
    Symptom = "symptom",
    Silent = "silent",
});
words!(AlertState { Raised = "raised", Cleared = "cleared" });
words!(Severity { Info = "info", Warning = "warning", Critical = "critical" });
words!(Basis { Wear = "wear", Intensity = "intensity" });

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, minicbor::Encode, minicbor::Decode)]
#[cbor(map)]
pub struct Alert {
    /// The same when raised and when cleared.
    #[n(0)]
    pub id: String,
    #[n(1)]
    pub machine: String,
    #[n(2)]
    pub element: Option<String>,
    #[n(3)]
    pub parameter: Option<String>,
    /// The time of the event that caused it.
    #[n(4)]
    pub time: Time,
    #[n(5)]
    pub rule: Rule,
    #[n(6)]
    pub state: AlertState,
    #[n(7)]
    pub severity: Severity,
    #[n(8)]
    pub message: String,
}

#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct Projection {
    pub id: String,
    pub machine: String,
    pub time: Time,
    pub due: Option<Time>,
    pub earliest: Option<Time>,
    pub latest: Option<Time>,
    /// The element that is due first.
    pub element: Option<String>,
    pub basis: Option<Basis>,
    /// One sentence that names the element, the work and its date.
    pub verdict: Option<String>,
    pub reliability: Reliability,
    /// How much the usage counter has grown, through rollovers and resets.
    pub usage: Option<f64>,
    /// Most urgent first.
    pub elements: Vec<ElementProjection>,
    /// The machine's open alerts, so that its last projection alone tells its whole condition.
    pub alerts: Vec<Alert>,
}

#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct Reliability {
    pub failures: u64,
    pub micro_stops: u64,
    pub operating_hours: f64,
    /// Counts failures only.
    pub downtime_hours: f64,
    pub mtbf_hours: Option<f64>,
    pub mttr_hours: Option<f64>,
    pub availability: Option<f64>,
    pub windowed_per_hour: Option<f64>,
    /// The Crow-AMSAA shape.
    pub beta: Option<f64>,
    /// What `beta` says: `running-in`, `steady` or `ageing`.
    pub trend: Option<String>,
    pub chart: Chart,
}

/// The classic chart of failure intensity.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct Chart {
    pub per_hour: Option<f64>,
    pub mean: Option<f64>,
    pub moving_range: Option<f64>,
    pub ucl: Option<f64>,
    pub due: Option<Time>,
}

#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct ElementProjection {
    pub element: String,
    pub due: Option<Time>,
    pub earliest: Option<Time>,
    pub latest: Option<Time>,
    pub basis: Option<Basis>,
    /// The kind of work that is due: `repair`, `overhaul` or `replace`.
    pub work: Option<String>,
    pub reliability: Reliability,
    pub parameters: Vec<ParameterProjection>,
}

#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct ParameterProjection {
    pub parameter: String,
    pub unit: Option<String>,
    /// The latest window's mean.
    pub value: Option<f64>,
    pub moving_range: Option<f64>,
    pub wear: Option<f64>,
    pub maintain_wear: Option<f64>,
    pub speed_per_hour: Option<f64>,
    pub mean_speed_due: Option<Time>,
    pub power_law_coefficient: Option<f64>,
    pub power_law_exponent: Option<f64>,
    pub power_law_due: Option<Time>,
    pub model: Option<String>,
    pub due: Option<Time>,
    pub earliest: Option<Time>,
    pub latest: Option<Time>,
    /// The chance of reaching `limit` before the next inspection.
    pub limit_chance: Option<f64>,
    pub skippable_inspections: Option<u32>,
    /// When this life began, if that is known.
    pub life_start: Option<Time>,
    /// The life's start was inferred from the readings, with no maintenance entered.
    pub life_inferred: bool,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Reject {
    pub id: String,
    /// When the input arrived. A file's rows have no such time.
    pub time: Option<Time>,
    pub source: String,
    pub position: String,
    pub reason: String,
    /// The input, with bytes that are not UTF-8 written as `\xNN`, cut at [`Reject::MAX_PAYLOAD_BYTES`].
    pub payload: String,
}

impl Reject {
    pub const MAX_PAYLOAD_BYTES: usize = 16 * 1024;
    const MAX_REASON_BYTES: usize = 2 * 1024;

    /// The id leaves `time` out, so a redelivery of the same bad input has the same id.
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

fn excerpt(bytes: &[u8], most: usize) -> String {
    let mut text = String::new();
    for chunk in bytes[..bytes.len().min(most)].utf8_chunks() {
        text.push_str(chunk.valid());
        for byte in chunk.invalid() {
            let _ = write!(text, "\\x{byte:02x}");
        }
    }
    if bytes.len() > most {
        let _ = write!(text, "… ({} bytes in all)", bytes.len());
    }
    text
}

/// 32 hexadecimal digits that depend on the parts alone, in every release.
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
    fn an_id_tells_where_one_part_ends() {
        assert_ne!(content_id(&[b"ab", b"c"]), content_id(&[b"a", b"bc"]));
    }

    #[test]
    fn a_reject_keeps_odd_bytes_and_is_bounded() {
        assert_eq!(Reject::new("s", "p", "r", b"a\xffb", None).payload, "a\\xffb");
        let long = Reject::new("s", "p", "r", &[b'x'; 1 << 20], None).payload;
        assert!(long.len() < 17 * 1024 && long.ends_with("(1048576 bytes in all)"));
    }
}
