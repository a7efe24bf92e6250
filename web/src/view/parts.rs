//! Small pieces that several views use.

use jiff::tz::TimeZone;
use maud::{Markup, html};

use super::words;
use crate::chart::{Ink, percent};
use crate::summary::{Outlook, Wear};

pub(crate) const SOON_HOURS: f64 = 7.0 * 24.0;
/// The marks of the interval bars' scale, evenly spaced from "now".
const SCALE: [(f64, &str); 5] = [(0.0, "now"), (24.0, "day"), (168.0, "week"), (730.5, "month"), (8_766.0, "year")];

pub(crate) fn tone(outlook: Outlook) -> Ink {
    match outlook.hours_left() {
        None => Ink::Muted,
        Some(..=0.0) => Ink::Critical,
        Some(..=SOON_HOURS) => Ink::Warning,
        Some(_) => Ink::Good,
    }
}

pub(crate) fn tile(label: &str, value: &str, note: &str, ink: Option<Ink>) -> Markup {
    html! {
        div.card.tile {
            span { (label) }
            strong class=[ink.map(Ink::class)] { (value) }
            small { (note) }
        }
    }
}

pub(crate) fn empty(title: &str, advice: &str) -> Markup {
    html! { div.empty { strong { (title) } p { (advice) } } }
}

/// Says that a list was cut, if it was.
pub(crate) fn shortened(shown: usize, total: usize, things: &str) -> Markup {
    html! {
        @if shown < total { p.foot { "Showing " (words::whole(shown)) " of " (words::whole(total)) " " (things) "." } }
    }
}

/// The 90% interval in words, unless it has shrunk to the date itself.
pub(crate) fn interval(outlook: Outlook, zone: &TimeZone) -> Option<String> {
    match (outlook.earliest?, outlook.latest) {
        (earliest, Some(latest)) if earliest == latest => None,
        (earliest, Some(latest)) => Some(words::period([earliest, latest], outlook.as_of, zone)),
        (earliest, None) => Some(format!("{} or later", words::date(earliest, outlook.as_of, zone))),
    }
}

pub(crate) fn ranking_head(subject: &str) -> Markup {
    html! {
        thead {
            tr {
                th.rank { "#" }
                th { (subject) }
                th title="0% is as new, the notch is the maintenance level, and 100% is the limit" { "Wear" }
                th { "Due" }
                th.when title="The dot is the due date, and the bar its 90% interval" {
                    svg.scale role="img" aria-label="90% interval" {
                        @for (hours, label) in SCALE { text x=(place(hours)) y="11" text-anchor="middle" { (label) } }
                    }
                }
            }
        }
    }
}

/// Two cells: the due date, and its interval drawn and written.
pub(crate) fn due_cells(outlook: Outlook, zone: &TimeZone) -> Markup {
    let ink = tone(outlook).class();
    html! {
        td.due {
            strong class=(ink) { (words::due(outlook.hours_left())) }
            @if let Some(due) = outlook.due {
                small { time datetime=(due) title=(words::time(due, zone)) { (words::date(due, outlook.as_of, zone)) } }
            }
        }
        td.when {
            @if let Some(hours) = outlook.hours_left() {
                svg class={ "interval " (ink) } aria-hidden="true" {
                    line.track x2="100%" y1="7" y2="7" {}
                    @for (hours, _) in SCALE { line.track x1=(place(hours)) x2=(place(hours)) y1="3" y2="11" {} }
                    @if let Some(earliest) = outlook.earliest {
                        @let latest = outlook.latest.map_or(f64::MAX, |latest| (latest - outlook.as_of).hours());
                        line.range x1=(place((earliest - outlook.as_of).hours())) x2=(place(latest)) y1="7" y2="7" {}
                    }
                    circle cx=(place(hours)) cy="7" r="4.5" {}
                }
                @if let Some(interval) = interval(outlook, zone) { small { "90%: " (interval) } }
            }
        }
    }
}

fn place(hours: f64) -> String {
    let steps: f64 = SCALE.windows(2).map(|ends| ((hours - ends[0].0) / (ends[1].0 - ends[0].0)).clamp(0.0, 1.0)).sum();
    percent(steps / (SCALE.len() - 1) as f64)
}

/// Wear from new (empty) to the limit (full), with a notch at the maintenance level.
pub(crate) fn wear_cell(wear: Option<Wear>) -> Markup {
    html! {
        td.wear {
            @if let Some(Wear { now, maintain_at }) = wear {
                @let ink = if now >= 1.0 { Ink::Critical } else { Ink::Series(0) };
                span {
                    svg class={ "meter " (ink.class()) } aria-hidden="true" {
                        rect.track width="100%" y="3" height="6" rx="3" {}
                        rect width=(percent(now)) y="3" height="6" rx="3" {}
                        @if let Some(level) = maintain_at { line x1=(percent(level)) x2=(percent(level)) y2="12" {} }
                    }
                    (words::share(Some(now.max(0.0))))
                }
            }
        }
    }
}
