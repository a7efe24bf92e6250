//! The settings that every decoder needs.

use jiff::tz::TimeZone;
use wearline_schemas::{Limits, Time};

use crate::event::Conventions;
use crate::event::clock::ClockStyle;
use crate::event::number::DecimalMark;
use crate::event::timestamp::TimeFormat;

/// The plant-wide settings that apply to all input. The default is UTC with the default limits.
#[derive(Clone, Debug)]
pub struct DecodeContext {
    /// The zone of times that carry no offset.
    pub timezone: TimeZone,
    /// Input beyond these is rejected.
    pub limits: Limits,
}

impl Default for DecodeContext {
    fn default() -> DecodeContext {
        DecodeContext { timezone: TimeZone::UTC, limits: Limits::default() }
    }
}

impl DecodeContext {
    pub(crate) fn conventions(&self, received: Option<Time>) -> Conventions<'_> {
        Conventions {
            zone: &self.timezone,
            time_format: &TimeFormat::Any,
            decimal: DecimalMark::Unknown,
            limits: &self.limits,
            received,
            duration_unit: None,
            clock: ClockStyle::default(),
            end_shares_date: false,
            midnight_is_date: false,
            is_table: false,
            default_element: None,
        }
    }

    pub(crate) fn check_size(&self, payload: &[u8]) -> Result<(), String> {
        let (size, max) = (payload.len(), self.limits.payload_bytes);
        if size <= max {
            return Ok(());
        }
        Err(format!("the payload is {size} bytes, and `limits.payload_bytes` allows {max}; send smaller batches"))
    }
}
