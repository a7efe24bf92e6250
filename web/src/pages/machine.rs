//! A machine's page.

use axum::extract::{Query, State};
use axum::http::StatusCode;
use axum::response::{IntoResponse, Redirect, Response};
use maud::{Markup, html};
use serde::Deserialize;
use wearline_common::ListedNotice;
use wearline_schemas::Projection;
use wearline_schemas::detail::MachineDetail;

use super::{Paging, entries, page, url, view};
use crate::entries::{Change, FORM_ID};
use crate::view::{ViewContext, components, machine as machine_view, plant};
use crate::{App, HttpError, notices};

const CURVES_PER_PAGE: usize = 12;

#[derive(Default, Deserialize)]
#[serde(default)]
pub(super) struct MachineQuery {
    name: String,
    page: usize,
    /// Set by the redirect after a form was stored.
    recorded: bool,
    /// The id of the entry that the form made.
    id: String,
}

pub(super) async fn machine(State(app): State<App>, Query(query): Query<MachineQuery>) -> Result<Response, HttpError> {
    let present_name = app.present_name(&query.name);
    if present_name != query.name {
        return Ok(Redirect::temporary(&url("machine", &[("name", present_name)])).into_response());
    }
    let detail = if app.service.output_cache.get(&query.name).is_some() { app.detail(&query.name).await } else { None };
    app.run_query(move |app| {
        let view = view(app);
        let projection = app.service.output_cache.projection(&query.name);
        let notices = notices::of_machine(app, &query.name);
        let main = html! {
            @if query.recorded {
                div.notice.good.undo {
                    p { strong { "Recorded." } " The figures follow in a moment." }
                    @if query.id.starts_with(FORM_ID) {
                        (entries::undo_button(&Change::withdrawing_new(&query.name, &query.id), ""))
                    }
                }
            }
            div.heading #heading data-live {
                div { h1 { (query.name) } p { (plant::data_age(projection.as_ref().map(|it| it.time), &view)) } }
                div.actions {
                    a.button href=(url("entries", &[("machine", &query.name)])) { "View or correct entries" }
                    a.button.primary href=(url("record", &[("machine", &query.name)])) {
                        "Record work or a measurement"
                    }
                }
            }
            div #machine data-live {
                @match &projection {
                    Some(projection) => (body(projection, &notices, detail.as_ref(), query.page, &view)),
                    None => {
                        (machine_view::notice_card(&notices, &view))
                        div.card {
                            (components::empty("No projection of this machine", "It gets one soon after its first \
                                stop, or its first reading that a [[parameter]] in the settings describes."))
                        }
                    },
                }
            }
        };
        let status = if projection.is_some() || query.recorded { StatusCode::OK } else { StatusCode::NOT_FOUND };
        (status, page(app, "Plant", &query.name, main)).into_response()
    })
    .await
}

fn body(
    projection: &Projection,
    notices: &[ListedNotice],
    detail: Option<&MachineDetail>,
    page_number: usize,
    view: &ViewContext,
) -> Markup {
    html! {
        (machine_view::condition(projection, notices, view))
        @if let Some(detail) = detail {
            @let curves = machine_view::ranked_curves(projection, detail, view);
            @let paging = Paging::new(page_number, CURVES_PER_PAGE, curves.len());
            (machine_view::wear(projection, &curves[paging.range()], view))
            (paging.links("machine", &[("name", &projection.machine)]))
            (machine_view::history(projection, detail, view))
        } @else {
            p.notice.warning { "This machine's history cannot be read just now, so its charts are missing." }
        }
    }
}
