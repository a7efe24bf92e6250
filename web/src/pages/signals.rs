//! The page that lists every signal that has arrived.

use axum::extract::{Query, State};
use maud::{Markup, html};
use wearline_schemas::Signal;

use super::{Page, PageQuery, Paging, page, url};
use crate::signals::{SignalQuery, find};
use crate::view::{components, format};
use crate::{App, AppState, HttpError};

const ROWS_PER_PAGE: usize = 50;
const COLUMNS: [&str; 5] = ["Machine", "Element", "Parameter", "Last reading", "Settings"];
const CHOICES: [(&str, &str); 3] = [("All", ""), ("Not described", "false"), ("Described", "true")];

pub(super) async fn signals(
    State(app): State<App>,
    Query(listing): Query<PageQuery>,
    Query(query): Query<SignalQuery>,
) -> Result<Page, HttpError> {
    let of_page = |number: usize| {
        let offset = number.saturating_sub(1).saturating_mul(ROWS_PER_PAGE);
        SignalQuery { offset, limit: ROWS_PER_PAGE, ..query.clone() }
    };
    let mut found = find(&app, of_page(listing.page)).await?;
    let paging = Paging::new(listing.page, ROWS_PER_PAGE, found.total);
    if paging.number < listing.page {
        found = find(&app, of_page(paging.number)).await?;
    }
    let chosen = query.described.map(|described| described.to_string()).unwrap_or_default();
    let main = html! {
        div.heading #heading data-live {
            div {
                h1 { "Signals" }
                p { "Every parameter that this instance has readings of. Only a described one gets a date and alerts." }
            }
            nav.actions {
                @for (name, value) in CHOICES {
                    a.button href=(url("signals", &[("search", &query.search), ("described", value)]))
                        aria-current=[(value == chosen).then_some("page")] { (name) }
                }
            }
        }
        section.card.flush {
            header {
                h2 #count data-live { (format::count(found.total, "signal")) }
                form role="search" action="signals" {
                    input type="search" name="search" value=(query.search) placeholder="Search signals"
                        aria-label="Search signals" autocomplete="off";
                }
            }
            div #signals data-live {
                @if found.signals.is_empty() {
                    (components::empty("No such signal", "If you have sent readings, look under Rejects."))
                } @else {
                    (table(&found.signals, &app))
                    (paging.links("signals", &[("search", &query.search), ("described", &chosen)]))
                }
            }
        }
    };
    Ok(page(&app, "Signals", "Signals", main))
}

fn table(signals: &[Signal], app: &AppState) -> Markup {
    html! {
        table.plain {
            thead { tr { @for title in COLUMNS { th { (title) } } } }
            tbody {
                @for Signal { name, described, last_time, nearest } in signals {
                    tr {
                        @for part in [&name.machine, &name.element, &name.parameter] { td { bdi { (part) } } }
                        td { @if let Some(time) = last_time { (format::time(*time, &app.service.context.timezone)) } }
                        td {
                            @if *described { "Described" } @else { strong { "Not described" } }
                            @if let Some(nearest) = nearest { br; small { "Nearest: " bdi { (nearest.to_string()) } } }
                        }
                    }
                }
            }
        }
    }
}
