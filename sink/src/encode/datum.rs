//! Avro's binary encoding of Wearline's own types, without their `type` field.
//!
//! It is also how the archive holds rows in memory, so every projection passes through here. Writing a known shape
//! needs no look-ups in a schema; the tests read the bytes back with `apache-avro`.

use wearline_schemas::{
    Action, Alert, AlertState, Basis, Chart, ElementProjection, MachineState, Output, ParameterProjection, Projection,
    Reject, Reliability, Rule, Severity, StopKind, Time,
};

pub(crate) trait Put {
    fn put(&self, out: &mut Vec<u8>);
}

impl Put for i64 {
    fn put(&self, out: &mut Vec<u8>) {
        let mut rest = zigzag(*self);
        while rest >= 0x80 {
            out.push(rest as u8 | 0x80);
            rest >>= 7;
        }
        out.push(rest as u8);
    }
}

impl Put for str {
    fn put(&self, out: &mut Vec<u8>) {
        (self.len() as i64).put(out);
        out.extend_from_slice(self.as_bytes());
    }
}

impl Put for f64 {
    fn put(&self, out: &mut Vec<u8>) {
        out.extend_from_slice(&self.to_le_bytes());
    }
}

impl Put for bool {
    fn put(&self, out: &mut Vec<u8>) {
        out.push(u8::from(*self));
    }
}

impl<T: Put + ?Sized> Put for &T {
    fn put(&self, out: &mut Vec<u8>) {
        (**self).put(out);
    }
}

impl<T: Put> Put for Option<T> {
    fn put(&self, out: &mut Vec<u8>) {
        i64::from(self.is_some()).put(out);
        if let Some(value) = self {
            value.put(out);
        }
    }
}

impl<T: Put> Put for Vec<T> {
    fn put(&self, out: &mut Vec<u8>) {
        put_list(self.iter(), out, |item, out| item.put(out));
    }
}

pub(crate) fn put_list<I: ExactSizeIterator>(items: I, out: &mut Vec<u8>, put_item: impl Fn(I::Item, &mut Vec<u8>)) {
    if items.len() > 0 {
        (items.len() as i64).put(out);
        items.for_each(|item| put_item(item, out));
    }
    out.push(0);
}

impl Put for Output {
    fn put(&self, out: &mut Vec<u8>) {
        match self {
            Output::Alert(alert) => alert.put(out),
            Output::Projection(projection) => projection.put(out),
            Output::Reject(reject) => reject.put(out),
        }
    }
}

/// Writes each type as the values that the closure names, in order.
macro_rules! put_as {
    ($($($type:ty),+ => |$it:ident| $values:tt;)+) => { $($(put_as!(@one $type, $it, $values);)+)+ };
    (@one $type:ty, $it:ident, [$($value:expr),+ $(,)?]) => {
        impl Put for $type {
            fn put(&self, out: &mut Vec<u8>) {
                let $it = self;
                $($value.put(out);)+
            }
        }
    };
}

// The order of a record's values is that of its `.avsc` file.
put_as! {
    u32, u64 => |it| [*it as i64];
    Time => |it| [it.micros()];
    String, Rule, AlertState, Severity, Basis, MachineState, StopKind, Action => |it| [it.as_str()];
    Alert => |it| [it.id, it.machine, it.element, it.parameter, it.time, it.rule, it.state, it.severity, it.message];
    Reject => |it| [it.id, it.time, it.source, it.position, it.reason, it.payload];
    Projection => |it| [
        it.id, it.machine, it.time, it.due, it.earliest, it.latest, it.element, it.basis, it.verdict, it.reliability,
        it.usage, it.elements, it.alerts,
    ];
    Reliability => |it| [
        it.failures, it.micro_stops, it.operating_hours, it.downtime_hours, it.mtbf_hours, it.mttr_hours,
        it.availability, it.windowed_per_hour, it.beta, it.trend, it.chart,
    ];
    Chart => |it| [it.per_hour, it.mean, it.moving_range, it.ucl, it.due];
    ElementProjection => |it| [
        it.element, it.due, it.earliest, it.latest, it.basis, it.work, it.reliability, it.parameters,
    ];
    ParameterProjection => |it| [
        it.parameter, it.unit, it.value, it.moving_range, it.wear, it.maintain_wear, it.speed_per_hour,
        it.mean_speed_due, it.power_law_coefficient, it.power_law_exponent, it.power_law_due, it.model, it.due,
        it.earliest, it.latest, it.limit_chance, it.skippable_inspections, it.life_start, it.life_inferred,
    ];
}

/// Maps numbers near zero, of either sign, to small ones.
#[inline]
pub(crate) fn zigzag(number: i64) -> u64 {
    ((number << 1) ^ (number >> 63)) as u64
}

#[inline]
pub(crate) fn unzigzag(number: u64) -> i64 {
    (number >> 1) as i64 ^ -((number & 1) as i64)
}

/// The bytes do not follow the schema.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Malformed;

/// Reads a datum's values in order.
pub(crate) struct Datum<'a>(&'a [u8]);

impl<'a> Datum<'a> {
    pub(crate) fn new(bytes: &'a [u8]) -> Datum<'a> {
        Datum(bytes)
    }

    pub(crate) fn rest(&self) -> &'a [u8] {
        self.0
    }

    fn take(&mut self, bytes: usize) -> Result<&'a [u8], Malformed> {
        self.0.split_off(..bytes).ok_or(Malformed)
    }

    pub(crate) fn long(&mut self) -> Result<i64, Malformed> {
        let mut number = 0;
        for (index, byte) in self.0.iter().enumerate().take(10) {
            number |= u64::from(byte & 0x7f) << (7 * index);
            if *byte < 0x80 {
                self.0 = &self.0[index + 1..];
                return Ok(unzigzag(number));
            }
        }
        Err(Malformed)
    }

    pub(crate) fn time(&mut self) -> Result<Time, Malformed> {
        Time::from_micros(self.long()?).ok_or(Malformed)
    }

    pub(crate) fn number(&mut self) -> Result<f64, Malformed> {
        self.take(8)?.try_into().map(f64::from_le_bytes).map_err(|_| Malformed)
    }

    pub(crate) fn flag(&mut self) -> Result<bool, Malformed> {
        Ok(self.take(1)? != [0])
    }

    pub(crate) fn text(&mut self) -> Result<&'a str, Malformed> {
        let bytes = usize::try_from(self.long()?).map_err(|_| Malformed)?;
        str::from_utf8(self.take(bytes)?).map_err(|_| Malformed)
    }

    /// Reads the mark before an optional value.
    pub(crate) fn is_present(&mut self) -> Result<bool, Malformed> {
        match self.long()? {
            0 => Ok(false),
            1 => Ok(true),
            _ => Err(Malformed),
        }
    }

    pub(crate) fn optional<T>(&mut self, read: fn(&mut Self) -> Result<T, Malformed>) -> Result<Option<T>, Malformed> {
        self.is_present()?.then(|| read(self)).transpose()
    }

    /// Calls `read_item` for each item of a list. An item takes at least a byte, so a false count ends soon.
    pub(crate) fn each_item(
        &mut self,
        mut read_item: impl FnMut(&mut Self) -> Result<(), Malformed>,
    ) -> Result<(), Malformed> {
        loop {
            match self.long()? {
                0 => return Ok(()),
                count @ 1.. => (0..count).try_for_each(|_| read_item(self))?,
                _ => return Err(Malformed),
            }
        }
    }
}
