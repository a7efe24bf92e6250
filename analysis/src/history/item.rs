//! The encoding of an event in the spool.
//!
//! Most events are plain readings. Those use dictionary encoding: a number for their names, then a time and a value.

use std::collections::HashMap;
use std::io;

use wearline_cpu_cache::same_name;
use wearline_schemas::{Body, Details, Quality, Time};

use super::spool;

/// The size of the dictionary. Readings with further names are written in full.
const MAX_NAMES: usize = 16_384;
/// In place of a dictionary number, this says that a whole serialised item follows.
const FULL_ITEM_TAG: [u8; 2] = [0xff; 2];

/// An event without its machine's name: its time, id, body and details.
pub(super) type Item<'a> = (Time, Option<&'a str>, Body<'a>, Details<'a>);

/// The names of an element and of its parameter.
pub(super) type NamePair = [Box<str>; 2];

#[derive(Default)]
pub(super) struct ItemWriter {
    pub names: Vec<NamePair>,
    /// For each entry of `names`, the one that followed it last time. Readings usually repeat in the same order, so
    /// this guess saves a hash lookup.
    successors: Vec<u16>,
    numbers: HashMap<Box<str>, HashMap<Box<str>, u16>>,
    last: u16,
}

impl ItemWriter {
    #[inline]
    pub(super) fn write(&mut self, item: &Item<'_>, out: &mut Vec<u8>) {
        if let (time, None, Body::Reading { element, parameter, value, quality: Quality::Good }, details) = item
            && *details == Details::default()
            && let Some(number) = self.number(element, parameter)
        {
            out.extend_from_slice(&number.to_le_bytes());
            out.extend_from_slice(&time.micros().to_le_bytes());
            out.extend_from_slice(&value.to_le_bytes());
        } else {
            out.extend_from_slice(&FULL_ITEM_TAG);
            spool::append(out, item);
        }
    }

    #[inline]
    fn number(&mut self, element: &str, parameter: &str) -> Option<u16> {
        let is_right = |guess: &u16| {
            let [its_element, its_parameter] = &self.names[usize::from(*guess)];
            same_name(its_parameter.as_bytes(), parameter.as_bytes())
                && same_name(its_element.as_bytes(), element.as_bytes())
        };
        let guess = self.successors.get(usize::from(self.last)).copied().filter(is_right);
        self.last = guess.or_else(|| self.look_up(element, parameter))?;
        Some(self.last)
    }

    fn look_up(&mut self, element: &str, parameter: &str) -> Option<u16> {
        let number = match self.numbers.get(element).and_then(|parameters| parameters.get(parameter)) {
            Some(number) => *number,
            None if self.names.len() == MAX_NAMES => return None,
            None => {
                let number = self.names.len() as u16;
                self.names.push([element.into(), parameter.into()]);
                self.successors.push(number);
                self.numbers.entry(element.into()).or_default().insert(parameter.into(), number);
                number
            }
        };
        self.successors[usize::from(self.last)] = number;
        Some(number)
    }
}

/// The first item of `bytes`, and what follows it. `names` are those of the writer.
#[inline]
pub(super) fn decode<'a>(bytes: &'a [u8], names: &'a [NamePair]) -> io::Result<(Item<'a>, &'a [u8])> {
    if let Some(rest) = bytes.strip_prefix(&FULL_ITEM_TAG) {
        return postcard::take_from_bytes(rest).map_err(io::Error::other);
    }
    let reading = || {
        let (number, rest) = bytes.split_first_chunk()?;
        let (micros, rest) = rest.split_first_chunk()?;
        let (value, rest) = rest.split_first_chunk()?;
        let [element, parameter] = names.get(usize::from(u16::from_le_bytes(*number)))?;
        let body = Body::Reading { element, parameter, value: f64::from_le_bytes(*value), quality: Quality::Good };
        Some(((Time::clamped(i64::from_le_bytes(*micros)), None, body, Details::default()), rest))
    };
    reading().ok_or_else(|| io::Error::other("the temporary file was changed by something else"))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn items_read_back_past_the_limit_on_names() {
        let parameters: Vec<String> = (0..MAX_NAMES + 2).map(|number| format!("p{number}")).collect();
        let item = |(at, parameter): (usize, _)| {
            let quality = if at % 20_000 == 19_999 { Quality::Bad } else { Quality::Good };
            (
                Time::clamped(at as i64),
                None,
                Body::Reading { element: "e", parameter, value: at as f64, quality },
                Details::default(),
            )
        };
        let items: Vec<Item> = parameters.iter().chain(&parameters).map(String::as_str).enumerate().map(item).collect();
        let (mut writer, mut bytes) = (ItemWriter::default(), Vec::new());
        items.iter().for_each(|item| writer.write(item, &mut bytes));
        let mut rest = bytes.as_slice();
        for item in &items {
            let (read, after) = decode(rest, &writer.names).unwrap();
            assert_eq!(read, *item);
            rest = after;
        }
        assert!(rest.is_empty() && writer.names.len() == MAX_NAMES);
    }
}
