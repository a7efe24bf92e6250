//! A machine's page.

use axum::extract::{Query, State};
use axum::http::StatusCode;
use maud::{Markup, html};
use serde::Deserialize;
use wearline_schemas::Projection;
use wearline_schemas::detail::MachineDetail;

use super::{Page, Paging, address, page, view};
use crate::view::{View, machine as machine_view, parts, plant};
use crate::{App, Refusal};

const CURVES: usize = 12;

#[derive(Default, Deserialize)]
#[serde(default)]
pub(super) struct Wanted {
    name: String,
    page: usize,
    /// Set on the way back from a form.
    recorded: bool,
}

pub(super) async fn machine(
    State(app): State<App>,
    Query(wanted): Query<Wanted>,
) -> Result<(StatusCode, Page), Refusal> {
    let detail =
        if app.pipeline.output_cache.entry(&wanted.name).is_some() { app.detail(&wanted.name).await } else { None };
    app.survey(move |app| {
        let view = view(app);
        let projection = app.pipeline.output_cache.projection(&wanted.name);
        let main = html! {
            @if wanted.recorded { p.notice.good { strong { "Recorded." } " The figures follow in a moment." } }
            div.heading #heading data-live {
                div { h1 { (wanted.name) } p { (plant::as_of(projection.as_ref().map(|it| it.time), &view)) } }
                div.actions {
                    a.button.primary href=(address("record", &[("machine", &wanted.name)])) {
                        "Record work or a measurement"
                    }
                }
            }
            div #machine data-live {
                @match &projection {
                    Some(projection) => (body(projection, detail.as_ref(), wanted.page, &view)),
                    None => div.card {
                        (parts::empty("No projection of this machine", "It gets one soon after its first stop, or its \
                            first reading that a [[parameter]] in the settings describes."))
                    },
                }
            }
        };
        let status = if projection.is_some() || wanted.recorded { StatusCode::OK } else { StatusCode::NOT_FOUND };
        (status, page(app, "Plant", &wanted.name, main))
    })
    .await
}

fn body(projection: &Projection, detail: Option<&MachineDetail>, page_number: usize, view: &View) -> Markup {
    html! {
        (machine_view::condition(projection, view))
        @if let Some(detail) = detail {
            @let curves = machine_view::ranked_curves(projection, detail);
            @let paging = Paging::new(page_number, CURVES, curves.len());
            (machine_view::wear(projection, &curves[paging.range()], view))
            (paging.links("machine", &[("name", &projection.machine)]))
            (machine_view::history(projection, detail, view))
        } @else {
            p.notice.warning { "This machine's history cannot be read just now, so its charts are missing." }
        }
    }
}
