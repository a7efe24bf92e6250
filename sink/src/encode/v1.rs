//! Release 1's output schemas. `format = "avro"` writes them, and three tables of the archive have their columns.
//!
//! Never change this file or those schemas. A field that is added to an output is left out here on purpose.

use wearline_schemas::{Alert, Channel, ElementProjection, Output, ParameterProjection, Projection, Reliability};

use crate::avro::{AvroPut, put_list};

pub(crate) const ALERT: &str = include_str!("../../../schemas/avro/alert.avsc");
pub(crate) const PROJECTION: &str = include_str!("../../../schemas/avro/projection.avsc");
pub(crate) const REJECT: &str = include_str!("../../../schemas/avro/reject.avsc");

pub(crate) fn schema(channel: Channel) -> &'static str {
    match channel {
        Channel::Alerts => ALERT,
        Channel::Projections => PROJECTION,
        Channel::Rejects => REJECT,
    }
}

/// Writes the named fields in the order given, which must be the order of the schema.
macro_rules! put_fields {
    ($record:expr, $out:expr; $($field:ident),+ $(,)?) => {{ $($record.$field.put($out);)+ }};
}
pub(super) use put_fields;

/// Writes every field of the output's schema except the first, `type`.
pub(crate) fn put_output(output: &Output, out: &mut Vec<u8>) {
    match output {
        Output::Alert(alert) => put_alert(alert, out),
        Output::Projection(projection) => put_projection(projection, out),
        Output::Reject(reject) => put_fields!(reject, out; id, time, source, position, reason, payload),
    }
}

pub(super) fn put_alert(alert: &Alert, out: &mut Vec<u8>) {
    put_fields!(alert, out; id, machine, element, parameter, time, rule, state, severity, message);
}

fn put_projection(projection: &Projection, out: &mut Vec<u8>) {
    put_fields!(projection, out; id, machine, time, due, earliest, latest, element, basis, verdict);
    put_reliability(&projection.reliability, out);
    projection.usage.put(out);
    put_list(projection.elements.iter(), out, put_element);
    put_list(projection.alerts.iter(), out, put_alert);
}

pub(super) fn put_reliability(reliability: &Reliability, out: &mut Vec<u8>) {
    put_fields!(reliability, out;
        failures, micro_stops, operating_hours, downtime_hours, mtbf_hours, mttr_hours, availability,
        windowed_per_hour, beta, trend,
    );
    put_fields!(reliability.chart, out; per_hour, mean, moving_range, ucl, due);
}

fn put_element(element: &ElementProjection, out: &mut Vec<u8>) {
    put_fields!(element, out; element, due, earliest, latest, basis, work);
    put_reliability(&element.reliability, out);
    put_list(element.parameters.iter(), out, put_parameter);
}

pub(super) fn put_parameter(parameter: &ParameterProjection, out: &mut Vec<u8>) {
    put_fields!(parameter, out;
        parameter, unit, value, moving_range, wear, maintain_wear, speed_per_hour, mean_speed_due,
        power_law_coefficient, power_law_exponent, power_law_due, model, due, earliest, latest, limit_chance,
        skippable_inspections, life_start, life_inferred,
    );
}
