//! What a form asks before it takes an entry that may be a mistake.

use std::time::Duration;

use wearline_schemas::plant::{TaskSettings, matches};
use wearline_schemas::{Action, Body, ElementProjection, Event, EventType, Projection, Span};

use super::plausibility::{self, Signal};
use crate::notices::is_quarantine;
use crate::view::format;
use crate::{App, AppState, entries};

/// A longer stop may have the wrong month or year.
const LONG_STOP: Span = Span::from_days(7);
/// How long an entry waits for the earlier meter readings.
const ARCHIVE_PATIENCE: Duration = Duration::from_secs(5);

/// The questions about an event. Of a correction, what was already so in the `original` is not asked again.
pub(super) async fn about(app: &App, event: &Event<'_>, original: Option<&Event<'_>>) -> Vec<String> {
    let projection = app.service.output_cache.projection(app.present_name(event.machine));
    let plain = |event: &Event<'_>| {
        let event = &Event { machine: app.present_name(event.machine), ..*event };
        let questions = [name_or_effect(event, projection.as_ref()), unknown_task(app, event), long_stop(event)];
        questions.into_iter().flatten().collect::<Vec<_>>()
    };
    let mut questions = plain(event);
    let original = original.filter(|original| app.present_name(original.machine) == app.present_name(event.machine));
    let settled = original.map(plain).unwrap_or_default();
    questions.retain(|question| !settled.contains(question));
    if original.is_none_or(|original| original.body != event.body) {
        questions.extend(unlikely_value(app, event, original, projection.as_ref()).await);
    }
    questions
}

async fn unlikely_value(
    app: &App,
    event: &Event<'_>,
    original: Option<&Event<'_>>,
    projection: Option<&Projection>,
) -> Option<String> {
    let (machine, plant) = (app.present_name(event.machine), &app.service.plant);
    match event.body {
        Body::Reading { element, parameter, value, .. } => {
            let detail = app.detail(machine).await.unwrap_or_default();
            let elements = projection.iter().flat_map(|projection| &projection.elements);
            let mut known = elements.filter(|it| it.element == element).flat_map(|it| &it.parameters);
            let signal = Signal {
                settings: plant.parameter.iter().find(|entry| entry.describes(machine, element, parameter)),
                curve: detail.curves.iter().find(|curve| curve.element == element && curve.parameter == parameter),
                last: known.find(|it| it.parameter == parameter).and_then(|it| it.value),
                corrected: original.map(|original| original.time - plant.window..=original.time + plant.window),
            };
            signal.doubt(value, event.time)
        }
        Body::Usage { value } => {
            let loaded = entries::load(app, machine, &[EventType::Usage], event.time, ARCHIVE_PATIENCE).await;
            let all = entries::resolve(&loaded);
            let current = all.iter().rev().filter_map(|entry| Some(entry.current()?.event));
            let others = current.filter(|it| original.is_none_or(|old| (old.time, old.body) != (it.time, it.body)));
            let read = |it: Event<'_>| if let Body::Usage { value } = it.body { Some((it.time, value)) } else { None };
            let readings: Vec<_> = others.filter_map(read).collect();
            plausibility::meter_doubt(&readings, (event.time, value), &app.service.context.timezone)
        }
        _ => None,
    }
}

fn long_stop(event: &Event<'_>) -> Option<String> {
    let Body::Stop { end: Some(end), .. } = event.body else { return None };
    (end - event.time > LONG_STOP).then(|| format!("This stop lasts {}.", format::duration((end - event.time).hours())))
}

/// The warning to show if the event has an unknown name, is for a quarantined or retired machine, retires something,
/// or would start a new life for several elements.
fn name_or_effect(event: &Event, projection: Option<&Projection>) -> Option<String> {
    let Some(projection) = projection else { return Some(format!("No machine is named “{}” yet.", event.machine)) };
    if projection.notices.iter().any(is_quarantine) {
        return Some(
            "This machine is quarantined: the entry will be archived, but its figures will not use it.".into(),
        );
    }
    let renews = matches!(event.body, Body::Maintenance { action, .. } if action.starts_a_life());
    if projection.retired.is_some() {
        if let Some(why) = projection.no_date.as_ref().filter(|why| *why != Projection::RETIRED_NO_DATE) {
            return Some(format!("{why} This entry starts it anew."));
        }
        let effect = if renews { "This puts it back in service." } else { "The entry will not bring it back." };
        return Some(format!("This machine is retired. {effect}"));
    }
    let is_concerned = |element: &&ElementProjection| event.element().is_none_or(|name| element.element == name);
    let elements: Vec<_> = projection.elements.iter().filter(is_concerned).collect();
    let mut parameters = elements.iter().flat_map(|element| &element.parameters);
    let retires = matches!(event.body, Body::Maintenance { action: Action::Retire, .. });
    match (event.element(), event.parameter()) {
        (Some(name), _) if elements.is_empty() => Some(format!("This machine has no element named “{name}” yet.")),
        (element, _) if retires => Some(format!(
            "This retires {}: its alerts clear, and it is no longer watched or scheduled. Its history stays.",
            element.map_or_else(|| "the whole machine".to_owned(), |name| format!("“{name}”"))
        )),
        (element, Some(name)) if parameters.all(|known| known.parameter != name) => {
            let owner = if element.is_some() { "element" } else { "machine" };
            Some(format!("This {owner} has no parameter named “{name}” yet."))
        }
        (None, _) if renews && elements.len() > 1 => {
            Some(format!("With no element named, all {} start a new life.", elements.len()))
        }
        _ => None,
    }
}

/// The tasks that the settings give this machine.
pub(super) fn tasks_of<'a>(app: &'a AppState, machine: &'a str) -> impl Iterator<Item = &'a TaskSettings> {
    app.service.plant.task.iter().filter(move |task| matches(&task.machine, machine))
}

/// The warning to show if the event's task is misspelt, or is that of another element.
fn unknown_task(app: &AppState, event: &Event) -> Option<String> {
    let name = event.task()?;
    let applies = |task: &TaskSettings| event.element().is_none_or(|element| task.describes(event.machine, element));
    let owner = if event.element().is_some() { "element" } else { "machine" };
    let is_known = tasks_of(app, event.machine).any(|task| task.name == name && applies(task));
    (!is_known).then(|| format!("The settings give this {owner} no task named “{name}”."))
}
