//! The HTTP API, the web pages, and the same views as files.
//!
//! The service publishes its outputs to an [`OutputCache`], and a [`Server`] answers from it.

mod api;
mod auth;
mod chart;
mod connections;
mod entries;
mod events;
mod notices;
mod output_cache;
mod pages;
mod probes;
mod quarantine;
pub mod report;
mod schedule;
mod server;
mod signals;
mod status;
mod summary;
#[cfg(test)]
mod tests;
mod view;

use std::collections::BTreeSet;
use std::sync::Arc;
use std::time::Duration;

use axum::http::{HeaderValue, StatusCode, header};
use axum::response::{IntoResponse, Response};
use axum::routing::{get, post};
use axum::{Json, Router, middleware};
use tokio::sync::Semaphore;
use wearline_common::Health;
use wearline_common::log::Log;
use wearline_config::HttpSettings;
use wearline_ingest::{DecodeContext, Unmatched};
use wearline_schemas::Time;
use wearline_schemas::detail::MachineDetail;
use wearline_schemas::plant::PlantSettings;

pub use entries::{ArchiveLookup, archive_lookup};
pub use output_cache::OutputCache;
pub use pages::upload::{PendingImport, UploadPreview, UploadProgress, Uploads};
pub use quarantine::{QuarantineOutcome, QuarantineRequest, QuarantineResult};
pub use server::Server;
pub use signals::{SignalLookup, SignalPage, SignalQuery};
pub use status::{DueDate, Stale, StatusContext, leading_element, verdict};

const CALENDAR_PATH: &str = "/api/schedule.ics";
const DETAIL_TIMEOUT: Duration = Duration::from_secs(5);

/// Looks up a machine's history by the machine's name. It may block.
type DetailLookup = Arc<dyn Fn(&str) -> Option<MachineDetail> + Send + Sync>;

/// The parts of the running service that request handlers use.
#[derive(Clone)]
pub struct ServiceHandles {
    /// The latest projections and rejects, which most routes read.
    pub output_cache: OutputCache,
    /// Where posted events and submitted forms are stored.
    pub log: Arc<dyn Log>,
    /// The plant's time zone and the limits on input.
    pub context: DecodeContext,
    /// The plant's settings, which give each machine its horizon.
    pub plant: PlantSettings,
    /// Returns the present time, from which statuses and ages are counted.
    pub clock: Arc<dyn Fn() -> Time + Send + Sync>,
    /// The state of each source, sink and backend, for `/readyz` and the banner on the pages, and this
    /// instance's notices.
    pub health: Health,
    /// The topics and tags that no mapping matched.
    pub unmatched: Unmatched,
    /// Returns the history for a machine's charts, or `None` if it cannot be read now. It may block.
    pub detail: DetailLookup,
    /// Reads a machine's entries, for the page on which they are corrected.
    pub archive: ArchiveLookup,
    /// Lists the signals of the machines that this instance holds.
    pub signals: SignalLookup,
    /// Previews and imports the files of the upload page.
    pub uploads: Arc<Uploads>,
}

fn router(app: &App) -> Router {
    pages::routes()
        .route("/api/alerts", get(api::alerts))
        .route("/api/machines", get(api::machines))
        .route("/api/machines/{*machine}", get(api::machine))
        .route("/api/detail/{*machine}", get(api::detail))
        .route("/api/notices", get(api::notices))
        .route("/api/quarantine/release", post(quarantine::release))
        .route("/api/quarantine/reset", post(quarantine::reset))
        .route("/api/rejects", get(api::rejects))
        .route("/api/signals", get(signals::list))
        .route("/api/unmatched", get(api::unmatched))
        .route("/api/events", post(events::post_events))
        .route("/api/schedule.csv", get(schedule::csv))
        .route(CALENDAR_PATH, get(schedule::calendar))
        .route("/metrics", get(api::metrics))
        .route("/healthz", get(probes::healthz))
        .route("/readyz", get(probes::readyz))
        .route("/readyz/http", get(probes::readyz_http))
        .fallback(async || HttpError::new(StatusCode::NOT_FOUND, "there is no such route; the pages start at /"))
        .layer(middleware::from_fn_with_state(app.clone(), auth::middleware))
        .with_state(app.clone())
}

type App = Arc<AppState>;

/// State that all request handlers share. A reload makes a new one, with the same semaphores.
#[derive(Clone)]
struct AppState {
    settings: HttpSettings,
    service: ServiceHandles,
    /// The size of each of the next two semaphores.
    max_buffered_bytes: usize,
    /// One permit for each byte of request body that may be in memory.
    body_byte_permits: Arc<Semaphore>,
    /// One permit for each byte that the log has been given and has not answered for.
    log_byte_permits: Arc<Semaphore>,
    query_permits: Arc<Semaphore>,
    detail_permits: Arc<Semaphore>,
    archive_permits: Arc<Semaphore>,
    recent: Arc<entries::Recent>,
}

impl AppState {
    /// Runs work whose cost grows with the plant. It uses the blocking pool, with limited concurrency, so that it
    /// cannot delay incoming events.
    async fn run_query<T: Send + 'static>(
        self: &App,
        work: impl FnOnce(&AppState) -> T + Send + 'static,
    ) -> Result<T, HttpError> {
        self.run_with_permit(&self.query_permits, work).await
    }

    /// Returns `None` if the machine is unknown, or if its history cannot be read in time.
    async fn detail(self: &App, machine: &str) -> Option<MachineDetail> {
        let machine = machine.to_owned();
        let detail = self.run_with_permit(&self.detail_permits, move |app| (app.service.detail)(&machine));
        tokio::time::timeout(DETAIL_TIMEOUT, detail).await.ok()?.ok()?
    }

    async fn run_with_permit<T: Send + 'static>(
        self: &App,
        permits: &Arc<Semaphore>,
        work: impl FnOnce(&AppState) -> T + Send + 'static,
    ) -> Result<T, HttpError> {
        let (app, permit) = (self.clone(), permits.clone().acquire_owned().await);
        blocking(move || {
            // The work holds the permit, because it keeps running even if the client disconnects.
            let _permit = permit;
            work(&app)
        })
        .await
    }

    /// The name of the machine that has this alias, or else the name itself.
    fn present_name<'a>(&'a self, name: &'a str) -> &'a str {
        let owner = self.service.plant.machine.iter().find(|entry| entry.aliases.iter().any(|alias| alias == name));
        owner.map_or(name, |entry| &entry.name)
    }

    /// The machine's present name and its aliases.
    fn names_of(&self, name: &str) -> BTreeSet<String> {
        let name = self.present_name(name);
        let entries = self.service.plant.machine.iter().filter(|entry| entry.name == name);
        entries.flat_map(|entry| &entry.aliases).cloned().chain([name.to_owned()]).collect()
    }

    /// The present. A simulated plant has a clock of its own, which only its data shows.
    fn status_context(&self) -> StatusContext<'_> {
        let ServiceHandles { output_cache, plant, clock, .. } = &self.service;
        let simulated = output_cache.is_simulated().then(|| output_cache.newest()).flatten();
        StatusContext { now: simulated.unwrap_or_else(|| clock()), plant }
    }

    /// The name and the error message of each unhealthy part.
    fn unhealthy_parts(&self) -> impl Iterator<Item = (String, String)> {
        self.service.health.parts().into_iter().filter_map(|(part, problem)| Some((part, problem?)))
    }
}

async fn blocking<T: Send + 'static>(work: impl FnOnce() -> T + Send + 'static) -> Result<T, HttpError> {
    let result = tokio::task::spawn_blocking(work).await;
    result.map_err(|_| {
        HttpError::new(StatusCode::INTERNAL_SERVER_ERROR, "the request failed; the service's log says why")
    })
}

/// An error response, whose body is `{"error": message}`.
#[derive(Debug)]
struct HttpError {
    status: StatusCode,
    message: String,
}

impl HttpError {
    fn new(status: StatusCode, message: impl Into<String>) -> HttpError {
        HttpError { status, message: message.into() }
    }

    fn unavailable(message: impl Into<String>) -> HttpError {
        HttpError::new(StatusCode::SERVICE_UNAVAILABLE, message)
    }
}

impl IntoResponse for HttpError {
    fn into_response(self) -> Response {
        let mut response = (self.status, Json(serde_json::json!({ "error": self.message }))).into_response();
        if self.status == StatusCode::SERVICE_UNAVAILABLE {
            response.headers_mut().insert(header::RETRY_AFTER, HeaderValue::from_static("1"));
        }
        response
    }
}
