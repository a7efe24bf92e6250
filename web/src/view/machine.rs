//! One machine: its verdict, its elements in order of urgency, and its history.

use maud::{Markup, html};
use wearline_schemas::detail::{MachineDetail, WearCurve, Work};
use wearline_schemas::{ElementProjection, Projection, Reliability};

use super::parts::{self, tile};
use super::{View, alerts, curves, words};
use crate::chart;
use crate::summary::{Outlook, Wear, worst_first};

const MAX_ELEMENTS: usize = 100;
const MAX_PARAMETERS_NAMED: usize = 3;
const MAX_ALERTS: usize = 20;
const MAX_INTENSITY_CHARTS: usize = 8;
const MAX_WORK: usize = 10;

/// All that the projection alone tells.
pub(crate) fn condition(projection: &Projection, view: &View) -> Markup {
    let (elements, open) = (&projection.elements, worst_first(&projection.alerts));
    html! {
        (verdict(projection, view))
        (reliability(&projection.reliability))
        div.columns.single[open.is_empty() || elements.len() < open.len()] {
            @if !elements.is_empty() {
                section.card.flush {
                    header { h2 { "Elements, most urgent first" } }
                    table.ranking {
                        (parts::ranking_head("Element"))
                        tbody {
                            @for (place, element) in elements.iter().take(MAX_ELEMENTS).enumerate() {
                                tr {
                                    td.rank { (place + 1) }
                                    td.subject { bdi.name { (element.element) } small { (evidence(element)) } }
                                    (parts::wear_cell(Wear::of(element)))
                                    (parts::due_cells(Outlook::of_element(element, projection.time), view.zone))
                                }
                            }
                        }
                    }
                    (parts::shortened(MAX_ELEMENTS, elements.len(), "elements"))
                }
            }
            @if !open.is_empty() {
                section.card.flush {
                    header { h2 { "Open alerts" } }
                    (alerts::list(open.iter().take(MAX_ALERTS), &View { link: &|_| None, ..*view }))
                    (parts::shortened(MAX_ALERTS, open.len(), "alerts"))
                }
            }
        }
    }
}

fn verdict(projection: &Projection, view: &View) -> Markup {
    let outlook = Outlook::of(projection);
    let ink = parts::tone(outlook).class();
    html! {
        section class={ "card verdict " (ink) } {
            strong { (words::due(outlook.hours_left())) }
            div {
                p { (projection.verdict.as_deref().unwrap_or("No wear or failure rate points to a date yet.")) }
                @if let Some(due) = outlook.due {
                    small {
                        "Due " (words::time(due, view.zone))
                        @if let Some(interval) = parts::interval(outlook, view.zone) { " · 90% interval " (interval) }
                    }
                }
            }
        }
    }
}

fn reliability(figures: &Reliability) -> Markup {
    let hours = |hours: Option<f64>| match hours {
        Some(hours) if 0.0 < hours && hours < 1.0 => words::quantity(Some(hours * 60.0), Some("min")),
        _ => words::quantity(hours, Some("h")),
    };
    let availability = figures.availability.map_or(words::UNKNOWN.to_owned(), |share| format!("{:.1}%", share * 100.0));
    let downtime = format!("{} down in all", hours(Some(figures.downtime_hours)));
    let trend = match (&figures.trend, figures.beta) {
        (Some(trend), Some(beta)) => format!("{trend}, β = {}", words::number(beta)),
        _ => words::count(figures.micro_stops as usize, "micro-stop"),
    };
    html! {
        div.tiles {
            (tile("Availability", &availability, &format!("{} operating", hours(Some(figures.operating_hours))), None))
            (tile("Failures", &words::whole(figures.failures as usize), &trend, None))
            (tile("MTBF", &hours(figures.mtbf_hours), "between failures", None))
            (tile("MTTR", &hours(figures.mttr_hours), &downtime, None))
        }
    }
}

fn evidence(element: &ElementProjection) -> String {
    let mut facts: Vec<_> = element.work.as_deref().map(words::capitalised).into_iter().collect();
    facts.extend(element.parameters.iter().take(MAX_PARAMETERS_NAMED).map(|parameter| {
        format!("{} {}", parameter.parameter, words::quantity(parameter.value, parameter.unit.as_deref()))
    }));
    if element.reliability.failures > 0 {
        facts.push(words::count(element.reliability.failures as usize, "failure"));
    }
    facts.join(" · ")
}

/// The curves that have points, those of the most urgent element first.
pub(crate) fn ranked_curves<'a>(projection: &Projection, detail: &'a MachineDetail) -> Vec<&'a WearCurve> {
    let places: foldhash::HashMap<_, _> = projection.elements.iter().map(|element| &element.element).zip(0..).collect();
    let mut curves: Vec<_> = detail.curves.iter().filter(|curve| !curve.points.is_empty()).collect();
    curves.sort_by_key(|curve| places.get(&curve.element).copied().unwrap_or(usize::MAX));
    curves
}

pub(crate) fn wear(projection: &Projection, shown: &[&WearCurve], view: &View) -> Markup {
    html! {
        @if !shown.is_empty() {
            h2.section { "Wear" }
            div.figures { @for curve in shown { (curves::wear(curve, projection, view.zone)) } }
        }
    }
}

pub(crate) fn history(projection: &Projection, detail: &MachineDetail, view: &View) -> Markup {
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
                (parts::shortened(MAX_INTENSITY_CHARTS, others.len(), "charts"))
            }
        }
        @if !detail.maintenance.is_empty() { (work(&detail.maintenance, view)) }
    }
}

fn work(work: &[Work], view: &View) -> Markup {
    html! {
        h2.section { "Latest maintenance" }
        section.card.flush {
            table.plain {
                thead { tr { th { "When" } th { "Work" } th { "Element" } } }
                tbody {
                    @for work in work.iter().rev().take(MAX_WORK) {
                        tr {
                            td { (words::time(work.time, view.zone)) }
                            td { (words::capitalised(work.action.as_str())) }
                            td { (work.element.as_deref().unwrap_or("All elements")) }
                        }
                    }
                }
            }
        }
    }
}
