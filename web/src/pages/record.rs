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
use wearline_schemas::{Action, Body, Event, Projection, Quality, Span, Time};

use super::{Page, address, page};
use crate::view::words;
use crate::{App, Refusal, Shared, intake};

const FORM_BYTES: usize = 256 * 1024;
const MAX_SUGGESTIONS: usize = 1_000;

/// The fields of either form. Only the one for maintenance has an `action`.
#[derive(Clone, Default, Deserialize)]
#[serde(default)]
pub(super) struct Fields {
    machine: String,
    element: String,
    action: Option<Action>,
    parameter: String,
    value: String,
    time: String,
    /// The answer to a [`Problem::PossibleDuplicate`].
    confirmed: bool,
}

/// Why a form comes back.
enum Problem {
    Invalid(String),
    /// An event cannot be taken back, so what may be a slip of the finger must be confirmed.
    PossibleDuplicate(String),
    NotStored(Refusal),
}

pub(super) async fn forms(State(app): State<App>, Query(fields): Query<Fields>) -> Result<Page, Refusal> {
    app.survey(move |app| render(app, &fields, None)).await
}

pub(super) async fn submit(State(app): State<App>, request: Request) -> Result<Response, Refusal> {
    let (head, body) = request.into_parts();
    let (body, _) = intake::read_body(&app, body, FORM_BYTES).await?;
    let form = Form::<Fields>::from_request(Request::from_parts(head, body.into()), &()).await;
    let Form(mut fields) = form.map_err(|rejection| Refusal::new(rejection.status(), rejection.body_text()))?;
    let problem = match to_batch(&app, &fields) {
        Ok((time, batch)) => match intake::store(&app, &batch).await {
            Ok(()) => {
                let next = address("machine", &[("name", fields.machine.trim()), ("recorded", "true")]);
                return Ok(Redirect::to(&next).into_response());
            }
            Err(refusal) => {
                // It may have been stored after all, so a second try must be the same event.
                fields.time = app.pipeline.context.timezone.to_datetime(time.into()).to_string();
                Problem::NotStored(refusal)
            }
        },
        Err(problem) => problem,
    };
    let status = if let Problem::NotStored(refusal) = &problem { refusal.status } else { StatusCode::BAD_REQUEST };
    Ok((status, app.survey(move |app| render(app, &fields, Some(&problem))).await?).into_response())
}

/// The event's time, and the event as checked by the decoder that all input passes.
fn to_batch(app: &Shared, fields: &Fields) -> Result<(Time, Batch), Problem> {
    let (machine, element, parameter) = (fields.machine.trim(), fields.element.trim(), fields.parameter.trim());
    let projection = app.pipeline.output_cache.projection(machine);
    let body = match fields.action {
        Some(action) => Body::Maintenance { action, element: Some(element).filter(|name| !name.is_empty()) },
        None => {
            let value = fields.value.trim().parse().ok().filter(|value: &f64| value.is_finite());
            let value = value.ok_or_else(|| Problem::Invalid("The value must be a number, like 4.2.".to_owned()))?;
            Body::Reading { element, parameter, value, quality: Quality::Good }
        }
    };
    let event = Event { machine, time: time(app, &fields.time, projection.as_ref())?, id: None, body };
    let batch = intake::decode(app, event.to_json().as_bytes());
    if let Some(reject) = batch.rejects().first() {
        return Err(Problem::Invalid(words::capitalised(&reject.reason)));
    }
    match doubt(&event, projection.as_ref()) {
        Some(doubt) if !fields.confirmed => Err(Problem::PossibleDuplicate(doubt)),
        _ => Ok((event.time, batch)),
    }
}

fn time(app: &Shared, text: &str, projection: Option<&Projection>) -> Result<Time, Problem> {
    if text.trim().is_empty() {
        let simulated = projection.filter(|_| app.pipeline.output_cache.is_simulated());
        let now = simulated.map_or_else(|| SystemTime::now().into(), |projection| projection.time);
        // A browser's time field holds no more than milliseconds.
        return Ok(now.floor(Span::from_micros(1_000)));
    }
    let timestamp = text.trim().parse().and_then(|local| app.pipeline.context.timezone.to_timestamp(local));
    timestamp.map(Time::from).map_err(|_| Problem::Invalid("Write the time like 2026-01-05 06:00.".to_owned()))
}

fn doubt(event: &Event, projection: Option<&Projection>) -> Option<String> {
    let Some(projection) = projection else { return Some(format!("No machine is named “{}” yet.", event.machine)) };
    let Some(name) = event.element() else {
        let renews = matches!(event.body, Body::Maintenance { action, .. } if action.starts_a_life());
        let count = projection.elements.len();
        return (renews && count > 1).then(|| format!("With no element named, all {count} start a new life."));
    };
    let Some(element) = projection.elements.iter().find(|element| element.element == name) else {
        return Some(format!("This machine has no element named “{name}” yet."));
    };
    match event.body {
        Body::Reading { parameter, .. } if element.parameters.iter().all(|known| known.parameter != parameter) => {
            Some(format!("This element has no parameter named “{parameter}” yet."))
        }
        _ => None,
    }
}

fn render(app: &Shared, sent: &Fields, problem: Option<&Problem>) -> Page {
    // What was sent, and what was wrong with it, go back into the form that they came from.
    let blank = Fields { machine: sent.machine.clone(), ..Fields::default() };
    let ((work, work_problem), (reading, reading_problem)) = match sent.action {
        Some(_) => ((sent, problem), (&blank, None)),
        None => ((&blank, None), (sent, problem)),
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
                    option value=(word) selected[work.action == Action::from_word(word)] { (words::capitalised(word)) }
                }
            }
            small { "Replace and overhaul start a new life, and a new forecast." }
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
            (form(app, "Replacement or other work", work, work_problem, work_fields))
            (form(app, "Hand measurement", reading, reading_problem, reading_fields))
        }
        (suggestions(app, sent.machine.trim()))
    };
    page(app, "Record", "Record", main)
}

fn form(app: &Shared, title: &str, fields: &Fields, problem: Option<&Problem>, own_fields: Markup) -> Markup {
    html! {
        form.card.entry method="post" action="record" aria-label=(title) autocomplete="off" {
            h2 { (title) }
            @match problem {
                Some(Problem::Invalid(text)) => p.notice.critical role="alert" { (text) },
                Some(Problem::NotStored(refusal)) => p.notice.critical role="alert" {
                    (words::capitalised(&refusal.message))
                },
                Some(Problem::PossibleDuplicate(text)) => div.notice.warning role="alert" {
                    (text) " Correct the form, or confirm it."
                    label.check { input type="checkbox" name="confirmed" value="true"; "This is what I mean" }
                },
                None => {},
            }
            label { "Machine" input name="machine" value=(fields.machine) list="machines" required; }
            (own_fields)
            label {
                "Time" input name="time" value=(fields.time) type="datetime-local";
                small { "Empty means now. Time zone: " (words::zone(&app.pipeline.context.timezone)) "." }
            }
            button.button.primary { "Record" }
        }
    }
}

fn suggestions(app: &Shared, machine: &str) -> Markup {
    let ranked = app.pipeline.output_cache.ranked();
    let elements = app.pipeline.output_cache.projection(machine).unwrap_or_default().elements;
    let parameters = elements.iter().flat_map(|element| &element.parameters);
    let list = |names: &mut dyn Iterator<Item = &String>| {
        html! { @for name in names.take(MAX_SUGGESTIONS).collect::<BTreeSet<_>>() { option value=(name) {} } }
    };
    html! {
        datalist #machines { (list(&mut ranked.iter().map(|machine| &machine.summary.machine))) }
        datalist #elements data-live { (list(&mut elements.iter().map(|element| &element.element))) }
        datalist #parameters data-live { (list(&mut parameters.map(|parameter| &parameter.parameter))) }
    }
}
