//! Lists of alerts.

use maud::{Markup, html};
use wearline_schemas::{Alert, AlertState, Severity};

use super::{ViewContext, components, format};
use crate::chart::Colour;

fn colour(severity: Severity) -> Colour {
    match severity {
        Severity::Info => Colour::Series(0),
        Severity::Warning => Colour::Warning,
        Severity::Critical => Colour::Critical,
    }
}

/// The number of alerts, in the colour of the most severe.
pub(crate) fn badge(alerts: &[Alert]) -> Markup {
    html! {
        @if let Some(worst) = alerts.iter().map(|alert| alert.severity).max() {
            " " span class={ "badge " (colour(worst).class()) } { (format::count(alerts.len(), "alert")) }
        }
    }
}

pub(crate) fn none_open() -> Markup {
    components::empty("No open alerts", "An alert stays here until its cause has passed.")
}

pub(crate) fn list<'a>(alerts: impl IntoIterator<Item = &'a Alert>, view: &ViewContext) -> Markup {
    html! {
        ul.alerts {
            @for alert in alerts {
                @let (status, colour) = match alert.state {
                    AlertState::Raised => (alert.severity.as_str(), colour(alert.severity)),
                    AlertState::Cleared => ("cleared", Colour::Good),
                };
                li {
                    div { strong { (format::rule(alert.rule)) } span class={ "badge " (colour.class()) } { (status) } }
                    small {
                        (view.machine(&alert.machine))
                        @if let Some(element) = &alert.element { " · " bdi { (element) } }
                        " · " time datetime=(alert.time) { (format::time(alert.time, view.zone)) }
                    }
                    p { (alert.message) }
                }
            }
        }
    }
}
