//! The values of the output fields that an older Avro schema lacks.

use serde_json::{Value, json};
use wearline_schemas::{
    Alert, AlertState, Chart, ElementProjection, Notice, ParameterProjection, Projection, Reject, Reliability, Rule,
    Severity, TaskProjection, Time,
};

/// Every field of today's struct for the Avro record named `record`, with its default, as a JSON object.
pub(super) fn struct_defaults(record: &str) -> Value {
    match record {
        "Alert" | "OpenAlert" => json!(blank_alert()),
        "Projection" => json!(Projection::default()),
        "Reliability" => json!(Reliability::default()),
        "Chart" => json!(Chart::default()),
        "Element" => json!(ElementProjection::default()),
        "Parameter" => json!(ParameterProjection::default()),
        "TaskProjection" => json!(TaskProjection::default()),
        "Notice" => json!(Notice::new("", "")),
        "Reject" => json!(Reject::new("", "", "", b"", None)),
        other => unreachable!("the Avro record {other} needs a line here"),
    }
}

/// Stands in for `Alert::default`, which does not exist because no rule is the natural default.
pub(crate) fn blank_alert() -> Alert {
    Alert {
        id: String::new(),
        machine: String::new(),
        element: None,
        parameter: None,
        time: Time::EPOCH,
        rule: Rule::MaintenanceDue,
        state: AlertState::Raised,
        severity: Severity::Warning,
        message: String::new(),
    }
}
