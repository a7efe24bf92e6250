//! The pages of input that was not used.

use axum::extract::{Query, State};
use maud::{Markup, html};

use super::{Listing, Page, Paging, page, view};
use crate::view::{input, parts};
use crate::{App, Refusal, Shared};

const ROWS: usize = 50;
const LISTS: [(&str, &str); 2] = [("Rejects", "rejects"), ("Unmapped tags", "unmatched")];

pub(super) async fn rejects(State(app): State<App>, Query(listing): Query<Listing>) -> Result<Page, Refusal> {
    app.survey(move |app| {
        let rejects = app.pipeline.output_cache.rejects();
        let paging = Paging::new(listing.page, ROWS, rejects.len());
        let list = html! {
            @if rejects.is_empty() { (parts::empty("No rejects", "Input that cannot be used is listed here.")) }
            (input::rejects(&rejects[paging.range()], &view(app)))
            (paging.links("rejects", &[]))
        };
        list_page(
            app,
            "Rejects",
            "The latest input that could not be used, and why. The archive keeps all of it.",
            list,
        )
    })
    .await
}

pub(super) async fn unmatched(State(app): State<App>, Query(listing): Query<Listing>) -> Result<Page, Refusal> {
    app.survey(move |app| {
        let entries = app.pipeline.unmatched.list();
        let paging = Paging::new(listing.page, ROWS, entries.len());
        let list = html! {
            @if entries.is_empty() { (parts::empty("Nothing is unmapped", "Every topic and tag has met a mapping.")) }
            (input::unmatched(&entries[paging.range()], &view(app)))
            (paging.links("unmatched", &[]))
        };
        let about = "What this instance has received since its start that no [[source.mapping]] takes.";
        list_page(app, "Unmapped tags", about, list)
    })
    .await
}

fn list_page(app: &Shared, title: &str, about: &str, list: Markup) -> Page {
    let main = html! {
        div.heading {
            div { h1 { (title) } p { (about) } }
            nav.actions {
                @for (name, address) in LISTS {
                    a.button href=(address) aria-current=[(name == title).then_some("page")] { (name) }
                }
            }
        }
        section.card.flush #list data-live { (list) }
    };
    page(app, "Rejects", title, main)
}
