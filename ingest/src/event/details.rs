//! The optional fields that any event may have.
//!
//! Devices and logs use these common names for other things, such as a firmware's `revision`. So a value that does not
//! fit is left out, and the event still counts.

use std::borrow::Cow;

use wearline_schemas::Details;

use super::{Conventions, EventType, Field, Fields, REASON_BYTES, number};
use crate::value::truncate;

const BY_BYTES: usize = 256;

/// Holds the text that [`Details`] borrows.
pub(super) struct DecodedDetails<'a> {
    by: Option<Cow<'a, str>>,
    note: Option<Cow<'a, str>>,
    pub others: Details<'static>,
}

impl DecodedDetails<'_> {
    pub(super) fn borrowed(&self) -> Details<'_> {
        Details {
            by: self.by.as_deref().map(|by| truncate(by, BY_BYTES)),
            note: self.note.as_deref().map(|note| truncate(note, REASON_BYTES)),
            ..self.others
        }
    }
}

impl Fields<'_> {
    pub(super) fn details(&self, event_type: EventType, conventions: &Conventions) -> DecodedDetails<'_> {
        let number = |field| self.has(field).then(|| number::number(&self[field], conventions.decimal).ok()?)?;
        let is_revision = |number: &f64| number.fract() == 0.0 && (0.0..=f64::from(u32::MAX)).contains(number);
        let others = Details {
            revision: number(Field::Revision).filter(is_revision).map_or(0, |number| number as u32),
            cost: number(Field::Cost).filter(|_| event_type == EventType::Maintenance),
            date_only: self.text(Field::DateOnly).is_ok_and(|text| text.as_deref() == Some("true")),
            ..Details::default()
        };
        DecodedDetails { by: self.text(Field::By).ok().flatten(), note: self.text(Field::Note).ok().flatten(), others }
    }
}
