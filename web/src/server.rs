//! The server, and how its settings change while it runs.

use std::sync::Arc;

use axum::Router;
use tokio::net::TcpListener;
use tokio::sync::{Semaphore, watch};
use tokio_util::sync::CancellationToken;
use wearline_config::HttpSettings;

use super::{App, AppState, ServiceHandles, connections, events, router};

/// All request bodies in memory may together take this many times `[limits] payload_bytes` (counted as at least 1 MiB).
/// So may all records that wait for the log.
const MAX_CONCURRENT_FULL_BODIES: usize = 4;
const MAX_CONCURRENT_QUERIES: usize = 2;
const MAX_CONCURRENT_DETAILS: usize = 4;
const MAX_CONCURRENT_ARCHIVE_READS: usize = 2;

/// The API and the pages. Clones are handles to one server.
#[derive(Clone)]
pub struct Server(watch::Sender<(App, Router)>);

impl Server {
    /// Accepts nothing yet.
    pub fn new(settings: HttpSettings, service: ServiceHandles) -> Server {
        events::register_metrics();
        let max_buffered_bytes = MAX_CONCURRENT_FULL_BODIES * service.context.limits.payload_bytes.max(1 << 20);
        Server(watch::Sender::new(with_router(AppState {
            max_buffered_bytes,
            body_byte_permits: Arc::new(Semaphore::new(max_buffered_bytes)),
            log_byte_permits: Arc::new(Semaphore::new(max_buffered_bytes)),
            query_permits: Arc::new(Semaphore::new(MAX_CONCURRENT_QUERIES)),
            detail_permits: Arc::new(Semaphore::new(MAX_CONCURRENT_DETAILS)),
            archive_permits: Arc::new(Semaphore::new(MAX_CONCURRENT_ARCHIVE_READS)),
            recent: Arc::default(),
            settings,
            service,
        })))
    }

    /// Serves HTTP until `stop` is cancelled. Requests in progress then get a short grace period to finish.
    pub async fn serve(self, listener: TcpListener, stop: CancellationToken) {
        connections::accept(listener, self, stop).await;
    }

    /// The handles that a request would use now.
    pub fn handles(&self) -> ServiceHandles {
        self.app().service.clone()
    }

    /// Applies to every later request, also on connections that are open. A request ends under the settings with which
    /// it began. The address and the memory for request bodies stay as they are.
    pub fn reload(&self, settings: HttpSettings, service: ServiceHandles) {
        let app = AppState { settings, service, ..AppState::clone(&self.app()) };
        drop(self.0.send_replace(with_router(app)));
    }

    pub(super) fn app(&self) -> App {
        self.0.borrow().0.clone()
    }

    pub(super) fn router(&self) -> Router {
        self.0.borrow().1.clone()
    }
}

fn with_router(app: AppState) -> (App, Router) {
    let app = Arc::new(app);
    let router = router(&app);
    (app, router)
}
