//! `[limits]`: bounds on input, set above what plants really bring.

use serde::{Deserialize, Serialize};

use crate::{SettingError, Span};

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct Limits {
    /// One message, request body or line of a file.
    pub payload_bytes: usize,
    pub nesting: usize,
    /// A machine, element or parameter name, or an id.
    pub name_bytes: usize,
    /// In one partition of the log, or in one replay.
    pub machines: usize,
    /// Of one machine. Its elements are held to the same number.
    pub parameters: usize,
    /// How far a live source's clock may run ahead of ours.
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
    pub fn check(&self) -> Result<(), SettingError> {
        let ranges = [
            ("payload_bytes", self.payload_bytes, 255 << 20),
            ("nesting", self.nesting, 120),
            ("name_bytes", self.name_bytes, 16 << 10),
            ("machines", self.machines, 100_000_000),
            ("parameters", self.parameters, 1_000_000),
        ];
        match ranges.into_iter().find(|(_, value, most)| !(1..=*most).contains(value)) {
            Some((key, _, most)) => Err(SettingError::new(key, format!("must be between 1 and {most}"))),
            None => Ok(()),
        }
    }
}
