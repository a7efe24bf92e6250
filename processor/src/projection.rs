//! Builds a machine's projection: each element's figures, their ranking, and the verdict.

mod due_work;

use std::collections::BTreeMap;

use wearline_schemas::plant::Clock;
use wearline_schemas::{Chart, ElementProjection, Notice, Projection, Reliability, Rule, Status, Time, content_id};

use crate::alerts::AlertStates;
use crate::context::MachineContext;
use crate::format::{format_time, imperative};
use crate::hash::stable_bytes;
use crate::name::Name;
use crate::plant::Plant;
use crate::status::{Reasons, add_status};
use crate::tasks::{failure_chance, schedule};
use crate::timeline::FailureHistory;
use crate::wear::Assessment;
use due_work::{DueWork, due_work};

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
    if let Some(since) = statistics.machine.retired {
        let mut projection = Projection {
            machine: machine.to_owned(),
            time: now,
            // Release 1's Avro schema and the archive have no `retired`, so this holds the exact time.
            verdict: Some(format!("{}{since}.", Projection::RETIRED_VERDICT)),
            reliability: reliability(&statistics.machine, None, context),
            usage,
            notices,
            no_date: Some(Projection::RETIRED_NO_DATE.to_owned()),
            retired: Some(since),
            ..Projection::default()
        };
        projection.reliability.chart.due = None;
        return Projection { id: projection_id(&projection), ..projection };
    }
    let tasks = schedule(context);
    let all_work = due_work(&assessments, &tasks, context);
    let by_element = all_work.chunk_by(|one, next| one.element == next.element);
    let firsts: Vec<DueWork> = by_element.filter_map(|work| DueWork::first_of(work, now)).collect();
    let first = DueWork::first_of(&firsts, now);
    let mut projection = Projection {
        machine: machine.to_owned(),
        time: now,
        due: first.map(|work| work.due),
        earliest: first.and_then(|work| work.earliest),
        latest: first.and_then(|work| work.latest),
        act_by: first.map(|work| work.act_by),
        element: first.and_then(|work| work.element).map(|name| name.to_string()),
        basis: first.map(|work| work.basis()),
        verdict: first.map(|work| work.verdict(plant, now)),
        reliability: reliability(&statistics.machine, None, context),
        usage,
        notices,
        alerts: alerts.open().map(|(_, alert)| alert.clone()).collect(),
        ..Projection::default()
    };
    let assessed: BTreeMap<&Name, &[Assessment]> =
        assessments.chunk_by(|one, next| one.element == next.element).map(|own| (&own[0].element, own)).collect();
    let with_tasks = tasks.iter().filter_map(|each| each.task.element.as_ref());
    let mut elements: BTreeMap<Name, ElementProjection> = BTreeMap::new();
    let no_failures = FailureHistory::default();
    for name in statistics.in_service().map(|(name, _)| name).chain(assessed.keys().copied()).chain(with_tasks) {
        elements.entry(name.clone()).or_insert_with(|| {
            let work = firsts.binary_search_by_key(&Some(name), |work| work.element).ok().map(|at| firsts[at]);
            let history = statistics.elements.get(name).unwrap_or(&no_failures);
            let own = assessed.get(name).copied().unwrap_or_default();
            let failure_chance = failure_chance(machine, name, own, plant, context);
            ElementProjection { failure_chance, ..element(name, work, reliability(history, Some(name), context)) }
        });
    }
    let mut reasons = Reasons::default();
    for scheduled in &tasks {
        reasons.add_task(scheduled);
        if let Some(element) = scheduled.task.element.as_ref().and_then(|name| elements.get_mut(name)) {
            element.tasks.push(scheduled.figures());
        }
    }
    elements.values_mut().for_each(|element| element.tasks.sort_by_key(|task| task.due.unwrap_or(Time::MAX)));
    for assessment in assessments {
        reasons.add_parameter(machine, &assessment, plant);
        elements.entry(assessment.element).and_modify(|element| element.parameters.push(assessment.figures));
    }
    projection.elements = elements.into_values().collect();
    add_status(&mut projection, &reasons, context.profile.horizon);
    projection
        .elements
        .sort_by(|one, other| urgency(one).partial_cmp(&urgency(other)).unwrap_or(std::cmp::Ordering::Equal));
    add_anomaly_verdict(&mut projection, plant);
    add_symptom_verdict(&mut projection, alerts, plant);
    projection.id = projection_id(&projection);
    projection
}

/// A hash of the content. `projection.id` must still be empty.
fn projection_id(projection: &Projection) -> String {
    content_id(&[&stable_bytes(projection, 2048)])
}

fn element(name: &str, work: Option<DueWork>, reliability: Reliability) -> ElementProjection {
    ElementProjection {
        element: name.to_owned(),
        due: work.map(|work| work.due),
        earliest: work.and_then(|work| work.earliest),
        latest: work.and_then(|work| work.latest),
        act_by: work.map(|work| work.act_by),
        basis: work.map(|work| work.basis()),
        work: work.map(|work| work.action.as_str().to_owned()),
        reliability,
        ..ElementProjection::default()
    }
}

/// The critical come first, then those with a date, then the most worn, then those that fail the most.
fn urgency(element: &ElementProjection) -> impl PartialOrd {
    let wear = element.parameters.iter().filter_map(|parameter| parameter.wear).fold(0.0, f64::max);
    (
        element.status != Status::Critical,
        element.act_by.unwrap_or(Time::MAX),
        -wear,
        std::cmp::Reverse(element.reliability.failures),
    )
}

fn is_due_now(projection: &Projection) -> bool {
    projection.act_by.is_some_and(|date| date <= projection.time)
}

/// Abnormal readings take priority over future work, unless an alert already asks for work on that element. Of several
/// elements, the one that became abnormal first is named.
fn add_anomaly_verdict(projection: &mut Projection, plant: &Plant) {
    let of_rule = |rule| projection.alerts.iter().filter(move |alert| alert.rule == rule);
    let unexplained = of_rule(Rule::Anomaly).filter(|alert| {
        !of_rule(Rule::MaintenanceDue).any(|due| due.element == alert.element && due.parameter.is_some())
    });
    let first = unexplained.min_by_key(|alert| alert.time);
    if let Some(alert) = first.filter(|_| !is_due_now(projection)) {
        let (what, since) = (alert.element.as_deref().unwrap_or("the machine"), format_time(alert.time, &plant.zone));
        projection.verdict = Some(format!("Inspect {what}: its readings have been abnormal since {since}."));
    }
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
    if !is_due_now(projection) {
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
    fn an_anomaly_gives_the_verdict_unless_work_is_due_now() {
        let alert = r#"{"id": "", "machine": "m", "element": "bearing", "time": "1970-01-01T00:00:00Z",
            "rule": "anomaly", "state": "raised", "severity": "warning", "message": ""}"#;
        let plant = Plant::new(Default::default(), Default::default(), None).unwrap();
        let verdict = |act_by| {
            let alerts = vec![serde_json::from_str(alert).unwrap()];
            let mut projection = Projection { act_by, alerts, time: Time::EPOCH, ..Projection::default() };
            add_anomaly_verdict(&mut projection, &plant);
            projection.verdict
        };
        let inspect = Some("Inspect bearing: its readings have been abnormal since 1970-01-01 00:00 UTC.".to_owned());
        assert_eq!([None, Some(Time::MAX), Some(Time::EPOCH)].map(verdict), [inspect.clone(), inspect, None]);
    }

    #[test]
    fn a_projection_from_release_1_keeps_its_id() {
        let mut projection: Projection =
            serde_json::from_str(include_str!("../tests/fixtures/busy-projection-1.json")).unwrap();
        let published = std::mem::take(&mut projection.id);
        assert_eq!(projection_id(&projection), published);
    }
}
