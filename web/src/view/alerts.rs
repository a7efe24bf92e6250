//! Lists of alerts.

use maud::{Markup, html};
use wearline_schemas::{Alert, AlertState, Severity};

use super::{View, parts, words};
use crate::chart::Ink;

fn ink(severity: Severity) -> Ink {
    match severity {
        Severity::Info => Ink::Series(0),
        Severity::Warning => Ink::Warning,
        Severity::Critical => Ink::Critical,
    }
}

/// How many alerts there are, in the colour of the worst.
pub(crate) fn badge(alerts: &[Alert]) -> Markup {
    html! {
        @if let Some(worst) = alerts.iter().map(|alert| alert.severity).max() {
            " " span class={ "badge " (ink(worst).class()) } { (words::count(alerts.len(), "alert")) }
        }
    }
}

pub(crate) fn none_open() -> Markup {
    parts::empty("No open alerts", "An alert stays here until its cause has passed.")
}

pub(crate) fn list<'a>(alerts: impl IntoIterator<Item = &'a Alert>, view: &View) -> Markup {
    html! {
        ul.alerts {
            @for alert in alerts {
                @let (status, ink) = match alert.state {
                    AlertState::Raised => (alert.severity.as_str(), ink(alert.severity)),
                    AlertState::Cleared => ("cleared", Ink::Good),
                };
                li {
                    div { strong { (words::rule(alert.rule)) } span class={ "badge " (ink.class()) } { (status) } }
                    small {
                        (view.machine(&alert.machine))
                        @if let Some(element) = &alert.element { " · " bdi { (element) } }
                        " · " time datetime=(alert.time) { (words::time(alert.time, view.zone)) }
                    }
                    p { (alert.message) }
                }
            }
        }
    }
}
