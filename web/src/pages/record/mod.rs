//! The forms that record work, breakdowns and hand measurements, or correct them. Each becomes an ordinary event.

mod fields;
mod form;
mod plausibility;
mod questions;

use std::time::SystemTime;

use axum::Form;
use axum::extract::{FromRequest, Query, Request, State};
use axum::http::StatusCode;
use axum::response::{IntoResponse, Redirect, Response};
use serde::de::DeserializeOwned;
use wearline_schemas::{Details, Event, EventType, Span, Time};

pub(super) use fields::{RecordForm, given};
pub(super) use form::{author_fields, correction_form, suggestions};

use super::{Page, entries, url};
use crate::entries::{Change, FORM_ID, OwnedEvent, fingerprint};
use crate::view::format;
use crate::{App, AppState, HttpError, events};

const MAX_FORM_BYTES: usize = 256 * 1024;

/// Why a submitted form is shown again.
enum FormError {
    Invalid(String),
    /// The input may be a typing mistake, which could raise or clear alerts before anyone notices it.
    NeedsConfirmation(Vec<String>),
    NotStored(HttpError),
}

pub(super) async fn forms(State(app): State<App>, Query(fields): Query<RecordForm>) -> Result<Page, HttpError> {
    app.run_query(move |app| form::all_forms(app, &fields.without_hidden())).await
}

pub(super) async fn submit(State(app): State<App>, request: Request) -> Result<Response, HttpError> {
    let (mut fields, body_fingerprint) = read_form::<RecordForm>(&app, request).await?;
    let now = present(&app, &fields, body_fingerprint);
    let form_error = match store(&app, &fields, now).await {
        Ok(next) => return Ok(Redirect::to(&next).into_response()),
        Err(form_error) => form_error,
    };
    let status = if let FormError::NotStored(error) = &form_error {
        // The log may have stored it despite the error. With the same time, a retry is the same event.
        fields.fix_time(now, &app.service.context.timezone);
        error.status
    } else {
        StatusCode::BAD_REQUEST
    };
    Ok((status, app.run_query(move |app| form::again(app, &fields, &form_error)).await?).into_response())
}

/// The fields of a posted form, and a fingerprint of them all.
pub(super) async fn read_form<T: DeserializeOwned>(app: &App, request: Request) -> Result<(T, String), HttpError> {
    let (head, body) = request.into_parts();
    let (body, _permit) = events::read_body(app, body, MAX_FORM_BYTES).await?;
    let fingerprint = fingerprint(&String::from_utf8_lossy(&body));
    let form = Form::from_request(Request::from_parts(head, body.into()), &()).await;
    let Form(fields) = form.map_err(|rejection| HttpError::new(rejection.status(), rejection.body_text()))?;
    Ok((fields, fingerprint))
}

/// What an empty time stands for. It stays the same when the form is submitted twice.
fn present(app: &AppState, fields: &RecordForm, body_fingerprint: String) -> Time {
    let cache = &app.service.output_cache;
    let simulated = cache.summary(app.present_name(fields.machine.trim())).filter(|_| cache.is_simulated());
    let now = simulated.map_or_else(|| SystemTime::now().into(), |summary| summary.time);
    // Round to milliseconds, so that a browser's time field can hold the same time for a retry.
    let now = now.floor(Span::from_micros(1_000));
    if fields.token.is_empty() { now } else { app.recent.first_submitted(body_fingerprint, now) }
}

/// Returns the page to go to.
async fn store(app: &App, fields: &RecordForm, now: Time) -> Result<String, FormError> {
    let invalid = |reason: String| FormError::Invalid(format::capitalised(&reason));
    let original = events::decode_owned(app, &fields.original).map_err(invalid)?;
    let original = original.first().map(OwnedEvent::get);
    let event = fields.event(original.as_ref(), now, &app.service.context.timezone).map_err(FormError::Invalid)?;
    let event = Event { machine: app.present_name(event.machine), ..event };
    // The id depends on the content too: after Back in the browser, other values are a new entry and no correction.
    let new_id = format!("{FORM_ID}{}", fingerprint(&format!("{}{}", fields.token, event.to_json())));
    let (event, mut events) = match &original {
        Some(original) => correction(app, fields, event, original).map_err(invalid)?,
        None => (Event { id: Some(&new_id), ..event }, Vec::new()),
    };
    // The same decoder checks all other input.
    events.extend(events::decode_owned(app, &event.to_json()).map_err(invalid)?);
    if !fields.confirmed && !app.recent.has_id(&new_id) {
        let questions = questions::about(app, &event, original.as_ref()).await;
        if !questions.is_empty() {
            return Err(FormError::NeedsConfirmation(questions));
        }
    }
    events::store_from_form(app, &events).await.map_err(FormError::NotStored)?;
    Ok(match original {
        Some(original) => entries::changed_url(app, &original, &fields.entry),
        None => url("machine", &[("name", event.machine), ("recorded", "true"), ("id", &new_id)]),
    })
}

/// The event that corrects `original`, and those that must go before it.
fn correction<'a>(
    app: &AppState,
    fields: &'a RecordForm,
    event: Event<'a>,
    original: &Event<'a>,
) -> Result<(Event<'a>, Vec<OwnedEvent>), String> {
    let is_same_machine = event.machine == app.present_name(original.machine);
    let machine = if is_same_machine { original.machine } else { event.machine };
    let note = event.details.note.or(original.details.note);
    let corrected = Event { machine, details: Details { revision: fields.revision, note, ..event.details }, ..event };
    let place = |event: &Event<'a>| (event.time, event.element(), event.parameter());
    let is_same_reading = event.event_type() != EventType::Reading || place(&event) == place(original);
    if fields.keeps_id && is_same_machine && is_same_reading {
        return Ok((Event { id: original.id, ..corrected }, Vec::new()));
    }
    let change = Change { withdraw: fields.withdraw.clone(), keep: fields.keep.clone(), restore: String::new() };
    let before = entries::events_of(app, &change, &fields.by, &fields.note)?;
    Ok((Event { id: Some(&fields.entry), ..corrected }, before))
}
