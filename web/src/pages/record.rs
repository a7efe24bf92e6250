//! The forms that record maintenance and hand measurements. Each becomes an ordinary event in the log.

use std::collections::BTreeSet;
use std::time::SystemTime;

use axum::Form;
use axum::extract::{FromRequest, Query, Request, State};
use axum::http::StatusCode;
use axum::response::{IntoResponse, Redirect, Response};
use maud::{Markup, html};
use serde::Deserialize;
use wearline_common::log::Batch;
use wearline_schemas::plant::{TaskSettings, matches};
use wearline_schemas::{Action, Body, ElementProjection, Event, Projection, Quality, Span, Time};

use super::{Page, page, url};
use crate::notices::is_quarantine;
use crate::view::format;
use crate::{App, AppState, HttpError, events};

const MAX_FORM_BYTES: usize = 256 * 1024;
const MAX_SUGGESTIONS: usize = 1_000;

/// The fields of either form. Only the one for maintenance has an `action`.
#[derive(Clone, Default, Deserialize)]
#[serde(default)]
pub(super) struct RecordForm {
    machine: String,
    element: String,
    action: Option<Action>,
    parameter: String,
    task: String,
    value: String,
    time: String,
    /// The user ticked the box after a [`FormError::NeedsConfirmation`].
    confirmed: bool,
}

/// Why a submitted form is shown again.
enum FormError {
    Invalid(String),
    /// The input may be a typing mistake. An event cannot be undone, so the user must confirm it.
    NeedsConfirmation(String),
    NotStored(HttpError),
}

pub(super) async fn forms(State(app): State<App>, Query(fields): Query<RecordForm>) -> Result<Page, HttpError> {
    app.run_query(move |app| render(app, &fields, None)).await
}

pub(super) async fn submit(State(app): State<App>, request: Request) -> Result<Response, HttpError> {
    let (head, body) = request.into_parts();
    let (body, _permit) = events::read_body(&app, body, MAX_FORM_BYTES).await?;
    let form = Form::<RecordForm>::from_request(Request::from_parts(head, body.into()), &()).await;
    let Form(mut fields) = form.map_err(|rejection| HttpError::new(rejection.status(), rejection.body_text()))?;
    let form_error = match to_batch(&app, &fields) {
        Ok((time, batch)) => match events::store(&app, &batch).await {
            Ok(()) => {
                let next = url("machine", &[("name", fields.machine.trim()), ("recorded", "true")]);
                return Ok(Redirect::to(&next).into_response());
            }
            Err(error) => {
                // The log may have stored it despite the error. Keep its time, so that a retry is deduplicated.
                fields.time = app.service.context.timezone.to_datetime(time.into()).to_string();
                FormError::NotStored(error)
            }
        },
        Err(form_error) => form_error,
    };
    let status = if let FormError::NotStored(error) = &form_error { error.status } else { StatusCode::BAD_REQUEST };
    Ok((status, app.run_query(move |app| render(app, &fields, Some(&form_error))).await?).into_response())
}

/// Builds the form's event and validates it with the same decoder as all other input. Also returns its time.
fn to_batch(app: &AppState, fields: &RecordForm) -> Result<(Time, Batch), FormError> {
    let (machine, element, parameter) = (fields.machine.trim(), fields.element.trim(), fields.parameter.trim());
    let task = fields.task.trim();
    let projection = app.service.output_cache.projection(machine);
    let body = match fields.action {
        Some(action) if action != Action::Calibrate && !parameter.is_empty() => {
            return Err(FormError::Invalid(
                "Only a calibration has a parameter. Empty it, or choose Calibrate.".into(),
            ));
        }
        Some(Action::Service) if task.is_empty() => {
            return Err(FormError::Invalid("Name the task that the service completes.".into()));
        }
        Some(action) => {
            let [element, parameter, task] =
                [element, parameter, task].map(|name| Some(name).filter(|name| !name.is_empty()));
            Body::Maintenance { action, element, parameter, task }
        }
        None => {
            let value = fields.value.trim().parse().ok().filter(|value: &f64| value.is_finite());
            let value = value.ok_or_else(|| FormError::Invalid("The value must be a number, like 4.2.".to_owned()))?;
            Body::Reading { element, parameter, value, quality: Quality::Good }
        }
    };
    let event = Event::new(machine, time(app, &fields.time, projection.as_ref())?, body);
    let batch = events::decode(app, event.to_json().as_bytes());
    if let Some(reject) = batch.rejects().first() {
        return Err(FormError::Invalid(format::capitalised(&reject.reason)));
    }
    match confirmation_prompt(&event, projection.as_ref()).or_else(|| unknown_task_prompt(app, &event)) {
        Some(prompt) if !fields.confirmed => Err(FormError::NeedsConfirmation(prompt)),
        _ => Ok((event.time, batch)),
    }
}

fn time(app: &AppState, text: &str, projection: Option<&Projection>) -> Result<Time, FormError> {
    if text.trim().is_empty() {
        let simulated = projection.filter(|_| app.service.output_cache.is_simulated());
        let now = simulated.map_or_else(|| SystemTime::now().into(), |projection| projection.time);
        // Round to milliseconds, so that a browser's time field can hold the same time for a retry.
        return Ok(now.floor(Span::from_micros(1_000)));
    }
    let timestamp = text.trim().parse().and_then(|local| app.service.context.timezone.to_timestamp(local));
    timestamp.map(Time::from).map_err(|_| FormError::Invalid("Write the time like 2026-01-05 06:00.".to_owned()))
}

/// The warning to show if the event has an unknown name, is for a quarantined or retired machine, retires something,
/// or would start a new life for several elements.
fn confirmation_prompt(event: &Event, projection: Option<&Projection>) -> Option<String> {
    let Some(projection) = projection else { return Some(format!("No machine is named “{}” yet.", event.machine)) };
    if projection.notices.iter().any(is_quarantine) {
        return Some(
            "This machine is quarantined: the entry will be archived, but its figures will not use it.".into(),
        );
    }
    let renews = matches!(event.body, Body::Maintenance { action, .. } if action.starts_a_life());
    if projection.retired.is_some() {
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
fn tasks_of<'a>(app: &'a AppState, machine: &'a str) -> impl Iterator<Item = &'a TaskSettings> {
    app.service.plant.task.iter().filter(move |task| matches(&task.machine, machine))
}

/// The warning to show if the event's task is misspelt, or is that of another element.
fn unknown_task_prompt(app: &AppState, event: &Event) -> Option<String> {
    let name = event.task()?;
    let applies = |task: &TaskSettings| event.element().is_none_or(|element| task.describes(event.machine, element));
    let owner = if event.element().is_some() { "element" } else { "machine" };
    let is_known = tasks_of(app, event.machine).any(|task| task.name == name && applies(task));
    (!is_known).then(|| format!("The settings give this {owner} no task named “{name}”."))
}

fn render(app: &AppState, sent: &RecordForm, form_error: Option<&FormError>) -> Page {
    // Show the submitted values and the error in the form that was submitted, and leave the other blank.
    let blank = RecordForm { machine: sent.machine.clone(), ..RecordForm::default() };
    let ((work, work_error), (reading, reading_error)) = match sent.action {
        Some(_) => ((sent, form_error), (&blank, None)),
        None => ((&blank, None), (sent, form_error)),
    };
    let work_fields = html! {
        label {
            "Element" input name="element" value=(work.element) list="elements";
            small { "Empty means every element." }
        }
        label {
            "Work"
            select name="action" {
                @for &word in Action::WORDS {
                    option value=(word) selected[work.action == Action::from_word(word)] { (format::capitalised(word)) }
                }
            }
            small { "Replace and overhaul start a new life, and a new forecast. Calibrate means that a sensor was swapped or adjusted. Retire takes the element, or with none the machine, out of service." }
        }
        label {
            "Task" input name="task" value=(work.task) list="tasks";
            small { "The routine task that this work completes. A service needs one." }
        }
        label {
            "Calibrated sensor" input name="parameter" value=(work.parameter) list="parameters";
            small { "Only for a calibration. Empty means every sensor." }
        }
    };
    let reading_fields = html! {
        label { "Element" input name="element" value=(reading.element) list="elements" required; }
        label { "Parameter" input name="parameter" value=(reading.parameter) list="parameters" required; }
        label { "Value" input name="value" value=(reading.value) type="number" step="any" required; }
    };
    let main = html! {
        div.heading { div { h1 { "Record" } p { "What you enter here is kept and used like any other event." } } }
        div.figures {
            (form(app, "Replacement or other work", work, work_error, work_fields))
            (form(app, "Hand measurement", reading, reading_error, reading_fields))
        }
        (suggestions(app, sent.machine.trim()))
    };
    page(app, "Record", "Record", main)
}

fn form(
    app: &AppState,
    title: &str,
    fields: &RecordForm,
    form_error: Option<&FormError>,
    own_fields: Markup,
) -> Markup {
    html! {
        form.card.entry method="post" action="record" aria-label=(title) autocomplete="off" {
            h2 { (title) }
            @match form_error {
                Some(FormError::Invalid(text)) => p.notice.critical role="alert" { (text) },
                Some(FormError::NotStored(error)) => p.notice.critical role="alert" {
                    (format::capitalised(&error.message))
                },
                Some(FormError::NeedsConfirmation(text)) => div.notice.warning role="alert" {
                    (text) " Correct the form, or confirm it."
                    label.check { input type="checkbox" name="confirmed" value="true"; "This is what I mean" }
                },
                None => {},
            }
            label { "Machine" input name="machine" value=(fields.machine) list="machines" required; }
            (own_fields)
            label {
                "Time" input name="time" value=(fields.time) type="datetime-local";
                small { "Empty means now. Time zone: " (format::zone(&app.service.context.timezone)) "." }
            }
            button.button.primary { "Record" }
        }
    }
}

fn suggestions(app: &AppState, machine: &str) -> Markup {
    let ranked = app.service.output_cache.ranked(&app.status_context());
    let elements = app.service.output_cache.projection(machine).unwrap_or_default().elements;
    let parameters = elements.iter().flat_map(|element| &element.parameters);
    let list = |names: &mut dyn Iterator<Item = &String>| {
        html! { @for name in names.take(MAX_SUGGESTIONS).collect::<BTreeSet<_>>() { option value=(name) {} } }
    };
    html! {
        datalist #machines { (list(&mut ranked.iter().map(|machine| &machine.summary.machine))) }
        datalist #elements data-live { (list(&mut elements.iter().map(|element| &element.element))) }
        datalist #tasks data-live { (list(&mut tasks_of(app, machine).map(|task| &task.name))) }
        datalist #parameters data-live { (list(&mut parameters.map(|parameter| &parameter.parameter))) }
    }
}
