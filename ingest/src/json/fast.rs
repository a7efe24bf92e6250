//! The fast path: parses one reading from a flat JSON object, with no allocation.
//!
//! For anything unusual this gives `None`, and the general parser decides. Whatever it does accept must be what the
//! general parser would have made of it.

use wearline_schemas::{Body, Event, Limits, Quality, Time};

use crate::event::timestamp;

/// The reading at the start of `text`, and its length in bytes.
#[inline]
pub(crate) fn reading<'a>(text: &'a str, received: Option<Time>, limits: &Limits) -> Option<(Event<'a>, usize)> {
    let mut cursor = Cursor { text, at: 0, is_closed: false };
    let (mut machine, mut element, mut parameter, mut id) = (None, None, None, None);
    let (mut time, mut value, mut quality) = (None, None, None);
    cursor.eat(b"{").then_some(())?;
    cursor.space();
    // The keys are tried in the order that Wearline writes them, so that its own output takes one pass.
    while !cursor.is_closed {
        let before = cursor.at;
        cursor.field(b"\"type\":", &mut None, |cursor| cursor.eat(b"\"reading\"").then_some(()))?;
        cursor.field(b"\"machine\":", &mut machine, |cursor| cursor.name(limits))?;
        cursor.field(b"\"element\":", &mut element, |cursor| cursor.name(limits))?;
        cursor.field(b"\"parameter\":", &mut parameter, |cursor| cursor.name(limits))?;
        cursor.field(b"\"time\":", &mut time, Cursor::time)?;
        cursor.field(b"\"value\":", &mut value, Cursor::number)?;
        cursor.field(b"\"quality\":", &mut quality, |cursor| Quality::from_word(cursor.string()?))?;
        cursor.field(b"\"id\":", &mut id, |cursor| cursor.name(limits))?;
        (cursor.at > before).then_some(())?;
    }
    let time = time.filter(|time| timestamp::is_plausible(*time, received, limits))?;
    let body = Body::Reading {
        element: element?,
        parameter: parameter?,
        value: value?,
        quality: quality.unwrap_or(Quality::Good),
    };
    (cursor.at <= limits.payload_bytes).then_some((Event { id, ..Event::new(machine?, time, body) }, cursor.at))
}

struct Cursor<'a> {
    text: &'a str,
    at: usize,
    is_closed: bool,
}

impl<'a> Cursor<'a> {
    #[inline(always)]
    fn rest(&self) -> &'a [u8] {
        self.text.as_bytes().get(self.at..).unwrap_or_default()
    }

    #[inline(always)]
    fn eat<const N: usize>(&mut self, literal: &[u8; N]) -> bool {
        let found = self.text.as_bytes().get(self.at..self.at.wrapping_add(N)) == Some(literal);
        if found {
            self.at += N;
        }
        found
    }

    /// If this key comes next, reads its value and the comma or brace after it.
    #[inline(always)]
    fn field<const N: usize, T>(
        &mut self,
        key: &[u8; N],
        slot: &mut Option<T>,
        read: impl FnOnce(&mut Self) -> Option<T>,
    ) -> Option<()> {
        if self.is_closed || !self.eat(key) {
            return Some(());
        }
        self.space();
        *slot = Some(read(self)?);
        if self.eat(b",") {
            self.space();
        } else {
            self.is_closed = self.eat(b"}").then_some(true)?;
        }
        Some(())
    }

    /// Skips one space. A branch is faster than adding 0 or 1, which would make every later load wait for this one.
    #[inline(always)]
    fn space(&mut self) {
        if self.text.as_bytes().get(self.at) == Some(&b' ') {
            std::hint::cold_path();
            self.at += 1;
        }
    }

    /// A string with no escape in it.
    #[inline(always)]
    fn string(&mut self) -> Option<&'a str> {
        self.eat(b"\"").then_some(())?;
        let start = self.at;
        self.at += plain_length(self.rest());
        let end = self.at;
        self.eat(b"\"").then(|| self.text.get(start..end))?
    }

    #[inline(always)]
    fn name(&mut self, limits: &Limits) -> Option<&'a str> {
        self.string()
            .filter(|name| name.len() <= limits.name_bytes && !matches!(name.as_bytes(), [] | [b' ', ..] | [.., b' ']))
    }

    /// Adds a run of digits to `total` and counts them. Past 19 digits the total is meaningless.
    #[inline(always)]
    fn digits(&mut self, total: &mut u64) -> usize {
        let start = self.at;
        while let Some(digit @ 0..=9) = self.text.as_bytes().get(self.at).map(|byte| byte.wrapping_sub(b'0')) {
            *total = total.wrapping_mul(10).wrapping_add(u64::from(digit));
            self.at += 1;
        }
        self.at - start
    }

    #[inline(always)]
    fn number(&mut self) -> Option<f64> {
        const POWERS: [f64; 16] =
            [1e0, 1e1, 1e2, 1e3, 1e4, 1e5, 1e6, 1e7, 1e8, 1e9, 1e10, 1e11, 1e12, 1e13, 1e14, 1e15];
        let start = self.at;
        let negative = self.eat(b"-");
        let mut mantissa = 0;
        let whole = self.digits(&mut mantissa);
        let places = if self.eat(b".") { self.digits(&mut mantissa) } else { 0 };
        if self.eat(b"e") || self.eat(b"E") {
            let _signed = self.eat(b"-") || self.eat(b"+");
            self.digits(&mut 0);
        } else if whole > 0 && whole + places <= 15 {
            // Both operands are exact, so the one rounding of the division gives the nearest float.
            let value = mantissa as i64 as f64 / POWERS[places];
            return Some(if negative { -value } else { value });
        }
        self.text.get(start..self.at)?.parse().ok().filter(|value: &f64| value.is_finite())
    }

    #[inline(always)]
    fn time(&mut self) -> Option<Time> {
        if !self.eat(b"\"") {
            return self.epoch();
        }
        let seconds = civil_seconds(self.rest().first_chunk()?)?;
        self.at += 19;
        let mut micros = 0;
        if self.eat(b".") {
            let places = Some(self.digits(&mut micros)).filter(|places| (1..=9).contains(places))?;
            micros = micros * 10_u64.pow(9 - places as u32) / 1_000;
        }
        let offset_seconds = if self.eat(b"Z\"") { 0 } else { self.offset_seconds()? };
        Time::from_micros((seconds - offset_seconds) * 1_000_000 + micros as i64)
    }

    fn offset_seconds(&mut self) -> Option<i64> {
        let &[sign @ (b'+' | b'-'), h1, h2, b':', m1, m2, b'"'] = self.rest().first_chunk()? else { return None };
        self.at += 7;
        let (hours, minutes) = (pair(h1, h2)?, pair(m1, m2)?);
        let seconds = (hours < 24 && minutes < 60).then_some(i64::from(hours * 3600 + minutes * 60))?;
        Some(if sign == b'-' { -seconds } else { seconds })
    }

    /// Reads Unix time with 10, 13, 16 or 19 digits, as it has since 2001. None of these can be a date like 20260105.
    fn epoch(&mut self) -> Option<Time> {
        let start = self.at;
        let mut whole = 0;
        let length = self.digits(&mut whole);
        let whole = i64::try_from(whole).ok().filter(|_| self.text.as_bytes().get(start) != Some(&b'0'))?;
        match (length, self.eat(b".")) {
            (10, false) => Time::from_micros(whole * 1_000_000),
            (13, false) => Time::from_micros(whole * 1_000),
            (16, false) => Time::from_micros(whole),
            (19, false) => Time::from_micros(whole / 1_000),
            (10 | 13, true) => {
                self.digits(&mut 0);
                timestamp::epoch(self.text.get(start..self.at)?)
            }
            _ => None,
        }
    }
}

/// How many bytes come before the first quote, backslash or control character, eight at a time (SWAR).
#[inline(always)]
pub(super) fn plain_length(bytes: &[u8]) -> usize {
    const ONES: u64 = u64::MAX / 255;
    let below = |word: u64, bound: u64| word.wrapping_sub(ONES * bound) & !word;
    let mut length = 0;
    while let Some(chunk) = bytes[length..].first_chunk() {
        let word = u64::from_le_bytes(*chunk);
        let hits =
            (below(word ^ (ONES * 0x22), 1) | below(word ^ (ONES * 0x5c), 1) | below(word, 0x20)) & (ONES * 0x80);
        if hits != 0 {
            return length + hits.trailing_zeros() as usize / 8;
        }
        length += 8;
    }
    length + bytes[length..].iter().take_while(|byte| !matches!(byte, b'"' | b'\\' | ..0x20)).count()
}

#[inline(always)]
fn pair(tens: u8, units: u8) -> Option<u32> {
    let (tens, units) = (tens.wrapping_sub(b'0'), units.wrapping_sub(b'0'));
    (tens < 10 && units < 10).then(|| u32::from(tens * 10 + units))
}

/// `2026-01-05T06:00:00` as seconds since 1970, for the years 1970 to 2099, in which every fourth is a leap year.
#[inline(always)]
fn civil_seconds(text: &[u8; 19]) -> Option<i64> {
    const DAYS_BEFORE_MONTH: [u32; 13] = [0, 31, 59, 90, 120, 151, 181, 212, 243, 273, 304, 334, 365];
    let &[y1, y2, y3, y4, b'-', m1, m2, b'-', d1, d2, b'T' | b' ', h1, h2, b':', n1, n2, b':', s1, s2] = text else {
        return None;
    };
    let (year, month, day) = (pair(y1, y2)? * 100 + pair(y3, y4)?, pair(m1, m2)? as usize, pair(d1, d2)?);
    let (hour, minute, second) = (pair(h1, h2)?, pair(n1, n2)?, pair(s1, s2)?);
    if !(1970..2100).contains(&year) || !(1..=12).contains(&month) || hour > 23 || minute > 59 || second > 59 {
        return None;
    }
    let days_before = |month: usize| DAYS_BEFORE_MONTH[month - 1] + u32::from(year % 4 == 0 && month > 2);
    if day == 0 || day > days_before(month + 1) - days_before(month) {
        return None;
    }
    let days = (year - 1970) * 365 + (year - 1969) / 4 + days_before(month) + day - 1;
    Some(i64::from(days) * 86_400 + i64::from(hour * 3600 + minute * 60 + second))
}
