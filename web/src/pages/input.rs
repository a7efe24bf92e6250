//! The pages that list unused or doubted input: rejects, unmapped topics and tags, and notices.

use axum::extract::{Query, State};
use maud::{Markup, html};

use super::{Page, PageQuery, Paging, page, view};
use crate::view::{components, input, notices as notice_view};
use crate::{App, AppState, HttpError, notices};

const ROWS_PER_PAGE: usize = 50;
const LISTS: [(&str, &str); 3] = [("Rejects", "rejects"), ("Unmapped tags", "unmatched"), ("Notices", "notices")];

pub(super) async fn rejects(State(app): State<App>, Query(listing): Query<PageQuery>) -> Result<Page, HttpError> {
    app.run_query(move |app| {
        let rejects = app.service.output_cache.rejects();
        let paging = Paging::new(listing.page, ROWS_PER_PAGE, rejects.len());
        let list = html! {
            @if rejects.is_empty() { (components::empty("No rejects", "Input that cannot be used is listed here.")) }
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

pub(super) async fn unmatched(State(app): State<App>, Query(listing): Query<PageQuery>) -> Result<Page, HttpError> {
    app.run_query(move |app| {
        let entries = app.service.unmatched.list();
        let paging = Paging::new(listing.page, ROWS_PER_PAGE, entries.len());
        let list = html! {
            @if entries.is_empty() {
                (components::empty("Nothing is unmapped", "Every topic and tag has met a mapping."))
            }
            (input::unmatched(&entries[paging.range()], &view(app)))
            (paging.links("unmatched", &[]))
        };
        let about = "What this instance has received since its start that no [[source.mapping]] takes.";
        list_page(app, "Unmapped tags", about, list)
    })
    .await
}

pub(super) async fn notices(State(app): State<App>, Query(listing): Query<PageQuery>) -> Result<Page, HttpError> {
    app.run_query(move |app| {
        let listed = notices::of_plant(app);
        let paging = Paging::new(listing.page, ROWS_PER_PAGE, listed.len());
        let list = html! {
            @if listed.is_empty() { (components::empty("No notices", "A doubt or an assumption is listed here.")) }
            (notice_view::list(&listed[paging.range()], &view(app)))
            (paging.links("notices", &[]))
        };
        list_page(app, "Notices", "What Wearline doubts or assumes, and what to do about it.", list)
    })
    .await
}

fn list_page(app: &AppState, title: &str, about: &str, list: Markup) -> Page {
    let main = html! {
        div.heading {
            div { h1 { (title) } p { (about) } }
            nav.actions {
                @for (name, url) in LISTS {
                    a.button href=(url) aria-current=[(name == title).then_some("page")] { (name) }
                }
            }
        }
        section.card.flush #list data-live { (list) }
    };
    page(app, "Rejects", title, main)
}
