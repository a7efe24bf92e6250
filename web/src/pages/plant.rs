//! The plant's page, and the page of all its open alerts.

use axum::extract::{Query, State};
use maud::{Markup, html};

use super::{Page, PageQuery, Paging, page, url, view};
use crate::summary::{MachineSearch, open_alerts};
use crate::view::{alerts as alert_view, components, format, notices as notice_view, plant as plant_view};
use crate::{App, AppState, CALENDAR_PATH, HttpError, auth, notices};

const ROWS_PER_PAGE: usize = 50;
const MAX_SIDEBAR_ALERTS: usize = 4;
const MAX_SIDEBAR_NOTICES: usize = 4;

pub(super) async fn plant(State(app): State<App>, Query(listing): Query<PageQuery>) -> Result<Page, HttpError> {
    app.run_query(move |app| page(app, "Plant", "Plant", overview(app, &listing))).await
}

fn overview(app: &AppState, listing: &PageQuery) -> Markup {
    let view = view(app);
    let ranked = app.service.output_cache.ranked(&view.status);
    let machines: Vec<_> = ranked.iter().map(|machine| &*machine.summary).collect();
    let newest = plant_view::newest(&machines);
    let search = MachineSearch::new(&listing.search);
    let found: Vec<_> = machines.iter().copied().enumerate().filter(|(_, machine)| search.matches(machine)).collect();
    let open = open_alerts(found.iter().map(|(_, machine)| *machine));
    let paging = Paging::new(listing.page, ROWS_PER_PAGE, found.len());
    let query = [("search", listing.search.as_str())];
    let key = auth::calendar_key(&app.settings).unwrap_or_default();
    html! {
        div.heading #heading data-live {
            div { h1 { "Plant" } p { (plant_view::data_age(newest, &view)) } }
            div.actions {
                a.button href=(url("api/schedule.csv", &query)) { "Schedule as CSV" }
                a.button href=(url(&CALENDAR_PATH[1..], &[query[0], ("key", &key)]))
                    title="Copy this link into your calendar as a subscription" { "Calendar feed" }
            }
        }
        div #totals data-live { (plant_view::totals(&machines, &view)) }
        div.columns {
            section.card.flush {
                header { h2 { "Machines, most urgent first" } (search_form("./", listing)) }
                div #machines data-live {
                    @if machines.is_empty() {
                        (components::empty("No machines yet", "A machine appears here soon after its first stop, or \
                            its first reading that a [[parameter]] in the settings describes. \
                            If you have sent some, look under Signals and Rejects."))
                    } @else if found.is_empty() {
                        (components::empty(
                            "No machine matches",
                            "Search by a part of the machine's or the element's name.",
                        ))
                    } @else {
                        (plant_view::ranking(found[paging.range()].iter().copied(), &view))
                        (paging.links("./", &query))
                    }
                }
            }
            div.stack {
                section.card.flush #alerts data-live {
                    header { h2 { "Open alerts" } }
                    @if open.is_empty() { (alert_view::none_open()) }
                    (alert_view::list(open.iter().copied().take(MAX_SIDEBAR_ALERTS), &view))
                    @if open.len() > MAX_SIDEBAR_ALERTS {
                        p.foot { a href=(url("alerts", &query)) { "All " (format::count(open.len(), "alert")) } }
                    }
                }
                div #notices data-live {
                    (notice_view::card(&notices::of_plant(app), MAX_SIDEBAR_NOTICES, Some("notices"), &view))
                }
            }
        }
    }
}

pub(super) async fn alerts(State(app): State<App>, Query(listing): Query<PageQuery>) -> Result<Page, HttpError> {
    app.run_query(move |app| {
        let view = view(app);
        let machines =
            MachineSearch::new(&listing.search).filter(app.service.output_cache.with_possible_alerts(&view.status));
        let open = open_alerts(machines.iter().map(|machine| &*machine.summary));
        let paging = Paging::new(listing.page, ROWS_PER_PAGE, open.len());
        let main = html! {
            div.heading { div { h1 { "Alerts" } p { "Each stays open until its cause has passed." } } }
            section.card.flush {
                header { h2 { "Most severe first" } (search_form("alerts", &listing)) }
                div #alerts data-live {
                    @if open.is_empty() { (alert_view::none_open()) }
                    (alert_view::list(open[paging.range()].iter().copied(), &view))
                    (paging.links("alerts", &[("search", &listing.search)]))
                }
            }
        };
        page(app, "Alerts", "Alerts", main)
    })
    .await
}

fn search_form(path: &str, listing: &PageQuery) -> Markup {
    html! {
        form role="search" action=(path) {
            input type="search" name="search" value=(listing.search) placeholder="Search machines"
                aria-label="Search machines" autocomplete="off";
        }
    }
}
