//! Numbers that check themselves, so that a flag and a setting are refused alike, and by name.

use std::fmt;
use std::marker::PhantomData;
use std::str::FromStr;

use serde::{Deserialize, Deserializer, de};
use wearline_models::lifetime::Law;
use wearline_schemas::Span;

macro_rules! bounded {
    ($(#[$meta:meta])* $name:ident, $read:expr, $range:expr, $wanted:literal) => {
        $(#[$meta])*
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
                deserializer.deserialize_any(AsFlag(PhantomData))
            }
        }
    };
}

bounded!(Cost, number, 0.0..=1e15, "a cost must be a number from 0 to 1e15");
bounded!(Hours, hours, 1e-6..=1e12, "a time must be above 0: a number of hours up to 1e12, or a span such as 30d");
bounded!(
    /// A time that may be none at all.
    Pause,
    hours,
    0.0..=1e12,
    "a time must be 0 or more: a number of hours up to 1e12, or a span such as 90m"
);
bounded!(Variation, number, 0.01..=5.0, "a coefficient of variation must be from 0.01 to 5, such as 0.3");
bounded!(Exponent, number, 0.1..=10.0, "a wear exponent must be from 0.1 to 10; 1 is steady wear");
bounded!(Share, number, 0.0..=1.0, "it must be a share from 0 to 1");
bounded!(Chance, number, 0.01..=1.0, "it must be a probability from 0.01 to 1");
bounded!(Confidence, number, 0.5..=0.9999, "a confidence must be from 0.5 to 0.9999, such as 0.95");
bounded!(Reading, number, -1e300..=1e300, "it must be a finite number");

fn number(text: &str) -> Option<f64> {
    text.parse().ok()
}

fn hours(text: &str) -> Option<f64> {
    number(text).or_else(|| text.parse().ok().map(Span::hours))
}

/// A state's mean time, or `_` to take it from history.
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
        deserializer.deserialize_any(AsFlag(PhantomData))
    }
}

pub fn law(text: &str) -> Result<Law, String> {
    let law = Law::deserialize(de::value::StrDeserializer::<de::value::Error>::new(&text.trim().to_lowercase()));
    law.map_err(|_| "the laws are weibull, normal, dn and dm".to_owned())
}

/// Reads a setting, number or text, as the flag of the same name is read.
struct AsFlag<T>(PhantomData<T>);

impl<T: FromStr<Err = String>> de::Visitor<'_> for AsFlag<T> {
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
