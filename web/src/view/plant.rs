//! The plant: its totals, and its machines in order of urgency.

use maud::{Markup, html};
use wearline_schemas::{Basis, Severity, Status, Time};

use super::components::{self, tile};
use super::{ViewContext, alerts, format};
use crate::status::{DueDate, leading_element};
use crate::summary::MachineSummary;

pub(crate) fn newest(machines: &[&MachineSummary]) -> Option<Time> {
    machines.iter().map(|machine| machine.time).max()
}

pub(crate) fn as_of(newest: Option<Time>, view: &ViewContext) -> String {
    // A projection has the epoch as its time if the machine's first event quarantined it.
    newest.filter(|newest| *newest != Time::EPOCH).map_or("No data yet".to_owned(), |newest| {
        format!("Data up to {} ({})", format::time(newest, view.zone), format::zone(view.zone))
    })
}

/// [`as_of`], and how long ago that is.
pub(crate) fn data_age(newest: Option<Time>, view: &ViewContext) -> String {
    let age = match newest.filter(|newest| *newest != Time::EPOCH).map(|newest| (view.status.now - newest).hours()) {
        // Seconds would change at every refresh.
        Some(hours) if hours >= 1.0 / 60.0 => format!(" · {} old", format::duration(hours)),
        _ => String::new(),
    };
    as_of(newest, view) + &age
}

pub(crate) fn totals(machines: &[&MachineSummary], view: &ViewContext) -> Markup {
    let dates: Vec<_> = machines.iter().map(|machine| view.status.of_machine(machine)).collect();
    let count = |status| dates.iter().filter(|date| date.status == status).count();
    let due_now = count(Status::Critical) + count(Status::Due);
    let alerts = machines.iter().flat_map(|machine| &machine.alerts);
    let critical = alerts.clone().filter(|alert| alert.severity == Severity::Critical).count();
    let counted = |label, count, note: &str, status| {
        tile(label, &format::integer(count), note, (count > 0).then(|| components::status_colour(status)))
    };
    let dated = dates.iter().filter(|date| date.due.is_some()).count();
    let critical_note = format!("{} critical", format::integer(critical));
    let mut dated_note = format!("{} with a due date", format::integer(dated));
    if let quarantined @ 1.. = machines.iter().filter(|machine| machine.is_quarantined()).count() {
        dated_note += &format!(", {} quarantined", format::integer(quarantined));
    }
    html! {
        div.tiles {
            (counted("Due now", due_now, "critical, or past their date", Status::Due))
            (counted("Due soon", count(Status::Soon), "to plan for", Status::Soon))
            (tile("Open alerts", &format::integer(alerts.count()), &critical_note, None))
            (tile("Machines", &format::integer(machines.len()), &dated_note, None))
        }
    }
}

/// The table of machines. Each comes with its rank in the whole plant, counted from 0.
pub(crate) fn ranking<'a>(machines: impl Iterator<Item = (usize, &'a MachineSummary)>, view: &ViewContext) -> Markup {
    let machines: Vec<_> = machines.collect();
    html! {
        table.ranking {
            (components::ranking_head("Machine", machines.iter().any(|(_, machine)| machine.wear.is_some())))
            tbody {
                @for (index, machine) in machines {
                    @let due_date = view.status.of_machine(machine);
                    tr {
                        td.rank { (format::integer(index + 1)) }
                        td.subject {
                            (view.machine(&machine.machine)) (components::status_badge(due_date))
                            (alerts::badge(&machine.alerts))
                            @if machine.is_quarantined() {
                                small { "Not watched: it gets no new alerts or dates" }
                            } @else {
                                @if !machine.notices.is_empty() {
                                    " " span.badge.muted { (format::count(machine.notices.len(), "notice")) }
                                }
                                small { (next_work(machine, due_date, view)) }
                            }
                        }
                        (components::wear_cell(machine.wear))
                        @if machine.is_quarantined() {
                            td.due { strong.critical { "Quarantined" } }
                            td.when {}
                        } @else {
                            (components::due_cells(due_date, view.zone))
                        }
                    }
                }
            }
        }
    }
}

fn next_work(machine: &MachineSummary, due_date: DueDate, view: &ViewContext) -> Markup {
    let leading = leading_element(machine);
    // A routine task is no answer to a critical alert.
    let planned = leading.filter(|it| it.basis != Some(Basis::Task) || due_date.status != Status::Critical);
    let element = leading.map(|element| &element.element).or(machine.element.as_ref());
    html! {
        @if due_date.due.is_none() {
            (machine.no_date.as_deref().unwrap_or_default())
        } @else {
            @if let Some(work) = planned.and_then(|element| element.work.as_ref()) { (format::capitalised(work)) " " }
            @match element {
                Some(element) => bdi { (element) },
                None => "Whole machine",
            }
            @if machine.basis == Some(Basis::Intensity) && element == machine.element.as_ref() {
                " · failure rate rising"
            }
            @if machine.basis == Some(Basis::Task) && element.is_none() { " · routine task" }
            @if let Some(element) = planned { (components::task_note(element)) }
            (components::median_note(due_date, view.zone))
        }
        (components::stale_note(due_date, view.zone))
        (components::old_data_note(due_date))
    }
}
