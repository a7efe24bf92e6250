//! The schemas of `format = "avro-2"`. They add fields to the end of release 1's, each with a default.

use wearline_schemas::{Channel, Notice, Output};

use super::v1;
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
    v1::put_output(output, out);
    if let Output::Projection(projection) = output {
        put_list(projection.notices.iter(), out, put_notice);
    }
}

fn put_notice(notice: &Notice, out: &mut Vec<u8>) {
    notice.kind.put(out);
    notice.element.put(out);
    notice.parameter.put(out);
    notice.message.put(out);
}
