//! Values that arrive already typed, as Sparkplug metrics do, and the record in which mappings see them.

use wearline_schemas::{Quality, Time};

use crate::value::Value;

/// The field of the record that lists the tags.
pub(crate) const LIST_FIELD: &str = "metrics";

/// One value of one tag, from a source whose protocol has types of its own.
#[derive(Clone, Debug, PartialEq)]
pub struct TagSample {
    /// What a mapping's `tag` is matched against. If no mapping takes it, it is read as `machine/element/parameter`.
    pub name: String,
    /// Before a mapping's `scale`, `offset` and code tables.
    pub value: TagValue,
    /// When the value was measured.
    pub time: Time,
    /// A bad reading is stored as bad. A bad state or counter gives no event.
    pub quality: Quality,
}

/// The types that a tag can have.
#[derive(Clone, Debug, PartialEq)]
pub enum TagValue {
    /// A measurement. NaN and infinity mean that there is no value.
    Float(f64),
    /// A count, a code or a word of fault bits. No digit is lost.
    Integer(i64),
    /// As a reading it is 1 or 0, and as a state running or idle.
    Bool(bool),
    /// A state or a code, or a number written as text.
    Text(String),
}

/// One item of the list. Mappings read its fields as `{name}`, `{value}`, `{time}` and `{quality}`.
pub(crate) fn item<'a>(name: Value<'a>, value: Value<'a>, time: Value<'a>, quality: Value<'a>) -> Value<'a> {
    let fields = [("name", name), ("value", value), ("time", time), ("quality", quality)];
    Value::Record(fields.map(|(key, value)| (key.into(), value)).into())
}

/// The record that lists these samples.
pub(crate) fn record(samples: &[TagSample]) -> Value<'_> {
    let items = samples.iter().map(|sample| {
        let value = match &sample.value {
            TagValue::Float(value) => Value::Float(*value),
            TagValue::Integer(value) => Value::Integer(*value),
            TagValue::Bool(value) => Value::Bool(*value),
            TagValue::Text(text) => Value::text(text),
        };
        let is_good = Value::Bool(sample.quality == Quality::Good);
        item(Value::text(&sample.name), value, Value::Instant(sample.time), is_good)
    });
    Value::Record(vec![(LIST_FIELD.into(), Value::List(items.collect()))])
}
