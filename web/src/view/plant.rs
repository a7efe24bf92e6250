//! The plant: its totals, and its machines in order of urgency.

use maud::{Markup, html};
use wearline_schemas::{Basis, Severity, Time};

use super::components::{self, tile};
use super::{ViewContext, alerts, format};
use crate::chart::Colour;
use crate::summary::MachineSummary;

/// A machine whose data is this much older than the plant's newest is labelled "as of" its own date.
const STALE_AFTER_HOURS: f64 = 24.0;

pub(crate) fn newest(machines: &[&MachineSummary]) -> Option<Time> {
    machines.iter().map(|machine| machine.due_date.as_of).max()
}

pub(crate) fn as_of(newest: Option<Time>, view: &ViewContext) -> String {
    // A projection has the epoch as its time if the machine's first event quarantined it.
    newest.filter(|newest| *newest != Time::EPOCH).map_or("No data yet".to_owned(), |newest| {
        format!("Data up to {} ({})", format::time(newest, view.zone), format::zone(view.zone))
    })
}

pub(crate) fn totals(machines: &[&MachineSummary]) -> Markup {
    let count_with_colour =
        |colour| machines.iter().filter(|machine| components::urgency_colour(machine.due_date) == colour).count();
    let alerts = machines.iter().flat_map(|machine| &machine.alerts);
    let critical = alerts.clone().filter(|alert| alert.severity == Severity::Critical).count();
    let counted =
        |label, count, note: &str, colour| tile(label, &format::integer(count), note, (count > 0).then_some(colour));
    let dated = machines.len() - count_with_colour(Colour::Muted);
    let critical_note = format!("{} critical", format::integer(critical));
    let mut dated_note = format!("{} with a due date", format::integer(dated));
    if let quarantined @ 1.. = machines.iter().filter(|machine| machine.is_quarantined()).count() {
        dated_note += &format!(", {} quarantined", format::integer(quarantined));
    }
    html! {
        div.tiles {
            (counted("Due now", count_with_colour(Colour::Critical), "at or past their date", Colour::Critical))
            (counted("Due within 7 days", count_with_colour(Colour::Warning), "to plan for", Colour::Warning))
            (tile("Open alerts", &format::integer(alerts.count()), &critical_note, None))
            (tile("Machines", &format::integer(machines.len()), &dated_note, None))
        }
    }
}

/// The table of machines. Each comes with its rank in the whole plant, counted from 0.
pub(crate) fn ranking<'a>(
    machines: impl Iterator<Item = (usize, &'a MachineSummary)>,
    newest: Option<Time>,
    view: &ViewContext,
) -> Markup {
    html! {
        table.ranking {
            (components::ranking_head("Machine"))
            tbody {
                @for (index, machine) in machines {
                    tr {
                        td.rank { (format::integer(index + 1)) }
                        td.subject {
                            (view.machine(&machine.machine)) (alerts::badge(&machine.alerts))
                            @if machine.is_quarantined() {
                                small { "Not watched: it gets no new alerts or dates" }
                            } @else {
                                @if !machine.notices.is_empty() {
                                    " " span.badge.muted { (format::count(machine.notices.len(), "notice")) }
                                }
                                small { (next_work(machine, newest, view)) }
                            }
                        }
                        (components::wear_cell(machine.wear))
                        @if machine.is_quarantined() {
                            td.due { strong.critical { "Quarantined" } }
                            td.when {}
                        } @else {
                            (components::due_cells(machine.due_date, view.zone))
                        }
                    }
                }
            }
        }
    }
}

fn next_work(machine: &MachineSummary, newest: Option<Time>, view: &ViewContext) -> Markup {
    let as_of = machine.due_date.as_of;
    let newest = newest.filter(|_| as_of != Time::EPOCH);
    html! {
        @if let Some(work) = &machine.work { (format::capitalised(work)) " " }
        @match (&machine.element, machine.basis) {
            (Some(element), _) => bdi { (element) },
            (None, Some(_)) => "Whole machine",
            (None, None) => "Nothing is forecast to fall due",
        }
        @if machine.basis == Some(Basis::Intensity) { " · failure rate rising" }
        @if let Some(newest) = newest.filter(|&newest| (newest - as_of).hours() > STALE_AFTER_HOURS) {
            " · as of " (format::date(as_of, newest, view.zone))
        }
    }
}
