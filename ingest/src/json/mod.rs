//! Splits an object, an array or JSON Lines into items, and resynchronises after a malformed one.

#[cfg(test)]
mod differential_test;
pub(crate) mod fast;
pub(crate) mod parse;

use simdutf8::compat::from_utf8;
use wearline_schemas::{Event, Limits, Time};

use crate::value::Value;

pub(crate) enum ItemContent<'a> {
    /// One of Wearline's own readings, by the fast path.
    Reading(Event<'a>),
    Value(Value<'a>),
    Malformed(String),
}

pub(crate) struct Item<'a> {
    pub content: ItemContent<'a>,
    pub start: usize,
    pub bytes: &'a [u8],
}

/// What must be remembered from one buffer of a file to the next.
#[derive(Clone, Copy, Default)]
pub(crate) struct ScanState {
    /// Inside an array, the number of its items so far.
    pub array_items: Option<usize>,
    /// Inside an item that was rejected for its size.
    skipping: bool,
}

pub(crate) struct JsonItems<'a> {
    bytes: &'a [u8],
    /// More bytes will follow these, so an item that touches their end is not yet read.
    more: bool,
    limits: &'a Limits,
    pub at: usize,
    pub state: ScanState,
    /// For the fast path: a run of valid UTF-8, where it starts, and when the bytes were received.
    fast: Option<(&'a str, usize, Option<Time>)>,
}

impl<'a> JsonItems<'a> {
    pub(crate) fn new(bytes: &'a [u8], more: bool, state: ScanState, limits: &'a Limits) -> JsonItems<'a> {
        let at = if bytes.starts_with(b"\xef\xbb\xbf") { 3 } else { 0 };
        let mut items = JsonItems { bytes, more, limits, at, state, fast: None };
        if state.skipping {
            let next = items.next_item_start(0, 0);
            items.state.skipping = next.is_none();
            items.at = next.unwrap_or(bytes.len().saturating_sub(usize::from(more)));
        }
        items
    }

    pub(crate) fn with_own_readings(self, received: Option<Time>) -> JsonItems<'a> {
        JsonItems { fast: Some(("", 0, received)), ..self }
    }

    #[inline]
    fn own_reading(&mut self) -> Option<(Event<'a>, usize)> {
        let (text, start, received) = self.fast.as_mut()?;
        if self.at >= *start + text.len() {
            let rest = &self.bytes[self.at..];
            *text = from_utf8(rest).or_else(|error| from_utf8(&rest[..error.valid_up_to()])).ok()?;
            *start = self.at;
        }
        fast::reading(text.get(self.at - *start..)?, *received, self.limits)
    }

    #[inline]
    fn take(&mut self, content: ItemContent<'a>, length: usize) -> Item<'a> {
        let start = self.at;
        self.at += length;
        if let Some(count) = &mut self.state.array_items {
            *count += 1;
        }
        Item { content, start, bytes: &self.bytes[start..self.at] }
    }

    #[inline(never)]
    fn general(&mut self) -> Option<Item<'a>> {
        let rest = &self.bytes[self.at..];
        let error = match parse::value(rest, self.limits) {
            Ok((_, length)) if length > self.limits.payload_bytes => return Some(self.take(self.too_long(), length)),
            Ok((_, length)) if length == rest.len() && self.more => return None,
            Ok((value, length)) if self.stands_alone(&value, &rest[length..]) => {
                return Some(self.take(ItemContent::Value(value), length));
            }
            Ok(_) => parse::ParseError::Expected("an object"),
            Err(error) => error,
        };
        let is_long = rest.len() > self.limits.payload_bytes;
        if self.more && error == parse::ParseError::Truncated && !is_long {
            return None;
        }
        let next_start = self.next_item_start(self.at + 1, self.indentation());
        if next_start.is_none() && self.more && !is_long {
            return None;
        }
        let length = next_start.map_or(rest.len(), |next_start| next_start - self.at);
        let content = if length > self.limits.payload_bytes {
            self.too_long()
        } else {
            ItemContent::Malformed(error.describe(self.limits))
        };
        let mut item = self.take(content, length);
        item.bytes = item.bytes.trim_ascii_end();
        if next_start.is_none() && self.more {
            // The last byte may be the line end before the next item.
            (self.state.skipping, self.at) = (true, self.at - 1);
        } else if next_start.is_none() {
            self.state.array_items = None;
        }
        Some(item)
    }

    /// Outside an array, a number that starts a line of other text is not an item.
    fn stands_alone(&self, value: &Value, after: &[u8]) -> bool {
        matches!(value, Value::Record(_) | Value::List(_))
            || self.state.array_items.is_some()
            || after.iter().find(|byte| **byte != b' ').is_none_or(|byte| b"\r\n".contains(byte))
    }

    fn too_long(&self) -> ItemContent<'a> {
        ItemContent::Malformed(format!(
            "it is longer than the {} bytes of `limits.payload_bytes`",
            self.limits.payload_bytes
        ))
    }

    fn indentation(&self) -> usize {
        self.bytes[..self.at].iter().rev().take_while(|byte| b" \t".contains(byte)).count()
    }

    /// Where the next item seems to start: on a line of its own that is indented no deeper than the broken one, or
    /// in an array at a `,{` that is outside any inner array. Quotes are not trusted, since they may be what is broken.
    fn next_item_start(&self, from: usize, indentation: usize) -> Option<usize> {
        let in_array = self.state.array_items.is_some();
        let (mut column, mut previous, mut inner_arrays) = (None, 0, 0_usize);
        for (at, &byte) in self.bytes.iter().enumerate().skip(from) {
            let starts_line = column.is_some_and(|column| column <= indentation);
            match byte {
                b'\n' | b'\r' => column = Some(0),
                b' ' | b'\t' => column = column.map(|column| column + 1),
                b'{' if starts_line || (in_array && inner_arrays == 0 && b",}".contains(&previous)) => return Some(at),
                b'[' if starts_line => return Some(at),
                b']' if starts_line && in_array && inner_arrays == 0 => return Some(at),
                _ => {
                    inner_arrays = (inner_arrays + usize::from(byte == b'[')).saturating_sub(usize::from(byte == b']'));
                    (column, previous) = (None, byte);
                }
            }
        }
        None
    }
}

impl<'a> Iterator for JsonItems<'a> {
    type Item = Item<'a>;

    #[inline]
    fn next(&mut self) -> Option<Item<'a>> {
        loop {
            let in_array = self.state.array_items.is_some();
            match self.bytes.get(self.at) {
                None if in_array && !self.more => {
                    self.state.array_items = None;
                    let content =
                        ItemContent::Malformed("the array is never closed, so its end may be missing".to_owned());
                    return Some(Item { content, start: self.at, bytes: b"" });
                }
                None => return None,
                Some(_) if self.state.skipping => return None,
                Some(b'\n' | b'\r' | b' ' | b'\t' | b',' | 0) => {}
                Some(b'[') if !in_array => self.state.array_items = Some(0),
                Some(b']') if in_array => self.state.array_items = None,
                Some(_) => {
                    return match self.own_reading() {
                        Some((event, length)) => Some(self.take(ItemContent::Reading(event), length)),
                        None => self.general(),
                    };
                }
            }
            self.at += 1;
        }
    }
}

/// Counts lines lazily and incrementally, since only rejects need line numbers.
#[derive(Default)]
pub(crate) struct LineCounter {
    counted_bytes: usize,
    before: u64,
}

impl LineCounter {
    /// How many lines end before `offset`, which must not be less than at the last call.
    pub(crate) fn before(&mut self, bytes: &[u8], offset: usize) -> u64 {
        let fresh = &bytes[self.counted_bytes..offset];
        let lone_returns =
            memchr::memchr_iter(b'\r', fresh).filter(|at| bytes.get(self.counted_bytes + at + 1) != Some(&b'\n'));
        self.before += (memchr::memchr_iter(b'\n', fresh).count() + lone_returns.count()) as u64;
        self.counted_bytes = offset;
        self.before
    }
}
