//! Avro's binary encoding of single values. A datum is the encoding of a whole record.
//!
//! Every projection passes through here, and `apache-avro` would look each field up in the schema. The tests read the
//! bytes back with that library.

use wearline_schemas::{
    Action, AlertState, Basis, EventType, MachineState, Quality, Rule, Severity, Status, StopKind, Time,
};

use super::types::{FieldType, ValueType};

pub(crate) trait AvroPut {
    /// Appends the value's encoding to `out`.
    fn put(&self, out: &mut Vec<u8>);
}

impl AvroPut for i64 {
    fn put(&self, out: &mut Vec<u8>) {
        let mut rest = zigzag(*self);
        while rest >= 0x80 {
            out.push(rest as u8 | 0x80);
            rest >>= 7;
        }
        out.push(rest as u8);
    }
}

impl AvroPut for [u8] {
    fn put(&self, out: &mut Vec<u8>) {
        (self.len() as i64).put(out);
        out.extend_from_slice(self);
    }
}

impl AvroPut for str {
    fn put(&self, out: &mut Vec<u8>) {
        self.as_bytes().put(out);
    }
}

impl AvroPut for f64 {
    fn put(&self, out: &mut Vec<u8>) {
        out.extend_from_slice(&self.to_le_bytes());
    }
}

impl AvroPut for bool {
    fn put(&self, out: &mut Vec<u8>) {
        out.push(u8::from(*self));
    }
}

impl<T: AvroPut + ?Sized> AvroPut for &T {
    fn put(&self, out: &mut Vec<u8>) {
        (**self).put(out);
    }
}

impl<T: AvroPut> AvroPut for Option<T> {
    fn put(&self, out: &mut Vec<u8>) {
        i64::from(self.is_some()).put(out);
        if let Some(value) = self {
            value.put(out);
        }
    }
}

/// Writes an Avro array as one block.
pub(crate) fn put_list<I: ExactSizeIterator>(items: I, out: &mut Vec<u8>, put_item: impl Fn(I::Item, &mut Vec<u8>)) {
    if items.len() > 0 {
        (items.len() as i64).put(out);
        items.for_each(|item| put_item(item, out));
    }
    out.push(0);
}

/// Encodes each type as the simpler value that the closure gives.
macro_rules! put_as {
    ($($($type:ty),+ => |$it:ident| $value:expr;)+) => { $($(
        impl AvroPut for $type {
            fn put(&self, out: &mut Vec<u8>) {
                let $it = self;
                $value.put(out);
            }
        }
    )+)+ };
}

put_as! {
    u32, u64 => |it| *it as i64;
    Time => |it| it.micros();
    // Strings and not Avro enums, so that a reader with an old schema can read a new word.
    String, Rule, AlertState, Severity, Status, Basis, MachineState, StopKind, Action, Quality, EventType => |it| it.as_str();
}

/// Zigzag encoding: maps numbers near zero, of either sign, to small ones.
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
pub(crate) struct DatumReader<'a>(&'a [u8]);

impl<'a> DatumReader<'a> {
    pub(crate) fn new(bytes: &'a [u8]) -> DatumReader<'a> {
        DatumReader(bytes)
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

    /// A long that is a length or an index.
    pub(crate) fn size(&mut self) -> Result<usize, Malformed> {
        usize::try_from(self.long()?).map_err(|_| Malformed)
    }

    pub(crate) fn bytes(&mut self) -> Result<&'a [u8], Malformed> {
        let length = self.size()?;
        self.take(length)
    }

    pub(crate) fn text(&mut self) -> Result<&'a str, Malformed> {
        str::from_utf8(self.bytes()?).map_err(|_| Malformed)
    }

    /// Reads the union index before an optional value.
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

    /// Moves past a value, and checks that it is valid for its type.
    pub(crate) fn skip(&mut self, field: &FieldType) -> Result<(), Malformed> {
        if field.optional && !self.is_present()? {
            return Ok(());
        }
        match &field.value {
            ValueType::Text => self.text().map(drop),
            ValueType::Number => self.number().map(drop),
            ValueType::Count => self.long().map(drop),
            ValueType::Time => self.time().map(drop),
            ValueType::Flag => self.flag().map(drop),
            ValueType::List(item) => self.each_item(|datum| datum.skip(item)),
            ValueType::Record(record) => record.fields.iter().try_for_each(|(_, field)| self.skip(field)),
        }
    }

    pub(crate) fn list<T>(&mut self, read: fn(&mut Self) -> Result<T, Malformed>) -> Result<Vec<T>, Malformed> {
        let mut items = Vec::new();
        self.each_item(|datum| read(datum).map(|item| items.push(item)))?;
        Ok(items)
    }

    /// Calls `read_item` for each item of a list. An item takes at least one byte, so a wrong count soon fails.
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
