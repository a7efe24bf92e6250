//! The page that imports a history file: upload, preview, confirm.

mod receive;
mod state;
mod view;

use std::time::Duration;

use axum::extract::{Query, Request, State};
use axum::http::StatusCode;
use axum::response::{IntoResponse, Redirect, Response};
use serde::Deserialize;

use super::url;
use crate::App;
use state::Decision;
pub use state::{PendingImport, UploadPreview, UploadProgress, Uploads};

/// A small file is done by then, so its sender never sees the page of progress.
const SHORT_WAIT: Duration = Duration::from_secs(2);

#[derive(Default, Deserialize)]
#[serde(default)]
pub(super) struct UploadQuery {
    id: String,
    action: Option<Decision>,
}

/// The form, or the state of the upload with this `id`.
pub(super) async fn show(State(app): State<App>, Query(query): Query<UploadQuery>) -> Response {
    if query.id.is_empty() {
        return view::form(&app, None).into_response();
    }
    let Some(upload) = app.service.uploads.find(&query.id) else { return unknown(&app) };
    let (page, is_busy) = view::upload(&app, &upload);
    // With this header a browser loads the page again, even without JavaScript.
    if is_busy { ([("refresh", "1")], page).into_response() } else { page.into_response() }
}

/// Takes a file, or with an `action` the decision on its preview.
pub(super) async fn submit(State(app): State<App>, Query(query): Query<UploadQuery>, request: Request) -> Response {
    let upload = match query.action {
        None => match receive::receive(&app, request).await {
            Ok(upload) => upload,
            Err(error) => return (error.status, view::form(&app, Some(&error.message))).into_response(),
        },
        Some(decision) => {
            let Some(upload) = app.service.uploads.find(&query.id) else { return unknown(&app) };
            upload.decide(decision);
            upload
        }
    };
    let _ = tokio::time::timeout(SHORT_WAIT, upload.until_idle()).await;
    Redirect::to(&url("upload", &[("id", &upload.id)])).into_response()
}

fn unknown(app: &App) -> Response {
    let message = "this upload is not known here: it is old, the service has restarted, or another instance took it. \
                   Upload the file again. Rows that were imported already count once";
    (StatusCode::NOT_FOUND, view::form(app, Some(message))).into_response()
}
