//! Decodes JSON in Wearline's own event format, which needs no mapping.

use wearline_schemas::Collect;

use crate::context::DecodeContext;
use crate::event::{Conventions, EventType, Fields};
use crate::json::{ItemContent, JsonItems, LineCounter, ScanState, fast};
use crate::reject::{DecodeError, Origin, PayloadRejects};
use crate::value::Value;

/// Decodes one JSON object, an array of them, or JSON Lines. A bad event becomes a reject, and the rest are kept.
#[inline]
pub fn decode_own(payload: &[u8], origin: &Origin, context: &DecodeContext, out: &mut impl Collect) {
    // By far the commonest payload is one reading.
    if payload.len() <= context.limits.payload_bytes.min(512)
        && let Ok(text) = simdutf8::basic::from_utf8(payload)
        && let Some((event, length)) = fast::reading(text, origin.received, &context.limits)
        && matches!(payload[length..], [] | [b'\n'])
    {
        return out.event(event);
    }
    if let Err(reason) = context.check_size(payload) {
        return out.reject(origin.reject(&reason, payload));
    }
    let conventions = context.conventions(origin.received);
    let items =
        JsonItems::new(payload, false, ScanState::default(), &context.limits).with_own_readings(origin.received);
    decode_items(items, payload, origin, out, &mut |value, out, errors| emit_own(value, &conventions, out, errors));
}

pub(crate) fn emit_own(value: &Value, conventions: &Conventions, out: &mut dyn Collect, errors: &mut Vec<DecodeError>) {
    let mut emit = |record| Fields::of(record).and_then(|fields| fields.emit(conventions, out));
    match value {
        Value::List(records) => {
            for record in records {
                if let Err(error) = emit(record)
                    && errors.len() <= PayloadRejects::MOST
                {
                    errors.push(DecodeError { part: Some(record.excerpt()), ..error });
                }
            }
        }
        record => errors.extend(emit(record).err()),
    }
}

/// Turns a value into events and errors.
pub(crate) type Interpret<'a> = dyn FnMut(&Value, &mut dyn Collect, &mut Vec<DecodeError>) + 'a;

pub(crate) fn decode_items(
    mut items: JsonItems,
    payload: &[u8],
    origin: &Origin,
    out: &mut impl Collect,
    interpret: &mut Interpret,
) {
    let (mut rejects, mut lines, mut errors) = (PayloadRejects::new(origin), LineCounter::default(), Vec::new());
    while let Some(item) = items.next() {
        match item.content {
            ItemContent::Reading(event) => {
                out.event(event);
                continue;
            }
            ItemContent::Value(value) => interpret(&value, out, &mut errors),
            ItemContent::Malformed(reason) => errors.push(reason.into()),
        }
        for error in errors.drain(..) {
            let within = || match items.state.array_items {
                Some(number) => format!("item {number}"),
                None if item.bytes.len() == payload.trim_ascii().len() => String::new(),
                None => format!("line {}", lines.before(payload, item.start) + 1),
            };
            rejects.add(&error, within, item.bytes, out);
        }
    }
    rejects.finish(out);
}

/// Whether the record looks like one of Wearline's own events, valid or not.
pub(crate) fn looks_own(record: &Value) -> bool {
    let has = |name| record.at(name).is_some();
    let is_typed = matches!(record.at("type"), Some(Value::Text(word)) if EventType::from_word(word).is_some());
    let event_fields = ["type", "parameter", "state", "start", "action", "value"];
    if has("machine") { event_fields.into_iter().any(has) } else { is_typed && (has("time") || has("start")) }
}
