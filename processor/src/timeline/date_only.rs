//! Stops of which only the date is known.
//!
//! Such a stop has no place within its day, so it cannot overlap another. Each failure counts at once and by itself,
//! and the stop's length is taken from the operating time that follows.

use std::sync::Arc;

use wearline_schemas::{Span, StopKind};

use super::downtime_state::DowntimeState;
use super::entry::{EntryKind, StopOutcome, TimelineEntry};
use super::statistics::Outage;
use crate::hash::hash_parts;
use crate::plant::MachineProfile;

const DAY: Span = Span::from_days(1);
/// A day has 23 or 25 hours when the clocks change.
const CLOCK_CHANGE: Span = Span::from_minutes(60);
/// Bounds the search for the other failures of a day.
const MAX_SCATTERED: usize = 100;

/// The entries before one, and those after it.
type Neighbours<'a> = (&'a [TimelineEntry], &'a [TimelineEntry]);

impl DowntimeState {
    /// Applies a date-only stop whose day starts at `self.time`. Returns the outage
    /// that is now complete, if any.
    pub(super) fn apply_date_only(
        &mut self,
        stop: &TimelineEntry,
        neighbours: Neighbours,
        outcome: StopOutcome,
        profile: &MachineProfile,
    ) -> Option<Outage> {
        let length = stop.end.map(|end| end - stop.time).filter(|length| *length > Span::ZERO);
        let is_failure = stop.kind == EntryKind::Stop(StopKind::Failure);
        let fills_days = length.is_some_and(is_whole_days);
        if !is_failure && (fills_days || stop.end.is_none()) {
            return self.apply(stop, outcome, profile);
        }
        if fills_days && !self.is_failing() {
            let past = self.close_outage();
            self.apply(stop, outcome, profile);
            return past;
        }
        let working_day = profile.calendar.between(stop.time, stop.time + DAY);
        let in_working_time = working_day > Span::ZERO && !self.is_planned_until(stop.time + DAY);
        let lost = length
            .map(|length| if length > DAY { profile.calendar.between(stop.time, stop.time + length) } else { length });
        if !in_working_time {
            return None;
        }
        if let Some(lost) = lost {
            self.unplaced = Some(self.unplaced.unwrap_or_default() + lost);
        }
        if !is_failure {
            return None;
        }
        let outage = Outage {
            start: stop.time,
            end: stop.end.unwrap_or(stop.time),
            operating: self.operating_at_failure(neighbours, working_day),
            element: stop.element.clone(),
            reason: stop.reason.clone(),
            length: length.unwrap_or_default(),
            downtime: lost.unwrap_or_default(),
            in_working_time,
            end_was_lost: lost.is_none(),
            counted: length.is_none_or(|length| length >= profile.micro_stop),
            is_date_only: true,
        };
        let statistics = Arc::make_mut(&mut self.statistics);
        if outage.counted {
            statistics.count_failure(&outage);
        }
        statistics.close(&outage);
        Some(outage)
    }

    /// Failures at one instant, or at even intervals, would look like a change in the failure rate. So those of one date
    /// are scattered over a day of operating time, as chance would place them, by a hash. That day ends now, which keeps
    /// them before any later failure and the same date's repairs. The first to be known stays at its end.
    fn operating_at_failure(&self, (earlier, later): Neighbours, working_day: Span) -> Span {
        let count = |entries: &mut dyn Iterator<Item = &TimelineEntry>| {
            let same_day = entries.take(MAX_SCATTERED).take_while(|entry| entry.time == self.time);
            same_day.filter(|entry| entry.is_date_only_stop() && entry.is_failure()).count()
        };
        let (before, after) = (count(&mut earlier.iter().rev()), count(&mut later.iter()));
        if after == 0 {
            return self.operating;
        }
        let hash = |number: usize| hash_parts(&[&self.time.micros().to_le_bytes(), &(number as u64).to_le_bytes()]);
        let mut places: Vec<u64> = (0..before + after).map(hash).collect();
        let share = *places.select_nth_unstable(before).1 as f64 / u64::MAX as f64;
        let mut recent = self.statistics.machine.recent.iter().rev();
        let previous = recent.clone().next().map_or(Span::ZERO, |(_, operating)| *operating);
        let before_today = recent.find(|(start, _)| *start < self.time).map_or(Span::ZERO, |(_, operating)| *operating);
        let from = before_today.max(self.operating - working_day);
        previous.max(from + Span::from_micros((share * (self.operating - from).micros() as f64) as i64))
    }
}

/// True for a stop from one date to another. It does have a place in time, unless another failure has taken that place.
fn is_whole_days(length: Span) -> bool {
    [length, length + CLOCK_CHANGE, length - CLOCK_CHANGE]
        .iter()
        .any(|length| *length >= DAY && length.micros() % DAY.micros() == 0)
}
