//! Markup that the pages and the reports share. Nothing here does I/O.

pub(crate) mod alerts;
pub(crate) mod components;
pub(crate) mod curves;
pub(crate) mod entries;
pub(crate) mod format;
pub(crate) mod input;
pub(crate) mod machine;
pub(crate) mod notices;
pub(crate) mod plant;
pub(crate) mod tasks;

use jiff::tz::TimeZone;
use maud::{DOCTYPE, Markup, html};

use crate::status::StatusContext;

pub(crate) const STYLE: &str = concat!(include_str!("../assets/page.css"), include_str!("../assets/chart.css"));
const ICON: &str = "data:image/svg+xml,%3Csvg xmlns='http://www.w3.org/2000/svg' viewBox='0 0 24 24'%3E\
    %3Crect width='24' height='24' rx='6' fill='%231f5fd6'/%3E\
    %3Cpath d='M5 17c7 0 11-2 14-10' fill='none' stroke='white' \
    stroke-width='2.4' stroke-linecap='round'/%3E%3C/svg%3E";

/// What rendering needs besides the data. It differs between a served page and a report.
pub(crate) struct ViewContext<'a> {
    pub zone: &'a TimeZone,
    pub status: StatusContext<'a>,
    /// Returns the URL of a machine's page or section, if it has one.
    pub link: &'a dyn Fn(&str) -> Option<String>,
}

impl ViewContext<'_> {
    fn machine(&self, name: &str) -> Markup {
        html! {
            @match (self.link)(name) {
                Some(address) => a.name href=(address) { bdi { (name) } },
                None => bdi.name { (name) },
            }
        }
    }
}

pub(crate) fn document(title: &str, head: Markup, navigation: Markup, main: Markup) -> Markup {
    html! {
        (DOCTYPE)
        html lang="en" {
            head {
                meta charset="utf-8";
                meta name="viewport" content="width=device-width, initial-scale=1";
                title { (title) " · Wearline" }
                (head)
                link rel="icon" href=(ICON);
            }
            body {
                header.bar {
                    div {
                        span.brand { img src=(ICON) alt="" width="24" height="24"; span { "Wearline" } }
                        (navigation)
                    }
                }
                main { (main) }
            }
        }
    }
}
