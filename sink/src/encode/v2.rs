//! The schemas of `format = "avro-2"`. They add fields to the end of release 1's records, each with a default.

use wearline_schemas::{Channel, ElementProjection, Notice, Output, ParameterProjection, Projection};

use super::v1::{self, put_fields};
use crate::avro::{AvroPut, put_list};

const PROJECTION: &str = include_str!("../../../schemas/avro/v2/projection.avsc");

pub(super) fn schema(channel: Channel) -> &'static str {
    match channel {
        Channel::Projections => PROJECTION,
        Channel::Alerts | Channel::Rejects => v1::schema(channel),
    }
}

/// Writes every field of the output's schema except the first, `type`.
pub(super) fn put_output(output: &Output, out: &mut Vec<u8>) {
    match output {
        Output::Projection(projection) => put_projection(projection, out),
        Output::Alert(_) | Output::Reject(_) => v1::put_output(output, out),
    }
}

fn put_projection(projection: &Projection, out: &mut Vec<u8>) {
    put_fields!(projection, out; id, machine, time, due, earliest, latest, element, basis, verdict);
    v1::put_reliability(&projection.reliability, out);
    projection.usage.put(out);
    put_list(projection.elements.iter(), out, put_element);
    put_list(projection.alerts.iter(), out, v1::put_alert);
    put_list(projection.notices.iter(), out, put_notice);
    put_fields!(projection, out; status, no_date, act_by, retired);
}

fn put_element(element: &ElementProjection, out: &mut Vec<u8>) {
    put_fields!(element, out; element, due, earliest, latest, basis, work);
    v1::put_reliability(&element.reliability, out);
    put_list(element.parameters.iter(), out, put_parameter);
    put_fields!(element, out; status, no_date, act_by, failure_chance);
    put_list(element.tasks.iter(), out, |task, out| put_fields!(task, out; task, due, last_done));
}

fn put_parameter(parameter: &ParameterProjection, out: &mut Vec<u8>) {
    v1::put_parameter(parameter, out);
    put_fields!(parameter, out; last_good, stale, act_by, at_equal_load, normal_low, normal_high, learned);
}

fn put_notice(notice: &Notice, out: &mut Vec<u8>) {
    put_fields!(notice, out; kind, element, parameter, message);
}
