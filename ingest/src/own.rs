//! Wearline's own events, as JSON.

use jiff::tz::TimeZone;
use wearline_schemas::{Collect, Limits, Time};

use crate::event::clock::TimeFormat;
use crate::event::number::DecimalMark;
use crate::event::{Conventions, EventType, Fields};
use crate::json::{Found, Items, Lines, Progress, fast};
use crate::problem::{Origin, Problem, Rejects};
use crate::value::Value;

/// The settings that every decoder needs.
#[derive(Clone, Debug)]
pub struct DecodeContext {
    /// The zone of times that carry no offset.
    pub timezone: TimeZone,
    pub limits: Limits,
}

impl Default for DecodeContext {
    fn default() -> DecodeContext {
        DecodeContext { timezone: TimeZone::UTC, limits: Limits::default() }
    }
}

impl DecodeContext {
    pub(crate) fn conventions(&self, received: Option<Time>) -> Conventions<'_> {
        let (time_format, decimal) = (&TimeFormat::Any, DecimalMark::Unknown);
        Conventions { zone: &self.timezone, time_format, decimal, limits: &self.limits, received }
    }

    pub(crate) fn check_size(&self, payload: &[u8]) -> Result<(), String> {
        let (size, most) = (payload.len(), self.limits.payload_bytes);
        if size <= most {
            return Ok(());
        }
        Err(format!("the payload is {size} bytes, and `limits.payload_bytes` allows {most}; send smaller batches"))
    }
}

/// Decodes one JSON object, an array of them, or JSON Lines. A bad event becomes a reject, and its neighbours count.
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
    let items = Items::new(payload, false, Progress::default(), &context.limits).with_own_readings(origin.received);
    decode_items(items, payload, origin, out, &mut |value, out, problems| emit_own(value, &conventions, out, problems));
}

pub(crate) fn emit_own(value: &Value, conventions: &Conventions, out: &mut dyn Collect, problems: &mut Vec<Problem>) {
    let mut emit = |record| Fields::of(record).and_then(|fields| fields.emit(conventions, out));
    match value {
        Value::List(records) => {
            for record in records {
                if let Err(problem) = emit(record)
                    && problems.len() <= Rejects::MOST
                {
                    problems.push(Problem { part: Some(record.excerpt()), ..problem });
                }
            }
        }
        record => problems.extend(emit(record).err()),
    }
}

/// Turns a value into events and problems.
pub(crate) type Interpret<'a> = dyn FnMut(&Value, &mut dyn Collect, &mut Vec<Problem>) + 'a;

pub(crate) fn decode_items(
    mut items: Items,
    payload: &[u8],
    origin: &Origin,
    out: &mut impl Collect,
    interpret: &mut Interpret,
) {
    let (mut rejects, mut lines, mut problems) = (Rejects::new(origin), Lines::default(), Vec::new());
    while let Some(item) = items.next() {
        match item.found {
            Found::Reading(event) => {
                out.event(event);
                continue;
            }
            Found::Value(value) => interpret(&value, out, &mut problems),
            Found::Broken(reason) => problems.push(reason.into()),
        }
        for problem in problems.drain(..) {
            let within = || match items.progress.array_items {
                Some(number) => format!("item {number}"),
                None if item.bytes.len() == payload.trim_ascii().len() => String::new(),
                None => format!("line {}", lines.before(payload, item.start) + 1),
            };
            rejects.add(&problem, within, item.bytes, out);
        }
    }
    rejects.finish(out);
}

/// Whether it was meant as one of Wearline's own events, even if it is a faulty one.
pub(crate) fn looks_own(record: &Value) -> bool {
    let has = |name| record.at(name).is_some();
    let is_typed = matches!(record.at("type"), Some(Value::Text(word)) if EventType::from_word(word).is_some());
    let telling = ["type", "parameter", "state", "start", "action", "value"];
    if has("machine") { telling.into_iter().any(has) } else { is_typed && (has("time") || has("start")) }
}
