//! Numbers whose range is checked when they are parsed, so that a flag and a setting give the same error.

use std::fmt;
use std::marker::PhantomData;
use std::str::FromStr;

use serde::{Deserialize, Deserializer, de};
use wearline_models::lifetime::Law;
use wearline_schemas::Span;

macro_rules! bounded {
    ($doc:literal, $name:ident, $read:expr, $range:expr, $wanted:literal) => {
        #[doc = $doc]
        #[derive(Clone, Copy, Debug, PartialEq)]
        pub struct $name(pub f64);

        impl FromStr for $name {
            type Err = String;

            fn from_str(text: &str) -> Result<$name, String> {
                $read(text.trim()).filter(|value| $range.contains(value)).map($name).ok_or_else(|| $wanted.to_owned())
            }
        }

        impl<'de> Deserialize<'de> for $name {
            fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<$name, D::Error> {
                deserializer.deserialize_any(FromStrVisitor(PhantomData))
            }
        }
    };
}

bounded!(
    "An amount of money, 0 or more, in any one currency.",
    Cost,
    number,
    0.0..=1e15,
    "a cost must be a number from 0 to 1e15"
);
bounded!(
    "A time in hours, above 0.",
    Hours,
    hours,
    1e-6..=1e12,
    "a time must be above 0: a number of hours up to 1e12, or a span such as 30d"
);
bounded!(
    "A time in hours, 0 or more.",
    HoursOrZero,
    hours,
    0.0..=1e12,
    "a time must be 0 or more: a number of hours up to 1e12, or a span such as 90m"
);
bounded!(
    "A coefficient of variation: a standard deviation divided by its mean.",
    Variation,
    number,
    0.01..=5.0,
    "a coefficient of variation must be from 0.01 to 5, such as 0.3"
);
bounded!(
    "A wear exponent. At 1 wear is steady, and above 1 it speeds up.",
    Exponent,
    number,
    0.1..=10.0,
    "a wear exponent must be from 0.1 to 10; 1 is steady wear"
);
bounded!("A fraction from 0 to 1.", Share, number, 0.0..=1.0, "it must be a share from 0 to 1");
bounded!("A probability from 0.01 to 1.", Probability, number, 0.01..=1.0, "it must be a probability from 0.01 to 1");
bounded!(
    "A confidence level from 0.5 to 0.9999.",
    Confidence,
    number,
    0.5..=0.9999,
    "a confidence must be from 0.5 to 0.9999, such as 0.95"
);
bounded!(
    "A finite value in the unit of a parameter.",
    ReadingValue,
    number,
    -1e300..=1e300,
    "it must be a finite number"
);

fn number(text: &str) -> Option<f64> {
    text.parse().ok()
}

fn hours(text: &str) -> Option<f64> {
    number(text).or_else(|| text.parse().ok().map(Span::hours))
}

/// A state's mean time in hours. `None`, written `_`, takes it from history.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct StateTime(pub Option<f64>);

impl FromStr for StateTime {
    type Err = String;

    fn from_str(text: &str) -> Result<StateTime, String> {
        Ok(StateTime(if text.trim() == "_" { None } else { Some(text.parse::<Hours>()?.0) }))
    }
}

impl<'de> Deserialize<'de> for StateTime {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<StateTime, D::Error> {
        deserializer.deserialize_any(FromStrVisitor(PhantomData))
    }
}

/// Parses the name of a life distribution, in any case.
pub fn parse_law(text: &str) -> Result<Law, String> {
    let law = Law::deserialize(de::value::StrDeserializer::<de::value::Error>::new(&text.trim().to_lowercase()));
    law.map_err(|_| "the laws are weibull, normal, dn and dm".to_owned())
}

/// Deserialises a number or a string through `FromStr`, which also parses the flag of the same name.
struct FromStrVisitor<T>(PhantomData<T>);

impl<T: FromStr<Err = String>> de::Visitor<'_> for FromStrVisitor<T> {
    type Value = T;

    fn expecting(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        formatter.write_str("a number")
    }

    fn visit_str<E: de::Error>(self, text: &str) -> Result<T, E> {
        text.parse().map_err(E::custom)
    }

    fn visit_f64<E: de::Error>(self, value: f64) -> Result<T, E> {
        self.visit_str(&value.to_string())
    }

    fn visit_i64<E: de::Error>(self, value: i64) -> Result<T, E> {
        self.visit_str(&value.to_string())
    }

    fn visit_u64<E: de::Error>(self, value: u64) -> Result<T, E> {
        self.visit_str(&value.to_string())
    }
}
