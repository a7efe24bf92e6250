//! The read-only API routes: JSON and metrics.

use std::collections::BTreeMap;
use std::convert::Infallible;
use std::sync::{LazyLock, Mutex, PoisonError};

use axum::Json;
use axum::body::Body;
use axum::extract::{Path, Query, State};
use axum::http::{StatusCode, header};
use axum::response::{IntoResponse, Response};
use prometheus::{IntGauge, IntGaugeVec, TextEncoder, register_int_gauge, register_int_gauge_vec};
use serde::Deserialize;
use wearline_schemas::{Notice, Output, Severity};

use super::output_cache::RankedMachine;
use super::status::StatusContext;
use super::summary::{MachineSearch, open_alerts};
use super::{App, AppState, HttpError, notices};

const JSON: [(header::HeaderName, &str); 1] = [(header::CONTENT_TYPE, "application/json")];

static MACHINES: LazyLock<IntGauge> = LazyLock::new(|| {
    register_int_gauge!("wearline_machines", "Machines of the whole plant that have a projection")
        .expect("the name is valid and registered once")
});
static OPEN_ALERTS: LazyLock<IntGaugeVec> = LazyLock::new(|| {
    register_int_gauge_vec!("wearline_open_alerts", "Open alerts of the whole plant", &["severity"])
        .expect("the name is valid and registered once")
});
static NOTICES: LazyLock<IntGaugeVec> = LazyLock::new(|| {
    register_int_gauge_vec!(
        "wearline_notices",
        "Notices of the whole plant's machines, and of this instance",
        &["kind"]
    )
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
    let owner = app.clone();
    app.run_query(move |app| {
        let context = app.status_context();
        let machines = query.paginate(query.search().filter(app.service.output_cache.ranked(&context)));
        // The whole answer is for one moment, so that its statuses agree with its order.
        let now = context.now;
        let json =
            move |machine: RankedMachine| machine.cached.json(&StatusContext { now, plant: &owner.service.plant });
        let items = machines.filter_map(json).enumerate();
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
    let json =
        app.service.output_cache.get(app.present_name(&machine)).and_then(|cached| cached.json(&app.status_context()));
    Ok((JSON, json.ok_or_else(|| unknown_machine(&machine))?).into_response())
}

pub(super) async fn detail(State(app): State<App>, Path(machine): Path<String>) -> Result<Response, HttpError> {
    let machine = app.present_name(&machine);
    match app.detail(machine).await {
        Some(detail) => Ok(Json(detail).into_response()),
        None if app.service.output_cache.get(machine).is_none() => Err(unknown_machine(machine)),
        None => Err(HttpError::unavailable("this machine's history cannot be read just now; ask again")),
    }
}

fn unknown_machine(machine: &str) -> HttpError {
    let message = format!("there is no projection of a machine named {machine:?}; /api/machines lists those there are");
    HttpError::new(StatusCode::NOT_FOUND, message)
}

pub(super) async fn alerts(State(app): State<App>, Query(query): Query<ListQuery>) -> Result<Response, HttpError> {
    app.run_query(move |app| {
        let machines = query.search().filter(app.service.output_cache.with_possible_alerts(&app.status_context()));
        let alerts = query.paginate(open_alerts(machines.iter().map(|machine| &*machine.summary)));
        Json(alerts.cloned().map(Output::Alert).collect::<Vec<_>>()).into_response()
    })
    .await
}

/// Each filter is an exact match.
#[derive(Deserialize)]
pub(super) struct NoticeFilter {
    kind: Option<String>,
    machine: Option<String>,
}

pub(super) async fn notices(
    State(app): State<App>,
    Query(query): Query<ListQuery>,
    Query(filter): Query<NoticeFilter>,
) -> Result<Response, HttpError> {
    app.run_query(move |app| {
        let of_machine = |name: String| notices::of_machine(app, app.present_name(&name));
        let mut listed = filter.machine.map_or_else(|| notices::of_plant(app), of_machine);
        listed.retain(|listed| filter.kind.as_ref().is_none_or(|kind| *kind == listed.notice.kind));
        Json(query.paginate(listed).collect::<Vec<_>>()).into_response()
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
    app.run_query(update_gauges).await?;
    let text = TextEncoder::new().encode_to_string(&prometheus::gather());
    let text = text.map_err(|error| HttpError::new(StatusCode::INTERNAL_SERVER_ERROR, error.to_string()))?;
    Ok(([(header::CONTENT_TYPE, prometheus::TEXT_FORMAT)], text).into_response())
}

fn update_gauges(app: &AppState) {
    let output_cache = &app.service.output_cache;
    MACHINES.set(output_cache.machine_count() as i64);
    let machines = output_cache.with_possible_alerts(&app.status_context());
    for severity in [Severity::Info, Severity::Warning, Severity::Critical] {
        let alerts = machines.iter().flat_map(|machine| &machine.summary.alerts);
        let count = alerts.filter(|alert| alert.severity == severity).count();
        OPEN_ALERTS.with_label_values(&[severity.as_str()]).set(count as i64);
    }
    update_notice_gauge(app);
}

fn update_notice_gauge(app: &AppState) {
    /// Every kind that has been seen, so that its series falls to 0 when its last notice goes.
    static COUNTS: Mutex<BTreeMap<String, i64>> = Mutex::new(BTreeMap::new());
    let mut counts = COUNTS.lock().unwrap_or_else(PoisonError::into_inner);
    counts.values_mut().for_each(|count| *count = 0);
    // The shipped alert rules read these two, so they exist from the start.
    counts.extend([Notice::QUARANTINED, Notice::RELOAD_FAILED].map(|kind| (kind.to_owned(), 0)));
    for listed in notices::of_plant(app) {
        *counts.entry(listed.notice.kind).or_default() += 1;
    }
    for (kind, count) in counts.iter() {
        NOTICES.with_label_values(&[kind]).set(*count);
    }
}
