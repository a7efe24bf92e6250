//! The plant: its totals, and its machines in order of urgency.

use maud::{Markup, html};
use wearline_schemas::{Basis, Severity, Time};

use super::parts::{self, tile};
use super::{View, alerts, words};
use crate::chart::Ink;
use crate::summary::Summary;

/// A machine whose data end this long before the plant's is shown with its own date.
const LAG_WORTH_TELLING_HOURS: f64 = 24.0;

pub(crate) fn newest(machines: &[&Summary]) -> Option<Time> {
    machines.iter().map(|machine| machine.outlook.as_of).max()
}

pub(crate) fn as_of(newest: Option<Time>, view: &View) -> String {
    newest.map_or("No data yet".to_owned(), |newest| {
        format!("Data up to {} ({})", words::time(newest, view.zone), words::zone(view.zone))
    })
}

pub(crate) fn totals(machines: &[&Summary]) -> Markup {
    let with_tone = |ink| machines.iter().filter(|machine| parts::tone(machine.outlook) == ink).count();
    let alerts = machines.iter().flat_map(|machine| &machine.alerts);
    let critical = alerts.clone().filter(|alert| alert.severity == Severity::Critical).count();
    let counted = |label, count, note: &str, ink| tile(label, &words::whole(count), note, (count > 0).then_some(ink));
    let dated = machines.len() - with_tone(Ink::Muted);
    html! {
        div.tiles {
            (counted("Due now", with_tone(Ink::Critical), "at or past their date", Ink::Critical))
            (counted("Due within 7 days", with_tone(Ink::Warning), "to plan for", Ink::Warning))
            (tile("Open alerts", &words::whole(alerts.count()), &format!("{} critical", words::whole(critical)), None))
            (tile("Machines", &words::whole(machines.len()), &format!("{} with a due date", words::whole(dated)), None))
        }
    }
}

/// Takes each machine with its place in the whole plant, counted from 0.
pub(crate) fn ranking<'a>(
    machines: impl Iterator<Item = (usize, &'a Summary)>,
    newest: Option<Time>,
    view: &View,
) -> Markup {
    html! {
        table.ranking {
            (parts::ranking_head("Machine"))
            tbody {
                @for (place, machine) in machines {
                    tr {
                        td.rank { (words::whole(place + 1)) }
                        td.subject {
                            (view.machine(&machine.machine)) (alerts::badge(&machine.alerts))
                            small { (next_work(machine, newest, view)) }
                        }
                        (parts::wear_cell(machine.wear))
                        (parts::due_cells(machine.outlook, view.zone))
                    }
                }
            }
        }
    }
}

fn next_work(machine: &Summary, newest: Option<Time>, view: &View) -> Markup {
    let as_of = machine.outlook.as_of;
    html! {
        @if let Some(work) = &machine.work { (words::capitalised(work)) " " }
        @match (&machine.element, machine.basis) {
            (Some(element), _) => bdi { (element) },
            (None, Some(_)) => "Whole machine",
            (None, None) => "Nothing is forecast to fall due",
        }
        @if machine.basis == Some(Basis::Intensity) { " · failure rate rising" }
        @if let Some(newest) = newest.filter(|&newest| (newest - as_of).hours() > LAG_WORTH_TELLING_HOURS) {
            " · as of " (words::date(as_of, newest, view.zone))
        }
    }
}
