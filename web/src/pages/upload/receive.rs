//! Streams the file of a form to a temporary folder.

use std::io::{self, Write};
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering};
use std::time::Duration;

use axum::body::HttpBody;
use axum::extract::Request;
use axum::http::{StatusCode, header};
use futures_util::{StreamExt, stream};
use multer::{Constraints, Multipart, SizeLimit};
use tokio::time::timeout;

use super::state::Upload;
use crate::{App, HttpError, blocking};

pub(super) const MAX_FILE_MEGABYTES: u64 = 250;
const MAX_FILE_BYTES: u64 = MAX_FILE_MEGABYTES * 1_000_000;
/// For the boundaries and the headers around the file.
const FORM_BYTES: u64 = 64 * 1024;
const MAX_BUFFERED_BYTES: u64 = 1 << 20;
/// File systems allow 255.
const MAX_NAME_BYTES: usize = 200;
/// However steadily it arrives, an upload does not keep its place for longer.
const MAX_TIME: Duration = Duration::from_secs(3600);

/// Returns once the file is on the disk, and its preview has been started.
pub(super) async fn receive(app: &App, request: Request) -> Result<Arc<Upload>, HttpError> {
    timeout(MAX_TIME, store(app, request)).await.unwrap_or_else(|_| Err(too_slow()))
}

async fn store(app: &App, request: Request) -> Result<Arc<Upload>, HttpError> {
    let content_type = request.headers().get(header::CONTENT_TYPE).and_then(|value| value.to_str().ok());
    let boundary = multer::parse_boundary(content_type.unwrap_or_default()).map_err(|_| no_file())?;
    if request.body().size_hint().lower() > MAX_FILE_BYTES + FORM_BYTES {
        return Err(too_large());
    }
    let permit = app.service.uploads.admit()?;
    let patience = Duration::from(app.settings.request_timeout);
    let limits = SizeLimit::new().per_field(MAX_FILE_BYTES).whole_stream(MAX_FILE_BYTES + FORM_BYTES);
    let (buffered, received) = (AtomicU64::new(0), request.into_body().into_data_stream());
    // The parser reads all that is ready, and keeps it until it finds the file. This bounds its memory.
    let body = received.then(async |chunk| {
        tokio::task::yield_now().await;
        let chunk = chunk.map_err(io::Error::other)?;
        let is_bounded = buffered.fetch_add(chunk.len() as u64, Ordering::Relaxed) < MAX_BUFFERED_BYTES;
        if is_bounded { Ok(chunk) } else { Err(io::ErrorKind::InvalidData.into()) as io::Result<_> }
    });
    // The parser takes a form for cut short if its first bytes and its end come in the same poll.
    let body = body.chain(stream::once(tokio::task::yield_now()).filter_map(async |()| None));
    let mut form = Multipart::with_constraints(body, boundary, Constraints::new().size_limit(limits));
    let mut field = timeout(patience, form.next_field()).await.map_err(|_| too_slow())??.ok_or_else(no_file)?;
    let name = field.file_name().filter(|name| !name.is_empty()).map(safe_name).ok_or_else(no_file)?;

    let (uploads, own_name) = (app.service.uploads.clone(), name.clone());
    let (folder, mut file) = blocking(move || uploads.create_file(&own_name)).await?.map_err(cannot_store)?;
    while let Some(chunk) = timeout(patience, field.chunk()).await.map_err(|_| too_slow())?? {
        buffered.store(0, Ordering::Relaxed);
        file = blocking(move || file.write_all(&chunk).map(|()| file)).await?.map_err(cannot_store)?;
    }
    app.service.uploads.start(name, folder, permit).map_err(cannot_store)
}

/// The file keeps its name, since the `path` of a `[[file]]` may match it or take the machine from it. Only what could
/// not be the name of a file in one folder is changed.
fn safe_name(sent: &str) -> String {
    let name = sent.rsplit(['/', '\\']).next().unwrap_or_default().replace(char::is_control, "_");
    // The end has the extension.
    let name = &name[name.ceil_char_boundary(name.len().saturating_sub(MAX_NAME_BYTES))..];
    if name.trim_matches('.').is_empty() { "upload" } else { name }.to_owned()
}

impl From<multer::Error> for HttpError {
    fn from(error: multer::Error) -> HttpError {
        match error {
            multer::Error::FieldSizeExceeded { .. } | multer::Error::StreamSizeExceeded { .. } => too_large(),
            _ => HttpError::new(StatusCode::BAD_REQUEST, "the upload broke off or is damaged. Send the file again"),
        }
    }
}

fn no_file() -> HttpError {
    HttpError::new(StatusCode::BAD_REQUEST, "no file was sent. Choose one, and send it as multipart/form-data")
}

fn too_large() -> HttpError {
    let message = format!("the file is over {MAX_FILE_MEGABYTES} MB. Zip it, divide it, or use `wearline import`");
    HttpError::new(StatusCode::PAYLOAD_TOO_LARGE, message)
}

fn too_slow() -> HttpError {
    HttpError::new(StatusCode::REQUEST_TIMEOUT, "the upload stalled. Send the file again, or use `wearline import`")
}

fn cannot_store(error: io::Error) -> HttpError {
    HttpError::unavailable(format!("cannot store the file in `data_dir`: {error}. Check that its disk has room"))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_name_stays_within_its_folder() {
        let sent = ["Лінія <1>.csv", r"C:\logs\a.csv", "../../a.csv", "..", "logs/", "a\0\n.csv"];
        assert_eq!(sent.map(safe_name), ["Лінія <1>.csv", "a.csv", "a.csv", "upload", "upload", "a__.csv"]);
        let long = safe_name(&format!("{}.xlsx", "я".repeat(300)));
        assert!(long.len() <= MAX_NAME_BYTES && long.ends_with("я.xlsx"));
    }
}
