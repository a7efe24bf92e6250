//! An entry and its versions, in words.

use jiff::tz::TimeZone;
use maud::{Markup, html};
use wearline_schemas::{Body, Event, EventType, Quality, StopKind, Time};

use super::format;
use crate::entries::{Entry, Step, StepKind};

/// Of an entry with more steps, the first and the latest are shown.
const MAX_STEPS: usize = 20;

pub(crate) fn type_name(event_type: EventType) -> &'static str {
    match event_type {
        EventType::Maintenance => "Work",
        EventType::Stop => "Stops",
        EventType::Usage => "Meter readings",
        _ => "Measurements",
    }
}

pub(crate) fn step_name(kind: StepKind) -> &'static str {
    match kind {
        StepKind::Entered => "Entered",
        StepKind::Corrected => "Corrected",
        StepKind::Withdrawn => "Withdrawn",
        StepKind::Restored => "Restored",
    }
}

/// What an event says, such as "Replace · belt · cost 250". Numbers are not rounded, since people check them here.
fn facts(event: &Event<'_>) -> String {
    let owned = |text: Option<&str>| text.map(str::to_owned);
    let parts = match event.body {
        Body::Reading { element, parameter, value, quality } => {
            let quality = (quality == Quality::Bad).then_some("bad quality");
            vec![owned(Some(element)), Some(format!("{parameter} {value}")), owned(quality)]
        }
        Body::Maintenance { action, element, parameter, task } => vec![
            Some(format::capitalised(action.as_str())),
            owned(element.or(Some("all elements"))),
            owned(parameter),
            task.map(|task| format!("task {task}")),
            event.details.cost.map(|cost| format!("cost {cost}")),
        ],
        Body::Stop { end, kind, element, reason } => {
            let name = match kind {
                StopKind::Failure => "Breakdown",
                StopKind::Planned => "Planned stop",
                StopKind::Idle => "Idle",
            };
            let length = end.map_or_else(|| "no end".to_owned(), |end| length(event.time, end));
            vec![owned(Some(name)), owned(element), Some(length), owned(reason)]
        }
        Body::Usage { value } => vec![Some(format!("Meter {value}"))],
        _ => vec![Some(format::capitalised(event.event_type().as_str()))],
    };
    parts.into_iter().flatten().collect::<Vec<_>>().join(" · ")
}

fn length(start: Time, end: Time) -> String {
    let hours = (end - start).hours();
    match (hours * 60.0).round() as i64 {
        minutes @ 60..2_880 if minutes % 60 > 0 => format!("{} h {} min", minutes / 60, minutes % 60),
        _ => format::duration(hours),
    }
}

fn when(event: &Event<'_>, zone: &TimeZone) -> String {
    match event.details.date_only {
        true => zone.to_datetime(event.time.into()).strftime("%-d %b %Y").to_string(),
        false => format::time(event.time, zone),
    }
}

/// The facts and their time.
pub(crate) fn summary(event: &Event<'_>, zone: &TimeZone) -> Markup {
    html! { bdi { (facts(event)) } ", " (when(event, zone)) }
}

pub(crate) fn entry(entry: &Entry<'_>, zone: &TimeZone) -> Markup {
    let (event, skipped) = (entry.latest(), entry.steps.len().saturating_sub(MAX_STEPS));
    html! {
        div.title {
            @if entry.current().is_some() { strong { bdi { (facts(event)) } } } @else { s { bdi { (facts(event)) } } }
            @match entry.last_kind() {
                _ if entry.current().is_none() => span.badge.critical { "withdrawn" },
                StepKind::Entered => {},
                StepKind::Restored => span.badge.muted { "restored" },
                StepKind::Corrected | StepKind::Withdrawn => span.badge.warning { "corrected" },
            }
            time datetime=(event.time) { (when(event, zone)) }
        }
        ol {
            (step(&entry.steps[0], entry.steps.len() > 1, zone))
            @if skipped > 0 { li { (format::count(skipped, "more change")) } }
            @for each in &entry.steps[1 + skipped..] { (step(each, true, zone)) }
        }
    }
}

fn step(step: &Step<'_>, shows_facts: bool, zone: &TimeZone) -> Markup {
    let details = step.event.details;
    html! {
        li {
            (step_name(step.kind))
            @if let Some(by) = details.by { " by " bdi { (by) } }
            @if let Some(arrival) = details.sequence.and_then(Time::from_micros) { " on " (format::time(arrival, zone)) }
            @if shows_facts && step.kind != StepKind::Withdrawn { ": " (summary(&step.event, zone)) }
            @if let Some(note) = details.note { " — " q { bdi { (note) } } }
            @if !step.is_archived { " (not archived yet)" }
        }
    }
}
