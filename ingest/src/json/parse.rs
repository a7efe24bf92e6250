//! One JSON value. Unlike serde_json this takes `nan`, `1e999` and trailing commas, which devices do send, so that
//! one such field does not lose the other fields of its message.

use std::borrow::Cow;

use wearline_schemas::Limits;

use super::fast::plain_length;
use crate::value::Value;

/// A value of two bytes takes about sixty in memory, so the number of values is bounded too.
const PAYLOAD_BYTES_PER_VALUE: usize = 16;

/// How many values one message may hold in all.
pub(crate) fn max_values(limits: &Limits) -> usize {
    (limits.payload_bytes / PAYLOAD_BYTES_PER_VALUE).max(1024)
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum ParseError {
    Truncated,
    Expected(&'static str),
    TooDeep,
    TooMany,
}

impl ParseError {
    pub(crate) fn describe(self, limits: &Limits) -> String {
        match self {
            ParseError::Truncated => "the JSON is cut short".to_owned(),
            ParseError::Expected(what) => format!("this is not valid JSON: expected {what}"),
            ParseError::TooDeep => {
                format!("it is nested deeper than the {} levels of `limits.nesting`", limits.nesting)
            }
            ParseError::TooMany => format!(
                "it holds more than the {} values that `limits.payload_bytes` allows; send smaller batches",
                max_values(limits)
            ),
        }
    }
}

/// The value at the start of `bytes`, and its length.
pub(crate) fn value<'a>(bytes: &'a [u8], limits: &Limits) -> Result<(Value<'a>, usize), ParseError> {
    let mut parser = Parser { bytes, at: 0, values_left: max_values(limits) };
    Ok((parser.value(limits.nesting)?, parser.at))
}

struct Parser<'a> {
    bytes: &'a [u8],
    at: usize,
    values_left: usize,
}

impl<'a> Parser<'a> {
    fn peek(&mut self) -> Result<u8, ParseError> {
        self.at = self.bytes.len() - self.bytes[self.at..].trim_ascii_start().len();
        self.bytes.get(self.at).copied().ok_or(ParseError::Truncated)
    }

    fn eat(&mut self, byte: u8) -> Result<bool, ParseError> {
        let found = self.peek()? == byte;
        self.at += usize::from(found);
        Ok(found)
    }

    fn value(&mut self, depth_left: usize) -> Result<Value<'a>, ParseError> {
        self.values_left = self.values_left.checked_sub(1).ok_or(ParseError::TooMany)?;
        match self.peek()? {
            b'{' | b'[' if depth_left == 0 => Err(ParseError::TooDeep),
            b'{' => self.sequence(b'}', |parser| parser.field(depth_left - 1)).map(Value::Record),
            b'[' => self.sequence(b']', |parser| parser.value(depth_left - 1)).map(Value::List),
            b'"' => Ok(self.string()?.map_or(Value::NOT_UTF8, Value::Text)),
            _ => self.word(),
        }
    }

    fn sequence<T>(
        &mut self,
        close: u8,
        item: impl Fn(&mut Self) -> Result<T, ParseError>,
    ) -> Result<Vec<T>, ParseError> {
        self.at += 1;
        let mut items = Vec::new();
        while !self.eat(close)? {
            items.push(item(self)?);
            if !self.eat(b',')? && self.peek()? != close {
                return Err(ParseError::Expected("a comma or a closing bracket"));
            }
        }
        if items.len() < 3 {
            items.shrink_to_fit();
        }
        Ok(items)
    }

    fn field(&mut self, depth_left: usize) -> Result<(Cow<'a, str>, Value<'a>), ParseError> {
        if self.peek()? != b'"' {
            return Err(ParseError::Expected("a field's name in double quotes"));
        }
        let name = self.string()?.ok_or(ParseError::Expected("a field's name in UTF-8"))?;
        if !self.eat(b':')? {
            return Err(ParseError::Expected("a colon after a field's name"));
        }
        Ok((name, self.value(depth_left)?))
    }

    /// `None` is a string that is not Unicode.
    fn string(&mut self) -> Result<Option<Cow<'a, str>>, ParseError> {
        let start = self.at;
        let mut escaped = false;
        self.at += 1;
        loop {
            self.at += plain_length(self.bytes.get(self.at..).ok_or(ParseError::Truncated)?);
            match self.bytes.get(self.at).ok_or(ParseError::Truncated)? {
                b'"' => break,
                b'\\' => (escaped, self.at) = (true, self.at + 2),
                b'\n' | b'\r' => return Err(ParseError::Expected("a closing quote before the end of the line")),
                _ => self.at += 1,
            }
        }
        self.at += 1;
        let Ok(quoted) = str::from_utf8(&self.bytes[start..self.at]) else { return Ok(None) };
        if !escaped {
            return Ok(Some(quoted[1..quoted.len() - 1].into()));
        }
        let unescaped = serde_json::from_str::<String>(quoted);
        unescaped.map(|text| Some(text.into())).map_err(|_| ParseError::Expected("a valid escape after a backslash"))
    }

    fn word(&mut self) -> Result<Value<'a>, ParseError> {
        let rest = &self.bytes[self.at..];
        let length = rest.iter().take_while(|byte| byte.is_ascii_alphanumeric() || b"+-.".contains(byte)).count();
        let word = str::from_utf8(&rest[..length]).unwrap_or_default();
        self.at += length;
        match word {
            "null" | "None" => Ok(Value::Null),
            "true" | "True" => Ok(Value::Bool(true)),
            "false" | "False" => Ok(Value::Bool(false)),
            _ => match word.parse::<f64>() {
                Ok(number) if number.is_finite() => Ok(Value::Digits(word)),
                Ok(number) => Ok(Value::Float(number)),
                Err(_) => Err(ParseError::Expected("a value")),
            },
        }
    }
}
