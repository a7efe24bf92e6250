//! The common tree of values that JSON, Avro, Sparkplug and table rows are all decoded into.

use std::borrow::Cow;
use std::fmt;

use jiff::civil::DateTime;
use jiff::tz::Offset;
use wearline_schemas::{Reject, Time};

#[derive(Clone, Debug, Default, PartialEq)]
pub(crate) enum Value<'a> {
    #[default]
    Null,
    Bool(bool),
    /// A JSON number as it was written, so that long ids and nanosecond times lose no digit.
    Digits(&'a str),
    Integer(i64),
    Float(f64),
    Text(Cow<'a, str>),
    Instant(Time),
    Local(DateTime),
    List(Vec<Value<'a>>),
    Record(Vec<(Cow<'a, str>, Value<'a>)>),
    /// Something that no field of an event can hold, described for a reject.
    Unusable(&'static str),
}

impl<'a> Value<'a> {
    pub(crate) const NOT_UTF8: Value<'static> = Value::Unusable("text that is not UTF-8 (for a file, set `encoding`)");

    pub(crate) const OUT_OF_RANGE: Value<'static> = Value::Unusable("a time outside the years 1 to 9999");

    pub(crate) fn text(text: impl Into<Cow<'a, str>>) -> Value<'a> {
        Value::Text(text.into())
    }

    /// Widens through the shortest decimal form, so that 142.7 does not become 142.6999969.
    pub(crate) fn single(value: f32) -> Value<'a> {
        Value::Float(value.to_string().parse().unwrap_or(f64::NAN))
    }

    pub(crate) fn decimal(unscaled: i128, scale: i64) -> Value<'a> {
        match i64::try_from(unscaled) {
            Ok(whole) if scale == 0 => Value::Integer(whole),
            _ => Value::Float(format!("{unscaled}e{}", scale.saturating_neg()).parse().unwrap_or(f64::NAN)),
        }
    }

    /// A time with no zone, from microseconds since 1970-01-01 00:00 local time.
    pub(crate) fn local(micros: i64) -> Value<'a> {
        Time::from_micros(micros).map_or(Value::OUT_OF_RANGE, |time| Value::Local(Offset::UTC.to_datetime(time.into())))
    }

    pub(crate) fn unsigned(value: u64) -> Value<'a> {
        i64::try_from(value).map_or(Value::Float(value as f64), Value::Integer)
    }

    pub(crate) fn is_absent(&self) -> bool {
        match self {
            Value::Null => true,
            Value::Text(text) => text.trim_ascii().is_empty(),
            _ => false,
        }
    }

    /// A borrowed copy, for a field of an event. A list or a record becomes `Unusable`.
    pub(crate) fn scalar(&self) -> Value<'_> {
        match self {
            Value::Text(text) => Value::text(&**text),
            Value::List(_) => Value::Unusable("a list"),
            Value::Record(_) => Value::Unusable("an object"),
            other => other.clone(),
        }
    }

    /// The value as a name or a code. A whole number has no fraction, however it was stored.
    pub(crate) fn as_text(&self) -> Option<Cow<'_, str>> {
        Some(match self {
            Value::Text(text) => Cow::Borrowed(&**text),
            Value::Digits(digits) => Cow::Borrowed(digits.strip_suffix(".0").unwrap_or(digits)),
            Value::Bool(value) => Cow::Borrowed(if *value { "true" } else { "false" }),
            Value::Integer(value) => value.to_string().into(),
            Value::Float(value) if value.is_finite() => value.to_string().into(),
            Value::Instant(time) => time.to_string().into(),
            Value::Local(time) if time.time() == jiff::civil::Time::midnight() => time.date().to_string().into(),
            Value::Local(time) => time.to_string().into(),
            _ => return None,
        })
    }

    /// The field at a path such as `fields.speed` or `axes.0.load`. A name may itself hold dots.
    pub(crate) fn at(&self, path: &str) -> Option<&Value<'a>> {
        if let Some(child) = self.child(path) {
            return Some(child);
        }
        path.match_indices('.').find_map(|(dot, _)| self.child(&path[..dot])?.at(&path[dot + 1..]))
    }

    fn child(&self, name: &str) -> Option<&Value<'a>> {
        match self {
            Value::Record(fields) => {
                let exact = fields.iter().rfind(|(key, _)| key == name);
                exact.or_else(|| fields.iter().rfind(|(key, _)| same_name(key, name))).map(|(_, value)| value)
            }
            Value::List(items) => items.get(name.parse::<usize>().ok()?),
            _ => None,
        }
    }

    /// The value as JSON, truncated to the size that a reject keeps.
    pub(crate) fn excerpt(&self) -> String {
        struct Bounded(String);
        impl fmt::Write for Bounded {
            fn write_str(&mut self, text: &str) -> fmt::Result {
                let room = Reject::MAX_PAYLOAD_BYTES - self.0.len();
                self.0.push_str(truncate(text, room));
                if text.len() > room { Err(fmt::Error) } else { Ok(()) }
            }
        }
        let mut excerpt = Bounded(String::new());
        let _cut_short = fmt::write(&mut excerpt, format_args!("{self}"));
        excerpt.0
    }

    /// A short form to quote in an error message.
    pub(crate) fn brief(&self) -> String {
        const MAX_BYTES: usize = 80;
        match self {
            Value::List(_) | Value::Record(_) => self.scalar().brief(),
            Value::Unusable(what) => (*what).to_owned(),
            Value::Text(text) if text.len() > MAX_BYTES => format!("{:?}…", truncate(text, MAX_BYTES)),
            other => truncate(&other.to_string(), 2 * MAX_BYTES).to_owned(),
        }
    }
}

/// Names of fields and columns are compared without regard to case or to spaces around them.
pub(crate) fn same_name(left: &str, right: &str) -> bool {
    let (left, right) = (left.trim_ascii(), right.trim_ascii());
    left.eq_ignore_ascii_case(right)
        || (left.len() == right.len() && !left.is_ascii() && left.to_lowercase() == right.to_lowercase())
}

pub(crate) fn truncate(text: &str, max_bytes: usize) -> &str {
    &text[..text.floor_char_boundary(max_bytes)]
}

/// As JSON, which is how a reject shows a part of a binary payload.
impl fmt::Display for Value<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let quoted = |text: &str| serde_json::Value::from(text);
        match self {
            Value::Null => f.write_str("null"),
            Value::Bool(value) => write!(f, "{value}"),
            Value::Digits(digits) => f.write_str(digits),
            Value::Integer(value) => write!(f, "{value}"),
            Value::Float(value) => write!(f, "{value:?}"),
            Value::Text(text) => write!(f, "{}", quoted(text)),
            Value::Instant(time) => write!(f, "\"{time}\""),
            Value::Local(time) => write!(f, "\"{time}\""),
            Value::Unusable(what) => write!(f, "\"({what})\""),
            Value::List(items) => {
                f.write_str("[")?;
                for (index, item) in items.iter().enumerate() {
                    write!(f, "{}{item}", if index == 0 { "" } else { "," })?;
                }
                f.write_str("]")
            }
            Value::Record(fields) => {
                f.write_str("{")?;
                for (index, (key, value)) in fields.iter().enumerate() {
                    write!(f, "{}{}:{value}", if index == 0 { "" } else { "," }, quoted(key))?;
                }
                f.write_str("}")
            }
        }
    }
}
