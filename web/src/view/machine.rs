//! One machine: its verdict, its elements in order of urgency, and its history.

use maud::{Markup, html};
use wearline_common::ListedNotice;
use wearline_schemas::detail::{MachineDetail, WearCurve, Work};
use wearline_schemas::{ElementProjection, ParameterProjection, Projection, Reliability, Status};

use super::components::{self, tile};
use super::{ViewContext, alerts, curves, format, notices, tasks};
use crate::chart;
use crate::notices::is_quarantine;
use crate::status::{self, DueDate};
use crate::summary::{WearSummary, most_severe_first};

const MAX_ELEMENTS: usize = 100;
const MAX_PARAMETERS_NAMED: usize = 3;
const MAX_ALERTS: usize = 20;
const MAX_NOTICES: usize = 20;
const MAX_INTENSITY_CHARTS: usize = 8;
const MAX_WORK: usize = 10;
/// A smaller chance of failure would be shown as 0%.
const MIN_CHANCE_SHOWN: f64 = 0.005;

/// The sections that do not need the history: verdict, notices, reliability, elements, open alerts and tasks.
pub(crate) fn condition(projection: &Projection, notices: &[ListedNotice], view: &ViewContext) -> Markup {
    let (elements, open) = (view.status.ranked_elements(projection), most_severe_first(&projection.alerts));
    let has_wear = projection.elements.iter().any(|element| WearSummary::of(element).is_some());
    html! {
        @if notices.iter().any(|listed| is_quarantine(&listed.notice)) {
            section.card.verdict.critical {
                strong { "Quarantined" }
                div { p { "This machine is not being watched, so its condition is unknown. Open alerts stay open." } }
            }
        } @else if let Some(since) = projection.retired {
            section.card.verdict {
                strong { "Retired" }
                div {
                    p { "This machine has no alerts or dates. Record a replacement or an overhaul to put it back in service." }
                    small { "Since " (format::time(since, view.zone)) }
                }
            }
            (reliability(&projection.reliability))
        } @else {
            (verdict(projection, view))
            (reliability(&projection.reliability))
        }
        (notice_card(notices, view))
        div.columns.single[open.is_empty() || elements.len() < open.len()] {
            @if !elements.is_empty() {
                section.card.flush {
                    header { h2 { "Elements, most urgent first" } }
                    table.ranking {
                        (components::ranking_head("Element", has_wear))
                        tbody {
                            @for (index, &(element, due_date)) in elements.iter().take(MAX_ELEMENTS).enumerate() {
                                tr {
                                    td.rank { (index + 1) }
                                    td.subject {
                                        bdi.name { (element.element) } (components::status_badge(due_date))
                                        (element_notes(projection, element, due_date, view))
                                    }
                                    (components::wear_cell(WearSummary::of(element)))
                                    (components::due_cells(due_date, view.zone))
                                }
                            }
                        }
                    }
                    (components::truncation_note(MAX_ELEMENTS, elements.len(), "elements"))
                }
            }
            @if !open.is_empty() {
                section.card.flush {
                    header { h2 { "Open alerts" } }
                    (alerts::list(open.iter().take(MAX_ALERTS), &ViewContext { link: &|_| None, ..*view }))
                    (components::truncation_note(MAX_ALERTS, open.len(), "alerts"))
                }
            }
        }
        (tasks::card(projection, view))
    }
}

pub(crate) fn notice_card(listed: &[ListedNotice], view: &ViewContext) -> Markup {
    html! { div.stack { (notices::card(listed, MAX_NOTICES, None, &ViewContext { link: &|_| None, ..*view })) } }
}

fn verdict(projection: &Projection, view: &ViewContext) -> Markup {
    let due_date = view.status.of_machine(projection);
    let no_date = projection.no_date.as_ref().filter(|_| due_date.due.is_none());
    html! {
        section class={ "card verdict " (components::date_colour(due_date).class()) } {
            strong { (due_date.label()) (components::status_badge(due_date)) }
            div {
                @if let Some(verdict) = status::verdict(projection) { p { (verdict) } }
                @if let Some(reason) = no_date { p { (reason) } }
                @if let Some(due) = due_date.due {
                    small {
                        @if due_date.status == Status::Critical {
                            "Due since "
                        } @else if due_date.later_median.is_some() {
                            "Act by "
                        } @else {
                            "Due "
                        }
                        (format::time(due, view.zone))
                        (components::median_note(due_date, view.zone))
                        @if let Some(interval) = components::interval(due_date, view.zone) {
                            " · 90% interval " (interval)
                        }
                        (components::stale_note(due_date, view.zone))
                        (components::old_data_note(due_date))
                    }
                }
            }
        }
    }
}

fn reliability(figures: &Reliability) -> Markup {
    let hours = |hours: Option<f64>| match hours {
        Some(hours) if 0.0 < hours && hours < 1.0 => format::quantity(Some(hours * 60.0), Some("min")),
        _ => format::quantity(hours, Some("h")),
    };
    let availability =
        figures.availability.map_or(format::UNKNOWN.to_owned(), |share| format!("{:.1}%", share * 100.0));
    let downtime = format!("{} down in all", hours(Some(figures.downtime_hours)));
    let trend = match (&figures.trend, figures.beta) {
        (Some(trend), Some(beta)) => format!("{trend}, β = {}", format::number(beta)),
        _ => format::count(figures.micro_stops as usize, "micro-stop"),
    };
    html! {
        div.tiles {
            (tile("Availability", &availability, &format!("{} operating", hours(Some(figures.operating_hours))), None))
            (tile("Failures", &format::integer(figures.failures as usize), &trend, None))
            (tile("MTBF", &hours(figures.mtbf_hours), "between failures", None))
            (tile("MTTR", &hours(figures.mttr_hours), &downtime, None))
        }
    }
}

fn element_notes(
    projection: &Projection,
    element: &ElementProjection,
    due_date: DueDate,
    view: &ViewContext,
) -> Markup {
    html! {
        small {
            (element_caption(element)) (components::task_note(element))
            (components::median_note(due_date, view.zone)) (components::stale_note(due_date, view.zone))
        }
        @if let Some(chance) = element.failure_chance.filter(|chance| *chance >= MIN_CHANCE_SHOWN) {
            @let horizon = format::duration(view.status.horizon(projection).hours());
            small { (format::percentage(Some(chance))) " chance of failure within " (horizon) }
        }
        @if let Some(reason) = element.no_date.as_ref().filter(|_| due_date.due.is_none()) { small { (reason) } }
    }
}

fn parameter_caption(parameter: &ParameterProjection) -> String {
    let learning = format::learning(parameter).map(|share| format!(" (learning {share})")).unwrap_or_default();
    let stale = if parameter.stale { " (stale)" } else { "" };
    format!("{} {}{stale}{learning}", parameter.parameter, format::value(parameter))
}

fn element_caption(element: &ElementProjection) -> String {
    let mut facts: Vec<_> = element.work.as_deref().map(format::capitalised).into_iter().collect();
    facts.extend(element.parameters.iter().take(MAX_PARAMETERS_NAMED).map(parameter_caption));
    if element.reliability.failures > 0 {
        facts.push(format::count(element.reliability.failures as usize, "failure"));
    }
    facts.join(" · ")
}

/// The curves that have points, those of the most urgent element first.
pub(crate) fn ranked_curves<'a>(
    projection: &Projection,
    detail: &'a MachineDetail,
    view: &ViewContext,
) -> Vec<&'a WearCurve> {
    let elements = view.status.ranked_elements(projection);
    let ranks: foldhash::HashMap<_, _> = elements.iter().map(|(element, _)| &element.element).zip(0..).collect();
    let mut curves: Vec<_> = detail.curves.iter().filter(|curve| !curve.points.is_empty()).collect();
    curves.sort_by_key(|curve| ranks.get(&curve.element).copied().unwrap_or(usize::MAX));
    curves
}

pub(crate) fn wear(projection: &Projection, shown: &[&WearCurve], view: &ViewContext) -> Markup {
    let title = match shown.iter().filter(|curve| curves::has_levels(curve)).count() {
        0 => "Readings",
        count if count < shown.len() => "Wear and readings",
        _ => "Wear",
    };
    html! {
        @if !shown.is_empty() {
            h2.section { (title) }
            div.figures { @for curve in shown { (curves::wear(curve, projection, view)) } }
        }
    }
}

pub(crate) fn history(projection: &Projection, detail: &MachineDetail, view: &ViewContext) -> Markup {
    let mut intensity: Vec<_> = detail.intensity.iter().filter(|curve| curve.points.len() > 1).collect();
    intensity.sort_by_cached_key(|curve| {
        curve.element.as_ref().map(|name| projection.elements.iter().position(|element| element.element == *name))
    });
    let (first, others) = intensity.split_at(intensity.len().min(2));
    html! {
        @if !detail.stops.is_empty() || !detail.causes.is_empty() || !intensity.is_empty() {
            h2.section { "Failures and stops" }
            div.figures {
                @for curve in first { (curves::intensity(curve, projection.time, view.zone)) }
                @if !detail.stops.is_empty() { (chart::timeline(&detail.stops, projection.time, view.zone)) }
                @if !detail.causes.is_empty() { (chart::pareto(&detail.causes)) }
            }
        }
        @if !others.is_empty() {
            details {
                summary { "Failure intensity of the other elements" }
                div.figures {
                    @for curve in others.iter().take(MAX_INTENSITY_CHARTS) {
                        (curves::intensity(curve, projection.time, view.zone))
                    }
                }
                (components::truncation_note(MAX_INTENSITY_CHARTS, others.len(), "charts"))
            }
        }
        @if !detail.maintenance.is_empty() { (work(&detail.maintenance, view)) }
    }
}

fn work(work: &[Work], view: &ViewContext) -> Markup {
    html! {
        h2.section { "Latest maintenance" }
        section.card.flush {
            table.plain {
                thead { tr { th { "When" } th { "Work" } th { "Element" } } }
                tbody {
                    @for work in work.iter().rev().take(MAX_WORK) {
                        tr {
                            td { (format::time(work.time, view.zone)) }
                            td { (format::capitalised(work.action.as_str())) }
                            td { (work.element.as_deref().unwrap_or("All elements")) }
                        }
                    }
                }
            }
        }
    }
}
