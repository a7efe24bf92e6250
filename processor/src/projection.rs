//! Builds a machine's projection: each element's figures, their ranking, and the verdict.

use std::collections::BTreeMap;

use wearline_models::wear::{Interval, earliest_of};
use wearline_schemas::plant::{Clock, IntensityAlert};
use wearline_schemas::{
    Action, Basis, Chart, ElementProjection, Notice, Projection, Reliability, Rule, Span, Status, Time, content_id,
};

use crate::alerts::{AlertStates, due_by_intensity, suspect, work_for};
use crate::context::MachineContext;
use crate::format::{format_quantity, format_time, imperative};
use crate::hash::stable_bytes;
use crate::name::Name;
use crate::plant::Plant;
use crate::status::{NoDate, add_status};
use crate::timeline::FailureHistory;
use crate::wear::Assessment;

/// Used in place of an interval's bound that is too far off to have a date.
const UNDATED_HOURS: f64 = 1e6;

/// Work that is due, and why.
#[derive(Clone, Copy)]
struct DueTask<'a> {
    due: Time,
    earliest: Option<Time>,
    latest: Option<Time>,
    work: Action,
    element: Option<&'a Name>,
    /// `None` if the cause is the failure rate.
    wear: Option<&'a Assessment>,
}

impl<'a> DueTask<'a> {
    fn of_wear(assessment: &'a Assessment) -> Option<DueTask<'a>> {
        let (figures, work) = (&assessment.figures, assessment.spec.settings.work);
        let (due, earliest, latest) = (figures.due?, figures.earliest, figures.latest);
        Some(DueTask { due, earliest, latest, work, element: Some(&assessment.element), wear: Some(assessment) })
    }

    fn of_intensity(
        history: &FailureHistory,
        element: Option<&'a Name>,
        context: &MachineContext,
    ) -> Option<DueTask<'a>> {
        let (due, earliest, latest) = due_by_intensity(history, context)?;
        Some(DueTask { due, earliest, latest, work: work_for(history, context), element, wear: None })
    }

    /// The first of several, with an interval that allows for any of them coming first.
    fn first_of(tasks: &[DueTask<'a>], now: Time) -> Option<DueTask<'a>> {
        let first = *tasks.iter().min_by_key(|task| task.due)?;
        if tasks.len() == 1 || first.earliest.is_none() {
            return Some(first);
        }
        let hours = |time: Time| (time - now).hours();
        let interval = |task: &DueTask| Interval {
            due: hours(task.due),
            earliest: hours(task.earliest.unwrap_or(task.due)),
            latest: task.latest.map_or(UNDATED_HOURS, hours),
        };
        let joint = earliest_of(&tasks.iter().map(interval).collect::<Vec<_>>())?;
        let date =
            |hours: f64| (now + Span::from_hours(hours) + Span::from_micros(500_000)).floor(Span::from_seconds(1));
        let latest = (joint.latest < 0.4 * UNDATED_HOURS).then(|| date(joint.latest).max(first.due));
        Some(DueTask { earliest: Some(date(joint.earliest).min(first.due)), latest, ..first })
    }

    fn basis(&self) -> Basis {
        if self.wear.is_some() { Basis::Wear } else { Basis::Intensity }
    }

    fn verdict(&self, plant: &Plant, now: Time) -> String {
        let (work, what) = (imperative(self.work), self.element.map_or("the machine", |name| name));
        let date = format_time(self.due, &plant.zone);
        let cause = self.wear.and_then(|assessment| {
            Some((
                &assessment.figures.parameter,
                format_quantity(assessment.thresholds?.maintain_at, assessment.figures.unit.as_deref()),
            ))
        });
        match (cause, self.due > now) {
            (Some((parameter, level)), true) => format!("{work} {what} by {date}, when {parameter} reaches {level}."),
            (Some((parameter, level)), false) => {
                format!("{work} {what} now: {parameter} was due at {level} on {date}.")
            }
            (None, true) => format!("{work} {what} by {date}: its failure rate is rising."),
            (None, false) => format!("{work} {what} now: its rising failure rate has called for it since {date}."),
        }
    }
}

pub(crate) fn project(
    machine: &str,
    assessments: Vec<Assessment>,
    alerts: &AlertStates,
    notices: Vec<Notice>,
    usage: Option<f64>,
    plant: &Plant,
    context: &MachineContext,
) -> Projection {
    let (statistics, now) = (&context.clocks.timeline.present().statistics, context.clocks.now);
    let tasks = tasks(&assessments, context);
    let firsts =
        tasks.chunk_by(|one, next| one.element == next.element).filter_map(|tasks| DueTask::first_of(tasks, now));
    let firsts: Vec<DueTask> = firsts.collect();
    let first = DueTask::first_of(&firsts, now);
    let mut projection = Projection {
        machine: machine.to_owned(),
        time: now,
        due: first.map(|task| task.due),
        earliest: first.and_then(|task| task.earliest),
        latest: first.and_then(|task| task.latest),
        element: first.and_then(|task| task.element).map(|name| name.to_string()),
        basis: first.map(|task| task.basis()),
        verdict: first.map(|task| task.verdict(plant, now)),
        reliability: reliability(&statistics.machine, None, context),
        usage,
        notices,
        alerts: alerts.open().map(|(_, alert)| alert.clone()).collect(),
        ..Projection::default()
    };
    let mut elements: BTreeMap<Name, ElementProjection> = BTreeMap::new();
    let no_failures = FailureHistory::default();
    for name in statistics.elements.keys().chain(assessments.iter().map(|assessment| &assessment.element)) {
        elements.entry(name.clone()).or_insert_with(|| {
            let task = firsts.binary_search_by_key(&Some(name), |task| task.element).ok().map(|at| firsts[at]);
            element(name, task, reliability(statistics.elements.get(name).unwrap_or(&no_failures), Some(name), context))
        });
    }
    let mut reasons = BTreeMap::new();
    for assessment in assessments {
        let reason = NoDate::of(&assessment);
        let known = reasons.entry(assessment.element.clone()).or_insert((reason, assessment.figures.parameter.clone()));
        if reason < known.0 {
            *known = (reason, assessment.figures.parameter.clone());
        }
        elements.entry(assessment.element).and_modify(|element| element.parameters.push(assessment.figures));
    }
    projection.elements = elements.into_values().collect();
    add_status(&mut projection, &reasons, context.profile.horizon);
    projection
        .elements
        .sort_by(|one, other| urgency(one).partial_cmp(&urgency(other)).unwrap_or(std::cmp::Ordering::Equal));
    add_symptom_verdict(&mut projection, alerts, plant);
    projection.id = projection_id(&projection);
    projection
}

/// A hash of the content. `projection.id` must still be empty.
fn projection_id(projection: &Projection) -> String {
    content_id(&[&stable_bytes(projection, 2048)])
}

/// Sorted by element.
fn tasks<'a>(assessments: &'a [Assessment], context: &MachineContext<'a>) -> Vec<DueTask<'a>> {
    let statistics = &context.clocks.timeline.present().statistics;
    let mut tasks: Vec<DueTask> = assessments.iter().filter_map(DueTask::of_wear).collect();
    tasks.extend(
        statistics.elements.iter().filter_map(|(name, history)| DueTask::of_intensity(history, Some(name), context)),
    );
    // The machine's own date counts where no element's explains it.
    let is_explained = tasks.iter().any(|task| task.wear.is_none());
    if !is_explained && let Some(mut task) = DueTask::of_intensity(&statistics.machine, None, context) {
        task.element = match context.profile.intensity.alert {
            IntensityAlert::Change => suspect(context).and_then(|suspect| suspect.element),
            rule => statistics
                .suspects(rule, context.clocks.timeline.present().operating.hours())
                .first()
                .map(|first| first.0),
        };
        tasks.push(task);
    }
    tasks.sort_by_key(|task| task.element);
    tasks
}

fn element(name: &str, task: Option<DueTask>, reliability: Reliability) -> ElementProjection {
    ElementProjection {
        element: name.to_owned(),
        due: task.map(|task| task.due),
        earliest: task.and_then(|task| task.earliest),
        latest: task.and_then(|task| task.latest),
        basis: task.map(|task| task.basis()),
        work: task.map(|task| task.work.as_str().to_owned()),
        reliability,
        ..ElementProjection::default()
    }
}

/// The critical come first, then those with a date, then the most worn, then those that fail the most.
fn urgency(element: &ElementProjection) -> impl PartialOrd {
    let wear = element.parameters.iter().filter_map(|parameter| parameter.wear).fold(0.0, f64::max);
    (
        element.status != Status::Critical,
        element.due.unwrap_or(Time::MAX),
        -wear,
        std::cmp::Reverse(element.reliability.failures),
    )
}

/// A present fault takes priority over future work. Of several faults, the one that needs the largest work is named.
fn add_symptom_verdict(projection: &mut Projection, alerts: &AlertStates, plant: &Plant) {
    let faults = alerts.open().filter(|(key, _)| key.rule == Rule::Symptom).filter_map(|(key, _)| {
        let rules = plant.symptoms_of(&projection.machine, key.element?);
        Some((key.element?, rules.into_iter().find(|rule| Some(rule.name.as_str()) == key.name)?))
    });
    let Some((name, rule)) = faults.min_by_key(|(_, rule)| rule.verdict) else { return };
    if let Some(element) = projection.elements.iter_mut().find(|element| element.element == name) {
        element.work.get_or_insert_with(|| rule.verdict.as_str().to_owned());
    }
    if projection.due.is_none_or(|due| due > projection.time) {
        projection.verdict =
            Some(format!("{} {name} now: it shows the signs of {}.", imperative(rule.verdict), rule.name));
    }
}

fn reliability(history: &FailureHistory, element: Option<&str>, context: &MachineContext) -> Reliability {
    let downtime_state = context.clocks.timeline.present();
    let losses = downtime_state.losses(history, element);
    let (operating_hours, downtime_hours) = (downtime_state.operating.hours(), losses.downtime.hours());
    let (chart, shape) = (history.intensity.chart(), history.intensity.shape(operating_hours));
    let ratio = |part: f64, whole: f64| (whole > 0.0).then(|| part / whole);
    Reliability {
        failures: history.failures,
        micro_stops: losses.micro_stops,
        operating_hours,
        downtime_hours,
        mtbf_hours: ratio(operating_hours, history.failures as f64).filter(|hours| *hours > 0.0),
        mttr_hours: ratio(losses.repair_time.hours(), losses.repairs as f64),
        availability: ratio(operating_hours, operating_hours + downtime_hours),
        windowed_per_hour: history.windowed_per_hour(downtime_state.operating, context.profile.intensity.window),
        beta: shape.map(|shape| shape.beta),
        trend: shape.map(|shape| shape.trend.as_str().to_owned()),
        chart: Chart {
            per_hour: chart.per_hour,
            mean: chart.mean,
            moving_range: chart.moving_range,
            ucl: chart.ucl,
            due: chart.due_hours.and_then(|hours| context.clocks.date(Clock::Operating, hours)),
        },
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_projection_from_release_1_keeps_its_id() {
        let mut projection: Projection =
            serde_json::from_str(include_str!("../tests/fixtures/busy-projection-1.json")).unwrap();
        let published = std::mem::take(&mut projection.id);
        assert_eq!(projection_id(&projection), published);
    }
}
