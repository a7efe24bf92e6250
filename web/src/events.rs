//! `POST /api/events`: reads a request's body, decodes it and appends the events to the log.

use std::collections::VecDeque;
use std::sync::LazyLock;
use std::time::{Duration, SystemTime};

use axum::Json;
use axum::body::{Body, HttpBody};
use axum::extract::State;
use axum::http::StatusCode;
use axum::response::{IntoResponse, Response};
use futures_util::StreamExt;
use prometheus::{IntCounter, register_int_counter};
use serde::Serialize;
use tokio::sync::SemaphorePermit;
use tokio::time::timeout;
use wearline_common::log::{Batch, Record};
use wearline_ingest::{Origin, decode_own};
use wearline_schemas::{Collect, Event, Output, Reject};

use super::entries::{self, OwnedEvent, Recent, Sender};
use super::{App, AppState, HttpError, blocking};

const SOURCE: &str = "http";
const POSITION: &str = "POST /api/events";
const MAX_REJECTS_IN_RESPONSE: usize = 100;
const STORE_TIMEOUT: Duration = Duration::from_secs(10);

static EVENTS: LazyLock<IntCounter> = LazyLock::new(|| {
    register_int_counter!("wearline_http_events_total", "Events stored from the HTTP API and the forms")
        .expect("the name is valid and registered once")
});

pub(super) fn register_metrics() {
    LazyLock::force(&EVENTS);
}

#[derive(Serialize)]
struct PostEventsResponse {
    accepted: u64,
    rejected: usize,
    rejects: Vec<Output>,
}

pub(super) async fn post_events(State(app): State<App>, body: Body) -> Result<Response, HttpError> {
    let limit_bytes = app.service.context.limits.payload_bytes;
    let (payload, _permit) = match read_body(&app, body, limit_bytes).await {
        Err(error) if error.status == StatusCode::PAYLOAD_TOO_LARGE => {
            let reason = format!("{}; send smaller batches, or raise `[limits] payload_bytes`", error.message);
            let mut batch = Batch::default();
            batch.reject(Reject::new(SOURCE, POSITION, &reason, b"", Some(SystemTime::now().into())));
            store(&app, &batch).await?;
            return Err(HttpError::new(error.status, reason));
        }
        other => other?,
    };
    if payload.trim_ascii().is_empty() {
        let message = "the body is empty; send one JSON object, an array of them, or JSON Lines";
        return Err(HttpError::new(StatusCode::BAD_REQUEST, message));
    }
    let state = app.clone();
    let Decoded { batch, listed } = blocking(move || decode(&state, &payload, Decoded::default())).await?;
    store(&app, &batch).await?;
    app.recent.add(Sender::Api, &listed);
    let rejected = batch.rejects().len();
    let rejects = batch.rejects().iter().take(MAX_REJECTS_IN_RESPONSE).cloned().map(Output::Reject).collect();
    let status = if batch.events() == 0 && rejected > 0 { StatusCode::BAD_REQUEST } else { StatusCode::OK };
    Ok((status, Json(PostEventsResponse { accepted: batch.events(), rejected, rejects })).into_response())
}

/// Reads a whole body. Hold the returned permit while the body is in memory: it limits the total size of all bodies.
pub(super) async fn read_body(
    app: &App,
    body: Body,
    limit_bytes: usize,
) -> Result<(Vec<u8>, SemaphorePermit<'_>), HttpError> {
    let too_large = || HttpError::new(StatusCode::PAYLOAD_TOO_LARGE, format!("the body is over {limit_bytes} bytes"));
    let reserve = |bytes: usize| {
        let permit = app.body_byte_permits.try_acquire_many(u32::try_from(bytes).unwrap_or(u32::MAX));
        permit.map_err(|_| HttpError::unavailable("too many large requests are under way; send this one again"))
    };
    if body.size_hint().lower() > limit_bytes as u64 {
        return Err(too_large());
    }
    let read = async {
        let (mut bytes, mut permit) = (Vec::new(), reserve(0)?);
        let mut chunks = body.into_data_stream();
        while let Some(chunk) = chunks.next().await {
            let chunk =
                chunk.map_err(|_| HttpError::new(StatusCode::BAD_REQUEST, "the body broke off; send it again"))?;
            if bytes.len() + chunk.len() > limit_bytes {
                return Err(too_large());
            }
            permit.merge(reserve(chunk.len())?);
            bytes.extend_from_slice(&chunk);
        }
        Ok((bytes, permit))
    };
    let request_timeout = app.settings.request_timeout;
    timeout(request_timeout.into(), read).await.unwrap_or_else(|_| {
        let message =
            format!("the body took over {request_timeout}; send less at once, or raise `[http] request_timeout`");
        Err(HttpError::new(StatusCode::REQUEST_TIMEOUT, message))
    })
}

/// A batch, and its latest events that the list of entries shows.
#[derive(Default)]
struct Decoded {
    batch: Batch,
    listed: VecDeque<OwnedEvent>,
}

impl Collect for Decoded {
    fn event(&mut self, event: Event<'_>) {
        self.batch.event(event);
        if entries::is_listed(&event) {
            Recent::push(&mut self.listed, OwnedEvent::new(&event));
        }
    }

    fn reject(&mut self, reject: Reject) {
        self.batch.reject(reject);
    }
}

/// Every event, or the reason for the first reject.
struct AllOrNothing(Result<Vec<OwnedEvent>, String>);

impl Collect for AllOrNothing {
    fn event(&mut self, event: Event<'_>) {
        self.0.iter_mut().for_each(|events| events.push(OwnedEvent::new(&event)));
    }

    fn reject(&mut self, reject: Reject) {
        if self.0.is_ok() {
            self.0 = Err(reject.reason);
        }
    }
}

fn decode<C: Collect>(app: &AppState, payload: &[u8], mut collect: C) -> C {
    let origin = Origin { source: SOURCE, position: &POSITION, received: Some(SystemTime::now().into()) };
    decode_own(payload, &origin, &app.service.context, &mut collect);
    collect
}

/// The events in a form's JSON, which may be empty, or why one of them cannot be used.
pub(super) fn decode_owned(app: &AppState, json: &str) -> Result<Vec<OwnedEvent>, String> {
    if json.is_empty() { Ok(Vec::new()) } else { decode(app, json.as_bytes(), AllOrNothing(Ok(Vec::new()))).0 }
}

/// Returns once the events are durable. They must have passed the decoder.
pub(super) async fn store_from_form(app: &App, events: &[OwnedEvent]) -> Result<(), HttpError> {
    let mut batch = Batch::default();
    events.iter().for_each(|event| batch.event(event.get()));
    store(app, &batch).await?;
    app.recent.add(Sender::Form, events);
    Ok(())
}

/// Appends the batch to the log, and returns once it is durable.
async fn store(app: &App, batch: &Batch) -> Result<(), HttpError> {
    if batch.is_empty() {
        return Ok(());
    }
    append(app, batch.records()).await?;
    EVENTS.inc_by(batch.events());
    Ok(())
}

/// Returns once the records are durable.
pub(super) async fn append(app: &App, records: &[Record]) -> Result<(), HttpError> {
    let bytes: usize = records.iter().map(|record| record.key.len() + record.payload.len()).sum();
    let permits = u32::try_from(bytes.min(app.max_buffered_bytes)).unwrap_or(u32::MAX);
    let append = async {
        let permit = app.log_byte_permits.clone().acquire_many_owned(permits).await;
        let stored = app.service.log.append(records);
        // A stalled log still holds the records after the request has given up, so the permit lasts until it answers.
        let task = tokio::spawn(async move {
            let _permit = permit;
            stored.await
        });
        task.await
    };
    let problem = match timeout(STORE_TIMEOUT, append).await {
        Ok(Ok(Ok(()))) => return Ok(()),
        Ok(Ok(Err(unavailable))) => unavailable.0,
        Ok(Err(_)) => "Wearline is stopping".to_owned(),
        Err(_) => format!("the log did not answer in {} seconds", STORE_TIMEOUT.as_secs()),
    };
    Err(HttpError::unavailable(format!("not stored: {problem}. Send it again; repeats count once")))
}
