//! Runs the plausibility checks on a machine, acts on what they find, and says so in notices.

use wearline_schemas::plant::ParameterSettings;
use wearline_schemas::{Notice, Time};

use super::{Machine, Outputs};
use crate::context::MachineContext;
use crate::format::{format_number, format_quantity, format_time};
use crate::plant::Plant;
use crate::plausibility::clock::{TimeCheck, check_time};
use crate::plausibility::values::unit_factor;
use crate::plausibility::{NOTICE_LIFE, StepCause};
use crate::series::Series;
use crate::timeline::TimelineEntry;
use crate::wear::{Assessment, DegradationPath, Thresholds};

const ASSUMED_RUNNING: &str = "assumed_running";
const CALIBRATION_OFFSET: &str = "calibration_offset";
const COUNTER_JUMP: &str = "counter_jump";
const IMPLAUSIBLE_STOP: &str = "implausible_stop";
const IMPLAUSIBLE_TIME: &str = "implausible_time";
const LONE_READING: &str = "lone_reading";
const UNENDED_STOP: &str = "unended_stop";
pub(super) const UNEXPLAINED_STEP: &str = "unexplained_step";
const WRONG_UNIT: &str = "wrong_unit";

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

    /// Call it when a window ends.
    pub(super) fn check_standstill(&mut self, plant: &Plant, out: &mut Outputs) {
        let Some(newest) = self.newest else { return };
        self.timeline.refresh(&self.profile);
        let since = self.timeline.standing_since(newest);
        if let Some((start, end)) = since.and_then(|_| self.timeline.doubt_long_failure(newest)) {
            return self.report_stop(start, end, plant, out);
        }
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
        if let Some(start) = self.timeline.unended_before(entry).filter(|_| entry.time >= self.newest()) {
            let [start, next] = [start, entry.time].map(|time| format_time(time, &plant.zone));
            let message = format!(
                "The machine stopped on {start}, and again on {next}, with no word that it ran in between. If it did, \
                 send the lost `running` state or the end of that stop. Until then, its downtime figures may be wrong."
            );
            self.report(UNENDED_STOP, None, message, entry.time, out);
        }
        if let Some(assumed) = self.timeline.retract_for(entry) {
            let end = if entry.is_state() { Some(entry.time) } else { entry.end };
            if self.standstill.note_retraction(assumed, end.filter(|end| *end >= self.newest())) {
                self.notices.set(ASSUMED_RUNNING, None, false, &mut out.notices);
            }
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

    /// Reports the step that a series has just settled, if that is worth a notice.
    #[inline]
    pub(super) fn report_step(&mut self, at: usize, plant: &Plant, out: &mut Outputs) {
        let Series { element, parameter, tracker: Some(tracker), .. } = &mut self.series.all[at] else { return };
        let Some(step) = tracker.new_step.take() else { return };
        let (size, date) = (
            format_quantity(step.size.abs(), tracker.spec.settings.unit.as_deref()),
            format_time(step.time, &plant.zone),
        );
        let way = if step.size > 0.0 { "rose" } else { "fell" };
        let (kind, message) = match step.cause {
            StepCause::Unknown if tracker.usually_varies() => (
                UNEXPLAINED_STEP,
                format!(
                    "{parameter} on {element} {way} by {size} at once on {date}, and stayed there. That counts as a \
                     change of wear, but not as its speed. If the sensor was swapped or adjusted, enter `calibrate` \
                     for that time. If the element was worked on, enter that."
                ),
            ),
            StepCause::Calibration => (
                CALIBRATION_OFFSET,
                format!(
                    "{parameter} on {element} {way} by {size} at the calibration on {date}. Wear and dates leave that \
                     out until the element is replaced. If the sensor stays so, adjust the levels then."
                ),
            ),
            _ => return,
        };
        self.report(kind, Some(at), message, step.time, out);
    }

    /// Call it with the assessments of the whole machine.
    pub(super) fn review_readings(&mut self, assessments: &[Assessment], plant: &Plant, out: &mut Outputs) {
        self.waits_until = assessments.iter().filter_map(|each| each.path.as_ref()?.waits_until).min();
        self.notices.remove_all(Notice::UNCONFIRMED_READING);
        for assessment in assessments {
            let found = self.series.search(&assessment.element, &assessment.figures.parameter).ok();
            if let Some((at, path)) = found.zip(assessment.path.as_ref()) {
                self.review_newest(at, path, assessment.figures.stale, plant);
                self.review_previous(at, path, &assessment.spec.settings, plant, out);
            }
        }
        (0..self.series.all.len()).for_each(|at| self.review_unit(at, out));
    }

    /// Most such doubts are over in a moment, so they are shown but not announced.
    fn review_newest(&mut self, at: usize, path: &DegradationPath, has_fault: bool, plant: &Plant) {
        let Series { element, parameter, tracker: Some(tracker), .. } = &self.series.all[at] else { return };
        let message = match path.waits_until {
            Some(until) => format!(
                "The last reading of {parameter} on {element} is past a level, and waits for a second one. If none has \
                 come by {}, it is believed.",
                format_time(until, &plant.zone)
            ),
            None if tracker.begins_to_stick() && !has_fault => format!(
                "The last readings of {parameter} on {element} are exactly equal, which is unusual for it. They clear \
                 no alert. If that goes on, check the sensor."
            ),
            None => return,
        };
        self.notices.report(Notice::UNCONFIRMED_READING, Some((element, parameter)), message, None, &mut Vec::new());
    }

    /// Names a reading that was believed for want of a second one, and that the next has contradicted.
    fn review_previous(
        &mut self,
        at: usize,
        path: &DegradationPath,
        settings: &ParameterSettings,
        plant: &Plant,
        out: &mut Outputs,
    ) {
        let is_past = |value| {
            Thresholds::new(settings, path.first.value, value).is_some_and(|each| each.levels_reached(value) > 0)
        };
        let was_left_out = |time: Time| path.last().time > time && path.samples.iter().all(|each| each.time != time);
        let Some(lone) = path.previous.filter(|each| path.is_sparse && is_past(each.value) && was_left_out(each.time))
        else {
            return;
        };
        let Series { element, parameter, .. } = &self.series.all[at];
        let message = format!(
            "{parameter} on {element} read {} on {}, and was back at the next reading. That one reading is left out of \
             the forecast. Check it for a typing mistake.",
            format_quantity(lone.value, settings.unit.as_deref()),
            format_time(lone.time, &plant.zone)
        );
        self.report(LONE_READING, Some(at), message, lone.time, out);
    }

    fn review_unit(&mut self, at: usize, out: &mut Outputs) {
        let Series { element, parameter, tracker: Some(tracker), .. } = &self.series.all[at] else { return };
        let (settings, name) = (&tracker.spec.settings, Some((element, &**parameter)));
        let found =
            tracker.present_value().and_then(|(value, is_used)| Some((value, unit_factor(settings, value)?, is_used)));
        // A small value is also what a standstill gives.
        let Some((value, factor, is_used)) =
            found.filter(|(value, factor, _)| *factor > 1.0 || tracker.has_always_been_near(*value))
        else {
            return self.notices.set(WRONG_UNIT, name, false, &mut out.notices);
        };
        let unit = settings.unit.as_ref().map_or(String::new(), |unit| format!(" in {unit}"));
        let message = format!(
            "{parameter} on {element} reads {}, about {} times too {} for its levels{unit}. It is probably in another \
             unit. {}Set `scale = {}` in its mapping, or change the levels.",
            format_number(value),
            format_number(factor.max(1.0 / factor)),
            if factor > 1.0 { "large" } else { "small" },
            if is_used { "" } else { "Such readings are left out. " },
            1.0 / factor,
        );
        self.notices.report(WRONG_UNIT, name, message, None, &mut out.notices);
    }

    /// Raises the notice about a flaw at `time`. `series` is the index of the parameter that it concerns.
    fn report(&mut self, kind: &str, series: Option<usize>, message: String, time: Time, out: &mut Outputs) {
        let name = series.map(|at| (&self.series.all[at].element, &*self.series.all[at].parameter));
        self.notices.report(kind, name, message, Some(time + NOTICE_LIFE), &mut out.notices);
        self.needs_evaluation |= series.is_none();
    }
}
