//! The work that wear, failure rates and tasks call for, and which of it comes first.

use wearline_models::wear::{Interval, earliest_of};
use wearline_schemas::plant::IntensityAlert;
use wearline_schemas::{Action, Basis, Span, Time};

use crate::alerts::{due_by_intensity, suspect, work_for};
use crate::context::MachineContext;
use crate::format::{format_quantity, format_time, imperative};
use crate::name::Name;
use crate::plant::Plant;
use crate::tasks::ScheduledTask;
use crate::timeline::FailureHistory;
use crate::wear::Assessment;

/// Used in place of an interval's bound that is too far off to have a date.
const UNDATED_HOURS: f64 = 1e6;

/// Work that is due, and why.
#[derive(Clone, Copy)]
pub(super) struct DueWork<'a> {
    pub due: Time,
    pub earliest: Option<Time>,
    pub latest: Option<Time>,
    /// The date to plan for. It is never after `due`.
    pub act_by: Time,
    pub action: Action,
    pub element: Option<&'a Name>,
    cause: Cause<'a>,
}

#[derive(Clone, Copy)]
enum Cause<'a> {
    Wear(&'a Assessment),
    Intensity,
    Task(&'a ScheduledTask<'a>),
}

impl<'a> DueWork<'a> {
    fn of_wear(assessment: &'a Assessment) -> Option<DueWork<'a>> {
        let (figures, action) = (&assessment.figures, assessment.spec.settings.work);
        let (due, earliest, latest) = (figures.due?, figures.earliest, figures.latest);
        let (act_by, element) = (figures.act_by.unwrap_or(due).min(due), Some(&assessment.element));
        Some(DueWork { due, earliest, latest, act_by, action, element, cause: Cause::Wear(assessment) })
    }

    fn of_intensity(
        history: &FailureHistory,
        element: Option<&'a Name>,
        context: &MachineContext,
    ) -> Option<DueWork<'a>> {
        let ((due, earliest, latest), action) = (due_by_intensity(history, context)?, work_for(history, context));
        Some(DueWork { due, earliest, latest, act_by: due, action, element, cause: Cause::Intensity })
    }

    /// A task's date is set by a rule, so its interval has no width.
    fn of_task(scheduled: &'a ScheduledTask<'a>) -> Option<DueWork<'a>> {
        let (due, action, element) = (scheduled.due?, scheduled.task.work, scheduled.task.element.as_ref());
        let (earliest, latest) = (Some(due), Some(due));
        Some(DueWork { due, earliest, latest, act_by: due, action, element, cause: Cause::Task(scheduled) })
    }

    /// The one to act on first. Its `due` becomes the earliest of all, with an interval that allows for any of them
    /// coming first.
    pub(super) fn first_of(all: &[DueWork<'a>], now: Time) -> Option<DueWork<'a>> {
        let DueWork { due, earliest, latest, .. } = *all.iter().min_by_key(|work| work.due)?;
        let first = DueWork { due, earliest, latest, ..*all.iter().min_by_key(|work| (work.act_by, work.due))? };
        if all.len() == 1 || earliest.is_none() {
            return Some(first);
        }
        let hours = |time: Time| (time - now).hours();
        let interval = |work: &DueWork| Interval {
            due: hours(work.due),
            earliest: hours(work.earliest.unwrap_or(work.due)),
            latest: work.latest.map_or(UNDATED_HOURS, hours),
        };
        let joint = earliest_of(&all.iter().map(interval).collect::<Vec<_>>())?;
        let date =
            |hours: f64| (now + Span::from_hours(hours) + Span::from_micros(500_000)).floor(Span::from_seconds(1));
        let latest = (joint.latest < 0.4 * UNDATED_HOURS).then(|| date(joint.latest).max(due));
        Some(DueWork { earliest: Some(date(joint.earliest).min(due)), latest, ..first })
    }

    pub(super) fn basis(&self) -> Basis {
        match self.cause {
            Cause::Wear(_) => Basis::Wear,
            Cause::Intensity => Basis::Intensity,
            Cause::Task(_) => Basis::Task,
        }
    }

    pub(super) fn verdict(&self, plant: &Plant, now: Time) -> String {
        let what = format!("{} {}", imperative(self.action), self.element.map_or("the machine", |name| name));
        let (date, is_ahead) = (format_time(self.act_by, &plant.zone), self.act_by > now);
        let assessment = match self.cause {
            Cause::Wear(assessment) => assessment,
            Cause::Task(scheduled) => return scheduled.advice(now, &plant.zone),
            Cause::Intensity if is_ahead => return format!("{what} by {date}: its failure rate is rising."),
            Cause::Intensity => return format!("{what} now: its rising failure rate has called for it since {date}."),
        };
        let (figures, parameter) = (&assessment.figures, &assessment.figures.parameter);
        let level = assessment.thresholds.map_or_else(
            || "its level".to_owned(),
            |thresholds| format_quantity(thresholds.maintain_at, figures.unit.as_deref()),
        );
        let due = figures.due.unwrap_or(self.act_by);
        let expected = format_time(due, &plant.zone);
        match (is_ahead, due) {
            (true, due) if due == self.act_by => format!("{what} by {date}, when {parameter} reaches {level}."),
            (true, _) => {
                format!("{what} by {date}, when {parameter} may reach {level}. That is expected on {expected}.")
            }
            (false, due) if due > now => {
                format!("{what} now: {parameter} may reach {level} at any time. That is expected on {expected}.")
            }
            (false, _) => format!("{what} now: {parameter} was due at {level} on {expected}."),
        }
    }
}

/// Sorted by element.
pub(super) fn due_work<'a>(
    assessments: &'a [Assessment],
    tasks: &'a [ScheduledTask<'a>],
    context: &MachineContext<'a>,
) -> Vec<DueWork<'a>> {
    let statistics = &context.clocks.timeline.present().statistics;
    let mut all: Vec<DueWork> = assessments.iter().filter_map(DueWork::of_wear).collect();
    all.extend(
        statistics.in_service().filter_map(|(name, history)| DueWork::of_intensity(history, Some(name), context)),
    );
    // The machine's own date counts where no element's explains it.
    let is_explained = all.iter().any(|work| work.basis() == Basis::Intensity);
    if !is_explained && let Some(mut work) = DueWork::of_intensity(&statistics.machine, None, context) {
        work.element = match context.profile.intensity.alert {
            IntensityAlert::Change => suspect(context).and_then(|suspect| suspect.element),
            rule => statistics
                .suspects(rule, context.clocks.timeline.present().operating.hours())
                .first()
                .map(|first| first.0),
        };
        all.push(work);
    }
    all.extend(tasks.iter().filter_map(DueWork::of_task));
    all.sort_by_key(|work| work.element);
    all
}
