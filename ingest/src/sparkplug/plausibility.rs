//! Whether a value can belong to the metric that its alias named at the last birth that we saw.

use std::collections::BTreeMap;

use serde::{Deserialize, Serialize};
use srad_types::payload::metric;

use super::metrics::typed;
use crate::value::Value;

/// A value this many times larger than any before is taken for another metric's.
const MAX_GROWTH: f64 = 20.0;
/// How close, as a fraction, a value must be to another metric's latest to be taken for that metric's.
const RESEMBLANCE: f64 = 0.25;

#[derive(Clone, Copy, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
enum ValueKind {
    Number,
    Boolean,
    Other,
}

/// The believed values of one alias since its birth.
#[derive(Clone, Copy, Serialize, Deserialize)]
pub(super) struct ValueRange {
    kind: ValueKind,
    low: f64,
    high: f64,
    latest: f64,
}

impl ValueRange {
    /// The range of one value. `None` if it is not finite.
    pub(super) fn of(value: &metric::Value, datatype: impl FnOnce() -> Option<u32>) -> Option<ValueRange> {
        let (kind, number) = match value {
            metric::Value::FloatValue(number) => (ValueKind::Number, f64::from(*number)),
            metric::Value::DoubleValue(number) => (ValueKind::Number, *number),
            metric::Value::IntValue(_) | metric::Value::LongValue(_) => match typed(value, datatype())? {
                Value::Integer(number) => (ValueKind::Number, number as f64),
                Value::Float(number) => (ValueKind::Number, number),
                _ => return None,
            },
            metric::Value::BooleanValue(_) => (ValueKind::Boolean, 0.0),
            _ => (ValueKind::Other, 0.0),
        };
        number.is_finite().then_some(ValueRange { kind, low: number, high: number, latest: number })
    }

    pub(super) fn extend(&mut self, value: ValueRange) {
        *self = ValueRange { low: self.low.min(value.low), high: self.high.max(value.high), ..value };
    }

    /// Whether the value is in this range, or not far outside it.
    pub(super) fn is_near(&self, value: ValueRange) -> bool {
        let margin = (self.high - self.low).max(self.magnitude() / 2.0);
        self.kind == value.kind && (self.low - margin..=self.high + margin).contains(&value.latest)
    }

    /// For a value that is not near. A jump alone is no evidence, since it may be the fault that must raise an alert.
    pub(super) fn belongs_elsewhere(&self, value: ValueRange, all: &BTreeMap<u64, ValueRange>) -> bool {
        let resembles = |other: &ValueRange| (value.latest - other.latest).abs() < RESEMBLANCE * other.latest.abs();
        self.kind != value.kind
            || (self.magnitude() > 0.0 && value.magnitude() > MAX_GROWTH * self.magnitude())
            || all.values().any(resembles)
    }

    fn magnitude(&self) -> f64 {
        self.low.abs().max(self.high.abs())
    }
}
