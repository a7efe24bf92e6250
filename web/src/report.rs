//! Writes reports as one self-contained HTML file that needs no server, script or network.

use std::io;
use std::path::Path;

use jiff::tz::TimeZone;
use maud::{Markup, PreEscaped, html};
use wearline_common::ListedNotice;
use wearline_schemas::detail::MachineDetail;
use wearline_schemas::{Alert, Projection, Reject};

pub use super::chart::Figure;
use super::notices;
use super::status::StatusContext;
use super::summary::{MachineSummary, open_alerts};
use super::view::{self, ViewContext, alerts, components, input, machine, notices as notice_view, plant as plant_view};

/// How many machines, the most urgent first, get a section with charts.
const MAX_DETAILED_MACHINES: usize = 50;
/// No more sections are added once they reach this total size.
const MAX_DETAIL_BYTES: usize = 6 << 20;
const MAX_LISTED_MACHINES: usize = 1_000;
const MAX_CURVES_PER_MACHINE: usize = 12;
const MAX_OPEN_ALERTS: usize = 5;
const MAX_PAST_ALERTS: usize = 200;
const MAX_SIDEBAR_NOTICES: usize = 5;
const MAX_LISTED_NOTICES: usize = 200;
/// The most rejects that a report lists, so callers need not keep more.
pub const MAX_REJECTS: usize = 100;

/// The results of a replay, from which [`plant`] writes a report.
pub struct PlantReport<'a> {
    /// Every machine's last projection, in any order.
    pub machines: &'a [Projection],
    /// Looks up a machine's history by name. It is called only for the most urgent machines.
    pub detail: &'a dyn Fn(&str) -> Option<MachineDetail>,
    /// Every alert, raised or cleared, in any order.
    pub alerts: &'a [Alert],
    /// The first rejects. At most [`MAX_REJECTS`] are shown.
    pub rejects: &'a [Reject],
    /// The total number of rejects, including those not in `rejects`.
    pub reject_count: u64,
    /// The moment from which statuses are counted.
    pub status: StatusContext<'a>,
    /// The zone in which times are shown.
    pub timezone: &'a TimeZone,
}

/// Writes the maintenance report to `path`: the ranking, the most urgent machines' charts, alerts, notices and rejects.
pub fn write_plant(path: &Path, plant: &PlantReport) -> io::Result<()> {
    let mut ranked: Vec<_> = plant.machines.iter().collect();
    ranked.sort_by_cached_key(|&projection| plant.status.rank(projection));
    let summaries: Vec<_> = ranked.iter().map(|&projection| MachineSummary::of(projection.clone())).collect();
    let notices = notices::join(Vec::new(), &summaries);
    let sections = machine_sections(&ranked, plant);
    let link = |name: &str| {
        let index = ranked[..sections.len()].iter().position(|projection| projection.machine == name)?;
        Some(format!("#machine-{}", index + 1))
    };
    let view = ViewContext { zone: plant.timezone, status: plant.status, link: &link };
    let navigation = html! {
        nav {
            a href="#plant" { "Plant" }
            @if !plant.alerts.is_empty() { a href="#alerts" { "Alerts" } }
            @if !notices.is_empty() { a href="#notices" { "Notices" } }
            @if plant.reject_count > 0 { a href="#rejects" { "Rejects" } }
        }
    };
    let main = html! {
        (overview(&summaries, &notices, &view))
        @for section in &sections { (section) }
        (components::truncation_note(sections.len(), ranked.len(), "machines in detail"))
        @if !plant.alerts.is_empty() { (alert_history(plant.alerts, &view)) }
        @if !notices.is_empty() {
            h2.section #notices { "Notices" }
            section.card.flush {
                (notice_view::list(&notices[..notices.len().min(MAX_LISTED_NOTICES)], &view))
                (components::truncation_note(MAX_LISTED_NOTICES, notices.len(), "notices"))
            }
        }
        @if plant.reject_count > 0 {
            @let shown = &plant.rejects[..plant.rejects.len().min(MAX_REJECTS)];
            h2.section #rejects { "Rejects" }
            section.card.flush {
                (input::rejects(shown, &view))
                (components::truncation_note(shown.len(), plant.reject_count as usize, "rejects"))
            }
        }
    };
    write(path, "Maintenance report", navigation, main)
}

/// Writes a page of figures to `path`, under one title.
pub fn write_figures(path: &Path, title: &str, figures: &[Figure]) -> io::Result<()> {
    let main = html! {
        div.heading { h1 { (title) } }
        div.figures { @for figure in figures { (figure) } }
    };
    write(path, title, html! {}, main)
}

fn overview(ranked: &[MachineSummary], notices: &[ListedNotice], view: &ViewContext) -> Markup {
    let summaries: Vec<_> = ranked.iter().collect();
    let newest = plant_view::newest(&summaries);
    let open = open_alerts(summaries.iter().copied());
    html! {
        div.heading #plant { div { h1 { "Maintenance report" } p { (plant_view::as_of(newest, view)) } } }
        (plant_view::totals(&summaries, view))
        div.columns {
            section.card.flush {
                header { h2 { "Machines, most urgent first" } }
                (plant_view::ranking(summaries.iter().copied().enumerate().take(MAX_LISTED_MACHINES), view))
                (components::truncation_note(MAX_LISTED_MACHINES, summaries.len(), "machines"))
            }
            div.stack {
                section.card.flush {
                    header { h2 { "Open alerts" } }
                    @if open.is_empty() { (alerts::none_open()) }
                    (alerts::list(open.iter().copied().take(MAX_OPEN_ALERTS), view))
                    (components::truncation_note(MAX_OPEN_ALERTS, open.len(), "open alerts"))
                }
                (notice_view::card(notices, MAX_SIDEBAR_NOTICES, Some("#notices"), view))
            }
        }
    }
}

fn machine_sections(ranked: &[&Projection], plant: &PlantReport) -> Vec<Markup> {
    let view = ViewContext { zone: plant.timezone, status: plant.status, link: &|_| None };
    let (mut sections, mut bytes) = (Vec::new(), 0);
    for (index, projection) in ranked.iter().take(MAX_DETAILED_MACHINES).enumerate() {
        let detail = (plant.detail)(&projection.machine).unwrap_or_default();
        let curves = machine::ranked_curves(projection, &detail, &view);
        let notices = notices::join(Vec::new(), [&MachineSummary::of((*projection).clone())]);
        let section = html! {
            article #{ "machine-" (index + 1) } {
                div.heading {
                    div { h1 { (projection.machine) } p { (plant_view::data_age(Some(projection.time), &view)) } }
                }
                (machine::condition(projection, &notices, &view))
                (machine::wear(projection, &curves[..curves.len().min(MAX_CURVES_PER_MACHINE)], &view))
                (components::truncation_note(MAX_CURVES_PER_MACHINE, curves.len(), "charts"))
                (machine::history(projection, &detail, &view))
            }
        };
        bytes += section.0.len();
        sections.push(section);
        if bytes > MAX_DETAIL_BYTES {
            break;
        }
    }
    sections
}

fn alert_history(all: &[Alert], view: &ViewContext) -> Markup {
    let mut oldest_first: Vec<_> = all.iter().collect();
    oldest_first.sort_by_key(|alert| alert.time);
    html! {
        h2.section #alerts { "Alerts, newest first" }
        section.card.flush {
            (alerts::list(oldest_first.into_iter().rev().take(MAX_PAST_ALERTS), view))
            (components::truncation_note(MAX_PAST_ALERTS, all.len(), "alerts"))
        }
    }
}

fn write(path: &Path, title: &str, navigation: Markup, main: Markup) -> io::Result<()> {
    let head = html! {
        meta http-equiv="Content-Security-Policy"
            content="default-src 'none'; style-src 'unsafe-inline'; img-src data:";
        style { (PreEscaped(view::STYLE)) }
    };
    std::fs::write(path, view::document(title, head, navigation, main).0)
        .map_err(|error| io::Error::new(error.kind(), format!("cannot write the report {}: {error}", path.display())))
}
