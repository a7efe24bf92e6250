//! The routes that programs read.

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

use super::summary::{Search, open_alerts};
use super::{App, OutputCache, Refusal, guard};

const JSON: [(header::HeaderName, &str); 1] = [(header::CONTENT_TYPE, "application/json")];

static MACHINES: LazyLock<IntGauge> = LazyLock::new(|| {
    register_int_gauge!("wearline_machines", "Machines of the whole plant that have a projection")
        .expect("the name is valid and registered once")
});
static OPEN_ALERTS: LazyLock<IntGaugeVec> = LazyLock::new(|| {
    register_int_gauge_vec!("wearline_open_alerts", "Open alerts of the whole plant", &["severity"])
        .expect("the name is valid and registered once")
});

#[derive(Default, Deserialize)]
#[serde(default)]
pub(super) struct Selection {
    search: String,
    offset: usize,
    limit: Option<usize>,
}

impl Selection {
    pub(crate) fn search(&self) -> Search {
        Search::new(&self.search)
    }

    fn cut<I: IntoIterator>(&self, items: I) -> impl Iterator<Item = I::Item> + use<I> {
        items.into_iter().skip(self.offset).take(self.limit.unwrap_or(usize::MAX))
    }
}

pub(super) async fn machines(State(app): State<App>, Query(selection): Query<Selection>) -> Result<Response, Refusal> {
    app.survey(move |app| {
        let machines = selection.cut(selection.search().among(app.pipeline.output_cache.ranked()));
        let items = machines.filter_map(|machine| machine.entry.json()).enumerate();
        let items = items.map(|(index, json)| if index == 0 { json } else { [b",", &json[..]].concat() });
        (JSON, streamed([b"[".to_vec()].into_iter().chain(items).chain([b"]".to_vec()]))).into_response()
    })
    .await
}

/// A body that is made as it is sent: a large plant's projections would not fit in memory twice.
fn streamed(parts: impl Iterator<Item = Vec<u8>> + Send + 'static) -> Body {
    Body::from_stream(futures_util::stream::iter(parts.map(Ok::<_, Infallible>)))
}

pub(super) async fn machine(State(app): State<App>, Path(machine): Path<String>) -> Result<Response, Refusal> {
    let json = app.pipeline.output_cache.entry(&machine).and_then(|entry| entry.json());
    Ok((JSON, json.ok_or_else(|| unknown(&machine))?).into_response())
}

pub(super) async fn detail(State(app): State<App>, Path(machine): Path<String>) -> Result<Response, Refusal> {
    match app.detail(&machine).await {
        Some(detail) => Ok(Json(detail).into_response()),
        None if app.pipeline.output_cache.entry(&machine).is_none() => Err(unknown(&machine)),
        None => Err(Refusal::unavailable("this machine's history cannot be read just now; ask again")),
    }
}

fn unknown(machine: &str) -> Refusal {
    let message = format!("there is no projection of a machine named {machine:?}; /api/machines lists those there are");
    Refusal::new(StatusCode::NOT_FOUND, message)
}

pub(super) async fn alerts(State(app): State<App>, Query(selection): Query<Selection>) -> Result<Response, Refusal> {
    app.survey(move |app| {
        let machines = selection.search().among(app.pipeline.output_cache.alerting());
        let alerts = selection.cut(open_alerts(machines.iter().map(|machine| &*machine.summary)));
        Json(alerts.cloned().map(Output::Alert).collect::<Vec<_>>()).into_response()
    })
    .await
}

pub(super) async fn rejects(State(app): State<App>, Query(selection): Query<Selection>) -> Result<Response, Refusal> {
    app.survey(move |app| {
        Json(selection.cut(app.pipeline.output_cache.rejects()).map(Output::Reject).collect::<Vec<_>>()).into_response()
    })
    .await
}

pub(super) async fn unmatched(State(app): State<App>) -> Response {
    Json(app.pipeline.unmatched.list()).into_response()
}

pub(super) async fn metrics(State(app): State<App>) -> Result<Response, Refusal> {
    app.survey(|app| measure(&app.pipeline.output_cache)).await?;
    let text = TextEncoder::new().encode_to_string(&prometheus::gather());
    let text = text.map_err(|error| Refusal::new(StatusCode::INTERNAL_SERVER_ERROR, error.to_string()))?;
    Ok(([(header::CONTENT_TYPE, prometheus::TEXT_FORMAT)], text).into_response())
}

fn measure(output_cache: &OutputCache) {
    MACHINES.set(output_cache.machine_count() as i64);
    let machines = output_cache.alerting();
    for severity in [Severity::Info, Severity::Warning, Severity::Critical] {
        let alerts = machines.iter().flat_map(|machine| &machine.summary.alerts);
        let count = alerts.filter(|alert| alert.severity == severity).count();
        OPEN_ALERTS.with_label_values(&[severity.as_str()]).set(count as i64);
    }
}

pub(super) async fn healthz() -> Response {
    Json(json!({ "alive": true })).into_response()
}

/// Anyone may learn whether the service is ready. The problems name brokers and paths, so they need admission.
pub(super) async fn readyz(State(app): State<App>, request: Request) -> Response {
    let problems: BTreeMap<_, _> = app.problems().collect();
    // A dead sink holds up nothing else.
    let ready = problems.keys().all(|part| part.starts_with("sink "));
    let status = if ready { StatusCode::OK } else { StatusCode::SERVICE_UNAVAILABLE };
    let answer = match guard::admit(&app.settings, &request) {
        Ok(()) => json!({ "ready": ready, "problems": problems }),
        Err(_) => json!({ "ready": ready }),
    };
    (status, Json(answer)).into_response()
}
