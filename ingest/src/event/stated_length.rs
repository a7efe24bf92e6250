//! Compares a stop's duration with its start and end, where a file gives all three.

use wearline_schemas::{Notice, Span, Time};

use super::duration::{self, DAY, HOUR, MINUTE, SECOND, Written};
use super::{Conventions, Field, Fields, timestamp};

/// The kind of the notice. [`super::review::StopReview`] joins those of one file.
pub(super) const DISAGREES: &str = "duration_disagrees";
/// People round durations, so a smaller difference is no disagreement.
const ROUNDING: Span = Span::from_minutes(15);

/// The duration of a stop that also has an end.
#[derive(Clone, Copy)]
pub(super) struct StatedLength {
    written: Written,
    unit: Option<Span>,
}

impl StatedLength {
    /// `None` if there is none that can be read. The stop has its end, so that is no error.
    pub(super) fn of(fields: &Fields, conventions: &Conventions) -> Option<StatedLength> {
        if !fields.has(Field::Duration) || conventions.received.is_some() {
            return None;
        }
        let written = duration::read(&fields[Field::Duration], conventions.decimal).ok()?;
        Some(StatedLength { written, unit: conventions.duration_unit })
    }

    fn in_unit(self, unit: Option<Span>) -> Option<Span> {
        match (self.written, unit) {
            (Written::TwoParts(length), Some(SECOND)) => Some(Span::from_micros(length.micros() / 60)),
            (Written::Exact(length) | Written::TwoParts(length), _) => Some(length),
            (Written::Bare(count), unit) => duration::times(count, unit?),
        }
    }

    /// For an end with no date of its own: that time on a later day, if the duration points to one.
    pub(super) fn later_end(self, start: Time, end: Time, conventions: &Conventions) -> Option<Time> {
        let stated_end = start + self.in_unit(self.unit)?;
        let days = Some(((stated_end - end).micros() + DAY.micros() / 2) / DAY.micros()).filter(|days| *days > 0)?;
        let local =
            conventions.zone.to_datetime(end.into()).checked_add(jiff::Span::new().try_days(days).ok()?).ok()?;
        let later = timestamp::in_zone(local, conventions.zone)?.time;
        // A duration may be in whole hours, or ignore a change of the clocks.
        (later >= start && (later - stated_end).micros().abs() <= HOUR.micros()).then_some(later)
    }

    /// A notice, unless the duration is near the time from start to end. With no known unit, any unit may fit.
    pub(super) fn disagreement(self, start: Time, end: Time, conventions: &Conventions) -> Option<Notice> {
        let elapsed = end - start;
        let agrees = |unit: Span| {
            self.in_unit(self.unit.or(Some(unit))).is_none_or(|length| {
                let difference = (length.micros() - elapsed.micros()).abs();
                difference <= ROUNDING.micros().max(length.micros().min(elapsed.micros()) / 2)
            })
        };
        // As seconds, any small number would agree with a stop of no length.
        if [MINUTE, HOUR, DAY].into_iter().any(agrees) || (elapsed > Span::ZERO && agrees(SECOND)) {
            return None;
        }
        let stated = match (self.written, self.unit) {
            (Written::Bare(count), None) => count.to_string(),
            _ => self.in_unit(self.unit)?.to_string(),
        };
        let local = |time: Time| conventions.zone.to_datetime(time.into()).strftime("%F %R").to_string();
        let message = format!(
            "The stop from {} to {} lasts {elapsed}, but its duration says {stated}. The end is used. If the duration \
             is right, set `duration` and no `end` in a [[file]], and rename any column that is named \"End\". If the \
             end is right, check the duration and `duration_unit`.",
            local(start),
            local(end)
        );
        Some(Notice::new(DISAGREES, message))
    }
}
