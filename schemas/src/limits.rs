//! `[limits]`: bounds on input. The defaults are well above what real plants send.

use serde::{Deserialize, Serialize};

use crate::{SettingError, Span};

/// Bounds on what input can cost. Input that exceeds one becomes a reject.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct Limits {
    /// The maximum size of one message, request body or line of a file.
    pub payload_bytes: usize,
    /// The maximum depth of nested objects and lists.
    pub nesting: usize,
    /// The maximum length of an id, or of a machine, element or parameter name.
    pub name_bytes: usize,
    /// The maximum number of machines in one partition of the log, or in one replay.
    pub machines: usize,
    /// The maximum number of parameters of one machine, and also of its elements.
    pub parameters: usize,
    /// How far a live event's time may be ahead of the wall clock.
    pub clock_ahead: Span,
}

impl Default for Limits {
    fn default() -> Limits {
        Limits {
            payload_bytes: 16 << 20,
            nesting: 32,
            name_bytes: 512,
            machines: 250_000,
            parameters: 10_000,
            clock_ahead: Span::from_minutes(120),
        }
    }
}

impl Limits {
    /// Returns an error for the first limit that is 0 or too large.
    pub fn check(&self) -> Result<(), SettingError> {
        let ranges = [
            ("payload_bytes", self.payload_bytes, 255 << 20),
            ("nesting", self.nesting, 120),
            ("name_bytes", self.name_bytes, 16 << 10),
            ("machines", self.machines, 100_000_000),
            ("parameters", self.parameters, 1_000_000),
        ];
        match ranges.into_iter().find(|(_, value, max)| !(1..=*max).contains(value)) {
            Some((key, _, max)) => Err(SettingError::new(key, format!("must be between 1 and {max}"))),
            None => Ok(()),
        }
    }
}
