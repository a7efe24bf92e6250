//! The HTML pages. They work without JavaScript; `live.js` only refreshes the elements marked `data-live`.

mod entries;
mod input;
mod machine;
mod plant;
mod record;
mod signals;
pub(crate) mod upload;

use axum::Router;
use axum::http::header;
use axum::response::Html;
use axum::routing::get;
use maud::{Markup, html};
use percent_encoding::{AsciiSet, NON_ALPHANUMERIC, utf8_percent_encode};

use super::view::{self, ViewContext, format};
use super::{App, AppState};

const SCRIPT: &str = include_str!("../assets/live.js");
const QUERY_VALUE: &AsciiSet = &NON_ALPHANUMERIC.remove(b'-').remove(b'_').remove(b'.');

type Page = Html<String>;

pub(super) fn routes() -> Router<App> {
    Router::new()
        .route("/", get(plant::plant))
        .route("/alerts", get(plant::alerts))
        .route("/entries", get(entries::list).post(entries::submit))
        .route("/machine", get(machine::machine))
        .route("/notices", get(input::notices))
        .route("/record", get(record::forms).post(record::submit))
        .route("/rejects", get(input::rejects))
        .route("/signals", get(signals::signals))
        .route("/unmatched", get(input::unmatched))
        .route("/upload", get(upload::show).post(upload::submit))
        .route("/style.css", get(async || ([(header::CONTENT_TYPE, "text/css; charset=utf-8")], view::STYLE)))
        .route("/live.js", get(async || ([(header::CONTENT_TYPE, "text/javascript; charset=utf-8")], SCRIPT)))
}

/// URLs are relative and all pages are at the same depth, so a proxy can serve them under any path prefix.
const TABS: [(&str, &str); 6] = [
    ("Plant", "./"),
    ("Alerts", "alerts"),
    ("Record", "record"),
    ("Import", "upload"),
    ("Signals", "signals"),
    ("Rejects", "rejects"),
];

fn page(app: &AppState, tab: &str, title: &str, main: Markup) -> Page {
    let head = html! {
        link rel="stylesheet" href="style.css";
        script src="live.js" defer {}
    };
    let navigation = html! {
        nav {
            @for (name, url) in TABS { a href=(url) aria-current=[(name == tab).then_some("page")] { (name) } }
        }
        span #status role="status" {}
    };
    let main = html! {
        div #problems data-live {
            @for (part, problem) in app.unhealthy_parts() { p.notice.critical { strong { (part) } ": " (problem) } }
        }
        (main)
        @if app.service.output_cache.is_simulated() { p.foot { "This plant is simulated, and its clock runs fast." } }
    };
    Html(view::document(title, head, navigation, main).0)
}

fn view(app: &AppState) -> ViewContext<'_> {
    ViewContext {
        zone: &app.service.context.timezone,
        status: app.status_context(),
        link: &|name| Some(url("machine", &[("name", name)])),
    }
}

/// Builds a relative URL, leaving out empty values. Names go in the query, because a browser would resolve a `..` in
/// the path.
fn url(path: &str, query: &[(&str, &str)]) -> String {
    let pairs = query.iter().filter(|(_, value)| !value.is_empty());
    pairs.enumerate().fold(path.to_owned(), |url, (index, (key, value))| {
        format!("{url}{}{key}={}", if index == 0 { '?' } else { '&' }, utf8_percent_encode(value, QUERY_VALUE))
    })
}

/// One page of a long list.
struct Paging {
    /// Counted from 1.
    number: usize,
    size: usize,
    total: usize,
}

impl Paging {
    /// A page past the end becomes the last: the list may have shrunk since it was asked for.
    fn new(requested: usize, size: usize, total: usize) -> Paging {
        Paging { number: requested.min(total.div_ceil(size)).max(1), size, total }
    }

    fn range(&self) -> std::ops::Range<usize> {
        (self.number - 1) * self.size..self.total.min(self.number * self.size)
    }

    fn links(&self, path: &str, query: &[(&str, &str)]) -> Markup {
        let range = self.range();
        let [first, last, total] = [range.start + 1, range.end, self.total].map(format::integer);
        let to = |number: usize| url(path, &[query, &[("page", &number.to_string())]].concat());
        html! {
            @if self.total > self.size {
                nav.pager aria-label="Pages" {
                    span { (first) "–" (last) " of " (total) }
                    @if range.start > 0 { a.button rel="prev" href=(to(self.number - 1)) { "Previous" } }
                    @if range.end < self.total { a.button rel="next" href=(to(self.number + 1)) { "Next" } }
                }
            }
        }
    }
}

/// The query parameters of a page that shows a list.
#[derive(Default, serde::Deserialize)]
#[serde(default)]
struct PageQuery {
    search: String,
    page: usize,
}
