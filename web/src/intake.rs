//! `POST /api/events`: from a request's body into the log.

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
use wearline_common::log::Batch;
use wearline_ingest::{Origin, decode_own};
use wearline_schemas::{Collect, Output, Reject};

use super::{App, Refusal, Shared, blocking};

const SOURCE: &str = "http";
const POSITION: &str = "POST /api/events";
const MAX_ANSWERED_REJECTS: usize = 100;
const STORE_TIMEOUT: Duration = Duration::from_secs(10);

static EVENTS: LazyLock<IntCounter> = LazyLock::new(|| {
    register_int_counter!("wearline_http_events_total", "Events stored from the HTTP API and the forms")
        .expect("the name is valid and registered once")
});

pub(super) fn register_metrics() {
    LazyLock::force(&EVENTS);
}

#[derive(Serialize)]
struct Receipt {
    accepted: u64,
    rejected: usize,
    rejects: Vec<Output>,
}

pub(super) async fn post_events(State(app): State<App>, body: Body) -> Result<Response, Refusal> {
    let limit_bytes = app.pipeline.context.limits.payload_bytes;
    let (payload, _room) = match read_body(&app, body, limit_bytes).await {
        Err(refusal) if refusal.status == StatusCode::PAYLOAD_TOO_LARGE => {
            let reason = format!("{}; send smaller batches, or raise `[limits] payload_bytes`", refusal.message);
            let mut batch = Batch::default();
            batch.reject(Reject::new(SOURCE, POSITION, &reason, b"", Some(SystemTime::now().into())));
            store(&app, &batch).await?;
            return Err(Refusal::new(refusal.status, reason));
        }
        other => other?,
    };
    if payload.trim_ascii().is_empty() {
        let message = "the body is empty; send one JSON object, an array of them, or JSON Lines";
        return Err(Refusal::new(StatusCode::BAD_REQUEST, message));
    }
    let decoder = app.clone();
    let batch = blocking(move || decode(&decoder, &payload)).await?;
    store(&app, &batch).await?;
    let rejected = batch.rejects().len();
    let rejects = batch.rejects().iter().take(MAX_ANSWERED_REJECTS).cloned().map(Output::Reject).collect();
    let status = if batch.events() == 0 && rejected > 0 { StatusCode::BAD_REQUEST } else { StatusCode::OK };
    Ok((status, Json(Receipt { accepted: batch.events(), rejected, rejects })).into_response())
}

/// Reads a whole body. The permit is its share of the memory that all bodies may take together.
pub(super) async fn read_body(
    app: &App,
    body: Body,
    limit_bytes: usize,
) -> Result<(Vec<u8>, SemaphorePermit<'_>), Refusal> {
    let too_large = || Refusal::new(StatusCode::PAYLOAD_TOO_LARGE, format!("the body is over {limit_bytes} bytes"));
    let room_for = |bytes: usize| {
        let room = app.body_bytes.try_acquire_many(u32::try_from(bytes).unwrap_or(u32::MAX));
        room.map_err(|_| Refusal::unavailable("too many large requests are under way; send this one again"))
    };
    if body.size_hint().lower() > limit_bytes as u64 {
        return Err(too_large());
    }
    let read = async {
        let (mut bytes, mut room) = (Vec::new(), room_for(0)?);
        let mut chunks = body.into_data_stream();
        while let Some(chunk) = chunks.next().await {
            let chunk =
                chunk.map_err(|_| Refusal::new(StatusCode::BAD_REQUEST, "the body broke off; send it again"))?;
            if bytes.len() + chunk.len() > limit_bytes {
                return Err(too_large());
            }
            room.merge(room_for(chunk.len())?);
            bytes.extend_from_slice(&chunk);
        }
        Ok((bytes, room))
    };
    let patience = app.settings.request_timeout;
    timeout(patience.into(), read).await.unwrap_or_else(|_| {
        let message = format!("the body took over {patience}; send less at once, or raise `[http] request_timeout`");
        Err(Refusal::new(StatusCode::REQUEST_TIMEOUT, message))
    })
}

pub(super) fn decode(app: &Shared, payload: &[u8]) -> Batch {
    let origin = Origin { source: SOURCE, position: &POSITION, received: Some(SystemTime::now().into()) };
    let mut batch = Batch::default();
    decode_own(payload, &origin, &app.pipeline.context, &mut batch);
    batch
}

/// Returns once the batch would survive a crash.
pub(super) async fn store(app: &App, batch: &Batch) -> Result<(), Refusal> {
    if batch.is_empty() {
        return Ok(());
    }
    let problem = match timeout(STORE_TIMEOUT, app.pipeline.log.append(batch.records())).await {
        Ok(Ok(())) => {
            EVENTS.inc_by(batch.events());
            return Ok(());
        }
        Ok(Err(unavailable)) => unavailable.0,
        Err(_) => format!("the log did not answer in {} seconds", STORE_TIMEOUT.as_secs()),
    };
    Err(Refusal::unavailable(format!("not stored: {problem}. Send it again; repeats count once")))
}
