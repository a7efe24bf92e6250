//! The read-only API routes: JSON, metrics and health checks.

use std::collections::BTreeMap;
use std::convert::Infallible;
use std::sync::LazyLock;

use axum::Json;
use axum::body::Body;
use axum::extract::{Path, Query, Request, State};
use axum::http::{StatusCode, header};
use axum::response::{IntoResponse, Response};
use prometheus::{IntGauge, IntGaugeVec, TextEncoder, register_int_gauge, register_int_gauge_vec};
use serde::Deserialize;
use serde_json::json;
use wearline_schemas::{Output, Severity};

use super::summary::{MachineSearch, open_alerts};
use super::{App, HttpError, OutputCache, auth};

const JSON: [(header::HeaderName, &str); 1] = [(header::CONTENT_TYPE, "application/json")];

static MACHINES: LazyLock<IntGauge> = LazyLock::new(|| {
    register_int_gauge!("wearline_machines", "Machines of the whole plant that have a projection")
        .expect("the name is valid and registered once")
});
static OPEN_ALERTS: LazyLock<IntGaugeVec> = LazyLock::new(|| {
    register_int_gauge_vec!("wearline_open_alerts", "Open alerts of the whole plant", &["severity"])
        .expect("the name is valid and registered once")
});

/// The query parameters of a route that returns a list.
#[derive(Default, Deserialize)]
#[serde(default)]
pub(super) struct ListQuery {
    search: String,
    offset: usize,
    limit: Option<usize>,
}

impl ListQuery {
    pub(crate) fn search(&self) -> MachineSearch {
        MachineSearch::new(&self.search)
    }

    fn paginate<I: IntoIterator>(&self, items: I) -> impl Iterator<Item = I::Item> + use<I> {
        items.into_iter().skip(self.offset).take(self.limit.unwrap_or(usize::MAX))
    }
}

pub(super) async fn machines(State(app): State<App>, Query(query): Query<ListQuery>) -> Result<Response, HttpError> {
    app.run_query(move |app| {
        let machines = query.paginate(query.search().filter(app.service.output_cache.ranked()));
        let items = machines.filter_map(|machine| machine.cached.json()).enumerate();
        let items = items.map(|(index, json)| if index == 0 { json } else { [b",", &json[..]].concat() });
        (JSON, streamed([b"[".to_vec()].into_iter().chain(items).chain([b"]".to_vec()]))).into_response()
    })
    .await
}

/// Streams a body chunk by chunk, because a second copy of a large plant's projections would not fit in memory.
fn streamed(chunks: impl Iterator<Item = Vec<u8>> + Send + 'static) -> Body {
    Body::from_stream(futures_util::stream::iter(chunks.map(Ok::<_, Infallible>)))
}

pub(super) async fn machine(State(app): State<App>, Path(machine): Path<String>) -> Result<Response, HttpError> {
    let json = app.service.output_cache.get(&machine).and_then(|cached| cached.json());
    Ok((JSON, json.ok_or_else(|| unknown_machine(&machine))?).into_response())
}

pub(super) async fn detail(State(app): State<App>, Path(machine): Path<String>) -> Result<Response, HttpError> {
    match app.detail(&machine).await {
        Some(detail) => Ok(Json(detail).into_response()),
        None if app.service.output_cache.get(&machine).is_none() => Err(unknown_machine(&machine)),
        None => Err(HttpError::unavailable("this machine's history cannot be read just now; ask again")),
    }
}

fn unknown_machine(machine: &str) -> HttpError {
    let message = format!("there is no projection of a machine named {machine:?}; /api/machines lists those there are");
    HttpError::new(StatusCode::NOT_FOUND, message)
}

pub(super) async fn alerts(State(app): State<App>, Query(query): Query<ListQuery>) -> Result<Response, HttpError> {
    app.run_query(move |app| {
        let machines = query.search().filter(app.service.output_cache.with_possible_alerts());
        let alerts = query.paginate(open_alerts(machines.iter().map(|machine| &*machine.summary)));
        Json(alerts.cloned().map(Output::Alert).collect::<Vec<_>>()).into_response()
    })
    .await
}

pub(super) async fn rejects(State(app): State<App>, Query(query): Query<ListQuery>) -> Result<Response, HttpError> {
    app.run_query(move |app| {
        Json(query.paginate(app.service.output_cache.rejects()).map(Output::Reject).collect::<Vec<_>>()).into_response()
    })
    .await
}

pub(super) async fn unmatched(State(app): State<App>) -> Response {
    Json(app.service.unmatched.list()).into_response()
}

pub(super) async fn metrics(State(app): State<App>) -> Result<Response, HttpError> {
    app.run_query(|app| update_gauges(&app.service.output_cache)).await?;
    let text = TextEncoder::new().encode_to_string(&prometheus::gather());
    let text = text.map_err(|error| HttpError::new(StatusCode::INTERNAL_SERVER_ERROR, error.to_string()))?;
    Ok(([(header::CONTENT_TYPE, prometheus::TEXT_FORMAT)], text).into_response())
}

fn update_gauges(output_cache: &OutputCache) {
    MACHINES.set(output_cache.machine_count() as i64);
    let machines = output_cache.with_possible_alerts();
    for severity in [Severity::Info, Severity::Warning, Severity::Critical] {
        let alerts = machines.iter().flat_map(|machine| &machine.summary.alerts);
        let count = alerts.filter(|alert| alert.severity == severity).count();
        OPEN_ALERTS.with_label_values(&[severity.as_str()]).set(count as i64);
    }
}

pub(super) async fn healthz() -> Response {
    Json(json!({ "alive": true })).into_response()
}

/// Anyone may see whether the service is ready. The problems name brokers and paths, so only authorized clients see
/// them.
pub(super) async fn readyz(State(app): State<App>, request: Request) -> Response {
    let problems: BTreeMap<_, _> = app.unhealthy_parts().collect();
    // An unhealthy sink blocks nothing else, so the service is still ready.
    let ready = problems.keys().all(|part| part.starts_with("sink "));
    let status = if ready { StatusCode::OK } else { StatusCode::SERVICE_UNAVAILABLE };
    let body = match auth::authorize(&app.settings, &request) {
        Ok(()) => json!({ "ready": ready, "problems": problems }),
        Err(_) => json!({ "ready": ready }),
    };
    (status, Json(body)).into_response()
}
