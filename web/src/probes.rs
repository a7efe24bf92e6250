//! The liveness and readiness routes.

use std::collections::BTreeMap;

use axum::Json;
use axum::extract::{Request, State};
use axum::http::StatusCode;
use axum::response::{IntoResponse, Response};
use serde_json::json;
use wearline_engine::ARCHIVE_PART;
use wearline_engine::kafka::Kafka;

use super::{App, auth};

/// The name under which the embedded backend reports whether it can store events.
const LOG_PART: &str = "log";

pub(super) async fn healthz() -> Response {
    Json(json!({ "alive": true })).into_response()
}

/// Whether events flow from every source to the alerts. Nothing waits for a sink or for the archive.
pub(super) async fn readyz(State(app): State<App>, request: Request) -> Response {
    readiness(&app, &request, |part| !part.starts_with("sink ") && part != ARCHIVE_PART)
}

/// For a load balancer: whether the pages are complete and posted events can be stored. A broker or a store that all
/// instances share must not take them all out of service at once.
pub(super) async fn readyz_http(State(app): State<App>, request: Request) -> Response {
    readiness(&app, &request, |part| [LOG_PART, Kafka::VIEW_PART].contains(&part))
}

/// Anyone may see whether the service is ready. The problems name brokers and paths, so only authorized clients see
/// them.
fn readiness(app: &App, request: &Request, is_required: fn(&str) -> bool) -> Response {
    let problems: BTreeMap<_, _> = app.unhealthy_parts().collect();
    let ready = !problems.keys().any(|part| is_required(part));
    let status = if ready { StatusCode::OK } else { StatusCode::SERVICE_UNAVAILABLE };
    let body = match auth::authorize(&app.settings, request) {
        Ok(()) => json!({ "ready": ready, "problems": problems }),
        Err(_) => json!({ "ready": ready }),
    };
    (status, Json(body)).into_response()
}
