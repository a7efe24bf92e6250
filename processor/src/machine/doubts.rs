//! Checks a machine's times, stops and counter, acts on what they find, and says so in notices.

use wearline_schemas::{Span, Time};

use super::{Machine, Outputs};
use crate::context::MachineContext;
use crate::format::{format_number, format_time};
use crate::plant::Plant;
use crate::plausibility::NOTICE_LIFE;
use crate::plausibility::clock::{TimeCheck, check_time, is_long_gap};
use crate::timeline::TimelineEntry;

const ASSUMED_RUNNING: &str = "assumed_running";
const COUNTER_JUMP: &str = "counter_jump";
const IMPLAUSIBLE_STOP: &str = "implausible_stop";
const IMPLAUSIBLE_TIME: &str = "implausible_time";
const LONG_GAP: &str = "long_gap";
const UNENDED_STOP: &str = "unended_stop";

impl Machine {
    /// The error is the reason for refusing an event with this time.
    #[inline]
    pub(super) fn check_time(&mut self, time: Time, plant: &Plant, out: &mut Outputs) -> Result<(), String> {
        match self.newest.map(|newest| check_time(time, self.timeline.origin(), newest)) {
            None | Some(TimeCheck::Plausible) => Ok(()),
            Some(check) => self.handle_odd_time(check, time, plant, out),
        }
    }

    #[cold]
    fn handle_odd_time(
        &mut self,
        check: TimeCheck,
        time: Time,
        plant: &Plant,
        out: &mut Outputs,
    ) -> Result<(), String> {
        let [date, first] = [time, self.timeline.origin()].map(|time| format_time(time, &plant.zone));
        let message = match check {
            TimeCheck::TooEarly => format!(
                "An event is dated {date}, over ten years before this machine's first, on {first}. Such events are \
                 rejected. Set the sender's clock, and send them again with their true times."
            ),
            TimeCheck::ClockWasUnset => {
                self.evaluator(plant, out)
                    .clear_all(time, "The alert was raised while the sender's clock was not set.");
                let (profile, id_salt) = (self.profile.clone(), self.alerts.id_salt);
                *self = Machine { profile, ..Machine::new(&self.name, plant) };
                self.alerts.id_salt = id_salt;
                format!(
                    "The first events were dated {first}, and the next is dated {date}. The first ones are archived, \
                     but left out of the figures. Let the sender set its clock before it sends."
                )
            }
            _ => format!(
                "An event is dated {date}, long before this machine's first, on {first}. The machine is taken to have \
                 run in between. If the date is wrong, so are its operating hours and MTBF: check the sender's clock."
            ),
        };
        self.report(IMPLAUSIBLE_TIME, None, message.clone(), self.newest().max(time), out);
        if check == TimeCheck::TooEarly { Err(message) } else { Ok(()) }
    }

    /// Call it when an event at `time` begins a new window.
    pub(super) fn check_gap(&mut self, time: Time, plant: &Plant, out: &mut Outputs) {
        let Some(newest) = self.newest else { return };
        let working = || self.profile.calendar.between(newest, time);
        if is_long_gap(time - newest, newest - self.timeline.origin(), self.timeline.active_windows())
            && working() > Span::ZERO
            && !self.timeline.present().is_retired()
            && self.timeline.standing_since(newest).is_none()
        {
            let [from, to] = [newest, time].map(|time| format_time(time, &plant.zone));
            let message = format!(
                "Nothing is known of the machine from {from} to {to}, and it is taken to have run. If it stood still, \
                 enter a stop. If the later date is wrong, so are its dates and operating hours: check the sender's clock."
            );
            self.report(LONG_GAP, None, message, time, out);
        }
    }

    /// Call it when a window ends.
    pub(super) fn check_standstill(&mut self, plant: &Plant, out: &mut Outputs) {
        let Some(newest) = self.newest else { return };
        self.timeline.refresh(&self.profile);
        if self.timeline.present().is_retired() {
            return;
        }
        let since = self.timeline.standing_since(newest);
        let context = MachineContext::new(&mut self.timeline, &self.usage, &self.profile);
        let Some(correction) = self.standstill.check(since, newest, self.usage.points(), &self.series, &context) else {
            return;
        };
        self.timeline.assume_running(correction.time, &self.profile);
        let [since, start] = [since.unwrap_or(newest), correction.time].map(|time| format_time(time, &plant.zone));
        let message = format!(
            "The machine was reported as stopped on {since}, but {}. It is taken to have run since about {start}. A \
             `running` state or the end of a stop was probably lost: send it, and check the sender.",
            correction.reason()
        );
        self.report(ASSUMED_RUNNING, None, message, newest, out);
    }

    /// Call it before a new entry is added to the timeline.
    pub(super) fn review_standstill(&mut self, entry: &TimelineEntry, plant: &Plant, out: &mut Outputs) {
        if let (Some(_), Some(end)) = (entry.assumed_end, entry.end) {
            return self.report_stop(entry.time, end, plant, out);
        }
        if entry.time >= self.newest() {
            self.timeline.refresh(&self.profile);
            self.review_earlier_stop(entry, plant, out);
        }
        if let Some(assumed) = self.timeline.retract_for(entry) {
            let end = if entry.is_state() { Some(entry.time) } else { entry.end };
            if self.standstill.note_retraction(assumed, end.filter(|end| *end >= self.newest())) {
                self.notices.set(ASSUMED_RUNNING, None, false, &mut out.notices);
            }
        }
    }

    /// A new stop can cast doubt on the end of an earlier one, but cannot show the true end.
    fn review_earlier_stop(&mut self, entry: &TimelineEntry, plant: &Plant, out: &mut Outputs) {
        let date = |time| format_time(time, &plant.zone);
        if let Some(start) = self.timeline.unended_before(entry) {
            let message = format!(
                "The machine stopped on {}, and again on {}, with no word that it ran in between. If it did, send the \
                 lost `running` state or the end of that stop. Until then, its downtime figures may be wrong.",
                date(start),
                date(entry.time)
            );
            self.report(UNENDED_STOP, None, message, entry.time, out);
        } else if let Some((start, end)) = self.timeline.failure_that_hides(entry) {
            let message = format!(
                "A failure that began on {} is said to last until {}, but new ones keep beginning. They all count as \
                 that one failure. If its end is wrong, correct it, and send it again with the same `id`.",
                date(start),
                date(end)
            );
            self.report(IMPLAUSIBLE_STOP, None, message, end, out);
        }
    }

    fn report_stop(&mut self, start: Time, end: Time, plant: &Plant, out: &mut Outputs) {
        let [start, end] = [start, end].map(|time| format_time(time, &plant.zone));
        let message = format!(
            "A stop that began on {start} is said to end on {end}, which cannot be right. It counts with no length. \
             Correct its end, and send it again with the same `id`."
        );
        self.report(IMPLAUSIBLE_STOP, None, message, self.newest(), out);
    }

    pub(super) fn report_counter_jump(&mut self, plant: &Plant, out: &mut Outputs) {
        let Some(jump) = self.usage.jump.take() else { return };
        let message = format!(
            "The usage counter jumped from {} to {} on {}. That is taken as a wrong value or another meter, and not as \
             usage. If it happens often, check the counter and its mapping.",
            format_number(jump.from),
            format_number(jump.to),
            format_time(jump.time, &plant.zone)
        );
        self.report(COUNTER_JUMP, None, message, jump.time, out);
    }

    /// Raises the notice about a flaw at `time`. `series` is the index of the parameter that it concerns.
    pub(super) fn report(&mut self, kind: &str, series: Option<usize>, message: String, time: Time, out: &mut Outputs) {
        let name = series.map(|at| (&self.series.all[at].element, &*self.series.all[at].parameter));
        self.notices.report(kind, name, message, Some(time + NOTICE_LIFE), &mut out.notices);
        self.needs_evaluation |= series.is_none();
    }
}
