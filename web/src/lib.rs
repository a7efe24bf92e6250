//! The HTTP API, the web pages, and the same views as files.
//!
//! The service publishes its outputs to a [`OutputCache`], and [`serve`] answers from it.

mod api;
mod chart;
mod connections;
mod guard;
mod intake;
mod output_cache;
mod pages;
pub mod report;
mod schedule;
mod summary;
#[cfg(test)]
mod tests;
mod view;

use std::sync::Arc;
use std::time::Duration;

use axum::http::{HeaderValue, StatusCode, header};
use axum::response::{IntoResponse, Response};
use axum::routing::{get, post};
use axum::{Json, Router, middleware};
use tokio::net::TcpListener;
use tokio::sync::Semaphore;
use tokio_util::sync::CancellationToken;
use wearline_common::Health;
use wearline_common::log::Log;
use wearline_config::HttpSettings;
use wearline_ingest::{DecodeContext, Unmatched};
use wearline_schemas::detail::MachineDetail;

pub use output_cache::OutputCache;
pub use summary::urgency;

const CALENDAR_PATH: &str = "/api/schedule.ics";
/// Bodies under way may hold this many times `[limits] payload_bytes`, or of a megabyte if that is more.
const LARGEST_BODIES_AT_ONCE: usize = 4;
const SURVEYS_AT_ONCE: usize = 2;
const DETAILS_AT_ONCE: usize = 4;
const DETAIL_TIMEOUT: Duration = Duration::from_secs(5);

/// Gives a machine's history by its name. It may block.
pub type Detail = Arc<dyn Fn(&str) -> Option<MachineDetail> + Send + Sync>;

/// The parts of the running service that requests reach.
pub struct Pipeline {
    pub output_cache: OutputCache,
    pub log: Arc<dyn Log>,
    pub context: DecodeContext,
    pub health: Health,
    pub unmatched: Unmatched,
    pub detail: Detail,
}

/// Answers until `stop`, and then lets the requests under way finish for a moment.
pub async fn serve(listener: TcpListener, settings: HttpSettings, pipeline: Pipeline, stop: CancellationToken) {
    intake::register_metrics();
    let app = Arc::new(Shared {
        body_bytes: Semaphore::new(LARGEST_BODIES_AT_ONCE * pipeline.context.limits.payload_bytes.max(1 << 20)),
        surveys: Arc::new(Semaphore::new(SURVEYS_AT_ONCE)),
        details: Arc::new(Semaphore::new(DETAILS_AT_ONCE)),
        settings,
        pipeline,
    });
    connections::accept(listener, router(&app), &app.settings, stop).await;
}

fn router(app: &App) -> Router {
    pages::routes()
        .route("/api/alerts", get(api::alerts))
        .route("/api/machines", get(api::machines))
        .route("/api/machines/{*machine}", get(api::machine))
        .route("/api/detail/{*machine}", get(api::detail))
        .route("/api/rejects", get(api::rejects))
        .route("/api/unmatched", get(api::unmatched))
        .route("/api/events", post(intake::post_events))
        .route("/api/schedule.csv", get(schedule::csv))
        .route(CALENDAR_PATH, get(schedule::calendar))
        .route("/metrics", get(api::metrics))
        .route("/healthz", get(api::healthz))
        .route("/readyz", get(api::readyz))
        .fallback(async || Refusal::new(StatusCode::NOT_FOUND, "there is no such route; the pages start at /"))
        .layer(middleware::from_fn_with_state(app.clone(), guard::guard))
        .with_state(app.clone())
}

type App = Arc<Shared>;

struct Shared {
    settings: HttpSettings,
    pipeline: Pipeline,
    body_bytes: Semaphore,
    surveys: Arc<Semaphore>,
    details: Arc<Semaphore>,
}

impl Shared {
    /// Runs work that grows with the plant, a few at a time and off the threads that carry events.
    async fn survey<T: Send + 'static>(
        self: &App,
        work: impl FnOnce(&Shared) -> T + Send + 'static,
    ) -> Result<T, Refusal> {
        self.in_turn(&self.surveys, work).await
    }

    async fn detail(self: &App, machine: &str) -> Option<MachineDetail> {
        let machine = machine.to_owned();
        let detail = self.in_turn(&self.details, move |app| (app.pipeline.detail)(&machine));
        tokio::time::timeout(DETAIL_TIMEOUT, detail).await.ok()?.ok()?
    }

    async fn in_turn<T: Send + 'static>(
        self: &App,
        turns: &Arc<Semaphore>,
        work: impl FnOnce(&Shared) -> T + Send + 'static,
    ) -> Result<T, Refusal> {
        let (app, turn) = (self.clone(), turns.clone().acquire_owned().await);
        blocking(move || {
            // Held by the work, which goes on even if its client leaves.
            let _turn = turn;
            work(&app)
        })
        .await
    }

    /// The parts in trouble, with their problems.
    fn problems(&self) -> impl Iterator<Item = (String, String)> {
        self.pipeline.health.parts().into_iter().filter_map(|(part, problem)| Some((part, problem?)))
    }
}

async fn blocking<T: Send + 'static>(work: impl FnOnce() -> T + Send + 'static) -> Result<T, Refusal> {
    let done = tokio::task::spawn_blocking(work).await;
    done.map_err(|_| Refusal::new(StatusCode::INTERNAL_SERVER_ERROR, "the request failed; the service's log says why"))
}

/// An answer of `{"error": message}`.
#[derive(Debug)]
struct Refusal {
    status: StatusCode,
    message: String,
}

impl Refusal {
    fn new(status: StatusCode, message: impl Into<String>) -> Refusal {
        Refusal { status, message: message.into() }
    }

    fn unavailable(message: impl Into<String>) -> Refusal {
        Refusal::new(StatusCode::SERVICE_UNAVAILABLE, message)
    }
}

impl IntoResponse for Refusal {
    fn into_response(self) -> Response {
        let mut response = (self.status, Json(serde_json::json!({ "error": self.message }))).into_response();
        if self.status == StatusCode::SERVICE_UNAVAILABLE {
            response.headers_mut().insert(header::RETRY_AFTER, HeaderValue::from_static("1"));
        }
        response
    }
}
