//! The notices about a parameter's readings: steps, units, and values that are not believed.

use wearline_schemas::Notice;
use wearline_schemas::plant::ParameterSettings;

use super::{Machine, Outputs};
use crate::format::{format_number, format_quantity, format_time};
use crate::plant::Plant;
use crate::plausibility::StepCause;
use crate::plausibility::values::unit_factor;
use crate::series::Series;
use crate::wear::{Assessment, DegradationPath, MIN_NOISE_WINDOWS, Sample};

const CALIBRATION_OFFSET: &str = "calibration_offset";
pub(super) const IMPLAUSIBLE_RECOVERY: &str = "implausible_recovery";
const LONE_READING: &str = "lone_reading";
const STANDSTILL_READINGS: &str = "standstill_readings";
pub(super) const UNEXPLAINED_STEP: &str = "unexplained_step";
const WRONG_UNIT: &str = "wrong_unit";

/// A value stands apart from another beyond this share of the span.
const APART_SPAN: f64 = 0.25;

impl Machine {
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
            StepCause::Unknown if tracker.usually_varies() && !is_only_watched(&tracker.spec.settings) => (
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
        self.waits_until = assessments
            .iter()
            .filter_map(|each| each.path.as_ref()?.waits_until)
            .chain(self.alerts.delayed_until())
            .min();
        self.notices.remove_all(Notice::UNCONFIRMED_READING);
        for assessment in assessments {
            let found = self.series.search(&assessment.element, &assessment.figures.parameter).ok();
            if let Some((at, path)) = found.zip(assessment.path.as_ref()) {
                self.withdraw_passing_step(at, path, out);
                self.review_start_up(at, path, &assessment.spec.settings, out);
                self.review_newest(at, path, assessment.figures.stale, plant);
                self.review_recovery(at, path, &assessment.spec.settings, out);
                self.review_previous(at, path, &assessment.spec.settings, plant, out);
            }
        }
        (0..self.series.all.len()).for_each(|at| self.review_unit(at, out));
    }

    /// A life's first night looks like a step until the days show a cycle, and so does an excursion until it ends.
    fn withdraw_passing_step(&mut self, at: usize, path: &DegradationPath, out: &mut Outputs) {
        let sizes = || path.steps.iter().filter(|step| step.cause == StepCause::Unknown).map(|step| step.size);
        let largest = sizes().map(f64::abs).fold(0.0, f64::max);
        if sizes().sum::<f64>().abs() < 0.2 * largest || largest == 0.0 && !path.peaks.is_empty() {
            let Series { element, parameter, .. } = &self.series.all[at];
            self.notices.set(UNEXPLAINED_STEP, Some((element, parameter)), false, &mut out.notices);
        }
    }

    fn review_start_up(&mut self, at: usize, path: &DegradationPath, settings: &ParameterSettings, out: &mut Outputs) {
        if settings.start_up.is_none() || path.levels_reached(settings, path.trusted) == 0 {
            return;
        }
        let Series { element, parameter, .. } = &self.series.all[at];
        if self.timeline.present().operating == self.timeline.now() - self.timeline.origin() {
            let message = format!(
                "{parameter} on {element} is past a level. It has `start_up`, but no stop of this machine is known, so \
                 no start is left out. Send its states, or set its shifts."
            );
            self.report(STANDSTILL_READINGS, Some(at), message, path.newest_reading, out);
        }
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
            None if path.has_just_stepped && !path.is_at_standstill && tracker.usually_varies() => format!(
                "{parameter} on {element} has just jumped. The next readings will show whether it stays there. If the \
                 sensor or the element was worked on, enter that."
            ),
            None => return,
        };
        self.notices.report(Notice::UNCONFIRMED_READING, Some((element, parameter)), message, None, &mut Vec::new());
    }

    /// Explains why a value that has come back from a level is not taken for a cure, or why a stop raises an alert.
    fn review_recovery(&mut self, at: usize, path: &DegradationPath, settings: &ParameterSettings, out: &mut Outputs) {
        let Series { element, parameter, .. } = &self.series.all[at];
        let is_past = |sample: &Sample| path.levels_reached(settings, sample.value) > 0;
        let last = path.last();
        let value = || format_quantity(last.value, settings.unit.as_deref());
        if path.is_at_standstill {
            let running = path.samples.iter().rfind(|each| self.timeline.runs_at(each.time, &self.profile));
            let stands_apart = |running: &Sample| {
                let span = path.thresholds(settings).map_or(f64::INFINITY, |thresholds| thresholds.span());
                is_past(running) != is_past(&last) && (running.value - last.value).abs() > APART_SPAN * span
            };
            if running.is_some_and(stands_apart) {
                let message = format!(
                    "{parameter} on {element} reads {} at standstill, far from its value while the machine runs. Such \
                     readings clear no alert, but they can raise one, and they spoil the forecast. Set `running_only = \
                     true` for it.",
                    value()
                );
                self.report(STANDSTILL_READINGS, Some(at), message, last.time, out);
            }
        } else if path.is_beyond_new && path.known_crossing.is_some() && path.peaks.is_empty() {
            let message = format!(
                "{parameter} on {element} has gone from past its level to {}, which is far better than new. Its alerts \
                 stay open. Check the sensor. If the element was replaced, enter that.",
                value()
            );
            self.notices.report(IMPLAUSIBLE_RECOVERY, Some((element, parameter)), message, None, &mut out.notices);
        } else {
            self.notices.set(IMPLAUSIBLE_RECOVERY, Some((element, parameter)), false, &mut out.notices);
        }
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
        let is_past = |value| path.levels_reached(settings, value) > 0;
        // A life's first readings have no noise to compare with, so they too are believed at once.
        let was_believed = path.is_sparse || path.samples.len() <= MIN_NOISE_WINDOWS;
        let span = path.thresholds(settings).map_or(f64::INFINITY, |thresholds| thresholds.span());
        let stands_out = |lone: &Sample| {
            let mut others = path.samples.iter().rev().filter(|each| each.time != lone.time).take(2);
            path.last().time > lone.time
                && others.all(|each| !is_past(each.value) && (each.value - lone.value).abs() > APART_SPAN * span)
        };
        let Some(lone) = path.previous.filter(|each| was_believed && is_past(each.value) && stands_out(each)) else {
            return;
        };
        let Series { element, parameter, .. } = &self.series.all[at];
        let message = format!(
            "{parameter} on {element} read {} on {}, and was back at the next reading. Check that reading for a typing \
             mistake.",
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
}

/// A parameter with no levels has no wear for a step to change. The alert `anomaly` reports its steps.
fn is_only_watched(settings: &ParameterSettings) -> bool {
    settings.anomaly && !settings.has_levels()
}
