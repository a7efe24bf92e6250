//! The list of the signals that have arrived: how it is asked for, and its JSON route.

use std::sync::Arc;

use axum::Json;
use axum::extract::{Query, State};
use axum::response::{IntoResponse, Response};
use serde::Deserialize;
use wearline_schemas::Signal;

use super::{App, HttpError};

const MAX_LIMIT: usize = 1_000;
const MAX_WORDS: usize = 16;

/// Gives a part of the list, or `None` if it cannot be read now. It may block.
pub type SignalLookup = Arc<dyn Fn(&SignalQuery) -> Option<SignalPage> + Send + Sync>;

/// Which signals are wanted, from the list that is sorted by machine, element and parameter.
#[derive(Clone, Debug, Deserialize)]
#[serde(default)]
pub struct SignalQuery {
    /// Words that must all occur in `machine/element/parameter`, in any case.
    pub search: String,
    /// Only the described signals, or only the others.
    pub described: Option<bool>,
    /// How many of those that match to pass over.
    pub offset: usize,
    /// The most to give.
    pub limit: usize,
}

impl Default for SignalQuery {
    fn default() -> SignalQuery {
        SignalQuery { search: String::new(), described: None, offset: 0, limit: MAX_LIMIT }
    }
}

impl SignalQuery {
    /// A test of a signal's three names, and of whether it is described.
    pub fn filter(&self) -> impl FnMut([&str; 3], bool) -> bool + use<> {
        let words: Vec<_> = self.search.split_whitespace().take(MAX_WORDS).map(str::to_lowercase).collect();
        let (wanted, mut text) = (self.described, String::new());
        move |[machine, element, parameter], is_described| {
            if wanted.is_some_and(|wanted| wanted != is_described) {
                return false;
            }
            if !words.is_empty() {
                text.clear();
                text.extend([machine, "/", element, "/", parameter]);
                if text.is_ascii() { text.make_ascii_lowercase() } else { text = text.to_lowercase() }
            }
            words.iter().all(|word| text.contains(word))
        }
    }
}

/// The answer to a [`SignalQuery`].
#[derive(Debug, Default)]
pub struct SignalPage {
    /// The part that was asked for.
    pub signals: Vec<Signal>,
    /// How many match in all.
    pub total: usize,
}

pub(super) async fn find(app: &App, query: SignalQuery) -> Result<SignalPage, HttpError> {
    let query = SignalQuery { limit: query.limit.min(MAX_LIMIT), ..query };
    let page = app.run_with_permit(&app.detail_permits, move |app| (app.service.signals)(&query)).await?;
    page.ok_or_else(|| HttpError::unavailable("the signals cannot be read just now; ask again"))
}

pub(super) async fn list(State(app): State<App>, Query(query): Query<SignalQuery>) -> Result<Response, HttpError> {
    let page = find(&app, query).await?;
    Ok(([("x-total-count", page.total.to_string())], Json(page.signals)).into_response())
}
