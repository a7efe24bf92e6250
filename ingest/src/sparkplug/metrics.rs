//! From Sparkplug's protobuf to a flat list of named values.

use prost::encoding::{WireType, decode_key, decode_varint};
use srad_types::payload::{DataType, Message as _, Metric, Payload, metric, property_value};
use wearline_schemas::Limits;

use super::REBIRTH_ADVICE;
use super::aliases::Birth;
use super::compression::{decompress, is_compressed};
use crate::json::parse::ParseError;
use crate::reject::{DecodeError, PayloadRejects};
use crate::tags;
use crate::value::Value;

/// A metric of two bytes takes hundreds once decoded, so the nested messages of a payload are counted first.
const PAYLOAD_BYTES_PER_PART: usize = 64;
/// prost's recursion limit.
const MAX_LEVELS: usize = 100;
const GOOD_QUALITY: u64 = 192;

/// Decodes a payload, compressed or not.
pub(super) fn decode(bytes: &[u8], limits: &Limits) -> Result<Payload, DecodeError> {
    let mut payload = decode_protobuf(bytes, limits)?;
    if is_compressed(&payload) {
        let inner = decode_protobuf(&decompress(&payload, limits)?, limits)?;
        payload = Payload { seq: inner.seq.or(payload.seq), timestamp: inner.timestamp.or(payload.timestamp), ..inner };
    }
    if is_compressed(&payload) {
        return Err("it is compressed twice; compress it once".into());
    }
    if payload.metrics.is_empty() && payload.body.as_ref().is_some_and(|body| !body.is_empty()) {
        return Err("it has no metrics, only a body in an unknown format; send metrics".into());
    }
    if payload == Payload::default() {
        return Err("this is not a Sparkplug B payload: it has none of the fields of one".into());
    }
    Ok(payload)
}

fn decode_protobuf(bytes: &[u8], limits: &Limits) -> Result<Payload, DecodeError> {
    let (mut parts, max) = (0, (limits.payload_bytes / PAYLOAD_BYTES_PER_PART).max(1024));
    count_parts(bytes, MAX_LEVELS, &mut parts);
    if parts > max {
        return Err(format!("it has more than the {max} parts that `limits.payload_bytes` allows").into());
    }
    Payload::decode(bytes).map_err(|error| format!("this is not a Sparkplug B payload: {error}").into())
}

/// Counts nested messages. The count is an upper bound, since a string can look like a message.
fn count_parts(mut bytes: &[u8], levels_left: usize, parts: &mut usize) -> Option<()> {
    while !bytes.is_empty() {
        let wire_type = decode_key(&mut bytes).ok()?.1;
        let length = match wire_type {
            WireType::Varint => decode_varint(&mut bytes).map(|_| 0).ok()?,
            WireType::LengthDelimited => usize::try_from(decode_varint(&mut bytes).ok()?).ok()?,
            WireType::SixtyFourBit => 8,
            WireType::ThirtyTwoBit => 4,
            WireType::StartGroup | WireType::EndGroup => 0,
        };
        let (part, rest) = bytes.split_at_checked(length)?;
        if wire_type == WireType::LengthDelimited {
            *parts += 1;
            count_parts(part, levels_left.checked_sub(1)?, parts);
        }
        bytes = rest;
    }
    Some(())
}

pub(super) struct Flattener<'a> {
    birth: Option<&'a Birth>,
    payload_time: Option<Value<'static>>,
    limits: &'a Limits,
    errors: &'a mut Vec<DecodeError>,
    metrics: Vec<Value<'static>>,
    met_unknown_alias: bool,
}

impl<'a> Flattener<'a> {
    pub(super) fn new(
        birth: Option<&'a Birth>,
        payload_time: Option<Value<'static>>,
        limits: &'a Limits,
        errors: &'a mut Vec<DecodeError>,
    ) -> Flattener<'a> {
        Flattener { birth, payload_time, limits, errors, metrics: Vec::new(), met_unknown_alias: false }
    }

    pub(super) fn add(&mut self, metric: &Metric) {
        self.add_within("", None, metric, self.limits.nesting);
    }

    /// Rejects a metric whose value does not fit its unconfirmed alias.
    pub(super) fn reject_implausible(&mut self, metric: &Metric) {
        let alias = metric.alias.unwrap_or_default();
        let name = self.birth.and_then(|birth| birth.names.get(&alias)).map_or("", String::as_str);
        let reason = format!(
            "alias {alias} was {name:?} at the last birth that Wearline saw, but this value does not fit that metric, \
             and a newer birth may have been missed; {REBIRTH_ADVICE}"
        );
        self.fail(reason, metric);
    }

    /// The metrics as records, and whether a birth is needed to read them all.
    pub(super) fn finish(self) -> (Vec<Value<'static>>, bool) {
        (self.metrics, self.met_unknown_alias)
    }

    /// A template's members are named `template/member`, and take the template's time if they have none.
    fn add_within(&mut self, prefix: &str, timestamp: Option<u64>, metric: &Metric, depth_left: usize) {
        let by_alias = || self.birth?.names.get(&metric.alias?).cloned();
        let own_name = metric.name.as_ref().filter(|name| !name.is_empty()).map(|name| format!("{prefix}{name}"));
        let Some(name) = own_name.or_else(by_alias) else {
            self.met_unknown_alias = true;
            let alias = metric.alias.map_or("a metric with no name".to_owned(), |alias| format!("alias {alias}"));
            return self.fail(format!("no birth has named {alias}; {REBIRTH_ADVICE}"), metric);
        };
        let is_control_metric =
            ["Node Control/", "Device Control/", "Properties/"].iter().any(|start| name.starts_with(start));
        let timestamp = metric.timestamp.or(timestamp);
        let datatype =
            metric.datatype.filter(|datatype| *datatype != 0).or_else(|| self.birth?.types.get(&name).copied());
        match &metric.value {
            _ if name.len() > self.limits.name_bytes => {
                self.fail("a metric's name is longer than `limits.name_bytes` allows".into(), metric);
            }
            _ if is_control_metric || name == "bdSeq" || metric.is_null == Some(true) => {}
            None => {}
            Some(metric::Value::TemplateValue(template)) if template.is_definition == Some(true) => {}
            Some(metric::Value::TemplateValue(_)) if depth_left == 0 => {
                self.fail(ParseError::TooDeep.describe(self.limits), metric)
            }
            Some(metric::Value::TemplateValue(template)) => {
                let prefix = format!("{name}/");
                template.metrics.iter().for_each(|member| self.add_within(&prefix, timestamp, member, depth_left - 1));
            }
            Some(value) => {
                let Some(value) = typed(value, datatype) else {
                    self.met_unknown_alias = true;
                    return self
                        .fail(format!("no birth has told whether {name:?} is signed; restart the node"), metric);
                };
                // Only a retained message can have no time at all. Its values are of unknown age, so they are skipped.
                let Some(time) = timestamp.map(Value::unsigned).or_else(|| self.payload_time.clone()) else { return };
                self.metrics.push(tags::item(Value::text(name), value, time, quality(metric)));
            }
        }
    }

    fn fail(&mut self, reason: String, metric: &Metric) {
        if self.errors.len() <= PayloadRejects::MOST {
            let optional = |number: Option<u64>| number.map_or(Value::Null, Value::unsigned);
            let value = metric.value.as_ref().and_then(|value| typed(value, metric.datatype.or(Some(0))));
            let time = metric.timestamp.map(Value::unsigned).or_else(|| self.payload_time.clone());
            let fields = [
                ("name", metric.name.as_ref().map_or(Value::Null, Value::text)),
                ("alias", optional(metric.alias)),
                ("time", time.unwrap_or_default()),
                ("value", value.unwrap_or_default()),
            ];
            let part = Value::Record(fields.map(|(key, value)| (key.into(), value)).into()).excerpt();
            self.errors.push(DecodeError { part: Some(part), ..reason.into() });
        }
    }
}

/// Sparkplug sends signed integers in unsigned fields, with or without sign extension.
///
/// Returns `None` if the type is unknown and the number depends on it.
pub(super) fn typed(value: &metric::Value, datatype: Option<u32>) -> Option<Value<'static>> {
    let (bits, is_surely_positive) = match value {
        metric::Value::IntValue(bits) => {
            (u64::from(*bits), !matches!(bits, 0x80..=0xff | 0x8000..=0xffff | 0x8000_0000..))
        }
        metric::Value::LongValue(bits) => (*bits, bits.cast_signed() >= 0),
        metric::Value::FloatValue(value) => return Some(Value::single(*value)),
        metric::Value::DoubleValue(value) => return Some(Value::Float(*value)),
        metric::Value::BooleanValue(value) => return Some(Value::Bool(*value)),
        metric::Value::StringValue(text) => return Some(Value::text(text.clone())),
        _ => return Some(Value::Unusable("bytes, an array or a data set")),
    };
    Some(match datatype.map(|datatype| DataType::try_from(datatype.cast_signed())) {
        Some(Ok(DataType::Int8)) => Value::Integer((bits as i8).into()),
        Some(Ok(DataType::Int16)) => Value::Integer((bits as i16).into()),
        Some(Ok(DataType::Int32)) => Value::Integer((bits as i32).into()),
        Some(Ok(DataType::Int64)) => Value::Integer(bits.cast_signed()),
        None if !is_surely_positive => return None,
        _ => Value::unsigned(bits),
    })
}

pub(super) fn quality(metric: &Metric) -> Value<'static> {
    let properties = metric.properties.iter().flat_map(|set| set.keys.iter().zip(&set.values));
    let mut codes = properties.filter(|(key, _)| key.eq_ignore_ascii_case("quality"));
    match codes.next().and_then(|(_, code)| code.value.as_ref()) {
        Some(property_value::Value::IntValue(code)) => Value::Bool(u64::from(*code) == GOOD_QUALITY),
        Some(property_value::Value::LongValue(code)) => Value::Bool(*code == GOOD_QUALITY),
        Some(property_value::Value::BooleanValue(is_good)) => Value::Bool(*is_good),
        Some(property_value::Value::StringValue(word)) => Value::text(word.clone()),
        _ => Value::Null,
    }
}
